"""The instances of a formula that hold on an execution.

Not everything can be decided, so each question says which way to err. With `sure`, every answer
holds. Without it, every instance that holds is covered by some answer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from verify import model as m
from verify.attack.trusted.clauses import condition
from verify.attack.trusted.knowledge import Knowledge
from verify.attack.trusted.machine import Entry, Machine
from verify.attack.trusted.terms import FAIL, Fresh, Hole, Scope, Substitution, Term, Undecided
from verify.attack.trusted.trace import Invalid, Recipe

TRIES = 50_000
SOLUTIONS = 8
COUNTED = 1_000


class Answer(NamedTuple):
    known: Substitution
    uses: tuple[tuple[m.Fact, int], ...] = ()  # the time at which each injective event was taken
    latest: int = 0  # the time of the last event or message that was taken


class Goal(NamedTuple):
    formula: m.Formula | m.Created
    horizon: int  # it must hold by this time


def leaves(formula: m.Formula) -> Iterator[m.Fact | m.Compare]:
    if isinstance(formula, m.All | m.Either):
        for part in formula.parts:
            yield from leaves(part)
    elif isinstance(formula, m.Nested):
        yield formula.event
        yield from leaves(formula.conclusion)
    else:
        yield formula


def _created(parts: Sequence[m.Node]) -> Iterator[m.Created]:
    for part in parts:
        if isinstance(part, m.Created):
            yield part
        elif isinstance(part, m.App):
            yield from _created(part.args)
        elif isinstance(part, m.Nat) and part.base is not None:
            yield from _created([part.base])


def _rank(goal: Goal) -> int:
    """What binds variables comes before what can only test them."""
    formula = goal.formula
    if isinstance(formula, m.Compare):
        return {"=": 1, "subterm": 4}.get(formula.name, 5)
    if isinstance(formula, m.Fact):
        return {"attacker": 3, "predicate": 5}.get(formula.kind, 0)
    return 2 if isinstance(formula, m.Created | m.Either) else 0


class History:
    """An execution, seen from one statement, whose variables are the holes in `scope`."""

    def __init__(self, machine: Machine, finished: bool = False) -> None:
        """Unless it is `finished`, the run may still go on idly into later phases."""
        self.machine = machine
        self.finished = finished
        self.theory = machine.theory
        self.end = machine.time + 1
        self.scope: Scope = {}
        self._knowledge: dict[int, Knowledge] = {}
        self._tries = TRIES

    def declare(self, formula: m.Formula) -> None:
        for leaf in leaves(formula):
            self.theory.build_all(leaf.args, self.scope)
            if isinstance(leaf, m.Fact) and leaf.time is not None:
                self.theory.build(leaf.time, self.scope)
            work = list(_created(leaf.args))
            for created in work:
                values = [value for _, value in created.bindings]
                self.theory.build_all(values, self.scope)
                work += _created(values)

    def knowledge(self, time: int, phase: int | None = None) -> Knowledge:
        frame = self.machine.frame
        count = sum(e.time <= time and (phase is None or e.phase <= phase) for e in frame)
        if count not in self._knowledge:
            knowledge = self._knowledge[count] = Knowledge(self.machine.model, self.theory)
            for number, entry in enumerate(frame[:count]):
                knowledge.learn(entry.values[-1], Recipe("seen", number=number))
        return self._knowledge[count]

    def deduces(self, term: Term, knowledge: Knowledge) -> bool:
        if knowledge.recipe(term) is None:
            knowledge.close()
        recipe = knowledge.recipe(term)
        try:
            return recipe is not None and self.machine.value(recipe) is term
        except Invalid:
            return False

    def solve(
        self, formula: m.Formula, known: Substitution, horizon: int, sure: bool
    ) -> Iterator[Answer]:
        return self._solve(self._goals(formula, horizon), Answer(known), sure)

    def _goals(self, formula: m.Formula, horizon: int) -> list[Goal]:
        if isinstance(formula, m.All):
            return [g for part in formula.parts for g in self._goals(part, horizon)]
        leaf = formula.event if isinstance(formula, m.Nested) else formula
        names = [] if isinstance(leaf, m.Either) else list(_created(leaf.args))
        return [Goal(formula, horizon), *(Goal(name, horizon) for name in names)]

    def _solve(self, goals: list[Goal], answer: Answer, sure: bool) -> Iterator[Answer]:
        self._tries -= 1
        if self._tries < 0:
            raise Undecided("the statement has too many instances on this trace")
        if all(_rank(goal) == 5 for goal in goals):
            yield from self._conditions(goals, answer, sure)
            return
        goal, *rest = sorted(goals, key=_rank)
        for more, new in self._step(goal, answer, sure):
            yield from self._solve([*more, *rest], new, sure)

    def _step(self, goal: Goal, answer: Answer, sure: bool) -> Iterator[tuple[list[Goal], Answer]]:
        formula, known = goal.formula, answer.known
        found: Iterator[Substitution]
        if isinstance(formula, m.Either):
            for part in formula.parts:
                yield self._goals(part, goal.horizon), answer
            return
        if isinstance(formula, m.Nested):
            for time, new in self._occurrences(formula.event, goal, answer, sure):
                yield self._goals(formula.conclusion, time), new
            return
        more: list[Goal] = []
        if isinstance(formula, m.Fact) and self._too_early(formula, sure, goal.horizon):
            return
        if isinstance(formula, m.Created):
            more = [Goal(n, goal.horizon) for n in _created([v for _, v in formula.bindings])]
            found = self._names(formula, known, sure)
        elif isinstance(formula, m.Compare):
            left, right = self.theory.build_all(formula.args, self.scope)
            if formula.name == "=":
                found = self._equal([(left, right)], known, sure)
            else:
                found = self._subterms(left, self.theory.resolve(right, known), known, sure)
        elif isinstance(formula, m.Fact) and formula.kind == "attacker":
            found = self._attacker(formula, goal.horizon, known, sure)
        else:
            assert isinstance(formula, m.Fact)
            yield from (([], new) for _, new in self._occurrences(formula, goal, answer, sure))
            return
        for extended in found:
            yield more, answer._replace(known=extended)

    def _equal(
        self, pairs: list[tuple[Term, Term]], known: Substitution, sure: bool
    ) -> Iterator[Substitution]:
        doubts = self.theory.doubts
        found = list(self.theory.unify(pairs, known))
        yield from found if sure or doubts == self.theory.doubts else [known]

    def _subterms(
        self, part: Term, whole: Term, known: Substitution, sure: bool
    ) -> Iterator[Substitution]:
        if not sure and (not whole.ground or self.theory.reducible):
            yield known  # a message that was rewritten no longer shows all that it held
            return
        seen, work = {whole}, [whole]
        for term in work:
            yield from self._equal([(part, term)], known, sure)
            smaller = [arg for _, args in term.forms for arg in args]
            if isinstance(term.head, int) and term.head > COUNTED:
                if not sure:
                    yield known  # it holds every smaller number, and they are too many to try
            else:
                smaller.append(self.theory.add(term, -1))
            work += [arg for arg in dict.fromkeys(smaller) if arg not in seen and arg is not FAIL]
            seen.update(smaller)

    def _phase(self, fact: m.Fact, sure: bool) -> int | None:
        """A fact that names no phase is about the last. In doubt, any phase may do."""
        if fact.kind == "event" or fact.phase is not None or not sure:
            return fact.phase
        return self.machine.model.last_phase

    def _phase_at(self, time: int) -> int:
        return max((e.phase for e in self.machine.log if e.time <= time), default=0)

    def _too_early(self, fact: m.Fact, sure: bool, horizon: int) -> bool:
        """Whether the fact's phase has not begun."""
        phase = self._phase(fact, sure)
        return self.finished and phase is not None and phase > self._phase_at(horizon)

    def _at(self, fact: m.Fact, time: int) -> list[tuple[Term, Term]]:
        return [] if fact.time is None else [(self.scope[fact.time], self.theory.make(time))]

    def _occurrences(
        self, fact: m.Fact, goal: Goal, answer: Answer, sure: bool
    ) -> Iterator[tuple[int, Answer]]:
        machine, phase = self.machine, self._phase(fact, sure)
        entries: list[Entry]
        if fact.kind == "table":  # a row stays for ever
            entries = [e for e in machine.rows if phase is None or e.phase <= phase]
            if fact.time is not None and sure:
                entries = [e for e in entries if e.phase == phase]
            elif fact.time is not None:
                entries = [e._replace(time=t) for e in entries for t in range(e.time, self.end + 1)]
        else:
            entries = machine.events if fact.kind == "event" else machine.messages
            entries = [e for e in entries if phase is None or e.phase == phase]
        terms = self.theory.build_all(fact.args, self.scope)
        if fact.kind == "mess" and not sure and machine.active and not self.finished:
            # The attacker could have sent any message that it knows, at any step.
            knowledge = self.knowledge(goal.horizon, phase)
            if all(map(knowledge.may_know, self.theory.resolve_all(terms, answer.known))):
                yield goal.horizon, answer
        for entry in entries:
            if entry.time > goal.horizon:
                continue
            pairs = [*zip(terms, entry.values, strict=True), *self._at(fact, entry.time)]
            use = ((fact, entry.time),) if fact.injective else ()
            for known in self._equal(pairs, answer.known, sure):
                yield entry.time, Answer(known, answer.uses + use, max(answer.latest, entry.time))

    def _attacker(
        self, fact: m.Fact, horizon: int, known: Substitution, sure: bool
    ) -> Iterator[Substitution]:
        term = self.theory.resolve(self.theory.build(fact.args[0], self.scope), known)
        phase = self._phase(fact, sure) if fact.time else fact.phase
        for time in range(horizon + 1) if fact.time else [horizon]:
            if fact.time and sure and self._phase_at(time) != phase:
                continue
            knowledge, at = self.knowledge(time, phase), self._at(fact, time)
            if not sure:
                if knowledge.may_know(term):
                    yield from self.theory.unify(at, known)
            elif term.ground:
                if self.deduces(term, knowledge):
                    yield from self.theory.unify(at, known)
            else:
                for value in list(knowledge.known):
                    yield from self.theory.unify([(term, value), *at], known)

    def _names(self, created: m.Created, known: Substitution, sure: bool) -> Iterator[Substitution]:
        term = self.theory.resolve(self.scope[created], known)
        if isinstance(term, Hole) and not sure:
            yield known  # it may be a name that is yet to be made
            return
        for name, (scope, sessions) in self.machine.names.items():
            assert isinstance(name.head, Fresh)
            if name.head.origin not in created.restrictions:
                continue
            values: dict[str | int, Term] = dict(enumerate(sessions, 1))
            values |= {var.name: value for var, value in scope.items() if isinstance(var, m.Var)}
            if any(key not in values for key, _ in created.bindings):
                raise Undecided("a statement names a variable that is not in scope")
            pairs = [(self.theory.build(n, self.scope), values[key]) for key, n in created.bindings]
            yield from self._equal([(term, name), *pairs], known, sure)

    def _conditions(self, goals: list[Goal], answer: Answer, sure: bool) -> Iterator[Answer]:
        """Predicates and tests, all together, since they may share variables."""
        parts = [g.formula for g in goals if isinstance(g.formula, m.Fact | m.Compare)]
        terms = [condition(self.theory, part, self.scope) for part in parts]
        terms = list(self.theory.resolve_all(terms, answer.known))
        program = self.machine.program
        if not terms:
            yield answer
        elif not sure:
            if program.possible(terms):
                yield answer
        else:
            limit = 1 if all(term.ground for term in terms) else SOLUTIONS
            for known in islice(program.solutions(terms), limit):
                yield answer._replace(known={**answer.known, **known})
