"""Equations, by representatives: each message is written in one chosen form.

Equations that share no symbol fall into separate blocks. In a *convergent* block the form is the
normal form. In a *linear* block it is the least form, comparing symbols from left to right. So the
subterms of a representative are representatives, and two that differ are different messages.

A *variant* of f is a rule LIST(f(l..), r) that follows from the equations. The variants are
complete: if M.. are representatives, one of them takes f(M..) to its representative.
docs/models/certificates.md has the proof.
"""

from __future__ import annotations

from verify.checker.logic import support
from verify.checker.logic.terms import (
    LIST,
    PLUS,
    Substitution,
    Symbol,
    Term,
    make,
    renaming,
    subterms,
    variable,
    variables,
)


def install(equations: list[Term], linear: set[Term]) -> None:
    """Gives the symbols their variants. Each equation is LIST(left, right)."""
    blocks: list[tuple[set[Symbol], list[Term]]] = []
    for equation in equations:
        support(equation.size <= 200, "an equation of over 200 symbols")
        symbols = {each.symbol for each in subterms(list(equation.args)) if not each.variable}
        support(PLUS not in symbols, "an equation on numbers")
        rules = [equation]
        for block in [block for block in blocks if block[0] & symbols]:
            blocks.remove(block)
            symbols, rules = symbols | block[0], block[1] + rules
        blocks.append((symbols, rules))
    for _, rules in blocks:
        convergent = not linear.intersection(rules) and _terminates(rules) and _confluent(rules)
        if not convergent:
            support(all(_linear(rule) for rule in rules), "equations of this kind")
            rules = rules + [LIST(rule.args[1], rule.args[0]) for rule in rules]
        for head in dict.fromkeys([rule.args[0].symbol for rule in rules]):
            support(not head.data, "an equation that rewrites data")
            head.variants, head.convergent = _variants(head, rules, convergent), convergent


def _linear(rule: Term) -> bool:
    """Both sides have one size, and the same variables, once each."""
    left, right = rule.args
    places = [[each for each, _ in _places(side) if each.variable] for side in rule.args]
    once = len(places[0]) == len(places[1]) == len(set(places[0]))
    return once and left.size == right.size and set(places[0]) == set(places[1])


def _shrinks(rule: Term) -> bool:
    left, right = [[each for each, _ in _places(side)] for side in rule.args]
    return len(right) < len(left) and all(right.count(x) <= left.count(x) for x in variables(rule))


def _terminates(rules: list[Term]) -> bool:
    """By size, or by the path order in which a symbol is above those that it rewrites to."""
    if all(_shrinks(rule) for rule in rules):
        return True
    below = {(r.args[0].symbol, each.symbol) for r in rules for each in subterms([r.args[1]])}
    while more := {(f, h) for f, g in below for k, h in below if g is k} - below:
        below |= more
    known: dict[tuple[Term, Term], bool] = {}
    return all(_above(rule.args[0], rule.args[1], below, known) for rule in rules)


def _above(
    a: Term, b: Term, below: set[tuple[Symbol, Symbol]], known: dict[tuple[Term, Term], bool]
) -> bool:
    if (a, b) not in known:
        result = any(arg is b or _above(arg, b, below, known) for arg in a.args)
        if not result and a is not b and not a.variable and not b.variable:
            if a.symbol is b.symbol:
                x, y = next((x, y) for x, y in zip(a.args, b.args, strict=True) if x is not y)
                result = _above(x, y, below, known)
            else:
                result = (a.symbol, b.symbol) in below and (b.symbol, a.symbol) not in below
            result = result and all(_above(a, arg, below, known) for arg in b.args)
        known[a, b] = result
    return known[a, b]


def _places(term: Term) -> list[tuple[Term, list[int]]]:
    support(term.size <= 1000, "equations with large variants")
    inner = [(t, [at, *path]) for at, arg in enumerate(term.args) for t, path in _places(arg)]
    return [(term, []), *inner]


