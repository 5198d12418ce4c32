"""Looks ahead: can a hypothesis be derived at all, and in how many ways?

Once the solved clauses are complete, a goal with one hypothesis that they cannot derive is of no
use, however many ways there are to derive its others. For example, attacker(mac(m, k)) has no way
if no process sends such a term and attacker(k) has none. Each fact is looked at by itself, so the
answer is worked out once and serves every goal that has the fact.

Resolution would come to the same answer in the end. This only spares it the detours.
"""

from __future__ import annotations

from typing import Final

from mypy_extensions import i64

from verify.engine.clauses import Clause, build
from verify.engine.index import Index
from verify.engine.selection import Selection
from verify.engine.simplify import Simplifier
from verify.engine.terms import KNOWS, MESSAGE, NOTHING, OWNED, ROW, UNIVERSAL, Term
from verify.engine.unify import copy, mark, start_copy, undo, unify
from verify.engine.watch import WATCH

MANY: Final = 2  # also the answer when it is not known
_DEPTH: Final = 12
_EFFORT: Final = 60  # resolutions for one hypothesis of a goal
_REMEMBERED: Final = 200_000


class Prospects:
    def __init__(self, solved: Index, simplifier: Simplifier, selection: Selection) -> None:
        self.solved = solved
        self.simplifier = simplifier
        self.selection = selection
        self.known: dict[Term, int] = {}
        self.effort: i64 = 0

    def hopeless(self, clause: Clause) -> bool:
        for fact in clause.hypotheses:
            if self.ways(fact) == 0:
                return True
        return False

    def forced(self, clause: Clause) -> i64:
        """The largest hypothesis with just one way, or -1. To resolve on it makes no new case."""
        chosen: i64 = -1
        for i, fact in enumerate(clause.hypotheses):
            if self.ways(fact) == 1 and (chosen < 0 or fact.size > clause.hypotheses[chosen].size):
                chosen = i
        return chosen

    def ways(self, fact: Term) -> int:
        """How many solved clauses may derive the fact: 0, 1 or MANY."""
        known = self.known.get(fact)
        if known is None:
            if len(self.known) > _REMEMBERED:
                self.known.clear()
            self.effort = _EFFORT
            known = self.known[fact] = self._ways(fact, _DEPTH)
        return known

    def _ways(self, fact: Term, depth: i64) -> int:
        kind = fact.symbol.kind
        if kind not in (KNOWS, MESSAGE, ROW) or not self.selection.favours(fact):
            return MANY
        start_copy(~UNIVERSAL, OWNED)
        fact = copy(fact)  # so that facts that differ only in their variables share an answer
        known = self.known.get(fact)
        if known is not None:
            return known
        if depth == 0:
            return MANY
        self.known[fact] = MANY  # should it need itself
        count = 0
        for bucket in self.solved.unifiable(fact):
            for rule in bucket.clauses:
                if count < MANY and rule.alive and self._may_give(rule, fact, depth):
                    count += 1
        self.known[fact] = count
        return count

    def _may_give(self, rule: Clause, fact: Term, depth: i64) -> bool:
        apart = rule.renamed_apart()
        start = mark()
        needs: Clause | None = None
        if unify(apart.conclusion, fact):
            needs = build(fact, apart.hypotheses, apart.orders, apart.constraints, NOTHING)
        undo(start)
        if needs is None or self.effort <= 0:
            return needs is not None
        self.effort -= 1
        WATCH.tick()
        needs = self.simplifier.normalise(needs)
        if needs is None:
            return False
        for need in needs.hypotheses:
            if self._ways(need, depth - 1) == 0:
                return False
        return True
