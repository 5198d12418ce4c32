"""The front end: ProVerif's typed language in, a checked Model out, or a ModelError.

It may use `model`.
"""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from verify.model import Choice, Model
from verify.model.errors import ModelError
from verify.syntax import declarations, limits, statements
from verify.syntax.expansion import Expansion
from verify.syntax.macros import Macros
from verify.syntax.parser import Parser
from verify.syntax.processes import Processes
from verify.syntax.settings import check_settings
from verify.syntax.source import Sources, normalise, read
from verify.syntax.symbols import Symbols
from verify.syntax.tree import ABSENT, Tree

__all__ = ["load", "load_text", "load_texts"]

File = str | os.PathLike[str]
Settings = Mapping[str, str]
_OTHER_FILES = {
    ".pvl": "a `.pvl` file is a library: give it with -lib, before a model",
    **dict.fromkeys((".pi", ".horn", ".horntype"), "only ProVerif's typed language is supported"),
}
_FRAMES = 10 * limits.EXPANDED_NESTING


def load(
    path: File,
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    grammar: bool = False,
) -> Model:
    """Reads a model after its libraries. A library's `.pvl` may be left out.

    `settings` act as `set` declarations before the first library. With `grammar`, the files are
    read through the lark grammar, which is slower and gives the same model. Raises ModelError.
    """
    name = os.fspath(path)
    try:
        return load_texts(
            [*_preamble(libs, settings), (name, read(name))], grammar=grammar, marks=True
        )
    except ModelError as error:
        if error.place.file == name and error.place.line:
            error.hint = _OTHER_FILES.get(os.path.splitext(name)[1], error.hint)
        raise


def load_text(
    text: str,
    name: str = "<model>",
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    grammar: bool = False,
) -> Model:
    """Like `load`, for a model in a string. Errors and results give `name` as its file."""
    return load_texts([*_preamble(libs, settings), (name, text)], grammar=grammar, marks=True)


def load_texts(
    files: Iterable[tuple[str, str]], *, grammar: bool = False, marks: bool = False
) -> Model:
    """Takes (name, text) pairs: any libraries, and then the model.

    Only with `marks` do `#line` marks move places, so a caller can rely on a place's file.
    """
    # Calls between Python functions take no C stack, and the limits bound their depth.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES))
    texts = [(name, normalise(text)) for name, text in files]
    model = _check(*(_parse_by_grammar(texts, marks) if grammar else _parse(Parser, texts, marks)))
    model.texts = tuple(text for _, text in texts)
    return model


def _parse_by_grammar(
    texts: list[tuple[str, str]], marks: bool
) -> tuple[Sources, list[Tree], Tree]:
    from verify.syntax.grammar import Reader

    try:
        return _parse(Reader, texts, marks)
    except ModelError:
        _parse(Parser, texts, marks)  # its error says more
        raise


class _Reader(Protocol):
    def library(self) -> list[Tree]: ...
    def model(self) -> tuple[list[Tree], Tree]: ...


def _parse(
    reader: Callable[[Sources, str, str], _Reader], texts: list[tuple[str, str]], marks: bool
) -> tuple[Sources, list[Tree], Tree]:
    sources = Sources(marks)
    *libraries, last = (reader(sources, name, text) for name, text in texts)
    trees = [tree for library in libraries for tree in library.library()]
    own, main = last.model()
    return sources, trees + own, main


def _preamble(libs: Iterable[File], settings: Settings | None) -> list[tuple[str, str]]:
    lines = []
    for name, value in (settings or {}).items():
        if not re.fullmatch(r'\w+ = (-?\w+|"[^"\\\n]*")', line := f"{name} = {value}"):
            raise ModelError(f"`{line}` is not a setting and its value")
        lines.append(f"set {line}.")
    paths = [libs] if isinstance(libs, str | os.PathLike) else libs
    return [("<settings>", "\n".join(lines)), *map(_library, paths)]


def _library(path: File) -> tuple[str, str]:
    name = os.fspath(path)
    if not name.endswith(".pvl") and (os.path.isfile(f"{name}.pvl") or not os.path.exists(name)):
        name += ".pvl"
    return name, read(name)


def _check(sources: Sources, trees: list[Tree], main: Tree) -> Model:
    symbols = Symbols(sources, check_settings(sources, trees))
    macros, processes, later = Macros(sources), Processes(symbols), []
    for written in trees:
        for tree in macros.expand(written) if written.kind == "expand" else [written]:
            if tree.kind in statements.KINDS:
                later.append(tree)
            elif tree.kind in ("let", "letfun"):
                name, parameters, body = tree.parts
                symbols.declare(name, processes.macro(parameters, body, tree.kind == "letfun"))
            elif tree.kind == "def":
                macros.define(tree, symbols.declared)
            elif tree.kind != "set":
                declarations.declare(symbols, tree)
    declarations.check_deterministic(symbols)
    expansion = Expansion(processes, statements.mentioned(later))
    sides = [processes.macro(ABSENT, side, False) for side in main.parts]
    if main.kind == "equivalence":
        other = Expansion(processes, statements.mentioned(later))
        right = other.run(sides[1], sources.place(main.at))
        symbols.model.process = Choice(expansion.run(sides[0], sources.place(main.at)), right)
        expansion.last_phase = max(expansion.last_phase, other.last_phase)
        for made, found in other.restrictions.items():
            expansion.restrictions.setdefault(made, []).extend(found)
        if processes.choice:
            raise symbols.error(processes.choice, "`choice` cannot be used with `equivalence`")
    else:
        symbols.model.process = expansion.run(sides[0], sources.place(main.at))
    equivalence = main if main.kind == "equivalence" else processes.choice
    if equivalence:
        equivalence.text = main.text  # its label
    statements.Statements(symbols, expansion, equivalence, processes.splits).check(later)
    return symbols.model
