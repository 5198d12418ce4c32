"""Writes a part of a certificate as the plain data that verify.checker.reading reads."""

from __future__ import annotations

from typing import final

from verify.checker.logic.goals import Goal
from verify.checker.logic.terms import Term
from verify.checker.reading import Reader
from verify.checker.rules import Claim, Step
from verify.checker.translation.theory import Law, Theory
from verify.elaborator.trees import MARKS, Node, Witness


@final
class Forest:
    """The trees of one round. A node that another cites becomes an auxiliary goal."""

    def __init__(self) -> None:
        self.auxiliary: dict[Node, int] = {}

    def add(self, roots: list[Node]) -> None:
        waiting, seen = roots[::-1], set(roots)
        while waiting:
            node = waiting.pop()
            following = node.children
            if node.cited is not None:
                self.auxiliary.setdefault(node.cited, len(self.auxiliary))
                following = [node.cited, *following]
            for other in reversed(following):
                if other not in seen:
                    seen.add(other)
                    waiting.append(other)

    def preorder(self, root: Node, own: bool) -> list[tuple[Node, bool]]:
        """Each node, and whether its step is its own. `own` says that of an auxiliary root."""
        found: list[tuple[Node, bool]] = []
        waiting = [root]
        while waiting:
            node = waiting.pop()
            found.append((node, node not in self.auxiliary or (own and not found)))
            if found[-1][1]:
                waiting += reversed(node.children)
        return found

    def witnesses(self, claims: list[Node]) -> list[Witness]:
        """In the order in which the checker will meet them."""
        trees = [self.preorder(root, True) for root in self.auxiliary]
        trees += [self.preorder(root, False) for root in claims]
        return [each for tree in trees for node, own in tree if own for each in node.witnesses]

    def steps(self, root: Node, own: bool) -> list[Step]:
        found: list[Step] = []
        for node, settled in self.preorder(root, own):
            step = node.step
            if not settled:
                places = list(range(node.goal.points, len(node.goal.facts)))
                step = Step("again", self.auxiliary[node], 0, places, [], [])
            elif step is not None and node.cited is not None:
                step = Step("again", self.auxiliary[node.cited], 0, step.facts, step.terms, [])
            assert step is not None
            found.append(step)
        return found


@final
class Writer:
    def __init__(self, theory: Theory) -> None:
        self.theory = theory
        reader = Reader(theory)
        self.symbols = {symbol: at for at, symbol in enumerate(reader.symbols)}
        self.sorts = {sort: at for at, sort in enumerate(reader.sorts)}
        self.numbers: dict[Term, int] = {}
        self.terms: list[list[int]] = []
        self.rounds: list[object] = []

    def part(self) -> list[object]:
        setup, number = self.theory.setup, self.theory.outline.number
        arguments = [
            [number[node], *[number[v] for v in held]] for node, held in setup.arguments.items()
        ]
        sets = [sorted([number[each] for each in setup.precise])]
        for functions in (setup.recorded, setup.kept, setup.covered):
            sets.append(sorted([number[each] for each in functions]))
        lists = [[number[each] for each in setup.order], [number[var] for var in setup.public]]
        flags = [int(setup.run), int(setup.direct), int(setup.gifts), int(setup.agrees)]
        return [[arguments, *sets, *lists, sorted(setup.phases), flags], self.terms, self.rounds]

    def round(
        self,
        invariant: list[Goal] | None,
        laws: list[Law],
        claims: dict[int, Claim],
        forest: Forest,
        first: list[Node],
        last: list[Node],
    ) -> None:
        """The trees of the auxiliary goals stand between those of `first` and those of `last`."""
        trees = [forest.steps(root, False) for root in first]
        trees += [forest.steps(root, True) for root in forest.auxiliary]
        trees += [forest.steps(root, False) for root in last]
        self.rounds.append(
            [
                None if invariant is None else [self._goal(clause) for clause in invariant],
                [
                    [self._goal(case.goal) for case in law.premises + law.conclusions]
                    for law in laws
                ],
                [[at, int(claim.reusable), *sorted(claim.ignored)] for at, claim in claims.items()],
                [self._goal(node.goal) for node in forest.auxiliary],
                [[self._step(step) for step in tree] for tree in trees],
            ]
        )

    def _term(self, term: Term) -> int:
        known = self.numbers.get(term)
        if known is not None:
            return known
        row = [self.symbols[term.symbol], term.number]
        if term.variable:
            row.append(self.sorts[term.sort])
        for arg in term.args:
            row.append(self._term(arg))
        self.numbers[term] = len(self.terms)
        self.terms.append(row)
        return len(self.terms) - 1

    def _goal(self, goal: Goal) -> list[object]:
        facts: list[int] = []
        for fact in goal.facts:
            facts += [self._term(fact.atom), int(fact.plain), fact.by & MARKS, fact.before & MARKS]
        constraints = [self._term(each) for each in goal.constraints]
        return [self._term(goal.aim), goal.points, constraints, facts]

    def _step(self, step: Step) -> list[object]:
        terms = [self._term(each) for each in step.terms]
        return [step.rule, step.which, step.case, step.facts, terms, step.against]
