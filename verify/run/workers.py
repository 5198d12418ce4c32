"""The processes in which the engine runs.

The engine keeps its terms in one table, recurses deeply and may never end. So it runs in a child
process with a large stack, and the caller only listens. A forked child starts at once and shares
its work with further children. Where a fork is unsafe or impossible, a new interpreter works alone.

This is the verifier's only pool: `prover` uses it for one model's jobs, and `batch` for files.
"""

from __future__ import annotations

import gc
import mmap
import os
import pickle
import select
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol

STACK_BYTES = 1 << 30
CAN_FORK = hasattr(os, "fork")
_own_process = False


def own_process() -> None:
    """Says that no stranger's thread runs in this process, so even one worker may be forked."""
    global _own_process
    _own_process = True


def may_fork(workers: int | None) -> bool:
    """A program with threads asks for one worker, since a fork could copy a lock that is held."""
    return CAN_FORK and (workers != 1 or _own_process)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _fork() -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def _with_large_stack(work: Callable[[], None]) -> threading.Thread:
    size = STACK_BYTES
    while True:
        before = threading.stack_size(size)
        try:
            thread = threading.Thread(target=work, daemon=True)
            thread.start()
            return thread
        except RuntimeError:
            size //= 2
            if size < 1 << 24:
                raise
        finally:
            threading.stack_size(before)


class Crew:
    """The workers' side: how they report, learn that they should stop, and share out work."""

    def __init__(self, outputs: list[int], flag: mmap.mmap, parent: int | None) -> None:
        self._outputs = outputs  # a pipe for each worker
        self._size = len(outputs)
        self._flag = flag
        self._parent = parent
        self._me = 0

    def _lead(self, work: Callable[[Crew], None]) -> None:
        own_process()
        gc.disable()
        sys.setrecursionlimit(1_000_000)
        _with_large_stack(lambda: work(self)).join()

    def send(self, message: object) -> None:
        data = pickle.dumps(message)
        data = len(data).to_bytes(4, "little") + data
        try:
            while data:
                data = data[os.write(self._outputs[self._me], data) :]
        except OSError:  # the caller has gone
            os._exit(1)

    def asked_to_stop(self) -> bool:
        if self._parent is not None and os.getppid() != self._parent:
            os._exit(1)
        return self._flag[0] != 0

    def spread(self, count: int, work: Callable[[int], None], finish: Callable[[], None]) -> None:
        """Calls `work` once for each number below `count`, here or in a further child."""
        numbers = list(range(count))
        while numbers and (self._size == 1 or len(numbers) == 1 or len(numbers) > 10_000):
            work(numbers.pop(0))
        if not numbers:
            return
        tickets, write = os.pipe()
        os.set_blocking(write, False)
        sent = os.write(write, b"".join(number.to_bytes(4, "little") for number in numbers))
        os.close(write)

        def take() -> None:
            while ticket := os.read(tickets, 4):
                work(int.from_bytes(ticket, "little"))
            finish()

        children = []
        for me in range(1, min(self._size, len(numbers))):
            leader = os.getpid()
            child = _fork()
            if child == 0:
                try:
                    self._me, self._parent = me, leader
                    take()
                finally:
                    os._exit(0)
            children.append(child)
        take()
        for number in numbers[sent // 4 :]:
            work(number)
        for child in children:
            while os.waitpid(child, os.WNOHANG)[0] == 0:
                self.asked_to_stop()
                time.sleep(0.02)
        os.close(tickets)


class Children(Protocol):
    """The caller's side."""

    def receive(self, seconds: float) -> list[object] | None:
        """What has arrived within that time, or None once the workers have ended."""

    def stop(self) -> None:
        """Asks the workers to report what they have, and end."""

    def close(self) -> None:
        """Ends them at once."""


def _messages(buffer: bytearray) -> list[object]:
    """Takes each whole message from the front of what a worker has written."""
    messages = []
    while len(buffer) >= (end := 4 + int.from_bytes(buffer[:4], "little")):
        messages.append(pickle.loads(buffer[4:end]))
        del buffer[:end]
    return messages


class Forked:
    """Runs `work(crew)` in a copy of this process, with at most `size` workers."""

    def __init__(self, size: int, work: Callable[[Crew], None]) -> None:
        self._flag = mmap.mmap(-1, 1)  # shared: asks the workers to stop
        pipes = [os.pipe() for _ in range(size)]
        crew = Crew([write for _, write in pipes], self._flag, os.getpid())
        self._leader = _fork()
        if self._leader == 0:
            try:
                os.setpgid(0, 0)  # Ctrl-C is the caller's business
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                for read, _ in pipes:
                    os.close(read)
                crew._lead(work)
            finally:
                os._exit(0)
        self._buffers = {read: bytearray() for read, _ in pipes}
        for _, write in pipes:
            os.close(write)

    def receive(self, seconds: float) -> list[object] | None:
        if not self._buffers:
            return None
        messages = []
        for pipe in wait([self], seconds):
            data = os.read(pipe, 1 << 16)
            self._buffers[pipe] += data
            messages += _messages(self._buffers[pipe])
            if not data:
                os.close(pipe)
                del self._buffers[pipe]
        return messages

    def stop(self) -> None:
        self._flag[0] = 1

    def close(self) -> None:
        for kill in (os.killpg, os.kill):  # the child may not have its own group yet
            with suppress(ProcessLookupError, PermissionError):
                kill(self._leader, signal.SIGKILL)
        os.waitpid(self._leader, 0)
        for pipe in self._buffers:
            os.close(pipe)


def wait(children: Iterable[Forked], seconds: float) -> list[int]:
    """Waits that long at most for any of them to speak, and returns the pipes that are ready."""
    waiting = select.poll()
    for child in children:
        for pipe in child._buffers:
            waiting.register(pipe, select.POLLIN)
    return [pipe for pipe, _ in waiting.poll(seconds * 1000)]


_SERVE = """import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from verify.run.workers import _serve
_serve()"""


class Spawned:
    """Runs `work(crew)`, which is pickled, in a new interpreter. The end of its input stops it."""

    def __init__(self, work: Callable[[Crew], None]) -> None:
        from queue import SimpleQueue
        from subprocess import PIPE, Popen

        request = pickle.dumps(sys.path) + pickle.dumps(work)
        command = [sys.executable, "-P", "-c", _SERVE]
        self._child = Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        assert self._child.stdin and self._child.stdout
        self._input, self._output = self._child.stdin, self._child.stdout
        self._chunks: SimpleQueue[bytes] = SimpleQueue()
        self._buffer = bytearray()
        with suppress(OSError):  # a child that could not start shows as one that has ended
            self._input.write(request)
            self._input.flush()
        # A thread, since Windows cannot wait for a pipe with a time limit.
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._output:
            while data := os.read(self._output.fileno(), 1 << 16):
                self._chunks.put(data)
        self._chunks.put(b"")

    def receive(self, seconds: float) -> list[object] | None:
        from queue import Empty

        try:
            data = self._chunks.get(timeout=seconds)
        except Empty:
            return []
        self._buffer += data
        return _messages(self._buffer) if data else None

    def stop(self) -> None:
        with suppress(OSError):
            self._input.close()

    def close(self) -> None:
        self.stop()
        self._child.kill()
        self._child.wait()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    work, flag = pickle.load(sys.stdin.buffer), mmap.mmap(-1, 1)

    def watch_input() -> None:
        os.read(0, 1)
        flag[0] = 1

    threading.Thread(target=watch_input, daemon=True).start()
    Crew([1], flag, None)._lead(work)
    os._exit(0)
