"""The rules. Each takes a goal to the goals that remain, and is sound for the reason that it gives.

Fix a run. The *invariant* says: each fact of the run is the conclusion of an instance of one of
its clauses, whose hypotheses hold in the order that their marks give. A goal is *valid* if its
aim follows wherever its facts and constraints hold.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import TypeVar

from verify.checker.logic import Rejected, require, support
from verify.checker.logic.constraints import DIFFER, EQUAL, FORM
from verify.checker.logic.goals import (
    ABSURD,
    ATTACKER,
    BAD,
    EVENT,
    FELL,
    FELL_FAR,
    FREE,
    INPUT,
    KEPT,
    LAST,
    LAW,
    SIZE,
    STEP,
    Fact,
    Goal,
    atomic,
    attacker,
    bit,
    components,
    leaves,
    measure,
    normal,
    unique,
)
from verify.checker.logic.meeting import Meeting, no_later, representatives
from verify.checker.logic.terms import LIST, PAIR, Substitution, Term, clash, make, renaming
from verify.checker.translation.lockstep import Lockstep
from verify.checker.translation.theory import Order, Theory

T = TypeVar("T")


@dataclass
class Step:
    rule: str
    which: int = 0  # a clause, a law or a variant
    case: int = 0  # a case of that law
    facts: list[int] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)  # or values to give: variable, value, ...
    against: list[int] = field(default_factory=list)  # the point that bounds each premise


@dataclass
class Claim:
    reusable: bool = False  # proved as a lemma is, so that it may be used
    ignored: set[int] = field(default_factory=set)  # premises that its induction does not count


def pick(items: list[T], at: int) -> T:
    require(0 <= at < len(items), "format", "a number names nothing")
    return items[at]


class Rules:
    """The rules for one round: its claims are proved together, and with the invariant if new."""

    def __init__(self, theory: Theory, invariant: list[Goal] | None) -> None:
        self.theory, self.setup, self.symbols = theory, theory.setup, theory.signature.symbols
        self.invariant = None if invariant is None else theory.standard + invariant
        self.deadline = float("inf")  # in seconds of processor time
        self.auxiliary: list[Goal] = []
        self.claims: dict[int, Claim] = {}
        self.used: set[int] = set()  # the laws that the steps so far rest on
        self.witnesses: list[tuple[Goal, object, Term]] = []  # of injective events
        self._covered = {self.symbols[each] for each in self.setup.covered}
        self._paired, self._compromise = theory.signature.paired, theory.signature.compromised
        for clause in invariant or []:
            head = pick(clause.facts, 0).atom
            for fact in clause.facts[1:]:
                any_size = measure(fact.atom) == SIZE and measure(head) == STEP
                fit = fact.atom.symbol is not EVENT and (any_size or fact.before & bit(0) != 0)
                require(fit or not fact.plain, "invariant", "a plain hypothesis must come before")

    def _open(self, goals: list[Goal]) -> list[Goal]:
        found = []
        for goal in goals:
            support(time.process_time() < self.deadline, "a proof that takes so long for its size")
            found.append(normal(goal, goal.origin))
        return [each for each in found if each is not None]

    # The roots of the trees.

    def obligations(self) -> list[Goal]:
        """The theory's, and one for each part of any data that a concluded variable could be."""
        found = self.theory.obligations()
        signature, invariant = self.theory.signature, self.invariant or []
        for clause in invariant[len(self.theory.standard) :]:
            head, unused = clause.facts[0].atom, clause.unused()
            if head.symbol is not ATTACKER or atomic(head.args[0]):
                continue
            for data in signature.data(0):
                sorts, last = [arg.sort for arg in data.args], signature.last_phase + 1
                parts = [signature.anything(unused + 2 * at, s, last) for at, s in enumerate(sorts)]
                whole = EQUAL(head.args[0], signature.apply(data.symbol, parts, data.number))
                for part in parts:
                    facts = [Fact(attacker(part, head.number), False, bit(0)), *clause.facts[1:]]
                    found.append(Goal(KEPT, facts, [*clause.constraints, whole], 1, FREE))
        # The first conflict is a fact too, so some clause gives it.
        for atom, goal in self._lockstep().conflicts() if self.setup.agrees else []:
            found += self._resolve(goal, Fact(atom, False, bit(0)), invariant, True)
        return self._open(found)

    def premises(self, number: int) -> list[Goal]:
        """Each premise is a point, and also a plain fact."""
        found = []
        for case in self.theory.law(number).premises:
            points = []
            for at, fact in enumerate(case.goal.facts):
                by = {0: 0, SIZE: bit(at), STEP: bit(at) | LAST}[measure(fact.atom)]
                points.append(Fact(fact.atom, False, by))
            support(len(points) <= 40, "so many premises")
            plain = [Fact(each.atom, True, each.by) for each in points if each.by]
            aim, constraints = case.goal.aim, case.goal.constraints
            found.append(Goal(aim, points + plain, constraints, len(points), FREE))
        return self._open(found)

    def collisions(self) -> list[Goal]:
        """Injectivity: no two leaves share a witness while their injective premises differ."""
        found = []
        support(len(self.witnesses) <= 3000, "so many injective cases")
        for at, (a, slot, witness) in enumerate(self.witnesses):
            places = list(self.theory.law(a.aim.number).premises[0].slots)
            recorded = all(unique(a.facts[i].atom) for i in places)
            support(bool(places) and recorded, "an injective premise whose event is not recorded")
            for b, other_slot, other in self.witnesses[at:]:
                if slot is other_slot and not clash(witness, other):
                    other, b = renaming(other, a.unused()).apply(other), b.renamed(a.unused())
                    x, y = [tuple([g.facts[i].atom.args[1] for i in places]) for g in (a, b)]
                    tests = [EQUAL(witness, other), DIFFER(make(LIST, x), make(LIST, y))]
                    facts = [Fact(each.atom, each.plain) for each in a.facts + b.facts]
                    tests = a.constraints + b.constraints + tests
                    found += self._open([Goal(ABSURD, facts, tests, 0, FREE)])
        return found

    # The steps.

    def apply(self, goal: Goal, step: Step) -> list[Goal]:
        """The goals that remain open. Raises a `Refusal` if the step is wrong."""
        require(step.rule in RULES, "format", "there is no such rule")
        return self._open(getattr(self, step.rule)(goal, step))

    def split(self, goal: Goal, step: Step) -> list[Goal]:
        """Replaces a plain fact by the hypotheses of each clause of the invariant that gives it."""
        at = pick(step.facts, 0)
        fact = pick(goal.facts, at)
        atom, kind = fact.atom, measure(fact.atom)
        require(fact.plain and self.invariant is not None, "split", "the fact is not plain")
        covered = atom.args[0].symbol in self._covered if atom.symbol is EVENT else True
        covered = self.setup.agrees if atom is BAD or atom.symbol is INPUT else covered
        require(kind == SIZE or (kind == STEP and self.setup.run and covered), "split", "uncovered")
        known = atom.args[0] if atom.symbol is ATTACKER else atom
        require(atomic(known), "split", "the term may be data, which no clause gives")
        alone = self._paired and atom.symbol is ATTACKER and known.symbol is not PAIR
        require(not alone, "split", "the term has only one side")
        rest = goal.plus([], [])
        del rest.facts[at]
        rest.fall = max(rest.fall, FELL_FAR if kind == STEP and known.secret else FELL)
        return self._resolve(rest, fact, self.invariant or [], True)

    def invert(self, goal: Goal, step: Step) -> list[Goal]:
        """A fact of a defined predicate has a least derivation, which ends with some clause."""
        fact = pick(goal.facts, pick(step.facts, 0))
        require(measure(fact.atom) == SIZE, "invert", "no clauses define this fact")
        return self._resolve(goal, fact, self.theory.definitions, False)

    def _resolve(self, goal: Goal, fact: Fact, clauses: list[Goal], plain: bool) -> list[Goal]:
        found, offset = [], goal.plus([fact], []).unused()
        for origin, clause in enumerate(clauses):
            if clash(fact.atom, clause.facts[0].atom):
                continue
            clause, unifier = clause.renamed(offset), Substitution()
            if unifier.unify(fact.atom, clause.facts[0].atom):
                facts = []
                for each in clause.facts[1:]:
                    if each.before & bit(0):
                        facts.append(Fact(each.atom, plain and each.plain, 0, fact.by))
                    elif each.by & bit(0):
                        facts.append(no_later(goal, each.atom, [fact]))
                    else:
                        facts.append(Fact(each.atom, each.plain))
                found.append(goal.plus(facts, clause.constraints).instance(unifier))
                found[-1].origin = origin
        return found

    def keep(self, goal: Goal, step: Step) -> list[Goal]:
        """The goal is an instance of a clause of the invariant, which so accounts for its point."""
        require(goal.aim is KEPT, "keep", "the goal is no obligation")
        clause, meeting = pick(self.invariant or [], step.which), Meeting("keep", goal, step.terms)
        meeting.facts(clause.facts, [0, *step.facts])
        return meeting.doubts(clause.constraints)

    def again(self, goal: Goal, step: Step) -> list[Goal]:
        """The goal is an instance of an auxiliary goal, which is valid by induction.

        The measure is the multiset of the plain facts' ranks, with data counted by its leaves, and
        public terms last. A split lowers it, and it cannot rise if no plain fact is used twice.
        """
        other, meeting = pick(self.auxiliary, step.which), Meeting("again", goal, step.terms)
        require(goal.fall > 0, "again", "no fact has been split")
        require(other.points == goal.points, "again", "the points differ")
        meeting.match(other.aim, goal.aim)
        meeting.facts(other.facts, [*range(goal.points), *step.facts], True)
        spent = [at for at in meeting.spent if at >= 0]
        require(goal.fall == FREE or len(set(spent)) == len(spent), "again", "a fact is used twice")
        require(goal.fall >= FELL_FAR or spent == meeting.spent, "again", "a public term may rise")
        return meeting.doubts(other.constraints)

    def derive(self, goal: Goal, step: Step) -> list[Goal]:
        """Adds what a clause of the invariant gives the attacker from the facts of the goal.

        With `gifts`, the run is one in which the attacker is handed each such term just before it
        learns anything else. That clause accounts for the gift, unless it is data.
        """
        clause = pick(self.invariant or [], step.which)
        require(self.setup.gifts and goal.aim is KEPT, "derive", "the part has no gifts")
        head, point, cut = clause.facts[0].atom, goal.facts[0].atom, self.setup.agrees
        in_phase = head.number == point.number or (head.number < point.number and not cut)
        whole = atomic(head.args[0]) or step.which < len(self.theory.standard)
        alike = head.symbol is point.symbol is ATTACKER
        require(alike and in_phase and whole, "derive", "the clause cannot give a gift here")
        meeting = Meeting("derive", goal, step.terms)
        for fact in meeting.facts(clause.facts[1:], step.facts):
            # The gift may be the first conflict, and then the point is past the cut.
            timeless = measure(fact.atom) != STEP or fact.atom.args[0].public
            require(not cut or timeless or fact.before != 0, "derive", "a fact is past the cut")
        gift = Fact(meeting.values.apply(head), False, 0, bit(0))
        meeting.forms([gift.atom])
        require(not cut or self._lockstep().comparable(gift.atom), "derive", "a gift of two types")
        return meeting.doubts(clause.constraints) + [goal.plus([gift], [])]

    def define(self, goal: Goal, step: Step) -> list[Goal]:
        """Where the hypotheses of a user's clause are in the goal, its head holds."""
        clause = pick(self.theory.definitions, step.which)
        meeting = Meeting("define", goal, step.terms)
        meeting.facts([Fact(each.atom) for each in clause.facts[1:]], step.facts)
        head = Fact(meeting.values.apply(clause.facts[0].atom))
        return meeting.doubts(clause.constraints) + [goal.plus([head], [])]

    def weaken(self, goal: Goal, step: Step) -> list[Goal]:
        """Keeps the points, some other facts, and constraints that follow."""
        facts = goal.facts[: goal.points] + [pick(goal.facts, at) for at in step.facts]
        weaker = Goal(goal.aim, facts, step.terms, goal.points, goal.fall)
        return Meeting("weaken", goal, []).doubts(step.terms) + [weaker]

    def parts(self, goal: Goal, step: Step) -> list[Goal]:
        """To account for data is to account for its parts, which are smaller."""
        head = pick(goal.facts, 0).atom
        data = goal.aim is KEPT and head.symbol is ATTACKER and bool(components(head.args[0]))
        require(data, "parts", "the conclusion is not data")
        points = [goal.facts[0].about(attacker(t, head.number)) for t in leaves(head.args[0])]
        return [Goal(KEPT, [point, *goal.facts[1:]], goal.constraints, 1, FREE) for point in points]

    def use(self, goal: Goal, step: Step) -> list[Goal]:
        """Where a law's premises are in the goal, one case of its conclusion holds, in time."""
        law, meeting = self.theory.law(step.which), Meeting("use", goal, step.terms)
        premise = pick(law.premises, step.case)
        met = meeting.facts(premise.goal.facts, step.facts)
        events = any(each.atom.symbol is EVENT for each in met)
        support(not (self._compromise and events), "a lemma on events with `keyCompromise`")
        if step.which in self.claims:
            self._smaller(goal, self.claims[step.which], met, step.against)
        self.used.add(step.which)
        values = meeting.values.apply(premise.goal.aim)
        meeting.forms([values])
        found = meeting.doubts(premise.goal.constraints)
        sources = [each for each in met if measure(each.atom) == STEP]
        phases = [each.atom.number for each in sources if each.atom.symbol is not EVENT]
        offset = goal.plus([], [values]).unused()
        for origin, case in enumerate(law.conclusions):
            concluded = case.goal.renamed(offset)
            child = goal.plus([], [EQUAL(concluded.aim, values), *concluded.constraints])
            child.origin, places = origin, list(step.facts)
            for fact in concluded.facts:
                atom, timed = fact.atom, measure(fact.atom) == STEP
                fact = no_later(goal, atom, sources) if timed else Fact(atom)
                # Left out: what plainly cannot be in time, and what may follow the first conflict.
                late = not sources or atom.number > max(phases or [atom.number])
                cut = self.setup.agrees and atom.symbol is not EVENT and not fact.before
                places.append(-1 if timed and (late or cut) else len(child.facts))
                child.facts += [fact] if places[-1] >= 0 else []
            found += self._ordered(child, case.orders, places)
        return found

    def _smaller(self, goal: Goal, claim: Claim, met: list[Fact], against: list[int]) -> None:
        """Induction: on the multiset of the premises' ranks, and then on that of their sizes.

        The invariant at one fact comes just before the claims whose greatest premise is that fact.
        Injectivity comes after all of them.
        """
        require(claim.reusable, "induction", "the claim is not proved as a lemma")
        if goal.aim is KEPT:
            whole = not any(bool(each.ignored) for each in self.claims.values())
            require(whole, "induction", "a claim may need the invariant beyond its measure")
            kind = measure(goal.facts[0].atom)
            for fact in met:
                earlier = measure(fact.atom) == kind and fact.before & bit(0) != 0
                free = measure(fact.atom) == 0 or (measure(fact.atom), kind) == (SIZE, STEP)
                require(earlier or free, "induction", "a premise may not come before")
        if goal.aim.symbol is not LAW:
            return
        count = len(self.theory.law(goal.aim.number).premises[0].goal.facts)
        own = [at for at in range(count) if at not in self.claims[goal.aim.number].ignored]
        for kind in (STEP, SIZE):
            # Each premise of the goal is replaced by one that is no greater, or by smaller ones.
            points = [at for at in own if measure(goal.facts[at].atom) == kind]
            below: dict[int, list[Fact]] = {point: [] for point in points}
            for at, fact in enumerate(met):
                if measure(fact.atom) == kind and at not in claim.ignored:
                    point = pick(against, at)
                    bounded = point in below and fact.by & bit(point) != 0
                    require(bounded, "induction", "a premise has no bound")
                    below[point].append(fact)
            fell = False
            for point, facts in below.items():
                if all(fact.before & bit(point) != 0 for fact in facts):
                    fell = True
                    continue
                first, bound = facts[0], goal.facts[point]
                ranked = first.plain or first is bound or kind == SIZE
                ranked = ranked or EVENT in (first.atom.symbol, bound.atom.symbol)
                require(len(facts) == 1 and ranked, "induction", "the measure may rise")
            if fell:
                return
        raise Rejected("induction", "the measure may not fall")

    def _ordered(self, goal: Goal, orders: list[Order], places: list[int]) -> list[Goal]:
        """Notes in a new goal what these orders say of events. To leave one out is sound."""
        for name, i, j in orders:
            a, b = places[i], places[j]
            if a < 0 or b < 0 or goal.facts[b].atom.symbol is not EVENT:
                continue
            x, y = goal.facts[a].atom, goal.facts[b].atom
            if x.symbol is not EVENT and (a < goal.points or name in ("=", "<>")):
                continue
            if name in ("<", "<>") and (a == b or (x is y and unique(x))):
                return []
            goal = goal.plus([], [EQUAL(x, y)] if name == "=" else [])
            for low, high in {"<>": [], "=": [(a, b), (b, a)]}.get(name, [(a, b)]):
                bound, under = goal.facts[high], bit(low) if low < goal.points else 0
                for at, fact in enumerate(goal.facts):
                    if at == low or fact.by & under:
                        before = bound.by if name == "<" or fact.before & under else bound.before
                        by = fact.by | bound.by
                        goal.facts[at] = Fact(fact.atom, fact.plain, by, fact.before | before)
        return [goal]

    def conclude(self, goal: Goal, step: Step) -> list[Goal]:
        """One case of the claim's conclusion is in the goal, by the time of the last premise."""
        number, meeting = goal.aim.number, Meeting("conclude", goal, step.terms)
        require(number in self.claims, "conclude", "there is no claim")
        law = self.theory.law(number)
        case = pick(law.conclusions, step.case)
        meeting.builds = not self.claims[number].reusable
        meeting.match(case.goal.aim, goal.aim)
        met = meeting.facts(case.goal.facts, step.facts)
        for fact in met:
            in_time = measure(fact.atom) != STEP or fact.by & LAST != 0
            require(in_time, "conclude", "a fact may come after the premises")
        timed = goal.facts[: len(law.premises[0].goal.facts)] + met
        for name, a, b in case.orders:
            require(meeting.order(name, timed[a], timed[b]), "conclude", "facts are out of order")
        found = meeting.doubts(case.goal.constraints)
        self.witnesses += [(goal, slot, met[at].atom) for at, slot in case.slots.items()]
        return found

    def focus(self, goal: Goal, step: Step) -> list[Goal]:
        """An event that precedes the premises becomes a point, and a plain fact."""
        fact = pick(goal.facts, pick(step.facts, 0))
        proper = goal.aim.symbol is LAW and fact.atom.symbol is EVENT and fact.by & LAST != 0
        require(proper, "focus", "the fact is no event before the premises")
        support(goal.points < 50 and not self._compromise, "this nested query")
        point = Fact(fact.atom, False, fact.by | bit(goal.points), fact.before)
        facts = [*goal.facts, Fact(point.atom, True, point.by, point.before)]
        facts.insert(goal.points, point)
        return [Goal(goal.aim, facts, goal.constraints, goal.points + 1, FREE)]

    def same(self, goal: Goal, step: Step) -> list[Goal]:
        """A session passes each place once, so an occurrence decides what happens there."""
        a, b = [pick(goal.facts, pick(step.facts, at)).atom for at in (0, 1)]
        alike = unique(a) and a.symbol is b.symbol and a.args[1] is b.args[1]
        require(alike, "same", "the facts are not of one occurrence")
        return [goal.plus([], [EQUAL(a, b)])]

    def merge(self, goal: Goal, step: Step) -> list[Goal]:
        """Two representatives of one message are the same term."""
        term, meeting = pick(step.terms, 0), Meeting("merge", goal, [])
        left, right = pick(term.symbol.variants, step.which).args
        meeting.match(left, term)
        meeting.forms([term, meeting.values.apply(right)])
        return [goal.plus([], [EQUAL(term, meeting.values.apply(right))])]

    def evaluate(self, goal: Goal, step: Step) -> list[Goal]:
        """One variant takes a function of representatives to its own representative."""
        term = pick(step.terms, 0)
        proper = bool(term.symbol.variants) and not term.quantified
        require(proper and representatives(goal, list(term.args)), "evaluate", "no such term")
        offset = goal.plus([], [term]).unused()
        variants = [renaming(each, offset).apply(each).args for each in term.symbol.variants]
        return [goal.plus([], [EQUAL(left, term), FORM(right)]) for left, right in variants]

    def agree(self, goal: Goal, step: Step) -> list[Goal]:
        """Until the first conflict, one side of what the attacker has decides the other."""
        return [goal.plus([], [self._lockstep().agreement(goal, step.facts, step.which)])]

    def unknown(self, goal: Goal, step: Step) -> list[Goal]:
        """What stands for a secret in `noninterf` holds no private name."""
        atom = pick(goal.facts, pick(step.facts, 0)).atom
        require(self._lockstep().impossible(atom), "unknown", "the value is possible")
        return []

    def _lockstep(self) -> Lockstep:
        evaluator = self.theory.evaluator
        if not isinstance(evaluator, Lockstep):
            raise Rejected("agree", "the model has only one side")
        return evaluator


RULES = """split invert keep again derive define weaken parts use conclude focus same merge evaluate
    agree unknown""".split()
