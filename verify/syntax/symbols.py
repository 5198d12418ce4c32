"""What a model has declared so far, and the checks that every kind of term shares."""

from collections.abc import Collection, Sequence

from verify.model import App, Function, Model, Nat, Nil, Node, Var
from verify.model.errors import ModelError
from verify.syntax import limits
from verify.syntax.source import Sources, suggest
from verify.syntax.tree import Tree

Typed = tuple[Node, str]
ANY = "any_type"
_TYPES = ("bitstring", "bool", "channel", "nat", "time", "sid", ANY)
_BUILT_IN = ("attacker", "mess", "subterm", "is_nat")
_KINDS = {"name": "a free name", "event": "an event"}


class Macro:
    """A `letfun` or a named process, checked once. A process has the result type ""."""

    def __init__(self, parameters: list[Var], body: Node, result: str) -> None:
        self.parameters = parameters
        self.body = body
        self.result = result
        self.name = ""
        self.size = 0  # when expanded
        self.effects = 0  # how many events and insertions it holds


class Symbols:
    def __init__(self, sources: Sources, settings: dict[str, str]) -> None:
        self.sources = sources
        true = Function("true", "constructor", (), "bool", data=True)
        false = Function("false", "constructor", (), "bool", data=True)
        self.model = Model([true, false], true, false, Nil(), settings=settings)
        self.model.types = [name for name in _TYPES if name != ANY]
        self.model.typed = settings.get("ignoreTypes") in ("false", "none", "attacker")
        # One namespace holds everything. A string says what a name without a symbol is.
        self.declared: dict[str, Function | Macro | str] = {"true": true, "false": false}
        self.declared.update(dict.fromkeys(_TYPES, "a type"))
        self.declared.update(dict.fromkeys(_BUILT_IN, "built in"))
        self.erased: set[Function] = set()  # type converters, where types are ignored
        self._tuples: dict[tuple[str, ...], Function] = {}

    def error(self, tree: Tree, message: str, hint: str = "") -> ModelError:
        return self.sources.error(tree.at, message, hint)

    def declare(self, name: Tree, meaning: Function | Macro | str) -> None:
        if name.text in self.declared:
            message = f"`{name.text}` is already declared: it is {self._describe(name.text)}"
            raise self.error(name, message)
        self.declared[name.text] = meaning
        if isinstance(meaning, Macro):
            meaning.name = name.text
        elif isinstance(meaning, Function):
            meaning.place = self.sources.place(name.at)
            if meaning not in self.erased:
                self.model.functions.append(meaning)

    def _describe(self, name: str) -> str:
        meaning = self.declared[name]
        if isinstance(meaning, Function):
            return _KINDS.get(meaning.kind, f"a {meaning.kind}")
        if isinstance(meaning, Macro):
            return "a `letfun`" if meaning.result else "a process"
        return meaning

    def not_a(self, tree: Tree, wanted: str, scope: Collection[str] = ()) -> ModelError:
        name = tree.text
        if name in scope or name in self.declared:
            actual = "a variable" if name in scope else self._describe(name)
            return self.error(tree, f"expected {wanted}, but `{name}` is {actual}")
        if name[0] == "@":
            name = name.partition("_")[2]
        known = [n for n in self.declared if (self.declared[n] == "a type") == (wanted == "a type")]
        return self.error(tree, f"`{name}` is not declared", suggest(name, [*scope, *known]))

    def type(self, tree: Tree, also: Collection[str] = ()) -> str:
        if self.declared.get(tree.text) != "a type":
            raise self.not_a(tree, "a type")
        if tree.text in ("time", "sid", ANY) and tree.text not in also:
            raise self.error(tree, f"the type `{tree.text}` is not allowed here")
        return tree.text

    def open_type(self, tree: Tree) -> str:
        """A type to which a name or a constructor may add values."""
        if self.type(tree) in ("nat", "bool"):
            raise self.error(tree, f"no name or constructor can have the type `{tree.text}`")
        return tree.text

    def variables(self, tree: Tree, also: Collection[str] = ()) -> dict[str, Var]:
        if len(tree.parts) > limits.VARIABLES:
            raise self.error(
                tree, f"these are more variables than the limit of {limits.VARIABLES:,}"
            )
        found: dict[str, Var] = {}
        for variable in tree.parts:
            name, type_ = variable.parts
            if name.text in found:
                raise self.error(name, f"the variable `{name.text}` is declared twice")
            found[name.text] = Var(name.text, self.type(type_, also), bool(variable.text))
        return found

    def options(self, tree: Tree, allowed: Collection[str], owner: str) -> frozenset[str]:
        for word in tree.parts:
            if word.text not in allowed:
                hint = suggest(word.text, allowed) or f"it takes: {', '.join(sorted(allowed))}"
                raise self.error(word, f"{owner} has no option `{word.text}`", hint)
        return frozenset(word.text for word in tree.parts)

    def symbol(self, tree: Tree, kind: str, scope: Collection[str]) -> Function:
        """The event, table or predicate that a name or a call refers to."""
        wanted = _KINDS.get(kind, f"a {kind}")
        if tree.kind not in ("name", "call"):
            raise self.error(tree, f"expected {wanted}")
        meaning = None if tree.text in scope else self.declared.get(tree.text)
        if not isinstance(meaning, Function) or meaning.kind != kind:
            raise self.not_a(tree, wanted, scope)
        return meaning

    def expect(self, tree: Tree, term: Typed, wanted: str) -> Node:
        if term[1] != wanted and wanted != ANY:
            raise self.error(tree, f"this has the type `{term[1]}`, but `{wanted}` is expected")
        return term[0]

    def count(self, call: Tree, wanted: Sequence[str]) -> None:
        if len(call.parts) != len(wanted):
            takes = f"{len(wanted)} argument{'s' * (len(wanted) != 1)}"
            types = f" ({', '.join(wanted)})" if wanted else ""
            raise self.error(call, f"`{call.text}` takes {takes}{types}, not {len(call.parts)}")

    def arguments(self, call: Tree, terms: list[Typed], wanted: Sequence[str]) -> tuple[Node, ...]:
        self.count(call, wanted)
        return tuple([self.expect(call.parts[i], terms[i], wanted[i]) for i in range(len(terms))])

    def apply(self, function: Function, arguments: tuple[Node, ...]) -> Typed:
        node = arguments[0] if function in self.erased else App(function, arguments)
        return node, function.result

    def operands(self, tree: Tree, terms: list[Typed]) -> tuple[Node, ...]:
        """Checks the operands of a built-in test."""
        sign = tree.text
        if sign in ("=", "<>"):
            wanted = terms[0][1]
        else:
            wanted = "bool" if sign in ("&&", "||", "not") else "nat"
        return self.arguments(tree, terms, [wanted] * (1 if sign in ("not", "is_nat") else 2))

    def tuple_of(self, terms: list[Typed]) -> Typed:
        types = tuple([type_ if self.model.typed else "bitstring" for _, type_ in terms])
        function = self._tuples.get(types)
        if function is None:
            function = self._tuples[types] = Function("", "constructor", types, data=True)
            self.model.functions.append(function)
        return App(function, tuple([node for node, _ in terms])), "bitstring"

    def number(self, tree: Tree, term: Typed | None) -> Typed:
        """A numeral, or a term plus or minus one."""
        offset = -int(tree.text) if tree.kind == "-" else int(tree.text)
        base = None if term is None else self.expect(tree.parts[0], term, "nat")
        if isinstance(base, Nat) and base.offset >= 0:
            if base.offset + offset >= 0:
                offset += base.offset
                base = base.base
        if abs(offset) > limits.NUMBER:
            raise self.error(tree, f"this number is larger than the limit of {limits.NUMBER:,}")
        return (Nat(base, offset) if offset or base is None else base), "nat"
