"""A firmware image: a header of 128 bytes, which the owner signs, and the code."""

import os
import stat
import struct
from dataclasses import dataclass, field, replace
from typing import Self

from trustee import files
from trustee.errors import InputError
from trustee.firmware.boards import BOARDS, QEMU, board_named
from trustee.formats import crypto
from trustee.formats.keys import PrivateKey

MAX_IMAGE = 128 * 1024
MAX_VERSION = 2**32 - 1
_MAGIC = b"TLGI"
_FORMAT = 1
_FIELDS = struct.Struct(">4sBB2xII32s16x")
_UNSIGNED = bytes(64)
_HEADER = _FIELDS.size + len(_UNSIGNED)


@dataclass(frozen=True)
class Image:
    """Firmware for one board: "qemu", "earlgrey" or "nucleo-wba52cg". Another board refuses it.

    A device refuses a lower `version` than it runs. Raises InputError for a value out of range.
    """

    code: bytes = field(repr=False)
    version: int
    signature: bytes = field(default=_UNSIGNED, repr=False)
    board: str = QEMU.name

    def __post_init__(self) -> None:
        board_named(self.board)
        if not 0 < len(self.code) <= MAX_IMAGE - _HEADER:
            raise InputError(f"an image holds 1 to {MAX_IMAGE - _HEADER:,} bytes of code")
        if not 0 <= self.version <= MAX_VERSION:
            raise InputError(f"an image's version is from 0 to {MAX_VERSION:,}")
        if len(self.signature) != len(_UNSIGNED):
            raise InputError("an image's signature has 64 bytes")

    @property
    def hash(self) -> bytes:
        """Its name in a history. It covers the code alone, so signing anew keeps it."""
        return crypto.sha256(self.code)

    @property
    def signed(self) -> bool:
        """Whether it carries a signature. Only a device can tell whose."""
        return self.signature != _UNSIGNED

    def sign(self, owner: PrivateKey, *, version: int | None = None) -> Self:
        """Return a copy that the owner's devices accept, with another version if one is given."""
        image = replace(self, version=self.version if version is None else version)
        return replace(image, signature=owner.sign(b"translog image v1\0" + image._fields()))

    def _fields(self) -> bytes:
        board = BOARDS[self.board].number
        return _FIELDS.pack(_MAGIC, _FORMAT, board, self.version, len(self.code), self.hash)

    def encode(self) -> bytes:
        """The bytes of its file, which are also what a device is sent."""
        return self._fields() + self.signature + self.code

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """The reverse of `encode`. Raises InputError unless `data` is one whole image."""
        if not data.startswith(_MAGIC):
            raise InputError("this is not a trustee's image: give trustee.img from a build")
        if len(data) < _HEADER:
            raise InputError("the image is truncated within its header")
        _, format_, number, version, length, _ = _FIELDS.unpack_from(data)
        if format_ != _FORMAT:
            raise InputError(f"the image has format {format_}; this release reads {_FORMAT}")
        board = next((board.name for board in BOARDS.values() if board.number == number), None)
        if board is None:
            raise InputError(f"the image is for board {number}, which this release does not know")
        code = data[_HEADER:]
        if len(code) < length:
            raise InputError(f"the image is truncated: it has {len(code):,} of {length:,} bytes")
        if len(code) > length:
            raise InputError("the image has bytes after its end")
        image = cls(code, version, data[_FIELDS.size : _HEADER], board)
        if image.encode() != data:
            raise InputError("the image is damaged: its code does not match its header")
        return image

    @classmethod
    def load(cls, path: files.Location) -> Self:
        """Read an image's file. Raises InputError if it cannot be read, or is not whole."""
        try:
            # Reading a port would take bytes from its device, and might never end.
            if stat.S_ISCHR(os.stat(path).st_mode):
                raise InputError("this is a port or a device, and not an image's file")
            with open(path, "rb") as file:
                return cls.decode(file.read(MAX_IMAGE + 1))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        """Write its file. Raises InputError if the file exists, unless `overwrite` is set."""
        with files.writing(path, overwrite=overwrite) as file:
            file.write(self.encode())
