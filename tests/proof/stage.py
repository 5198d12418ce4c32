"""Plays the attacker's side of a script against a model, on the verifier's interpreter.

A script can only send what the attacker can build from what it has seen. The moves are then
replayed from the start and judged, exactly as for an attack that the verifier found itself.
"""

from collections.abc import Callable, Sequence

from verify import model as m
from verify.attack.case import Case
from verify.attack.trusted import trace as t
from verify.attack.trusted.machine import Machine
from verify.attack.trusted.trace import Invalid, Path, Recipe
from verify.model.results import Attack


def part(message: Recipe, number: int) -> Recipe:
    return Recipe("part", (message,), number)


class Stage:
    def __init__(self, model: m.Model, statement: m.Statement) -> None:
        self._case = Case(model, statement, [])
        self._machine = Machine(model, self._case.program)
        self._moves: list[t.Move] = []
        self._functions = {(f.name, len(f.arguments)): f for f in model.functions}
        self._names = 0
        self._net = self.f("net")
        self.tree = ("node", 2) in self._functions

    def f(self, name: str, *args: Recipe) -> Recipe:
        """A public function's value. The name "" makes a tuple."""
        if (name, len(args)) not in self._functions:
            raise Invalid(f"the model has no function `{name}`")
        return Recipe("apply", args, function=self._functions[name, len(args)])

    def fresh(self, type_name: str = "bitstring") -> Recipe:
        self._names += 1
        return Recipe("own", number=self._names, type=type_name)

    def learn(self, message: Recipe) -> Recipe:
        self._play(t.Compute(message))
        return message

    def _play(self, move: t.Move) -> None:
        self._machine.play(move)
        self._moves.append(move)

    def start(self, role: str, which: int = 0) -> Path:
        """A session of a named process. `which` counts its uses from the left."""
        roles, starts = self._case.model.roles, self._machine.starts
        paths = [
            path
            for path, node in sorted(starts.items(), key=lambda pair: pair[0])
            if roles.get(node.body if isinstance(node, m.Replicate) else node) == role
            if not isinstance(starts.get(path[:-1]), m.Replicate)
        ]
        return self.spawn(paths[which])

    def spawn(self, path: Path) -> Path:
        waiting = self._machine.threads.get(path)
        if waiting is None or not isinstance(waiting.wait.node, m.Replicate):
            return path
        self._play(t.Spawn(path, len(self._moves)))
        return (*path, len(self._moves) - 1)

    def drive(self, session: Path, *messages: Recipe) -> list[Recipe]:
        """Runs a session as far as these messages take it, and returns what it says."""
        unsent, heard = list(messages), len(self._machine.frame)
        while move := self._next(session, unsent):
            self._play(move)
        return [Recipe("seen", number=at) for at in range(heard, len(self._machine.frame))]

    def _next(self, session: Path, unsent: list[Recipe]) -> t.Move | None:
        threads, net = self._machine.threads, self._machine.value(self._net)
        for path in sorted(path for path in threads if path[: len(session)] == session):
            node, values = threads[path].wait.node, threads[path].wait.values
            if isinstance(node, m.Event | m.Insert):
                return t.Proceed(path)
            if isinstance(node, m.Get):
                thread, _, wait = threads[path]
                rows = (entry.values[0] for entry in self._machine.rows)
                fitting = (r for r in rows if thread.accepts(node, r, wait.scope) is not None)
                return t.Choose(path, next(fitting, None))
            if isinstance(node, m.SuchThat):
                return t.Choose(path, values[0] if self._case.program.holds(values[0]) else None)
            if isinstance(node, m.Output) and values[0] is net:
                return t.Receive(path, self._net)
            if isinstance(node, m.Input) and values[0] is net and unsent:
                return t.Send(path, self._net, unsent.pop(0))
            if isinstance(node, m.Input) and values[0] is not net:
                for writer, other in threads.items():
                    if isinstance(other.wait.node, m.Output) and other.wait.values[0] is values[0]:
                        return t.Pass(writer, path)
        return None

    def answer(self, session: Path, *messages: Recipe) -> Recipe:
        """The last thing that the session says, which the script cannot do without."""
        if heard := self.drive(session, *messages):
            return heard[-1]
        raise Invalid("the process refuses")

    def verdict(self) -> Attack | None:
        return self._case.confirm(t.Trace(tuple(self._moves)))

    # The attacker's log: a Merkle tree or a hash list, as the model has it. Oldest entry first.

    def listed(self, entries: Sequence[Recipe]) -> Recipe:
        return self.f("cons", entries[-1], self.listed(entries[:-1])) if entries else self.f("nil")

    def root(self, entries: Sequence[Recipe]) -> Recipe:
        if not entries:
            return self.f("h0")
        if not self.tree:
            return self.f("link", entries[-1], self.root(entries[:-1]))
        if len(entries) == 1:
            return self.f("leaf", entries[0])
        return self.f("node", *map(self.root, _halves(entries)))

    def presence(self, index: int, entries: Sequence[Recipe]) -> Recipe:
        if not self.tree:
            if index == len(entries) - 1:
                return self.f("upon", self.root(entries[:-1]))
            return self.f("later", entries[-1], self.presence(index, entries[:-1]))
        if len(entries) == 1:
            return self.f("here")
        return self._descend(self.presence, index, index, entries)

    def extension(self, old_size: int, entries: Sequence[Recipe]) -> Recipe:
        if self.tree and old_size in (0, len(entries)):
            return self.f("here")
        if self.tree:
            return self._descend(self.extension, old_size, old_size - 1, entries)
        if old_size == len(entries):
            return self.f("same")
        return self.f("later", entries[-1], self.extension(old_size, entries[:-1]))

    def _descend(
        self,
        prove: Callable[[int, Sequence[Recipe]], Recipe],
        position: int,
        index: int,
        entries: Sequence[Recipe],
    ) -> Recipe:
        left, right = _halves(entries)
        if index < len(left):
            return self.f("left", self.root(right), prove(position, left))
        return self.f("right", self.root(left), prove(position - len(left), right))


def _halves(entries: Sequence[Recipe]) -> tuple[Sequence[Recipe], Sequence[Recipe]]:
    half = 1 << (len(entries) - 1).bit_length() - 1
    return entries[:half], entries[half:]
