"""Barriers, phases, public variables and equations on data: where a replay is easily wrong.

A true claim must never be refuted. Its false twin must be, so that no case passes idly.
"""

import pytest

from verify import Verdict, check_text

PRELUDE = """
free c: channel. free d: channel [private]. free s, t: bitstring [private]. const a: bitstring.
event E. event F. table rows(bitstring).
"""
PAIR = """fun pair(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; pair(x, y) = (x, y)."""
OPENS = """fun box(bitstring): bitstring. fun lid(bitstring): bitstring.
fun wrap(bitstring): bitstring [data]. fun tag(bitstring): bitstring [data].
equation forall x: bitstring; lid(box(x)) = tag(wrap(x))."""
LATER = "query attacker(t) phase 1."
RELAY = "process out(d, t) | (in(d, x: bitstring); event E; out(c, s))"
BRANCHES = "in(c, z: bitstring); if z = a then (event E; {0}) else (event E; {0})"
ORDER = "query i, j: time; event(E)@i && attacker(s)@j ==> {} public_vars y. process "


def verdict(text):
    return check_text(PRELUDE + text, workers=1, timeout=60).results[-1].verdict


@pytest.mark.parametrize(
    "text",
    [
        "query e: channel, x: bitstring; mess(e, x) ==> attacker(e). process sync 1 | sync 1",
        "query event(F) ==> event(E). process (event E; sync 1) | (sync 1; event F)",
        "query event(F) ==> event(E). process (event E; sync 1) | (sync 2; event F)",
        "query attacker(s). process (in(d, x: bitstring); sync 1) | (sync 1; out(c, s))",
    ],
)
def test_a_barrier_orders_processes_and_sends_nothing(text):
    assert verdict(text) is Verdict.TRUE


@pytest.mark.parametrize(
    "text",
    [
        f"{PAIR} query event(E) ==> attacker(s). process out(c, pair(s, a)); event E",
        f"{PAIR} query event(E) ==> attacker(s). process out(c, pair(pair(a, s), a)); event E",
        f"{OPENS} query event(E) ==> attacker(s). process out(c, box(s)); event E",
        f"restriction event(E) ==> mess(d, t). {LATER} query attacker(s). {RELAY}",
        f"restriction event(E) ==> attacker(a) phase 1. query attacker(s). {RELAY}",
        "restriction event(E) ==> table(rows(a)) phase 1. query event(E). "
        "process insert rows(a); event E",
        "restriction attacker(s) phase 1 ==> false. query attacker(s) phase 1. process out(c, s)",
        f"{LATER} query mess(d, s). process out(d, s) | in(d, x: bitstring) | (new e: channel; "
        "(out(e, t) | (in(e, y: bitstring); in(e, z: bitstring); out(c, (d, s)))))",
        ORDER.format("i < j") + BRANCHES.format("let y = s in 0"),
        ORDER.format("i < j") + BRANCHES.format("let (x: bitstring, y: bitstring) = (a, s) in 0"),
    ],
)
def test_a_true_claim_is_not_refuted(text):
    assert verdict(text) is not Verdict.FALSE


@pytest.mark.parametrize(
    "text",
    [
        "restriction e: channel, x: bitstring; mess(e, x) ==> e = c. query attacker(s). "
        "process (sync 1; out(c, s)) | sync 1",
        "query event(F) ==> event(E). process (sync 1; event E) | (sync 1; event F)",
        "query attacker(s). process (in(c, =a); sync 1; sync 2) | (sync 2; out(c, s))",
        f"{PAIR} query attacker(s). process out(c, pair(s, a))",
        f"restriction event(E) ==> mess(d, t) phase 0. {LATER} query attacker(s). {RELAY}",
        f"{LATER} query mess(d, s) phase 0. process out(d, s) | in(d, x: bitstring)",
        ORDER.format("i < j") + BRANCHES.format("0").replace("event E", "let y = s in event E"),
    ],
)
def test_a_false_twin_is_refuted(text):
    assert verdict(text) is Verdict.FALSE


@pytest.mark.parametrize(
    "steps",
    [
        "let y = x - 1 in 0 else if x <> 0 then",
        "let (y: nat) + 1 = x in 0 else let 0 = x in 0 else",
        "let y = x - 2 in let z = y - 1 in 0 else if y <> 0 then",
        "in(c, y: nat); let u = x - 3 in 0 else let v = y - 1 in 0 else if y <> 0 && x > 1 then",
    ],
)
def test_the_attacker_sends_what_is_no_number_unless_types_are_respected(steps):
    text = f"query attacker(s). process in(c, x: nat); {steps} out(c, s)"
    assert verdict(text) is Verdict.FALSE
    assert verdict(f"set ignoreTypes = false. {text}") is not Verdict.FALSE


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ("x > 999999999999999999 && x - 1000000000 > 5", Verdict.FALSE),
        ("x + 65536 = 4294967296", Verdict.FALSE),
        ("x < 65536 && x > 65536", Verdict.TRUE),
    ],
)
def test_large_numbers_are_not_counted_out(test, expected):
    assert (
        verdict(f"query attacker(s). process in(c, x: nat); if {test} then out(c, s)") is expected
    )


def test_a_large_number_holds_the_smaller_ones():
    text = """event N(nat). query attacker(s).
    restriction x, y: nat; event(N(x)) && subterm(y, x) ==> y <> 7.
    process event N(4000000000); out(c, s)"""
    assert verdict(text) is not Verdict.FALSE
