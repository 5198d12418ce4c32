"""Terms, with substitution, matching and unification. All three are syntactic.

Each term exists once, so `is` compares terms. Every operation visits a term's graph, since its
tree can be exponentially larger. Facts and constraints are terms too.
"""

from __future__ import annotations

from typing import Final

from verify.checker.logic import support

MAX_DEPTH: Final = 2000
ANY: Final = ""  # the sort of a variable that takes every term


class Symbol:
    """`kind` is that of the model's function, or "" for the checker's own symbols."""

    def __init__(self, name: str, kind: str = "", sort: str = "?", sorts: tuple[str, ...] = ()):
        self.name, self.kind, self.sort, self.sorts = name, kind, sort, sorts
        self.data = self.public = self.recorded = False
        self.rank = 0  # its place in the order that chooses representatives
        self.variants: list[Term] = []  # see `equations`
        self.convergent = False
        self.terms: dict[object, Term] = {}

    def __call__(self, *args: Term) -> Term:
        return make(self, args)


VARIABLE: Final = Symbol("x")  # a negative number marks one that a disequality quantifies
PLUS: Final = Symbol("+", "constructor", "nat", ("nat",))  # adds its number to its argument
ZERO: Final = Symbol("0", "constructor", "nat")
LIST: Final = Symbol("")
PAIR: Final = Symbol("pair")  # a message on the two sides of an equivalence
PLUS.data = PLUS.public = ZERO.data = ZERO.public = PAIR.public = True
PLUS.rank, ZERO.rank = -1, -2
_COMMON: Final[dict[object, Term]] = {}


class Term:
    def __init__(self, symbol: Symbol, args: tuple[Term, ...], number: int, sort: str) -> None:
        self.symbol, self.args, self.number, self.sort = symbol, args, number, sort
        self.home = _COMMON
        self.variable = symbol is VARIABLE
        self.mask = 1 << number % 61 if self.variable else 0  # a Bloom filter of its variables
        self.top = number + 1 if self.variable and number >= 0 else 0  # above all its variables
        self.quantified = self.variable and number < 0
        self.public = symbol.public and (symbol is not PAIR or args[0] is args[1])
        self.secret = not symbol.public and not self.variable  # no instance of it is public
        self.depth = self.size = 1
        self.verdict = 0  # remembers a test of this term: 1 for yes, -1 for no
        for arg in args:
            self.mask |= arg.mask
            self.top = max(self.top, arg.top)
            self.quantified = self.quantified or arg.quantified
            self.public = self.public and arg.public and arg.symbol is not PAIR
            self.secret = self.secret or arg.secret
            self.depth = max(self.depth, arg.depth + 1)
            self.size = min(self.size + arg.size, 1 << 40)
        support(self.depth <= MAX_DEPTH, "a term is too deep")


def make(symbol: Symbol, args: tuple[Term, ...] = (), number: int = 0, sort: str = ANY) -> Term:
    """The one such term. It is kept with a symbol of the model, and so is freed with it."""
    home = symbol.terms
    key: object = args
    if symbol is PLUS and args[0].symbol is PLUS:
        number, args = number + args[0].number, args[0].args
    if symbol is PLUS or not symbol.kind:
        home, key = _COMMON, (symbol, number, sort, args)
        for arg in args:
            if arg.home is not _COMMON:
                home = arg.home
                break
    term = home.get(key)
    if term is None:
        term = home[key] = Term(symbol, args, number, sort if symbol is VARIABLE else symbol.sort)
        term.home = _COMMON if symbol is ZERO else home
    return term


def variable(number: int, sort: str = ANY) -> Term:
    return make(VARIABLE, (), number, sort)


def plus(term: Term, number: int) -> Term:
    return make(PLUS, (term,), number) if number else term


def subterms(terms: list[Term], into_names: bool = True) -> list[Term]:
    found = list(dict.fromkeys(terms))
    seen = set(found)
    for term in found:
        if into_names or term.symbol.kind != "name":
            for arg in term.args:
                if arg not in seen:
                    seen.add(arg)
                    found.append(arg)
    return found


def variables(term: Term) -> list[Term]:
    return [each for each in subterms([term]) if each.variable]


def fits(term: Term, sort: str) -> bool:
    return sort == ANY or sort == term.sort


