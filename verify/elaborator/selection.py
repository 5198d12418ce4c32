"""Which fact of a goal to split next. It follows the engine's selection, with the same hints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Final, final

from verify.checker.logic.goals import (
    ATTACKER,
    BAD,
    INPUT,
    KEPT,
    LAST,
    SIZE,
    Fact,
    Goal,
    atomic,
    measure,
)
from verify.checker.logic.terms import PAIR, Substitution, Symbol, Term, variables
from verify.elaborator.matching import Matcher
from verify.elaborator.trees import IGNORED, Node

_NEVER: Final = -10_000
_LEAST: Final = -3_000  # a fact is split only if it weighs more
_UNFOLDINGS: Final = 8


@final
class Hint:
    """Facts of this form have this weight. `plain` must match variables."""

    def __init__(self, atom: Term, plain: list[Term], weight: int, ignorable: bool) -> None:
        self.atom, self.plain, self.weight, self.ignorable = atom, plain, weight, ignorable
        self.counters: list[Term] = []  # inductionOn

    def read(self, atom: Term) -> list[Term] | None:
        """None if the fact is of another form, and otherwise the values of the counters."""
        matcher = Matcher()
        if not matcher.match(self.atom, atom):
            return None
        if not all(matcher.values.get(var, var).variable for var in self.plain if var.variable):
            return None
        return [matcher.apply(counter) for counter in self.counters]


def is_bare(atom: Term) -> bool:
    """Whether it says only that the attacker has a variable, in a biprocess one on each side."""
    if atom.symbol is not ATTACKER:
        return False
    term = atom.args[0]
    return term.variable or (term.symbol is PAIR and all(side.variable for side in term.args))


def splittable(fact: Fact) -> bool:
    return fact.plain and (fact.atom.symbol is not ATTACKER or atomic(fact.atom.args[0]))


@final
class Selection:
    def __init__(self, hints: list[Hint], definitions: list[Goal], by_size: bool) -> None:
        self.by_size = by_size
        self.ignorable = 1  # how often a `nounif` may be ignored on the way to one fact
        self.hints: dict[Symbol, list[Hint]] = {}
        for hint in hints:
            self.hints.setdefault(hint.atom.symbol, []).append(hint)
        self.ways: Callable[[Term], int] = lambda _: 2  # in which a fact can be derived: 0, 1, more
        self.hinted: set[Symbol] = set()  # by the user, and not by the engine's guess
        self.definitions: dict[Symbol, list[Goal]] = {}
        for clause in definitions:
            self.definitions.setdefault(clause.facts[0].atom.symbol, []).append(clause)
        self.reaches = {symbol: self._callees(symbol) for symbol in self.definitions}

    def _callees(self, symbol: Symbol) -> set[Symbol]:
        found: set[Symbol] = set()
        waiting = [symbol]
        while waiting:
            for clause in self.definitions.get(waiting.pop(), []):
                new = {fact.atom.symbol for fact in clause.facts[1:]} - found
                found |= new
                waiting += new
        return found

    def _calls(self, caller: Symbol, callee: Symbol) -> bool:
        return caller in self.reaches and callee in self.reaches[caller]

    def select(self, node: Node) -> int:
        """The position of the fact, or -1."""
        chosen, best = self._narrowest(node.goal), _LEAST
        if chosen >= 0:
            return chosen
        for at, fact in enumerate(node.goal.facts):
            if splittable(fact):
                weight = self._weight(fact.atom, node)
                if weight > best:
                    chosen, best = at, weight
        return chosen

    def _narrowest(self, goal: Goal) -> int:
        """A fact that cannot be derived. In a biprocess's test, next one with a single way."""
        head = goal.facts[0].atom if goal.facts else goal.aim
        test = head is BAD or head.symbol is INPUT
        if goal.aim is KEPT and not test:
            return -1
        hopeless = forced = -1
        for at, fact in enumerate(goal.facts):
            ways, size = self.ways(fact.atom) if splittable(fact) else 2, fact.atom.size
            if ways == 0 and (hopeless < 0 or size <= goal.facts[hopeless].atom.size):
                hopeless = at
            if ways == 1 and test and (forced < 0 or size > goal.facts[forced].atom.size):
                forced = at
        return hopeless if hopeless >= 0 else forced

    def ignoring(self, goal: Goal) -> tuple[int, int]:
        """A fact that may be split against its `nounif`, and the note that counts that."""
        # The engine keeps facts in the order of the premises that they come from.
        origins = [(_lowest(fact.by & ~LAST), at) for at, fact in enumerate(goal.facts)]
        for _, at in sorted(origins):
            fact = goal.facts[at]
            hints = self.hints.get(fact.atom.symbol, []) if splittable(fact) else []
            if any(hint.ignorable and hint.read(fact.atom) is not None for hint in hints):
                for count in range(self.ignorable):
                    if not fact.by & IGNORED << count:
                        return at, IGNORED << count
        return -1, 0

    def _weight(self, atom: Term, node: Node) -> int:
        symbol = atom.symbol
        if measure(atom) == SIZE and symbol not in self.hinted and self._calls(symbol, symbol):
            allowed = node.unfolded < _UNFOLDINGS or atom.mask == 0
            return atom.size if allowed and self._shape_decides(atom) else _NEVER
        weights = [h.weight for h in self.hints.get(symbol, []) if h.read(atom) is not None]
        if weights:
            return min(weights)
        return atom.size if self.by_size else 0

    def _shape_decides(self, atom: Term) -> bool:
        """Whether some argument gets smaller in every recursive call that splitting leads to."""
        shrinking = list(range(len(atom.args)))
        for definition in self.definitions[atom.symbol]:
            clause, unifier = definition.renamed((atom.top // 213 + 1) * 213), Substitution()
            if unifier.unify(atom, clause.facts[0].atom):
                for call in clause.facts[1:]:
                    if self._calls(call.atom.symbol, atom.symbol):
                        args = unifier.apply(call.atom).args
                        shrinking = [i for i in shrinking if _within(args[i:], atom.args[i])]
                        if not shrinking:
                            return False
        return True


def _lowest(bits: int) -> int:
    return bits & -bits


def _within(later: tuple[Term, ...], before: Term) -> bool:
    """Whether the first of `later` is smaller than `before`, whatever the variables become."""
    if not later or not set(variables(later[0])) <= set(variables(before)):
        return False
    return (later[0].size, later[0].number) < (before.size, before.number) and bool(before.args)
