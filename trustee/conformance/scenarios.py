"""Honest and hostile sequences of messages. They state no outcome: the model does."""

import hashlib
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from enum import Enum
from typing import Any

from trustee.conformance.sparse import Fork
from trustee.conformance.stage import ORIGIN, Record, Stage
from trustee.formats import wire
from trustee.formats.binary import u64
from trustee.formats.keys import PublicKey
from trustee.formats.wire import Decrypt, Type


class Control(Enum):
    RESTART = "restart"
    BREAK_STORAGE = "break storage"
    MEND_STORAGE = "mend storage"


Steps = Iterator[tuple[str, Decrypt | bytes] | Control]
Scenario = Callable[[Stage], Steps]

_ORDER = 2**252 + 27742317777372353535851937790883648493
_IDENTITY = (1).to_bytes(32, "little")
_BASE = bytes([0x58]) + b"\x66" * 31
_CHALLENGE = "a challenge", wire.message(Type.CHALLENGE)


def encode(step: Decrypt | bytes) -> bytes:
    return wire.message(Type.DECRYPT, step.encode()) if isinstance(step, Decrypt) else step


def _attest(s: Stage) -> tuple[str, bytes]:
    return "an attestation", wire.message(Type.ATTEST, s.junk())


def birth(s: Stage) -> Steps:
    for type_ in (Type.ATTEST, Type.DECRYPT, Type.READ, Type.CHALLENGE, Type.RESET, Type.PIN):
        yield "a message to a blank device", wire.message(type_, s.junk())
    for origin in (b"", b"a b", b"a+b", b"a\nb", b"\xc3\xa9", b"a" * 129):
        yield "provisioning with a bad origin", s.provision(origin)
    yield "provisioning with a weak key", s.provision(log_key=_IDENTITY)
    yield "provisioning with a weak key", s.provision(owner_key=b"\xff" * 32)
    yield "provisioning", s.provision()
    yield _attest(s)
    first = s.logged()
    yield "a hash to spare in the extension proof", replace(first, extension=(first.root,))
    yield "an honest request", first


def honest(s: Stage) -> Steps:
    yield "an honest request", (asked := s.logged())
    yield Control.RESTART
    yield _attest(s)
    yield "a repeated frame", asked
    record = Record(asked.header, asked.wrapped)
    yield "an old request, proved again", s.prove(record, asked.entry, asked.index)
    s.log.skip(1)
    yield "an old request, proved again", s.prove(record, asked.entry, asked.index)
    anyone = s.record(readers=0)
    yield "a stranger, where anyone may read", s.logged(anyone, s.entry(anyone, s.stranger))


def presence(s: Stage) -> Steps:
    asked, record = s.logged(), s.record()
    yield "an unlogged request", s.prove(record, s.entry(record), asked.index)
    yield "the wrong index", replace(asked, index=asked.index - 1)
    yield "an index past the end", replace(asked, index=asked.size)
    yield "no presence proof", replace(asked, presence=())
    yield "a presence proof cut short", replace(asked, presence=asked.presence[:-1])
    padded = (*asked.presence, s.junk())
    yield "a hash to spare in the presence proof", replace(asked, presence=padded)


def forks(s: Stage) -> Steps:
    record = s.record()
    entry, index = s.entry(record), s.rng.randrange(s.model.size)
    s.log.skip(s.rng.randint(1, 9))
    fork = Fork(s.log, index, entry)
    yield "a fork of the same size", s.prove(record, entry, index, fork, s.model.size)
    yield "a longer fork", (forked := s.prove(record, entry, index, fork))
    genuine = s.log.extension(s.model.size, s.log.size)
    yield "a fork with the true log's proof", replace(forked, extension=genuine)
    yield "a fork with no proof", replace(forked, extension=())
    yield "a fork that claims to start from nothing", replace(forked, old_size=0, extension=())
    asked = s.logged()
    padded = (*asked.extension, s.junk())
    yield "a hash to spare in the extension proof", replace(asked, extension=padded)
    yield "an extension proof cut short", replace(asked, extension=asked.extension[1:])


