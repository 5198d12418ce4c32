"""The engine's symbols for one model, and its terms for the model's static ones.

`Signature` gives each function, restriction and place of the process one `Symbol`. It also has
the predicates attacker, mess and table: one of each for every phase and, where types are
respected, for every type.

`Reader` converts the terms of rules, statements and hints, in which nothing is evaluated. The
query's fact `attacker(h(x)) phase 1` becomes attacker_p1(h(v)), with a new variable v for x.
"""

from __future__ import annotations

from typing import Final

from verify import model as m
from verify.engine import theory
from verify.engine.pairs import both, record
from verify.engine.scopes import Scopes, parts
from verify.engine.terms import (
    ABSTRACT,
    DEFINED,
    EQUATIONAL,
    EVENT,
    FAIL,
    KNOWS,
    LISTENING,
    MARKER,
    MESSAGE,
    NAMED,
    ROW,
    UNCOMPROMISING,
    UNKNOWN,
    ZERO,
    Symbol,
    Term,
    fresh,
    make,
    make1,
    pack,
    pair,
    plus,
    predicate,
    variables_of,
)
from verify.model.errors import ModelError

END: Final = predicate("event", EVENT)
BEGIN: Final = END.twin or END
PRECISE: Final = Symbol("precise", EVENT)  # what an action received; its occurrence decides that
PRECISE.blocking = True
# With keyCompromise, these wrap the outermost session.
COMPROMISED: Final = Symbol("compromised")
UNCOMPROMISED: Final = Symbol("uncompromised")
EXPOSED: Final = Symbol("comp", UNCOMPROMISING)


class Unsupported(Exception):
    """The statement cannot be decided, for the reason given."""


class Signature:
    def __init__(self, model: m.Model) -> None:
        self.model = model
        self.scopes = Scopes(model)
        claims = [statement.claim for group in model.groups for statement in group.statements]
        self.paired = any(isinstance(claim, m.Equivalence) for claim in claims)
        self.compromise = model.settings.get("keyCompromise", "none")
        if self.compromise != "none" and len(self.scopes.phases) > 1:
            raise ModelError("keyCompromise cannot be combined with phases")
        self.phases = [0, 1] if self.compromise == "strict" else sorted(self.scopes.phases)
        self._symbols: dict[object, Symbol] = {}
        self._predicates: dict[tuple[int, int, str], Symbol] = {}
        self._families: dict[int, dict[str, Symbol]] = {}
        # The order of the symbols decides the representatives, so it is fixed here.
        for function in model.functions:
            if model.typed and "any_type" in function.arguments:
                message = f"any_type (in {function.name}) is supported only where types are ignored"
                raise ModelError(message, function.place)
            self.symbol(function)
        for new in self.scopes.restrictions:
            self._symbols[new] = Symbol(new.var.name, source=new)
            self._symbols[new].flags |= NAMED
        if model.unknowns:
            self._flag_private_names()
        self.true = make(self.symbol(model.true), ())
        self.false = make(self.symbol(model.false), ())
        equations: list[theory.Equation] = []
        for declaration in model.equations:
            for left, right in declaration.pairs:
                reader = Reader(self)
                sides = reader.term(left), reader.term(right)
                equations.append(theory.Equation(*sides, declaration.options, declaration.place))
        theory.install(equations)
        for variable, among in model.unknowns:
            self._declare_unknown(variable, among)

    def _declare_unknown(self, variable: m.Var, among: tuple[m.Node, ...]) -> None:
        """Its `variants` are pair(a value that it may have, the arbitrary parts of that value)."""
        symbol = self._symbols[variable] = Symbol(f"value_{variable.name}", UNKNOWN, variable)
        symbol.blocking = True
        for value in [Reader(self).term(term) for term in among] or [fresh()]:
            symbol.variants += theory.forms(pair(value, pack(variables_of(value))))

    def _flag_private_names(self) -> None:
        """But not one that an equation may put into a message that was written without it."""
        sides = [side for each in self.model.equations for two in each.pairs for side in two]
        equated = {node.function for node in parts(sides) if isinstance(node, m.App)}
        for function in self.model.functions:
            if function.kind == "name" and function.private and function not in equated:
                self.symbol(function).flags |= NAMED

    def symbol(self, function: m.Function) -> Symbol:
        symbol = self._symbols.get(function)
        if symbol is None:
            if function.kind == "predicate":
                kind = ABSTRACT if "block" in function.options else DEFINED
                symbol = predicate(function.name, kind, function)
            else:
                symbol = Symbol(function.name, source=function)
                symbol.types = function.arguments
                if function.kind in ("constructor", "name") and not function.private:
                    symbol.flags = 0
                    symbol.data = function.data
            self._symbols[function] = symbol
        return symbol

    def name(self, new: m.New) -> Symbol:
        return self._symbols[new]

    def occurrence(self, node: m.Node) -> Symbol:
        return self._own(node, "at", 0)

    def binding(self, variable: m.Var) -> Symbol:
        return self._own(variable, f"bound_{variable.name}", MARKER)

    def unknown(self, variable: m.Var) -> Symbol:
        return self._symbols[variable]

    def _own(self, node: m.Node, name: str, kind: int) -> Symbol:
        if node not in self._symbols:
            self._symbols[node] = Symbol(name, kind)
        return self._symbols[node]

    def knows(self, phase: int, type_name: str) -> Symbol:
        if self.model.typed and phase not in self._families:
            family = self._families[phase] = {}
            for each in self.model.types:
                family[each] = self._predicate("attacker", KNOWS, phase, each)
                family[each].by_type = family
        return self._predicate("attacker", KNOWS, phase, type_name)

    def message(self, phase: int, type_name: str) -> Symbol:
        return self._predicate("mess", MESSAGE, phase, type_name)

    def row(self, phase: int) -> Symbol:
        return self._predicate("table", ROW, phase, "")

    def listening(self, phase: int) -> Symbol:
        return self._predicate("input", LISTENING, phase, "")

    def _predicate(self, name: str, kind: int, phase: int, type_name: str) -> Symbol:
        key = (kind, phase, type_name if self.model.typed else "")
        symbol = self._predicates.get(key)
        if symbol is None:
            symbol = self._predicates[key] = predicate(name, kind, key[2], phase)
        return symbol


