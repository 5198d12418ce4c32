"""Moves that no plan asks for, but that a stuck run needs.

Clauses forget that an output on a private channel waits for a reader, and that a message is used
up when it is read. So other threads must sometimes run too.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from verify import model as m
from verify.attack.run import Run
from verify.attack.trusted import trace as t
from verify.attack.trusted.evaluate import Thread, Wait, at_once
from verify.attack.trusted.terms import FAIL, Scope, Term, Undecided, subterms
from verify.attack.trusted.trace import Path

FARTHEST = 12  # visible steps that a thread may take to be of use


class Detours:
    def __init__(self, run: Run) -> None:
        self.run = run
        self._tried: set[tuple[object, ...]] = set()  # since the plan last made progress
        self._copied: set[tuple[Path, m.Node]] = set()

    def forget(self) -> None:
        self._tried.clear()

    def take(self) -> bool:
        run = self.run
        stuck = [(path, wait) for path, wait in run.waiting(needed=True) if self._blocked(wait)]
        remedies = self._finish_sender, self._copy_sender, self._summon, self._settle, self._learn
        for remedy in remedies:
            for path, wait in stuck:
                if remedy(path, wait):
                    run.contested = True
                    return True
        for path, wait in run.waiting(needed=True):
            if isinstance(wait.node, m.Input | m.Get | m.SuchThat):
                unplanned = (path, wait.node) not in run.choices
                if unplanned and any(map(run.play, self.ways(path, wait))):
                    return True
        return False

    def _blocked(self, wait: Wait) -> bool:
        if isinstance(wait.node, m.Input | m.Output):
            run = self.run
            return not run.machine.active or run.knowledge.recipe(wait.values[0]) is None
        return False

    def _finish_sender(self, path: Path, wait: Wait) -> bool:
        """A thread that took a memory cell's value is likely to put one back."""
        if not isinstance(wait.node, m.Input) or self.run.offers(wait.values[0]):
            return False
        passes = [e.move for e in self.run.machine.messages if e.values[0] is wait.values[0]]
        if not passes or not isinstance(passes[-1], t.Pass):
            return False
        holder = passes[-1].receiver
        idle = self.run.waiting(needed=False)
        return self._approach(wait, [(p, w) for p, w in idle if p[: len(holder)] == holder])

    def _copy_sender(self, path: Path, wait: Wait) -> bool:
        """Someone else took the planned message, so have it sent again."""
        run, chosen = self.run, self.run.choices.get((path, wait.node))
        if not isinstance(wait.node, m.Input) or (path, wait.node) in self._copied:
            return False
        for entry in run.machine.messages:
            if entry.values == chosen and entry.thread is not None and entry.node is not None:
                for session in run.sessions(entry.thread)[:1]:
                    self._copied.add((path, wait.node))
                    run.duplicate((entry.thread, entry.node), session)
                    return True
        return False

    def _summon(self, path: Path, wait: Wait) -> bool:
        """Bring up a thread that is otherwise idle, as the other end."""
        run = self.run
        idle = run.waiting(needed=False)
        idle += [(p, w) for p, w in run.waiting(needed=True) if isinstance(w.node, m.Replicate)]
        if isinstance(wait.node, m.Output):
            for other, there in idle:
                if isinstance(there.node, m.Input) and there.values[0] is wait.values[0]:
                    return run.play(run.passing(path, other, wait.values[0]))
        elif isinstance(wait.node, m.Input) and run.offers(wait.values[0]):
            return False
        return self._approach(wait, idle)

    def _settle(self, path: Path, wait: Wait) -> bool:
        """Take whatever is on offer. The rest of the plan may not depend on it."""
        run = self.run
        offers = run.offers(wait.values[0]) if isinstance(wait.node, m.Input) else []
        return any(run.play(run.passing(other, path, wait.values[0])) for other, _ in offers)

    def _learn(self, path: Path, wait: Wait) -> bool:
        """An idle thread may give the channel away, and then the attacker is the other end."""
        run = self.run
        for other, there in run.waiting(needed=False):
            if isinstance(there.node, m.Output) and wait.values[0] in subterms([there.values[1]]):
                if any(map(run.play, run.steps(other, there))):
                    return True
        return False

    def _approach(self, stuck: Wait, threads: list[tuple[Path, Wait]]) -> bool:
        """Move the thread that is nearest to being the other end, by one step."""
        self.run.case.work += len(threads)
        near = [(_distance(wait, stuck), path, wait) for path, wait in threads]
        for distance, path, wait in sorted(near, key=lambda item: item[0]):
            key = (path, wait.node, stuck.node, stuck.values)
            if 0 < distance <= FARTHEST and key not in self._tried:
                if any(map(self.run.play, self.ways(path, wait))):
                    self._tried.add(key)
                    return True
        return False

    def ways(self, path: Path, wait: Wait) -> Iterator[t.Move]:
        """Ways for a thread to take its next step, whatever it reads."""
        run, node = self.run, wait.node
        if isinstance(node, m.Replicate):
            yield t.Spawn(path, run.new_copy(path))
        yield from run.steps(path, wait)
        if isinstance(node, m.Get):
            yield from (t.Choose(path, entry.values[0]) for entry in run.machine.rows)
            yield t.Choose(path, None)
        elif isinstance(node, m.SuchThat):
            for known in run.case.program.solutions(wait.values):
                yield t.Choose(path, run.case.theory.resolve(wait.values[0], known))
                break
            yield t.Choose(path, None)
        elif isinstance(node, m.Input):
            if not self._blocked(wait):
                message = self._fitting(node.pattern, wait.scope)
                recipes = run.knowledge.recipes((wait.values[0], message))
                if recipes is not None:
                    yield t.Send(path, *recipes)
            for other, _ in run.offers(wait.values[0]):
                yield run.passing(other, path, wait.values[0])
        elif isinstance(node, m.Output):
            for other, there in run.waiting(needed=False):
                if isinstance(there.node, m.Input) and there.values[0] is wait.values[0]:
                    yield run.passing(path, other, wait.values[0])

    def _fitting(self, pattern: m.Node, scope: Scope) -> Term:
        """A message that matches the pattern."""
        case = self.run.case
        theory = case.theory
        if isinstance(pattern, m.App):
            args = tuple([self._fitting(part, scope) for part in pattern.args])
            return theory.apply(pattern.function, args)
        if isinstance(pattern, m.Nat):
            base = theory.make(0) if pattern.base is None else self._fitting(pattern.base, scope)
            return theory.add(base, pattern.offset)
        if isinstance(pattern, m.Equals):
            try:
                thread = Thread(case.model, case.program, (), (), case.world.side)
                return at_once(thread.run(pattern.term, scope))
            except (Undecided, KeyError):  # it has effects, or uses an earlier part of the pattern
                return FAIL
        type = m.type_of(pattern)
        return theory.make(0) if type == "nat" else theory.name(type)


