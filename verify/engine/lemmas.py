"""Applies lemmas to clauses: the paper's rules Lem and Ind, and their ordered forms for solving.

Where a clause's facts match a lemma's premises, the lemma's conclusion holds too. The clause is
then replaced by one clause for each case. The lemma

    event(A(x)) && event(A(y)) ==> x = y

unifies x and y in any clause that has both events, and drops the clause if they do not unify.
A lemma adds only blocking facts, so nothing that it adds is ever resolved on.

An inductive hypothesis is a lemma that is still being proved. It may be applied only to facts
that come earlier than those at hand. While saturating, those are a clause's hypotheses. While
solving, `is_strict` decides it from their orders, which `clauses` explains.

A *standard* fact is one of the run: an event, a message, a row or the attacker's knowledge. It
holds from some step on. A fact of a *defined* predicate has the size of its derivation instead.
"""

from __future__ import annotations

from typing import Final

from verify import model as m
from verify.engine.claims import Case, Claim
from verify.engine.clauses import GOAL, WHEN, Clause, build, earlier_than, includes, of_premise
from verify.engine.constraints import settle
from verify.engine.entail import RECORDED, Entailment, identify, same_occurrence
from verify.engine.terms import (
    ABSTRACT,
    DEFINED,
    EQUATIONAL,
    EVENT,
    KNOWS,
    LOOSE,
    MESSAGE,
    NOTHING,
    OWN,
    ROW,
    Term,
    blocked,
    make,
    unblocked,
)
from verify.engine.translate import Events
from verify.engine.unify import fit, linked_since, mark, resolve, undo, unify
from verify.engine.watch import WATCH

# When a lemma is applied: never, to discard a clause, also to instantiate it, or always.
NEVER: Final = 0
DISCARD: Final = 1
INSTANTIATE: Final = 2
ALWAYS: Final = 3

_MATCHES_IN_A_STEP: Final = 16  # together they cost about as much as one resolution


class Lemma:
    def __init__(self, claim: Claim, saturating: int, solving: int, inductive: bool) -> None:
        self.claim = claim
        self.saturating = saturating
        self.solving = solving
        self.inductive = inductive
        self.statement: m.Statement | None = None  # unless it is a guess
        self.measured = -1  # the premises that the induction is on, as bits
        self.assumptions: tuple[str, ...] = ()  # what its truth rests on
        if any(not (c.equalities or c.constraints or c.timings) for c in claim.cases):
            # That case neither discards nor instantiates.
            self.saturating = saturating if saturating == ALWAYS else NEVER
            self.solving = solving if solving == ALWAYS else NEVER


def _standard(fact: Term) -> bool:
    return fact.symbol.kind != DEFINED and fact.symbol.kind != ABSTRACT


def _carried(fact: Term) -> bool:
    """Whether it may arise when its phase begins, at one step with all else that lasts."""
    return fact.symbol.phase > 0 and fact.symbol.kind in (KNOWS, ROW)


def _lowest_bit(bits: int) -> int:
    return bits & -bits


def _assignable(orders: list[int], free: int, strict: bool) -> bool:
    """Whether each fact can be given its own premise from `free`, which it comes no later than.

    With `strict`, one fact must also come strictly before its premise, or a premise be left over.
    """
    if not orders:
        return not strict or free != 0
    options = orders[0] & free
    while options:
        bit = _lowest_bit(options)
        options ^= bit
        if _assignable(orders[1:], free ^ bit, strict and not earlier_than(orders[0]) & bit):
            return True
    return False


def _smaller(orders: list[int], premises: int) -> bool:
    """Whether the facts with these orders are known to be a smaller multiset than the premises."""
    if premises and all(earlier_than(order) & premises for order in orders):
        return True
    return _assignable(orders, premises, True)


def is_strict(steps: list[int], sizes: list[int], standard: int, defined: int) -> bool:
    """The paper's "strict" ordering functions: by steps, and then by sizes of derivations."""
    if _smaller(steps, standard):
        return True
    return _assignable(steps, standard, False) and _smaller(sizes, defined)


