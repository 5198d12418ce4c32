"""A record's public header, the receipt that carries it, and the request that names it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

from translog import Head
from trustee import files
from trustee.errors import InputError
from trustee.formats import armor, crypto
from trustee.formats.binary import Cursor, prefixed, u8, u64
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.formats.wire import MAX_SIZE

MAX_TRUSTEES = 16
MAX_READERS = 32
MAX_PURPOSE = 1024
MAX_ANCHOR = 512
SHARE_SIZE = 64
_HEADER = b"TLGH\x01"
REQUEST_MAGIC = b"TLGR\x01"
_ANCHORS_V1 = b"translog anchors v1\0"
_HAS_HEAD, _NAMED = 1, 2


def commit_to_share(share: bytes) -> bytes:
    return crypto.sha256(b"translog share v1\0", share)


# The caches in this file serve batches, whose records differ only in their commitments.
@lru_cache(maxsize=16)
def commit_to_anchors(
    anchors: tuple[bytes, ...], head: Head | None = None, named: bool = False
) -> bytes:
    """The header's `anchors_hash`. Trustees never look inside it, so it can grow without them."""
    extension = _extension(head, named)
    tag = b"translog anchors v2\0" + prefixed(extension, 1) if extension else _ANCHORS_V1
    return crypto.sha256(tag, *(prefixed(anchor, 2) for anchor in anchors))


def _extension(head: Head | None, named: bool) -> bytes:
    """What version 2 adds to a receipt. A receipt that needs none of it stays at version 1."""
    flags = (_HAS_HEAD if head is not None else 0) | (_NAMED if named else 0)
    return (u8(flags) if flags else b"") + (b"" if head is None else u64(head.size) + head.root)


@lru_cache(maxsize=16)
def _decode_counts(start: bytes) -> tuple[int, int, int]:
    """A header's threshold, and how many trustees and readers it has."""
    c = Cursor(start, "the header")
    c.magic(_HEADER)
    return c.number(1), c.number(1, MAX_TRUSTEES), c.number(1, MAX_READERS)


@lru_cache(maxsize=16)
def _decode_anchors(data: bytes, count: int) -> tuple[tuple[bytes, ...], Head | None, bool]:
    """All of a receipt that follows its header."""
    c = Cursor(data, "the receipt")
    anchors = tuple([c.prefixed(2, MAX_ANCHOR) for _ in range(count)])
    flags = 0 if c.done() else c.number(1, _HAS_HEAD | _NAMED)
    head = Head(c.number(8, MAX_SIZE), c.take(32)) if flags & _HAS_HEAD else None
    c.end()
    return anchors, head, bool(flags & _NAMED)


