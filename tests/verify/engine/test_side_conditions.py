"""Each side condition of the paper's appendix, with a test that fails when it is removed.

docs/contributing/prover.md says which test guards which condition.
In a model, `{x / y}` stands for two models:
with x the last statement is false, and with y it is true.
"""

import re
from itertools import product

import pytest

import verify
from verify.engine import terms
from verify.engine.clauses import PREMISES, WHEN, Clause
from verify.engine.lemmas import is_strict
from verify.engine.saturate import inherited_order
from verify.engine.session import Session
from verify.engine.subsume import Store

# With attacks off, no attack that is found first can hide a wrong proof.
PRELUDE = """
set reconstructTrace = false.
free c: channel. free d: channel [private].
const a, b: bitstring. const k, s: bitstring [private]. fun h(bitstring): bitstring.
event A(bitstring). event B(bitstring). event C(bitstring). event D(bitstring).
table t(bitstring).
"""


def twins(text):
    """The false model and the true one."""
    choice = re.compile(r"\{([^{}/]*)/([^{}/]*)\}")
    assert choice.search(text)
    return [PRELUDE + choice.sub(side, text) for side in (r"\1", r"\2")]


def last_result(model):
    return verify.check_text(model, timeout=30, workers=1).results[-1]


def assert_only_the_twin_is_proved(text):
    false, true = map(last_result, twins(text))
    assert false.verdict is verify.Verdict.UNKNOWN
    assert "derive a violation" in false.reason
    assert true.verdict is verify.Verdict.TRUE


