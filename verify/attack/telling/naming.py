"""Short text for terms and recipes. Nothing that is printed twice is long."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from verify import model as m
from verify.attack.trusted.machine import Machine
from verify.attack.trusted.terms import FAIL, Fresh, Hole, Scope, Term
from verify.attack.trusted.trace import Recipe

SHORT = 16  # a message up to this long needs no label
LONG = 40  # a subterm longer than this, and used twice, is given one


class Names:
    def __init__(self, machine: Machine, shown: Iterable[Term], labelled: bool = False) -> None:
        """If `labelled`, every message has a label, since the other side may send another."""
        self.labelled = labelled
        self.machine = machine
        self.messages: dict[int, str] = {}  # what the attacker has learnt, by number
        self.used: Counter[Term] = Counter()
        self._texts: dict[Term, str] = {}
        self._recipes: dict[Recipe, str] = {}
        self._plain: dict[Recipe, bool] = {}
        self._taken = {function.name for function in machine.model.functions}
        self._counts: Counter[str] = Counter()
        self._new: list[str] = []
        work = list(shown)
        for term in work:
            self.used[term] += 1
            if self.used[term] == 1:
                work += term.args
        self._stems = Counter(_stem(term) for term in self.used if isinstance(term.head, Fresh))

    def _numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] += 1
            name = f"{stem}{self._counts[stem]}"
            if name not in self._taken:
                self._taken.add(name)
                return name

    def _define(self, stem: str, text: str) -> str:
        name = self._numbered(stem)
        self._new.append(f"{name} = {text}")
        return name

    def definitions(self) -> str:
        """The abbreviations that are new since the last call."""
        text = ", where " + "; ".join(self._new) if self._new else ""
        self._new = []
        return text

    def name_holes(self, scope: Scope) -> None:
        for node, term in scope.items():
            if isinstance(term, Hole) and isinstance(node, m.Var):
                self._texts[term] = node.name
            elif isinstance(term, Hole) and isinstance(node, m.Created):
                self._texts[term] = f"new {node.restrictions[0].var.name}"

    def label(self, message: Term, number: int) -> str:
        """The text of a message that the attacker learns, with the label it has from now on."""
        text = self._texts.get(message) or self._spell(message)
        if self.labelled and (len(text) <= SHORT or not message.args):
            self._texts[message], self.messages[number] = text, self._numbered("M")
            return f"{self.messages[number]} = {text}"
        if len(text) <= SHORT or not message.args:
            self.messages[number] = self._texts[message] = text
            return text
        self.messages[number] = self._texts[message] = self._numbered("M")
        return f"{self.messages[number]} = {text}"

    def show(self, term: Term) -> str:
        if term not in self._texts:
            text = self._spell(term)
            # Events and predicates are what the reader looks for, so they are always spelt out.
            fact = isinstance(term.head, m.Function) and term.head.kind != "constructor"
            if fact:
                return text
            if len(text) > LONG and self.used[term] != 1 and term.args:
                text = self._define("T", text)
            elif term.args:
                return text
            self._texts[term] = text
        return self._texts[term]

    def _spell(self, term: Term) -> str:
        head, args = term.head, [self.show(arg) for arg in term.args]
        if isinstance(head, m.Function):
            return _call(head.name, args)
        if isinstance(head, int):
            return " + ".join([*args, str(head)])
        if not isinstance(head, Fresh):
            return "fail" if term is FAIL else "_"
        stem = _stem(term)
        if isinstance(head.origin, m.New) and self._stems[stem] <= 1 and stem not in self._taken:
            self._taken.add(stem)
            return stem
        return self._numbered(stem + "_" if head.origin else stem)

    def _evident(self, recipe: Recipe) -> bool:
        """Whether the message itself shows how it is made: nothing is decrypted or rewritten."""
        if recipe not in self._plain:
            plain = all(map(self._evident, recipe.args))
            if recipe.function is not None:
                form = (recipe.function, tuple(map(self.machine.value, recipe.args)))
                plain &= self.machine.value(recipe).forms[:1] == [form]
            self._plain[recipe] = plain
        return self._plain[recipe]

    def recipe(self, recipe: Recipe) -> str:
        if recipe.how == "seen":
            return self.messages[recipe.number]
        if not self.labelled and self._evident(recipe):
            return self.show(self.machine.value(recipe))
        if recipe not in self._recipes:
            args = [self.recipe(arg) for arg in recipe.args]
            if recipe.function is not None:
                text = _call(recipe.function.name, args)
            elif recipe.how == "part":
                text = f"{args[0]}.{recipe.number + 1}"
            elif recipe.how == "add" and args:
                text = f"{args[0]} {'-' if recipe.number < 0 else '+'} {abs(recipe.number)}"
            else:
                text = self.show(self.machine.value(recipe))
            self._recipes[recipe] = self._define("R", text) if len(text) > 4 * LONG else text
        return self._recipes[recipe]


def _stem(term: Term) -> str:
    origin = term.head.origin if isinstance(term.head, Fresh) else None
    return origin.var.name if isinstance(origin, m.New) else "session" if origin else "a"


def _call(name: str, args: list[str]) -> str:
    return f"{name}({', '.join(args)})" if args or not name else name
