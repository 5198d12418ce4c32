"""Certificates of false statements, each of which got past a draft of the checker."""

import pytest

from verify import model as m
from verify.checker import Ledger, Refusal, check_part
from verify.checker.logic.constraints import IS_NAT, SESSION
from verify.checker.logic.goals import (
    ATTACKER,
    BAD,
    EVENT,
    INPUT,
    KEPT,
    LAW,
    MESSAGE,
    UNSET,
    Fact,
    Goal,
    atomic,
    attacker,
    bit,
)
from verify.checker.logic.terms import LIST, PAIR, ZERO, make, plus, variable, variables
from verify.checker.reading import Reader, read_setup
from verify.checker.rules import Claim, Rules, Step
from verify.checker.translation.theory import Case, Law, Theory
from verify.model.biprocess import biprocess
from verify.model.errors import ModelError
from verify.syntax import load_text

COMMON = """free c: channel. free a, b: bitstring. free s: bitstring [private].
fun h(bitstring): bitstring. event e. event f(bitstring).
"""
LEAK = "query attacker(s). process out(c, s)"
DIFFERENT = "process out(c, choice[a, b])"
x, y = variable(0), variable(1)


class Forger:
    """Grows trees by a tactic, and hands them to the checker as plain data."""

    def __init__(self, text, flags=(1, 0, 0), held=(), recorded=(), kept=(), covered=()):
        model = load_text(COMMON + text)
        last = model.groups[-1].statements[0]
        self.ledger = Ledger(biprocess(model, last) if "choice" in text else model)
        things = self.ledger.outline.things
        numbers = {getattr(thing, "name", None): at for at, thing in enumerate(things)}
        news = [at for at, thing in enumerate(things) if isinstance(thing, m.New)]
        events = [[numbers[name] for name in names] for names in (recorded, kept, covered)]
        arguments = [[news[0], numbers[name]] for name in held]
        self.setup = [arguments, [], *events, [], [], [], list(flags)]
        self.theory = Theory(self.ledger.outline, read_setup(self.ledger.outline, self.setup))
        self.reader, self.rows, self.rounds, self.invariant = Reader(self.theory), [], [], None

    def __getitem__(self, name):
        return next(each for each in self.reader.symbols if each.kind and each.name == name)

    def term(self, term):
        args = [self.reader.sorts.index(term.sort)] if term.variable else map(self.term, term.args)
        self.rows.append([self.reader.symbols.index(term.symbol), term.number, *args])
        return len(self.rows) - 1

    def goal(self, goal):
        facts = [n for f in goal.facts for n in (self.term(f.atom), int(f.plain), f.by, f.before)]
        return [self.term(goal.aim), goal.points, [*map(self.term, goal.constraints)], facts]

    def round(self, tactic, invariant=None, absurd=None):
        """Claims the model's statement or, as law 1, that the premise `absurd` never holds."""
        number = int(absurd is not None)
        if absurd is not None:
            self.theory.laws[1] = Law([Case(absurd, [], {})], [])
        self.invariant = invariant or self.invariant
        self.rules = rules = Rules(self.theory, self.invariant)
        rules.claims, trees = {number: Claim(bool(number))}, []
        for root in (rules.obligations() if invariant else []) + rules.premises(number):
            waiting, tree = [root], []
            while waiting and len(tree) < 200:
                goal = waiting.pop()
                step = tactic(goal) or Step("weaken")
                waiting += reversed(rules.apply(goal, step))
                terms = [*map(self.term, step.terms)]
                tree.append([step.rule, step.which, step.case, step.facts, terms, step.against])
            trees.append(tree)
        laws = [] if absurd is None else [[self.goal(absurd)]]
        written = invariant and [*map(self.goal, invariant)]
        self.rounds.append([written, laws, [[number, number]], [], trees])

    def first(self, goal, steps):
        """The first step that closes the goal, or that splits it."""
        for step in steps:
            try:
                if not self.rules.apply(goal, step) or step.rule == "split":
                    return step
            except Refusal:
                pass

    def keep(self, goal):
        clauses = enumerate(self.rules.invariant)
        return self.first(goal, [Step("keep", n, 0, [-1] * (len(c.facts) - 1)) for n, c in clauses])

    def split(self, goal):
        plain = [(at, f.atom.args[:1]) for at, f in enumerate(goal.facts) if f.plain]
        return next((Step("split", facts=[at]) for at, t in plain if all(map(atomic, t))), None)

    def simple(self, goal):
        return self.keep(goal) or self.split(goal)

    def submit(self):
        for finding in check_part(self.ledger.outline, [self.setup, self.rows, self.rounds]):
            if refusal := self.ledger.admit(finding):
                raise Refusal(refusal)


def clause(head, *hypotheses):
    return Goal(KEPT, [Fact(head, False, bit(0)), *hypotheses], [], 1)