MODELS = {
    "else_of_a_predicate_is_open": """
        pred p(bitstring). clauses p(a).
        query attacker(s).
        process if p(b) then out(c, k) else out(c, {s / k})""",
    "blocking_event_is_not_selected": """
        query event(A(a)) ==> event(B({b / a})).
        process event B(a); event A(a)""",
    "abstract_fact_is_not_selected": """
        pred q(bitstring) [block].
        query event(A(a)) ==> q({b / a}).
        process if q(a) then event A(a)""",
    "attacker_variable_is_not_selected": """
        set ignoreTypes = false. type key. event K(key).
        query x: key; event(K(x)) ==> {false / attacker(x)}.
        process in(c, x: key); event K(x)""",
    "standard_clauses_are_not_simplified": """
        pred p(bitstring). clauses p(({s / k}, a)); forall x: bitstring; p(x) -> p(h(x)).
        query attacker(s).
        process let x: bitstring suchthat p(x) in out(c, x)""",
    "lemma_matches_and_does_not_unify": """
        lemma event(A(a)) ==> false.
        query x: bitstring; event(A(x)) ==> {false / x <> a}.
        process in(c, x: bitstring); if x <> a then event A(x)""",
    "lemma_keeps_every_case": """
        lemma x: bitstring; event(A(x)) ==> x = a || x = b.
        query x: bitstring; event(A(x)) ==> x = a { / || x = b}.
        process in(c, x: bitstring); if x = a || x = b then event A(x)""",
    "lemma_adds_blocking_facts": """
        lemma x: bitstring; event(A(x)) ==> event(B(x)).
        query x: bitstring; event(A(x)) ==> x = {b / a}.
        process event B(a); event A(a)""",
    "lemma_does_not_add_the_concluded_event": """
        lemma x: bitstring; event(A(x)) ==> event(A(x)) [fullSat].
        query event(A({a / b})).
        process event A(a)""",
    "lemma_does_not_add_the_concluded_row": """
        lemma x: bitstring; table(t(x)) ==> table(t(x)) [fullSat].
        query table(t({a / b})).
        process insert t(a)""",
    "lemma_does_not_add_what_is_overheard": """
        set privateCommOnPublicTerms = false.
        lemma x: bitstring; mess(c, x) ==> attacker(x) [fullSat].
        query event(A(a)) ==> mess(c, a); attacker({s / k}).
        process out(c, s)""",
    "lemma_does_not_add_a_part_of_the_conclusion": """
        set ignoreTypes = false. type key. const z: key [private]. event E(bitstring, key).
        lemma x: bitstring, y: key; attacker(x) && event(E(x, y)) ==> attacker(y) [fullSat].
        query attacker({z / s}).
        process out(d, ((z, a), z)) | in(d, (x: bitstring, y: key)); event E(x, y); out(c, x)""",
    "lemma_needs_proof": """
        lemma event(A(a)) ==> false.
        query event(A({a / b})).
        process event A(a)""",
    "lemma_needs_the_attacker_to_know_already": """
        set ignoreTypes = false. type key. const y, z: key [private]. fun f(key): bitstring.
        lemma x: key; attacker(x) ==> attacker(f(x)) [fullSat].
        query attacker(f({z / y})).
        process out(c, z)""",
    "hypothesis_needs_the_attacker_to_know_already": """
        set saturationApplication = full. set ignoreTypes = false.
        type key. const y, z: key [private]. fun f(key): bitstring.
        query x: key; attacker(x) ==> attacker(f(x)); attacker(f({z / y})) [induction, proveAll].
        process out(c, z)""",
    "tautology_spares_defined_predicates": """
        pred p(bitstring). clauses p(a).
        lemma x: bitstring; p(x) ==> p(x) [fullSat].
        query attacker(s).
        process if p({a / b}) then out(c, s)""",
    "induction_skips_the_conclusion": """
        query x: bitstring; event(A(x)) ==> x = {b / a} [induction].
        process event A(a)""",
    "induction_skips_blocking_predicates": """
        pred p(bitstring). clauses p(a).
        lemma x: bitstring; p(x) ==> p(x) [fullSat].
        query x: bitstring; p(x) ==> x = {b / a} [induction].
        process 0""",
    "induction_needs_distinct_premises": """
        query x, y: bitstring; event(A(x)) && event(A(y)) ==> {false / x = y} [induction].
        process event A(a)""",
    "induction_needs_the_whole_group": """
        query event(B(a)); event(A({a / b})) [induction].
        process event B(a); event A(a)""",
    "added_fact_follows_every_premise": """
        lemma x: bitstring; event(A(x)) && event(B(x)) ==> event(C(x)).
        query event(D(a)) ==> (event({A / B}(a)) ==> event(C(a))).
        process event A(a); event C(a); event B(a); event D(a)""",
    "added_predicate_has_no_size": """
        pred p(bitstring). clauses p(a); p(b).
        lemma p(a) ==> p(b); p(b) ==> p(a).
        query x: bitstring; p(x) ==> {false / x = a || x = b} [induction].
        process 0""",
    "subsumption_is_of_multisets": """
        query attacker(s).
        process (! out(d, a)) | in(d, x: bitstring); in(d, y: bitstring); out(c, {s / k})""",
    "subsumption_needs_the_constraints": """
        query event(A(a)).
        process (in(c, x: bitstring); if x <> a then event A(x))
          | in(c, x: bitstring); if x <> {b / a} then event A(x)""",
    "fact_does_not_subsume_its_twin": """
        pred p(bitstring). clauses p(a).
        lemma x: bitstring; p(x) ==> p(x) [fullSat].
        query attacker(s).
        process in(c, =a); if p({a / b}) then out(c, s)""",
    "conclusion_does_not_instantiate": """
        query x, y: bitstring; event(A(x)) ==> x = {a / y}.
        process in(c, x: bitstring); event A(x)""",
    "premise_is_not_before_itself": """
        query i, j: time; event(A(a))@i ==> event(A(a))@j && j {< / <=} i.
        process event A(a)""",
    "pruning_spares_a_lemmas_premise": """
        restriction attacker(k) ==> false [noneSat].
        query attacker({h(k) / k}).
        process out(c, k) | out(c, h(k))""",
    "pruning_spares_a_conclusion": """
        query attacker(h(k)) ==> attacker(k).
        process out(c, k) {| out(c, h(k)) / }""",
    "processes_talk_past_the_attacker": """
        set privateCommOnPublicTerms = {true / false}.
        query event(A(s)) ==> attacker(s).
        process out(c, s) | in(c, x: bitstring); event A(x)""",
    "processes_talk_past_a_restriction": """
        restriction attacker(s) ==> false.
        query event(A({s / k})).
        process out(c, s) | in(c, x: bitstring); event A(x)""",
    # Dropping a hypothesis is always sound, so without these conditions it is the twin that fails.
    "attacker_rule_keeps_used_variables": """
        fun seal(bitstring): bitstring [private].
        query attacker(seal({a / s})).
        process in(c, x: bitstring); out(c, seal(x))""",
    "redundancy_keeps_the_conclusions_variables": """
        query x, y: bitstring; event(A((x, y))) ==> event(B(x)) && event({C / B}(y)).
        process in(c, (x: bitstring, y: bitstring)); event B(x); event B(y); event A((x, y))""",
    "redundancy_keeps_the_constraints": """
        query x, y: bitstring; event(A(a)) ==> event(B(x)) && event({C / B}(y)) && x <> y.
        process in(c, (x: bitstring, y: bitstring));
          if x <> y then event B(x); event B(y); event A(a)""",
}


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    assert_only_the_twin_is_proved(MODELS[name])


