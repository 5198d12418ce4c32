"""The selection function: which hypothesis of a clause to resolve on.

Any choice among the `selectable` facts is sound. So the weights and hints here can lose a proof or
make resolution slow, but they cannot prove what is false.

Each hypothesis gets a weight, normally its size. The heaviest is selected if it outweighs the
clause's conclusion. attacker(x) is never selected, since it unifies with all knowledge.

A `nounif` gives facts of some form a negative weight, and such a hint is also guessed. The solved
clause mess(d, x) -> mess(d, x + 1) would feed a selected mess(d, y) for ever, so from then on facts
of that form are avoided.

The weights are those of ProVerif's manual, so that users' hints mean the same here.
"""

from __future__ import annotations

from typing import Final

from mypy_extensions import i64

from verify import model as m
from verify.engine import theory
from verify.engine.clauses import GOAL, IGNORE, Clause
from verify.engine.pairs import BAD, is_anything
from verify.engine.predicates import Predicates
from verify.engine.signature import Reader, Signature
from verify.engine.terms import (
    DEFINED,
    KNOWS,
    UNCOMPROMISING,
    Symbol,
    Term,
    pack,
    unblocked,
    variables_of,
)
from verify.engine.unify import match, match_mark, matched_since, unmatch

_NEVER: Final = -10_000
_LOOPING: Final = -7_000
_NOUNIF: Final = -6_000
_GUESSED: Final = -5_000
_GOAL: Final = -3_000

_UNFOLD_GOAL: Final = 8
_UNFOLD_PROCESS: Final = 64
_FORCED: Final = 6


class Pattern:
    """A hint: facts of the form `fact` have this weight.

    `plain` lists the variables that the hint wrote without a star. Each matches only a variable.
    """

    def __init__(self, fact: Term, plain: list[Term], weight: int, ignorable: bool) -> None:
        self.fact = fact
        self.plain = plain
        self.weight = weight
        self.ignorable = ignorable
        self.hypothesis = True
        self.conclusion = False
        self.counters: list[Term] = []  # inductionOn

    def read(self, fact: Term) -> list[Term] | None:
        """None if the fact is of another form, and otherwise the values of the counters."""
        if unblocked(fact.symbol) is not self.fact.symbol:
            return None
        start = match_mark()
        found = True
        for i, arg in enumerate(self.fact.args):
            found = found and match(arg, fact.args[i])
        for variable in self.plain:
            value = variable.bound
            found = found and (value is None or value.is_variable)
        values = [counter.bound or counter for counter in self.counters] if found else None
        unmatch(start)
        return values


def stated_patterns(signature: Signature) -> list[Pattern]:
    found: list[Pattern] = []
    always = signature.model.settings.get("nounifIgnoreAFewTimes") == "all"
    for hint in signature.model.hints:
        reader = Reader(signature, True)
        if hint.weight is None:
            weight = 3000 if hint.select else _NOUNIF
        else:
            weight = max(hint.weight if hint.select else -hint.weight, _NEVER + 1)
        ignorable = weight < 0 and (always or "ignoreAFewTimes" in hint.options)
        for fact in dict.fromkeys(reader.fact(hint.fact, phase) for phase in signature.phases):
            variables = [node for node in reader.known if isinstance(node, m.Var)]
            plain = pack([reader.term(node) for node in variables if node not in hint.starred])
            counters = pack([reader.term(node) for node in hint.induction_on])
            for form in theory.forms(pack([fact, plain, counters, *reader.conditions.values()])):
                pattern = Pattern(form.args[0], list(form.args[1].args), weight, ignorable)
                pattern.conclusion = "conclusion" in hint.options
                pattern.hypothesis = hint.options != {"conclusion"} or bool(hint.induction_on)
                pattern.counters = list(form.args[2].args)
                found.append(pattern)
    return found


def selectable(fact: Term) -> bool:
    symbol = fact.symbol
    if symbol.kind == KNOWS:
        return not symbol.blocking and not is_anything(fact.args[0])
    return not symbol.blocking and symbol.kind != UNCOMPROMISING


def _growing(general: Term, instance: Term) -> list[Term] | None:
    """If matching again and again gives ever larger facts: the variables that it instantiates."""
    if general.size >= instance.size:
        return None
    start = match_mark()
    found: list[Term] | None = None
    if match(general, instance):
        values = {v: v.bound or v for v in matched_since(start)}
        moved = [v for v in values if not values[v].is_variable]
        for variable in moved:
            reach, before = values[variable].variables, 0
            while reach != before:
                before = reach
                for other in values:
                    if other.variables & reach:
                        reach |= values[other].variables
            if reach & variable.variables:
                found = moved
    unmatch(start)
    return found


