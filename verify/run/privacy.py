"""Decides statements of privacy, each by trying the biprocesses that would imply it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from verify import cells
from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.plan import Job, Task
from verify.engine.session import Outcome
from verify.model.biprocess import applicable, biprocess, of_traces
from verify.model.derivation import Lead
from verify.model.results import Attack, Result, Verdict
from verify.run.listening import Publish, Spread, in_turn, unknown, without
from verify.run.order import by_counters, stop_after
from verify.run.verdicts import Judge

if TYPE_CHECKING:
    from verify.attack.privacy import Finding
    from verify.run.certifying import Keep

Send = Callable[[bytes], None]

MAX_SCRIPTS = 24  # tried for one statement without merging, and again with it
MAX_LEADS = 4  # followed for each of them
_OF_THE_MERGE = (
    "with `equivalence`, a lemma is proved and used only for the verifier's own merge of the two "
    "processes, which says nothing of either"
)
_ADVICE = (
    "if the sides differ only in which process does what, put a `sync` before that point, or "
    "place `choice` so that the same process acts alike on both sides"
)


def decide(model: m.Model, publish: Publish, spread: Spread, send: Send | None) -> None:
    """Publishes a result for each lemma and query, under its number in the model.

    With `send`, proofs are certified, and it is given each as a line of the certificate.
    """
    numbers = {statement: number for number, statement in enumerate(_statements(model))}
    plain = of_traces(model)
    traced = _statements(plain)
    for statement in traced:
        if ordered := by_counters(plain, statement, partial(_keeper, send, numbers[statement])):
            publish(numbers[statement], ordered)
            plain = without(plain, statement)
    if asked := _statements(plain):
        Judge(
            cells.strengthen(plain),
            lambda at, result: publish(numbers[asked[at]], result),
            spread,
            _keeper(send),
        ).run()
    private = [statement for statement in numbers if isinstance(statement.claim, m.Privacy)]

    def one(at: int) -> None:
        for statement, result in _results(model, private[at], send):
            if statement not in traced:
                publish(numbers[statement], result)

    spread(len(private), one, lambda: None)


def _keeper(send: Send | None, *origin: int) -> Keep | None:
    if send is None:
        return None
    from verify.run.certificates import Proof

    return lambda lemmas, text: send(Proof(lemmas, origin, text).line())


def _statements(model: m.Model) -> list[m.Statement]:
    return [s for g in model.groups if g.kind in ("lemma", "query") for s in g.statements]


def variants(model: m.Model, statement: m.Statement) -> Iterator[tuple[tuple[int, ...], m.Model]]:
    """The scripts worth a try, with their biprocesses. Merging costs most, so it comes last."""

    def after(start: tuple[int, ...], fixed: int) -> Iterator[tuple[tuple[int, ...], m.Model]]:
        scripts = deque([start])
        while scripts:
            script, asked = scripts.popleft(), list[int]()
            yield script, biprocess(model, statement, script, asked)
            for at in range(max(len(script), fixed), len(asked)):
                before = script + (0,) * (at - len(script))
                scripts += [(*before, answer) for answer in range(1, asked[at])]

    two_processes = isinstance(model.process, m.Choice)
    yield from islice(after((), 0 if two_processes else 1), MAX_SCRIPTS)
    # Before a weak secret is offered the sides are the same, so they never take different branches.
    needless = two_processes or isinstance(statement.claim, m.WeakSecret)
    if not needless and model.settings.get("simplifyProcess") != "false":
        yield from islice(after((1,), 1), MAX_SCRIPTS)


def _results(
    model: m.Model, statement: m.Statement, send: Send | None
) -> Iterator[tuple[m.Statement, Result]]:
    """The results of the statement's lemmas, which are about its first biprocess, then its own."""
    groups = applicable(model, statement)
    lemmas = [(s, group) for group in groups if group.kind == "lemma" for s in group.statements]
    first: _Try | None = None
    refused: Result | None = None
    for script, variant in variants(model, statement):
        keep = _keeper(send, _statements(model).index(statement), *script)
        judge = _Try(model, statement, script, variant, keep)
        *others, result = judge.results()
        if first is None:
            first, found = judge, {(other.place, other.text): other for other in others}
            for lemma, group in lemmas:
                skipped = unknown(lemma, group, _OF_THE_MERGE)
                yield lemma, found.get((lemma.place, lemma.text), skipped)
        if result.verdict is not Verdict.UNKNOWN:
            yield statement, result
            return
        if judge.proved:  # by the engine, though the checker refused it
            refused = refused or result
        first.doubt = first.doubt or judge.doubt
        if judge.stopped:
            break
    assert first is not None
    yield statement, refused or first.last_word()