def rollback(s: Stage) -> Steps:
    earlier = s.logged()
    yield "an honest request", s.logged()
    yield "an earlier checkpoint", earlier
    yield "an earlier checkpoint", replace(earlier, old_size=s.model.size, extension=())
    yield "provisioning again", s.provision()
    yield _attest(s)


def checkpoints(s: Stage) -> Steps:
    asked = s.logged()
    yield "a checkpoint by another key", s.sign(asked, s.stranger)
    yield "a checkpoint of another log", s.sign(asked, origin=ORIGIN + "2")
    yield "a size that was not signed", replace(asked, size=asked.size + 1)
    yield "a size past the limit", s.sign(replace(asked, size=2**63 + 1))


def relabelling(s: Stage) -> Steps:
    victim, decoy = s.record(), s.record()
    yield "a logged request for another record", s.logged(victim, s.entry(decoy))
    yield "another record's share", s.logged(Record(decoy.header, victim.wrapped))
    share = s.model.wrapped[victim.id, victim.wrapped]
    relabelled = Record(s.header(share).encode(), victim.wrapped)
    yield "a share under a new header that commits to it", s.logged(relabelled)
    yield "a share that breaks its commitment", s.logged(s.wrap(victim.header, s.junk(64)))
    short = s.junk(63)
    yield "a share of the wrong length", s.logged(s.wrap(s.header(short).encode(), short))
    foreign = replace(s.header(share, trustees=1), trustees=(s.junk(),))
    yield "a record of other trustees", s.logged(s.wrap(foreign.encode(), share))


def readers(s: Stage) -> Steps:
    record, anyone = s.record(), s.record(readers=0)
    named, other = s.reader.public, s.stranger.public
    yield "a reader who is not named", s.logged(record, s.entry(record, s.stranger))
    yield "a request in another's name", s.logged(record, s.entry(record, s.stranger, named))
    diverted = PublicKey(named.sign_key, other.wrap_key)
    yield "a reply diverted to another key", s.logged(record, s.entry(record, claimed=diverted))
    deaf = PublicKey(named.sign_key, s.rng.choice([bytes(32), _IDENTITY]))
    yield "a reader with a weak X25519 key", s.logged(anyone, s.entry(anyone, claimed=deaf))


def signatures(s: Stage) -> Steps:
    """Each of these satisfies Ed25519's equation, and libsodium refuses each."""
    record = s.record(readers=0)
    body = s.entry(record, claimed=PublicKey(_IDENTITY, s.reader.public.wrap_key))[:-64]
    yield "a signature by the identity point", s.logged(record, body + _BASE + _IDENTITY)
    entry = s.entry(record)
    high = (int.from_bytes(entry[-32:], "little") + _ORDER).to_bytes(32, "little")
    yield "a signature with S out of range", s.logged(record, entry[:-32] + high)
    scalar = int.from_bytes(hashlib.sha512(s.reader.sign_secret).digest()[:32], "little")
    scalar = scalar & (2**254 - 8) | 2**254
    k = hashlib.sha512(_IDENTITY + s.reader.public.sign_key + entry[:-64]).digest()
    proof = (int.from_bytes(k, "little") * scalar % _ORDER).to_bytes(32, "little")
    yield "a signature with R of small order", s.logged(record, entry[:-64] + _IDENTITY + proof)


def malformed(s: Stage) -> Steps:
    share = s.junk(64)
    good = s.header(share, trustees=2, readers=2)
    for header in (
        replace(good, threshold=0).encode(),
        replace(good, threshold=3).encode(),
        replace(good, trustees=(s.card.hash,) * 2).encode(),
        replace(good, readers=(s.reader.public.id,) * 2).encode(),
        s.header(share, trustees=17).encode(),
        s.header(share, readers=33).encode(),
        good.encode() + b"\0",
        b"TLGH\2" + good.encode()[5:],
    ):
        yield "a logged request with a bad header", s.logged(s.wrap(header, share))
    record = s.record()
    future = b"TLGR\2" + s.entry(record)[5:-64]
    for entry in (
        s.entry(record, purpose=b""),
        s.entry(record, purpose=b"x" * 1025),
        s.entry(record) + b"\0",
        future + s.reader.sign(future),
        record.id,
    ):
        yield "a logged entry that is not a request", s.logged(record, entry)
    asked = s.logged()
    for message in (
        replace(asked, wrapped=b""),
        replace(asked, wrapped=bytes(513)),
        replace(asked, presence=(asked.root,) * 65),
        encode(asked) + b"\0",
        encode(asked)[:-1],
        wire.message(Type.ATTEST, s.junk(31)),
        wire.message(Type.ATTEST, s.junk(33)),
        wire.message(Type.STATUS, b"\0"),
        wire.message(Type.READ, b"\2" + u64(0)),
    ):
        yield "a malformed message", message
    yield "another version", bytes([2, Type.STATUS])
    yield "an unknown type", wire.message(s.rng.choice([0, *range(0x14, 0x40)]))
    yield "reading past the end", wire.message(Type.READ, b"\0" + u64(2**64 - 1))


