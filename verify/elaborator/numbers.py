"""What a disequality adds to a bound: from `x >= 1` and `x <> 1` follows `x >= 2`.

The engine draws this by itself. The checker sees it only in a step that states the new bound:
where that fails, the two numbers are equal, which closes the case.
"""

from __future__ import annotations

from verify.checker.logic.constraints import AT_LEAST, DIFFER, IS_NAT, is_number
from verify.checker.logic.goals import ABSURD, Goal
from verify.checker.logic.terms import Substitution, plus
from verify.checker.rules import Step
from verify.elaborator.matching import entails


def tighten(goal: Goal) -> Step | None:
    constraints = goal.constraints
    if not any(each.symbol is AT_LEAST or each.symbol is IS_NAT for each in constraints):
        return None
    bounds = Goal(ABSURD, [], [each for each in constraints if each.symbol is not DIFFER], 0)
    for each in constraints:
        unifier = Substitution()
        if each.symbol is not DIFFER or not unifier.unify(each.args[0], each.args[1]):
            continue
        differing = [var for var in unifier.values if not var.quantified]
        if len(differing) != 1:
            continue
        a, b = differing[0], unifier.apply(differing[0])
        if b.quantified or not (is_number(a, constraints) and is_number(b, constraints)):
            continue
        for high, low in [(a, b), (b, a)]:
            above = AT_LEAST(high, plus(low, 1))
            if entails(bounds, AT_LEAST(high, low)) and not entails(bounds, above):
                facts = list(range(goal.points, len(goal.facts)))
                return Step("weaken", 0, 0, facts, [*constraints, above], [])
    return None
