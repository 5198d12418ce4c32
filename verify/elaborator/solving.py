"""The tree of a statement: from its premises to its conclusion, and then its injectivity."""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic.goals import LAW, SIZE, Goal, measure
from verify.checker.rules import Step
from verify.elaborator.agenda import Agenda, Context, Exhausted
from verify.elaborator.entailment import QUICK, THOROUGH, Entailment, Way
from verify.elaborator.selection import splittable
from verify.elaborator.trees import INVERTED, Node, Witness, grow, noted
from verify.engine.watch import WATCH

_SPLITS: Final = 16  # on constraints, deep
_CASE_STEPS: Final = 20_000  # for the cases of one goal


@final
class Solver:
    """Proves roots. `resisting` is the first goal that it could not close."""

    def __init__(self, context: Context) -> None:
        self.context, self.rules = context, context.rules
        self.unfoldings = 4  # how deep a goal that resists is split, whatever the hints say
        self.witnesses: list[Witness] = []
        self.resisting: Goal | None = None

    def proves(self, roots: list[Node]) -> bool:
        return self.all_hold(roots, -1, _SPLITS)

    def all_hold(self, nodes: list[Node], depth: int, splits: int) -> bool:
        """A negative `depth` leaves it open, so that each goal tries one after the other."""
        goals = _Goals(self, depth, splits)
        goals.admit(nodes)
        return goals.run()

    def discharge_somehow(self, node: Node, splits: int) -> bool:
        if self.discharge(node, 0, splits):
            return True
        context, before = self.context, self.context.deadline
        if before < 0:
            context.deadline = WATCH.steps + _CASE_STEPS
        known = len(self.witnesses)
        try:
            for depth in range(1, self.unfoldings + 1):
                if self.discharge(node, depth, splits):
                    return True
        except Exhausted:
            del self.witnesses[known:]
        finally:
            context.deadline = before
        self.resisting = self.resisting or node.goal
        return False

    def discharge(self, node: Node, depth: int, splits: int) -> bool:
        goal, known = node.goal, len(self.witnesses)
        ways: list[Way] = []
        if goal.aim.symbol is LAW:
            effort = THOROUGH if self.context.deadline < 0 else THOROUGH // 10
            ways = Entailment(self.rules, node, effort).search()
        ways.sort(key=_cost)
        split = False
        for way in ways:
            doubts = bool(way.open) and way.root.step is not None and way.root.step.rule != "focus"
            if doubts and (split or splits == 0):
                continue
            if len(ways) == 1 or self._one_to_one(way.witnesses):
                self.witnesses += way.witnesses
                split = split or doubts  # the other ways get their turn in its cases
                if self.all_hold(way.open, depth, splits - 1 if doubts else splits):
                    adopt(node, way)
                    return True
                del self.witnesses[known:]
        for at in _unfoldable(goal) if depth > 0 else []:
            if self.all_hold(self._unfold(node, at), depth - 1, splits):
                return True
            del self.witnesses[known:]
        return False

    def _unfold(self, node: Node, at: int) -> list[Node]:
        if node.goal.facts[at].plain:
            return grow(self.rules, node, Step("split", 0, 0, [at], [], []))
        children = grow(self.rules, node, Step("invert", 0, 0, [at], [], []))
        symbol = node.goal.facts[at].atom.symbol
        for child in children:
            facts = child.goal.facts  # it keeps its place, unless two earlier facts became one
            for place in range(min(at, len(facts) - 1), -1, -1):
                if facts[place].atom.symbol is symbol and not facts[place].plain:
                    child.goal = noted(child.goal, place, INVERTED)
                    break
        return children

    def _one_to_one(self, witnesses: list[Witness]) -> bool:
        """Whether these events can answer for the premises, beside those chosen so far."""
        rules, context, before = self.rules, self.context, self.context.deadline
        roots: list[Node] = []
        for new in witnesses:
            for old in [new, *self.witnesses]:
                if old[1] is new[1]:
                    rules.witnesses = [new] if old is new else [old, new]
                    roots += [Node(goal) for goal in rules.collisions()]
        rules.witnesses = []
        if before < 0:
            context.deadline = WATCH.steps + _CASE_STEPS
        try:
            return self.all_hold(roots, 0, 0)
        except Exhausted:
            return False
        finally:
            context.deadline = before


def adopt(node: Node, way: Way) -> None:
    root = way.root
    node.step, node.children, node.witnesses = root.step, root.children, root.witnesses


def _cost(way: Way) -> int:
    return len(way.open)


def _unfoldable(goal: Goal) -> list[int]:
    found = [at for at, fact in enumerate(goal.facts) if splittable(fact)]
    for at in range(goal.points, len(goal.facts)):
        fact = goal.facts[at]
        if not fact.plain and measure(fact.atom) == SIZE and not fact.by & INVERTED:
            found.append(at)
    return found


@final
class _Goals(Agenda):
    def __init__(self, solver: Solver, depth: int, splits: int) -> None:
        super().__init__(solver.context)
        self.solver, self.depth, self.splits = solver, depth, splits

    def ignores(self) -> bool:
        return True

    def reduce(self, node: Node) -> list[Node] | None:
        children = self.identify(node)
        if children is not None:
            return children
        if node.goal.aim.symbol is LAW:
            cases = self.rules.theory.law(node.goal.aim.number).conclusions
            if cases and not any(bool(case.slots) for case in cases):
                for way in Entailment(self.rules, node, QUICK).search():
                    if not way.open:
                        adopt(node, way)
                        return []
        return self.apply_lemma(node)

    def solved(self, node: Node) -> bool:
        if self.depth < 0:
            return self.solver.discharge_somehow(node, self.splits)
        return self.solver.discharge(node, self.depth, self.splits)
