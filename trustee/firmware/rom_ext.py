"""Earl Grey's ROM_EXT: the manifest that it asks of a boot stage, and its serial rescue.

Brackets name a file under sw/device/silicon_creator in OpenTitan's branch earlgrey_1.0.0.
"""

import hashlib
import re
import struct
from collections.abc import Callable
from typing import Protocol

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from trustee.errors import DeviceError, InputError
from trustee.firmware import flashing
from trustee.link.device import Line

FLASH_OFFSET = 0x10000
MANIFEST_SIZE = 1024
_ADDRESS = 0x20000000 + FLASH_OFFSET
_MAX_SIZE = 128 * 1024
# The boot stage starts by loading its stack pointer: `auipc sp, ...` [firmware/boards/ibex].
_FIRST_INSTRUCTION = 0x117

# [lib/manifest.h: manifest_t], all little-endian
_SIGNED_FROM, _KEY_AT, _FIELDS_AT, _LENGTH_AT = 384, 432, 804, 832
_FIELDS = struct.Struct("<5I2H5I8x32x4I")
_UNSET = 0xA5A5A5A5
_HARDENED_FALSE = 0x1D4  # [../lib/base/hardened.h]
_OWNER_STAGE = 0x3042544F  # [lib/base/chip.h: CHIP_BL0_IDENTIFIER]
_VERSION_MINOR, _VERSION_MAJOR = 0x6C47, 2
_ECDSA = ec.ECDSA(hashes.SHA256())

_ACK, _NAK, _CANCEL, _EOT = b"\x06", b"\x15", b"\x18", b"\x04"
_PAGE = 2048
_TRIES = 10


class BreakingLine(Line, Protocol):
    break_condition: bool


def read_key(pem_or_der: bytes) -> ec.EllipticCurvePrivateKey:
    """An application key of the chip's owner."""
    is_pem = b"-----BEGIN" in pem_or_der
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(pem_or_der, None)
    except TypeError:
        raise InputError("the key has a password: decrypt it with `openssl pkey`") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError("this is not a private key in PEM or DER form") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or key.curve.name != "secp256r1":
        raise InputError("ROM_EXT takes only ECDSA keys on the curve P-256")
    return key


def sign(code: bytes, key: ec.EllipticCurvePrivateKey, security_version: int = 0) -> bytes:
    """Put a signed manifest before a boot stage.

    The manifest has no timestamp, so the same code, signer and version give the same measurement.
    """
    fits = 4 <= len(code) <= _MAX_SIZE - MANIFEST_SIZE and len(code) % 4 == 0
    if not fits or int.from_bytes(code[:2], "little") & 0xFFF != _FIRST_INSTRUCTION:
        raise InputError(
            "this is not Earl Grey's boot stage: give boot.bin from that board's build"
        )
    if not 0 <= security_version < 2**32:
        raise InputError(f"a security version is from 0 to {2**32 - 1:,}")
    stage = bytearray(MANIFEST_SIZE) + code
    # It selects no usage constraint, so the owner must list the key without one.
    struct.pack_into("<12I", stage, _SIGNED_FROM, 0, *[_UNSET] * 11)
    point = key.public_key().public_numbers()
    stage[_KEY_AT : _KEY_AT + 64] = _pair(point.x, point.y)
    _FIELDS.pack_into(
        stage,
        _FIELDS_AT,
        *(_UNSET, _UNSET),  # how ROM_EXT keeps its certificates
        *(_ADDRESS, _HARDENED_FALSE),  # where it runs, with no address translation
        *(_OWNER_STAGE, _VERSION_MINOR, _VERSION_MAJOR),
        *(len(stage), len(stage)),  # the end of what is signed, and of all
        *(0, 0, security_version),
        0,  # the highest version of key that the key manager will make
        *(MANIFEST_SIZE, len(stage), MANIFEST_SIZE),  # the code's start, end and entry
    )
    stage[:64] = _pair(*utils.decode_dss_signature(key.sign(bytes(stage[_SIGNED_FROM:]), _ECDSA)))
    return bytes(stage)


def _pair(first: int, second: int) -> bytes:
    return first.to_bytes(32, "little") + second.to_bytes(32, "little")


