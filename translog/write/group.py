"""Group commit: whatever is appended during one commit shares the next.

Callers queue their entries. One of them, the leader, commits for all, and the next to find no
leader takes over. So a lone caller pays for no other thread. A coroutine cannot lead without
stopping its loop, so a helper thread leads while any is waiting.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from translog.errors import StorageError
from translog.formats.journal import BATCH_BYTES, BATCH_ENTRIES
from translog.system.forks import on_fork

if TYPE_CHECKING:
    import asyncio

_LONGEST_GATHERING = 0.02
Outcome = Sequence[int] | Exception


@dataclass(eq=False, slots=True)
class _Request:
    entries: list[bytes]
    bytes: int
    loop: "asyncio.AbstractEventLoop | None" = None
    then: Callable[[Outcome], None] | None = None
    outcome: Outcome | None = None


def _result(outcome: Outcome | None) -> Sequence[int]:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome or ()


class Group:
    """Calls `commit` from one thread at a time. Each caller's entries stay together, in order."""

    def __init__(self, commit: Callable[[list[bytes]], Sequence[int]]) -> None:
        self._commit = commit
        self.commits, self.commit_seconds = 0, 0.0
        self._reset()
        # The requests under way are the parent's, and it commits them.
        on_fork(self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._arrived = threading.Condition(self._lock)
        self._finished = threading.Condition(self._lock)
        self._queue: deque[_Request] = deque()
        self._leading = self._helping = False
        self._expected, self._patience = 0, 0.0
        self.waiting_entries = self.waiting_bytes = self.committing_entries = 0

    def commit(self, entries: list[bytes]) -> Sequence[int]:
        request = _Request(entries, sum(map(len, entries)))
        with self._lock:
            self._enqueue(request)
        try:
            self._lead_until(lambda: request.outcome is not None)
        except BaseException:
            with self._lock:
                if request in self._queue:
                    self._dequeue(request)
            raise
        return _result(request.outcome)

    async def commit_async(self, entries: list[bytes]) -> Sequence[int]:
        import asyncio

        def then(outcome: Outcome) -> None:
            if not future.done():
                future.set_result(outcome)

        future: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self.submit(entries, future.get_loop(), then)
        return _result(await future)

    def submit(
        self,
        entries: list[bytes],
        loop: "asyncio.AbstractEventLoop",
        then: Callable[[Outcome], None],
    ) -> None:
        """Returns at once. `then`, which must not raise, is later called on the loop."""
        request = _Request(entries, sum(map(len, entries)), loop, then)
        with self._lock:
            if not self._helping:
                threading.Thread(target=self._help, name="translog-commit", daemon=True).start()
                self._helping = True
            self._enqueue(request)

    def drain(self) -> None:
        """Returns once nothing waits and no commit is under way."""
        self._lead_until(lambda: not self._queue and not self._leading)

    def _enqueue(self, request: _Request) -> None:
        self._queue.append(request)
        self.waiting_entries += len(request.entries)
        self.waiting_bytes += request.bytes
        if len(self._queue) in (1, self._expected):
            self._arrived.notify_all()

    def _dequeue(self, request: _Request) -> None:
        self._queue.remove(request)
        self.waiting_entries -= len(request.entries)
        self.waiting_bytes -= request.bytes

    def _help(self) -> None:
        while True:
            self._lead_until(lambda: not self._queue)
            with self._lock:
                # Under load the next request is not far off, and a new thread would cost more.
                if not self._arrived.wait_for(lambda: self._queue, 0.1):
                    self._helping = False
                    return

    def _lead_until(self, done: Callable[[], bool]) -> None:
        while True:
            batch: list[_Request] = []
            leading = False
            outcome: Outcome = StorageError(
                "the commit was interrupted; the entry may be published later"
            )
            try:
                with self._lock:
                    self._finished.wait_for(lambda: done() or not self._leading)
                    if done():
                        return
                    self._leading = leading = True
                    self._gather(batch)
                began = time.monotonic()
                try:
                    outcome = self._commit([entry for one in batch for entry in one.entries])
                except Exception as error:
                    outcome = error
                seconds = time.monotonic() - began
                self.commits, self.commit_seconds = self.commits + 1, self.commit_seconds + seconds
                self._patience = min(seconds, _LONGEST_GATHERING)
            finally:
                if leading:
                    self._finish(batch, outcome)

    def _gather(self, batch: list[_Request]) -> None:
        # Those just answered are probably about to append again. Without this short wait, callers
        # split into two groups that take turns, and each commit carries only half of them.
        self._arrived.wait_for(lambda: len(self._queue) >= self._expected, self._patience)
        count = size = 0
        while self._queue:
            count, size = count + len(self._queue[0].entries), size + self._queue[0].bytes
            if batch and (count > BATCH_ENTRIES or size > BATCH_BYTES):
                break
            batch.append(self._queue[0])
            self._dequeue(batch[-1])
            self.committing_entries = count

    def _finish(self, batch: list[_Request], outcome: Outcome) -> None:
        at, by_loop = 0, defaultdict(list)
        with self._lock:
            for request in batch:
                start, at = at, at + len(request.entries)
                request.outcome = outcome if isinstance(outcome, Exception) else outcome[start:at]
                if request.loop is not None:
                    by_loop[request.loop].append((request.then, request.outcome))
            self._leading, self.committing_entries = False, 0
            self._expected = len(batch) + len(self._queue)
            self._finished.notify_all()
        for loop, calls in by_loop.items():
            try:
                loop.call_soon_threadsafe(_tell, calls)
            except RuntimeError:
                pass  # The loop has closed, so nobody waits.


def _tell(calls: list[tuple[Any, Outcome]]) -> None:
    for then, outcome in calls:
        then(outcome)
