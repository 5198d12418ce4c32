"""Unification, matching and substitution, by marks on the terms themselves.

There is no substitution object. To unify f(x, b) with f(a, y) sets `x.link = a` and `y.link = b`,
and `resolve` then reads any term through the links:

    start = mark()
    if unify(left, right):
        instance = resolve(term)
    undo(start)  # also after a failure, which may leave some links behind

Matching is one-way. It sets `Term.bound`, and has its own `match_mark`, `substitute` and `unmatch`.
Large compound terms are marked like variables, so all of this is linear in a term's graph and not
in its tree.
"""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import i64

from verify.engine.terms import (
    ANY_OWN,
    LOOSE,
    UNIVERSAL,
    Pool,
    Term,
    both_sums,
    fresh,
    make,
    make1,
    make2,
    minus,
)

_LARGE: Final = 12


@final
class _State:
    def __init__(self) -> None:
        self.trail: list[Term] = []
        self.top: i64 = 0
        self.matches: list[Term] = []
        self.matched: i64 = 0
        self.linked = 0  # covers the `variables` bits of every linked variable
        self.stamp: i64 = 0
        self.visit = 0  # a copy enters terms with one of these bits
        self.renamed = 0  # and renames variables with one of these
        self.pool: Pool | None = None
        self.used: i64 = 0


_state: Final = _State()


def mark() -> i64:
    return _state.top


def undo(to: i64) -> None:
    trail = _state.trail
    top: i64 = _state.top
    while top > to:
        top -= 1
        trail[top].link = None
    _state.top = top
    if top == 0:
        _state.linked = 0


def linked_since(start: i64) -> list[Term]:
    return [term for term in _state.trail[start : _state.top] if term.is_variable]


def link(term: Term, target: Term) -> None:
    term.link = target
    if term.is_variable:
        _state.linked |= term.variables
    if _state.top < len(_state.trail):
        _state.trail[_state.top] = term
    else:
        _state.trail.append(term)
    _state.top += 1


def follow(term: Term) -> Term:
    while True:
        target = term.link
        if target is None:
            return term
        term = target


def next_stamp() -> i64:
    _state.stamp += 1
    return _state.stamp


def unify(left: Term, right: Term) -> bool:
    return _unify(left, right, 0)


def fit(left: Term, right: Term) -> bool:
    """Unifies while a clause's own variables count as constants."""
    return _unify(left, right, ANY_OWN)


def _unify(left: Term, right: Term, rigid: int) -> bool:
    left = follow(left)
    right = follow(right)
    if left is right:
        return True
    if left.is_variable:
        # Between variables, the universal and then the loose one gives way.
        if right.is_variable and _rank(right) < _rank(left):
            return _bind(right, left, rigid)
        return _bind(left, right, rigid)
    if right.is_variable:
        return _bind(right, left, rigid)
    if left.ground and right.ground:
        return False
    if left.symbol is not right.symbol:
        if not both_sums(left, right):
            return False
        shared = min(left.symbol.offset, right.symbol.offset)
        return _unify(minus(left, shared), minus(right, shared), rigid)
    others = right.args
    i: i64 = 0
    for arg in left.args:
        other = others[i]
        if arg is not other and not _unify(arg, other, rigid):
            return False
        i += 1
    if left.size > _LARGE and right.size > _LARGE:
        if left.variables & LOOSE or right.ground:
            link(left, right)
        else:
            link(right, left)
    return True


def _rank(variable: Term) -> i64:
    if variable.variables == UNIVERSAL:
        return 0
    return 1 if variable.variables == LOOSE else 2


def _bind(variable: Term, term: Term, rigid: int) -> bool:
    if variable.variables & rigid:
        return False
    if not term.is_variable:
        suspects = _state.linked | variable.variables
        if term.variables & suspects and _occurs(variable, term, suspects, next_stamp()):
            return False
    link(variable, term)
    return True


def _occurs(variable: Term, term: Term, suspects: int, stamp: i64) -> bool:
    term = follow(term)
    if term.is_variable:
        return term is variable
    if term.stamp == stamp:
        return False
    term.stamp = stamp
    for arg in term.args:
        if arg.variables & suspects and _occurs(variable, arg, suspects, stamp):
            return True
    return False


