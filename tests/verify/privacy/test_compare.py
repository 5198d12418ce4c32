"""A few of the cases that `make differential-privacy` runs, and the search that judges them."""

import os
from collections import Counter

import pytest

from tests.verify.privacy import compare
from tests.verify.privacy.brute_force import distinguishable
from tests.verify.privacy.generate import NIL, A, B, K, side

AB, BA, C = ("choice", A, B), ("choice", B, A), ("c",)


def out(term, rest=NIL):
    return ("out", C, term, rest)


def test_no_verdict_is_contradicted():
    found = dict(compare.findings(range(40), os.environ.get("PROVERIF")))
    assert not {seed: each for seed, each in found.items() if any(map(compare.is_fault, each))}
    counts = Counter(finding for each in found.values() for finding in each)
    assert counts["T, and brute force finds no test"] and counts["F, and brute force finds a test"]


@pytest.mark.parametrize(
    ("process", "apart"),
    [
        (out(AB), True),
        (out(("enc", AB, K)), False),
        (out(("enc", AB, K), out(K)), True),
        (out(("enc", AB, K), out(("enc", A, K))), True),
        (("|", out(AB), out(BA)), False),
        (out(AB, out(BA)), True),
        (("|", ("sync", out(AB)), out(A, ("sync", out(BA)))), False),
        (("in", C, "x", ("if", ("==", "x", ("h", AB)), out(A), NIL)), True),
        (("|", out(("enc", AB, K)), ("phase", out(K))), True),
        (("insert", AB, ("get", ("=", A), out(A), NIL)), True),
    ],
)
def test_the_brute_force_search(process, apart):
    assert distinguishable((side(process, 0), side(process, 1))) is apart
