"""Verdicts and attacks, as plain data that can cross processes."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from verify.model import NOWHERE, Place
from verify.model.errors import ModelError

INTERRUPTED = "the run was interrupted"  # the reason of each result that Ctrl-C cut short


class Verdict(Enum):
    """TRUE is proved, FALSE has a replayed attack, and UNKNOWN has neither."""

    TRUE = "is true"
    FALSE = "is false"
    UNKNOWN = "cannot be proved"


@dataclass(frozen=True)
class Step:
    """One step of an attack, told by `text`. `actor` does it, and a message goes to `recipient`.

    `kind` is a word such as "input", "output" or "event". `place` is where it is in the model.
    """

    kind: str
    actor: str
    text: str
    recipient: str = ""
    place: Place = NOWHERE


@dataclass(frozen=True)
class Attack:
    """An execution that was replayed, or a counterexample that was checked.

    It has its `steps` in order, and `violation` says what has then gone wrong.
    """

    steps: tuple[Step, ...]
    violation: str
    trace: str = field(default="", compare=False, repr=False)  # what a certificate keeps of it


@dataclass(frozen=True)
class Result:
    """The `verdict` on one lemma or query, whose `text` is as in its RESULT line.

    `place` is where it is written, and `label` is a short comment just before it, if any.

    - If it is true, `assumptions` names the axioms and restrictions that the proof used, and
      `discharged` those axioms that were themselves established. `certified` says whether the
      certificate checker accepted the proof.
    - If it is false, `attack` shows how.
    - Otherwise `reason` says why it cannot be proved. `explanation` may show the derivation that
      resisted, or a run on which two sides part, and `advice` what to try. After a limit,
      `growing` has clauses that kept growing, and `suggestion` a `nounif` that may stop them.
    """

    kind: Literal["query", "lemma"]
    text: str
    verdict: Verdict
    place: Place = NOWHERE
    label: str = ""
    reason: str = ""
    attack: Attack | None = None
    assumptions: tuple[str, ...] = ()
    discharged: tuple[str, ...] = ()
    growing: tuple[str, ...] = ()
    suggestion: str = ""
    certified: bool = False
    explanation: Attack | None = None
    advice: tuple[str, ...] = ()


@dataclass(frozen=True)
class Progress:
    """How far the proof of `statement` is: the clauses `kept` so far, and those `waiting`."""

    statement: str
    kept: int
    waiting: int


@dataclass(frozen=True)
class Report:
    """What became of one `file`: a Result for each lemma and query, in order.

    If the model could not be read or checked to the end, `error` says why.
    """

    file: str
    results: tuple[Result, ...] = ()
    error: ModelError | None = None
    # With `certify`: its proofs and attacks, for `save_certificate`.
    certificate: bytes = field(default=b"", compare=False, repr=False)

    @property
    def proved(self) -> bool:
        """Whether the file was checked to the end, and every lemma and query is true."""
        return self.error is None and all(r.verdict is Verdict.TRUE for r in self.results)
