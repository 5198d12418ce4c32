"""What the user's clauses derive, by tabled resolution.

The search takes small derivations first, so it finds every answer in the end. It says
"there are no more" only when it has run out of things to try: finite failure. Where it would go
on for ever, a blurred search that derives more may still run out, and that refutes the goal too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from heapq import heappop, heappush
from itertools import count, islice
from typing import NamedTuple

from verify import model as m
from verify.attack.trusted.terms import (
    Hole,
    Scope,
    Substitution,
    Term,
    Theory,
    Undecided,
    holes,
    subterms,
    symbols,
)

STEPS = 1500
GROWTH = 30  # how much deeper than the question a goal may become
SHARP = 3  # the same for a blurred search
OPEN = Term("open")  # a hypothesis that can be neither proved nor refuted
NUMERIC = ("<", "<=", "is_nat")

Clause = tuple[Term, ...]  # the head, then the hypotheses


def compare(theory: Theory, name: str, args: tuple[Term, ...]) -> Term:
    """A test as a term, over `=`, `<>`, `<`, `<=`, `is_nat` and `not_nat` only."""
    if name in (">", ">="):
        name, args = name.replace(">", "<"), args[::-1]
    return theory.make(name, args) if name in ("=", "<>", "not_nat", *NUMERIC) else OPEN


def condition(theory: Theory, part: m.Fact | m.Compare, scope: Scope) -> Term:
    if isinstance(part, m.Compare):
        return compare(theory, part.name, theory.build_all(part.args, scope))
    return theory.build(part.args[0], scope) if part.kind == "predicate" else OPEN


def decide(test: Term) -> bool | None:
    """The truth of a test in all its instances, or None if that is not plain."""
    if test is OPEN:
        return None
    if test.head in ("=", "<>"):
        same = test.args[0] is test.args[1]
        return same == (test.head == "=") if same or test.ground else None
    bases = [arg.args[0] if isinstance(arg.head, int) and arg.args else arg for arg in test.args]
    if any(base.ground and not isinstance(base.head, int) for base in bases):
        return test.head == "not_nat"
    numbers = [arg.head if isinstance(arg.head, int) else 0 for arg in test.args]
    if len(bases) == 1:
        return test.head == "is_nat" if test.ground else None
    holds = numbers[0] < numbers[1] if test.head == "<" else numbers[0] <= numbers[1]
    if test.ground:
        return holds
    return False if not holds and (bases[0] is bases[1] or bases[1].ground) else None


def assignments(
    theory: Theory, unknown: Sequence[Hole], tests: Sequence[Term], distinct: bool = True
) -> Iterator[Substitution]:
    """Some values for the holes that pass the tests: new names, or small numbers."""
    tested = holes(tests)
    numeric = set(holes(test for test in tests if test.head in NUMERIC))
    free = [hole for hole in unknown if hole not in tested]
    chosen: dict[Term, Term] = {h: theory.name(h.type) for h in free if h.type != "nat"}
    for number, hole in enumerate(h for h in free if h.type == "nat"):
        chosen[hole] = theory.make(number if distinct else 0)
    tries = 0 if OPEN in tests else STEPS

    def extend(known: dict[Term, Term], rest: Sequence[Hole]) -> Iterator[Substitution]:
        nonlocal tries
        tries -= 1
        theory.work += len(tests)
        now = theory.resolve_all(tests, known)
        verdicts = [decide(test) for test in now]
        if False in verdicts or (not rest and None in verdicts):
            return
        if not rest:
            yield known
            return
        hole, values = rest[0], []
        if hole in numeric or hole.type == "nat":
            values = [theory.make(number) for number in _near(now, len(tested) + 2)]
            values.sort(key=lambda value: distinct and value in known.values())
        if not (theory.typed and hole.type == "nat"):
            values.append(theory.name(hole.type))
        for value in values:
            if tries > 0:
                yield from extend({**known, hole: value}, rest[1:])

    return extend(chosen, tested)


def _near(tests: Sequence[Term], spread: int) -> list[int]:
    """Numbers at and just above those at which some test changes its mind."""
    limits = {0}
    for test in tests:
        numbers = [arg.head if isinstance(arg.head, int) else 0 for arg in test.args]
        limits.add(max(numbers, default=0) - min(numbers, default=0))
    return sorted({limit + step for limit in limits for step in range(spread)})


@dataclass(eq=False, slots=True)
class _Table:
    """The answers to one goal, and the clauses that wait for them."""

    start: int = 0  # the size of the derivation that first asked
    answers: dict[Clause, int] = field(default_factory=dict)  # with the sizes of theirs
    waiting: list[_Waiter] = field(default_factory=list)


class _Waiter(NamedTuple):
    """A clause whose head would answer `table`, and the position of the goal that it needs."""

    table: _Table
    clause: Clause
    position: int
    size: int  # the rules used so far; facts are free


class Program:
    def __init__(self, model: m.Model, theory: Theory) -> None:
        self.theory = theory
        self.definitions: dict[object, list[m.Definition]] = {}
        self.steps = 0  # in all, so that callers can bound their work
        self._canonical: dict[tuple[int, str], Hole] = {}
        self._built: dict[m.Function, list[Clause]] = {}
        self._truth: dict[Term, bool | None] = {}
        written = [*model.definitions, *(m.Definition((), fact) for fact in model.elimtrue)]
        for definition in [*written, *self._converses(written)]:
            head = definition.head.args[0]
            if definition.head.kind == "predicate" and isinstance(head, m.App):
                self.definitions.setdefault(head.function, []).append(definition)

    def _converses(self, written: list[m.Definition]) -> list[m.Definition]:
        """An equivalence also gives its hypotheses from its head.

        That adds nothing, and makes searches endless, if each head has no other derivation.
        """
        theory, equivalences = self.theory, [each for each in written if each.arrow != "->"]

        def has_rival(one: m.Definition) -> bool:
            head, doubts = condition(theory, one.head, {}), theory.doubts
            others = [condition(theory, other.head, {}) for other in written if other is not one]
            overlaps = any(list(theory.unify([(head, other)], {})) for other in others)
            rewritten = any(symbol in theory.rules for symbol in symbols(one.head.args))
            blocks = isinstance(head.head, m.Function) and "block" in head.head.options
            return overlaps or rewritten or blocks or doubts != theory.doubts

        return [
            m.Definition((each.head,), part, place=each.place)
            for each in (equivalences if any(map(has_rival, equivalences)) else ())
            for part in each.hypotheses
            if isinstance(part, m.Fact)
        ]

    def clause(self, definition: m.Definition) -> Clause:
        scope: Scope = {}
        parts = (definition.head, *definition.hypotheses)
        return tuple([condition(self.theory, part, scope) for part in parts])

    def holds(self, fact: Term) -> bool | None:
        """Whether some instance is derivable, or None when neither answer is certain."""
        if fact not in self._truth:
            truth: bool | None = False
            try:
                for _, tests in self.answers([fact]):
                    truth = None
                    if next(assignments(self.theory, (), tests), None) is not None:
                        truth = True
                        break
            except Undecided:
                truth = False if truth is False and self._refutes([fact]) else None
            self._truth[fact] = truth
        return self._truth[fact]

    def possible(self, goals: Sequence[Term]) -> bool:
        if len(goals) == 1:
            return self.holds(goals[0]) is not False
        try:
            return next(self.answers(goals), None) is not None
        except Undecided:
            return not self._refutes(goals)

    def _refutes(self, goals: Sequence[Term]) -> bool:
        try:
            return next(self.answers(goals, STEPS, SHARP, blurred=True), None) is None
        except Undecided:
            return False

    def solutions(self, goals: Sequence[Term], steps: int = STEPS) -> Iterator[Substitution]:
        """Ground instances in which the goals certainly hold."""
        try:
            for known, tests in self.answers(goals, steps):
                for values in islice(assignments(self.theory, holes(goals, known), tests), 1):
                    yield {**known, **values}
        except Undecided:
            return

    def answers(
        self, goals: Sequence[Term], steps: int = STEPS, growth: int = GROWTH, blurred: bool = False
    ) -> Iterator[tuple[Substitution, Clause]]:
        """Substitutions that make the goals hold if the tests beside them do.

        Raises Undecided at the end unless they cover every instance that holds. If `blurred`, they
        may also cover instances that do not.
        """
        theory, unknown = self.theory, holes(goals)
        asked = max([goal.depth for goal in goals], default=0)
        highest = _highest_number(goals) if blurred else 0
        doubts, top = theory.doubts, _Table()
        tables: dict[Clause, _Table] = {}
        queue: list[tuple[int, int, _Waiter, Clause]] = []
        numbers = count()

        def offer(waiter: _Waiter, other: Clause, size: int) -> None:
            heappush(queue, (waiter.size + size, next(numbers), waiter, other))

        question = theory.make("answer", tuple(unknown))
        offer(_Waiter(top, (question, question), 1, 0), (question, *goals), 0)
        while queue:
            size, _, (table, waiting, position, _), other = heappop(queue)
            for clause in self._resolvents(waiting, position, other):
                if blurred:
                    clause = self._blur(clause, asked + growth, highest + growth)
                excess = max(term.depth for term in clause) - asked
                cost = 1 + max(excess, 0) ** 2 // max(growth, 32)  # large terms are slow
                steps -= cost
                self.steps += cost
                if steps < 0:
                    raise Undecided("the search among the clauses did not end")
                if excess > growth:
                    theory.doubts += 1
                elif selected := _select(clause):
                    waiter, goal = _Waiter(table, clause, selected, size), clause[selected]
                    key = self._variant((goal,))
                    if key not in tables:
                        tables[key] = _Table(size)
                        start = _Waiter(tables[key], (goal, goal), 1, size)
                        for rule in self._clauses(goal):
                            offer(start, rule, len(rule) > 1)
                    tables[key].waiting.append(waiter)
                    for answer, used in tables[key].answers.items():
                        offer(waiter, answer, used)
                elif (key := self._variant(clause)) not in table.answers:
                    table.answers[key] = size - table.start
                    for waiter in table.waiting:
                        offer(waiter, key, size - table.start)
                    if table is top:
                        head, *tests = theory.rename(key)
                        yield dict(zip(unknown, head.args, strict=True)), tuple(tests)
        if doubts != theory.doubts:
            raise Undecided("the clauses may have more answers")

    def _resolvents(self, clause: Clause, position: int, other: Clause) -> Iterator[Clause]:
        """Resolve, and drop the tests that hold."""
        theory, other = self.theory, self.theory.rename(other)
        rest = (*clause[:position], *other[1:], *clause[position + 1 :])
        for known in theory.unify([(other[0], clause[position])], {}):
            head, *body = theory.resolve_all(rest, known)
            verdicts = {t: decide(t) if isinstance(t.head, str) else None for t in body}
            if False not in verdicts.values():
                yield head, *(term for term, verdict in verdicts.items() if not verdict)

    def _blur(self, clause: Clause, depth: int, number: int) -> Clause:
        """A more general clause: no tests, and variables for what is too deep or too large."""

        @cache
        def cut(term: Term, room: int) -> Term:
            if room == 1 and term.args:
                return Hole()
            if isinstance(term.head, int) and term.head > number:
                return self.theory.make(number, (Hole(),)) if room > 1 else Hole()
            if not term.args:
                return term
            return self.theory.make(term.head, tuple([cut(arg, room - 1) for arg in term.args]))

        return tuple([cut(term, depth) for term in (clause[0], *filter(_is_goal, clause[1:]))])

    def _clauses(self, goal: Term) -> Iterator[Clause]:
        if not isinstance(goal.head, m.Function):
            same = Hole()
            yield (self.theory.make("=", (same, same)),)
            return
        if goal.head not in self._built:
            self._built[goal.head] = list(map(self.clause, self.definitions.get(goal.head, ())))
        for clause in self._built[goal.head]:
            if not any(map(self._clash, clause[0].args, goal.args)):
                yield clause
        if "block" in goal.head.options:
            yield goal, OPEN  # its clauses are not the whole story

    def _clash(self, a: Term, b: Term) -> bool:
        plain = all(
            isinstance(t.head, m.Function) and t.head not in self.theory.rules for t in (a, b)
        )
        return plain and a.head is not b.head

    def _variant(self, clause: Clause) -> Clause:
        """The same tuple for all clauses that differ only in the names of their variables."""
        names: dict[Term, Term] = {}
        for number, hole in enumerate(holes(clause)):
            names[hole] = self._canonical.setdefault((number, hole.type), Hole(hole.type))
        return self.theory.resolve_all(clause, names)


def _highest_number(terms: Sequence[Term]) -> int:
    return max([term.head for term in subterms(terms) if isinstance(term.head, int)], default=0)


def _is_goal(hypothesis: Term) -> bool:
    return hypothesis.head == "=" or not isinstance(hypothesis.head, str)


def _select(clause: Clause) -> int:
    """The position of the hypothesis about which most is known, or 0 if only tests remain."""
    ranks = [
        (goal.head != "=", not goal.ground, -sum(a.ground for a in goal.args), position)
        for position, goal in enumerate(clause)
        if position and _is_goal(goal)
    ]
    return min(ranks)[-1] if ranks else 0
