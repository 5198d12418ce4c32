"""Attacks that are rebuilt from the engine's derivations, with the search switched off."""

import re
from pathlib import Path

import pytest

import verify
import verify.attack
from tests.verify.attack.test_attack_search import BROKEN, PRELUDE, SOUND
from verify import model as m
from verify.attack import find_attack
from verify.attack.trusted.evaluate import nodes
from verify.model import derivation as d

MORE = {
    "one read, two uses": "query attacker((s, k)). process in(c, (x: bitstring, y: bitstring));"
    " (if x = a then out(c, s)) | (if y = b then out(c, k))",
    "cell put back": "query event(e). process out(d, a)"
    " | (in(d, x: bitstring); out(c, k); out(d, x)) | in(c, =k); in(d, y: bitstring); event e",
    "sent twice": "query event(e). process (new n: bitstring; ! out(d, n))"
    " | in(d, x: bitstring); in(d, =x); event e",
    "lock": "query attacker(s). process out(d, a) | ! in(d, x: bitstring); out(d, x); out(c, s)",
    "types": "set ignoreTypes = false. type key. query event(e)."
    " process in(c, (x: key, n: nat, l: channel)); in(l, y: key); if x <> y then event e",
    "nested": "query event(e) ==> (event(A(a)) ==> event(f))."
    " process (event A(a); out(c, k)) | (event f; out(c, s)) | in(c, =k); in(c, =s); event e",
    "an event that only another query counts": "query inj-event(e) ==> inj-event(f)."
    " query event(e) ==> event(A(a)). process ! in(c, =a); event f; event e",
    "leaked channel": "query event(e). process (out(d, a); event e) | out(c, (a, d))",
    "private rule": "fun p(bitstring): bitstring [private]. reduc forall x: bitstring; q(x) = p(x)."
    " query event(e). process in(c, x: bitstring); in(c, =p((x, x))); event e",
}


@pytest.fixture
def verdict(monkeypatch):
    monkeypatch.setattr(verify.attack, "search_attack", lambda *_, **__: None)

    def judge(text):
        *_, result = verify.prove(verify.load_text(PRELUDE + text), workers=1)  # in a fork
        return result.verdict

    return judge


@pytest.mark.parametrize("name", [*BROKEN, *(f"+{name}" for name in MORE)])
def test_a_derivation_becomes_an_attack(verdict, name):
    text = MORE[name[1:]] if name.startswith("+") else BROKEN[name]
    assert verdict(text) is verify.Verdict.FALSE


@pytest.mark.parametrize("text", SOUND.values(), ids=SOUND)
def test_a_spurious_derivation_does_not(verdict, text):
    assert verdict(text) is not verify.Verdict.FALSE


def test_a_lead_is_not_believed():
    model = verify.load_text(
        PRELUDE + "query event(e). process in(c, x: bitstring); if x = k then event e"
    )
    symbol = {function.name: d.Applied(function) for function in model.functions}
    (event,) = (node for node in nodes(model.process) if isinstance(node, m.Event))
    for message in (symbol["k"], symbol["a"], d.Unknown(0)):
        read = d.Action(model.process, (symbol["c"], message))
        root = d.Derivation(d.Atom("event", (symbol["e"],)), "process", (), (read,), event)
        assert find_attack(model, model.groups[0].statements[0], d.Lead((root,))) is None


def test_the_examples_in_the_manual():
    page = (Path(__file__).parents[3] / "docs/models/attacks.md").read_text()
    examples = re.findall(r"```proverif\n(.*?)```.*?```text\n(.*?)\n```", page, re.S)
    assert len(examples) == 2
    for text, shown in examples:
        (result,) = verify.prove(verify.load_text(text), workers=1)
        assert verify.attack.format_attack(result.attack) == shown
