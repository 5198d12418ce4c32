"""What "cannot be proved" shows: the derivation that resisted, and what to try."""

import json

import pytest

from verify import Verdict, check_text, format_result, to_html, to_json

ONE_SESSION = """free c: channel. free s, k: bitstring [private].
fun enc(bitstring, bitstring): bitstring.
reduc forall x, y: bitstring; dec(enc(x, y), y) = x.
query attacker(s).
let Oracle = in(c, x: bitstring); out(c, dec(x, k)).
process out(c, enc(enc(s, k), k)) | Oracle"""
HEAD = (
    "free c: channel. free d: channel [private]. const a: bitstring. table t(bitstring). event E."
)


def check(text):
    return check_text(text, workers=1, timeout=60)


def test_the_derivation_is_told_in_the_models_terms_and_its_advice_works():
    assert format_result(check(ONE_SESSION).results[0]).split("\n")[2:9] == [
        "  What stopped the proof:",
        "    1. process at line 6: sends enc(enc(s, k), k)  [line 6]",
        "    2. Oracle: reads enc(enc(s, k), k) on c at line 5 (by 1); then sends enc(s, k)"
        "  [line 5]",
        "    3. Oracle: reads enc(s, k) on c at line 5 (by 2); then sends s  [line 5]",
        "    So the clauses derive attacker(s), which the statement does not allow as it stands.",
        "  What to try: add `[precise]` at line 5: one session reads two messages there.",
        "  What to try: if one of these steps cannot happen, raise an event there, and say why in "
        "a `lemma`, with `[induction]` if it depends on earlier steps.",
    ]
    assert check(ONE_SESSION.replace("x: bitstring);", "x: bitstring) [precise];")).proved


@pytest.mark.parametrize(
    ("process", "advice"),
    [
        ("insert t(a); get t(x) in 0 else event E", "always allow the `else` at line 1"),
        ("out(d, a) | in(d, x: bitstring); in(d, y: bitstring); event E", "a message on d be read"),
    ],
)
def test_the_advice_names_what_the_clauses_forgot(process, advice):
    (result,) = check(f"{HEAD} query event(E). process {process}").results
    assert (result.verdict, result.attack) == (Verdict.UNKNOWN, None)
    assert advice in result.advice[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ONE_SESSION, "then sends s"),
        (
            f"{HEAD} const b: bitstring. process out(c, choice[a, b]) | out(c, choice[b, a])",
            "M1 = a",
        ),
    ],
)
def test_json_and_html_show_it_too(text, words):
    report = check(text)
    (result,) = json.loads(to_json([report]))["files"][0]["results"]
    assert result["attack"] is None and result["advice"]
    assert any(words in step["text"] for step in result["explanation"]["steps"])
    assert words in to_html([report]) and "What to try" in to_html([report])
