"""The clauses of the process and of the user's predicates: the paper's "Generation of clauses".

The translator walks each path through the process. What the path has read becomes hypotheses, and
each output, event and insertion concludes a clause. With c public,

    in(c, x); event A(x); out(c, dec(x, k))

gives  attacker(enc(m, k)) && b-event(A(enc(m, k))) -> attacker(m)  for its output. The event is
a *blocking* hypothesis: it is never resolved, and stays as a record of what happened before.

A process is translated once. Its clauses hold every event that any statement needs, and
`session` leaves out those that a particular saturation does not.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

from verify import model as m
from verify.engine.clauses import Clause, build
from verify.engine.evaluate import Evaluator, Go, Then
from verify.engine.numbers import IS_NAT
from verify.engine.pairs import is_public
from verify.engine.scopes import children, parts, tests_of
from verify.engine.signature import BEGIN, COMPROMISED, END, PRECISE, UNCOMPROMISED, Signature
from verify.engine.terms import (
    FAIL,
    NOTHING,
    ZERO,
    Symbol,
    Term,
    fresh,
    make,
    make1,
    make2,
    pack,
    plus,
)
from verify.engine.unify import link, mark, resolve, undo


class Step:
    """A choice on the way through the process. `source` is the hypothesis that it reads."""

    def __init__(self, node: m.Node, values: list[Term], branch: int = 0, source: int = -1) -> None:
        self.node = node
        self.values = pack(values)
        self.branch = branch
        self.source = source


class Origin:
    """Where an initial clause is from.

    Its payload is pack(conclusion, hypotheses, constraints, the steps' values), as first made.
    """

    def __init__(self, rule: str, subject: object = None, index: int = 0) -> None:
        self.rule = rule
        self.subject = subject
        self.index = index
        self.steps: list[Step] = []
        self.published: m.Var | None = None  # only for statements with this public variable


class Events:
    """Which events are concluded, which are hypotheses, and which carry their occurrence."""

    def __init__(self) -> None:
        self.ends: set[Symbol] = set()
        self.begins: set[Symbol] = set()
        self.tracked: set[Symbol] = set()
        self.examined: set[Symbol] = set()  # concluded with what their session has read

    def include(self, other: Events) -> None:
        self.ends |= other.ends
        self.begins |= other.begins
        self.tracked |= other.tracked
        self.examined |= other.examined


def ignore(_: Term) -> None:
    pass


class Translator(Evaluator):
    def __init__(self, signature: Signature, events: Events, overheard: bool) -> None:
        """With `overheard`, all that is said on a public channel goes through the attacker."""
        super().__init__(signature)
        model = signature.model
        self.scopes = signature.scopes
        self.events = events
        self.overheard = overheard
        self.precise = model.settings.get("preciseActions", "false") != "false"
        makers = [f.result for f in model.functions if f.kind in ("constructor", "name")]
        makers += [new.var.type for new in self.scopes.restrictions]
        self.only_numbers = model.typed and "nat" not in makers
        self.hypotheses: list[Term] = []
        self.steps: list[Step] = []
        self.readings: dict[m.Node, Term] = {}
        self.phase = 0
        self.marker: Symbol | None = None
        self.sessions = 0
        self.clauses: list[Clause] = []

    def emit(self, conclusion: Term, origin: Origin) -> None:
        hypotheses, constraints = self.hypotheses, self.constraints
        values = pack([step.values for step in self.steps])
        payload = pack([conclusion, pack(hypotheses), pack(constraints), values])
        clause = build(conclusion, hypotheses, [0] * len(hypotheses), constraints, payload)
        if clause is not None:
            origin.steps = list(self.steps)
            clause.origin = origin
            self.clauses.append(clause)

    def anything(self) -> Term:
        """A value about which nothing is known."""
        return fresh()

    def bind(self, node: m.Node, value: Term) -> None:
        self.values[node] = value

    def needed(self, node: m.Node, term: m.Node, strict: bool, then: Then) -> None:
        """Evaluates the event or the row without which `node` fails."""
        self.run(term, strict, then)

    def process(self) -> None:
        compromise = self.signature.compromise
        if compromise != "none":
            self.marker = COMPROMISED
            self.run(self.signature.model.process, True, ignore)
            self.marker = UNCOMPROMISED
            self.phase = self.signature.phases[-1]
        self.run(self.signature.model.process, True, ignore)
        self.phase = 0

    def definition(self, body: list[m.Fact | m.Compare], head: m.Fact, origin: Origin) -> None:
        nodes = parts([arg for atom in [*body, head] for arg in atom.args])
        variables = [node for node in nodes if isinstance(node, m.Var)]
        choices = [[fresh(), FAIL] if variable.or_fail else [fresh()] for variable in variables]
        for values in product(*choices):
            self.values.update(zip(variables, values, strict=True))
            self._define(body, head, origin)

    def _define(self, body: list[m.Fact | m.Compare], head: m.Fact, origin: Origin) -> None:
        def rest() -> None:
            self._define(body[1:], head, origin)

        if not body:
            self.run(head.args[0], True, lambda fact: self.emit(fact, origin))
            return
        atom = body[0]
        if isinstance(atom, m.Fact):
            self.run(atom.args[0], True, lambda fact: self._given([fact], None, rest))
        else:
            assert atom.name != "subterm"
            test = m.Op(atom.name, atom.args)
            self.run(test, True, lambda value: self.equate(value, self.signature.true, rest))

    def _given(self, facts: list[Term], step: Step | None, go: Go) -> None:
        held = len(self.hypotheses)
        self.hypotheses += facts
        if step is not None:
            self.steps.append(step)
        go()
        if step is not None:
            self.steps.pop()
        del self.hypotheses[held:]

    def perform(self, node: m.Node, strict: bool, then: Then) -> None:
        if isinstance(node, m.Let):
            self._let(node, strict, then)
        elif isinstance(node, m.If):
            self._if(node, strict, then)
        elif isinstance(node, m.New):
            self._new(node, strict, then)
        elif isinstance(node, m.Input):
            self._input(node)
        elif isinstance(node, m.Output):
            self._output(node)
        elif isinstance(node, m.Event):
            self._event(node, strict, then)
        elif isinstance(node, m.Insert):
            self._insert(node, strict, then)
        elif isinstance(node, m.Get):
            self._get(node, strict, then)
        elif isinstance(node, m.SuchThat):
            self._such_that(node, strict, then)
        elif isinstance(node, m.Parallel):
            for branch, part in enumerate(node.parts):
                self._given([], Step(node, [], branch), self._rest(part, True, ignore))
        elif isinstance(node, m.Replicate):
            self._replicate(node)
        elif isinstance(node, m.Barrier):
            self.emit(self._barrier_row(node.arrival), Origin("process", node))
            self._wait(node, 0)
        elif isinstance(node, m.Phase):
            before = self.phase
            self.phase = max(before, node.number)
            self.run(node.body, True, ignore)
            self.phase = before
        elif not isinstance(node, m.Nil):
            raise TypeError(f"cannot translate {type(node).__name__}")

    def _rest(self, node: m.Node, strict: bool, then: Then) -> Go:
        return lambda: self.run(node, strict, then)

    def _otherwise(self, node: m.Node, strict: bool, then: Then) -> Go | None:
        if isinstance(node, m.Nil) or (strict and isinstance(node, m.Fail)):
            return None
        return self._rest(node, strict, then)

    def _replicate(self, node: m.Replicate) -> None:
        session = fresh()
        if self.marker is not None and self.sessions == 0:
            session = make1(self.marker, session)
        self.bind(node, session)
        self.sessions += 1
        self._given([], Step(node, [session]), self._rest(node.body, True, ignore))
        self.sessions -= 1

    def _context(self, binders: list[m.Node]) -> list[Term]:
        values = [self.values[binder] for binder in binders]
        return [NOTHING if value is FAIL else value for value in values]

    def _occurrence(self, node: m.Node) -> Term:
        sessions = self._context(self.scopes.sessions[node])
        if not sessions and self.marker is not None:  # this part runs once for each marker
            sessions = [make1(self.marker, NOTHING)]
        return make(self.signature.occurrence(node), tuple(sessions))

    def _bound(self, variables: list[m.Var], node: m.Node) -> None:
        for variable in variables:
            value = self.values[variable]
            if variable in self.scopes.watched and value is not FAIL:
                if self.marker is not COMPROMISED:
                    fact = make1(self.signature.binding(variable), value)
                    self.emit(fact, Origin("process", node))
                origin = Origin("process", node)
                origin.published = variable
                self.emit(make1(self.signature.knows(self.phase, variable.type), value), origin)

    def _new(self, node: m.New, strict: bool, then: Then) -> None:
        args = self._context(self.scopes.sessions[node] + self.scopes.inputs[node])
        name = make(self.signature.name(node), tuple(args))
        self.bind(node.var, name)
        self.steps.append(Step(node, [name]))
        self._bound([node.var], node)
        self.run(node.body, strict, then)
        self.steps.pop()

    def _pattern(
        self, pattern: m.Node, strict: bool, then: Callable[[Term, list[m.Var]], None]
    ) -> None:
        """Passes on the pattern as a term in fresh variables, or FAIL if an `=M` fails."""

        def assemble(values: list[Term]) -> None:
            variables: list[m.Var] = []
            failed = FAIL in values
            then(FAIL if failed else self._shape(pattern, values[::-1], variables), variables)

        self.operands(tuple(tests_of(pattern)), strict, assemble)

    def _shape(self, pattern: m.Node, values: list[Term], variables: list[m.Var]) -> Term:
        if isinstance(pattern, m.Var):
            variables.append(pattern)
            self.values[pattern] = fresh()
            return self.values[pattern]
        if isinstance(pattern, m.Equals):
            return values.pop()
        args = [self._shape(part, values, variables) for part in children(pattern)]
        if isinstance(pattern, m.App):
            return make(self.signature.symbol(pattern.function), tuple(args))
        assert isinstance(pattern, m.Nat)
        return plus(args[0] if args else ZERO, pattern.offset)

    def _let(self, node: m.Let, strict: bool, then: Then) -> None:
        pattern = node.pattern
        otherwise = self._otherwise(node.otherwise, strict, then)
        catches = isinstance(pattern, m.Var) and pattern.or_fail

        def enter(variables: list[m.Var]) -> None:
            self._bound(variables, node)
            self.run(node.body, strict, then)

        def examine(value: Term) -> None:
            def compare(shape: Term, variables: list[m.Var]) -> None:
                if shape is not FAIL:
                    free = [self.values[variable] for variable in variables]
                    self.equate(shape, value, lambda: enter(variables))
                    if otherwise is not None:
                        self.distinguish(value, shape, free, otherwise)
                elif otherwise is not None:
                    otherwise()

            if value is FAIL and not catches:
                if otherwise is not None:
                    otherwise()
            elif isinstance(pattern, m.Var):
                self.values[pattern] = value
                enter([pattern])
            else:
                self._pattern(pattern, otherwise is None, compare)

        self.run(node.value, otherwise is None and not catches, examine)

    def _if(self, node: m.If, strict: bool, then: Then) -> None:
        body = self._rest(node.body, strict, then)
        otherwise = self._otherwise(node.otherwise, strict, then)

        def decide(value: Term) -> None:
            if value is FAIL:
                then(FAIL)
            else:
                self.branch(value, self.signature.true, body, otherwise)

        self.run(node.condition, strict, decide)

    def _sent(self, channel: Term, message: Term, type_name: str) -> Term:
        if self.overheard and is_public(resolve(channel)):
            return make1(self.signature.knows(self.phase, type_name), message)
        return make2(self.signature.message(self.phase, type_name), channel, message)

    def _read(
        self,
        node: m.Input | m.Get | m.SuchThat,
        fact: Term,
        values: list[Term],
        bound: list[m.Var],
        go: Go,
    ) -> None:
        facts = [fact]
        if node.precise or self.precise:
            facts.append(make(PRECISE, (values[-1], self._occurrence(node), NOTHING)))
        start = mark()
        if node in self.readings:
            link(self.readings[node], pack([self.values[variable] for variable in bound]))
        self._given(facts, Step(node, values, 0, len(self.hypotheses)), go)
        undo(start)

    def _will_read(self, node: m.Node) -> Term:
        """A session passes a node at most once, so its occurrence decides what is read there."""
        if node not in self.readings:
            self.readings[node] = fresh()
        return self.readings[node]

    def _input(self, node: m.Input) -> None:
        def listen(channel: Term) -> None:
            def receive(message: Term, variables: list[m.Var]) -> None:
                def enter() -> None:
                    self._bound(variables, node)
                    self.run(node.body, True, ignore)

                held = len(self.constraints)
                for variable in variables:
                    if self.only_numbers and variable.type == "nat":
                        self.constraints.append(make1(IS_NAT, self.values[variable]))
                fact = self._sent(channel, message, m.type_of(node.pattern))
                self._read(node, fact, [channel, message], variables, enter)
                del self.constraints[held:]

            self._pattern(node.pattern, True, receive)

        self.run(node.channel, True, listen)

    def _output(self, node: m.Output) -> None:
        operands = (node.channel, node.message)
        self.operands(operands, True, lambda values: self._send(node, values[0], values[1]))

    def _send(self, node: m.Output, channel: Term, message: Term) -> None:
        self.emit(self._sent(channel, message, m.type_of(node.message)), Origin("process", node))
        self.run(node.body, True, ignore)

    def _event(self, node: m.Event, strict: bool, then: Then) -> None:
        def record(event: Term) -> None:
            if event is FAIL:
                then(FAIL)
                return
            where = inputs = NOTHING
            if event.symbol in self.events.tracked:
                where = self._occurrence(node)
                later = [self._will_read(each) for each in self.scopes.later[node]]
                inputs = pack(self._context(self.scopes.inputs[node]) + later)
            if event.symbol in self.events.ends and self.marker is not COMPROMISED:
                read = inputs if event.symbol in self.events.examined else NOTHING
                self.emit(make(END, (event, where, read)), Origin("process", node))
            begins = event.symbol in self.events.begins
            facts = [make(BEGIN, (event, where, inputs))] if begins else []
            self._given(facts, None, self._rest(node.body, strict, then))

        self.needed(node, node.event, strict, record)

    def _insert(self, node: m.Insert, strict: bool, then: Then) -> None:
        def record(row: Term) -> None:
            if row is FAIL:
                then(FAIL)
            else:
                self.emit(make1(self.signature.row(self.phase), row), Origin("process", node))
                self.run(node.body, strict, then)

        self.needed(node, node.row, strict, record)

    def _barrier_row(self, row: m.App) -> Term:
        return make1(self.signature.row(0), make(self.signature.symbol(row.function), ()))

    def _wait(self, node: m.Barrier, index: int) -> None:
        if index == len(node.awaited):
            self.run(node.body, True, ignore)
        else:
            fact = self._barrier_row(node.awaited[index])
            step = Step(node, [], 0, len(self.hypotheses))
            self._given([fact], step, lambda: self._wait(node, index + 1))

    def _get(self, node: m.Get, strict: bool, then: Then) -> None:
        def look(row: Term, variables: list[m.Var]) -> None:
            def enter() -> None:
                self._bound(variables, node)
                self.run(node.body, strict, then)

            def check(value: Term) -> None:
                self.equate(value, self.signature.true, enter)

            go = enter if node.condition is None else self._rest(node.condition, True, check)
            self._read(node, make1(self.signature.row(self.phase), row), [row], variables, go)

        self._pattern(node.row, True, look)
        self._give_up(node, node.otherwise, strict, then)

    def _such_that(self, node: m.SuchThat, strict: bool, then: Then) -> None:
        def enter() -> None:
            self._bound(list(node.variables), node)
            self.run(node.body, strict, then)

        def test(fact: Term) -> None:
            if fact is FAIL:
                then(FAIL)
            elif node.variables:
                self._read(node, fact, [fact], list(node.variables), enter)
            else:
                self._given([fact], Step(node, [fact], 0, len(self.hypotheses)), enter)

        for variable in node.variables:
            self.values[variable] = fresh()
        self.run(node.predicate, strict, test)
        self._give_up(node, node.otherwise, strict, then)

    def _give_up(self, node: m.Node, branch: m.Node, strict: bool, then: Then) -> None:
        """Horn clauses cannot say that a fact is false, so this branch is always open."""
        otherwise = self._otherwise(branch, strict, then)
        if otherwise is not None:
            self._given([], Step(node, []), otherwise)
