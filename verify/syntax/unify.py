"""Syntactic unification of checked terms, for the side conditions on rules and clauses."""

from verify.model import App, Nat, Node, Op, Var

Bindings = dict[Var, Node]


def _split(term: Node) -> tuple[object, tuple[Node, ...]]:
    """A term's head and arguments. Numbers are built from zero and a successor."""
    if isinstance(term, App):
        return term.function, term.args
    if isinstance(term, Op):
        return term.name, term.args
    if not isinstance(term, Nat):
        return term, ()
    if term.offset <= 0:
        return term.offset, () if term.base is None else (term.base,)
    if term.offset == 1 and term.base is not None:
        return 1, (term.base,)
    return 1, (Nat(term.base, term.offset - 1),)


def subterms(term: Node) -> list[Node]:
    found = [term]
    for node in found:
        found += _split(node)[1]
    return found


def _resolve(term: Node, bindings: Bindings) -> Node:
    while isinstance(term, Var) and term in bindings:
        term = bindings[term]
    return term


def _occurs(variable: Var, term: Node, bindings: Bindings) -> bool:
    waiting, seen = [term], set()
    while waiting:
        node = _resolve(waiting.pop(), bindings)
        if node is variable:
            return True
        if node not in seen:
            seen.add(node)
            waiting += _split(node)[1]
    return False


def unify(left: tuple[Node, ...], right: tuple[Node, ...], bindings: Bindings) -> bool:
    waiting, seen = list(zip(left, right, strict=True)), set()
    while waiting:
        first, second = (_resolve(term, bindings) for term in waiting.pop())
        if isinstance(second, Var):
            first, second = second, first
        if first is second or (first, second) in seen:
            continue
        seen.add((first, second))
        if isinstance(first, Var):
            if _occurs(first, second, bindings):
                return False
            bindings[first] = second
            continue
        (head, arguments), (other_head, others) = _split(first), _split(second)
        if head != other_head:
            return False
        waiting += zip(arguments, others, strict=True)
    return True


def equal(left: Node, right: Node, bindings: Bindings) -> bool:
    """Whether the terms are the same under these bindings."""
    extended = dict(bindings)
    return unify((left,), (right,), extended) and len(extended) == len(bindings)
