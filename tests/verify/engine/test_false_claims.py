"""False statements that tempt the engine's own shortcuts, each beside a true twin.

In a model, `{x / y}` stands for two models: with x the last statement is false, and with y it is
true. The conditions that come from the paper are in test_side_conditions.py.
"""

import re
from fnmatch import filter as matching
from pathlib import Path

import pytest

import verify
from tests.verify.engine import test_side_conditions as paper
from tests.verify.engine.test_side_conditions import (
    assert_only_the_twin_is_proved,
    last_result,
    twins,
)

CIPHER = """
    fun enc(bitstring, bitstring): bitstring. fun dec(bitstring, bitstring): bitstring.
    equation forall x, y: bitstring; dec(enc(x, y), y) = x."""
PERMUTATION = CIPHER + " equation forall x, y: bitstring; enc(dec(x, y), y) = x."
GROUP = """
    const g: bitstring. fun exp(bitstring, bitstring): bitstring.
    equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x)."""
SIGN = """
    fun sign(bitstring): bitstring [private].
    reduc forall x: bitstring; open(sign(x)) = x."""
LISTS = """
    const nil: bitstring. fun cons(bitstring, bitstring): bitstring [data]."""

WITH_CIPHER = {
    "convergent_equation_helps_the_attacker": """
        query attacker(s).
        process out(c, enc(s, {a / k}))""",
    "disequality_is_modulo_equations": """
        query x: bitstring; event(A(x)) ==> dec(x, k) <> a.
        process event A(enc({a / b}, k))""",
    "open_disequality_is_modulo_equations": """
        query x: bitstring; event(A(x)) ==> dec(x, b) <> a.
        process in(c, x: bitstring); if x <> enc({b / a}, b) then event A(x)""",
    "existential_may_vanish_by_an_equation": """
        query x, y: bitstring; event(A(x)) ==> x <> {dec(enc(a, y), y) / enc(a, y)}.
        process in(c, x: bitstring); event A(x)""",
    "clause_with_a_disequality_is_exact": """
        pred p(bitstring). clauses p(b); forall x: bitstring; dec(x, k) <> a -> p(x).
        query x: bitstring; event(A(x)) ==> p(x).
        process event A({enc(a, k) / b})""",
    "clause_with_otherwise_is_exact": """
        fun f(bitstring): bitstring reduc f(a) = a otherwise forall x: bitstring; f(x) = b.
        pred p(bitstring, bitstring). clauses p(a, b); forall x: bitstring; p(x, f(dec(x, k))).
        query x: bitstring; event(A(x)) ==> p(x, b).
        process event A({enc(a, k) / a})""",
    "nested_value_is_a_representative": """
        query x, y: bitstring; event(A(x)) ==> y = dec(x, k) && (event(B(x)) ==> event(C(y))).
        process event C({b / a}); event B(enc(a, k)); event A(enc(a, k))""",
    "equivalence_rewrites_to_a_representative": """
        pred p(bitstring). pred q(bitstring).
        clauses q({a / b}); forall x: bitstring; q(dec(x, k)) <-> p(h(h(h(x)))).
        query attacker(s).
        process if p(h(h(h(enc(a, k))))) then out(c, s)""",
    "equivalence_concludes_a_representative": """
        pred p(bitstring). pred q(bitstring).
        clauses p(h(h(h(enc({a / b}, k))))); forall x: bitstring; q(dec(x, k)) <-> p(h(h(h(x)))).
        query attacker(s).
        process if q(a) then out(c, s)""",
}

