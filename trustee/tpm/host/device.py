"""Puts a time limit on a TPM.

ESAPI's calls block for as long as the TPM is silent, so each operation runs in a thread. One that
is late is left to finish, still under the lock: stopping it could leave a gap in the ledger.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

from trustee.core.machine import Trustee
from trustee.formats.keys import PrivateKey
from trustee.formats.wire import CHALLENGE_SECONDS, Condition, Type
from trustee.kinds import Fitness
from trustee.options import Options
from trustee.tpm.errors import TpmError
from trustee.tpm.host import fitness
from trustee.tpm.host.backend import TpmBackend

T = TypeVar("T")


class TpmTrustee(Trustee):
    def __init__(self, backend: TpmBackend, timeout: float) -> None:
        super().__init__(backend, backend.address)
        self._backend = backend
        self._timeout = backend.chip.patience = timeout
        self._turn = threading.Lock()
        self._late = threading.Event()

    def exchange(self, message: bytes) -> bytes:
        job, type_ = partial(super().exchange, message), message[1:2]
        if type_ == bytes([Type.PROVISION]):
            return job()  # in this thread, so that Ctrl-C removes what was half made
        return self._bounded(job, CHALLENGE_SECONDS if type_ == bytes([Type.EVIDENCE]) else 0.0)

    def reset(self, owner: PrivateKey | None = None) -> None:
        self._bounded(super().reset)

    def pin(self, log_key: bytes, owner: PrivateKey | None = None) -> None:
        self._bounded(partial(super().pin, log_key))

    def repair(self, origin: str, log_key: bytes) -> None:
        def job() -> None:
            with self._locked():
                self._backend.repair(origin, log_key)

        self._bounded(job)

    def assess(self, options: Options) -> Fitness:
        status, backend = self.status(), self._backend
        occupied = {
            Condition.BLANK: "",
            Condition.READY: f"it is a trustee of {status.origin} already, and can be only one",
            Condition.DAMAGED: f"it holds a damaged trustee: {status.note}",
        }[status.condition]

        def job() -> Fitness:
            with self._locked():
                return fitness.assess(backend.chip, backend.root, options, occupied)

        return self._bounded(job)

    def close(self) -> None:
        # An operation may still be running. It is worth waiting for after Ctrl-C, and also after
        # its time is up if it has a use to close.
        hopeless = self._late.is_set() and not self._backend.has_open_use()
        if self._turn.acquire(timeout=0 if hopeless else self._timeout):
            try:
                super().close()
            finally:
                self._turn.release()

    def _bounded(self, job: Callable[[], T], extra: float = 0.0) -> T:
        seconds = self._timeout + extra
        deadline = time.monotonic() + seconds
        outcome: Future[T] = Future()
        # Taking turns here keeps threads from piling up behind a TPM that has hung.
        if self._turn.acquire(timeout=seconds):
            self._late.clear()
            threading.Thread(target=self._run, args=(job, outcome), daemon=True).start()
            if wait([outcome], deadline - time.monotonic()).done:
                return outcome.result()
            self._late.set()
        cause = self._backend.chip.busy or (
            "the TPM has hung, or another program is using it. If it is only slow, raise --timeout"
        )
        if self._backend.has_open_use():
            cause += ". Run `trustee check` on its card before the TPM restarts, to avoid a gap"
        raise TpmError(f"no answer from {self.address!r} in {seconds:g} s: {cause}")

    def _run(self, job: Callable[[], T], outcome: Future[T]) -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)
        try:
            if self._late.is_set():
                super().close()  # its caller may have gone
        finally:
            self._turn.release()
