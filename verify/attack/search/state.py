"""A part of an execution with unknown messages, and the goals that are still open in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from verify import model as m
from verify.attack.plan import Aim, Plan, Point
from verify.attack.search.strands import Step
from verify.attack.trusted.terms import Scope, Substitution, Term, Theory
from verify.attack.trusted.trace import Path

SESSION, STEP = 2.0, 0.05  # what each adds to the cost of a state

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
    roles: tuple[m.Node, ...] = ()  # the same, as nodes
    learnt: tuple[tuple[Term, int], ...] = ()
    senders: tuple[tuple[Point, Point], ...] = ()
    targets: tuple[Point, ...] = ()
    roots: tuple[Point, ...] = ()
    hints: tuple[tuple[m.Function, tuple[Term, ...]], ...] = ()
    cost: float = 0

    def past(self, moment: Moment) -> set[Moment]:
        """The moment, and all that must come before it."""
        seen, work = {moment}, [moment]
        for later in work:
            for earlier in self.after.get(later, ()):
                if earlier not in seen:
                    seen.add(earlier)
                    work.append(earlier)
        return seen

    def order(self, first: Moment, second: Moment | None) -> bool:
        """Put one moment before another, unless it already comes after it."""
        if second is None:
            return True
        if second in self.past(first):
            return False
        self.after = {**self.after, second: (*self.after.get(second, ()), first)}
        return True

    def readers(self, goal: Goal, earlier: bool = False) -> int:
        """How many inputs wait on the goal's channel: all of them, or those no later than it."""
        rivals = [g.before for g in self.goals if g.kind == "mess" and g.terms[0] is goal.terms[0]]
        if earlier and goal.before is not None:
            return len(self.past(goal.before).intersection(rivals))
        return len(rivals)

    def needing(self, goal: Goal, terms: tuple[Term, ...]) -> State:
        """The state in which the attacker must know these terms in time for the goal."""
        needs = [Goal("attacker", (term,), goal.before, goal.phase) for term in terms]
        return replace(self, goals=(*self.goals, *needs))

    def place(
        self, theory: Theory, steps: list[Step], path: Path, last: Point | None
    ) -> Iterator[tuple[State, Point]]:
        """Lay the steps over those that the state has, choosing a session at each replication."""
        state = replace(self, steps=dict(self.steps), after=dict(self.after))
        pairs: list[tuple[Term, Term]] = []
        for index, step in enumerate(steps):
            node = step.node
            if isinstance(node, m.Parallel):
                path = (*path, step.branch)
            elif isinstance(node, m.Replicate):
                for known in islice(theory.unify(pairs, state.known, 1), 2):
                    for number, there in replace(state, known=known)._sessions(theory, step, path):
                        yield from there.place(theory, steps[index + 1 :], (*path, number), last)
                return
            elif (path, node) in state.steps:
                other, last = state.steps[path, node], (path, node)
                if other.branch != step.branch:
                    return
                pairs += zip(step.values, other.values, strict=True)
            else:
                state._add((path, node), step, last)
                last = (path, node)
        assert last is not None
        for known in islice(theory.unify(pairs, state.known, 1), 2):
            yield replace(state, known=known), last

    def _sessions(self, theory: Theory, step: Step, path: Path) -> Iterator[tuple[int, State]]:
        for number, parent in enumerate((*self.sessions, path)):
            pairs = [(step.values[0], theory.make(number))]
            for known in theory.unify(pairs, self.known) if parent == path else ():
                there = replace(self, known=known)
                if number == len(self.sessions):
                    there.sessions += (path,)
                    there.roles += (step.node,)
                    there.cost += SESSION
                yield number, there

    def _add(self, point: Point, step: Step, last: Point | None) -> None:
        self.steps[point] = step
        self.after[point] = () if last is None else (last,)
        self.cost += STEP
        if isinstance(step.node, m.Input | m.Get) and step.values:
            kind = "mess" if isinstance(step.node, m.Input) else "table"
            self.goals += (Goal(kind, step.values, point, step.phase),)
        elif isinstance(step.node, m.App) and step.node.function.kind == "table":  # a barrier's
            self.goals += (Goal("table", step.values, point, step.phase),)
        elif isinstance(step.node, m.SuchThat | m.App):
            self.predicates += step.values

    def plan(self) -> Plan:
        choosing = (m.New, m.Input, m.Get, m.SuchThat)
        return Plan(
            {p: step.values for p, step in self.steps.items() if isinstance(p[1], choosing)},
            list(self.targets[::-1]),
            list(self.roots),
            list(self.aims),
            {point: sender[0] for point, sender in self.senders},
            list(self.hints),
            list(self.scopes),
        )
