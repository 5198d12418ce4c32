"""Equations, compiled into rules that give every form of a function's value.

With the equation dec(enc(x, y), y) = x, the function dec gets two *variants*:

    dec(x, y) -> dec(x, y)          dec(enc(x, y), y) -> x

To evaluate dec(m, k) is to try both, and to unify m and k with each left side. One of the results
is the representative (see `terms`), so from then on nothing needs to know of the equation.

The method is that of Blanchet, Abadi and Fournet, "Automated verification of selected
equivalences for security protocols": close f(x...) -> f(x...) under narrowing. It needs the
equations to fall into independent blocks, each convergent or linear, and the closure to be finite.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from verify.engine.terms import (
    AMBIGUOUS,
    EQUATIONAL,
    REDUCIBLE,
    UNSETTLED,
    Symbol,
    Term,
    fresh,
    make,
    overlay,
    pack,
    pair,
    reclassify,
)
from verify.engine.unify import mark, matches, renew, resolve, undo, unify
from verify.model import Place
from verify.model.errors import ModelError

MAX_VARIANTS: Final = 128
_MAX_REWRITES: Final = 2_000


class Equation:
    def __init__(self, left: Term, right: Term, options: frozenset[str], place: Place) -> None:
        self.left = left
        self.right = right
        self.options = options
        self.place = place


class TooManyForms(Exception):
    pass


def install(equations: list[Equation]) -> None:
    """Gives each symbol that the equations define its variants, reductions and swaps."""
    made: list[tuple[list[Term], bool]] = []
    for block in _blocks(equations):
        rules = [pair(e.left, e.right) for e in block]
        asked = {option for e in block for option in e.options}
        linear = all(_linear(e.left, e.right) for e in block)
        if "linear" not in asked and _convergent(rules, "convergent" in asked):
            linear = False
        elif linear and "convergent" not in asked:
            rules += [pair(e.right, e.left) for e in block]
        else:
            raise ModelError(
                "these equations are neither convergent nor linear, as far as can be shown",
                block[0].place,
            )
        for rule in rules:
            root = rule.args[0]
            if root.is_variable or root.symbol.data:
                raise ModelError(
                    "an equation cannot rewrite a variable or a data constructor", block[0].place
                )
            if not root.symbol.variants:
                root.symbol.variants = _closure(root, rules, linear, block[0].place)
        made.append((rules, linear))
    for rules, linear in made:
        for rule in rules:
            symbol = rule.args[0].symbol
            symbol.flags |= EQUATIONAL
            if not linear:
                symbol.reductions.append(rule.args[0])
            elif not any(matches(swap, rule) for swap in symbol.swaps):
                symbol.swaps.append(rule)
    if made:
        reclassify()


def _subterms(term: Term) -> list[Term]:
    if term.is_variable:
        return []
    return [term, *[part for arg in term.args for part in _subterms(arg)]]


def _leaves(term: Term) -> list[Term]:
    return [term] if term.is_variable else [leaf for arg in term.args for leaf in _leaves(arg)]


def _blocks(equations: list[Equation]) -> list[list[Equation]]:
    """Groups equations so that no group mentions a symbol that another may rewrite."""
    blocks: list[list[Equation]] = []
    for equation in equations:
        near = [b for b in blocks if any(_touch(equation, e) or _touch(e, equation) for e in b)]
        blocks = [b for b in blocks if b not in near]
        blocks.append([*[e for b in near for e in b], equation])
    return blocks


def _touch(first: Equation, second: Equation) -> bool:
    roots = [first.left.symbol]
    if _linear(first.left, first.right):
        roots.append(first.right.symbol)
    return any(part.symbol in roots for part in _subterms(pair(second.left, second.right)))


def _linear(left: Term, right: Term) -> bool:
    these, those = _leaves(left), _leaves(right)
    return len(these) == len(set(these)) == len(those) and set(these) == set(those)


def _convergent(rules: list[Term], trusted_to_end: bool) -> bool:
    for rule in rules:
        left, right = rule.args
        if left.is_variable or not set(_leaves(right)) <= set(_leaves(left)):
            return False
    if not (trusted_to_end or all(_shrinks(rule) for rule in rules) or _path_ordered(rules)):
        return False
    try:
        for rule in rules:
            for other in rules:
                for peak in _narrow(rule, rule.args[0], [other], _as_left):
                    if _normal_form(peak.args[0], rules) is not _normal_form(peak.args[1], rules):
                        return False
    except TooManyForms:
        return False
    return True


def _shrinks(rule: Term) -> bool:
    left, right = _leaves(rule.args[0]), _leaves(rule.args[1])
    smaller = rule.args[1].size < rule.args[0].size
    return smaller and all(right.count(leaf) <= left.count(leaf) for leaf in right)


def _path_ordered(rules: list[Term]) -> bool:
    """A lexicographic path order, in which a rule's root is above the symbols on its right."""
    below: dict[Symbol, set[Symbol]] = {}
    for rule in rules:
        root = rule.args[0].symbol
        inner = set(_subterms(rule.args[0]))
        new = {part.symbol for part in _subterms(rule.args[1]) if part not in inner}
        below.setdefault(root, set()).update(new - {root})
    for middle in below:
        for lower in below.values():
            if middle in lower:
                lower.update(below[middle])
    if any(symbol in lower for symbol, lower in below.items()):
        return False
    return all(_above(rule.args[0], rule.args[1], below) for rule in rules)


