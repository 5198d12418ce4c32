"""The subject's audit: has anyone asked to decrypt this record?

A trustee stores a root that covers the request before it gives a share. Any m trustees overlap any
n - m + 1, so if the record was decrypted, one of the roots attested here covers a request for it.
The order matters: attestations come first, and then every entry of a log that extends them all.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import translog
from translog import Batch, Head, LogReader, Snapshot
from translog.support import describe
from trustee import files
from trustee.errors import InputError
from trustee.formats.binary import u64
from trustee.formats.card import Card, KindId
from trustee.formats.crypto import sha256
from trustee.formats.envelope import check_distinct
from trustee.formats.record import Receipt
from trustee.formats.wire import Attestation
from trustee.kinds import Connect, Evidence, Use, connector, kind_of, notices
from trustee.link.device import Device, attest_freshly
from trustee.options import DEFAULTS, Options
from trustee.roles.findings import EXCERPT, Audit, Finding, Sieve, TrusteeReport, mentions
from trustee.roles.memory import Memory, recall, remember
from trustee.roles.polling import Poll, latest_covering
from trustee.roles.reading import log_signature

_FAILURES = (translog.Error, OSError)
_MAX_DAMAGE = 1024  # bundles; a hostile log could serve wrong ones without end


@dataclass
class _Testimony:
    """One trustee's part in the audit of one record."""

    card: Card
    attestation: Attestation | None
    evidence: Evidence


@dataclass
class _Case:
    receipt: Receipt
    quorum: int
    memory: Memory = field(default_factory=Memory)
    saving: bool = False
    testimony: list[_Testimony] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    start: int = 0
    warnings: list[str] = field(default_factory=list)
    signed: bool = False


