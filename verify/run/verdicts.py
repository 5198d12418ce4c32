"""Turns the engine's outcomes into results. "Is false" comes only from a replayed attack."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.plan import Job, Task
from verify.engine.session import DERIVED, Outcome, Session
from verify.engine.signature import Unsupported
from verify.engine.unify import reset
from verify.engine.watch import WATCH, Stopped
from verify.model.derivation import Lead
from verify.model.results import Attack, Verdict
from verify.run.listening import Publish, Spread, unknown

if TYPE_CHECKING:
    from verify.run.certifying import Certifier, Keep

MAX_LEADS = 12  # tried for each statement
_GLANCE = 0.03  # of a search's full effort
_SMALL_MODEL = 100  # clauses; a blind search for attacks has little hope in a larger one


class Judge:
    def __init__(
        self, model: m.Model, publish: Publish, spread: Spread, keep: Keep | None = None
    ) -> None:
        """With `keep`, a proof counts only once the checker has accepted it, and is then kept."""
        self.model = model
        self.publish = publish
        self.spread = spread
        self.session = Session(model)
        self.certifier: Certifier | None = None
        if keep is not None:
            from verify.run import certifying

            self.certifier = certifying.Certifier(self.session, keep)
        settings = model.settings
        self.attacking = settings.get("reconstructTrace") not in ("false", "0")
        self.attacking &= settings.get("keyCompromise", "none") == "none"
        self.attacks: dict[Task, Attack] = {}
        self.leads: dict[Task, Lead] = {}  # the first derivation that resisted
        self.tried: dict[Task, int] = {}
        self.sought: set[tuple[Task, float]] = set()
        self.notes: dict[Task, list[str]] = {}
        self.done: set[Task] = set()
        self.postponed: dict[Task, int] = {}  # and by which process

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
            self.spread(
                len(plan.queries), lambda i: self._job(plan.queries[i], False), self._search_at_last
            )
        self._search_at_last()

    def _job(self, job: Job, alone: bool) -> None:
        self._guarded(job.tasks, lambda: self._settle(job, alone))

    def _guarded(self, tasks: list[Task], work: Callable[[], None]) -> None:
        reset()  # an error may have cut the last task short
        try:
            WATCH.statement = tasks[0].statement.text
            if WATCH.poll is not None:
                WATCH.poll()
            work()
        except Unsupported as error:
            for task in tasks:
                self._conclude(task, Outcome(False, set(), f"{error} is not supported"))
        except Stopped as stop:
            from verify.engine.show import diagnose

            reset()
            growing, suggestion = diagnose(stop.recent)
            for task in tasks:
                if task in self.attacks:
                    self._conclude(task, Outcome(False, set()))
                elif task not in self.done and task not in self.postponed:
                    result = unknown(task.statement, task.group, stop.reason)
                    self.publish(
                        task.number, replace(result, growing=growing, suggestion=suggestion)
                    )

    def _settle(self, job: Job, alone: bool) -> None:
        session = self.session
        WATCH.alarm = None
        self._suspect(job, 5_000 * len(job.tasks) + len(session.translation(job)) ** 2, 0.2)
        outcomes: dict[Task, Outcome] = {}
        if job.inductive:
            outcomes = session.prove_together(job, self._examine)
            for task in job.tasks:
                outcomes[task] = self._persist(task, job, outcomes[task])
                self._conclude(task, outcomes[task])
        else:
            base = session.saturate(job, [])

            def one(task: Task) -> None:
                outcome = session.prove(base, task, [], self._examine)
                outcomes[task] = self._persist(task, job, outcome)
                self._conclude(task, outcomes[task])

            def guarded(i: int) -> None:
                self._guarded([job.tasks[i]], lambda: one(job.tasks[i]))

            if alone and self.certifier is None:  # its statements would share one certificate
                self.spread(len(job.tasks), guarded, self._search_at_last)
            else:
                for i in range(len(job.tasks)):
                    guarded(i)
        proved = {task: outcome for task, outcome in outcomes.items() if outcome.proved}
        for task, outcome in self._certified(proved).items():
            if task.group.kind == "lemma":
                session.assume(task.statement, task.group, outcome.assumptions)

    def _certified(self, proved: dict[Task, Outcome]) -> dict[Task, Outcome]:
        """When certifying: publishes the checker's word on each proof, and drops those refused."""
        if self.certifier is None:
            return proved
        WATCH.alarm = None
        proved = {task: outcome for task, outcome in proved.items() if task not in self.done}
        results = self.certifier.results(proved)
        for task, result in results.items():
            self.done.add(task)
            remarks = self.session.remarks(task) if result.certified else ()
            self.publish(task.number, replace(result, advice=result.advice + remarks))
        return {task: outcome for task, outcome in proved.items() if results[task].certified}

    def _examine(self, task: Task, goals: list[Clause]) -> bool:
        from verify.engine.rebuild import lead

        if not self.attacking:
            if goals and (first := lead(goals[0])):
                self.leads.setdefault(task, first)
            return True
        from verify.attack import find_attack

        # A small counterexample is quicker to find, and to read, than a goal's.
        self._refute(task, _GLANCE)
        self.tried.setdefault(task, 0)
        for goal in goals:
            if task in self.attacks or self.tried[task] >= MAX_LEADS:
                break
            self.tried[task] += 1
            if found := lead(goal):
                self.leads.setdefault(task, found)
            notes = self.notes.setdefault(task, [])
            attack = find_attack(self.model, task.statement, found, notes) if found else None
            if attack is not None:
                self.attacks[task] = attack
        return task in self.attacks or self.tried[task] >= MAX_LEADS

    def _conclude(self, task: Task, outcome: Outcome) -> None:
        if task in self.done or (task in self.postponed and task not in self.attacks):
            return
        attack = self.attacks.get(task)
        if attack is None and outcome.proved and self.certifier is not None:
            return  # the checker has the last word
        self.done.add(task)
        result = unknown(task.statement, task.group, outcome.reason)
        if attack is not None:
            result = replace(result, verdict=Verdict.FALSE, attack=attack)
        elif outcome.proved:
            names = outcome.assumptions
            assumed = tuple(name for name in names if not name.startswith(DERIVED))
            derived = tuple(name.removeprefix(DERIVED) for name in names if name not in assumed)
            result = replace(result, verdict=Verdict.TRUE, assumptions=assumed, discharged=derived)
            result = replace(result, advice=self.session.remarks(task))
        elif not outcome.reason:
            found = "the clauses derive a violation, but no execution of it was"
            reason = f"{found} {'found' if self.attacking else 'looked for'}"
            result = replace(result, reason=next(iter(self.notes.get(task, [])), reason))
            if task in self.leads:
                from verify.attack.telling.explain import explain

                explanation, advice = explain(self.model, self.leads[task])
                result = replace(result, explanation=explanation, advice=advice)
        self.publish(task.number, result)

    def _persist(self, task: Task, job: Job, outcome: Outcome) -> Outcome:
        """What is left to try for a statement that resolution has not settled."""
        if outcome.proved or outcome.reason:
            return outcome
        WATCH.alarm = None
        small = len(self.session.translation(job)) < _SMALL_MODEL
        self._search(task, _GLANCE)
        if task not in self.attacks:
            outcome = self.session.prove_with_guesses(task, job)
        if small and self.attacking and not outcome.proved and task not in self.attacks:
            self.postponed[task] = os.getpid()
        return outcome

    def _search_at_last(self) -> None:
        """The long searches come after every proof, so that a timeout costs only them."""
        for task in [task for task, worker in self.postponed.items() if worker == os.getpid()]:
            try:
                if WATCH.poll is not None:
                    WATCH.poll()
                self._search(task, 1.0)
            except Stopped:
                pass
            del self.postponed[task]
            self._conclude(task, Outcome(False, set()))

    def _suspect(self, job: Job, steps: int, effort: float) -> None:
        """Resolution that goes on and on may never end, so look for attacks without it."""

        def search() -> None:
            for task in job.tasks:
                self._search(task, effort)
                if task in self.attacks:
                    self._conclude(task, Outcome(False, set()))
            if self.done.issuperset(job.tasks):
                raise Stopped("")
            if effort < 1:
                self._suspect(job, 10 * steps, 1.0)

        WATCH.alarm, WATCH.alarm_at = search, WATCH.steps + steps

    def _search(self, task: Task, effort: float) -> None:
        supported = not isinstance(task.statement.claim, m.Unsupported)
        if self.attacking and supported and task not in self.attacks and task not in self.done:
            from verify.attack import search_attack

            self._refute(task, effort)
            if task not in self.attacks:
                if found := search_attack(self.model, task.statement, self.notes[task], effort):
                    self.attacks[task] = found

    def _refute(self, task: Task, effort: float) -> None:
        """Looks for a counterexample. The same effort would give the same answer again."""
        from verify.attack import find_counterexample

        if task not in self.attacks and (task, effort) not in self.sought:
            self.sought.add((task, effort))
            notes = self.notes.setdefault(task, [])
            if found := find_counterexample(self.model, task.statement, notes, effort):
                self.attacks[task] = found
