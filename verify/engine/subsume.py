"""Subsumption: a clause adds nothing if a more general one is already there.

attacker(x) -> attacker(h(x)) subsumes attacker(k) && e -> attacker(h(k)). Some substitution maps
its conclusion to the other's and its hypotheses into the other's, and its constraints follow.
As the paper amends it, a blocking fact also subsumes the fact that it stands for. In a goal, a
hypothesis may claim no more about its order (see `clauses`) than its image does.

Dropping the subsumed clause loses no fact: a derivation that used it can use the general one, and
gets no larger. Missing a subsumption only keeps a clause too many.

Hypotheses are compared as multisets, except that blocking ones, which add nothing to the size of
a derivation, may share their image. Most pairs of clauses are told apart by Bloom filters, before
any matching is tried.
"""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import i64

from verify.engine.clauses import INVERTED, WHEN, Clause
from verify.engine.constraints import entails
from verify.engine.index import Index
from verify.engine.terms import Term
from verify.engine.unify import match, match_arguments, match_mark, substitute, unmatch

_TRIES: Final = 20_000  # then the answer is no, which is always safe


@final
class _Budget:
    def __init__(self) -> None:
        self.left: i64 = 0
        self.reached: i64 = 0  # the first hypothesis that no attempt has placed


_budget: Final = _Budget()


def _shape(term: Term, code: i64, depth: i64) -> i64:
    """A Bloom filter of the symbols near the root, each with the path to it."""
    shape: i64 = 0
    one: i64 = 1
    for arg in term.args:
        code = (code * 31 + 7) & 0xFFFFFF
        if not arg.is_variable:
            here: i64 = (code * 61 + arg.symbol.number * 37) & 0xFFFFFF
            shape |= one << (here % 61)
            if depth > 0 and arg.symbol.offset == 0:  # a sum may be one leap
                shape |= _shape(arg, here, depth - 1)
    return shape


def seal(clause: Clause) -> None:
    """Computes the features that rule most pairs out.

    `needed` counts the hypotheses that need an image of their own. `probes` are the hypotheses,
    largest first, which is the order in which they are matched.
    """
    probes: list[Term] = []
    orders: list[int] = []
    i: i64 = 0
    for fact in clause.hypotheses:
        clause.symbols |= fact.symbols
        clause.shape |= _shape(fact, fact.symbol.kind, 2)
        if not fact.symbol.blocking:
            clause.needed += 1
        at: i64 = i
        probes.append(fact)
        orders.append(0)
        while at > 0 and probes[at - 1].size < fact.size:
            probes[at] = probes[at - 1]
            orders[at] = orders[at - 1]
            at -= 1
        probes[at] = fact
        orders[at] = clause.orders[i]
        i += 1
    clause.probes = probes
    clause.probe_orders = orders


def _covers(general: Clause, specific: Clause) -> bool:
    """Whether it subsumes, given that the conclusions have been matched."""
    if (
        general.needed > specific.needed
        or general.symbols & ~specific.symbols
        or general.shape & ~specific.shape
    ):
        return False
    # Clauses that are made one after another are alike, so what failed last is tried first.
    if general.obstacle > 0 and not _has_image(general.probes[general.obstacle], specific):
        return False
    _budget.left, _budget.reached = _TRIES, 0
    if _place(general, specific, 0, 0):
        return True
    if _budget.reached < len(general.probes):
        general.obstacle = _budget.reached
    return False


def _has_image(fact: Term, specific: Clause) -> bool:
    start = match_mark()
    for other in specific.probes:
        if other.size < fact.size:
            break
        if _may_match(fact, other):
            found = match_arguments(fact, other)
            unmatch(start)
            if found:
                return True
    return False


def _may_match(fact: Term, other: Term) -> bool:
    if fact.symbols & ~other.symbols:
        return False
    return other.symbol is fact.symbol or other.symbol.twin is fact.symbol


def _place(general: Clause, specific: Clause, at: i64, taken: int) -> bool:
    """Finds images for the probes from `at` on. `taken` has a bit for each image in use."""
    if at > _budget.reached:
        _budget.reached = at
    if at == len(general.probes):
        for constraint in general.constraints:
            if not entails(specific.constraints, substitute(constraint)):
                return False
        return True
    fact = general.probes[at]
    symbol = fact.symbol
    order = general.probe_orders[at]
    start = match_mark()
    i: i64 = -1
    for other in specific.probes:
        i += 1
        if other.size < fact.size:
            break
        if not _may_match(fact, other):
            continue
        bit = 0 if symbol.blocking else 1 << int(i)
        if taken & bit or (order != 0 and not _weaker(order, specific.probe_orders[i])):
            continue
        if match_arguments(fact, other):
            forced = match_mark() == start  # it bound no variable, so no other image is tried
            _budget.left -= 1
            found = _budget.left > 0 and _place(general, specific, at + 1, taken | bit)
            unmatch(start)
            if found or forced or _budget.left <= 0:
                return found
        else:
            unmatch(start)
    return False


def _any_covers(clauses: list[Clause], specific: Clause) -> bool:
    """A clause that subsumes one is likely to subsume the next, so it moves to the front."""
    at: i64 = 0
    for known in clauses:
        if _covers(known, specific):
            if at > 0:
                clauses.insert(0, clauses.pop(at))
            return True
        at += 1
    return False


def _weaker(order: int, other: int) -> bool:
    """Whether `other` says all that `order` says, their allowances apart."""
    return not order & (WHEN | INVERTED) & ~other


@final
class Store:
    """Clauses, without those found to be subsumed. The paper's standard clauses always stay."""

    def __init__(self) -> None:
        self.index = Index()
        self.size: i64 = 0

    def admit(self, clause: Clause) -> bool:
        """Adds the clause unless it is subsumed, and retires those that it subsumes."""
        seal(clause)
        conclusion = clause.conclusion
        start = match_mark()
        for bucket in self.index.generalisations(conclusion):
            if match(bucket.term, conclusion):
                if _any_covers(bucket.clauses, clause):
                    unmatch(start)
                    return False
            unmatch(start)
        for bucket in self.index.instances(conclusion):
            if match(conclusion, bucket.term):
                before = self.size
                for known in bucket.clauses:
                    if _covers(clause, known) and not known.standard:
                        known.alive = False
                        self.size -= 1
                if self.size != before:
                    bucket.sweep()
            unmatch(start)
        self.index.add(conclusion, clause)
        self.size += 1
        return True

    def remove(self, clause: Clause) -> None:
        clause.alive = False
        self.size -= 1
        self.index.buckets[clause.conclusion].sweep()
