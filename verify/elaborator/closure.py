"""The trees which show that the checker's own clauses keep the engine's invariant."""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic.goals import ATTACKER, Goal, attacker, bit, components, is_public, leaves
from verify.checker.logic.terms import Term
from verify.checker.rules import Step
from verify.elaborator.agenda import Agenda, Context
from verify.elaborator.store import Found, Search
from verify.elaborator.trees import Node, grow

_DOUBTS: Final = 12  # how deep a goal is divided on constraints between two splits


@final
class Closure(Agenda):
    """The engine's unsolved clauses wait in the store, and each gets its tree once it is cited."""

    def __init__(self, context: Context, unsolved: list[Node]) -> None:
        super().__init__(context)
        for number, clause in enumerate(self.rules.invariant or []):
            self.store.add(clause, number, None)
        for node in unsolved:
            self.store.add(node.goal, 0, node)
        self.missing: list[Goal] = []  # solved goals that the invariant does not account for
        self._goal: Goal | None = None
        self._gifts: dict[Term, Found | None] = {}

    def reduce(self, node: Node) -> list[Node] | None:
        head = node.goal.facts[0].atom
        if head.symbol is ATTACKER and components(head.args[0]):
            return grow(self.rules, node, Step("parts", 0, 0, [], [], []))
        found = self.store.find(self.search(node))
        if found is not None:
            return self.cite(node, found)
        children = self.identify(node)
        if children is None:
            children = self.apply_lemma(node)
        if children is None:
            children = self._derive(node)
        if children is None and node.doubts < _DOUBTS:
            node.doubts += 1
            # The checker's clause may cover cases that the engine keeps apart by constraints.
            search = self.search(node)
            search.certain = False
            found = self.store.find(search)
            children = None if found is None else self.cite(node, found)
        return children

    def solved(self, node: Node) -> bool:
        self.missing.append(node.goal)
        return len(self.missing) < 500

    def _derive(self, node: Node) -> list[Node] | None:
        """The engine drops a solved clause that follows from several others."""
        self._goal, self._gifts = node.goal, {}
        found = self._source(node.goal.facts[0].atom, False)
        if found is None:
            return None
        needed: dict[Term, Found] = {}
        self._collect(found, needed)
        rest: list[Node] = []
        for gift in needed.values():
            step = Step("derive", gift.entry.number, 0, gift.places, gift.given, [])
            rest += grow(self.rules, node, step)
            if not rest:  # the gift was the conclusion itself
                return rest
            node = rest.pop()
        return rest + self.cite(node, found)

    def _collect(self, found: Found, needed: dict[Term, Found]) -> None:
        for atom in found.needs:
            for part in [attacker(leaf, atom.number) for leaf in leaves(atom.args[0])]:
                gift = self._gifts.get(part)
                if gift is not None and part not in needed:
                    self._collect(gift, needed)
                    needed[part] = gift

    def _source(self, head: Term, gift: bool) -> Found | None:
        assert self._goal is not None
        self._gifts[head] = None
        search = Search(self._goal, self.context.blooms, head)
        search.cites, search.knows = False, self._knows
        search.whole_from = len(self.rules.theory.standard) if gift else -1
        return self.store.find(search)

    def _knows(self, atom: Term) -> bool:
        goal = self._goal
        assert goal is not None
        for leaf in leaves(atom.args[0]):
            part = attacker(leaf, atom.number)
            held = any(fact.atom is part and fact.before & bit(0) != 0 for fact in goal.facts)
            if held or is_public(leaf, goal.constraints):
                continue
            late = self.rules.setup.agrees and atom.number != goal.facts[0].atom.number
            gifts = self.rules.setup.gifts and goal.facts[0].atom.symbol is ATTACKER
            if gifts and not late and part not in self._gifts:
                self._gifts[part] = self._source(part, True)
            if self._gifts.get(part) is None:
                return False
        return True