WITH_GROUP = {
    "linear_equation_helps_the_attacker": """
        query attacker(exp(exp(g, a), k)).
        process out(c, exp(g, {k / s}))""",
    "either_form_can_be_the_representative": """
        query x, y: bitstring; event(A(exp(exp(g, x), y))) ==> {x = a / x = a || y = a}.
        process in(c, x: bitstring); event A(exp(exp(g, a), h(x)))""",
    "two_forms_are_equal": """
        query event(A(a)).
        process in(c, x: bitstring);
          if exp(exp(g, x), k) = exp(exp(g, k), {a / s}) then event A(a)""",
    "two_forms_do_not_differ": """
        query x: bitstring; event(A(x)) ==> x <> exp(exp(g, k), a).
        process event A(exp(exp(g, {a / b}), k))""",
    "equivalence_keeps_either_representative": """
        pred p(bitstring, bitstring). pred q(bitstring).
        clauses q(exp(exp(g, a), {b / k}));
          forall x, y: bitstring; q(exp(exp(g, x), y)) <-> p(h(h(h(h(x)))), y).
        query attacker(s).
        process if p(h(h(h(h(a)))), b) then if p(h(h(h(h(b)))), a) then out(c, s)""",
}

MODELS = {
    **{name: CIPHER + text for name, text in WITH_CIPHER.items()},
    **{name: GROUP + text for name, text in WITH_GROUP.items()},
    "lemma_value_is_a_representative": PERMUTATION
    + """
        lemma x: bitstring; event(A(dec(x, k))) ==> event(B(x)) [fullSat].
        query x: bitstring; event(A(x)) ==> x = dec({b / a}, k).
        process event B(a); event A(dec(a, k))""",
    # Failure, disequalities and numbers.
    "otherwise_is_reached": """
        fun f(bitstring): bitstring reduc f(a) = a otherwise forall x: bitstring; f(x) = b.
        query event(A(b)).
        process event A(f({b / a}))""",
    "attacker_passes_fail": """
        fun f(bitstring): bitstring reduc forall x: bitstring; f(x) = a otherwise f(fail) = s.
        query attacker({s / k}).
        process 0""",
    "failure_takes_else": SIGN
    + """
        query attacker(s).
        process let x = open({a / sign(a)}) in 0 else out(c, s)""",
    "later_operand_acts": SIGN
    + """
        query event(A({a / b})).
        process out(c, (open(a), (event A(a); b)))""",
    "disequality_of_tuples": """
        query x, y: bitstring; event(A((x, y))) ==> x <> a { / || y <> b}.
        process in(c, (x: bitstring, y: bitstring)); if (x, y) <> (a, b) then event A((x, y))""",
    "bounds_are_tight": """
        event N(nat).
        query i: nat; event(N(i)) ==> i {> / >=} 3.
        process in(c, i: nat); if i >= 2 && i <> 2 then event N(i)""",
    "attacker_sends_no_number": """
        event N(nat). set ignoreTypes = {true / false}.
        query i: nat; event(N(i)) ==> i >= 0.
        process in(c, i: nat); event N(i)""",
    # Types, phases and the passive attacker.
    "types_are_ignored": """
        set ignoreTypes = {true / false}. type key.
        query attacker(s).
        process out(d, s) | in(d, x: key); out(c, x)""",
    "knowledge_lasts": """
        query attacker(s).
        process (phase {1 / 3}; out(c, k)) | phase 2; in(c, =k); out(c, s)""",
    "rows_last": """
        query attacker(s).
        process insert t({s / k}) | phase 1; get t(x) in out(c, x)""",
    "pruning_keeps_the_phase": """
        query attacker(k) phase 1 ==> attacker(k) phase 0.
        process out(c, k) | phase 1; out(c, {k / s})""",
    "conclusion_keeps_its_phase": """
        query event(A(a)) ==> attacker(k) phase {0 / 1}.
        set privateCommOnPublicTerms = false. nounif attacker(k) / 1000.
        process phase 1; (out(c, k) | in(c, =k); event A(a))""",
    "axiom_on_what_a_phase_starts_with": """
        axiom table(t(k)) phase 1 ==> attacker(k) phase 1;
          attacker(k) phase 1 ==> table(t(k)) phase 1 [fullSat].
        query table(t({k / s})) phase 1 [induction].
        process insert t(k); out(c, k); phase 1; 0""",
    "axiom_on_a_later_phase": """
        axiom attacker(k) phase 0 ==> attacker(k) phase 1.
        query attacker({k / s}) [induction].
        process out(c, k); phase 1; 0""",
    "axiom_on_a_predicate_alone": """
        pred q(bitstring) [block].
        axiom x: bitstring; q(x) ==> event(A(x)) [fullSat].
        query event(A({a / b})).
        process if q(a) then event A(a)""",
    "public_term_follows_its_parts": """
        lemma x: bitstring; attacker(x) ==> x <> a || attacker(h(x)) [fullSat].
        query x: bitstring; attacker(h(x)) ==> x <> {a / k}.
        process 0""",
    "public_term_follows_its_parts_in_induction": """
        pred p(bitstring). clauses p(a).
        lemma x: bitstring; attacker(x) && p(x) ==> attacker(h(x)).
        query x: bitstring; attacker(h(x)) && p(x) ==> {false / x = a} [induction].
        process 0""",
    "public_term_precedes_the_run": """
        lemma event(A(a)) ==> attacker(h({k / a})); attacker(s) ==> attacker(h({k / a})).
        process event A(a); out(c, s)""",
    "axiom_on_a_public_message": """
        axiom attacker(k) ==> mess(c, k).
        query mess(c, {k / s}) [induction].
        process out(c, k)""",
    "passive_attacker_lets_processes_talk": """
        set attacker = passive.
        query event(A({a / b})).
        process out(c, a) | in(c, x: bitstring); event A(x)""",
    "leaked_channel_is_heard": """
        query attacker(s).
        process out(d, s) | out(c, {d / c})""",
    # Hints.
    "wrong_not_is_dropped": """
        not attacker(k).
        query attacker(s).
        process out(c, {k / a}) | in(c, =k); out(c, s)""",
    "precise_is_for_each_session": """
        fun seal(bitstring): bitstring [private].
        query attacker((seal(a), seal(b))).
        process {! / } in(c, x: bitstring) [precise]; out(c, seal(x))""",
    "truncation_only_generalises": """
        set maxDepth = 2. set maxHyp = 1.
        query event({A / B}(h(h(h(s))))).
        process out(d, h(h(h(s)))) | in(d, x: bitstring); event A(x)""",
    "set_is_opened_only_if_the_attacker_chose_it": LISTS
    + """
        pred member(bitstring, bitstring) [memberOptim].
        clauses forall x, y: bitstring; member(x, cons(x, y));
          forall x, y, z: bitstring; member(x, y) -> member(x, cons(z, y)).
        query event(A(cons(b, cons({a / s}, nil)))).
        process in(c, y: bitstring); if member(a, y) then event A(y)""",
    # Injective, nested and temporal queries.
    "replay_breaks_injectivity": SIGN
    + """
        query x: bitstring; inj-event(A(x)) ==> inj-event(B(x)).
        process (! new n: bitstring; event B(n); out(c, sign(n)))
          | {! / } in(c, y: bitstring) [precise]; event A(open(y))""",
    "two_places_break_injectivity": """
        query x: bitstring; inj-event(A(x)) ==> inj-event(B(x)).
        process event B(a); event A(a); { / event B(b);} event A({a / b})""",
    "nested_events_are_in_order": """
        query event(A(a)) ==> (event(B(a)) ==> event(C(a))).
        process event {B / C}(a); event {C / B}(a); event A(a)""",
    "nested_injectivity": """
        query inj-event(A(a)) ==> (inj-event(B(a)) ==> inj-event(C(a))).
        process {event C(a); ! / ! event C(a);} event B(a); event A(a)""",
    "nested_parts_agree_on_a_variable": """
        query x: bitstring;
          event(A(a)) ==> (event(B(a)) ==> event(C(x))) && (event(B(b)) ==> event(D({x / b}))).
        process event C(a); event D(b); event B(a); event B(b); event A(a)""",
    "nested_part_agrees_with_a_name": """
        query y: bitstring; event(A(a)) ==> (event(B(new n[x = y])) ==> event(C(y))).
        process let x = a in new n: bitstring; event C({b / a}); event B(n); event A(a)""",
    "nested_part_agrees_on_a_session": """
        query i: sid; event(A(a)) ==> (event(B(new n[!1 = i])) ==> event(C(new m[!1 = i]))).
        process ! new m: bitstring; new n: bitstring;
          ((event C(m); out(d, m)) | in(d, {x: bitstring / =m}); event B(n); event A(a))""",
    "timed_events_agree_on_a_name": """
        query y: bitstring, i, j: time;
          event(A(a)) ==> event(C(y))@i && event(B(new n[x = y]))@j && i < j.
        process let x = a in new n: bitstring; event C({b / a}); event B(n); event A(a)""",
    "times_are_in_order": """
        query i, j: time; event(A(a)) ==> event(B(a))@i && event(C(a))@j && {j < i / i < j}.
        process event B(a); event C(a); event A(a)""",
    "one_event_happens_twice": """
        query i, j: time; event(A(a))@i && event(A(a))@j ==> i = j.
        process {! / } event A(a)""",
    "induction_on_times": """
        query i, j: time; event(A(a))@i && event(B(a))@j ==> {j < i / i < j} [induction].
        process event A(a); event B(a)""",
    # Names and secrets.
    "name_depends_on_its_input": """
        query attacker(new n[x = {b / a}]).
        process ! in(c, x: bitstring); new n: bitstring; if x <> a then out(c, n)""",
    "name_precedes_what_suchthat_finds": """
        pred p(bitstring, bitstring). clauses forall x: bitstring; p(x, {x / h(x)}).
        letfun nonce() = new n: bitstring; n.
        query attacker(s).
        process let x: bitstring suchthat p(x, nonce()) in out(c, s)""",
    "name_precedes_what_its_pattern_binds": """
        query attacker(s).
        process in(c, (x: bitstring, =(new n: bitstring; {a / n}))); out(c, s)""",
    "sessions_have_their_own_names": """
        query x, y: bitstring; event(A(x)) && event(A(y)) ==> x = y.
        process {! / } new n[]: bitstring; event A(n)""",
    "every_binding_is_secret": """
        query secret x.
        process (new x: bitstring; 0) | let x = {a / k} in 0""",
    "lemma_is_for_its_public_variables": """
        lemma attacker(s) ==> false.
        query attacker(k).
        query attacker(s) {public_vars x / }.
        process let x = s in 0""",
    # Predicates.
    "clause_constraint_is_checked": """
        pred p(bitstring). clauses forall x: bitstring; x <> a -> p(x).
        query x: bitstring; event(A(x)) ==> p(x).
        process in(c, x: bitstring); if x <> {b / a} then event A(x)""",
    "every_clause_is_a_case": """
        pred p(bitstring). clauses p(a); forall x: bitstring; p(x) -> p(h(x)).
        query x, y: bitstring; p(x) ==> x = h(y) { / || x = a}.
        process 0""",
    "late_counterexample_survives_guessing": """
        pred p(bitstring). pred q(bitstring).
        clauses p(a); forall x: bitstring; p(x) -> p(h(x));
          q(a); q(h(a)); q(h(h(a))); forall x: bitstring; q(x) -> q({h(h(h(h(x)))) / h(x)}).
        query x: bitstring; p(x) ==> q(x).
        process 0""",
    "induction_with_an_equivalence": """
        pred p(bitstring). pred q(bitstring).
        clauses p(a); forall x: bitstring; q(x) <-> p(h(x)); q(b).
        query x: bitstring; p(h(x)) ==> x = {a / b} [induction].
        process 0""",
    # Memory cells.
    "cell_must_advance": """
        event N(nat, bitstring). nounif i: nat; mess(d, *i).
        query i: nat, x, y: bitstring; event(N(i, x)) && event(N(i, y)) ==> x = y.
        process out(d, 0)
          | ! in(c, x: bitstring); in(d, i: nat); event N(i, x); out(d, i { / + 1})""",
    "cell_is_written_once": """
        event N(nat, bitstring). nounif i: nat; mess(d, *i).
        query i: nat, x, y: bitstring; event(N(i, x)) && event(N(i, y)) ==> x = y.
        process ({! / } out(d, 0))
          | ! in(c, x: bitstring); in(d, i: nat); event N(i, x); out(d, i + 1)""",
    "cell_is_confined": """
        event N(nat, bitstring). nounif i: nat; mess(d, *i).
        query i: nat, x, y: bitstring; event(N(i, x)) && event(N(i, y)) ==> x = y.
        process out(d, 0) | out(c, {d / c})
          | ! in(c, x: bitstring); in(d, i: nat); event N(i, x); out(d, i + 1)""",
    "equivalence_with_a_blocking_head": """
        fun f(bitstring): bitstring [data]. pred p(bitstring). pred q(bitstring) [block].
        clauses forall x: bitstring; p(x) <-> q(f(x)).
        query attacker(s).
        process in(c, y: bitstring); if q(f(y)) then if p(y) then out(c, {s / k})""",
    "equivalence_with_a_blocking_head_and_two_parts": """
        fun f(bitstring, bitstring): bitstring [data]. pred p(bitstring). pred r(bitstring).
        pred q(bitstring) [block]. clauses forall x, y: bitstring; p(x) && r(y) <-> q(f(x, y)).
        query x, y: bitstring; event(A(y)) ==> q(f({y, x / x, y})).
        process in(c, y: bitstring); if r(y) then event A(y)""",
    "public_term_waits_for_its_phase": """
        restriction x: bitstring; attacker(x) phase 1 ==> event(C(a)).
        lemma x: bitstring; event(A(x)) ==> attacker(x) phase 1.
        query x: bitstring; event(A(x)) ==> event(C(a)).
        process out(d, a) | (phase 1; event C(a)) | ({in(d, x: bitstring) /
          phase 1; in(c, x: bitstring)}; event A(x))""",
    "public_term_of_any_value_waits_for_its_phase": """
        lemma x: bitstring; event(A(a)) ==> attacker(x) phase {1 / 0}.
        process event A(a) | phase 1; 0""",
    "subterm_has_its_variables_type": """
        set ignoreTypes = false. type key. fun wrap(key): bitstring.
        restriction x: key, y: bitstring; event(A(y)) && subterm(x, y) ==> false.
        query attacker(s).
        process new n: key; event A({h(a) / h(wrap(n))}); out(c, s)""",
    "subterm_is_not_equated_across_types": """
        set ignoreTypes = false. type key. const k1, k2: key. fun wrap(key): bitstring.
        restriction x: key, y: bitstring; event(A(y)) && subterm(x, y) ==> x = k1.
        query attacker(s).
        process event A(wrap({k1 / k2})); out(c, s)""",
    "witness_has_its_variables_type": """
        set ignoreTypes = false.
        fun number(nat): bool reduc number(0) = true
          otherwise forall n: nat; number(n + 1) = true otherwise forall n: nat; number(n) = false.
        pred strange(nat). clauses forall n: nat; number(n) = false -> strange(n).
        pred any(bitstring). clauses forall x: bitstring; any(x).
        query x: {nat / bitstring}, j: time; attacker(s) ==> attacker(x)@j && {strange / any}(x).
        process out(c, s)""",
    "large_offset_meets_a_successor": """
        query attacker(s).
        process in(c, n: nat); if n + 1 = 4294967296 then
          if n - 295 = {4294967000 / 4294967001} then out(c, s)""",
    "large_offset_is_found_in_an_index": """
        table u(nat). query attacker(s).
        process insert u(0) | insert u(1) | insert u(2) | insert u(3) | insert u(4) | insert u(5)
          | insert u(6) | insert u(7) | insert u(65536)
          | get u(n + 9) suchthat n = {65527 / 65536} in out(c, s)""",
    "large_offset_is_compared": """
        event N(nat). query n: nat; event(N(n)) ==> n >= {4294967297 / 4294967296}.
        process in(c, n: nat); if n >= 0 then event N(n + 4294967296)""",
    "existential_makes_a_disequality_true": """
        query x, y: bitstring; event(A(x)) ==> {(x, y) <> (a, y) / x <> h(y)}.
        process in(c, x: bitstring); event A(x)""",
    "existential_is_one_value": """
        query x, y: bitstring; event(A(x)) ==> x <> y && {event(B(y)) / h(y) <> x}.
        process in(c, x: bitstring); event B(x); event A(x)""",
}

