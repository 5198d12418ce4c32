"""Turn a model's equations into rules that decide equality, or refuse them."""

from collections.abc import Callable, Iterator

from verify import model as m
from verify.attack.trusted.terms import Rewrite, Term, Theory, Undecided, symbols

Orientation = Callable[[m.Node, m.Node], list[tuple[m.Node, m.Node, bool]]]


def theory_of(model: m.Model) -> Theory:
    pairs = [pair for declaration in model.equations for pair in declaration.pairs]
    orientations: list[Orientation] = [_as_written, _shrinking, _both_ways]
    for orient in orientations:
        sides = [rule for left, right in pairs for rule in orient(left, right)]
        rules = [
            Rewrite(left, right, linear)
            for left, right, linear in sides
            if isinstance(left, m.App) and set(_variables(right)) <= set(_variables(left))
        ]
        try:
            if len(rules) == len(sides) and _confluent(rules):
                return Theory(rules, model.typed)
        except (Undecided, RecursionError):
            continue
    raise Undecided("the equations are neither convergent nor linear")


def _variables(node: m.Node) -> list[m.Var]:
    return [symbol for symbol in symbols([node]) if isinstance(symbol, m.Var)]


def _size(node: m.Node) -> int:
    return len(list(symbols([node])))


def _both_ways(left: m.Node, right: m.Node) -> list[tuple[m.Node, m.Node, bool]]:
    a, b = _variables(left), _variables(right)
    linear = set(a) == set(b) and len(a) == len(b) == len(set(a))
    if linear and isinstance(left, m.App) and isinstance(right, m.App):
        return [(left, right, True), (right, left, True)]
    return [(left, right, False)]


def _as_written(left: m.Node, right: m.Node) -> list[tuple[m.Node, m.Node, bool]]:
    return _both_ways(left, right) if _size(left) == _size(right) else [(left, right, False)]


def _shrinking(left: m.Node, right: m.Node) -> list[tuple[m.Node, m.Node, bool]]:
    return _as_written(*sorted((left, right), key=_size, reverse=True))


def _subterms(term: Term) -> Iterator[Term]:
    if isinstance(term.head, m.Function):
        yield term
    for arg in term.args:
        yield from _subterms(arg)


def _confluent(rules: list[Rewrite]) -> bool:
    """Whether each rule still holds of normal forms wherever another overlaps it."""
    free, theory = Theory(), Theory(rules)

    def normal(term: Term) -> Term:
        return theory.make(term.head, tuple(map(normal, term.args))) if term.forms else term

    for rule in rules:
        left, right = free.build_all((rule.left, rule.right), {})
        for part in _subterms(left):
            for other in theory.rules.get(part.head, ()):
                for known in free.unify([(part, free.build(other.left, {}))], {}):
                    if normal(free.resolve(left, known)) is not normal(free.resolve(right, known)):
                        return False
    return True
