"""The audit of many records, and its answer at a glance."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from translog.support import printable
from trustee import files
from trustee.batches import page
from trustee.batches.disk import Progress
from trustee.batches.opening import Sources, as_paths
from trustee.batches.shelf import Shelf
from trustee.errors import InputError
from trustee.groups.group import Group
from trustee.roles.findings import Audit, Verdict
from trustee.roles.report import HEADLINES, basis, format_audit, reasons

_WORST_FIRST = Verdict.REQUESTED, Verdict.CANNOT_TELL, Verdict.NOT_REQUESTED
_MAX_LISTED = 50  # records that are in doubt for one and the same reason


@dataclass(frozen=True)
class Survey:
    """What `audit_files` found.

    `records` pairs each file's path with its Audit. `unreadable` maps a path that could not be
    audited to the reason. `readers` gives names to reader ids.
    """

    records: Sequence[tuple[str, Audit]]
    unreadable: Mapping[str, str]
    readers: Mapping[bytes, str]

    @property
    def counts(self) -> dict[Verdict, int]:
        """How many records got each answer."""
        counted = Counter(audit.verdict for _, audit in self.records)
        return {verdict: counted[verdict] for verdict in _WORST_FIRST}

    @property
    def verdict(self) -> Verdict:
        """The worst answer. A file that could not be read counts as "cannot tell"."""
        counts = self.counts
        counts[Verdict.CANNOT_TELL] += len(self.unreadable) or not self.records
        return next(verdict for verdict in _WORST_FIRST if counts[verdict])

    def to_text(self) -> str:
        """For a terminal: the counts, then only the records that are requested or in doubt."""
        if len(self.records) == 1 and not self.unreadable:
            return format_audit(self.records[0][1], self.records[0][0], self.readers)
        return "\n".join(map(printable, self._lines()))

    def to_json(self) -> dict[str, Any]:
        """What `trustee audit --json` prints."""
        return self._summary() | {"records": list(self._records())}

    def to_html(self) -> str:
        """One page with the folder's tree and a timeline. It loads nothing and runs nothing."""
        notes = self._basis()
        return page.render(self.records, self.unreadable, self.readers, self.counts, notes)

    def _json_lines(self) -> Iterator[str]:
        """`to_json` as text, a record at a time, so that it need not all be in memory."""
        yield json.dumps(self._summary())[:-1] + ', "records": ['
        for number, record in enumerate(self._records(), 1):
            yield json.dumps(record) + ("," if number < len(self.records) else "")
        yield "]}"

    def _summary(self) -> dict[str, Any]:
        return {
            "version": 1,
            "verdict": self.verdict.value,
            "counts": {verdict.value: count for verdict, count in self.counts.items()},
            "unreadable": [{"file": f, "problem": why} for f, why in self.unreadable.items()],
        }

    def _records(self) -> Iterator[dict[str, Any]]:
        return ({"file": path, **audit.to_json()} for path, audit in self.records)

    def _lines(self) -> Iterator[str]:
        counts = [f"{count:,} {verdict.value}" for verdict, count in self.counts.items()]
        unread = f"; {page.counted(len(self.unreadable), 'file')} unreadable" * bool(
            self.unreadable
        )
        yield f"{page.counted(len(self.records), 'record')}: {', '.join(counts)}{unread}"
        doubted: dict[tuple[str, ...], list[str]] = {}
        for path, audit in self.records:
            if audit.findings:
                yield f"{path}: {HEADLINES[audit.verdict]}"
                yield from reasons(audit, self.readers)
            elif audit.causes:
                doubted.setdefault(audit.causes, []).append(path)
        for causes, paths in doubted.items():
            yield from (f"{path}: {HEADLINES[Verdict.CANNOT_TELL]}" for path in paths[:_MAX_LISTED])
            if more := paths[_MAX_LISTED:]:
                yield f"and {len(more):,} more, which --json and --html list"
            yield from (f"  {cause}" for cause in causes)
        yield from self._basis()

    def _basis(self) -> list[str]:
        """What the answers rest on, with each line once."""
        kinds = {
            (id(a.trustees), id(a.warnings), a.method, bool(a.causes)): a for _, a in self.records
        }
        return list(dict.fromkeys(line for audit in kinds.values() for line in basis(audit)))


def audit_files(
    sources: Sources,
    group: Group,
    *,
    state: files.Location | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Audit receipts and sealed files, and all of those under folders, and return a Survey.

    It is `audit`, with the log and trustees of `group`. A file that cannot be read, or a folder
    with no record, is named in the Survey and stops no other. Raises as `audit` does.
    """
    paths, auditor = as_paths(sources), group._auditor(state)
    shelf = Shelf(paths, auditor.check)
    shelf.scan()
    if not paths:
        raise InputError("name at least one receipt, sealed file or folder")
    for folder in shelf.barren:
        shelf.unreadable[folder] = printable(f"{folder}: Is a directory with no record in it")
    audits = auditor.run(shelf.records, progress) if shelf.records else {}
    given = {path: audits[record_id] for path, record_id in shelf.given.items() if record_id}
    for path, warning in shelf.left_out():
        given[path] = replace(given[path], warnings=(*given[path].warnings, warning))
    named = set(shelf.given.values())
    found = [(path, audits[each]) for each, path in shelf.names.items() if each not in named]
    return Survey([*given.items(), *found], shelf.unreadable, group.reader_names)
