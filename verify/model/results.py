"""Verdicts and attacks, as plain data that can cross processes."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from verify.model import NOWHERE, Place
from verify.model.errors import ModelError

INTERRUPTED = "the run was interrupted"  # the reason of each result that Ctrl-C cut short


class Verdict(Enum):
    TRUE = "is true"
    FALSE = "is false"
    UNKNOWN = "cannot be proved"


@dataclass(frozen=True)
class Step:
    """One step of an attack. `actor` does it; a message goes to `recipient`."""

    kind: str
    actor: str
    text: str
    recipient: str = ""
    place: Place = NOWHERE


@dataclass(frozen=True)
class Attack:
    """An execution that was replayed, or a counterexample that was checked."""

    steps: tuple[Step, ...]
    violation: str
    trace: str = field(default="", compare=False, repr=False)  # what a certificate keeps of it


@dataclass(frozen=True)
class Result:
    kind: Literal["query", "lemma"]
    text: str
    verdict: Verdict
    place: Place = NOWHERE
    label: str = ""
    reason: str = ""  # why it cannot be proved
    attack: Attack | None = None
    assumptions: tuple[str, ...] = ()  # the axioms and restrictions that a proof used
    discharged: tuple[str, ...] = ()  # axioms that it used and that were themselves established
    growing: tuple[str, ...] = ()  # clauses that kept growing, when a limit stopped the proof
    suggestion: str = ""  # a nounif that may stop them
    certified: bool = False  # it is true, and the certificate checker accepted its proof
    # When it cannot be proved: the derivation that resisted, or a run on which two sides part.
    explanation: Attack | None = None
    advice: tuple[str, ...] = ()  # what to try then


@dataclass(frozen=True)
class Progress:
    statement: str
    kept: int
    waiting: int


@dataclass(frozen=True)
class Report:
    """What became of one file."""

    file: str
    results: tuple[Result, ...] = ()
    error: ModelError | None = None
    # With `certify`: its proofs and attacks, for `save_certificate`.
    certificate: bytes = field(default=b"", compare=False, repr=False)

    @property
    def proved(self) -> bool:
        """Whether the file was checked to the end, and every lemma and query is true."""
        return self.error is None and all(r.verdict is Verdict.TRUE for r in self.results)
