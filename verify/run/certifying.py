"""Has the engine's proofs elaborated, and then decided by the checker."""

from __future__ import annotations

import json
import os
from collections.abc import Callable

from verify.checker import Refusal, Uncovered
from verify.elaborator.parts import Part
from verify.engine.plan import Task
from verify.engine.session import Base, Outcome, Session
from verify.model.results import Result
from verify.run.findings import Findings
from verify.run.listening import unknown

# Is given each accepted proof: whether it is of lemmas, and its JSON.
Keep = Callable[[bool, bytes], None]


class Certifier:
    def __init__(self, session: Session, keep: Keep) -> None:
        self.session = session
        self.keep = keep
        self.findings: Findings | None = None

    def results(self, proved: dict[Task, Outcome]) -> dict[Task, Result]:
        """A Result for each of the engine's proofs. It is true only if the checker says so."""
        results: dict[Task, Result] = {}
        for base in dict.fromkeys(outcome.base for outcome in proved.values()):
            assert base is not None
            tasks = {task: outcome for task, outcome in proved.items() if outcome.base is base}
            try:
                results |= self._part(base, tasks)
            except RecursionError:
                results |= _refused(dict.fromkeys(tasks, str(Uncovered("a proof of this depth"))))
            except Refusal as refusal:
                results |= _refused(dict.fromkeys(tasks, str(refusal)))
        return results

    def _part(self, base: Base, proved: dict[Task, Outcome]) -> dict[Task, Result]:
        self.findings = self.findings or Findings(self.session.model)
        try:
            part = Part(self.findings.outline, self.session, base)
            data = part.elaborate(proved)
        except (AssertionError, LookupError, TypeError, ValueError) as error:
            if os.environ.get("TRANSLOG_DEBUG"):
                raise
            # A fault in the elaborator should cost these proofs, and not the other results.
            raise Uncovered(f"a proof on which the elaborator fails ({error!r:.80})") from error
        found = self.findings.check(data)
        if any(result.certified for result in found.values()):
            self.keep(
                base.job.group.kind == "lemma", json.dumps(data, separators=(",", ":")).encode()
            )
        checked = {task: found[task.statement] for task in proved if task.statement in found}
        reasons = part.refusals | {t: r.reason for t, r in checked.items() if not r.certified}
        return checked | _refused(reasons)


def _refused(reasons: dict[Task, str]) -> dict[Task, Result]:
    return {
        task: unknown(task.statement, task.group, f"the engine's proof is not certified: {reason}")
        for task, reason in reasons.items()
    }
