"""Finds a clause of the invariant, or an auxiliary goal, of which a goal is an instance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Final, final

from mypy_extensions import i64

from verify.checker.logic.constraints import CLEAN, FORM
from verify.checker.logic.goals import KEPT, PLACE, Fact, Goal, atomic
from verify.checker.logic.terms import PAIR, Symbol, Term, variables
from verify.elaborator.matching import Matcher, consistent, entails, may_match
from verify.elaborator.selection import is_bare
from verify.elaborator.trees import MARKS, Node

_TRIES: Final = 20_000  # for one pair; then the answer is no

# Whether the attacker has this term in this phase, though no one fact of the goal says so.
Knows = Callable[[Term], bool]


@final
class Blooms:
    """A Bloom filter of each term's symbols. An instance has all the bits of its pattern."""

    def __init__(self) -> None:
        self.known: dict[Term, int] = {}

    def of(self, term: Term) -> i64:
        if term.variable:
            return 0
        known = self.known.get(term)
        if known is not None:
            return known
        one: i64 = 1
        bits: i64 = 0
        if term.symbol.kind:
            bits = one << (term.symbol.rank % 61)
        elif term.symbol is PLACE:
            bits = one << (term.number % 61)
        for arg in term.args:
            bits |= self.of(arg)
        self.known[term] = bits
        return bits


@final
class Entry:
    """A goal that can be cited: the invariant's clause of this `number`, or a `node`."""

    def __init__(self, goal: Goal, number: int, node: Node | None, blooms: Blooms) -> None:
        self.goal, self.number, self.node = goal, number, node
        self.alive = True
        self.serial: i64 = 0
        self.bloom: i64 = 0
        sizes = [(-goal.facts[at].atom.size, at) for at in range(goal.points, len(goal.facts))]
        self.order = [at for _, at in sorted(sizes)]  # large facts rule out most, so they are first
        for at in self.order:
            self.bloom |= blooms.of(goal.facts[at].atom)


@final
class Bucket:
    def __init__(self, head: Term, bloom: i64) -> None:
        self.head = head
        self.bloom: i64 = bloom
        self.entries: list[Entry] = []


@final
class Found:
    """`places` has a fact of the goal for each of the entry's, or -1 for one of `needs`."""

    def __init__(self, entry: Entry, places: list[int], certain: bool) -> None:
        self.entry, self.places, self.certain = entry, places, certain
        self.given: list[Term] = []
        self.needs: list[Term] = []


def _head(goal: Goal) -> Term:
    return goal.facts[0].atom if goal.aim is KEPT else goal.aim


def _key(head: Term) -> Symbol:
    """The outermost symbol of what a fact is about."""
    about = head.args[-1 if len(head.args) == 2 else 0] if head.args else head
    return about.args[0].symbol if about.symbol is PAIR else about.symbol


@final
class Store:
    def __init__(self, blooms: Blooms) -> None:
        self.blooms = blooms
        self.buckets: dict[Term, Bucket] = {}
        self.by_symbol: dict[Symbol, list[Bucket]] = {}
        self.general: list[Bucket] = []  # their key is a variable
        self.size: i64 = 0

    def add(self, goal: Goal, number: int, node: Node | None) -> Entry:
        head = _head(goal)
        bucket = self.buckets.get(head)
        if bucket is None:
            bucket = self.buckets[head] = Bucket(head, self.blooms.of(head))
            if _key(head).kind:
                self.by_symbol.setdefault(_key(head), []).append(bucket)
            else:
                self.general.append(bucket)
        entry = Entry(goal, number, node, self.blooms)
        self.size += 1
        entry.serial = self.size
        bucket.entries.append(entry)
        return entry

    def find(self, search: Search, after: i64 = 0) -> Found | None:
        """The first that fits, of the entries whose serial is above `after`."""
        head = search.head
        bloom = self.blooms.of(head)
        found = self._among(self.by_symbol.get(_key(head)), search, bloom, after)
        return found or self._among(self.general, search, bloom, after)

    def _among(
        self, buckets: list[Bucket] | None, search: Search, bloom: i64, after: i64
    ) -> Found | None:
        if buckets is None:
            return None
        for bucket in buckets:
            if bucket.bloom & ~bloom or not may_match(bucket.head, search.head):
                continue
            matched = False
            for entry in bucket.entries:
                if entry.bloom & ~search.bloom or entry.serial <= after or not entry.alive:
                    continue
                if not matched and not search.matcher.match(bucket.head, search.head):
                    break
                matched = True
                found = search.instance(entry)
                if found is not None:
                    search.matcher.undo(0)
                    return found
            search.matcher.undo(0)
        return None


