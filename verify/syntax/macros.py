"""`def` and `expand`: declarations with parameters, expanded before they are checked."""

from collections.abc import Container

from verify.model.errors import ModelError
from verify.syntax import limits
from verify.syntax.source import Sources, suggest
from verify.syntax.tree import ABSENT, Tree, walk


class _Macro:
    def __init__(self, parameters: list[str], body: Tree, visible: frozenset[str]) -> None:
        self.parameters = parameters
        self.body = body
        self.visible = visible  # declared before the `def`; its other names are its own
        self.size = 0  # counting the macros that it expands
        self.depth = 1
        self.error: ModelError | None = None  # as in ProVerif, it counts only in an `expand`


class Macros:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._macros: dict[str, _Macro] = {}
        self._expansions = 0
        self._size = 0

    def define(self, tree: Tree, declared: Container[str]) -> None:
        name, parameters, body = tree.parts
        names = [parameter.text for parameter in parameters.parts]
        if name.text in self._macros:
            raise self._sources.error(name.at, f"the macro `{name.text}` is already defined")
        if len(set(names)) < len(names):
            raise self._sources.error(name.at, f"`{name.text}` has a parameter twice")
        nodes = walk(body)
        macro = _Macro(names, body, frozenset(n.text for n in nodes if n.text in declared))
        try:
            inner = self._inner(body)
        except ModelError as error:
            inner, macro.error = [], error
        macro.size = len(nodes) + sum(other.size for other in inner)
        macro.depth += max((other.depth for other in inner), default=0)
        if macro.depth > limits.NESTING:
            message = f"macros are nested deeper than the limit of {limits.NESTING:,} levels"
            raise self._sources.error(name.at, message)
        self._macros[name.text] = macro

    def _inner(self, body: Tree) -> list[_Macro]:
        for part in body.parts:
            if part.kind in ("def", "set"):
                raise self._sources.error(part.at, f"`{part.kind}` is not allowed inside `def`")
        return [self._find(part) for part in body.parts if part.kind == "expand"]

    def _find(self, tree: Tree) -> _Macro:
        name, arguments = tree.parts
        macro = self._macros.get(name.text)
        if macro is None:
            hint = suggest(name.text, self._macros)
            raise self._sources.error(name.at, f"there is no macro `{name.text}`", hint)
        if len(macro.parameters) != len(arguments.parts):
            counts = f"{len(macro.parameters)} arguments, not {len(arguments.parts)}"
            raise self._sources.error(name.at, f"`{name.text}` takes {counts}")
        if macro.error:
            raise macro.error
        return macro

    def expand(self, tree: Tree) -> list[Tree]:
        self._size += self._find(tree).size
        if self._size > limits.EXPANDED_NODES:
            message = f"macros expand past the limit of {limits.EXPANDED_NODES:,} nodes"
            raise self._sources.error(tree.at, message)
        return self._instantiate(tree)

    def _instantiate(self, tree: Tree) -> list[Tree]:
        macro = self._find(tree)
        self._expansions += 1
        names = {name: name for name in macro.visible}
        names.update(
            zip(macro.parameters, [name.text for name in tree.parts[1].parts], strict=True)
        )
        found = []
        for part in _rename(macro.body, names, f"@{self._expansions}_").parts:
            found += self._instantiate(part) if part.kind == "expand" else [part]
        return found


def _rename(tree: Tree, names: dict[str, str], prefix: str) -> Tree:
    if tree is ABSENT:
        return tree
    text = tree.text
    if tree.kind in ("name", "call"):
        text = names.get(text) or prefix + text
    return Tree(tree.kind, tree.at, text, [_rename(part, names, prefix) for part in tree.parts])
