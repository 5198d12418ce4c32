"""Forgets what a goal does not need, so that later goals can cite it and the search ends."""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic.constraints import AT_LEAST, DIFFER, FORM, IS_NAT
from verify.checker.logic.goals import Goal
from verify.checker.logic.meeting import representatives
from verify.checker.logic.terms import PLUS, ZERO, Term, plus
from verify.checker.rules import Step
from verify.elaborator.matching import Matcher, entails
from verify.elaborator.selection import Hint, is_bare
from verify.elaborator.trees import MARKS

_TRIES: Final = 300


@final
class Weakening:
    def __init__(self, goal: Goal, paired: bool) -> None:
        self.goal, self.paired = goal, paired
        self.kept = list(range(goal.points, len(goal.facts)))
        self.constraints = goal.constraints
        self._bits: dict[Term, int] = {}
        self._count = 0
        self.fixed = self.variables(goal.aim)
        for point in goal.facts[: goal.points]:
            self.fixed |= self.variables(point.atom)
        self.matcher = Matcher()
        self.images: dict[int, int] = {}
        self.tries = 0

    def variables(self, term: Term) -> int:
        """Those that no disequality quantifies, as bits."""
        if term.top == 0:
            return 0
        bits = self._bits.get(term, 0)
        if bits == 0:
            if term.variable:
                bits = 1 << self._count
                self._count += 1
            for arg in term.args:
                bits |= self.variables(arg)
            self._bits[term] = bits
        return bits

    def step(self, counting: list[Hint]) -> Step | None:
        """None if the goal needs all that it has."""
        goal = self.goal
        self._drop_unused()
        count = len(self.kept)
        self._condense()
        for hint in counting:
            while self._drop_earlier(hint):
                pass
        if len(self.kept) < count:
            self._drop_unused()
        if goal.points + len(self.kept) == len(goal.facts) and self.constraints == goal.constraints:
            return None
        return Step("weaken", 0, 0, self.kept, self.constraints, [])

    def _is_bare(self, at: int) -> bool:
        return is_bare(self.goal.facts[at].atom)

    def _drop_unused(self) -> None:
        """`attacker(x)` and constraints say nothing of a variable that no other fact holds."""
        facts, used = self.goal.facts, self.fixed
        for at in self.kept:
            if not self._is_bare(at):
                used |= self.variables(facts[at].atom)
        if self.paired:  # a disequality may be all that keeps the sides from parting
            held = used
            for term in [facts[at].atom for at in self.kept] + self.constraints:
                held |= self.variables(term) if term.symbol is not DIFFER else 0
            for each in self.constraints:
                if each.symbol is not FORM and not self.variables(each) & ~held:
                    used |= self.variables(each)
            for at in self.kept:
                if self.variables(facts[at].atom) & used:
                    used |= self.variables(facts[at].atom)
        self.kept = [at for at in self.kept if not self.variables(facts[at].atom) & ~used]
        if self.constraints:
            rest = facts[: self.goal.points] + [facts[at] for at in self.kept]
            plain = Goal(self.goal.aim, rest, [], self.goal.points)
            self.constraints = [
                each
                for each in self._projected(used)
                if not self.variables(each) & ~used
                if each.symbol is not FORM or not representatives(plain, [each])
            ]

    def _projected(self, used: int) -> list[Term]:
        """The constraints, with what each unused number says about the others."""
        found = self.constraints
        bases = [_base(arg) for each in found if each.symbol is AT_LEAST for arg in each.args]
        for unused in dict.fromkeys([base for base in bases if self.variables(base) & ~used]):
            bounds = [each for each in found if each.symbol is AT_LEAST]
            above = [each.args for each in bounds if _base(each.args[1]) is unused]
            below = [each.args for each in bounds if _base(each.args[0]) is unused]
            found = [each for each in found if each not in bounds or not _about(each, unused)]
            for high, middle in above:
                for again, low in [*below, (unused, ZERO())]:
                    found.append(AT_LEAST(plus(high, _offset(again)), plus(low, _offset(middle))))
            found += [IS_NAT(_base(low)) for _, low in below if _base(low).variable]
        return list(dict.fromkeys(found))

    def _condense(self) -> None:
        """Drops facts that some substitution maps into the others."""
        facts = self.goal.facts
        for victim in reversed(self.kept):
            if victim in self.kept and not self._is_bare(victim):
                if self.variables(facts[victim].atom) & ~self.fixed:
                    self.images, self.tries = {}, _TRIES
                    if self._map(victim, victim, 0):
                        stay = set(self.images.values())
                        self.kept = [at for at in self.kept if at in stay or at not in self.images]
                    self.matcher.undo(0)

    def _map(self, victim: int, at: int, moved: int) -> bool:
        facts, matcher = self.goal.facts, self.matcher
        fact, mark = facts[at], len(matcher.trail)
        for place in self.kept:
            other = facts[place]
            if other.atom.symbol is not fact.atom.symbol or place == victim:
                continue
            if other.plain != fact.plain or other.atom.size < fact.atom.size:
                continue
            if (fact.by & ~other.by | fact.before & ~other.before) & MARKS:
                continue
            if matcher.match(fact.atom, other.atom):
                self.tries -= 1
                more = moved
                for var in matcher.trail[mark:]:
                    if var.variable and matcher.values[var] is not var:
                        more |= self.variables(var)
                self.images[at] = place
                if not more & self.fixed and self.tries > 0 and self._next(victim, more):
                    return True
                del self.images[at]
            matcher.undo(mark)
        return False

    def _next(self, victim: int, moved: int) -> bool:
        for at in self.kept:
            if at not in self.images and self.variables(self.goal.facts[at].atom) & moved:
                return self._map(victim, at, moved)
        for each in self.constraints:
            if self.variables(each) & moved and not entails(self.goal, self.matcher.apply(each)):
                return False
        return True

    def _drop_earlier(self, hint: Hint) -> bool:
        """`inductionOn`: of two facts of the form, forgets the one with the smaller counters."""
        facts = self.goal.facts
        read = [hint.read(facts[at].atom) for at in self.kept]
        readings = [each for each in read if each is not None]
        for high in readings:
            for low in readings:
                pairs = list(zip(high, low, strict=True))
                bits = 0
                for a, b in pairs:
                    bits |= self.variables(b) & ~self.variables(a)
                if bits and all(entails(self.goal, AT_LEAST(a, b)) for a, b in pairs):
                    self.kept = [
                        at for at in self.kept if not self.variables(facts[at].atom) & bits
                    ]
                    return True
        return False


def _base(term: Term) -> Term:
    return term.args[0] if term.symbol is PLUS else term


def _offset(term: Term) -> int:
    return term.number if term.symbol is PLUS else 0


def _about(bound: Term, base: Term) -> bool:
    return _base(bound.args[0]) is base or _base(bound.args[1]) is base
