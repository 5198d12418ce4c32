"""A checked model: the plain data that the front end hands to the prover and the interpreter.

This room uses no other. It also holds the results, and the rewritings of a biprocess.

Everything here is compared by identity. Macros (`def`, `letfun`, named processes) are already
expanded, each use with its own nodes and variables, so a node is one place in the process.
Where types are ignored (the default), type converters are already erased.

Terms and processes share one set of nodes. A process is a node whose value nobody reads.
Operands are evaluated from left to right, all of them, and a node whose operand fails has the
value `fail` (so a process stops there) unless its own comment says otherwise.

Where types are respected (`Model.typed`), every variable ranges over the values of its own type,
in statements too. An argument declared `any_type`, which only a predicate has, takes every type.

The certificate checker also relies on these. No name or constructor has the type nat, and no data
is private. Statements, rules and equations hold no destructor and no subtraction, and a rule's
result has only variables of its arguments. Each time belongs to one fact, and no premise compares
times.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Place(NamedTuple):
    """A `line` and `column` in a `file`, counted from 1. They are 0 where there is none."""

    file: str
    line: int
    column: int


NOWHERE = Place("", 0, 0)


@dataclass(eq=False, slots=True)
class Function:
    """A symbol. Constants are constructors without arguments; `true` and `false` are data.

    There is one tuple symbol for each length or, where types are respected, for each list of
    types. Tuples are data and have the name "".
    """

    name: str
    kind: Literal["constructor", "destructor", "name", "event", "table", "predicate"]
    arguments: tuple[str, ...] = ()
    result: str = "bitstring"
    private: bool = False
    data: bool = False
    # A destructor's rules. The first group with a matching rule decides ("otherwise" starts a
    # group), and the rules within a group are alternatives. If none matches, the result is fail.
    rules: list[list[Rule]] = field(default_factory=list)
    options: frozenset[str] = frozenset()  # a predicate's: such as block or memberOptim
    place: Place = NOWHERE


class Node:
    __slots__ = ()


@dataclass(eq=False, slots=True)
class Var(Node):
    """A variable, and also each use of it. Only one declared `or fail` can hold fail."""

    name: str
    type: str
    or_fail: bool = False


@dataclass(eq=False, slots=True)
class App(Node):
    """A symbol with its arguments. A destructor's rules see arguments that failed."""

    function: Function
    args: tuple[Node, ...] = ()


@dataclass(eq=False, slots=True)
class Fail(Node):
    type: str


@dataclass(eq=False, slots=True)
class Nat(Node):
    """The number `offset`, or `base + offset`. A negative offset fails below zero."""

    base: Node | None
    offset: int


@dataclass(eq=False, slots=True)
class Op(Node):
    """A built-in test. The orderings fail unless both sides are numbers.

    `a && b` is b (even fail) when a is true, and false for any other message a.
    `a || b` is true when a is true, and b for any other message a.
    """

    name: Literal["=", "<>", "&&", "||", "not", "<", "<=", ">", ">=", "is_nat"]
    args: tuple[Node, ...]


@dataclass(eq=False, slots=True)
class Choice(Node):
    """Makes a biprocess: its left side has `left` here, and its right side `right`.

    A side evaluates only its own term, and takes its own part of any choice inside it. Only
    `equivalence P Q` has a choice of processes, as the whole of `Model.process`. In a statement, a
    fact is about both sides at one step, and a term without a choice is the same on both. A
    model with a choice in a pattern has only `Unsupported` statements.
    """

    left: Node
    right: Node


@dataclass(eq=False, slots=True)
class Created(Node):
    """`new n[x = M; !1 = i]` in a statement or hint: a name made by any of these restrictions.

    A key is the name of a variable in scope there, or the number of an enclosing replication
    (the outermost is 1).
    """

    restrictions: tuple[New, ...]
    bindings: tuple[tuple[str | int, Node], ...] = ()


# A pattern is a Var (binds it), an App of a data symbol to patterns, a Nat whose base is a
# pattern or None, or an Equals. Its parts are matched from left to right.
@dataclass(eq=False, slots=True)
class Equals(Node):
    """The pattern `=M`. It does not match when M fails."""

    term: Node


@dataclass(eq=False, slots=True)
class Nil(Node):
    pass


@dataclass(eq=False, slots=True)
class Parallel(Node):
    parts: tuple[Node, ...]


