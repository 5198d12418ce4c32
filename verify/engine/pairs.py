"""The facts of a biprocess, which are about both of its sides at once.

Each argument of such a fact is a pair `CHOICE(left, right)`. After `out(c, choice[a, b])` the
fact is attacker(CHOICE(a, b)): one recipe gives the attacker a on the left and b on the right.
The fact `BAD` says that the sides can part, and they are equivalent if it is not derivable.

The functions here treat a plain message and a pair alike, so that most rules need not know which
of the two they have.
"""

from __future__ import annotations

from typing import Final

from verify.engine.terms import MARKER, SECRET, Symbol, Term, both_sums, make, make1, make2, minus

CHOICE: Final = Symbol("choice")
BAD: Final = make(Symbol("bad", MARKER), ())


def both(left: Term, right: Term) -> Term:
    return make2(CHOICE, left, right)


def is_public(term: Term) -> bool:
    """Whether the attacker can build it from public symbols alone."""
    if term.symbol is CHOICE:
        return term.args[0] is term.args[1] and not term.args[0].flags & SECRET
    return not term.flags & SECRET


def is_anything(term: Term) -> bool:
    """Whether it is a variable on each side, so that a name of the attacker's own will do."""
    if term.symbol is CHOICE:
        return term.args[0].is_variable and term.args[1].is_variable
    return term.is_variable


def head(term: Term) -> Symbol:
    """The symbol at the root. For a pair it is CHOICE, unless both sides have the same one."""
    if term.symbol is CHOICE:
        left, right = term.args
        if left.symbol is right.symbol or both_sums(left, right):
            return left.symbol
    return term.symbol


def arguments(term: Term) -> tuple[Term, ...]:
    """The arguments of `head`: CHOICE(f(a), f(b)) has the one argument CHOICE(a, b)."""
    if term.symbol is not CHOICE:
        return term.args
    left, right = term.args
    if both_sums(left, right):
        shared = min(left.symbol.offset, right.symbol.offset)
        return (both(minus(left, shared), minus(right, shared)),)
    return tuple([both(arg, right.args[i]) for i, arg in enumerate(left.args)])


def record(left: Term, right: Term) -> Term:
    """An event or a row keeps its own symbol above the pairs: e(CHOICE(a, b))."""
    return make(left.symbol, arguments(both(left, right)))


def knowledge_of(whole: Symbol, data: Symbol, index: int) -> Symbol:
    """The attacker predicate for an argument of a term that is known by `whole`."""
    plain = whole.plain or whole
    if not plain.by_type:
        return whole
    part = plain.by_type[data.types[index]]
    return (part.twin or part) if whole.blocking else part


def known_arguments(fact: Term) -> list[Term]:
    """From attacker(f(a, b)), the facts attacker(a) and attacker(b)."""
    term = fact.args[0]
    symbol = head(term)
    return [
        make1(knowledge_of(fact.symbol, symbol, i), arg) for i, arg in enumerate(arguments(term))
    ]