# False models that may also be refused, or be given up on.
FAIL_CLOSED = {
    "lemma_ignores_compromised_sessions": """
        set keyCompromise = approx.
        lemma x: bitstring; event(A(x)) ==> false.
        query attacker(s).
        process ! new n: bitstring; in(c, =n); event A(n); out(c, {s / k})""",
    "nested_event_in_a_compromised_session": SIGN
    + """
        set keyCompromise = approx.
        query x: bitstring; event(A(x)) ==> {(event(B(x)) ==> event(C(x))) / event(B(x))}.
        process (! new n: bitstring; in(c, =n); event B(n); out(c, sign(n)))
          | ! in(c, y: bitstring); event A(open(y))""",
    "axiom_names_a_compromised_session": """
        set keyCompromise = approx.
        axiom x: bitstring; event(A(x)) ==> x = new n.
        query attacker(s).
        process ! new n: bitstring; event A(n); in(c, =n); out(c, {s / k})""",
    "disequality_with_several_restrictions": """
        query x: bitstring; event(A(x)) ==> x <> new n.
        process (new {n / m}: bitstring; event A({n / m})) | new n: bitstring; 0""",
    "restriction_allows_either_name": """
        restriction x: bitstring; event(A(x)) && x <> new n ==> false.
        query attacker(s).
        process (new n: bitstring; event A(n); out(c, {s / k})) | new n: bitstring; 0""",
    "restriction_allows_a_compromised_name": """
        set keyCompromise = strict.
        restriction x: bitstring; event(A(x)) && x <> new n ==> false.
        query attacker(s).
        process ! new n: bitstring; event A(n); in(c, =n); out(c, {s / k})""",
    "clause_is_for_its_type": """
        set ignoreTypes = false. type key. pred p({any_type / bitstring}).
        clauses forall x: {key / bitstring}; p(x).
        query x: bitstring; event(A(x)) ==> p(x).
        process event A(a)""",
    "axiom_is_for_its_type": """
        set ignoreTypes = false. type key. pred q({any_type / bitstring}) [block].
        axiom x: {key / bitstring}; q(x) ==> false.
        query attacker(s).
        process if q(a) then out(c, s)""",
}


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    assert_only_the_twin_is_proved(MODELS[name])


