"""Checks processes and their terms. Uses of macros stay as Calls until expansion."""

from typing import Literal, cast

from verify import model as m
from verify.model import App, Fail, Function, Node, Place, Var
from verify.syntax.symbols import ANY, Macro, Symbols, Typed
from verify.syntax.tree import ABSENT, Tree

Bound = dict[str, Var]
Sign = Literal["=", "<>", "&&", "||", "not", "<", "<=", ">", ">=", "is_nat"]
PROCESS = ""  # the type of a process
_STEPS = frozenset(("new", "if", "let", "suchthat", "get", "insert", "event"))


class Frame:
    """The variables that one step binds, and the frame of the step before it."""

    __slots__ = ("bound", "parent")

    def __init__(self, bound: Bound, parent: "Frame | None") -> None:
        self.bound = bound
        self.parent = parent

    def find(self, name: str) -> Var | None:
        frame: Frame | None = self
        while frame and name not in frame.bound:
            frame = frame.parent
        return frame.bound[name] if frame else None


class Call(Node):
    __slots__ = ("arguments", "is_variable", "macro", "place", "prefix")

    def __init__(self, macro: Macro, arguments: tuple[Node, ...], place: Place) -> None:
        self.macro = macro
        self.arguments = arguments
        self.place = place
        self.is_variable = False
        self.prefix = ""  # for the tags of barriers


class Sync(Node):
    __slots__ = ("body", "level", "place", "tag")

    def __init__(self, level: int, tag: str, body: Node, place: Place) -> None:
        self.level = level
        self.tag = tag
        self.body = body
        self.place = place


