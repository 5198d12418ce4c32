"""The definitions of privacy, and the merging and swapping that may precede a proof."""

import pytest

from verify import Verdict, check_text, load_text
from verify import model as m
from verify.model import nodes
from verify.run.privacy import variants

PRELUDE = """
free c: channel. free d: channel [private]. free s, k: bitstring [private]. const a, b: bitstring.
fun h(bitstring): bitstring. fun p(bitstring): bitstring [private].
fun enc(bitstring, bitstring): bitstring.
reduc forall x: bitstring, y: bitstring; dec(enc(x, y), y) = x.
table t(bitstring). event E(bitstring).
"""
AB, BA = "choice[a, b]", "choice[b, a]"
IF = f"if {AB} = a then"
SAME = "x, y: bitstring; event(E(choice[x, y])) ==> x = y."
VOTER = "let V(v: bitstring) = {}. process V(choice[a, b]) | V(choice[b, a])"
# Each is true. With its first text in place of its second, it is false.
PAIRS = {
    "outputs": (f"process {IF} out(c, s) else out(c, k)", "out(c, k)", "out(c, a)"),
    "a failure and a test": (
        f"process in(c, x: bitstring); let y = dec(x, {AB}) in if y = s then out(c, a)",
        "y = s",
        "y = a",
    ),
    "inputs": (
        f"process {IF} in(c, (x: bitstring, =s)); out(c, x) else in(c, =k); out(c, a)",
        "=k",
        "=b",
    ),
    "names": (
        f"process {IF} new n: bitstring; out(c, h(n)) else new o: bitstring; out(c, o)",
        "h(n)",
        "h(a)",
    ),
    "tables": (
        f"process insert t(a) | {IF} (get t(=a) in out(c, a)) "
        "else get t(x) suchthat x <> b in out(c, x)",
        "x <> b",
        "x <> a",
    ),
    "the else of a table": (
        f"process {IF} (get t(=a) in 0 else out(c, a)) else get t(=b) in 0 else out(c, (a))",
        "(a))",
        "b)",
    ),
    "events": (f"process {IF} event E(a); out(c, a) else out(c, (a))", "(a))", "b)"),
    "a failing event": (
        f"process {IF} event E(dec(enc(a, k), k)); out(c, a) else out(c, a)",
        "k), k",
        "k), s",
    ),
    "phases": (f"process {IF} phase 1; out(c, a) else phase 1 ; out(c, a)", "1 ;", "2;"),
    "parallel parts": (
        "equivalence (out(c, a) | out(c, b)) (out(c, b) | 0 | out(c, (a)))",
        "(a)",
        "b",
    ),
    "a missing part": (
        "equivalence (out(c, a) | out(c, b)) (out(c, b) | out(c, a) | 0)",
        "0",
        "in(c, =a)",
    ),
    "the reach of a name": (
        "equivalence ((new n: bitstring; (out(c, n) | out(c, h(n)))) | out(c, a)) "
        "(new n: bitstring; (out(c, n) | out(c, h((n))) | out(c, a)))",
        "(n))) | out(c, a)))",
        "s)) | out(c, a)))",
    ),
    "replications": (
        "equivalence (! new n: bitstring; ! new r: bitstring; out(c, enc(r, n))) "
        "(! new n: bitstring; new r: bitstring; out(c, enc((r), n)))",
        "enc((r), n)",
        "enc(a, a)",
    ),
    "types": (
        f"set ignoreTypes = false. type key. process {IF} new n: key; in(c, =n); out(c, a) "
        "else in(c, x: key); 0",
        "key); 0",
        "key); out(c, a)",
    ),
    "a swap": (VOTER.format("out(c, s); sync 1; out(c, v)"), "sync 1;", "in(c, =v); sync 1;"),
    "a swap of what was read": (
        VOTER.format("new n: bitstring; out(c, enc(v, n)); sync 1; out(c, v)"),
        "out(c, v)",
        "out(c, n)",
    ),
    "a swap at the second barrier": (
        VOTER.format("sync 1; out(c, s); sync 2; out(c, v)"),
        "sync 1; out(c, s)",
        "out(c, v); sync 1",
    ),
    "a swap of two of three": (
        VOTER.format("sync 1; out(c, v)") + " | V((a))",
        "(a)",
        "choice[a, b]",
    ),
    "a weak secret": ("weaksecret s. process out(c, enc(s, k))", "enc(s, k)", "enc(k, s)"),
    "a weak secret after phases": (
        "weaksecret s. process out(c, enc(h(s), k)) | phase 3; out(c, h(k))",
        "h(k)",
        "k",
    ),
    "strong secrecy": ("noninterf s. process out(c, enc(s, k))", "s, k", "s, a"),
    "two secrets": ("noninterf s, k. process out(c, p((s, a))); out(c, p((k, b)))", "k, b", "k, a"),
    "among": ("noninterf s among (p(a), p(b)). process out(c, s)", "p(b)", "b"),
    "real or random": (
        "query secret n [real_or_random]. process ! new n: bitstring; out(c, p(n))",
        "p(n)",
        "h(n)",
    ),
    "a public variable": (
        "query secret n public_vars o [real_or_random]. "
        "process new n: bitstring; let o = p(n) in 0",
        "p(n)",
        "h(n)",
    ),
    "a secret within a term": (
        "letfun f = new n: bitstring; p(n). query secret n [real_or_random]. "
        "process phase 1; out(c, f)",
        "p(n)",
        "h(n)",
    ),
}