def start_copy(renamed: int, pool: Pool | None) -> None:
    """From now on `copy` applies the links, and renames the variables with these bits.

    They become members of the pool, in the order met, or fresh ones without a pool.
    Nothing else in this module may run between the copies that belong together.
    """
    _state.stamp += 1
    _state.visit = _state.linked | renamed
    _state.renamed = renamed
    _state.pool = pool
    _state.used = 0


def copy(term: Term) -> Term:
    if term.ground:
        return term
    if term.stamp == _state.stamp:
        known = term.memo
        if known is not None:
            return known
    if not term.variables & _state.visit:
        return term
    target = term.link
    if target is not None:
        result = copy(target)
    elif term.is_variable:
        if not term.variables & _state.renamed:
            return term
        pool = _state.pool
        result = fresh() if pool is None else pool.get(_state.used)
        _state.used += 1
    else:
        args = term.args
        count: i64 = len(args)
        if count == 1:
            first = copy(args[0])
            result = term if first is args[0] else make1(term.symbol, first)
        elif count == 2:
            first = copy(args[0])
            second = copy(args[1])
            if first is args[0] and second is args[1]:
                result = term
            else:
                result = make2(term.symbol, first, second)
        else:
            result = make(term.symbol, tuple(copy(arg) for arg in args))
    term.stamp = _state.stamp
    term.memo = result
    return result


def resolve(term: Term) -> Term:
    """The term with the links applied."""
    if not term.variables & _state.linked:
        return term
    start_copy(0, None)
    return copy(term)


def renew(term: Term) -> Term:
    """The term with the links applied, and with variables that occur nowhere else."""
    start_copy(~UNIVERSAL, None)
    return copy(term)


def match_mark() -> i64:
    return _state.matched


def unmatch(to: i64) -> None:
    matches = _state.matches
    top: i64 = _state.matched
    while top > to:
        top -= 1
        matches[top].bound = None
    _state.matched = top


def match(pattern: Term, term: Term) -> bool:
    """Binds the pattern's variables. The term's are constants, even if they are the same ones."""
    if pattern.ground:
        return pattern is term
    known = pattern.bound
    if known is not None:
        return known is term
    if not pattern.is_variable:
        if pattern.symbol is not term.symbol:
            offset = pattern.symbol.offset
            if offset == 0 or offset > term.symbol.offset:
                return False
            return match(pattern.args[0], minus(term, offset))
        if not match_arguments(pattern, term):
            return False
        if pattern.size <= _LARGE:
            return True
    pattern.bound = term
    if _state.matched < len(_state.matches):
        _state.matches[_state.matched] = pattern
    else:
        _state.matches.append(pattern)
    _state.matched += 1
    return True


def match_arguments(pattern: Term, term: Term) -> bool:
    if pattern.size > term.size or pattern.symbols & ~term.symbols:
        return False
    others = term.args
    i: i64 = 0
    for arg in pattern.args:
        if not match(arg, others[i]):
            return False
        i += 1
    return True


def matches(pattern: Term, term: Term) -> bool:
    start = match_mark()
    found = match(pattern, term)
    unmatch(start)
    return found


def matched_since(start: i64) -> list[Term]:
    return [term for term in _state.matches[start : _state.matched] if term.is_variable]


def substitute(pattern: Term) -> Term:
    """The pattern with what matching bound. Its other variables stay."""
    return _substitute(pattern, next_stamp())


def _substitute(term: Term, stamp: i64) -> Term:
    known = term.bound
    if known is not None:
        return known
    if term.ground or term.is_variable:
        return term
    known = term.memo
    if term.stamp == stamp and known is not None:
        return known
    result = make(term.symbol, tuple(_substitute(arg, stamp) for arg in term.args))
    term.stamp = stamp
    term.memo = result
    return result


def reset() -> None:
    """Drops every mark, after an exception has cut some work short."""
    undo(0)
    unmatch(0)
