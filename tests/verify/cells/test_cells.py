"""Each condition of the cell discipline, with a false claim that would be proved without it."""

import pytest

import verify
from verify import Verdict, cells

DECLARATIONS = """
free c: channel. const a: bitstring.
event Step(channel, nat, bitstring). event Locked(channel, nat).
"""
UNIQUE = """query d: channel, i: nat, x, y: bitstring;
  event(Step(d, i, x)) && event(Step(d, i, y)) ==> x = y."""
START = "out(cell, (0, a))"
READ = "in(c, x: bitstring); in(cell, (i: nat, old: bitstring))"
STEP = "event Step(cell, i, x)"
WRITE = "out(cell, (i + 1, x))"
HOLDER = f"{READ}; {STEP}; {WRITE}"
SOUND = f"new cell: channel; ({START} | !({HOLDER}))"


def text(process, more="", claim=UNIQUE):
    return f"{DECLARATIONS}\n{more}\n{claim}\nprocess {process}"


def result(*args):
    return verify.check_text(text(*args), timeout=120, workers=1).results[-1]


def derived(*args):
    return cells.derive(verify.load_text(text(*args)))


def beside(process):
    return f"new cell: channel; ({START} | !({HOLDER}) | ({process}))"


def holder(process):
    return f"new cell: channel; ({START} | !({process}))"


@pytest.mark.parametrize(
    "process, more",
    [
        (SOUND, ""),
        (f"!{SOUND}", ""),
        (f"{START} | !({HOLDER})", "free cell: channel [private]."),
        (f"({SOUND}) | ({SOUND})", ""),
        (holder(f"{READ}; let j = i + 2 in let d = cell in {STEP}; out(d, (j, x))"), ""),
        (holder(f"{READ}; if x = a then out(cell, (i, old)) else {STEP}; {WRITE}"), ""),
        (holder(f"{READ}; {STEP}; (out(c, old) | {WRITE})"), ""),
        (holder(f"{READ}; {STEP}"), ""),
        (beside("out(c, tag(cell))"), "fun tag(channel): bitstring."),
        (f"new cell: channel; (out(cell, 3) | !in(c, x: bitstring); in(cell, i: nat); {STEP}; "
         "out(cell, i + 1))", ""),
    ],
)  # fmt: skip
def test_a_cell_gives_its_axioms_and_leaves_no_assumption(process, more):
    proof = result(process, more)
    assert (proof.verdict, proof.assumptions) == (Verdict.TRUE, ())
    assert proof.discharged == ("memory cell of Step",)


BROKEN = {
    "sent": (beside("out(c, cell)"), ""),
    "sent in a tuple": (beside("out(c, (a, cell))"), ""),
    "sent under another name": (beside("let d = cell in out(c, d)"), ""),
    "sent as data": (beside("out(c, box(cell))"), "fun box(channel): bitstring [data]."),
    "sent under a destructor's constructor": (
        beside("out(c, box(cell))"),
        "fun box(channel): bitstring. reduc forall d: channel; open(box(d)) = d.",
    ),
    "sent under an equation's constructor": (
        beside("out(c, box(cell))"),
        "fun box(channel): bitstring. fun open(bitstring): channel."
        "equation forall d: channel; open(box(d)) = d.",
    ),
    "written through a table": (
        beside("insert t(cell); get t(d) in out(d, (0, a))"),
        "table t(channel).",
    ),
    "written through a destructor": (
        beside("out(same(cell), (0, a))"),
        "reduc forall d: channel; same(d) = d.",
    ),
    "written through a conditional": (beside("out(if a = a then cell else c, (0, a))"), ""),
    "chosen by suchthat": (
        beside("let d: channel suchthat any(d) in out(d, (0, a))"),
        "pred any(channel). clauses forall d: channel; any(d).",
    ),
    "public": (f"{START} | !({HOLDER})", "free cell: channel."),
    "started twice": (beside(START), ""),
    "started twice in a row": (f"new cell: channel; (({START}; {START}) | !({HOLDER}))", ""),
    "started under replication": (f"new cell: channel; ((!{START}) | !({HOLDER}))", ""),
    "put back twice": (holder(f"{HOLDER}; {WRITE}"), ""),
    "put back by two branches": (holder(f"{READ}; {STEP}; ({WRITE} | {WRITE})"), ""),
    "put back under replication": (holder(f"{READ}; {STEP}; !{WRITE}"), ""),
    "its counter is reset": (beside(f"{READ}; {START}"), ""),
    "its counter falls": (beside(f"{READ}; out(cell, (i - 1, x))"), ""),
    "its counter is the attacker's": (beside(f"{READ}; in(c, j: nat); out(cell, (j, x))"), ""),
    "its counter stands still": (holder(f"{READ}; {STEP}; out(cell, (i, x))"), ""),
    "the event comes twice": (holder(f"{READ}; {STEP}; event Step(cell, i, a); {WRITE}"), ""),
    "the event is replicated": (holder(f"{READ}; ({WRITE} | !in(c, x: bitstring); {STEP})"), ""),
    "the event comes again after the release": (holder(f"{HOLDER}; event Step(cell, i, a)"), ""),
    "the event is also raised elsewhere": (beside("event Step(cell, 0, a)"), ""),
    "the event is also raised in a term": (
        holder(f"{READ}; {STEP}; out(cell, (i + 1, again(cell, i)))"),
        "letfun again(d: channel, i: nat) = event Step(d, i, a); a.",
    ),
    "the event has another number": (holder(f"{READ}; event Step(cell, 0, x); {WRITE}"), ""),
    "the event names no cell": (f"!{holder(f'{READ}; event Step(c, i, x); {WRITE}')}", ""),
    "the event cannot tell two cells apart": (
        " | ".join([f"({holder(f'{READ}; event Step(c, i, x); {WRITE}')})"] * 2),
        "",
    ),
}
# Without it, the broken counters would keep saturation going.
QUIET = "nounif d: channel, i: nat, x: bitstring; mess( *d, ( *i, *x))."
AXIOM = """axiom d: channel, i, j: nat, x, y: bitstring;
  event(Step(d, i, x)) && event(Step(d, j, y)) ==> (i = j && x = y) || i < j || j < i [noneSat]."""


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_discipline_gives_no_axiom_that_is_false(name):
    process, more = BROKEN[name]
    assert result(process, more + QUIET).verdict is not Verdict.TRUE
    assert not any("x3 = y3" in axiom for axiom in derived(process, more).declarations)
    assert result(process, more + QUIET + AXIOM).verdict is Verdict.TRUE


