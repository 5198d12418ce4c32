"""The order in time of events that are raised while a memory cell is held."""

import pytest

from verify import Verdict, check_text

PRELUDE = """free c: channel. const first, second, third: bitstring.
event Seen(bitstring). event Also(bitstring). event Count(nat). event At(bitstring, bitstring).
"""
LOOP = "process new cell: channel; (out(cell, {}) | ! {})"
LATCH = LOOP.format("first", "in(cell, x: bitstring); event Seen(x); out(cell, second)")
STAGES = LOOP.format(
    "first",
    "in(c, go: bool); in(cell, x: bitstring); event Seen(x); event Also(x); "
    "if go && x = first then out(cell, second) else "
    "if go && x = second then out(cell, third) else out(cell, x)",
)
COUNTER = LOOP.format("0", "in(cell, n: nat); event Count(n); out(cell, n + 1)")
MANY = (
    "process ! new id: bitstring; new cell: channel; "
    "(out(cell, first) | ! in(cell, x: bitstring); event At(id, x); out(cell, second))"
)


def query(one, other, conclusion, given=""):
    variables = "i, j: time, m, n: nat, u, v: bitstring"
    return f"query {variables}; event({one})@i && event({other})@j{given} ==> {conclusion}. "


BEFORE = query("Seen(first)", "Seen(second)", "i < j")
ONCE = query("Seen(first)", "Seen(first)", "i = j")
TRUE = {
    "a latch": BEFORE + LATCH,
    "a free cell": "free cell: channel [private]. "
    + BEFORE
    + LATCH.replace("new cell: channel;", ""),
    "only once": ONCE + LATCH,
    "any later value": query("Seen(first)", "Seen(u)", "i <= j") + LATCH,
    "stages": query("Seen(third)", "Also(second)", "i > j") + STAGES,
    "a counter": query("Count(m)", "Count(n)", "i < j", " && m < n") + COUNTER,
    "each count once": query("Count(n)", "Count(n)", "i = j") + COUNTER,
    "many cells": query("At(u, first)", "At(u, second)", "i < j") + MANY,
    "types": "set ignoreTypes = false. " + BEFORE + LATCH,
}
FALSE = {
    "backwards": query("Seen(second)", "Seen(first)", "i < j") + LATCH,
    "it goes back": BEFORE + LATCH + " | ! in(cell, y: bitstring); out(cell, first)",
    "written twice": BEFORE + LATCH + " | out(cell, first)",
    "leaked": BEFORE + LATCH + " | out(c, cell)",
    "raised after the release": BEFORE
    + LOOP.format("first", "in(cell, x: bitstring); out(cell, second); event Seen(x)"),
    "raised beside the release": BEFORE
    + LOOP.format("first", "in(cell, x: bitstring); (out(cell, second) | event Seen(x))"),
    "raised elsewhere": BEFORE + LATCH + " | event Seen(first)",
    "raised in a term": BEFORE + LATCH + " | out(c, event Seen(first); first)",
    "a stage repeats": ONCE + STAGES,
    "twice in one holding": ONCE + LATCH.replace("event Seen(x);", "event Seen(x); " * 2),
    "within one holding": query("Also(first)", "Seen(first)", "i < j")
    + LATCH.replace("event Seen(x);", "event Seen(x); event Also(x);"),
    "another cell": query("At(u, first)", "At(v, second)", "i < j") + MANY,
    "a count stands still": query("Count(n)", "Count(n)", "i = j") + COUNTER.replace("n + 1", "n"),
}


def verdict(text):
    settings = {"reconstructTrace": "false"}
    return check_text(PRELUDE + text, settings=settings, workers=1, timeout=60).results[-1].verdict


@pytest.mark.parametrize("text", TRUE.values(), ids=TRUE)
def test_an_order_is_proved(text):
    assert verdict(text) is Verdict.TRUE


@pytest.mark.parametrize("text", FALSE.values(), ids=FALSE)
def test_a_false_order_is_not(text):
    assert verdict(text) is Verdict.UNKNOWN