@dataclass(eq=False, slots=True)
class Replicate(Node):
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class New(Node):
    var: Var
    depends: tuple[Var, ...] | None  # `new n[x, y]`; None without brackets
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Input(Node):
    """A message that does not match the pattern is consumed, and the process stops."""

    channel: Node
    pattern: Node
    body: Node
    precise: bool = False
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Output(Node):
    channel: Node
    message: Node
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Let(Node):
    """Takes `otherwise` when the value fails or does not match.

    Here and below, a missing else branch is Nil in a process and Fail in a term.
    """

    pattern: Node
    value: Node
    body: Node
    otherwise: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class If(Node):
    """Takes `otherwise` when the condition is a message other than true."""

    condition: Node
    body: Node
    otherwise: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class SuchThat(Node):
    """`let x, y suchthat p(...)`. A test of a predicate is one without variables."""

    variables: tuple[Var, ...]
    predicate: App
    body: Node
    otherwise: Node
    precise: bool = False
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Event(Node):
    event: App
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Insert(Node):
    row: App
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Get(Node):
    """`row` is the table applied to patterns. Takes `otherwise` only when no row will do."""

    row: App
    condition: Node | None
    body: Node
    otherwise: Node
    precise: bool = False
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Phase(Node):
    number: int
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Barrier(Node):
    """`sync`: inserts the row `arrival`, then waits until every `awaited` row is there.

    A barrier sends no message. Its rows have no arguments, and no statement can name their
    tables. There is one for each level and tag, and a process waits for all those up to its own
    level. A barrier is never replicated, and never in a model with phases.
    """

    level: int
    arrival: App
    awaited: tuple[App, ...]  # without those that an earlier barrier of this process waited for
    body: Node
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Rule:
    """A destructor's rule, over Var, App of constructors and names, Nat and Fail."""

    arguments: tuple[Node, ...]
    result: Node


@dataclass(eq=False, slots=True)
class Equations:
    """One `equation` declaration."""

    pairs: tuple[tuple[Node, Node], ...]
    options: frozenset[str] = frozenset()  # convergent, linear
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Fact:
    """`event` and `table` take one term, `mess` two, and `predicate` the App of a predicate.

    `attacker`, `mess` and `table` are about one phase, and hold only once that phase has begun.
    Knowledge and rows pass on to later phases, and messages do not.
    """

    kind: Literal["attacker", "mess", "table", "event", "predicate"]
    args: tuple[Node, ...]
    phase: int | None = None  # None is `Model.last_phase`, except in a hint or a `not`: every phase
    injective: bool = False
    time: Var | None = None


@dataclass(eq=False, slots=True)
class Compare:
    """A constraint on terms, or on two variables of type time.

    `subterm` occurs only in the premises of an axiom or a restriction, whose facts bind every
    variable of its second argument.
    """

    name: Literal["=", "<>", "<", "<=", ">", ">=", "is_nat", "subterm"]
    args: tuple[Node, ...]


@dataclass(eq=False, slots=True)
class All:
    parts: tuple[Formula, ...]  # none: true


@dataclass(eq=False, slots=True)
class Either:
    parts: tuple[Formula, ...]  # none: false


@dataclass(eq=False, slots=True)
class Nested:
    event: Fact
    conclusion: Formula


Formula = Fact | Compare | All | Either | Nested


@dataclass(eq=False, slots=True)
class Definition:
    """A clause of the user's. With `<->` or `<=>`, its head also gives each hypothesis.

    The predicates are the least ones that satisfy all this. But a `block` predicate may hold of
    anything else too, and a statement must be true whichever facts those are.
    """

    hypotheses: tuple[Fact | Compare, ...]
    head: Fact
    arrow: Literal["->", "<->", "<=>"] = "->"
    place: Place = NOWHERE


@dataclass(eq=False, slots=True)
class Correspondence:
    """Premises ==> conclusion. A query of a fact alone has the conclusion false."""

    premises: tuple[Fact | Compare, ...]
    conclusion: Formula


@dataclass(eq=False, slots=True)
class Secret:
    """`query secret x`: every variable and restriction of that name in the process.

    A variable takes a value each time that a process gets past its binder: a `new`, a
    `suchthat`, or a whole pattern that matches. The attacker learns the value of a `public` one
    at a step of its own, after the binder's.
    """

    variables: tuple[Var, ...]
    public: tuple[Var, ...] = ()


