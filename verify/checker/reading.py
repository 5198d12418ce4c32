"""Reads one part of a certificate from untrusted lists, numbers and strings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Final, TypeVar

from verify import model as m
from verify.checker.logic import require
from verify.checker.logic.constraints import (
    AT_LEAST,
    CLEAN,
    DIFFER,
    EQUAL,
    FORM,
    IS_NAT,
    NOT_NAT,
    SESSION,
    SUBTERM,
)
from verify.checker.logic.goals import (
    ABSURD,
    ATTACKER,
    BAD,
    EVENT,
    INPUT,
    KEPT,
    LAW,
    MESSAGE,
    PLACE,
    READ,
    TABLE,
    UNSET,
    Fact,
    Goal,
)
from verify.checker.logic.terms import (
    ANY,
    LIST,
    PAIR,
    PLUS,
    VARIABLE,
    ZERO,
    Term,
    fits,
    make,
    variable,
)
from verify.checker.rules import Claim, Step, pick
from verify.checker.translation.signature import Outline, Setup
from verify.checker.translation.theory import Case, Law, Theory

T = TypeVar("T")
# The checker's own symbols, with the number of their arguments; -1 is any number.
_FACTS: Final = {ATTACKER: 1, MESSAGE: 2, TABLE: 1, EVENT: 3, READ: 2, INPUT: 1, BAD.symbol: 0}
_CONSTRAINTS: Final = {
    DIFFER: 2,
    EQUAL: 2,
    AT_LEAST: 2,
    SUBTERM: 2,
    IS_NAT: 1,
    NOT_NAT: 1,
    FORM: 1,
    CLEAN: 1,
}
_OTHERS: Final = {VARIABLE: 0, ZERO: 0, PLUS: 1, LIST: -1, PLACE: -1, SESSION: 1, PAIR: 2, LAW: -1}
_ARITY: Final = _OTHERS | {each.symbol: 0 for each in (UNSET, KEPT, ABSURD)} | _FACTS | _CONSTRAINTS
_PHASED: Final = (ATTACKER, MESSAGE, TABLE, INPUT)


@dataclass
class Round:
    invariant: list[Goal] | None  # None keeps that of an earlier round
    laws: list[Law]
    claims: dict[int, Claim]
    auxiliary: list[Goal]
    trees: list[list[Step]]


def _check(condition: bool, cause: str) -> None:
    require(condition, "format", cause)


def items(data: object, count: int = -1) -> list[Any]:
    _check(type(data) is list and count in (-1, len(data)), "expected a list")
    assert isinstance(data, list)
    return data


def _numbers(data: object, least: int = 0) -> list[int]:
    found = items(data)
    for each in found:
        _check(type(each) is int and least <= each < 1 << 62, "expected a number")
    return found


def _things(outline: Outline, data: object, kind: type[T]) -> list[T]:
    found = [pick(outline.things, at) for at in _numbers(data)]
    _check(all(isinstance(each, kind) for each in found), "a number names the wrong thing")
    return [each for each in found if isinstance(each, kind)]


def read_setup(outline: Outline, data: object) -> Setup:
    arguments, precise, recorded, kept, covered, order, public, phases, flags = items(data, 9)
    held = [(items(each)[:1], each[1:]) for each in items(arguments)]
    flags = [bool(each) for each in _numbers(flags)]
    _check(len(flags) in (3, 4), "expected flags")
    return Setup(
        {_things(outline, a, m.Node)[0]: _things(outline, b, m.Var) for a, b in held},
        set(_things(outline, precise, m.Node)),
        set(_things(outline, recorded, m.Function)),
        set(_things(outline, kept, m.Function)),
        set(_things(outline, covered, m.Function)),
        [pick(outline.things, at) for at in _numbers(order)],
        tuple(_things(outline, public, m.Var)),
        set(_numbers(phases)),
        *flags,
    )


class Reader:
    """A file names a symbol by its place in `symbols`, and a variable's sort in `sorts`."""

    def __init__(self, theory: Theory) -> None:
        self.signature = theory.signature
        self.symbols = [*_ARITY, *self.signature.symbols.values(), *self.signature.fresh]
        self.sorts = list(dict.fromkeys([ANY, *self.signature.sorts]))
        self.terms: list[Term] = []

    def read_terms(self, data: object) -> None:
        """Each is [symbol, number, earlier terms...], or [0, number, sort] for a variable."""
        for each in items(data):
            row = _numbers(each, -(1 << 40))
            symbol, number = pick(self.symbols, pick(row, 0)), pick(row, 1)
            if symbol is VARIABLE:
                self.terms.append(variable(number, pick(self.sorts, pick(row, 2))))
                continue
            args = tuple([pick(self.terms, at) for at in row[2:]])
            _check(_ARITY.get(symbol, len(symbol.sorts)) in (-1, len(args)), "a wrong arity")
            numbers = self.signature.phases if symbol in _PHASED else [0]
            free = symbol in (PLUS, PLACE, SESSION, LAW)
            _check(number >= int(symbol is PLUS) if free else number in numbers, "a wrong number")
            _check(symbol is not PAIR or self.signature.paired, "a pair in a model with one side")
            for at, arg in enumerate(args):
                sort = (
                    self.signature.sort(symbol.sorts[at]) if symbol.kind == "constructor" else ANY
                )
                _check(fits(arg, sort) and arg.symbol not in _CONSTRAINTS, "an ill-typed term")
            self.terms.append(make(symbol, args, number))
            _check(
                symbol is DIFFER or symbol not in _CONSTRAINTS or not self.terms[-1].quantified,
                "a stray quantifier",
            )

    def goal(self, data: object) -> Goal:
        """[aim, points, constraints, [atom, plain, by, before, atom, ...]]"""
        aim, points, tests, rows = items(data, 4)
        rows, facts = _numbers(rows), []
        _check(len(rows) // 4 + len(items(tests)) <= 5000, "a goal is too large")
        _check(len(rows) % 4 == 0 and 4 * _numbers([points])[0] <= min(len(rows), 200), "a goal")
        for at in range(0, len(rows), 4):
            atom, plain = pick(self.terms, rows[at]), bool(rows[at + 1])
            proper = atom.symbol in _FACTS or atom.symbol.kind in ("predicate", "block")
            _check(proper and not atom.quantified and not (plain and at < 4 * points), "a fact")
            facts.append(Fact(atom, plain, rows[at + 2], rows[at + 3]))
        constraints = [pick(self.terms, at) for at in _numbers(tests)]
        _check(all(each.symbol in _CONSTRAINTS for each in constraints), "a constraint")
        target = pick(self.terms, _numbers([aim])[0])
        proper = target is ABSURD or (target is KEPT and points == 1) or target.symbol is LAW
        _check(proper and not target.quantified, "an aim")
        return Goal(target, facts, constraints, points)

    def _case(self, data: object) -> Case:
        goal = self.goal(data)
        return Case(Goal(goal.aim, [Fact(f.atom) for f in goal.facts], goal.constraints, 0), [], {})

    def step(self, data: object) -> Step:
        rule, which, case, facts, terms, against = items(data, 6)
        _check(type(rule) is str, "expected a rule")
        which, case = _numbers([which, case])
        given = [pick(self.terms, at) for at in _numbers(terms)]
        tests = rule == "weaken"
        _check(all((each.symbol in _CONSTRAINTS) == tests for each in given), "a wrong term")
        return Step(rule, which, case, _numbers(facts, -1), given, _numbers(against))

    def round(self, data: object) -> Round:
        invariant, laws, claims, auxiliary, trees = items(data, 5)
        stated = [[self._case(each) for each in items(law)] for law in items(laws)]
        rows = [_numbers(each) for each in items(claims)]
        return Round(
            None if invariant is None else [self.goal(each) for each in items(invariant)],
            [Law([pick(cases, 0)], cases[1:]) for cases in stated],
            {pick(row, 0): Claim(bool(pick(row, 1)), set(row[2:])) for row in rows},
            [self.goal(each) for each in items(auxiliary)],
            [[self.step(each) for each in items(tree)] for tree in items(trees)],
        )
