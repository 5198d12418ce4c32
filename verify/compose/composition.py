"""Models put together from several texts, and their export as plain ProVerif."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from verify import cells
from verify import model as m
from verify.model.errors import ModelError
from verify.syntax import File, load_texts
from verify.syntax.lexer import END, Tokens
from verify.syntax.source import Sources, normalise, read, suggest

BUNDLED = os.path.join(os.path.dirname(os.path.dirname(__file__)), "models")
_PREFIX = "bundled:"


class Text(NamedTuple):
    name: str
    text: str


def read_text(path: File) -> Text:
    """A file, or with `bundled:NAME` one of the project's own."""
    name = os.fspath(path)
    if not name.startswith(_PREFIX):
        if not os.path.exists(name) and os.path.isfile(f"{name}.pvl"):
            name += ".pvl"
        return Text(name, normalise(read(name)))
    files = {os.path.splitext(file)[0]: file for file in os.listdir(BUNDLED)}
    wanted = os.path.splitext(name.removeprefix(_PREFIX))[0]
    if wanted not in files:
        hint = suggest(wanted, files) or f"there are {', '.join(sorted(files))}"
        raise ModelError(f"no bundled file is called `{wanted}`", hint=hint)
    return Text(files[wanted], normalise(read(os.path.join(BUNDLED, files[wanted]))))


@dataclass(frozen=True)
class Composition:
    """Libraries and then a model."""

    name: str
    texts: tuple[Text, ...]
    part: str = ""  # where one file gives several models

    @property
    def title(self) -> str:
        stem, ending = os.path.splitext(self.name)
        return f"{stem}-{self.part}{ending}" if self.part else self.name

    @property
    def file_name(self) -> str:
        """For its export."""
        return os.path.splitext(os.path.basename(self.title))[0].replace("/", "-") + ".pv"

    def load(self, grammar: bool = False) -> m.Model:
        return load_texts(self.texts, grammar=grammar)

    def export(self) -> str:
        """One file of plain ProVerif, with the axioms and hints that this verifier works out."""
        model = self.load()
        *libraries, last = self.texts
        tokens = Tokens(Sources(), *last)
        pairs = zip(tokens.kinds, tokens.offsets, strict=True)
        cut = next(at for kind, at in pairs if kind in ("process", "equivalence"))
        parts = [library.text for library in libraries] + [last.text[:cut]]
        derived = cells.derive(model)
        parts += [f"(* {refusal}. *)" for refusal in derived.refusals]
        if axioms := derived.declarations:
            parts.append("\n".join(["(* Derived from the use of memory cells. *)", *axioms]))
        if hints := _hints(model):
            parts.append("\n".join(["(* ProVerif needs to be told what is recursive. *)", *hints]))
        return "\n\n".join(part.strip() for part in [*parts, last.text[cut:]] if part) + "\n"


def predicates(atoms: Iterable[m.Fact | m.Compare]) -> list[m.Function]:
    """The predicates of these facts."""
    terms = [atom.args[0] for atom in atoms if isinstance(atom, m.Fact)]
    return [term.function for term in terms if isinstance(term, m.App)]


def _hints(model: m.Model) -> list[str]:
    if any(isinstance(s.claim, m.Equivalence) for g in model.groups for s in g.statements):
        return []  # ProVerif takes no hint on a predicate there
    hinted = predicates(hint.fact for hint in model.hints)
    recursive = [
        head
        for clause in model.definitions
        for head in predicates([clause.head])
        if head in predicates(clause.hypotheses) and head not in hinted
    ]
    lines = []
    for predicate in dict.fromkeys(recursive):
        types = list(enumerate(predicate.arguments, 1))
        if all(name != "any_type" for _, name in types) and types:
            variables = ", ".join(f"x{at}': {name}" for at, name in types)
            starred = ",".join(f" *x{at}'" for at, _ in types)
            lines.append(f"nounif {variables}; {predicate.name}({starred}) [ignoreAFewTimes].")
    return lines


class Declaration(NamedTuple):
    keyword: str
    subject: str  # the word after the keyword
    label: str
    # Offsets: of the keyword, of the end of what precedes any options, and past the full stop.
    start: int
    options: int
    end: int


def declarations(library: Text) -> list[Declaration]:
    tokens = Tokens(Sources(), *library)
    kinds, offsets = tokens.kinds, tokens.offsets
    found, first, bracket = [], 0, 0
    for at in range(kinds.index(END)):
        bracket = at if kinds[at] == "[" else bracket
        if kinds[at] == ".":
            last = (bracket if kinds[at - 1] == "]" else at) - 1
            words = kinds[first], tokens.texts[first + 1], tokens.labels.get(first, "")
            options = offsets[last] + len(tokens.texts[last])
            found.append(Declaration(*words, offsets[first], options, offsets[at] + 1))
            first = at + 1
    return found


def edit(library: Text, changes: Iterable[tuple[int, int, str]]) -> Text:
    """Replaces stretches of a text. Every line keeps its number, so errors point into the file."""
    text = library.text
    for start, end, new in sorted(changes, reverse=True):
        text = text[:start] + new + "\n" * text.count("\n", start, end) + text[end:]
    return Text(library.name, text)