def measure(flash: bytes) -> bytes:
    """For the emulator: the hash of the boot stage in a flash, if its own key has signed it."""
    stage = flash[FLASH_OFFSET : FLASH_OFFSET + _MAX_SIZE]
    signed = stage[_SIGNED_FROM : int.from_bytes(stage[_LENGTH_AT : _LENGTH_AT + 4], "little")]
    r, s, x, y = (
        int.from_bytes(stage[at : at + 32], "little") for at in (0, 32, _KEY_AT, _KEY_AT + 32)
    )
    try:
        key = ec.EllipticCurvePublicNumbers(x, y, ec.SECP256R1()).public_key()
        key.verify(utils.encode_dss_signature(r, s), signed, _ECDSA)
    except (ValueError, InvalidSignature):
        raise DeviceError("the flash holds no signed boot stage, so it cannot start") from None
    return hashlib.sha256(signed).digest()


def load(
    line: BreakingLine,
    stage: bytes,
    *,
    say: Callable[[str], None],
    progress: flashing.Progress | None = None,
    wait: float = 60.0,
    timeout: float = 30.0,
) -> None:
    """Replace all that the owner has in flash by a signed stage [rom_ext/doc/rescue.md]."""
    line.break_condition = True
    try:
        say("reset the chip now")
        if not flashing.listen(line, rb"rescue:[^\n]*clear break", wait):
            raise DeviceError(
                f"ROM_EXT did not start its rescue in {wait:g} s: check the port, reset the chip "
                "while this waits, and see that its owner's settings allow rescue by a serial break"
            )
    finally:
        line.break_condition = False
    if not flashing.listen(line, b"C", timeout):
        raise DeviceError("ROM_EXT's rescue takes no firmware: its owner's settings forbid that")
    # Each upload first erases its bank. An old vault in bank B would make the device damaged.
    _upload(line, b"RESB", b"\xff" * _PAGE, None, timeout)
    _upload(line, b"RESQ", stage, progress, timeout)
    _choose(line, b"REBO", timeout)
    answer = flashing.listen(line, rb"\0translog-boot (\w+)\r|BFV:(\w+)\s", timeout)
    if not answer:
        raise DeviceError("the boot stage was loaded, but is silent: is it built for these clocks?")
    if answer[2]:
        raise DeviceError(
            f"ROM_EXT refused the boot stage with fault {answer[2].decode()}: the key must be one "
            "of the owner's application keys, and --security-version at least the chip's minimum"
        )
    if answer[1] != b"blank":
        raise DeviceError(
            "the boot stage runs, but its flash is not blank: the owner's settings must let "
            "rescue erase both banks to their ends, and leave them readable"
        )


def _choose(line: Line, mode: bytes, timeout: float) -> None:
    # The document says a newline, but only a carriage return does [lib/rescue/rescue_xmodem.c].
    line.write(mode + b"\r")
    answer = flashing.listen(line, rb"(?s)mode: %s.*?(ok|error): ([ -~]*)\r?\n" % mode, timeout)
    if not answer or answer[1] != b"ok":
        why = answer[2].decode() if answer else "no answer"
        raise DeviceError(f"ROM_EXT's rescue refused the mode {mode.decode()}: {why}")


def _upload(
    line: Line, mode: bytes, data: bytes, progress: flashing.Progress | None, timeout: float
) -> None:
    _choose(line, mode, timeout)
    if not flashing.listen(line, b"C", timeout):
        raise DeviceError("ROM_EXT's rescue did not ask for the firmware")
    data += b"\xff" * (-len(data) % _PAGE)
    for start in range(0, len(data), 1024):
        _deliver(line, flashing.block(start // 1024 + 1, data[start : start + 1024]), timeout)
        if progress:
            progress(start + 1024, len(data))
    _deliver(line, _EOT, timeout)


def _deliver(line: Line, packet: bytes, timeout: float) -> None:
    """ROM_EXT cancels at a block that it has already taken, so silence is not met by a resend."""
    answers = b"[%s]" % re.escape(_ACK + _NAK + _CANCEL)
    for _ in range(_TRIES):
        line.write(packet)
        answer = flashing.listen(line, answers, timeout)
        if not answer or answer[0] == _CANCEL:
            raise DeviceError("ROM_EXT's rescue broke off the upload: load the boot stage again")
        if answer[0] == _ACK:
            return
    raise DeviceError("the line is too noisy: check the cable, and load the boot stage again")
