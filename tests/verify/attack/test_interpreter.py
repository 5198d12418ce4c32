"""The trusted interpreter, given honest traces and forged ones."""

import ast
from pathlib import Path

import pytest

from verify.attack import trusted
from verify.attack.trusted import judge
from verify.attack.trusted.clauses import Program
from verify.attack.trusted.equations import theory_of
from verify.attack.trusted.terms import Undecided
from verify.attack.trusted.trace import (
    Advance,
    Choose,
    Compute,
    Invalid,
    Pass,
    Proceed,
    Receive,
    Recipe,
    Send,
    Spawn,
    Trace,
)
from verify.syntax import load_text

PRELUDE = """
free c: channel. free d: channel [private]. const s, k: bitstring [private].
const a, b: bitstring. fun h(bitstring): bitstring. fun hidden(bitstring): bitstring [private].
fun enc(bitstring, bitstring): bitstring.
reduc forall x: bitstring, y: bitstring; dec(enc(x, y), y) = x.
event e. event f. event A(bitstring). event B(bitstring). table t(bitstring).
"""
MAIN = ()
OWN = Recipe("own", number=1000)


class World:
    """A model, with short ways to write its recipes and terms."""

    def __init__(self, text):
        self.model = load_text(PRELUDE + text, "test.pv")
        self.theory = theory_of(self.model)
        self.functions = {function.name: function for function in self.model.functions}
        self.statement = [g for g in self.model.groups if g.kind == "query"][0].statements[0]
        self.c = self.call("c")

    def call(self, name, *args):
        return Recipe("apply", args, function=self.functions[name])

    def term(self, name, *args):
        return self.theory.make(self.functions[name], args)

    def replay(self, *moves):
        program = Program(self.model, self.theory)
        return judge.replay(self.model, program, self.statement, Trace(moves))

    def accepts(self, *moves):
        assert self.replay(*moves).instances

    def rejects(self, reason, *moves):
        with pytest.raises(Invalid, match=reason):
            self.replay(*moves)

    def holds(self, *moves):
        self.rejects("the statement holds", *moves)


def seen(number):
    return Recipe("seen", number=number)


def steps(count, thread=MAIN):
    return [Proceed(thread)] * count


