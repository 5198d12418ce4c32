"""The engine's algorithms against plain reference ones, on seeded random input."""

import itertools
import random

import pytest

from verify.engine import constraints, numbers, terms, theory, unify
from verify.engine.clauses import Clause
from verify.engine.index import Index
from verify.engine.terms import OWNED, ZERO, Symbol, make, make1, make2, pack, plus
from verify.model import NOWHERE
from verify.model.errors import ModelError

ARITIES = {Symbol("a"): 0, Symbol("b"): 0, Symbol("f"): 1, Symbol("g"): 2, Symbol("h"): 3}
A, B, F, G, H = ARITIES
X, Y, Z = VARIABLES = [OWNED.get(i) for i in range(3)]


@pytest.fixture(autouse=True)
def no_marks_left():
    yield
    assert (unify.mark(), unify.match_mark()) == (0, 0)


def random_term(rng, depth, variables=VARIABLES):
    if variables and rng.random() < 0.3:
        return rng.choice(variables)
    symbol = rng.choice(list(ARITIES)[: 2 if depth == 0 else 5])
    return make(
        symbol, tuple(random_term(rng, depth - 1, variables) for _ in range(ARITIES[symbol]))
    )


def applied(term, values):
    if term.is_variable:
        return values.get(term, term)
    return make(term.symbol, tuple(applied(arg, values) for arg in term.args))


def robinson(left, right):
    values, waiting = {}, [(left, right)]
    while waiting:
        one, other = (applied(term, values) for term in waiting.pop())
        if other.is_variable:
            one, other = other, one
        if one is other:
            continue
        if one.is_variable:
            if one in terms.variables_of(other):
                return None
            values = {v: applied(t, {one: other}) for v, t in values.items()} | {one: other}
        elif one.symbol is other.symbol:
            waiting += zip(one.args, other.args, strict=True)
        else:
            return None
    return values


def blurred(rng, term, variables):
    if rng.random() < 0.25:
        return rng.choice(variables)
    if term.is_variable:
        return term
    return make(term.symbol, tuple(blurred(rng, arg, variables) for arg in term.args))


def test_unification_finds_the_most_general_unifier():
    rng, unified = random.Random(1), 0
    variables = [OWNED.get(i) for i in range(4)]
    for _ in range(1500):
        common = random_term(rng, 4)
        left, right = blurred(rng, common, variables), blurred(rng, common, variables)
        expected = robinson(left, right)
        found = unify.unify(left, right)
        results = unify.resolve(left), unify.resolve(right)
        unify.undo(0)
        assert found == (expected is not None)
        if found:
            unified += 1
            wanted = applied(left, expected)
            assert results[0] is results[1]
            assert unify.matches(results[0], wanted) and unify.matches(wanted, results[0])
    assert 300 < unified < 1400


def test_terms_with_huge_trees_stay_cheap():
    left, right = X, make1(F, Y)
    for _ in range(200):
        left, right = make2(G, left, left), make2(G, right, right)
    assert unify.matches(left, right) and not unify.matches(right, left)
    assert unify.unify(left, right) and unify.resolve(left) is right
    unify.undo(0)


def test_terms_in_use_keep_their_identity_when_the_store_is_swept():
    kept = plus(make1(F, X), 50)
    leaves = [make(Symbol("leaf"), ()) for _ in range(40)]
    for left, right in itertools.product(leaves, leaves):
        make1(F, make2(G, left, right))
    before = terms.stored()
    terms.reorganise(sweep=True)
    assert plus(make1(F, X), 50) is kept
    assert terms.stored() <= before - 2 * len(leaves) ** 2


def test_the_index_misses_nothing():
    rng, index = random.Random(2), Index()
    stored = {random_term(rng, 3) for _ in range(300)}
    for term in sorted(stored, key=lambda term: term.hash):
        index.add(term, Clause(term, [], [], []))
    offered = 0
    for _ in range(100):
        query = random_term(rng, 3, [OWNED.get(5), OWNED.get(6)])
        general = {bucket.term for bucket in index.generalisations(query)}
        assert general >= {term for term in stored if terms.overlay(term, query, {})}
        instances = {bucket.term for bucket in index.instances(query)}
        assert instances >= {term for term in stored if terms.overlay(query, term, {})}
        unifiable = {bucket.term for bucket in index.unifiable(query)}
        assert unifiable >= {term for term in stored if robinson(term, query) is not None}
        offered += len(general)
    assert offered < 100 * len(stored) / 4


