"""The other parties, all played by the tester: the log, subjects, readers and the owner."""

import random
from dataclasses import dataclass, replace

from trustee.conformance.model import Model
from trustee.conformance.sparse import SparseLog
from trustee.formats import wire
from trustee.formats.binary import prefixed
from trustee.formats.card import Card
from trustee.formats.crypto import sha256
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.formats.record import Header, Request, commit_to_share
from trustee.formats.wire import Decrypt, Type

ORIGIN = "conformance.invalid/test"
# Public on purpose: a later run can then reset a device that an interrupted one left behind.
OWNER = PrivateKey(sha256(b"translog conformance owner"), bytes(32))


@dataclass(frozen=True)
class Record:
    header: bytes
    wrapped: bytes

    @property
    def id(self) -> bytes:
        return sha256(self.header)


class Stage:
    """Builds messages for one life of a device, from provisioning to reset."""

    card: Card

    def __init__(self, rng: random.Random, model: Model, stride: int) -> None:
        self.rng, self.model = rng, model
        self.log = SparseLog()
        self.log_key, self.reader, self.stranger = self.key(), self.key(), self.key()
        self._stride = stride

    def key(self) -> PrivateKey:
        return PrivateKey(self.junk(), self.junk())

    def junk(self, length: int = 32) -> bytes:
        return self.rng.randbytes(length)

    def header(self, share: bytes, trustees: int = 0, readers: int = -1) -> Header:
        """A header that names the device and the reader, among others."""
        n = trustees or self.rng.randint(1, 3)
        r = readers if readers >= 0 else self.rng.randint(1, 2)
        slots = [(self.card.hash, commit_to_share(share))]
        slots += [(self.junk(), self.junk()) for _ in range(n - 1)]
        named = [self.reader.public.id, *(self.junk() for _ in range(r))][:r]
        self.rng.shuffle(slots)
        self.rng.shuffle(named)
        cards, commitments = zip(*slots, strict=True)
        threshold = self.rng.randint(1, n)
        return Header(threshold, self.junk(), self.junk(), cards, commitments, tuple(named))

    def wrap(self, header: bytes, share: bytes) -> Record:
        wrapped = self.card.wrap(sha256(header), share)
        self.model.wrapped[sha256(header), wrapped] = share
        return Record(header, wrapped)

    def record(self, trustees: int = 0, readers: int = -1) -> Record:
        share = self.junk(64)
        return self.wrap(self.header(share, trustees, readers).encode(), share)

    def entry(
        self,
        record: Record,
        key: PrivateKey | None = None,
        claimed: PublicKey | None = None,
        purpose: bytes = b"testing",
    ) -> bytes:
        key = key or self.reader
        body = Request(record.id, claimed or key.public, self.rng.getrandbits(64), purpose, b"")
        return body.encode() + key.sign(body.encode())

    def publish(self, entry: bytes) -> int:
        """Log `entry` among other traffic."""
        self.log.skip(self.rng.randrange(self._stride))
        index = self.log.append(entry)
        self.log.skip(self.rng.choice([0, self.rng.randrange(self._stride)]))
        return index

    def prove(
        self, record: Record, entry: bytes, index: int, log: SparseLog | None = None, size: int = 0
    ) -> Decrypt:
        log = log or self.log
        size, old = size or log.size, self.model.size
        proofs = log.presence(index, size), log.extension(old, size)
        head = size, log.hash(0, size)
        return self.sign(
            Decrypt(record.header, entry, record.wrapped, index, *head, b"", old, *proofs)
        )

    def sign(self, asked: Decrypt, key: PrivateKey | None = None, origin: str = ORIGIN) -> Decrypt:
        """The tester holds the log's key, as the attacker may."""
        text = wire.checkpoint_text(origin, asked.size, asked.root)
        return replace(asked, log_signature=(key or self.log_key).sign(text))

    def logged(self, record: Record | None = None, entry: bytes | None = None) -> Decrypt:
        """A request that is logged and proved properly, and honest unless its parts are given."""
        record = record or self.record()
        entry = self.entry(record) if entry is None else entry
        return self.prove(record, entry, self.publish(entry))

    def provision(
        self, origin: bytes = ORIGIN.encode(), log_key: bytes = b"", owner_key: bytes = b""
    ) -> bytes:
        keys = (log_key or self.log_key.public.sign_key) + (owner_key or OWNER.public.sign_key)
        return wire.message(Type.PROVISION, prefixed(origin, 1) + keys)

    def reset(self, key: PrivateKey = OWNER) -> bytes:
        statement = wire.reset_statement(self.model.card_hash, self.model.challenge or bytes(32))
        return wire.message(Type.RESET, key.sign(statement))

    def pin(self, log_key: bytes, key: PrivateKey = OWNER) -> bytes:
        nonce = self.model.challenge or bytes(32)
        statement = wire.pin_statement(self.model.card_hash, nonce, log_key)
        return wire.message(Type.PIN, log_key + key.sign(statement))
