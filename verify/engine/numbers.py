"""Constraints on natural numbers, decided as difference constraints by shortest paths.

Each bound has the form x >= y + d, where y may be zero. A table holds the greatest d that is known
for each two numbers, and is closed under adding bounds up. So x >= y + 1 and y >= z + 2 give
x >= z + 3. There is no solution if some x >= x + 1 follows. If x >= y and y >= x, the two are
unified. A disequality tightens a bound that it touches: x >= y and x <> y give x >= y + 1.

`AT_LEAST(a, b)` also says that both are numbers.
"""

from __future__ import annotations

from typing import Final

from verify.engine.terms import (
    SUCCESSOR,
    UNIVERSAL,
    ZERO,
    Symbol,
    Term,
    make1,
    make2,
    plus,
    split,
)
from verify.engine.unify import link

AT_LEAST: Final = Symbol(">=")
IS_NAT: Final = Symbol("is_nat")
NOT_NAT: Final = Symbol("not_nat")
DIFFER: Final = Symbol("<>")

_UNBOUNDED: Final = -(1 << 100)


def greater(left: Term, right: Term) -> Term:
    return make2(AT_LEAST, left, make1(SUCCESSOR, right))


def solve(constraints: list[Term], keep: int) -> list[Term] | None:
    """A simpler equivalent, or None if there is no solution.

    Numbers whose bits are not in `keep` are projected away. Numbers that must be equal are
    linked, and the caller should then start again. Disequalities must be in normal form.
    """
    nodes = [ZERO]
    for constraint in constraints:
        if constraint.symbol is AT_LEAST or constraint.symbol is IS_NAT:
            for arg in constraint.args:
                base = split(arg)[0]
                if base not in nodes:
                    if not base.is_variable:
                        return None
                    nodes.append(base)
    count = len(nodes)
    # gap[i][j] is the greatest d known with nodes[i] >= nodes[j] + d.
    gap = [[0 if j == i or j == 0 else _UNBOUNDED for j in range(count)] for i in range(count)]
    rest: list[Term] = []
    unequal: list[tuple[int, int, int]] = []
    for constraint in constraints:
        left, more = split(constraint.args[0])
        if constraint.symbol is AT_LEAST:
            right, less = split(constraint.args[1])
            if not _tighten(gap, nodes.index(left), nodes.index(right), less - more):
                return None
        elif constraint.symbol is NOT_NAT:
            if left in nodes:
                return None
            if left.is_variable and left.variables & keep:
                rest.append(make1(NOT_NAT, left))
        elif constraint.symbol is DIFFER:
            sides = _compared(constraint, nodes)
            if sides is None:
                continue
            if len(sides) == 1:
                unequal.append(sides[0])
            elif not sides and _covers_all(constraint, nodes, gap):
                return None
            rest.append(constraint)
    if not _exclude(gap, unequal):
        return None
    for i in range(1, count):
        for j in range(i):
            if gap[i][j] + gap[j][i] == 0:
                if gap[i][j] >= 0:
                    link(nodes[i], plus(nodes[j], gap[i][j]))
                else:
                    link(nodes[j], plus(nodes[i], gap[j][i]))
                return constraints
    rest = [c for c in rest if c.symbol is not DIFFER or not _excluded(c, nodes, gap)]
    return rest + _describe(nodes, gap, keep)


def _tighten(gap: list[list[int]], a: int, b: int, by: int) -> bool:
    if gap[a][b] >= by:
        return True
    if gap[b][a] + by > 0:
        return False
    onward = gap[b]
    for row in gap:
        if row[a] > _UNBOUNDED:
            for j in range(len(row)):
                if onward[j] > _UNBOUNDED and row[a] + by + onward[j] > row[j]:
                    row[j] = row[a] + by + onward[j]
    return True


def _compared(differ: Term, nodes: list[Term]) -> list[tuple[int, int, int]] | None:
    """None if a number differs from a non-number here, so that the disequality holds.

    Otherwise its parts (i, j, d) for nodes[i] <> nodes[j] + d, if it has no others.
    """
    lefts, rights = differ.args[0].args, differ.args[1].args
    parts: list[tuple[int, int, int]] = []
    for k in range(len(lefts)):
        if lefts[k] in nodes:
            base, offset = split(rights[k])
            if base in nodes:
                parts.append((nodes.index(lefts[k]), nodes.index(base), offset))
            elif not base.is_variable:
                return None
    return parts if len(parts) == len(lefts) else []


def _covers_all(differ: Term, nodes: list[Term], gap: list[list[int]]) -> bool:
    """Whether it says that x is no y + d, of a number x that is at least d."""
    lefts = differ.args[0].args
    if len(lefts) != 1 or lefts[0] not in nodes:
        return False
    base, offset = split(differ.args[1].args[0])
    return base.variables == UNIVERSAL and gap[nodes.index(lefts[0])][0] >= offset


def _exclude(gap: list[list[int]], unequal: list[tuple[int, int, int]]) -> bool:
    changed = True
    while changed:
        changed = False
        for i, j, d in unequal:
            if gap[i][j] == d:
                changed = True
                if not _tighten(gap, i, j, d + 1):
                    return False
            if gap[j][i] == -d:
                changed = True
                if not _tighten(gap, j, i, 1 - d):
                    return False
    return True


def _excluded(differ: Term, nodes: list[Term], gap: list[list[int]]) -> bool:
    parts = _compared(differ, nodes)
    if parts is not None:
        for i, j, d in parts:
            if gap[i][j] > d or gap[j][i] > -d:
                return True
    return False


def _describe(nodes: list[Term], gap: list[list[int]], keep: int) -> list[Term]:
    """The bounds between the kept numbers that do not follow from the others."""
    kept = [i for i in range(len(nodes)) if i == 0 or nodes[i].variables & keep]
    bounds: list[Term] = []
    mentioned = {0}
    for i in kept:
        for j in kept:
            d = gap[i][j]
            if i == j or d == _UNBOUNDED or (j == 0 and d == 0):
                continue
            if not any(k != i and k != j and gap[i][k] + gap[k][j] >= d for k in kept):
                left, right = plus(nodes[i], max(-d, 0)), plus(nodes[j], max(d, 0))
                bounds.append(make2(AT_LEAST, left, right))
                mentioned.update((i, j))
    return bounds + [make1(IS_NAT, nodes[i]) for i in kept if i not in mentioned]
