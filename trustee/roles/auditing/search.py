"""The second half of an audit: one pass over the log, for all the records.

A Merkle tree cannot prove absence, so entries must be read. For each record the search skips
those under a head that is known not to hide a request, and only once the log is proved to extend
that head. There are three such heads:

- the one at sealing. The record id is a hash of it, so no entry under it can hold that id;
- the one that an earlier audit reached;
- the one that a witnessed index covers, if the subject has chosen to trust its witnesses.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import translog
from translog import Batch, Head, KeyType, Snapshot, VerifierKey
from translog.support import describe
from trustee.kinds import Use
from trustee.roles.auditing.index import Witnesses, look_up
from trustee.roles.auditing.memory import Memory
from trustee.roles.auditing.records import Panel, Terms
from trustee.roles.auditing.sieve import Sieve, mentions
from trustee.roles.auditing.testimony import Testimony, use_digest
from trustee.roles.findings import EXCERPT
from trustee.roles.polling import FAILURES, extends, log_signature

_MAX_DAMAGE = 1024  # bundles; a hostile log could serve wrong ones without end
_SAVE_SECONDS = 1.0
_LOOKUP_COST = 32  # one look-up in the index moves about as many bytes as this many entries


@dataclass(slots=True)
class Case:
    """One record's audit, under way."""

    terms: Terms
    memory: Memory = field(default_factory=Memory)
    causes: tuple[str, ...] = ()
    signed: bool = False
    """Whether the checkpoint is by a key that one of its trustees pins, or once pinned."""
    start: int = 0
    """Entries before this one need not be read."""
    basis: bytes = b""
    """Whose word that rests on, as in `Memory`."""


