"""The sealed file: a receipt, a wrapped share for each trustee, and the payload in chunks."""

import io
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Protocol, Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from translog import Head
from trustee.errors import DecryptionError, InputError
from trustee.formats import crypto, shamir
from trustee.formats.binary import Cursor, prefixed
from trustee.formats.card import Card
from trustee.formats.keys import PublicKey
from trustee.formats.record import (
    MAX_READERS,
    MAX_TRUSTEES,
    Header,
    Receipt,
    commit_to_anchors,
    commit_to_share,
)
from trustee.formats.wire import MAX_WRAPPED

MAGIC = b"translog sealed v1\n"
_MAGICS = {1: MAGIC, 2: b"translog sealed v2\n"}  # the version is its receipt's
CHUNK = 256 * 1024
_TAG = 16
_BLOCK_BYTES = 4 * (4 + CHUNK + _TAG)
_LAST = 1 << 31
_MAX_PREFIX = 32768
_NAME_BLOCK = 256


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


@dataclass(frozen=True)
class Envelope:
    """All of a sealed file that precedes the payload."""

    receipt: Receipt
    wrapped: tuple[bytes, ...]

    @property
    def header(self) -> Header:
        return self.receipt.header

    def encode(self) -> bytes:
        body = b"".join(prefixed(part, 2) for part in (self.receipt.encode(), *self.wrapped))
        # Without a checksum, a flipped bit would have an audit vouch for some other record.
        return _MAGICS[self.receipt.version] + prefixed(body, 4) + crypto.sha256(body)

    @classmethod
    def read(cls, source: BinaryIO) -> Self:
        """Leave `source` at the start of the payload."""
        if (start := read_fully(source, len(MAGIC))) not in _MAGICS.values():
            raise InputError(_why_not_sealed(start))
        length = Cursor(read_fully(source, 4), "the sealed file").number(4, _MAX_PREFIX)
        c = Cursor(read_fully(source, length + 32), "the sealed file")
        body = c.take(length)
        if crypto.sha256(body) != c.take(32):
            raise InputError("the sealed file is damaged: its header's checksum is wrong")
        c = Cursor(body, "the sealed file's header")
        receipt = Receipt.decode(c.prefixed(2), int(start[-2:]))
        wrapped = tuple(c.prefixed(2, MAX_WRAPPED) for _ in receipt.header.trustees)
        c.end()
        return cls(receipt, wrapped)


def _why_not_sealed(start: bytes) -> str:
    again = "it is binary, so copy it again without any conversion"
    if start.startswith(MAGIC[:-2]) and start.endswith(b"\r"):
        return f"the sealed file's line endings were converted; {again}"
    if start.startswith(b"\xef\xbb\xbf" + MAGIC[:13]):
        return f"the sealed file was saved as text with a byte-order mark; {again}"
    if start.lstrip(b"\xff\xfe").replace(b"\0", b"").startswith(MAGIC[:8]) and b"\0" in start:
        return f"the file was saved as UTF-16 text; if it was a sealed file, {again}"
    if any(magic.startswith(start) for magic in _MAGICS.values()):
        return "the sealed file is " + ("truncated" if start else "empty")
    if start.startswith(MAGIC[:-2]):
        return "the sealed file's version is not 1 or 2, the ones that this release reads"
    if start.startswith(b"translog receipt"):
        return "this is a receipt, which serves for audits only; decrypting needs the sealed file"
    return "this is not a sealed file"


def check_parties(cards: Sequence[Card], threshold: int, readers: Sequence[PublicKey]) -> None:
    if not 1 <= len(cards) <= MAX_TRUSTEES:
        raise InputError(f"an envelope has 1 to {MAX_TRUSTEES} trustees, not {len(cards)}")
    if not 1 <= threshold <= len(cards):
        raise InputError(f"the threshold must be from 1 to {len(cards)}, the number of trustees")
    if len(readers) > MAX_READERS:
        raise InputError(f"an envelope has at most {MAX_READERS} readers, not {len(readers)}")
    if len(origins := sorted({card.origin for card in cards})) > 1:
        raise InputError(f"the trustees follow different logs: {' and '.join(origins)}")
    check_distinct(cards, readers)
    for reader in readers:
        if crypto.is_weak(reader.sign_key):
            raise InputError(f"reader {reader.id.hex()[:16]} has a weak key")
        crypto.hpke_seal(reader.wrap_key, b"", b"")


