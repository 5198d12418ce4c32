"""The simplification rules that every new clause goes through.

A clause becomes none, one or several clauses that derive no less. In order:

1. Data is taken apart and public terms are dropped: attacker((x, a)) becomes attacker(x).
2. Whatever must be equal is unified, such as two events of one occurrence. A clause whose
   constraints cannot hold is dropped.
3. A conclusion that is data gives one clause for each part.
4. A clause that needs its own conclusion is dropped.
5. Hypotheses that say nothing are dropped, such as attacker(x) where x occurs nowhere else.
6. A lemma is applied, and each of its cases starts again from 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from verify.engine import theory
from verify.engine.agreement import agree, tied
from verify.engine.clauses import Clause, allowance, build, merged, rebuild
from verify.engine.constraints import settle
from verify.engine.entail import identify
from verify.engine.lemmas import Applier
from verify.engine.numbers import AT_LEAST, IS_NAT
from verify.engine.pairs import CHOICE, head, is_anything, is_public, known_arguments
from verify.engine.predicates import Predicates
from verify.engine.redundant import condense, drop_earlier
from verify.engine.selection import Pattern
from verify.engine.signature import UNCOMPROMISED
from verify.engine.terms import (
    AMBIGUOUS,
    DEFINED,
    EVENT,
    KNOWS,
    MESSAGE,
    NOTHING,
    UNCOMPROMISING,
    UNKNOWN,
    Symbol,
    Term,
    fresh,
    make,
    make1,
    make2,
    unblocked,
)
from verify.engine.unify import (
    link,
    linked_since,
    mark,
    match,
    match_mark,
    matches,
    substitute,
    undo,
    unify,
    unmatch,
)
from verify.engine.unknowns import cases_of, restrict

LEMMA_APPLICATIONS: Final = 200  # to one clause; stopping early is always sound


class Rules:
    """What a model's settings and declarations add to the simplification."""

    def __init__(self, settings: dict[str, str], predicates: Predicates) -> None:
        self.predicates = predicates
        self.paired = False  # whether the clauses are a biprocess's
        self.agreeing = False  # only in the proof of an equivalence itself
        self.underivable: list[Term] = []  # `not`
        self.counting: list[Pattern] = []  # inductionOn
        self.condense = settings.get("redundantHypElim", "beginOnly")
        self.max_depth = _limit(settings.get("maxDepth", "none"))
        self.max_hypotheses = _limit(settings.get("maxHyp", "none"))


def _limit(setting: str) -> int:
    return -1 if setting == "none" else int(setting)