@dataclass(eq=False, slots=True)
class Equivalence:
    """No attacker can tell the two sides of the model's process apart.

    `verify.model.biprocess` defines the three claims below as equivalences too.
    """


@dataclass(eq=False, slots=True)
class NonInterference:
    """`noninterf`: no attacker can tell which values these private free names stand for.

    A name with terms beside it (`among`) stands for one of those.
    """

    secrets: tuple[tuple[Function, tuple[Node, ...]], ...]


@dataclass(eq=False, slots=True)
class WeakSecret:
    """`weaksecret`: once the process has stopped, no attacker can check a guess of the name."""

    name: Function


@dataclass(eq=False, slots=True)
class RealOrRandom:
    """No attacker can tell the values of these variables from new names. See `Secret`."""

    variables: tuple[Var, ...]
    public: tuple[Var, ...] = ()


Privacy = Equivalence | NonInterference | WeakSecret | RealOrRandom


@dataclass(eq=False, slots=True)
class Unsupported:
    feature: str


@dataclass(eq=False, slots=True)
class Statement:
    claim: Correspondence | Secret | Privacy | Unsupported
    text: str  # as it stands between "RESULT " and " is true."
    place: Place = NOWHERE
    label: str = ""  # a short name, such as "P3", where the model gives one


@dataclass(eq=False, slots=True)
class Group:
    """One declaration of statements. With `induction` they are proved together."""

    kind: Literal["query", "lemma", "axiom", "restriction"]
    statements: tuple[Statement, ...]
    options: frozenset[str] = frozenset()  # as written: induction, noneSat, ...
    putbegin: tuple[Function, ...] = ()
    derived: bool = False  # axioms that the verifier established itself, so not assumptions
    # `public_vars`: the attacker learns these variables' values. A lemma, axiom or restriction
    # applies only to groups with an equal tuple.
    public: tuple[Var, ...] = ()
    # The variables of a `RealOrRandom`, if the group is about that claim's biprocess.
    random: tuple[Var, ...] = ()


@dataclass(eq=False, slots=True)
class Hint:
    """`select`, `noselect` or `nounif`. A starred variable matches any term, another a variable."""

    fact: Fact
    starred: frozenset[Var]
    select: bool = False
    weight: int | None = None  # as written after the slash
    options: frozenset[str] = frozenset()  # hypothesis, conclusion, ignoreAFewTimes
    induction_on: tuple[Var, ...] = ()


@dataclass(eq=False, slots=True)
class Model:
    functions: list[Function]  # every symbol that is declared or used, tuples and booleans too
    true: Function
    false: Function
    process: Node
    types: list[str] = field(default_factory=list)  # the built-in ones too
    equations: list[Equations] = field(default_factory=list)
    definitions: list[Definition] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)  # in the order of the results
    hints: list[Hint] = field(default_factory=list)
    secrecy_assumptions: list[tuple[Fact, Place]] = field(default_factory=list)  # `not`
    elimtrue: list[Fact] = field(default_factory=list)  # each is a clause without hypotheses
    settings: dict[str, str] = field(default_factory=dict)  # as written, and checked
    typed: bool = False  # ignoreTypes is false or attacker
    last_phase: int = 0  # the highest that the process or a statement names
    # Variables that are free in the process, and keep one value for a whole run. The value is any
    # message with no private free name and no name from a `new`. If terms stand beside the
    # variable, it is one of them, with any such messages for that term's own variables.
    unknowns: list[tuple[Var, tuple[Node, ...]]] = field(default_factory=list)
    roles: dict[Node, str] = field(default_factory=dict)  # where each named process begins
    texts: tuple[str, ...] = ()  # what it was read from, to which a certificate is bound


def type_of(term: Node) -> str:
    while isinstance(term, New | Let | If | SuchThat | Event | Insert | Get):
        term = term.body
    if isinstance(term, Var | Fail):
        return term.type
    if isinstance(term, App):
        return term.function.result
    if isinstance(term, Created):
        return term.restrictions[0].var.type
    if isinstance(term, Equals):
        return type_of(term.term)
    if isinstance(term, Choice):
        return type_of(term.left)
    return "nat" if isinstance(term, Nat) else "bool"
