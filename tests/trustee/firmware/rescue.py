"""A stand-in for Earl Grey's ROM_EXT, as a serial line. It is written from rom_ext/doc/rescue.md,
and checks a manifest as lib/manifest.h and rom_ext/rom_ext_boot_policy.c say. Where the words
of lib/rescue/rescue.c differ from the document's, it uses those."""

import binascii

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

BANK, OWNERS = 0x80000, 0x10000
ACK, NAK, CANCEL = b"\x06", b"\x15", b"\x18\x18"


def number(data, at, size=4):
    return int.from_bytes(data[at : at + size], "little")


def boots(stage, key, lowest_version=0):
    length, signed_end = number(stage, 832), number(stage, 828)
    start, end, entry = (number(stage, at) for at in (892, 896, 900))
    point = key.public_numbers()
    if not (
        stage[820:824] == b"OTB0"
        and number(stage, 826, 2) == 2
        and 1024 <= start <= entry < end <= signed_end <= length <= 0x70000
        and start % 4 == end % 4 == entry % 4 == 0
        and (number(stage, 812), number(stage, 816)) == (0x20000000 + OWNERS, 0x1D4)
        and number(stage, 844) >= lowest_version
        and (number(stage, 432, 32), number(stage, 464, 32)) == (point.x, point.y)
        and stage[904:1024] == bytes(120)
    ):
        return False
    # The chip hashes its own values for the usage constraints, of which none is selected.
    signed = bytes(4) + b"\xa5" * 44 + stage[432:signed_end]
    signature = utils.encode_dss_signature(number(stage, 0, 32), number(stage, 32, 32))
    try:
        key.verify(signature, bytes(signed), ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True


class RomExt:
    """Someone resets the chip at the first read. Its flash is full of an earlier owner's data."""

    def __init__(self, key, *, allowed=(b"RESQ", b"RESB"), noisy=(), lowest_version=0):
        self.key, self.allowed, self.lowest_version = key, allowed, lowest_version
        self.noisy = list(noisy)
        self.flash = bytearray(b"\x5a" * 2 * BANK)
        self.break_condition, self.state = False, "off"
        self.out, self.typed, self.mode, self.received = b"", b"", b"RESQ", b""

    def close(self):
        pass

    def read(self, size):
        if self.state == "off":
            self.out += b"ROM_EXT:0.1\r\n"
            self.state = "breaking" if self.break_condition else "booted"
            self.out += b"rescue:1.0 remember to clear break\r\n" * self.break_condition
        elif self.state == "breaking" and not self.break_condition:
            self.state = "rescue"
            self._choose(b"RESQ")
        elif self.state == "rescue" and not self.out and not self.received:
            self.out = b"C"
        data, self.out = self.out[:size], self.out[size:]
        return data

    def write(self, data):
        if self.state != "rescue":
            return
        if data[0] in (1, 2):
            self.out += self._block(data)
        elif data == b"\x04":
            self.received, self.out = b"", self.out + ACK
        elif (typed := self.typed + data).endswith(b"\r"):
            self.typed = b""
            self._choose(typed[-5:-1])
        else:
            self.typed = typed

    def _choose(self, mode):
        self.out += b"\r\nmode: %s\r\n" % mode
        if mode == b"REBO":
            self.state = "booted"
            self.out += b"ok: reboot\r\nROM_EXT:0.1\r\n"
            if not boots(self.flash[OWNERS:BANK], self.key, self.lowest_version):
                self.out += b"BFV:01424203\r\n"
            else:
                blank = set(self.flash[BANK + OWNERS :]) == {0xFF}
                self.out += b"\0translog-boot %s\r\nC" % (b"blank" if blank else b"damaged")
        elif mode in self.allowed:
            self.mode = mode
            self.out += b"ok: send firmware\r\n"
        else:
            self.out += b"error: mode not allowed\r\n"

    def _block(self, packet):
        data, count = packet[3:-2], len(self.received) // 1024 + 1
        assert (packet[0], len(data)) == (2, 1024)
        if packet[1] != count % 256 or packet[1] + packet[2] != 255:
            self.state = "booted"
            return CANCEL
        if count in self.noisy:
            self.noisy.remove(count)
            return NAK
        if binascii.crc_hqx(data, 0).to_bytes(2, "big") != packet[-2:]:
            return NAK
        start = BANK * (self.mode == b"RESB") + OWNERS
        self.received += data
        if len(self.received) % 2048 == 0:
            self.flash[start : start + BANK - OWNERS] = self.received.ljust(BANK - OWNERS, b"\xff")
        return ACK