def audit(
    receipts: Sequence[Receipt],
    *,
    trustees: Sequence[Card],
    log: files.Location,
    dishonest: int = 0,
    state: files.Location | None = None,
    progress: Callable[[int, int], None] | None = None,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> list[Audit]:
    """Audit each record, in one pass over `log`, allowing for `dishonest` lying trustees.

    Trouble with a trustee or the log is an answer, "cannot tell", and not an exception. With a
    `state` folder, a repeated audit reads only the new entries and keeps its earlier findings.
    """
    folder = None if state is None else Path(state)
    cases = {r.record_id: _open_case(r, dishonest, folder) for r in receipts}
    named = {card_hash for receipt in receipts for card_hash in receipt.header.trustees}
    cards = [card for card in dict.fromkeys(trustees) if card.hash in named]
    check_distinct(cards)
    if strangers := ", ".join(card.label for card in trustees if card.hash not in named):
        for case in cases.values():
            case.warnings.append(f"the record does not name these trustees: {strangers}")
    _take_testimony(list(cases.values()), cards, connect or connector(options), options)

    scan = _Scan(cases, progress)
    with ExitStack() as stack:
        try:
            reader = stack.enter_context(LogReader(log, None))
            scan.run(latest_covering(reader, max(_attested_sizes(cases), default=0)))
        except _FAILURES as error:
            for case in cases.values():
                case.causes.append(f"the log cannot be read: {describe(error)}")
    audits = {record_id: _conclude(case, scan, folder) for record_id, case in cases.items()}
    return [audits[receipt.record_id] for receipt in receipts]


def _open_case(receipt: Receipt, dishonest: int, folder: Path | None) -> _Case:
    m, n = receipt.header.threshold, len(receipt.header.trustees)
    if not 0 <= dishonest < m:
        raise InputError(
            f"the number of dishonest trustees must be from 0 to {m - 1}: "
            f"{m} can decrypt this record unseen"
        )
    case = _Case(receipt, n - m + 1 + dishonest)
    if folder is not None:
        try:
            case.memory, case.saving = recall(folder, receipt.record_id), True
        except _FAILURES as error:
            case.causes.append(describe(error))
    return case


def _attested_sizes(cases: dict[bytes, _Case]) -> list[int]:
    return [t.attestation.size for c in cases.values() for t in c.testimony if t.attestation]


def _take_testimony(
    cases: list[_Case], cards: list[Card], connect: Connect, options: Options
) -> None:
    def anchor_in(case: _Case, card: Card) -> bytes | None:
        trustees = case.receipt.header.trustees
        return case.receipt.anchors[trustees.index(card.hash)] if card.hash in trustees else None

    def question(card: Card, device: Device) -> tuple[Attestation, dict[bytes, Evidence]]:
        kind = kind_of(card.kind)
        nonce, attestation = attest_freshly(device, card)
        shown = {}
        for anchor in {anchor_in(case, card) for case in cases}:
            if anchor is not None:
                try:
                    shown[anchor] = kind.examine(card, anchor, nonce, attestation, device, options)
                except Exception as error:
                    shown[anchor] = Evidence(doubts=[_doubt(error)])
        return attestation, shown

    poll = Poll(cards, connect, question, options.timeout)
    for card in cards:
        standing = _from_card(card, options)
        attestation, shown = poll.results.get(card, (None, {}))
        for case in cases:
            if (anchor := anchor_in(case, card)) is not None:
                fresh = shown[anchor] if attestation else Evidence(doubts=[poll.failures[card]])
                doubts, notes = standing.doubts + fresh.doubts, standing.notes + fresh.notes
                case.testimony.append(
                    _Testimony(card, attestation, Evidence(fresh.uses, doubts, notes))
                )


def _from_card(card: Card, options: Options) -> Evidence:
    evidence = Evidence()
    try:
        kind = kind_of(card.kind)
        evidence.notes += notices(card, options)
        evidence.notes += kind.check_card(card, None, options)
    except Exception as error:
        evidence.doubts.append(_doubt(error))
    return evidence


def _doubt(error: Exception) -> str:
    """Even evidence that trips up its parser must not hide a request behind a traceback."""
    known = isinstance(error, _FAILURES)
    return describe(error) if known else f"its evidence cannot be read: {describe(error)}"


def _digest(use: Use) -> str:
    return "" if use.index is None else sha256(use.record_id, u64(use.index)).hex()[:32]


class _Scan:
    """The one pass over the log. It reads on past damage, since a request outranks any doubt."""

    def __init__(
        self, cases: dict[bytes, _Case], progress: Callable[[int, int], None] | None
    ) -> None:
        self._cases, self._progress = cases, progress
        self._sieve = Sieve(cases)
        self._damage: list[str] = []
        self._prefixes: dict[Head, translog.Error | OSError | None] = {}
        self._unexplained: dict[int, set[Use]] = {}
        self.explained = {digest for case in cases.values() for digest in case.memory.explained}
        self.size: int | None = None
        self.read = 0

    def run(self, snapshot: Snapshot) -> None:
        self.size = snapshot.size
        for case in self._cases.values():
            self._check_heads(case, snapshot)
            for use in (use for t in case.testimony for use in t.evidence.uses):
                if use.index is not None and _digest(use) not in self.explained:
                    self._unexplained.setdefault(use.index, set()).add(use)

        start = min((case.start for case in self._cases.values()), default=snapshot.size)
        for batch in snapshot.batches(start, self._damaged):
            self._search(batch, proved=True)
            if self._unexplained:
                for index in self._unexplained.keys() & range(batch.start, batch.stop):
                    self._explain(index, batch.entries[index - batch.start])
            if self._progress:
                self._progress(batch.stop - start, snapshot.size - start)
        for index in [index for index in self._unexplained if index < start]:
            self._explain(index, snapshot.entry(index))

        for case in self._cases.values():
            if self._damage:
                more = f" (and {len(self._damage) - 1} more)" if self._damage[1:] else ""
                case.causes.append(f"entries are withheld or altered: {self._damage[0]}{more}")
            elif not case.causes and case.signed:
                case.memory.head = snapshot.checkpoint.head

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
        self.explained.update(_digest(use) for use in uses if mentions(entry, use.record_id))

    def _check_heads(self, case: _Case, snapshot: Snapshot) -> None:
        keys = {(t.card.origin, t.attestation.log_key) for t in case.testimony if t.attestation}
        refusal = ""
        for origin, key in sorted(keys | {(t.card.origin, t.card.log_key) for t in case.testimony}):
            try:
                log_signature(snapshot, origin, key)
                case.signed = True
            except translog.Error as error:
                refusal = describe(error)
        if refusal and not case.signed:
            case.causes.append(f"this is not the trustees' log: {refusal}")

        for t in case.testimony:
            if t.attestation:
                head = Head(t.attestation.size, t.attestation.root)
                if cause := self._not_a_prefix(snapshot, head, f"trustee {t.card.label}"):
                    case.causes.append(cause)
                    t.evidence.doubts.append("its root is not confirmed by this log")
        if cause := self._not_a_prefix(snapshot, case.memory.head, "an earlier audit"):
            case.causes.append(cause)
        else:
            case.start = case.memory.head.size

    def _not_a_prefix(self, snapshot: Snapshot, head: Head, who: str) -> str | None:
        if head.size > snapshot.size:
            return (
                f"entries are withheld, or the log has forked: {who} saw {head.size} entries, "
                f"and the log shows {snapshot.size}"
            )
        if head not in self._prefixes:
            try:
                snapshot.verify_prefix(head)
                self._prefixes[head] = None
            except _FAILURES as error:
                self._prefixes[head] = error
        if (failure := self._prefixes[head]) is None:
            return None
        if isinstance(failure, translog.ForkError):
            return f"the log has forked: {who} saw other entries among the first {head.size}"
        return f"what {who} saw cannot be checked: {describe(failure)}"


def _conclude(case: _Case, scan: _Scan, folder: Path | None) -> Audit:
    header, memory = case.receipt.header, case.memory
    reports = {t.card.hash: _report(case, t, scan) for t in case.testimony}
    for card_hash in header.trustees:
        absent = TrusteeReport(card_hash.hex()[:16], card_hash, None, ("no card was given",), ())
        reports.setdefault(card_hash, absent)
    if (counted := sum(not report.doubts for report in reports.values())) < case.quorum:
        case.causes.append(
            f"too few trustees: {counted} of the {case.quorum} needed gave sound attestations"
        )

    if folder is not None and case.saving:
        try:
            remember(folder, header.record_id, memory)
        except _FAILURES as error:
            case.warnings.append(f"the audit's state was not saved: {describe(error)}")
    if not memory.found:
        case.causes += [
            f"trustee {name} used its key for this record, and the log shows no request"
            for name in sorted(memory.used)
        ]
    return Audit(
        header.record_id,
        tuple(Finding.judge(header, *key, proved) for key, proved in sorted(memory.found.items())),
        tuple(case.causes),
        tuple(reports.values()),
        case.quorum,
        scan.size,
        scan.read,
        tuple(case.warnings),
    )


def _report(case: _Case, t: _Testimony, scan: _Scan) -> TrusteeReport:
    evidence = t.evidence
    if ours := sum(use.record_id == case.receipt.record_id for use in evidence.uses):
        case.memory.used.add(t.card.label)
        evidence.notes.append(f"uses of its key for this record: {ours}")
    digests = [_digest(use) for use in evidence.uses]
    case.memory.explained |= scan.explained.intersection(digests)
    if unexplained := sum(digest not in scan.explained for digest in digests):
        evidence.doubts.append(f"uses of its key that the log does not explain: {unexplained}")
    return TrusteeReport(
        t.card.label,
        t.card.hash,
        t.attestation.size if t.attestation else None,
        tuple(dict.fromkeys(evidence.doubts)),
        tuple(dict.fromkeys(evidence.notes)),
        next((kind.name.lower() for kind in KindId if kind == t.card.kind), None),
    )