def test_the_trusted_part_imports_no_heuristic_and_no_engine():
    imported = set()
    for file in Path(trusted.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    ours = {name for name in imported if name.startswith("verify")}
    assert {name.split(".")[1] for name in ours if ".attack.trusted" not in name} == {"model"}


def test_decryption_needs_the_key():
    w = World("query attacker(s). process out(c, enc(s, k)); out(c, k)")
    take = Receive(MAIN, w.c)
    w.accepts(take, take, Compute(w.call("dec", seen(0), seen(1))))
    w.holds(take)
    w.rejects("recipe fails", take, Compute(w.call("dec", seen(0), OWN)))
    w.rejects("cannot follow", take, Compute(w.call("dec", seen(0), seen(1))))
    w.rejects("cannot follow", take, Compute(w.call("dec", seen(0), w.call("k"))))


def test_recipes_use_only_what_is_public():
    w = World("query attacker(s). process out(c, h(s))")
    take = Receive(MAIN, w.c)
    for forged in [
        w.call("s"),
        w.call("hidden", OWN),
        w.call("A", OWN),
        w.call("h"),
        Recipe("part", (seen(0),), 0),
        seen(-1),
    ]:
        w.rejects("cannot follow", take, Compute(forged))


def test_a_private_output_waits_for_a_reader():
    w = World(
        "query event(e). process (out(d, a); event e) | in(d, x: bitstring) | in(c, y: bitstring)"
    )
    w.accepts(Pass((0,), (1,)), Proceed((0,)))
    w.rejects("not at Event", Proceed((0,)))
    w.rejects("another channel", Receive((0,), w.c))
    w.rejects("another channel", Send((1,), w.c, OWN))
    w.rejects("different channels", Pass((0,), (2,)))
    w.rejects("another channel", Pass((0,), (1,), w.c))


def test_an_input_and_a_private_message_are_used_once():
    w = World(
        "query event(e). process out(d, a) | (in(d, x: bitstring); in(d, y: bitstring); event e)"
    )
    w.rejects("not at Output", Pass((0,), (1,)), Pass((0,), (1,)))
    w = World("query event(e). process in(c, =a); event e")
    w.rejects("not at Input", Send(MAIN, w.c, OWN), Send(MAIN, w.c, w.call("a")))


def test_each_copy_is_started_once_and_has_its_own_names():
    w = World(
        "query x: bitstring; event(A(x)) ==> event(B(x)).\n"
        "process ! new n: bitstring; in(c, x: bitstring); if x = a then event B(n) else event A(n)"
    )
    first = [Spawn(MAIN, 0), Send((0,), w.c, w.call("a")), Proceed((0,))]
    w.accepts(*first, Spawn(MAIN, 1), Send((1,), w.c, OWN), Proceed((1,)))
    w.rejects("already been started", *first, Spawn(MAIN, 0))


def test_a_passive_attacker_only_overhears():
    w = World("set attacker = passive. query attacker(s). process out(c, s) | in(c, x: bitstring)")
    w.accepts(Pass((0,), (1,), w.c))
    w.holds(Pass((0,), (1,)))
    w.rejects("passive", Send((1,), w.c, OWN))
    w.rejects("passive", Receive((0,), w.c))


def test_types_bind_the_attacker_when_they_are_respected():
    text = "type key. fun g(key): bitstring. query event(e). process in(c, x: key); event e"
    w = World(text)
    w.accepts(Send(MAIN, w.c, w.call("g", w.call("a"))), Proceed(MAIN))
    w = World("set ignoreTypes = false. " + text)
    w.accepts(Send(MAIN, w.c, Recipe("own", type="key")), Proceed(MAIN))
    w.rejects("not at Event", Send(MAIN, w.c, w.call("a")), Proceed(MAIN))
    w.rejects("cannot follow", Compute(w.call("g", w.call("a"))))
    w.rejects("cannot follow", Compute(Recipe("own", type="nat")))


def test_a_new_phase_ends_the_old_threads():
    w = World("query event(e). process event e | (phase 1; event e) | (phase 2; event e)")
    w.accepts(Advance(1), Proceed((1,)))
    w.accepts(Advance(1), Advance(2), Proceed((2,)))
    w.rejects("not at Event", Proceed((1,)))
    w.rejects("not at Event", Advance(1), Proceed((0,)))
    w.rejects("not at Event", Advance(2), Proceed((1,)))
    w.rejects("only go forward", Advance(2), Advance(1))


def test_later_knowledge_does_not_count_for_an_earlier_phase():
    for phase, check in ((0, World.holds), (1, World.accepts)):
        w = World(f"query attacker(s) phase {phase}. process phase 1; out(c, s)")
        check(w, Advance(1), Receive(MAIN, w.c))


def test_get_reads_a_row_that_exists_and_fits():
    w = World(
        "query event(e). process insert t(a) | insert t(b) | get t(=a) in event e else event e"
    )
    row, other = w.term("t", w.term("a")), w.term("t", w.term("b"))
    w.accepts(Proceed((0,)), Choose((2,), row), Proceed((2,)))
    w.accepts(Proceed((1,)), Choose((2,), None), Proceed((2,)))
    w.rejects("no such row", Choose((2,), row))
    w.rejects("no such row", Proceed((1,)), Choose((2,), other))
    w.rejects("a row would do", Proceed((0,)), Choose((2,), None))


def test_suchthat_needs_a_derivation_or_finite_failure():
    w = World(
        "pred p(bitstring, bitstring). clauses p(a, b).\n"
        "query event(e). process let x: bitstring suchthat p(a, x) in event e else event e"
    )
    a, b = w.term("a"), w.term("b")
    w.accepts(Choose(MAIN, w.term("p", a, b)), Proceed(MAIN))
    w.rejects("do not derive", Choose(MAIN, w.term("p", a, a)))
    w.rejects("not an instance", Choose(MAIN, w.term("p", b, b)))
    w.rejects("may hold", Choose(MAIN, None))


@pytest.mark.parametrize(
    "clauses, derivable",
    [
        ("forall x: bitstring; p(h(x)) -> p(x)", False),
        (f"forall x: bitstring; p(h(x)) -> p(x); p({'h(' * 40}a{')' * 40})", True),
        ("n(3) -> p(a); forall i: nat; n(i + 1) -> n(i); n(2)", False),
        ("n(3) -> p(a); forall i: nat; n(i + 1) -> n(i); n(2000)", True),
    ],
)
def test_an_endless_search_fails_only_if_a_blurred_one_does(clauses, derivable):
    w = World(f"pred p(bitstring). pred n(nat). clauses {clauses}. query event(e) ==> p(a). "
              "process event e")  # fmt: skip
    (w.holds if derivable else w.accepts)(Proceed(MAIN))


def test_an_equivalence_also_gives_its_hypotheses():
    text = """fun box(bitstring): bitstring [data]. pred p(bitstring). pred q(bitstring).
      clauses forall x: bitstring; p(x) {} q(box(x)); q(box(a)).
      query event(e). process if p(a) then 0 else event e"""
    World(text.format("->")).accepts(Proceed(MAIN))
    World(text.format("<->")).rejects("not at Event", Proceed(MAIN))


def test_a_setting_stops_processes_from_talking_past_the_attacker():
    text = "query event(e) ==> attacker(s). process (out({0}, s); event e) | in({0}, x: bitstring)"
    moves, setting = (Pass((0,), (1,)), Proceed((0,))), "set privateCommOnPublicTerms = false."
    World(text.format("c")).accepts(*moves)
    World(setting + text.format("d")).accepts(*moves)
    World(setting + text.format("c")).rejects("overhears every message", *moves)


UNDECIDED = {
    "blocking": "pred p(bitstring) [block].",
    "endless": """pred p(bitstring). pred q(bitstring, bitstring). clauses q(a, b) -> p(a);
        forall x: bitstring; q(x, x); forall x, y: bitstring; q(h(x), h(y)) -> q(x, y).""",
    "indirect": "pred p(bitstring). pred q(bitstring) [block]. clauses q(a) -> p(a).",
}


@pytest.mark.parametrize("predicate", UNDECIDED.values(), ids=UNDECIDED)
def test_an_undecided_predicate_is_assumed_neither_way(predicate):
    w = World(predicate + "query event(e). process if p(a) then event e else event e")
    w.rejects("not at Event", Proceed(MAIN))
    World(predicate + "query event(e) ==> p(a). process event e").holds(Proceed(MAIN))
    World(predicate + "query event(e) && p(a) ==> false. process event e").holds(Proceed(MAIN))


DH = """const g: bitstring. fun exp(bitstring, bitstring): bitstring.
equation forall x: bitstring, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x)."""
BLOCK = """fun E(bitstring, bitstring): bitstring. fun D(bitstring, bitstring): bitstring.
equation forall x: bitstring, y: bitstring; D(E(x, y), y) = x.
equation forall x: bitstring, y: bitstring; E(D(x, y), y) = x."""
GRAPH = """pred path(bitstring, bitstring). clauses path(a, b); path(b, a);
forall x: bitstring, y: bitstring, z: bitstring; path(x, y) && path(y, z) -> path(x, z)."""
CAST = """fun wrap(nat): bitstring [data, typeConverter].
letfun number(x: bitstring) = let wrap(n) = x in n."""
CATCH = """fun catch(bitstring): bitstring reduc forall x: bitstring; catch(x) = x
otherwise catch(fail) = b."""


@pytest.mark.parametrize(
    ("declarations", "condition", "outcome"),
    [
        (DH, "exp(exp(g, a), b) = exp(exp(g, b), a)", "then"),
        (DH, "dec(enc(s, exp(exp(g, a), b)), exp(exp(g, b), a)) = s", "then"),
        (DH, "exp(exp(s, a), b) = exp(exp(s, b), a)", "else"),
        (BLOCK, "E(D(a, k), k) = D(E(a, s), s)", "then"),
        (BLOCK, "D(E(a, k), s) = a", "else"),
        (BLOCK + "reduc forall x: bitstring; open(E(x, k)) = x.", "open(a) = D(a, k)", "then"),
        (GRAPH, "path(a, a)", "then"),
        (GRAPH, "path(a, s)", "else"),
        (CATCH, "catch(dec(a, k)) = b", "then"),
        (CATCH, "catch(a) = b", "else"),
        ("", "dec(a, k) = a", "stops"),
        ("", "a = b && dec(a, k) = a", "else"),
        ("", "a = a && dec(a, k) = a", "stops"),
        ("", "a = a || dec(a, k) = a", "then"),
        ("", "not(a = b)", "then"),
        ("", "2 + 1 > 2", "then"),
        ("", "3 - 1 < 2", "else"),
        ("", "1 - 2 = 0", "stops"),
        (CAST, "number(a) < 2", "stops"),
        (CAST, "is_nat(number(a) + 1)", "else"),
    ],
)
def test_conditions(declarations, condition, outcome):
    w = World(f"{declarations} query event(e). process if {condition} then event e else event f")
    if outcome == "stops":
        w.rejects("not at Event", Proceed(MAIN))
    else:
        (w.accepts if outcome == "then" else w.holds)(Proceed(MAIN))


def test_equations_that_are_not_confluent_are_refused():
    with pytest.raises(Undecided, match="neither convergent nor linear"):
        World(
            "fun p(bitstring, bitstring): bitstring.\n"
            "equation forall x: bitstring; p(x, x) = a; forall x: bitstring; p(x, b) = x.\n"
            "query event(e). process 0"
        )


X = "query x: bitstring, y: bitstring, i: time, j: time;"
FALSE, TRUE = World.accepts, World.holds


@pytest.mark.parametrize(
    ("query", "events", "check"),
    [
        ("event(A(x)) ==> event(B(x))", "B(b) A(a)", FALSE),
        ("event(A(x)) ==> event(B(x))", "B(a) A(a)", TRUE),
        ("event(A(x)) ==> event(B(y))", "B(b) A(a)", TRUE),
        ("event(A(x)) ==> event(B(y)) && x <> y", "B(a) A(a)", FALSE),
        ("event(A(x)) ==> event(B(y)) && x <> y", "B(a) B(b) A(a)", TRUE),
        ("event(A(x)) ==> x = h(y)", "A(h(a))", TRUE),
        ("event(A(x)) ==> event(e) || event(B(x))", "e A(a)", TRUE),
        ("event(A(x)) ==> event(e) && event(B(x))", "e A(a)", FALSE),
        ("event(A(x)) && event(B(x)) ==> false", "A(a) B(b)", TRUE),
        ("event(A(x)) && event(B(y)) && x <> y ==> false", "A(a) B(a)", TRUE),
        ("inj-event(A(x)) ==> inj-event(B(x))", "B(a) A(a) A(a)", FALSE),
        ("inj-event(A(x)) ==> inj-event(B(x))", "B(a) B(a) A(a) A(a)", TRUE),
        ("event(A(x)) ==> inj-event(B(x))", "B(a) A(a) A(a)", FALSE),
        ("inj-event(A(x)) ==> inj-event(B(y)) && x <> y", "B(s) B(b) A(a) A(b)", TRUE),
        ("inj-event(A(x)) ==> inj-event(B(x)) || event(e)", "e B(a) A(a) A(a)", TRUE),
        ("inj-event(e) && event(A(x)) ==> inj-event(f)", "f A(a) A(b) e", TRUE),
        ("event(e) ==> (event(A(x)) ==> event(B(x)))", "B(a) A(a) e", TRUE),
        ("event(e) ==> (event(A(x)) ==> event(B(x)))", "A(a) B(a) e", FALSE),
        ("event(e) ==> (event(A(x)) ==> event(B(x)))", "A(a) B(b) A(b) e", TRUE),
        ("inj-event(e) ==> (inj-event(A(x)) ==> inj-event(f))", "f A(a) A(b) e e", FALSE),
        ("inj-event(e) ==> (event(A(x)) ==> inj-event(f))", "f A(a) e e", FALSE),
        ("event(e)@i && event(f)@j ==> i < j", "e f", TRUE),
        ("event(e)@i && event(f)@j ==> i < j", "f e", FALSE),
        ("event(e)@i && event(e)@j ==> i = j", "e", TRUE),
        ("event(e)@i && event(e)@j ==> i = j", "e e", FALSE),
        ("event(A(x)) ==> attacker(x)", "A(h(a))", TRUE),
        ("event(A(x)) ==> attacker(x)", "A(h(s))", FALSE),
    ],
)
def test_correspondences(query, events, check):
    process = "; ".join(f"event {event}" for event in events.split())
    check(World(f"{X} {query}. process {process}"), *steps(len(events.split())))


def test_a_conclusion_is_matched_modulo_the_equations():
    query = f"{X} event(A(x)) ==> event(B(exp(exp(g, x), y)))."
    World(DH + query + "process event B(exp(exp(g, b), a)); event A(a)").holds(*steps(2))
    World(DH + query + "process event B(exp(exp(g, b), s)); event A(a)").accepts(*steps(2))
    query = f"{X} event(A(x)) ==> event(B(E(y, x)))."
    World(BLOCK + query + "process event B(b); event A(a)").holds(*steps(2))


@pytest.mark.parametrize(
    ("declarations", "message", "check"),
    [
        ("", "(enc(s, h(k)), enc(k, a))", TRUE),
        ("", "(enc(s, h(k)), enc(k, k))", FALSE),
        (DH, "(enc(s, exp(exp(g, a), k)), exp(g, k))", TRUE),
        (DH, "(enc(s, exp(exp(g, s), k)), exp(g, k))", FALSE),
        (BLOCK, "D(s, a)", TRUE),
        (BLOCK, "D(s, k)", FALSE),
        ("reduc forall x: bitstring; make(x) = hidden(x).", "enc(s, hidden(a))", TRUE),
        ("reduc forall x: bitstring; leak(h(x)) = s.", "a", TRUE),
    ],
)
def test_the_attacker_need_not_have_computed_what_a_conclusion_says_it_knows(
    declarations, message, check
):
    w = World(f"{declarations} query event(e) ==> attacker(s). process out(c, {message}); event e")
    check(w, Receive(MAIN, w.c), Proceed(MAIN))


def test_new_in_a_statement_means_that_restriction_with_those_values():
    w = World(
        "query attacker(new n[x = a]).\n"
        "process in(c, x: bitstring); new n: bitstring; new m: bitstring; out(c, m); out(c, n)"
    )
    take = Receive(MAIN, w.c)
    w.accepts(Send(MAIN, w.c, w.call("a")), take, take)
    w.holds(Send(MAIN, w.c, w.call("a")), take)
    w.holds(Send(MAIN, w.c, w.call("b")), take, take)


def test_secrets_and_public_variables():
    process = "process new n: bitstring; new key: bitstring; out(c, enc(n, key))"
    w = World("query secret n. " + process)
    w.holds(Receive(MAIN, w.c))
    w = World("query secret n public_vars key. " + process)
    w.accepts(Receive(MAIN, w.c))


def test_a_trace_must_satisfy_the_restrictions():
    w = World("restriction event(e) ==> event(f). query event(e). process event e | event f")
    w.accepts(Proceed((1,)), Proceed((0,)))
    w.rejects("restriction", Proceed((0,)))
    w.rejects("restriction", Proceed((0,)), Proceed((1,)))
    w = World(
        "pred p(bitstring) [block]. restriction event(e) ==> p(a). query event(e). process event e"
    )
    w.rejects("restriction", Proceed(MAIN))
    w = World(
        "restriction attacker(s) ==> false. query event(e). process event e | out(c, enc(s, a))"
    )
    w.accepts(Proceed((0,)))
    w.rejects("restriction", Receive((1,), w.c), Proceed((0,)))


@pytest.mark.parametrize(
    ("declarations", "message", "allowed"),
    [("", "(a, h(k))", True), ("", "(a, h(s))", False), (BLOCK, "D(E(a, s), s)", False)],
)
def test_a_restriction_on_subterms(declarations, message, allowed):
    w = World(
        f"{declarations} restriction x: bitstring; event(A(x)) && subterm(s, x) ==> false.\n"
        f"query x: bitstring; event(A(x)). process event A({message})"
    )
    if allowed:
        w.accepts(Proceed(MAIN))
    else:
        w.rejects("restriction", Proceed(MAIN))


def test_a_trace_that_violates_an_axiom_is_no_attack():
    w = World("axiom event(e) ==> event(f). query event(e). process event e | event f")
    w.accepts(Proceed((1,)), Proceed((0,)))
    with pytest.raises(judge.AxiomViolated, match="axiom is wrong"):
        w.replay(Proceed((0,)))


def test_key_compromise_is_outside_the_semantics():
    w = World("set keyCompromise = approx. query event(e). process event e")
    with pytest.raises(Undecided):
        w.replay(Proceed(MAIN))
