"""Merges the branches of tests that go on with the same kind of step (Cheval and Blanchet).

    if M then out(c, A); P else out(c, B); Q
    becomes   out(c, if M then A else B); if M then P else Q

The sides of a biprocess may disagree on a test inside a term and still move in step. Tests and
`new` are silent and have one outcome, so moving them into terms changes nothing that is observed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from verify import model as m
from verify.model import nodes


@dataclass
class _Leaf:
    """The first step after some tests."""

    number: int
    step: Any
    uses: list[m.Var]  # those that the tests bound
    outcome: m.App  # what the tests, as a term, give here


class Merger:
    """Takes the process apart, and adds symbols to the model."""

    def __init__(self, model: m.Model, pick: Callable[[int], int]) -> None:
        self._model = model
        self._pick = pick
        self._mentioned = {f for f in nodes.within(model.groups) if isinstance(f, m.Function)}
        self._fillers: dict[str, m.Node] = {"nat": m.Nat(None, 0), "bool": m.App(model.false)}

    def merge(self, process: m.Node) -> m.Node:
        """`let case(kind, leaf, variables) = TESTS in` one step for all leaves of that kind."""
        case = m.Function(f"@case{len(self._model.functions)}", "constructor", data=True)
        leaves: list[_Leaf] = []
        tests = self._split(process, [], leaves, case)
        if not leaves:
            return m.Nil()
        kind, number = m.Var("kind", "nat"), m.Var("leaf", "nat")
        kinds: dict[object, list[_Leaf]] = {}
        for leaf in leaves:
            kinds.setdefault(_kind(leaf.step), []).append(leaf)
        if tests is leaves[0].outcome:
            merged = self._fuse(number, leaves)
        else:
            passed = list(dict.fromkeys(variable for leaf in leaves for variable in leaf.uses))
            case.arguments = ("nat", "nat", *[variable.type for variable in passed])
            self._model.functions.append(case)
            for index, same in enumerate(kinds.values()):
                for leaf in same:
                    values = [v if v in leaf.uses else self._filler(v.type) for v in passed]
                    leaf.outcome.args = (m.Nat(None, index), m.Nat(None, leaf.number), *values)
            nodes.exchange(tests, nodes.twins(tests))  # a variable has only one binder
            steps = _select(kind, [*enumerate(self._fuse(number, same) for same in kinds.values())])
            place = getattr(process, "place", getattr(leaves[0].step, "place", m.NOWHERE))
            merged = m.Let(m.App(case, (kind, number, *passed)), tests, steps, m.Nil(), place)
        if process in self._model.roles:
            self._model.roles[merged] = self._model.roles[process]
        return merged

    def _filler(self, type_name: str) -> m.Node:
        """A value for a variable that this leaf does not read."""
        if type_name not in self._fillers:
            self._model.functions.append(m.Function("@unused", "constructor", (), type_name, True))
            self._fillers[type_name] = m.App(self._model.functions[-1])
        return nodes.copy(self._fillers[type_name], {})

    def _split(
        self, node: m.Node, bound: list[m.Var], leaves: list[_Leaf], case: m.Function
    ) -> m.Node:
        """The tests that a process begins with, as a term. It fails where the process stops."""
        if isinstance(node, m.Choice):
            yes, no = m.App(self._model.true), m.App(self._model.false)
            node = m.If(m.Choice(yes, no), node.left, node.right)
        if isinstance(node, m.Parallel):
            parts = _parts(node)
            if len(parts) < 2:
                return self._split(parts[0] if parts else m.Nil(), bound, leaves, case)
            for at, part in enumerate(parts):  # a `new` may enclose more, so that `|`s join up
                if isinstance(part, m.New) and isinstance(_past_names(part), m.Parallel):
                    part.body = m.Parallel((*parts[:at], part.body, *parts[at + 1 :]))
                    return self._split(part, bound, leaves, case)
        if isinstance(node, m.Nil):
            return m.Fail("bitstring")
        node = self._with_plain_operands(node)
        if isinstance(node, m.New | m.Let | m.If) and _is_test(node):
            node.body = self._split(node.body, bound + nodes.binds(node), leaves, case)
            if not isinstance(node, m.New):
                node.otherwise = self._split(node.otherwise, bound, leaves, case)
            return node
        used = {thing for thing in nodes.within(node) if isinstance(thing, m.Var)}
        leaves.append(_Leaf(len(leaves), node, [v for v in bound if v in used], m.App(case)))
        return leaves[-1].outcome

    def _with_plain_operands(self, node: m.Node) -> m.Node:
        """Computes a step's operands before it, so that their failure is one more test."""
        operands = _operands(node)
        if not operands and not isinstance(node, m.Event) or not nodes.is_pure(*operands):
            return node
        assert isinstance(node, m.Input | m.Output | m.Event | m.Insert)
        place = node.place
        if isinstance(node, m.Event) and node.event.function not in self._mentioned:
            node = node.body  # no attacker sees an event
            for operand in reversed(operands or (m.App(self._model.true),)):
                node = m.Let(m.Var("_", m.type_of(operand)), operand, node, m.Nil(), place)
            return node
        for index, operand in reversed(list(enumerate(operands))):
            if not isinstance(operand, m.Var) or operand.or_fail:
                value = m.Var("_", m.type_of(operand))
                _set_operands(node, (*operands[:index], value, *operands[index + 1 :]))
                return m.Let(value, operand, node, m.Nil(), place)
        return node

    def _fuse(self, number: m.Var, leaves: list[_Leaf]) -> m.Node:
        """One step that acts as that of the leaf with this number."""

        def select(part: Callable[[Any], m.Node]) -> m.Node:
            return _select(number, [(leaf.number, part(leaf.step)) for leaf in leaves])

        step = leaves[0].step
        if isinstance(step, m.Parallel):
            rows = self._line_up([_parts(leaf.step) for leaf in leaves])
            numbers = [leaf.number for leaf in leaves]
            columns = [list(zip(numbers, parts, strict=True)) for parts in zip(*rows, strict=True)]
            return m.Parallel(tuple([self.merge(_select(number, parts)) for parts in columns]))
        if isinstance(step, m.Replicate):  # !P is !!P, so the shallower ones get another `!`
            depth = max(_replications(leaf.step) for leaf in leaves)
            body = select(lambda each: each.body if _replications(each) == depth else each)
            return m.Replicate(self.merge(body), step.place)
        fused = replace(step)
        if _kind(leaves[0].step) is leaves[0].step or (
            isinstance(step, m.Get) and len(leaves) == 1
        ):
            body = step.body
        elif isinstance(step, m.Input):
            fused.pattern = read = m.Var("message", m.type_of(step.pattern))
            fused.precise = any(leaf.step.precise for leaf in leaves)
            body = select(lambda each: m.Let(each.pattern, read, each.body, m.Nil(), each.place))
        elif isinstance(step, m.Get):
            row = tuple([m.Var("column", name) for name in step.row.function.arguments])
            fused.row = m.App(step.row.function, row)
            fused.condition = select(lambda each: self._accepts(each, row))
            fused.otherwise = select(lambda each: each.otherwise)
            body = select(lambda each: _matched(each, row, each.body, m.Nil))
        else:
            body = select(lambda each: each.body)
        if len(leaves) > 1:
            count = len(_operands(step))
            _set_operands(fused, [select(lambda s, i=i: _operands(s)[i]) for i in range(count)])  # type: ignore[misc]
        fused.body = self.merge(body)
        if isinstance(fused, m.Let | m.If | m.Get | m.SuchThat):
            fused.otherwise = self.merge(fused.otherwise)
        return fused  # type: ignore[no-any-return]

    def _accepts(self, get: m.Get, row: Sequence[m.Var]) -> m.Node:
        condition = get.condition or m.App(self._model.true)
        term = _matched(get, row, condition, lambda: m.Fail("bool"))
        return nodes.copy(term, nodes.twins(term))

    def _line_up(self, rows: list[list[m.Node]]) -> list[list[m.Node]]:
        """Orders the parts of each `|` like those of the longest, and pads them with 0."""
        model = max(rows, key=len)
        lined: list[list[m.Node]] = []
        for row in rows:
            left: list[m.Node] = list(row)
            found: list[m.Node | None] = []
            for wanted in model:
                alike = [part for part in left if _steps(part) == _steps(wanted)]
                found.append(
                    alike[0 if row is model else self._pick(len(alike))] if alike else None
                )
                left = [part for part in left if part is not found[-1]]
            lined.append([part or (left.pop(0) if left else m.Nil()) for part in found])
        return lined