class _Try(Judge):
    """One biprocess of a statement. Only its equivalence is attacked, and not its lemmas."""

    def __init__(
        self,
        model: m.Model,
        statement: m.Statement,
        script: tuple[int, ...],
        variant: m.Model,
        keep: Keep | None,
    ) -> None:
        self._results: dict[int, Result] = {}
        super().__init__(variant, self._results.__setitem__, in_turn, keep)
        self.stopped = False  # by a limit
        self.proved = False
        self.doubt: Finding | None = None  # a run on which the sides part, though it is no attack
        self._origin = model, statement, script
        # Where a swap may well give a proof, attacks can wait until all have been tried.
        self._patient = any(function.name.startswith("@sync") for function in model.functions)

    def results(self) -> list[Result]:
        self.run()
        self.stopped = len(self.done) < len(self._results)
        return [self._results[number] for number in sorted(self._results)]

    def last_word(self) -> Result:
        """The result, once no biprocess has been proved."""
        result = self._results[max(self._results)]
        if self.stopped:
            return result
        waiting = [*self.leads.values()] if self._patient else []
        for lead in [*waiting, None] if self.attacking else ():
            if attack := self._hunt(lead, 0.2 if self.doubt else 1.0):
                return replace(
                    result,
                    verdict=Verdict.FALSE,
                    attack=attack,
                    reason="",
                    explanation=None,
                    advice=(),
                )
        if self.doubt:
            reason = f"the two sides part in the run below, but {self.doubt.doubt}"
            return replace(result, reason=reason, explanation=self.doubt.run, advice=(_ADVICE,))
        return result

    def _hunt(self, lead: Lead | None, effort: float) -> Attack | None:
        from verify.attack.privacy import Hunt

        found = Hunt(*self._origin, self.model).find(lead, effort)
        if found is None or found.doubt:
            self.doubt = self.doubt or found
            return None
        return found.run

    def _examine(self, task: Task, goals: list[Clause]) -> bool:
        from verify.engine.rebuild import lead

        if task.group.kind == "lemma":
            return True
        for goal in goals:
            self.tried[task] = self.tried.get(task, 0) + 1
            if found := lead(goal):
                self.leads.setdefault(task, found)
                if self._patient:
                    return True
                if self.attacking and (attack := self._hunt(found, 1.0)):
                    self.attacks[task] = attack
            if task in self.attacks or self.tried[task] >= MAX_LEADS or not self.attacking:
                return True
        return False

    def _persist(self, task: Task, job: Job, outcome: Outcome) -> Outcome:
        self.proved = outcome.proved  # the equivalence comes last
        return outcome  # the next biprocess is the better bet

    def _suspect(self, job: Job, steps: int, effort: float) -> None:
        """Merging seldom helps `noninterf`, so it must not turn a quick answer into none."""
        _, statement, script = self._origin
        if script and isinstance(statement.claim, m.NonInterference):
            stop_after(steps)
        else:
            super()._suspect(job, steps, effort)

    def _search(self, task: Task, effort: float) -> None:
        if self.attacking and task.group.kind == "query" and task not in self.attacks:
            if attack := self._hunt(None, effort):
                self.attacks[task] = attack
