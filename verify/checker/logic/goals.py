"""Goals: facts of one run, with their order and constraints, and an aim that must follow.

Variables range over representatives. The first facts of a goal are its *points*. Each other fact
is marked with the points that it precedes, in two bit masks:

- `by`: it first holds at the point's step or earlier.
- `before`: it also comes earlier in *rank*, the order of facts that refines the steps.

A point is one particular raising of its event. Any other fact, and a point that is no event, stands
for the first time that it holds. An event has a step of its own, so where one of two facts is an
event, steps and ranks agree. Facts of defined predicates are compared only with each other, by the
size of their least derivations.
"""

from __future__ import annotations

from typing import Final

from verify.checker.logic.constraints import EQUAL, is_number, simplify
from verify.checker.logic.equations import stale
from verify.checker.logic.terms import (
    LIST,
    PAIR,
    PLUS,
    ZERO,
    Substitution,
    Symbol,
    Term,
    make,
    plus,
    renaming,
)

# Facts of the run. The number of the first four is their phase.
ATTACKER: Final = Symbol("attacker")
MESSAGE: Final = Symbol("mess")
TABLE: Final = Symbol("table")
INPUT: Final = Symbol("input")  # in an equivalence, someone waits on this channel
BAD: Final = make(Symbol("bad"))  # the two sides of an equivalence differ
EVENT: Final = Symbol("event")  # (event, occurrence, values); the last two may be UNSET
READ: Final = Symbol("read")  # (what an action read, its occurrence); this fact has no time
# Aims.
KEPT: Final = make(Symbol("kept"))  # the invariant accounts for the first point
ABSURD: Final = make(Symbol("absurd"))
LAW: Final = Symbol("law")  # the law of this number holds, at these values of its variables

PLACE: Final = Symbol("place")  # an occurrence: the node of this number, in these sessions
UNSET: Final = make(Symbol("unset"))
LAST: Final = 1  # the bit of a statement's latest premise
STEP: Final = 1
SIZE: Final = 2
# How far a goal's measure has fallen below its root's (see `Rules.again`): by one fact; by one
# that is no public term; or so far that its facts do not count, as under a root that nobody cites.
FELL: Final = 1
FELL_FAR: Final = 2
FREE: Final = 3


def bit(point: int) -> int:
    return 2 << point


def attacker(term: Term, phase: int) -> Term:
    return make(ATTACKER, (term,), phase)


def measure(atom: Term) -> int:
    """STEP for a fact of the run, SIZE for one of a defined predicate, and 0 for any other."""
    symbol = atom.symbol
    if symbol is ATTACKER or symbol is EVENT or symbol is MESSAGE or symbol is TABLE:
        return STEP
    return STEP if symbol is INPUT or atom is BAD else SIZE if symbol.kind == "predicate" else 0


def unique(atom: Term) -> bool:
    """Whether the fact names its occurrence, and so holds at one step only."""
    return atom.symbol is READ or (atom.symbol is EVENT and atom.args[0].symbol.recorded)


class Fact:
    """A `plain` fact may be split, and its `by` holds of ranks too. Any other is blocking."""

    def __init__(self, atom: Term, plain: bool = False, by: int = 0, before: int = 0) -> None:
        self.atom, self.plain, self.by, self.before = atom, plain, by | before, before & ~LAST

    def joined(self, other: Fact) -> Fact:
        return Fact(self.atom, self.plain, self.by | other.by, self.before | other.before)

    def about(self, atom: Term) -> Fact:
        return self if atom is self.atom else Fact(atom, self.plain, self.by, self.before)


