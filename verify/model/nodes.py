"""Walks, copies and edits the nodes of a model, whatever their kinds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar

from verify import model as m

T = TypeVar("T")
_TERMS = (m.Var, m.App, m.Op, m.Nat, m.Fail, m.Choice, m.Let, m.If, m.New, m.Equals)
_RECORDS = ("event", "table", "predicate")


def members(thing: Any) -> list[tuple[str, Any]]:
    """The names and values of the fields of a node, a formula or a group."""
    if isinstance(thing, m.Var | m.Function) or not is_dataclass(thing):
        return []
    return [(name, getattr(thing, name)) for name in thing.__dataclass_fields__]


def within(*roots: Any) -> list[Any]:
    """The roots and all that they hold, down to variables and symbols. Outer things come first."""
    found = list(roots)
    for thing in found:
        if type(thing) in (tuple, list):
            found += thing
        elif not isinstance(thing, m.Created):
            found += [value for _, value in members(thing)]
        else:  # its restrictions belong to the process
            found += thing.bindings
    return found


def is_pure(*terms: m.Node) -> bool:
    """Whether these are terms, or patterns, that touch no event, table or predicate."""
    return all(
        thing.kind not in _RECORDS if isinstance(thing, m.Function) else isinstance(thing, _TERMS)
        for thing in within(terms)
        if isinstance(thing, m.Node | m.Function)
    )


def variables_of(pattern: m.Node | None) -> list[m.Var]:
    if isinstance(pattern, m.App):
        return [variable for part in pattern.args for variable in variables_of(part)]
    if isinstance(pattern, m.Nat):
        return variables_of(pattern.base)
    return [pattern] if isinstance(pattern, m.Var) else []


def binds(node: object) -> list[m.Var]:
    """The variables that this node brings into scope for its body."""
    if isinstance(node, m.Let | m.Input | m.Get):
        return variables_of(node.row if isinstance(node, m.Get) else node.pattern)
    if isinstance(node, m.SuchThat):
        return list(node.variables)
    return [node.var] if isinstance(node, m.New) else []


def twins(*roots: m.Node) -> dict[Any, Any]:
    """A new variable for each one that is bound within the roots."""
    return {variable: replace(variable) for node in within(roots) for variable in binds(node)}


def copy(thing: T, copies: dict[Any, Any]) -> T:
    """A copy that shares only variables and symbols.

    `copies` gives some nodes their replacements beforehand, and receives every copy made.
    """
    value: Any = thing
    if type(value) in (tuple, list):
        value = type(value)([copy(part, copies) for part in value])
    elif is_dataclass(value):
        if value not in copies and (fields := members(value)):
            copies[value] = type(value)(*[copy(part, copies) for _, part in fields])  # type: ignore[misc]
        value = copies.get(value, value)
    return value  # type: ignore[no-any-return]


def exchange(root: object, changes: Mapping[Any, object]) -> None:
    """Puts other nodes or formulas in place of some that are inside the root."""
    for node in within(root):
        for name, value in members(node):
            if type(value) is tuple:
                setattr(node, name, tuple([changes.get(part, part) for part in value]))
            elif is_dataclass(value):
                setattr(node, name, changes.get(value, value))
