"""Finds the terms that may generalise, be an instance of, or unify with a given one.

It is a decision tree. A full leaf splits on whichever position best tells its terms apart. So
attacker(h(x)), attacker(enc(x, y)) and attacker(z) might be filed by the symbol below `attacker`:
under h, under enc, and in the branch for a variable. To unify with attacker(h(a)), only the first
and the last are visited.

The answer may hold terms that do not fit after all, but it leaves out none that do: no substitution
makes two different symbols at one position the same.
"""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import i64

from verify.engine.clauses import Clause
from verify.engine.terms import CHAIN, SUCCESSOR, VARIABLE, Symbol, Term

_ABSENT: Final = Symbol("absent")  # what a term has at a position that it lacks
_LEAF: Final = 6  # a leaf with more buckets than this tries to split
_POSITIONS_TRIED: Final = CHAIN


@final
class Bucket:
    """The clauses that are filed under one term."""

    def __init__(self, term: Term) -> None:
        self.term = term
        self.clauses: list[Clause] = []

    def sweep(self) -> None:
        self.clauses = [clause for clause in self.clauses if clause.alive]


@final
class _Node:
    def __init__(self) -> None:
        self.buckets: list[Bucket] = []
        self.room: i64 = _LEAF
        self.inner = False
        self.path: list[int] = []
        self.symbols: list[Symbol] = []
        self.children: list[_Node] = []
        self.open: _Node | None = None  # terms with a variable at or above the path

    def child(self, symbol: Symbol) -> _Node | None:
        i: i64 = 0
        for known in self.symbols:
            if known is symbol:
                return self.children[i]
            i += 1
        return None

    def add(self, bucket: Bucket) -> None:
        if self.inner:
            symbol = _sample(bucket.term, self.path)
            node = self.open if symbol is VARIABLE else self.child(symbol)
            if node is None:
                node = _Node()
                if symbol is VARIABLE:
                    self.open = node
                else:
                    self.symbols.append(symbol)
                    self.children.append(node)
            node.add(bucket)
            return
        self.buckets.append(bucket)
        if len(self.buckets) > self.room:
            path = _best_path([known.term for known in self.buckets])
            if path is None:
                self.room *= 2
                return
            buckets, self.buckets = self.buckets, []
            self.inner, self.path = True, path
            for known in buckets:
                self.add(known)


def _sample(term: Term, path: list[int]) -> Symbol:
    """The symbol that these argument numbers lead to, or VARIABLE if one is met on the way."""
    for step in path:
        if term.is_variable:
            break
        if step >= len(term.args):
            return _ABSENT
        term = _below(term, step)
    return _root(term)


def _root(term: Term) -> Symbol:
    """A leap, x + n as one symbol, is filed as a row of successors longer than any path."""
    return SUCCESSOR if term.symbol.offset > 1 else term.symbol


def _below(term: Term, step: int) -> Term:
    return term if term.symbol.offset > 1 else term.args[step]


def _best_path(terms: list[Term]) -> list[int] | None:
    """The position to split on, or None if none that was tried tells the terms apart.

    A position's cost is how many terms would be visited in looking each one up: those with its
    symbol there, and all the `unknown` ones, which have a variable there or lack the position.
    """
    count = len(terms)
    best: list[int] | None = None
    least = count * count * count
    queue: list[tuple[list[int], list[Term]]] = [([], terms)]
    tried = 0
    while tried < len(queue) and tried < _POSITIONS_TRIED:
        path, here = queue[tried]
        tried += 1
        groups: dict[Symbol, list[Term]] = {}
        for term in here:
            if not term.is_variable:
                groups.setdefault(_root(term), []).append(term)
        sizes = [len(group) for group in groups.values()]
        unknown = count - sum(sizes)
        if len(groups) > 1 or (groups and unknown):
            cost = sum(size * size for size in sizes) + unknown * count
            if cost < least:
                best, least = path, cost
            if len(groups) > 1 and not unknown:
                break
        for group in groups.values():
            for i in range(len(group[0].args)):
                below = [_below(term, i) for term in group]
                if any(term is not below[0] for term in below):
                    queue.append(([*path, i], below))
    return best


def _search(node: _Node, term: Term, general: bool, specific: bool, found: list[Bucket]) -> None:
    """Collects what may be more `general` than the term, or more `specific`. Both: may unify."""
    if not node.inner:
        for bucket in node.buckets:
            known = bucket.term
            if not specific and (known.size > term.size or known.symbols & ~term.symbols):
                continue
            if not general and (term.size > known.size or term.symbols & ~known.symbols):
                continue
            if bucket.clauses:
                found.append(bucket)
        return
    symbol = _sample(term, node.path)
    if symbol is not VARIABLE:
        child = node.child(symbol)
        if child is not None:
            _search(child, term, general, specific, found)
    elif specific:
        for each in node.children:
            _search(each, term, general, specific, found)
    child = node.open
    if child is not None and (general or symbol is VARIABLE):
        _search(child, term, general, specific, found)


@final
class Index:
    def __init__(self) -> None:
        self.root = _Node()
        self.buckets: dict[Term, Bucket] = {}

    def add(self, term: Term, clause: Clause) -> None:
        bucket = self.buckets.get(term)
        if bucket is None:
            bucket = self.buckets[term] = Bucket(term)
            self.root.add(bucket)
        bucket.clauses.append(clause)

    def generalisations(self, term: Term) -> list[Bucket]:
        found: list[Bucket] = []
        _search(self.root, term, True, False, found)
        return found

    def instances(self, term: Term) -> list[Bucket]:
        found: list[Bucket] = []
        _search(self.root, term, False, True, found)
        return found

    def unifiable(self, term: Term) -> list[Bucket]:
        found: list[Bucket] = []
        _search(self.root, term, True, True, found)
        return found
