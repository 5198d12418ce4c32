"""A seeded part of the campaign, and the proofs that it has seen rejected."""

import os
from collections import Counter
from itertools import islice

import pytest

import verify
from tests.verify.engine.test_side_conditions import PRELUDE
from tests.verify.tools import campaign
from verify.checker.logic import Rejected
from verify.run.findings import Findings

TRUE = {
    "two_existential_variables": """
        query x, y: bitstring; event(A(a)) ==> x <> y.
        process event A(a)""",
    "existential_variable_with_a_type": """
        set ignoreTypes = false.
        query x, y: bitstring; event(A(x)) ==> x <> (y, y).
        process in(c, x: bitstring); event A(x)""",
    "name_of_a_typed_session": """
        set ignoreTypes = false.
        query event(A(a)) ==> event(B(new n)).
        process (! new n: bitstring; event B(n); out(d, a)) | in(d, x: bitstring); event A(x)""",
    "timed_knowledge_of_an_earlier_phase": """
        query x: bitstring, i, j: time; event(A(x))@i ==> attacker(x)@j && j < i.
        process (phase 1; 0) | in(c, x: bitstring); event A(x)""",
    "restriction_with_other_public_variables": """
        restriction attacker(k) ==> false.
        query attacker(k). query attacker(s) public_vars n.
        process new n: bitstring; out(c, a)""",
    "equations_after_noninterf_among": """
        free m, n: bitstring [private]. fun mix(bitstring, bitstring): bitstring.
        equation forall x, y: bitstring; mix(x, y) = mix(y, x).
        noninterf m among (a, (a, b)). noninterf n.
        process out(c, h((m, k)))""",
}
SECRET = f"{PRELUDE} query attacker(s). process 0"


def test_no_generated_proof_is_rejected():
    models = islice(campaign.campaign(0), 200 if verify.is_compiled() else 20)
    counts = Counter(finding for _, _, found in models for finding in found)
    assert [finding for finding in counts if finding.startswith(campaign.FAULTS)] == []
    assert counts["certified"] > counts.total() / 2


@pytest.mark.parametrize("name", TRUE)
def test_a_proof_is_certified(name):
    assert set(*campaign.findings([PRELUDE + TRUE[name]], 10)) == {"certified"}


def test_a_restriction_that_the_checker_cannot_use_is_a_gap():
    text = """
        restriction x: bitstring; event(A(x)) && x <> s ==> x = new n.
        query x: bitstring; event(B(x)).
        process in(c, x: bitstring); event A(x); new n: bitstring; event B(n)"""
    [[finding]] = campaign.findings([PRELUDE + text], 10)
    assert finding == "gap: gap in coverage: a test on a name that may never be made"


def test_a_rejection_is_reported(monkeypatch):
    def reject(*_):
        raise Rejected("keep", "no")

    monkeypatch.setattr(Findings, "check", reject)
    found = campaign.findings([SECRET, "no model"], 10)
    assert found == [["rejected: rejected step, in `keep`: no"], None]


def test_a_child_that_dies_costs_one_model(monkeypatch):
    monkeypatch.setattr(Findings, "check", lambda *_: os._exit(1))
    leak = f"{PRELUDE} query attacker(s). process out(c, s)"
    before, died, after = campaign.findings([leak, SECRET, leak], 10)
    assert before == after == ["unproved"] and died[0].startswith("crash")
