"""When a statement that is certified of an implementation establishes a protocol's axiom.

The protocol's proof holds for every meaning of its `block` predicates. The implementation's proof
holds among the terms of any further symbols, since no rule lists the terms that a variable can be.
So the two fit together if they mean the same by the symbols that they share, which go by name.
"""

from __future__ import annotations

from verify import model as m
from verify.checker.logic import require
from verify.model.nodes import within


def _name(f: m.Function) -> tuple[str, int]:
    return f.name, len(f.arguments)


def _shape(*things: object) -> tuple[object, ...]:
    """What two models have alike if they write these things alike."""
    numbers: dict[m.Var, int] = {}
    found: list[object] = []
    for each in within(*things):
        if isinstance(each, m.Var):
            found.append((numbers.setdefault(each, len(numbers)), each.or_fail))
        elif isinstance(each, m.Function | str | int):
            found.append(_name(each) if isinstance(each, m.Function) else each)
        else:
            found.append(len(each) if type(each) in (tuple, list) else type(each))
    return tuple(found)


def _symbols(*things: object) -> set[tuple[str, int]]:
    return {_name(each) for each in within(*things) if isinstance(each, m.Function)}


def _clauses(model: m.Model, heads: set[tuple[str, int]]) -> set[tuple[object, ...]]:
    found = set()
    for each in [*model.definitions, *[m.Definition((), fact) for fact in model.elimtrue]]:
        if heads & _symbols(each.head, () if each.arrow == "->" else each.hypotheses):
            found.add(_shape(each))
    return found


def discharges(protocol: m.Model, axiom: m.Statement, other: m.Model, proved: m.Statement) -> None:
    """Raises `Rejected` unless the protocol, run on the `other` model's predicates, has `axiom`."""

    def need(condition: bool, cause: str) -> None:
        require(condition, "interface", cause)

    kinds = {each.kind for each in within(axiom.claim) if isinstance(each, m.Fact)}
    need(_shape(axiom.claim) == _shape(proved.claim), "the statements differ")
    need(kinds <= {"predicate"}, "the axiom is about a run")
    need(not protocol.typed and not other.typed, "types are respected")
    ours, theirs = [{_name(f): f for f in model.functions} for model in (protocol, other)]
    shared = ours.keys() & theirs.keys()
    for name in shared:
        a, b = [_shape(f.kind, f.data, f.private, f.rules) for f in (ours[name], theirs[name])]
        need(a == b, "a symbol has two meanings")
    predicates = {name for name in shared if ours[name].kind == "predicate"}
    defined = {name for name in predicates if "block" not in ours[name].options}
    need(_clauses(protocol, predicates) <= _clauses(other, predicates), "it lacks a clause")
    need(_clauses(protocol, defined) >= _clauses(other, defined), "it adds a clause")
    opened = [f.rules for name, f in theirs.items() if name not in shared and not f.private]
    touched = _symbols(protocol.equations, other.equations, opened) & shared
    need(all(ours[name].data for name in touched), "a rule is about a shared symbol")
    # A process that chooses a value may get a term of the other model, with anything inside.
    used = shared | _symbols(protocol.process, protocol.definitions, protocol.groups)
    spare = any(f.data and name[1] == 2 and name not in used for name, f in ours.items())
    chooses = any(isinstance(n, m.SuchThat) and n.variables for n in within(protocol.process))
    need(spare or not chooses, "no data stands for the implementation's terms")
