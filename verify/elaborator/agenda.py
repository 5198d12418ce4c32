"""Grows trees breadth first, and lets a goal cite any other of which it is an instance.

This is the engine's loop again, but with the invariant fixed and each step one of the checker's.
"""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic import Uncovered
from verify.checker.logic.constraints import FORM
from verify.checker.logic.goals import EVENT, READ, SIZE, UNSET, Goal, measure
from verify.checker.logic.terms import Term
from verify.checker.rules import Rules, Step
from verify.elaborator.lemmas import Chooser, Usable
from verify.elaborator.lockstep import forced, remembering
from verify.elaborator.matching import Matcher
from verify.elaborator.numbers import tighten
from verify.elaborator.selection import Selection
from verify.elaborator.store import Blooms, Entry, Found, Search, Store
from verify.elaborator.trees import Node, grow, noted, without_notes
from verify.elaborator.weakening import Weakening
from verify.engine.watch import WATCH

_LEMMAS: Final = 200  # applied to one goal between two splits


class Exhausted(Exception):
    """An attempt has used up the steps that it was given."""


@final
class Context:
    """What the searches of one part share."""

    def __init__(self, rules: Rules, selection: Selection, steps: int) -> None:
        self.rules, self.selection = rules, selection
        self.blooms = Blooms()
        self.lemmas: list[Usable] = []
        self.counting = [h for hints in selection.hints.values() for h in hints if h.counters]
        self.equational = any(bool(symbol.variants) for symbol in rules.symbols.values())
        self.limit = WATCH.steps + steps
        self.deadline = -1  # of the attempt at hand

    def tick(self) -> None:
        if WATCH.steps > self.limit:
            raise Uncovered("a proof that takes the elaborator so many steps")
        if 0 <= self.deadline < WATCH.steps:
            raise Exhausted


class Agenda:
    """A subclass says how a goal is reduced, and what becomes of one with nothing to split."""

    def __init__(self, context: Context) -> None:
        self.context, self.rules = context, context.rules
        self.store = Store(context.blooms)
        self.queue: list[tuple[Node, Entry | None]] = []
        self.done = 0

    def reduce(self, node: Node) -> list[Node] | None:
        """Settles the node by a step that is no split, if one is called for."""
        raise NotImplementedError

    def solved(self, node: Node) -> bool:
        """Deals with a goal that has nothing to split. False gives the whole search up."""
        raise NotImplementedError

    def admit(self, nodes: list[Node]) -> None:
        waiting = nodes[::-1]
        while waiting:
            self.context.tick()
            node = waiting.pop()
            children = self.reduce(node)
            if children is None:
                children = self._enqueue(node)
            waiting += reversed(children)

    def _enqueue(self, node: Node) -> list[Node]:
        """Returns the goals that are left to reduce."""
        rest: list[Node] = []
        step = Weakening(node.goal, self.rules.theory.signature.paired).step(self.context.counting)
        if step is not None:
            rest = grow(self.rules, node, step)[:]
            if not rest:
                return rest
            node = rest.pop()
        found = self.store.find(self.search(node)) if node.fell else None
        if found is not None:
            return rest + self.cite(node, found)
        self.queue.append((node, self.store.add(node.goal, 0, node) if node.fell else None))
        return rest

    def search(self, node: Node) -> Search:
        search = Search(node.goal, self.context.blooms)
        search.cites = node.fell
        return search

    def cite(self, node: Node, found: Found) -> list[Node]:
        entry, other = found.entry, found.entry.node
        step = Step("again" if other else "keep", entry.number, 0, found.places, found.given, [])
        if found.certain:  # the checker will see to it; to ask now would only cost time
            node.step, node.children = step, []
        else:
            self.rules.auxiliary = [without_notes(entry.goal)]
            grow(self.rules, node, step)
        if other is not None:
            node.cited = other
            if other.selected >= 0 and not other.pinned:
                self.queue.append((other, None))
            other.pinned = True
        return node.children

    def run(self) -> bool:
        while self.done < len(self.queue):
            node, entry = self.queue[self.done]
            self.done += 1
            if entry is not None and not node.pinned:
                found = self.store.find(self.search(node), entry.serial)
                if found is not None:
                    entry.alive = False
                    self.admit(self.cite(node, found))
                    continue
            node.fell = False
            if not self._advance(node):
                return False
        return True

    def _advance(self, node: Node) -> bool:
        selection = self.context.selection
        at = node.selected if node.selected >= 0 else selection.select(node)
        if at < 0 and self.ignores():
            at, note = selection.ignoring(node.goal)
            if at >= 0:
                node.goal = noted(node.goal, at, note)
        if at < 0:
            return self.solved(node)
        self.admit(self.split(node, at))
        return True

    def ignores(self) -> bool:
        return False

    def split(self, node: Node, at: int) -> list[Node]:
        paired = self.context.equational and self.rules.theory.signature.paired
        step = remembering(node.goal) if paired else None
        if step is not None:
            [node] = grow(self.rules, node, step)
        children = grow(self.rules, node, Step("split", 0, 0, [at], [], []))
        if measure(node.goal.facts[at].atom) == SIZE:
            for child in children:
                child.unfolded += 1
        return children

    def identify(self, node: Node) -> list[Node] | None:
        """Makes a unification, or tightens a bound, as the goal forces."""
        step = _same(node.goal) or forced(self.rules, node.goal) or tighten(node.goal)
        if step is None and self.context.equational:
            step = _merge(node.goal)
        try:
            return None if step is None else grow(self.rules, node, step)
        except Uncovered:
            return None

    def apply_lemma(self, node: Node) -> list[Node] | None:
        if not self.context.lemmas or node.lemmas >= _LEMMAS:
            return None
        step = Chooser(self.rules, node).choose(self.context.lemmas)
        if step is None:
            return None
        node.lemmas += 1
        return grow(self.rules, node, step)


def _same(goal: Goal) -> Step | None:
    """Two facts about one occurrence."""
    seen: list[int] = []
    for at, fact in enumerate(goal.facts):
        atom = fact.atom
        if (atom.symbol is EVENT or atom.symbol is READ) and atom.args[1] is not UNSET:
            for place in seen:
                other = goal.facts[place].atom
                if other.args[1] is atom.args[1] and other.symbol is atom.symbol:
                    if other is not atom:
                        return Step("same", 0, 0, [place, at], [], [])
            seen.append(at)
    return None


def _merge(goal: Goal) -> Step | None:
    """Two forms of one message."""
    seen: dict[Term, None] = {}
    _gather(goal.aim, seen)
    for fact in goal.facts:
        _gather(fact.atom, seen)
    for each in goal.constraints:
        if each.symbol is FORM:
            _gather(each, seen)
    for term in seen:
        variants = term.symbol.variants
        for number in range(1, len(variants)):
            matcher = Matcher()
            if matcher.match(variants[number].args[0], term):
                other = matcher.apply(variants[number].args[1])
                if other is not term and other in seen:
                    return Step("merge", number, 0, [], [term], [])
    return None


def _gather(term: Term, seen: dict[Term, None]) -> None:
    if term.args and term not in seen:
        seen[term] = None
        for arg in term.args:
            _gather(arg, seen)
