"""One execution of a plan in progress: the moves that it asks for next, and making one."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import Aim, Plan, Point
from verify.attack.trusted import judge
from verify.attack.trusted import trace as t
from verify.attack.trusted.evaluate import Wait
from verify.attack.trusted.knowledge import Knowledge
from verify.attack.trusted.terms import Term, Undecided
from verify.attack.trusted.trace import Invalid, Path, Recipe


class Run:
    def __init__(self, case: Case, plan: Plan, seed: int) -> None:
        self.case = case
        self.plan = plan
        self.machine = judge.start(case.model, case.program, case.statement, case.world)
        self.knowledge = Knowledge(case.model, case.theory)
        self.moves: list[t.Move] = []
        self.choices = dict(plan.choices)
        self.targets = dict.fromkeys(plan.targets)
        self.roots = set(plan.roots)
        self.aims = list(plan.aims)
        self.needed: dict[Path, list[int]] = {}  # threads to run, and the copies that they start
        self.contested = False  # another order might have gone further
        self.random = Random(seed) if seed else None
        self._ranks: dict[Path, float] = {}
        self._hints = list(plan.hints)
        self._logged = self._seen = 0
        self._observe()
        self._count_needs()

    def finished(self) -> bool:
        return not self.aims and not any(root in self.targets for root in self.roots)

    def play(self, move: t.Move) -> bool:
        self.case.work += 1
        try:
            self.machine.play(move)
        except (Invalid, Undecided):
            self.contested |= isinstance(move, t.Choose) and move.value is None
            return False
        self.moves.append(move)
        self._observe()
        return True

    def _observe(self) -> None:
        machine, count = self.machine, len(self.targets)
        for entry in machine.log[self._logged :]:
            if entry.thread is not None and entry.node is not None:
                if isinstance(entry.node, m.Output | m.Event | m.Insert | m.Var):
                    self.targets.pop((entry.thread, entry.node), None)
        self._logged = len(machine.log)
        for path, (_, _, wait) in machine.threads.items() if machine.arrivals else ():
            if isinstance(wait.node, m.Barrier):
                self.targets.pop((path, wait.node), None)
        if self._seen < len(machine.frame):
            for number in range(self._seen, len(machine.frame)):
                self.knowledge.learn(
                    machine.frame[number].values[-1], Recipe("seen", number=number)
                )
            self._seen = len(machine.frame)
            self._use_hints()
        self.aims = [aim for aim in self.aims if not self._reached(aim)]
        if count != len(self.targets):
            self._count_needs()

    def _use_hints(self) -> None:
        count = 0
        while count != len(self._hints):
            count = len(self._hints)
            try:
                self._hints = [hint for hint in self._hints if not self.knowledge.attempt(*hint)]
            except Undecided:
                self._hints = []

    def _reached(self, aim: Aim) -> bool:
        machine = self.machine
        if aim.kind == "bound":
            claim = self.case.statement.claim
            secrets = claim.variables if isinstance(claim, m.Secret) else ()
            return any(value is aim.terms[0] and var in secrets for var, value in machine.bound)
        if aim.kind == "mess":
            return any(e.values == aim.terms and e.phase == aim.phase for e in machine.messages)
        return any(
            isinstance(e.move, t.Compute) and e.values == aim.terms and self._timely(aim, e.phase)
            for e in machine.frame
        )

    def _timely(self, aim: Aim, phase: int) -> bool:
        return phase == aim.phase or not (aim.kind == "mess" or self.case.ordered)

    def _count_needs(self) -> None:
        self.needed = {}
        for path, _ in self.targets:
            for length in range(len(path)):
                self.needed.setdefault(path[:length], []).append(path[length])
            self.needed.setdefault(path, [])

    def waiting(self, needed: bool) -> list[tuple[Path, Wait]]:
        threads = self.machine.threads
        if needed:
            paths = [path for path in self.needed if path in threads]
        else:
            paths = [path for path in threads if path not in self.needed]
        self.case.work += len(threads) // 8
        if self.random is not None:
            for path in paths:
                self._ranks.setdefault(path, self.random.random())
            paths.sort(key=self._ranks.__getitem__)
        return [(path, threads[path].wait) for path in paths]

    def _planned(self) -> Iterator[t.Move]:
        if self.roots.isdisjoint(self.targets) and all(aim.kind != "bound" for aim in self.aims):
            yield from self._own_moves()
        waiting = self.waiting(needed=True)
        if self.random is None:
            # A trace reads best when a thread keeps its turn. But a row can bar an else branch.
            last = next((e.thread for e in reversed(self.machine.log) if e.thread is not None), ())
            waiting.sort(key=lambda item: item[0][: len(last)] != last)
            if any(isinstance(node, m.Get) and not row for (_, node), row in self.choices.items()):
                waiting.sort(key=lambda item: isinstance(item[1].node, m.Insert))
        for path, wait in waiting:
            yield from self.steps(path, wait)
        for path, wait in waiting:  # the planned message, though not from the planned sender
            if isinstance(wait.node, m.Input):
                yield from self._meet(path, wait, None)
        yield from self._own_moves()

    def _own_moves(self) -> Iterator[t.Move]:
        for aim in self.aims:
            recipes = self.knowledge.recipes(aim.terms)
            if recipes and self._timely(aim, self.machine.phase) and aim.kind != "bound":
                yield t.Send(None, *recipes) if aim.kind == "mess" else t.Compute(*recipes)

    def steps(self, path: Path, wait: Wait) -> Iterator[t.Move]:
        """The thread's next move according to the plan, if it can be made now."""
        node, chosen = wait.node, self.choices.get((path, wait.node))
        if isinstance(node, m.Replicate):
            for copy in self.needed.get(path, ()):
                if (*path, copy) not in self.machine.starts:
                    yield t.Spawn(path, copy)
        elif isinstance(node, m.Event | m.Insert | m.Barrier):
            yield t.Proceed(path)
        elif isinstance(node, m.Get | m.SuchThat) and chosen is not None:
            yield t.Choose(path, chosen[0] if chosen else None)
        elif isinstance(node, m.Input | m.Output):
            takes_part = self.machine.reads(wait.values[0])
            channel = self.knowledge.recipe(wait.values[0]) if takes_part else None
            if isinstance(node, m.Output):
                if channel is not None:
                    yield t.Receive(path, channel)
            elif chosen:
                message = self.knowledge.recipe(chosen[1]) if channel else None
                if channel is not None and message is not None:
                    yield t.Send(path, channel, message)
                elif (path, node) in self.plan.senders:
                    yield from self._meet(path, wait, self.plan.senders[path, node])

    def _meet(self, path: Path, wait: Wait, sender: Path | None) -> Iterator[t.Move]:
        chosen = self.choices.get((path, wait.node))
        for other, offer in self.offers(wait.values[0]) if chosen else ():
            if chosen and offer is chosen[1] and sender in (None, other):
                wanted = [v for p, v in self.choices.items() if isinstance(p[1], m.Input)]
                self.contested |= wanted.count(chosen) > 1
                yield self.passing(other, path, wait.values[0])

    def offers(self, channel: Term) -> list[tuple[Path, Term]]:
        return [
            (path, wait.values[1])
            for path, (_, _, wait) in self.machine.threads.items()
            if isinstance(wait.node, m.Output) and wait.values[0] is channel
        ]

    def passing(self, sender: Path, receiver: Path, channel: Term) -> t.Pass:
        return t.Pass(sender, receiver, self.knowledge.recipe(channel))

    def _next_phase(self) -> bool:
        nodes = [wait.node for _, wait in self.waiting(needed=True)]
        phases = [node.number for node in nodes if isinstance(node, m.Phase)]
        phases += [aim.phase for aim in self.aims]
        later = [phase for phase in phases if phase > self.machine.phase]
        return bool(later) and self.play(t.Advance(min(later)))

    def sessions(self, path: Path) -> list[Path]:
        """The copies of replications that the thread is part of, innermost first."""
        threads = self.machine.threads
        return [path[: n + 1] for n in reversed(range(len(path))) if path[:n] in threads]

    def new_copy(self, replication: Path) -> int:
        paths = [*self.machine.starts, *self.needed]
        return 1 + max((path[-1] for path in paths if path and path[:-1] == replication), default=0)

    def duplicate(self, target: Point, session: Path) -> Point:
        """Plan another session that reads what this one read, as far as the target."""
        twin = (*session[:-1], self.new_copy(session[:-1]))
        for (path, node), chosen in list(self.choices.items()):
            if path[: len(session)] == session:
                self.choices[twin + path[len(session) :], node] = chosen
        point = (twin + target[0][len(session) :], target[1])
        self.targets[point] = None
        self._count_needs()
        return point
