"""For each row of the tables in docs/contributing/prover.md, the engine without that condition.

A mutant is some exact edits, and the false models that should then be proved. A model is named as
in the tests of tests/verify/engine, or is in `MODELS` below. A `*` names several.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mutant:
    models: str  # names, with spaces between them
    file: str  # under verify/, without .py
    edits: dict
    row: str = ""  # the test that its row names, where that is none of the models
    harmless: bool = False  # it proves none of its false models

    @property
    def name(self):
        return self.models.split()[0]


def engine(models, module, old, new="", **more):
    return Mutant(models, f"engine/{module}", {old: new}, **more)


def never(models, module, condition, **more):
    """The engine with this test always failing."""
    return engine(models, module, condition, "False", **more)


def always(models, module, condition, **more):
    return engine(models, module, condition, "True", **more)


# For the rows whose own tests have no model. They follow the prelude of test_side_conditions.py.
MODELS = {
    "goals_differ_only_in_order": """
        query inj-event(D(a)) ==> event(A(a)) && (inj-event(B(a)) ==> inj-event(C(a))).
        process (event C(a); insert t(a); out(d, a)) | (event A(a); insert t(b); out(d, a))
          | in(d, =a); event B(a); get t(=a) in get t(=b) in event D(a)""",
    "two_messages_of_one_shape": """
        const g: bitstring. fun exp(bitstring, bitstring): bitstring.
        equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x).
        query x: bitstring; event(A(x)).
        process in(c, x: bitstring); event A((exp(exp(g, x), k), exp(exp(g, x), s)))""",
    "guess_fails_only_in_a_large_case": f"""
        pred p(bitstring). pred q(bitstring). pred r(bitstring).
        clauses r(a); forall x: bitstring; r(x) -> r(h(x)); r({"h(" * 30}a{")" * 30}) -> r(b);
          forall x: bitstring; r(x) -> p(x); q(a); forall x: bitstring; q(h(x)).
        nounif x: bitstring; r( *x).
        query x: bitstring; p(x) ==> q(x).
        process 0""",
    "private_channel_is_relayed": """
        query attacker(s).
        process out(d, s) | in(d, x: bitstring); out(c, x)""",
    "axiom_adds_both_sides_of_a_conflict": """
        axiom y: bitstring;
          attacker(choice[k, y]) ==> attacker(choice[k, k]) && attacker(choice[k, s]) [fullSat].
        process out(c, (choice[k, s], k))""",
    "barrier_sends_no_message": """
        restriction e: channel, x: bitstring; mess(e, x) ==> e = c.
        query attacker(s).
        process (sync 1; out(c, s)) | (sync 1; 0)""",
    # An interface, an implementation and a protocol, which take no prelude.
    "interface_with_a_blocking_head": (
        """type key. fun wrap(key): key [data]. pred valid(key) [block]. pred ok(key).
        clauses forall x: key; ok(x) <-> valid(wrap(x)).
        axiom x: key; valid(x) ==> valid(x).""",
        "clauses forall x: key; valid(wrap(x)).",
        """set reconstructTrace = false. free c: channel. free s: bitstring [private].
        query attacker(s).
        process in(c, k: key); if ok(k) then out(c, s)""",
    ),
}

PAPER = [
    engine(
        "else_of_a_predicate_is_open",
        "translate",
        "self._given([], Step(node, []), otherwise)",
        "pass",
    ),
    engine("processes_talk_past_*", "plan", "job.overheard = False", "pass"),
    engine(
        "blocking_event_is_not_selected abstract_fact_is_not_selected",
        "selection",
        "not symbol.blocking and symbol.kind",
        "symbol.kind",
    ),
    engine("attacker_variable_is_not_selected", "selection", " and not is_anything(fact.args[0])"),
    engine("standard_clauses_are_not_simplified", "saturate", "if clause.standard:", "if False:"),
    engine(
        "axiom_on_a_predicate_alone",
        "claims",
        "claim.standard != 0 and ",
        row="test_predicate_clauses_hold_no_trace_facts",
    ),
    Mutant(
        "lemma_needs_proof",
        "run/verdicts",
        {"self._certified(proved).items()": "(outcomes | self._certified(proved)).items()"},
    ),
    Mutant(
        "lemma_matches_and_does_not_unify",
        "engine/lemmas",
        {
            "fit(arg, fact.args[i])": "unify(arg, fact.args[i])",
            " or premise.symbols & ~fact.symbols": "",
        },
    ),
    engine(
        "lemma_keeps_every_case",
        "lemmas",
        "append((lemma, results))",
        "append((lemma, results[:1]))",
    ),
    engine("lemma_adds_blocking_facts", "lemmas", "append(blocked(fact))", "append(fact)"),
    engine("lemma_does_not_add_*", "lemmas", "if clash:", "if False:"),
    engine("induction_skips_the_conclusion", "lemmas", "0 in self.chosen or "),
    never(
        "induction_skips_blocking_predicates",
        "lemmas",
        "f.symbol.blocking and f.symbol.kind == DEFINED",
    ),
    engine("induction_needs_the_whole_group", "session", "tasks = proved", "break"),
    engine(
        "tautology_spares_defined_predicates", "simplify", " and conclusion.symbol.kind != DEFINED"
    ),
    engine(
        "redundancy_keeps_the_conclusions_variables",
        "redundant",
        "pinned = clause.conclusion.variables",
        "pinned = 0",
        harmless=True,
    ),
    never(
        "redundancy_keeps_the_constraints",
        "redundant",
        "constraint.variables & moved",
        harmless=True,
    ),
    engine("attacker_rule_keeps_used_variables", "simplify", " & (numbers | ~used)", harmless=True),
    Mutant(
        "fact_does_not_subsume_its_twin",
        "engine/subsume",
        {
            "twin is fact.symbol": "twin is fact.symbol or other.symbol.plain is fact.symbol",
            "general.needed > specific.needed": "False",
        },
    ),
    Mutant(
        "subsumption_is_of_multisets",
        "engine/subsume",
        {"taken & bit or ": "", "general.needed > specific.needed": "False"},
    ),
    engine("subsumption_needs_the_constraints", "subsume", "in general.constraints:", "in []:"),
    always(
        "goals_differ_only_in_order",
        "subsume",
        "not order & (WHEN | INVERTED) & ~other",
        row="test_subsumption_needs_a_weaker_order",
    ),
    engine("pruning_spares_*", "session", " and not job.exact_knowledge"),
    never(
        "induction_skips_blocking_predicates",
        "saturate",
        "kind == DEFINED and fact.symbol.blocking",
        row="test_resolution_orders_only_what_compares",
    ),
    engine(
        "added_fact_follows_every_premise",
        "lemmas",
        "order &= self.orders[i]",
        "order &= self.orders[self.chosen[0]]",
    ),
    engine("added_predicate_has_no_size", "lemmas", "order if _standard(fact) else 0", "WHEN"),
    engine("induction_needs_distinct_premises", "lemmas", "free ^ bit", "free"),
    engine(
        "induction_skips_the_conclusion",
        "lemmas",
        "not strict or free != 0",
        "True",
        row="test_strict_orders_decrease_the_measure",
    ),
    engine("conclusion_does_not_instantiate", "entail", "found and fit(", "found and unify("),
    engine(
        "premise_is_not_before_itself",
        "entail",
        'earlier_than(order) if name == "<" else ',
    ),
    engine(
        "*_needs_the_attacker_to_know_already",
        "session",
        'LEMMA if task.group.kind == "lemma" or assumed else ',
    ),
]

DEPARTURES = [
    # The paper's own form of Lem.
    engine(
        "lemma_does_not_add_what_is_overheard",
        "lemmas",
        "elif kind in (KNOWS, MESSAGE):",
        "elif False:",
    ),
    engine(
        "axiom_on_what_a_phase_starts_with",
        "lemmas",
        "_carried(fact) and _carried(conclusion)",
        "False",
    ),
    engine(
        "either_form_can_be_the_representative linear_equation_helps_the_attacker",
        "theory",
        "in symbol.variants:",
        "in symbol.variants[:1]:",
    ),
    engine(
        "two_messages_of_one_shape",
        "theory",
        "in _other_forms(term):",
        "in [t for t in seen if t.size == term.size and t is not term]:",
        row="test_engine.py",
    ),
    always(
        "*disequality_is_modulo_equations two_forms_do_not_differ",
        "entail",
        "not constraint.flags & EQUATIONAL",
    ),
    always(
        "lemma_value_is_a_representative",
        "claims",
        "theory.represented_in(each.values, each.premises)",
    ),
    always("nested_value_is_a_representative", "entail", "theory.represented_in(values, known)"),
    engine("clause_with_*_is_exact", "entail", "not definition.exact or "),
    engine("equivalence_*_representative", "predicates", "return represented and ", "return "),
    always("public_term_follows_its_parts*", "entail", "self._begun()"),
    always("axiom_on_a_later_phase", "claims", "fact.symbol.phase <= max(phases)"),
    engine(
        "every_clause_is_a_case",
        "solve",
        "for rule in rules:",
        "for rule in [each for each in rules if each.hypotheses]:",
    ),
    never(
        "guess_fails_only_in_a_large_case",
        "discover",
        "not self._by_induction(guess, guess)",
        row="late_counterexample_survives_guessing",
    ),
    engine(
        "replay_breaks_injectivity precise_is_for_each_session",
        "translate",
        "sessions = self._context(self.scopes.sessions[node])",
        "sessions = [NOTHING] * len(self.scopes.sessions[node])",
    ),
    engine("nested_events_are_in_order", "solve", "target.needed = 1 << count", "pass"),
    never("nested_parts_agree_on_a_variable", "claims", "chosen.intersection(used)"),
    engine(
        "nested_part_agrees_* timed_events_agree_on_a_name",
        "claims",
        " | set(variables_of(conditions))",
    ),
    never("one_event_happens_twice", "entail", "not self._timely()"),
    engine(
        "name_precedes_what_suchthat_finds",
        "scopes",
        "found = [self._walk(node.predicate)]",
        "self._received += node.variables; found = [self._walk(node.predicate)]",
    ),
    engine(
        "axiom_on_a_public_message", "plan", "added = _facts(atoms(claim.conclusion))", "added = []"
    ),
    engine(
        "private_channel_is_relayed",
        "simplify",
        "public = is_public(fact.args[0])",
        "public = True",
        row="test_verdicts.py",
    ),
    never("wrong_not_is_dropped", "session", "len(kept) < len(underivable)"),
    Mutant("cell_must_advance", "cells/discipline", {"written[1] > 0": "True"}),
    Mutant("cell_is_written_once", "cells/discipline", {"if not right:": "if False:"}),
    Mutant("cell_is_confined", "cells/discipline", {"self._check_confined(cell.name)": "pass"}),
    engine("conclusion_keeps_its_phase", "entail", "earlier.phase <= later.phase and "),
    never(
        "lemma_ignores_compromised_sessions",
        "session",
        'self.signature.compromise != "none"',
        row="test_fails_closed",
    ),
    engine(
        "nested_event_in_a_compromised_session",
        "claims",
        'if self.reader.signature.compromise != "none":',
        "if False:",
    ),
    never(
        "axiom_names_a_compromised_session restriction_allows_a_compromised_name",
        "claims",
        "self._conditions(atoms).args",
    ),
    never(
        "disequality_with_several_restrictions restriction_allows_either_name",
        "claims",
        "len(node.restrictions) > 1",
    ),
    # A rewritten fact also loses its order, and no model is known that needs this condition too.
    never(
        "induction_with_an_equivalence",
        "session",
        "inductive and self.predicates.equivalences",
        harmless=True,
    ),
    engine(
        "large_offset_meets_a_successor",
        "terms",
        "left.symbol.offset != 0 and right.symbol.offset != 0",
        "False",
    ),
    always("existential_makes_* existential_may_*", "entail", "holds_of_witnesses(constraint)"),
    engine("existential_is_one_value", "claims", "given, *case.facts, ", "given, "),
    engine(
        "leaked_channel_is_heard",
        "prospects",
        "self.ways(fact) == 0",
        "self.ways(fact) < MANY",
        row="test_verdicts.py",
    ),
]

EQUIVALENCE = [
    engine(
        "sides_take_* sides_match_* sides_stop_* sides_find_* sides_ask_* sides_act_*",
        "lockstep",
        'self.emit(BAD, Origin("process", node))',
        "pass",
    ),
    always("sides_test_*", "lockstep", "self._is_same(term)"),
    engine("sides_end_*", "lockstep", " if stops else value"),
    engine(
        "sides_compare_two_messages sides_differ_* sides_use_* sides_listen_*",
        "session",
        "if _is_test(clause)]",
        'if _is_test(clause) and clause.origin.rule == "process"]',
    ),
    engine(
        "sides_compare_across_phases",
        "saturate",
        "if clause.standard:",
        "if clause.standard and clause.conclusion is not BAD:",
    ),
    engine(
        "lemma_holds_of_*", "session", "paired, job.equivalence", "paired, self.signature.paired"
    ),
    engine(
        "axiom_adds_both_sides_of_a_conflict",
        "agreement",
        " and not fact.symbol.blocking",
        row="lemma_adds_nothing_that_agrees",
    ),
    engine(
        "sides_are_alike_*", "lockstep", "self.phase < self.scopes", "self.phase <= self.scopes"
    ),
    # Sides that only look different then count as different, so more is derived.
    never("equation_*", "lockstep", "bool(signature.model.equations)", harmless=True),
    always("unknown_may_hold_* unknown_is_among_*", "unknowns", "not _allowed(fact)"),
]

# Faults that a release had. These mutants run with the tests.
FAULTS = [
    engine(
        "equivalence_with_a_blocking_head interface_with_a_blocking_head",
        "saturate",
        "-1 if blocking else ",
    ),
    always(
        "public_term_waits_for_its_phase public_term_of_any_value_waits_for_its_phase",
        "entail",
        "self._phases_begun(case)",
    ),
    never("subterm_has_* subterm_is_not_*", "lemmas", "types and type_name != types[at][0]"),
    engine("witness_has_its_variables_type", "entail", " and earlier.source == later.source"),
    engine(
        "barrier_sends_no_message",
        "translate",
        "make1(self.signature.row(0), ",
        'make2(self.signature.message(0, "bool"), make(self.signature.symbol(row.function), ()), ',
    ),
]

MUTANTS = PAPER + DEPARTURES + EQUIVALENCE + FAULTS
