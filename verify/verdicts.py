"""Turns the engine's outcomes into results. "Is false" comes only from a replayed attack."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.plan import Job, Task
from verify.engine.session import Outcome, Session
from verify.engine.unify import reset
from verify.engine.watch import WATCH, Stopped
from verify.results import Attack, Result, Verdict

MAX_LEADS = 12  # tried for each statement

Publish = Callable[[int, Result], None]
Spread = Callable[[int, Callable[[int], None]], None]  # runs work(0) ... work(n - 1), in any order


def unknown(statement: m.Statement, group: m.Group, reason: str) -> Result:
    return Result(
        "lemma" if group.kind == "lemma" else "query",
        statement.text,
        Verdict.UNKNOWN,
        statement.place,
        statement.label,
        reason,
    )


class Judge:
    def __init__(self, model: m.Model, publish: Publish, spread: Spread) -> None:
        self.model = model
        self.publish = publish
        self.spread = spread
        self.session = Session(model)
        settings = model.settings
        self.attacking = settings.get("reconstructTrace") not in ("false", "0")
        self.attacking &= settings.get("keyCompromise", "none") == "none"
        self.attacks: dict[Task, Attack] = {}
        self.tried: dict[Task, int] = {}
        self.notes: dict[Task, list[str]] = {}
        self.done: set[Task] = set()

    def run(self) -> None:
        plan = self.session.plan
        for job in plan.lemmas:
            self._job(job, False)
        if len(plan.queries) == 1:
            self._job(plan.queries[0], True)
        elif plan.queries:
            try:
                self.session.translation(plan.queries[0])  # once, for all workers
            except Stopped:
                reset()
            self.spread(len(plan.queries), lambda i: self._job(plan.queries[i], False))

    def _job(self, job: Job, alone: bool) -> None:
        self._guarded(job.tasks, lambda: self._settle(job, alone))

    def _guarded(self, tasks: list[Task], work: Callable[[], None]) -> None:
        try:
            WATCH.statement = tasks[0].statement.text
            if WATCH.poll is not None:
                WATCH.poll()
            work()
        except Stopped as stop:
            from verify.engine.show import diagnose

            reset()
            growing, suggestion = diagnose(stop.recent)
            for task in tasks:
                if task in self.attacks:
                    self._conclude(task, Outcome(False, set()))
                elif task not in self.done:
                    result = unknown(task.statement, task.group, stop.reason)
                    self.publish(
                        task.number, replace(result, growing=growing, suggestion=suggestion)
                    )

    def _settle(self, job: Job, alone: bool) -> None:
        session = self.session
        outcomes: dict[Task, Outcome] = {}
        if job.inductive:
            outcomes = session.prove_together(job, self._examine)
            for task in job.tasks:
                self._conclude(task, outcomes[task])
        else:
            base = session.saturate(job, [])

            def one(task: Task) -> None:
                outcomes[task] = session.prove(base, task, [], self._examine)
                self._conclude(task, outcomes[task])

            def guarded(i: int) -> None:
                self._guarded([job.tasks[i]], lambda: one(job.tasks[i]))

            if alone:
                self.spread(len(job.tasks), guarded)
            else:
                for i in range(len(job.tasks)):
                    guarded(i)
        for task, outcome in outcomes.items():
            if task.group.kind == "lemma" and outcome.proved:
                session.assume(task.statement, task.group, outcome.assumptions)

    def _examine(self, task: Task, goals: list[Clause]) -> bool:
        if not self.attacking:
            return True
        from verify.attack import find_attack
        from verify.engine.rebuild import lead

        for goal in goals:
            if task in self.attacks or self.tried.get(task, 0) >= MAX_LEADS:
                break
            self.tried[task] = self.tried.get(task, 0) + 1
            found = lead(goal)
            notes = self.notes.setdefault(task, [])
            attack = find_attack(self.model, task.statement, found, notes) if found else None
            if attack is not None:
                self.attacks[task] = attack
        return task in self.attacks or self.tried[task] >= MAX_LEADS

    def _conclude(self, task: Task, outcome: Outcome) -> None:
        if task in self.done:
            return
        self.done.add(task)
        result = unknown(task.statement, task.group, outcome.reason)
        attack = self.attacks.get(task)
        if attack is None and not outcome.proved and not outcome.reason and self.attacking:
            attack = self._search(task)
        if attack is not None:
            result = replace(result, verdict=Verdict.FALSE, attack=attack)
        elif outcome.proved:
            result = replace(result, verdict=Verdict.TRUE, assumptions=outcome.assumptions)
        elif not outcome.reason:
            found = "the clauses derive a violation, but no execution of it was"
            reason = f"{found} {'found' if self.attacking else 'looked for'}"
            result = replace(result, reason=next(iter(self.notes.get(task, [])), reason))
        self.publish(task.number, result)

    def _search(self, task: Task) -> Attack | None:
        from verify.attack import find_counterexample, search_attack

        notes = self.notes.setdefault(task, [])
        found = find_counterexample(self.model, task.statement, notes)
        return found or search_attack(self.model, task.statement, notes)
