"""A person's keys: Ed25519 to sign requests, X25519 to receive shares. Owners use the same."""

import os
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from translog.support import write_file
from trustee import files
from trustee.errors import InputError
from trustee.formats import armor, crypto
from trustee.formats.binary import Cursor, u8

Passphrase = str | Callable[[], str] | None
_WORK = 17  # scrypt's N is 2 to this power, which takes 128 MiB
_MAX_WORK = 20
_NONCE = bytes(12)  # each salt gives a key that is used once


@dataclass(frozen=True)
class PublicKey:
    """The public half of a reader's or an owner's key: the content of a `NAME.pub` file."""

    sign_key: bytes
    wrap_key: bytes

    @cached_property
    def id(self) -> bytes:
        """The 32 bytes that records and audits name this reader by."""
        return crypto.sha256(b"translog reader v1\0", self.sign_key, self.wrap_key)

    def to_text(self) -> str:
        """The text of a `.pub` file."""
        return armor.dump("public key", {"id": self.id.hex()}, self.sign_key + self.wrap_key)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read what `to_text` wrote. Raises InputError if it is damaged."""
        fields, data = armor.parse("public key", text, "id")
        key = cls(*_halves("public key", data))
        armor.check("public key", fields["id"], key.id)
        return key

    @classmethod
    def load(cls, path: files.Location) -> Self:
        """Read a `.pub` file. Raises InputError if it is anything else, or OSError."""
        return files.load(path, cls.from_text)

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        """Write the key durably. Raises InputError if `path` exists, unless `overwrite`."""
        files.save(path, self.to_text(), overwrite=overwrite)


@dataclass(frozen=True)
class PrivateKey:
    """A reader's or an owner's secret: the content of a `NAME.key` file. `generate` makes one."""

    sign_secret: bytes = field(repr=False)
    wrap_secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        """A new key, from the system's randomness."""
        return cls(os.urandom(32), os.urandom(32))

    @cached_property
    def public(self) -> PublicKey:
        """The half to give to subjects."""
        return PublicKey(
            crypto.ed25519_public(self.sign_secret), crypto.x25519_public(self.wrap_secret)
        )

    def sign(self, message: bytes) -> bytes:
        return crypto.ed25519_sign(self.sign_secret, message)

    def to_text(self, passphrase: str | None = None) -> str:
        """The text of a `.key` file, encrypted if there is a `passphrase`, which is not empty."""
        fields, secret = {"id": self.public.id.hex()}, self.sign_secret + self.wrap_secret
        if passphrase is None:
            return armor.dump("private key", fields, secret)
        if not passphrase:
            raise InputError("the passphrase is empty")
        salt = os.urandom(16)
        data = u8(_WORK) + salt + _cipher(passphrase, _WORK, salt).encrypt(_NONCE, secret, None)
        return armor.dump("private key", fields, data, version=2)

    @classmethod
    def from_text(cls, text: str, passphrase: Passphrase = None) -> Self:
        """Read what `to_text` wrote.

        `passphrase` may be a function, which is called only if the key has one. Raises InputError
        if the text is damaged, or the passphrase is missing or wrong.
        """
        fields, data = armor.parse("private key", text, "id")
        if fields["version"] == "2":
            data = _unlock(data, passphrase)
        key = cls(*_halves("private key", data))
        armor.check("private key", fields["id"], key.public.id)
        return key

    @classmethod
    def load(cls, path: files.Location, passphrase: Passphrase = None) -> Self:
        """Read a `.key` file, as `from_text` does. May also raise OSError."""
        return files.load(path, lambda text: cls.from_text(text, passphrase))

    def save(
        self, path: files.Location, *, overwrite: bool = False, passphrase: str | None = None
    ) -> None:
        """Write the key durably, with mode 0600. Raises InputError if `path` exists.

        With `overwrite`, this same key is replaced, which is how a passphrase is changed. Another
        key at `path` is kept, as `NAME.ID.key`.
        """
        text = self.to_text(passphrase)
        if overwrite and (other := stored_id(path)) == self.public.id.hex():
            return write_file(path, text.encode(), overwrite=True, private=True)
        if overwrite and other:
            files.move_aside(path, other[:16], ".key")
        files.save(path, text, overwrite=overwrite, private=True)


def stored_id(path: files.Location) -> str | None:
    """The id in hex of the private key at `path`, if there is one. It needs no passphrase."""
    if not os.path.isfile(path):
        return None
    try:
        stated = files.load(path, lambda text: armor.parse("private key", text, "id"))[0]["id"]
        return bytes.fromhex(stated).hex()
    except (InputError, OSError, ValueError):
        return None


def _cipher(passphrase: str, work: int, salt: bytes) -> ChaCha20Poly1305:
    # Systems differ in how they spell an accented letter.
    typed = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return ChaCha20Poly1305(Scrypt(b"translog key v2\0" + salt, 32, 2**work, 8, 1).derive(typed))


def _unlock(data: bytes, passphrase: Passphrase) -> bytes:
    c = Cursor(data, "the private key (its version has a passphrase)")
    work, salt, sealed = c.number(1, _MAX_WORK), c.take(16), c.take(80)
    c.end()
    if passphrase is None:
        raise InputError("the private key has a passphrase, and none was given")
    try:
        typed = passphrase() if callable(passphrase) else passphrase
        return _cipher(typed, max(work, 1), salt).decrypt(_NONCE, sealed, None)
    except InvalidTag:
        raise InputError("the passphrase is wrong, or the private key is damaged") from None


def _halves(what: str, data: bytes) -> tuple[bytes, bytes]:
    if len(data) != 64:
        raise InputError(f"the {what} is truncated or damaged: {len(data)} bytes, not 64")
    return data[:32], data[32:]
