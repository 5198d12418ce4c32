"""Matching and unification that can be undone, for searches over the checker's terms."""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import i64

from verify.checker.logic.constraints import CLEAN, FORM, SUBTERM, negations, simplify
from verify.checker.logic.equations import rewritable
from verify.checker.logic.goals import ABSURD, Goal, normal
from verify.checker.logic.meeting import representatives
from verify.checker.logic.terms import LIST, PLUS, Term, fits, make, plus, subterms

_LARGE: Final = 40  # larger patterns are remembered, so that matching is linear in their graph
_REMEMBERED: Final = 100_000
_ANSWERS: Final[dict[Term, bool]] = {}


def may_match(pattern: Term, term: Term, depth: i64 = 4) -> bool:
    """A quick look at the symbols near the root, which binds nothing."""
    if pattern.variable or pattern is term:
        return True
    if pattern.symbol is not term.symbol or pattern.mask == 0 or pattern.size > term.size:
        return False
    others = term.args
    if len(pattern.args) != len(others):
        return False
    if depth == 0 or pattern.symbol is PLUS:
        return True
    at: i64 = 0
    for arg in pattern.args:
        if not arg.variable and not may_match(arg, others[at], depth - 1):
            return False
        at += 1
    return pattern.number == term.number


@final
class Matcher:
    """Binds a pattern's variables. The other term's are constants, even if they are alike."""

    def __init__(self) -> None:
        self.values: dict[Term, Term] = {}
        self.trail: list[Term] = []

    def undo(self, mark: int) -> None:
        while len(self.trail) > mark:
            del self.values[self.trail.pop()]

    def match(self, pattern: Term, term: Term) -> bool:
        if pattern.mask == 0:
            return pattern is term
        remembered = pattern.variable or pattern.size > _LARGE
        if remembered:
            known = self.values.get(pattern)
            if known is not None:
                return known is term
        if pattern.variable:
            if not fits(term, pattern.sort):
                return False
        elif pattern.symbol is not term.symbol or len(pattern.args) != len(term.args):
            return False
        elif pattern.number != term.number:
            rest = term.number - pattern.number
            if pattern.symbol is not PLUS or rest < 0:
                return False
            return self.match(pattern.args[0], plus(term.args[0], rest))
        else:
            others = term.args
            at = 0
            for arg in pattern.args:
                if not self.match(arg, others[at]):
                    return False
                at += 1
        if remembered:
            self.values[pattern] = term
            self.trail.append(pattern)
        return True

    def apply(self, pattern: Term) -> Term:
        return self._apply(pattern, {})

    def _apply(self, pattern: Term, done: dict[Term, Term]) -> Term:
        if pattern.mask == 0:
            return pattern
        known = self.values.get(pattern) or done.get(pattern)
        if known is not None:
            return known
        if pattern.variable:
            return pattern
        args = tuple([self._apply(arg, done) for arg in pattern.args])
        result = done[pattern] = make(pattern.symbol, args, pattern.number)
        return result

    def given(self) -> list[Term]:
        """The values as a step gives them: variable, value, variable, value..."""
        return [term for var in self.trail if var.variable for term in (var, self.values[var])]


@final
class Unifier:
    """Binds the variables numbered `first` and up. Those below are a goal's, and are constants."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.values: dict[Term, Term] = {}
        self.trail: list[Term] = []

    def undo(self, mark: int) -> None:
        while len(self.trail) > mark:
            del self.values[self.trail.pop()]

    def follow(self, term: Term) -> Term:
        while term.variable and term.top > self.first:
            value = self.values.get(term)
            if value is None:
                break
            term = value
        return term

    def is_open(self, term: Term) -> bool:
        term = self.follow(term)
        return term.variable and term.top > self.first

    def apply(self, term: Term) -> Term:
        return self._apply(term, {})

    def _apply(self, term: Term, done: dict[Term, Term]) -> Term:
        term = self.follow(term)
        if term.top <= self.first or term.variable:
            return term
        result = done.get(term)
        if result is None:
            args = tuple([self._apply(arg, done) for arg in term.args])
            result = done[term] = make(term.symbol, args, term.number)
        return result

    def unify(self, a: Term, b: Term) -> bool:
        a, b = self.follow(a), self.follow(b)
        if a is b:
            return True
        if a.top <= self.first and b.top <= self.first:
            return False
        if self.is_open(a) and fits(b, a.sort):
            return self._bind(a, b)
        if self.is_open(b) and fits(a, b.sort):
            return self._bind(b, a)
        if a.variable or a.symbol is not b.symbol or len(a.args) != len(b.args):
            return False
        if a.symbol is PLUS:
            both = min(a.number, b.number)
            return self.unify(plus(a.args[0], a.number - both), plus(b.args[0], b.number - both))
        if a.number != b.number:
            return False
        for at in range(len(a.args)):
            if not self.unify(a.args[at], b.args[at]):
                return False
        return True

    def _bind(self, var: Term, value: Term) -> bool:
        if value.top > self.first and not value.variable and var in subterms([self.apply(value)]):
            return False
        self.values[var] = value
        self.trail.append(var)
        return True


def entails(goal: Goal, constraint: Term) -> bool:
    """Whether the checker sees by itself that the constraint holds in the goal."""
    if constraint in goal.constraints:
        return True
    if constraint.symbol is FORM:
        return representatives(goal, [constraint])
    if constraint.symbol is SUBTERM:
        return constraint.args[0] in subterms([constraint.args[1]], False)
    if constraint.symbol is CLEAN:
        parts = simplify([constraint])
        return parts is not None and all(part in goal.constraints for part in parts)
    question = make(LIST, (constraint, *goal.constraints))
    answer = _ANSWERS.get(question)
    if answer is None:
        if len(_ANSWERS) > _REMEMBERED:
            _ANSWERS.clear()
        answer = _ANSWERS[question] = _refuted(_bare(goal), constraint)
    # The other case may also be closed by a fact that it takes out of its representative form.
    return answer or (bool(rewritable([constraint])) and _refuted(goal, constraint))


def _bare(goal: Goal) -> Goal:
    return Goal(ABSURD, [], goal.constraints, 0)


def _refuted(goal: Goal, constraint: Term) -> bool:
    others = negations(constraint, goal.unused())
    return all(normal(goal.plus([], [other])) is None for other in others)


def consistent(goal: Goal, constraints: list[Term]) -> bool:
    """Whether the constraints may hold in the goal, so that to split on them gains something."""
    tests = [each for each in constraints if each.symbol is not SUBTERM]
    return not tests or normal(_bare(goal).plus([], tests)) is not None
