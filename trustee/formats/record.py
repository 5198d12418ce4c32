"""A record's public header, the receipt that carries it, and the request that names it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from trustee import files
from trustee.errors import InputError
from trustee.formats import armor, crypto
from trustee.formats.binary import Cursor, prefixed, u64
from trustee.formats.keys import PrivateKey, PublicKey

MAX_TRUSTEES = 16
MAX_READERS = 32
MAX_PURPOSE = 1024
MAX_ANCHOR = 512
SHARE_SIZE = 64
_HEADER = b"TLGH\x01"
_REQUEST = b"TLGR\x01"


def commit_to_share(share: bytes) -> bytes:
    return crypto.sha256(b"translog share v1\0", share)


def commit_to_anchors(anchors: Sequence[bytes]) -> bytes:
    return crypto.sha256(b"translog anchors v1\0", *(prefixed(anchor, 2) for anchor in anchors))


@dataclass(frozen=True)
class Header:
    threshold: int
    key_commitment: bytes
    anchors_hash: bytes
    trustees: tuple[bytes, ...]  # card hashes
    share_commitments: tuple[bytes, ...]
    readers: tuple[bytes, ...]  # reader ids; none means anyone

    def encode(self) -> bytes:
        counts = bytes([self.threshold, len(self.trustees), len(self.readers)])
        pairs = (a + b for a, b in zip(self.trustees, self.share_commitments, strict=True))
        return b"".join(
            [_HEADER, counts, self.key_commitment, self.anchors_hash, *pairs, *self.readers]
        )

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the header")
        c.magic(_HEADER)
        m, n, r = c.number(1), c.number(1, MAX_TRUSTEES), c.number(1, MAX_READERS)
        key_commitment, anchors_hash = c.take(32), c.take(32)
        pairs = tuple(c.take(32) for _ in range(2 * n))
        readers = tuple(c.take(32) for _ in range(r))
        c.end()
        if not 1 <= m <= n:
            raise InputError(f"the header asks for {m} of {n} trustees")
        if len(set(pairs[::2])) != n or len(set(readers)) != r:
            raise InputError("the header names a trustee or a reader twice")
        return cls(m, key_commitment, anchors_hash, pairs[::2], pairs[1::2], readers)

    @cached_property
    def record_id(self) -> bytes:
        return crypto.sha256(self.encode())

    def admits(self, reader: PublicKey) -> bool:
        return not self.readers or reader.id in self.readers

    def holds_share(self, card_hash: bytes, share: bytes) -> bool:
        commitment = self.share_commitments[self.trustees.index(card_hash)]
        return len(share) == SHARE_SIZE and commit_to_share(share) == commitment


@dataclass(frozen=True)
class Receipt:
    """All that an audit needs of an envelope. It holds no secret.

    An anchor is a trustee's evidence of where it stood before the record existed, such as a
    TPM's counter. The record id covers the anchors, so that none can be swapped for a later one.
    """

    header: Header
    anchors: tuple[bytes, ...]

    def __post_init__(self) -> None:
        one_each = len(self.anchors) == len(self.header.trustees)
        if not one_each or commit_to_anchors(self.anchors) != self.header.anchors_hash:
            raise InputError("the receipt's anchors are not the ones that its header names")

    @property
    def record_id(self) -> bytes:
        return self.header.record_id

    def encode(self) -> bytes:
        return b"".join(prefixed(part, 2) for part in (self.header.encode(), *self.anchors))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the receipt")
        header = Header.decode(c.prefixed(2))
        anchors = tuple(c.prefixed(2, MAX_ANCHOR) for _ in header.trustees)
        c.end()
        return cls(header, anchors)

    def to_text(self) -> str:
        return armor.dump("receipt", {"id": self.record_id.hex()}, self.encode())

    @classmethod
    def from_text(cls, text: str) -> Self:
        fields, data = armor.parse("receipt", text, "id")
        receipt = cls.decode(data)
        armor.check("receipt", fields["id"], receipt.record_id)
        return receipt

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        files.save(path, self.to_text(), overwrite=overwrite)


@dataclass(frozen=True)
class Request:
    """The log entry: who asks for which record, when and why."""

    record_id: bytes
    reader: PublicKey
    time: int
    purpose: bytes
    signature: bytes

    @classmethod
    def sign(cls, key: PrivateKey, record_id: bytes, purpose: str, time: int) -> Self:
        try:
            text = purpose.encode()
        except UnicodeEncodeError:
            raise InputError("the purpose is not valid Unicode") from None
        if not purpose.strip():
            raise InputError("the purpose is empty: say why you are decrypting")
        if len(text) > MAX_PURPOSE:
            raise InputError(f"the purpose has {len(text)} bytes, and the limit is {MAX_PURPOSE}")
        unsigned = cls(record_id, key.public, time, text, b"")
        return replace(unsigned, signature=key.sign(unsigned.encode()))

    def encode(self) -> bytes:
        keys = self.reader.sign_key + self.reader.wrap_key
        body = self.record_id + keys + u64(self.time) + prefixed(self.purpose, 2)
        return _REQUEST + body + self.signature

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the request")
        c.magic(_REQUEST)
        record_id, reader = c.take(32), PublicKey(c.take(32), c.take(32))
        request = cls(record_id, reader, c.number(8), c.prefixed(2, MAX_PURPOSE), c.take(64))
        c.end()
        if not request.purpose:
            raise InputError("the request has no purpose")
        return request

    def is_signed(self) -> bool:
        return crypto.ed25519_valid(self.reader.sign_key, self.signature, self.encode()[:-64])
