"""The ways to meet a goal: an input without a sender, or a term that the attacker must know.

A goal is met by a strand, in a session that exists or in a new one. Unlike in the Horn clauses,
each input is read once and each private message is used once, which is what protocols with state
depend on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import Aim
from verify.attack.search.sources import Offer, Part, Source, Sources, transparent
from verify.attack.search.state import SESSION, Goal, State
from verify.attack.trusted.clauses import decide
from verify.attack.trusted.machine import usable
from verify.attack.trusted.terms import Hole, Scope, Term, symbols, walk

GOAL = 0.1  # added to the cost of a state for each goal that was met
LATE = 20


class Option(NamedTuple):
    """States that are made only if they are wanted, since most never are."""

    states: Iterator[State]
    doubt: float = 0  # as in `Offer`
    fresh: float = 0  # what a session that they certainly need will cost


class Refiner:
    def __init__(self, case: Case, budget: int) -> None:
        self.case = case
        self.theory = case.theory
        self.sources = Sources(case, budget // 3)
        self.active = case.model.settings.get("attacker", "active") == "active"
        self.work = 0
        self._plain: dict[Term, bool] = {}

    def starts(self) -> Iterator[State]:
        case, theory = self.case, self.theory
        phase = case.model.last_phase
        if isinstance(case.statement.claim, m.Secret):
            terms = (Hole(),)
            both = tuple(Goal(kind, terms, None, phase) for kind in ("bound", "attacker"))
            yield State({}, both, tuple(Aim(g.kind, terms, phase) for g in both), (), (), ())
            return
        # Two runs of the premises can compete for an event only if they agree on its arguments.
        wanted = [f for f in case.leaves if isinstance(f, m.Fact) and f.injective]
        for rival in [None, *wanted]:
            scopes: list[Scope] = [{}]
            goals: list[Goal] = []
            predicates: list[Term] = []
            tests: list[Term] = []
            for scope in scopes:
                apart = scope is not scopes[0]
                for fact in case.facts:
                    args = theory.build_all(fact.args, scope)
                    if fact.kind == "predicate":
                        predicates += args
                    else:
                        when = phase if fact.phase is None else fact.phase
                        goals.append(Goal(fact.kind, args, None, when, apart and fact.injective))
                        apart &= not fact.injective
                tests += case.constraints(scope)
                if rival is not None and len(scopes) == 1:
                    scopes.append({v: t for v, t in scope.items() if v in set(symbols(rival.args))})
            aims = tuple(Aim(*g[:2], g.phase) for g in goals if g.kind in ("attacker", "mess"))
            equal = [(test.args[0], test.args[1]) for test in tests if test.head == "="]
            created = [(n, t) for s in scopes for n, t in s.items() if isinstance(n, m.Created)]
            for origins in islice(product(*(node.restrictions for node, _ in created)), 64):
                sessions = [(Hole(),) * self.sources.sessions.get(new, 0) for new in origins]
                names = map(theory.make, origins, sessions)
                pairs = zip([term for _, term in created], names, strict=True)
                for known in theory.unify([*equal, *pairs], {}):
                    yield State(
                        known, tuple(goals), aims, tuple(scopes), tuple(tests), tuple(predicates)
                    )

    def viable(self, state: State) -> bool:
        """Simplify the state in place, and tell whether it can still become an attack."""
        self.work += 2 + len(state.goals) // 2
        return self._simplify(state) and not self._hopeless(state)

    def _simplify(self, state: State) -> bool:
        """Settle the goals that leave no choice. False if one of them cannot be met."""
        theory, public = self.theory, self.sources.public
        done: dict[Term, Term] = {}
        learnt = [(theory.resolve(term, state.known, done), phase) for term, phase in state.learnt]
        goals, work, split = [], list(state.goals), set()
        for goal in work:
            terms = tuple([theory.resolve(term, state.known, done) for term in goal.terms])
            goal, term = goal._replace(terms=terms), terms[0]
            if goal.kind == "mess" and self.active and term.ground and public.recipe(term):
                work.append(goal._replace(kind="attacker", terms=terms[1:]))
            elif goal.kind != "attacker" or isinstance(term, Hole):
                goals.append(goal)
            elif transparent(term):
                if goal not in split:
                    split.add(goal)
                    work += [goal._replace(terms=(arg,)) for arg in term.args]
            elif self.sources.sealed(term):
                return False
            elif not (term.ground and public.recipe(term)):
                times = [
                    n for n, (t, phase) in enumerate(learnt) if t is term and phase <= goal.phase
                ]
                if not times:
                    goals.append(goal)
                elif not state.order(times[0], goal.before):
                    return False
        chosen = {goal.terms[0] for goal in goals if goal.kind == "attacker"}
        if any(goal.kind == "within" and goal.terms[0] in chosen for goal in goals):
            return False  # nothing new is inside what the attacker itself supplies
        state.goals, state.learnt = tuple(goals), tuple(learnt)
        tests = [theory.resolve(test, state.known, done) for test in state.tests]
        state.tests = tuple(dict.fromkeys(test for test in tests if not decide(test)))
        return not any(decide(test) is False for test in state.tests)

    def _hopeless(self, state: State) -> bool:
        """Whether the conclusion already holds, or (for one run) holds but for injectivity."""
        if not self.case.leaves:
            return False
        events = [s.values[0] for s in state.steps.values() if isinstance(s.node, m.Event)]
        scope = state.scopes[0]
        terms = self.theory.resolve_all([*scope.values(), *events], state.known)
        scope = dict(zip(scope, terms, strict=False))
        return self.case.concluded(scope, terms[len(scope) :], len(state.scopes) == 1)

    def choose(self, state: State) -> Goal | None:
        """The goal with the fewest likely ways to meet it."""

        def ways(goal: Goal) -> float:
            if goal.kind == "within":
                return 0
            offers = self.sources.offers(goal.kind, goal.terms)
            count = sum(offer.doubt < 1 for offer in offers)
            if goal.kind == "mess" and count > 1:
                # A cell's history is best told once its readers are known, and from its start.
                return LATE + state.readers(goal, earlier=True)
            return min(count, LATE) + (goal.kind == "attacker" and usable(goal.terms[0].head))

        return min(self.pending(state), key=ways, default=None)

    def pending(self, state: State) -> list[Goal]:
        """What the attacker can build needs no source, unless its holes turn into secrets."""
        return [goal for goal in state.goals if not self._idle(goal)]

    def _idle(self, goal: Goal) -> bool:
        term = goal.terms[0]
        if goal.kind != "attacker":
            return goal.kind == "within" and isinstance(term, Hole)
        if term not in self._plain:
            self._plain[term] = self.sources.public.within_reach(term)
        return self._plain[term]

    def options(self, state: State, goal: Goal) -> Iterator[Option]:
        others = tuple(other for other in state.goals if other is not goal)
        state, term = replace(state, goals=others, cost=state.cost + GOAL), goal.terms[0]
        if goal.kind == "within":
            for part in self.sources.parts(Part(term, state.known), set()):
                if walk(part.term, part.known) is not term:
                    there = replace(state, known=part.known)
                    yield Option(self._extract(there, goal, part, inside=False))
            return
        offers = self.sources.offers(goal.kind, goal.terms)
        if goal.kind == "attacker":
            if not state.order(len(state.learnt), goal.before):
                return
            goal = goal._replace(before=len(state.learnt))
            state.learnt += ((term, goal.phase),)
            for child in islice(self._at_hand(state, goal, offers), 1):
                yield Option(iter([child]))
                return
            if not (term.ground and offers and offers[0].source.free):
                ways = self.sources.constructions(term, state.known)
                yield Option(replace(state, known=k).needing(goal, args) for k, args in ways)
        elif goal.kind == "mess" and self.active:
            yield Option(iter([state.needing(goal, goal.terms)]))
            if any(g.kind == "attacker" and g.terms[0] is term for g in state.goals):
                return  # the attacker has the channel, so it can carry any message itself
        for source, doubt, inside in offers:
            phase = source.strand.steps[-1].phase
            if phase == goal.phase or (phase < goal.phase and goal.kind != "mess"):
                states = self._use(replace(state, cost=state.cost + doubt), goal, source, inside)
                yield Option(states, doubt, SESSION * (source.role not in (None, *state.roles)))

    def _at_hand(self, state: State, goal: Goal, offers: list[Offer]) -> Iterator[State]:
        """A message that is sent in the clear anyway needs no other source."""
        nodes = {node for _, node in state.steps}
        for source, doubt, _ in offers if goal.terms[0].ground else ():
            last = source.strand.steps[-1]
            if source.part and not doubt and last.node in nodes and last.phase <= goal.phase:
                if self.sources.public.recipes(source.part.keys) is not None:
                    children = self._use(state, goal, source, inside=False)
                    yield from (child for child in children if len(child.steps) == len(state.steps))

    def _extract(self, state: State, goal: Goal, part: Part, inside: bool) -> Iterator[State]:
        state = state.needing(goal, part.keys)
        state.hints += part.hints
        if inside:
            state.goals += (goal._replace(kind="within", terms=(part.term, goal.terms[-1])),)
            yield state
            return
        for known in islice(self.theory.unify([(part.term, goal.terms[-1])], state.known, 1), 3):
            yield replace(state, known=known)

    def _use(self, state: State, goal: Goal, source: Source, inside: bool) -> Iterator[State]:
        theory, part = self.theory, source.part
        renaming = dict(part.known) if part else {}
        renaming.update((hole, Hole(hole.type)) for hole in source.holes)
        done: dict[Term, Term] = {}

        def copy(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple([theory.resolve(term, renaming, done) for term in terms])

        steps = [step._replace(values=copy(step.values)) for step in source.strand.steps]
        self.work += 1 + len(steps) // 3
        state = replace(state, tests=state.tests + copy(source.strand.tests))
        if part is None:
            unifiers = theory.unify(
                zip(copy(source.terms), goal.terms, strict=True), state.known, 1
            )
            starts = [replace(state, known=known) for known in islice(unifiers, 3)]
        else:
            hints = tuple((function, copy(args)) for function, args in part.hints)
            part = Part(copy(source.terms)[0], {}, copy(part.keys), hints)
            starts = list(self._extract(state, goal, part, inside))
        for start in starts:
            for new, point in start.place(theory, steps, (), None):
                self.work += 2
                if goal.apart and point in new.roots:
                    continue
                if goal.kind == "mess" and isinstance(goal.before, tuple):
                    if any(point == taken for _, taken in new.senders):
                        continue
                    new.senders += ((goal.before, point),)
                elif goal.kind in ("event", "table") and goal.before is None:
                    new.roots += (point,)
                new.targets += (point,)
                if new.order(point, goal.before):
                    yield new
