"""Ask several trustees at once, so that one that is down or slow delays no other."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import translog
from translog.support import describe
from trustee.formats.card import Card
from trustee.kinds import Connect
from trustee.link.device import Device

T = TypeVar("T")
_TIMEOUTS_PER_JOB = 12
_PAUSES = (0.1, 0.3, 0.8)


class Poll(Generic[T]):
    """Runs `job` for each card. With `enough`, stops `grace` seconds after that many succeed.

    `timeout` is for one message, and a job gets a fixed multiple of it: a trustee that drips its
    answers must not hold up the others for ever.

    A trustee in this process is never abandoned in mid-operation: to a TPM's auditor, that
    would look like a hidden decryption.
    """

    def __init__(
        self,
        cards: Sequence[Card],
        connect: Connect,
        job: Callable[[Card, Device], T],
        timeout: float,
        enough: int | None = None,
        grace: float = 0.0,
    ) -> None:
        self.results: dict[Card, T] = {}
        self.failures: dict[Card, str] = {}
        self._connect, self._job = connect, job
        self._changed = threading.Condition()
        self._pending = set(cards)
        self._local: set[Card] = set()
        self._over = False
        self._bug: BaseException | None = None
        needed = len(cards) if enough is None else enough
        with self._changed:
            try:
                for card in cards:
                    threading.Thread(target=self._run, args=(card,), daemon=True).start()
                limit = timeout * _TIMEOUTS_PER_JOB
                if self._changed.wait_for(
                    lambda: not self._pending or len(self.results) >= needed, limit
                ):
                    self._changed.wait_for(lambda: not self._pending, grace)
                else:
                    late = f"it did not finish in {limit:g} s (a longer --timeout allows more)"
                    self.failures |= dict.fromkeys(self._pending - self._local, late)
                    self._pending &= self._local
            finally:
                self._over = True
                self._changed.wait_for(lambda: not self._pending & self._local)
                # An abandoned job may yet finish, and must then change nothing.
                self._pending = set()
        if self._bug:
            raise self._bug

    def _run(self, card: Card) -> None:
        result: list[T] = []
        failure = None
        try:
            with self._connect(card) as device:
                with self._changed:
                    if self._over:
                        return
                    if device.local:
                        self._local.add(card)
                result.append(self._job(card, device))
        except (translog.Error, OSError) as error:
            failure = describe(error)
        except BaseException as error:
            self._bug = error
        finally:
            with self._changed:
                if card in self._pending:
                    self._pending.remove(card)
                    if result:
                        self.results[card] = result[0]
                    elif failure:
                        self.failures[card] = failure
                self._changed.notify_all()


def latest_covering(reader: translog.LogReader, size: int) -> translog.Snapshot:
    """The latest checkpoint, after a short wait for a cache that is behind `size`."""
    for pause in _PAUSES:
        if (snapshot := reader.latest()).size >= size:
            return snapshot
        time.sleep(pause)
    return reader.latest()
