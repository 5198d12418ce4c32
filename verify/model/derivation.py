"""What the engine hands over when a proof fails: Horn derivations that may hide an attack.

Nothing here is trusted. An attack counts only once the interpreter has replayed it.
Terms are equal modulo the model's equations, so one message can appear in several forms.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from verify import model


class Unknown(NamedTuple):
    """A variable: any message, or any session, will do. Numbers are unique in a `Lead`."""

    number: int


class Number(NamedTuple):
    base: Term | None
    offset: int


class Applied(NamedTuple):
    """A symbol, or a restriction whose arguments (sessions and inputs) tell its names apart.

    A head of None is a name that the attacker made.
    """

    head: model.Function | model.New | None
    args: tuple[Term, ...] = ()


Term = Unknown | Number | Applied
# In a biprocess, `Applied(CHOICE, (left, right))` is a term that differs between the sides.
CHOICE = model.Function("choice", "constructor", ("any_type", "any_type"), private=True)


class Atom(NamedTuple):
    """As `model.Fact`. `bound` says that a variable of a `query secret` took a value.

    In a biprocess, `input` says that someone reads a channel, and `bad` that the sides part.
    """

    kind: Literal["attacker", "mess", "table", "event", "predicate", "bound", "input", "bad"]
    args: tuple[Term, ...]
    phase: int = 0


class Constraint(NamedTuple):
    """`differ`: left <> right, whatever the `universal` variables. `at_least`: left >= right."""

    kind: Literal["differ", "at_least", "is_nat", "not_nat"]
    left: Term
    right: Term | None = None
    universal: tuple[Unknown, ...] = ()


@dataclass(eq=False, slots=True)
class Action:
    """A choice that a process made on its way. The rest of its run follows from these.

    Replicate: the session. New: the name. Input: channel and message. Get: the row.
    SuchThat: the predicate's App. Get and SuchThat have no values when they took `otherwise`.
    Barrier: one action for each row that it waits for.
    Parallel: no values, and `branch` is the part. `source` derives what was read or tested.
    """

    node: model.Node
    values: tuple[Term, ...] = ()
    branch: int = 0
    source: Derivation | None = None


@dataclass(eq=False, slots=True)
class Derivation:
    """How a fact follows. Subderivations may be shared, and there are no cycles.

    process   `actions` lead from the main process to `node`: the Output, Insert, Barrier or Event
              that gives the fact, or the node that binds the secret variable. An Output on a
              channel that the attacker knows from the start gives `attacker` directly, and an
              Input from one has an `attacker` source.
    apply     the attacker applies `function` to the premises (or knows it, with none);
              `function` is None for a number, which is its premise, if any, plus a constant
    project   the attacker takes argument `index` of its premise, which is data or a successor
    listen    premises: mess, then the attacker's knowledge of the channel
    send      premises: the attacker's knowledge of the channel, then of the message
    keep      knowledge or a row from the phase before
    clause    the user's `definition`
    open      not derived: attacker(Unknown), one of the attacker's own names, a blocking
              predicate, or a fact that the selection function left alone

    `bad` follows by `process` (the sides part at `node`), `compare` (two premises are equal on one
    side only), `apply` or `project` (it fails on one side only), or `listen` (premises: input,
    mess). `input` follows by `process`, or by `listen` from the attacker's knowledge.
    """

    fact: Atom
    rule: Literal[
        "process", "apply", "project", "listen", "send", "keep", "clause", "open", "compare"
    ]
    premises: tuple[Derivation, ...] = ()
    actions: tuple[Action, ...] = ()
    node: model.Node | None = None
    function: model.Function | None = None
    index: int = 0
    definition: model.Definition | None = None


@dataclass(eq=False, slots=True)
class Lead:
    """Derivations of a statement's premise facts, in order, that do not give its conclusion.

    Against injectivity there are two runs of the premises, one after the other. For a `Secret`
    they are the `bound` fact and the attacker's knowledge of its value. For an `Equivalence` the
    one root is `bad`.
    """

    roots: tuple[Derivation, ...]
    constraints: list[Constraint] = field(default_factory=list)
    unknowns: dict[model.Var, Term] = field(default_factory=dict)  # as in `Model.unknowns`
