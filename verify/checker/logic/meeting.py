"""Whether a goal gives what a clause or a law asks for: its facts, their order, its constraints."""

from __future__ import annotations

from verify.checker.logic import require, support
from verify.checker.logic.constraints import FORM, SUBTERM, negations, simplify
from verify.checker.logic.equations import rewritable, settled
from verify.checker.logic.goals import (
    ATTACKER,
    EVENT,
    KEPT,
    LAST,
    STEP,
    TABLE,
    Fact,
    Goal,
    attacker,
    bit,
    components,
    is_public,
    measure,
    unique,
)
from verify.checker.logic.terms import Substitution, Term, fits, subterms


def representatives(goal: Goal, terms: list[Term]) -> bool:
    """Whether the goal shows that these terms are representatives."""
    doubtful = rewritable(terms)
    if not doubtful:
        return True
    forms = [each for each in goal.constraints if each.symbol is FORM]
    known = set(subterms([goal.aim] + [fact.atom for fact in goal.facts] + forms))
    return all(each in known or settled(each) for each in doubtful)


def _among(constraint: Term, others: list[Term]) -> bool:
    parts = simplify([constraint])
    return parts is not None and all(each in others for each in parts)


def no_later(goal: Goal, atom: Term, sources: list[Fact]) -> Fact:
    """A blocking fact that holds by the step of the latest source.

    It may share that step and rank above the source. So it keeps a `before` only where an event
    rules that out: if it is one, if the sources are, or if the point is.
    """
    by = before = -1
    for source in sources:
        by, before = by & source.by, before & source.before
    events = atom.symbol is EVENT or all(each.atom.symbol is EVENT for each in sources)
    if measure(atom) == STEP and not events:
        before &= goal.bits(True)
    return Fact(atom, False, by, before)


class Meeting:
    """One instance of a pattern in a goal.

    The step names a fact of the goal for each of the pattern's, and matching them gives the
    instance. It may give values too. Where it names -1, the fact of the instance is looked up.
    """

    def __init__(self, rule: str, goal: Goal, given: list[Term]) -> None:
        self.rule, self.goal, self.values = rule, goal, Substitution()
        self.spent: list[int] = []  # the facts that met plain ones, or -1 for a public term
        self.builds = False  # a query's attacker may build a term, or have it in an earlier phase
        self._work = 0
        for at in range(0, len(given), 2):
            var, value = given[at], given[at + 1]
            proper = var.variable and not var.quantified and not value.quantified
            require(proper and fits(value, var.sort), rule, "a value does not fit its variable")
            self.values.bind(var, value)
        self.forms(given)

    def forms(self, terms: list[Term]) -> None:
        require(representatives(self.goal, terms), self.rule, "a term may be no representative")

    def match(self, pattern: Term, term: Term) -> None:
        require(self.values.match(pattern, term), self.rule, "a fact does not match")

    def facts(self, wanted: list[Fact], places: list[int], plain: bool = False) -> list[Fact]:
        """Finds the facts, with the marks that they ask for, and if `plain` as plain as asked."""
        rule, facts = self.rule, self.goal.facts
        require(len(wanted) == len(places), rule, "the step must name one fact for each")
        for fact, at in zip(wanted, places, strict=True):
            if at != -1:
                require(0 <= at < len(facts), rule, "there is no such fact")
                self.match(fact.atom, facts[at].atom)
        found = []
        for fact, at in zip(wanted, places, strict=True):
            spend = plain and fact.plain
            met = facts[at] if at >= 0 else self._find(self.values.apply(fact.atom), spend)
            if spend and at >= 0:
                require(met.plain, rule, "a blocking fact stands for a plain one")
                self.spent.append(at)
            late = fact.by & ~met.by | fact.before & ~met.before
            require(not late, rule, "a fact may come too late")
            found.append(met)
        return found

    def _find(self, atom: Term, spend: bool) -> Fact:
        self._work += 1
        support(self._work <= 100_000, "data with so many parts")
        term, phase = atom.args[0] if atom.symbol is ATTACKER else atom, atom.number
        if atom.symbol is ATTACKER and is_public(term, self.goal.constraints):
            self.forms([term])
            return self._public(atom, spend)
        found: Fact | None = None
        passes_on = self.builds and (atom.symbol is ATTACKER or atom.symbol is TABLE)
        parts = components(term)
        for at, fact in enumerate([] if parts else self.goal.facts):
            other = fact.atom
            alike = passes_on and other.symbol is atom.symbol and other.args == atom.args
            if (other is atom or (alike and other.number < phase)) and (fact.plain or not spend):
                if spend:
                    self.spent.append(at)
                    return fact
                found = (found or Fact(atom)).joined(fact)
        if found is not None:
            return found
        if self.builds and term.symbol.public and term.symbol.kind:
            parts = term.args
        require(bool(parts), self.rule, "a fact is not in the goal")
        by = before = -1
        for arg in parts:
            part = self._find(attacker(arg, phase), spend)
            by, before = by & part.by, before & part.before
        return Fact(atom, False, by, before)

    def _public(self, atom: Term, spend: bool) -> Fact:
        """The attacker has public terms from the start of a phase, in a step that is no event's.

        Any fact of that phase or a later one shows that it has begun. Public terms rank below the
        rest of the phase, and so below the point of an obligation, which is not public. Another
        point may be a smaller public term, so a plain fact, whose marks are of ranks, gets fewer.
        """
        goal = self.goal
        by = goal.bits(False) | LAST
        if atom.number and not self.builds:
            later = [fact.by for fact in goal.facts if fact.atom.number >= atom.number]
            require(bool(later), self.rule, "the phase may not have begun")
            by = 0
            for marks in later:
                by |= marks
        before = by & goal.bits(goal.aim is not KEPT)
        self.spent += [-1] if spend else []
        return Fact(atom, False, by & LAST if spend else by, before)

    def doubts(self, constraints: list[Term]) -> list[Goal]:
        """The goal again, for each way in which one of these constraints could fail."""
        goal, found = self.goal, []
        for each in [self.values.apply(each) for each in constraints]:
            if each.symbol is FORM:
                self.forms([each])
            elif each.symbol is SUBTERM:
                inside = each.args[0] in subterms([each.args[1]], False)
                require(inside, self.rule, "a term is no subterm")
            elif each not in goal.constraints and not _among(each, goal.constraints):
                found += [goal.plus([], [other]) for other in negations(each, goal.unused())]
        return found

    def order(self, name: str, a: Fact, b: Fact) -> bool:
        """Whether the steps of two facts are known to be in this order."""
        points = self.goal.facts[: self.goal.points]
        events = [each for each in (a, b) if each.atom.symbol is EVENT]
        if name == "<>":
            apart = len(events) == 2 and not Substitution().unify(a.atom, b.atom)
            return apart or self.order("<", a, b) or self.order("<", b, a)
        if a is b or (a.atom is b.atom and unique(a.atom)):
            return name != "<"
        if name == "=":
            return self.order("<=", a, b) and self.order("<=", b, a)
        # Marks say when a fact first holds, but a premise that is no event may be meant later.
        if b not in points or (a in points and a not in events):
            return False
        marks = a.by if name == "<=" else a.before if events else 0
        return marks & bit(points.index(b)) != 0
