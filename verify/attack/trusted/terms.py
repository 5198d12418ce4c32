"""Messages, and equality modulo the model's equations.

Terms are interned in normal form, so equal messages are the same object. A convergent equation
rewrites. A linear one gives a term several `forms`, and matching tries each of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from verify import model as m

MAX_DEPTH = 1200
MAX_FORMS = 200
MAX_NARROWINGS = 30_000


class Undecided(Exception):
    """The interpreter cannot tell, so nothing may be concluded either way."""


class Fresh(NamedTuple):
    """A name made by a restriction in a thread, a session, or (no origin) the attacker's name."""

    origin: m.New | m.Replicate | None
    thread: tuple[int, ...]
    type: str


# An int is that number or, with an argument, the argument plus that number. A str is a test.
# A bare restriction is a name that a heuristic has not yet tied to a thread.
Head = m.Function | Fresh | m.New | int | str


class Term:
    __slots__ = ("args", "depth", "forms", "ground", "head")

    def __init__(self, head: Head, args: tuple[Term, ...] = ()) -> None:
        self.head = head
        self.args = args
        self.forms = [(head, args)]
        ground, depth = True, 0
        for arg in args:
            ground = ground and arg.ground
            if arg.depth > depth:
                depth = arg.depth
        self.ground: bool = ground
        self.depth: int = depth + 1


class Hole(Term):
    """A variable. Its type is "" when any will do."""

    __slots__ = ("type",)

    def __init__(self, type: str = "") -> None:
        self.head, self.args, self.forms, self.ground, self.depth = "_", (), [], False, 1
        self.type = "" if type in ("time", "sid") else type


class Rewrite(NamedTuple):
    left: m.App
    right: m.Node
    linear: bool  # its converse is a rule too


FAIL = Term("fail")
Substitution = Mapping[Term, Term]
Scope = dict[m.Node, Term]
Pairs = Iterable[tuple[Term, Term]]


def type_of(term: Term) -> str:
    head = term.head
    if isinstance(term, Hole):
        return term.type
    if isinstance(head, m.Function):
        return head.result
    if isinstance(head, m.New):
        return head.var.type
    if isinstance(head, Fresh):
        return head.type
    return "nat" if isinstance(head, int) else ""


def walk(term: Term, known: Substitution) -> Term:
    while term in known:
        term = known[term]
    return term


def holes(terms: Iterable[Term], known: Substitution | None = None) -> list[Hole]:
    """The unbound variables, from left to right."""
    found, seen, work = [], set(), list(terms)[::-1]
    while work:
        term = walk(work.pop(), known) if known else work.pop()
        if not term.ground and term not in seen:
            seen.add(term)
            if isinstance(term, Hole):
                found.append(term)
            work.extend(reversed(term.args))
    return found


def subterms(terms: Iterable[Term]) -> list[Term]:
    """The terms and all their parts, each once."""
    found = list(dict.fromkeys(terms))
    seen = set(found)
    for term in found:
        found += [arg for arg in dict.fromkeys(term.args) if arg not in seen]
        seen.update(term.args)
    return found


def symbols(nodes: Iterable[m.Node]) -> Iterator[m.Function | m.Var]:
    """Each occurrence of a symbol or variable in some sides of rules."""
    for node in nodes:
        if isinstance(node, m.Var):
            yield node
        elif isinstance(node, m.App):
            yield node.function
            yield from symbols(node.args)
        elif isinstance(node, m.Nat) and node.base is not None:
            yield from symbols([node.base])


