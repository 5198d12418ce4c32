"""docs/trustees/wire.md as a program: what a trustee must answer to each message.

It shares no parser, rule or proof check with any trustee, so that one mistake cannot be in both.
The proof checks follow RFC 6962's recursive definitions, where trustees use RFC 9162's loops.
Wrapping is ideal: a ciphertext opens only if it was made for that record.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field

from trustee.errors import Code, InputError
from trustee.formats.crypto import ed25519_valid, hpke_seal, is_weak, sha256


class _Refuse(Exception):
    def __init__(self, code: Code) -> None:
        self.code = code


def _need(condition: object, code: Code) -> None:
    if not condition:
        raise _Refuse(code)


class _Fields:
    def __init__(self, data: bytes, code: Code = Code.MALFORMED) -> None:
        self._stream, self._code = io.BytesIO(data), code

    def raw(self, count: int) -> bytes:
        data = self._stream.read(count)
        _need(len(data) == count, self._code)
        return data

    def count(self, width: int, least: int = 0, most: int = 2**64) -> int:
        value = int.from_bytes(self.raw(width), "big")
        _need(least <= value <= most, self._code)
        return value

    def hashes(self, count: int) -> list[bytes]:
        return [self.raw(32) for _ in range(count)]

    def finish(self) -> None:
        _need(not self._stream.read(), self._code)


def left_size(size: int) -> int:
    return 1 << (size - 1).bit_length() - 1


def _path_root(leaf: bytes, index: int, size: int, path: Sequence[bytes]) -> bytes:
    if size == 1:
        _need(not path, Code.NOT_PRESENT)
        return leaf
    _need(path, Code.NOT_PRESENT)
    k = left_size(size)
    if index < k:
        return sha256(b"\1", _path_root(leaf, index, k, path[:-1]), path[-1])
    return sha256(b"\1", path[-1], _path_root(leaf, index - k, size - k, path[:-1]))


def _both_roots(m: int, n: int, proof: Sequence[bytes], known: bytes | None) -> tuple[bytes, bytes]:
    """The old root and the new, from SUBPROOF(m, D[n], known is not None)."""
    if m == n:
        _need(len(proof) == (0 if known else 1), Code.NOT_EXTENSION)
        return (known or proof[0],) * 2
    _need(proof, Code.NOT_EXTENSION)
    k = left_size(n)
    if m <= k:
        old, new = _both_roots(m, k, proof[:-1], known)
        return old, sha256(b"\1", new, proof[-1])
    old, new = _both_roots(m - k, n - k, proof[:-1], None)
    return sha256(b"\1", proof[-1], old), sha256(b"\1", proof[-1], new)


@dataclass(frozen=True)
class Answer:
    """A refusal's code, or else what the reply must hold."""

    code: Code | None = None
    signed: bytes = b""  # ATTEST: the statement
    share: bytes = b""  # DECRYPT: the share, to whom, and under which `info`
    reader: bytes = b""
    info: bytes = b""


