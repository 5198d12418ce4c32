"""A clause's constraints: disequalities, and those on numbers.

`DIFFER(a, b)` says that a and b differ whatever its universal variables are. Its normal form lists
what would make them equal: f(x, y) <> f(a, h(z)) becomes (x, y) <> (a, h(z)).

A biprocess's disequalities have a third argument, `MODULO`, and hold modulo the equations. Without
it, dec(x, k) <> a would be dropped as plainly true, since dec is not a. With it, that pair of terms
stays in the normal form, and the constraint fails if x becomes enc(a, k). Equivalences need this,
since a test that only seems to fail would look like an attack.
"""

from __future__ import annotations

from typing import Final

from verify.engine import numbers, theory
from verify.engine.numbers import AT_LEAST, DIFFER, IS_NAT, NOT_NAT, greater
from verify.engine.terms import (
    EQUATIONAL,
    FAIL,
    NOTHING,
    REDUCIBLE,
    UNIVERSAL,
    UNIVERSALS,
    UNSETTLED,
    WITNESSED,
    Symbol,
    Term,
    both_sums,
    make,
    make1,
    minus,
    pack,
    pair,
    variables_of,
)
from verify.engine.unify import (
    copy,
    follow,
    link,
    linked_since,
    mark,
    resolve,
    start_copy,
    undo,
    unify,
)

HOLDS: Final = NOTHING
ABSURD: Final = FAIL
MODULO: Final = NOTHING
_CACHED: Final = 100_000
_FORMS: Final = 500  # of one disequality; past that, nothing is concluded from it

_NEVER: Final = 0
_SOMETIMES: Final = 1
_ALWAYS: Final = 2

_outcomes: Final[dict[Term, int]] = {}
_normal: Final[dict[Term, Term]] = {}
_entailed: Final[dict[Term, bool]] = {}
_avoided: Final[dict[Term, bool]] = {}
_witnesses: Final[list[Term]] = []


def differ(left: Term, right: Term, universal: list[Term], modulo: bool = False) -> Term:
    """The disequality under the present links, in normal form, or HOLDS or ABSURD."""
    start = mark()
    for i in range(len(universal)):
        link(universal[i], UNIVERSALS.get(i))
    constraint = resolve(make(DIFFER, (left, right, MODULO) if modulo else (left, right)))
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


def _is_modulo(constraint: Term) -> bool:
    return len(constraint.args) == 3 and constraint.flags & UNSETTLED != 0


def _solved_form(constraint: Term) -> Term:
    start = mark()
    left, right = constraint.args[0], constraint.args[1]
    modulo = _is_modulo(constraint)
    hard: list[Term] = []
    if not (_take_apart(left, right, hard, set()) if modulo else unify(left, right)):
        return HOLDS
    hard = [resolve(sides) for sides in hard]
    if any(_outcome(sides) == _NEVER for sides in hard):
        return HOLDS
    lefts = [variable for variable in linked_since(start) if variable.variables != UNIVERSAL]
    # Pairs with universal variables may share them, so they are equal only all at once.
    hard = [s for s in hard if s.variables & UNIVERSAL or _outcome(s) != _ALWAYS]
    if hard and not lefts and all(_outcome(sides) == _ALWAYS for sides in hard):
        whole = pair(pack([s.args[0] for s in hard]), pack([s.args[1] for s in hard]))
        hard = [] if _outcome(whole) == _ALWAYS else hard
    if not lefts and not hard:
        return ABSURD
    lefts.sort(key=_number)
    start_copy(UNIVERSAL, UNIVERSALS)
    rights = [copy(variable) for variable in lefts]
    if len(lefts) == 1 and rights[0].is_variable and rights[0].hash < lefts[0].hash and not hard:
        lefts, rights = rights, lefts
    lefts += [copy(sides.args[0]) for sides in hard]
    other = pack(rights + [copy(sides.args[1]) for sides in hard])
    if other.flags & REDUCIBLE and not modulo:
        return HOLDS
    return make(DIFFER, (pack(lefts), other, *constraint.args[2:]))