def storage(s: Stage) -> Steps:
    asked = s.logged()
    yield Control.BREAK_STORAGE
    yield "a request while writes fail", asked
    yield Control.MEND_STORAGE
    yield "an honest request", s.logged()


def owner(s: Stage) -> Steps:
    old, new = s.log_key, s.key()
    yield _CHALLENGE
    late = s.reset()
    yield "a reset by a stranger", s.reset(s.stranger)
    yield "a reset over a used nonce", late
    yield "a reset with no challenge", s.reset()
    yield _CHALLENGE
    yield "a reset over an old nonce", late
    yield _CHALLENGE
    yield "a new log key from a stranger", s.pin(new.public.sign_key, s.stranger)
    yield _CHALLENGE
    swapped = s.stranger.public.sign_key + s.pin(new.public.sign_key)[-64:]
    yield "a log key that the owner did not sign", wire.message(Type.PIN, swapped)
    yield _CHALLENGE
    yield "a weak log key", s.pin(_IDENTITY)
    yield _CHALLENGE
    yield "a new log key", (pin := s.pin(new.public.sign_key))
    s.log_key = new
    yield "a new log key, replayed", pin
    yield Control.RESTART
    yield _attest(s)
    asked = s.logged()
    yield "a checkpoint by the old key", s.sign(asked, old)
    yield "an honest request", asked


def corruption(s: Stage) -> Steps:
    asked = s.logged()
    for _ in range(4):
        # The version and the type stay: another type could be a kind's own.
        data = bytearray(encode(asked))
        at = s.rng.randrange(2, len(data))
        match s.rng.randrange(8):
            case 0:
                del data[at:]
            case 1:
                data[at:at] = s.junk(s.rng.choice([1, 32]))
            case 2:
                data[at] = s.rng.choice([0, 0xFF])
            case _:
                data[at] ^= 1 << s.rng.randrange(8)
        yield "a corrupted request", bytes(data)
    name = s.rng.choice(["index", "size", "old_size"])
    near = max(0, getattr(asked, name) + s.rng.choice([-2, -1, 1, 2, asked.size]))
    changes: dict[str, Any] = {name: near}
    shifted = s.sign(replace(asked, **changes))
    # Only the signature binds a size to a root, so proofs can fit a wrong size. That is a signed
    # fork, and would leave the device refusing the rest of the round.
    (trial := copy(s.model)).answer(encode(shifted))
    if trial.size in (s.model.size, asked.size):
        yield "a corrupted request", shifted
    yield "a request after its corruptions", asked


def death(s: Stage) -> Steps:
    s.log.skip(2**62 - s.log.size + s.rng.getrandbits(60))
    yield "an honest request in a huge log", s.logged()
    record = s.record(trustees=16, readers=32)
    entry = s.entry(record, purpose=s.junk(1024))
    index = s.log.append(entry)
    s.log.skip(2**63 - s.log.size)
    yield "the largest request, in a full log", s.prove(record, entry, index)
    yield _attest(s)
    yield _CHALLENGE
    yield "a reset", s.reset()
    yield Control.RESTART
    yield "a message to a blank device", _attest(s)[1]


ANY_ORDER: tuple[Scenario, ...] = (
    honest,
    presence,
    forks,
    rollback,
    checkpoints,
    relabelling,
    readers,
    signatures,
    malformed,
    storage,
    owner,
)
