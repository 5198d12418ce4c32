"""Traces as JSON, so that a certificate can keep an attack and have it replayed later.

A saved trace is `[rows, moves, witnesses]`. Each row is a term or a recipe whose parts are earlier
rows, and the moves and witnesses name rows by number. Symbols and places are numbered in the order
in which the model holds them. What is read back is only a proposal, like any other trace.
"""

from __future__ import annotations

import json
from dataclasses import fields
from functools import cached_property
from typing import Any, get_args

from verify import model as m
from verify.attack.trusted import trace as t
from verify.attack.trusted.evaluate import nodes
from verify.attack.trusted.formulas import leaves
from verify.attack.trusted.terms import Fresh, Term, Theory

MAX_ITEMS = 20_000  # rows, moves or witnesses; the searches find far shorter traces
MAX_NUMBER = 1 << 80

_MOVES = {move.__name__.lower(): move for move in get_args(t.Move)}
_HOWS = ("seen", "own", "apply", "part", "add", "fail")


class _Numbering:
    def __init__(self, model: m.Model, statement: m.Statement) -> None:
        self.model = model
        self.statement = statement
        self.rows: list[Any] = []

    @cached_property
    def origins(self) -> list[m.New | m.Replicate]:
        return [n for n in nodes(self.model.process) if isinstance(n, m.New | m.Replicate)]

    @cached_property
    def unknowns(self) -> list[m.Node]:
        """What a witness can give a value to."""
        claim = self.statement.claim
        premises = claim.premises if isinstance(claim, m.Correspondence) else ()
        waiting: list[m.Node] = [variable for variable, _ in self.model.unknowns]
        for leaf in leaves(m.All(premises)):
            waiting += [
                *leaf.args,
                *([leaf.time] if isinstance(leaf, m.Fact) and leaf.time else []),
            ]
        for node in waiting:
            if isinstance(node, m.Created):
                waiting += [value for _, value in node.bindings]
            elif isinstance(node, m.App):
                waiting += node.args
            elif isinstance(node, m.Nat) and node.base is not None:
                waiting.append(node.base)
        return [node for node in dict.fromkeys(waiting) if isinstance(node, m.Var | m.Created)]


def save(model: m.Model, statement: m.Statement, trace: t.Trace) -> str:
    """The trace as text for `restore`."""
    return json.dumps(_Writer(model, statement).trace(trace), separators=(",", ":"))


def restore(model: m.Model, statement: m.Statement, theory: Theory, text: str) -> t.Trace:
    """Raises Invalid if the text is no trace over this model's symbols."""
    try:
        return _Reader(model, statement, theory).trace(json.loads(text))
    except (ValueError, TypeError, LookupError, RecursionError):
        raise t.Invalid("the saved trace is damaged") from None


class _Writer(_Numbering):
    def __init__(self, model: m.Model, statement: m.Statement) -> None:
        super().__init__(model, statement)
        self.numbers: dict[Term | t.Recipe, int] = {}

    def trace(self, trace: t.Trace) -> list[object]:
        moves = [
            [
                type(move).__name__.lower(),
                *(self._value(getattr(move, f.name)) for f in fields(move)),
            ]
            for move in trace.moves
        ]
        witnesses = [
            [
                [at, self._row(witness[node])]
                for at, node in enumerate(self.unknowns)
                if node in witness and witness[node].ground
            ]
            for witness in trace.witnesses
        ]
        return [self.rows, moves, witnesses]

    def _value(self, value: object) -> object:
        return self._row(value) if isinstance(value, Term | t.Recipe) else value

    def _row(self, item: Term | t.Recipe) -> int:
        if item not in self.numbers:
            args = [self._row(arg) for arg in item.args]
            self.numbers[item] = len(self.rows)
            self.rows.append([args, *self._head(item)])
        return self.numbers[item]

    def _head(self, item: Term | t.Recipe) -> list[object]:
        functions = self.model.functions
        if isinstance(item, t.Recipe):
            function = item.function and functions.index(item.function)
            return [item.how, item.number, function, item.type]
        head = item.head
        if isinstance(head, m.Function):
            return ["symbol", functions.index(head)]
        if isinstance(head, Fresh):
            return ["name", head.origin and self.origins.index(head.origin), head.thread, head.type]
        # Any other head is a search's placeholder, which a name of the attacker's can stand for.
        return ["number", head] if isinstance(head, int) else ["name", None, [-len(self.rows)], ""]


def _list(value: object) -> list[Any]:
    if not isinstance(value, list) or len(value) > MAX_ITEMS:
        raise ValueError
    return value


def _number(value: object, least: int = 0) -> int:
    if type(value) is not int or not least <= value < MAX_NUMBER:
        raise ValueError
    return value


def _path(value: object) -> t.Path:
    return tuple(_number(step, -MAX_NUMBER) for step in _list(value))


class _Reader(_Numbering):
    def __init__(self, model: m.Model, statement: m.Statement, theory: Theory) -> None:
        super().__init__(model, statement)
        self.theory = theory

    def trace(self, data: object) -> t.Trace:
        rows, moves, witnesses = map(_list, _list(data))
        for args, how, *rest in map(_list, rows):
            read = self._recipe if how in _HOWS else self._term
            self.rows.append(read(_list(args), how, *rest))
        return t.Trace(
            tuple(self._move(*_list(move)) for move in moves),
            tuple(
                {self.unknowns[_number(at)]: self._row(row, Term) for at, row in _list(witness)}
                for witness in witnesses
            ),
        )

    def _row(self, number: object, kind: type) -> Any:
        row = self.rows[_number(number)]
        if not isinstance(row, kind):
            raise ValueError
        return row

    def _type(self, name: Any) -> str:
        return self.model.types[self.model.types.index(name)] if name != "" else "bitstring"

    def _recipe(self, args: list[Any], how: Any, number: Any, function: Any, type: Any) -> t.Recipe:
        parts = tuple(self._row(arg, t.Recipe) for arg in args)
        symbol = None if function is None else self.model.functions[_number(function)]
        return t.Recipe(how, parts, _number(number, -MAX_NUMBER), symbol, self._type(type))

    def _term(self, args: list[Any], how: object, *rest: Any) -> Term:
        parts = tuple(self._row(arg, Term) for arg in args)
        if how == "symbol":
            function = self.model.functions[_number(*rest)]
            if function.kind != "destructor" and len(parts) == len(function.arguments):
                return self.theory.make(function, parts)
        elif how == "number" and len(parts) <= 1:
            return self.theory.make(_number(*rest), parts)
        elif how == "name" and not parts:
            place, thread, type = rest
            origin = None if place is None else self.origins[_number(place)]
            type = "" if isinstance(origin, m.Replicate) else self._type(type)
            return self.theory.make(Fresh(origin, _path(thread), type))
        raise ValueError

    def _move(self, name: str, *values: object) -> t.Move:
        """Each field is read as its annotation says."""
        read: list[object] = []
        for field, value in zip(fields(_MOVES[name]), values, strict=True):
            kind, _, optional = str(field.type).partition(" | ")
            if value is None and optional:
                read.append(None)
            elif kind in ("Term", "Recipe"):
                read.append(self._row(value, Term if kind == "Term" else t.Recipe))
            else:
                read.append(_path(value) if kind == "Path" else _number(value, -MAX_NUMBER))
        move: t.Move = _MOVES[name](*read)
        return move
