"""The paper's solving procedure: resolve a goal, and check the conclusion on what remains.

To prove event(B(x)) ==> event(A(x)), start from the goal  event(B(x)) -> goal(x)  and resolve it
with the solved clauses. Each goal that is left shows one way in which B can happen, such as

    b-event(A(n[i])) -> goal(n[i])

The statement is true if every such goal gives the conclusion (`entail`). A goal that does not give
it outright may still do so case by case: on a constraint, or on the clauses that can derive one of
its hypotheses. For an injective event, any two goals that could share it are joined, and must be
impossible together. A nested event becomes one more premise, and is solved in its turn.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from verify.engine import theory
from verify.engine.claims import Case, Claim, Nest
from verify.engine.clauses import (
    GOAL,
    INVERTED,
    PREMISES,
    WHEN,
    Clause,
    build,
    includes,
    of_premise,
    renumbered,
)
from verify.engine.constraints import ABSURD, HOLDS, differ, equalisers, opposites
from verify.engine.entail import QUICK, THOROUGH, Entailment, Way, identify
from verify.engine.lemmas import Applier, Lemma
from verify.engine.numbers import DIFFER
from verify.engine.saturate import Agenda, Saturation, combine
from verify.engine.selection import selectable
from verify.engine.signature import END, Unsupported
from verify.engine.simplify import Rules, Simplifier
from verify.engine.terms import (
    DEFINED,
    NOTHING,
    Term,
    blocked,
    fresh,
    make,
    make2,
    pack,
    pair,
    unblocked,
)
from verify.engine.translate import Events, Origin
from verify.engine.unify import fit, mark, renew, undo, unify
from verify.engine.watch import WATCH

_SPLITS: Final = 16  # on constraints, deep
_CASE_STEPS: Final = 4_000  # for the cases of one goal
FURTHER_STEPS: Final = 4_000  # spent looking for an attack once the proof has failed


class _Exhausted(Exception):
    pass


class _Target:
    """What each goal of a search must give."""

    def __init__(self, variables: Term, cases: list[Case], times: dict[object, int]) -> None:
        self.variables = variables
        self.cases = cases
        self.times = times
        self.needed = 0  # the order that its facts must have
        self.injective = 0  # the premises that injective events must tell apart
        self.inductive = True
        self.plain = not any(c.nested or any(s.injective for s in c.sources) for c in cases)
        self.simplifier: Simplifier | None = None


class _Use:
    """An event that answers for some premises, in fresh variables, with its clause."""

    def __init__(self, source: object, event: Term, identity: Term, clause: Clause) -> None:
        self.source = source
        self.clause = clause
        whole = [event, identity, pack(list(clause.premises())), pack(clause.hypotheses)]
        self.copy = renew(pack([*whole, pack(clause.constraints), clause.variables()])).args


class Solver:
    def __init__(
        self, saturation: Saturation, rules: Rules, lemmas: list[Lemma], events: Events
    ) -> None:
        self.saturation = saturation
        self.rules = rules
        self.lemmas = lemmas
        self.events = events
        self.strength = 0
        self.ignorable = 1
        self.unfoldings = 4  # how deep a goal that resists is split on its hypotheses
        self.assumes = True  # whether `not` is relied on
        # Is given each goal that resists; returns whether to stop looking for more of them.
        self.report: Callable[[list[Clause]], bool] = lambda _: True
        self.appliers: list[Applier] = []
        self.agenda: Agenda | None = None
        self.claim = Claim(NOTHING, NOTHING, [])
        self.uses: list[_Use] = []
        self.resisting: list[Clause] = []
        self.deadline = -1
        self.failed = False

    def proves(self, claim: Claim, only: Clause | None = None) -> bool:
        """The claims of one statement are proved in turn, since injectivity spans them.

        With `only`, it is proved just of the derivations that end with that solved clause.
        """
        self.claim = claim
        target = _Target(claim.variables, claim.cases, claim.times)
        target.injective = claim.injective
        premises = pack(claim.premises)
        orders = [of_premise(i, self.ignorable) for i in range(len(claim.premises))]
        conclusion = make2(GOAL, premises, claim.values)
        payload = pack([premises, premises, pack(claim.constraints), NOTHING])
        agenda = self.agenda = Agenda(self._simplifier(target), self.saturation.prospects)
        first = build(conclusion, claim.premises, orders, claim.constraints, payload)
        for clause in agenda.simplifier.run(first):
            clause.origin = Origin("goal")
            if only is None:
                agenda.add(clause)
            else:
                clause.selected = 0
                agenda.resolve(only, clause)
        proved = True
        try:
            while True:
                goal = self._next_solved(agenda)
                if goal is None:
                    return proved
                self.resisting = []
                if not self._discharge_somehow(goal, target):
                    proved, self.failed = False, True
                    if self.report(list(dict.fromkeys([*self.resisting[:3], goal]))):
                        return False
                    if self.deadline < 0:
                        self.deadline = WATCH.steps + FURTHER_STEPS
        except _Exhausted:
            return False
        finally:
            self.deadline = -1

    def _simplifier(self, target: _Target) -> Simplifier:
        if target.simplifier is None:
            lemmas = [lemma for lemma in self.lemmas if target.inductive or not lemma.inductive]
            applier = Applier(lemmas, self.events, self.claim)
            self.appliers.append(applier)
            target.simplifier = Simplifier(self.rules, applier)
            if not self.assumes:
                target.simplifier.underivable = []
            if target.plain and target.cases:
                target.simplifier.proved = lambda clause: self._ways(clause, target, QUICK) is None
        return target.simplifier

    def _next_solved(self, agenda: Agenda) -> Clause | None:
        while True:
            clause = agenda.next()
            if clause is None:
                return None
            if 0 <= self.deadline < WATCH.steps:
                raise _Exhausted
            clause.selected = self.saturation.selection.select(clause)
            if clause.selected < 0:
                return clause
            agenda.resolve_all(self.saturation.solved, clause)

    def _discharge_somehow(self, goal: Clause, target: _Target) -> bool:
        if self._discharge(goal, target, 0, _SPLITS):
            return True
        if self.failed or not target.plain or not _unfoldable(goal):
            return False
        self.deadline = WATCH.steps + _CASE_STEPS
        try:
            # Claims about predicates alone go on to verify.engine.discover.
            depths = range(1, min(self.unfoldings, 4 if self.claim.standard else 2) + 1)
            return any(self._discharge(goal, target, depth, _SPLITS) for depth in depths)
        except _Exhausted:
            return False
        finally:
            self.deadline = -1

    def _all_hold(self, cases: list[Clause], target: _Target, depth: int, splits: int) -> bool:
        agenda = Agenda(self._simplifier(target))
        for case in cases:
            agenda.add(case)
        while True:
            goal = self._next_solved(agenda)
            if goal is None:
                return True
            if not self._discharge(goal, target, depth, splits):
                self.resisting.append(goal)
                return False

    def _ways(self, goal: Clause, target: _Target, effort: int) -> list[Way] | None:
        """None if the conclusion holds outright."""
        entailment = Entailment(goal, self.strength, self.rules.predicates.definitions, effort)
        start = mark()
        holds = fit(target.variables, goal.conclusion.args[1]) and any(
            entailment.holds(case, target.needed, target.times) for case in target.cases
        )
        undo(start)
        return None if holds else entailment.ways

    def _discharge(self, goal: Clause, target: _Target, depth: int, splits: int) -> bool:
        ways = self._ways(goal, target, THOROUGH if self.deadline < 0 else THOROUGH // 10)
        if ways is None:
            return True
        ways.sort(key=lambda way: len(way.unproved))
        for way in ways:
            recorded = len(self.uses)
            if (splits > 0 or not way.unproved) and self._completes(way, goal, target):
                if not way.unproved:
                    return True
                others = self._denials(way.unproved, goal, target)
                if others is not None and self._all_hold(others, target, depth, splits - 1):
                    return True
                del self.uses[recorded:]
                break
            del self.uses[recorded:]
        for at in _unfoldable(goal) if depth > 0 else []:
            if self._all_hold(self._unfold(goal, at, target), target, depth - 1, splits):
                return True
        return False

    def _refine(
        self, case: Clause | None, goal: Clause, other: Clause | None, target: _Target
    ) -> list[Clause]:
        results = self._simplifier(target).run(case)
        for clause in results:
            clause.parent, clause.solved_parent = goal, other
        return results

    def _denials(self, needs: list[Term], goal: Clause, target: _Target) -> list[Clause] | None:
        """The instances of the goal in which one of the constraints is false."""
        cases: list[Clause] = []
        payload = pair(NOTHING, goal.variables())
        for constraint in needs:
            if constraint.symbol is DIFFER:
                try:
                    options = [(both, goal.constraints) for both in equalisers(constraint)]
                except theory.TooManyForms:
                    return None
            else:
                same = pair(NOTHING, NOTHING)
                options = [(same, [*goal.constraints, c]) for c in opposites(constraint)]
            for both, constraints in options:
                start = mark()
                case: Clause | None = None
                if unify(both.args[0], both.args[1]):
                    case = build(
                        goal.conclusion, goal.hypotheses, goal.orders, constraints, payload
                    )
                undo(start)
                cases += self._refine(case, goal, None, target)
        return cases

    def _unfold(self, goal: Clause, at: int, target: _Target) -> list[Clause]:
        fact = goal.hypotheses[at]
        plain = make(unblocked(fact.symbol), fact.args)
        if fact.symbol.blocking:
            # It may be larger than what induction covers, so only the definitions will do.
            rules = self.rules.predicates.definitions.get(plain.symbol, [])
        else:
            buckets = self.saturation.solved.unifiable(fact)
            rules = [rule for bucket in buckets for rule in bucket.clauses if rule.alive]
        cases: list[Clause] = []
        for rule in rules:
            WATCH.tick()
            copy = rule.renamed_apart()
            payload = pair(copy.variables(), goal.variables())
            start = mark()
            case: Clause | None = None
            if unify(copy.conclusion, plain):
                if fact.symbol.blocking:
                    case = _inverted(goal, at, copy, payload)
                else:
                    case = combine(rule, goal, at, payload)
            undo(start)
            cases += self._refine(case, goal, rule, target)
        return cases

    def _completes(self, way: Way, goal: Clause, target: _Target) -> bool:
        for source, event in way.injective:
            if not self._one_to_one(source, event, goal, target):
                return False
        for nest, time, injective, event, values in way.nested:
            if not self._nested_holds(nest, time, injective, event, values, goal, target):
                return False
        return True

    def _nested_holds(
        self,
        nest: Nest,
        time: object,
        injective: bool,
        event: Term,
        values: Term,
        goal: Clause,
        outer: _Target,
    ) -> bool:
        """The event becomes a further premise, and its own derivations are examined."""
        count = len(goal.premises())
        if count == PREMISES:
            raise Unsupported(f"a statement with over {PREMISES} premises and levels")
        target = _Target(nest.variables, nest.cases, dict(outer.times))
        if time is not None:
            target.times[time] = count
        target.needed = 1 << count
        # Where the premises tell all runs apart, they also decide which event was chosen.
        decided = self.claim.injective == (1 << len(self.claim.premises)) - 1
        target.injective = outer.injective | (target.needed if injective and not decided else 0)
        known = event.args[2] is not NOTHING and event.args[0].symbol in self.events.examined
        premise = make(END, (event.args[0], event.args[1], event.args[2] if known else fresh()))
        conclusion = make2(GOAL, pack([*goal.premises(), premise]), values)
        order = of_premise(count, self.ignorable)
        if event in goal.hypotheses:
            order |= goal.orders[goal.hypotheses.index(event)] & WHEN
        facts, orders = [*goal.hypotheses, premise], [*goal.orders, order]
        payload = pair(NOTHING, goal.variables())
        case = build(conclusion, facts, orders, goal.constraints, payload)
        return self._all_hold(self._refine(case, goal, None, target), target, 0, _SPLITS)

    def _one_to_one(self, source: object, event: Term, goal: Clause, target: _Target) -> bool:
        """No execution of the event may answer for two executions of the injective premises."""
        premises = goal.premises()
        chosen = [premises[i] for i in range(len(premises)) if includes(target.injective, i)]
        identity = pack([premise.args[1] for premise in chosen])
        if not chosen or NOTHING in identity.args:
            return False
        self.uses.append(_Use(source, event, identity, goal))
        for use in self.uses[::-1]:
            if use.source is source:
                WATCH.tick()
                start = mark()
                shared = identify(use.copy[0], event)
                both = _together(goal, identity, use) if shared else None
                undo(start)
                if both is not None and not self._impossible(both, goal, use.clause):
                    return False
        return True

    def _impossible(self, both: Clause, goal: Clause, other: Clause) -> bool:
        target = _Target(fresh(), [], {})
        target.inductive = False
        deadline = self.deadline
        if deadline < 0:
            self.deadline = WATCH.steps + _CASE_STEPS
        cases = self._refine(both, goal, other, target)
        try:
            return self._all_hold(cases, target, 0, 0)
        except _Exhausted:
            self.resisting += cases
            return False
        finally:
            self.deadline = deadline


def _unfoldable(goal: Clause) -> list[int]:
    facts = goal.hypotheses
    found = [i for i in range(len(facts)) if selectable(facts[i])]
    for i, fact in enumerate(facts):
        if fact.symbol.blocking and fact.symbol.kind == DEFINED and not goal.orders[i] & INVERTED:
            found.append(i)
    return found


def _inverted(goal: Clause, at: int, rule: Clause, payload: Term) -> Clause | None:
    facts = goal.hypotheses + [blocked(fact) for fact in rule.hypotheses]
    orders = goal.orders + [0] * len(rule.hypotheses)
    orders[at] |= INVERTED
    return build(goal.conclusion, facts, orders, goal.constraints + rule.constraints, payload)


def _together(goal: Clause, identity: Term, use: _Use) -> Clause | None:
    """Both clauses in one run, with different executions of the injective premises."""
    _, other_identity, premises, facts, constraints, variables = use.copy
    distinct = differ(identity, other_identity, [])
    if distinct is ABSURD:
        return None
    shift = len(goal.premises())
    if shift + len(premises.args) > PREMISES:
        raise Unsupported(f"an injective statement with over {PREMISES // 2} premises and levels")
    moved = [renumbered(order, shift) for order in use.clause.orders]
    return build(
        make2(GOAL, pack([*goal.premises(), *premises.args]), NOTHING),
        [*goal.hypotheses, *facts.args],
        goal.orders + moved,
        [*goal.constraints, *constraints.args, *([] if distinct is HOLDS else [distinct])],
        pair(variables, goal.variables()),
    )
