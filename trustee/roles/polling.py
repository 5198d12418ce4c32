"""Asking the trustees, all at once so that none delays another, and finding the log they follow."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import Generic, TypeVar

import translog
from translog import KeyType, Note, Snapshot, VerifierKey
from translog.support import describe
from trustee.errors import TrusteeError
from trustee.formats.card import Card
from trustee.kinds import Connect
from trustee.link.device import Device

T = TypeVar("T")
FAILURES = (translog.Error, OSError)
TIMEOUTS_PER_JOB = 12
_PAUSES = (0.1, 0.3, 0.8)


class Poll(Generic[T]):
    """Runs `job` for each card. With `enough`, stops `grace` seconds after that is true.

    `enough` is given the cards whose jobs have succeeded. A job gets `limit` seconds in all: a
    trustee that drips its answers must not hold up the others for ever.

    A trustee in this process is never abandoned in mid-operation: to a TPM's auditor, that
    would look like a hidden decryption. `stop` is set when the poll is over, for a long job to see.
    """

    def __init__(
        self,
        cards: Sequence[Card],
        connect: Connect,
        job: Callable[[Card, Device], T],
        limit: float,
        enough: Callable[[Collection[Card]], bool] = lambda _: False,
        grace: float = 0.0,
        stop: threading.Event | None = None,
    ) -> None:
        self.results: dict[Card, T] = {}
        self.failures: dict[Card, str] = {}
        self._connect, self._job = connect, job
        self._changed = threading.Condition()
        self._pending = set(cards)
        self._local: set[Card] = set()
        self._over = False
        self._bug: BaseException | None = None
        with self._changed:
            try:
                for card in cards:
                    threading.Thread(target=self._run, args=(card,), daemon=True).start()
                if self._changed.wait_for(lambda: not self._pending or enough(self.results), limit):
                    self._changed.wait_for(lambda: not self._pending, grace)
                else:
                    late = f"it did not finish in {limit:g} s (a longer --timeout allows more)"
                    self.failures |= dict.fromkeys(self._pending - self._local, late)
                    self._pending &= self._local
            finally:
                self._over = True
                if stop:
                    stop.set()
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
        except FAILURES as error:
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


def latest_covering(reader: translog.LogReader, size: int) -> Snapshot:
    """The latest checkpoint, after a short wait for a cache that is behind `size`."""
    for pause in _PAUSES:
        if (snapshot := reader.latest()).size >= size:
            return snapshot
        time.sleep(pause)
    return reader.latest()


def log_signature(snapshot: Snapshot, origin: str, log_key: bytes) -> bytes:
    """The checkpoint's signature, as a trustee that pins this key will check it."""
    checkpoint, key = snapshot.checkpoint, VerifierKey(origin, KeyType.ED25519, log_key)
    translog.verify_checkpoint(checkpoint.note, translog.Policy(key, origin=origin))
    if checkpoint.extensions:
        raise TrusteeError("the checkpoint has extension lines, which trustees do not accept")
    return next(s.value for s in Note.parse(checkpoint.note).signatures if key.matches(s))


def is_signed(snapshot: Snapshot, origin: str, log_key: bytes) -> bool:
    try:
        return bool(log_signature(snapshot, origin, log_key))
    except translog.Error:
        return False


def extends(snapshot: Snapshot, size: int, root: bytes) -> bool:
    """Whether the log once had this head. Raises if its tiles are missing or damaged."""
    try:
        snapshot.verify_prefix(translog.Head(size, root))
    except translog.ForkError:
        return False
    return True
