"""The caller's side of a run: starts the workers, and hands on their results in order."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from verify import model as m
from verify.model.results import Progress, Result, Verdict
from verify.run.workers import Children, Crew, Forked, Spawned, cores, may_fork

MAX_MEMORY_BYTES = 4 << 30  # for each worker
MAX_WORKERS = 8  # unless more are asked for
_GRACE = 3.0  # seconds that stopped workers get to explain themselves

# Given a deadline, it sends (number, Result) pairs, Progress, exceptions, and proofs as bytes.
Work = Callable[[float, Crew], None]
Publish = Callable[[int, Result], None]
# Runs work(0) ... work(n - 1) in any order, and the last argument as each worker's last act.
Spread = Callable[[int, Callable[[int], None], Callable[[], None]], None]


def statements(model: m.Model) -> list[tuple[m.Statement, m.Group]]:
    """The lemmas and queries, in the order of their results."""
    return [
        (statement, group)
        for group in model.groups
        if group.kind in ("lemma", "query")
        for statement in group.statements
    ]


def without(model: m.Model, statement: m.Statement) -> m.Model:
    groups = [
        replace(group, statements=tuple([s for s in group.statements if s is not statement]))
        for group in model.groups
    ]
    return replace(model, groups=[group for group in groups if group.statements])


def unknown(statement: m.Statement, group: m.Group, reason: str) -> Result:
    return Result(
        "lemma" if group.kind == "lemma" else "query",
        statement.text,
        Verdict.UNKNOWN,
        statement.place,
        statement.label,
        reason,
    )


def listen(
    model: m.Model,
    work: Work,
    timeout: float | None,
    workers: int | None,
    on_progress: Callable[[Progress], None] | None,
    proofs: list[bytes],
    reason: str = "the prover ended unexpectedly, perhaps for lack of memory",
) -> Iterator[Result]:
    """Yields a result for each lemma and query, in order, and adds to `proofs` those sent.

    After `timeout` seconds or a KeyboardInterrupt, the statements that remain cannot be proved. Nor
    can those about which the workers say nothing, and for them it gives this `reason`.
    """
    every = statements(model)
    results = {
        number: unknown(statement, group, f"{statement.claim.feature} is not supported")
        for number, (statement, group) in enumerate(every)
        if isinstance(statement.claim, m.Unsupported)
    }
    if len(results) == len(every):
        yield from results.values()
        return
    deadline = float("inf") if timeout is None else time.monotonic() + timeout
    task, size = partial(work, deadline), workers or min(cores(), MAX_WORKERS)
    crew: Children = Forked(size, task) if may_fork(workers) else Spawned(task)
    given = 0
    try:
        while given < len(every):
            try:
                messages = crew.receive(0.1)
                if time.monotonic() > deadline + _GRACE:
                    messages, reason = None, "the time ran out"
                for message in messages or ():
                    if isinstance(message, Exception):
                        raise message
                    if isinstance(message, tuple):
                        results.setdefault(*message)
                    elif isinstance(message, bytes):
                        proofs.append(message)
                    elif isinstance(message, Progress) and on_progress is not None:
                        on_progress(message)
            except KeyboardInterrupt:
                crew.stop()
                deadline = min(deadline, time.monotonic())
                continue
            while given in results or (messages is None and given < len(every)):
                yield results.get(given) or unknown(*every[given], reason)
                given += 1
    finally:
        crew.close()


def in_turn(count: int, work: Callable[[int], None], finish: Callable[[], None]) -> None:
    """The Spread of one process."""
    for number in range(count):
        work(number)
