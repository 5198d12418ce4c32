"""A model's parts by number, the choices left to a certificate, and the symbols that result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Final

from verify import model as m
from verify.checker.logic import require, support
from verify.checker.logic.constraints import SESSION as SESSION
from verify.checker.logic.terms import ANY, PAIR, PLUS, ZERO, Symbol, Term, make, variable

_REFERENCES: Final = ("depends", "restrictions", "place")


def children(node: object) -> list[m.Node]:
    found: list[m.Node] = []
    for name in getattr(node, "__slots__", ()):
        value = getattr(node, name)
        if isinstance(value, m.Node):
            found.append(value)
        elif isinstance(value, tuple) and name not in _REFERENCES:
            found += [each[1] if name == "bindings" else each for each in value]
    return found


def below(*roots: m.Node) -> list[m.Node]:
    found = list(roots)
    for node in found:
        found += children(node)
    return found


def binders(node: m.Node) -> list[m.Var]:
    """The variables that a pattern binds, or that an action binds for its body."""
    if isinstance(node, m.Var):
        return [node]
    if isinstance(node, m.New):
        return [node.var]
    if isinstance(node, m.SuchThat):
        return list(node.variables)
    if isinstance(node, m.Let | m.Input | m.Get):
        return binders(node.row if isinstance(node, m.Get) else node.pattern)
    parts = children(node) if isinstance(node, m.App | m.Nat | m.Choice) else []
    return [var for part in parts for var in binders(part)]


class Outline:
    """What does not depend on a certificate. One names a function or node by its `number`."""

    def __init__(self, model: m.Model) -> None:
        self.model = model
        self.statements = [(group, each) for group in model.groups for each in group.statements]
        # `secret x` is about an event of ours, which is raised whenever x takes a value.
        self.secrets = {
            each.claim: m.Function("@secret", "event", ("any_type",))
            for _, each in self.statements
            if isinstance(each.claim, m.Secret)
        }
        self.functions = [*model.functions, *self.secrets.values()]
        self.parent: dict[m.Node, m.Node] = {}
        self.nodes = [model.process]
        for node in self.nodes:
            for child in children(node):
                if child not in self.parent:
                    self.nodes.append(child)
                elif not isinstance(child, m.Var):
                    acts = [
                        n for n in below(child) if isinstance(n, m.Choice) or hasattr(n, "body")
                    ]
                    support(not acts, "an action that stands in two places")
                self.parent[child] = node
        self.things: list[m.Function | m.Node] = [*self.functions, *self.nodes]
        self.number = {thing: at for at, thing in enumerate(self.things)}

    def above(self, node: m.Node) -> list[m.Node]:
        """The actions in whose body the node is, from the inside out."""
        found = []
        while node in self.parent:
            inner, node = node, self.parent[node]
            if getattr(node, "body", None) is inner:
                found.append(node)
        return found

    def depth(self, node: m.Node) -> int:
        return sum([isinstance(each, m.Replicate) for each in self.above(node)])


@dataclass
class Setup:
    """A certificate's choices. The translation is sound for any that are not refused."""

    # The variables whose values a restriction's name holds, or an event's occurrence.
    arguments: dict[m.Node, list[m.Var]] = field(default_factory=dict)
    precise: set[m.Node] = field(default_factory=set)  # the actions that say what they read
    recorded: set[m.Function] = field(default_factory=set)  # events that carry their occurrence
    kept: set[m.Function] = field(default_factory=set)  # events that are kept as hypotheses
    covered: set[m.Function] = field(default_factory=set)  # events that the invariant accounts for
    order: list[m.Function | m.Node] = field(default_factory=list)  # the least symbols, in order
    public: tuple[m.Var, ...] = ()  # the `public_vars` of its statements
    phases: set[int] = field(default_factory=set)  # any that only a statement names
    run: bool = True  # whether the invariant accounts for the run, or only for predicates
    direct: bool = False  # whether the attacker hears all that is sent on a public term
    gifts: bool = False  # whether the attacker is given whatever the invariant derives
    agrees: bool = False  # whether the run ends where the two sides of an equivalence first differ


