"""Attacks and counterexamples that are found without a derivation."""

import pytest

from verify.attack import find_counterexample, format_attack, search_attack
from verify.syntax import load, load_text

PRELUDE = """
free c: channel. free d: channel [private]. free s, k: bitstring [private]. const a, b: bitstring.
fun enc(bitstring, bitstring): bitstring.
reduc forall x: bitstring, y: bitstring; dec(enc(x, y), y) = x.
event e. event f. event A(bitstring). event B(bitstring). table t(bitstring).
"""
LIST = """
type list. const nil: list [data]. fun cons(bitstring, list): list [data].
const h0: bitstring. fun H(bitstring, bitstring): bitstring.
pred mem(bitstring, list). pred repr(list, bitstring). pred present(bitstring, bitstring).
pred extends(bitstring, bitstring).
clauses
  forall r: bitstring, l: list; mem(r, cons(r, l));
  forall r, q: bitstring, l: list; mem(r, l) -> mem(r, cons(q, l));
  repr(nil, h0);
  forall r, h: bitstring, l: list; repr(l, h) -> repr(cons(r, l), H(r, h));
  forall r, h: bitstring; present(r, H(r, h));
  forall r, q, h: bitstring; present(r, h) -> present(r, H(q, h));
  forall h: bitstring; extends(h, h);
  forall r, g, h: bitstring; extends(g, h) -> extends(g, H(r, h)).
"""
# A trustee decrypts, and later reports its root to the subject.
TRUSTEE = """
fun sign(bitstring): bitstring [private]. reduc forall x: bitstring; check(sign(x)) = x.
event Audited(bitstring, list).
query r: bitstring, l: list; event(Audited(r, l)) ==> mem(r, l).
process out(d, h0) | out(c, (enc(s, k), enc(a, k)))
  | (! in(d, old: bitstring); in(c, (r: bitstring, h: bitstring));
       if {presence} then if {extension} then out(c, dec(r, k)); out(d, h))
  | (! in(d, h: bitstring); in(c, n: bitstring); out(c, sign((n, h))); out(d, h))
  | (in(c, =s); new n: bitstring; out(c, n); in(c, m: bitstring);
       let ({nonce}, h: bitstring) = check(m) in
       in(c, l: list); if repr(l, h) then event Audited(enc(s, k), l))
"""
CHECKS = {"presence": "present(r, h)", "extension": "extends(old, h)", "nonce": "=n"}


def queries(model):
    return [s for group in model.groups if group.kind == "query" for s in group.statements]


def run(method, text, **options):
    model = load_text(PRELUDE + text, "test.pv")
    return method(model, queries(model)[-1], **options)


BROKEN = {
    "decryption oracle": "query attacker(s). process out(c, enc((a, s), k))"
    " | in(c, x: bitstring); out(c, dec(x, k))",
    "two sessions": "query attacker(s). process out(c, enc(enc(s, k), k))"
    " | ! in(c, x: bitstring); out(c, dec(x, k))",
    "replay": "query x: bitstring; inj-event(A(x)) ==> inj-event(B(x)). process"
    " (! new n: bitstring; event B(n); out(c, enc(n, k)))"
    " | ! in(c, x: bitstring); event A(dec(x, k))",
    "man in the middle": "const g: bitstring. fun exp(bitstring, bitstring): bitstring."
    " equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x). query attacker(s)."
    " process new x: bitstring; out(c, exp(g, x)); in(c, y: bitstring);"
    " if y <> g then out(c, enc(s, exp(y, x)))",
    "counter": "query event(e). process out(d, 0) | ! in(d, i: nat); if i = 3 then event e"
    " else out(d, i + 1)",
    "numbers": "query event(e). process in(c, (i: nat, j: nat));"
    " if i > 5 && j > i + 2 then event e",
    "equal inputs": "query x, y: bitstring; event(A(x)) && event(B(y)) ==> x <> y."
    " process in(c, x: bitstring); in(c, y: bitstring); event A(x); event B(y)",
    "reader needed": "query event(e). process (out(d, a); event e)"
    " | ! in(c, =b); in(d, x: bitstring)",
    "leaked channel": "query attacker(s). process out(d, s) | out(c, d)",
    "empty table": "query event(e). process (insert t(a); out(c, k))"
    " | get t(x) in 0 else in(c, =k); event e",
    "phases": "query attacker(s). process out(c, enc(s, k)) | phase 1; out(c, k)",
    "barrier": "query event(e). process (sync 1; event e) | (in(c, =a); event f; sync 1)",
    "order": "query i, j: time; event(e)@i && event(f)@j ==> i < j. process event e | event f",
    "secret": "query secret x. process in(c, y: bitstring); let x = (y, a) in 0",
    "message": "query mess(d, s). process out(d, s) | in(d, x: bitstring)",
    "eavesdropper": "set attacker = passive. query attacker(s)."
    " process out(c, s) | in(c, x: bitstring)",
    "suchthat": LIST + "query attacker(s). process let x: bitstring suchthat"
    " mem(x, cons(a, cons(s, nil))) in out(c, x)",
}
SOUND = {
    "one session": "query attacker(s). process out(c, enc(enc(s, k), k))"
    " | in(c, x: bitstring); out(c, dec(x, k))",
    "no reader": "query event(e). process out(d, a); event e",
    "one message": "query event(e). process out(d, a)"
    " | in(d, x: bitstring); in(d, y: bitstring); event e",
    "full table": "query event(e). process insert t(a); get t(x) in 0 else event e",
    "too late": "query event(e). process (in(c, =k); event e) | phase 1; out(c, k)",
    "barrier": "query event(e). process (sync 1; event e) | (in(c, =k); sync 1)",
    "restricted": "restriction x: bitstring; event(A(x)) ==> x = k. query event(e)."
    " process in(c, x: bitstring); event A(x); event e",
}