def random_constraint(rng):
    left, right = (plus(rng.choice([*VARIABLES, ZERO]), rng.randrange(3)) for _ in range(2))
    symbol = rng.choice([numbers.AT_LEAST] * 3 + [numbers.DIFFER, numbers.IS_NAT, numbers.NOT_NAT])
    return make(symbol, (left,) if symbol in (numbers.IS_NAT, numbers.NOT_NAT) else (left, right))


def value(term, values):
    base, offset = numbers.split(term)
    kind, start = ("number", 0) if base is ZERO else values[base]
    return kind, start + offset


def holds(constraint, values):
    if constraint.symbol is numbers.DIFFER:
        sides = [[arg] if arg.symbol.name else arg.args for arg in constraint.args]
        return [value(t, values) for t in sides[0]] != [value(t, values) for t in sides[1]]
    sides = [value(arg, values) for arg in constraint.args]
    numeric = all(kind == "number" for kind, _ in sides)
    if constraint.symbol is numbers.AT_LEAST:
        return numeric and sides[0] >= sides[1]
    return numeric == (constraint.symbol is numbers.IS_NAT)


DOMAIN = [("number", n) for n in range(5)] + [("name", 0), ("name", 1)]
WORLDS = [dict(zip(VARIABLES, each, strict=True)) for each in itertools.product(DOMAIN, repeat=3)]


def test_simplified_constraints_have_the_same_solutions():
    rng, refuted = random.Random(3), 0
    for _ in range(250):
        given = [random_constraint(rng) for _ in range(rng.randrange(1, 5))]
        simpler = constraints.settle(given)
        images = {variable: unify.resolve(variable) for variable in VARIABLES}
        unify.undo(0)
        refuted += simpler is None
        for world in WORLDS:
            after = simpler is not None and all(holds(c, world) for c in simpler)
            after = after and all(world[v] == value(t, world) for v, t in images.items())
            assert after == all(holds(c, world) for c in given)
    assert refuted > 40


def test_what_is_entailed_holds_in_every_solution():
    rng, entailed = random.Random(4), 0
    for _ in range(400):
        given, wanted = [random_constraint(rng) for _ in range(2)], random_constraint(rng)
        if constraints.entails(given, wanted):
            entailed += 1
            assert all(holds(wanted, w) for w in WORLDS if all(holds(c, w) for c in given))
    assert entailed > 100


def install(*pairs):
    theory.install([theory.Equation(left, right, frozenset(), NOWHERE) for left, right in pairs])


def test_each_message_has_exactly_one_representative():
    exp, base = Symbol("exp", source="declared"), make(Symbol("g"), ())
    enc, dec = Symbol("enc", source="declared"), Symbol("dec", source="declared")
    x, y = terms.fresh(), terms.fresh()

    def power(first, second):
        return make2(exp, make2(exp, base, first), second)

    install((power(x, y), power(y, x)), (make2(dec, make2(enc, x, y), y), x))
    rng = random.Random(5)
    for _ in range(100):
        one, other = random_term(rng, 2, []), random_term(rng, 2, [])
        hidden = make2(dec, make2(enc, one, power(one, other)), power(other, one))
        forms = {
            form
            for term in (power(one, other), power(other, hidden))
            for form in theory.forms(term)
        }
        assert len(forms) == 1
    assert len(theory.forms(pack([X, make2(exp, X, Y)]))) == 2
    assert theory.merge_forms([power(X, Y), power(X, Z)]) and unify.mark() == 0
    assert theory.merge_forms([power(X, Y), make1(F, power(Y, X))])
    assert unify.resolve(X) is unify.resolve(Y)
    unify.undo(0)
    assert not theory.merge_forms([power(X, make1(F, X)), power(make1(F, X), X)])
    unify.undo(0)


@pytest.mark.parametrize("case", ["not confluent", "associative", "no end"])
def test_equations_that_cannot_be_handled_are_refused(case):
    f, g = Symbol("f", source="declared"), Symbol("g", source="declared")
    x, y, z = terms.fresh(), terms.fresh(), terms.fresh()
    equations = {
        "not confluent": [(make2(f, x, x), make(A, ())), (make2(f, x, make(B, ())), x)],
        "associative": [(make2(f, make2(f, x, y), z), make2(f, x, make2(f, y, z)))],
        "no end": [(make1(g, x), make1(g, make2(f, x, x)))],
    }
    with pytest.raises(ModelError, match="equations"):
        install(*equations[case])
