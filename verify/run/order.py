"""Proves queries on the order of events at a memory cell, through `verify.cells.order`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from verify import cells
from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.plan import Job, Task
from verify.engine.session import Outcome
from verify.engine.watch import WATCH, Stopped
from verify.model.results import Result, Verdict
from verify.run.listening import in_turn
from verify.run.verdicts import Judge

if TYPE_CHECKING:
    from verify.run.certifying import Keep


def by_counters(
    model: m.Model, statement: m.Statement, keeper: Callable[[int], Keep | None]
) -> Result | None:
    """The statement's result, if some cell's counter proves it. `keeper` is given its number."""
    claim = statement.claim
    premises = claim.premises if isinstance(claim, m.Correspondence) else ()
    if not any(isinstance(fact, m.Fact) and fact.time for fact in premises):
        return None
    from verify.cells.order import DISCHARGED, timeless

    for number, variant in enumerate(timeless(model, statement)):
        results: dict[int, Result] = {}
        _Glance(cells.strengthen(variant), results.__setitem__, in_turn, keeper(number)).run()
        WATCH.alarm = None
        if (result := results[max(results)]).verdict is Verdict.TRUE:
            return replace(result, discharged=(DISCHARGED, *result.discharged))
    return None


class _Glance(Judge):
    """Looks only for a proof, and not for long, since the statement itself is still to be tried."""

    def _examine(self, task: Task, goals: list[Clause]) -> bool:
        return True

    def _persist(self, task: Task, job: Job, outcome: Outcome) -> Outcome:
        return outcome

    def _suspect(self, job: Job, steps: int, effort: float) -> None:
        stop_after(steps)


def stop_after(steps: int) -> None:
    def stop() -> None:
        raise Stopped("")

    WATCH.alarm, WATCH.alarm_at = stop, WATCH.steps + steps
