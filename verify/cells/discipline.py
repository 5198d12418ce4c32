"""Finds the private channels that are used as memory cells, and how each is held.

A channel is a cell when three conditions hold. docs/models/interfaces.md gives the whole argument.

Confined: only the inputs and outputs that name it can use it.
Linear: it is written once at first, and afterwards only by a process that has read it, once.
Counted: one part of its message starts as a number, and no holder lowers it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from verify import model as m

Name = m.Var | m.Function  # a restriction's variable, or a free name
Value = tuple[Name | None, int]  # the base, or None for zero, plus a number


class Broken(Exception):
    """Why a channel is no cell."""


@dataclass
class Holding:
    """One way through the process from a read of the cell to its release or to a dead end."""

    read: m.Input
    events: tuple[m.Event, ...]
    write: m.Output | None
    counter: m.Var | None = None
    advances: bool = True  # whether any later holder sees a larger counter


@dataclass(eq=False)
class Cell:
    name: Name
    restriction: m.New | None  # None for a free name
    single: bool  # whether a run creates it at most once
    holdings: list[Holding] = field(default_factory=list)


def inside(node: m.Node) -> list[m.Node]:
    """The nodes directly under this one. A restriction's own variable is not a use of it."""
    if isinstance(node, m.Var):
        return []
    if isinstance(node, m.App | m.Op):
        return list(node.args)
    if isinstance(node, m.New):
        return [node.body]
    found: list[m.Node] = []
    slots: tuple[str, ...] = node.__slots__
    for slot in slots:
        value = getattr(node, slot)
        parts = value if isinstance(value, tuple) else (value,)
        found += [part for part in parts if isinstance(part, m.Node)]
    return found


def everything(*roots: m.Node) -> list[m.Node]:
    found = list(roots)
    for node in found:
        found += inside(node)
    return found


def _continuations(node: m.Node) -> tuple[m.Node, ...]:
    if isinstance(node, m.Let | m.If | m.Get | m.SuchThat):
        return node.body, node.otherwise
    if isinstance(node, m.Parallel):
        return node.parts
    if isinstance(node, m.New | m.Input | m.Output | m.Event | m.Insert | m.Phase | m.Replicate):
        return (node.body,)
    if isinstance(node, m.Barrier):
        return (node.body,)
    return ()


class Survey:
    """What one pass over a model shows about its channels."""

    def __init__(self, model: m.Model) -> None:
        self.model = model
        self.nodes = everything(model.process)
        self._aliases: dict[m.Var, Value] = {}
        for node in self.nodes:  # outer ones come first
            if isinstance(node, m.Let) and isinstance(node.pattern, m.Var):
                if (value := self.value(node.value)) is not None:
                    self._aliases[node.pattern] = value
        self._equations = [pair for each in model.equations for pair in each.pairs]
        rules = [rule for f in model.functions for group in f.rules for rule in group]
        facts = [atom for d in model.definitions for atom in (*d.hypotheses, d.head)]
        terms = [term for rule in rules for term in (*rule.arguments, rule.result)]
        terms += [term for pair in self._equations for term in pair]
        terms += [term for atom in (*facts, *model.elimtrue) for term in atom.args]
        # The symbols that something other than the process can take apart or produce.
        self._rewritten = {n.function for n in everything(*terms) if isinstance(n, m.App)}

    def value(self, node: m.Node) -> Value | None:
        """What a term equals in every run, if that is a name, a variable or a number."""
        if isinstance(node, m.Var):
            return self._aliases.get(node, (node, 0))
        if isinstance(node, m.App) and node.function.kind == "name":
            return node.function, 0
        if isinstance(node, m.Nat) and node.offset >= 0:
            base = (None, 0) if node.base is None else self.value(node.base)
            return base and (base[0], base[1] + node.offset)
        return None

    def names(self, node: m.Node, name: Name | None) -> bool:
        return self.value(node) == (name, 0)

    def is_named_by_an_event(self, name: Name) -> bool:
        events = [node.event for node in self.nodes if isinstance(node, m.Event)]
        return any(self.names(arg, name) for event in events for arg in event.args)

    def candidates(self) -> Iterator[Cell]:
        """The private channels that the process reads."""
        read = {self.value(node.channel) for node in self.nodes if isinstance(node, m.Input)}
        for function in self.model.functions:
            if function.private and (function, 0) in read:
                yield Cell(function, None, True)
        waiting = [(self.model.process, True)]
        for node, single in waiting:
            if isinstance(node, m.New) and (node.var, 0) in read:
                yield Cell(node.var, node, single)
            single = single and not isinstance(node, m.Replicate)
            waiting += [(part, single) for part in _continuations(node)]

    def check(self, cell: Cell) -> None:
        """Fills in the cell's holdings, or raises Broken."""
        self.check_counted(cell, self.check_linear(cell))

    def check_linear(self, cell: Cell) -> list[m.Output]:
        """Like `check`, for a cell that may have no counter. Returns its first writes."""
        self._check_no_guessing()
        self._check_confined(cell.name)
        walk = _Walk(self, cell)
        walk.run(cell.restriction or self.model.process, True, None, ())
        return walk.first_writes

    def _check_no_guessing(self) -> None:
        if self.model.settings.get("keyCompromise", "none") != "none":
            raise Broken("`keyCompromise` gives names to the attacker")
        if any(isinstance(node, m.SuchThat) and node.variables for node in self.nodes):
            raise Broken("a `let ... suchthat` could choose it")
        for pair in self._equations:
            left, right = ({n for n in everything(t) if isinstance(n, m.Var)} for t in pair)
            if left != right:
                raise Broken("an equation drops a variable, which could stand for it")
            if any(isinstance(node, m.Nat) for node in everything(*pair)):
                raise Broken("an equation concerns numbers")

    def _check_confined(self, name: Name) -> None:
        if name in self._rewritten:
            raise Broken("a rule, an equation or a clause mentions it")
        for node in self.nodes:
            if any(self._mentions(part, name) for part in self._exposed(node)):
                raise Broken("it is used as a message")

    def _mentions(self, node: m.Node, name: Name) -> bool:
        return (value := self.value(node)) is not None and value[0] is name

    def _exposed(self, node: m.Node) -> list[m.Node]:
        """The parts whose values may reach another process or the attacker."""
        if isinstance(node, m.Input | m.Output):
            return [node.pattern if isinstance(node, m.Input) else node.message]
        if isinstance(node, m.Let) and node.pattern in self._aliases:
            return [node.body, node.otherwise]
        if isinstance(node, m.App):
            f = node.function
            sealed = f.kind == "constructor" and not f.data and f not in self._rewritten
            if sealed or f.kind == "event":
                return []
        return inside(node)

    def check_counted(self, cell: Cell, first_writes: list[m.Output]) -> None:
        messages = [write.message for write in first_writes]
        messages += [holding.read.pattern for holding in cell.holdings]
        messages += [holding.write.message for holding in cell.holdings if holding.write]
        shapes = {node.function if isinstance(node, m.App) else None for node in messages}
        shape = shapes.pop() if len(shapes) == 1 else None
        for position in range(len(shape.arguments)) if shape and shape.data else [None]:
            starts = [self.value(_part(write.message, position)) for write in first_writes]
            if all(start is not None and start[0] is None for start in starts):
                if all(self._counts(holding, position) for holding in cell.holdings):
                    return
        raise Broken("no part of its message starts as a number and is put back as `i` or `i + n`")

    def _counts(self, holding: Holding, position: int | None) -> bool:
        counter = _part(holding.read.pattern, position)
        if not isinstance(counter, m.Var):
            return False
        holding.counter = counter
        if holding.write is None:
            return True
        written = self.value(_part(holding.write.message, position))
        holding.advances = written is not None and written[1] > 0
        return written is not None and written[0] is counter


