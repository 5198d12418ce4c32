"""A plan says what each thread of an attack should read, but not in which order.

Its terms start out with holes, and with names that are not yet tied to threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, islice
from typing import NamedTuple

from verify import model as m
from verify.attack.case import Case
from verify.attack.trusted.clauses import GROWTH, NUMERIC, STEPS, assignments
from verify.attack.trusted.terms import Fresh, Hole, Scope, Substitution, Term, Undecided, holes
from verify.attack.trusted.trace import Path

Point = tuple[Path, m.Node]


class Aim(NamedTuple):
    """A premise that no thread need give: `attacker`, `mess`, or a secret that is `bound`."""

    kind: str
    terms: tuple[Term, ...]
    phase: int


@dataclass(slots=True)
class Plan:
    # New: the name. Input: channel and message. Get and SuchThat: the fact, or nothing for else.
    choices: dict[Point, tuple[Term, ...]] = field(default_factory=dict)
    targets: list[Point] = field(default_factory=list)  # steps that someone relies on
    roots: list[Point] = field(default_factory=list)  # the targets that are premises
    aims: list[Aim] = field(default_factory=list)
    senders: dict[Point, Path] = field(default_factory=dict)  # who should answer an input
    hints: list[tuple[m.Function, tuple[Term, ...]]] = field(default_factory=list)
    witnesses: list[Scope] = field(default_factory=list)

    def map(self, change: Callable[[Term], Term]) -> Plan:
        def each(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple([change(term) for term in terms])

        return replace(
            self,
            choices={point: each(values) for point, values in self.choices.items()},
            aims=[aim._replace(terms=each(aim.terms)) for aim in self.aims],
            hints=[(function, each(args)) for function, args in self.hints],
            witnesses=[{v: change(term) for v, term in w.items()} for w in self.witnesses],
        )

    def terms(self) -> list[Term]:
        groups = [*self.choices.values(), *(aim.terms for aim in self.aims)]
        groups += [args for _, args in self.hints] + [tuple(w.values()) for w in self.witnesses]
        return [term for group in groups for term in group]


def answers(
    case: Case, goals: Sequence[Term], known: Substitution, steps: int = STEPS, growth: int = GROWTH
) -> Iterator[tuple[Substitution, tuple[Term, ...]]]:
    """Extensions of `known` that prove the predicates, each with the tests that remain."""
    try:
        goals = case.theory.resolve_all(goals, known)
        for found, tests in case.program.answers(goals, steps, growth):
            yield {**known, **found}, tests
    except Undecided:
        return


def values(case: Case, unknown: list[Hole], tests: Sequence[Term]) -> Iterator[Substitution]:
    """Ways to fill the holes. Distinct new names come first, since they make least true."""
    theory = case.theory
    first = next(assignments(theory, unknown, tests), None)
    if first is None:
        return
    yield first
    numbers = [hole for hole in unknown if isinstance(first[hole].head, int)]
    if case.catches_failures:  # arithmetic on what is no number fails, and an `else` runs
        counted = holes(test for test in tests if test.head in NUMERIC)
        loose = [hole for hole in numbers if hole not in counted]
        for chosen in [loose] * bool(loose) + [[hole] for hole in loose[:3] if len(loose) > 1]:
            names = [theory.make("not_nat", (hole,)) for hole in chosen]
            yield from islice(assignments(theory, unknown, [*tests, *names]), 1)
    if len(numbers) > 1:
        yield from islice(assignments(theory, unknown, tests, distinct=False), 1)
    clauses = [d for group in case.program.definitions.values() for d in group]
    if numbers and any(isinstance(f, m.Fact) and f.kind == "predicate" for f in case.leaves):
        for least in (1, 2, 3, 4, 7, 12, 101):
            for hole in numbers[:3]:
                bound = theory.make("<=", (theory.make(least), hole))
                yield from islice(assignments(theory, unknown, [*tests, bound]), 1)
    # Only a clause with a disequality can make a fact false by making two things equal.
    if any(isinstance(h, m.Compare) and h.name == "<>" for d in clauses for h in d.hypotheses):
        constants = [f for f in case.model.functions if f.kind in ("constructor", "name")]
        pairs: list[tuple[Hole, Term]] = [
            p for p in combinations(unknown, 2) if p[0].type == p[1].type
        ]
        for hole in unknown:
            fitting = [f for f in constants if not f.arguments and f.result == hole.type]
            pairs += [(hole, theory.make(function)) for function in fitting]
        for hole, other in pairs[:16]:
            rest = [h for h in unknown if h is not hole]
            for found in islice(
                assignments(theory, rest, theory.resolve_all(tests, {hole: other})), 1
            ):
                yield {**found, hole: found.get(other, other)}


def ground(case: Case, plan: Plan, known: Substitution, tests: Sequence[Term]) -> Iterator[Plan]:
    """The plan with the names that its threads will make, and with values for its holes."""
    theory = case.theory
    resolved: dict[Term, Term] = {}
    named: dict[Term, Term] = {}
    for (path, node), chosen in plan.choices.items():
        if isinstance(node, m.New):
            fresh = theory.make(Fresh(node, path, node.var.type))
            named[theory.resolve(chosen[0], known, resolved)] = fresh

    def name(term: Term) -> Term:
        if term not in named:
            if isinstance(term.head, m.New):  # no thread makes it, so it had better not matter
                named[term] = theory.make(Fresh(term.head, (-1, len(named)), term.head.var.type))
            else:
                named[term] = (
                    theory.make(term.head, tuple(map(name, term.args))) if term.args else term
                )
        return named[term]

    plan = plan.map(lambda term: name(theory.resolve(term, known, resolved)))
    tests = [name(theory.resolve(test, known, resolved)) for test in tests]

    def fill(found: Substitution) -> Plan:
        done: dict[Term, Term] = {}
        return plan.map(lambda term: theory.resolve(term, found, done))

    return map(fill, values(case, holes(plan.terms()), tests))
