"""Symbols and terms. Facts and constraints are terms too.

Every term exists once (hash-consing): `make(h, (a,))` gives the same object each time. So equality
is identity, and a term with a huge tree but a small graph stays cheap. Each term caches what the
hot loops ask about it, as sets of bits that it inherits from its arguments:

- `variables`: which variables it holds. `s.variables & ~t.variables` is those of s that t lacks.
- `symbols`: one bit for each symbol, shared by some (a Bloom filter). A pattern with a bit that a
  term lacks cannot match that term.
- `flags`: the properties that are listed below.

Equations. Of all the terms that are equal modulo the equations, one is their *representative*:
the least, by `Symbol.number` in preorder, among those that no convergent rule rewrites. If a comes
before b, then exp(exp(g, a), b) represents exp(exp(g, b), a). Subterms of a representative are
representatives, so a run can be written with representatives alone. Hence unification is syntactic.
A clause can be dropped if it has a `REDUCIBLE` term, of which no instance is a representative.
"""

from __future__ import annotations

import sys
from typing import Final, final

from mypy_extensions import i64, mypyc_attr

# Kinds of symbol.
FUNCTION: Final = 0
KNOWS: Final = 1  # attacker
MESSAGE: Final = 2
ROW: Final = 3
EVENT: Final = 4  # (event, occurrence, what its session reads)
DEFINED: Final = 5  # a predicate that clauses define
ABSTRACT: Final = 6  # a predicate declared `block`
MARKER: Final = 7  # a secret's binding, a barrier, a goal
UNCOMPROMISING: Final = 8  # the term holds nothing of an uncompromised session
LISTENING: Final = 9  # in a biprocess: somebody waits for a message on this channel
UNKNOWN: Final = 10  # the value of a secret of `noninterf`

# Flags of a term, inherited from its subterms.
REDUCIBLE: Final = 1
SECRET: Final = 2  # not built from public symbols alone
FAILS: Final = 4
EQUATIONAL: Final = 8
AMBIGUOUS: Final = 16  # which of its forms is the representative depends on the instance
NAMED: Final = 32  # holds a private name or one that the process made
WITNESSED: Final = 64  # holds a name that stands for "some new value" (verify.engine.constraints)
UNSETTLED: Final = 128  # an equation may apply to some instance, so it may have another form

# Bits of `Term.variables`. A clause's variable i has the bit `OWN << i`.
LOOSE: Final = 1  # of no clause: a statement's, or one that was made for a moment
UNIVERSAL: Final = 2  # bound by the disequality that it stands in
OWN: Final = 4
ANY_OWN: Final = -OWN  # that bit and all above it

CHAIN: Final = 300  # the greatest offset that is written with successors
_HASH: Final = (1 << 40) - 1


@final
class _Store:
    def __init__(self) -> None:
        self.symbols: i64 = 0
        self.variables: i64 = 0
        self.count: i64 = 0
        self.mask: i64 = (1 << 14) - 1
        self.slots: list[Term | None] = [None] * (1 << 14)


_store: Final = _Store()


@final
class Symbol:
    def __init__(self, name: str, kind: i64 = FUNCTION, source: object = None) -> None:
        _store.symbols += 1
        self.name = name
        self.kind: i64 = kind
        self.source = source
        self.number: i64 = _store.symbols
        self.hash: i64 = (self.number * 2654435761) & _HASH
        one: i64 = 1
        self.bit: i64 = one << (self.number % 62)
        self.flags: i64 = SECRET
        self.data = False
        self.offset = 0  # what it adds to a number: see `plus`
        self.types: tuple[str, ...] = ()
        # For a function: rules pack(pack(arguments), result) that give all forms of its value.
        self.variants: list[Term] = []
        self.reductions: list[Term] = []  # left sides of convergent rules
        self.swaps: list[Term] = []  # linear equations, pack(left, right)
        # For a predicate:
        self.phase: i64 = 0
        self.blocking = False
        self.twin: Symbol | None = None  # the blocking counterpart
        self.plain: Symbol | None = None  # of a twin: the predicate that it stands for
        self.by_type: dict[str, Symbol] = {}  # attacker, where types are respected


