"""What the user's clauses derive, by tabled resolution.

The search is breadth-first, so it finds every answer in the end, small ones first. It says
"there are no more" only when it has run out of things to try: finite failure.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from verify import model as m
from verify.attack.trusted.terms import (
    Hole,
    Scope,
    Substitution,
    Term,
    Theory,
    Undecided,
    holes,
)

STEPS = 1500
GROWTH = 30  # how much deeper than the question a goal may become
OPEN = Term("open")  # a hypothesis that can be neither proved nor refuted
NUMERIC = ("<", "<=", "is_nat")

Clause = tuple[Term, ...]  # the head, then the hypotheses


def compare(theory: Theory, name: str, args: tuple[Term, ...]) -> Term:
    """A test as a term, over `=`, `<>`, `<`, `<=`, `is_nat` and `not_nat` only."""
    if name in (">", ">="):
        name, args = name.replace(">", "<"), args[::-1]
    return theory.make(name, args)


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
    limits = [a.head for test in tests for a in test.args if isinstance(a.head, int)]
    count = sum(hole in numeric or hole.type == "nat" for hole in tested)
    numbers = sorted({n + step for n in [0, *limits] for step in range(count + 2)})
    free = [hole for hole in unknown if hole not in tested]
    chosen: dict[Term, Term] = {h: theory.name(h.type) for h in free if h.type != "nat"}
    for number, hole in enumerate(h for h in free if h.type == "nat"):
        chosen[hole] = theory.make(number if distinct else 0)
    tries = 0 if OPEN in tests else STEPS

    def extend(known: dict[Term, Term], rest: Sequence[Hole]) -> Iterator[Substitution]:
        nonlocal tries
        tries -= 1
        verdicts = [decide(test) for test in theory.resolve_all(tests, known)]
        if False in verdicts or (not rest and None in verdicts):
            return
        if not rest:
            yield known
            return
        hole, values = rest[0], []
        if hole in numeric or hole.type == "nat":
            values = [theory.make(number) for number in numbers]
            values.sort(key=lambda value: distinct and value in known.values())
        if not (theory.typed and hole.type == "nat"):
            values.append(theory.name(hole.type))
        for value in values:
            if tries > 0:
                yield from extend({**known, hole: value}, rest[1:])

    return extend(chosen, tested)


@dataclass(eq=False, slots=True)
class _Table:
    """The answers to one goal, and the clauses (with the goal's position) that wait for them."""

    answers: dict[Clause, Clause] = field(default_factory=dict)
    waiting: list[tuple[_Table, Clause, int]] = field(default_factory=list)


class Program:
    def __init__(self, model: m.Model, theory: Theory) -> None:
        self.theory = theory
        self.definitions: dict[object, list[m.Definition]] = {}
        self.steps = 0  # in all, so that callers can bound their work
        self._canonical: dict[tuple[int, str], Hole] = {}
        self._truth: dict[Term, bool | None] = {}
        for definition in [*model.definitions, *(m.Definition((), f) for f in model.elimtrue)]:
            head = definition.head.args[0]
            if definition.head.kind == "predicate" and isinstance(head, m.App):
                self.definitions.setdefault(head.function, []).append(definition)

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
                truth = None
            self._truth[fact] = truth
        return self._truth[fact]

    def possible(self, goals: Sequence[Term]) -> bool:
        if len(goals) == 1:
            return self.holds(goals[0]) is not False
        try:
            return next(self.answers(goals), None) is not None
        except Undecided:
            return True

    def solutions(self, goals: Sequence[Term], steps: int = STEPS) -> Iterator[Substitution]:
        """Ground instances in which the goals certainly hold."""
        try:
            for known, tests in self.answers(goals, steps):
                for values in islice(assignments(self.theory, holes(goals, known), tests), 1):
                    yield {**known, **values}
        except Undecided:
            return

    def answers(
        self, goals: Sequence[Term], steps: int = STEPS
    ) -> Iterator[tuple[Substitution, Clause]]:
        """Substitutions that make the goals hold if the tests beside them do.

        Raises Undecided at the end unless they cover every instance that holds.
        """
        theory, unknown = self.theory, holes(goals)
        deepest = max([goal.depth for goal in goals], default=0) + GROWTH
        doubts, top = theory.doubts, _Table()
        tables: dict[Clause, _Table] = {}
        queue = deque([(top, (theory.make("answer", tuple(unknown)), *goals))])

        def resolve(table: _Table, clause: Clause, position: int, other: Clause) -> None:
            rest = (*clause[:position], *other[1:], *clause[position + 1 :])
            for known in theory.unify([(other[0], clause[position])], {}):
                queue.append((table, theory.resolve_all(rest, known)))

        while queue:
            steps -= 1
            self.steps += 1
            if steps < 0 or len(queue) > 4 * steps + STEPS:
                raise Undecided("the search among the clauses did not end")
            table, clause = queue.popleft()
            if any(term.depth > deepest for term in clause):
                theory.doubts += 1
                continue
            verdicts = [decide(t) if isinstance(t.head, str) else None for t in clause[1:]]
            if False in verdicts:
                continue
            body = [term for term, verdict in zip(clause[1:], verdicts, strict=True) if not verdict]
            clause = (clause[0], *dict.fromkeys(body))
            position = _select(clause)
            if not position:
                key = self._variant(clause)
                if key not in table.answers:
                    table.answers[key] = clause
                    for waiter in table.waiting:
                        resolve(*waiter, theory.rename(clause))
                    if table is top:
                        head, *tests = theory.rename(clause)
                        yield dict(zip(unknown, head.args, strict=True)), tuple(tests)
                continue
            goal = clause[position]
            if goal.head == "=":
                same = Hole()
                resolve(table, clause, position, (theory.make("=", (same, same)),))
                continue
            key = self._variant((goal,))
            if key not in tables:
                tables[key] = _Table()
                for other in self._clauses(goal):
                    resolve(tables[key], (goal, goal), 1, other)
            tables[key].waiting.append((table, clause, position))
            for answer in tables[key].answers.values():
                resolve(table, clause, position, theory.rename(answer))
        if doubts != theory.doubts:
            raise Undecided("the clauses may have more answers")

    def _clauses(self, goal: Term) -> Iterator[Clause]:
        assert isinstance(goal.head, m.Function)
        yield from map(self.clause, self.definitions.get(goal.head, ()))
        if goal.head.options & {"block", "decompData", "decompDataSelect"}:
            yield goal, OPEN  # its clauses are not the whole story

    def _variant(self, clause: Clause) -> Clause:
        """The same tuple for all clauses that differ only in the names of their variables."""
        names: dict[Term, Term] = {}
        for number, hole in enumerate(holes(clause)):
            names[hole] = self._canonical.setdefault((number, hole.type), Hole(hole.type))
        return self.theory.resolve_all(clause, names)


def _select(clause: Clause) -> int:
    """The position of the hypothesis about which most is known, or 0 if only tests remain."""
    ranks = [
        (goal.head != "=", not goal.ground, -sum(a.ground for a in goal.args), position)
        for position, goal in enumerate(clause)
        if position and (goal.head == "=" or not isinstance(goal.head, str))
    ]
    return min(ranks)[-1] if ranks else 0