def check_distinct(cards: Sequence[Card], readers: Sequence[PublicKey] = ()) -> None:
    """One device must not count as two trustees."""
    holders: dict[bytes, str] = {}
    parties: list[tuple[str, Card | PublicKey]] = [(f"trustee {c.label}", c) for c in cards]
    parties += [(f"reader {r.id.hex()[:16]}", r) for r in readers]
    for name, party in parties:
        for key in (party.sign_key, party.wrap_key):
            if key in holders:
                raise InputError(f"a key occurs twice, in {holders[key]} and in {name}")
            holders[key] = name


def new_envelope(
    cards: Sequence[Card],
    threshold: int,
    readers: Sequence[PublicKey],
    anchors: Sequence[bytes] | None = None,
    head: Head | None = None,
    named: bool = False,
) -> tuple[Envelope, bytes]:
    """Draw and share a secret, among parties that `check_parties` has passed.

    Returns the envelope and the payload's key. With no readers, anyone may read.
    """
    anchors = (b"",) * len(cards) if anchors is None else tuple(anchors)
    secret = secrets.randbelow(shamir.PRIME)
    shares = [
        value.to_bytes(32, "big") + os.urandom(32)
        for value in shamir.split(secret, threshold, len(cards))
    ]
    header = Header(
        threshold,
        _derive(secret, b"translog key commitment v1\0"),
        commit_to_anchors(anchors, head, named),
        tuple(card.hash for card in cards),
        tuple(commit_to_share(share) for share in shares),
        tuple(reader.id for reader in readers),
    )
    wrapped = tuple(c.wrap(header.record_id, s) for c, s in zip(cards, shares, strict=True))
    return Envelope(Receipt(header, anchors, head, named), wrapped), _payload_key(secret, header)


def recover_key(header: Header, shares: Mapping[bytes, bytes]) -> bytes:
    """The payload's key, from shares that are keyed by card hash."""
    points = {header.trustees.index(h): int.from_bytes(s[:32], "big") for h, s in shares.items()}
    secret = shamir.combine(dict(sorted(points.items())[: header.threshold]))
    if _derive(secret, b"translog key commitment v1\0") != header.key_commitment:
        raise DecryptionError("the shares do not give the key: the envelope was made wrongly")
    return _payload_key(secret, header)


def _derive(secret: int, info: bytes) -> bytes:
    return HKDF(hashes.SHA256(), 32, None, info).derive(secret.to_bytes(32, "big"))


def _payload_key(secret: int, header: Header) -> bytes:
    return _derive(secret, b"translog payload v1\0" + header.record_id)


def _nonce(number: int, last: bool) -> bytes:
    return number.to_bytes(11, "big") + bytes([last])


def read_fully(source: Readable, length: int) -> bytes:
    """Read `length` bytes unless the stream ends first; a pipe may give fewer at a time."""
    data = source.read(length)
    while len(data) < length and (more := source.read(length - len(data))):
        data += more
    return data


def seal_payload(key: bytes, source: Readable, target: BinaryIO) -> None:
    """The last chunk is the only short one, and may be empty."""
    _write_all(target, _sealed_blocks(key, source))


def _write_all(target: BinaryIO, blocks: Iterator[memoryview]) -> None:
    """A file takes a block while the next is made. Other streams may hang, or allow no thread."""
    target.write(first := next(blocks, memoryview(b"")))
    is_file = type(target) is io.BufferedWriter and target.seekable()
    if len(first) < CHUNK or not is_file:
        for block in blocks:
            target.write(block)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as writer:
        writing = writer.submit(target.write, next(blocks, first[:0]))
        for block in blocks:
            writing.result()
            writing = writer.submit(target.write, block)
        writing.result()