def _above(s: Term, t: Term, below: dict[Symbol, set[Symbol]]) -> bool:
    if s.is_variable or s is t:
        return False
    if any(arg is t or _above(arg, t, below) for arg in s.args):
        return True
    if t.is_variable or not all(_above(s, arg, below) for arg in t.args):
        return False
    if s.symbol is not t.symbol:
        return t.symbol in below.get(s.symbol, set())
    first = next(i for i in range(len(s.args)) if s.args[i] is not t.args[i])
    return _above(s.args[first], t.args[first], below)


def _instance(pattern: Term, values: dict[Term, Term]) -> Term:
    if pattern.is_variable:
        return values[pattern]
    return make(pattern.symbol, tuple(_instance(arg, values) for arg in pattern.args))


def _normal_form(term: Term, rules: list[Term]) -> Term:
    for _ in range(_MAX_REWRITES):
        after = _rewrite(term, rules)
        if after is term:
            return term
        if after.size > _MAX_REWRITES:
            break
        term = after
    raise TooManyForms


def _rewrite(term: Term, rules: list[Term]) -> Term:
    if term.is_variable:
        return term
    for rule in rules:
        values: dict[Term, Term] = {}
        if overlay(rule.args[0], term, values):
            return _instance(rule.args[1], values)
    return make(term.symbol, tuple(_rewrite(arg, rules) for arg in term.args))


def _as_left(whole: Term, part: Term) -> Term:
    return pair(part, whole.args[1])


def _as_right(whole: Term, part: Term) -> Term:
    return pair(whole.args[0], part)


def _narrow(
    whole: Term, side: Term, rules: list[Term], put: Callable[[Term, Term], Term]
) -> list[Term]:
    """Each way to instantiate a pair so that a rule rewrites one side, after that step."""
    results: list[Term] = []
    for rule in rules:
        left, right = renew(rule).args
        for part, replaced in _replacements(side, right):
            start = mark()
            if unify(part, left):
                results.append(renew(put(whole, replaced)))
            undo(start)
    return results


def _replacements(term: Term, new: Term) -> list[tuple[Term, Term]]:
    if term.is_variable:
        return []
    found = [(term, new)]
    for i, arg in enumerate(term.args):
        for part, replaced in _replacements(arg, new):
            found.append((part, make(term.symbol, (*term.args[:i], replaced, *term.args[i + 1 :]))))
    return found


def _closure(root: Term, rules: list[Term], linear: bool, place: Place) -> list[Term]:
    arguments = [fresh() for _ in root.args]
    found = [pair(pack(arguments), make(root.symbol, tuple(arguments)))]
    done = 0
    try:
        while done < len(found):
            variant = found[done]
            done += 1
            steps = _narrow(variant, variant.args[1], rules, _as_right)
            if linear:
                steps += _narrow(variant, variant.args[0], rules, _as_left)
            for step in steps:
                if not linear:
                    if _rewrite(step.args[0], rules) is not step.args[0]:
                        continue
                    step = pair(step.args[0], _normal_form(step.args[1], rules))
                if not any(matches(known, step) for known in found):
                    found.append(step)
                if len(found) > MAX_VARIANTS or step.size > MAX_VARIANTS:
                    raise TooManyForms
    except TooManyForms:
        raise ModelError(
            f"the equations give {root.symbol.name} too many forms "
            f"(over {MAX_VARIANTS} rules, or a rule of over {MAX_VARIANTS} symbols)",
            place,
        ) from None
    return found