@pytest.fixture(params=[1, 0], ids=["broadly", "diving"])
def strategy(request, monkeypatch):
    monkeypatch.setattr("verify.attack.search.BROAD", request.param)


@pytest.mark.parametrize("text", BROKEN.values(), ids=BROKEN)
def test_an_attack_is_found(text, strategy):
    assert run(search_attack, text).steps


@pytest.mark.parametrize("text", SOUND.values(), ids=SOUND)
def test_no_attack_is_made_up(text):
    assert run(search_attack, text, effort=0.1) is None


@pytest.mark.parametrize("dropped", CHECKS)
def test_a_trustee_that_skips_a_check_is_caught(dropped, strategy):
    checks = CHECKS | {dropped: "any: bitstring" if dropped == "nonce" else "true"}
    attack = run(search_attack, LIST + TRUSTEE.format(**checks))
    assert "but mem(" in attack.violation


def test_a_trustee_that_makes_every_check_is_not():
    assert run(search_attack, LIST + TRUSTEE.format(**CHECKS), effort=0.2) is None


def test_a_wrong_axiom_is_named():
    notes = []
    text = "axiom event(e) ==> event(f). query event(e). process event e"
    assert run(search_attack, text, notes=notes) is None
    assert len(notes) == 1 and "axiom event(e) ==> event(f) (line 6)" in notes[0]


NUMBERS = """pred small(nat). pred any(nat).
pred apart(bitstring, bitstring). pred two(bitstring, bitstring).
clauses forall n: nat; n < 4 -> small(n); forall n: nat; is_nat(n) -> any(n);
forall x, y: bitstring; x <> y -> apart(x, y); forall x, y: bitstring; two(x, y)."""
VARIABLES = "query r, q, g, h: bitstring, l: list, i, j: nat;"


@pytest.mark.parametrize(
    ("claim", "ending"),
    [
        ("extends(g, h) ==> extends(h, g)", "but extends(H(a2, a1), a1) does not."),
        ("present(r, h) && extends(g, h) ==> present(r, g)", "does not."),
        ("repr(cons(q, l), h) && present(r, h) ==> r = q", "does not."),
        ("present(r, h) ==> repr(l, h)", "but repr(l, H(a1, a2)) does not."),
        ("present(r, h) && present(q, h) ==> r <> q", "does not."),
        ("any(i) ==> small(i)", "but small(4) does not."),
        ("small(i) && small(j) ==> i <= j + 2", "but 3 <= 2 does not."),
        ("two(r, q) ==> apart(r, q)", "does not."),
    ],
)
def test_a_false_claim_has_a_counterexample(claim, ending):
    attack = run(find_counterexample, f"{LIST}{NUMBERS}{VARIABLES} {claim}. process 0")
    assert attack.violation.endswith(ending)
    assert {step.kind for step in attack.steps} == {"clause"}


@pytest.mark.parametrize(
    "claim",
    [
        "repr(l, h) && present(r, h) ==> mem(r, l)",
        "present(r, g) && extends(g, h) ==> present(r, h)",
        "small(i) ==> any(i)",
        "apart(r, q) ==> apart(q, r)",
    ],
)
def test_a_true_claim_has_none(claim):
    text = f"{LIST}{NUMBERS}{VARIABLES} {claim}. process 0"
    assert run(find_counterexample, text, effort=0.1) is None


def test_the_same_attack_is_found_every_time():
    texts = {format_attack(run(search_attack, BROKEN["replay"])) for _ in range(3)}
    assert len(texts) == 1


@pytest.mark.parametrize(
    "name",
    [
        "browser_without_extension",
        "decrypt_nonce_unchecked",
        "decrypt_without_extension",
        "decrypt_without_presence",
    ],
)
def test_a_broken_protocol_is_attacked_when_it_runs_with_a_merkle_tree(shared, name):
    protocol = (shared / f"false-claims/{name}.pv").read_text().partition("(* The attacker plays")
    text = "".join(protocol[1:]).replace(": presence", ": path").replace(": extension", ": path")
    model = load_text(text, "test.pv", [shared / "paper-models/merkle.pvl"])
    assert "but mem(" in search_attack(model, queries(model)[-1]).violation


def test_every_public_false_claim_without_blocking_predicates_is_refuted(shared):
    files = [f for f in sorted(shared.glob("false-claims/*.pv")) if "[block]" not in f.read_text()]
    assert files
    for file in files:
        model = load(file)
        statement = queries(model)[-1]
        assert find_counterexample(model, statement) or search_attack(model, statement), file.name
