"""Talk to the boot stage: send it an image by XMODEM-CRC, or ask for its key."""

import binascii
import contextlib
import re
import time
from collections.abc import Callable

from trustee.errors import DeviceError, TrusteeError
from trustee.firmware.image import Image
from trustee.link.device import Line

RESCUE = b"\0rescue\0"
_EOT, _ACK, _NAK, _CANCEL = b"\x04", b"\x06", b"\x15", b"\x18\x18"
# The boot stage keeps images from sending this, zero included, so what follows is its own word.
_VOICE = b"\0translog-boot "
_GREETING = rb"(?:%skey ([0-9a-f]{64})\r\n)?%s(ready|damaged)\r\nC" % (_VOICE, _VOICE)
_LONGEST_SPEECH = 128
_BLOCK = 1024
_TRIES = 10
_ASK_EVERY = 2.0
# The boot stage gives a new image this long to start listening.
_TRIAL = 6.0

_REFUSALS = {
    b"format": "it does not know this format of image, which may be for another board",
    b"board": "the image was built for another board",
    b"open": (
        "a debugger could read its keys. A NUCLEO needs readout protection at level 2, or "
        "boot-trial.bin. An Earl Grey needs a production life cycle state"
    ),
    b"signature": "the image is not signed by its owner: run `trustee sign-image` with that key",
    b"older": "the image is older than the one that it runs (`trustee status` shows the version)",
    b"history": "its history is full, so it takes only images that it has run before",
    b"long": "the image is longer than its header says",
    b"truncated": "the image is truncated",
    b"corrupt": "the image's code does not match its header",
    b"storage": "it could not write to its flash",
    b"damaged": "its state is damaged, and only erasing its whole flash makes it usable again",
}

Progress = Callable[[int, int], None]


class FlashError(TrusteeError):
    """The device did not take the image, and keeps the one that it had."""


def flash(
    address: str, image: Image, *, progress: Progress | None = None, timeout: float = 10.0
) -> None:
    """Update the device on a port or pyserial URL, and return once the image has started.

    A device that has an owner takes only an image that the owner has signed. `progress` is given
    the bytes sent so far and their total. `timeout` is the wait for the port and for each answer.
    Raises FlashError if the device refuses the image, and DeviceError if the line fails.
    """
    from trustee.link.port import open_port

    if address.startswith(("sim:", "tpm:")):
        raise DeviceError(f"{address} has no firmware to update: give a serial port")
    port = open_port(address, timeout)
    try:
        send(port, image.encode(), progress=progress, timeout=timeout)
    except OSError as error:
        raise DeviceError(f"lost the connection to {address}: {error}; flash it again") from None
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):
            port.write(_CANCEL)
        raise
    finally:
        port.close()


def send(
    line: Line, data: bytes, *, progress: Progress | None = None, timeout: float = 10.0
) -> None:
    """Send any bytes as an image, and leave it to the device to judge them."""
    enter_rescue(line, timeout)
    for start in range(0, len(data), _BLOCK):
        number = start // _BLOCK + 1
        _deliver(line, block(number, data[start : start + _BLOCK]), _ACK, timeout)
        if progress:
            progress(min(start + _BLOCK, len(data)), len(data))
    _deliver(line, _EOT, _VOICE + b"started\r\n", timeout + _TRIAL)


def block(number: int, data: bytes) -> bytes:
    start, size = (b"\x01", 128) if len(data) <= 128 else (b"\x02", _BLOCK)
    data = data.ljust(size, b"\x1a")
    crc = binascii.crc_hqx(data, 0).to_bytes(2, "big")
    return start + bytes([number % 256, ~number % 256]) + data + crc


def boot_key(line: Line, timeout: float) -> bytes | None:
    """The boot stage's public key by its own word, or None if it has made no keys."""
    key = enter_rescue(line, timeout)
    line.write(_CANCEL)
    return key


def enter_rescue(line: Line, timeout: float) -> bytes | None:
    """Stop the image. Returns the key that the boot stage names, if any."""
    deadline = time.monotonic() + timeout
    while (left := deadline - time.monotonic()) > 0:
        line.write(RESCUE)
        if banner := listen(line, _GREETING, min(left, _ASK_EVERY)):
            if banner[2] == b"damaged":
                raise _refusal(b"damaged")
            return bytes.fromhex(banner[1].decode()) if banner[1] else None
    raise DeviceError(
        f"no boot stage answered in {timeout:g} s: check the port and the power, and connect "
        "to the device itself, since `trustee serve` passes on no updates"
    )


def _deliver(line: Line, packet: bytes, success: bytes, timeout: float) -> None:
    # An invitation that follows a banner answers a repeated request, and not this packet.
    answers = re.escape(success) + rb"|%s(refused \w+|failed)\r\n|(?<!\n)C|%s" % (_VOICE, _NAK)
    for _ in range(_TRIES):
        line.write(packet)
        answer = listen(line, answers, timeout)
        if answer is None:
            raise DeviceError("the device stopped answering during the update: flash it again")
        if answer[0] == success:
            return
        if answer[1] == b"failed":
            raise FlashError("the image did not start, so the device keeps its old one")
        if answer[1]:
            raise _refusal(answer[1].removeprefix(b"refused "))
    raise DeviceError("the line is too noisy for an update: check the cable, and flash it again")


def listen(line: Line, pattern: bytes, timeout: float) -> re.Match[bytes] | None:
    """Read up to the end of the first match, or give None after the timeout."""
    deadline = time.monotonic() + timeout
    heard = b""
    while time.monotonic() < deadline:
        heard = heard[-_LONGEST_SPEECH:] + line.read(1)
        if found := re.search(pattern, heard):
            return found
    return None


def _refusal(word: bytes) -> FlashError:
    return FlashError(f"the device refused the image: {_REFUSALS.get(word, word.decode())}")
