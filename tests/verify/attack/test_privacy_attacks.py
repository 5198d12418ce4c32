"""Experiments against biprocesses, found without the engine, and the judge that confirms them."""

import json

import pytest

from verify.attack import format_attack, replay_attack
from verify.attack.privacy import Hunt
from verify.model.biprocess import biprocess
from verify.syntax import load_text

PRELUDE = """
free c, e: channel. free d: channel [private]. free s, k: bitstring [private].
const a, b: bitstring. table t(bitstring). fun h(bitstring): bitstring.
fun f(bitstring): bitstring [data]. fun g(bitstring): bitstring [data].
fun enc(bitstring, bitstring): bitstring.
reduc forall x: bitstring, y: bitstring; dec(enc(x, y), y) = x.
"""
AB, BA = "choice[a, b]", "choice[b, a]"
APART = {
    "constants": f"process out(c, {AB})",
    "equal messages": "process new n: bitstring; out(c, n); out(c, choice[n, k])",
    "decryption": "process out(c, enc(s, choice[a, k]))",
    "data": "process out(c, choice[f(s), g(s)])",
    "numbers": "process out(c, choice[1, 2])",
    "channels": "process out(choice[c, e], a)",
    "an answer": f"process in(c, x: bitstring); if x = {AB} then out(c, s)",
    "an input": f"process if {AB} = a then in(c, x: bitstring)",
    "a table": f"process insert t({AB}); get t(=a) in out(c, a)",
    "a private message": f"process out(d, {AB}) | in(d, x: bitstring); out(c, h(x))",
    "a later phase": f"process out(c, enc({AB}, k)) | phase 2; out(c, k)",
    "copies that wait for a phase": "process ! new n: bitstring; phase 1; out(c, choice[n, k])",
    "copies": "process ! new n: bitstring; out(c, choice[n, k])",
    "a relay": f"process ! in(c, x: bitstring); out(c, {AB})",
    "two checks": f"process out(c, a) | out(c, {BA})",
    "a barrier": f"process (out(c, {AB}); sync 1) | (sync 1; out(c, {BA}))",
    "two processes": "equivalence (out(c, a)) (0)",
    "one message fewer": "equivalence (out(c, a) | out(c, a)) (out(c, a))",
    "a guess": "weaksecret s. process ! new n: bitstring; out(c, (n, h((n, s)))) "
    "| ! in(c, x: bitstring); out(c, h(x))",
    "an overheard guess": "set attacker = passive. weaksecret s. "
    "process out(c, h(s)) | in(c, x: bitstring)",
    "strong secrecy": "noninterf s. process out(c, h(s))",
    "among": "noninterf s among (a, b). process in(c, x: bitstring); if x = s then out(c, a)",
    "real or random": "query secret n [real_or_random]. process ! new n: bitstring; out(c, h(n))",
}
# The sides of these part, but another run of the other side looks the same.
ALIKE = {
    "order": f"process out(c, {AB}) | out(c, {BA})",
    "copies": f"process (! out(c, {AB})) | ! out(c, {BA})",
    "a silent test": f"process if {AB} = a then out(d, a)",
    "either branch": f"process if {AB} = a then out(c, a) else (out(d, a) | in(d, x: bitstring); "
    "out(c, x))",
    "rows": f"process insert t({AB}); insert t({BA}); get t(x) in out(c, x)",
    "a late row": f"process (get t(=a) in out(c, {AB}) else out(c, {BA})) | insert t(a)",
    "readers": f"process out(d, {AB}) | out(d, {BA}) | in(d, x: bitstring); out(c, x)",
    "unheard talk": f"process out(c, k) | (in(c, x: bitstring); if x = k then out(e, {AB})) "
    "| (! out(e, a)) | ! out(e, b)",
    "waiting copies": f"process (phase 1; out(c, {AB})) | ! phase 1; (out(c, a) | out(c, b))",
    "a barrier": f"process (sync 1; out(c, {AB})) | (sync 1; out(c, {BA}))",
    "a helper's endless rows": f"process (! new n: bitstring; insert t(n)) | out(c, {AB}) "
    "| ! get t(x) in get t(y) in if x <> y then (out(c, a) | out(c, b))",
    "restricted": f"event E. restriction event(E) ==> false. process event E; out(c, {AB})",
    "secret values": "fun p(bitstring): bitstring [private]. noninterf s among (p(a), p(b)). "
    "process out(c, s)",
    "one value": "noninterf s among (a). process out(c, s)",
    "an online guess": "weaksecret s. process in(c, x: bitstring); if x = s then out(c, a)",
}


def hunt(text):
    model = load_text(PRELUDE + text)
    statement = model.groups[-1].statements[0]
    return model, statement, Hunt(model, statement, (), biprocess(model, statement)).find(None)


@pytest.mark.parametrize("text", APART.values(), ids=APART)
def test_the_sides_are_told_apart_and_the_attack_replays(text):
    model, statement, found = hunt(text)
    assert found.doubt == ""
    assert replay_attack(model, statement, found.run.trace) == found.run


@pytest.mark.parametrize("text", ALIKE.values(), ids=ALIKE)
def test_a_run_that_another_run_hides_is_no_attack(text):
    *_, found = hunt(text)
    assert found is None or (found.doubt and not found.run.trace)


def test_the_run_and_its_test_are_told():
    *_, found = hunt("weaksecret s. process out(c, h(s))")
    assert format_attack(found.run).split("\n") == [
        "1. this is a run with the right guess",
        "2. process at line 7 -> attacker: M1 = h(s) on c  [line 7]",
        "3. phase 1 begins",
        "4. guess -> attacker: M2 = s on @guess  [line 7]",
        "5. attacker: tests, and finds that M1 = h(M2)",
        "So a run with the right guess passes the attacker's test, "
        "and no run with a wrong guess does.",
    ]


def test_a_saved_experiment_is_not_believed():
    model, statement, found = hunt(f"process out(c, {AB}) | out(c, choice[a, a])")
    script, here, there, outcomes, trace = json.loads(found.run.trace)
    for forged in (
        [script, here, here, outcomes, trace],
        [script, here, there, [not each for each in outcomes], trace],
        [script, here, there, [], trace],
        [["x"], here, there, outcomes, trace],
        [script, here, there, outcomes * 9, trace],
        [script],
    ):
        assert replay_attack(model, statement, json.dumps(forged)) is None
    alike, statement, _ = hunt(ALIKE["order"])
    assert replay_attack(alike, statement, found.run.trace) is None