class Signature:
    def __init__(self, outline: Outline, setup: Setup) -> None:
        self.outline, self.setup, self.model = outline, setup, outline.model
        settings = self.model.settings
        self.passive = settings.get("attacker") == "passive"
        self.compromise = settings.get("keyCompromise", "none")
        self.compromised = self.compromise != "none"
        self.last_phase = max(self.model.last_phase, int(self.compromise == "strict"))
        named = {node.number for node in outline.nodes if isinstance(node, m.Phase)}
        self.phases = sorted({0, self.last_phase, *named, *setup.phases})
        require(self.phases[-1] == self.last_phase, "setup", "a phase is after the last")
        phased = self.compromised and self.model.last_phase > 0
        support(not phased, "phases with `keyCompromise`")
        require(not (setup.direct and self.passive), "setup", "a passive attacker relays nothing")
        # The sides of an equivalence are alike until the first phase with a choice.
        choices = [node for node in outline.nodes if isinstance(node, m.Choice)]
        self.paired = bool(choices) or any(
            isinstance(s.claim, m.Equivalence) for _, s in outline.statements
        )
        starts = [
            [0] + [n.number for n in outline.above(c) if isinstance(n, m.Phase)] for c in choices
        ]
        self.parting = min([self.last_phase + 1, *map(max, starts)])
        require(self.paired or not setup.agrees, "setup", "the model has only one side")
        support(not self.paired or not self.compromised, "`keyCompromise` with a choice")
        types = [each for each in self.model.types if each != "any_type"]
        self.sorts = list(dict.fromkeys([self.sort(each) for each in [*types, "nat", "sid"]]))
        self.symbols: dict[m.Function | m.Node, Symbol] = {}
        recorded = setup.recorded.difference(outline.secrets.values())
        # Only its occurrence tells a compromised session's event from one with an obligation.
        confused = self.compromised and not setup.kept & setup.covered <= recorded
        support(not confused, "an event that is kept and covered but not recorded")
        for f in outline.functions:
            sorts = tuple([self.sort(each) for each in f.arguments])
            kind = "block" if "block" in f.options else f.kind
            symbol = self.symbols[f] = self._symbol(f.name, kind, f.result, sorts)
            symbol.public = kind in ("constructor", "name") and not f.private
            symbol.data, symbol.recorded = f.data, f in recorded
        for node in outline.nodes:
            # A name may hold only what exists before it. But `suchthat` may choose the name itself.
            inner = below(node.predicate) if isinstance(node, m.SuchThat) else []
            chosen = {
                var for n in [node, *inner] if inner and hasattr(n, "body") for var in binders(n)
            }
            held = {var for each in inner for var in setup.arguments.get(each, [])}
            require(not chosen & held, "setup", "a name holds a value that is chosen after it")
            if isinstance(node, m.New):
                sorts = (ANY,) * (outline.depth(node) + len(setup.arguments.get(node, [])))
                # Both copies of the process share this name, whatever each of them has read.
                shared = self.compromised and not outline.depth(node)
                support(not (shared and sorts), "a long-term name that holds a value")
                self.symbols[node] = self._symbol(node.var.name, "name", node.var.type, sorts)
        # The attacker's own names. Where types are respected, it has none of type nat.
        self.fresh = [self._symbol("@a", "name", s, (ANY,)) for s in self.sorts if s != "nat"]
        ordered = [self.symbols[each] for each in setup.order if each in self.symbols]
        for at, symbol in enumerate(dict.fromkeys([*ordered, *self.symbols.values(), *self.fresh])):
            symbol.rank = at

    def sort(self, name: str) -> str:
        return name if self.model.typed and name != "any_type" else ANY

    def anything(self, number: int, sort: str, phase: int) -> Term:
        """Any message of this phase. It takes up the variables `number` and `number + 1`."""
        left, right = variable(number, sort), variable(number + int(phase >= self.parting), sort)
        return PAIR(left, right) if self.paired else left

    def apply(self, f: Symbol, args: list[Term], number: int = 0) -> Term:
        if not self.paired:
            return make(f, tuple(args), number)
        return PAIR(*[make(f, tuple([arg.args[side] for arg in args]), number) for side in (0, 1)])

    def data(self, unused: int) -> list[Term]:
        """Each data symbol, applied to new variables."""
        found = [ZERO(), make(PLUS, (variable(unused, self.sort("nat")),), 1)]
        for f in [each for each in self.symbols.values() if each.data]:
            found.append(make(f, tuple([variable(unused + at, s) for at, s in enumerate(f.sorts)])))
        return found

    def _symbol(self, name: str, kind: str, result: str, sorts: tuple[str, ...]) -> Symbol:
        return Symbol(
            name, kind, self.sort(result) if kind in ("constructor", "name") else "?", sorts
        )
