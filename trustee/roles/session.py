"""A reader's exchange with the log and the trustees: requests go in, and shares come out."""

import threading
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import BinaryIO, Self

import translog
from translog import LogReader, Snapshot
from translog.support import describe
from trustee import files
from trustee.errors import (
    Code,
    DecryptionError,
    InputError,
    RefusedError,
    TrusteeError,
)
from trustee.formats import crypto, envelope, wire
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope, Plaintext
from trustee.formats.keys import PrivateKey
from trustee.formats.record import Header, Request, encode_purpose
from trustee.formats.wire import Decrypt, Status
from trustee.kinds import Connect, connector
from trustee.link.device import Device, attest_freshly
from trustee.options import Options
from trustee.roles.owner import require_ready
from trustee.roles.polling import (
    FAILURES,
    TIMEOUTS_PER_JOB,
    Poll,
    extends,
    is_signed,
    latest_covering,
    log_signature,
)

_GRACE = 2.0
_MAX_RACES = 200
_SLOW = "it was slow, and not needed"


@dataclass(frozen=True)
class Decryption:
    """What `decrypt` did for the record `record_id`.

    The request is the log's entry `index`. `trustees` are the cards of those who gave a share, and
    `failures` says why each of the others that was asked did not.
    """

    record_id: bytes
    index: int
    trustees: tuple[Card, ...]
    failures: Mapping[Card, str]


@dataclass(eq=False)
class Job:
    """One record on its way to being opened."""

    envelope: Envelope
    cards: Sequence[Card] = ()
    entry: bytes = b""
    index: int = -1
    shares: dict[Card, bytes] = field(default_factory=dict)
    failures: dict[Card, str] = field(default_factory=dict)

    @property
    def header(self) -> Header:
        return self.envelope.header

    def open(self, payload: BinaryIO) -> Plaintext:
        outcome = f"gave a share for logged request {self.index}"
        _require(self.header, self.shares, self.failures, outcome)
        shares = {card.hash: share for card, share in self.shares.items()}
        key = envelope.recover_key(self.header, shares)
        return Plaintext(key, payload, self.envelope.receipt.named)

    def report(self) -> Decryption:
        helped = tuple(card for card in self.cards if card in self.shares)
        return Decryption(self.header.record_id, self.index, helped, self.failures)


def _require(
    header: Header, good: Collection[Card], failures: Mapping[Card, str], outcome: str
) -> None:
    if len(good) < header.threshold:
        causes = "; ".join(sorted(f"{card.label}: {why}" for card, why in failures.items()))
        raise DecryptionError(
            f"{len(good)} of the {header.threshold} trustees needed {outcome} ({causes})"
        )


_cached_signature = lru_cache(maxsize=4)(log_signature)


def prove(
    snapshot: Snapshot, status: Status, opened: Envelope, entry: bytes, index: int
) -> Decrypt:
    """The message that asks the trustee with this status for its share."""
    head = snapshot.checkpoint.head
    return Decrypt(
        opened.header.encode(),
        entry,
        opened.wrapped[opened.header.trustees.index(status.card_hash)],
        index,
        head.size,
        head.root,
        _cached_signature(snapshot, status.origin, status.log_key),
        status.size,
        tuple(snapshot.prove_presence(index).hashes),
        tuple(snapshot.prove_extension(status.size).hashes),
    )