def apply(symbol: Symbol, args: list[Term], then: Callable[[Term], None]) -> None:
    """Calls `then` with each form of the value, linking what that form needs."""
    given = resolve(pack(args))
    for variant in symbol.variants:
        start = mark()
        if variant is symbol.variants[0] and symbol.source is not None:  # f(x...) -> f(x...)
            value = make(symbol, given.args)
        else:
            needed, value = renew(variant).args
            if not unify(needed, given) or resolve(given).flags & REDUCIBLE:
                undo(start)
                continue
            value = resolve(value)
        if not value.flags & REDUCIBLE:
            then(value)
        undo(start)


def forms(term: Term, limit: int = 10_000) -> list[Term]:
    """Instances of the term, evaluated, that between them hold its every representative."""
    found: list[Term] = []

    def collect(value: Term) -> None:
        if len(found) >= limit:
            raise TooManyForms
        found.append(resolve(value))

    start = mark()
    try:
        _evaluate(term, {}, collect)
    finally:
        undo(start)
    return found


class _Found(Exception):
    pass


def may_be_equal(sides: Term, limit: int) -> bool:
    """Whether the two terms of a pair unify modulo the equations."""
    tried: list[Term] = []

    def attempt(form: Term) -> None:
        if len(tried) >= limit:
            raise TooManyForms
        tried.append(form)
        before = mark()
        if unify(form.args[0], form.args[1]):
            raise _Found
        undo(before)

    start = mark()
    try:
        _evaluate(sides, {}, attempt)
    except _Found:
        return True
    finally:
        undo(start)
    return False


def _evaluate(term: Term, done: dict[Term, Term], then: Callable[[Term], None]) -> None:
    if not term.flags & UNSETTLED:
        then(term)
    elif term in done:
        then(done[term])
    else:
        _evaluate_from(term, [], done, then)


def _evaluate_from(
    term: Term, values: list[Term], done: dict[Term, Term], then: Callable[[Term], None]
) -> None:
    def finish(value: Term) -> None:
        done[term] = value
        then(value)
        del done[term]

    def proceed(value: Term) -> None:
        _evaluate_from(term, [*values, value], done, then)

    if len(values) < len(term.args):
        _evaluate(term.args[len(values)], done, proceed)
    elif term.symbol.variants:
        apply(term.symbol, values, finish)
    else:
        finish(make(term.symbol, tuple(values)))


_others: Final[dict[Term, list[Term]]] = {}


def merge_forms(terms: list[Term]) -> bool:
    """Unifies any two forms of one message, which has only one representative, if it can.

    exp(exp(g, x), y) and exp(exp(g, y), x) are both that representative where x is y.
    """
    while True:
        both = _two_forms(terms)
        if both is None:
            return True
        if not unify(both.args[0], both.args[1]):
            return False


def _two_forms(terms: list[Term]) -> Term | None:
    seen: dict[Term, None] = {}
    for term in terms:
        _gather(resolve(term), AMBIGUOUS, seen)
    for term in seen:
        if term.symbol.swaps:
            for other in _other_forms(term):
                if other in seen:
                    return pair(term, other)
    return None


def _gather(term: Term, flag: int, seen: dict[Term, None]) -> None:
    if term.flags & flag and term not in seen:
        seen[term] = None
        for arg in term.args:
            _gather(arg, flag, seen)


def _other_forms(term: Term) -> list[Term]:
    known = _others.get(term)
    if known is None:
        if len(_others) > 50_000:
            _others.clear()
        known = _others[term] = []
        for variant in term.symbol.variants:
            values: dict[Term, Term] = {}
            if overlay(variant.args[0], pack(list(term.args)), values):
                other = _instance(variant.args[1], values)
                if other is not term:
                    known.append(other)
    return known


def represented_in(term: Term, known: list[Term]) -> bool:
    """Whether the term is a representative whenever the known ones are."""
    if not term.flags & EQUATIONAL:
        return True
    these: dict[Term, None] = {}
    those: dict[Term, None] = {}
    _gather(term, EQUATIONAL, these)
    for each in known:
        _gather(each, EQUATIONAL, those)
    return all(part in those for part in these if part.symbol.flags & EQUATIONAL)
