"""The user's predicates: their clauses, and when unfolding a recursive one is safe.

Take mem(x, cons(x, l)), and mem(x, l) -> mem(x, cons(y, l)). To resolve on mem(x, cons(a, nil))
ends, since the list gets shorter each time. To resolve on mem(x, l) would list every list.
`shape_decides` tells the two cases apart, and `selection` asks it.

A `<->` clause is also used as a rule that rewrites its head into its parts.
"""

from __future__ import annotations

from verify import model as m
from verify.engine import theory
from verify.engine.clauses import Clause
from verify.engine.entail import Definitions
from verify.engine.terms import DEFINED, Symbol, Term, pack
from verify.engine.translate import Origin, Translator
from verify.engine.unify import mark, resolve, undo, unify


class Predicates:
    def __init__(self, out: Translator) -> None:
        model = out.signature.model
        self.definitions: Definitions = {}  # never simplified
        self.equivalences: list[Clause] = []
        self.truths: list[Clause] = []  # elimtrue
        self._downward: set[Clause] = set()  # the right-to-left halves of equivalences
        for definition in model.definitions:
            made = _translate(out, list(definition.hypotheses), definition.head, definition)
            if definition.arrow != "->":
                self.equivalences += [clause for clause in made if _can_rewrite(clause)]
                for part in definition.hypotheses:
                    if isinstance(part, m.Fact):
                        self._downward.update(_translate(out, [definition.head], part, definition))
                for clause in made:
                    clause.standard = True
        for fact in model.elimtrue:
            self.truths += _translate(out, [], fact, None)
        for clause in out.clauses:
            if clause.conclusion.symbol.kind == DEFINED:
                self.definitions.setdefault(clause.conclusion.symbol, []).append(clause)
                clause.standard = clause.standard or clause in self._downward
        self._reaches = {symbol: self._callees(symbol) for symbol in self.definitions}
        self.members = {
            symbol: clauses[0].conclusion.args[1].symbol
            for symbol, clauses in self.definitions.items()
            if _is_membership(symbol, clauses)
        }

    def _callees(self, symbol: Symbol) -> set[Symbol]:
        found: set[Symbol] = set()
        waiting = [symbol]
        while waiting:
            for clause in self.definitions.get(waiting.pop(), []):
                for fact in clause.hypotheses:
                    if fact.symbol not in found:
                        found.add(fact.symbol)
                        waiting.append(fact.symbol)
        return found

    def is_downward(self, clause: Clause) -> bool:
        return clause in self._downward

    def calls(self, caller: Symbol, callee: Symbol) -> bool:
        return caller in self._reaches and callee in self._reaches[caller]

    def shape_decides(self, fact: Term) -> bool:
        """Whether some argument gets smaller in every recursive call that unfolding leads to."""
        shrinking = list(range(len(fact.args)))
        for definition in self.definitions[fact.symbol]:
            clause = definition.renamed_apart()
            start = mark()
            if definition not in self._downward and unify(clause.conclusion, fact):
                for call in clause.hypotheses:
                    if self.calls(call.symbol, fact.symbol):
                        args = resolve(call).args
                        shrinking = [i for i in shrinking if _within(args[i:], fact.args[i])]
                        if not shrinking:
                            undo(start)
                            return False
            undo(start)
        return True


def _can_rewrite(clause: Clause) -> bool:
    """A rewriting commits to one form of each term, so that must be the representative."""
    represented = theory.represented_in(pack(clause.hypotheses), [clause.conclusion])
    return represented and not clause.constraints


def _within(later: tuple[Term, ...], before: Term) -> bool:
    """Whether the first of `later` is smaller than `before`, whatever the variables become."""
    return (
        bool(later) and later[0].size < before.size and not later[0].variables & ~before.variables
    )


def _translate(
    out: Translator, body: list[m.Fact | m.Compare], head: m.Fact, subject: m.Definition | None
) -> list[Clause]:
    known, presumptions = len(out.clauses), out.presumptions
    out.definition(body, head, Origin("clause", subject))
    for clause in out.clauses[known:]:
        clause.exact = out.presumptions == presumptions
    return out.clauses[known:]


def _is_membership(symbol: Symbol, clauses: list[Clause]) -> bool:
    """memberOptim is honoured only for p(x, f(x, y)) and p(x, y) -> p(x, f(z, y))."""
    source = symbol.source
    if not isinstance(source, m.Function) or "memberOptim" not in source.options:
        return False
    if len(clauses) != 2:
        return False
    base, step = sorted(clauses, key=lambda clause: len(clause.hypotheses))
    if base.hypotheses or len(step.hypotheses) != 1 or base.constraints or step.constraints:
        return False
    x, first = base.conclusion.args
    y, second = step.conclusion.args
    if not first.symbol.data or first.symbol is not second.symbol or len(first.args) != 2:
        return False
    variables = [x, first.args[1]], [y, *second.args]
    if not all(len({t for t in group if t.is_variable}) == len(group) for group in variables):
        return False
    call = step.hypotheses[0]
    return first.args[0] is x and call.symbol is symbol and call.args == (y, second.args[1])
