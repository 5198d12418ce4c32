"""Establishes the axioms that the verifier derives for memory cells.

A cell is a channel that nobody can learn, and whose every write but the first uses up one read.
So its reads form a sequence of *holdings*, each of which reads what the one before wrote. One part
of the message is a counter, which never falls along that sequence.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from verify import model as m
from verify.checker.logic import require
from verify.checker.translation.signature import Outline, below, binders, children


class Site(NamedTuple):
    """A place that raises an event, at most once in each holding that begins at `read`."""

    event: m.Event
    read: m.Input
    counter: m.Node
    cell: Any
    writes: list[tuple[m.Node, int]]  # those that may end such a holding, and what they add


def _need(condition: bool, cause: str) -> None:
    require(condition, "cell", cause)


class Cells:
    def __init__(self, outline: Outline) -> None:
        self.outline, model = outline, outline.model
        self.binder = {v: n for n in outline.nodes if hasattr(n, "body") for v in binders(n)}
        sides = [pair for each in model.equations for pair in each.pairs]
        rules = [r for f in model.functions for group in f.rules for r in group]
        terms = [t for pair in sides for t in pair] + [
            t for r in rules for t in (*r.arguments, r.result)
        ]
        self.opened = {node.function for node in below(*terms) if isinstance(node, m.App)}
        # Each of these could come by a name without being sent it.
        free = [[{n for n in below(t) if isinstance(n, m.Var)} for t in pair] for pair in sides]
        guess = any(isinstance(n, m.Choice) or getattr(n, "variables", ()) for n in outline.nodes)
        leaks = model.settings.get("keyCompromise", "none") != "none"
        _need(not guess and not leaks and all(a == b for a, b in free), "a name can be guessed")

    def meaning(self, node: m.Node) -> m.Node:
        """Looks through `let x = M`."""
        while isinstance(let := self.binder.get(node) if isinstance(node, m.Var) else None, m.Let):
            if let.pattern is not node:
                break
            node = let.value
        return node

    def name(self, node: m.Node) -> object:
        node = self.meaning(node)
        return node.function if isinstance(node, m.App) else node

    def lineage(self, node: m.Node) -> list[m.Node]:
        found = [node]
        while found[-1] in self.outline.parent:
            found.append(self.outline.parent[found[-1]])
        return found

    def once(self, node: m.Node, source: m.Node | None) -> bool:
        """Whether one pass of the source, or one run, passes the node at most once."""
        line = self.lineage(node)
        line = line[: line.index(source)] if source else line
        tried = [n.condition for n in line if isinstance(n, m.Get)]
        return not any(isinstance(n, m.Replicate | m.Equals) or n in tried for n in line)

    def exclusive(self, a: m.Node, b: m.Node) -> bool:
        ours, theirs = self.lineage(a), self.lineage(b)
        fork = next(node for node in ours if node in theirs)
        branches = getattr(fork, "body", None), getattr(fork, "otherwise", None)
        return all(each in ours + theirs for each in branches)

    def writes(self, cell: object) -> dict[m.Output, m.Node | None]:
        """Checks that the cell is confined and linear. Gives the read that each write uses up."""
        made = self.binder.get(cell) if isinstance(cell, m.Var) else None
        secret = isinstance(cell, m.Function) and cell.kind == "name" and cell.private
        _need(isinstance(made, m.New) or (secret and cell not in self.opened), "it is not private")
        found: dict[m.Output, m.Node | None] = {}
        for node in self.outline.nodes:
            uses = [each for each in children(node) if self.name(each) is cell]
            if isinstance(node, m.App):
                f = node.function
                sealed = f.kind == "constructor" and not f.data and f not in self.opened
                uses = [] if sealed or f.kind == "event" else uses
            elif isinstance(node, m.Input | m.Output) and self.name(node.channel) is cell:
                uses = uses[1:]
            elif node is made or (isinstance(node, m.Let) and isinstance(node.pattern, m.Var)):
                uses = [each for each in children(node)[1 if node is made else 2 :] if each in uses]
            _need(not uses, "the channel can escape")
            if isinstance(node, m.Output) and self.name(node.channel) is cell:
                reads = [n for n in self.outline.above(node) if isinstance(n, m.Input)]
                source = next((n for n in reads if self.name(n.channel) is cell), made)
                rivals = [write for write in found if found[write] is source]
                alone = self.once(node, source) and all(self.exclusive(node, w) for w in rivals)
                _need(alone, "it can be written twice")
                found[node] = source
        return found

    def part(self, node: m.Node, pattern: m.Node, counter: m.Node) -> m.Node | None:
        """The part of a message or pattern that is where this pattern has its counter."""
        if pattern is counter:
            return node
        node = self.meaning(node)
        if isinstance(node, m.App) and isinstance(pattern, m.App):
            for at, inner in enumerate(pattern.args if node.function is pattern.function else ()):
                if counter in binders(inner):
                    return self.part(node.args[at], inner, counter)
        return None

    def sites(self, event: m.App, number: m.Node, cell: m.Node | None) -> list[Site]:
        """Checks that wherever the event is raised, these arguments are a counter and its cell."""
        found = []
        for node in self.outline.nodes:
            if not isinstance(node, m.Event) or node.event.function is not event.function:
                continue
            counter = self.meaning(node.event.args[event.args.index(number)])
            read = self.binder.get(counter) if isinstance(counter, m.Var) else None
            _need(isinstance(read, m.Input) and self.once(node, read), "an event is not numbered")
            assert isinstance(read, m.Input)
            name, ends = self.name(read.channel), []
            named = cell is None or self.name(node.event.args[event.args.index(cell)]) is name
            _need(named, "an event names another cell")
            for write, source in self.writes(name).items():
                value = self.meaning(self.part(write.message, read.pattern, counter) or write)
                step = value.offset if isinstance(value, m.Nat) else 0
                base = (
                    value.base and self.meaning(value.base) if isinstance(value, m.Nat) else value
                )
                old = None  # a first write gives a numeral
                if isinstance(source, m.Input):
                    old = self.part(source.pattern, read.pattern, counter) or source
                _need(base is old and step >= 0, "the counter is not counted up")
                if source is read and not self.exclusive(node, write):
                    ends.append((write, step))
            found.append(Site(node, read, counter, name, list(ends)))
        return found

    def establish(self, claim: object) -> None:
        """Raises `Rejected` unless the claim holds in each way that its events can be raised."""
        assert isinstance(claim, m.Correspondence)
        cases = (
            claim.conclusion.parts
            if isinstance(claim.conclusion, m.Either)
            else (claim.conclusion,)
        )
        options: list[list[m.Formula]]
        options = [list(each.parts) if isinstance(each, m.All) else [each] for each in cases]
        tests = [a for atoms in options for a in atoms if isinstance(a, m.Compare)]
        numbers = [arg for each in tests if each.name in ("<", "is_nat") for arg in each.args]
        events = [p.args[0] for p in claim.premises if isinstance(p, m.Fact) and p.kind == "event"]
        _need(0 < len(events) == len(claim.premises) < 3, "an axiom of another shape")
        first, second = events[0], events[-1]
        assert isinstance(first, m.App) and isinstance(second, m.App)
        counters = [[arg for arg in each.args if arg in numbers] for each in (first, second)]
        _need(all(counters), "an axiom of another shape")
        i, j = counters[0][0], counters[1][0]
        if first is second:
            self.sites(first, i, None)
            _need(any(_is(atoms, "is_nat", i) for atoms in options), "an axiom of another shape")
            return
        cell = next((arg for arg in first.args if arg in second.args), None)
        ours, theirs = self.sites(first, i, cell), self.sites(second, j, cell)
        if cell is None:
            cells = {site.cell for site in ours + theirs}
            made = [self.binder[each] for each in cells if isinstance(each, m.Var)]
            _need(len(cells) < 2 and all(self.once(n, None) for n in made), "there are many cells")
        # A conclusion may be that the first event is also raised in the second's holding.
        again = any(_repeats(atoms, first, i, j, cell, second) for atoms in options)
        less = {
            (a, b) for a, b in ((i, j), (j, i)) if any(_is(each, "<", a, b) for each in options)
        }
        for s, t in [(s, t) for s in ours for t in theirs if s.cell is t.cell]:
            _need(self.part(t.read.pattern, s.read.pattern, s.counter) is t.counter, "two counters")
            # The first event's holding is the earlier, so it wrote.
            for _, step in s.writes:
                _need((i, j) in less and (step > 0 or again), "two holdings share a number")
            # The second's is the earlier. It may have raised the first event before it wrote.
            for write, step in t.writes:
                above = self.outline.above(write)
                raised = again and any(e.event in above and e.read is t.read for e in ours)
                _need(raised or ((j, i) in less and (step > 0 or again)), "holdings are unordered")
            # They are of one holding, so the same variable has the same value in both.
            if s.read is t.read and not again and not self.exclusive(s.event, t.event):
                xs, ys = [[self.meaning(a) for a in each.event.event.args] for each in (s, t)]
                same = {
                    frozenset([first.args[p], second.args[q]])
                    for p, x in enumerate(xs)
                    for q, y in enumerate(ys)
                    if x is y
                }
                equal = [
                    [_is([a], "=") and frozenset(getattr(a, "args", ())) in same for a in each]
                    for each in options
                ]
                _need(any(all(each) for each in equal), "one holding can raise both events")


def _is(atoms: list[m.Formula], name: str, *args: m.Node) -> bool:
    test = atoms[0] if len(atoms) == 1 else None
    return isinstance(test, m.Compare) and test.name == name and (not args or test.args == args)


def _repeats(
    atoms: list[m.Formula], event: m.App, i: m.Node, j: m.Node, cell: m.Node | None, other: m.App
) -> bool:
    """Whether the atoms are just the event in this cell, at j for i, with any other arguments."""
    fact = atoms[0] if len(atoms) == 1 else None
    if not isinstance(fact, m.Fact) or fact.injective or fact.time:
        return False
    new, known = fact.args[0], below(event, other)
    if not isinstance(new, m.App) or new.function is not event.function:
        return False
    fixed = {event.args.index(i): j} | ({event.args.index(cell): cell} if cell else {})
    free = [isinstance(a, m.Var) and a not in known and new.args.count(a) == 1 for a in new.args]
    return all(arg is fixed[at] if at in fixed else free[at] for at, arg in enumerate(new.args))
