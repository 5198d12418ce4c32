"""A trace: the choices that decide one execution, as plain data.

A thread is named by the way to it from the main process: the number of the part at each `|`,
and of the copy at each `!`. Threads take their silent steps by themselves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from verify import model as m
from verify.attack.trusted.terms import Term

Path = tuple[int, ...]


class Invalid(Exception):
    """The trace is not an execution of the model, or does not show what it should."""


@dataclass(frozen=True, eq=False, slots=True)
class Recipe:
    """How the attacker gets a message.

    seen    what it learnt as its `number`th message, from 0
    own     its own name `number`, of this `type`
    apply   a public `function` on `args`
    part    argument `number` of data
    add     `number`, plus the argument if there is one
    fail    the constant, which some destructors accept
    """

    how: Literal["seen", "own", "apply", "part", "add", "fail"]
    args: tuple[Recipe, ...] = ()
    number: int = 0
    function: m.Function | None = None
    type: str = "bitstring"


@dataclass(frozen=True, slots=True)
class Spawn:
    thread: Path
    copy: int


@dataclass(frozen=True, slots=True)
class Proceed:
    """The thread records its event, inserts its row, or passes its barrier."""

    thread: Path


@dataclass(frozen=True, slots=True)
class Choose:
    """The row that a `get` reads, or the fact that a `suchthat` takes. None is the else branch."""

    thread: Path
    value: Term | None


@dataclass(frozen=True, slots=True)
class Receive:
    """The attacker takes the thread's output."""

    thread: Path
    channel: Recipe


@dataclass(frozen=True, slots=True)
class Send:
    """The attacker answers the thread's input or, without a thread, talks to itself."""

    thread: Path | None
    channel: Recipe
    message: Recipe


@dataclass(frozen=True, slots=True)
class Pass:
    """An output meets an input. The attacker overhears it if it can name the channel."""

    thread: Path
    receiver: Path
    channel: Recipe | None = None


@dataclass(frozen=True, slots=True)
class Compute:
    message: Recipe


@dataclass(frozen=True, slots=True)
class Advance:
    phase: int


Move = Spawn | Proceed | Choose | Receive | Send | Pass | Compute | Advance


@dataclass(frozen=True, slots=True)
class Trace:
    """Each witness suggests values for the variables of the statement's premises."""

    moves: tuple[Move, ...]
    witnesses: tuple[Mapping[m.Node, Term], ...] = ()
