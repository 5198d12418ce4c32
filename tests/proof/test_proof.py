"""The checks behind `make prove` can fail, and fail for the right reason."""

from dataclasses import replace
from pathlib import Path

import pytest

import trustee
from tests.proof import faults, logs, peer, protocol
from tests.proof.edits import edited
from tests.proof.rules import RULES
from verify.compose import bundled
from verify.compose.composition import Text


def test_the_honest_runs_are_reached():
    assert [row.holds for row in protocol.reachable()] == [True] * 5


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_an_attack_works_only_without_its_rule(rule):
    model, label = bundled.text(rule.guards[0]), rule.guards[1]
    assert all(protocol.replay(rule.attack, protocol.without(rule), model, label))
    assert not any(protocol.replay(rule.attack, bundled.text("trustee_rules"), model, label))


def test_a_rule_that_guards_nothing_is_reported(monkeypatch):
    (rule,) = (rule for rule in RULES if rule.name == "an audit checks a request's signature")
    idle = rule._replace(edits={"if valid(log_key, log_signature, checkpoint_text(h')) then": ""})
    monkeypatch.setattr(protocol, "RULES", [rule, idle, rule._replace(edits={"absent": ""})])
    needed, unneeded, stale = protocol.needed()
    assert needed.holds and not unneeded.holds and not stale.holds
    assert "is proved without it" in unneeded.result


@pytest.mark.parametrize("structure", ["merkle", "hash-list"])
def test_a_lax_verifier_is_noticed(structure):
    real = logs.python_verifier(structure)
    tried, accepted = logs.compare(structure, real, 9)
    assert tried > 5 * accepted > 5 * 100  # more than the honest proofs
    lax = [
        lambda c: real(c) or real(replace(c, hashes=c.hashes[:-1])),
        lambda c: real(c) or (not c.presence and c.position == 0),
        lambda c: real(c) or (not c.presence and c.position == c.size),
        lambda c: real(c) or (c.presence and real(replace(c, subject=b"entry %d" % c.position))),
    ]
    for verifier in lax:
        with pytest.raises(logs.Unmodelled, match="accepted, and not derivable"):
            logs.compare(structure, verifier, 9)


def test_a_model_that_is_stricter_than_the_code_is_noticed():
    model = bundled.text("merkle")
    strict = Text(model.name, edited(model.text, {"forall h: digest; verify_pe(here, h0, h);": ""}))
    with pytest.raises(logs.Unmodelled, match="honest proof of extension from 0 in size 1"):
        logs.compare("merkle", logs.python_verifier("merkle"), 4, strict)


def test_each_fault_still_fits_the_source():
    core, package = Path(__file__).parents[2] / "firmware/core", Path(trustee.__file__).parent
    for plants in faults.FAULTS.values():
        for folder, plant in zip((core, package), plants, strict=True):
            source = (folder / plant.file).read_text()
            assert edited(source, plant.edits) != source


def test_a_copy_fails_only_with_a_fault():
    assert faults.objections(faults.Plant("core/rules.py", {}), ["python"]) == []
    (row,) = faults.objections(faults.FAULTS["skip the presence check"][1], ["python"])
    assert "NOT_PRESENT" in row.result


@pytest.mark.parametrize(
    "script, holds",
    [
        ("echo 'RESULT q is true.'", True),
        ("echo 'RESULT q is true.'; echo 'RESULT r is false.'", False),
        ("echo 'Error: syntax'; exit 2", False),
    ],
)
def test_a_contradiction_or_a_refusal_by_the_peer_fails(tmp_path, monkeypatch, script, holds):
    program = tmp_path / "peer"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    monkeypatch.setattr(bundled, "NAMES", ("smartcard",))
    assert [row.holds for row in peer.agrees(str(program))] == [holds]
