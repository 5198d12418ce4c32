"""Asks the engine in how many ways a fact of the checker's can be derived.

The engine drops a goal as soon as one of its facts has no way. To close that goal in few steps,
a tree must split that same fact.
"""

from __future__ import annotations

from typing import final

from verify.checker.logic.goals import ATTACKER, MESSAGE, TABLE
from verify.checker.logic.terms import PAIR, PLUS, ZERO, Term
from verify.elaborator.conversion import Converter
from verify.engine import terms as engine
from verify.engine.pairs import CHOICE
from verify.engine.prospects import MANY, Prospects


@final
class Outlook:
    def __init__(self, converter: Converter, prospects: Prospects) -> None:
        self.signature, self.prospects = converter.engine, prospects
        self.symbols = {own: symbol for symbol, own in converter.symbols.items()}
        self.symbols.update({PAIR: CHOICE, ZERO: engine.ZERO.symbol})
        self.terms: dict[Term, engine.Term] = {}
        self.known: dict[Term, int] = {}

    def ways(self, atom: Term) -> int:
        if atom.symbol is not ATTACKER and atom.symbol is not MESSAGE and atom.symbol is not TABLE:
            return MANY
        if atom not in self.known:
            last = atom.args[-1]
            sort = last.args[0].sort if last.symbol is PAIR else last.sort
            if atom.symbol is ATTACKER:
                symbol = self.signature.knows(atom.number, sort)
            elif atom.symbol is MESSAGE:
                symbol = self.signature.message(atom.number, sort)
            else:
                symbol = self.signature.row(atom.number)
            fact = engine.make(symbol, tuple([self._term(arg) for arg in atom.args]))
            self.known[atom] = self.prospects.ways(fact)
        return self.known[atom]

    def _term(self, term: Term) -> engine.Term:
        """A part that the engine writes in another way becomes a variable."""
        known = self.terms.get(term)
        if known is None:
            symbol = self.symbols.get(term.symbol)
            if term.symbol is PLUS:
                known = engine.plus(self._term(term.args[0]), term.number)
            elif symbol is None:
                known = engine.fresh()
            else:
                known = engine.make(symbol, tuple([self._term(arg) for arg in term.args]))
            self.terms[term] = known
        return known
