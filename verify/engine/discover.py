"""Guesses the lemmas that a claim about recursive predicates needs, and proves them.

Suppose that the goals that resist all hold a fact p(x, y), of a predicate that the claim does not
mention. The smallest derivations of p(x, y) are listed. Any simple conclusion that holds in all of
them, such as q(y, x), is guessed: p(x, y) ==> q(y, x). The claim is then tried again.

No guess is used before the solver has proved it by induction, so nothing here but `_by_induction`
bears on soundness.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations, product
from typing import Final

from verify import model as m
from verify.engine.claims import Case, Claim
from verify.engine.clauses import GOAL, Clause, build, includes, rebuild
from verify.engine.entail import LEMMA, QUICK, Definitions, Entailment
from verify.engine.lemmas import ALWAYS, NEVER, Applier, Lemma
from verify.engine.saturate import combine
from verify.engine.solve import Solver
from verify.engine.terms import DEFINED, Symbol, Term, fresh, make, make2, pack, pair, unblocked
from verify.engine.unify import fit, mark, undo, unify
from verify.engine.watch import WATCH

_ROUNDS: Final = 3
_PREMISE_SETS: Final = 12
_SAMPLES: Final = 24
_SAMPLE_SIZE: Final = 60
_CANDIDATES: Final = 400
_STEPS: Final = 60_000

_SOURCE: Final = m.Fact("predicate", ())

Shape = tuple[tuple[Symbol, tuple[int, ...]], ...]  # facts over numbered variables


class Discovery:
    def __init__(self, solver: Callable[[list[Lemma]], Solver], definitions: Definitions) -> None:
        self.solver = solver
        self.definitions = definitions
        self.lemmas: list[Lemma] = []
        self.appliers: list[Applier] = []
        self.resisting: list[Clause] = []
        self.deadline = WATCH.steps + _STEPS

    def proves(self, claim: Claim, hypothesis: Claim) -> bool:
        stated = [*claim.premises, *[fact for case in claim.cases for fact in case.facts]]
        vocabulary = list(dict.fromkeys(f.symbol for f in stated if f.symbol in self.definitions))
        tried: set[Shape] = set()
        waiting: list[Claim] = []
        for round_number in range(_ROUNDS + 1):
            self.resisting = []
            if self._by_induction(claim, hypothesis):
                return True
            if round_number == _ROUNDS:
                break
            shapes = [s for s in _shapes(self.resisting, vocabulary) if s not in tried]
            for shape in shapes[:_PREMISE_SETS]:
                tried.add(shape)
                waiting += self._guesses(shape, vocabulary)
            known = len(self.lemmas)
            waiting = [guess for guess in waiting if not self._adopts(guess)]
            if len(self.lemmas) == known:
                break
        return False

    def _adopts(self, guess: Claim) -> bool:
        if self._follows(guess, []):
            return True
        if not self._by_induction(guess, guess):
            return False
        self.lemmas.append(Lemma(guess, NEVER, ALWAYS, False))
        return True

    def _by_induction(self, claim: Claim, hypothesis: Claim) -> bool:
        """On one premise's derivation, whatever the others', or else on all as in the paper."""
        singles = [1 << i for i in range(len(claim.premises)) if includes(claim.defined, i)]
        for measured in singles + ([-1] if len(singles) > 1 else []):
            assumed = Lemma(hypothesis, NEVER, ALWAYS, True)
            assumed.measured = measured
            if self._follows(claim, [assumed]):
                return True
        return False

    def _follows(self, claim: Claim, assumed: list[Lemma]) -> bool:
        if WATCH.steps > self.deadline:
            return False
        solver = self.solver(self.lemmas + assumed)
        solver.strength = LEMMA
        solver.unfoldings = 2 if assumed else 0
        proved = solver.proves(claim)
        self.resisting += solver.resisting
        if proved:
            self.appliers += solver.appliers
        return proved

    def _guesses(self, shape: Shape, vocabulary: list[Symbol]) -> list[Claim]:
        types = {n: _types(symbol)[i] for symbol, args in shape for i, n in enumerate(args)}
        variables = pack([fresh() for _ in types])
        premises = [make(symbol, tuple(variables.args[n] for n in args)) for symbol, args in shape]
        samples = self._samples(premises, variables)
        if len(samples) < 3:
            return []
        everywhere = (1 << len(samples)) - 1
        typed = [(variables.args[n], name) for n, name in types.items()]
        found: list[list[Case]] = []
        partial: list[tuple[Case, int]] = []
        given = Clause(make2(GOAL, pack(premises), variables), [], [], [])
        given = rebuild(given) or given
        for case in _candidates(typed, vocabulary):
            if self._holds(case, variables, given):
                continue
            where = sum(self._holds(case, variables, s) << i for i, s in enumerate(samples))
            if where == everywhere:
                found.append([case])
            elif where:
                partial.append((case, where))
        for (one, here), (other, there) in combinations(partial, 2):
            if here | there == everywhere and one.equalities and other.facts:
                found.append([one, other])
        guesses = [Claim(variables, variables, cases) for cases in found]
        for guess in guesses:
            for fact in premises:
                guess.add(fact, None)
        return guesses

    def _holds(self, case: Case, variables: Term, sample: Clause) -> bool:
        start = mark()
        entailment = Entailment(sample, LEMMA, self.definitions, QUICK)
        holds = fit(variables, sample.conclusion.args[1]) and entailment.holds(case, 0, {})
        undo(start)
        return holds

    def _samples(self, premises: list[Term], variables: Term) -> list[Clause]:
        """Most general instances of the premises, those with small derivations first."""
        first = build(make2(GOAL, pack(premises), variables), premises, [0] * len(premises), [])
        queue = [] if first is None else [first]
        first_size = pack(premises).size + variables.size
        found: list[Clause] = []
        done = 0
        while done < min(len(queue), 50 * _SAMPLES) and len(found) < _SAMPLES:
            goal = queue[done]
            done += 1
            WATCH.tick()
            open_facts = [i for i, f in enumerate(goal.hypotheses) if f.symbol in self.definitions]
            if not open_facts:
                found.append(goal)
                continue
            if goal.conclusion.size > _SAMPLE_SIZE + first_size:
                continue
            fact = goal.hypotheses[open_facts[-1]]
            for rule in self.definitions[fact.symbol]:
                head = rule.renamed_apart().conclusion
                start = mark()
                step = combine(rule, goal, open_facts[-1]) if unify(head, fact) else None
                undo(start)
                if step is not None:
                    queue.append(step)
        return found


def _types(symbol: Symbol) -> tuple[str, ...]:
    source = symbol.source
    return source.arguments if isinstance(source, m.Function) else ()


def _shapes(goals: list[Clause], vocabulary: list[Symbol]) -> list[Shape]:
    """Single facts and linked pairs, of which one is about a predicate that the claim hides."""
    found: dict[Shape, None] = {}
    for goal in goals:
        facts = [fact for fact in goal.hypotheses if fact.symbol.kind == DEFINED]
        for fact in facts:
            if unblocked(fact.symbol) not in vocabulary:
                found[_shape([fact])] = None
                for other in facts:
                    if other is not fact and any(arg in fact.args for arg in other.args):
                        found[_shape([fact, other])] = None
    return sorted(found, key=_generality)


def _generality(shape: Shape) -> tuple[int, int]:
    return len(shape), -len({n for _, args in shape for n in args})


def _shape(facts: list[Term]) -> Shape:
    numbers: dict[Term, int] = {}
    return tuple(
        (unblocked(fact.symbol), tuple([numbers.setdefault(a, len(numbers)) for a in fact.args]))
        for fact in facts
    )


def _candidates(variables: list[tuple[Term, str]], vocabulary: list[Symbol]) -> list[Case]:
    """Equalities, and facts with at most one existential argument."""
    found: list[Case] = []
    for (one, kind), (other, other_kind) in combinations(variables, 2):
        if kind == other_kind:
            found.append(Case())
            found[-1].equalities = [pair(one, other)]
    unknown = fresh()
    for symbol in vocabulary:
        options = [[*[v for v, kind in variables if kind == t], unknown] for t in _types(symbol)]
        for args in product(*options):
            if len(found) >= _CANDIDATES:
                return found
            if len(set(args)) == len(args) and args != (unknown,):
                found.append(Case())
                found[-1].facts, found[-1].sources = [make(symbol, args)], [_SOURCE]
    return found
