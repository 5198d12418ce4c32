"""The processes in which the engine runs.

The engine keeps its terms in one table, recurses deeply and may never end. So it runs in a forked
child with a large stack, which shares its work with further children, and the caller only listens.
Without fork, it runs in a thread of the caller's, one model at a time.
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
from collections.abc import Callable

STACK_BYTES = 1 << 30
_ONE_ENGINE = threading.Lock()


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
    """Runs `work(crew)` apart from the caller. Messages come back through `receive`."""

    def __init__(self, size: int, work: Callable[[Crew], None]) -> None:
        self._forks = hasattr(os, "fork")
        self._size = size if self._forks else 1
        self._flag = mmap.mmap(-1, 1)  # shared: asks the workers to stop
        self._parent = os.getpid()
        self._leader = 0
        self._me = 0
        self._inbox: list[object] = []
        self._buffers: dict[int, bytearray] = {}
        if self._forks:
            self._start_child(work)
        else:
            self._thread = _with_large_stack(lambda: self._work_here(work))

    def _work_here(self, work: Callable[[Crew], None]) -> None:
        with _ONE_ENGINE:
            sys.setrecursionlimit(1_000_000)
            work(self)

    def _start_child(self, work: Callable[[Crew], None]) -> None:
        pipes = [os.pipe() for _ in range(self._size)]
        self._outputs = [write for _, write in pipes]
        self._leader = _fork()
        if self._leader == 0:
            try:
                os.setpgid(0, 0)  # Ctrl-C is the caller's business
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                for read, _ in pipes:
                    os.close(read)
                gc.disable()
                sys.setrecursionlimit(1_000_000)
                _with_large_stack(lambda: work(self)).join()
            finally:
                os._exit(0)
        for read, write in pipes:
            os.close(write)
            self._buffers[read] = bytearray()

    # The workers' side.

    def send(self, message: object) -> None:
        if not self._forks:
            self._inbox.append(message)
            return
        data = pickle.dumps(message)
        data = len(data).to_bytes(4, "little") + data
        try:
            while data:
                data = data[os.write(self._outputs[self._me], data) :]
        except BrokenPipeError:
            os._exit(1)

    def asked_to_stop(self) -> bool:
        if self._forks and os.getppid() != self._parent:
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

    # The caller's side.

    def stop(self) -> None:
        self._flag[0] = 1

    def receive(self, seconds: float) -> list[object] | None:
        """What has arrived within that time, or None once the workers have ended."""
        if not self._forks:
            self._thread.join(min(seconds, 0.02))
            alive = self._thread.is_alive()
            messages = [self._inbox.pop(0) for _ in range(len(self._inbox))]
            return messages if messages or alive else None
        if not self._buffers:
            return None
        waiting = select.poll()
        for pipe in self._buffers:
            waiting.register(pipe, select.POLLIN)
        for pipe, _ in waiting.poll(seconds * 1000):
            buffer = self._buffers[pipe]
            data = os.read(pipe, 1 << 16)
            buffer += data
            while len(buffer) >= (end := 4 + int.from_bytes(buffer[:4], "little")):
                self._inbox.append(pickle.loads(buffer[4:end]))
                del buffer[:end]
            if not data:
                os.close(pipe)
                del self._buffers[pipe]
        messages, self._inbox = self._inbox, []
        return messages

    def close(self) -> None:
        self.stop()
        if self._leader:
            for kill in (os.killpg, os.kill):  # the child may not have its own group yet
                try:
                    kill(self._leader, signal.SIGKILL)
                except (ProcessLookupError, PermissionError):
                    pass
            os.waitpid(self._leader, 0)
            for pipe in self._buffers:
                os.close(pipe)