class Reader:
    """Turns the terms of one rule, statement or hint into the engine's."""

    def __init__(self, signature: Signature, advice: bool = False) -> None:
        """A hint or a `not` is `advice`. For `noninterf` it is read of the left side alone."""
        self.signature = signature
        self._left_only = advice and bool(signature.model.unknowns)
        self.known: dict[m.Node, Term] = {}
        # A `new n` becomes a variable, and a condition here that theory.forms solves.
        self.conditions: dict[m.Node, Term] = {}
        self._side = -1  # of a biprocess, while a fact's argument is read

    def term(self, node: m.Node) -> Term:
        term = self.known.get(node)
        if term is None:
            term = self._read(node)
            if self._side < 0 or isinstance(node, m.Var | m.Created):
                self.known[node] = term
        return term

    def argument(self, node: m.Node) -> Term:
        """As `term`, but in a biprocess the pair of its two sides."""
        if not self.signature.paired:
            return self.term(node)
        before = self._side
        self._side = 0
        left = self.term(node)
        self._side = 1
        right = self.term(node)
        self._side = before
        if self._left_only:
            is_record = isinstance(node, m.App) and node.function.kind in ("event", "table")
            right = make(left.symbol, tuple([fresh() for _ in left.args])) if is_record else fresh()
        return both(left, right)

    def _read(self, node: m.Node) -> Term:
        if isinstance(node, m.Var):
            return fresh()
        if isinstance(node, m.Fail):
            return FAIL
        if isinstance(node, m.Nat) and node.offset >= 0:
            return plus(ZERO if node.base is None else self.term(node.base), node.offset)
        if isinstance(node, m.App) and node.function.kind != "destructor":
            args = tuple(self.term(arg) for arg in node.args)
            return make(self.signature.symbol(node.function), args)
        if isinstance(node, m.Choice):
            if self._side < 0:
                raise Unsupported("a choice outside the facts of a statement")
            return self.term(node.right if self._side else node.left)
        if isinstance(node, m.Created):
            chooser = Symbol("new")
            chooser.flags |= EQUATIONAL
            chooser.variants = [self._choice(node, new) for new in node.restrictions]
            name = fresh()
            values = [
                self.term(value) if isinstance(key, int) else self.argument(value)
                for key, value in node.bindings
            ]
            self.conditions[node] = make(chooser, (name, *values))
            return name
        raise ModelError("a rule or a statement can hold only constructors, names and variables")

    def _choice(self, node: m.Created, new: m.New) -> Term:
        scopes = self.signature.scopes
        sessions = [fresh() for _ in scopes.sessions[new]]
        inputs = [fresh() for _ in scopes.inputs[new]]
        slots: dict[str | int, Term] = {i + 1: session for i, session in enumerate(sessions)}
        for variable, value in zip(scopes.inputs[new], inputs, strict=True):
            if isinstance(variable, m.Var):
                slots[variable.name] = value
        for key, _ in node.bindings:
            if key not in slots:
                raise ModelError(f"{key} is not defined at new {new.var.name}", new.place)
        if sessions and self.signature.compromise != "none":
            sessions[0] = make1(UNCOMPROMISED, sessions[0])
        name = make(self.signature.name(new), (*sessions, *inputs))
        return pair(pack([name, *[slots[key] for key, _ in node.bindings]]), name)

    def fact(self, fact: m.Fact, phase: int | None = None) -> Term:
        """In its own phase, or else the given one, or else the last."""
        signature = self.signature
        if fact.phase is not None:
            phase = fact.phase
        elif phase is None:
            phase = signature.phases[-1]
        if fact.kind == "predicate":
            return self.term(fact.args[0])
        args = tuple(self.argument(arg) for arg in fact.args)
        if signature.paired and fact.kind in ("table", "event"):
            left, right = args[0].args
            args = (left if left.is_variable else record(left, right),)
        if fact.kind == "attacker":
            return make(signature.knows(phase, m.type_of(fact.args[0])), args)
        if fact.kind == "mess":
            return make(signature.message(phase, m.type_of(fact.args[1])), args)
        if fact.kind == "table":
            return make(signature.row(phase), args)
        return make(END, (args[0], fresh(), fresh()))
