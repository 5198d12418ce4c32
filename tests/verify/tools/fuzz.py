"""Damages models at random, and checks that each still gets a Model or a located error.

The lark grammar must agree with the fast parser on each.

    python -m tests.verify.tools.fuzz [--cases N] [--seed S] [FILE]...

With PROVERIF set, it also checks that we accept every damaged model that ProVerif accepts.
"""

import argparse
import os
import random
import sys
import traceback
from pathlib import Path

from tests.verify.tools import edits, oracle
from tests.verify.tools.generate import generate
from tests.verify.tools.trees import assert_agreement
from verify import ModelError, format_error, load_text
from verify.syntax.lexer import KEYWORDS
from verify.syntax.source import normalise, read

SIGNS = "( ) [ ] { } , ; . : = <> < <= > >= && || ==> -> <-> <=> <- <-R + - * / ! | @ _ 0 1".split()
WORDS = "true false attacker mess is_nat subterm time sid nat bool any_type bitstring".split()
JUNK = ["(*", "*)", '"', '"a"', "\x00", "\x1b[2J", "é", "\u202e", "\ud800", "9" * 5000, "\r", "'"]
VOCABULARY = [*sorted(KEYWORDS), *SIGNS, *WORDS]
EVERYTHING = Path(__file__).parent.parent / "models" / "everything.pv"


def damage(rng, words):
    index = rng.randrange(len(words))
    end = edits.until(words, index + 1, (",", ";", "."))
    other = rng.randrange(len(words))
    phrase = words[other : edits.until(words, other + 1, (",", ";", "."))]
    alike = [word for word in words if edits.is_name(word) == edits.is_name(words[index])]
    start, stop, new = rng.choice(
        [
            (index, index + 1, []),
            (index, end, []),
            (index, end + 1, []),
            (index, end, phrase),
            (index, end, ["(", *words[index:end], ")"]),
            (index, index, phrase),
            (index, index, [rng.choice(VOCABULARY)]),
            (index, index + 1, [rng.choice(VOCABULARY)]),
            (index, index + 1, [rng.choice(alike)]),
            (index, index + 1, [rng.choice(alike)]),
            (index, index + 1, [rng.choice(JUNK)]),
        ]
    )
    return edits.splice(words, start, stop, new) or ["0"]


def case(seed, samples):
    rng = random.Random(seed)
    words = rng.choice(samples) if rng.random() < 0.7 else edits.split(generate(seed))
    for _ in range(rng.choice((1, 1, 1, 2, 5))):
        words = damage(rng, words)
    text = edits.join(words)
    return text[: rng.randrange(len(text))] if rng.random() < 0.03 else text


def attempt(text):
    """Returns the model's error, if it has one, after checking that the error is usable."""
    try:
        load_text(text, "m.pv")
    except ModelError as error:
        assert error.place.file == "m.pv"
        assert error.excerpt == normalise(text).split("\n")[error.place.line - 1]
        assert 1 <= error.place.column <= len(error.excerpt) + 1
        assert format_error(error).replace("\n", "").isprintable()
        return error
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="more models to start from")
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"))
    options = parser.parse_args()
    samples = [edits.split(read(path)) for path in (EVERYTHING, *options.files)]
    peer, accepted, faults = os.environ.get("PROVERIF"), 0, 0
    for seed in range(options.seed, options.seed + options.cases):
        text, fault = case(seed, samples), ""
        try:
            error = attempt(text)
            assert_agreement(text)
        except Exception:
            fault = traceback.format_exc(limit=-2)
        else:
            accepted += error is None
            if peer and error and oracle.accepts(peer, text):
                fault = f"ProVerif accepts it\n{format_error(error)}"
        if fault:
            faults += 1
            options.out.mkdir(parents=True, exist_ok=True)
            (options.out / f"{seed}.pv").write_text(text, errors="backslashreplace")
            print(f"{options.out}/{seed}.pv: {fault}", flush=True)
    print(f"{options.cases} cases, {accepted} accepted, {faults} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
