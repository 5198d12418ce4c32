"""Checks facts and correspondences."""

from collections.abc import Iterator
from typing import cast

from verify import model as m
from verify.model import Compare, Fact, Formula, Var
from verify.syntax.symbols import ANY
from verify.syntax.terms import Relation, Scope, Terms
from verify.syntax.tree import ABSENT, Tree
from verify.syntax.unify import subterms


def _is(tree: Tree, sign: str) -> bool:
    return tree.kind == "operator" and tree.text == sign


def leaves(formula: Formula) -> Iterator[Fact | Compare]:
    waiting = [formula]
    while waiting:
        node = waiting.pop()
        if isinstance(node, m.Nested):
            waiting += (node.conclusion, node.event)
        elif isinstance(node, m.All | m.Either):
            waiting += reversed(node.parts)
        else:
            yield node


def _on_times(atom: Fact | Compare) -> bool:
    return isinstance(atom, Compare) and isinstance(v := atom.args[0], Var) and v.type == "time"


class Formulas(Terms):
    is_query = True  # lemmas, axioms and restrictions allow less
    is_assumed = False  # an axiom or a restriction

    def fact(self, tree: Tree, scope: Scope) -> Fact:
        symbols = self.symbols
        tree, scope = self.unlet(tree, scope)
        if tree.kind == "when":
            return self._when(tree, self.fact(tree.parts[0], scope), scope)
        if tree.kind == "action":
            is_table = tree.text == "table"
            symbols.count(tree, ["a row" if is_table else "an event"])
            record = self.record(tree.parts[0], "table" if is_table else "event", scope)
            return Fact("table" if is_table else "event", (record,), None, tree.text == "inj-event")
        if tree.kind not in ("call", "name"):
            raise symbols.error(tree, "expected a fact, such as `attacker(M)` or `event(e(M))`")
        if tree.text == "attacker":
            return Fact("attacker", symbols.arguments(tree, self.terms(tree, scope), [ANY]))
        if tree.text == "mess":
            return Fact("mess", symbols.arguments(tree, self.terms(tree, scope), ["channel", ANY]))
        if tree.text == "subterm":
            raise symbols.error(
                tree, "`subterm` can only be a premise of an axiom or a restriction"
            )
        meaning = symbols.declared.get(tree.text)
        if isinstance(meaning, m.Function) and meaning.kind in ("event", "table"):
            error = symbols.not_a(tree, "a fact", scope)
            error.hint = f"write `{meaning.kind}({tree.text}(...))`"
            raise error
        return Fact("predicate", (self.record(tree, "predicate", scope),))

    def _when(self, tree: Tree, fact: Fact, scope: Scope) -> Fact:
        if tree.text:
            if fact.kind in ("event", "predicate"):
                raise self.symbols.error(tree, "only `attacker`, `mess` and `table` take a phase")
            fact.phase = int(tree.text)
            if fact.phase > 1000:
                raise self.symbols.error(tree, "`phase` takes a number up to 1000")
        if tree.parts[1] is not ABSENT:
            fact.time = self._time(tree.parts[1], scope)
            if fact.time is None:
                raise self.symbols.error(tree.parts[1], "`@` takes a variable of type `time`")
            if fact.kind == "predicate":
                raise self.symbols.error(tree, "a predicate has no time")
        return fact

    def _time(self, tree: Tree, scope: Scope) -> Var | None:
        bound = scope.get(tree.text) if tree.kind == "name" else None
        return cast(Var, bound.term[0]) if bound and bound.term[1] == "time" else None

    def _atom(self, tree: Tree, scope: Scope) -> Fact | Compare:
        if tree.kind == "operator" and tree.text in ("=", "<>", "<", "<=", ">", ">="):
            left, right = (self._time(part, scope) for part in tree.parts)
            if left and right:
                return Compare(cast(Relation, tree.text), (left, right))
        return self.comparison(tree, scope) or self.fact(tree, scope)

    def _premises(self, tree: Tree, scope: Scope) -> list[Fact | Compare]:
        tree, scope = self.unlet(tree, scope)
        if _is(tree, "&&"):
            return [atom for part in tree.parts for atom in self._premises(part, scope)]
        if _is(tree, "||"):
            raise self.symbols.error(tree, "`||` is not allowed before `==>`", "use two queries")
        if self.is_assumed and (tree.kind, tree.text) == ("call", "subterm"):
            terms = self.symbols.arguments(tree, self.terms(tree, scope), [ANY, ANY])
            return [Compare("subterm", terms)]
        atom = self._atom(tree, scope)
        if isinstance(atom, Compare) and (atom.name == "=" or _on_times(atom)):
            what = "times cannot be compared" if _on_times(atom) else "`=` is not allowed"
            raise self.symbols.error(tree, f"{what} before `==>`")
        return [atom]

    def _conclusion(self, tree: Tree, scope: Scope) -> Formula:
        tree, scope = self.unlet(tree, scope)
        if _is(tree, "&&") or _is(tree, "||"):
            join = m.All if tree.text == "&&" else m.Either
            parts: list[Formula] = []
            for part in [self._conclusion(part, scope) for part in tree.parts]:
                parts += part.parts if isinstance(part, join) and part.parts else [part]
            return join(tuple(parts))
        if _is(tree, "==>"):
            if not self.is_query:
                raise self.symbols.error(tree, "only a query can nest `==>`")
            event = self.fact(tree.parts[0], scope)
            if event.kind != "event":
                raise self.symbols.error(tree, "a nested `==>` must follow one event")
            return m.Nested(event, self._conclusion(tree.parts[1], scope))
        if tree.kind == "name" and tree.text in ("true", "false"):
            return m.All(()) if tree.text == "true" else m.Either(())
        return self._atom(tree, scope)

    def correspondence(self, tree: Tree) -> m.Correspondence:
        tree, scope = self.unlet(tree, self.scope)
        has_arrow = _is(tree, "==>")
        premises = self._premises(tree.parts[0] if has_arrow else tree, scope)
        conclusion = self._conclusion(tree.parts[1], scope) if has_arrow else m.Either(())
        facts = [atom for atom in premises if isinstance(atom, Fact)]
        if not facts:
            raise self.symbols.error(tree, "there must be a fact before `==>`")
        self._check_subterms(tree, premises, facts)
        concluded = [atom for atom in leaves(conclusion) if isinstance(atom, Fact)]
        if not self.is_query and any(fact.injective or fact.time for fact in facts + concluded):
            raise self.symbols.error(tree, "only a query can use `inj-event` or `@`")
        self._settle_injectivity(tree, facts, any(fact.injective for fact in concluded))
        self._check_times(tree, facts, conclusion)
        return m.Correspondence(tuple(premises), conclusion)

    def _check_subterms(
        self, tree: Tree, premises: list[Fact | Compare], facts: list[Fact]
    ) -> None:
        wholes = [p.args[1] for p in premises if isinstance(p, Compare) and p.name == "subterm"]
        known = {node for fact in facts for term in fact.args for node in subterms(term)}
        for node in (node for whole in wholes for node in subterms(whole)):
            if isinstance(node, Var) and node not in known:
                message = f"`subterm` looks inside `{node.name}`, which must also occur in a fact"
                raise self.symbols.error(tree, message)

    def _settle_injectivity(self, tree: Tree, premises: list[Fact], injective: bool) -> None:
        """As in ProVerif, the conclusion decides whether a correspondence is injective."""
        events = [fact for fact in premises if fact.kind == "event"]
        if not injective or len(events) == 1:
            for event in events:
                event.injective = injective
        elif not any(event.injective for event in events):
            message = "an `inj-event` after `==>` needs an `inj-event` before it"
            raise self.symbols.error(tree, message)

    def _check_times(self, tree: Tree, premises: list[Fact], conclusion: Formula) -> None:
        if unplaced := self._times(tree, m.All((*premises, conclusion)))[2]:
            name = min(time.name for time in unplaced)
            raise self.symbols.error(tree, f"`{name}` is compared where no fact has `@{name}`")
        # Only events have one exact time. Another fact holds from some time on.
        atoms = list(leaves(conclusion))
        given = {fact.time for fact in premises if fact.kind != "event"}
        shown = {atom.time for atom in atoms if isinstance(atom, Fact) and atom.kind != "event"}
        for atom in filter(_on_times, atoms):
            assert isinstance(atom, Compare)
            earlier, later = atom.args if atom.name[0] == "<" else reversed(atom.args)
            if atom.name in ("=", "<>") and {earlier, later} & (given | shown):
                raise self.symbols.error(tree, f"`{atom.name}` compares the times of events only")
            if earlier in given or later in shown:
                message = "a fact that is not an event can be the later of two only before `==>`"
                raise self.symbols.error(tree, f"{message}, and the earlier only after it")

    def _times(self, tree: Tree, formula: Formula) -> tuple[set[Var], set[Var], set[Var]]:
        """The times that some alternative places, that all do, and that one compares unplaced."""
        if isinstance(formula, Fact):
            placed = {formula.time} if formula.time else set()
            return placed, placed, set()
        if isinstance(formula, Compare):
            return (
                set(),
                set(),
                {v for v in formula.args if isinstance(v, Var) and v.type == "time"},
            )
        parts = (
            (formula.event, formula.conclusion) if isinstance(formula, m.Nested) else formula.parts
        )
        is_either = isinstance(formula, m.Either)
        some: set[Var] = set()
        every: set[Var] = set()
        unplaced: set[Var] = set()
        for index, part in enumerate(parts):
            part_some, part_every, part_unplaced = self._times(tree, part)
            if not is_either and (twice := some & part_some):
                name = min(time.name for time in twice)
                raise self.symbols.error(tree, f"two facts have the time `@{name}`")
            some |= part_some
            every = every & part_every if is_either and index else every | part_every
            unplaced |= part_unplaced
        return some, every, unplaced - every
