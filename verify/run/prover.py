"""Proves a checked model, within limits of time and memory."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from verify import model as m
from verify.engine.watch import WATCH, Stopped
from verify.model.errors import ModelError
from verify.model.results import INTERRUPTED, Progress, Result
from verify.run.privacy import decide
from verify.run.verdicts import unknown
from verify.run.workers import Children, Crew, Forked, Spawned, cores, may_fork

MAX_MEMORY_BYTES = 4 << 30  # for each worker
MAX_WORKERS = 8  # unless more are asked for
_GRACE = 3.0  # seconds that stopped workers get to explain themselves
_PROGRESS = 0.25  # seconds between reports


def prove(
    model: m.Model,
    *,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Iterator[Result]:
    """Yields a result for each lemma and query, in order.

    After `timeout` seconds or a KeyboardInterrupt, those that remain cannot be proved.
    """
    statements = [
        (statement, group)
        for group in model.groups
        if group.kind in ("lemma", "query")
        for statement in group.statements
    ]
    results = {
        number: unknown(statement, group, f"{statement.claim.feature} is not supported")
        for number, (statement, group) in enumerate(statements)
        if isinstance(statement.claim, m.Unsupported)
    }
    if len(results) == len(statements):
        yield from results.values()
        return
    deadline = float("inf") if timeout is None else time.monotonic() + timeout
    work, size = partial(_work, model, deadline), workers or min(cores(), MAX_WORKERS)
    crew: Children = Forked(size, work) if may_fork(workers) else Spawned(work)
    reason = "the prover ended unexpectedly, perhaps for lack of memory"
    given = 0
    try:
        while given < len(statements):
            try:
                messages = crew.receive(0.1)
                if time.monotonic() > deadline + _GRACE:
                    messages, reason = None, "the time ran out"
                for message in messages or ():
                    if isinstance(message, Exception):
                        raise message
                    if isinstance(message, tuple):
                        results.setdefault(*message)
                    elif isinstance(message, Progress) and on_progress is not None:
                        on_progress(message)
            except KeyboardInterrupt:
                crew.stop()
                deadline = min(deadline, time.monotonic())
                continue
            while given in results or (messages is None and given < len(statements)):
                yield results.get(given) or unknown(*statements[given], reason)
                given += 1
    finally:
        crew.close()


def _memory() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _work(model: m.Model, deadline: float, crew: Crew) -> None:
    due = time.monotonic() + _PROGRESS
    inherited = _memory()

    def poll() -> None:
        nonlocal due
        now = time.monotonic()
        if now > deadline:
            raise Stopped("the time ran out")
        if crew.asked_to_stop():
            raise Stopped(INTERRUPTED)
        if now > due:
            if _memory() - inherited > MAX_MEMORY_BYTES:
                raise Stopped(f"the proof needs over {MAX_MEMORY_BYTES >> 20} MB of memory")
            due = now + _PROGRESS
            crew.send(Progress(WATCH.statement, WATCH.kept, WATCH.waiting))

    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except ModelError as error:
            crew.send(error)
        except (Stopped, MemoryError, RecursionError):
            pass  # the caller reports what has no result
        except Exception:
            import traceback

            crew.send(RuntimeError(f"the prover has a bug:\n{traceback.format_exc()}"))

    def spread(count: int, work: Callable[[int], None], finish: Callable[[], None]) -> None:
        crew.spread(count, lambda i: guarded(lambda: work(i)), lambda: guarded(finish))

    WATCH.poll = poll
    guarded(lambda: decide(model, lambda *result: crew.send(result), spread))
