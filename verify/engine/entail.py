"""Does a case of a conclusion follow from a clause? The clause's variables count as constants.

The case event(A(x, y)) && y <> a, with x = n, follows from a goal that has b-event(A(n, z)) and
z <> a. The search finds that the existential y is z.

Events, messages and rows must be among the goal's facts. A predicate may also be derived from its
clauses, and the attacker's knowledge from its parts. Had the goal lacked z <> a, the search would
give a `Way`: a match with something left to show, which `solve` then takes up.
"""

from __future__ import annotations

from typing import Final

from verify.engine import theory
from verify.engine.claims import Case, Nest
from verify.engine.clauses import (
    WHEN,
    Clause,
    earlier_than,
    includes,
    no_later_than,
    of_premise,
)
from verify.engine.constraints import differs_in_all_forms, entails, holds_of_witnesses, satisfiable
from verify.engine.numbers import DIFFER, IS_NAT
from verify.engine.pairs import CHOICE, head, is_public, known_arguments
from verify.engine.terms import (
    ABSTRACT,
    DEFINED,
    EQUATIONAL,
    EVENT,
    KNOWS,
    LOOSE,
    MESSAGE,
    NOTHING,
    ROW,
    SECRET,
    UNIVERSAL,
    WITNESSED,
    Symbol,
    Term,
    both_sums,
    make1,
    unblocked,
)
from verify.engine.unify import copy, fit, follow, mark, resolve, start_copy, undo, unify
from verify.engine.watch import WATCH

# What a conclusion may rest on.
RECORDED: Final = 0  # facts that stay in the clause for good; for not applying a lemma twice
LEMMA: Final = 1  # and predicates' clauses
QUERY: Final = 2  # and what the attacker can build, and earlier phases

# Steps of search for one case.
QUICK: Final = 300
THOROUGH: Final = 20_000
_WAYS: Final = 24

Definitions = dict[Symbol, list[Clause]]


class Way:
    """How a case holds, provided that its remaining obligations do."""

    def __init__(self) -> None:
        self.unproved: list[Term] = []  # constraints that may or may not hold
        self.injective: list[tuple[object, Term]] = []
        self.nested: list[tuple[Nest, object, bool, Term, Term]] = []  # time, injective, event


