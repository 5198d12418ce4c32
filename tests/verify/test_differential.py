"""A few of the cases that `make differential-verify` runs, and the tools that it rests on."""

import os
from pathlib import Path

import pytest

import verify
from tests.verify.tools import differential, edits, oracle
from tests.verify.tools.generate import generate
from tests.verify.tools.mutate import mutate
from tests.verify.tools.shrink import shrink

DISAGREEMENTS = sorted((Path(__file__).parent / "disagreements").glob("*.pv"))


@pytest.mark.skipif(not os.environ.get("PROVERIF"), reason="PROVERIF is not set")
def test_no_verdict_contradicts_proverif():
    findings = []
    for seed in range(40):
        found = differential.compare(os.environ["PROVERIF"], generate(seed), 2) or []
        assert not [f for f in found if f.startswith(differential.FAULTS)], f"seed {seed}"
        findings += found
    assert {"TT", "FF"} <= set(findings)


def test_reordered_results_are_paired_by_their_text():
    theirs = oracle.Outcome([("not e(x_1)", "F"), ("not f(k[!1 = v])", "T")], in_order=False)
    ours = oracle.Outcome([("not f(k[])", "F"), ("not e(x)", "U")])
    assert oracle.pairs(theirs, ours) == {0: "TF", 1: "FU"}


def test_mutants_differ_and_are_well_typed():
    for seed in range(5):
        mutant = mutate(seed, generate(1))
        assert edits.split(mutant) != edits.split(generate(1))
        assert edits.loads(mutant)


def test_shrinking_keeps_only_what_the_property_needs():
    text = """free c: channel. free a, s: bitstring. fun h(bitstring): bitstring. event e.
    query attacker(a). process ! in(c, x: bitstring); if x = a then event e; out(c, h(s)) | 0"""
    small = shrink(text, lambda candidate: "out(" in candidate and "s)" in candidate)
    assert small == "free c: channel.\nfree a, s: bitstring.\nprocess out(c, s)\n"


@pytest.mark.parametrize("path", DISAGREEMENTS, ids=lambda path: path.stem)
def test_a_former_disagreement(path):
    """Each file opens with its verdicts, as in `(* TF: why *)`."""
    results = verify.check(path, timeout=120, workers=1).results
    expected = path.read_text().split()[1].rstrip(":")
    assert "".join(oracle.LETTERS[result.verdict.value] for result in results) == expected
