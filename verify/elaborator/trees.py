"""Proof trees while they grow, and the checker's rules that make them grow.

The checker's marks on a fact are bits, and its rules pass them on to the facts that replace it.
The search keeps its own notes in bits above those, so they are passed on too. They are taken off
again before a goal is written out.
"""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic.goals import Fact, Goal
from verify.checker.logic.terms import Term
from verify.checker.rules import Rules, Step
from verify.engine.watch import WATCH

MARKS: Final = (1 << 52) - 1
IGNORED: Final = 1 << 52  # it descends from a fact that was split against a `nounif`; one of 8 bits
MAX_IGNORED: Final = 8
INVERTED: Final = 1 << 60  # the clauses that could give this blocking fact have been listed

Witness = tuple[Goal, object, Term]


class Stuck(Exception):
    """No proof was found that the checker would accept. The argument says where it ended."""


@final
class Node:
    """A goal, and once it is settled, the step that does so and the goals that remain."""

    def __init__(self, goal: Goal, parent: Node | None = None) -> None:
        self.goal = goal
        self.step: Step | None = None
        self.children: list[Node] = []
        self.cited: Node | None = None  # the auxiliary goal of an `again`
        self.witnesses: list[Witness] = []  # what a `conclude` gives for injective events
        self.pinned = False  # another node cites it, so it must have a tree of its own
        # Whether a fact was split since the last node that could be cited. Only then may it cite.
        self.fell: bool = parent is None or parent.fell
        self.selected = -1  # the fact to split, where the engine has said
        self.unfolded: int = 0 if parent is None else parent.unfolded  # facts of predicates split
        self.lemmas: int = 0 if parent is None else parent.lemmas  # applied since the last split
        # Instances of lemmas that have nothing to add to it, and so nothing to its children.
        self.spent: frozenset[object] = frozenset() if parent is None else parent.spent
        self.doubts: int = 0 if parent is None else parent.doubts  # likewise, cases of constraints


def grow(rules: Rules, node: Node, step: Step) -> list[Node]:
    """Settles the node by this step. Raises the checker's Refusal if the step is wrong."""
    WATCH.tick()
    known = len(rules.witnesses)
    goals = rules.apply(node.goal, step)
    if len(rules.witnesses) > known:
        node.witnesses = rules.witnesses[known:]
        del rules.witnesses[known:]
    node.step, node.cited = step, None
    node.children = [Node(goal, node) for goal in goals]
    if step.rule == "split" or step.rule == "focus":
        for child in node.children:
            child.fell, child.lemmas, child.doubts = True, 0, 0
    return node.children


def noted(goal: Goal, at: int, note: int) -> Goal:
    """The same goal, with a note on one of its facts."""
    other, fact = goal.plus([], []), goal.facts[at]
    other.facts[at] = Fact(fact.atom, fact.plain, fact.by | note, fact.before)
    return other


def without_notes(goal: Goal) -> Goal:
    if all(fact.by <= MARKS for fact in goal.facts):
        return goal
    facts = [Fact(f.atom, f.plain, f.by & MARKS, f.before & MARKS) for f in goal.facts]
    return Goal(goal.aim, facts, goal.constraints, goal.points)