class Theory:
    """Makes, matches and unifies terms.

    Every solution that it gives is right. `doubts` grows whenever it may have missed one, so a
    caller may conclude "there is none" only if `doubts` stood still.
    """

    def __init__(self, rewrites: Sequence[Rewrite] = (), typed: bool = False) -> None:
        self.typed = typed
        self.doubts = 0
        self.work = 0  # terms made and values tried, so that callers can bound their work
        self.rules: dict[Head, list[Rewrite]] = {}
        self._terms: dict[tuple[Head, tuple[Term, ...]], Term] = {}
        self._names = self._narrowings = 0
        for rule in rewrites:
            self.rules.setdefault(rule.left.function, []).append(rule)
        self.linear = {rule.left.function for rule in rewrites if rule.linear}
        self.reducible = {rule.left.function for rule in rewrites if not rule.linear}
        if self.linear & self.reducible:
            self.reducible |= self.linear

    def name(self, type: str) -> Term:
        """A new name of the attacker's."""
        self._names += 1
        return self.make(Fresh(None, (self._names,), type or "bitstring"))

    def make(self, head: Head, args: tuple[Term, ...] = ()) -> Term:
        term = self._terms.get((head, args))
        if term is not None:
            return term
        if isinstance(head, int) and args:
            base = args[0]
            if isinstance(base.head, int):
                return self.make(head + base.head, base.args)
            if head == 0:
                return base
        term = Term(head, args)
        self.work += 1
        if term.depth > MAX_DEPTH:
            raise Undecided("a term is too deep")
        forms = term.forms
        if head in self.rules:
            term = self._normalise(term)
        for form in forms:
            self._terms[form] = term
        return term

    def _normalise(self, term: Term) -> Term:
        for head, args in term.forms:  # the list grows as we go
            for left, right, linear in self.rules.get(head, ()):
                for scope in self.match(left.args, args, {}):
                    if not linear:
                        return self.build(right, scope)
                    assert isinstance(right, m.App)
                    form = (right.function, self.build_all(right.args, scope))
                    if form not in term.forms:
                        term.forms.append(form)
            if len(term.forms) > MAX_FORMS:
                raise Undecided("a term has too many equal forms")
        return term

    def add(self, term: Term, offset: int) -> Term:
        if term is FAIL or offset == 0:
            return term
        if offset > 0:
            return self.make(offset, (term,))
        if isinstance(term.head, int) and term.head + offset >= 0:
            return self.make(term.head + offset, term.args)
        return FAIL

    def build(self, node: m.Node, scope: Scope) -> Term:
        """The term for a node made of constructors. Unknown variables join `scope` as holes."""
        if isinstance(node, m.Var | m.Created):
            if node not in scope:
                scope[node] = Hole(m.type_of(node))
            return scope[node]
        if isinstance(node, m.App) and node.function.kind != "destructor":
            args = self.build_all(node.args, scope)
            return FAIL if FAIL in args else self.make(node.function, args)
        if isinstance(node, m.Nat) and node.offset >= 0:
            if node.base is None:
                return self.make(node.offset)
            return self.add(self.build(node.base, scope), node.offset)
        if isinstance(node, m.Fail):
            return FAIL
        raise Undecided("a rule or statement holds more than constructors")

    def build_all(self, nodes: Iterable[m.Node], scope: Scope) -> tuple[Term, ...]:
        return tuple([self.build(node, scope) for node in nodes])

    def match(self, nodes: Sequence[m.Node], terms: Sequence[Term], scope: Scope) -> list[Scope]:
        """Each way in which the side of a rule is these terms, whose holes count as constants."""
        scopes = [scope]
        for node, term in zip(nodes, terms, strict=True):
            scopes = [new for old in scopes for new in self._match(node, term, old)]
            if not scopes:
                break
        return scopes

    def _match(self, node: m.Node, term: Term, scope: Scope) -> list[Scope]:
        if isinstance(node, m.Var):
            if node in scope:
                return [scope] if scope[node] is term else []
            return [{**scope, node: term}] if term is not FAIL or node.or_fail else []
        if isinstance(node, m.App):
            forms = [args for head, args in term.forms if head is node.function]
            return [new for args in forms for new in self.match(node.args, args, scope)]
        if isinstance(node, m.Nat) and node.base is not None:
            rest = self.add(term, -node.offset)
            return [] if rest is FAIL else self._match(node.base, rest, scope)
        return [scope] if self.build(node, {}) is term else []

    def apply(self, function: m.Function, args: tuple[Term, ...]) -> Term:
        """The value of a symbol on values."""
        if function.kind != "destructor":
            return FAIL if FAIL in args else self.make(function, args)
        if not all(arg.ground for arg in args):
            raise Undecided(f"{function.name} is applied to a variable")
        for group in function.rules:
            for rule in group:
                for scope in self.match(rule.arguments, args, {}):
                    return self.build(rule.result, scope)
            if self.reducible:
                result = self._narrow(group, args)
                if result is not None:
                    return result
        return FAIL

    def _narrow(self, group: list[m.Rule], args: tuple[Term, ...]) -> Term | None:
        """A rule with a reducible symbol may match a message that no longer shows that symbol."""
        doubts = self.doubts
        for rule in group:
            if FAIL not in args and self.reducible.intersection(symbols(rule.arguments)):
                scope: Scope = {}
                for known in self.unify(
                    zip(self.build_all(rule.arguments, scope), args, strict=True), {}
                ):
                    result = self.resolve(self.build(rule.result, scope), known)
                    if result.ground:
                        return result
                    self.doubts += 1
            elif self.reducible.intersection(symbols(rule.arguments)):
                self.doubts += 1
        if doubts != self.doubts:
            raise Undecided("a destructor's rule may match modulo the equations")
        return None

    def resolve(
        self, term: Term, known: Substitution, done: dict[Term, Term] | None = None
    ) -> Term:
        while term in known:
            term = known[term]
        if term.ground or not term.args:
            return term
        if done is None:
            done = {}
        if term not in done:
            args = tuple([a if a.ground else self.resolve(a, known, done) for a in term.args])
            done[term] = term if args == term.args else self.make(term.head, args)
        return done[term]

    def resolve_all(self, terms: Iterable[Term], known: Substitution) -> tuple[Term, ...]:
        done: dict[Term, Term] = {}
        return tuple([self.resolve(term, known, done) for term in terms])

    def rename(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        return self.resolve_all(terms, {hole: Hole(hole.type) for hole in holes(terms)})

    def unify(self, pairs: Pairs, known: Substitution, fuel: int = 2) -> Iterator[Substitution]:
        """Extensions of `known` that make each pair equal. `fuel` bounds nested narrowing."""
        work, seen = list(pairs)[::-1], set()
        hard: list[tuple[Term, Term]] = []
        new: dict[Term, Term] | None = None
        while work:
            a, b = work.pop()
            a, b = walk(a, known), walk(b, known)
            if a is b or (a, b) in seen:
                continue
            if a.ground and b.ground:
                return
            seen.add((a, b))
            if isinstance(b, Hole) and not (isinstance(a, Hole) and (b.type or not a.type)):
                a, b = b, a
            if isinstance(a, Hole):
                if self.typed and a.type and type_of(b) not in ("", a.type):
                    return
                if b.args and not b.ground and a in holes([b], known):
                    self.doubts += bool(self.rules)
                    return
                if new is None:
                    known = new = dict(known)
                new[a] = b
            elif a.head in self.rules or b.head in self.rules:
                hard.append((a, b))
            elif isinstance(a.head, int) and isinstance(b.head, int):
                low, high = (a, b) if (a.head, not a.args) < (b.head, not b.args) else (b, a)
                if not low.args:
                    return
                work.append((low.args[0], self.make(abs(a.head - b.head), high.args)))
            elif a.head == b.head and len(a.args) == len(b.args):
                work.extend(zip(a.args[::-1], b.args[::-1], strict=True))
            else:
                return
        if not hard:
            yield known
            return
        unknown, found = holes(hard[0], known), set()
        for extended in self._modulo(*hard[0], known, fuel):
            if (values := self.resolve_all(unknown, extended)) not in found:
                found.add(values)
                yield from self.unify(hard[1:], extended, fuel)

    def _modulo(self, a: Term, b: Term, known: Substitution, fuel: int) -> Iterator[Substitution]:
        now = self.resolve_all((a, b), known)
        if now != (a, b):
            yield from self.unify([(now[0], now[1])], known, fuel)
            return
        if a.ground:
            a, b = b, a
        for head, args in b.forms:
            if head == a.head:
                yield from self.unify(zip(a.args, args, strict=True), known, fuel)
        if b.ground and a.head not in self.reducible:
            return  # the forms of a message are all that there is to try
        self.doubts += 1
        self._narrowings += 1
        if self._narrowings > MAX_NARROWINGS:
            raise Undecided("unification modulo the equations takes too long")
        for term, other in ((a, b), (b, a)):
            if fuel and not term.ground:
                for rule in self.rules.get(term.head, ()):
                    yield from self._step(term, rule, other, known, fuel - 1)

    def _step(
        self, term: Term, rule: Rewrite, other: Term, known: Substitution, fuel: int
    ) -> Iterator[Substitution]:
        """Make `term` an instance of the rule's left side, and `other` of its right side."""
        scope: Scope = {}
        pairs = list(zip(self.build_all(rule.left.args, scope), term.args, strict=True))
        if not rule.linear:
            pairs.append((self.build(rule.right, scope), other))
        elif isinstance(rule.right, m.App) and rule.right.function is other.head:
            pairs += zip(self.build_all(rule.right.args, scope), other.args, strict=True)
        else:
            return
        yield from self.unify(pairs, known, fuel)
