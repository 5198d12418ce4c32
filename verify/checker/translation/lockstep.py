"""Diff-equivalence, after Blanchet, Abadi and Fournet: the two sides of a process move in step.

Each message of a run is a PAIR of its values on the two sides. A name is the same term on both.
BAD holds once the sides can part, or the attacker can tell them apart. Here a message holds as
soon as it is offered, since one side may be unable to receive it.
"""

from __future__ import annotations

from collections.abc import Callable

from verify import model as m
from verify.checker.logic import require, support
from verify.checker.logic.constraints import DIFFER, EQUAL, FORM, is_number
from verify.checker.logic.goals import ATTACKER, BAD, INPUT, MESSAGE, PLACE, READ, Goal, attacker
from verify.checker.logic.terms import ANY, LIST, PAIR, Symbol, Term, make, subterms, variable
from verify.checker.translation.clauses import Branches, Translation, clause
from verify.checker.translation.evaluation import FAIL, Outcomes, Path, Tuples, unlike
from verify.checker.translation.signature import Signature, below, binders, children

_PURE = m.Var | m.App | m.Op | m.Nat | m.Fail | m.Choice | m.Let | m.If | m.New | m.Equals
# What one side does at a test.
BODY, OTHERWISE = make(Symbol("body")), make(Symbol("otherwise"))


def pair(left: Term, right: Term) -> Term:
    """An event or a row keeps its symbol, and pairs its arguments."""
    if left.symbol is right.symbol and left.symbol.kind in ("event", "table"):
        return make(left.symbol, tuple(map(pair, left.args, right.args)))
    return FAIL if left is right is FAIL else PAIR(left, right)


def half(term: Term, side: int) -> Term:
    if term.symbol.kind in ("event", "table"):
        return make(term.symbol, tuple([half(arg, side) for arg in term.args]))
    return term.args[side] if term.symbol is PAIR else term


def _turned(side: int, a: Term, b: Term) -> Term:
    return PAIR(b, a) if side else PAIR(a, b)