def premise(*atoms, where=()):
    return Goal(make(LAW, (), 1), [Fact(atom) for atom in atoms], list(where), 0)


def had(term):
    return Fact(attacker(term, 0), True, 0, bit(0))


def anything(*phases):
    return [clause(atom) for n in phases for atom in (attacker(x, n), make(MESSAGE, (x, y), n))]


def at_zero(count):
    return lambda _: Step("use", 1, facts=[-1] * count, terms=[x, ZERO()])


def two_forms_that_no_order_tells_apart():
    f = Forger(
        "const g: bitstring. fun exp(bitstring, nat): bitstring."
        "equation forall x, y: nat; exp(exp(g, x), y) = exp(exp(g, y), x)." + LEAK
    )
    exp, g, one, two = f["exp"], f["g"](), plus(ZERO(), 1), plus(ZERO(), 2)
    forms = exp(exp(g, one), two), exp(exp(g, two), one)
    absurd = premise(*[attacker(each, 0) for each in forms])
    f.round(lambda _: Step("merge", 1, terms=[forms[0]]), absurd=absurd)
    f.round(at_zero(2))
    return f


def a_phase_without_clauses():
    f = Forger("query attacker(s). process phase 2; out(c, s)")
    f.round(f.simple, anything(0, 2), premise(attacker(f["h"](x), 1)))
    f.round(at_zero(1))
    return f


def a_secret_with_an_occurrence():
    text = "query secret n. process event e; new n: bitstring; out(c, n)"
    f = Forger(text, recorded=["@secret"], kept=["e"], covered=["@secret"])
    same = Step("same", facts=[0, 1])
    f.round(lambda goal: (f.keep(goal) or same) if goal.aim is KEPT else f.split(goal), anything(0))
    return f


def _another_name(start, held, argument):
    text = "query x: bitstring; event(f(x)) ==> x <> new n."
    f = Forger(f"{text} process {start} new n: bitstring; event f(n)", held=held, covered=["f"])
    case = f.theory.law(0).conclusions[0].goal
    [free] = [var for var in variables(case.constraints[0]) if var not in case.aim.args]

    def tactic(goal):
        return f.simple(goal) or Step("conclude", terms=[free, LIST(*goal.aim.args[0].args)])

    f.round(tactic, [*anything(0), clause(EVENT(f["f"](f["n"](argument)), UNSET, UNSET))])
    return f


def a_name_that_is_never_made():
    return _another_name("", ["n"], UNSET)


def a_session_that_never_runs():
    return _another_name("!", [], x)


def a_compromised_event_taken_for_a_sound_one():
    f = Forger(
        """set keyCompromise = approx. query event(e).
        process (! new k: bitstring; in(c, =k); event e; out(c, s)) | ! in(c, =s); event e""",
        (1, 1, 0),
        kept=["e"],
        covered=["e"],
    )
    raised = Fact(EVENT(f["e"](), UNSET, UNSET), False, 0, bit(0))
    leaks = clause(attacker(f["k"](make(SESSION, (x,), 0)), 0))
    f.round(f.simple, [clause(MESSAGE(x, y), had(y)), leaks, clause(attacker(f["s"](), 0), raised)])
    return f


def a_pair_in_a_model_with_one_side():
    f = Forger(LEAK, (1, 1, 0))
    invariant = [clause(MESSAGE(x, y), had(y)), clause(attacker(f["s"](), 0))]
    f.round(f.simple, invariant, premise(attacker(PAIR(f["h"](x), f["h"](x)), 0)))
    f.round(at_zero(1))
    return f


def one_term_in_a_model_with_two_sides():
    f = Forger(DIFFERENT, (1, 0, 0, 1))
    invariant = [*map(clause, [attacker(PAIR(x, y), 0), MESSAGE(x, y), INPUT(x), BAD])]
    f.round(f.simple, invariant, premise(attacker(f["h"](x), 0)))
    f.round(at_zero(1))
    return f


def a_pair_that_is_a_number():
    f = Forger(DIFFERENT)
    f.round(None, absurd=premise(where=[IS_NAT(PAIR(x, x))]))
    f.round(lambda goal: Step("weaken") if goal.constraints else at_zero(0)(goal))
    return f


def a_gift_from_past_the_first_conflict():
    f = Forger(DIFFERENT, (1, 1, 1, 1))
    sent, gift = [attacker(PAIR(f[left](), f[right]()), 0) for left, right in ("ab", "ba")]
    invariant = [clause(gift, Fact(sent, False, bit(0))), clause(BAD, Fact(sent))]
    invariant += [clause(MESSAGE(x, y), had(x), had(y)), clause(INPUT(x), had(x))]

    def tactic(goal):
        if goal.aim is not KEPT:
            known = goal.aim.number == 0 and any(each.atom is sent for each in goal.facts)
            return Step("use", 1, facts=[-1]) if known else Step("split", facts=[1])
        places = range(1, len(goal.facts))
        sets = [[at] for at in places] + [[i, j] for i in places for j in places]
        steps = [Step("agree", side, facts=each) for side in (0, 1) for each in sets]
        step = f.keep(goal) or f.first(goal, steps + [Step("split", facts=[at]) for at in places])
        return step or Step("derive", len(f.theory.standard), facts=[0])

    f.round(tactic, invariant, premise(sent))
    f.round(tactic)
    return f