def _select(number: m.Var, cases: list[tuple[int, m.Node]]) -> m.Node:
    node = cases[-1][1]
    for value, case in reversed(cases[:-1]):
        test = m.Op("=", (number, m.Nat(None, value)))
        node = m.If(test, case, node, getattr(case, "place", m.NOWHERE))
    return node


def _matched(get: m.Get, row: Sequence[m.Var], body: m.Node, stop: Callable[[], m.Node]) -> m.Node:
    for pattern, value in reversed(list(zip(get.row.args, row, strict=True))):
        body = m.Let(pattern, value, body, stop(), get.place)
    return body


def _is_test(node: m.New | m.Let | m.If) -> bool:
    if isinstance(node, m.Let):  # a variable that holds fail could not be passed on
        catches = isinstance(node.pattern, m.Var) and node.pattern.or_fail
        return nodes.is_pure(node.pattern, node.value) and not catches
    return isinstance(node, m.New) or nodes.is_pure(node.condition)


def _operands(node: m.Node) -> tuple[m.Node, ...]:
    if isinstance(node, m.Event | m.Insert):
        return (node.event if isinstance(node, m.Event) else node.row).args
    if isinstance(node, m.Output):
        return node.channel, node.message
    return (node.channel,) if isinstance(node, m.Input) else ()