class Entailment:
    def __init__(
        self, clause: Clause, strength: int, definitions: Definitions, effort: int = THOROUGH
    ) -> None:
        self.effort = effort
        self.clause = clause
        self.strength = strength
        self.definitions = definitions
        self.premises = clause.premises()
        self.facts = [*self.premises]
        self.orders = [of_premise(i) for i in range(len(self.premises))]
        for i, fact in enumerate(clause.hypotheses):
            if fact.symbol.blocking or strength != RECORDED:
                self.facts.append(fact)
                self.orders.append(clause.orders[i] & WHEN)
        self.ways: list[Way] = []
        self.case = Case()
        self.needed = 0
        self.times: dict[object, int] = {}
        self.chosen: list[int] = []
        self.pending: list[Term] = []
        self.steps = 0
        self.cut = False

    def holds(self, case: Case, needed: int, times: dict[object, int]) -> bool:
        """True if it holds outright. Ways that leave something to show are added to `ways`.

        Its facts must have the order `needed`, and `times` names the premises' times.
        """
        if self.strength == LEMMA and not self._phases_begun(case):
            return False
        self.case, self.needed, self.times = case, needed, times
        self.chosen = [-1] * len(case.facts)
        self.steps = self.effort
        start = mark()
        found = True
        for both in case.equalities:
            found = found and fit(both.args[0], both.args[1])
        found = found and self._match(0, [])
        undo(start)
        WATCH.spend((self.effort - self.steps) // 20)
        return found

    def _phases_begun(self, case: Case) -> bool:
        """Whether the run has reached each phase that the case speaks of.

        Until then the attacker has nothing in that phase, not even a public term.
        """
        reached = max([0, *[fact.symbol.phase for fact in self.facts]])
        return all(fact.symbol.phase <= reached for fact in case.facts)

    def _match(self, at: int, derived: list[Term]) -> bool:
        case = self.case
        if at == len(case.facts):
            return self._derive_all(derived)
        goal = case.facts[at]
        kind = goal.symbol.kind
        if (kind == DEFINED or kind == KNOWS) and case.sources[at].time is None:
            return self._match(at + 1, [*derived, goal])
        for i in range(len(self.facts)):
            start = mark()
            self.chosen[at] = i
            found = self._gives(i, goal) and self._match(at + 1, derived)
            undo(start)
            if found:
                return True
        return False

    def _gives(self, index: int, goal: Term) -> bool:
        fact = self.facts[index]
        symbol = unblocked(fact.symbol)
        kind = symbol.kind
        if symbol is not goal.symbol:
            if self.strength != QUERY or not _lasts_into(symbol, goal.symbol):
                return False
        if kind != DEFINED and kind != ABSTRACT and self.needed & ~self.orders[index]:
            return False
        self.steps -= 1
        for i, arg in enumerate(goal.args):
            if not fit(arg, fact.args[i]):
                return False
        return self.steps > 0

    def _derive_all(self, goals: list[Term]) -> bool:
        depth = 2
        while True:
            self.cut = False
            if self._derive(goals, [depth] * len(goals)):
                return True
            if not self.cut or self.steps <= 0:
                return False
            depth += 1 + depth // 4

    def _derive(self, goals: list[Term], depths: list[int]) -> bool:
        at = _most_known(goals)
        if at < 0:
            return self._finish()
        goal, depth = goals[at], depths[at]
        goals, depths = goals[:at] + goals[at + 1 :], depths[:at] + depths[at + 1 :]
        for i in range(len(self.facts)):
            start = mark()
            found = self._gives(i, goal) and self._derive(goals, depths)
            undo(start)
            if found:
                return True
        if goal.symbol.kind == KNOWS:
            needs = self._ingredients(goal)
            return needs is not None and self._derive(needs + goals, [depth] * len(needs) + depths)
        for definition in self.definitions.get(goal.symbol, []):
            self.steps -= 1
            if self.steps <= 0:
                return False
            if not definition.exact or _clashes(definition.conclusion, goal):
                continue
            if depth == 0:
                self.cut = True
                return False
            start_copy(~UNIVERSAL, None)
            concluded = copy(definition.conclusion)
            body = [copy(fact) for fact in definition.hypotheses]
            start, held = mark(), len(self.pending)
            self.pending += [copy(constraint) for constraint in definition.constraints]
            deeper = [depth - 1] * len(body) + depths
            found = fit(concluded, goal) and self._derive(body + goals, deeper)
            del self.pending[held:]
            undo(start)
            if found:
                return True
        return False

    def _ingredients(self, goal: Term) -> list[Term] | None:
        term = resolve(goal.args[0])
        symbol = head(term)
        if is_public(term) and (self.strength != LEMMA or not symbol.types or self._begun()):
            return []
        if term.is_variable:
            return [] if entails(self.clause.constraints, make1(IS_NAT, term)) else None
        if symbol.data or (self.strength == QUERY and not symbol.flags & SECRET):
            return known_arguments(make1(goal.symbol, term))
        return None

    def _begun(self) -> bool:
        """Whether a fact comes after every public term. Among those, h(a) comes after a."""
        for fact in self.facts:
            kind = fact.symbol.kind
            if kind in (EVENT, MESSAGE, ROW) or (kind == KNOWS and _never_public(fact.args[0])):
                return True
        return False

    def _finish(self) -> bool:
        case = self.case
        way = Way()
        for constraint in case.constraints + self.pending:
            constraint = resolve(constraint)
            if constraint.variables & LOOSE:
                if self.strength != RECORDED:
                    return False
            elif not self._certain(constraint):
                if constraint.flags & EQUATIONAL and constraint.symbol is not DIFFER:
                    return False  # there is no telling its cases apart
                way.unproved.append(constraint)
        if self.strength == RECORDED:
            return not way.unproved
        if not self._timely():
            return False
        if way.unproved and not satisfiable(self.clause.constraints + way.unproved):
            return False
        for at, source in enumerate(case.sources):
            if source.injective:
                way.injective.append((source, self.facts[self.chosen[at]]))
        for nest in case.nested:
            values = resolve(nest.variables)
            known = [self.clause.conclusion, *self.clause.hypotheses]
            if values.variables & LOOSE or not theory.represented_in(values, known):
                return False
            source, event = case.sources[nest.position], self.facts[self.chosen[nest.position]]
            way.nested.append((nest, source.time, source.injective, event, values))
        if not (way.unproved or way.injective or way.nested):
            return True
        self.ways.append(way)
        if len(self.ways) >= _WAYS:
            self.steps = 0
        return False

    def _certain(self, constraint: Term) -> bool:
        given = self.clause.constraints
        if constraint.flags & WITNESSED and holds_of_witnesses(constraint):
            return True
        if not constraint.flags & EQUATIONAL:
            return entails(given, constraint)
        # The statement's own terms need not be representatives, so every form must differ.
        return constraint.symbol is DIFFER and differs_in_all_forms(given, constraint)

    def _timely(self) -> bool:
        when = dict(self.times)
        for at, source in enumerate(self.case.sources):
            if source.time is not None:
                known = when.setdefault(source.time, self.chosen[at])
                if not self._simultaneous(known, self.chosen[at]):
                    return False
        for timing in self.case.timings:
            first, second = when.get(timing.first), when.get(timing.second)
            if first is None or second is None or not self._ordered(timing.name, first, second):
                return False
        return True

    def _ordered(self, name: str, first: int, second: int) -> bool:
        if name == "<>":
            one, other = self.facts[first], self.facts[second]
            start = mark()
            events = one.symbol.kind == EVENT and other.symbol.kind == EVENT
            distinct = events and not (identify(one, other) and self._consistent())
            undo(start)
            return (
                distinct or self._ordered("<", first, second) or self._ordered("<", second, first)
            )
        if name != "<" and self._simultaneous(first, second):
            return True
        if name == "=":
            return False
        before = 0
        for i in range(len(self.facts)):
            if self._simultaneous(i, first):
                order = self.orders[i]
                before |= earlier_than(order) if name == "<" else no_later_than(order)
        # Other facts than events can share a step.
        if name == "<" and EVENT not in (self.facts[k].symbol.kind for k in (first, second)):
            return False
        later = range(len(self.premises))
        return any(includes(before, k) and self._simultaneous(k, second) for k in later)

    def _consistent(self) -> bool:
        return satisfiable(self.clause.constraints)

    def _simultaneous(self, first: int, second: int) -> bool:
        return first == second or same_occurrence(self.facts[first], self.facts[second])


def _lasts_into(earlier: Symbol, later: Symbol) -> bool:
    """Knowledge and rows last into later phases. These predicates' `source` is their type."""
    if earlier.kind != later.kind or (earlier.kind != KNOWS and earlier.kind != ROW):
        return False
    return earlier.phase <= later.phase and earlier.source == later.source


def _never_public(term: Term) -> bool:
    waiting, seen = [term], {term}
    while waiting:
        part = waiting.pop()
        if part.symbol.flags & SECRET and not part.is_variable and part.symbol is not CHOICE:
            return True
        waiting += [arg for arg in part.args if arg not in seen]
        seen.update(part.args)
    return False


def _clashes(concluded: Term, goal: Term) -> bool:
    for i, arg in enumerate(concluded.args):
        other = follow(goal.args[i])
        if not arg.is_variable and arg.symbol is not other.symbol and not _is_open(other):
            if not both_sums(arg, other):
                return True
    return False


def _most_known(goals: list[Term]) -> int:
    """The goal with the fewest open arguments, or -1 if the attacker can meet them all."""
    best, fewest = -1, 0
    for at, goal in enumerate(goals):
        if not _anything(goal):
            unknown = sum(1 for arg in goal.args if _is_open(arg))
            if best < 0 or unknown < fewest:
                best, fewest = at, unknown
    return best


def _is_open(term: Term) -> bool:
    term = follow(term)
    return term.is_variable and term.variables == LOOSE


def _anything(goal: Term) -> bool:
    return goal.symbol.kind == KNOWS and _is_open(goal.args[0])


def same_occurrence(first: Term, second: Term) -> bool:
    if first.symbol.kind != EVENT or second.symbol.kind != EVENT:
        return False
    return first.args[1] is second.args[1] and first.args[1] is not NOTHING


def identify(first: Term, second: Term) -> bool:
    """Unifies two event facts as one execution. NOTHING stands for what was not recorded."""
    for i in range(3):
        one, other = first.args[i], second.args[i]
        if (i == 0 or (one is not NOTHING and other is not NOTHING)) and not unify(one, other):
            return False
    return True