class Goal:
    """Also a clause, whose first point is its conclusion, and one case of a law."""

    def __init__(
        self, aim: Term, facts: list[Fact], constraints: list[Term], points: int, fall: int = 0
    ) -> None:
        self.aim, self.facts, self.constraints, self.points = aim, facts, constraints, points
        self.fall = fall
        self.origin = -1  # which clause, case or variant gave it, as a help to whoever searches
        self._renamed: dict[int, Goal] = {}

    def terms(self) -> list[Term]:
        return [self.aim] + [fact.atom for fact in self.facts] + self.constraints

    def unused(self) -> int:
        """A number above those of its variables, rounded up so that renamings are shared."""
        top = self.aim.top
        for term in self.terms():
            top = max(top, term.top)
        return (top // 213 + 1) * 213

    def renamed(self, offset: int) -> Goal:
        if offset not in self._renamed:
            self._renamed[offset] = self.instance(renaming(make(LIST, tuple(self.terms())), offset))
        return self._renamed[offset]

    def instance(self, values: Substitution) -> Goal:
        facts = [fact.about(values.apply(fact.atom)) for fact in self.facts]
        constraints = [values.apply(each) for each in self.constraints]
        return Goal(values.apply(self.aim), facts, constraints, self.points, self.fall)

    def plus(self, facts: list[Fact], constraints: list[Term]) -> Goal:
        constraints = self.constraints + constraints
        return Goal(self.aim, self.facts + facts, constraints, self.points, self.fall)

    def bits(self, events_only: bool) -> int:
        """The bits of the points that are facts of the run, or of those that are events."""
        found = 0
        for at in range(self.points):
            atom = self.facts[at].atom
            if atom.symbol is EVENT or (not events_only and measure(atom) == STEP):
                found |= bit(at)
        return found


def components(term: Term) -> tuple[Term, ...]:
    """To have data is to have its parts. A pair is data if both sides have one data symbol."""
    if term.symbol is not PAIR:
        return term.args if term.symbol.data else ()
    a, b = term.args
    if a.symbol is PLUS and b.symbol is PLUS:
        both = min(a.number, b.number)
        return (PAIR(plus(a.args[0], a.number - both), plus(b.args[0], b.number - both)),)
    alike = a.symbol is b.symbol and a.symbol.data
    return tuple([PAIR(a.args[at], b.args[at]) for at in range(len(a.args) if alike else 0)])


def atomic(term: Term) -> bool:
    """Whether no instance of the term has components."""
    sides = term.args if term.symbol is PAIR else (term,)
    if any(each.variable for each in sides):
        return any(not each.variable and not each.symbol.data for each in sides)
    return not components(term)


def leaves(term: Term) -> list[Term]:
    found, waiting, seen = [], [term], {term}
    for each in waiting:
        parts = () if each.public else components(each)
        found += [] if parts else [each]
        waiting += [part for part in dict.fromkeys(parts) if part not in seen]
        seen.update(parts)
    return found


def is_public(term: Term, constraints: list[Term]) -> bool:
    one = term.args[0] if term.symbol is PAIR and term.args[0] is term.args[1] else term
    return term.public or (one.variable and is_number(one, constraints))


def normal(goal: Goal, origin: int = -1) -> Goal | None:
    """The same goal after every step that needs no choice, or None if that closes it."""
    while True:
        constraints = simplify(goal.constraints)
        if constraints is None:
            return None
        unifier = Substitution()
        for each in constraints:
            if each.symbol is EQUAL and not unifier.unify(each.args[0], each.args[1]):
                return None
        rest = [each for each in constraints if each.symbol is not EQUAL]
        goal = Goal(goal.aim, goal.facts, rest, goal.points, goal.fall)
        goal.origin = origin
        if not unifier.values:
            break
        goal = goal.instance(unifier)
    if stale(goal.aim):
        return None
    points, events = goal.facts[: goal.points], goal.bits(True)
    plain: dict[Term, int] = {}
    blocking: dict[Term, int] = {}
    facts: list[Fact] = []
    for at, fact in enumerate(goal.facts):
        if stale(fact.atom):
            return None
        if at < goal.points:
            facts.append(fact)
            continue
        for part in _parts(fact, rest):
            if part.by & ~part.before & ~LAST:
                part = _sharpened(part, points, events)
            # Both copies of a fact speak of when it first holds, so their marks add up.
            seen = plain if part.plain else blocking
            index = seen.setdefault(part.atom, len(facts))
            if index == len(facts):
                facts.append(part)
            else:
                facts[index] = facts[index].joined(part)
    for at, point in enumerate(points):
        for copy in [each for each in facts if each.atom is point.atom and unique(each.atom)]:
            facts[at] = facts[at].joined(copy)
        if facts[at].before & bit(at):
            return None
    goal.facts = facts
    if goal.aim is KEPT:  # A point that is public, or that held already, needs no account.
        for part in _parts(points[0], rest):
            held = [facts[seen[part.atom]] for seen in (plain, blocking) if part.atom in seen]
            public = part.atom.symbol is ATTACKER and part.atom.args[0].public
            if not public and not any(each.before & bit(0) != 0 for each in held):
                return goal
        return None
    return goal


def _parts(fact: Fact, constraints: list[Term]) -> list[Fact]:
    """Takes data apart. To have a public term says only that the phase has begun."""
    atom = fact.atom
    if atom.symbol is not ATTACKER:
        return [fact]
    term = atom.args[0]
    if not term.symbol.data and term.symbol is not PAIR and not is_public(term, constraints):
        return [fact]
    found = []
    for leaf in leaves(term):
        if not is_public(leaf, constraints):
            found.append(fact.about(attacker(leaf, atom.number)))
        elif atom.number:
            found.append(Fact(attacker(ZERO(), atom.number), False, fact.by))
    return found


def _sharpened(fact: Fact, points: list[Fact], events: int) -> Fact:
    """No other fact shares an event's step."""
    before = fact.before
    for at, point in enumerate(points):
        if fact.by & bit(at) and (fact.atom.symbol is EVENT or events & bit(at)):
            if not Substitution().unify(fact.atom, point.atom):
                before |= bit(at)
    return Fact(fact.atom, fact.plain, fact.by, before)