def _part(message: m.Node, position: int | None) -> m.Node:
    return (
        message.args[position] if position is not None and isinstance(message, m.App) else message
    )


class _Walk:
    """Follows the one right to write the cell, which a read takes and a write gives up."""

    def __init__(self, survey: Survey, cell: Cell) -> None:
        self.survey = survey
        self.cell = cell
        self.first_writes: list[m.Output] = []
        self._writers: dict[m.Node, bool] = {}

    def _uses(self, node: m.Node) -> bool:
        if not isinstance(node, m.Input | m.Output):
            return False
        return self.survey.names(node.channel, self.cell.name)

    def _writes(self, node: m.Node) -> bool:
        """Whether the process can write the cell without reading it first."""
        if node not in self._writers:
            if self._uses(node):
                self._writers[node] = isinstance(node, m.Output)
            else:
                self._writers[node] = any(self._writes(part) for part in _continuations(node))
        return self._writers[node]

    def run(
        self, node: m.Node, right: bool, read: m.Input | None, events: tuple[m.Event, ...]
    ) -> None:
        """`read` is where the right was taken: None without it, and before the first write."""
        parts = _continuations(node)
        if isinstance(node, m.Input) and self._uses(node):
            if right:
                raise Broken(f"line {node.place.line} reads it while it is empty")
            self.run(node.body, True, node, ())
        elif isinstance(node, m.Output) and self._uses(node):
            if not right:
                raise Broken(f"line {node.place.line} can write it while it is full or held")
            if read is None:
                self.first_writes.append(node)
            self._end(read, events, node)
            self.run(node.body, False, None, ())
        elif isinstance(node, m.Parallel | m.Replicate) or not parts:
            heirs = [part for part in parts if isinstance(node, m.Parallel) and self._writes(part)]
            if not heirs:
                self._end(read, events, None)
            for part in parts:
                if heirs and part is heirs[0]:
                    self.run(part, right, read, events)
                else:
                    self.run(part, False, None, ())
        else:
            for part in parts:
                self.run(
                    part, right, read, (*events, node) if isinstance(node, m.Event) else events
                )

    def _end(
        self, read: m.Input | None, events: tuple[m.Event, ...], write: m.Output | None
    ) -> None:
        if read is not None:
            self.cell.holdings.append(Holding(read, events, write))