class Lockstep(Translation):
    """A pure term is evaluated by each side alone. `side` says which, or is -1 for both."""

    def __init__(self, signature: Signature, side: int) -> None:
        super().__init__(signature)
        self.side, self.unknowns = side, dict(signature.model.unknowns)
        self.impure: set[m.Node] = set()
        for node in reversed(self.outline.nodes):
            if not isinstance(node, _PURE) or not self.impure.isdisjoint(children(node)):
                self.impure.add(node)

    def both(self, task: Callable[[Path], Outcomes], path: Path) -> list[tuple[Term, Term, Path]]:
        outer, self.side = self.side, 0
        lefts = task(path)
        self.side = 1
        found = [(left, right, last) for left, after in lefts for right, last in task(after)]
        self.side = outer
        return found

    def part(self, path: Path) -> None:
        if self.setup.agrees:
            self.emit(BAD, path)

    def key(self, var: m.Var) -> object:
        return var if self.side < 0 else (var, self.side)

    def value(self, node: m.Node, path: Path, fails: bool) -> Outcomes:
        if self.side >= 0:
            support(node not in self.impure, "an action within a choice, a pattern or a condition")
            if isinstance(node, m.Choice):
                return self.value(node.right if self.side else node.left, path, fails)
            if not isinstance(node, m.Var):
                return super().value(node, path, fails)
            known = path.env.get((node, self.side)) or path.env.get(node)
            return self._unknown(node, path) if known is None else [(half(known, self.side), path)]
        if node not in self.impure:
            sides = self.both(lambda each: self.value(node, each, True), path)
            return [(pair(left, right), after) for left, right, after in sides]
        if not isinstance(node, m.App | m.Op | m.Nat):
            return self.act(node, path, fails)
        # The operands act in step, and then each side applies the function.
        names = tuple([m.Var("", ANY, True) for _ in children(node)])
        pure: m.Node = m.Nat(names[0], node.offset) if isinstance(node, m.Nat) else node
        pure = m.App(node.function, names) if isinstance(node, m.App) else pure
        pure = m.Op(node.name, names) if isinstance(node, m.Op) else pure
        found: Outcomes = []
        for args, after in super().values(tuple(children(node)), path, True, False):
            for name, arg in zip(names, args, strict=True):
                after = after.bind(name, arg)
            found += self.value(pure, after, fails)
        return found

    def _unknown(self, var: m.Var, path: Path) -> Outcomes:
        """Its one value for the run is as if read once. An even place holds no secret name."""
        among = self.unknowns[var]
        chosen = [n for n in below(*among) if isinstance(n, m.Var)] if among else [var]
        for each in dict.fromkeys(chosen):
            value = path.fresh(self.signature.sort(each.type))
            path = path.bind(each, value).fact(READ(value, self._place(var, each, 0)))
        found = [each for term in among for each in self.value(term, path, False)]
        found = [(x, p.fact(READ(x, self._place(var, var, 1))).bind(var, x)) for x, p in found]
        return found if among else [(path.env[var], path)]

    def _place(self, unknown: m.Var, var: m.Var, odd: int) -> Term:
        listed = [(each, n) for each, among in self.unknowns.items() for n in below(each, *among)]
        return make(PLACE, (), 2 * (len(self.outline.things) + listed.index((unknown, var))) + odd)

    def rules(self, function: m.Function) -> list[list[Term]]:
        outer, self.side = self.side, 0
        found = super().rules(function)
        self.side = outer
        return found

    def values(self, nodes: tuple[m.Node, ...], path: Path, fails: bool, strict: bool) -> Tuples:
        """In step, these are the operands of an action, which must stop on both sides or none."""
        if self.side >= 0:
            return super().values(nodes, path, fails, strict)
        found: Tuples = []
        for args, after in super().values(nodes, path, True, False):
            left, right = [FAIL in [half(arg, side) for arg in args] for side in (0, 1)]
            if left != right:
                self.part(after)
            else:
                found.append(((FAIL,) if left else args, after))
        return found

    def facts(self, nodes: tuple[m.Node, ...], path: Path) -> Tuples:
        """The arguments of a statement's fact."""

        def alone(start: Path) -> Outcomes:
            found = self.values(nodes, start, False, True)
            return [(make(LIST, args), after) for args, after in found if FAIL not in args]

        return [(tuple(map(pair, a.args, b.args)), p) for a, b, p in self.both(alone, path)]

    def anything(self, sort: str, path: Path) -> Term:
        path.unused += 2
        return self.signature.anything(path.unused - 2, sort, path.phase)

    def receive(self, node: m.Input, message: Term, path: Path) -> list[Path]:
        return self._decide(node, node.pattern, message, None, path, FAIL)[0]

    def listen(self, channel: Term, path: Path) -> None:
        if self.setup.agrees and path.phase >= self.signature.parting:
            self.emit(make(INPUT, (channel,), path.phase), path)

    def passed(self, node: m.Node, paths: list[Path]) -> list[Path]:
        if self.side < 0 and isinstance(node, m.New | m.SuchThat):
            for var in binders(node):
                paths = [path.bind(var, PAIR(path.env[var], path.env[var])) for path in paths]
        return super().passed(node, paths) if self.side < 0 else paths

    def branch(self, node: m.If | m.Let | m.Get | m.SuchThat, path: Path, needed: bool) -> Branches:
        if self.side >= 0:
            return super().branch(node, path, needed)
        if isinstance(node, m.Get):
            symbol, inner = self.symbols[node.row.function], path.copy()
            row = make(symbol, tuple([self.anything(sort, inner) for sort in symbol.sorts]))
            inner = self.fetch(node, row, inner)
            return self._decide(node, node.row, row, node.condition, inner, FAIL)[0], [path], []
        found: Branches = [], [], []
        if isinstance(node, m.SuchThat):  # the sides must ask the same, and so agree
            inner = path.copy()
            for var in node.variables:
                inner = inner.bind(var, inner.fresh(self.signature.sort(var.type)))
            for a, b, after in self.both(lambda p: self.value(node.predicate, p, True), inner):
                for each in after.assume(DIFFER(a, b)):
                    self.part(each)
                found[0].extend([p.fact(a) for p in after.unify(a, b) if FAIL not in (a, b)])
            return self.passed(node, found[0]), [path], [path]
        refusal = FAIL if isinstance(node.otherwise, m.Nil | m.Fail) else OTHERWISE
        pattern = node.pattern if isinstance(node, m.Let) else None
        for value, after in self.value(children(node)[1 if pattern else 0], path, True):
            more = self._decide(node, pattern, value, None, after, refusal)
            found = found[0] + more[0], found[1] + more[1], found[2] + more[2]
        return found

    def _decide(
        self,
        node: m.Node,
        pattern: m.Node | None,
        value: Term,
        test: m.Node | None,
        path: Path,
        no: Term,
    ) -> Branches:
        """Each side matches the pattern and makes the test, or else asks if the value is true."""
        # To take an empty body is to stop. But a `get` that finds no row may take its `else`.
        idle = isinstance(getattr(node, "body", None), m.Nil)
        yes = FAIL if idle and not isinstance(node, m.Get) else BODY

        def alone(start: Path) -> Outcomes:
            own = half(value, self.side)
            if pattern is None:
                return [(FAIL, start)] if own is FAIL else self.test(own, self.true, start, yes, no)
            matched, refused = self.match(pattern, own, start, True)
            tried = [self.holds(test, each, True) if test else ([each], [], []) for each in matched]
            refused += [each for _, false, failed in tried for each in false + failed]
            return [(yes, each) for t in tried for each in t[0]] + [(no, p) for p in refused]

        found: Branches = [], [], []
        for left, right, after in self.both(alone, path):
            if left is not right:
                self.part(after)
                continue
            for var in binders(node) if left is BODY else []:
                after = after.bind(var, pair(after.env[var, 0], after.env[var, 1]))
            found[[BODY, OTHERWISE, FAIL].index(left)].append(after)
        return self.passed(node, found[0]), found[1], found[2]

    def compute(self, f: m.Function, phase: int) -> None:
        """The attacker applies a function on both sides, and sees if it fails on one alone."""
        symbol = self.symbols[f]
        rules = [rule for group in self.rules(f) for rule in group]
        shapes = [[False] * len(f.arguments)] if rules or symbol.variants else []
        shapes += [[arg is FAIL for arg in rule.args[0].args] for rule in rules]
        for shape in dict.fromkeys(map(tuple, shapes)):
            path, names = Path(), tuple([m.Var("", ANY, True) for _ in shape])
            path.phase = phase
            for name, failed, sort in zip(names, shape, symbol.sorts, strict=True):
                path = path.bind(name, FAIL if failed else self.anything(sort, path))
                path = path if failed else path.fact(attacker(path.env[name], phase))
            for (result,), after in self.values((m.App(f, names),), path, True, True):
                if result is not FAIL:
                    self.emit(attacker(result, phase), after)

    def obligations(self) -> list[Goal]:
        """The sides also part if an input and an output meet on one of them alone."""
        c, d, e = [variable(at, self.signature.sort("channel")) for at in range(3)]
        for phase in self._phases():
            self.emit(make(INPUT, (PAIR(c, d),), phase), Path().fact(attacker(PAIR(c, d), phase)))
            for side, sort in [(side, sort) for side in (0, 1) for sort in self.signature.sorts]:
                offer = _turned(side, c, e), self.signature.anything(3, sort, phase)
                path = Path().fact(make(INPUT, (_turned(side, c, d),), phase))
                self.part(path.fact(make(MESSAGE, offer, phase)).assume(DIFFER(d, e))[0])
        return super().obligations()

    def _phases(self) -> list[int]:
        phases = self.signature.phases if self.setup.agrees else []
        return [phase for phase in phases if phase >= self.signature.parting]

    def conflicts(self) -> list[tuple[Term, Goal]]:
        """What the attacker has can conflict with an earlier fact, or be data on one side alone.

        Each goal lacks the first such fact, which stands beside it.
        """
        found = []
        phases = self.signature.phases if self.setup.gifts else self._phases()
        for phase, side in [(phase, side) for phase in phases for side in (0, 1)]:
            for sort in self.signature.sorts:
                x, y, z = [variable(at, sort) for at in range(3)]
                earlier = attacker(_turned(side, x, z), phase)
                goal = clause(BAD, [earlier], [DIFFER(y, z), FORM(y)])
                found.append((attacker(_turned(side, x, y), phase), goal))
            for data in self.signature.data(1):
                other = variable(0, self.signature.sort(data.sort))
                goal = clause(BAD, [], [unlike(other, data), FORM(other)])
                found.append((attacker(_turned(side, data, other), phase), goal))
        return found

    def comparable(self, atom: Term) -> bool:
        """Whether `conflicts` covers the attacker's fact: its two sides must be of one type."""
        sorts = {self.signature.sort(half(atom.args[0], side).sort) for side in (0, 1)}
        return len(sorts) == 1 and sorts <= set(self.signature.sorts)

    def agreement(self, goal: Goal, places: list[int], side: int) -> Term:
        """What follows for the other side, since the attacker's earlier facts have no conflict.

        No point ranks above the first conflict: BAD takes that fact's place. So a fact that is
        `before` any point is earlier than the conflict.
        """
        facts = [goal.facts[at] for at in places if at >= goal.points]
        earlier = all(each.atom.symbol is ATTACKER and each.before != 0 for each in facts)
        pairs = [each.atom.args[0].args for each in facts if each.atom.args[0].symbol is PAIR]
        proper = self.setup.agrees and earlier and len(pairs) == len(places) and side < 2
        require(proper, "agree", "a fact may be the first conflict")
        known, other = pairs[0][side], pairs[0][1 - side]
        if len(pairs) > 1:
            require(pairs[1][side] is known, "agree", "the facts differ on that side")
            return EQUAL(other, pairs[1][1 - side])
        # A side that is itself a pair is no message, and so conflicts with no public term.
        if PAIR(known, known).public or is_number(known, goal.constraints):
            return EQUAL(other, known)
        shapes = [
            each for each in self.signature.data(goal.unused()) if each.symbol is known.symbol
        ]
        require(bool(shapes), "agree", "that side is neither public nor data")
        return EQUAL(other, shapes[0])

    def impossible(self, atom: Term) -> bool:
        """Whether the fact gives an unknown a name that it cannot hold."""
        place, first = atom.args[-1], 2 * len(self.outline.things)
        read = atom.symbol is READ and place.symbol is PLACE and place.number % 2 == 0
        rules = [rule for each in self.symbols.values() for rule in each.variants]
        allowed = {*self.signature.fresh, *[each.symbol for each in subterms(rules)]}
        names = [t.symbol for t in subterms([atom.args[0]], False) if t.symbol.kind == "name"]
        secret = any(not name.public and name not in allowed for name in names)
        return read and place.number >= first and secret
