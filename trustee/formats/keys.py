"""A person's keys: Ed25519 to sign requests, X25519 to receive shares. Owners use the same."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from trustee import files
from trustee.errors import InputError
from trustee.formats import armor, crypto


@dataclass(frozen=True)
class PublicKey:
    sign_key: bytes
    wrap_key: bytes

    @property
    def id(self) -> bytes:
        """What a header names a reader by."""
        return crypto.sha256(b"translog reader v1\0", self.sign_key, self.wrap_key)

    def to_text(self) -> str:
        return armor.dump("public key", {"id": self.id.hex()}, self.sign_key + self.wrap_key)

    @classmethod
    def from_text(cls, text: str) -> Self:
        fields, data = armor.parse("public key", text, "id")
        key = cls(*_halves("public key", data))
        armor.check("public key", fields["id"], key.id)
        return key

    @classmethod
    def load(cls, path: files.Location) -> Self:
        return files.load(path, cls.from_text)

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        files.save(path, self.to_text(), overwrite=overwrite)


@dataclass(frozen=True)
class PrivateKey:
    sign_secret: bytes = field(repr=False)
    wrap_secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(32), os.urandom(32))

    @cached_property
    def public(self) -> PublicKey:
        return PublicKey(
            crypto.ed25519_public(self.sign_secret), crypto.x25519_public(self.wrap_secret)
        )

    def sign(self, message: bytes) -> bytes:
        return crypto.ed25519_sign(self.sign_secret, message)

    def to_text(self) -> str:
        fields = {"id": self.public.id.hex()}
        return armor.dump("private key", fields, self.sign_secret + self.wrap_secret)

    @classmethod
    def from_text(cls, text: str) -> Self:
        fields, data = armor.parse("private key", text, "id")
        key = cls(*_halves("private key", data))
        armor.check("private key", fields["id"], key.public.id)
        return key

    @classmethod
    def load(cls, path: files.Location) -> Self:
        return files.load(path, cls.from_text)

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        files.save(path, self.to_text(), overwrite=overwrite, private=True)


def _halves(what: str, data: bytes) -> tuple[bytes, bytes]:
    if len(data) != 64:
        raise InputError(f"the {what} is truncated or damaged: {len(data)} bytes, not 64")
    return data[:32], data[32:]