@final
@mypyc_attr(acyclic=True)
class Term:
    def __init__(self, symbol: Symbol, args: tuple[Term, ...], code: i64) -> None:
        size: i64 = 1 if symbol.offset <= 1 else CHAIN + 1
        flags: i64 = symbol.flags
        symbols: i64 = symbol.bit
        variables = 0
        for arg in args:
            size += arg.size
            flags |= arg.flags
            symbols |= arg.symbols
            variables |= arg.variables
        self.symbol = symbol
        self.args = args
        self.hash: i64 = code  # for a variable, its number
        self.size: i64 = size if size < _HASH else _HASH
        self.flags: i64 = flags
        self.symbols: i64 = symbols  # a Bloom filter
        self.variables: int = variables
        self.ground = variables == 0
        self.is_variable = False
        # Scratch space of verify.engine.unify.
        self.link: Term | None = None
        self.bound: Term | None = None
        self.stamp: i64 = 0
        self.memo: Term | None = None


VARIABLE: Final = Symbol("variable")


def _variable(bit: int) -> Term:
    _store.variables += 1
    term = Term(VARIABLE, (), _store.variables)
    term.variables = bit
    term.symbols = 0
    term.ground = False
    term.is_variable = True
    return term


def fresh() -> Term:
    return _variable(LOOSE)


@final
class Pool:
    """Numbered variables that are used again and again, so that terms are shared."""

    def __init__(self, bit: int) -> None:
        self.bit = bit
        self.members: list[Term] = []

    def get(self, index: i64) -> Term:
        while index >= len(self.members):
            self.members.append(
                _variable(OWN << len(self.members) if self.bit == OWN else self.bit)
            )
        return self.members[index]


OWNED: Final = Pool(OWN)
APART: Final = Pool(LOOSE)
UNIVERSALS: Final = Pool(UNIVERSAL)


def _mix(code: i64, arg: Term) -> i64:
    code = (code * 1000003 + arg.hash * 8191) & _HASH
    return code ^ (code >> 19)


def make(symbol: Symbol, args: tuple[Term, ...]) -> Term:
    code: i64 = symbol.hash
    for arg in args:
        code = _mix(code, arg)
    slots = _store.slots
    at: i64 = code & _store.mask
    while True:
        term = slots[at]
        if term is None:
            return _add(symbol, args, code, at)
        if term.hash == code and term.symbol is symbol and _same(term.args, args):
            return term
        at = (at + 1) & _store.mask


def make1(symbol: Symbol, arg: Term) -> Term:
    code: i64 = _mix(symbol.hash, arg)
    slots = _store.slots
    at: i64 = code & _store.mask
    while True:
        term = slots[at]
        if term is None:
            return _add(symbol, (arg,), code, at)
        if term.hash == code and term.symbol is symbol and term.args[0] is arg:
            return term
        at = (at + 1) & _store.mask


def make2(symbol: Symbol, left: Term, right: Term) -> Term:
    code: i64 = _mix(_mix(symbol.hash, left), right)
    slots = _store.slots
    at: i64 = code & _store.mask
    while True:
        term = slots[at]
        if term is None:
            return _add(symbol, (left, right), code, at)
        if term.hash == code and term.symbol is symbol:
            args = term.args
            if args[0] is left and args[1] is right:
                return term
        at = (at + 1) & _store.mask


def _same(these: tuple[Term, ...], those: tuple[Term, ...]) -> bool:
    i: i64 = 0
    for arg in these:
        if arg is not those[i]:
            return False
        i += 1
    return True


