"""The log's side of witnessing: collecting cosignatures for a checkpoint or an index's root."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence

from translog.errors import Error, ProofError, StorageError
from translog.formats.index import IndexRoot
from translog.formats.keys import VerifierKey
from translog.formats.note import MAX_NOTE, Note, Signature, parse_signatures
from translog.formats.text import decode_number, signed_text
from translog.formats.witnessing import format_request
from translog.read.snapshot import Snapshot
from translog.storage.config import WitnessAddress
from translog.system.forks import on_fork
from translog.system.web import Client, Reply

TIMEOUT = 3.0
INDEX_TIMEOUT = 10.0
# Once the quorum is met, the others get until GRACE, unless their last answer took over PROMPT.
GRACE = 1.0
PROMPT = 0.5
_LONGEST_REST = 60.0
_logger = logging.getLogger("translog")


class NoQuorum(StorageError):
    """Too few witnesses cosigned. The batch has its place, and waits to be published."""


class _Rebuilding(StorageError):
    """A witness is still reading the log. Asking again lets it go on."""


class _Witness:
    def __init__(self, address: WitnessAddress, timeout: float) -> None:
        self.key = address.key
        self.client = Client(address.url, timeout, attempts=1)
        # Only a guess: a witness that holds another size says which.
        self.size = 0
        self.rest, self.rest_until, self.seconds = 0.5, 0.0, 0.0
        self.busy = False
        # The text that it was last asked about, and its signature line or its failure.
        self.last: tuple[str, str | Error] = "", ""


class _Panel:
    """Asks each witness in a thread of its own, so that nobody has to wait for a slow one."""

    def __init__(self, addresses: Sequence[WitnessAddress], timeout: float) -> None:
        self._witnesses = [_Witness(address, timeout) for address in addresses]
        self._reset()
        on_fork(self._reset)

    def _reset(self) -> None:
        self._answered = threading.Condition()
        for witness in self._witnesses:
            witness.busy = False

    def _ask(self, witness: _Witness, text: str, request: Callable[[_Witness], str]) -> None:
        def run() -> None:
            began, answer = time.monotonic(), StorageError("it could not be asked")
            result: str | Error = answer
            try:
                result = request(witness)
                witness.rest, witness.rest_until = 0.5, 0.0
            except _Rebuilding as error:
                result = error
            except Error as error:
                _logger.warning("witness %s: %s", witness.key.name, error)
                result, witness.size = error, 0
                witness.rest = min(2 * witness.rest, _LONGEST_REST)
                witness.rest_until = time.monotonic() + witness.rest
            finally:
                with self._answered:
                    witness.last, witness.busy = (text, result), False
                    witness.seconds = time.monotonic() - began
                    self._answered.notify_all()

        threading.Thread(target=run, name="translog-witness", daemon=True).start()
        witness.busy = True

    def _lines(self, text: str, witnesses: Iterable[_Witness]) -> list[str]:
        answers = (witness.last for witness in witnesses)
        return [answer for asked, answer in answers if asked == text and isinstance(answer, str)]

    def close(self) -> None:
        for witness in self._witnesses:
            witness.client.close()


class WitnessGroup(_Panel):
    """Cosigns checkpoints. A witness that failed rests for a while, unless the quorum needs it."""

    def __init__(self, addresses: Sequence[WitnessAddress], quorum: int) -> None:
        super().__init__(addresses, TIMEOUT)
        self._quorum = quorum
        self.patient = False
        """Whether to wait for every witness, also once the quorum is met."""
        self.incomplete = False
        """Whether a witness that works was too slow for the last checkpoint."""

    def __call__(self, log: Snapshot) -> bytes:
        text, began = Note.parse(log.checkpoint.note).text, time.monotonic()
        ready = [witness for witness in self._witnesses if witness.rest_until <= began]
        prompt = [one for one in ready if self.patient or one.seconds < PROMPT and not one.busy]
        asked: list[_Witness] = []
        with self._answered:
            while True:
                # One that is busy with an earlier checkpoint is asked when it has done.
                for witness in ready:
                    if witness not in asked and not witness.busy:
                        asked.append(witness)
                        self._ask(witness, text, lambda one: _cosign_checkpoint(one, log, text))
                open_ = [witness for witness in ready if witness.busy]
                lines = self._lines(text, self._witnesses)
                left = math.inf if self.patient else began + GRACE - time.monotonic()
                if len(lines) >= self._quorum:
                    if left <= 0 or not any(witness in prompt for witness in open_):
                        self.incomplete = any(witness.last[0] != text for witness in open_)
                        return "".join(lines).encode()
                    self._answered.wait(min(left, TIMEOUT))
                elif open_:
                    self._answered.wait()
                elif len(ready) < len(self._witnesses):
                    ready = self._witnesses
                else:
                    raise self._no_quorum(len(lines), log.size)

    def _no_quorum(self, count: int, size: int) -> NoQuorum:
        answers = ((witness.key.name, witness.last[1]) for witness in self._witnesses)
        failures = [f"{name}: {answer}" for name, answer in answers if isinstance(answer, Error)]
        return NoQuorum(
            f"{count} of the {self._quorum} witnesses needed have cosigned, so the log "
            f"will publish size {size} when more answer ({'; '.join(failures)})"
        )


class IndexWitnesses(_Panel):
    """Cosigns an index's root. No append waits for this, so it waits for all of them."""

    def __init__(self, addresses: Sequence[WitnessAddress]) -> None:
        super().__init__(addresses, INDEX_TIMEOUT)
        self.rebuilding = False

    def __call__(self, claim: IndexRoot, signed: bytes) -> bytes:
        """The lines that `signed` lacks, from those witnesses that give one."""
        present, now = Note.parse(signed).signatures, time.monotonic()
        with self._answered:
            wanted = [
                witness
                for witness in self._witnesses
                if witness.rest_until <= now and not any(map(witness.key.matches, present))
            ]
            for witness in wanted:
                if not witness.busy:
                    self._ask(witness, claim.text, lambda one: _cosign_index(one, claim, signed))
            self._answered.wait_for(lambda: not any(witness.busy for witness in wanted))
            self.rebuilding = any(isinstance(witness.last[1], _Rebuilding) for witness in wanted)
            return "".join(self._lines(claim.text, wanted)).encode()