def _take_apart(left: Term, right: Term, hard: list[Term], seen: set[Term]) -> bool:
    """Unifies as far as no equation can matter. The pairs that remain go into `hard`."""
    left, right = follow(left), follow(right)
    if left is right:
        return True
    sides = pair(left, right)
    if sides in seen:
        return True
    seen.add(sides)
    if left.is_variable or right.is_variable:
        if not unify(left, right):
            hard.append(sides)
    elif _is_unsettled(left) or _is_unsettled(right):
        hard.append(sides)
    else:
        if left.symbol is not right.symbol:
            if not both_sums(left, right):
                return False
            shared = min(left.symbol.offset, right.symbol.offset)
            return _take_apart(minus(left, shared), minus(right, shared), hard, seen)
        for i, arg in enumerate(left.args):
            if not _take_apart(arg, right.args[i], hard, seen):
                return False
    return True


def _is_unsettled(term: Term) -> bool:
    return term.symbol.flags & EQUATIONAL != 0 and term.flags & UNSETTLED != 0


def _outcome(sides: Term) -> int:
    """Whether the two terms are never, sometimes or always equal modulo the equations.

    To test "always", each variable is replaced by a new name, which stands for any value.
    """
    known = _outcomes.get(sides)
    if known is None:
        if len(_outcomes) > _CACHED:
            _outcomes.clear()
        start = mark()
        for i, variable in enumerate(variables_of(sides)):
            link(variable, witness(i))
        named = resolve(sides)
        undo(start)
        try:
            if not theory.may_be_equal(sides, _FORMS):
                known = _NEVER
            else:
                general = not sides.flags & WITNESSED and theory.may_be_equal(named, _FORMS)
                known = _ALWAYS if general else _SOMETIMES
        except theory.TooManyForms:
            known = _SOMETIMES
        _outcomes[sides] = known
    return known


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


def equalisers(constraint: Term) -> list[Term]:
    """Pairs of which one unifies whenever the disequality is false modulo the equations."""
    sides = opened(constraint)
    variables = pack(variables_of(sides))
    found: list[Term] = []
    for form in theory.forms(pack([variables, sides.args[0], sides.args[1]]), _FORMS):
        values, left, right = form.args
        found.append(pack([pack([variables, left]), pack([values, right])]))
    return found


def syntactic_forms(constraint: Term) -> list[Term]:
    """The constraint without `MODULO`, for the checker: one disequality for each form.

    dec(x, k) <> a gives x <> enc(a, k).
    """
    if not _is_modulo(constraint):
        return [constraint]
    own = variables_of(constraint)
    try:
        ways = equalisers(constraint)
    except theory.TooManyForms:
        return []
    found: dict[Term, None] = {}
    for sides in ways:
        new = [variable for variable in variables_of(sides) if variable not in own]
        found[differ(sides.args[0], sides.args[1], new)] = None
    return [form for form in found if form is not HOLDS and form is not ABSURD]


def differs_in_all_forms(constraints: list[Term], constraint: Term) -> bool:
    """Whether the disequality follows modulo the equations."""
    try:
        return not any(_may_be_equal(constraints, sides) for sides in equalisers(constraint))
    except theory.TooManyForms:
        return False


def _may_be_equal(constraints: list[Term], sides: Term) -> bool:
    start = mark()
    possible = unify(sides.args[0], sides.args[1]) and satisfiable(constraints)
    undo(start)
    return possible


def witness(index: int) -> Term:
    """A name that occurs in no run, and so in the value of no variable."""
    while index >= len(_witnesses):
        symbol = Symbol("some")
        symbol.flags |= WITNESSED
        _witnesses.append(make(symbol, ()))
    return _witnesses[index]


def holds_of_witnesses(constraint: Term) -> bool:
    """Whether the sides of the disequality could be equal only if a variable held a witness.

    So it is with `x <> h(w)`, whatever x is. It is not so with `(x, w) <> (y, w)`.
    """
    known = _avoided.get(constraint)
    if known is None:
        if len(_avoided) > _CACHED:
            _avoided.clear()
        try:
            known = all(_needs_a_witness(sides, constraint) for sides in equalisers(constraint))
        except theory.TooManyForms:
            known = False
        _avoided[constraint] = known
    return known


def _needs_a_witness(sides: Term, constraint: Term) -> bool:
    variables = pack(variables_of(constraint))
    start = mark()
    needs = not unify(sides.args[0], sides.args[1]) or resolve(variables).flags & WITNESSED != 0
    undo(start)
    return needs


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
    if _may_be_equal(constraints, opened(constraint)):
        return False
    return not _is_modulo(constraint) or differs_in_all_forms(constraints, constraint)