def test_predicate_clauses_hold_no_trace_facts():
    text = """
        pred p(bitstring). clauses p(a). pred q(bitstring) [block].
        axiom x: bitstring; p(x) ==> q(x) && event(A(x)) [fullSat].
        query event(B(a)).
        process event A(a); if p(a) then event B(a)"""
    session = Session(verify.load_text(PRELUDE + text))
    solved = session.saturate(session.plan.queries[0], []).saturation.solved
    kinds = {
        term.symbol.kind: {fact.symbol.kind for each in bucket.clauses for fact in each.hypotheses}
        for term, bucket in solved.buckets.items()
    }
    assert kinds[terms.DEFINED] == {terms.ABSTRACT}


def fact(kind):
    return terms.make1(terms.predicate("p", kind), terms.ZERO)


NO_LATER, EARLIER = 1, 1 | 1 << PREMISES  # than the first premise


def test_resolution_orders_only_what_compares():
    known, defined, abstract = fact(terms.KNOWS), fact(terms.DEFINED), fact(terms.ABSTRACT)

    def order(hypothesis, conclusion):
        return inherited_order(hypothesis, conclusion, NO_LATER) & WHEN

    assert order(known, known) == order(terms.blocked(known), known) == EARLIER
    assert order(defined, defined) == EARLIER
    assert order(defined, known) == 0
    assert order(terms.blocked(defined), defined) == 0
    assert order(abstract, defined) == order(abstract, known) == 0


def subsumes(general, specific):
    goal, store = fact(terms.MARKER), Store()
    first, second = (Clause(goal, [each], [order], []) for each, order in (general, specific))
    assert store.admit(first)
    return not store.admit(second)


def test_subsumption_needs_a_weaker_order():
    known = fact(terms.KNOWS)
    assert subsumes((known, NO_LATER), (known, EARLIER))
    assert not subsumes((known, EARLIER), (known, NO_LATER))
    assert not subsumes((known, NO_LATER), (known, 0))


def test_only_the_twin_subsumes():
    known = fact(terms.KNOWS)
    assert subsumes((terms.blocked(known), 0), (known, 0))
    assert not subsumes((known, 0), (terms.blocked(known), 0))


def _orders(premises, shift):
    """Every ordering function on some premises, with the bounds that it states."""
    for marks in product((0, NO_LATER, EARLIER), repeat=premises):
        yield sum(mark << (shift + i) for i, mark in enumerate(marks)), marks


def _largest(marks, values):
    """The largest value that a fact with these marks can have."""
    bounds = [value - (mark == EARLIER) for mark, value in zip(marks, values, strict=True) if mark]
    return min(bounds, default=99)


def _measure(*parts):
    """Multisets of numbers compare as their descending lists do."""
    return [sorted(part, reverse=True) for part in parts]


@pytest.mark.parametrize(("steps", "sizes"), [(1, 0), (2, 0), (0, 2), (1, 1), (2, 1), (1, 2)])
def test_strict_orders_decrease_the_measure(steps, sizes):
    """The paper's lemma on strict ordering functions, for every small case."""
    standard, defined = (1 << steps) - 1, (1 << sizes) - 1 << steps
    strict = 0
    for facts, predicates in product(range(3), repeat=2):
        for early, small in product(
            product(_orders(steps, 0), repeat=facts),
            product(_orders(sizes, steps), repeat=predicates),
        ):
            if is_strict([o for o, _ in early], [o for o, _ in small], standard, defined):
                strict += 1
                for values in product((1, 2, 3), repeat=steps + sizes):
                    when, size = values[:steps], values[steps:]
                    matched = _measure(
                        [_largest(marks, when) for _, marks in early],
                        [_largest(marks, size) for _, marks in small],
                    )
                    assert matched < _measure(when, size)
    assert strict > 1
