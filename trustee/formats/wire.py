"""The messages of docs/trustees/wire.md, and the statements that signatures cover."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from translog import Head
from translog.support import checkpoint_text as note_text
from trustee.errors import InputError, RefusedError
from trustee.formats.binary import Cursor, prefixed, u8, u64
from trustee.formats.card import parse_origin

VERSION = 1
MAX_MESSAGE = 8192
MAX_PAGE = 4096
MAX_QUERY = 1024
MAX_SIZE = 2**63
MAX_PROOF = 64
MAX_WRAPPED = 512
REPLY = 0x80
REFUSAL = 0xFF
CHALLENGE_SECONDS = 120.0  # extra time for EVIDENCE: a TPM may have to derive an RSA key first


class Type(IntEnum):
    STATUS = 0x01
    ATTEST = 0x02
    DECRYPT = 0x03
    READ = 0x04
    EVIDENCE = 0x05
    PROVISION = 0x10
    CHALLENGE = 0x11
    RESET = 0x12
    PIN = 0x13


class Topic(IntEnum):
    CARD = 0
    HISTORY = 1


class Condition(IntEnum):
    """A device is BLANK until `init`, and then READY. A DAMAGED one refuses to work."""

    BLANK = 0
    READY = 1
    DAMAGED = 2


def message(type_: int, fields: bytes = b"") -> bytes:
    return bytes([VERSION, type_]) + fields


def refusal(code: int, detail: str = "") -> bytes:
    return message(REFUSAL, u8(code) + _short(detail))


def reply_fields(type_: int, reply: bytes) -> bytes:
    """The fields of a reply to a request of this type. A refusal is raised."""
    if reply[:2] == message(REFUSAL):
        c = Cursor(reply[2:], "the refusal")
        raise RefusedError(c.number(1), c.prefixed(1).decode(errors="replace"))
    if reply[:2] != message(type_ + REPLY):
        raise InputError("the reply is to another message, or in another version")
    return reply[2:]


def _short(text: str) -> bytes:
    return prefixed(text.encode(errors="replace")[:255].decode(errors="ignore").encode(), 1)


@dataclass(frozen=True)
class Status:
    """What a trustee says of itself. Nothing here is signed, so an audit relies on none of it.

    `kind` is 1 for the simulator, 2 for a TPM and 3 for firmware. `note` is a remark for people.
    The rest is set only if `condition` is READY: its card's hash, the `origin` and the pinned
    `log_key` of its log, and the `size` and `root` of the latest checkpoint that it has accepted.
    """

    kind: int
    condition: Condition
    note: str = ""
    card_hash: bytes = b""
    origin: str = ""
    log_key: bytes = b""
    size: int = 0
    root: bytes = b""

    def encode(self) -> bytes:
        fields = u8(self.kind) + u8(self.condition) + _short(self.note)
        if self.condition == Condition.READY:
            fields += self.card_hash + prefixed(self.origin.encode(), 1) + self.log_key
            fields += u64(self.size) + self.root
        return fields

    @classmethod
    def read(cls, c: Cursor) -> Self:
        kind, condition = c.number(1), Condition(c.number(1, max(Condition)))
        note = c.prefixed(1).decode(errors="replace")
        if condition != Condition.READY:
            return cls(kind, condition, note)
        card_hash, origin, log_key = c.take(32), parse_origin(c.prefixed(1)), c.take(32)
        size, root = c.number(8, MAX_SIZE), c.take(32)
        return cls(kind, condition, note, card_hash, origin, log_key, size, root)


@dataclass(frozen=True)
class Attestation:
    log_key: bytes
    size: int
    root: bytes
    signature: bytes
    evidence: bytes = b""

    def encode(self) -> bytes:
        head = self.log_key + u64(self.size) + self.root
        return head + self.signature + prefixed(self.evidence, 2)

    @classmethod
    def read(cls, c: Cursor) -> Self:
        log_key, size, root = c.take(32), c.number(8, MAX_SIZE), c.take(32)
        return cls(log_key, size, root, c.take(64), c.prefixed(2, MAX_PAGE))


@dataclass(frozen=True)
class Decrypt:
    """The paper's (R, h', pi, rho), with the share that R asks for."""

    header: bytes
    entry: bytes
    wrapped: bytes
    index: int
    size: int
    root: bytes
    log_signature: bytes
    old_size: int
    presence: tuple[bytes, ...]
    extension: tuple[bytes, ...]

    def encode(self) -> bytes:
        return b"".join(
            [
                *(prefixed(part, 2) for part in (self.header, self.entry, self.wrapped)),
                u64(self.index) + u64(self.size) + self.root + self.log_signature,
                u64(self.old_size),
                *(u8(len(proof)) + b"".join(proof) for proof in (self.presence, self.extension)),
            ]
        )

    @classmethod
    def read(cls, c: Cursor) -> Self:
        header, entry, wrapped = c.prefixed(2), c.prefixed(2), c.prefixed(2, MAX_WRAPPED)
        if not wrapped:
            raise InputError("the wrapped share is empty")
        index, size = c.number(8, MAX_SIZE), c.number(8, MAX_SIZE)
        root, signature, old_size = c.take(32), c.take(64), c.number(8, MAX_SIZE)
        presence = tuple(c.take(32) for _ in range(c.number(1, MAX_PROOF)))
        extension = tuple(c.take(32) for _ in range(c.number(1, MAX_PROOF)))
        return cls(
            header, entry, wrapped, index, size, root, signature, old_size, presence, extension
        )


def checkpoint_text(origin: str, size: int, root: bytes) -> bytes:
    return note_text(origin, Head(size, root)).encode()


def attestation_statement(
    nonce: bytes, card_hash: bytes, origin: str, log_key: bytes, size: int, root: bytes
) -> bytes:
    log = prefixed(origin.encode(), 1) + log_key
    return b"translog attestation v1\0" + nonce + card_hash + log + u64(size) + root


def reset_statement(card_hash: bytes, nonce: bytes) -> bytes:
    return b"translog reset v1\0" + card_hash + nonce


def pin_statement(card_hash: bytes, nonce: bytes, log_key: bytes) -> bytes:
    return b"translog pin v1\0" + card_hash + nonce + log_key


def reply_info(record_id: bytes, card_hash: bytes) -> bytes:
    return b"translog reply v1\0" + record_id + card_hash