class Search:
    """It reads on past damage, since a request outranks any doubt."""

    def __init__(
        self,
        cases: Mapping[bytes, Case],
        heard: Mapping[bytes, Testimony],
        explained: set[bytes],
        witnesses: Witnesses | None,
        save: Callable[[], None],
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._cases, self._heard, self._explained = cases, heard, explained
        self._witnesses, self._save, self._progress = witnesses, save, progress
        self._damage: list[str] = []
        self._prefixes: dict[Head, bool | str] = {}
        self._refusals: dict[tuple[str, bytes], str] = {}
        self._unexplained: dict[int, set[Use]] = {}
        self.size: int | None = None
        self.read = 0
        self.warnings: list[str] = []

    def run(self, snapshot: Snapshot) -> None:
        self._snapshot, self.size = snapshot, snapshot.size
        self._check_heads()
        if self._witnesses:
            self._use_index(self._witnesses)
        for use in (u for t in self._heard.values() for uses in t.use_lists() for u in uses):
            if use.index is not None and use_digest(use) not in self._explained:
                self._unexplained.setdefault(use.index, set()).add(use)

        start = min((case.start for case in self._cases.values()), default=snapshot.size)
        try:
            self._read_from(start)
        finally:
            if self._damage:
                more = f" (and {len(self._damage) - 1} more)" if self._damage[1:] else ""
                self.doubt_all(f"entries are withheld or altered: {self._damage[0]}{more}")
        for index in sorted(index for index in self._unexplained if index < start):
            self._explain(index, snapshot.entry(index))

    def doubt_all(self, cause: str) -> None:
        for case in self._cases.values():
            case.causes += (cause,)

    def _check_heads(self) -> None:
        """Find each record's start, and its causes for doubting that this is the right log."""
        heads = {h for c in self._cases.values() for h in (c.terms.head, c.memory.head) if h}
        for head in sorted(heads, key=lambda head: head.size):  # neighbours share their tiles
            self._not_a_prefix(head, "")
        forked = {card_hash: self._check_root(t) for card_hash, t in self._heard.items()}
        trusted = (b"", self._witnesses.basis if self._witnesses else b"")
        panels: dict[Panel, tuple[bool, tuple[str, ...]]] = {}
        for case in self._cases.values():
            if (panel := case.terms.panel) not in panels:
                refusal = self._foreign(self._heard[h] for h in panel.trustees if h in self._heard)
                causes = (refusal, *(forked.get(card_hash) for card_hash in panel.trustees))
                panels[panel] = refusal is None, tuple(filter(None, causes))
            case.signed = panels[panel][0]
            case.causes += panels[panel][1]
            if sealed := case.terms.head:
                self._start_at(case, sealed, b"", "the record's sealer")
            memory = case.memory
            if memory.basis in trusted:
                self._start_at(case, memory.head, memory.basis, "an earlier audit")
            elif cause := self._not_a_prefix(memory.head, "an earlier audit"):
                case.causes += (cause,)

    def _start_at(self, case: Case, head: Head, basis: bytes, who: str) -> None:
        if cause := self._not_a_prefix(head, who):
            case.causes += (cause,)
        elif head.size > case.start:
            case.start, case.basis = head.size, basis

    def _check_root(self, t: Testimony) -> str | None:
        if not t.attestation:
            return None
        head = Head(t.attestation.size, t.attestation.root)
        if cause := self._not_a_prefix(head, f"trustee {t.card.label}"):
            t.standing.doubts.append("its root is not confirmed by this log")
        return cause

    def _foreign(self, testimonies: Iterable[Testimony]) -> str | None:
        """None if a key of these trustees signed the checkpoint. With no trustees, no cause."""
        keys = set()
        for t in testimonies:
            keys.add((t.card.origin, t.card.log_key))
            if t.attestation:
                keys.add((t.card.origin, t.attestation.log_key))
        for key in keys - self._refusals.keys():
            try:
                log_signature(self._snapshot, *key)
                self._refusals[key] = ""
            except translog.Error as error:
                self._refusals[key] = f"this is not the trustees' log: {describe(error)}"
        refusals = [self._refusals[key] for key in sorted(keys)]
        return None if "" in refusals else next(iter(refusals), "")

    def _not_a_prefix(self, head: Head, who: str) -> str | None:
        if head.size > self._snapshot.size:
            return (
                f"entries are withheld, or the log has forked: {who} saw {head.size} entries, "
                f"and the log shows {self._snapshot.size}"
            )
        if (known := self._prefixes.get(head)) is None:
            try:
                known = extends(self._snapshot, head.size, head.root)
            except FAILURES as error:
                known = describe(error)
            self._prefixes[head] = known
        if known is True:
            return None
        if known is False:
            return f"the log has forked: {who} saw other entries among the first {head.size}"
        return f"what {who} saw cannot be checked: {known}"

    def _use_index(self, witnesses: Witnesses) -> None:
        """Ask the index about the records that are furthest behind, where that is cheaper."""
        size = self._snapshot.size
        behind = sorted(self._cases, key=lambda record_id: self._cases[record_id].start)
        starts = [*(self._cases[record_id].start for record_id in behind), size]
        # Looking up the first `count` leaves the entries from the next one's start to be read.
        count = min(range(len(starts)), key=lambda n: n * _LOOKUP_COST + size - starts[n])
        keys = [
            VerifierKey(origin, KeyType.ED25519, key)
            for (origin, key), refusal in self._refusals.items()
            if not refusal
        ]
        if not count or not keys:
            return
        try:
            for record_id, covered, entries in look_up(
                self._snapshot, keys, witnesses, behind[:count]
            ):
                case = self._cases[record_id]
                for index, entry in entries:
                    case.memory.note(index, entry[:EXCERPT], case.signed)
                self.read += len(entries)
                if covered > case.start:
                    case.start, case.basis = covered, witnesses.basis
        except FAILURES as error:
            self.warnings.append(f"the index failed, so the log was read: {describe(error)}")

    def _read_from(self, start: int) -> None:
        snapshot, reached = self._snapshot, start
        self._sieve = Sieve(self._cases if start < snapshot.size else ())
        due = time.monotonic() + _SAVE_SECONDS
        try:
            for batch in snapshot.batches(start, self._damaged):
                self._search(batch, proved=True)
                if self._unexplained:
                    for index in self._unexplained.keys() & range(batch.start, batch.stop):
                        self._explain(index, batch.entries[index - batch.start])
                if not self._damage:
                    reached = batch.stop
                if (now := time.monotonic()) >= due:
                    self._advance(reached)
                    self._save()
                    # With very many records a save is slow, so keep it to a tenth of the time.
                    due = time.monotonic() + max(_SAVE_SECONDS, 9 * (time.monotonic() - now))
                if self._progress:
                    self._progress(batch.stop - start, snapshot.size - start)
        finally:
            self._advance(reached)

    def _advance(self, reached: int) -> None:
        """Note that every entry before `reached` is accounted for, where nothing is in doubt."""
        try:
            head = self._snapshot.head(reached)
        except FAILURES:
            return
        for case in self._cases.values():
            if case.signed and not case.causes and reached >= case.start:
                case.memory.advance(head, case.basis)

    def _damaged(self, error: translog.Error, batch: Batch) -> None:
        self._damage.append(describe(error))
        self._search(batch, proved=False)
        if len(self._damage) >= _MAX_DAMAGE:
            raise error

    def _search(self, batch: Batch, *, proved: bool) -> None:
        self.read += len(batch.entries)
        for position, record_id in self._sieve.search(batch.entries):
            case, entry = self._cases[record_id], batch.entries[position][:EXCERPT]
            case.memory.note(batch.start + position, entry, proved and case.signed)

    def _explain(self, index: int, entry: bytes) -> None:
        uses = self._unexplained.pop(index)
        self._explained.update(use_digest(use) for use in uses if mentions(entry, use.record_id))
