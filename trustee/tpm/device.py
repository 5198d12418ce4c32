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
from trustee.formats.wire import CHALLENGE_SECONDS, Type
from trustee.tpm.backend import TpmBackend
from trustee.tpm.errors import TpmError

T = TypeVar("T")


class TpmTrustee(Trustee):
    def __init__(self, backend: TpmBackend, timeout: float) -> None:
        super().__init__(backend, backend.address)
        self._timeout = timeout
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

    def close(self) -> None:
        # After Ctrl-C an operation may still be running, and is worth waiting for.
        if self._turn.acquire(timeout=0 if self._late.is_set() else self._timeout):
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
        raise TpmError(
            f"no answer from {self.address!r} in {seconds:g} s: the TPM has hung, or another "
            "program is using it. If it is only slow, raise --timeout"
        )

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
