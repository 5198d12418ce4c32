"""One thread's steps. A thread is a generator that stops wherever it needs the outside world."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import fields
from typing import NamedTuple, TypeVar

from verify import model as m
from verify.attack.trusted.clauses import Program, compare, decide
from verify.attack.trusted.terms import FAIL, Fresh, Hole, Scope, Term, Undecided, type_of
from verify.attack.trusted.trace import Path

T = TypeVar("T")


class Wait(NamedTuple):
    """A node and its operands. Input, Get and SuchThat are answered with a term or None."""

    node: m.Node
    values: tuple[Term, ...]
    scope: Scope


Run = Generator[Wait, Term | None, T]


def nodes(root: m.Node) -> Iterator[m.Node]:
    """Every node of a process, once."""
    seen, work = {root}, [root]
    while work:
        node = work.pop()
        yield node
        for member in reversed(fields(node)):  # type: ignore[arg-type]
            value = getattr(node, member.name)
            for child in reversed(value) if type(value) is tuple else (value,):
                if isinstance(child, m.Node) and child not in seen:
                    seen.add(child)
                    work.append(child)


def at_once(run: Run[T]) -> T:
    try:
        next(run)
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
    raise Undecided("the condition of a get has an effect")


class Thread:
    def __init__(
        self,
        model: m.Model,
        program: Program,
        path: Path,
        sessions: tuple[Term, ...],
        side: int = 0,
    ) -> None:
        self.side = side  # of a biprocess
        self.model = model
        self.program = program
        self.theory = program.theory
        self.path = path
        self.sessions = sessions
        # Silent steps since the machine last looked: a node, its name or test, and the scope.
        self.silent: list[tuple[m.Node, Term, Scope]] = []
        self.bound: list[tuple[m.Node, Term]] = []

    def truth(self, value: bool) -> Term:
        return self.theory.make(self.model.true if value else self.model.false)

    def run(self, node: m.Node, scope: Scope) -> Run[Term]:
        """The value of a term. A process runs in the same way, and its value means nothing."""
        while True:
            step: tuple[m.Node, Scope] | None
            if isinstance(node, m.Var):
                return scope[node]
            if isinstance(node, m.App | m.Op | m.Nat):
                return (yield from self._compute(node, scope))
            if isinstance(node, m.Nil | m.Fail):
                return FAIL
            if isinstance(node, m.Choice):
                step = (node.left, node.right)[self.side], scope
            elif isinstance(node, m.New):
                name = self.theory.make(Fresh(node, self.path, node.var.type))
                self.silent.append((node, name, scope))
                step = node.body, self._bind(scope, {node.var: name})
            elif isinstance(node, m.Let | m.If | m.SuchThat | m.Get):
                step = yield from self._branch(node, scope)
            else:
                step = yield from self._act(node, scope)
            if step is None:
                return FAIL
            node, scope = step

    def _bind(self, scope: Scope, new: Scope) -> Scope:
        self.bound += new.items()
        return {**scope, **new}

    def _all(self, operands: tuple[m.Node, ...], scope: Scope) -> Run[tuple[Term, ...]]:
        values = []
        for operand in operands:
            plain = isinstance(operand, m.Var)
            values.append(scope[operand] if plain else (yield from self.run(operand, scope)))
        return tuple(values)

    def _compute(self, node: m.App | m.Op | m.Nat, scope: Scope) -> Run[Term]:
        if isinstance(node, m.Nat):
            base = (
                self.theory.make(0)
                if node.base is None
                else (yield from self.run(node.base, scope))
            )
            if not base.ground and node.offset < 0:
                raise Undecided("a subtraction from a variable")
            return self.theory.add(base, node.offset)
        args = yield from self._all(node.args, scope)
        if isinstance(node, m.App):
            value = self.theory.apply(node.function, args)
            if node.function.kind == "predicate" and value is not FAIL:
                return self.truth(self._test(node, value, scope))
            return value
        if not all(arg.ground for arg in args):
            raise Undecided("a test of a variable")
        true = self.truth(True)
        if node.name in ("&&", "||") and args[0] is not FAIL:
            if node.name == "&&":
                return args[1] if args[0] is true else self.truth(False)
            return true if args[0] is true else args[1]
        if FAIL in args:
            return FAIL
        if node.name == "not":
            return self.truth(args[0] is not true)
        if node.name not in ("=", "<>", "is_nat") and not all(map(_is_number, args)):
            return FAIL
        return self.truth(bool(decide(compare(self.theory, node.name, args))))

    def _test(self, node: m.Node, fact: Term, scope: Scope) -> bool:
        holds = self.program.holds(fact) if fact.ground else None
        if holds is None:
            raise Undecided("a predicate can be neither proved nor refuted")
        self.silent.append((node, fact if holds else self.theory.make("not", (fact,)), scope))
        return holds

    def _branch(
        self, node: m.Let | m.If | m.SuchThat | m.Get, scope: Scope
    ) -> Run[tuple[m.Node, Scope] | None]:
        new: Scope | None = {}
        if isinstance(node, m.Let):
            value = yield from self.run(node.value, scope)
            new = yield from self.match(node.pattern, value, scope, {})
        elif isinstance(node, m.If):
            value = yield from self.run(node.condition, scope)
            if value is FAIL:
                return None
            if not value.ground:
                raise Undecided("a test of a variable")
            new = {} if value is self.truth(True) else None
        elif isinstance(node, m.Get):
            row = yield Wait(node, (), scope)
            new = None if row is None else self.accepts(node, row, scope)
        else:
            unknown: Scope = {var: Hole(var.type) for var in node.variables}
            args = yield from self._all(node.predicate.args, {**scope, **unknown})
            if FAIL in args:
                return None
            fact = self.theory.make(node.predicate.function, args)
            if not unknown:
                new = {} if self._test(node, fact, scope) else None
            else:
                new = self._chosen(unknown, fact, (yield Wait(node, (fact,), scope)))
        return (node.otherwise, scope) if new is None else (node.body, self._bind(scope, new))

    def _chosen(self, unknown: Scope, fact: Term, instance: Term | None) -> Scope | None:
        if instance is None:
            return None
        for known in self.theory.unify([(fact, instance)], {}):
            values = self.theory.resolve_all(unknown.values(), known)
            if all(value.ground for value in values):
                return dict(zip(unknown, values, strict=True))
        raise Undecided("a variable of a suchthat is not in its predicate")

    def accepts(self, node: m.Get, row: Term, scope: Scope) -> Scope | None:
        """What the `get` binds if it can read this row."""
        silent, bound = len(self.silent), len(self.bound)
        try:
            new = at_once(self.match(node.row, row, scope, {}))
            if new is not None and node.condition is not None:
                if at_once(self.run(node.condition, {**scope, **new})) is not self.truth(True):
                    return None
            return new
        finally:
            del self.silent[silent:], self.bound[bound:]  # the row may never be read

    def _act(self, node: m.Node, scope: Scope) -> Run[tuple[m.Node, Scope] | None]:
        if isinstance(node, m.Parallel | m.Replicate):
            yield Wait(node, (), scope)  # the machine starts the new threads
            return None
        operands: tuple[m.Node, ...] = ()
        if isinstance(node, m.Input):
            operands = (node.channel,)
        elif isinstance(node, m.Output):
            operands = (node.channel, node.message)
        elif isinstance(node, m.Event):
            operands = (node.event,)
        elif isinstance(node, m.Insert):
            operands = (node.row,)
        values = yield from self._all(operands, scope)
        if FAIL in values:
            return None
        if not all(value.ground for value in values):
            raise Undecided("an effect inside a suchthat")
        message = yield Wait(node, values, scope)
        if isinstance(node, m.Input):
            assert message is not None
            new = yield from self.match(node.pattern, message, scope, {})
            return None if new is None else (node.body, self._bind(scope, new))
        assert isinstance(node, m.Output | m.Event | m.Insert | m.Phase | m.Barrier)
        return node.body, scope

    def match(self, pattern: m.Node, value: Term, scope: Scope, new: Scope) -> Run[Scope | None]:
        """`new` with the pattern's variables added, or None if the value does not match."""
        if isinstance(pattern, m.Var):
            if value is FAIL:
                fits = pattern.or_fail
            else:
                fits = not self.theory.typed or type_of(value) == pattern.type
            new[pattern] = value
            return new if fits else None
        if value is FAIL:
            return None
        if not value.ground:
            raise Undecided("a pattern is matched against a variable")
        if isinstance(pattern, m.Equals):
            expected = yield from self.run(pattern.term, {**scope, **new})
            if not expected.ground:
                raise Undecided("a pattern holds a variable of a suchthat")
            return new if expected is value else None
        if isinstance(pattern, m.Nat):
            if pattern.base is None:
                return new if value is self.theory.make(pattern.offset) else None
            rest = self.theory.add(value, -pattern.offset)
            return (yield from self.match(pattern.base, rest, scope, new))
        if not isinstance(pattern, m.App) or pattern.function in self.theory.reducible:
            raise Undecided("a pattern that is not made of data")
        forms = [args for head, args in value.forms if head is pattern.function]
        if len(forms) > 1:
            raise Undecided("a pattern that matches in several ways")
        for part, arg in zip(pattern.args, forms[0], strict=True) if forms else ():
            if (yield from self.match(part, arg, scope, new)) is None:
                return None
        return new if forms else None


def _is_number(term: Term) -> bool:
    return isinstance(term.head, int) and not term.args
