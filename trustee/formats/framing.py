"""Messages on a byte stream: 0x00 | COBS(tag | message | CRC-32) | 0x00."""

import zlib

from trustee.formats.wire import MAX_MESSAGE

_LONGEST = (MAX_MESSAGE + 8) + (MAX_MESSAGE + 8) // 254 + 2


def cobs_encode(data: bytes) -> bytes:
    out = bytearray()
    for run in data.split(b"\0"):
        while len(run) >= 254:
            out += b"\xff" + run[:254]
            run = run[254:]
        out += bytes([len(run) + 1]) + run
    return bytes(out)


def cobs_decode(data: bytes) -> bytes | None:
    out = bytearray()
    at = 0
    while at < len(data):
        code = data[at]
        if code == 0 or at + code > len(data):
            return None
        out += data[at + 1 : at + code]
        at += code
        if code != 0xFF and at < len(data):
            out.append(0)
    return bytes(out)


def frame(tag: bytes, message: bytes) -> bytes:
    body = tag + message
    return b"\0" + cobs_encode(body + zlib.crc32(body).to_bytes(4, "big")) + b"\0"


class Deframer:
    """Finds the good frames in a stream, in bounded memory, and drops everything else."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[tuple[bytes, bytes]]:
        """Return the tag and message of each frame that `data` completes."""
        *complete, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: _LONGEST + 1]  # still too long, so it is dropped when it ends
        frames = []
        for encoded in complete:
            body = cobs_decode(encoded) if len(encoded) <= _LONGEST else None
            if body is None or not 2 <= len(body) - 8 <= MAX_MESSAGE:
                continue
            if zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "big"):
                frames.append((body[:4], body[4:-4]))
        return frames
