"""The clauses of a biprocess, after Blanchet, Abadi and Fournet.

The two sides run in lockstep, and each step gives one clause about both. Wherever one side can
take a branch that the other does not, a clause concludes `BAD`. For example,

    in(c, x); if x = choice[a, b] then out(c, x)

gives  attacker(CHOICE(a, b)) -> attacker(CHOICE(a, b))  for the output, and for the test
attacker(CHOICE(a, y)) && y <> b -> BAD  and its mirror image.

Nobody can watch a term being evaluated. So a term that does nothing else is evaluated on each side
by itself, its tests included, and the sides need only agree on whether it fails.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from verify import model as m
from verify.engine.evaluate import Go, Then
from verify.engine.numbers import IS_NAT
from verify.engine.pairs import BAD, both, is_public, record
from verify.engine.scopes import children, subnodes, variables_in
from verify.engine.signature import Signature, Unsupported
from verify.engine.terms import (
    FAIL,
    NOTHING,
    Term,
    fresh,
    make,
    make1,
    pack,
    variables_of,
)
from verify.engine.translate import Events, Origin, Step, Translator, ignore
from verify.engine.unify import resolve

Outcomes = Callable[[Term, Term], None]  # the left side's value, and the right side's

LEFT: Final = 0
RIGHT: Final = 1
_TOGETHER: Final = -1

_STOP: Final = m.Fail("")


class Lockstep(Translator):
    """While the sides move together, a value is a pair, or FAIL if both sides fail."""

    def __init__(self, signature: Signature, events: Events, overheard: bool) -> None:
        super().__init__(signature, events, overheard)
        self.side = _TOGETHER
        self.sides: list[dict[m.Node, Term]] = [self.values, {}]
        self.shared: set[m.Node] = set()  # the binders that the sides pass together
        self.yes = m.App(signature.model.true)
        self.no = m.App(signature.model.false)
        self.modulo = bool(signature.model.equations)
        self._acts: dict[m.Node, bool] = {}
        self._reads: dict[m.Node, list[m.Node] | None] = {}
        for variable, _ in signature.model.unknowns:
            self.bind(variable, fresh())

    def alike(self) -> bool:
        """Until the first choice, the two sides are one process."""
        return self.phase < self.scopes.first_choice

    def anything(self) -> Term:
        left = fresh()
        return both(left, left if self.alike() else fresh())

    def bind(self, node: m.Node, value: Term) -> None:
        if self.side == _TOGETHER:
            self.shared.add(node)
            self.sides[LEFT][node] = self.sides[RIGHT][node] = value
        else:
            self.values[node] = value

    def holding(self, value: Term) -> m.Var:
        """A variable with the pair's value, so that a term or a pattern can be applied to it."""
        variable = m.Var("", "")
        self._store(variable, value)
        return variable

    def _store(self, node: m.Node, value: Term) -> None:
        for side in (LEFT, RIGHT):
            self.sides[side][node] = FAIL if value is FAIL else value.args[side]

    def _context(self, binders: list[m.Node]) -> list[Term]:
        found: list[Term] = []
        for binder in binders:
            if binder not in self.shared:
                found.append(NOTHING)
            elif isinstance(binder, m.Var):
                values = [side[binder] for side in self.sides]
                found.append(NOTHING if FAIL in values else both(values[LEFT], values[RIGHT]))
            else:
                found.append(self.values[binder])
        return found

    # Terms.

    def run(self, node: m.Node, strict: bool, then: Then) -> None:
        def paired(left: Term, right: Term) -> None:
            then(FAIL if left is FAIL and right is FAIL else both(left, right))

        if self.side != _TOGETHER:
            super().run(node, strict, then)
        elif self._is_step(node):
            self.perform(node, strict, then)
        else:
            self._prepare([node], lambda: self.separately(node, strict, paired))

    def perform(self, node: m.Node, strict: bool, then: Then) -> None:
        if self.side == _TOGETHER:
            super().perform(node, strict, then)
        elif isinstance(node, m.Choice):
            self.run(node.right if self.side == RIGHT else node.left, strict, then)
        elif self._acts.get(node):  # `_prepare` has run it
            if self.values[node] is not FAIL or not strict:
                then(self.values[node])
        else:
            super().perform(node, strict, then)

    def _is_step(self, node: m.Node) -> bool:
        """Whether the sides must pass it together: it is a process, or a term that acts."""
        return not isinstance(node, m.App | m.Op | m.Nat | m.Choice | m.Equals) and self._act(node)

    def _act(self, node: m.Node) -> bool:
        acts = self._acts.get(node)
        if acts is None:
            if isinstance(node, m.Var | m.Fail | m.App | m.Op | m.Nat | m.Choice | m.Equals):
                acts = any(self._act(part) for part in children(node))
            elif isinstance(node, m.Let | m.If | m.New):
                acts = any(self._act(part) for part in subnodes(node))
            else:
                acts = True
            if acts and isinstance(node, m.Choice) and node in self.effects:
                raise Unsupported("an event or an insertion inside a choice")
            self._acts[node] = acts
        return acts

    def _prepare(self, nodes: list[m.Node], go: Go) -> None:
        """Runs in lockstep the parts of these terms and patterns that act, and notes each value."""
        for at, node in enumerate(nodes):
            if self._act(node):
                self._prepare_first(node, nodes[at + 1 :], go)
                return
        go()

    def _prepare_first(self, node: m.Node, rest: list[m.Node], go: Go) -> None:
        def note(value: Term) -> None:
            self._store(node, value)
            self._prepare(rest, go)

        if self._is_step(node):
            self.perform(node, False, note)
        else:
            self._prepare([*children(node), *rest], go)

    def separately(self, term: m.Node, strict: bool, then: Outcomes) -> None:
        """Evaluates a term on each side. With `strict`, a failure of both may be left out."""

        def second(first: Term) -> None:
            self._on(RIGHT, term, strict and first is FAIL, lambda value: then(first, value))

        def copied(value: Term) -> None:
            if isinstance(term, m.Let):
                for variable in variables_in(term.pattern):
                    if variable in self.sides[LEFT]:
                        self.sides[RIGHT][variable] = self.sides[LEFT][variable]
            then(value, value)

        if self._is_same(term):
            self._on(LEFT, term, strict, copied)
        else:
            self._on(LEFT, term, False, second)

    def _on(self, side: int, node: m.Node, strict: bool, then: Then) -> None:
        def leave(value: Term) -> None:
            self._turn(_TOGETHER)
            then(value)
            self._turn(side)

        self._turn(side)
        self.run(node, strict, leave)
        self._turn(_TOGETHER)

    def _turn(self, side: int) -> None:
        self.side = side
        self.values = self.sides[max(side, LEFT)]

    def _is_same(self, node: m.Node) -> bool:
        """Whether the term has no choice, and all that it reads is the same on both sides."""
        if node not in self._reads:
            self._reads[node] = self._free(node)
        free = self._reads[node]
        left, right = self.sides
        return free is not None and all(resolve(left[n]) is resolve(right[n]) for n in free)

    def _free(self, term: m.Node) -> list[m.Node] | None:
        found: dict[m.Node, None] = {}
        bound: set[m.Node] = set()
        waiting = [term]
        while waiting:
            node = waiting.pop()
            if isinstance(node, m.Choice):
                return None
            if isinstance(node, m.Var) or (self._acts.get(node) and self._is_step(node)):
                found[node] = None
                continue
            if isinstance(node, m.Let | m.New):
                bound.update(variables_in(node.pattern if isinstance(node, m.Let) else node.var))
            waiting += subnodes(node)
        return [node for node in found if node not in bound]

    # Steps.

    def part(self, node: m.Node) -> None:
        self.emit(BAD, Origin("process", node))

    def needed(self, node: m.Node, term: m.Node, strict: bool, then: Then) -> None:
        def check(value: Term) -> None:
            if value is not FAIL and FAIL in value.args:
                self.part(node)
            else:
                then(value if value is FAIL else record(value.args[LEFT], value.args[RIGHT]))

        self.run(term, strict, check)

    def _outcome(self, branch: m.Node, value: m.Node, strict: bool) -> m.Node:
        """To take an empty branch is to stop, and nobody can tell why a process has stopped."""
        stops = isinstance(branch, m.Nil) or (strict and isinstance(branch, m.Fail))
        return _STOP if stops else value

    def _decide(self, node: m.Node, test: m.Node, strict: bool, then: Then) -> None:
        """Passes on the outcome of a test, which is true, false or FAIL, if the sides share it."""

        def compare(first: Term, second: Term) -> None:
            if first is second:
                then(first)
            else:
                self.part(node)

        self.separately(test, strict, compare)

    def _match(self, node: m.Node, test: m.Let, matched: Go, unmatched: Go | None) -> None:
        def proceed(outcome: Term) -> None:
            if outcome is self.signature.true:
                self.shared.update(variables_in(test.pattern))
                matched()
            elif outcome is not FAIL and unmatched is not None:
                unmatched()

        self._decide(node, test, True, proceed)

    def _let(self, node: m.Let, strict: bool, then: Then) -> None:
        if self.side != _TOGETHER:
            super()._let(node, strict, then)
            return
        body = self._outcome(node.body, self.yes, False)
        test = m.Let(node.pattern, node.value, body, self._outcome(node.otherwise, self.no, strict))
        matched = self._rest(node.body, strict, then)
        unmatched = self._rest(node.otherwise, strict, then)
        self._prepare(
            [node.value, node.pattern], lambda: self._match(node, test, matched, unmatched)
        )

    def _if(self, node: m.If, strict: bool, then: Then) -> None:
        if self.side != _TOGETHER:
            super()._if(node, strict, then)
            return
        body = self._outcome(node.body, self.yes, strict)
        test = m.If(node.condition, body, self._outcome(node.otherwise, self.no, strict))

        def proceed(outcome: Term) -> None:
            if outcome is FAIL:
                then(FAIL)
            else:
                taken = node.body if outcome is self.signature.true else node.otherwise
                self.run(taken, strict, then)

        self._prepare([node.condition], lambda: self._decide(node, test, strict, proceed))

    def _receive(self, node: m.Input, channel: Term) -> None:
        def enter() -> None:
            held = len(self.constraints)
            for variable in variables_in(node.pattern):
                if self.only_numbers and variable.type == "nat":
                    self.constraints += [make1(IS_NAT, side[variable]) for side in self.sides]
            self.run(node.body, True, ignore)
            del self.constraints[held:]

        def examine() -> None:
            self._prepare([node.pattern], lambda: self._match(node, test, enter, None))

        if not self.alike() and not is_public(resolve(channel)):
            self.emit(make1(self.signature.listening(self.phase), channel), Origin("process", node))
        message = self.anything()
        body = self._outcome(node.body, self.yes, False)
        test = m.Let(node.pattern, self.holding(message), body, _STOP)
        fact = self._sent(channel, message, m.type_of(node.pattern))
        self._read(node, fact, [channel, message], [], examine)

    def _input(self, node: m.Input) -> None:
        def listen(channel: Term) -> None:
            if channel is not FAIL and FAIL in channel.args:
                self.part(node)
            elif channel is not FAIL:
                self._receive(node, channel)

        self.run(node.channel, True, listen)

    def _output(self, node: m.Output) -> None:
        def send(values: Term) -> None:
            if values is not FAIL:
                self._send(node, values.args[0], values.args[1])

        self.needed(node, m.App(_OPERANDS, (node.channel, node.message)), True, send)

    def _get(self, node: m.Get, strict: bool, then: Then) -> None:
        """Both sides must accept the same rows. Then they also take `else` together."""
        if node.condition is not None and self._act(node.condition):
            raise Unsupported("a predicate or a table in the condition of a biprocess's `get`")
        table = node.row.function
        row = make(self.signature.symbol(table), tuple([self.anything() for _ in node.row.args]))
        body = self.yes if node.condition is None else m.If(node.condition, self.yes, _STOP)
        given = m.App(table, tuple([self.holding(column) for column in row.args]))
        test = m.Let(node.row, given, body, _STOP)

        def examine() -> None:
            self._match(node, test, self._rest(node.body, strict, then), None)

        def look() -> None:
            self._read(node, make1(self.signature.row(self.phase), row), [row], [], examine)
            self._give_up(node, node.otherwise, strict, then)

        self._prepare([node.row], look)

    def _such_that(self, node: m.SuchThat, strict: bool, then: Then) -> None:
        """The sides are known to get the same answer only if they ask the same question."""

        def ask(facts: Term) -> None:
            if facts is FAIL:
                then(FAIL)
            elif FAIL in facts.args:
                self.part(node)
            else:
                left, right = facts.args
                self.branch(left, right, lambda: holds(left), lambda: self.part(node))

        def holds(fact: Term) -> None:
            step = Step(node, [fact], 0, len(self.hypotheses))
            self._given([fact], step, self._rest(node.body, strict, then))

        for variable in node.variables:
            self.bind(variable, fresh())
        self.run(node.predicate, strict, ask)
        self._give_up(node, node.otherwise, strict, then)

    def _bound(self, variables: list[m.Var], node: m.Node) -> None:
        """A biprocess sends its public variables itself."""

    def emit(self, conclusion: Term, origin: Origin) -> None:
        """A clause that depends on a value that `noninterf` leaves open says which value it is."""
        facts: list[Term] = []
        unknowns = self.signature.model.unknowns
        if unknowns:
            used = variables_of(resolve(pack([conclusion, *self.hypotheses, *self.constraints])))
            for variable, _ in unknowns:
                value = resolve(self.values[variable])
                if not value.is_variable or value in used:
                    facts.append(make1(self.signature.unknown(variable), value))
        held = len(self.hypotheses)
        self.hypotheses += facts
        super().emit(conclusion, origin)
        del self.hypotheses[held:]


_OPERANDS: Final = m.Function("out", "constructor", ("channel", "any_type"), private=True)