def _a_gift_that_is_no_message(settings, left):
    f = Forger(settings + DIFFERENT, (1, 1, 1, 1))
    gift = clause(attacker(PAIR(left(f["c"]()), f["s"]()), 0))

    def tactic(goal):
        if goal.aim is not KEPT:
            return Step("split", facts=[1])
        places = range(1, len(goal.facts))
        sets = [[at] for at in places] + [[i, j] for i in places for j in places]
        steps = [Step("agree", side, facts=each) for side in (0, 1) for each in sets]
        if step := f.keep(goal) or f.first(goal, steps):
            return step
        if goal.facts[0].atom.symbol is ATTACKER:
            given = any(each.atom is gift.facts[0].atom for each in goal.facts)
            last = [len(goal.facts) - 1]
            return Step("agree", facts=last) if given else Step("derive", len(f.theory.standard))
        return Step("split", facts=[1])

    f.round(tactic, [gift, clause(MESSAGE(x, y), had(x), had(y)), clause(INPUT(x), had(x))])
    return f


def a_gift_of_two_types():
    return _a_gift_that_is_no_message("set ignoreTypes = false. ", lambda c: c)


def a_gift_with_a_pair_on_one_side():
    return _a_gift_that_is_no_message("", lambda c: PAIR(c, c))


def a_long_term_name_split_in_two():
    text = "in(c, z: bitstring); new k: bitstring; if z = a then out(c, k) else in(c, =k); event e"
    return Forger(f"set keyCompromise = strict. query event(e). process {text}", held=["z"])


class Forgery:
    """It has a twin's `name` and `check`, so that the mutation run can use it too."""

    def __init__(self, forge, cause):
        self.name, self.forge, self.cause = forge.__name__, forge, cause

    def check(self):
        try:
            self.forge().submit()
        except Refusal as refusal:
            assert self.cause in str(refusal)
        else:
            raise AssertionError("it is accepted")


TWINS = [
    Forgery(two_forms_that_no_order_tells_apart, "no representative"),
    Forgery(a_phase_without_clauses, "a wrong number"),
    Forgery(a_secret_with_an_occurrence, "not of one occurrence"),
    Forgery(a_name_that_is_never_made, "may never be made"),
    Forgery(a_session_that_never_runs, "may never be made"),
    Forgery(a_compromised_event_taken_for_a_sound_one, "not recorded"),
    Forgery(a_pair_in_a_model_with_one_side, "a pair in a model with one side"),
    Forgery(one_term_in_a_model_with_two_sides, "only one side"),
    Forgery(a_pair_that_is_a_number, "left open"),
    Forgery(a_gift_from_past_the_first_conflict, "past the cut"),
    Forgery(a_gift_of_two_types, "a gift of two types"),
    Forgery(a_gift_with_a_pair_on_one_side, "neither public nor data"),
    Forgery(a_long_term_name_split_in_two, "a long-term name"),
]


@pytest.mark.parametrize("forgery", TWINS, ids=lambda forgery: forgery.name)
def test_forgery_is_refused(forgery):
    forgery.check()


@pytest.mark.parametrize(
    "text",
    [
        "const n: nat. process 0",
        "fun n(nat): nat. process 0",
        "process new n: nat; 0",
        "free n: any_type. process 0",
        "fun n(any_type): bitstring. process 0",
        "process in(c, n: any_type); 0",
        "fun n(bitstring): bitstring [data, private]. process 0",
        "reduc forall i: nat; n(i) = i - 1. process 0",
        "fun n(nat): bitstring. equation forall i: nat; n(i - 1) = n(i). process 0",
        "event n(nat). query i: nat; event(n(i)) ==> event(n(i - 1)). process 0",
        "reduc forall x: bitstring; n(h(x)) = x. query attacker(n(a)). process 0",
        "query event(e) ==> event(f(fail)). process 0",
        "query i: time; event(e)@i ==> event(f(a))@i. process 0",
        "query i, j: time; event(e)@i && event(f(a))@j && i < j ==> false. process 0",
        "reduc forall x, y: bitstring; n(x) = y. process 0",
    ],
)
def test_the_front_end_refuses_what_the_checker_takes_to_be_absent(text):
    with pytest.raises(ModelError):
        load_text(COMMON + text)
