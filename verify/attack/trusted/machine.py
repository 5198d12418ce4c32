"""The operational semantics: a configuration, and the moves that change it.

A move that the semantics does not allow raises Invalid and changes nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from verify import model as m
from verify.attack.trusted import trace as t
from verify.attack.trusted.clauses import Program
from verify.attack.trusted.evaluate import Run, Thread, Wait
from verify.attack.trusted.terms import FAIL, Fresh, Scope, Term, Theory, Undecided, type_of
from verify.attack.trusted.trace import Invalid, Path, Recipe
from verify.model.biprocess import REVEALS


class Entry(NamedTuple):
    """Something that happened. Times are even, which leaves an idle step between two moves."""

    time: int
    phase: int
    move: t.Move | None  # None for a silent step
    thread: Path | None
    node: m.Node | None
    values: tuple[Term, ...]


class Waiting(NamedTuple):
    thread: Thread
    run: Run[Term]
    wait: Wait


class World(NamedTuple):
    """One side of a biprocess, and the values of the model's `unknowns`."""

    side: int
    values: Mapping[m.Node, Term]


PLAIN = World(0, {})


class Machine:
    def __init__(
        self,
        model: m.Model,
        program: Program,
        public: Collection[m.Node] = (),
        world: World = PLAIN,
    ) -> None:
        """The attacker learns every value of the `public` variables."""
        self.model = model
        self.program = program
        self.theory = program.theory
        self.public = public
        self.world = world
        self.active = model.settings.get("attacker", "active") == "active"
        self.discreet = model.settings.get("privateCommOnPublicTerms") != "false"
        self.time = self.phase = 0
        self.threads: dict[Path, Waiting] = {}
        self.starts: dict[Path, m.Node] = {}
        self.log: list[Entry] = []
        self.frame: list[Entry] = []  # the attacker knows the last value of each
        self.events: list[Entry] = []
        self.rows: list[Entry] = []
        self.messages: list[Entry] = []
        self.arrivals: set[m.App] = set()  # at barriers
        self.bound: list[tuple[m.Node, Term]] = []
        self.names: dict[Term, tuple[Scope, tuple[Term, ...]]] = {}  # scope and sessions then
        self._values: dict[Recipe, Term] = {}
        self._start(model.process, (), (), dict(world.values))

    def _start(self, node: m.Node, path: Path, sessions: tuple[Term, ...], scope: Scope) -> None:
        self.starts[path] = node
        thread = Thread(self.model, self.program, path, sessions, self.world.side)
        self._resume(thread, thread.run(node, scope), None)

    def _resume(self, thread: Thread, run: Run[Term], reply: Term | None) -> None:
        self.threads.pop(thread.path, None)
        try:
            wait = run.send(reply)
        except (StopIteration, Undecided):  # a thread may always be left where it stands
            wait = None
        for node, value, scope in thread.silent:
            self.log.append(Entry(self.time, self.phase, None, thread.path, node, (value,)))
            if isinstance(node, m.New):
                self.names[value] = scope, thread.sessions
        for var, value in thread.bound:
            if value.ground and value is not FAIL:
                self.bound.append((var, value))
                if var in self.public:
                    self.time += 2  # a step of its own
                    self.frame.append(self._record(None, thread.path, var, value))
        thread.silent, thread.bound = [], []
        if wait is None:
            return
        if isinstance(wait.node, m.Barrier):
            self.arrivals.add(wait.node.arrival)
        if isinstance(wait.node, m.Parallel):
            for number, part in enumerate(wait.node.parts):
                self._start(part, (*thread.path, number), thread.sessions, wait.scope)
        elif isinstance(wait.node, m.Phase) and wait.node.number == self.phase:
            self._resume(thread, run, None)
        else:
            self.threads[thread.path] = Waiting(thread, run, wait)

    def _record(
        self, move: t.Move | None, path: Path | None, node: m.Node | None, *values: Term
    ) -> Entry:
        self.time += 2 * (move is not None)
        self.log.append(Entry(self.time, self.phase, move, path, node, values))
        return self.log[-1]

    def _at(self, path: Path, *kinds: type[m.Node]) -> Waiting:
        waiting = self.threads.get(path)
        if waiting is None or not isinstance(waiting.wait.node, kinds):
            raise Invalid(f"thread {path} is not at {' or '.join(k.__name__ for k in kinds)}")
        return waiting

    def value(self, recipe: Recipe) -> Term:
        if recipe not in self._values:
            args = tuple([self.value(arg) for arg in recipe.args])
            frame = [entry.values[-1] for entry in self.frame] if recipe.how == "seen" else []
            self._values[recipe] = cook(self.theory, frame, recipe, args)
        return self._values[recipe]

    def _message(self, recipe: Recipe) -> Term:
        value = self.value(recipe)
        if value is FAIL:
            raise Invalid("the attacker's recipe fails")
        return value

    def _reach(self, channel: Recipe, wait: Wait) -> None:
        if self._message(channel) is not wait.values[0]:
            raise Invalid("the attacker names another channel")

    def reads(self, channel: Term) -> bool:
        """Whether the attacker may be the reader on this channel, if it knows it."""
        head = channel.head
        return self.active or (isinstance(head, m.Function) and REVEALS in head.options)

    def play(self, move: t.Move) -> None:
        if isinstance(move, t.Receive | t.Send) and not self.active:
            if isinstance(move, t.Send) or not self.reads(self._message(move.channel)):
                raise Invalid("a passive attacker only overhears")
        if isinstance(move, t.Receive | t.Send | t.Pass):
            self._communicate(move)
        elif isinstance(move, t.Spawn):
            thread, _, wait = self._at(move.thread, m.Replicate)
            path = (*move.thread, move.copy)
            if path in self.starts:
                raise Invalid("this copy has already been started")
            assert isinstance(wait.node, m.Replicate)
            self._record(move, move.thread, wait.node)
            session = self.theory.make(Fresh(wait.node, path, ""))
            self._start(wait.node.body, path, (*thread.sessions, session), wait.scope)
        elif isinstance(move, t.Proceed):
            thread, run, wait = self._at(move.thread, m.Event, m.Insert, m.Barrier)
            if isinstance(wait.node, m.Barrier) and not self.arrivals >= {*wait.node.awaited}:
                raise Invalid("some process has not reached the barrier")
            entry = self._record(move, move.thread, wait.node, *wait.values)
            if not isinstance(wait.node, m.Barrier):
                (self.events if isinstance(wait.node, m.Event) else self.rows).append(entry)
            self._resume(thread, run, None)
        elif isinstance(move, t.Choose):
            thread, run, wait = self._at(move.thread, m.Get, m.SuchThat)
            self._check_choice(thread, wait, move.value)
            values = wait.values if move.value is None else (move.value,)
            self._record(move, move.thread, wait.node, *values)
            self._resume(thread, run, move.value)
        elif isinstance(move, t.Compute):
            self.frame.append(self._record(move, None, None, self._message(move.message)))
        else:
            self._advance(move)

    def _communicate(self, move: t.Receive | t.Send | t.Pass) -> None:
        if isinstance(move, t.Send):
            message = self._message(move.message)
            if move.thread is None:
                channel = self._message(move.channel)
                if self.theory.typed and type_of(channel) != "channel":
                    raise Invalid("the attacker sends on what is not a channel")
                self.messages.append(self._record(move, None, None, channel, message))
                return
            thread, run, wait = self._at(move.thread, m.Input)
            self._reach(move.channel, wait)
            self.messages.append(self._record(move, move.thread, wait.node, *wait.values, message))
            self._resume(thread, run, message)
            return
        thread, run, wait = self._at(move.thread, m.Output)
        receiver = self._at(move.receiver, m.Input) if isinstance(move, t.Pass) else None
        if receiver and receiver.wait.values[0] is not wait.values[0]:
            raise Invalid("the output and the input are on different channels")
        if move.channel is not None:
            self._reach(move.channel, wait)
        elif not self.discreet and is_public(wait.values[0]):
            raise Invalid("the attacker overhears every message on a public channel")
        self.messages.append(self._record(move, move.thread, wait.node, *wait.values))
        if move.channel is not None:
            self.frame.append(self.messages[-1])
        self._resume(thread, run, None)
        if receiver:
            self._resume(receiver.thread, receiver.run, wait.values[1])

    def _check_choice(self, thread: Thread, wait: Wait, value: Term | None) -> None:
        if isinstance(wait.node, m.Get):
            rows = [e.values[0] for e in self.rows if value is None or value is e.values[0]]
            found = any(thread.accepts(wait.node, row, wait.scope) is not None for row in rows)
            if found != (value is not None):
                raise Invalid("a row would do" if found else "the table has no such row to read")
        elif value is None:
            if self.program.holds(wait.values[0]) is not False:
                raise Invalid("the predicate may hold")
        elif not value.ground or not list(self.theory.unify([(wait.values[0], value)], {})):
            raise Invalid("the fact is not an instance of the predicate")
        elif not self.program.holds(value):
            raise Invalid("the clauses do not derive the fact")

    def _advance(self, move: t.Advance) -> None:
        """Only the threads that wait for this phase or a later one live on."""
        if move.phase <= self.phase:
            raise Invalid("phases only go forward")
        self.phase = move.phase
        self._record(move, None, None)
        before, self.threads = self.threads, {}
        for path, waiting in before.items():
            node = waiting.wait.node
            if isinstance(node, m.Phase) and node.number == move.phase:
                self._resume(waiting.thread, waiting.run, None)
            elif isinstance(node, m.Phase) and node.number > move.phase:
                self.threads[path] = waiting


