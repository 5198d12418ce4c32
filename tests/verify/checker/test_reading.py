"""The reader takes untrusted data. A seeded part of the fuzzer is in test_fuzz.py."""

import pytest

from tests.verify.checker.desk import Twin
from verify.checker import check_part
from verify.checker.reading import Reader, read_setup

SETUP = "[[], [], [], [{}], [], [], [], [], {}]"
# Terms 0 to 8.
TERMS = """[[0, 0, 0], [0, -1, 0], ['kept', 0], ['attacker', 0, 0], ['attacker', 0, 1],
    ['is_nat', 0, 0], ['law', 0, 1], ['law', 0, 0], ['a', 0]]"""


def reader(theory, rows):
    found = Reader(theory)
    names = [symbol.name for symbol in found.symbols]
    found.read_terms([[names.index(r[0]) if type(r[0]) is str else r[0], *r[1:]] for r in rows])
    return found


def twin(name, good, bad, run, declarations=""):
    names = {"reader": reader, "read_setup": read_setup, "check_part": check_part}
    return Twin(name, good, bad, run, declarations, names=names)


def term(name, good, bad, declarations=""):
    return twin(name, good, bad, f"reader(theory, {TERMS} + [§])", declarations)


def goal(name, good, bad):
    return twin(name, good, bad, f"reader(theory, {TERMS}).goal(§)")


TWINS = [
    twin("a list", "[1, 0, 0]", "(1, 0, 0)", f"read_setup(outline, {SETUP.format('', '§')})"),
    twin(
        "of the right length", "", "[]", f"read_setup(outline, {SETUP.format('', '[1, 0, 0], §')})"
    ),
    twin("flags", "[1, 0, 0, 0]", "[1]", f"read_setup(outline, {SETUP.format('', '§')})"),
    twin(
        "a function",
        "0",
        "len(outline.functions)",
        f"read_setup(outline, {SETUP.format('§', [1, 0, 0])})",
    ),
    twin("a part", SETUP.format("", [1, 0, 0]), "None", "check_part(outline, [§, [], []]) == []"),
    term("a number", "['+', 1, 0]", "['+', True, 0]"),
    term("of a modest size", "['+', 1 << 61, 0]", "['+', 1 << 62, 0]"),
    term("an earlier term", "['h', 0, 8]", "['h', 0, 9]"),
    term("the arity", "['h', 0, 0]", "['h', 0, 0, 0]"),
    term("something is added", "['+', 1, 0]", "['+', 0, 0]"),
    term("a function has no number", "['h', 0, 0]", "['h', 1, 0]"),
    term("a phase of the setup", "['attacker', 0, 0]", "['attacker', 1, 0]"),
    term("a pair only with two sides", "['', 0, 0, 0]", "['pair', 0, 0, 0]"),
    term("types", "['h', 0, 8]", "['h', 0, 0]", "set ignoreTypes = false."),
    term("no constraint in a term", "['h', 0, 0]", "['h', 0, 5]"),
    term("only a disequality quantifies", "['differ', 0, 0, 1]", "['equal', 0, 0, 1]"),
    goal("four numbers to a fact", "[2, 1, [], [3, 0, 2, 0]]", "[2, 1, [], [3, 0, 2, 0, 3]]"),
    goal("a fact for each point", "[7, 1, [], [3, 0, 2, 0]]", "[7, 2, [], [3, 0, 2, 0]]"),
    goal("a fact", "[7, 0, [], [3, 0, 0, 0]]", "[7, 0, [], [8, 0, 0, 0]]"),
    goal("without a quantifier", "[7, 0, [], [3, 0, 0, 0]]", "[7, 0, [], [4, 0, 0, 0]]"),
    goal("a point is not plain", "[7, 0, [], [3, 1, 0, 0]]", "[7, 1, [], [3, 1, 0, 0]]"),
    goal("a modest size", "[7, 0, [5] * 5000, []]", "[7, 0, [5] * 5001, []]"),
    goal("a constraint", "[7, 0, [5], []]", "[7, 0, [3], []]"),
    goal("an aim", "[7, 0, [], []]", "[2, 0, [], []]"),
    goal("an aim without a quantifier", "[7, 0, [], []]", "[6, 0, [], []]"),
    twin("a rule", "'use'", "[]", f"reader(theory, {TERMS}).step([§, 0, 0, [], [], []])"),
    twin("a value", "0", "5", f"reader(theory, {TERMS}).step(['use', 0, 0, [], [0, §], []])"),
]


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.name)
def test_reading(twin):
    twin.check()
