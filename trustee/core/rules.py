"""When a trustee gives up a share. docs/trustees/wire.md numbers these checks in the same order."""

from dataclasses import dataclass, replace
from typing import Self

import translog
from translog import ExtensionProof, Head, PresenceProof
from trustee.errors import Code, InputError, RefusedError
from trustee.formats import crypto, wire
from trustee.formats.binary import Cursor, prefixed, u64
from trustee.formats.card import parse_origin
from trustee.formats.record import Header, Request
from trustee.formats.wire import Decrypt

_MAGIC = b"TLGT\x01"


@dataclass(frozen=True)
class State:
    """All that a trustee stores besides its keys and its card. It encodes to at most 270 bytes."""

    card_hash: bytes
    origin: str
    log_key: bytes
    owner_key: bytes
    size: int
    root: bytes

    def encode(self) -> bytes:
        log = prefixed(self.origin.encode(), 1) + self.log_key
        return _MAGIC + self.card_hash + log + self.owner_key + u64(self.size) + self.root

    @classmethod
    def decode(cls, data: bytes) -> Self:
        c = Cursor(data, "the trustee's state")
        c.magic(_MAGIC)
        card_hash, origin, log_key = c.take(32), parse_origin(c.prefixed(1)), c.take(32)
        state = cls(card_hash, origin, log_key, c.take(32), c.number(8), c.take(32))
        c.end()
        return state


def check_decrypt(state: State, asked: Decrypt) -> tuple[Header, Request]:
    """Raise RefusedError unless the request is authorised, and is in a log that extends ours."""
    header, request = _check_request(state, asked)
    text = wire.checkpoint_text(state.origin, asked.size, asked.root)
    if not crypto.ed25519_valid(state.log_key, asked.log_signature, text):
        raise RefusedError(Code.BAD_CHECKPOINT)
    if asked.old_size != state.size or asked.size < state.size:
        raise RefusedError(Code.STALE)
    _check_presence(asked)
    _check_extension(state, asked)
    return header, request


def _check_request(state: State, asked: Decrypt) -> tuple[Header, Request]:
    try:
        header = Header.decode(asked.header)
    except InputError:
        raise RefusedError(Code.BAD_HEADER) from None
    try:
        request = Request.decode(asked.entry)
    except InputError:
        raise RefusedError(Code.BAD_ENTRY) from None
    if request.record_id != header.record_id:
        raise RefusedError(Code.WRONG_RECORD)
    if state.card_hash not in header.trustees:
        raise RefusedError(Code.NOT_MY_RECORD)
    if not header.admits(request.reader):
        raise RefusedError(Code.NOT_A_READER)
    if not request.is_signed():
        raise RefusedError(Code.BAD_SIGNATURE)
    return header, request


def _check_presence(asked: Decrypt) -> None:
    proof = PresenceProof(asked.index, asked.size, asked.presence)
    try:
        translog.verify_presence(proof, asked.entry, Head(asked.size, asked.root))
    except translog.ProofError:
        raise RefusedError(Code.NOT_PRESENT) from None


def _check_extension(state: State, asked: Decrypt) -> None:
    proof = ExtensionProof(state.size, asked.size, asked.extension)
    try:
        translog.verify_extension(proof, Head(state.size, state.root), Head(asked.size, asked.root))
    except translog.ProofError:
        raise RefusedError(Code.NOT_EXTENSION) from None


def release(state: State, header: Header, request: Request, share: bytes | None) -> bytes:
    """Seal the share to the reader. The new root must be durable by now."""
    if share is None or not header.holds_share(state.card_hash, share):
        raise RefusedError(Code.BAD_SHARE)
    info = wire.reply_info(request.record_id, state.card_hash)
    try:
        return crypto.hpke_seal(request.reader.wrap_key, info, share)
    except InputError:
        raise RefusedError(Code.BAD_KEY) from None


def check_owner(state: State, signature: bytes, statement: bytes) -> None:
    # The zeros that stand for "no owner" are a weak key, under which nothing verifies.
    if not crypto.ed25519_valid(state.owner_key, signature, statement):
        raise RefusedError(Code.NOT_OWNER)


def repin(state: State, log_key: bytes) -> State:
    if crypto.is_weak(log_key):
        raise RefusedError(Code.BAD_KEY)
    return replace(state, log_key=log_key)
