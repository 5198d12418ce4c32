"""Turning what a watcher sees into events: only what is new, or has changed."""

import os
from collections.abc import Iterable, Mapping

from translog.support import printable
from trustee.batches.page import counted
from trustee.formats.binary import u64
from trustee.formats.crypto import sha256
from trustee.roles.findings import Audit, Finding, Verdict
from trustee.roles.report import HEADLINES, describe_finding
from trustee.watching.outbox import Event, Outbox

_UNREADABLE = b"unreadable "


class News:
    """`files` names each record, and `readers` each reader."""

    def __init__(
        self, outbox: Outbox, files: Mapping[bytes, str], readers: Mapping[bytes, str]
    ) -> None:
        self._outbox, self._files, self._readers = outbox, files, readers

    def requests(self, findings: Iterable[tuple[bytes, Finding]]) -> None:
        events = {}
        for record_id, found in sorted(findings, key=lambda pair: pair[1].index):
            fact = sha256(record_id, u64(found.index), bytes([not found.problem]), found.entry)
            if fact not in self._outbox.known:
                name = self._readers.get(found.reader.id) if found.reader else None
                text = f"entry {found.index}: {describe_finding(found, self._readers)}"
                events[fact] = Event(
                    "requested",
                    printable(f"{self._files[record_id]}: REQUESTED, {text}"),
                    [self._files[record_id]],
                    [record_id.hex()],
                    found.to_json() | {"reader_name": name},
                )
        self._outbox.post(list(events.values()), events)

    def audits(self, audits: Mapping[bytes, Audit]) -> None:
        self.requests((each, found) for each, audit in audits.items() for found in audit.findings)
        panels = {id(audit.trustees): audit.trustees for audit in audits.values()}
        for card_hash, report in {r.card_hash: r for rs in panels.values() for r in rs}.items():
            silence = "; ".join(report.doubts) if report.size is None else None
            self.party(f"trustee {report.name}", card_hash, silence)
        # A requested record can be in doubt too: further requests may be hidden.
        changed: dict[tuple[str, ...], list[bytes]] = {}
        for record_id, audit in audits.items():
            if bool(audit.causes) != (b"doubt " + record_id in self._outbox.known):
                changed.setdefault(audit.causes, []).append(record_id)
        for causes, record_ids in changed.items():
            files, facts = [self._files[r] for r in record_ids], [b"doubt " + r for r in record_ids]
            who = counted(len(files), "record") if files[1:] else files[0]
            doubt = f"{HEADLINES[Verdict.CANNOT_TELL]}: {'; '.join(causes)}"
            event = Event(
                "cannot tell" if causes else "can tell",
                printable(f"{who}: {doubt if causes else 'no longer in doubt'}"),
                files,
                [record_id.hex() for record_id in record_ids],
                causes=list(causes),
            )
            self._outbox.post([event], facts if causes else (), () if causes else facts)

    def party(self, party: str, identity: bytes, silence: str | None) -> bool:
        """`silence` is why it gave no answer, if so. Returns whether that is a change."""
        fact = b"silent " + identity
        if (silence is not None) == (fact in self._outbox.known):
            return False
        if silence is None:
            event = Event("answering", printable(f"{party}: answers again"), party=party)
            self._outbox.post([event], (), [fact])
        else:
            text = printable(f"{party}: SILENT: {silence}")
            self._outbox.post([Event("silent", text, party=party, causes=[silence])], [fact])
        return True

    def unreadable(self, problems: Mapping[str, str]) -> None:
        now = {_UNREADABLE + os.fsencode(path): path for path in problems}
        begun = now.keys() - self._outbox.known
        ended = {fact for fact in self._outbox.known if fact.startswith(_UNREADABLE)} - now.keys()
        paths = sorted(now[fact] for fact in begun)
        events = [Event("unreadable", problems[p], [p], causes=[problems[p]]) for p in paths]
        for path in sorted(os.fsdecode(fact.removeprefix(_UNREADABLE)) for fact in ended):
            events.append(Event("readable", printable(f"{path}: mended or gone"), [path]))
        self._outbox.post(events, begun, ended)
