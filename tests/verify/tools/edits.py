"""Edits to a model's tokens, shared by the fuzzer, the mutator and the shrinker."""

from verify import ModelError, load_text
from verify.syntax.lexer import END, Tokens
from verify.syntax.source import Sources, normalise

CLOSERS = {"(": ")", "[": "]", "{": "}"}


def split(text):
    tokens = Tokens(Sources(), "", normalise(text))
    return [word for word, kind in zip(tokens.texts, tokens.kinds, strict=True) if kind != END]


def join(words):
    pieces = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        is_call = (
            following == "(" and word[-1].isalnum() and word not in ("then", "else", "process")
        )
        tight = is_call or following in (")", "]", ",", ";", ".", ":") or word in ("(", "[")
        pieces += [word, "\n" if word == "." else "" if tight and following != "*" else " "]
    return "".join(pieces).rstrip() + "\n"


def loads(text):
    try:
        load_text(text)
    except ModelError:
        return False
    return True


def is_name(word):
    return word[0].isalpha()


def until(words, start, stops):
    """The index of the first stop at this level of brackets, or of whatever closes the level."""
    depth = 0
    for index in range(start, len(words)):
        word = words[index]
        if not depth and (word in stops or word in CLOSERS.values()):
            return index
        depth += (word in CLOSERS) - (word in CLOSERS.values())
    return len(words)


def arguments(words, opening):
    """The (start, end) of each item inside the bracket at this index."""
    spans, start = [], opening + 1
    while True:
        end = until(words, start, (",",))
        spans.append((start, end))
        if words[end : end + 1] != [","]:
            return spans
        start = end + 1


def splice(words, start, end, new=()):
    return [*words[:start], *new, *words[end:]]