def test_the_axioms_do_not_serve_a_query_that_publishes_the_cell():
    claim = UNIQUE.replace("x = y.", "x = y public_vars cell.")
    assert result(SOUND, "", claim).verdict is not Verdict.TRUE


@pytest.mark.parametrize(
    "more, cause",
    [
        ("set keyCompromise = approx.", "keyCompromise"),
        ("fun f(channel): bitstring. equation forall d: channel; f(d) = a.", "drops a variable"),
    ],
)
def test_other_ways_to_guess_a_name_give_no_cell(more, cause):
    found = derived(SOUND, more)
    assert not found.groups and cause in found.refusals[0]


def test_a_counter_must_start_as_a_number():
    claim = "query d: channel, i: nat, x: bitstring; event(Step(d, i, x)) ==> is_nat(i)."
    assert result(SOUND, "", claim).verdict is Verdict.TRUE
    process = f"new cell: channel; ((in(c, n: nat); out(cell, (n, a))) | ({HOLDER}))"
    assert result(process, "", claim).verdict is Verdict.FALSE


def test_a_step_is_known_complete_only_if_no_release_skips_it():
    claim = """query d: channel, i, j: nat, x, y: bitstring;
      event(Locked(d, i)) && event(Step(d, j, x)) && i < j ==> event(Step(d, i, y))."""
    locked = f"{READ}; event Locked(cell, i)"
    assert result(holder(f"{locked}; {STEP}; {WRITE}"), "", claim).verdict is Verdict.TRUE
    skipping = holder(f"{locked}; if x = a then {WRITE} else {STEP}; {WRITE}")
    assert result(skipping, "", claim).verdict is Verdict.FALSE


def test_an_event_about_one_cell_does_not_complete_a_step_of_another():
    claim = """query d: channel, i, j: nat, x, y: bitstring;
      event(Locked(d, i)) && event(Step(d, j, x)) && i < j ==> event(Step(d, i, y))."""
    process = """new p: channel; new q: channel;
      ( out(p, 0) | out(q, 0) | !(in(p, i: nat); event Step(p, i, a); out(p, i + 1))
      | ! in(p, i: nat); in(q, k: nat); event Locked(p, i); event Step(q, k, a); {}
        (out(p, i + 1) | out(q, k + 1)))"""
    assert result(process.format(""), "", claim).verdict is Verdict.FALSE
    assert result(process.format("event Step(p, i, a);"), "", claim).verdict is Verdict.TRUE


def test_two_events_exclude_each_other_only_if_no_holder_raises_both():
    claim = """query d: channel, i: nat, x: bitstring;
      event(Locked(d, i)) && event(Step(d, i, x)) ==> false."""
    lock = f"event Locked(cell, i); {WRITE}"
    apart = holder(f"{READ}; if x = a then {lock} else {STEP}; {WRITE}")
    assert result(apart, "", claim).verdict is Verdict.TRUE
    assert result(holder(f"{READ}; {STEP}; {lock}"), "", claim).verdict is Verdict.FALSE
    standing = apart.replace(lock, "event Locked(cell, i); out(cell, (i, x))")
    assert result(standing, "", claim).verdict is Verdict.FALSE


def test_a_failed_proof_says_why_a_channel_is_no_cell():
    failed = result(beside(START), "set reconstructTrace = false." + QUIET)
    assert "`cell` is not a memory cell: line " in failed.reason


def test_an_export_carries_the_axioms(tmp_path):
    (tmp_path / "m.pv").write_text(text(SOUND))
    exported = verify.export(tmp_path / "m.pv")["m.pv"]
    # Sending the cell away stops a new derivation, so only the exported axioms are left.
    (proof,) = verify.check_text(exported.replace("(0, a))", "(0, a)); out(c, cell)")).results
    assert proof.verdict is Verdict.TRUE and proof.assumptions and not proof.discharged


def test_a_model_without_a_cell_is_left_as_it_is():
    model = verify.load_text(text("0"))
    assert cells.strengthen(model) is model


def test_the_papers_model_needs_none_of_its_cell_axioms(shared):
    folder = shared / "paper-models"
    source = (folder / "transparent_decryption.pv").read_text()
    bare = source[: source.index("axiom d")] + source[source.index("(* The trustee signs the") :]
    report = verify.check_text(bare, libs=[folder / "interface.pvl"])
    assert report.proved and "memory cell of Step" in report.results[-1].discharged