def _add(symbol: Symbol, args: tuple[Term, ...], code: i64, at: i64) -> Term:
    if symbol.offset != 0 and args[0].size > CHAIN:
        base, offset = split(args[0])
        if offset != 0 and offset + symbol.offset > CHAIN:
            return plus(base, offset + symbol.offset)
    if symbol.offset > 1 and args[0].symbol is SUCCESSOR:
        return plus(args[0], symbol.offset)
    term = Term(symbol, args, code)
    if symbol.flags & EQUATIONAL:
        _classify(term)
    _store.slots[at] = term
    _store.count += 1
    if _store.count * 2 > _store.mask:
        reorganise(_store.count > 200_000)
    return term


def reorganise(sweep: bool) -> None:
    """Makes room in the store, after freeing unused terms if asked to."""
    terms = [term for term in _store.slots if term is not None]
    if sweep:
        _store.slots = []
        terms = _in_use(terms)
    mask: i64 = _store.mask
    while len(terms) * 4 > mask:
        mask = mask * 2 + 1
    slots: list[Term | None] = [None] * (mask + 1)
    for term in terms:
        at: i64 = term.hash & mask
        while slots[at] is not None:
            at = (at + 1) & mask
        slots[at] = term
    _store.slots, _store.mask, _store.count = slots, mask, len(terms)


def _in_use(terms: list[Term]) -> list[Term]:
    """Frees the terms that only the store refers to, parents before their children."""
    by_size: dict[int, list[Term]] = {}
    while terms:
        term = terms.pop()
        term.memo = None
        by_size.setdefault(term.size, []).append(term)
    kept: list[Term] = []
    unused = _references([Term(VARIABLE, (), 0)])
    for size in sorted(by_size, reverse=True):
        group = by_size[size]
        while group:
            if _references(group) > unused:
                kept.append(group[-1])
            group.pop()
    return kept


def stored() -> int:
    return _store.count


def _references(group: list[Term]) -> int:
    return sys.getrefcount(group[-1])


def reclassify() -> None:
    """Brings the flags of existing terms up to date, once symbols have their equations."""
    for term in sorted([term for term in _store.slots if term is not None], key=size_of):
        term.flags |= term.symbol.flags
        for arg in term.args:
            term.flags |= arg.flags
        if term.symbol.kind != UNKNOWN:  # whose variants are its values, and no equations
            _classify(term)


def size_of(term: Term) -> int:
    return term.size


def _classify(term: Term) -> None:
    """Flags a term that an equation rewrites at its root."""
    variants = term.symbol.variants
    applies = any(_resembles(variant.args[0].args, term.args) for variant in variants[1:])
    if applies or term.symbol.source is None:  # `new n` in a statement has only other forms
        term.flags |= UNSETTLED
    for left in term.symbol.reductions:
        if overlay(left, term, {}):
            term.flags |= REDUCIBLE
    for swap in term.symbol.swaps:
        values: dict[Term, Term] = {}
        if overlay(swap.args[0], term, values):
            order = _compare(swap.args[1], term, values)
            if order == -1:
                term.flags |= REDUCIBLE
            elif order == 2:
                term.flags |= AMBIGUOUS


def _resembles(patterns: tuple[Term, ...], terms: tuple[Term, ...]) -> bool:
    """Whether they have the same symbol wherever neither has a variable."""
    for i, pattern in enumerate(patterns):
        term = terms[i]
        if not pattern.is_variable and not term.is_variable and not both_sums(pattern, term):
            if pattern.symbol is not term.symbol or not _resembles(pattern.args, term.args):
                return False
    return True


def both_sums(left: Term, right: Term) -> bool:
    return left.symbol.offset != 0 and right.symbol.offset != 0


def overlay(pattern: Term, term: Term, values: dict[Term, Term]) -> bool:
    """Matches without touching the terms' scratch space, which may be in use."""
    if pattern.is_variable:
        return values.setdefault(pattern, term) is term
    if pattern.symbol is not term.symbol:
        offset = pattern.symbol.offset
        if offset == 0 or offset > term.symbol.offset:
            return False
        return overlay(pattern.args[0], minus(term, offset), values)
    for i in range(len(pattern.args)):
        if not overlay(pattern.args[i], term.args[i], values):
            return False
    return True


