"""Each way in which the sides of a biprocess can part, beside a twin whose sides do not.

In a model, `{x / y}` stands for two models: with x the last statement is false, and with y it is
true. The true twin must also be certified.
"""

import pytest

import verify
from tests.verify.engine.test_false_claims import CIPHER, GROUP, PERMUTATION
from tests.verify.engine.test_side_conditions import last_result, twins

SEALED = """
    fun seal(bitstring, bitstring): bitstring.
    reduc forall x, y: bitstring; unseal(seal(x, y), y) = x."""
NAMES = "free m, n: bitstring [private]."

MODELS = {
    "sides_compare_with_a_constant": "process out(c, choice[{a / k}, s])",
    "sides_compare_two_messages": "process out(c, choice[k, s]); out(c, {k / choice[s, k]})",
    "sides_compare_within_a_tuple": "process out(c, (choice[k, s], {k / choice[s, k]}))",
    "sides_compare_with_a_rebuilt_message": "process out(c, h(choice[k, s])); out(c, {k / a})",
    "sides_compare_across_phases": "process out(c, choice[k, s]); phase 1; out(c, {k / h(a)})",
    "sides_differ_in_shape": "process out(c, choice[{(k, s) / h((k, s))}, k])",
    "sides_differ_in_a_number": "process out(c, choice[4294967296, {4294967297 / 4294967296}])",
    "sides_differ_for_a_destructor": SEALED
    + "process new n: bitstring; out(c, choice[seal(n, {a / k}), h(n)])",
    "sides_take_different_branches": """
        process in(c, x: bitstring); if x = choice[{a / k}, s] then out(c, a)""",
    "sides_match_different_patterns": """
        process in(c, (=choice[{a / k}, s], x: bitstring)); out(c, x)""",
    "sides_stop_at_an_output": SEALED
    + "process out(d, unseal(choice[seal(a, k), {a / seal(b, k)}], k)); out(c, a)"
    + " | in(d, x: bitstring)",
    "sides_stop_at_an_event": SEALED
    + "process event A(unseal(choice[seal(a, k), {a / seal(b, k)}], k)); out(c, a)",
    "sides_use_different_channels": """
        free e: channel [private].
        process out(choice[d, e], a) | in({d / choice[d, e]}, x: bitstring); out(c, a)""",
    "sides_listen_where_the_attacker_sends": """
        free e: channel [private]. process in(choice[{c / d}, e], x: bitstring); out(c, a)""",
    "sides_find_different_rows": """
        process insert t(choice[a, b]); get t({=a / =choice[a, b]}) in 0 else out(c, a)""",
    "sides_ask_different_questions": """
        pred p(bitstring). clauses p(a). process if p(choice[a, {b / a}]) then out(c, a)""",
    "sides_test_within_a_term": """
        process in(c, x: bitstring);
        out(c, if x = choice[a, b] then {a / h(k)} else {b / h(k)})""",
    "sides_act_within_a_term": """
        letfun look(x: bitstring) = get t(=x) in a else b.
        process insert t(a); out(c, look(choice[a, {b / a}]))""",
    "sides_end_alike": SEALED
    + "process in(c, x: bitstring); let y = unseal(x, choice[a, b]) in {out(c, a) / 0}",
    "sides_are_alike_until_the_first_choice": """
        process in(c, x: bitstring); phase 1; out(c, choice[x, {k / x}])""",
    "equation_shows_a_redundant_plaintext": CIPHER
    + "process new n: bitstring; out(c, choice[enc((n, a), {b / k}), h(n)])",
    "equation_hides_a_guess": PERMUTATION
    + NAMES
    + "weaksecret m. process new r: bitstring; out(c, enc({(r, a) / r}, m))",
    "equation_has_no_key_to_unfold": PERMUTATION
    + "process out(c, choice[enc(s, k), enc(k, k)]); out(c, {k / a})",
    "equation_of_diffie_and_hellman": GROUP
    + """process new x: bitstring; new y: bitstring; new z: bitstring;
        out(c, (exp(g, x), {y / exp(g, y)}, choice[exp(exp(g, x), y), exp(g, z)]))""",
    "unknown_may_be_guessed": NAMES + "noninterf m. process out(c, h((m, {a / k})))",
    "unknown_may_hold_a_private_function": NAMES
    + "noninterf m. process if m = {k / n} then out(c, a)",
    "unknown_is_among_its_values": NAMES
    + "noninterf m among (a, h(a)). process if m = h({a / b}) then out(c, a)",
    "unknowns_may_be_equal": NAMES
    + """noninterf m among (a, b), n among ({b / h(b)}, h(a)).
        process out(c, (h((m, k)), h((n, k))))""",
    "random_value_is_new_in_each_session": """
        query secret x [real_or_random].
        process ! new n: bitstring; let x = h((k, {a / n})) in 0""",
    "lemma_holds_of_the_first_conflict": """
        lemma y: bitstring; attacker(choice[a, y]) ==> y = a.
        process out(c, choice[a, {b / a}])""",
    "lemma_adds_nothing_that_agrees": """
        axiom y: bitstring; attacker(choice[k, y])
          ==> attacker(choice[k, s]) && attacker(choice[{k / s}, k]) [fullSat].
        process out(c, (choice[k, s], choice[{k / s}, k]))""",
    "lemma_keeps_a_counter_in_step": """
        lemma i, j: nat; mess(d, choice[i, j]) ==> i = j [induction].
        process out(d, choice[0, {1 / 0}])
          | ! in(d, i: nat); if i > 2 then out(c, a) else out(d, i + 1)""",
}


@pytest.mark.parametrize("name", MODELS)
def test_biprocess(name):
    false, true = twins(MODELS[name])
    assert last_result(false).verdict is verify.Verdict.UNKNOWN
    result = verify.check_text(true, timeout=30, workers=1, certify=True).results[-1]
    assert result.certified, result.reason


def test_an_action_inside_a_choice_is_refused_by_name():
    model = twins("process out(c, choice[{a / (insert t(a); a)}, a])")[1]
    assert "inside a choice is not supported" in last_result(model).reason
