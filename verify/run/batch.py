"""Checks several files at once, each in a process of its own."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from types import FrameType

from verify.model.results import Progress, Report, Result
from verify.output.report import format_fault
from verify.run.api import INTERRUPTED, Job, Listener, check_limits
from verify.syntax import File, Settings

_GRACE = 5  # seconds for a process to wind up after an interrupt


class _Child:
    def __init__(self, job: Job, index: int, path: str, workers: int, inherited: list[Connection]):
        self.index = index
        self.path = path
        self.results: list[Result] = []
        self.pipe, writer = multiprocessing.Pipe(duplex=False)
        arguments = job, path, workers, writer, [*inherited, self.pipe]
        self.process = multiprocessing.get_context("fork").Process(target=_work, args=arguments)
        self.process.start()
        writer.close()

    def interrupt(self) -> None:
        if self.process.pid and self.process.is_alive():
            os.kill(self.process.pid, signal.SIGINT)

    def close(self) -> None:
        self.pipe.close()
        self.process.join(_GRACE)
        self.process.kill()
        self.process.join()


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """Ctrl-C arrives twice: from the terminal and from the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _work(job: Job, path: str, workers: int, pipe: Connection, readers: list[Connection]) -> None:
    # With no reader left here, a write fails once the parent has gone, and that ends the work.
    for reader in readers:
        reader.close()
    try:
        signal.signal(signal.SIGINT, _interrupt_once)
        pipe.send(job.run(path, workers, pipe.send, pipe.send))
    except (KeyboardInterrupt, BrokenPipeError):
        pass
    except Exception as error:
        with suppress(BrokenPipeError):
            pipe.send(format_fault(error))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool:
    def __init__(self, job: Job, paths: list[str], workers: int, listener: Listener | None) -> None:
        self.job = job
        self.workers = workers
        self.share = max(1, workers // max(1, len(paths)))
        self.listener = listener
        self.waiting = deque(enumerate(paths))
        self.running: list[_Child] = []
        self.done: dict[int, Report] = {}
        self.interrupted = False

    def advance(self) -> None:
        while self.waiting and (self.interrupted or len(self.running) < self.workers):
            index, path = self.waiting[0]
            if self.interrupted:
                self.done[index] = self.job.skip(path, [], INTERRUPTED)
            else:
                pipes = [child.pipe for child in self.running]
                self.running.append(_Child(self.job, index, path, self.share, pipes))
            self.waiting.popleft()
        pipes = [child.pipe for child in self.running]
        ready = wait(pipes, _GRACE if self.interrupted else None) if pipes else []
        for child in list(self.running):
            if child.pipe in ready:
                self._receive(child)
            elif not ready:
                self._finish(child, INTERRUPTED)

    def _receive(self, child: _Child) -> None:
        try:
            message = child.pipe.recv()
        except (EOFError, OSError):
            message = INTERRUPTED if self.interrupted else "the prover's process died"
        if isinstance(message, Result):
            child.results.append(message)
        elif not isinstance(message, Progress):
            self._finish(child, message)
        elif self.listener:
            self.listener(message)

    def _finish(self, child: _Child, outcome: Report | str) -> None:
        if isinstance(outcome, str):
            outcome = self.job.skip(child.path, child.results, outcome)
        self.done[child.index] = outcome
        self.running.remove(child)
        child.close()

    def interrupt(self) -> None:
        self.interrupted = True
        for child in self.running:
            child.interrupt()


def run(
    job: Job, paths: list[str], workers: int | None, on_progress: Listener | None
) -> Iterator[Report]:
    if not hasattr(os, "fork"):
        yield from (job.run(path, workers, lambda _: None, on_progress) for path in paths)
        return
    import verify.run.prover  # noqa: F401  (once here, not once in each child)

    pool = _Pool(job, paths, workers or cores(), on_progress)
    try:
        for index in range(len(paths)):
            while index not in pool.done:
                try:
                    pool.advance()
                except KeyboardInterrupt:
                    if pool.interrupted:
                        raise
                    pool.interrupt()
            yield pool.done.pop(index)
    finally:
        pool.interrupt()
        for child in pool.running:
            child.close()


def check_files(
    paths: Iterable[File],
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
) -> Iterator[Report]:
    """Checks files in parallel, and yields their Reports in the order given.

    `timeout` is for each file. A bad model gives a Report with an `error`, and stops no other.
    """
    check_limits(timeout, workers)
    job = Job([libs] if isinstance(libs, str | os.PathLike) else [*libs], settings, timeout)
    return run(job, [os.fspath(path) for path in paths], workers, on_progress)
