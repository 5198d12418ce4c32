"""What an audit finds, and its three answers."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import Any, Self

from trustee.errors import InputError
from trustee.formats.keys import PublicKey
from trustee.formats.record import Header, Request

EXCERPT = 1200
"""Bytes kept of an entry: one more than the longest request, so a longer one stays invalid."""

WHOLE_LOG, SINCE_SEALING, INDEX = "whole log", "since sealing", "index"


class Verdict(Enum):
    """An audit's answer. REQUESTED outranks any doubt. Take CANNOT_TELL to mean "decrypted"."""

    NOT_REQUESTED = "not requested"
    REQUESTED = "requested"
    CANNOT_TELL = "cannot tell"


@dataclass(frozen=True)
class Finding:
    """An entry of the log, at `index`, that contains the record id.

    With no `problem`, it is a request that `reader` signed, giving `purpose`, at `time` in Unix
    seconds by the reader's own clock. With a `problem`, those three are only its claim, or None.
    `entry` is its first 1,200 bytes.
    """

    index: int
    entry: bytes
    problem: str | None = None
    reader: PublicKey | None = None
    time: int | None = None
    purpose: str | None = None

    @classmethod
    def judge(cls, header: Header, index: int, entry: bytes, proved: bool) -> Self:
        """Judge an entry that holds this header's id. `proved` is whether the log signed for it."""
        return cls._of(header.record_id, header.readers, index, entry, proved)

    @classmethod
    def _of(
        cls, record_id: bytes, readers: Collection[bytes], index: int, entry: bytes, proved: bool
    ) -> Self:
        try:
            request = Request.decode(entry)
        except InputError as error:
            return cls(index, entry, f"it is not a well-formed request: {error}")
        problem = None
        if not request.is_signed():
            problem = "its signature is wrong"
        elif request.record_id != record_id:
            problem = "it requests another record, and mentions this one"
        elif readers and request.reader.id not in readers:
            problem = "the envelope does not name its reader"
        elif not proved:
            problem = "it is in a part of the log that does not match a signed checkpoint"
        purpose = request.purpose.decode(errors="backslashreplace")
        return cls(index, entry, problem, request.reader, request.time, purpose)

    def to_json(self) -> dict[str, Any]:
        """One of the `requests` of `trustee audit --json`."""
        return {
            "index": self.index,
            "verified": self.problem is None,
            "problem": self.problem,
            "reader": self.reader.id.hex() if self.reader else None,
            "time": self.time,
            "purpose": self.purpose,
        }


@dataclass(frozen=True)
class TrusteeReport:
    """One trustee's part in an audit. It counts towards the quorum if it has no `doubts`.

    `size` and `log_key` are what it attested, or None if it gave no attestation. `notes` are
    caveats that do not stop it from counting. `kind` is `simulator`, `tpm` or `firmware`.
    """

    name: str
    card_hash: bytes
    size: int | None
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    kind: str | None = None
    log_key: bytes | None = None


@dataclass(frozen=True, slots=True)
class Audit:
    """What `audit` found for one record. `verdict` is the answer.

    `findings` are the entries that hold the record id. `causes` say why requests may be hidden.
    `quorum` of the `trustees` had to count. `log_size` is None if the log could not be read, and
    `entries_read` is for the whole call. `warnings` do not change the answer.

    `method` says how the log was searched: `whole log`, `since sealing` or `index`. The first two
    trust nobody but the trustees. For the last, `trusts` names the witnesses.
    """

    record_id: bytes
    findings: tuple[Finding, ...]
    causes: tuple[str, ...]
    trustees: tuple[TrusteeReport, ...]
    quorum: int
    log_size: int | None
    entries_read: int
    warnings: tuple[str, ...] = ()
    method: str = WHOLE_LOG
    trusts: str | None = None

    @property
    def verdict(self) -> Verdict:
        """REQUESTED with any finding, else CANNOT_TELL with any cause, else NOT_REQUESTED."""
        if self.findings:
            return Verdict.REQUESTED
        return Verdict.CANNOT_TELL if self.causes else Verdict.NOT_REQUESTED

    def to_json(self) -> dict[str, Any]:
        """One of the `records` of `trustee audit --json`."""
        return {
            "record_id": self.record_id.hex(),
            "verdict": self.verdict.value,
            "requests": [finding.to_json() for finding in self.findings],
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
            "method": self.method,
            "trusts": self.trusts,
        }