def _compare(left: Term, right: Term, values: dict[Term, Term] | None) -> i64:
    """-1, 0 or 1 if all instances compare so, and otherwise 2."""
    if values is not None and left.is_variable:
        return _compare(values[left], right, None)
    if values is None and left is right:
        return 0
    if left.is_variable or right.is_variable:
        return 2
    if left.symbol is not right.symbol:
        if both_sums(left, right):
            return 2
        return -1 if left.symbol.number < right.symbol.number else 1
    for i in range(len(left.args)):
        order = _compare(left.args[i], right.args[i], values)
        if order != 0:
            return order
    return 0


def public_symbol(name: str) -> Symbol:
    symbol = Symbol(name)
    symbol.flags = 0
    return symbol


_PACKS: Final[list[Symbol]] = []


def pack(terms: list[Term]) -> Term:
    """Several terms as one, for the engine's own use."""
    while len(_PACKS) <= len(terms):
        _PACKS.append(public_symbol(""))
    return make(_PACKS[len(terms)], tuple(terms))


def pair(left: Term, right: Term) -> Term:
    return make2(_PACKS[2], left, right)


pack([fresh() for _ in range(256)])  # numbers these symbols before any model's
NOTHING: Final = pack([])
ZERO: Final = make(public_symbol("0"), ())
SUCCESSOR: Final = public_symbol("+1")
SUCCESSOR.data = True
SUCCESSOR.types = ("nat",)
SUCCESSOR.offset = 1
_LEAPS: Final[dict[int, Symbol]] = {}
FAIL: Final = make(Symbol("fail"), ())
FAIL.flags |= FAILS


def plus(term: Term, offset: int) -> Term:
    """x + 2 is two successors. Past CHAIN of them it is one *leap*, whatever the offset.

    A leap counts as a successor in every order, filter and index. `make` keeps to this form.
    """
    if offset <= CHAIN:
        for _ in range(offset):
            term = make1(SUCCESSOR, term)
        return term
    base, more = split(term)
    leap = _LEAPS.get(offset + more)
    if leap is None:
        leap = _LEAPS[offset + more] = public_symbol("+")
        leap.data, leap.types, leap.offset = True, SUCCESSOR.types, offset + more
        leap.number, leap.bit = SUCCESSOR.number, SUCCESSOR.bit
    return make1(leap, base)


def split(term: Term) -> tuple[Term, int]:
    """x + 2 as (x, 2), and 2 as (ZERO, 2)."""
    offset = 0
    while term.symbol.offset != 0:
        offset += term.symbol.offset
        term = term.args[0]
    return term, offset


def minus(term: Term, offset: int) -> Term:
    """For a sum whose outermost symbol adds at least that much."""
    return plus(term.args[0], term.symbol.offset - offset)


def predicate(name: str, kind: i64, source: object = None, phase: i64 = 0) -> Symbol:
    """A predicate together with its blocking twin."""
    symbol = Symbol(name, kind, source)
    symbol.phase = phase
    if kind == ABSTRACT:
        symbol.blocking = True
        return symbol
    twin = Symbol(name, kind, source)
    twin.phase, twin.bit, twin.blocking, twin.plain = phase, symbol.bit, True, symbol
    symbol.twin = twin
    return symbol


def blocked(fact: Term) -> Term:
    twin = fact.symbol.twin
    return fact if twin is None else make(twin, fact.args)


def unblocked(symbol: Symbol) -> Symbol:
    plain = symbol.plain
    return symbol if plain is None else plain


def variables_of(term: Term) -> list[Term]:
    """In the order of their first occurrence, without the universal ones."""
    found: list[Term] = []
    _collect(term, set(), found)
    return found


def _collect(term: Term, seen: set[Term], found: list[Term]) -> None:
    if term.variables & ~UNIVERSAL and term not in seen:
        seen.add(term)
        if term.is_variable:
            found.append(term)
        for arg in term.args:
            _collect(arg, seen, found)
