"""Syntactic unification of checked terms, for the side conditions on rules and clauses."""

from verify.model import App, Nat, Node, Op, Var

Bindings = dict[Var, Node]


def _split(term: Node) -> tuple[object, tuple[Node, ...]]:
    """A term's head and arguments."""
    if isinstance(term, App):
        return term.function, term.args
    if isinstance(term, Op):
        return term.name, term.args
    if isinstance(term, Nat):
        return (term.offset, term.base is None), () if term.base is None else (term.base,)
    return term, ()


def _less(term: Nat, amount: int) -> Node:
    offset = term.offset - amount
    return Nat(term.base, offset) if offset or term.base is None else term.base


def subterms(term: Node) -> list[Node]:
    found = [term]
    for node in found:
        found += _split(node)[1]
    return found


def size(term: Node) -> int:
    """The number of symbols, with a numeral written as successors."""
    return sum(
        abs(node.offset) + (node.base is None) if isinstance(node, Nat) else 1
        for node in subterms(term)
    )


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
        if isinstance(first, Nat) and isinstance(second, Nat):
            if (common := min(first.offset, second.offset)) > 0:
                waiting.append((_less(first, common), _less(second, common)))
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