def cook(theory: Theory, frame: Sequence[Term], recipe: Recipe, args: tuple[Term, ...]) -> Term:
    """The last step of a recipe, given the values of its arguments."""
    number, function = recipe.number, recipe.function
    if recipe.how == "seen" and 0 <= number < len(frame):
        return frame[number]
    if recipe.how == "own" and not (theory.typed and recipe.type == "nat"):
        return theory.make(Fresh(None, (number,), recipe.type))
    if recipe.how == "fail":
        return FAIL
    if recipe.how == "add":
        base = args[0] if args else theory.make(0)
        if not theory.typed or type_of(base) == "nat":
            return theory.add(base, number)
    if recipe.how == "part" and len(args) == 1:
        if 0 <= number < len(parts := parts_of(args[0])):
            return parts[number]
    if recipe.how == "apply" and function and usable(function):
        types = zip(map(type_of, args), function.arguments, strict=False)
        fits = not theory.typed or all(have in ("", want) for have, want in types)
        if fits and len(args) == len(function.arguments):
            return theory.apply(function, args)
    raise Invalid("the attacker cannot follow this recipe")


def parts_of(term: Term) -> tuple[Term, ...]:
    """What can be taken out of data. An equation may make a message data that does not look it."""
    forms = [args for head, args in term.forms if isinstance(head, m.Function) and head.data]
    return forms[0] if len(forms) == 1 else ()


def is_public(term: Term) -> bool:
    return any(
        (isinstance(head, int) or usable(head)) and all(map(is_public, args))
        for head, args in term.forms
    )


def usable(function: object) -> bool:
    """Whether the attacker may apply this head."""
    return (
        isinstance(function, m.Function)
        and function.kind in ("constructor", "destructor", "name")
        and not function.private
    )
