"""A trustee's public card: its keys, its log, its kind's evidence, and where to reach it."""

import base64
import re
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Self

from trustee import files
from trustee.errors import InputError
from trustee.formats import armor, crypto
from trustee.formats.binary import Cursor, prefixed, u8

MAX_EVIDENCE = 32768
MAX_CARD = MAX_EVIDENCE + 1024
NO_OWNER: bytes = bytes(32)
_MAGIC = b"TLGC\x01"
_ORIGIN = re.compile(rb"[!-*,-~]{1,128}")


class KindId(IntEnum):
    SIMULATOR = 1
    TPM = 2
    FIRMWARE = 3


class Suite(IntEnum):
    X25519_ED25519 = 1
    RSA_P256 = 2  # its label is too long for a TPM without SHA-512, so no new trustee has it
    RSA_P256_SHORT = 3


RSA_SUITES = (Suite.RSA_P256, Suite.RSA_P256_SHORT)


_KEY_LENGTHS: dict[int, tuple[tuple[int, ...], int]] = {
    Suite.X25519_ED25519: ((32,), 32),
    Suite.RSA_P256: ((256, 384, 512), 65),
    Suite.RSA_P256_SHORT: ((256, 384, 512), 65),
}


def parse_origin(origin: bytes) -> str:
    if not _ORIGIN.fullmatch(origin):
        raise InputError("a trustee's log needs an origin of 1 to 128 visible ASCII characters")
    return origin.decode()


def wrap_info(record_id: bytes) -> bytes:
    """The HPKE `info` that binds a share to its record."""
    return b"translog wrap v1\0" + record_id


def wrap_label(record_id: bytes, suite: int) -> bytes:
    """The same as an OAEP label. A TPM may take only 34 bytes, and stop at the first zero."""
    if suite == Suite.RSA_P256:
        return b"translog wrap v1 " + base64.b64encode(record_id) + b"\0"
    # 33 digits in base 255 hold all 256 bits of the id, and adding one keeps each from being zero.
    number, digits = int.from_bytes(record_id), bytearray()
    for _ in range(33):
        number, digit = divmod(number, 255)
        digits.append(digit + 1)
    return bytes(reversed(digits)) + b"\0"


@dataclass(frozen=True)
class Card:
    """A trustee's public description: the content of a `NAME.trustee` file, which `init` returns.

    `origin` names the log that it follows, and `hash` is what records name the trustee by. The hash
    leaves out `address`, where it is reached, and `name`, which reports show. `dataclasses.replace`
    changes those two. Cards decide who can decrypt, so take them from a source that you trust.
    """

    kind: int
    suite: int
    wrap_key: bytes
    sign_key: bytes
    origin: str
    log_key: bytes
    owner_key: bytes = NO_OWNER
    evidence: bytes = field(default=b"", repr=False)
    address: str = field(default="", compare=False)
    name: str = field(default="", compare=False)

    def encode(self) -> bytes:
        return b"".join(
            [
                _MAGIC + u8(self.kind) + u8(self.suite),
                prefixed(self.wrap_key, 2) + prefixed(self.sign_key, 2),
                prefixed(self.origin.encode(), 1) + self.log_key + self.owner_key,
                prefixed(self.evidence, 2),
            ]
        )

    @classmethod
    def decode(cls, data: bytes, address: str = "") -> Self:
        c = Cursor(data, "the card")
        c.magic(_MAGIC)
        kind, suite, wrap_key, sign_key = c.number(1), c.number(1), c.prefixed(2), c.prefixed(2)
        origin, log_key, owner_key = parse_origin(c.prefixed(1)), c.take(32), c.take(32)
        evidence = c.prefixed(2, MAX_EVIDENCE)
        c.end()
        if suite not in _KEY_LENGTHS:
            raise InputError(f"the card uses suite {suite}, which this release does not know")
        wrap_lengths, sign_length = _KEY_LENGTHS[suite]
        if len(wrap_key) not in wrap_lengths or len(sign_key) != sign_length:
            raise InputError("the card's keys have the wrong length")
        if crypto.is_weak(sign_key) if suite == Suite.X25519_ED25519 else wrap_key[0] < 0x80:
            raise InputError("the card holds a weak key")
        return cls(kind, suite, wrap_key, sign_key, origin, log_key, owner_key, evidence, address)

    @cached_property
    def hash(self) -> bytes:
        """The card's id, of 32 bytes."""
        return crypto.sha256(self.encode())

    @property
    def label(self) -> str:
        return self.name or self.address or self.hash.hex()[:16]

    def wrap(self, record_id: bytes, share: bytes) -> bytes:
        if self.suite in RSA_SUITES:
            return crypto.oaep_seal(self.wrap_key, wrap_label(record_id, self.suite), share)
        return crypto.hpke_seal(self.wrap_key, wrap_info(record_id), share)

    def signed(self, signature: bytes, message: bytes) -> bool:
        valid = crypto.ecdsa_valid if self.suite in RSA_SUITES else crypto.ed25519_valid
        return valid(self.sign_key, signature, message)

    def to_text(self) -> str:
        """The text of a `.trustee` file."""
        if re.search("[\r\n]", self.address):
            raise InputError("an address cannot hold a line break")
        fields = {"address": self.address, "id": self.hash.hex()}
        return armor.dump("trustee card", fields, self.encode())

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read what `to_text` wrote. Raises InputError if it is damaged."""
        fields, data = armor.parse("trustee card", text, "address", "id")
        armor.check("trustee card", fields["id"], crypto.sha256(data))
        return cls.decode(data, fields["address"])

    @classmethod
    def load(cls, path: files.Location) -> Self:
        """Read a card, and name the trustee after the file. Raises InputError or OSError."""
        return replace(files.load(path, cls.from_text), name=Path(path).stem)

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        """Write the card durably. Raises InputError if `path` exists, unless `overwrite`."""
        files.save(path, self.to_text(), overwrite=overwrite)
