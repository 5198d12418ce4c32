"""The ways in which one case of a law's conclusion holds in a goal.

The case's facts are matched to the goal's. The attacker's knowledge may also be put together from
parts, and a predicate's fact derived by the user's clauses, shallow derivations first.
"""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic import Refusal
from verify.checker.logic.constraints import DIFFER, FORM
from verify.checker.logic.goals import (
    ATTACKER,
    EVENT,
    KEPT,
    LAST,
    SIZE,
    STEP,
    TABLE,
    Fact,
    Goal,
    attacker,
    is_public,
    leaves,
    measure,
)
from verify.checker.logic.meeting import Meeting, no_later, representatives
from verify.checker.logic.terms import (
    LIST,
    ZERO,
    Term,
    clash,
    fits,
    make,
    subterms,
    variable,
    variables,
)
from verify.checker.rules import Rules, Step
from verify.checker.translation.theory import Case
from verify.elaborator.matching import Unifier, consistent, entails
from verify.elaborator.trees import MARKS, Node, grow
from verify.engine.watch import WATCH

# Steps of search for one case.
QUICK: Final = 300
THOROUGH: Final = 20_000
_WAYS: Final = 24


@final
class Way:
    """A tree for the goal, finished but for its `open` nodes."""

    def __init__(self, root: Node, open: list[Node], last: Node) -> None:
        self.root, self.open, self.witnesses = root, open, last.witnesses


def recorded(goal: Goal, case: Case, values: Term, sources: list[Fact], offset: int) -> bool:
    """Whether the goal's blocking facts already say what this case of a lemma would add."""
    wanted, unifier = case.goal.renamed(offset), Unifier(offset)
    if not unifier.unify(wanted.aim, values):
        return False
    facts: list[Fact] = []
    for fact in wanted.facts:
        timed = measure(fact.atom) == STEP and bool(sources)
        for atom in _parts(fact.atom):
            facts.append(no_later(goal, atom, sources) if timed else Fact(atom))
    return _has(goal, facts, wanted.constraints, unifier)


def _parts(atom: Term) -> list[Term]:
    if atom.symbol is not ATTACKER:
        return [atom]
    return [attacker(leaf, atom.number) for leaf in leaves(atom.args[0]) if not leaf.public]


def _has(goal: Goal, wanted: list[Fact], constraints: list[Term], unifier: Unifier) -> bool:
    if not wanted:
        tests = [unifier.apply(each) for each in constraints if each.symbol is not FORM]
        return all(test.top > unifier.first or entails(goal, test) for test in tests)
    first, mark = wanted[0], len(unifier.trail)
    if first.atom.symbol is ATTACKER:
        atom = unifier.apply(first.atom)
        if _parts(atom) != [atom]:
            parts = [first.about(part) for part in _parts(atom)]
            return _has(goal, parts + wanted[1:], constraints, unifier)
    for fact in goal.facts[1:] if goal.aim is KEPT else goal.facts:
        if fact.plain or fact.atom.symbol is not first.atom.symbol:
            continue
        if (first.by & ~fact.by | first.before & ~fact.before) & MARKS:
            continue
        if unifier.unify(first.atom, fact.atom) and _has(goal, wanted[1:], constraints, unifier):
            return True
        unifier.undo(mark)
    return False


