"""Symbolic evaluation of terms: each possible value is passed to a continuation.

With the rule dec(enc(m, k), k) = m, the term dec(x, y) has two outcomes. The continuation is called
with m, while x is linked to enc(m, y). It is then called with FAIL, under the constraint that x is
no enc(_, y).

So while a continuation runs, the links and the constraints say what that value needs. Every method
leaves both as it found them. A value is either FAIL or a message: variables never stand for FAIL.
With `strict`, the caller has no use for FAIL, and those cases may be left out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from verify import model as m
from verify.engine import theory
from verify.engine.constraints import ABSURD, HOLDS, differ, satisfiable
from verify.engine.numbers import AT_LEAST, IS_NAT, NOT_NAT, greater
from verify.engine.signature import Reader, Signature
from verify.engine.terms import (
    EQUATIONAL,
    FAIL,
    FAILS,
    REDUCIBLE,
    ZERO,
    Term,
    fresh,
    make,
    make1,
    make2,
    pack,
    pair,
    plus,
    variables_of,
)
from verify.engine.unify import follow, mark, renew, resolve, undo, unify
from verify.engine.watch import WATCH

Then = Callable[[Term], None]
Go = Callable[[], None]

_ORDERINGS: Final = ("<", "<=", ">", ">=")


class Rewrite:
    def __init__(self, rule: Term, tolerant: list[bool]) -> None:
        self.rule = rule  # pair(pack(arguments), result)
        self.tolerant = tolerant  # for each argument: whether it is an `or fail` variable

    def admits(self, values: list[Term]) -> bool:
        for i, wanted in enumerate(self.rule.args[0].args):
            if (wanted is FAIL) != (values[i] is FAIL) and not self.tolerant[i]:
                return False
        return True


def sees_failure(function: m.Function, index: int) -> bool:
    for group in function.rules:
        for rule in group:
            argument = rule.arguments[index]
            if isinstance(argument, m.Fail) or (isinstance(argument, m.Var) and argument.or_fail):
                return True
    return False


class Evaluator:
    def __init__(self, signature: Signature) -> None:
        self.signature = signature
        self.effects = signature.scopes.effects
        self.values: dict[m.Node, Term] = {}
        self.constraints: list[Term] = []
        # Counts the tests whose outcome takes it that their terms are representatives.
        self.presumptions = 0
        self.modulo = False  # whether disequalities are kept modulo the equations
        self._rewrites: dict[m.Function, list[list[Rewrite]]] = {}
        self._lenient: dict[m.Function, bool] = {}

    def perform(self, node: m.Node, strict: bool, then: Then) -> None:
        """Nodes that bind or act; the translator knows those."""
        raise NotImplementedError

    def run(self, node: m.Node, strict: bool, then: Then) -> None:
        value = self._direct(node)
        if value is not None:
            if value is not FAIL or not strict:
                then(value)
        elif isinstance(node, m.App):
            self._apply(node, strict, then)
        elif isinstance(node, m.Op):
            self._operate(node, strict, then)
        elif isinstance(node, m.Nat):
            self._count(node, strict, then)
        else:
            self.perform(node, strict, then)

    def _direct(self, node: m.Node) -> Term | None:
        """The value, where there is plainly just one."""
        if isinstance(node, m.Var):
            return self.values[node]
        if isinstance(node, m.App):
            function = node.function
            symbol = self.signature.symbol(function)
            if symbol.variants or function.kind == "destructor":
                return None
            args: list[Term] = []
            for arg in node.args:
                value = self._direct(arg)
                if value is None:
                    return None
                args.append(value)
            return FAIL if FAIL in args else make(symbol, tuple(args))
        return FAIL if isinstance(node, m.Fail) else None

    def operands(
        self,
        nodes: tuple[m.Node, ...],
        strict: bool,
        then: Callable[[list[Term]], None],
        done: list[Term] | None = None,
    ) -> None:
        values = [] if done is None else done
        while len(values) < len(nodes):
            value = self._direct(nodes[len(values)])
            if value is None:
                break
            values.append(value)
        if len(values) == len(nodes):
            if not strict or FAIL not in values:
                then(values)
            return

        def proceed(found: Term) -> None:
            self.operands(nodes, strict, then, [*values, found])

        # A later operand acts even if this one fails.
        acts = any(later in self.effects for later in nodes[len(values) + 1 :])
        self.run(nodes[len(values)], strict and not acts, proceed)

    def assume(self, constraint: Term, go: Go) -> None:
        if constraint is HOLDS:
            go()
        elif constraint is not ABSURD:
            self.constraints.append(constraint)
            if satisfiable(self.constraints):
                go()
            self.constraints.pop()

    def equate(self, left: Term, right: Term, go: Go) -> None:
        WATCH.tick()
        start = mark()
        if unify(left, right) and (mark() == start or self._possible(left)):
            go()
        undo(start)

    def _possible(self, term: Term) -> bool:
        if self.constraints and not satisfiable(self.constraints):
            return False
        return not resolve(term).flags & REDUCIBLE

    def branch(self, left: Term, right: Term, same: Go, other: Go | None) -> None:
        self.equate(left, right, same)
        if other is not None:
            self.distinguish(left, right, [], other)

    def distinguish(self, left: Term, right: Term, universal: list[Term], go: Go) -> None:
        # Two forms of one message differ only in how they are written.
        start = mark()
        if theory.merge_forms([left, right]):
            self.assume(self._differ(left, right, universal), go)
        undo(start)

    def _differ(self, left: Term, right: Term, universal: list[Term]) -> Term:
        self._presume(pair(left, right))
        return differ(left, right, universal, self.modulo)

    def _not_nat(self, value: Term, go: Go) -> None:
        self._presume(value)
        self.assume(make1(NOT_NAT, value), go)

    def _presume(self, term: Term) -> None:
        if resolve(term).flags & EQUATIONAL:
            self.presumptions += 1

    def _apply(self, node: m.App, strict: bool, then: Then) -> None:
        function = node.function
        symbol = self.signature.symbol(function)

        def construct(values: list[Term]) -> None:
            if FAIL in values:
                then(FAIL)
            elif symbol.variants:
                theory.apply(symbol, values, then)
            else:
                then(make(symbol, tuple(values)))

        def destruct(values: list[Term]) -> None:
            self.destruct(function, values, strict, then)

        if function.kind != "destructor":
            self.operands(node.args, strict, construct)
            return
        if function not in self._lenient:
            self._lenient[function] = any(sees_failure(function, i) for i in range(len(node.args)))
        self.operands(node.args, strict and not self._lenient[function], destruct)

    def rewrites(self, function: m.Function) -> list[list[Rewrite]]:
        if function not in self._rewrites:
            groups = self._rewrites[function] = []
            for group in function.rules:
                groups.append([form for rule in group for form in self._forms(rule)])
        return self._rewrites[function]

    def _forms(self, rule: m.Rule) -> list[Rewrite]:
        reader = Reader(self.signature)
        whole = pair(pack([reader.term(arg) for arg in rule.arguments]), reader.term(rule.result))
        tolerant = [isinstance(arg, m.Var) and arg.or_fail for arg in rule.arguments]
        return [Rewrite(form, tolerant) for form in theory.forms(whole)]

    def destruct(self, function: m.Function, values: list[Term], strict: bool, then: Then) -> None:
        groups = self.rewrites(function)
        given = pack(values)
        messages = pack([value for value in values if value is not FAIL])
        held, before = len(self.constraints), mark()
        for number, group in enumerate(groups):
            WATCH.tick()
            rules = [renew(rewrite.rule) for rewrite in group if rewrite.admits(values)]
            for rule in rules:
                start = mark()
                if unify(rule.args[0], given) and not resolve(messages).flags & (FAILS | REDUCIBLE):
                    result = resolve(rule.args[1])
                    if result.flags & FAILS:
                        result = FAIL
                    wanted = result is not FAIL or not strict
                    if wanted and (not self.constraints or satisfiable(self.constraints)):
                        then(result)
                undo(start)
            if (strict and number == len(groups) - 1) or not theory.merge_forms([given]):
                break
            misses = [self._differ(given, r.args[0], variables_of(r.args[0])) for r in rules]
            if ABSURD in misses:
                break
            self.constraints += [miss for miss in misses if miss is not HOLDS]
        else:
            if not strict and satisfiable(self.constraints):
                then(FAIL)
        del self.constraints[held:]
        undo(before)

    def _count(self, node: m.Nat, strict: bool, then: Then) -> None:
        offset = node.offset

        def shift(value: Term) -> None:
            if value is FAIL or offset >= 0:
                then(value if value is FAIL else plus(value, offset))
                return
            rest = fresh()
            self.equate(value, plus(rest, -offset), lambda: then(follow(rest)))
            if not strict:
                self.distinguish(value, plus(rest, -offset), [rest], lambda: then(FAIL))

        if node.base is None:
            shift(ZERO)
        else:
            self.run(node.base, strict, shift)

    def _operate(self, node: m.Op, strict: bool, then: Then) -> None:
        name = node.name
        if name == "&&" or name == "||":
            self._connect(node, strict, then)
            return

        def yes() -> None:
            then(self.signature.true)

        def no() -> None:
            then(self.signature.false)

        def decide(values: list[Term]) -> None:
            if FAIL in values:
                then(FAIL)
            elif name == "=":
                self.branch(values[0], values[1], yes, no)
            elif name == "<>":
                self.branch(values[0], values[1], no, yes)
            elif name == "not":
                self.branch(values[0], self.signature.true, no, yes)
            elif name in _ORDERINGS:
                high, low = values if name in (">=", "<") else values[::-1]
                self.assume(make2(AT_LEAST, high, low), yes if name in (">=", "<=") else no)
                self.assume(greater(low, high), no if name in (">=", "<=") else yes)
                for value in [] if strict else values:
                    self._not_nat(value, lambda: then(FAIL))
            else:
                self.assume(make1(IS_NAT, values[0]), yes)
                self._not_nat(values[0], no)

        self.operands(node.args, strict, decide)

    def _connect(self, node: m.Op, strict: bool, then: Then) -> None:
        true = self.signature.true
        first, second = node.args

        def decide(value: Term, rest: Go) -> None:
            if value is FAIL:
                then(FAIL)
            elif node.name == "&&":
                self.branch(value, true, rest, lambda: then(self.signature.false))
            else:
                self.branch(value, true, lambda: then(true), rest)

        def lazily(value: Term) -> None:
            decide(value, lambda: self.run(second, strict, then))

        def eagerly(values: list[Term]) -> None:
            decide(values[0], lambda: then(values[1]))

        if second in self.effects:
            self.operands(node.args, False, eagerly)
        else:
            self.run(first, strict, lazily)
