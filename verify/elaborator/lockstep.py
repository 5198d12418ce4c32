"""The steps that only a proof about a biprocess needs.

The engine reads a biprocess's disequalities modulo the equations. The checker's are syntactic, but
it can be told that a term is a representative, and that comes to the same. So before a split takes
a fact away, `remembering` notes which terms of the disequalities that fact vouched for.
"""

from __future__ import annotations

from verify import model as m
from verify.checker.logic.constraints import DIFFER, FORM, is_number
from verify.checker.logic.goals import ATTACKER, READ, Goal
from verify.checker.logic.meeting import representatives
from verify.checker.logic.terms import PAIR, Term
from verify.checker.rules import Rules, Step
from verify.checker.translation.evaluation import Evaluator
from verify.checker.translation.lockstep import Lockstep


def place_of(evaluator: Evaluator, unknown: m.Var) -> Term:
    """Where the checker has the value of one of `noninterf`'s unknowns read."""
    assert isinstance(evaluator, Lockstep)
    return evaluator._place(unknown, unknown, int(bool(evaluator.unknowns[unknown])))


def forced(rules: Rules, goal: Goal) -> Step | None:
    """A step that closes the goal for an unknown's value, or that makes its sides agree."""
    evaluator = rules.theory.evaluator
    if not isinstance(evaluator, Lockstep):
        return None
    seen: list[dict[Term, int]] = [{}, {}]  # for each side, the first fact that has a term there
    for at in range(goal.points, len(goal.facts)):
        fact = goal.facts[at]
        atom = fact.atom
        if atom.symbol is READ and evaluator.unknowns and evaluator.impossible(atom):
            return Step("unknown", 0, 0, [at], [], [])
        if not rules.setup.agrees or atom.symbol is not ATTACKER or fact.before == 0:
            continue
        for side in (0, 1) if atom.args[0].symbol is PAIR else ():
            known, other = atom.args[0].args[side], atom.args[0].args[1 - side]
            if _is_recognised(known, other, goal):
                return Step("agree", side, 0, [at], [], [])
            first = seen[side].setdefault(known, at)
            if goal.facts[first].atom.args[0] is not atom.args[0]:
                return Step("agree", side, 0, [first, at], [], [])
    return None


def _is_recognised(known: Term, other: Term, goal: Goal) -> bool:
    if known.public or is_number(known, goal.constraints):
        return other is not known
    return known.symbol.data and other.symbol is not known.symbol


def remembering(goal: Goal) -> Step | None:
    """Adds that the parts of its disequalities are representatives, where the goal shows it."""
    forms: dict[Term, None] = {}
    waiting = [side for each in goal.constraints if each.symbol is DIFFER for side in each.args]
    seen = set(waiting)
    while waiting:
        term = waiting.pop()
        if not term.quantified and representatives(goal, [term]):
            if term.top != 0 and FORM(term) not in goal.constraints:
                forms[FORM(term)] = None
        else:
            waiting += [arg for arg in term.args if arg not in seen]
            seen.update(term.args)
    kept = list(range(goal.points, len(goal.facts)))
    return Step("weaken", 0, 0, kept, [*goal.constraints, *forms], []) if forms else None
