"""Lets whoever runs the engine follow it and stop it."""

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
        self.kept = 0
        self.waiting = 0
        self.statement = ""
        self.poll: Callable[[], None] | None = None  # may raise Stopped

    def tick(self) -> None:
        self.steps += 1
        if self.steps & 127 == 0 and self.poll is not None:
            self.poll()


WATCH: Final = Watch()