class Applier:
    """Applies lemmas to clauses. `goal` is what is being solved, or None while saturating."""

    def __init__(self, lemmas: list[Lemma], events: Events, goal: Claim | None) -> None:
        self.goal = goal
        self.events = events
        self.lemmas = [lemma for lemma in lemmas if self._mode(lemma) != NEVER]
        self.used: set[Lemma] = set()
        self.clause = Clause(NOTHING, [], [], [])
        self.facts: list[Term] = []
        self.orders: list[int] = []
        self.heads = 0  # the first facts are the conclusion, or the goal's premises
        self.chosen: list[int] = []  # for each premise of the lemma, the fact that it matched
        self.matched = 0
        self.entailment: Entailment | None = None
        self.options: list[tuple[Lemma, list[Clause]]] = []  # each with fewer cases than the last

    def _mode(self, lemma: Lemma) -> int:
        return lemma.saturating if self.goal is None else lemma.solving

    def step(self, clause: Clause) -> list[Clause] | None:
        """What replaces the clause after one application, if possible one without cases."""
        solving = clause.conclusion.symbol is GOAL
        heads = list(clause.premises()) if solving else [clause.conclusion]
        self.clause, self.heads = clause, len(heads)
        self.facts = heads + clause.hypotheses
        self.orders = [of_premise(i) if solving else 0 for i in range(len(heads))] + clause.orders
        self.entailment = None
        self.options = []
        for lemma in self.lemmas:
            self.chosen = [0] * len(lemma.claim.premises)
            if self._match(lemma, 0):
                break
        if not self.options:
            return None
        lemma, cases = self.options[-1]
        self.used.add(lemma)
        return cases

    def _match(self, lemma: Lemma, at: int) -> bool:
        premises = lemma.claim.premises
        if at == len(premises):
            self.matched += 1
            if self.matched % _MATCHES_IN_A_STEP == 0:
                WATCH.tick()
            start = mark()
            fits = self._allowed(lemma) and fit(lemma.claim.variables, lemma.claim.values)
            done = fits and self._match_subterms(lemma, 0)
            undo(start)
            return done
        premise = premises[at]
        for i, fact in enumerate(self.facts):
            if unblocked(fact.symbol) is not premise.symbol or premise.symbols & ~fact.symbols:
                continue
            start = mark()
            self.chosen[at] = i
            done = _fits(premise, fact) and self._match(lemma, at + 1)
            undo(start)
            if done:
                return True
        return False

    def _match_subterms(self, lemma: Lemma, at: int) -> bool:
        if at == len(lemma.claim.subterms):
            return self._apply(lemma)
        part, whole = lemma.claim.subterms[at].args
        whole = resolve(whole)
        # An equation could make a written part of the lemma's own term vanish.
        if whole.variables & LOOSE or lemma.claim.subterms[at].args[1].flags & EQUATIONAL:
            return False
        types = lemma.claim.subterm_types
        for candidate, type_name in _message_parts(whole, types[at][1] if types else "").items():
            if types and type_name != types[at][0]:
                continue
            start = mark()
            done = fit(part, candidate) and self._match_subterms(lemma, at + 1)
            undo(start)
            if done:
                return True
        return False

    def _allowed(self, lemma: Lemma) -> bool:
        """The side conditions. While saturating, fact 0 is the clause's conclusion."""
        if self.goal is not None:
            return not lemma.inductive or self._decreases(lemma.measured, self.goal)
        if lemma.inductive:
            return self._precedes()
        if 0 not in self.chosen or not _standard(self.facts[0]):
            return True
        return self._distinct([fact for case in lemma.claim.cases for fact in case.facts])

    def _precedes(self) -> bool:
        """Rule Ind: hypotheses only, and none whose derivation has an unknown size."""
        facts = [self.facts[i] for i in self.chosen]
        if 0 in self.chosen or any(f.symbol.blocking and f.symbol.kind == DEFINED for f in facts):
            return False
        return any(fact.symbol.kind != ABSTRACT for fact in facts)

    def _distinct(self, added: list[Term]) -> bool:
        """Rule Lem: what is added must come strictly before the conclusion, so not be it."""
        conclusion = self.facts[0]
        for fact in added:
            start = mark()
            kind = fact.symbol.kind
            if _carried(fact) and _carried(conclusion):
                clash = True
            elif kind in (KNOWS, MESSAGE):
                # One output gives a message, and the attacker all its parts, at the same step.
                clash = conclusion.symbol.kind in (KNOWS, MESSAGE)
            elif kind == conclusion.symbol.kind and _standard(fact):
                clash = unify(fact.args[0], conclusion.args[0])
            else:
                clash = False
            undo(start)
            if clash:
                return False
        return True

    def _decreases(self, measured: int, goal: Claim) -> bool:
        chosen = [i for at, i in enumerate(self.chosen) if includes(measured, at)]
        steps = [self.orders[i] for i in chosen if _standard(self.facts[i])]
        sizes = [self.orders[i] for i in chosen if self.facts[i].symbol.kind == DEFINED]
        return is_strict(steps, sizes, goal.standard & measured, goal.defined & measured)

    def _apply(self, lemma: Lemma) -> bool:
        """Notes this match's cases as an option, unless it adds nothing or its mode forbids it.

        Returns whether to stop looking, as it does once a match leaves at most one case.
        """
        mode = self._mode(lemma)
        claim = lemma.claim
        order = WHEN if claim.standard else 0
        for i in self.chosen:
            if _standard(self.facts[i]):
                order &= self.orders[i]
        times = {time: self.chosen[at] for time, at in claim.times.items()}
        if self.entailment is None:
            self.entailment = Entailment(self.clause, RECORDED, {})
        cases = [case for case in claim.cases if not self._too_late(case, times)]
        for case in cases:
            if self._settled(case, times) and self.entailment.holds(case, order, {}):
                return False
        results: list[Clause] = []
        for case in cases:
            start = mark()
            constraints = self._impose(case, times)
            if constraints is not None:
                instantiates = any(v.variables >= OWN for v in linked_since(start))
                if mode == DISCARD or (mode == INSTANTIATE and not instantiates):
                    undo(start)
                    return False
                result = self._extended(case, constraints, order)
                if result is not None:
                    results.append(result)
            undo(start)
        if not self.options or len(results) < len(self.options[-1][1]):
            self.options.append((lemma, results))
        return len(results) <= 1

    def _too_late(self, case: Case, times: dict[object, int]) -> bool:
        """Whether the case puts the clause's conclusion no later than one of its hypotheses."""
        for timing in case.timings:
            first, second = times.get(timing.first), times.get(timing.second)
            if first is None or second is None:
                continue
            if timing.name in ("<", "<>") and same_occurrence(
                self.facts[first], self.facts[second]
            ):
                return True
            if timing.name != "<>" and self._before(second, first):
                return True
            if timing.name == "=" and self._before(first, second):
                return True
        return False

    def _before(self, first: int, second: int) -> bool:
        if first < self.heads or second >= self.heads or self.facts[first].symbol.kind != EVENT:
            return False
        return self.goal is None or includes(earlier_than(self.orders[first]), second)

    def _simultaneous(self, case: Case, times: dict[object, int]) -> list[tuple[Term, Term]]:
        found: list[tuple[Term, Term]] = []
        for timing in case.timings:
            if timing.name == "=" and timing.first in times and timing.second in times:
                one, other = self.facts[times[timing.first]], self.facts[times[timing.second]]
                if one.symbol.kind == EVENT and other.symbol.kind == EVENT:
                    found.append((one, other))
        return found

    def _settled(self, case: Case, times: dict[object, int]) -> bool:
        return all(a.args[:2] == b.args[:2] for a, b in self._simultaneous(case, times))

    def _impose(self, case: Case, times: dict[object, int]) -> list[Term] | None:
        for both in case.equalities:
            if not unify(both.args[0], both.args[1]):
                return None
        for one, other in self._simultaneous(case, times):
            if not identify(one, other):
                return None
        return settle(self.clause.constraints + case.constraints)

    def _extended(self, case: Case, constraints: list[Term], order: int) -> Clause | None:
        clause = self.clause
        facts, orders = list(clause.hypotheses), list(clause.orders)
        for fact in case.facts:
            if fact.symbol.kind == EVENT and fact.args[0].symbol not in self.events.tracked:
                fact = make(fact.symbol, (fact.args[0], NOTHING, NOTHING))
            facts.append(blocked(fact))
            orders.append(order if _standard(fact) else 0)
        return build(clause.conclusion, facts, orders, constraints, clause.payload)


def _message_parts(term: Term, type_name: str) -> dict[Term, str]:
    """Each part with its type. A name's arguments only tell it from other names, and are none."""
    found = {term: type_name}
    waiting = [term]
    while waiting:
        part = waiting.pop()
        if not isinstance(part.symbol.source, m.New):
            for arg, declared in zip(part.args, part.symbol.types, strict=False):
                if arg not in found:
                    found[arg] = declared
                    waiting.append(arg)
    return found


def _fits(premise: Term, fact: Term) -> bool:
    for i, arg in enumerate(premise.args):
        if not fit(arg, fact.args[i]):
            return False
    return True
