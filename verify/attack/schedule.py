"""Find an order in which the interpreter can carry out a ground plan.

Threads move greedily, and only while some step of theirs is still needed. Where the order can
matter, a failed attempt is repeated with the threads ranked differently.
"""

from __future__ import annotations

from verify.attack.case import Case
from verify.attack.detours import Detours
from verify.attack.plan import Plan
from verify.attack.run import Run
from verify.attack.trusted import judge
from verify.attack.trusted import trace as t
from verify.attack.trusted.terms import Undecided
from verify.model.results import Attack

DETOURS = 120
STRAY = 16  # detours in a row, with no planned move between them


def attempt(case: Case, plan: Plan, orders: int) -> Attack | None:
    for seed in range(orders):
        run = Schedule(case, plan, seed)
        attack = run.attack()
        case.finished += run.finished()
        if attack is not None or not (case.ordered if run.finished() else run.contested):
            return attack
    return None


class Schedule(Run):
    def __init__(self, case: Case, plan: Plan, seed: int) -> None:
        super().__init__(case, plan, seed)
        self._detours = Detours(self)

    def attack(self) -> Attack | None:
        self.pursue()
        attack = self._judge()
        if attack is None and self.case.injective and self.finished():
            # Replay the messages of a premise's session into a second copy of it.
            for root in self.plan.roots:
                for session in self.sessions(root[0]):
                    self.roots = {self.duplicate(root, session)}
                    self.pursue()
                    if self.finished() and (attack := self._judge()):
                        return attack
        return attack

    def _judge(self) -> Attack | None:
        witnesses = tuple(self.plan.witnesses)
        try:
            if judge.violated(self.machine, self.case.statement, witnesses) is None:
                return None
        except Undecided:
            return None
        return self.case.confirm(t.Trace(tuple(self.moves), witnesses))

    def pursue(self) -> None:
        detours = stray = 0
        while not self.finished():
            if any(map(self.play, self._planned())):
                self._detours.forget()
                stray = 0
                continue
            count = len(self.knowledge.known)
            self.knowledge.close()
            self._use_hints()
            if count < len(self.knowledge.known):
                continue
            detours, stray = detours + 1, stray + 1
            if detours <= DETOURS and stray <= STRAY and self._detours.take():
                continue
            if not self._next_phase():
                return
            stray = 0