class Session:
    """One reader's requests, for one purpose. Call its methods in the order that they stand in.

    All the requests are logged at once and proved under one checkpoint. So they cost the log one
    commit, and each trustee one move of its root.
    """

    def __init__(
        self,
        trustees: Sequence[Card],
        log: files.Location,
        key: PrivateKey,
        purpose: str,
        token: str | None,
        options: Options,
        connect: Connect | None,
    ) -> None:
        self._cards, self._log, self._token = list(dict.fromkeys(trustees)), log, token
        self._key, self._purpose, self._text = key, purpose, encode_purpose(purpose)
        self._timeout, self._connect = options.timeout, connect or connector(options)
        self._statuses: dict[Card, Status] = {}
        self._down: dict[Card, str] = {}
        self._slow: set[Card] = set()
        self._asked: set[Card] = set()
        self._needed = 0
        self._mutex = threading.Lock()

    def admit(self, job: Job) -> None:
        """Raise unless this reader, with these cards, could open the record."""
        header = job.header
        if not header.admits(self._key.public):
            raise DecryptionError(
                f"the envelope does not name this reader ({self._key.public.id.hex()[:16]}), "
                "so nothing was logged"
            )
        job.cards = [card for card in self._cards if card.hash in header.trustees]
        if len(job.cards) < header.threshold:
            others = ", ".join(card.label for card in self._cards if card not in job.cards)
            raise DecryptionError(
                f"the envelope needs {header.threshold} of its {len(header.trustees)} trustees, "
                f"and the cards given cover {len(job.cards)}"
                + (f" (it does not name {others})" if others else "")
            )

    def __enter__(self) -> Self:
        self._reader = LogReader(self._log, None)
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    def probe(self, jobs: Iterable[Job]) -> int:
        """Find out who is ready, and return the log's size. Raises if appending would fork it.

        Even a trustee that these records do not name may know that.
        """
        needs = {(job.header.threshold, frozenset(job.cards)) for job in jobs}
        self._snapshot = self._reader.latest()
        poll = Poll(
            self._cards,
            self._connect,
            self._probe,
            self._timeout * TIMEOUTS_PER_JOB,
            lambda ready: all(len(cards.intersection(ready)) >= m for m, cards in needs),
            _GRACE,
        )
        self._down = poll.failures
        self._slow = set(self._cards) - poll.results.keys() - poll.failures.keys()
        if ahead := sorted((c.label, s.size) for c, (s, ok) in poll.results.items() if not ok):
            seen = ", ".join(f"{label} has seen {size}" for label, size in ahead)
            raise DecryptionError(
                f"this log, of {self._snapshot.size} entries, does not extend what its trustees "
                f"attest ({seen}), so nothing was logged. It may be an old copy, which appending "
                "would fork. If it is the trustee that is wrong, leave out its card"
            )
        self._statuses = {card: status for card, (status, _) in poll.results.items()}
        return self._snapshot.size

    def require_ready(self, job: Job) -> None:
        job.failures = {card: self._down[card] for card in job.cards if card in self._down}
        ready = [card for card in job.cards if card in self._statuses]
        _require(job.header, ready, job.failures, "are ready, so nothing was logged")

    def adopt(self, jobs: Iterable[Job], since: int) -> None:
        """Use the requests that an interrupted run logged from entry `since` on."""
        wanted = {job.header.record_id: job for job in jobs}
        start = min(since, self._snapshot.size)
        for index, entry in enumerate(self._snapshot.entries(start), start):
            try:
                request = Request.decode(entry)
            except InputError:
                continue
            ours = (request.reader, request.purpose) == (self._key.public, self._text)
            if ours and (job := wanted.get(request.record_id)) and request.is_signed():
                job.entry, job.index = entry, index

    def publish(self, jobs: Sequence[Job]) -> None:
        if fresh := [job for job in jobs if not job.entry]:
            now = int(time.time())
            for job in fresh:
                request = Request.sign(self._key, job.header.record_id, self._purpose, now)
                job.entry = request.encode()
            with translog.open_writer(self._log, token=self._token) as writer:
                indexes = writer.extend([job.entry for job in fresh])
            for job, index in zip(fresh, indexes, strict=True):
                job.index = index
        self._needed = max((job.index + 1 for job in jobs), default=0)

    def collect(self, jobs: Sequence[Job]) -> None:
        """Gather shares until each job has enough, or nobody is left to ask."""
        while plan := self._plan(jobs):
            self._round(plan)
        for job in jobs:
            for card in job.cards:
                if card not in job.shares and (card in self._down or card in self._slow):
                    job.failures.setdefault(card, self._down.get(card, _SLOW))

    def _plan(self, jobs: Sequence[Job]) -> dict[Card, list[Job]]:
        """Each trustee gets one request, so that its root moves. After that, m are enough."""
        plan: dict[Card, list[Job]] = {}
        for job in jobs:
            if (missing := job.header.threshold - len(job.shares)) <= 0:
                continue
            tried = job.shares.keys() | job.failures.keys() | self._down.keys()
            untried = sorted((c for c in job.cards if c not in tried), key=self._slow.__contains__)
            for at, card in enumerate(untried):
                if at < missing or (card not in self._asked and card not in self._slow):
                    plan.setdefault(card, []).append(job)
                    self._asked.add(card)
        return plan

    def _round(self, plan: Mapping[Card, list[Job]]) -> None:
        answers: dict[Card, dict[Job, bytes | str]] = {card: {} for card in plan}
        over = threading.Event()

        def ask(card: Card, device: Device) -> None:
            for job in plan[card]:
                if not over.is_set():
                    answers[card][job] = self._ask(card, device, job)

        def enough(_: Collection[Card]) -> bool:
            return all(
                len(job.shares) + sum(isinstance(each.get(job), bytes) for each in answers.values())
                >= job.header.threshold
                for jobs in plan.values()
                for job in jobs
            )

        limit = self._timeout * (TIMEOUTS_PER_JOB + max(map(len, plan.values())) - 1)
        poll = Poll(list(plan), self._connect, ask, limit, enough, _GRACE, over)
        self._down |= poll.failures
        for card, jobs in plan.items():
            for job in jobs:
                if isinstance(answer := answers[card].get(job), bytes):
                    job.shares[card] = answer
                elif answer is not None:
                    job.failures[card] = answer
                elif card not in self._down:
                    self._slow.add(card)

    def _probe(self, card: Card, device: Device) -> tuple[Status, bool]:
        """Its status, and whether the log extends its root."""
        status = _status(card, device)
        snapshot = self._covering(status.size)
        # One that has moved on to a new key still knows the history of its card's log.
        ours = any(is_signed(snapshot, card.origin, key) for key in {status.log_key, card.log_key})
        if not ours or extends(snapshot, status.size, status.root):
            log_signature(snapshot, card.origin, status.log_key)
            return status, True
        # A status is not signed, and noise or a stranger on the line must not stop every reader.
        stated = f"it has seen {status.size} entries, which this log of {snapshot.size} lacks"
        try:
            _, attested = attest_freshly(device, card)
        except FAILURES:
            raise TrusteeError(f"{stated}, but does not attest that") from None
        status = replace(status, size=attested.size, root=attested.root)
        return status, extends(self._covering(status.size), status.size, status.root)

    def _covering(self, size: int) -> Snapshot:
        if (snapshot := self._snapshot).size < size:
            snapshot = latest_covering(self._reader, size)
            with self._mutex:
                # Keep to one checkpoint where it will do, even if the log has grown meanwhile.
                if self._snapshot.size < min(size, snapshot.size):
                    self._snapshot = snapshot
                return self._snapshot
        return snapshot

    def _ask(self, card: Card, device: Device, job: Job) -> bytes | str:
        """The share, or why there is none for this record. Raises if the trustee is of no use."""
        try:
            sealed = self._sealed_share(card, device, job)
        except RefusedError as refusal:
            if refusal.code not in (Code.BAD_SHARE, Code.BAD_HEADER):
                raise
            return describe(refusal)
        info = wire.reply_info(job.header.record_id, card.hash)
        share = crypto.hpke_open(self._key.wrap_secret, info, sealed)
        if share is None or not job.header.holds_share(card.hash, share):
            raise TrusteeError("it returned a wrong share")
        return share

    def _sealed_share(self, card: Card, device: Device, job: Job) -> bytes:
        status = self._statuses.get(card) or _status(card, device)
        for _ in range(_MAX_RACES):
            asked = self._prove(status, job)
            try:
                sealed = device.decrypt(asked)
            except RefusedError as refusal:
                if refusal.code != Code.STALE:
                    raise
                # Another reader moved its root first. One that has not moved is lying.
                seen, status = status.size, _status(card, device)
                if status.size <= seen:
                    raise
            else:
                self._statuses[card] = replace(status, size=asked.size, root=asked.root)
                return sealed
        raise TrusteeError("other readers kept moving its root")

    def _prove(self, status: Status, job: Job) -> Decrypt:
        snapshot = self._covering(max(self._needed, status.size))
        if snapshot.size <= job.index:
            raise TrusteeError("the log's checkpoint does not cover the request yet")
        if snapshot.size < status.size:
            raise TrusteeError(f"it has seen {status.size} entries; this log has {snapshot.size}")
        with self._mutex:
            return prove(snapshot, status, job.envelope, job.entry, job.index)


def _status(card: Card, device: Device) -> Status:
    status = device.status()
    require_ready(status)
    if status.card_hash != card.hash:
        raise InputError("another trustee is at its address, or it has been reset")
    return status
