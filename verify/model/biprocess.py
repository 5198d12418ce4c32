"""Each claim of privacy, as the equivalence of the two sides of one process.

The engine and the checker prove only that the two sides move in step (diff-equivalence). That
depends on how the process is written, so a *script* may have it rewritten first. No rewriting
changes what an attacker can observe of either side. So any script is sound, and a certificate
only has to name its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from verify import model as m
from verify.model import nodes
from verify.model.merging import Merger
from verify.model.swapping import swap

# Options of the channels that a definition adds. Even a passive attacker reads them.
REVEALS = "reveals"
FRESH = "fresh"  # on the right side, each message is a new name that is used nowhere else


def biprocess(
    model: m.Model,
    statement: m.Statement,
    script: Sequence[int] = (),
    asked: list[int] | None = None,
) -> m.Model:
    """The model whose one query, an `Equivalence`, implies this statement of privacy.

    Its process has `Choice` only in terms, and its other groups are those that apply, in order.
    Each number of `script` picks one way of rewriting, and a missing one is 0. `asked` receives
    how many ways there were each time. The first number is 1 to merge branches.
    """
    answers, counts = iter(script), [] if asked is None else asked

    def pick(count: int) -> int:
        if count < 2:
            return 0
        counts.append(count)
        return next(answers, 0) % count

    new = _defined(model, statement)
    two_processes = isinstance(new.process, m.Choice)
    merges = two_processes or pick(2)
    # What was assumed of one way to pair the runs, or of each process, may be false of another way.
    if two_processes or any(script):
        new.groups = [group for group in new.groups if group.kind in ("lemma", "query")]
    if two_processes:  # nor does a lemma that is proved of this pairing hold of either process
        for lemma in [lemma for group in new.groups[:-1] for lemma in group.statements]:
            lemma.text += ", of the merged processes"
    else:
        swap(new, pick)
    if merges:
        _forget_scopes(new)
        new.process = Merger(new, pick).merge(new.process)
    return new


def of_traces(model: m.Model) -> m.Model:
    """The model with only those statements that are about the runs of one process."""
    groups = [
        group
        for group in model.groups
        if not group.random and not any(isinstance(s.claim, m.Privacy) for s in group.statements)
    ]
    if any(isinstance(node, m.Choice) for node in nodes.within(model.process)):
        groups = []
    return model if len(groups) == len(model.groups) else replace(model, groups=groups)


def applicable(model: m.Model, statement: m.Statement) -> list[m.Group]:
    """The lemmas, axioms and restrictions that are about the same process as the statement."""
    own = next(group for group in model.groups if statement in group.statements)
    return [
        group
        for group in model.groups
        if group.kind != "query" and not group.derived
        if (group.public, group.random) == (own.public, own.random)
    ]


def _defined(model: m.Model, statement: m.Statement) -> m.Model:
    """A copy of the model, with the biprocess that gives the claim its meaning."""
    claim = statement.claim
    assert isinstance(claim, m.Privacy)
    copies: dict[Any, Any] = {}
    new = replace(model, functions=list(model.functions), process=nodes.copy(model.process, copies))
    new.roles = {copies.get(node, node): role for node, role in model.roles.items()}
    new.hints = nodes.copy(model.hints, copies)
    new.secrecy_assumptions = nodes.copy(model.secrecy_assumptions, copies)
    groups = nodes.copy(applicable(model, statement), copies)
    new.groups = [replace(group, public=(), random=()) for group in groups]
    if isinstance(claim, m.WeakSecret):
        _offer_a_guess(new, claim.name, statement.place)
    elif isinstance(claim, m.NonInterference):
        _vary(new, claim)
    elif isinstance(claim, m.RealOrRandom):
        for node in nodes.within(new.process):
            for variable in nodes.binds(node):
                if variable in claim.variables:
                    _reveal(new, node, variable, random=True)
                if variable in claim.public:
                    _reveal(new, node, variable, random=False)
    new.groups.append(m.Group("query", (replace(statement, claim=m.Equivalence()),)))
    return new


def _channel(model: m.Model, name: str, *options: str) -> m.App:
    channel = m.Function(f"@{name}", "name", (), "channel", options=frozenset((REVEALS, *options)))
    for known in model.functions:
        if (known.name, known.options) == (channel.name, channel.options):
            return m.App(known)
    model.functions.append(channel)
    return m.App(channel)


def _offer_a_guess(model: m.Model, name: m.Function, place: m.Place) -> None:
    """In a new last phase, the attacker gets the secret on the left and a new name on the right."""
    for fact in nodes.within(model.groups):
        if isinstance(fact, m.Fact) and fact.kind in ("attacker", "mess", "table"):
            fact.phase = model.last_phase if fact.phase is None else fact.phase
    model.last_phase += 1
    wrong = m.Var("wrong_guess", name.result)
    offer = m.Output(_channel(model, "guess", FRESH), m.Choice(m.App(name), wrong), m.Nil(), place)
    last = m.Phase(model.last_phase, m.New(wrong, None, offer, place), place)
    model.process = m.Parallel((model.process, last))
    model.roles[last] = "guess"


def _vary(model: m.Model, claim: m.NonInterference) -> None:
    """The left side is as written, and the right has any values for the secrets.

    If each such side is equivalent to the left one, then any two of them are equivalent.
    """
    unknown = {name: m.Var(name.name, name.result) for name, _ in claim.secrets}
    model.unknowns = [(unknown[name], among) for name, among in claim.secrets]
    uses = [node for node in nodes.within(model.process) if isinstance(node, m.App)]
    changes = {use: m.Choice(use, unknown[use.function]) for use in uses if use.function in unknown}
    nodes.exchange(model.process, changes)
    # A restriction that rules a run out on the left may allow it on the right.
    if any(group.kind == "restriction" for group in model.groups):
        model.groups = [group for group in model.groups if group.kind == "lemma"]
    for fact in nodes.within(model.groups):  # they were stated of the left side alone
        if isinstance(fact, m.Fact) and fact.kind in ("attacker", "mess"):
            fact.args = _on_the_left(fact.args)
        elif isinstance(fact, m.Fact) and fact.kind in ("event", "table"):
            assert isinstance(record := fact.args[0], m.App)
            fact.args = (m.App(record.function, _on_the_left(record.args)),)


def _on_the_left(terms: tuple[m.Node, ...]) -> tuple[m.Node, ...]:
    return tuple([m.Choice(term, m.Var("_", m.type_of(term))) for term in terms])


def _reveal(model: m.Model, binder: Any, variable: m.Var, random: bool) -> None:
    """Gives the attacker each value of the variable or, if `random`, a new name on the right."""
    name, place = m.Var("random", variable.type), binder.place
    message = m.Choice(variable, name) if random else variable
    if any(isinstance(node, m.Nil) for node in nodes.within(binder.body)):
        channel = _channel(model, variable.name, *[FRESH] * random)
        binder.body = m.Output(channel, message, binder.body, place)
    else:  # a term cannot send, so it leaves the value in a table
        table = m.Function(f"@{variable.name}", "table", (variable.type,))
        model.functions.append(table)
        binder.body = m.Insert(m.App(table, (message,)), binder.body, place)
        channel = _channel(model, variable.name)
        for phase in range(model.last_phase + 1):
            value = replace(variable)
            send = m.Output(channel, value, m.Nil(), place)
            reader = m.Replicate(m.Get(m.App(table, (value,)), None, send, m.Nil(), False, place))
            model.process = m.Parallel((model.process, m.Phase(phase, reader) if phase else reader))
    if random:
        binder.body = m.New(name, None, binder.body, place)


def _forget_scopes(model: m.Model) -> None:
    """Drops whatever says `new n[x = M]`, since merging changes what is in scope at a `new`."""

    def stands(thing: object) -> bool:
        return not any(isinstance(n, m.Created) and n.bindings for n in nodes.within(thing))

    model.groups = list(filter(stands, model.groups))
    model.hints = list(filter(stands, model.hints))
    model.secrecy_assumptions = list(filter(stands, model.secrecy_assumptions))