@pytest.mark.parametrize("name", FAIL_CLOSED)
def test_fails_closed(name):
    false, true = twins(FAIL_CLOSED[name])
    assert last_result(true).verdict is verify.Verdict.TRUE
    try:
        assert last_result(false).verdict is verify.Verdict.UNKNOWN
    except verify.ModelError as error:
        assert "any_type" in str(error)


def test_a_disequality_that_always_holds_gets_a_note():
    idle, meant = twins("""
        query x, y: bitstring; event(A(x)) ==> x <> h({y / a}). process event A(b)""")
    assert "every y" in last_result(idle).advice[0]
    assert last_result(meant).advice == ()


def test_the_manual_names_tests_that_exist():
    page = (Path(__file__).parents[3] / "docs/contributing/prover.md").read_text(encoding="utf-8")
    cells = [line.split("|")[-2] for line in page.splitlines() if line.startswith("|")]
    named = re.findall(r"`([\w*]+)`", "".join(cells))
    guards = [*paper.MODELS, *(name for name in vars(paper) if name.startswith("test_"))]
    from tests.verify.engine import test_equivalence

    known = [*guards, *MODELS, *test_equivalence.MODELS, *globals()]
    assert [name for name in named if not matching(known, name)] == []
    assert set(guards) - {each for name in named for each in matching(known, name)} == {
        "test_model"
    }