def results(text):
    settings = {"reconstructTrace": "false"}
    return check_text(PRELUDE + text, settings=settings, workers=1, timeout=60).results


@pytest.mark.parametrize(("text", "old", "new"), PAIRS.values(), ids=PAIRS)
def test_a_claim_is_proved_and_its_false_twin_is_not(text, old, new):
    assert text.count(old) == 1
    assert results(text)[-1].verdict is Verdict.TRUE
    assert results(text.replace(old, new))[-1].verdict is Verdict.UNKNOWN


@pytest.mark.parametrize(
    "text",
    [
        # The axiom is true while the sides move in step, and false once the branches are merged.
        f"axiom {SAME} process {IF} event E(a); out(c, a) else event E(b); out(c, b)",
        # This one is true of each process, and false of their merge.
        "event F(bitstring). axiom x: bitstring; event(E(x)) ==> event(F(x)). equivalence "
        "(event F(a); event F(b); event E(a); out(c, a)) "
        "(event F(b); event F(a); event E(a); out(c, b))",
        # The restriction rules the run out only while the secret is a name.
        "restriction x: bitstring; event(E(x)) ==> x = a. noninterf s. "
        "process event E(s); out(c, s)",
        # The first barrier has a stand-in, which must not be swapped away.
        f"process (in(c, x: bool); if x then sync 1[T]; out(c, {AB}) else sync 1[T]; 0) "
        f"| sync 1[U]; out(c, {BA})",
    ],
)
def test_a_rewriting_takes_nothing_for_granted(text):
    assert results(text)[-1].verdict is Verdict.UNKNOWN


def test_a_lemma_on_a_biprocess_has_one_result_however_many_are_tried():
    found = results(f"lemma {SAME} process event E(a); {IF} out(c, s) else out(c, k)")
    assert [(result.kind, result.verdict) for result in found] == [
        ("lemma", Verdict.TRUE),
        ("query", Verdict.TRUE),
    ]


def test_a_lemma_of_a_merge_is_not_passed_off_as_one_of_the_processes():
    lemma = "lemma x: bitstring; event(E(x)) ==> false."
    found = results(f"{lemma} equivalence (event E(a)) (event E(b))")
    assert [result.verdict for result in found] == [Verdict.UNKNOWN, Verdict.TRUE]


@pytest.mark.parametrize("grammar", [False, True])
def test_a_comment_above_the_process_labels_its_equivalence(grammar):
    model = load_text(f"{PRELUDE}(* ballots *)\nprocess out(c, {AB})", grammar=grammar)
    assert model.groups[0].statements[0].label == "ballots"


def test_results_come_in_proverifs_order_and_words():
    text = """weaksecret s. query attacker(s). noninterf s among (a, b), k.
    query secret n; secret n [real_or_random]. process new n: bitstring"""
    assert [result.text for result in results(text)] == [
        "Query secret n [real_or_random] encoded as equivalence",
        "Weak secret s",
        "not attacker(s[])",
        "Non-interference s among (a, b), k",
        "secret n",
    ]


@pytest.mark.parametrize("text", [text for text, *_ in PAIRS.values()], ids=PAIRS)
def test_each_variable_of_a_rewritten_process_has_one_binder(text):
    model = load_text(PRELUDE + text)
    for _, variant in variants(model, model.groups[-1].statements[0]):
        everything = nodes.within(variant.process)
        bound = [variable for node in everything for variable in nodes.binds(node)]
        bound += [variable for variable, _ in variant.unknowns]
        assert len(bound) == len(set(bound))
        assert {node for node in everything if isinstance(node, m.Var)} == set(bound)
