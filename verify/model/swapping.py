"""Lets processes change places on the right side, at a barrier (Blanchet and Smyth).

When a barrier opens, every process of its level stands at it, and `|` has no order. So on the
right side, one process may go on as another would have. Each leaves the values of its variables in
a table before it arrives, and the one that takes its place reads them there. The two must have
the same steps, and may differ in their terms.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from verify import model as m
from verify.model import nodes


class _Outline:
    """What follows a barrier: its steps (`shape`), and the terms and variables within them."""

    def __init__(self, barrier: m.Barrier, change: Callable[[m.Node], m.Node] = lambda x: x):
        """Puts `change(term)` in place of each term, in order."""
        self.barrier = barrier
        self.terms: list[m.Node] = []
        self.binders: list[m.Var] = []
        self.tags: list[m.Function] = []  # of the later barriers
        self.shape: list[object] = []
        self._change = change
        self._visit(barrier.body, False)
        bound = nodes.twins(barrier.body)
        used = [v for v in nodes.within(self.terms) if isinstance(v, m.Var) and v not in bound]
        self.free = list(dict.fromkeys(used))

    def _visit(self, thing: Any, is_pattern: bool) -> Any:
        if type(thing) is tuple:
            self.shape.append(len(thing))
            return tuple([self._visit(part, is_pattern) for part in thing])
        if not isinstance(thing, m.Node):
            self.shape.append(thing)
        elif is_pattern and isinstance(thing, m.Var):
            self.binders.append(thing)
            self.shape.append(("variable", thing.type, thing.or_fail))
        elif not is_pattern and nodes.is_pure(thing):
            self.terms.append(thing)
            self.shape.append(("term", m.type_of(thing)))
            return self._change(thing)
        else:
            self.shape.append(type(thing))
            if isinstance(thing, m.Barrier):  # tags may differ, if they correspond one to one
                self.tags.append(thing.arrival.function)
                self.shape.append(self.tags.index(thing.arrival.function))
            for name, value in nodes.members(thing):
                if name not in ("place", "precise", "depends", "arrival", "awaited"):
                    binding = name in ("pattern", "var", "variables")
                    binding |= name == "row" and isinstance(thing, m.Get)
                    setattr(
                        thing, name, self._visit(value, binding or is_pattern and name != "term")
                    )
        return thing


def swap(model: m.Model, pick: Callable[[int], int]) -> None:
    """Edits the process. At each level, `pick` chooses whose place each process takes."""
    barriers = [node for node in nodes.within(model.process) if isinstance(node, m.Barrier)]
    count = Counter(barrier.arrival.function for barrier in barriers)
    for level in sorted({barrier.level for barrier in barriers}):
        alike: dict[object, list[_Outline]] = {}
        for outline in [_Outline(barrier) for barrier in barriers if barrier.level == level]:
            # No other branch may stand in for it, at this barrier or at a later one.
            tags = [outline.barrier.arrival.function, *outline.tags]
            alone = all(count[tag] == tags.count(tag) for tag in tags)
            if alone and outline.terms and not any(v.or_fail for v in outline.free):
                alike.setdefault(tuple(outline.shape), []).append(outline)
        for outlines in alike.values():
            left = list(outlines)
            for outline, other in [(each, left.pop(pick(len(left)))) for each in outlines]:
                if other is not outline:
                    _take_the_place(model, outline, other)


def _take_the_place(model: m.Model, outline: _Outline, other: _Outline) -> None:
    barrier, values = outline.barrier, tuple([replace(variable) for variable in other.free])
    theirs, ours = (*other.free, *other.binders), (*values, *outline.binders)
    renaming = dict(zip(theirs, ours, strict=True))
    rights = iter([nodes.copy(term, nodes.twins(term) | renaming) for term in other.terms])
    # Only the terms of the outline are read from now on, so its steps can be edited.
    _Outline(barrier, lambda term: m.Choice(term, next(rights)))
    table = m.Function(f"@swap{len(model.functions)}", "table", tuple([v.type for v in values]))
    model.functions.append(table)
    barrier.body = m.Get(m.App(table, values), None, barrier.body, m.Nil(), False, barrier.place)
    leave = m.Insert(m.App(table, tuple(other.free)), m.Nil(), other.barrier.place)
    root = m.Parallel((model.process,))
    nodes.exchange(root, {other.barrier: leave})
    model.process, leave.body = root.parts[0], other.barrier
