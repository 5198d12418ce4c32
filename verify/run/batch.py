"""Checks several files at once, each in a process of its own."""

import os
import time
from collections import deque
from collections.abc import Iterable, Iterator

from verify.model.results import INTERRUPTED, Progress, Report, Result
from verify.output.report import format_fault
from verify.run.api import Job, Listener, check_limits
from verify.run.workers import Crew, Forked, cores, may_fork, wait
from verify.syntax import File, Settings

_GRACE = 5  # seconds for a process to wind up after an interrupt


def _work(job: Job, path: str, workers: int, crew: Crew) -> None:
    def on_progress(progress: Progress) -> None:
        if crew.asked_to_stop():
            raise KeyboardInterrupt
        crew.send(progress)

    try:
        crew.send(job.run(path, workers, crew.send, on_progress))
    except Exception as error:
        crew.send(format_fault(error))


class _Files:
    """The files of one run, by their positions: waiting, running or done."""

    def __init__(self, job: Job, paths: list[str], workers: int, listener: Listener | None) -> None:
        self.job = job
        self.paths = paths
        self.workers = workers
        self.listener = listener
        self.waiting = deque(range(len(paths)))
        self.running: dict[int, Forked] = {}
        self.results: list[list[Result]] = [[] for _ in paths]
        self.done: dict[int, Report] = {}
        self.give_up_at: float | None = None  # set by an interrupt

    def advance(self) -> None:
        while self.waiting and (self.give_up_at or len(self.running) < self.workers):
            self._start(self.waiting[0])
            self.waiting.popleft()
        if self.running:
            wait(self.running.values(), 0.1)
        for index in list(self.running):
            self._receive(index)

    def _start(self, index: int) -> None:
        if self.give_up_at:
            return self._finish(index, INTERRUPTED)
        path, share = self.paths[index], max(1, self.workers // len(self.paths))
        self.running[index] = Forked(1, lambda crew: _work(self.job, path, share, crew))

    def _receive(self, index: int) -> None:
        messages = self.running[index].receive(0)
        for message in messages or ():
            if isinstance(message, Result):
                self.results[index].append(message)
            elif isinstance(message, Report | str):
                return self._finish(index, message)
            elif isinstance(message, Progress) and self.listener:
                self.listener(message)
        if messages is None or (self.give_up_at and time.monotonic() > self.give_up_at):
            self._finish(index, INTERRUPTED if self.give_up_at else "the prover's process died")

    def _finish(self, index: int, outcome: Report | str) -> None:
        if isinstance(outcome, str):
            outcome = self.job.skip(self.paths[index], self.results[index], outcome)
        self.done[index] = outcome
        if crew := self.running.pop(index, None):
            crew.close()

    def interrupt(self) -> None:
        self.give_up_at = time.monotonic() + _GRACE
        for crew in self.running.values():
            crew.stop()


def _in_turn(job: Job, paths: list[str], on_progress: Listener | None) -> Iterator[Report]:
    """Checks the files without forking. An interrupt ends the file at hand and skips the rest."""
    interrupted = False
    for path in paths:
        if interrupted:
            yield job.skip(path, [], INTERRUPTED)
            continue
        report = job.run(path, 1, lambda _: None, on_progress)
        interrupted = any(result.reason.startswith(INTERRUPTED) for result in report.results)
        yield report


def run(
    job: Job, paths: list[str], workers: int | None, on_progress: Listener | None
) -> Iterator[Report]:
    if not may_fork(workers):
        yield from _in_turn(job, paths, on_progress)
        return
    job.prepare()
    files = _Files(job, paths, workers or cores(), on_progress)
    try:
        for index in range(len(paths)):
            while index not in files.done:
                try:
                    files.advance()
                except KeyboardInterrupt:
                    if files.give_up_at:
                        raise
                    files.interrupt()
            yield files.done.pop(index)
    finally:
        for crew in files.running.values():
            crew.close()


def check_files(
    paths: Iterable[File],
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certify: bool = False,
    certificate: File | None = None,
) -> Iterator[Report]:
    """Checks files in parallel, and yields their Reports in the order given.

    `timeout` is for each file. A bad model gives a Report with an `error`, and stops no other.
    `certify` is as for `check`. With a saved `certificate`, this acts as `check_certificate`.
    """
    check_limits(timeout, workers)
    libraries: list[File] = [libs] if isinstance(libs, str | os.PathLike) else [*libs]
    job = Job(libraries, settings, timeout, certify, certificate)
    return run(job, [os.fspath(path) for path in paths], workers, on_progress)
