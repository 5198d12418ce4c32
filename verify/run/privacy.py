"""Decides statements of privacy, each by trying the biprocesses that would imply it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from verify import cells
from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.plan import Task
from verify.model.biprocess import applicable, biprocess, of_traces
from verify.model.results import Attack, Result, Verdict
from verify.run.verdicts import Judge, Publish, Spread, unknown

MAX_SCRIPTS = 40  # ways to merge and swap that are tried for one statement


def decide(model: m.Model, publish: Publish, spread: Spread) -> None:
    """Publishes a result for each lemma and query, under its number in the model."""
    numbers = {statement: number for number, statement in enumerate(_statements(model))}
    plain = of_traces(model)
    if asked := _statements(plain):
        Judge(
            cells.strengthen(plain), lambda at, result: publish(numbers[asked[at]], result), spread
        ).run()
    private = [statement for statement in numbers if isinstance(statement.claim, m.Privacy)]

    def one(at: int) -> None:
        if not hasattr(Judge, "BIPROCESSES"):  # until the engine has clauses for them
            for statement in numbers.keys() - asked:
                group = next(g for g in model.groups if statement in g.statements)
                publish(numbers[statement], unknown(statement, group, "choice is not supported"))
            return
        for statement, result in _results(model, private[at]):
            if statement not in asked:
                publish(numbers[statement], result)

    spread(len(private), one, lambda: None)


def _statements(model: m.Model) -> list[m.Statement]:
    return [s for g in model.groups if g.kind in ("lemma", "query") for s in g.statements]


def variants(model: m.Model, statement: m.Statement) -> Iterator[tuple[tuple[int, ...], m.Model]]:
    """Every script with its biprocess, those that rewrite least first."""
    merges = model.settings.get("simplifyProcess") != "false" or isinstance(model.process, m.Choice)
    scripts: deque[tuple[int, ...]] = deque([()])
    while scripts:
        script, asked = scripts.popleft(), list[int]()
        yield script, biprocess(model, statement, script, asked)
        for at in range(max(len(script), not merges), len(asked)):
            start = script + (0,) * (at - len(script))
            scripts += [(*start, answer) for answer in range(1, asked[at])]


def _results(model: m.Model, statement: m.Statement) -> Iterator[tuple[m.Statement, Result]]:
    """The results of the statement's lemmas, which are about its first biprocess, then its own."""
    groups = applicable(model, statement)
    lemmas = [(s, group) for group in groups if group.kind == "lemma" for s in group.statements]
    restricted = any(group.kind == "restriction" for group in groups)
    best: Result | None = None
    for _, variant in islice(variants(model, statement), MAX_SCRIPTS):
        judge = _Try(variant, restricted)
        *others, result = judge.results()
        if best is None:
            found = {(other.place, other.text): other for other in others}
            for lemma, group in lemmas:
                skipped = unknown(lemma, group, "`new n[...]` is not supported with `equivalence`")
                yield lemma, found.get((lemma.place, lemma.text), skipped)
        if best is None or result.verdict is not Verdict.UNKNOWN:
            best = result
        elif result.explanation and not best.explanation:
            best = result
        if result.verdict is not Verdict.UNKNOWN or judge.stopped:
            break
    assert best is not None
    yield statement, best


class _Try(Judge):
    """One biprocess. Only its equivalence is attacked, and not its lemmas."""

    def __init__(self, variant: m.Model, restricted: bool) -> None:
        self._results: dict[int, Result] = {}
        super().__init__(variant, self._results.__setitem__, _in_turn)
        self.stopped = False
        self._restricted = restricted
        self._run: Attack | None = None  # one on which the sides part

    def results(self) -> list[Result]:
        self.run()
        self.stopped = len(self.done) < len(self._results)
        *lemmas, result = [self._results[number] for number in sorted(self._results)]
        if result.verdict is Verdict.UNKNOWN and self._run and not self.stopped:
            reason = "the sides part in this run, but no attacker was shown to tell them apart"
            result = replace(result, reason=reason, explanation=self._run)
        return [*lemmas, result]

    def _examine(self, task: Task, goals: list[Clause]) -> bool:
        return True

    def _search(self, task: Task, effort: float) -> None:
        pass


def _in_turn(count: int, work: Callable[[int], None], finish: Callable[[], None]) -> None:
    for number in range(count):
        work(number)
