"""What an audit finds, and its three answers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, Self

from trustee.errors import InputError
from trustee.formats.keys import PublicKey
from trustee.formats.record import Header, Request

EXCERPT = 1200
"""Bytes kept of an entry: one more than the longest request, so a longer one stays invalid."""

_FEW = 6


class Verdict(Enum):
    NOT_REQUESTED = "not requested"
    REQUESTED = "requested"
    CANNOT_TELL = "cannot tell"


@dataclass(frozen=True)
class Finding:
    """An entry that contains the record id. If `problem` is set, the rest is only its claim."""

    index: int
    entry: bytes
    problem: str | None = None
    reader: PublicKey | None = None
    time: int | None = None
    purpose: str | None = None

    @classmethod
    def judge(cls, header: Header, index: int, entry: bytes, proved: bool) -> Self:
        try:
            request = Request.decode(entry)
        except InputError as error:
            return cls(index, entry, f"it is not a well-formed request: {error}")
        problem = None
        if not request.is_signed():
            problem = "its signature is wrong"
        elif request.record_id != header.record_id:
            problem = "it requests another record, and mentions this one"
        elif not header.admits(request.reader):
            problem = "the envelope does not name its reader"
        elif not proved:
            problem = "it is in a part of the log that does not match a signed checkpoint"
        purpose = request.purpose.decode(errors="backslashreplace")
        return cls(index, entry, problem, request.reader, request.time, purpose)


@dataclass(frozen=True)
class TrusteeReport:
    """A trustee counts towards the quorum if it has no doubts. `size` is what it attested."""

    name: str
    card_hash: bytes
    size: int | None
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    kind: str | None = None


@dataclass(frozen=True)
class Audit:
    record_id: bytes
    findings: tuple[Finding, ...]
    causes: tuple[str, ...]
    """Why the answer cannot be "not requested", apart from the findings."""
    trustees: tuple[TrusteeReport, ...]
    quorum: int
    log_size: int | None
    entries_read: int
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        if self.findings:
            return Verdict.REQUESTED
        return Verdict.CANNOT_TELL if self.causes else Verdict.NOT_REQUESTED

    def to_json(self) -> dict[str, Any]:
        return {
            "record_id": self.record_id.hex(),
            "verdict": self.verdict.value,
            "requests": [
                {
                    "index": f.index,
                    "verified": f.problem is None,
                    "problem": f.problem,
                    "reader": f.reader.id.hex() if f.reader else None,
                    "time": f.time,
                    "purpose": f.purpose,
                }
                for f in self.findings
            ],
            "causes": list(self.causes),
            "quorum": self.quorum,
            "trustees": [
                {
                    "name": t.name,
                    "kind": t.kind,
                    "card": t.card_hash.hex(),
                    "counted": not t.doubts,
                    "size": t.size,
                    "doubts": list(t.doubts),
                    "notes": list(t.notes),
                }
                for t in self.trustees
            ],
            "log_size": self.log_size,
            "entries_read": self.entries_read,
            "warnings": list(self.warnings),
        }


def _spellings(record_id: bytes) -> tuple[bytes, ...]:
    return record_id, record_id.hex().encode(), record_id.hex().upper().encode()


def mentions(entry: bytes, record_id: bytes) -> bool:
    return any(spelling in entry for spelling in _spellings(record_id))


class Sieve:
    """Finds record ids, raw or in hex, at any offset.

    A few ids are searched for one by one. For more, note that any 32 bytes hold a whole 8-byte
    word that starts at a multiple of 24: looking up only those costs the same for any number.
    """

    def __init__(self, record_ids: Collection[bytes]) -> None:
        self._ids = list(record_ids)
        self._words: dict[int, set[bytes]] = {}
        for record_id in self._ids if len(self._ids) > _FEW else ():
            for spelling in _spellings(record_id):
                for at in range(24):
                    word = memoryview(spelling[at : at + 8]).cast("Q")[0]
                    self._words.setdefault(word, set()).add(record_id)

    def search(self, entries: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """Yield the position of each entry that contains a record id, with that id."""
        for record_id in self._candidates(b"".join(entries)):
            for position, entry in enumerate(entries):
                if mentions(entry, record_id):
                    yield position, record_id

    def _candidates(self, data: bytes) -> set[bytes]:
        if not self._words:
            return {record_id for record_id in self._ids if mentions(data, record_id)}
        words = memoryview(data)[: len(data) // 8 * 8].cast("Q")[::3]
        return {record_id for word in self._words.keys() & words for record_id in self._words[word]}
