"""Lets whoever runs the engine follow it and stop it.

Every loop that may run long calls `WATCH.tick()`. Now and then that calls `poll`, which raises
`Stopped` if, say, the time has run out. The engine's own budgets count these steps and not
seconds, so that a verdict does not depend on the machine.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final, final

from mypy_extensions import i64

from verify.engine.clauses import Clause


class Stopped(Exception):
    """A limit was reached. `recent` holds the last clauses of the work that was cut short."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
        self.recent: list[Clause] = []


@final
class Watch:
    def __init__(self) -> None:
        self.steps: i64 = 0
        self.due: i64 = 0
        self.kept = 0
        self.waiting = 0
        self.statement = ""
        self.poll: Callable[[], None] | None = None  # may raise Stopped
        self.alarm: Callable[[], None] | None = None  # likewise; called once, by count of steps
        self.alarm_at: i64 = 0

    def tick(self) -> None:
        self.steps += 1
        if self.steps >= self.due:
            self.due = self.steps + 64
            if self.poll is not None:
                self.poll()
            alarm = self.alarm
            if alarm is not None and self.steps >= self.alarm_at:
                self.alarm = None
                alarm()

    def spend(self, steps: i64) -> None:
        self.steps += steps


WATCH: Final = Watch()
