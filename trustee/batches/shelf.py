"""The records that some files and folders stand for."""

import os
import re
from collections.abc import Callable, Collection, Iterator

from trustee.batches.disk import RECEIPT, SEALED, explain, walk
from trustee.errors import InputError
from trustee.roles.auditing.records import Records
from trustee.roles.polling import FAILURES
from trustee.roles.receipts import load_receipt, receipt_at

Stamps = dict[str, tuple[int, ...]]
_OURS = re.compile(rb"\W*translog\s+(receipt|sealed)\s")
_KEPT = re.compile(r"(.*)\.[0-9a-f]{16}\.receipt", re.DOTALL)


class Shelf:
    """A record stays on the shelf once it has been seen, whatever becomes of its file.

    `check` raises for a threshold that the audit cannot serve.
    """

    def __init__(self, paths: list[str], check: Callable[[int], None]) -> None:
        self._paths, self._check = paths, check
        self.records = Records()
        self.names: dict[bytes, str] = {}
        """The best of the files that stand for each record."""
        self.given: dict[str, bytes] = {}
        """The record of each file that was named itself, and not found in a folder."""
        self.unreadable: dict[str, str] = {}
        self.barren: list[str] = []
        """The folders in which the last scan read no record."""
        self._visited = 0
        self._hidden: set[bytes] = set()

    def scan(self, seen: Stamps | None = None) -> None:
        """Read every file, or with `seen` only those that have changed since the last scan."""
        before, self.unreadable = self.unreadable, {}
        self.barren = []
        for path in self._paths:
            if not os.path.isdir(path):
                self.given.setdefault(path, b"")
                self._visit(path, True, seen, before)
                continue
            count = self._visited + len(self.unreadable)
            for entry in walk(path, self._failed, follow=True):
                certain = entry.name.endswith((SEALED, RECEIPT))
                if entry.is_file(follow_symlinks=False) or os.path.isfile(entry.path):
                    self._visit(entry.path, certain, seen, before)
                elif certain:
                    self._failed(entry.path, InputError("it is not a regular file"))
            if count == self._visited + len(self.unreadable):
                self.barren.append(path)

    def _visit(self, path: str, certain: bool, seen: Stamps | None, retry: Collection[str]) -> None:
        """`certain` is whether the name alone says that the file should be a record."""
        try:
            if seen is not None:
                status = os.stat(path)
                stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
                if seen.get(path) == stamp and path not in retry:
                    return
                seen[path] = stamp
            if certain := certain or _looks_ours(path):
                self._add(path)
        except FAILURES as error:
            if certain:
                self._failed(path, error)

    def _failed(self, path: str, error: Exception) -> None:
        self.unreadable[path] = explain(path, error)

    def _add(self, path: str) -> None:
        receipt = load_receipt(path)
        self._check(receipt.header.threshold)
        self._visited += 1
        record_id = self.records.add(receipt)
        if path in self.given:
            self.given[path] = record_id
        # A record whose name is hidden is better known by its receipt.
        if record_id not in self.names or record_id in self._hidden:
            self.names[record_id] = path
            self._hidden.discard(record_id)
            if receipt.named and path.endswith(SEALED):
                self._hidden.add(record_id)

    def left_out(self) -> Iterator[tuple[str, str]]:
        """For files that were named, a warning of each other record that has borne their name."""
        kept: dict[str, dict[str, list[str]]] = {}
        for path in (path for path, record_id in self.given.items() if record_id):
            folder, name = os.path.split(path.removesuffix(RECEIPT))
            if folder not in kept:
                kept[folder] = _kept_receipts(folder)
            for other in (name, name + RECEIPT, *kept[folder].get(name, ())):
                if (place := os.path.join(folder, other)) not in self.given:
                    receipt = receipt_at(place)
                    if receipt and receipt.record_id not in self.records:
                        yield path, f"{place} is another record of this name: audit it too"


def _kept_receipts(folder: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    try:
        for name in sorted(os.listdir(folder or ".")):
            if kept := _KEPT.fullmatch(name):
                found.setdefault(kept[1], []).append(name)
    except OSError:
        pass
    return found


def _looks_ours(path: str) -> bool:
    with open(path, "rb") as file:
        return bool(_OURS.match(file.read(100).replace(b"\0", b"")))
