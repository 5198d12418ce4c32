"""Derives ground facts from a model's clauses. It shares only the parser with the prover."""

from collections.abc import Hashable, Iterator

from verify import model as m

Bindings = dict[m.Node, int]
Goal = tuple[int | None, ...]  # None for an argument that is to be found


class Clauses:
    """A ground term is a number. Its symbol is a constructor's name, or bytes for an atom."""

    def __init__(self, model: m.Model) -> None:
        self._terms: list[tuple[Hashable, tuple[int, ...]]] = []
        self._numbers: dict[tuple[Hashable, tuple[int, ...]], int] = {}
        self._answers: dict[tuple[str, Goal], list[tuple[int, ...]]] = {}
        self._rules: dict[str, list[tuple[m.App, list[m.App]]]] = {}
        for clause in model.definitions:
            head, *body = map(_predicate, (clause.head, *clause.hypotheses))
            self._rules.setdefault(head.function.name, []).append((head, body))

    def term(self, symbol: Hashable, *args: int) -> int:
        key = symbol, args
        if key not in self._numbers:
            self._numbers[key] = len(self._terms)
            self._terms.append(key)
        return self._numbers[key]

    def parts(self, term: int) -> tuple[int, ...]:
        return self._terms[term][1]

    def solve(self, name: str, *goal: int | None) -> list[tuple[int, ...]]:
        """Every derivable fact of this form. It ends since each clause takes a known term apart."""
        if (name, goal) not in self._answers:
            found = []
            for head, body in self._rules.get(name, []):
                bindings: Bindings = {}
                if self._match_all(head.args, goal, bindings):
                    for solved in self._satisfy(body, bindings):
                        fact = [self._build(arg, solved) for arg in head.args]
                        found += [tuple(a for a in fact if a is not None)] * (None not in fact)
            self._answers[name, goal] = found
        return self._answers[name, goal]

    def _satisfy(self, body: list[m.App], bindings: Bindings) -> Iterator[Bindings]:
        if not body:
            yield bindings
            return
        goals = {atom: [self._build(arg, bindings) for arg in atom.args] for atom in body}
        atom = max(body, key=lambda atom: len(atom.args) - goals[atom].count(None))
        for answer in self.solve(atom.function.name, *goals[atom]):
            if self._match_all(atom.args, answer, more := dict(bindings)):
                yield from self._satisfy([other for other in body if other is not atom], more)

    def _match_all(self, patterns: tuple[m.Node, ...], terms: Goal, bindings: Bindings) -> bool:
        for pattern, term in zip(patterns, terms, strict=True):
            if term is None:
                continue
            if isinstance(pattern, m.App):
                symbol, args = self._terms[term]
                if symbol != pattern.function.name:
                    return False
                if not self._match_all(pattern.args, args, bindings):
                    return False
            elif bindings.setdefault(pattern, term) != term:
                return False
        return True

    def _build(self, pattern: m.Node, bindings: Bindings) -> int | None:
        if not isinstance(pattern, m.App):
            return bindings.get(pattern)
        args = [self._build(arg, bindings) for arg in pattern.args]
        known = [arg for arg in args if arg is not None]
        return self.term(pattern.function.name, *known) if len(known) == len(args) else None


def _predicate(atom: m.Fact | m.Compare) -> m.App:
    if not isinstance(atom, m.Fact) or not isinstance(atom.args[0], m.App):
        raise ValueError("only clauses without constraints can be followed")
    return atom.args[0]
