"""Splits a file into tokens. Comments nest, and a short one labels what follows it."""

import re

from verify.model.errors import ModelError
from verify.syntax.source import Sources, suggest, without_marks

KEYWORDS = frozenset(
    """among axiom channel choice clauses const def diff do elimtrue else equation equivalence
    event expand fail for forall foreach free fun get if implementation in inj-event insert lemma
    let letfun letproba new noninterf noselect not nounif or otherwise out param phase pred proba
    process proof public_vars putbegin query reduc restriction secret select set suchthat sync
    table then type weaksecret yield""".split()
)
# The kinds of tokens that are not their own text.
NAME, NUMBER, STRING, END = "a name", "a number", "a string", "the end of the file"

_LETTER = "A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\xff"
_TOKEN = re.compile(
    rf"(inj-event\b|[{_LETTER}][{_LETTER}0-9_']*)|([0-9]+)|(\(\*)|(\"(?:[^\"\\\n]|\\.)*\")"
    r"|(==>|<->|<=>|<-R|<-|->|<>|<=|>=|&&|\|\||[^ \t\n\f])"
)
_COMMENT_EDGE = re.compile(r"\(\*|\*\)")
_LABEL = re.compile(
    r" *(\w[\w'/.-]{0,23}(?: [\w'/.-]{1,24}){0,3})(?<!\.) *\*\)[ \t]*\n?[ \t]*(?=\w)"
)
_STAR_HINT = "`(*` opens a comment; to write a starred variable after `(`, add a space: `( *x`"


def label_of(text: str, start: int) -> re.Match[str] | None:
    """The comment at `start` is a label if it is a few words, and begins its line."""
    before = text[max(start - 40, 0) : start].rstrip(" \t")
    return _LABEL.match(text, start + 2) if before[-1:] in ("", "\n") else None


class Tokens:
    """A file's tokens, and a position in them."""

    def __init__(self, sources: Sources, name: str, text: str) -> None:
        self.sources = sources
        self.kinds: list[str] = []
        self.texts: list[str] = []
        self.offsets: list[int] = []
        self.labels: dict[int, str] = {}  # by the index of the token after the comment
        self.index = 0
        self._starred: list[int] = []  # the tokens that follow a comment such as `f(*x ... *)`
        self._base = sources.add(name, text)
        text = without_marks(text)
        position = 0
        while (opening := self._scan(text, position)) >= 0:
            position = self._comment(text, opening)
        # Lookahead may pass the end by a few tokens.
        self.kinds += [END] * 4
        self.texts += [""] * 4
        self.offsets += [self._base + len(text.rstrip())] * 4

    def _scan(self, text: str, position: int) -> int:
        """Takes tokens up to the next comment, and returns where that starts, or -1."""
        kinds, texts, offsets, base = self.kinds, self.texts, self.offsets, self._base
        for match in _TOKEN.finditer(text, position):
            word, group = match[0], match.lastindex
            if group == 5:
                kinds.append(word)
            elif group == 1:
                kinds.append(word if word in KEYWORDS else NAME)
            elif group == 3:
                return match.start()
            else:
                kinds.append(NUMBER if group == 2 else STRING)
            texts.append(word)
            offsets.append(base + match.start())
        return -1

    def _comment(self, text: str, start: int) -> int:
        starred = text[start + 2 : start + 3].isalpha() and self._in_hint()
        if starred:
            self._starred.append(len(self.kinds))
        depth = 0
        for edge in _COMMENT_EDGE.finditer(text, start):
            depth += 1 if edge[0] == "(*" else -1
            if not depth:
                if label := label_of(text, start):
                    self.labels[len(self.kinds)] = label[1]
                return edge.end()
        hint = _STAR_HINT if self._starred else "comments nest, so each `(*` needs its own `*)`"
        raise self.sources.error(self._base + start, "this comment is never closed", hint)

    def _in_hint(self) -> bool:
        for kind in reversed(self.kinds[-200:]):
            if kind in (".", "nounif", "select", "noselect"):
                return kind != "."
        return False

    def peek(self, ahead: int = 0) -> str:
        return self.kinds[self.index + ahead]

    def at(self) -> int:
        return self.offsets[self.index]

    def accept(self, kind: str) -> bool:
        if self.kinds[self.index] != kind:
            return False
        self.index += 1
        return True

    def expect(self, kind: str) -> str:
        index = self.index
        if self.kinds[index] != kind:
            raise self.unexpected(kind if kind in (NAME, NUMBER, STRING, END) else f"`{kind}`")
        self.index = index + 1
        return self.texts[index]

    def forgotten(self, what: str) -> str:
        """A hint for a token that is unexpected and begins a line."""
        line = self.sources.place(self.offsets[max(self.index - 1, 0)]).line
        ends_earlier = line < self.sources.place(self.at()).line
        return f"is {what} missing at the end of line {line}?" if ends_earlier else ""

    def unexpected(self, wanted: str, hint: str = "") -> ModelError:
        kind, text = self.peek(), self.texts[self.index]
        if kind == END:
            found = END
        elif text.isprintable() and (text.isascii() or len(text) > 1):
            found = f"`{text[:40]}`"
        else:
            found = f"the character U+{next(ord(c) for c in text if not ' ' <= c <= '~'):04X}"
        if any(0 <= self.index - index < 4 for index in self._starred):
            hint = _STAR_HINT
        elif kind in KEYWORDS and wanted == NAME:
            hint = f"`{kind}` is a reserved word"
        elif kind == NAME and wanted.strip("`") in KEYWORDS:
            hint = hint or suggest(text, [wanted.strip("`")])
        elif kind in ("/", "#") and not hint:
            hint = "comments are written `(* like this *)`"
        return self.sources.error(self.at(), f"expected {wanted}, found {found}", hint)