class Simplifier:
    def __init__(self, rules: Rules, applier: Applier) -> None:
        self.rules = rules
        self.applier = applier
        self.underivable = rules.underivable
        self.equivalences = rules.predicates.equivalences
        self.proved: Callable[[Clause], bool] | None = None  # goals that need no more work
        self.facts: list[Term] = []
        self.orders: list[int] = []

    def run(self, clause: Clause | None) -> list[Clause]:
        results: list[Clause] = []
        if clause is not None:
            self._simplify(clause, results, LEMMA_APPLICATIONS)
        return results

    def _simplify(self, clause: Clause, results: list[Clause], fuel: int) -> None:
        normal = self.normalise(clause)
        if normal is None:
            return
        conclusion = normal.conclusion
        kind = conclusion.symbol.kind
        if kind == KNOWS:
            term = conclusion.args[0]
            whole = not head(term).data and not is_public(term)
        else:
            whole = kind != DEFINED or self._rewritten(conclusion) is None
        if whole:
            self._finish(normal, results, fuel)
            return
        self.facts, self.orders = [], []
        self._expand(conclusion, 0)
        for part in self.facts:
            piece = build(
                part, normal.hypotheses, normal.orders, normal.constraints, normal.payload
            )
            if piece is not None and self._constrain(piece):
                self._finish(piece, results, fuel)

    def normalise(self, clause: Clause) -> Clause | None:
        """Takes hypotheses apart, and makes every unification that the clause forces."""
        while True:
            self.facts, self.orders = [], []
            orders = clause.orders
            for i, fact in enumerate(clause.hypotheses):
                if not self._expand(fact, orders[i]):
                    return None
            clause.hypotheses, clause.orders = self.facts, self.orders
            start = mark()
            possible = _one_event_per_occurrence(clause)
            if possible and self.rules.paired:
                possible = restrict(clause) and (not self.rules.agreeing or agree(clause))
            if possible and mark() == start:
                possible = self._constrain(clause)
            if possible and mark() == start:
                if not self.rules.predicates.members or not self._open_sets(clause):
                    return clause
            again = rebuild(clause) if possible else None
            undo(start)
            if again is None:
                return None
            clause = again

    def _constrain(self, clause: Clause) -> bool:
        if clause.constraints:
            constraints = settle(clause.constraints)
            if constraints is None:
                return False
            clause.constraints = constraints
        return True

    def _expand(self, fact: Term, order: int) -> bool:
        """Adds the fact's parts to `facts`, each once. False if it cannot hold."""
        symbol = fact.symbol
        kind = symbol.kind
        if kind == KNOWS:
            term = fact.args[0]
            if is_public(term):
                return True
            if head(term).data:
                for part in known_arguments(fact):
                    self._expand(part, order)
                return True
        elif kind == UNCOMPROMISING and not fact.args[0].is_variable:
            term = fact.args[0]
            if term.symbol is UNCOMPROMISED:
                return False
            return all(self._expand(make1(symbol, arg), order) for arg in term.args)
        elif kind == DEFINED:
            parts = self._rewritten(fact)
            if parts is not None:
                return all(self._expand(part, allowance(order)) for part in parts)
        at: i64 = 0
        for known in self.facts:
            if known is fact:
                if order != 0:
                    self.orders[at] = merged(self.orders[at], order)
                return True
            at += 1
        self.facts.append(fact)
        self.orders.append(order)
        return True

    def _rewritten(self, fact: Term) -> list[Term] | None:
        for rule in self.equivalences:
            start = match_mark()
            found = match(rule.conclusion, fact)
            parts = [substitute(part) for part in rule.hypotheses] if found else []
            unmatch(start)
            if found and all(part.size < fact.size for part in parts):
                if not any(p.variables & ~rule.conclusion.variables for p in rule.hypotheses):
                    return parts
        return None

    def _open_sets(self, clause: Clause) -> bool:
        """memberOptim: a set that the attacker chose holds whatever the attacker knows."""
        members = self.rules.predicates.members
        facts = clause.hypotheses
        for i, fact in enumerate(facts):
            if fact.symbol not in members or not fact.args[1].is_variable:
                continue
            element, whole = fact.args
            users = [f for f in [clause.conclusion, *facts] if f.variables & whole.variables]
            known = [f for f in users if f.symbol.kind == KNOWS and f.args[0] is whole]
            tests = [f for f in users if f.symbol is fact.symbol and f.args[1] is whole]
            if len(known) != 1 or len(tests) + 1 != len(users) or clause.conclusion in users:
                continue
            if any(t.variables & whole.variables for t in [*clause.constraints, element]):
                continue
            if any(test.args[0].variables & whole.variables for test in tests):
                continue
            rest = fresh()
            link(whole, make2(members[fact.symbol], element, rest))
            facts = [make2(f.symbol, f.args[0], rest) if f in tests else f for f in facts]
            clause.hypotheses = facts[:i] + facts[i + 1 :]
            clause.orders = clause.orders[:i] + clause.orders[i + 1 :]
            return True
        return False

    def _finish(self, clause: Clause, results: list[Clause], fuel: int) -> None:
        if self._useless(clause):
            return
        merged_forms = _in_one_form(clause)
        if merged_forms is not clause:
            if merged_forms is not None:
                self._simplify(merged_forms, results, fuel)
            return
        rules = self.rules
        blocking = _drop_unused(clause, rules.paired)
        changed = False
        if rules.condense == "true" or (blocking and rules.condense != "false"):
            changed = condense(clause)
        for truth in rules.predicates.truths:
            changed = _drop_true(clause, truth) or changed
        if changed:
            _drop_unused(clause, rules.paired)
        if self.proved is not None and self.proved(clause):
            return
        cases = self.applier.step(clause) if self.applier.lemmas and fuel > 0 else None
        if cases is None and rules.paired and self.applier.goal is not None and fuel > 0:
            cases = cases_of(clause)
        if cases is not None:
            for case in cases:
                self._simplify(case, results, fuel - 1)
            return
        for pattern in rules.counting:
            while drop_earlier(clause, pattern):
                _drop_unused(clause, rules.paired)
        if rules.max_depth >= 0 or rules.max_hypotheses >= 0:
            clause = _truncated(clause, rules.max_depth, rules.max_hypotheses)
            _drop_unused(clause, rules.paired)
        results.append(clause)

    def _useless(self, clause: Clause) -> bool:
        conclusion = clause.conclusion
        for fact in clause.hypotheses:
            if is_tautology(fact, conclusion) or _overheard(fact, conclusion):
                return True
            for assumed in self.underivable:
                if assumed.symbol is fact.symbol and matches(assumed, fact):
                    return True
        return False


