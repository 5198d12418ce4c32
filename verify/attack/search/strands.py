"""The ways through a process, with unknown inputs, for the search to put together.

A strand leads from the main process to one output, row, event or secret. Else branches are taken
without knowing in full why the test failed: the interpreter has the last word anyway.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from verify import model as m
from verify.attack.case import OPPOSITE, Case
from verify.attack.trusted.clauses import compare, decide
from verify.attack.trusted.terms import FAIL, Hole, Scope, Substitution, Term, Undecided


class Step(NamedTuple):
    """`values` are as in a plan. Replicate has the session; Output, channel and message."""

    node: m.Node
    values: tuple[Term, ...]
    branch: int  # the part of a Parallel, or 1 for an else branch
    phase: int


class Strand(NamedTuple):
    steps: tuple[Step, ...]
    tests: tuple[Term, ...]


class Walk(NamedTuple):
    known: Substitution
    steps: tuple[Step, ...] = ()
    tests: tuple[Term, ...] = ()
    session: tuple[Term, ...] = ()  # the innermost, which is enough to tell names apart
    phase: int = 0

    def then(self, node: m.Node, *values: Term, branch: int = 0) -> Walk:
        return self._replace(steps=(*self.steps, Step(node, values, branch, self.phase)))


Outcomes = Iterator[tuple[Term, Walk]]


class Explorer:
    def __init__(self, case: Case, watched: Collection[m.Node], budget: int) -> None:
        self.theory = case.theory
        self.true, self.false = map(self.theory.make, (case.model.true, case.model.false))
        self.watched = watched
        self.strands: list[Strand] = []
        self.sessions: dict[m.New, int] = {}  # whether its names have a session
        self.nodes = 0
        self._budget = budget
        try:
            for _ in self._run(case.model.process, {}, Walk({})):
                pass
        except (Undecided, RecursionError):
            pass  # the strands so far may be enough

    def _emit(self, walk: Walk) -> None:
        done: dict[Term, Term] = {}

        def each(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple([self.theory.resolve(term, walk.known, done) for term in terms])

        tests = tuple(test for test in each(walk.tests) if not decide(test))
        if not any(decide(test) is False for test in tests):
            steps = tuple(step._replace(values=each(step.values)) for step in walk.steps)
            self.strands.append(Strand(steps, tests))
            self.nodes += len(steps) // 2

    def _bind(self, scope: Scope, new: Scope, walk: Walk) -> Scope:
        for var, value in new.items():
            if var in self.watched:
                self._emit(walk.then(var, value))
        return {**scope, **new}

    def _equal(self, walk: Walk, *pairs: tuple[Term, Term]) -> Iterator[Walk]:
        found = {}
        for known in self.theory.unify(pairs, walk.known, fuel=1):
            found[self.theory.resolve_all([a for a, _ in pairs], known)] = known
        return (walk._replace(known=known) for known in list(found.values())[:4])

    def _test(self, walk: Walk, name: str, *args: Term) -> Iterator[Walk]:
        if name == "=":
            yield from self._equal(walk, (args[0], args[1]))
            return
        test = compare(self.theory, name, self.theory.resolve_all(args, walk.known))
        if decide(test) is not False:
            yield walk._replace(tests=(*walk.tests, test))

    def _all(
        self, nodes: tuple[m.Node, ...], scope: Scope, walk: Walk, want: bool | None = None
    ) -> Iterator[tuple[tuple[Term, ...], Walk]]:
        if not nodes:
            yield (), walk
            return
        for first, after in self._run(nodes[0], scope, walk, want):
            for rest, last in self._all(nodes[1:], scope, after, want):
                yield (first, *rest), last

    def _run(self, node: m.Node, scope: Scope, walk: Walk, want: bool | None = None) -> Outcomes:
        """The values that do not fail. `want` spares the work on a truth value of no use."""
        self.nodes += 1
        if self.nodes > self._budget:
            raise Undecided("the process has too many paths")
        if isinstance(node, m.Var):
            yield scope[node], walk
        elif isinstance(node, m.App):
            for args, after in self._all(node.args, scope, walk):
                yield from self._apply(node, args, after, want)
        elif isinstance(node, m.Nat):
            yield from self._number(node, scope, walk)
        elif isinstance(node, m.Op):
            yield from self._operate(node, scope, walk, want)
        elif isinstance(node, m.Parallel):
            for number, part in enumerate(node.parts):
                yield from self._run(part, scope, walk.then(node, branch=number))
        elif isinstance(node, m.Let | m.If | m.SuchThat | m.Get):
            for new, after in self._enter(node, scope, walk):
                yield from self._run(node.body, self._bind(scope, new, after), after, want)
            for after in () if _dead(node.otherwise) else self._skip(node, scope, walk):
                yield from self._run(node.otherwise, scope, after.then(node, branch=1), want)
        elif isinstance(node, m.Barrier):
            self._emit(walk := walk.then(node, self.theory.make(node.arrival.function)))
            for row in node.awaited:
                walk = walk.then(row, self.theory.make(row.function))
            yield from self._run(node.body, scope, walk)
        elif isinstance(
            node, m.Replicate | m.New | m.Input | m.Output | m.Event | m.Insert | m.Phase
        ):
            for new, after in self._act(node, scope, walk):
                yield from self._run(node.body, self._bind(scope, new, after), after, want)

    def _act(self, node: m.Node, scope: Scope, walk: Walk) -> Iterator[tuple[Scope, Walk]]:
        if isinstance(node, m.Replicate):
            session = Hole()
            yield {}, walk._replace(session=(session,)).then(node, session)
        elif isinstance(node, m.New):
            self.sessions[node] = len(walk.session)
            name = self.theory.make(node, walk.session)
            yield {node.var: name}, walk.then(node, name)
        elif isinstance(node, m.Input):
            for channel, after in self._run(node.channel, scope, walk):
                for message, new, last in self._pattern(node.pattern, scope, {}, after):
                    yield new, last.then(node, channel, message)
        elif isinstance(node, m.Output | m.Event | m.Insert):
            if isinstance(node, m.Output):
                operands: tuple[m.Node, ...] = (node.channel, node.message)
            else:
                operands = (node.event if isinstance(node, m.Event) else node.row,)
            for values, after in self._all(operands, scope, walk):
                self._emit(after := after.then(node, *values))
                yield {}, after
        elif isinstance(node, m.Phase):
            yield {}, walk._replace(phase=node.number)

    def _enter(
        self, node: m.Let | m.If | m.SuchThat | m.Get, scope: Scope, walk: Walk
    ) -> Iterator[tuple[Scope, Walk]]:
        def marked(walk: Walk) -> Walk:
            return walk if _dead(node.otherwise) else walk.then(node)

        if isinstance(node, m.If):
            yield from (({}, marked(w)) for w in self._decide(node.condition, scope, walk, True))
        elif isinstance(node, m.Let):
            for value, after in self._run(node.value, scope, walk):
                if isinstance(node.pattern, m.Var):
                    yield {node.pattern: value}, marked(after)
                    continue
                for shape, new, last in self._pattern(node.pattern, scope, {}, after):
                    yield from ((new, marked(w)) for w in self._equal(last, (shape, value)))
        elif isinstance(node, m.Get):
            for row, new, after in self._pattern(node.row, scope, {}, walk):
                after = after.then(node, row)
                if node.condition is None:
                    yield new, after
                else:
                    for last in self._decide(node.condition, {**scope, **new}, after, True):
                        yield new, last
        else:
            unknown: Scope = {var: Hole(var.type) for var in node.variables}
            for args, after in self._all(node.predicate.args, {**scope, **unknown}, walk):
                yield unknown, after.then(node, self.theory.make(node.predicate.function, args))

    def _skip(self, node: m.Node, scope: Scope, walk: Walk) -> Iterator[Walk]:
        if isinstance(node, m.If):
            return self._decide(node.condition, scope, walk, False)
        return iter([walk])

    def _decide(self, node: m.Node, scope: Scope, walk: Walk, want: bool) -> Iterator[Walk]:
        for value, after in self._run(node, scope, walk, want):
            yield from self._test(after, "=" if want else "<>", value, self.true)

    def _pattern(
        self, pattern: m.Node, scope: Scope, new: Scope, walk: Walk
    ) -> Iterator[tuple[Term, Scope, Walk]]:
        if isinstance(pattern, m.Var):
            hole = Hole(pattern.type)
            yield hole, {**new, pattern: hole}, walk
        elif isinstance(pattern, m.Equals):
            yield from ((v, new, w) for v, w in self._run(pattern.term, {**scope, **new}, walk))
        elif isinstance(pattern, m.Nat) and pattern.base is not None:
            for base, bound, after in self._pattern(pattern.base, scope, new, walk):
                yield self.theory.add(base, pattern.offset), bound, after
        elif isinstance(pattern, m.Nat):
            yield self.theory.make(pattern.offset), new, walk
        elif isinstance(pattern, m.App):
            partial: list[tuple[tuple[Term, ...], Scope, Walk]] = [((), new, walk)]
            for part in pattern.args:
                partial = [
                    ((*args, arg), bound, after)
                    for args, before, start in partial
                    for arg, bound, after in self._pattern(part, scope, before, start)
                ]
            for args, bound, after in partial:
                yield self.theory.make(pattern.function, args), bound, after

    def _apply(
        self, node: m.App, args: tuple[Term, ...], walk: Walk, want: bool | None
    ) -> Outcomes:
        function = node.function
        if function.kind == "predicate":
            yield self.true, walk.then(node, self.theory.make(function, args))
            yield self.false, walk.then(node, branch=1)
        elif function.kind != "destructor":
            yield self.theory.make(function, args), walk
        for rule in (rule for group in function.rules for rule in group):
            scope: Scope = {}
            left = self.theory.build_all(rule.arguments, scope)
            result = self.theory.build(rule.result, scope)
            useless = want is not None and result is (self.false if want else self.true)
            if FAIL not in (*left, result) and not useless:
                for after in self._equal(walk, *zip(left, args, strict=True)):
                    yield result, after
                if self.theory.match(rule.arguments, self.theory.resolve_all(args, walk.known), {}):
                    return  # the later rules never get their turn

    def _number(self, node: m.Nat, scope: Scope, walk: Walk) -> Outcomes:
        if node.base is None:
            yield self.theory.make(node.offset), walk
            return
        for base, after in self._run(node.base, scope, walk):
            if node.offset >= 0:
                yield self.theory.add(base, node.offset), after
            else:
                rest = Hole("nat")
                for last in self._equal(after, (self.theory.add(rest, -node.offset), base)):
                    yield rest, last

    def _operate(self, node: m.Op, scope: Scope, walk: Walk, want: bool | None) -> Outcomes:
        for truth in (True, False) if want is None else (want,):
            value = self.true if truth else self.false
            if node.name == "not":
                yield from ((value, w) for w in self._decide(node.args[0], scope, walk, not truth))
            elif node.name in ("&&", "||"):
                decisive = node.name == "||"
                if truth == decisive:
                    yield from ((value, w) for w in self._decide(node.args[0], scope, walk, truth))
                for after in self._decide(node.args[0], scope, walk, not decisive):
                    yield from ((value, w) for w in self._decide(node.args[1], scope, after, truth))
            else:
                name = node.name if truth else OPPOSITE[node.name]
                for args, after in self._all(node.args, scope, walk):
                    yield from ((value, w) for w in self._test(after, name, *args))


def _dead(node: m.Node) -> bool:
    return isinstance(node, m.Nil | m.Fail)