def _sealed_blocks(key: bytes, source: Readable) -> Iterator[memoryview]:
    """The payload, a few chunks at a time. A block stays intact while the next one is made."""
    cipher = ChaCha20Poly1305(key)
    block = spare = memoryview(b"")
    number, used, last = 0, 0, False
    while not last:
        chunk = read_fully(source, CHUNK)
        last, size = len(chunk) < CHUNK, 4 + len(chunk) + _TAG
        block = block or memoryview(bytearray(size if last else _BLOCK_BYTES))
        out = block[used : used + size]
        out[:4] = (len(chunk) | (_LAST if last else 0)).to_bytes(4, "big")
        cipher.encrypt_into(_nonce(number, last), chunk, None, out[4:])
        number, used = number + 1, used + size
        if last or used == _BLOCK_BYTES:
            yield block[:used]
            block, spare, used = spare, block, 0


def _chunk_length(field: bytes) -> tuple[int, bool]:
    value = Cursor(field, "the sealed file").number(4)
    if value != CHUNK and not _LAST <= value < _LAST + CHUNK:
        raise InputError("the sealed file is damaged: a chunk has an impossible length")
    return value % _LAST, value >= _LAST


def check_length(source: BinaryIO) -> None:
    """Notice a cut file without the key, before a request is logged in vain."""
    if not source.seekable():
        return
    start = source.tell()
    size = source.seek(0, os.SEEK_END) - start
    tail = size % (4 + CHUNK + _TAG)
    source.seek(start + size - tail)
    whole = tail >= 4 + _TAG and int.from_bytes(source.read(4), "big") == _LAST + tail - 4 - _TAG
    source.seek(start)
    if not whole:
        raise InputError("the sealed file is truncated, or has bytes added")


def _open_chunks(key: bytes, source: BinaryIO) -> Iterator[memoryview]:
    """Two buffers take turns, so a chunk stays intact only while the next one is made."""
    cipher = ChaCha20Poly1305(key)
    buffer = spare = memoryview(b"")
    number, last = 0, False
    while not last:
        length, last = _chunk_length(read_fully(source, 4))
        chunk = read_fully(source, length + _TAG)
        if len(chunk) != length + _TAG:
            raise InputError("the sealed file is truncated")
        buffer = buffer or memoryview(bytearray(length))  # no later one is longer
        try:
            cipher.decrypt_into(_nonce(number, last), chunk, None, buffer[:length])
        except InvalidTag:
            raise DecryptionError(
                f"the sealed file is damaged or was altered, in chunk {number} of its content"
            ) from None
        if last and source.read(1):
            raise InputError("the sealed file has bytes after its end")
        yield buffer[:length]
        buffer, spare, number = spare, buffer, number + 1


class Plaintext:
    """A payload's content, decrypted as it is read. Each chunk is authenticated before it is given.

    `name` is the file's name if it was sealed inside. The sealer chose it, so it may be hostile.
    """

    def __init__(self, key: bytes, source: BinaryIO, named: bool) -> None:
        self._chunks, self._rest = _open_chunks(key, source), memoryview(b"")
        self.name: bytes | None = None
        if named:
            length = Cursor(read_fully(self, 2), "the sealed name").number(2)
            self.name = Cursor(read_fully(self, _padded(length)), "the sealed name").take(length)

    def read(self, size: int, /) -> bytes:
        # Only the last chunk can be empty, so nothing means the end.
        data = self._rest or next(self._chunks, self._rest)
        self._rest = data[size:]
        return bytes(data[:size])

    def copy_to(self, target: BinaryIO) -> None:
        if self._rest:
            target.write(self._rest)
        _write_all(target, self._chunks)


class Named:
    """`source` with a name before it, padded so that the record's size does not give it away."""

    def __init__(self, name: bytes, source: Readable) -> None:
        self._start = prefixed(name, 2).ljust(2 + _padded(len(name)), b"\0")
        self._source = source

    def read(self, size: int, /) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        return data or self._source.read(size)


def _padded(length: int) -> int:
    return -(-length // _NAME_BLOCK) * _NAME_BLOCK
