"""Big-endian, length-prefixed fields: the notation of docs/trustees/wire.md."""

import struct

from trustee.errors import InputError


def u8(value: int) -> bytes:
    return value.to_bytes(1, "big")


def u64(value: int) -> bytes:
    return value.to_bytes(8, "big")


def prefixed(data: bytes, width: int) -> bytes:
    return len(data).to_bytes(width, "big") + data


class Cursor:
    """Reads the fields of `what` in order, and raises InputError where they do not fit."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data = data
        self._at = 0
        self._what = what

    def take(self, length: int) -> bytes:
        field = self._data[self._at : self._at + length]
        if len(field) != length:
            raise InputError(f"{self._what} is truncated")
        self._at += length
        return field

    def hashes(self, count: int) -> tuple[bytes, ...]:
        return struct.unpack("32s" * count, self.take(32 * count))

    def number(self, width: int, most: int | None = None) -> int:
        value = int.from_bytes(self.take(width), "big")
        if most is not None and value > most:
            raise InputError(f"{self._what} holds {value} where the limit is {most}")
        return value

    def prefixed(self, width: int, most: int | None = None) -> bytes:
        return self.take(self.number(width, most))

    def magic(self, magic: bytes) -> None:
        """Check a structure's four letters, and the version that follows them."""
        if self.take(4) != magic[:4]:
            raise InputError(f"{self._what} does not start with {magic[:4].decode()}")
        if (version := self.number(1)) != magic[4]:
            raise InputError(f"{self._what} has version {version}; this release reads {magic[4]}")

    def rest(self) -> bytes:
        return bytes(self.take(len(self._data) - self._at))

    def done(self) -> bool:
        return self._at == len(self._data)

    def end(self) -> None:
        if not self.done():
            raise InputError(f"{self._what} has bytes after its end")
