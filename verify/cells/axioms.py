"""The axioms that hold of events which are raised only while a cell is held.

The holdings of one cell form a sequence, and its counter never falls along it. Every axiom here
follows from that; docs/models/interfaces.md shows how.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

from verify import model as m
from verify.cells.discipline import Cell, Holding, Survey


@dataclass
class Numbered:
    """An event whose every occurrence names the cell that is held, and its counter."""

    event: m.Function
    cell: int | None  # argument positions; None if there is only one cell that it can mean
    counter: int
    cells: list[Cell]
    reads: dict[m.Event, m.Input]  # for each place that raises it, where its number was read

    @property
    def has_contents(self) -> bool:
        return len(self.event.arguments) > (1 if self.cell is None else 2)

    def sites(self, holding: Holding) -> list[m.Event]:
        """A process may hold several cells, so not every event of a holding is about it."""
        return [site for site in holding.events if self.reads.get(site) is holding.read]


def numbered(survey: Survey, cells: list[Cell]) -> Iterator[Numbered]:
    held: dict[m.Node, list[tuple[Cell, Holding]]] = {}
    for cell in cells:
        for holding in cell.holdings:
            for site in holding.events:
                held.setdefault(site, []).append((cell, holding))
    sites: dict[m.Function, list[m.Event]] = {}
    for node in survey.nodes:
        if isinstance(node, m.Event):
            sites.setdefault(node.event.function, []).append(node)

    def owner(site: m.Event, at: int | None, counter: int) -> tuple[Cell, m.Input] | None:
        args = site.event.args
        for cell, holding in held.get(site, []):
            named = cell.single if at is None else survey.names(args[at], cell.name)
            if named and survey.names(args[counter], holding.counter):
                return cell, holding.read
        return None

    for event, places in sites.items():
        positions = range(len(event.arguments))
        for at, counter in product([*positions, None], positions):
            owners = {site: its for site in places if (its := owner(site, at, counter))}
            found = [cell for cell in cells if any(cell is its for its, _ in owners.values())]
            if owners.keys() == set(places) and (at is not None or len(found) == 1):
                reads = {site: read for site, (_, read) in owners.items()}
                yield Numbered(event, at, counter, found, reads)
                break


class Writer:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.taken = {function.name for function in survey.model.functions}

    def axioms(
        self, events: list[Numbered], asked: set[m.Function]
    ) -> Iterator[tuple[Numbered, m.Correspondence]]:
        """Each axiom costs time, so an event must say more than its number, or be asked about."""
        wanted = [each for each in events if each.has_contents or each.event in asked]
        for each in wanted:
            fact, i = self._fact(each, self._variable("d", "channel"), "i", "x")
            yield each, m.Correspondence((fact,), m.Compare("is_nat", (i,)))
        for first, second in combinations_with_replacement(wanted, 2):
            if (claim := self._ordered(first, second)) is not None:
                yield first, claim
        for first, second in product(wanted, events):
            if first is not second and (claim := self._completed(first, second)) is not None:
                yield first, claim

    def hint(self, cell: Cell) -> tuple[m.Hint, str]:
        """Stops saturation from counting for ever. With it comes its text in ProVerif's syntax."""
        pattern = cell.holdings[0].read.pattern
        parts = pattern.args if isinstance(pattern, m.App) else (pattern,)
        variables = [self._variable(f"x{at}", m.type_of(p)) for at, p in enumerate(parts, 1)]
        message: m.Node = variables[0]
        shown = ",".join(f" *{variable.name}" for variable in variables)
        if isinstance(pattern, m.App):
            message = m.App(pattern.function, tuple(variables))
            shown = f" {pattern.function.name}({shown})"
        channel: m.Node
        if isinstance(cell.name, m.Function):
            channel, name = m.App(cell.name), cell.name.name
        else:
            assert cell.restriction is not None
            channel, name = m.Created((cell.restriction,)), f"new {cell.name.name}"
        options = frozenset(["ignoreAFewTimes"])
        hint = m.Hint(m.Fact("mess", (channel, message)), frozenset(variables), options=options)
        declared = ", ".join(f"{variable.name}: {variable.type}" for variable in variables)
        return hint, f"nounif {declared}; mess({name},{shown}) [ignoreAFewTimes]."

    def _variable(self, name: str, type_name: str) -> m.Var:
        while name in self.taken:
            name += "'"
        return m.Var(name, type_name)

    def _fact(
        self, each: Numbered, cell: m.Var, counter: str | m.Var, prefix: str
    ) -> tuple[m.Fact, m.Var]:
        types = each.event.arguments
        args = [self._variable(f"{prefix}{at + 1}", name) for at, name in enumerate(types)]
        number = self._variable(counter, "nat") if isinstance(counter, str) else counter
        args[each.counter] = number
        if each.cell is not None:
            args[each.cell] = cell
        return m.Fact("event", (m.App(each.event, tuple(args)),)), number

    def _shared(self, first: Numbered, second: Numbered) -> list[Holding]:
        """The holdings of the cells that both can mean, if the cell's argument tells which."""
        cells = [cell for cell in first.cells if cell in second.cells]
        if None in (first.cell, second.cell) and len(first.cells + second.cells) > 2:
            return []
        return [holding for cell in cells for holding in cell.holdings]

    def _ordered(self, first: Numbered, second: Numbered) -> m.Correspondence | None:
        """Two events with one number are from one holding."""
        holdings = [h for h in self._shared(first, second) if first.sites(h) or second.sites(h)]
        if not holdings or not all(holding.advances for holding in holdings):
            return None
        cell = self._variable("d", "channel")
        (one, i), (other, j) = self._fact(first, cell, "i", "x"), self._fact(second, cell, "j", "y")
        cases: list[m.Formula] = [m.Compare("<", (i, j)), m.Compare("<", (j, i))]
        pairs = [pair for h in holdings for pair in product(first.sites(h), second.sites(h))]
        if pairs:
            same = [
                m.Compare("=", (x, y))
                for (p, x), (q, y) in product(enumerate(_args(one)), enumerate(_args(other)))
                if x is not y and m.type_of(x) == m.type_of(y)
                if all(self._equal(a, p, b, q) for a, b in pairs)
            ]
            cases.insert(0, m.All(tuple(same)))
        return m.Correspondence((one, other), m.Either(tuple(cases)))

    def _equal(self, one: m.Event, p: int, other: m.Event, q: int) -> bool:
        value = self.survey.value(one.event.args[p])
        known = value is not None and value == self.survey.value(other.event.args[q])
        return known or (one is other and p == q)

    def _completed(self, first: Numbered, second: Numbered) -> m.Correspondence | None:
        """If each holder that raises `second` and releases also raises `first`, none is skipped."""
        holdings = [h for h in self._shared(first, second) if second.sites(h)]
        if not holdings or not all(first.sites(h) for h in holdings if h.write is not None):
            return None
        cell = self._variable("d", "channel")
        (one, j), (other, i) = self._fact(first, cell, "j", "x"), self._fact(second, cell, "i", "y")
        done, _ = self._fact(first, cell, i, "z")
        return m.Correspondence((one, other), m.Either((m.Compare("<", (j, i)), done)))


def _args(fact: m.Fact) -> tuple[m.Node, ...]:
    assert isinstance(fact.args[0], m.App)
    return fact.args[0].args


def source(formula: m.Formula, variables: dict[m.Var, None]) -> str:
    """One of these axioms' formulas in ProVerif's syntax. It notes the variables that it meets."""

    def term(node: m.Node) -> str:
        if isinstance(node, m.App):
            return f"{node.function.name}({', '.join(map(term, node.args))})"
        assert isinstance(node, m.Var)
        variables[node] = None
        return node.name

    if isinstance(formula, m.All | m.Either):
        parts = [source(part, variables) for part in formula.parts]
        return " || ".join(parts) if isinstance(formula, m.Either) else f"({' && '.join(parts)})"
    assert not isinstance(formula, m.Nested)
    args = [term(arg) for arg in formula.args]
    if isinstance(formula, m.Fact):
        return f"event({args[0]})"
    return f"is_nat({args[0]})" if len(args) == 1 else f" {formula.name} ".join(args)