class Selection:
    def __init__(self, settings: dict[str, str], stated: list[Pattern], known: Predicates) -> None:
        name = settings.get("selFun", "TermMaxsize")
        self.by_size = name.endswith("Maxsize")
        self.guesses = name.startswith("Term")
        self.ignore_guessed = settings.get("nounifIgnoreAFewTimes", "none") != "none"
        self.predicates = known
        self.patterns: dict[Symbol, list[Pattern]] = {}
        for pattern in stated:
            self.patterns.setdefault(pattern.fact.symbol, []).append(pattern)
        self.hinted = set(self.patterns)

    def _pattern(self, fact: Term, conclusion: bool) -> Pattern | None:
        best: Pattern | None = None
        patterns = self.patterns.get(fact.symbol)
        if patterns is not None:
            for pattern in patterns:
                if pattern.conclusion if conclusion else pattern.hypothesis:
                    if (best is None or pattern.weight < best.weight) and (
                        pattern.read(fact) is not None
                    ):
                        best = pattern
        return best

    def favours(self, fact: Term) -> bool:
        """Whether it can be selected, and no hint, stated or guessed, is against that."""
        if not selectable(fact):
            return False
        pattern = self._pattern(fact, False)
        return pattern is None or pattern.weight >= 0

    def select(self, clause: Clause) -> i64:
        """The hypothesis to resolve on, or -1."""
        conclusion = clause.conclusion
        chosen: i64 = -1
        best = self._conclusion_weight(clause)
        i: i64 = -1
        for fact in clause.hypotheses:
            i += 1
            if selectable(fact):
                weight = self._weight(fact, clause)
                if weight > best:
                    chosen, best = i, weight
        if chosen >= 0:
            return chosen
        if conclusion.symbol is GOAL:
            return self._ignoring(clause)
        if conclusion is BAD:
            return self._last_resort(clause)
        if self.guesses:
            self._guess(clause)
        return -1

    def _conclusion_weight(self, clause: Clause) -> int:
        conclusion = clause.conclusion
        if conclusion.symbol is GOAL:
            return _GOAL
        if not selectable(conclusion):
            return _NEVER
        if self.guesses:
            for fact in clause.hypotheses:
                if fact.symbol is conclusion.symbol and _growing(conclusion, fact) is not None:
                    return _LOOPING
        pattern = self._pattern(conclusion, True)
        return -1 if pattern is None else pattern.weight

    def _weight(self, fact: Term, clause: Clause) -> int:
        symbol, conclusion = fact.symbol, clause.conclusion
        if self.guesses and symbol is conclusion.symbol and _growing(fact, conclusion) is not None:
            return _LOOPING
        if symbol.kind == DEFINED and symbol not in self.hinted:
            if self.predicates.calls(symbol, symbol):
                return fact.size if self._unfolds(fact, clause) else _NEVER
        pattern = self._pattern(fact, False)
        if pattern is not None:
            return pattern.weight
        return fact.size if self.by_size else 0

    def _unfolds(self, fact: Term, clause: Clause) -> bool:
        """Whether to resolve on a fact of a recursive predicate: only if an argument will shrink.

        A lemma can make that argument larger again, so the number of unfoldings is bounded too.
        """
        symbol = clause.conclusion.symbol
        most = _UNFOLD_GOAL if symbol is GOAL else _UNFOLD_PROCESS
        if symbol.kind == DEFINED or (clause.unfolded >= most and not fact.ground):
            return False
        return self.predicates.shape_decides(fact)

    def _last_resort(self, clause: Clause) -> i64:
        """A solved clause for `BAD` ends the proof, so a guessed hint gives way.

        A stated one does too, where resolving could refute a constraint.
        """
        for i, fact in enumerate(clause.hypotheses if clause.forced < _FORCED else []):
            if selectable(fact):
                pattern = self._pattern(fact, False)
                guessed = pattern is None or pattern.weight == _GUESSED
                if guessed or any(c.variables & fact.variables for c in clause.constraints):
                    clause.forced += 1
                    return i
        return -1

    def _ignoring(self, clause: Clause) -> i64:
        for i, fact in enumerate(clause.hypotheses):
            if clause.orders[i] >= IGNORE and selectable(fact):
                patterns = self.patterns.get(fact.symbol, [])
                if any(p.ignorable and p.read(fact) is not None for p in patterns):
                    clause.ignoring = True
                    return i
        return -1

    def _guess(self, clause: Clause) -> None:
        """A solved clause F -> larger F would feed any selected F for ever."""
        for fact in clause.hypotheses:
            if fact.symbol is clause.conclusion.symbol and selectable(fact):
                moved = _growing(fact, clause.conclusion)
                if moved is not None and self._pattern(fact, False) is None:
                    plain = [variable for variable in variables_of(fact) if variable in moved]
                    pattern = Pattern(fact, plain, _GUESSED, self.ignore_guessed)
                    self.patterns.setdefault(fact.symbol, []).append(pattern)
