"""Receipts, cut down to what an audit uses, so that a subject can audit very many at once."""

from typing import NamedTuple

from translog import Head
from trustee.formats.record import Receipt


class Panel(NamedTuple):
    """Whose testimony decides about a record."""

    threshold: int
    trustees: tuple[bytes, ...]
    anchors: tuple[bytes, ...]


class Terms(NamedTuple):
    panel: Panel
    readers: tuple[bytes, ...]
    head: Head | None

    def from_the_start(self) -> "Terms":
        """Without what says when the record was sealed. That is always safe, only slower."""
        panel = self.panel._replace(anchors=(b"",) * len(self.panel.anchors))
        return Terms(panel, self.readers, None)


class Records(dict[bytes, Terms]):
    """The terms of each record id. Records that were sealed alike share one copy."""

    def __init__(self) -> None:
        self._panels: dict[Panel, Panel] = {}
        self._terms: dict[Terms, Terms] = {}

    def add(self, receipt: Receipt) -> bytes:
        header = receipt.header
        panel = Panel(header.threshold, header.trustees, receipt.anchors)
        terms = Terms(self._panels.setdefault(panel, panel), header.readers, receipt.head)
        self[header.record_id] = self._terms.setdefault(terms, terms)
        return header.record_id
