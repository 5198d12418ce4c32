"""What the attacker can deduce from some messages.

Once closed, and while `exact`, every deducible message can be built with public constructors
from those in `known`. Only then does "no recipe" mean "not deducible".
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from verify import model as m
from verify.attack.trusted.clauses import assignments
from verify.attack.trusted.machine import parts_of, usable
from verify.attack.trusted.terms import (
    FAIL,
    Fresh,
    Head,
    Hole,
    Scope,
    Term,
    Theory,
    Undecided,
    symbols,
)
from verify.attack.trusted.trace import Recipe

TRIES = 20_000
ROUNDS = 12


def attacker_rules(model: m.Model, theory: Theory) -> list[tuple[m.Function, m.Rule]]:
    """The ways in which a public symbol gives something other than itself on its arguments."""
    rules = [(f, rule) for f in model.functions for group in f.rules for rule in group]
    for rewrites in theory.rules.values():
        rules += [(r.left.function, m.Rule(r.left.args, r.right)) for r in rewrites if not r.linear]
    return [(function, rule) for function, rule in rules if usable(function)]


class Knowledge:
    def __init__(self, model: m.Model, theory: Theory) -> None:
        self.theory = theory
        self.rules = attacker_rules(model, theory)
        self.known: dict[Term, Recipe] = {}
        # Where an equation makes data, applying a constructor can open a message too.
        opened = any(isinstance(f, m.Function) and f.data and f.arguments for f in theory.rules)
        self.exact = not opened and not theory.linear & theory.reducible
        self._by_head: dict[Head, list[Term]] = {}
        self._built: dict[Term, Recipe] = {FAIL: Recipe("fail")}
        self._missing: set[Term] = set()
        self._closed = False
        self._tries = TRIES

    def learn(self, value: Term, recipe: Recipe) -> None:
        if value in self.known or value is FAIL:
            return
        self.known[value] = recipe
        self._missing.clear()
        self._closed = False
        for head in dict.fromkeys(head for head, _ in value.forms):
            self._by_head.setdefault(head, []).append(value)
        if isinstance(value.head, int) and value.args:
            self.learn(value.args[0], Recipe("add", (recipe,), -value.head))
        for number, arg in enumerate(parts_of(value)):
            self.learn(arg, Recipe("part", (recipe,), number))

    def recipe(self, term: Term) -> Recipe | None:
        """A way to build the message from what is known."""
        found = self._built.get(term)
        if found is None and term not in self._missing:
            plain = None if term.args else self.build(term)
            found = plain or self.known.get(term) or self.build(term)
            if found is None:
                self._missing.add(term)
            else:
                self._built[term] = found
        return found

    def recipes(self, terms: Sequence[Term]) -> tuple[Recipe, ...] | None:
        found = []
        for term in terms:
            recipe = self.recipe(term)
            if recipe is None:
                return None
            found.append(recipe)
        return tuple(found)

    def build(self, term: Term) -> Recipe | None:
        for head, args in term.forms:
            if isinstance(head, Fresh) and head.origin is None:
                return Recipe("own", number=head.thread[0], type=head.type)
            parts = self.recipes(args) if isinstance(head, int) or usable(head) else None
            if parts is not None and isinstance(head, int):
                return Recipe("add", parts, head)
            if parts is not None and isinstance(head, m.Function):
                return Recipe("apply", parts, function=head)
        return None

    def attempt(self, function: m.Function, args: tuple[Term, ...]) -> bool:
        """Apply a public symbol, if the arguments are within reach."""
        parts = self.recipes(args)
        if parts is None:
            return False
        result = self.theory.apply(function, args)
        if self.recipe(result) is None:
            self.learn(result, Recipe("apply", parts, function=function))
        return True

    def close(self) -> None:
        for _ in range(ROUNDS):
            if self._closed:
                return
            self._closed = True
            for function, rule in self.rules:
                try:
                    self._use(function, rule)
                except Undecided:
                    self.exact = False
        self.exact &= self._closed

    def _use(self, function: m.Function, rule: m.Rule) -> None:
        theory, inner = self.theory, set(symbols(rule.arguments))
        if inner & theory.linear or (function.kind == "destructor" and inner & theory.reducible):
            self.exact = False
        for scope, needed in list(self.ways(list(rule.arguments), {}, ())):
            if self.recipes([scope[var] for var in needed if var in scope]) is None:
                continue
            # What the attacker is free to choose stays a hole, and counts as known.
            scope = dict(scope)
            args = theory.build_all(rule.arguments, scope)
            result = theory.build(rule.result, scope)
            if self.within_reach(result):
                continue
            free = [value for value in scope.values() if isinstance(value, Hole)]
            if result.ground:
                names = next(assignments(theory, free, ()))
                self.attempt(function, theory.resolve_all(args, names))
            # An earlier rule may have taken over, or the result may be a whole family.
            if not result.ground or self.recipe(result) is None:
                self.exact = False

    def within_reach(self, term: Term) -> bool:
        """Whether it can be built from what is known and from its holes."""
        if term.ground:
            return self.recipe(term) is not None
        open_head = isinstance(term, Hole) or isinstance(term.head, int) or usable(term.head)
        return open_head and all(map(self.within_reach, dict.fromkeys(term.args)))

    def ways(
        self, patterns: list[m.Node], scope: Scope, needed: tuple[m.Var, ...]
    ) -> Iterator[tuple[Scope, tuple[m.Var, ...]]]:
        """Each argument is a known message, or is built on the spot from `needed` variables."""
        self._tries -= 1
        if self._tries < 0:
            raise Undecided("the attacker has too many things to try")
        if not patterns:
            yield scope, needed
            return
        first, *rest = patterns
        if isinstance(first, m.Var):
            yield from self.ways(rest, scope, (*needed, first))
        elif isinstance(first, m.App):
            for value in self._by_head.get(first.function, ()):
                for new in self.theory.match([first], [value], scope):
                    yield from self.ways(rest, new, needed)
            if usable(first.function):
                yield from self.ways([*first.args, *rest], scope, needed)
        elif isinstance(first, m.Nat) and first.base is not None:
            yield from self.ways([first.base, *rest], scope, needed)
        else:
            yield from self.ways(rest, scope, needed)

    def may_know(self, term: Term) -> bool:
        """False only if no instance is deducible."""
        self.close()
        if not self.exact or isinstance(term, Hole):
            return True
        if term.ground:
            return self.recipe(term) is not None
        doubts = self.theory.doubts
        matched = any(list(self.theory.unify([(term, value)], {})) for value in self.known)
        if matched or doubts != self.theory.doubts or term.head in self.theory.rules:
            return True
        open_head = isinstance(term.head, int) or usable(term.head)
        return open_head and all(map(self.may_know, term.args))