@final
class Entailment:
    """`ways` collects the trees that conclude the node's claim. A search ends at a closed one."""

    def __init__(self, rules: Rules, node: Node, effort: int) -> None:
        self.rules, self.node, self.goal, self.effort = rules, node, node.goal, effort
        self.law = rules.theory.law(self.goal.aim.number)
        self.builds = not rules.claims[self.goal.aim.number].reusable
        self.premises = len(self.law.premises[0].goal.facts)
        self.offset = self.goal.unused()
        self.unifier = Unifier(self.offset)
        self.meeting = Meeting("conclude", self.goal, [])
        self.ways: list[Way] = []
        self.seen: set[Term] = set()
        # The case at hand.
        self.number = 0
        self.wanted: list[Fact] = []
        self.order: list[int] = []
        self.bounds: list[list[int]] = []
        self.places: list[int] = []
        self.derivation: list[tuple[int, int]] = []  # the user's clauses, each with its offset
        self.unused = 0
        self.steps = 0
        self.cut = False

    def search(self) -> list[Way]:
        for number, case in enumerate(self.law.conclusions):
            if self._case(number, case):
                break
        return self.ways

    def _case(self, number: int, case: Case) -> bool:
        wanted = case.goal.renamed(self.offset)
        self.number, self.wanted, self.steps = number, wanted.facts, self.effort
        self.unused = self.offset + case.goal.unused()
        self.places = [-1] * len(wanted.facts)
        # A fact can be shown to come before an event of the case only once that is a point.
        self.bounds = [[] for _ in wanted.facts]
        for name, a, b in case.orders:
            if name != "=" and name != "<>" and a >= self.premises and b >= self.premises:
                self.bounds[a - self.premises].append(b - self.premises)
        self.order = []
        for _ in wanted.facts:
            left = [at for at in range(len(wanted.facts)) if at not in self.order]
            ready = [at for at in left if all(b in self.order for b in self.bounds[at])]
            self.order.append((ready or left)[0])
        found = self.unifier.unify(wanted.aim, self.goal.aim) and self._match(0, [], -1)
        self.unifier.undo(0)
        WATCH.spend((self.effort - self.steps) // 20)
        return found

    def _match(self, done: int, derived: list[Term], focus: int) -> bool:
        if done == len(self.order):
            return self._focus(focus) if focus >= 0 else self._derive_all(derived)
        position = self.order[done]
        atom, facts = self.wanted[position].atom, self.goal.facts
        self.places[position] = -1
        for bound in self.bounds[position]:
            if self.places[bound] < 0 or self.places[bound] >= self.goal.points:
                return self._match(done + 1, derived, focus if focus >= 0 else self.places[bound])
        if measure(atom) == SIZE or (atom.symbol is ATTACKER and not self._is_timed(position)):
            return self._match(done + 1, [*derived, atom], focus)
        mark, tried = len(self.unifier.trail), [fact.atom for fact in facts[: self.goal.points]]
        bounding = any(position in bounds for bounds in self.bounds)
        for at, fact in enumerate(facts):
            if bounding and at >= self.goal.points and fact.atom in tried:
                continue
            if self._gives(fact, atom):
                self.places[position] = at if fact.atom.number == atom.number else -1
                if self._match(done + 1, derived, focus):
                    return True
            self.unifier.undo(mark)
        self.places[position] = -1
        return atom.symbol is ATTACKER and self._match(done + 1, [*derived, atom], focus)

    def _is_timed(self, position: int) -> bool:
        at = self.premises + position
        return any(at == a or at == b for _, a, b in self.law.conclusions[self.number].orders)

    def _gives(self, fact: Fact, atom: Term) -> bool:
        known = fact.atom
        if known.symbol is not atom.symbol or (measure(atom) == STEP and not fact.by & LAST):
            return False
        if known.number != atom.number:
            lasting = self.builds and (atom.symbol is ATTACKER or atom.symbol is TABLE)
            if not lasting or known.number > atom.number:
                return False
        self.steps -= 1
        for at in range(len(atom.args)):
            if not self.unifier.unify(atom.args[at], known.args[at]):
                return False
        return self.steps > 0

    def _focus(self, at: int) -> bool:
        atom = self.goal.facts[at].atom
        events = len({bound for bounds in self.bounds for bound in bounds})
        if atom.symbol is EVENT and atom not in self.seen:
            if self.goal.points < self.premises + events and self.effort > QUICK:
                self.seen.add(atom)
                self._offer([Step("focus", 0, 0, [at], [], [])])
        return False

    def _derive_all(self, atoms: list[Term]) -> bool:
        depth = 2
        while True:
            self.cut = False
            if self._derive(atoms, [depth] * len(atoms)):
                return True
            if not self.cut or self.steps <= 0:
                return False
            depth += 1 + depth // 4

    def _derive(self, atoms: list[Term], depths: list[int]) -> bool:
        unifier = self.unifier
        at, mark = self._most_known(atoms), len(unifier.trail)
        if at < 0:
            for atom in atoms:  # the attacker may choose these
                self._choose(unifier.follow(atom.args[0]))
            found = self._finish()
            unifier.undo(mark)
            return found
        atom, depth = atoms[at], depths[at]
        atoms, depths = atoms[:at] + atoms[at + 1 :], depths[:at] + depths[at + 1 :]
        for fact in self.goal.facts:
            if self._gives(fact, atom) and self._derive(atoms, depths):
                return True
            unifier.undo(mark)
        if atom.symbol is ATTACKER:
            term = unifier.apply(atom.args[0])
            if is_public(term, self.goal.constraints):
                return self._derive(atoms, depths)
            if not (term.symbol.data or (self.builds and term.symbol.public)):
                return False
            parts = [attacker(arg, atom.number) for arg in term.args]
            return self._derive(parts + atoms, [depth] * len(parts) + depths)
        for number, clause in enumerate(self.rules.theory.definitions):
            if clause.facts[0].atom.symbol is not atom.symbol:
                continue
            self.steps -= 1
            if self.steps <= 0:
                return False
            if self._clashes(clause.facts[0].atom, atom):
                continue
            if depth == 0:
                self.cut = True
                return False
            offset = self.unused
            facts = [fact.atom for fact in clause.renamed(offset).facts]
            self.unused += clause.unused()
            self.derivation.append((number, offset))
            found = unifier.unify(facts[0], atom)
            found = found and self._derive(facts[1:] + atoms, [depth - 1] * len(facts[1:]) + depths)
            self.derivation.pop()
            self.unused = offset
            unifier.undo(mark)
            if found:
                return True
        return False

    def _clashes(self, head: Term, atom: Term) -> bool:
        for at, arg in enumerate(head.args):
            other = self.unifier.follow(atom.args[at])
            rigid = other.variable and not arg.variable and not self.unifier.is_open(other)
            if rigid or clash(arg, other, 1):
                return True
        return False

    def _most_known(self, atoms: list[Term]) -> int:
        """The fact with the fewest open arguments, or -1 if the attacker can choose them all."""
        best, fewest = -1, 0
        for at, atom in enumerate(atoms):
            unknown = len([arg for arg in atom.args if self.unifier.is_open(arg)])
            if (atom.symbol is not ATTACKER or not unknown) and (best < 0 or unknown < fewest):
                best, fewest = at, unknown
        return best

    def _choose(self, var: Term) -> None:
        symbols = [ZERO, *self.rules.symbols.values()]
        for constant in [make(each) for each in symbols if each.public and not each.sorts]:
            if self.unifier.is_open(var) and fits(constant, var.sort):
                self.unifier.unify(var, constant)

    def _finish(self) -> bool:
        case, goal, unifier = self.law.conclusions[self.number], self.goal, self.unifier
        facts = goal.facts[: self.premises] + [goal.facts[at] for at in self.places]
        for name, a, b in case.orders:
            looked_up = any(
                i >= self.premises and self.places[i - self.premises] < 0 for i in (a, b)
            )
            if not looked_up and facts[a].atom is not facts[b].atom:
                if not self.meeting.order(name, facts[a], facts[b]):
                    return False
        uses = [(self.rules.theory.definitions[at], offset) for at, offset in self.derivation]
        uses.append((case.goal, self.offset))
        tests = [unifier.apply(c) for used, at in uses for c in used.renamed(at).constraints]
        tests = self._outgrown(tests)
        if any(test.top > self.offset and test.symbol is not FORM for test in tests):
            return False
        if not consistent(goal, tests):
            return False
        for term in reversed(subterms([test for test in tests if test.symbol is FORM])):
            if term.symbol.variants and not representatives(goal, [term]):
                if term not in self.seen and term.top <= self.offset:
                    self.seen.add(term)
                    self._offer([Step("evaluate", 0, 0, [], [term], [])])
                return False
        chosen = [facts[self.premises + at].atom for at in case.slots]
        outcome = make(LIST, (*chosen, *tests), self.number)
        if outcome in self.seen:
            return False
        steps: list[Step] = []
        for number, offset in reversed(self.derivation):  # each after those that it rests on
            clause = self.rules.theory.definitions[number]
            places = [-1] * (len(clause.facts) - 1)
            steps.append(Step("define", number, 0, places, self._values(clause, offset), []))
        given = self._values(case.goal, self.offset) if -1 in self.places or tests else []
        way = self._offer([*steps, Step("conclude", 0, self.number, [*self.places], given, [])])
        if way is None:
            return False
        self.seen.add(outcome)
        return not way.open and not way.witnesses

    def _outgrown(self, tests: list[Term]) -> list[Term]:
        """An open variable of a disequality gets a name of the attacker's, and each another.

        The name holds the goal's variables, so none of them can hold it.
        """
        differing = [test for test in tests if test.symbol is DIFFER and test.top > self.offset]
        held = [var for var in variables(make(LIST, tuple(differing))) if not var.quantified]
        large = make(LIST, tuple([var for var in held if not self.unifier.is_open(var)]))
        for var in held:
            for symbol in self.rules.theory.signature.fresh:
                name = make(symbol, (large,))
                if self.unifier.is_open(var) and fits(name, var.sort):
                    self.unifier.unify(var, name)
                    large = name
        return [self.unifier.apply(test) for test in tests] if differing else tests

    def _values(self, pattern: Goal, offset: int) -> list[Term]:
        given: list[Term] = []
        for var in variables(make(LIST, tuple(pattern.terms()))):
            if not var.quantified:
                given += [var, self.unifier.apply(variable(var.number + offset, var.sort))]
        return given

    def _offer(self, steps: list[Step]) -> Way | None:
        """Each step but the last goes on in the goal that it gives last."""
        root = node = Node(self.goal, self.node)
        pending: list[Node] = []
        try:
            for step in steps[:-1]:
                children = grow(self.rules, node, step)
                if not children:
                    return None
                pending += children[:-1]
                node = children[-1]
            pending += grow(self.rules, node, steps[-1])
        except Refusal:
            return None
        self.ways.append(Way(root, pending, node))
        if len(self.ways) >= _WAYS:
            self.steps = 0
        return self.ways[-1]
