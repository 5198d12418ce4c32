"""A clause's constraints: disequalities, and those on numbers.

`DIFFER(a, b)` says that a and b differ whatever its universal variables are. In normal form a is
a pack of distinct variables that do not occur in b.
"""

from __future__ import annotations

from typing import Final

from verify.engine import numbers
from verify.engine.numbers import AT_LEAST, DIFFER, IS_NAT, NOT_NAT, greater
from verify.engine.terms import (
    FAIL,
    NOTHING,
    REDUCIBLE,
    UNIVERSAL,
    UNIVERSALS,
    Term,
    make1,
    make2,
    pack,
    pair,
)
from verify.engine.unify import copy, link, linked_since, mark, resolve, start_copy, undo, unify

HOLDS: Final = NOTHING
ABSURD: Final = FAIL
_CACHED: Final = 100_000

_normal: Final[dict[Term, Term]] = {}
_entailed: Final[dict[Term, bool]] = {}


def differ(left: Term, right: Term, universal: list[Term]) -> Term:
    """The disequality under the present links, in normal form, or HOLDS or ABSURD."""
    start = mark()
    for i in range(len(universal)):
        link(universal[i], UNIVERSALS.get(i))
    constraint = resolve(make2(DIFFER, left, right))
    undo(start)
    return normalise(constraint)


def normalise(constraint: Term) -> Term:
    known = _normal.get(constraint)
    if known is None:
        if len(_normal) > _CACHED:
            _normal.clear()
        start = mark()
        known = _normal[constraint] = _solved_form(constraint)
        undo(start)
    return known


def _solved_form(constraint: Term) -> Term:
    start = mark()
    if not unify(constraint.args[0], constraint.args[1]):
        return HOLDS
    lefts = [variable for variable in linked_since(start) if variable.variables != UNIVERSAL]
    if not lefts:
        return ABSURD
    lefts.sort(key=_number)
    start_copy(UNIVERSAL, UNIVERSALS)
    rights = [copy(variable) for variable in lefts]
    if len(lefts) == 1 and rights[0].is_variable and rights[0].hash < lefts[0].hash:
        lefts, rights = rights, lefts
    other = pack(rights)
    return HOLDS if other.flags & REDUCIBLE else make2(DIFFER, pack(lefts), other)


def _number(variable: Term) -> int:
    return variable.hash


def settle(constraints: list[Term], keep: int = -1) -> list[Term] | None:
    """The constraints under the present links, simplified, or None if they cannot hold.

    Variables that they force to be equal are left linked. What they say about variables whose
    bits are not in `keep` is forgotten.
    """
    while True:
        start = mark()
        result: list[Term] = []
        numeric = False
        for constraint in constraints:
            constraint = resolve(constraint)
            if constraint.symbol is DIFFER:
                constraint = normalise(constraint)
                if constraint is ABSURD:
                    return None
                if constraint is HOLDS:
                    continue
            else:
                numeric = True
            if constraint not in result:
                result.append(constraint)
        if numeric:
            solved = numbers.solve(result, keep)
            if solved is None:
                return None
            if mark() != start:
                constraints = solved
                continue
            result = solved
        return [c for c in result if not c.variables & ~(keep | UNIVERSAL)]


def satisfiable(constraints: list[Term]) -> bool:
    """False only if they cannot hold under the present links."""
    start = mark()
    found = settle(constraints) is not None
    undo(start)
    return found


def opened(constraint: Term) -> Term:
    """A disequality with fresh variables for its universal ones, so that it can be refuted."""
    start_copy(UNIVERSAL, None)
    return copy(constraint)


def opposites(constraint: Term) -> list[Term]:
    """Constraints of which one holds whenever this one, on numbers, does not."""
    left = constraint.args[0]
    if constraint.symbol is AT_LEAST:
        right = constraint.args[1]
        return [make1(NOT_NAT, left), make1(NOT_NAT, right), greater(right, left)]
    return [make1(NOT_NAT if constraint.symbol is IS_NAT else IS_NAT, left)]


def entails(constraints: list[Term], constraint: Term) -> bool:
    """Whether the constraint follows. No variable of either may be linked."""
    if constraint.symbol is DIFFER:
        constraint = normalise(constraint)
        if constraint is HOLDS or constraint is ABSURD:
            return constraint is HOLDS
        if not constraints:
            return False
    for given in constraints:
        if given is constraint:
            return True
    key = pair(pack(constraints), constraint)
    known = _entailed.get(key)
    if known is None:
        if len(_entailed) > _CACHED:
            _entailed.clear()
        known = _entailed[key] = _follows(constraints, constraint)
    return known


def _follows(constraints: list[Term], constraint: Term) -> bool:
    if constraint.symbol is not DIFFER:
        return not any(satisfiable([*constraints, other]) for other in opposites(constraint))
    start = mark()
    sides = opened(constraint).args
    refuted = not (unify(sides[0], sides[1]) and satisfiable(constraints))
    undo(start)
    return refuted