@dataclass(frozen=True)
class Header:
    """The public part of a record, which trustees parse. Its hash is the record id."""

    threshold: int
    key_commitment: bytes
    anchors_hash: bytes
    trustees: tuple[bytes, ...]  # card hashes
    share_commitments: tuple[bytes, ...]
    readers: tuple[bytes, ...]  # reader ids; none means anyone

    def encode(self) -> bytes:
        return self._encoded

    @cached_property
    def _encoded(self) -> bytes:
        counts = bytes([self.threshold, len(self.trustees), len(self.readers)])
        pairs = (a + b for a, b in zip(self.trustees, self.share_commitments, strict=True))
        return b"".join(
            [_HEADER, counts, self.key_commitment, self.anchors_hash, *pairs, *self.readers]
        )

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the header")
        m, n, r = _decode_counts(bytes(c.take(len(_HEADER) + 3)))
        hashes = c.hashes(2 + 2 * n + r)
        (key_commitment, anchors_hash), pairs = hashes[:2], hashes[2 : 2 + 2 * n]
        readers = hashes[2 + 2 * n :]
        c.end()
        if not 1 <= m <= n:
            raise InputError(f"the header asks for {m} of {n} trustees")
        if len(set(pairs[::2])) != n or len(set(readers)) != r:
            raise InputError("the header names a trustee or a reader twice")
        header = cls(m, key_commitment, anchors_hash, pairs[::2], pairs[1::2], readers)
        vars(header)["record_id"] = crypto.sha256(data)  # there is no other encoding
        return header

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
    """All that an audit needs of a record. It holds no secret.

    `encrypt` returns one, and `load_receipt` reads one. `record_id` is the record's name in the
    log. `head` is the log's head when the record was sealed, or None: audits start there.

    An anchor is a trustee's evidence of where it stood before the record existed, such as a
    TPM's counter. The record id covers the anchors and the head, so that none can be swapped for
    a later one: a receipt that was altered raises InputError.
    """

    header: Header
    anchors: tuple[bytes, ...]
    head: Head | None = None
    named: bool = False
    """Whether the payload starts with the file's name."""

    def __post_init__(self) -> None:
        one_each = len(self.anchors) == len(self.header.trustees)
        commitment = commit_to_anchors(tuple(self.anchors), self.head, self.named)
        if not one_each or commitment != self.header.anchors_hash:
            raise InputError("the receipt's anchors are not the ones that its header names")

    @property
    def record_id(self) -> bytes:
        """The 32 bytes that a request for this record must hold."""
        return self.header.record_id

    @property
    def version(self) -> int:
        return 2 if self.head is not None or self.named else 1

    def encode(self) -> bytes:
        parts = (prefixed(part, 2) for part in (self.header.encode(), *self.anchors))
        return b"".join(parts) + _extension(self.head, self.named)

    @classmethod
    def decode(cls, data: bytes, version: int | None = None) -> Self:
        c = Cursor(data, "the receipt")
        header = Header.decode(c.prefixed(2))
        receipt = cls(header, *_decode_anchors(c.rest(), len(header.trustees)))
        if version not in (None, receipt.version):
            raise InputError(f"it is damaged: it says version {version}, and is {receipt.version}")
        return receipt

    def to_text(self) -> str:
        """The text of a `.receipt` file."""
        return armor.dump("receipt", {"id": self.record_id.hex()}, self.encode(), self.version)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read what `to_text` wrote. Raises InputError if it is damaged."""
        fields, data = armor.parse("receipt", text, "id")
        receipt = cls.decode(data, int(fields["version"]))
        armor.check("receipt", fields["id"], receipt.record_id)
        return receipt

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        """Write the receipt durably. Raises InputError if `path` exists, unless `overwrite`.

        Another receipt at `path` is then kept, as `NAME.ID.receipt`.
        """
        files.save(path, self.to_text(), overwrite=overwrite)


def encode_purpose(purpose: str) -> bytes:
    try:
        text = purpose.encode()
    except UnicodeEncodeError:
        raise InputError("the purpose is not valid Unicode") from None
    if not purpose.strip():
        raise InputError("the purpose is empty: say why you are decrypting")
    if len(text) > MAX_PURPOSE:
        raise InputError(f"the purpose has {len(text)} bytes, and the limit is {MAX_PURPOSE}")
    return text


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
        unsigned = cls(record_id, key.public, time, encode_purpose(purpose), b"")
        return replace(unsigned, signature=key.sign(unsigned.encode()))

    def encode(self) -> bytes:
        keys = self.reader.sign_key + self.reader.wrap_key
        body = self.record_id + keys + u64(self.time) + prefixed(self.purpose, 2)
        return REQUEST_MAGIC + body + self.signature

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the request")
        c.magic(REQUEST_MAGIC)
        record_id, reader = c.take(32), PublicKey(c.take(32), c.take(32))
        request = cls(record_id, reader, c.number(8), c.prefixed(2, MAX_PURPOSE), c.take(64))
        c.end()
        if not request.purpose:
            raise InputError("the request has no purpose")
        return request

    def is_signed(self) -> bool:
        return crypto.ed25519_valid(self.reader.sign_key, self.signature, self.encode()[:-64])