@dataclass
class Model:
    """The device draws its own card and challenges, so the runner fills those in."""

    ready: bool = False
    card_hash: bytes = b""
    origin: bytes = b""
    log_key: bytes = b""
    owner_key: bytes = b""
    size: int = 0
    root: bytes = b""
    challenge: bytes | None = None
    writes_fail: bool = False
    wrapped: dict[tuple[bytes, bytes], bytes] = field(default_factory=dict)
    """The share in each (record id, ciphertext) that was made for this device."""

    def answer(self, message: bytes) -> Answer:
        steps = {
            0x01: self._no_fields,
            0x02: self._attest,
            0x03: self._decrypt,
            0x04: self._read,
            0x10: self._provision,
            0x11: self._no_fields,
            0x12: self._reset,
            0x13: self._pin,
        }
        try:
            _need(2 <= len(message) <= 8192, Code.MALFORMED)
            _need(message[0] == 1, Code.VERSION)
            _need(message[1] in steps, Code.UNKNOWN_TYPE)
            _need(self.ready or message[1] in (0x01, 0x10), Code.BLANK)
            _need(not self.ready or message[1] != 0x10, Code.PROVISIONED)
            return steps[message[1]](_Fields(message[2:]))
        except _Refuse as refusal:
            return Answer(refusal.code)

    def _no_fields(self, f: _Fields) -> Answer:
        f.finish()
        return Answer()

    def _read(self, f: _Fields) -> Answer:
        f.count(1, 0, 1)
        f.raw(8)
        return self._no_fields(f)

    def _attest(self, f: _Fields) -> Answer:
        nonce = f.raw(32)
        f.finish()
        who = self.card_hash + bytes([len(self.origin)]) + self.origin + self.log_key
        head = self.size.to_bytes(8, "big") + self.root
        return Answer(signed=b"translog attestation v1\0" + nonce + who + head)

    def _decrypt(self, f: _Fields) -> Answer:
        header, entry, wrapped = f.raw(f.count(2)), f.raw(f.count(2)), f.raw(f.count(2, 1, 512))
        index, size, root = f.count(8, 0, 2**63), f.count(8, 0, 2**63), f.raw(32)
        log_signature, old_size = f.raw(64), f.count(8, 0, 2**63)
        presence, extension = f.hashes(f.count(1, 0, 64)), f.hashes(f.count(1, 0, 64))
        f.finish()

        h = _Fields(header, Code.BAD_HEADER)
        _need(h.raw(5) == b"TLGH\1", Code.BAD_HEADER)
        m, n, r = h.count(1, 1), h.count(1, 1, 16), h.count(1, 0, 32)
        h.raw(64)
        commitments, readers = {h.raw(32): h.raw(32) for _ in range(n)}, set(h.hashes(r))
        h.finish()
        _need(m <= n == len(commitments) and len(readers) == r, Code.BAD_HEADER)

        e = _Fields(entry, Code.BAD_ENTRY)
        _need(e.raw(5) == b"TLGR\1", Code.BAD_ENTRY)
        record, signer, receiver = e.hashes(3)
        e.raw(8)
        e.raw(e.count(2, 1, 1024))
        signature = e.raw(64)
        e.finish()

        _need(record == sha256(header), Code.WRONG_RECORD)
        _need(self.card_hash in commitments, Code.NOT_MY_RECORD)
        reader = sha256(b"translog reader v1\0", signer, receiver)
        _need(r == 0 or reader in readers, Code.NOT_A_READER)
        _need(ed25519_valid(signer, signature, entry[:-64]), Code.BAD_SIGNATURE)
        note = b"%s\n%d\n%s\n" % (self.origin, size, base64.b64encode(root))
        _need(ed25519_valid(self.log_key, log_signature, note), Code.BAD_CHECKPOINT)
        _need(old_size == self.size <= size, Code.STALE)
        _need(index < size, Code.NOT_PRESENT)
        _need(_path_root(sha256(b"\0", entry), index, size, presence) == root, Code.NOT_PRESENT)
        if self.size == 0:
            _need(not extension, Code.NOT_EXTENSION)
        else:
            roots = _both_roots(self.size, size, extension, self.root)
            _need(roots == (self.root, root), Code.NOT_EXTENSION)

        _need(size == self.size or not self.writes_fail, Code.STORAGE)
        self.size, self.root = size, root

        share = self.wrapped.get((record, wrapped), b"")
        commitment = sha256(b"translog share v1\0", share)
        _need(len(share) == 64 and commitment == commitments[self.card_hash], Code.BAD_SHARE)
        try:
            hpke_seal(receiver, b"", b"")
        except InputError:
            raise _Refuse(Code.BAD_KEY) from None
        info = b"translog reply v1\0" + record + self.card_hash
        return Answer(share=share, reader=receiver, info=info)

    def _provision(self, f: _Fields) -> Answer:
        origin, log_key, owner_key = f.raw(f.count(1, 1, 128)), f.raw(32), f.raw(32)
        f.finish()
        _need(all(0x21 <= byte <= 0x7E and byte != 0x2B for byte in origin), Code.MALFORMED)
        _need(not is_weak(log_key) and not (any(owner_key) and is_weak(owner_key)), Code.BAD_KEY)
        self.ready, self.origin, self.log_key, self.owner_key = True, origin, log_key, owner_key
        self.size, self.root = 0, sha256()
        return Answer()

    def _owner(self, f: _Fields, tag: bytes, tail: bytes) -> None:
        signature = f.raw(64)
        f.finish()
        nonce, self.challenge = self.challenge, None
        statement = tag + self.card_hash + (nonce or b"") + tail
        _need(nonce and ed25519_valid(self.owner_key, signature, statement), Code.NOT_OWNER)

    def _reset(self, f: _Fields) -> Answer:
        self._owner(f, b"translog reset v1\0", b"")
        self.ready = False
        self.wrapped.clear()
        return Answer()

    def _pin(self, f: _Fields) -> Answer:
        log_key = f.raw(32)
        self._owner(f, b"translog pin v1\0", log_key)
        _need(not is_weak(log_key), Code.BAD_KEY)
        self.log_key = log_key
        return Answer()
