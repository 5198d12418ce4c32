"""Writes out every use of a `letfun` or a named process, each with its own nodes and variables.

The rules on phases and barriers concern the whole process, so they are checked here.
"""

from collections.abc import Collection

from verify import model as m
from verify.model import App, Node, Place, Var
from verify.model.errors import ModelError
from verify.syntax import limits
from verify.syntax.barriers import Barriers
from verify.syntax.processes import Call, Frame, Processes, Sync
from verify.syntax.symbols import Macro

Values = dict[Var, Node]  # what a macro's own variables stand for in one use of it


class Restriction:
    def __init__(self, node: m.New, frame: Frame, replications: int) -> None:
        self.node = node
        self.frame = frame
        self.replications = replications


class Expansion:
    """`mentioned` holds the names that statements use: parameters so named stay variables."""

    def __init__(self, processes: Processes, mentioned: Collection[str]) -> None:
        self.bound: dict[str, list[Var]] = {}  # for `secret` and `public_vars`
        self.restrictions: dict[str, list[Restriction]] = {}
        self.last_phase = 0
        self._processes = processes
        self._sources = processes.symbols.sources
        self._mentioned = mentioned
        self._barriers = Barriers(processes.symbols)
        self._place = m.NOWHERE
        self._depth = self._phase = self._level = self._replications = 0
        self._named = 0  # how many restrictions statements can name
        self._prefix = ""
        self._in_condition = self._is_dead = False

    def run(self, main: Macro, place: Place) -> Node:
        self._place = place
        if main.size > limits.EXPANDED_NODES:
            raise self._error(f"this expands past the limit of {limits.EXPANDED_NODES:,} nodes")
        process = self._copy(main.body, {})
        compromise = self._processes.symbols.model.settings.get("keyCompromise", "none") != "none"
        if self.last_phase + compromise and self._barriers.met:
            self._place = self._barriers.met[0].place
            raise self._error("`sync` cannot be used with `phase` or `keyCompromise`")
        if self.last_phase and compromise:
            raise self._error("`phase` cannot be used with `keyCompromise`")
        self._barriers.close()
        return process

    def _error(self, message: str) -> ModelError:
        return self._sources.error(self._place, message)

    def _bind(self, variable: Var, values: Values) -> Var:
        values[variable] = copy = Var(variable.name, variable.type, variable.or_fail)
        if variable.name in self._mentioned and not variable.or_fail:
            self.bound.setdefault(variable.name, []).append(copy)
        return copy

    def _pattern(self, node: Node, values: Values) -> Node:
        if isinstance(node, Var):
            return self._bind(node, values)
        if isinstance(node, App):
            return App(node.function, tuple([self._pattern(part, values) for part in node.args]))
        if isinstance(node, m.Equals):
            return m.Equals(self._copy(node.term, values))
        if isinstance(node, m.Choice):
            return m.Choice(self._pattern(node.left, values), self._pattern(node.right, values))
        assert isinstance(node, m.Nat)
        return m.Nat(node.base and self._pattern(node.base, values), node.offset)

    def _app(self, node: App, values: Values) -> App:
        return App(node.function, tuple([self._copy(part, values) for part in node.args]))

    def _copy(self, node: Node, values: Values) -> Node:
        if isinstance(node, Var):
            return values[node]
        self._descend(1)
        copy: Node
        if isinstance(node, App):
            copy = App(node.function, tuple([self._copy(part, values) for part in node.args]))
        elif isinstance(node, Call):
            copy = self._call(node, values)
        elif isinstance(node, m.Let):
            value = self._copy(node.value, values)
            pattern = self._pattern(node.pattern, values)
            body, otherwise = self._copy(node.body, values), self._copy(node.otherwise, values)
            copy = m.Let(pattern, value, body, otherwise, node.place)
        else:
            copy = self._term(node, values) or self._step(node, values)
        self._depth -= 1
        return copy

    def _descend(self, levels: int) -> None:
        self._depth += levels
        if self._depth > limits.EXPANDED_NESTING:
            raise self._error(f"this expands past the limit of {limits.EXPANDED_NESTING:,} levels")

    def _call(self, call: Call, values: Values) -> Node:
        macro, inner, lets = call.macro, Values(), []
        self._place, named = call.place, self._named
        for parameter, written in zip(macro.parameters, call.arguments, strict=True):
            value = self._copy(written, values)
            is_variable = isinstance(value, Var) and not value.or_fail
            is_constant = isinstance(value, App) and not value.args and not value.function.rules
            if parameter.name not in self._mentioned and (is_variable or is_constant):
                inner[parameter] = value
                continue
            if macro.result and self._processes.is_variable(written):
                # ProVerif substitutes it, so `secret x` does not reach this parameter.
                inner[parameter] = variable = Var(parameter.name, parameter.type, parameter.or_fail)
            else:
                variable = self._bind(parameter, inner)
            lets.append((variable, value))
            self._descend(1)
        if self._named != named:
            lets += self._hide(inner, {variable for variable, _ in lets[:-1]})
        prefix = self._prefix
        if call.prefix:
            self._prefix += f"{call.prefix}_"
        body = self._copy(macro.body, inner)
        self._prefix = prefix
        self._depth -= len(lets)
        for variable, value in reversed(lets):
            otherwise = m.Fail(macro.result) if macro.result else m.Nil()
            body = m.Let(variable, value, body, otherwise, call.place)
        if not macro.result:
            self._processes.symbols.model.roles[body] = macro.name
        return body

    def _hide(self, values: Values, variables: set[Var]) -> list[tuple[Var, Node]]:
        """Names parameters only after the last argument, whose `new n[x = M]` means another x."""
        lets: list[tuple[Var, Node]] = []
        for parameter, value in values.items():
            if isinstance(value, Var) and value in variables:
                values[parameter] = alias = Var(value.name, value.type, value.or_fail)
                value.name = "_"
                lets.append((alias, value))
        self._descend(len(lets))
        return lets

    def _constant(self, node: Node) -> bool | None:
        """The value of a test that is `true` or `false` as written, or by a `letfun`."""
        model = self._processes.symbols.model
        while isinstance(node, Call):
            node = node.macro.body
        if not isinstance(node, App) or model.settings.get("expandSimplifyIfCst") == "false":
            return None
        return {model.true: True, model.false: False}.get(node.function)

    def _branch(self, node: Node, values: Values, is_dead: bool) -> Node:
        outer, self._is_dead = self._is_dead, self._is_dead or is_dead
        copy = self._copy(node, values)
        self._is_dead = outer
        return copy

    def _term(self, node: Node, values: Values) -> Node | None:
        if isinstance(node, m.Fail):
            return m.Fail(node.type)
        if isinstance(node, m.Nil):
            return m.Nil()
        if isinstance(node, m.Op):
            return m.Op(node.name, tuple([self._copy(part, values) for part in node.args]))
        if isinstance(node, m.Nat):
            return m.Nat(node.base and self._copy(node.base, values), node.offset)
        if isinstance(node, m.Choice):
            return m.Choice(self._copy(node.left, values), self._copy(node.right, values))
        if isinstance(node, m.If):
            condition, known = self._copy(node.condition, values), self._constant(node.condition)
            body = self._branch(node.body, values, known is False)
            otherwise = self._branch(node.otherwise, values, known is True)
            return m.If(condition, body, otherwise, node.place)
        return None

    def _act(self, place: Place) -> None:
        if self._in_condition:
            self._place = place
            raise self._error(
                "the condition of a `get` cannot create, find, insert or raise events"
            )

    def _step(self, node: Node, values: Values) -> Node:
        if isinstance(node, m.New):
            return self._new(node, values)
        if isinstance(node, m.Event | m.Insert):
            self._act(node.place)
            record = self._app(node.event if isinstance(node, m.Event) else node.row, values)
            return type(node)(record, self._copy(node.body, values), node.place)
        if isinstance(node, m.SuchThat):
            if node.variables:
                self._act(node.place)
            variables = tuple([self._bind(variable, values) for variable in node.variables])
            fact = self._app(node.predicate, values)
            body, otherwise = self._copy(node.body, values), self._copy(node.otherwise, values)
            return m.SuchThat(variables, fact, body, otherwise, node.precise, node.place)
        if isinstance(node, m.Get):
            row = App(node.row.function, tuple([self._pattern(p, values) for p in node.row.args]))
            outer, self._in_condition = self._in_condition, True
            condition = node.condition and self._copy(node.condition, values)
            self._in_condition = outer
            body, otherwise = self._copy(node.body, values), self._copy(node.otherwise, values)
            return m.Get(row, condition, body, otherwise, node.precise, node.place)
        return self._process(node, values)

    def _new(self, node: m.New, values: Values) -> Node:
        self._act(node.place)
        depends = None
        if node.depends is not None:
            known = [values[variable] for variable in node.depends]
            depends = tuple([value for value in known if isinstance(value, Var)])
        copy = m.New(self._bind(node.var, values), depends, m.Nil(), node.place)
        if node.var.name in self._mentioned:
            self._named += 1
            restriction = Restriction(copy, self._processes.frames[node.var], self._replications)
            self.restrictions.setdefault(node.var.name, []).append(restriction)
        copy.body = self._copy(node.body, values)
        return copy

    def _process(self, node: Node, values: Values) -> Node:
        if isinstance(node, m.Input):
            channel, pattern = self._copy(node.channel, values), self._pattern(node.pattern, values)
            return m.Input(
                channel, pattern, self._copy(node.body, values), node.precise, node.place
            )
        if isinstance(node, m.Output):
            channel, message = self._copy(node.channel, values), self._copy(node.message, values)
            return m.Output(channel, message, self._copy(node.body, values), node.place)
        if isinstance(node, m.Parallel):
            parts, starts = [], []
            for part in node.parts:
                starts.append(len(self._barriers.met))
                parts.append(self._copy(part, values))
            self._barriers.check_parallel(starts)
            return m.Parallel(tuple(parts))
        if isinstance(node, m.Replicate):
            self._replications += 1
            body = self._copy(node.body, values)
            self._replications -= 1
            return m.Replicate(body, node.place)
        if isinstance(node, m.Phase):
            self._place = node.place
            if node.number <= self._phase:
                raise self._error(f"phases must increase, and this one is in phase {self._phase}")
            outer, self._phase = self._phase, node.number
            body = self._copy(node.body, values)
            self._phase = outer
            if self._is_dead:  # it must not become the phase of the facts that state none
                return body
            self.last_phase = max(self.last_phase, node.number)
            return m.Phase(node.number, body, node.place)
        assert isinstance(node, Sync)
        self._place = node.place
        if self._replications:
            raise self._error("`sync` cannot be replicated")
        if node.level <= self._level:
            raise self._error(f"barriers must increase, and this one follows `sync {self._level}`")
        outer, self._level = self._level, node.level
        tag = self._prefix + node.tag
        body = self._copy(node.body, values)
        self._level = outer
        return self._barriers.add(node.level, tag, outer, body, node.place)
