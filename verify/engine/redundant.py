"""Hypotheses and solved clauses that add nothing.

Dropping a hypothesis only ever makes more facts derivable, so the first is always sound.
"""

from __future__ import annotations

from typing import Final

from verify.engine.clauses import INVERTED, WHEN, Clause
from verify.engine.constraints import entails
from verify.engine.index import Index
from verify.engine.numbers import AT_LEAST
from verify.engine.pairs import head, is_anything, is_public, known_arguments
from verify.engine.selection import Pattern
from verify.engine.terms import KNOWS, NOTHING, Term, make2
from verify.engine.unify import match, match_mark, matched_since, substitute, unmatch

_TRIES: Final = 300


def _without(clause: Clause, dropped: list[int]) -> None:
    kept = [i for i in range(len(clause.hypotheses)) if i not in dropped]
    clause.hypotheses = [clause.hypotheses[i] for i in kept]
    clause.orders = [clause.orders[i] for i in kept]


def condense(clause: Clause) -> bool:
    """Drops hypotheses that some substitution maps into the others."""
    changed = False
    fixed = clause.conclusion.variables
    i = len(clause.hypotheses)
    while i > 0:
        i -= 1
        facts = clause.hypotheses
        fact = facts[i]
        if not fact.variables & ~fixed or (fact.symbol.kind == KNOWS and _is_least(fact)):
            continue
        for other in facts:
            if other.symbol is fact.symbol and other is not fact:
                if fact.size <= other.size and not fact.symbols & ~other.symbols:
                    if _Folding(clause, i).succeeds():
                        changed = True
                        i = min(i, len(clause.hypotheses))
                    break
    return changed


def _is_least(knowledge: Term) -> bool:
    return knowledge.size == 2 or is_anything(knowledge.args[0])


class _Folding:
    def __init__(self, clause: Clause, victim: int) -> None:
        self.clause = clause
        self.victim = victim
        self.images = [-1] * len(clause.hypotheses)
        self.tries = _TRIES

    def succeeds(self) -> bool:
        return self._map(self.victim, 0)

    def _map(self, at: int, moved: int) -> bool:
        clause = self.clause
        fact, order = clause.hypotheses[at], clause.orders[at] & (WHEN | INVERTED)
        for i, other in enumerate(clause.hypotheses):
            if other.symbol is not fact.symbol or i == self.victim or order & ~clause.orders[i]:
                continue
            start = match_mark()
            if match(fact, other):
                self.tries -= 1
                more = moved
                for variable in matched_since(start):
                    if variable.bound is not variable:
                        more |= variable.variables
                self.images[at] = i
                if not more & clause.conclusion.variables and self.tries > 0 and self._next(more):
                    unmatch(start)
                    return True
            unmatch(start)
        self.images[at] = -1
        return False

    def _next(self, moved: int) -> bool:
        clause = self.clause
        for i, fact in enumerate(clause.hypotheses):
            if self.images[i] < 0 and fact.variables & moved:
                return self._map(i, moved)
        for constraint in clause.constraints:
            if constraint.variables & moved:
                if not entails(clause.constraints, substitute(constraint)):
                    return False
        if clause.payload is not NOTHING:
            clause.payload = substitute(clause.payload)
        images = self.images
        _without(clause, [i for i in range(len(images)) if images[i] >= 0 and i not in images])
        return True


def drop_earlier(clause: Clause, pattern: Pattern) -> bool:
    """`inductionOn`: of two facts of the form, forgets all about the one with smaller counters."""
    readings = [values for values in map(pattern.read, clause.hypotheses) if values is not None]
    for high in readings:
        for low in readings:
            bounds = [make2(AT_LEAST, a, b) for a, b in zip(high, low, strict=True)]
            if high != low and all(entails(clause.constraints, bound) for bound in bounds):
                bits = 0
                for a, b in zip(high, low, strict=True):
                    bits |= b.variables & ~a.variables
                if bits:
                    facts = clause.hypotheses
                    _without(clause, [i for i in range(len(facts)) if facts[i].variables & bits])
                    return True
    return False


class Consequence:
    """Whether the solved clauses already give a clause's conclusion from its hypotheses.

    Only the attacker's knowledge of parts of that conclusion is derived on the way, so that no
    term is needed that might not be a representative.
    """

    def __init__(self, solved: Index, clause: Clause) -> None:
        self.solved = solved
        self.clause = clause
        self.known: dict[Term, bool] = dict.fromkeys(clause.hypotheses, True)
        self.tries = _TRIES

    def derives(self, fact: Term) -> bool:
        known = self.known.get(fact)
        if known is None:
            self.known[fact] = False
            known = self.known[fact] = self._derive(fact)
        return known

    def _derive(self, fact: Term) -> bool:
        term = fact.args[0]
        if is_public(term):
            return True
        if head(term).data:
            return all(self.derives(part) for part in known_arguments(fact))
        for bucket in self.solved.generalisations(fact):
            for rule in bucket.clauses:
                if rule.alive and self.tries > 0:
                    start = match_mark()
                    needs = self._needs(rule, 0) if match(bucket.term, fact) else None
                    unmatch(start)
                    if needs is not None and all(self.derives(need) for need in needs):
                        return True
        return False

    def _needs(self, rule: Clause, at: int) -> list[Term] | None:
        """Matches the rule's hypotheses to the clause's, except for parts of its conclusion."""
        inner = rule.conclusion.variables
        while at < len(rule.probes) and _is_part(rule.probes[at], inner):
            at += 1
        if at == len(rule.probes):
            for constraint in rule.constraints:
                if not entails(self.clause.constraints, substitute(constraint)):
                    return None
            return [substitute(fact) for fact in rule.probes if _is_part(fact, inner)]
        for other in self.clause.hypotheses:
            if other.symbol is rule.probes[at].symbol and self.tries > 0:
                start = match_mark()
                needs: list[Term] | None = None
                if match(rule.probes[at], other):
                    self.tries -= 1
                    needs = self._needs(rule, at + 1)
                unmatch(start)
                if needs is not None:
                    return needs
        return None


def _is_part(fact: Term, inner: int) -> bool:
    symbol = fact.symbol
    if symbol.kind != KNOWS or symbol.blocking:
        return False
    return is_anything(fact.args[0]) and not fact.variables & ~inner
