"""A bounded search for attacks, backwards from the premises.

A state is a part of an execution with unknown messages, and the goals that are still open: an
input without a sender, a message that the attacker must come to know. A goal is met by a strand,
in a session that exists or a new one. Unlike in the Horn clauses, each input is read once and
each private message is used once, which is what protocols with state depend on. States with few
sessions come first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from itertools import count, islice, product
from typing import NamedTuple

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import Aim, Plan, Point, answers, ground
from verify.attack.schedule import attempt
from verify.attack.sources import Part, Source, Sources, transparent
from verify.attack.strands import Step
from verify.attack.trusted.clauses import decide
from verify.attack.trusted.formulas import last_phase
from verify.attack.trusted.machine import usable
from verify.attack.trusted.terms import Hole, Scope, Substitution, Term, symbols, type_of, walk
from verify.attack.trusted.trace import Path
from verify.results import Attack

WORK = 40_000
# What each thing adds to the cost of a state.
SESSION, STEP, GOAL, OPEN_GOAL, ANSWER = 2.0, 0.05, 0.1, 1.0, 0.15
GUESS, CONFUSION = 1.5, 5.0  # that a variable holds the wanted term, and against its type too

Moment = Point | int  # a step, or the attacker's learning of its nth term


class Goal(NamedTuple):
    """`within` wants its second term from inside its first, once that is more than a hole."""

    kind: str  # or that of a fact, or bound
    terms: tuple[Term, ...]
    before: Moment | None  # None for a premise
    phase: int
    apart: bool = False  # it must not be a step that already serves as a premise


@dataclass(slots=True)
class State:
    known: Substitution
    goals: tuple[Goal, ...]
    aims: tuple[Aim, ...]
    scopes: tuple[Scope, ...]
    tests: tuple[Term, ...]
    predicates: tuple[Term, ...]
    steps: dict[Point, Step] = field(default_factory=dict)
    after: dict[Moment, tuple[Moment, ...]] = field(default_factory=dict)  # what each waits for
    sessions: tuple[Path, ...] = ()  # the replication of each
    learnt: tuple[tuple[Term, int], ...] = ()
    senders: tuple[tuple[Point, Point], ...] = ()
    targets: tuple[Point, ...] = ()
    roots: tuple[Point, ...] = ()
    hints: tuple[tuple[m.Function, tuple[Term, ...]], ...] = ()
    cost: float = 0

    def order(self, first: Moment, second: Moment | None) -> bool:
        """Put one moment before another, unless it already comes after it."""
        if second is None:
            return True
        seen, work = {first}, [first]
        for moment in work:
            if moment == second:
                return False
            fresh = [earlier for earlier in self.after.get(moment, ()) if earlier not in seen]
            seen.update(fresh)
            work += fresh
        self.after = {**self.after, second: (*self.after.get(second, ()), first)}
        return True


def search(case: Case, effort: float) -> Attack | None:
    return Search(case, int(WORK * effort)).run()


class Search:
    def __init__(self, case: Case, budget: int) -> None:
        self.case = case
        self.theory = case.theory
        self.sources = Sources(case, budget // 3)
        self.active = case.model.settings.get("attacker", "active") == "active"
        self.budget = budget
        # Most states are never looked at, so they wait as generators under an estimated cost.
        self._queue: list[tuple[float, int, State | Iterator[State]]] = []
        self._numbers = count()

    def run(self) -> Attack | None:
        case = self.case
        self._wait(0, self._starts())
        while self._queue and self.sources.work + 4 * case.program.steps + case.work < self.budget:
            cost, _, item = heappop(self._queue)
            if not isinstance(item, State):
                for state in item:
                    self._push(state)
            elif (goal := self._choose(item)) is not None:
                others = tuple(other for other in item.goals if other is not goal)
                self._meet(replace(item, goals=others, cost=item.cost + GOAL), goal, cost)
            elif item.predicates:
                goals = [*item.predicates, *item.tests]
                self._wait(cost, self._prove(item, answers(case, goals, item.known)))
            elif attack := self._execute(item):
                return attack
        return None

    def _wait(self, cost: float, item: State | Iterator[State]) -> None:
        heappush(self._queue, (cost, next(self._numbers), item))

    def _starts(self) -> Iterator[State]:
        case, theory = self.case, self.theory
        phase = last_phase(case.model)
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

    def _push(self, state: State) -> None:
        self.budget -= 2 + len(state.goals) // 2
        if self._simplify(state) and not self._hopeless(state):
            waiting = sum(not isinstance(goal.terms[0], Hole) for goal in state.goals)
            self._wait(state.cost + OPEN_GOAL * waiting, state)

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

    def _choose(self, state: State) -> Goal | None:
        """The goal with the fewest ways to meet it."""

        def ways(goal: Goal) -> float:
            if goal.kind == "within":
                return 0
            options = self.sources.candidates(goal.kind, goal.terms)
            # A cell's history is easier to tell once the sessions that need it are there.
            late = 20 if goal.kind == "mess" and len(options) > 1 else 0
            return len(options) + late + (goal.kind == "attacker" and usable(goal.terms[0].head))

        idle = ("attacker", "within")
        goals = [g for g in state.goals if not (g.kind in idle and isinstance(g.terms[0], Hole))]
        return min(goals, key=ways, default=None)

    def _meet(self, state: State, goal: Goal, cost: float) -> None:
        term, sources = goal.terms[0], self.sources.candidates(goal.kind, goal.terms)
        if goal.kind == "within":
            for part in self.sources.parts(Part(term, state.known), set()):
                if walk(part.term, part.known) is not term:
                    self._wait(cost, self._extract(replace(state, known=part.known), goal, part))
        elif goal.kind == "attacker":
            if not state.order(len(state.learnt), goal.before):
                return
            goal = goal._replace(before=len(state.learnt))
            state.learnt += ((term, goal.phase),)
            if not (term.ground and sources and sources[0].free):
                for known, args in self.sources.constructions(term, state.known):
                    self._push(_needing(replace(state, known=known), goal, args))
        elif goal.kind == "mess" and self.active:
            self._push(_needing(state, goal, goal.terms))
            if any(g.kind == "attacker" and g.terms[0] is term for g in state.goals):
                return  # the attacker has the channel, so it can carry any message itself
        started = {node for _, node in state.steps}
        for source in sources:
            last = source.strand.steps[-1]
            if last.phase == goal.phase or (last.phase < goal.phase and goal.kind != "mess"):
                guess = _guess(source.terms[0], term) if source.part else 0
                fresh = SESSION * (not source.free and last.node not in started)
                there = replace(state, cost=state.cost + guess)
                self._wait(cost - OPEN_GOAL + guess + fresh, self._use(there, goal, source))

    def _extract(self, state: State, goal: Goal, part: Part) -> Iterator[State]:
        state = _needing(state, goal, part.keys)
        state.hints += part.hints
        for known in islice(self.theory.unify([(part.term, goal.terms[-1])], state.known, 1), 3):
            yield replace(state, known=known)
        term = walk(part.term, state.known)
        if isinstance(term, Hole) and term.type in ("", "bitstring"):
            within = goal._replace(kind="within", terms=(term, goal.terms[-1]))
            yield replace(state, goals=(*state.goals, within), cost=state.cost + 2 * GUESS)

    def _use(self, state: State, goal: Goal, source: Source) -> Iterator[State]:
        theory, part = self.theory, source.part
        renaming = dict(part.known) if part else {}
        renaming.update((hole, Hole(hole.type)) for hole in source.holes)
        done: dict[Term, Term] = {}

        def copy(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple([theory.resolve(term, renaming, done) for term in terms])

        steps = [step._replace(values=copy(step.values)) for step in source.strand.steps]
        self.budget -= 1 + len(steps) // 3
        state = replace(state, tests=state.tests + copy(source.strand.tests))
        if part is None:
            unifiers = theory.unify(
                zip(copy(source.terms), goal.terms, strict=True), state.known, 1
            )
            starts = [replace(state, known=known) for known in islice(unifiers, 3)]
        else:
            hints = tuple((function, copy(args)) for function, args in part.hints)
            part = Part(copy(source.terms)[0], {}, copy(part.keys), hints)
            starts = list(self._extract(state, goal, part))
        for start in starts:
            for new, point in self._place(start, steps, (), None):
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

    def _place(
        self, state: State, steps: list[Step], path: Path, last: Point | None
    ) -> Iterator[tuple[State, Point]]:
        """Lay the steps over those that the state has, choosing a session at each replication."""
        self.budget -= 1
        state = replace(state, steps=dict(state.steps), after=dict(state.after))
        pairs: list[tuple[Term, Term]] = []
        for index, step in enumerate(steps):
            node = step.node
            if isinstance(node, m.Parallel):
                path = (*path, step.branch)
            elif isinstance(node, m.Replicate):
                for known in islice(self.theory.unify(pairs, state.known, 1), 2):
                    for number, there in self._sessions(replace(state, known=known), step, path):
                        yield from self._place(there, steps[index + 1 :], (*path, number), last)
                return
            elif (path, node) in state.steps:
                other, last = state.steps[path, node], (path, node)
                if other.branch != step.branch:
                    return
                pairs += zip(step.values, other.values, strict=True)
            else:
                _add_step(state, (path, node), step, last)
                last = (path, node)
        assert last is not None
        for known in islice(self.theory.unify(pairs, state.known, 1), 2):
            yield replace(state, known=known), last

    def _sessions(self, state: State, step: Step, path: Path) -> Iterator[tuple[int, State]]:
        for number, parent in enumerate((*state.sessions, path)):
            if parent == path:
                for known in self.theory.unify(
                    [(step.values[0], self.theory.make(number))], state.known
                ):
                    there = replace(state, known=known)
                    if number == len(state.sessions):
                        there.sessions += (path,)
                        there.cost += SESSION
                    yield number, there

    def _prove(
        self, state: State, found: Iterator[tuple[Substitution, tuple[Term, ...]]]
    ) -> Iterator[State]:
        """The next answer to the predicates. Those after it cost a little more."""
        for known, tests in islice(found, 1):
            later = replace(state, cost=state.cost + ANSWER)
            self._wait(later.cost, self._prove(later, found))
            yield replace(state, known=known, tests=tests, predicates=())

    def _execute(self, state: State) -> Attack | None:
        if any(goal.kind == "within" for goal in state.goals):
            return None
        choosing = (m.New, m.Input, m.Get, m.SuchThat)
        plan = Plan(
            {p: step.values for p, step in state.steps.items() if isinstance(p[1], choosing)},
            list(state.targets[::-1]),
            list(state.roots),
            list(state.aims),
            {point: sender[0] for point, sender in state.senders},
            list(state.hints),
            list(state.scopes),
        )
        case = self.case
        for denial in case.denials(state.scopes[0])[:3] if state.scopes else [()]:
            for known, tests in islice(answers(case, [*state.tests, *denial], state.known), 1):
                for ready in islice(ground(case, plan, known, tests), 2):
                    self.budget -= 10 + len(state.steps)
                    if attack := attempt(case, ready, orders=4 if case.ordered else 2):
                        return attack
        return None


def _needing(state: State, goal: Goal, terms: tuple[Term, ...]) -> State:
    needs = [Goal("attacker", (term,), goal.before, goal.phase) for term in terms]
    return replace(state, goals=(*state.goals, *needs))


def _guess(offered: Term, wanted: Term) -> float:
    if not isinstance(offered, Hole):
        return 0
    return GUESS if offered.type in ("", type_of(wanted)) else CONFUSION


def _add_step(state: State, point: Point, step: Step, last: Point | None) -> None:
    state.steps[point] = step
    state.after[point] = () if last is None else (last,)
    state.cost += STEP
    if isinstance(step.node, m.Input | m.Get) and step.values:
        kind = "mess" if isinstance(step.node, m.Input) else "table"
        state.goals += (Goal(kind, step.values, point, step.phase),)
    elif isinstance(step.node, m.SuchThat | m.App):
        state.predicates += step.values