def _distance(wait: Wait, stuck: Wait) -> int:
    """How many visible steps, at least, the thread is from what could free the stuck one."""
    queue: deque[tuple[int, m.Node, Scope]] = deque([(0, wait.node, wait.scope)])
    while queue:
        distance, node, scope = queue.popleft()
        if distance > FARTHEST:
            break
        if _answers(node, scope, stuck):
            return distance
        if isinstance(node, m.New):
            scope = {**scope, node.var: FAIL}  # a channel that does not exist yet
        elif isinstance(node, m.Let) and node.value in scope:
            scope = {**scope, node.pattern: scope[node.value]}
        if isinstance(node, m.Parallel):
            queue.extendleft((distance, part, scope) for part in node.parts)
        elif isinstance(node, m.Let | m.If):
            queue.extendleft((distance, part, scope) for part in (node.body, node.otherwise))
        elif isinstance(node, m.New):
            queue.appendleft((distance, node.body, scope))
        elif isinstance(node, m.Get | m.SuchThat):
            queue.extend((distance + 1, part, scope) for part in (node.body, node.otherwise))
        elif isinstance(node, m.Replicate | m.Input | m.Output | m.Event | m.Insert | m.Barrier):
            queue.append((distance + 1, node.body, scope))
    return FARTHEST + 1


def _answers(node: m.Node, scope: Scope, stuck: Wait) -> bool:
    if not isinstance(node, m.Input | m.Output) or type(node) is type(stuck.node):
        return False
    if isinstance(node.channel, m.App) and node.channel.function.kind != "destructor":
        return node.channel.function is stuck.values[0].head
    return scope.get(node.channel, stuck.values[0]) is stuck.values[0]
