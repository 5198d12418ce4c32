"""Reads a file through language.lark, and builds the same tree as the fast parser.

The certificate checker reads models this way, so that a proof does not rest on the parser that
the engine used. Importing lark and building its tables is too slow for every other run.

Each method of `_Builder` is named after a rule of the grammar, and gets that rule's children:
tokens, and what the methods for the inner rules returned.
"""

import os
import re
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput

from verify.syntax import limits
from verify.syntax.lexer import KEYWORDS, label_of
from verify.syntax.source import Sources, without_marks
from verify.syntax.tree import ABSENT, Tree

Children = list[Any]
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\(\*')
_COMMENT_EDGE = re.compile(r"\(\*|\*\)")


class Reader:
    """One file. It offers what `Parser` does, with plainer errors."""

    def __init__(self, sources: Sources, name: str, text: str) -> None:
        self.sources = sources
        self.base = sources.add(name, text)
        self.labels: dict[int, str] = {}  # by the offset of the token after the comment
        self.brackets: dict[int, int] = {}  # by a tree's offset, that of a `(` around it
        self._text = self._without_comments(without_marks(text))

    def library(self) -> list[Tree]:
        return self._parse("library").parts[0].parts

    def model(self) -> tuple[list[Tree], Tree]:
        declarations, main = self._parse("model").parts
        return declarations.parts, main

    def _without_comments(self, text: str) -> str:
        pieces, done = [], 0
        while found := _STRING_OR_COMMENT.search(text, done):
            start, end, depth = found.start(), found.end(), int(found[0] == "(*")
            while depth:
                if not (edge := _COMMENT_EDGE.search(text, end)):
                    raise self.sources.error(self.base + start, "this comment is never closed")
                end, depth = edge.end(), depth + (1 if edge[0] == "(*" else -1)
            if found[0] == "(*" and (label := label_of(text, start)):
                self.labels[self.base + label.end()] = label[1]
            pieces += [text[done:start], " " * (end - start) if found[0] == "(*" else found[0]]
            done = end
        return "".join(pieces) + text[done:]

    def _parse(self, start: str) -> Tree:
        _READER.set(self)
        try:
            tree: Any = _lark().parse(self._text, start)
        except UnexpectedInput as error:
            at = self.base + max(error.pos_in_stream or 0, 0)
            raise self.sources.error(at, "the grammar does not allow this here") from None
        level = [tree]
        for _ in range(limits.EXPANDED_NESTING):
            level = [part for node in level for part in node.parts]
        _require(not level, self.base, "the file is nested too deeply")
        assert isinstance(tree, Tree)
        return tree


_READER: ContextVar[Reader] = ContextVar("the file being read")


@cache
def _lark() -> Lark:
    folder = os.path.dirname(__file__)
    with suppress(OSError):
        os.mkdir(os.path.join(folder, "__pycache__"))
    with open(os.path.join(folder, "language.lark"), encoding="utf-8") as file:
        return Lark(
            file.read(),
            parser="lalr",
            lexer="basic",  # so that a keyword is never a name
            start=["library", "model"],
            # The tables take half a second to build. They are a pickle, so they are kept only
            # beside the code, where whoever can change them can change the checker too.
            cache=os.path.join(folder, "__pycache__", "language.tables"),
            keep_all_tokens=True,
            transformer=_Builder(visit_tokens=False),
        )


def _require(condition: object, at: int, message: str) -> None:
    if not condition:
        raise _READER.get().sources.error(at, message)


def _at(child: Token | Tree) -> int:
    return child.at if isinstance(child, Tree) else _READER.get().base + (child.start_pos or 0)


def _start(child: Token | Tree) -> int:
    """Where it begins if the parentheses around its first part count."""
    return _READER.get().brackets.get(_at(child), _at(child))


def _unbracketed(opening: Token | Tree, tree: Tree) -> Tree:
    _READER.get().brackets[tree.at] = _at(opening)
    return tree


def _label(at: int) -> str:
    return _READER.get().labels.get(at, "")


def _trees(children: Children) -> list[Tree]:
    return [child for child in children if isinstance(child, Tree)]


def _node(kind: str, children: Children, text: str = "") -> Tree:
    """A tree that starts where the rule does, and holds the rule's inner trees."""
    return Tree(kind, _at(children[0]), text, _trees(children))


def _list(parts: list[Tree], at: int = 0) -> Tree:
    return Tree("list", at, "", parts)


def _digits(token: Token) -> str:
    digits = token.lstrip("0") or "0"
    _require(len(digits) <= 19, _at(token), "this number is too large")
    return digits


def _after(sign: str, children: Children) -> Any:
    """The child after that token, or None."""
    return children[children.index(sign) + 1] if sign in children else None


class _Builder(Transformer[Token, Tree]):
    def library(self, children: Children) -> Tree:
        return _list(children)

    model = library

    def step(self, children: Children) -> Tree:
        """Most constructs are named by their first word."""
        return _node("suchthat" if _is_search(children) else str(children[0]), children)

    sequence = step

    def rest(self, children: Children) -> Tree:
        """An optional part."""
        return next(iter(_trees(children)), ABSENT)

    rules = condition = otherwise = absent = rest

    def options(self, children: Children) -> Tree:
        """An optional list."""
        return next(iter(_trees(children)), _list([]))

    signature = parameters = public = hints = options

    def several(self, children: Children) -> Tree:
        return _list(_trees(children), _at(children[0]) if children else 0)

    within = declarations = several

    def name(self, children: Children) -> Tree:
        token = children[0]
        _require(token not in KEYWORDS or token == "channel", _at(token), "this word is reserved")
        return _node("name", children, str(token))

    type = name

    def word(self, children: Children) -> Tree:
        return _node("word", children, self.name(children).text)

    # Declarations

    def declaration(self, children: Children) -> Tree:
        return _node(str(children[0]), children, _label(_at(children[0])))

    main = declaration

    def macro(self, children: Children) -> Tree:
        return _node("def", children)

    def channel(self, children: Children) -> Tree:
        return self.declaration([*children, self.name(children[:1]), _list([])])

    def clauses(self, children: Children) -> Tree:
        return self.declaration([children[0], *children[1].parts])

    def statement(self, children: Children) -> Tree:
        variables = [] if ";" in children else [_list([])]
        return self.declaration([children[0], *variables, *children[1:]])

    def rule(self, children: Children) -> Tree:
        variables = _after("forall", children) or _list([])
        return Tree("rule", _start(children[0]), "", [variables, children[-1]])

    def clause(self, children: Children) -> Tree:
        rule, *rest = children
        return Tree("rule", rule.at, str(rest[0]) if rest else "", rule.parts + rest[1:])

    def value(self, children: Children) -> Tree:
        *sign, token = children
        text = _digits(token) if token.type == "NUMBER" else str(token)
        _require(text not in KEYWORDS, _at(token), "this word is reserved")
        return _node("word", children, "".join(sign) + text)

    def weight(self, children: Children) -> Tree:
        return _node("number", children[1:], self.value(children[1:]).text) if children else ABSENT

    def hint(self, children: Children) -> Tree:
        word, *values = _trees(children)
        parts = values[0].parts if values and "{" in children else values
        return Tree("word", word.at, word.text, parts)

    def secrets(self, children: Children) -> Tree:
        values, more = (_after(sign, children) or _list([]) for sign in ("among", ","))
        return _list([_node("among", [children[0], *values.parts]), *more.parts])

    def putbegin(self, children: Children) -> Tree:
        return _node("putbegin", [children[0], *children[-1].parts])

    secret = declaration

    def query(self, children: Children) -> Tree:
        return _claim(children[0], children[1], ABSENT)

    def lemma(self, children: Children) -> Tree:
        if "secret" not in children:
            return _claim(children[0], _after("public_vars", children) or _list([]), ABSENT)
        term, secret, public, options = _trees(children)
        words = [word.text.removeprefix("pv_") for word in options.parts]
        _require(words == ["real_or_random"], secret.at, "`[real_or_random]` must follow")
        return _claim(term, public, secret)

    def typed(self, children: Children) -> Tree:
        name, sign, last = children
        if sign == ":":
            return _list([_node("variable", children)])
        return _list([_node("variable", [name, last.parts[0].parts[1]]), *last.parts])

    def may_fail(self, children: Children) -> Tree:
        mark = "fail" if "or" in children else ""
        return _list([_node("variable", each.parts, mark) for each in children[0].parts])

    def variables(self, children: Children) -> Tree:
        return _list([each for group in _trees(children) for each in group.parts])

    failing = variables

    # Processes

    def process(self, children: Children) -> Tree:
        first, *others = _trees(children)
        return Tree("|", _start(first), "", [first, *others]) if others else first

    def enclosed(self, children: Children) -> Tree:
        return _unbracketed(children[0], children[1])

    def nil(self, children: Children) -> Tree:
        token = children[0]
        _require(token == "yield" or not token.strip("0"), _at(token), "this is not a process")
        return _node("nil", children)

    def replicate(self, children: Children) -> Tree:
        for token in children[1:-1]:
            if token.type == "NAME":
                self.name([token])
        return _node("!", children)

    def run(self, children: Children) -> Tree:
        call, prefix = children
        return _node("run", [call, Tree("word", call.at, "", []) if prefix is None else prefix])

    def tags(self, children: Children) -> Tree | None:
        words = children[3:6]
        if not words or words == ["no", "tag", "prefix"]:
            return None if words else ABSENT
        _require(words[:2] == ["tag", "prefix"], _at(words[0]), "expected `tag prefix NAME`")
        return self.name(words[2:])

    def wait(self, children: Children) -> Tree:
        parts = [children[0], _after("[", children) or ABSENT, children[-1]]
        return _node(str(children[0]), parts, _digits(children[1]))

    def depends(self, children: Children) -> Tree:
        return self.options(children) if children else ABSENT

    def new(self, children: Children) -> Tree:
        name, depends, type_, rest = _trees(children)
        return _node("new", [children[0], name, type_, depends, rest])

    def draw(self, children: Children) -> Tree:
        name, type_, rest = _trees(children)
        return _node("new", [name, type_, ABSENT, rest])

    def assign(self, children: Children) -> Tree:
        return _node("let", [*children, ABSENT])

    def record(self, children: Children) -> Tree:
        name, *arguments = children
        return Tree("call", name.at, name.text, arguments[0].parts if arguments else [])

    # Terms and patterns

    def chain(self, children: Children) -> Tree:
        sign, (*lefts, tree) = str(children[1]), _trees(children)
        _require(len(lefts) == 1 or sign in ("&&", "||"), tree.at, f"`{sign}` does not chain")
        for left in reversed(lefts):
            tree = _node("operator", [left, tree], sign)
        return tree

    def sum(self, children: Children) -> Tree:
        tree: Tree = children[0]
        for sign, number in zip(children[1::2], children[2::2], strict=True):
            tree = _node(str(sign), [tree], _digits(number))
        return tree

    def numeral(self, children: Children) -> Tree:
        return _node("+" if "+" in children else "number", children, _digits(children[0]))

    def tuple(self, children: Children) -> Tree:
        items: Tree = children[0]
        if len(items.parts) == 1:
            return _unbracketed(items, items.parts[0])
        return Tree("tuple", items.at, "", items.parts)

    def negation(self, children: Children) -> Tree:
        return _node("operator", [children[0], *children[1].parts], "not")

    def choice(self, children: Children) -> Tree:
        return _node("choice", children)

    def equals(self, children: Children) -> Tree:
        return _node("equals", children)

    def fact(self, children: Children) -> Tree:
        head, arguments = children[:2]
        if isinstance(head, Tree):
            call = self.record([head, arguments])
        else:
            call = _node("action", [head, *arguments.parts], str(head))
        if len(children) == 2:
            return call
        phase, time = _after("phase", children), _after("@", children)
        return _node("when", [call, time or ABSENT], _digits(phase) if phase else "")

    def created(self, children: Children) -> Tree:
        name, *bindings = _trees(children)
        return _node("created", [children[0], name, *(bindings[0].parts if bindings else [])])

    def binding(self, children: Children) -> Tree:
        if children[0] == "!":
            children = [_node("number", children[:1], _digits(children[1])), children[-1]]
        return _node("binding", children)

    def variable(self, children: Children) -> Tree:
        name = _node("word", children[:1], "_") if children[0] == "_" else children[0]
        return _node("variable", [name, _after(":", children) or ABSENT])


def _is_search(children: Children) -> bool:
    return bool(children[0] == "let" and "suchthat" in children)


def _claim(term: Tree, public: Tree, secret: Tree) -> Tree:
    return Tree("claim", _start(term), _label(_start(term)), [term, public, secret])
