"""The values that `noninterf` leaves open.

`noninterf s among (a, b)` compares the process with one in which s is a variable x. A clause that
depends on x has the blocking hypothesis value_s(x). That says two things: x is the same throughout
the run, and it is a or b. Without `among`, x is any message that holds no private or new name.

Saturation keeps x as a variable, and only drops the clauses that make it something else. The
cases a and b are told apart at the very end, in a goal.
"""

from __future__ import annotations

from verify.engine.clauses import Clause, rebuild
from verify.engine.terms import NAMED, UNKNOWN, Term
from verify.engine.unify import mark, matches, renew, resolve, undo, unify


def restrict(clause: Clause) -> bool:
    """Links the values of one unknown to each other. False if they are not allowed."""
    for fact in clause.hypotheses:
        if fact.symbol.kind == UNKNOWN:
            for other in clause.hypotheses:
                if other.symbol is fact.symbol and not unify(other, fact):
                    return False
            if not fact.args[0].is_variable and not _allowed(fact):
                return False
    return True


def _allowed(fact: Term) -> bool:
    for variant in fact.symbol.variants:
        start = mark()
        allowed = _take(variant, fact)
        undo(start)
        if allowed:
            return True
    return False


def _take(variant: Term, fact: Term) -> bool:
    value, arbitrary = renew(variant).args
    return unify(value, fact.args[0]) and not resolve(arbitrary).flags & NAMED


def cases_of(goal: Clause) -> list[Clause] | None:
    """The goal with each value of one unknown, or None if it has settled them all."""
    for fact in goal.hypotheses:
        if fact.symbol.kind == UNKNOWN:
            variants = fact.symbol.variants
            if not any(matches(variant.args[0], fact.args[0]) for variant in variants):
                cases = [_case(goal, variant, fact) for variant in variants]
                return [case for case in cases if case is not None]
    return None


def _case(goal: Clause, variant: Term, fact: Term) -> Clause | None:
    start = mark()
    case = rebuild(goal) if _take(variant, fact) else None
    undo(start)
    return case
