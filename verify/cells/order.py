"""Turns the order in time of events at a memory cell into the order of the cell's counter.

The holdings of a cell form a sequence, along which its counter never falls. So of two events that
are raised while one cell is held, the one with the smaller counter came first. Clauses know nothing
of a cell's order, but they do prove facts about numbers. A cell without a counter is given one,
which nothing reads.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from verify import model as m
from verify.cells.discipline import Broken, Cell, Holding, Survey
from verify.model import nodes

# For each comparison of two times, the signs of "first minus second" that satisfy it.
_SIGNS = {"<": {-1}, "<=": {-1, 0}, "=": {0}, "<>": {-1, 1}, ">=": {0, 1}, ">": {1}}
# Which counter is used: the cell's own, or a new one that grows at each change or at each holding.
_COUNTERS = ("own", "changes", "holdings")

DISCHARGED = "order of a memory cell"  # how a result names this step


def timeless(model: m.Model, statement: m.Statement) -> Iterator[m.Model]:
    """Models whose one query implies this one, and compares counters where it compares times."""
    group = next(group for group in model.groups if statement in group.statements)
    if group.public or group.random or not _comparisons(statement):
        return
    for number, counter in product(range(len(list(Survey(model).candidates()))), _COUNTERS):
        new = _alone(model, replace(group, statements=(statement,)))
        survey = Survey(new)
        try:
            if _rewrite(survey, list(survey.candidates())[number], counter):
                yield new
        except Broken:
            continue


def _comparisons(statement: m.Statement) -> list[m.Compare]:
    tests = [test for test in nodes.within(statement) if isinstance(test, m.Compare)]
    return [test for test in tests if m.type_of(test.args[0]) == "time"]


def _alone(model: m.Model, query: m.Group) -> m.Model:
    """A copy of the model with this query, and what may help to prove it."""
    copies: dict[Any, Any] = {}
    new = replace(model, functions=list(model.functions), process=nodes.copy(model.process, copies))
    helpers = [g for g in model.groups if g.kind != "query" and not (g.public or g.random)]
    new.groups = nodes.copy([*helpers, query], copies)
    new.hints = nodes.copy(model.hints, copies)
    new.secrecy_assumptions = nodes.copy(model.secrecy_assumptions, copies)
    return new


def _rewrite(survey: Survey, cell: Cell, counter: str) -> bool:
    model, query = survey.model, survey.model.groups[-1].statements[0]
    first_writes = survey.check_linear(cell)
    if counter == "own":
        survey.check_counted(cell, first_writes)
    else:
        _add_counter(survey, cell, first_writes, always=counter == "holdings")
    held = {site: holding for holding in cell.holdings for site in holding.events}
    sites = [node for node in survey.nodes if isinstance(node, m.Event)]
    outside = {site.event.function for site in sites if site not in held}
    facts = [fact for fact in nodes.within(query) if isinstance(fact, m.Fact) and fact.time]
    timed: dict[m.Node | None, m.Fact] = {
        fact.time: fact
        for fact in facts
        if fact.kind == "event" and _event(fact).function not in outside
        if [other.time for other in facts].count(fact.time) == 1
    }
    tests = [test for test in _comparisons(query) if timed.keys() >= set(test.args)]
    _number_events(model, held, {_event(timed[t]).function for test in tests for t in test.args})
    changes = {test: _by_counter(cell, test.name, *[timed[t] for t in test.args]) for test in tests}
    nodes.exchange(query, changes)
    return bool(tests)


def _event(fact: m.Fact) -> m.App:
    assert isinstance(fact.args[0], m.App)
    return fact.args[0]


def _add_counter(survey: Survey, cell: Cell, first_writes: list[m.Output], always: bool) -> None:
    model = survey.model
    if any(isinstance(f, m.Fact) and f.kind == "mess" for f in nodes.within(model.groups)):
        raise Broken("a statement would see the counter")
    reads = {holding.read: m.Var("count", "nat") for holding in cell.holdings}
    writes = {holding.write: holding for holding in cell.holdings if holding.write}
    messages = [read.pattern for read in reads] + [out.message for out in [*writes, *first_writes]]
    types = sorted(set(map(m.type_of, messages)))
    if model.typed and len(types) > 1:
        raise Broken("its messages have several types")
    counted = m.Function("@counted", "constructor", ("nat", types[0]), data=True)
    model.functions.append(counted)
    for holding in cell.holdings:
        holding.counter = reads[holding.read]
    for write, holding in writes.items():
        holding.advances = always or not _same(survey, holding.read.pattern, write.message)
        count = m.Nat(holding.counter, 1) if holding.advances else reads[holding.read]
        write.message = m.App(counted, (count, write.message))
    for write in first_writes:
        write.message = m.App(counted, (m.Nat(None, 0), write.message))
    for read, count in reads.items():
        read.pattern = m.App(counted, (count, read.pattern))


def _same(survey: Survey, pattern: m.Node, message: m.Node) -> bool:
    """Whether the message is plainly what the pattern read. A wrong answer only loses a proof."""
    if isinstance(pattern, m.Equals):
        return _same(survey, pattern.term, message)
    if isinstance(pattern, m.App) and isinstance(message, m.App):
        pairs = zip(pattern.args, message.args, strict=False)
        return pattern.function is message.function and all(_same(survey, *two) for two in pairs)
    return isinstance(pattern, m.Var) and survey.value(message) == survey.value(pattern)


def _number_events(model: m.Model, held: dict[m.Event, Holding], events: set[m.Function]) -> None:
    """Gives these events two more arguments, the cell and its counter, wherever they occur."""
    wider = {f: replace(f, arguments=(*f.arguments, "channel", "nat")) for f in events}
    model.functions = [wider.get(function, function) for function in model.functions]
    for site, holding in held.items():
        if site.event.function in wider:
            assert holding.counter is not None
            args = (*site.event.args, nodes.copy(holding.read.channel, {}), holding.counter)
            site.event = m.App(wider[site.event.function], args)
    for thing in nodes.within(model.groups, model.hints):
        if isinstance(thing, m.Group):
            thing.putbegin = tuple([wider.get(event, event) for event in thing.putbegin])
        elif isinstance(thing, m.Fact) and thing.kind == "event":
            if (event := _event(thing)).function in wider:
                args = (*event.args, m.Var("cell", "channel"), m.Var("count", "nat"))
                thing.args = (m.App(wider[event.function], args),)


def _by_counter(cell: Cell, comparison: str, first: m.Fact, second: m.Fact) -> m.Formula:
    """A condition on the counters of two events that makes their times compare so."""
    one, other = _event(first), _event(second)
    (here, i), (there, j) = one.args[-2:], other.args[-2:]
    signs = _SIGNS[comparison]
    cases = [m.Compare("<", pair) for sign, pair in ((-1, (i, j)), (1, (j, i))) if sign in signs]
    # Equal counters mean one holding, if each that raises either event advances the counter.
    for holding in cell.holdings:
        raised = [site.event.function for site in holding.events]
        ours, theirs = ([n for n, f in enumerate(raised) if f is e.function] for e in (one, other))
        if (ours or theirs) and not holding.advances:
            break
        if any((a > b) - (a < b) not in signs for a, b in product(ours, theirs)):
            break
    else:
        cases.append(m.Compare("=", (i, j)))
    return m.All((m.Compare("=", (here, there)), m.Either(tuple(cases))))
