"""A firmware image: a header of 128 bytes, which the owner signs, and the code."""

import os
import stat
import struct
from dataclasses import dataclass, field, replace
from typing import Self

from trustee import files
from trustee.errors import InputError
from trustee.formats import crypto
from trustee.formats.keys import PrivateKey

MAX_IMAGE = 128 * 1024
MAX_VERSION = 2**32 - 1
_MAGIC = b"TLGI"
_FORMAT = 1
_FIELDS = struct.Struct(">4sB3xII32s16x")
_UNSIGNED = bytes(64)
_HEADER = _FIELDS.size + len(_UNSIGNED)


@dataclass(frozen=True)
class Image:
    code: bytes = field(repr=False)
    version: int
    signature: bytes = field(default=_UNSIGNED, repr=False)

    def __post_init__(self) -> None:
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
        return self.signature != _UNSIGNED

    def sign(self, owner: PrivateKey, *, version: int | None = None) -> Self:
        """Return a copy that the owner's devices accept, with another version if one is given."""
        image = replace(self, version=self.version if version is None else version)
        return replace(image, signature=owner.sign(b"translog image v1\0" + image._fields()))

    def _fields(self) -> bytes:
        return _FIELDS.pack(_MAGIC, _FORMAT, self.version, len(self.code), self.hash)

    def encode(self) -> bytes:
        return self._fields() + self.signature + self.code

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if not data.startswith(_MAGIC):
            raise InputError("this is not a trustee's image: `make firmware` builds trustee.img")
        if len(data) < _HEADER:
            raise InputError("the image is truncated within its header")
        _, format_, version, length, _ = _FIELDS.unpack_from(data)
        if format_ != _FORMAT:
            raise InputError(f"the image has format {format_}; this release reads {_FORMAT}")
        code = data[_HEADER:]
        if len(code) < length:
            raise InputError(f"the image is truncated: it has {len(code):,} of {length:,} bytes")
        if len(code) > length:
            raise InputError("the image has bytes after its end")
        image = cls(code, version, data[_FIELDS.size : _HEADER])
        if image.encode() != data:
            raise InputError("the image is damaged: its code does not match its header")
        return image

    @classmethod
    def load(cls, path: files.Location) -> Self:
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
        with files.writing(path, overwrite=overwrite) as file:
            file.write(self.encode())
