"""Chooses a lemma, axiom, restriction or inductive hypothesis to apply, as the engine would."""

from __future__ import annotations

from itertools import islice, product
from typing import final

from verify.checker.logic import Refusal
from verify.checker.logic.constraints import SUBTERM
from verify.checker.logic.goals import (
    ATTACKER,
    KEPT,
    LAW,
    SIZE,
    STEP,
    Fact,
    Goal,
    attacker,
    bit,
    leaves,
    measure,
)
from verify.checker.logic.terms import Term, subterms
from verify.checker.rules import Rules, Step
from verify.checker.translation.theory import Law
from verify.elaborator.entailment import recorded
from verify.elaborator.matching import Matcher, consistent, entails
from verify.elaborator.trees import MARKS, Node
from verify.engine.lemmas import DISCARD, INSTANTIATE
from verify.engine.watch import WATCH


@final
class Usable:
    """One case of a law's premise. `mode` is the engine's: when to apply it."""

    def __init__(self, number: int, law: Law, case: int, mode: int) -> None:
        self.number, self.law, self.case, self.mode = number, law, case, mode
        self.premise = law.premises[case].goal
        # A goal holds the parts of data, so those are what is matched.
        self.atoms: list[Term] = []
        self.first: list[int] = []  # for each premise, its place among the atoms, or -1
        for fact in self.premise.facts:
            atom = fact.atom
            parts = leaves(atom.args[0]) if atom.symbol is ATTACKER else [atom]
            if atom.symbol is ATTACKER and (parts != [atom.args[0]] or parts[0].public):
                self.first.append(-1)
                self.atoms += [attacker(part, atom.number) for part in parts if not part.public]
            else:
                self.first.append(len(self.atoms))
                self.atoms.append(atom)
        self.subterms = [each for each in self.premise.constraints if each.symbol is SUBTERM]