def _cosign_checkpoint(witness: _Witness, log: Snapshot, text: str) -> str:
    for _ in range(4):
        if witness.size > log.size:
            raise ProofError(f"it has seen {witness.size} entries, and this log has {log.size}")
        hashes = log.prove_extension(witness.size).hashes
        request = format_request(witness.size, hashes, log.checkpoint.note)
        reply = witness.client.post("add-checkpoint", request, {}, MAX_NOTE)
        if reply.status != 409:
            break
        witness.size = decode_number(reply.body.decode(errors="replace").strip(), "its size")
    signature = _signature(reply, witness.key)
    witness.key.verify(text, signature)
    witness.size = log.size
    return str(signature)


def _cosign_index(witness: _Witness, claim: IndexRoot, signed: bytes) -> str:
    reply = witness.client.post("add-index", signed, {}, MAX_NOTE)
    if reply.status == 202:
        raise _Rebuilding("it is rebuilding the index")
    signature = _signature(reply, witness.key)
    claim.signers(Note(claim.text, [signature]), [witness.key])
    return str(signature)


def _signature(reply: Reply, key: VerifierKey) -> Signature:
    if reply.status != 200:
        raise reply.error()
    what = "its answer"
    for signature in parse_signatures(signed_text(reply.body, what, MAX_NOTE), what):
        if key.matches(signature):
            return signature
    raise ProofError(f"its answer has no cosignature by {key.label}")