def _replace(term: Term, path: list[int], new: Term) -> Term:
    if not path:
        return new
    args = list(term.args)
    args[path[0]] = _replace(args[path[0]], path[1:], new)
    return make(term.symbol, tuple(args))


def _narrowings(pair: Term, start: list[int], rules: list[Term]) -> list[Term]:
    """The instances of `pair` with one step of rewriting, at a place that begins with `start`."""
    found = []
    for rule in rules:
        left, right = renaming(rule, pair.top).apply(rule).args
        for term, path in _places(pair):
            unifier = Substitution()
            if path[: len(start)] == start and not term.variable and unifier.unify(term, left):
                found.append(unifier.apply(_replace(pair, path, right)))
    return found


def _rewritten(term: Term, rules: list[Term]) -> Term | None:
    for part, path in _places(term):
        for rule in rules:
            matcher = Substitution()
            if matcher.match(rule.args[0], part):
                return _replace(term, path, matcher.apply(rule.args[1]))
    return None


def _confluent(rules: list[Term]) -> bool:
    """Rules that terminate are confluent if each critical pair has one normal form."""
    for pair in [each for rule in rules for each in _narrowings(rule, [0], rules)]:
        while (step := _rewritten(pair, rules)) is not None:
            pair = step
        if pair.args[0] is not pair.args[1]:
            return False
    return True


def _variants(head: Symbol, rules: list[Term], convergent: bool) -> list[Term]:
    """Closes f(x..) -> f(x..) under narrowing: of the result, and if linear of the arguments."""
    start = make(head, tuple([variable(at, sort) for at, sort in enumerate(head.sorts)]))
    found: list[Term] = []
    waiting = [LIST(start, start)]
    for pair in waiting:
        if any(Substitution().match(old, pair) for old in found):
            continue
        if convergent and _rewritten(make(LIST, pair.args[0].args), rules) is not None:
            continue
        packed = Substitution()
        for at, var in enumerate(variables(pair)):
            packed.bind(var, variable(at, var.sort))
        found.append(packed.apply(pair))
        support(len(found) + len(waiting) // 10 <= 150, "equations with so many variants")
        for place in [[1]] + [[0, at] for at in range(0 if convergent else len(head.sorts))]:
            waiting += _narrowings(found[-1], place, rules)
    return found


def _less(a: Term, b: Term) -> bool:
    """Whether every instance of a comes before the same instance of b."""
    while a is not b and a.symbol is b.symbol and a.number == b.number and a.args:
        a, b = next((x, y) for x, y in zip(a.args, b.args, strict=True) if x is not y)
    if a.variable or b.variable or not a.symbol.kind or not b.symbol.kind:
        return False
    if a.symbol is PLUS and b.symbol is PLUS:
        return a.number < b.number and not a.args[0].variable and not b.args[0].variable
    return a.symbol.rank < b.symbol.rank


def stale(term: Term) -> bool:
    """Whether the term has a subterm of which no instance is a representative."""
    if term.verdict == 0:
        term.verdict = -1
        for arg in term.args:
            if stale(arg):
                term.verdict = 1
        for variant in term.symbol.variants:
            matcher = Substitution()
            if matcher.match(variant.args[0], term):
                other = matcher.apply(variant.args[1])
                if other is not term and (term.symbol.convergent or _less(other, term)):
                    term.verdict = 1
    return term.verdict > 0


def rewritable(terms: list[Term]) -> list[Term]:
    return [each for each in subterms(terms) if each.symbol.variants]


def settled(term: Term) -> bool:
    """Whether the term is a representative whenever its arguments are."""
    for variant in term.symbol.variants[1:]:
        left, right = renaming(variant, term.top).apply(variant).args
        unifier = Substitution()
        if unifier.unify(left, term):
            same, other = unifier.apply(term), unifier.apply(right)
            if same is not other and (term.symbol.convergent or not _less(same, other)):
                return False
    return True
