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
from verify.run.listening import MAX_MEMORY_BYTES, listen
from verify.run.privacy import decide
from verify.run.workers import Crew

_PROGRESS = 0.25  # seconds between reports


def prove(
    model: m.Model,
    timeout: float | None,
    workers: int | None,
    on_progress: Callable[[Progress], None] | None,
    proofs: list[bytes] | None,
) -> Iterator[Result]:
    """With a list for `proofs`, each proof is certified and then added to that list."""
    work = partial(_work, model, proofs is not None)
    return listen(model, work, timeout, workers, on_progress, [] if proofs is None else proofs)


def _memory() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _work(model: m.Model, certify: bool, deadline: float, crew: Crew) -> None:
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
    keep = crew.send if certify else None
    guarded(lambda: decide(model, lambda *result: crew.send(result), spread, keep))
