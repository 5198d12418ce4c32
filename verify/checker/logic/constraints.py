"""Disequalities and tests on numbers: what they negate to, and when they cannot all hold."""

from __future__ import annotations

from typing import Final

from verify.checker.logic import support
from verify.checker.logic.equations import stale
from verify.checker.logic.terms import (
    PLUS,
    ZERO,
    Substitution,
    Symbol,
    Term,
    plus,
    subterms,
    variable,
    variables,
)

DIFFER: Final = Symbol("differ")  # for all values of its quantified variables
EQUAL: Final = Symbol("equal")  # never kept: its sides are unified
IS_NAT: Final = Symbol("is_nat")
NOT_NAT: Final = Symbol("not_nat")
AT_LEAST: Final = Symbol("at_least")  # both are numbers, and the first is no smaller
SUBTERM: Final = Symbol("subterm")  # only in the premise of a law
FORM: Final = Symbol("form")  # its argument is a representative
# With `keyCompromise`, the number of an outermost session is 1 if it is not compromised.
SESSION: Final = Symbol("session")
CLEAN: Final = Symbol("clean")  # its argument holds no such session


def negations(constraint: Term, unused: int) -> list[Term]:
    """One of these holds if the constraint does not. New variables start at `unused`."""
    symbol, a, b = constraint.symbol, constraint.args[0], constraint.args[-1]
    if symbol is DIFFER:
        opened = Substitution()
        for at, var in enumerate([each for each in variables(constraint) if each.quantified]):
            opened.bind(var, variable(max(unused, constraint.top) + at, var.sort))
        return [EQUAL(opened.apply(a), opened.apply(b))]
    if symbol is EQUAL:
        return [DIFFER(a, b)]
    if symbol is AT_LEAST:
        return [NOT_NAT(a), NOT_NAT(b), AT_LEAST(b, plus(a, 1))]
    support(symbol is IS_NAT or symbol is NOT_NAT, f"the negation of `{symbol.name}`")
    return [NOT_NAT(a) if symbol is IS_NAT else IS_NAT(a)]


def _base(term: Term) -> Term:
    return term.args[0] if term.symbol is PLUS else term


def _offset(term: Term) -> int:
    return term.number if term.symbol is PLUS else 0


def is_number(term: Term, constraints: list[Term]) -> bool:
    """Where types are respected, no name or constructor has the type nat."""
    base = _base(term)
    return base.sort == "nat" or (bool(constraints) and IS_NAT(base) in constraints)


def simplify(constraints: list[Term]) -> list[Term] | None:
    """Equivalent constraints, with the equalities that they force. None if they cannot hold."""
    kept: list[Term] = []
    bounds: list[Term] = []
    for each in constraints:
        if each.symbol is DIFFER:
            if each.verdict == 0:
                equal = Substitution()
                each.verdict = -1 if equal.unify(each.args[0], each.args[1]) else 1
                if each.verdict < 0 and all(var.quantified for var in equal.values):
                    each.verdict = -2
            if each.verdict == -2:  # the sides can be made equal whatever the goal's variables are
                return None
            if each.verdict < 0:
                kept.append(each)
            continue
        if each.symbol is CLEAN:
            parts = subterms([each])
            if any(part.symbol is SESSION and part.number == 1 for part in parts):
                return None
            kept += [CLEAN(part) for part in parts if part.variable]
            continue
        if each.symbol is FORM and stale(each):
            return None
        if each.symbol is EQUAL or each.symbol is SUBTERM or each.symbol is FORM:
            kept.append(each)
            continue
        if each.symbol is AT_LEAST:
            bounds.append(each)
        for arg in each.args:
            base, wanted = _base(arg), each.symbol is not NOT_NAT
            if base.variable and base.sort != "nat":
                if (NOT_NAT if wanted else IS_NAT)(base) in kept:
                    return None
                kept.append((IS_NAT if wanted else NOT_NAT)(base))
            elif wanted != (base.sort == "nat"):
                return None
    for each in kept:  # a number that is never u + n is below n
        a, b = each.args[0], each.args[-1]
        if each.symbol is DIFFER and b.symbol is PLUS and _base(b).variable and b.quantified:
            bounds += [AT_LEAST(plus(ZERO(), b.number - 1), a)] if is_number(a, kept) else []
    forced = _solve(bounds) if bounds else []
    return None if forced is None else list(dict.fromkeys(kept + forced))


def _solve(bounds: list[Term]) -> list[Term] | None:
    """Floyd and Warshall's closure: `gap[x, y] = n` says that x >= y + n."""
    zero = ZERO()
    bases = list(dict.fromkeys([zero] + [_base(arg) for each in bounds for arg in each.args]))
    support(len(bases) <= 100, "a case compares over 100 numbers")
    gap = {(x, zero): 0 for x in bases}
    kept: list[Term] = []
    for each in bounds:
        a, b = each.args
        x, y, least = _base(a), _base(b), _offset(b) - _offset(a)
        gap[x, y] = max(least, gap.get((x, y), least))
        if x is not y and (least > 0 or y is not zero):
            kept.append(AT_LEAST(plus(x, max(0, -least)), plus(y, max(0, least))))
    for y in bases:
        for x in bases:
            for z in bases if (x, y) in gap else []:
                if (y, z) in gap:
                    least = gap[x, y] + gap[y, z]
                    gap[x, z] = max(least, gap.get((x, z), least))
        if any(gap.get((x, x), 0) > 0 for x in bases):
            return None
    for (x, y), least in gap.items():
        if x is not y and least >= 0 and gap.get((y, x)) == -least:
            kept.append(EQUAL(x, plus(y, least)))
    return kept
