"""A bounded search for attacks, backwards from the premises.

It first takes the states with the fewest sessions, which gives short attacks but drowns in a large
model. Then it dives: it follows the likeliest choices to the end, and departs from them in one
place, then in two, and so on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count, islice

from verify.attack.case import Case
from verify.attack.plan import answers, ground
from verify.attack.schedule import attempt
from verify.attack.search.goals import Refiner
from verify.attack.search.state import Goal, State
from verify.model.results import Attack

WORK = 40_000
BROAD = 0.5  # the share of it that goes to the states with the fewest sessions
OPEN_GOAL = 1.0  # added to the cost of a state
# Answers to a state's predicates come in rounds: how many in all, the steps allowed for them,
# and what waiting for the round adds to the cost.
ROUNDS = ((3, 120, 0.0), (12, 500, 3.0), (50, 2000, 6.0))
PATIENCE = 12  # dead ends that one dive backs out of
SESSIONS = 16


def search(case: Case, effort: float) -> Attack | None:
    budget = int(WORK * effort)
    searcher = Search(case, budget)
    start = searcher.work()
    return searcher.broadly(start + int(BROAD * (budget - start))) or searcher.dive(budget)


class Search:
    def __init__(self, case: Case, budget: int) -> None:
        self.case = case
        self.refiner = Refiner(case, budget)
        self._exhausted = False
        self._numbers = count()

    def work(self) -> int:
        case, refiner = self.case, self.refiner
        return refiner.work + refiner.sources.work + 4 * case.program.steps + case.work

    def broadly(self, limit: int) -> Attack | None:
        queue: list[tuple[float, int, State | Iterator[State]]] = []

        def wait(cost: float, item: State | Iterator[State]) -> None:
            heappush(queue, (cost, next(self._numbers), item))

        wait(0, self.refiner.starts())
        while queue and self.work() < limit:
            cost, _, item = heappop(queue)
            if not isinstance(item, State):
                for state in filter(self.refiner.viable, item):
                    wait(self._cost(state), state)
            elif (goal := self.refiner.choose(item)) is not None:
                for states, doubt, fresh in self.refiner.options(item, goal):
                    wait(cost - OPEN_GOAL + doubt + fresh, states)
            elif item.predicates:
                for delay, states in self._prove(item):
                    wait(cost + delay, states)
            elif attack := self._execute(item):
                return attack
        self._exhausted = not queue
        return None

    def dive(self, limit: int) -> Attack | None:
        """Each entry of the queue is the choices that an earlier dive passed by."""
        queue: list[tuple[float, int, Iterator[State]]] = []

        def wait(departures: float, states: Iterator[State]) -> None:
            heappush(queue, (departures, -next(self._numbers), states))

        def children(state: State, goal: Goal, departures: float) -> Iterator[State]:
            options = list(self.refiner.options(state, goal))
            for option in options:
                if option.doubt >= 1:
                    wait(departures + option.doubt / 2, self._ranked(option.states))
            for fresh in sorted({option.fresh for option in options}):
                likely = [o.states for o in options if o.doubt < 1 and o.fresh == fresh]
                for child in self._ranked(state for states in likely for state in states):
                    # Sessions can be added to a cell's history for ever, and to no purpose.
                    if goal.kind == "mess" and child.readers(goal) >= state.readers(goal):
                        wait(departures + 1, iter([child]))
                    else:
                        yield child

        wait(0, self._ranked(self.refiner.starts()))
        while queue and not self._exhausted and self.work() < limit:
            departures, _, first = heappop(queue)
            stack, patience = [first], PATIENCE
            while stack and patience and self.work() < limit:
                state = next(stack[-1], None)
                if state is None:
                    stack.pop()
                    patience -= 1
                elif len(state.sessions) > SESSIONS:
                    break
                elif (goal := self.refiner.choose(state)) is not None:
                    stack.append(children(state, goal, departures))
                elif state.predicates:
                    (_, now), *later = self._prove(state)
                    for delay, states in later:
                        wait(departures + delay / 2, filter(self.refiner.viable, states))
                    proved = list(filter(self.refiner.viable, now))
                    if not proved:
                        break
                    stack.append(iter(proved))
                elif attack := self._execute(state):
                    return attack
                else:
                    break
            for states in stack:
                wait(departures + 1, states)
        return None

    def _cost(self, state: State) -> float:
        return state.cost + OPEN_GOAL * len({goal.terms for goal in self.refiner.pending(state)})

    def _ranked(self, states: Iterable[State]) -> Iterator[State]:
        yield from sorted(filter(self.refiner.viable, states), key=self._cost)

    def _prove(self, state: State) -> list[tuple[float, Iterator[State]]]:
        given = 0

        def more(most: int, steps: int) -> Iterator[State]:
            nonlocal given
            found = answers(self.case, [*state.predicates, *state.tests], state.known, steps)
            for known, tests in islice(found, given, most):
                given += 1
                yield replace(state, known=known, tests=tests, predicates=())

        return [(delay, more(most, steps)) for most, steps, delay in ROUNDS]

    def _execute(self, state: State) -> Attack | None:
        if any(goal.kind == "within" for goal in state.goals):
            return None
        case, plan = self.case, state.plan()
        for denial in case.denials(state.scopes[0])[:3] if state.scopes else [()]:
            for known, tests in islice(answers(case, [*state.tests, *denial], state.known), 1):
                for ready in islice(ground(case, plan, known, tests), 2 + case.catches_failures):
                    case.work += 10 + len(state.steps)
                    if attack := attempt(case, ready, orders=4 if case.ordered else 2):
                        return attack
        return None
