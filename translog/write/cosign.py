"""The log's side of c2sp.org/tlog-witness: collecting cosignatures for a checkpoint."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from translog.errors import Error, ProofError, StorageError
from translog.formats.note import MAX_NOTE, Note, parse_signatures
from translog.formats.text import decode_number, signed_text
from translog.formats.witnessing import format_request
from translog.read.snapshot import Snapshot
from translog.storage.config import WitnessAddress
from translog.system.web import Client

TIMEOUT = 3.0
_LONGEST_REST = 60.0
_logger = logging.getLogger("translog")


class NoQuorum(StorageError):
    """Too few witnesses cosigned. The batch has its place, and waits to be published."""


class _Witness:
    def __init__(self, address: WitnessAddress) -> None:
        self.key = address.key
        self.client = Client(address.url, TIMEOUT, attempts=1)
        # Only a guess: a witness that holds another size says which.
        self.size = 0
        self.rest, self.rest_until = 0.5, 0.0

    def ask(self, log: Snapshot) -> str | Error:
        try:
            line = self._cosignature(log)
        except Error as error:
            _logger.warning("witness %s: %s", self.key.name, error)
            self.rest = min(2 * self.rest, _LONGEST_REST)
            self.size, self.rest_until = 0, time.monotonic() + self.rest
            return error
        self.size, self.rest, self.rest_until = log.size, 0.5, 0.0
        return line

    def _cosignature(self, log: Snapshot) -> str:
        note = log.checkpoint.note
        for _ in range(4):
            if self.size > log.size:
                raise ProofError(f"it has seen {self.size} entries, and this log has {log.size}")
            request = format_request(self.size, log.prove_extension(self.size).hashes, note)
            reply = self.client.post("add-checkpoint", request, {}, MAX_NOTE)
            if reply.status != 409:
                break
            self.size = decode_number(reply.body.decode(errors="replace").strip(), "its size")
        if reply.status != 200:
            raise reply.error()
        what = "its answer"
        for signature in parse_signatures(signed_text(reply.body, what, MAX_NOTE), what):
            if self.key.matches(signature):
                self.key.verify(Note.parse(note).text, signature)
                return str(signature)
        raise ProofError(f"its answer has no cosignature by {self.key.label}")


class WitnessGroup:
    """Asks all witnesses at once. One that failed rests for a while, unless the quorum needs it."""

    def __init__(self, addresses: Sequence[WitnessAddress], quorum: int) -> None:
        self._witnesses = [_Witness(address) for address in addresses]
        self._quorum = quorum
        self._pool = ThreadPoolExecutor(len(addresses))

    def __call__(self, log: Snapshot) -> bytes:
        now = time.monotonic()
        ready = [witness for witness in self._witnesses if witness.rest_until <= now]
        resting = [witness for witness in self._witnesses if witness.rest_until > now]
        lines, failures = [], []
        for group in (ready, resting):
            for witness, answer in zip(
                group, self._pool.map(lambda one: one.ask(log), group), strict=True
            ):
                if isinstance(answer, str):
                    lines.append(answer)
                else:
                    failures.append(f"{witness.key.name}: {answer}")
            if len(lines) >= self._quorum:
                return "".join(lines).encode()
        raise NoQuorum(
            f"{len(lines)} of the {self._quorum} witnesses needed have cosigned, so the log "
            f"will publish size {log.size} when more answer ({'; '.join(failures)})"
        )

    def close(self) -> None:
        self._pool.shutdown()
        for witness in self._witnesses:
            witness.client.close()
