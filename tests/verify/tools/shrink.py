"""Makes a model as small as it can while it keeps some property."""

import time

from tests.verify.tools import edits
from tests.verify.tools.edits import splice, until

STEPS = ("new", "in", "out", "event", "insert", "phase", "sync")


def _cuts(words, index):
    """Smaller versions of what starts at this index, as (end, replacement), largest first."""
    word, before = words[index], words[index - 1] if index else "."
    if before == ".":
        yield until(words, index, (".",)) + 1, []
    if before in ("process", "then", "else", "in", ";", "=", "(", "|", "!"):
        yield until(words, index, (".",)), ["0"]
        yield until(words, index, (".", "else")), ["0"]
    for sign in (";", "|", "&&", "||", "otherwise", "else"):
        stops = (sign, ".", "==>", ";", "then", "[")
        if word == sign:
            yield until(words, index + 1, stops), []
            yield until(words, index + 1, (sign, ".")), []
        elif before in (sign, "(", "==>", ";", "if", "process", "query", "clauses"):
            end = until(words, index, stops)
            if words[end : end + 1] == [sign]:
                yield end + 1, []
    if word in STEPS:
        yield until(words, index, (";", ".")) + 1, []
    if word in ("if", "let", "get"):
        yield until(words, index, ("then" if word == "if" else "in", ".")) + 1, []
    if word == "!":
        yield index + 1, []
    if word == "[":
        yield until(words, index + 1, ()) + 1, []
    if word == "," and words[index + 2 : index + 3] == [":"]:
        yield index + 4, []
    opening = index + edits.is_name(word)
    if words[opening : opening + 1] == ["("]:
        spans = edits.arguments(words, opening)
        for start, end in spans:
            yield spans[-1][1] + 1, words[start:end]
        yield spans[-1][1] + 1, ["a"]


def shrink(text, holds, seconds=60):
    words, tried, deadline = edits.split(text), set(), time.monotonic() + seconds
    for least in (40, 15, 15, 5, 1, 1):  # tokens saved: each try is slow, so large cuts go first
        index = 0
        while index < len(words) and time.monotonic() < deadline:
            for end, new in _cuts(words, index):
                smaller = splice(words, index, end, new)
                candidate = edits.join(smaller)
                if len(smaller) <= len(words) - least and candidate not in tried:
                    tried.add(candidate)
                    if edits.loads(candidate) and holds(candidate):
                        words = smaller
                        break
            else:
                index += 1
    return edits.join(words)
