"""The subject's audit: has anyone asked to decrypt this record?

A trustee stores a root that covers the request before it gives a share. Any m trustees overlap any
n - m + 1, so if the record was decrypted, one of the roots attested here covers a request for it.
The order matters: `testimony` comes first, and then the `search` of a log that extends it all.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from translog import Head, LogReader
from translog.support import describe
from trustee import files
from trustee.errors import InputError
from trustee.formats.card import Card
from trustee.formats.envelope import check_distinct
from trustee.formats.record import Receipt
from trustee.kinds import Connect, connector
from trustee.options import DEFAULTS, Options
from trustee.roles.auditing.index import Witnesses
from trustee.roles.auditing.memory import Memory, Store, log_id
from trustee.roles.auditing.records import Panel, Records, Terms
from trustee.roles.auditing.search import Case, Search
from trustee.roles.auditing.testimony import Testimony, take_testimony
from trustee.roles.findings import INDEX, SINCE_SEALING, WHOLE_LOG, Audit, Finding, TrusteeReport
from trustee.roles.polling import FAILURES, latest_covering


def audit(
    receipts: Iterable[Receipt],
    *,
    trustees: Sequence[Card],
    log: files.Location,
    dishonest: int = 0,
    state: files.Location | None = None,
    witnesses: Witnesses | None = None,
    whole_log: bool = False,
    progress: Callable[[int, int], None] | None = None,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> list[Audit]:
    """Find out whether anyone has asked to decrypt these records. Returns an Audit for each.

    `trustees` are the cards of those to ask, and `log` is a directory or a URL. It is read once for
    all the records. `dishonest` allows for that many lying trustees, by needing that many more.

    With a `state` folder, progress is saved as it is made. A later audit then reads only what is
    new, keeps the earlier findings, and notices a rewritten log. With `witnesses`, the log's index
    is used where it saves reading. `progress` is called with the entries read and their total.

    Where an audit starts reading, and what it looks up, can tell the log and a TPM's host which
    record it is for. With `whole_log` it reads from the start, or from the saved state, instead.

    Trouble with a trustee, the log or the saved state is an answer, "cannot tell". InputError is
    raised only if `dishonest` is not below a record's threshold, or if two cards share a key.
    """
    auditor = Auditor(trustees, log, dishonest, state, witnesses, whole_log, options, connect)
    return auditor.audit(receipts, progress)


class Auditor:
    """The arguments of `audit`, for use on any number of occasions."""

    def __init__(
        self,
        trustees: Sequence[Card],
        log: files.Location,
        dishonest: int,
        state: files.Location | None,
        witnesses: Witnesses | None,
        whole_log: bool,
        options: Options,
        connect: Connect | None,
    ) -> None:
        self._trustees, self._log, self._dishonest = trustees, log, dishonest
        self._state, self._options, self._whole_log = state, options, whole_log
        self._witnesses = None if whole_log else witnesses
        self._connect = connect or connector(options)

    def check(self, threshold: int) -> None:
        if not 0 <= self._dishonest < threshold:
            raise InputError(
                f"the number of dishonest trustees must be from 0 to {threshold - 1}: "
                f"{threshold} can decrypt this record unseen"
            )

    def audit(
        self, receipts: Iterable[Receipt], progress: Callable[[int, int], None] | None
    ) -> list[Audit]:
        records = Records()
        order = [records.add(receipt) for receipt in receipts]
        audits = self.run(records, progress)
        return [audits[record_id] for record_id in order]

    def run(
        self, records: Mapping[bytes, Terms], progress: Callable[[int, int], None] | None = None
    ) -> dict[bytes, Audit]:
        if self._whole_log:
            bare = {terms: terms.from_the_start() for terms in set(records.values())}
            records = {record_id: bare[terms] for record_id, terms in records.items()}
        panels = {terms.panel for terms in records.values()}
        for panel in panels:
            self.check(panel.threshold)
        named = {card_hash for panel in panels for card_hash in panel.trustees}
        cards = [card for card in dict.fromkeys(self._trustees) if card.hash in named]
        check_distinct(cards)
        warnings = []
        if strangers := ", ".join(c.label for c in self._trustees if c.hash not in named):
            warnings.append(f"the record does not name these trustees: {strangers}")

        cases = {record_id: Case(terms) for record_id, terms in records.items()}
        saved = _Saved(self._state, cases, warnings)
        try:
            heard = take_testimony(panels, cards, self._connect, self._options)
            for t in heard.values():
                for record_id in t.uses_for.keys() & cases.keys():
                    cases[record_id].memory.note_use(t.card.label)
            search = Search(cases, heard, saved.explained, self._witnesses, saved.save, progress)
            attested = (t.attestation.size for t in heard.values() if t.attestation)
            try:
                with LogReader(self._log, None) as reader:
                    search.run(snapshot := latest_covering(reader, max(attested, default=0)))
                if all(case.signed and not case.causes for case in cases.values()):
                    saved.note_log(cards, snapshot.checkpoint.head)
            except FAILURES as error:
                search.doubt_all(f"the log cannot be read: {describe(error)}")
        finally:
            saved.close()

        verdicts = {panel: self._weigh(panel, heard, saved.explained) for panel in panels}
        remarks = (*warnings, *search.warnings)
        using = [t for t in heard.values() if t.uses_for]
        return {
            record_id: self._conclude(record_id, case, verdicts, using, search, remarks)
            for record_id, case in cases.items()
        }

    def _quorum(self, panel: Panel) -> int:
        return len(panel.trustees) - panel.threshold + 1 + self._dishonest

    def _weigh(
        self, panel: Panel, heard: Mapping[bytes, Testimony], explained: set[bytes]
    ) -> tuple[tuple[TrusteeReport, ...], tuple[str, ...]]:
        """Each trustee's report, and a cause if too few of them count."""
        anchors = dict(zip(panel.trustees, panel.anchors, strict=True))
        reports = [t.report(anchors[h], explained) for h, t in heard.items() if h in anchors]
        reports += [
            TrusteeReport(card_hash.hex()[:16], card_hash, None, ("no card was given",), ())
            for card_hash in panel.trustees
            if card_hash not in heard
        ]
        counted, quorum = sum(not report.doubts for report in reports), self._quorum(panel)
        cause = f"too few trustees: {counted} of the {quorum} needed gave sound attestations"
        return tuple(reports), (cause,) if counted < quorum else ()

    def _conclude(
        self,
        record_id: bytes,
        case: Case,
        verdicts: Mapping[Panel, tuple[tuple[TrusteeReport, ...], tuple[str, ...]]],
        using: Sequence[Testimony],
        search: Search,
        warnings: tuple[str, ...],
    ) -> Audit:
        terms, memory = case.terms, case.memory
        reports, too_few = verdicts[terms.panel]
        for t in using:
            if uses := t.uses_for[record_id]:
                note = f"uses of its key for this record: {uses}"
                reports = tuple(
                    replace(r, notes=(*r.notes, note)) if r.card_hash == t.card.hash else r
                    for r in reports
                )
        causes = case.causes + too_few
        if memory.used and not memory.found:
            causes += tuple(
                f"trustee {name} used its key for this record, and the log shows no request"
                for name in sorted(memory.used)
            )
        findings = tuple(
            Finding._of(record_id, terms.readers, index, entry, proved)
            for (index, entry), proved in sorted(memory.found.items())
        )
        skipped = terms.head and 0 < terms.head.size <= case.start
        return Audit(
            record_id,
            findings,
            causes,
            reports,
            self._quorum(terms.panel),
            search.size,
            search.read,
            warnings,
            INDEX if case.basis else SINCE_SEALING if skipped else WHOLE_LOG,
            str(self._witnesses) if case.basis else None,
        )


class _Saved:
    """The cases' saved state. What cannot be read is a doubt, and is left as it is."""

    def __init__(
        self, folder: files.Location | None, cases: Mapping[bytes, Case], warnings: list[str]
    ) -> None:
        self._warnings = warnings
        self._store = None if folder is None else Store(Path(folder))
        self._memories = {record_id: case.memory for record_id, case in cases.items()}
        self.explained = self._store.explained if self._store else set()
        try:
            damaged = self._store.load(self._memories) if self._store else {}
        except FAILURES as error:
            damaged = dict.fromkeys(cases, describe(error))
        for record_id, cause in damaged.items():
            cases[record_id].causes += (cause,)
            del self._memories[record_id]

    def note_log(self, cards: Sequence[Card], head: Head) -> None:
        """For a sealer that cannot reach the log."""
        if self._memories:
            self._memories |= {log_id(card): Memory(head, changed=True) for card in cards}

    def save(self) -> None:
        try:
            if self._store and self._memories:
                self._store.save(self._memories.items())
        except FAILURES as error:
            self._warnings.append(f"the audit's state was not saved: {describe(error)}")
            self._memories = {}

    def close(self) -> None:
        self.save()
        if self._store:
            self._store.close()
