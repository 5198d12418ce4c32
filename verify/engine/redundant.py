"""Hypotheses and solved clauses that add nothing.

`condense` drops a hypothesis that is a more general copy of another. That only ever makes more
facts derivable, so it is always sound.

`Consequence` finds a solved clause that follows from several others. If the attacker has k and can
apply h, then a clause that gives it h(k) is not needed.
"""

from __future__ import annotations

from typing import Final

from verify.engine.clauses import INVERTED, WHEN, Clause
from verify.engine.constraints import entails
from verify.engine.index import Index
from verify.engine.numbers import AT_LEAST
from verify.engine.pairs import CHOICE, head, is_anything, is_public, known_arguments
from verify.engine.selection import Pattern
from verify.engine.terms import KNOWS, NOTHING, Term, make2, size_of
from verify.engine.unify import match, match_mark, matched_since, substitute, unmatch

_TRIES: Final = 300


def _without(clause: Clause, dropped: list[int]) -> None:
    kept = [i for i in range(len(clause.hypotheses)) if i not in dropped]
    clause.hypotheses = [clause.hypotheses[i] for i in kept]
    clause.orders = [clause.orders[i] for i in kept]


def condense(clause: Clause) -> bool:
    """Drops hypotheses that some substitution maps into the others.

    In e(x) && e(a) -> p(a), x -> a shows that e(x) adds nothing. A hypothesis that cannot be
    dropped *pins* its variables, as the conclusion does: no later substitution needs to move them.
    Large hypotheses come first, since they pin the most and have the fewest images.
    """
    changed = False
    pinned = clause.conclusion.variables
    if not any(fact.variables & ~pinned for fact in clause.hypotheses):
        return False
    for fact in sorted(clause.hypotheses, key=size_of)[::-1]:
        if not fact.variables & ~pinned or (fact.symbol.kind == KNOWS and _is_least(fact)):
            continue
        if changed and fact not in clause.hypotheses:
            continue
        movable = _has_image(fact, clause.hypotheses, pinned)
        if movable and _Folding(clause, fact, pinned).succeeds():
            changed = True
        else:
            pinned |= fact.variables
    return changed


def _has_image(fact: Term, facts: list[Term], pinned: int) -> bool:
    for other in facts:
        if other is not fact and _may_become(fact, other, pinned):
            return True
    return False


def _may_become(fact: Term, other: Term, pinned: int) -> bool:
    if other.symbol is not fact.symbol or fact.size > other.size or fact.symbols & ~other.symbols:
        return False
    return not fact.variables & pinned & ~other.variables


def _is_least(knowledge: Term) -> bool:
    return knowledge.size == 2 or is_anything(knowledge.args[0])


class _Folding:
    def __init__(self, clause: Clause, victim: Term, pinned: int) -> None:
        self.clause = clause
        self.victim = clause.hypotheses.index(victim)
        self.pinned = pinned
        self.images = [-1] * len(clause.hypotheses)
        self.tries = _TRIES

    def succeeds(self) -> bool:
        return self._map(self.victim, 0)

    def _map(self, at: int, moved: int) -> bool:
        clause = self.clause
        fact, order = clause.hypotheses[at], clause.orders[at] & (WHEN | INVERTED)
        for i, other in enumerate(clause.hypotheses):
            if not _may_become(fact, other, self.pinned):
                continue
            if i == self.victim or order & ~clause.orders[i]:
                continue
            start = match_mark()
            if match(fact, other):
                self.tries -= 1
                more = moved
                for variable in matched_since(start):
                    if variable.bound is not variable:
                        more |= variable.variables
                self.images[at] = i
                if not more & self.pinned and self.tries > 0 and self._next(more):
                    unmatch(start)
                    return True
            unmatch(start)
        self.images[at] = -1
        return False

    def _next(self, moved: int) -> bool:
        clause = self.clause
        largest = -1
        for i, fact in enumerate(clause.hypotheses):
            if self.images[i] < 0 and fact.variables & moved:
                if largest < 0 or fact.size > clause.hypotheses[largest].size:
                    largest = i
        if largest >= 0:
            return self._map(largest, moved)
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

    On the way it may derive that the attacker knows a part of that conclusion, and nothing else.
    The conclusion is a representative, so every term that is used is one too.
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
        if term.symbol is CHOICE and fact.symbol.phase != self.clause.conclusion.symbol.phase:
            return False  # the first conflict would then be in a phase that is over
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
        """What is left to derive if the rule is to apply, or None if it does not.

        A hypothesis attacker(x) is left, where x is in the rule's conclusion. Each other hypothesis
        of the rule must match one of the clause's.
        """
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