@final
class Search:
    """For a goal, or with a `head` for another conclusion from the goal's facts."""

    def __init__(self, goal: Goal, blooms: Blooms, head: Term | None = None) -> None:
        self.goal, self.head = goal, head or _head(goal)
        self.cites = True  # whether auxiliary goals count, or only clauses of the invariant
        self.certain = True  # whether the constraints must follow, or need only be possible
        self.knows: Knows | None = None
        self.whole_from = -1  # from this clause on, one whose conclusion may be data will not do
        self.matcher = Matcher()
        self.places: list[int] = []
        self.tries: i64 = 0
        self.bloom: i64 = 0
        for at in range(goal.points, len(goal.facts)):
            self.bloom |= blooms.of(goal.facts[at].atom)
        if goal.aim is not KEPT:
            for at in range(goal.points):
                self.bloom |= blooms.of(goal.facts[at].atom)

    def instance(self, entry: Entry) -> Found | None:
        pattern, goal, matcher = entry.goal, self.goal, self.matcher
        if pattern.points != goal.points or (entry.node is not None and not self.cites):
            return None
        if 0 <= self.whole_from <= entry.number and not atomic(pattern.facts[0].atom.args[0]):
            return None
        for at in entry.order:  # most entries have a fact that fits nowhere
            atom = pattern.facts[at].atom
            if atom.size > 3 and not any(may_match(atom, fact.atom) for fact in goal.facts):
                return None
        mark = len(matcher.trail)
        self.tries = _TRIES
        self.places = [-1] * len(pattern.facts)
        fits = True
        for at in range(0 if goal.aim is KEPT else goal.points):
            wanted, point = pattern.facts[at], goal.facts[at]
            fits = fits and _in_time(wanted, point) and matcher.match(wanted.atom, point.atom)
        found = self._place(entry, 0, 0) if fits else None
        matcher.undo(mark)
        return found

    def _place(self, entry: Entry, done: int, taken: int) -> Found | None:
        if done == len(entry.order):
            return self._finish(entry)
        matcher, facts = self.matcher, self.goal.facts
        position = entry.order[done]
        wanted = entry.goal.facts[position]
        atom, mark = wanted.atom, len(matcher.trail)
        spends = wanted.plain and entry.node is not None
        for at in range(1 if self.goal.aim is KEPT else 0, len(facts)):
            fact = facts[at]
            if not may_match(atom, fact.atom):
                continue
            if (spends and (not fact.plain or taken >> at & 1)) or not _in_time(wanted, fact):
                continue
            if matcher.match(atom, fact.atom):
                forced = len(matcher.trail) == mark
                self.tries -= 1
                self.places[position] = at
                more = taken | 1 << at if spends else taken
                found = self._place(entry, done + 1, more) if self.tries > 0 else None
                if found is not None or forced or self.tries <= 0:
                    return found
            matcher.undo(mark)
        knows = self.knows
        if knows is not None and entry.node is None and is_bare(atom):
            if all(var in matcher.values for var in variables(atom)) and knows(matcher.apply(atom)):
                self.places[position] = -1
                return self._place(entry, done + 1, taken)
        return None

    def _finish(self, entry: Entry) -> Found | None:
        pattern, matcher = entry.goal, self.matcher
        if pattern.constraints:
            tests = [matcher.apply(each) for each in pattern.constraints]
            doubtful = [each for each in tests if not entails(self.goal, each)]
            if doubtful and (
                self.certain or any(each.symbol in (FORM, CLEAN) for each in doubtful)
            ):
                return None
            if not consistent(self.goal, doubtful):
                return None
        found = Found(entry, self.places[pattern.points :], self.certain)
        if self.knows is not None:
            missing = [at for at in entry.order if self.places[at] < 0]
            found.needs = [matcher.apply(pattern.facts[at].atom) for at in missing]
            found.given = matcher.given()
        return found


def _in_time(wanted: Fact, fact: Fact) -> bool:
    return (wanted.by & ~fact.by | wanted.before & ~fact.before) & MARKS == 0