def _in_one_form(clause: Clause) -> Clause | None:
    """The instance in which no message is written in two ways, if there is one."""
    flags = clause.conclusion.flags
    for fact in clause.hypotheses:
        flags |= fact.flags
    if not flags & AMBIGUOUS:
        return clause
    start = mark()
    result: Clause | None = None
    if theory.merge_forms([clause.conclusion, *clause.hypotheses]):
        result = clause if mark() == start else rebuild(clause)
    undo(start)
    return result


def is_tautology(fact: Term, conclusion: Term) -> bool:
    """A blocking twin counts too, except a defined predicate's: that one need not be smaller."""
    if fact.symbol.plain is conclusion.symbol and conclusion.symbol.kind != DEFINED:
        return make(conclusion.symbol, fact.args) is conclusion
    return fact is conclusion


def _overheard(fact: Term, conclusion: Term) -> bool:
    """Whether the attacker's standard clause for listening already gives the conclusion."""
    symbol = fact.symbol
    if symbol.kind != MESSAGE or symbol.blocking or conclusion.symbol.kind != KNOWS:
        return False
    public = is_public(fact.args[0])
    return public and symbol.phase == conclusion.symbol.phase and fact.args[1] is conclusion.args[0]


def _one_event_per_occurrence(clause: Clause) -> bool:
    seen: list[Term] | None = None
    premises = clause.premises()
    for fact in [*premises, *clause.hypotheses] if premises else clause.hypotheses:
        if fact.symbol.kind == EVENT and fact.args[1] is not NOTHING:
            if seen is None:
                seen = []
            for other in seen:
                if other.args[1] is fact.args[1] and _same_family(other.symbol, fact.symbol):
                    if not identify(other, fact):
                        return False
            seen.append(fact)
    return True


def _same_family(first: Symbol, second: Symbol) -> bool:
    return unblocked(first) is unblocked(second)


def _drop_unused(clause: Clause, paired: bool) -> bool:
    """The paper's attacker rule, and constraints on nothing. True if a blocking fact remains."""
    used = clause.conclusion.variables
    bare = 0
    blocking = False
    for fact in clause.hypotheses:
        if _is_bare(fact):
            bare |= fact.variables
        else:
            used |= fact.variables
            blocking = blocking or fact.symbol.blocking
    if paired:
        used = tied(clause, used)
    numbers = 0
    if clause.constraints:
        for constraint in clause.constraints:
            if constraint.variables & ~used:
                clause.constraints = settle(clause.constraints, used) or []
                break
        for constraint in clause.constraints:
            if constraint.symbol is AT_LEAST or constraint.symbol is IS_NAT:
                numbers |= constraint.variables
    unused = bare & (numbers | ~used)  # the attacker knows every number
    if unused:
        facts: list[Term] = []
        orders: list[int] = []
        for i, fact in enumerate(clause.hypotheses):
            if not (_is_bare(fact) and fact.variables & unused):
                facts.append(fact)
                orders.append(clause.orders[i])
        clause.hypotheses, clause.orders = facts, orders
    return blocking


def _is_bare(fact: Term) -> bool:
    kind = fact.symbol.kind
    return (kind in (KNOWS, UNCOMPROMISING, UNKNOWN)) and is_anything(fact.args[0])


def _drop_true(clause: Clause, truth: Clause) -> bool:
    """elimtrue: a hypothesis that can be made true without touching the rest of the clause."""
    facts = clause.hypotheses
    for i, fact in enumerate(facts):
        if fact.symbol is truth.conclusion.symbol:
            rest = 0
            for term in [clause.conclusion, *facts[:i], *facts[i + 1 :], *clause.constraints]:
                rest |= term.variables
            true = truth.renamed_apart().conclusion
            start = mark()
            free = unify(true, fact) and not any(v.variables & rest for v in linked_since(start))
            undo(start)
            if free:
                clause.hypotheses = facts[:i] + facts[i + 1 :]
                clause.orders = clause.orders[:i] + clause.orders[i + 1 :]
                _drop_true(clause, truth)
                return True
    return False


def _truncated(clause: Clause, depth: int, count: int) -> Clause:
    """maxDepth and maxHyp make a clause more general."""
    facts = clause.hypotheses if count < 0 else clause.hypotheses[:count]
    conclusion = clause.conclusion
    if depth >= 0 and not clause.premises():
        conclusion, facts = _cut(conclusion, depth + 1), [_cut(fact, depth + 1) for fact in facts]
    orders = clause.orders[: len(facts)]
    return build(conclusion, facts, orders, clause.constraints, clause.payload) or clause


def _cut(term: Term, depth: int) -> Term:
    if not term.args:
        return term
    if term.symbol is CHOICE:  # it is no level of the message, and stays a pair
        depth += 1
    if depth == 0:
        return fresh()
    return make(term.symbol, tuple(_cut(arg, depth - 1) for arg in term.args))
