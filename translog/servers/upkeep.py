"""A served log's work besides appending: recovering, renewing cosignatures, and its index.

It runs in threads, not on an event loop, because a mounted application is never told when its
loop starts or stops. They start with the first request in each process.
"""

import errno
import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from translog.errors import Error
from translog.servers.asgi import Refusal
from translog.system.forks import on_fork
from translog.write.cosign import NoQuorum
from translog.write.writer import DurableLog

COSIGN_EVERY = 60.0
RETRY_EVERY = 2.0
INDEX_EVERY = 0.5
FAILED = Refusal(500, "the log cannot write; the entry may be published later")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_logger = logging.getLogger("translog")
_Result = TypeVar("_Result")


class Upkeep:
    def __init__(self, log: DurableLog) -> None:
        self._log = log
        self.failure: Refusal | None = None
        """What to tell clients, for as long as the last write has failed."""
        self.indexed: int | None = None
        self._written = time.monotonic()
        self._reset()
        on_fork(self._reset)
        if log.settings.index is not None:
            log._index_keeper()
        try:
            log.refresh()
        except Error as error:
            # These can pass by themselves, and meanwhile readers can be served.
            if not isinstance(error, NoQuorum) and _errno(error) not in (*_NO_ROOM, errno.EROFS):
                raise
            self.failure = _public_failure(error)

    def _reset(self) -> None:
        self._starting = threading.Lock()
        self._stop: threading.Event | None = None

    def start(self) -> None:
        if self._stop is not None:
            return
        with self._starting:
            if self._stop is None:
                self._stop = stop = threading.Event()
                self._log._on_close.append(self.stop)
                for job in (self._renew, self._index)[: 2 if self._log.settings.index else 1]:
                    threading.Thread(target=job, args=(stop,), daemon=True).start()

    def stop(self) -> None:
        """Does not wait. What is under way is safe to cut short, as by a kill."""
        with self._starting:
            if self._stop is not None:
                self._stop.set()
            self._stop = None

    def commit(self, entries: list[bytes]) -> Sequence[int]:
        return self._attempt(lambda: self._log.extend(entries))

    def _attempt(self, work: Callable[[], _Result]) -> _Result:
        try:
            result = work()
        except Exception as error:
            self.failure = failure = _public_failure(error)
            raise failure from None
        finally:
            self._written = time.monotonic()
        self.failure = None
        return result

    def _renew(self, stop: threading.Event) -> None:
        witnesses = self._log._witnesses
        while not stop.wait(RETRY_EVERY / 2):
            idle = time.monotonic() - self._written
            # A witness that was too slow for the last checkpoint has answered by now.
            lacking = self.failure or (witnesses and witnesses.incomplete)
            if (lacking and idle >= RETRY_EVERY) or (witnesses and idle >= COSIGN_EVERY):
                with suppress(Refusal):
                    self._attempt(lambda: self._log._renew(patient=False))

    def _index(self, stop: threading.Event) -> None:
        pause = 0.0
        while not stop.wait(pause):
            try:
                head = self._log._index_keeper().update(seconds=1)
                self.indexed = head.size if head else self.indexed
                pause = INDEX_EVERY if head else 0.05
            except Exception as error:
                _logger.error("the index: %s", error, exc_info=not isinstance(error, Error))
                pause = min(2 * pause + RETRY_EVERY, COSIGN_EVERY)


def _errno(error: Exception) -> int | None:
    cause = error.__cause__
    if getattr(cause, "sqlite_errorname", "") == "SQLITE_FULL":
        return errno.ENOSPC
    return getattr(cause, "errno", None)


def _public_failure(error: Exception) -> Refusal:
    """Logs the details, which name private paths, and keeps them from clients.

    It is never 503, which promises a client that sending the entry again is safe.
    """
    _logger.error("%s", error, exc_info=None if isinstance(error, Error) else error)
    if isinstance(error, NoQuorum):
        return Refusal(502, "too few witnesses cosigned; the entry may be published later")
    if _errno(error) in _NO_ROOM:
        return Refusal(507, "the log's disk is full; the entry may be published later")
    return Refusal(500, str(FAILED))