@final
class Chooser:
    def __init__(self, rules: Rules, node: Node) -> None:
        self.rules, self.node, self.goal = rules, node, node.goal
        self.offset = node.goal.unused()
        self.spent: list[object] = []
        self.matcher = Matcher()
        self.chosen: list[int] = []
        self.best: Step | None = None
        self.fewest = 0

    def choose(self, lemmas: list[Usable]) -> Step | None:
        """A step that adds something, if possible one without cases."""
        for lemma in lemmas:
            self.chosen = [0] * len(lemma.atoms)
            if self._match(lemma, 0):
                break
        if self.spent:
            self.node.spent = self.node.spent.union(self.spent)
        return self.best

    def _match(self, lemma: Usable, done: int) -> bool:
        matcher = self.matcher
        mark = len(matcher.trail)
        if done == len(lemma.atoms) + len(lemma.subterms):
            return self._try(lemma)
        if done >= len(lemma.atoms):
            part, whole = lemma.subterms[done - len(lemma.atoms)].args
            for candidate in subterms([matcher.apply(whole)], False):
                if matcher.match(part, candidate) and self._match(lemma, done + 1):
                    return True
                matcher.undo(mark)
            return False
        atom = lemma.atoms[done]
        for at, fact in enumerate(self.goal.facts):
            if fact.atom.symbol is atom.symbol:
                self.chosen[done] = at
                if matcher.match(atom, fact.atom) and self._match(lemma, done + 1):
                    return True
                matcher.undo(mark)
        return False

    def _try(self, lemma: Usable) -> bool:
        goal, matcher = self.goal, self.matcher
        met = [goal.facts[at] for at in self.chosen]
        instance = (lemma, *[(fact.atom, fact.by, fact.before) for fact in met])
        if instance in self.node.spent and not lemma.subterms:
            return False
        WATCH.tick()
        places = [-1 if at < 0 else self.chosen[at] for at in lemma.first]
        against: list[int] | None = []
        if lemma.number in self.rules.claims:
            against = self._bounds(lemma, places)
        if against is None:
            return False
        values = matcher.apply(lemma.premise.aim)
        sources = [fact for fact in met if measure(fact.atom) == STEP]
        ordered: list[int] = []  # cases that hold, unless their order says more
        for number, case in enumerate(lemma.law.conclusions):
            if recorded(goal, case, values, sources, self.offset):
                if not case.orders:
                    self.spent.append(instance)
                    return False
                ordered.append(number)
        tests = [matcher.apply(each) for each in lemma.premise.constraints]
        if not consistent(goal, [test for test in tests if not entails(goal, test)]):
            self.spent.append(instance)
            return False
        given = matcher.given() if -1 in places or lemma.subterms else []
        step = Step("use", lemma.number, lemma.case, places, given, against)
        try:
            children = self.rules.apply(goal, step)
        except Refusal:
            return False
        for child in children:
            unchanged = _extends(child, goal, False)
            if lemma.mode == DISCARD or (lemma.mode == INSTANTIATE and unchanged):
                return False
            if _extends(child, goal, True):
                alike = len(child.terms()) == len(goal.terms()) and {*child.constraints} == {
                    *goal.constraints
                }
                if alike or child.origin in ordered:
                    return False
        if self.best is None or len(children) < self.fewest:
            self.best, self.fewest = step, len(children)
        return len(children) <= 1

    def _bounds(self, lemma: Usable, places: list[int]) -> list[int] | None:
        """For an inductive hypothesis: a point for each premise, so that the measure falls."""
        goal, claims = self.goal, self.rules.claims
        if not claims[lemma.number].reusable or (goal.aim is KEPT and 0 in self.chosen):
            return None
        if goal.aim.symbol is not LAW:
            return []
        count = len(self.rules.theory.law(goal.aim.number).premises[0].goal.facts)
        points = [at for at in range(count) if at not in claims[goal.aim.number].ignored]
        met: list[Fact | None] = []
        options: list[list[int]] = []
        for at, place in enumerate(places):
            atom = lemma.premise.facts[at].atom
            if not measure(atom) or at in claims[lemma.number].ignored:
                met.append(None)
                options.append([0])
                continue
            fact = goal.facts[place] if place >= 0 else self._whole(lemma, atom)
            alike = [p for p in points if measure(goal.facts[p].atom) == measure(atom)]
            met.append(fact)
            options.append([p for p in alike if fact.by & bit(p)])
        for against in islice(product(*options), 200):
            if self._falls(points, met, list(against)):
                return list(against)
        return None

    def _whole(self, lemma: Usable, atom: Term) -> Fact:
        """Data is there once all its parts are."""
        parts = [attacker(leaf, atom.number) for leaf in leaves(atom.args[0])]
        by = before = MARKS
        for at, part in enumerate(lemma.atoms):
            if part in parts:
                by &= self.goal.facts[self.chosen[at]].by
                before &= self.goal.facts[self.chosen[at]].before
        return Fact(atom, False, by, before)

    def _falls(self, points: list[int], met: list[Fact | None], against: list[int]) -> bool:
        for kind in (STEP, SIZE):
            fell = False
            for point in [p for p in points if measure(self.goal.facts[p].atom) == kind]:
                below = [f for at, f in enumerate(met) if f is not None and against[at] == point]
                if all(fact.before & bit(point) != 0 for fact in below):
                    fell = True
                elif len(below) > 1:
                    return False
            if fell:
                return True
        return False


def _extends(child: Goal, goal: Goal, marks: bool) -> bool:
    """Whether the goal's facts are in the child as they were, and if asked, with the same marks."""
    if child.aim is not goal.aim or len(child.facts) < len(goal.facts):
        return False
    for at, fact in enumerate(goal.facts):
        other = child.facts[at]
        if other.atom is not fact.atom:
            return False
        if marks and (other.by ^ fact.by | other.before ^ fact.before) & MARKS:
            return False
    return True