def _set_operands(node: m.Node, operands: Sequence[m.Node]) -> None:
    if isinstance(node, m.Event):
        node.event = m.App(node.event.function, tuple(operands))
    elif isinstance(node, m.Insert):
        node.row = m.App(node.row.function, tuple(operands))
    elif isinstance(node, m.Output):
        node.channel, node.message = operands
    elif isinstance(node, m.Input):
        (node.channel,) = operands


def _kind(step: m.Node) -> object:
    """Equal for steps that one step can stand for. A step that is like no other is its own kind."""
    if not nodes.is_pure(*_operands(step)):
        return step
    if isinstance(step, m.Input | m.Output):
        return type(step), m.type_of(step.pattern if isinstance(step, m.Input) else step.message)
    if isinstance(step, m.Event | m.Insert):
        return (step.event if isinstance(step, m.Event) else step.row).function
    if isinstance(step, m.Get):
        tests = (*step.row.args, *filter(None, [step.condition]))
        plain = nodes.is_pure(*tests) and not any(isinstance(n, m.New) for n in nodes.within(tests))
        return (m.Get, step.row.function) if plain else step
    if isinstance(step, m.Phase):
        return m.Phase, step.number
    if isinstance(step, m.Barrier):
        return step.arrival.function, tuple([row.function for row in step.awaited])
    return type(step) if isinstance(step, m.Parallel | m.Replicate) else step


def _parts(node: m.Node) -> list[m.Node]:
    if isinstance(node, m.Parallel):
        return [part for inner in node.parts for part in _parts(inner)]
    return [] if isinstance(node, m.Nil) else [node]


def _past_names(node: m.Node) -> m.Node:
    return _past_names(node.body) if isinstance(node, m.New) else node


def _replications(node: m.Node) -> int:
    while isinstance(node, m.New | m.Let):
        node = node.body
    return 1 + _replications(node.body) if isinstance(node, m.Replicate) else 0


def _steps(process: m.Node) -> tuple[int, int]:
    """Only a hint of which processes will merge well: how many inputs and outputs they have."""
    kinds = [type(node) for node in nodes.within(process)]
    return kinds.count(m.Input), kinds.count(m.Output)