class Processes:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.choice: Tree | None = None  # the first one met
        self.splits = False  # whether a pattern has one
        self.frames: dict[Var, Frame] = {}  # what each `new` can see
        self._scope: Bound = {}  # the frames, flattened
        self._frame = Frame({}, None)
        self._size = 0
        self._effects = 0
        self._tags = 0
        self._equal: dict[str, Function] = {}

    def macro(self, parameters: Tree, body: Tree, is_term: bool) -> Macro:
        scope = self.symbols.variables(parameters)
        self._size = self._effects = 0
        macro = Macro(list(scope.values()), *self._body(body, scope, is_term))
        macro.size, macro.effects = self._size + len(scope), self._effects
        return macro

    def term(self, tree: Tree) -> Typed:
        self._size += 1
        kind, symbols = tree.kind, self.symbols
        if kind == "name" and (variable := self._scope.get(tree.text)):
            return variable, variable.type
        if kind == "call" or kind == "name":
            return self._application(tree)
        if kind in _STEPS:
            return self._step(tree, True)
        terms = [self.term(part) for part in tree.parts]
        if kind == "tuple":
            return symbols.tuple_of(terms)
        if kind == "operator" and tree.text != "==>":
            return m.Op(cast(Sign, tree.text), symbols.operands(tree, terms)), "bool"
        if kind in ("number", "+", "-"):
            return symbols.number(tree, terms[0] if terms else None)
        if kind == "choice":
            return self._choice(tree, terms)
        raise symbols.error(tree, f"`{tree.text or kind}` is not allowed in a process")

    def _choice(self, tree: Tree, sides: list[Typed]) -> Typed:
        self.choice = self.choice or tree
        left, type_ = sides[0]
        return m.Choice(left, self.symbols.expect(tree.parts[1], sides[1], type_)), type_

    def _typed(self, tree: Tree, wanted: str) -> Node:
        return self.symbols.expect(tree, self.term(tree), wanted)

    def _applied(self, call: Tree, function: Function) -> tuple[Node, ...]:
        terms = [self.term(part) for part in call.parts]
        return self.symbols.arguments(call, terms, function.arguments)

    def _application(self, tree: Tree) -> Typed:
        symbols = self.symbols
        meaning = None if tree.text in self._scope else symbols.declared.get(tree.text)
        if isinstance(meaning, Function):
            kind = meaning.kind
            if kind in ("constructor", "destructor") or (kind == "name" and tree.kind == "name"):
                return symbols.apply(meaning, self._applied(tree, meaning))
            if kind == "predicate":
                fact = App(meaning, self._applied(tree, meaning))
                yes, no = App(symbols.model.true), App(symbols.model.false)
                return m.SuchThat((), fact, yes, no, False, self._place(tree)), "bool"
        elif isinstance(meaning, Macro) and meaning.result:
            terms = [self.term(part) for part in tree.parts]
            return self._call(tree, meaning, terms), meaning.result
        elif meaning and tree.text == "is_nat":
            terms = [self.term(part) for part in tree.parts]
            return m.Op("is_nat", symbols.operands(tree, terms)), "bool"
        raise symbols.not_a(tree, "a function" if tree.kind == "call" else "a term", self._scope)

    def _place(self, tree: Tree) -> Place:
        return self.symbols.sources.place(tree.at)

    def _call(self, tree: Tree, macro: Macro, terms: list[Typed]) -> Call:
        self._size += macro.size
        self._effects += macro.effects
        types = [parameter.type for parameter in macro.parameters]
        call = Call(macro, self.symbols.arguments(tree, terms, types), self._place(tree))
        call.is_variable = all(map(self.is_variable, (*call.arguments, macro.body)))
        return call

    def is_variable(self, term: Node) -> bool:
        """Whether a term is a variable once `letfun`s are written out. A new name is not one."""
        if isinstance(term, Call):
            return term.is_variable
        return isinstance(term, Var) and term not in self.frames

    def pattern(self, tree: Tree, wanted: str | None, bound: Bound) -> Typed:
        """Adds the pattern's variables to `bound`. As in ProVerif, its `=M` cannot see them."""
        self._size += 1
        symbols, kind, parts = self.symbols, tree.kind, tree.parts
        found: Typed
        if kind == "variable":
            name, type_ = parts[0].text, wanted if parts[1] is ABSENT else symbols.type(parts[1])
            if type_ is None or type_ == ANY:
                raise symbols.error(
                    tree, f"`{name}` needs a type here", _type_hint(name, self._scope)
                )
            bound[name] = Var(name, type_)
            found = bound[name], type_
        elif kind == "equals":
            effects = self._effects
            term, type_ = self.term(parts[0])
            if self._effects != effects:
                raise symbols.error(tree, "`event` and `insert` are not supported in a pattern")
            found = m.Equals(term), type_
        elif kind == "tuple":
            found = symbols.tuple_of([self.pattern(part, None, bound) for part in parts])
        elif kind == "call":
            function = symbols.symbol(tree, "constructor", self._scope)
            if not function.data:
                message = f"`{tree.text}` cannot be taken apart in a pattern: it is not [data]"
                raise symbols.error(tree, message, "to compare with a term, write `=` before it")
            found = symbols.apply(function, self._patterns(tree, function, bound))
        elif kind == "choice":
            if symbols.model.settings.get("allowDiffPatterns") != "true":
                raise symbols.error(tree, "`choice` in a pattern needs `allowDiffPatterns`")
            self.splits = True
            type_ = wanted if parts[2] is ABSENT else symbols.type(parts[2])
            found = self._choice(tree, [self.pattern(p, type_, bound) for p in parts[:2]])
        elif kind == "-":
            raise symbols.error(tree, "`-` is not allowed in a pattern")
        else:
            base = self.pattern(parts[0], "nat", bound) if parts else None
            found = symbols.number(tree, base)
        symbols.expect(tree, found, wanted or ANY)
        return found

    def _patterns(self, call: Tree, head: Function, bound: Bound) -> tuple[Node, ...]:
        self.symbols.count(call, head.arguments)
        pairs = zip(call.parts, head.arguments, strict=True)
        return tuple([self.pattern(part, type_, bound)[0] for part, type_ in pairs])

    def process(self, tree: Tree) -> Node:
        self._size += 1
        kind, parts = tree.kind, tree.parts
        if kind in _STEPS:
            return self._step(tree, False)[0]
        if kind == "nil" or tree is ABSENT:
            return m.Nil()
        if kind == "|":
            return m.Parallel(tuple([self.process(part) for part in parts]))
        if kind == "run":
            return self._run(parts[0], parts[1])
        place = self._place(tree)
        if kind == "!":
            return m.Replicate(self.process(parts[0]), place)
        if kind in ("phase", "sync"):
            number = int(tree.text)
            if not 0 < number <= 1000:
                raise self.symbols.error(tree, f"`{kind}` takes a number from 1 to 1000")
            body = self.process(parts[1])
            if kind == "phase":
                return m.Phase(number, body, place)
            return Sync(number, self._tag(parts[0]), body, place)
        channel = self._typed(parts[0], "channel")
        if kind == "out":
            message = self.term(parts[1])[0]
            return m.Output(channel, message, self.process(parts[3]), place)
        bound: Bound = {}
        pattern = self.pattern(parts[1], None, bound)[0]
        precise = self._precise(parts[2])
        return m.Input(channel, pattern, self._body(parts[3], bound, False)[0], precise, place)

    def _tag(self, tree: Tree) -> str:
        """A barrier's tag or a prefix. A fresh one is the same in every use of its macro."""
        self._tags += 1
        return f"#{self._tags}" if tree is ABSENT else tree.text

    def _precise(self, options: Tree) -> bool:
        return bool(self.symbols.options(options, ("precise",), "a step"))

    def _run(self, tree: Tree, prefix: Tree) -> Node:
        macro = None if tree.text in self._scope else self.symbols.declared.get(tree.text)
        if not isinstance(macro, Macro) or macro.result:
            raise self.symbols.not_a(tree, "a process", self._scope)
        effects = self._effects
        terms = [self.term(part) for part in tree.parts]
        # Events in a later argument happen even when an earlier argument fails.
        held = [Var("_", type_, True) for _, type_ in terms] if self._effects != effects else []
        call = self._call(tree, macro, [(var, var.type) for var in held] or terms)
        call.prefix = self._tag(prefix)
        node: Node = call
        for index in reversed(range(len(held))):
            node = m.Let(held[index], terms[index][0], node, m.Nil(), call.place)
        return node

    def _body(self, tree: Tree, bound: Bound, is_term: bool) -> Typed:
        hidden = self._enter(bound)
        found = self.term(tree) if is_term else (self.process(tree), PROCESS)
        self._leave(hidden)
        return found

    def _enter(self, bound: Bound) -> Bound:
        """Brings variables into scope, and returns those that they hide."""
        scope = self._scope
        hidden = {name: scope[name] for name in bound if name in scope}
        scope.update(bound)
        self._frame = Frame(bound, self._frame)
        return hidden

    def _leave(self, hidden: Bound) -> None:
        for name in self._frame.bound:
            del self._scope[name]
        self._scope.update(hidden)
        assert self._frame.parent
        self._frame = self._frame.parent

    def _branches(self, tree: Tree, bound: Bound, is_term: bool) -> tuple[Node, Node, str]:
        first, second = tree.parts[-2:]
        body, type_ = self._body(first, bound, is_term)
        if is_term and second is ABSENT:
            return body, Fail(type_), type_
        return body, self.symbols.expect(second, self._body(second, {}, is_term), type_), type_

    def _step(self, tree: Tree, is_term: bool) -> Typed:
        symbols, kind, parts, place = self.symbols, tree.kind, tree.parts, self._place(tree)
        if kind == "new":
            return self._new(tree, is_term)
        if kind in ("event", "insert"):
            self._effects += 1
            head = symbols.symbol(parts[0], "event" if kind == "event" else "table", self._scope)
            record = App(head, self._applied(parts[0], head))
            self._depends(parts[1])  # they tune only the precision of ProVerif's clauses
            body, type_ = self._body(parts[2], {}, is_term)
            return (m.Event if kind == "event" else m.Insert)(record, body, place), type_
        if kind == "if":
            test = self._typed(parts[0], "bool")
            body, otherwise, type_ = self._branches(tree, {}, is_term)
            if isinstance(test, m.SuchThat) and parts[0].kind in ("name", "call"):
                return m.SuchThat((), test.predicate, body, otherwise, False, place), type_
            return m.If(test, body, otherwise, place), type_
        bound: Bound = {}
        if kind == "let":
            value, type_ = self.term(parts[1])
            pattern = self.pattern(parts[0], type_, bound)[0]
            body, otherwise, type_ = self._branches(tree, bound, is_term)
            return m.Let(pattern, value, body, otherwise, place), type_
        precise = self._precise(parts[2])
        if kind == "get":
            table = symbols.symbol(parts[0], "table", self._scope)
            row = App(table, self._patterns(parts[0], table, bound))
            hidden = self._enter(bound)
            condition = None if parts[1] is ABSENT else self._typed(parts[1], "bool")
            self._leave(hidden)
            body, otherwise, type_ = self._branches(tree, bound, is_term)
            return m.Get(row, condition, body, otherwise, precise, place), type_
        bound = symbols.variables(parts[0])
        hidden = self._enter(bound)
        fact = self._goal(parts[1], bound)
        self._leave(hidden)
        body, otherwise, type_ = self._branches(tree, bound, is_term)
        return m.SuchThat(tuple(bound.values()), fact, body, otherwise, precise, place), type_

    def _new(self, tree: Tree, is_term: bool) -> Typed:
        name, type_, brackets, rest = tree.parts
        variable = Var(name.text, self.symbols.open_type(type_))
        self.frames[variable], depends = self._frame, self._depends(brackets)
        body, result = self._body(rest, {name.text: variable}, is_term)
        return m.New(variable, depends, body, self._place(tree)), result

    def _depends(self, brackets: Tree) -> tuple[Var, ...] | None:
        scope = self._scope
        for part in brackets.parts:
            if part.text not in scope:
                raise self.symbols.not_a(part, "a variable", scope)
        return None if brackets is ABSENT else tuple([scope[p.text] for p in brackets.parts])

    def _goal(self, tree: Tree, bound: Bound) -> App:
        """What follows `suchthat` in a `let`."""
        is_equality = tree.kind == "operator" and tree.text == "="
        for part in tree.parts:
            self._check_solvable(part, bound, is_equality, True)
        if not is_equality:
            predicate = self.symbols.symbol(tree, "predicate", self._scope)
            return App(predicate, self._applied(tree, predicate))
        terms = [self.term(part) for part in tree.parts]
        type_, model = terms[0][1], self.symbols.model
        if type_ not in self._equal:
            self._equal[type_] = equal = Function(
                "@equal_" + type_, "predicate", (type_, type_), "bool"
            )
            same = Var("x", type_)
            model.functions.append(equal)
            model.definitions.append(
                m.Definition((), m.Fact("predicate", (App(equal, (same, same)),)))
            )
        return App(self._equal[type_], self.symbols.operands(tree, terms))

    def _check_solvable(self, tree: Tree, bound: Bound, data_only: bool, solvable: bool) -> None:
        if tree.kind == "name" and tree.text in bound and not solvable:
            under = "[data] constructors" if data_only else "constructors"
            raise self.symbols.error(tree, f"`suchthat` can find `{tree.text}` only under {under}")
        head = self.symbols.declared.get(tree.text) if tree.kind == "call" else None
        if isinstance(head, Function):
            solvable = solvable and head.kind == "constructor" and (head.data or not data_only)
        elif tree.kind not in ("tuple", "+"):
            solvable = False
        for part in tree.parts:
            self._check_solvable(part, bound, data_only, solvable)


def _type_hint(name: str, scope: Bound) -> str:
    known = f", or `={name}` to compare with the existing value" if name in scope else ""
    return f"write `{name}: TYPE`{known}"