def clash(a: Term, b: Term, depth: int = 5) -> bool:
    """A quick sign that two terms do not unify, however their variables are renamed."""
    if a is b or a.variable or b.variable or depth == 0:
        return False
    if a.symbol is not b.symbol or len(a.args) != len(b.args):
        return True
    if a.number != b.number:
        return a.symbol is not PLUS
    for at in range(min(len(a.args), 8)):
        if clash(a.args[at], b.args[at], depth - 1):
            return True
    return False


class Substitution:
    """Filled either by `unify` or by `match`. One that has failed is of no more use."""

    def __init__(self) -> None:
        self.values: dict[Term, Term] = {}
        self.mask = 0
        self.chained = False  # after unification, values hold variables that have values
        self.done: dict[Term, Term] = {}

    def bind(self, var: Term, value: Term) -> None:
        self.values[var] = value
        self.mask |= var.mask
        if self.done:
            self.done = {}

    def apply(self, term: Term, depth: int = 0) -> Term:
        if not term.mask & self.mask:
            return term
        if term.variable and not self.chained:
            return self.values.get(term, term)
        result = self.done.get(term)
        if result is None:
            support(depth <= MAX_DEPTH, "a term is too deep")
            result = self._follow(term)
            if result.args:
                args = tuple([self.apply(arg, depth + 1) for arg in result.args])
                result = make(result.symbol, args, result.number)
            self.done[term] = result
        return result

    def _follow(self, term: Term) -> Term:
        while term.variable and term.mask & self.mask and term in self.values:
            term = self.values[term]
        return term

    def _occurs(self, var: Term, term: Term) -> bool:
        mask, waiting, seen = var.mask | self.mask, [term], set[Term]()
        while waiting:
            term = self._follow(waiting.pop())
            if term is var:
                return True
            if term.mask & mask and term not in seen:
                seen.add(term)
                waiting.extend(term.args)
        return False

    def unify(self, a: Term, b: Term) -> bool:
        """Of two variables it binds a quantified one if it can, and otherwise the later."""
        self.chained = True
        waiting, seen = [a, b], set[object]()
        while waiting:
            b, a = self._follow(waiting.pop()), self._follow(waiting.pop())
            if a is b:
                continue
            if b.variable and fits(a, b.sort):
                later = b.quantified or (not a.quantified and b.number > a.number)
                if later or not a.variable or not fits(b, a.sort):
                    a, b = b, a
            if a.variable:
                if not fits(b, a.sort) or (b.args and self._occurs(a, b)):
                    return False
                self.bind(a, b)
            elif a.symbol is PLUS and b.symbol is PLUS:
                both = min(a.number, b.number)
                waiting += [plus(a.args[0], a.number - both), plus(b.args[0], b.number - both)]
            elif a.symbol is not b.symbol or a.number != b.number or len(a.args) != len(b.args):
                return False
            elif (pair := (a, b)) not in seen:
                seen.add(pair)
                for at in range(len(a.args) - 1, -1, -1):
                    waiting.append(a.args[at])
                    waiting.append(b.args[at])
        return True

    def match(self, pattern: Term, term: Term) -> bool:
        """Binds the pattern's variables alone. The term's are constants, even if they are alike."""
        if not pattern.mask:
            return pattern is term
        if pattern.variable:
            known = self.values.get(pattern)
            if known is None:
                self.bind(pattern, term)
            return fits(term, pattern.sort) if known is None else known is term
        if pattern.symbol is not term.symbol or len(pattern.args) != len(term.args):
            return False
        if pattern.number != term.number:
            rest = term.number - pattern.number
            if pattern.symbol is not PLUS or rest < 0:
                return False
            return self.match(pattern.args[0], plus(term.args[0], rest))
        large = pattern.size > 30
        if large and pattern in self.done:
            return self.done[pattern] is term
        for at in range(len(term.args)):
            if not self.match(pattern.args[at], term.args[at]):
                return False
        if large:
            self.done[pattern] = term
        return True


def renaming(term: Term, offset: int) -> Substitution:
    """Adds `offset` to the number of each variable of the term that is not quantified."""
    result = Substitution()
    for var in variables(term):
        if not var.quantified:
            result.bind(var, variable(var.number + offset, var.sort))
    return result
