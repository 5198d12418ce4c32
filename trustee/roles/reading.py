"""The reader's side: log a request, show the proofs to the trustees, and combine their shares."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import translog
from translog import KeyType, LogReader, Note, Snapshot, VerifierKey
from trustee import files
from trustee.errors import Code, DecryptionError, InputError, RefusedError, TrusteeError
from trustee.formats import crypto, envelope, wire
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope
from trustee.formats.keys import PrivateKey
from trustee.formats.record import Header, Request
from trustee.formats.wire import Decrypt, Status
from trustee.kinds import Connect, connector
from trustee.link.device import Device
from trustee.options import DEFAULTS, Options
from trustee.roles.owner import require_ready
from trustee.roles.polling import Poll, latest_covering

_GRACE = 2.0
_MAX_RACES = 200


@dataclass(frozen=True)
class Decryption:
    """The request's place in the log, who gave a share, and why the others did not."""

    record_id: bytes
    index: int
    trustees: tuple[Card, ...]
    failures: Mapping[Card, str]


def decrypt(
    source: files.Location | BinaryIO,
    target: files.Location | BinaryIO,
    *,
    trustees: Sequence[Card],
    log: files.Location,
    key: PrivateKey,
    purpose: str,
    token: str | None = None,
    overwrite: bool = False,
    sync: bool = False,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> Decryption:
    """Publish a request in `log`, a directory or a URL, and decrypt `source`.

    Whatever can be checked is checked before the request is logged. A `target` that is a path
    appears only on success, with mode 0600; a stream may have been given part of the plaintext.
    """
    connect = connect or connector(options)
    with files.reading(source) as sealed:
        with files.blaming(source):
            opened = Envelope.read(sealed)
            envelope.check_length(sealed)
        header = opened.header
        entry = Request.sign(key, header.record_id, purpose, int(time.time())).encode()
        cards = _usable_cards(header, trustees, key)
        with (
            files.writing(target, overwrite=overwrite, private=True, sync=sync) as plain,
            LogReader(log, None) as reader,
        ):
            session = _Session(opened, entry, key, reader)
            ready = Poll(cards, connect, session.probe, options.timeout, header.threshold)
            _require(header, ready.results, ready.failures, "are ready, so nothing was logged")
            with translog.open_writer(log, token=token) as writer:
                session.index = writer.append(entry)

            asked = [card for card in cards if card not in ready.failures]
            given = Poll(asked, connect, session.ask, options.timeout, header.threshold, _GRACE)
            silent = [card for card in cards if card not in given.results]
            causes = ready.failures | given.failures
            failures = {card: causes.get(card, "it was slow, and not needed") for card in silent}
            outcome = f"gave a share for logged request {session.index}"
            _require(header, given.results, failures, outcome)

            shares = {card.hash: share for card, share in given.results.items()}
            with files.blaming(source):
                envelope.open_payload(envelope.recover_key(header, shares), sealed, plain)
    helped = tuple(card for card in cards if card in given.results)
    return Decryption(header.record_id, session.index, helped, failures)


def _usable_cards(header: Header, trustees: Sequence[Card], key: PrivateKey) -> list[Card]:
    if not header.admits(key.public):
        raise DecryptionError(
            f"the envelope does not name this reader ({key.public.id.hex()[:16]}), "
            "so nothing was logged"
        )
    cards = [card for card in dict.fromkeys(trustees) if card.hash in header.trustees]
    if len(cards) < header.threshold:
        others = ", ".join(card.label for card in trustees if card not in cards)
        raise DecryptionError(
            f"the envelope needs {header.threshold} of its {len(header.trustees)} trustees, "
            f"and the cards given cover {len(cards)}"
            + (f" (it does not name {others})" if others else "")
        )
    return cards


def _require(
    header: Header, good: Mapping[Card, object], failures: Mapping[Card, str], outcome: str
) -> None:
    if len(good) < header.threshold:
        causes = "; ".join(sorted(f"{card.label}: {why}" for card, why in failures.items()))
        raise DecryptionError(
            f"{len(good)} of the {header.threshold} trustees needed {outcome} ({causes})"
        )


def log_signature(snapshot: Snapshot, origin: str, log_key: bytes) -> bytes:
    """The checkpoint's signature, as a trustee that pins this key will check it."""
    checkpoint, key = snapshot.checkpoint, VerifierKey(origin, KeyType.ED25519, log_key)
    translog.verify_checkpoint(checkpoint.note, translog.Policy(key, origin=origin))
    if checkpoint.extensions:
        raise TrusteeError("the checkpoint has extension lines, which trustees do not accept")
    return next(s.value for s in Note.parse(checkpoint.note).signatures if key.matches(s))


def prove(
    snapshot: Snapshot, status: Status, opened: Envelope, entry: bytes, index: int
) -> Decrypt:
    """The message that asks the trustee with this status for its share."""
    head = snapshot.checkpoint.head
    return Decrypt(
        opened.header.encode(),
        entry,
        opened.wrapped[opened.header.trustees.index(status.card_hash)],
        index,
        head.size,
        head.root,
        log_signature(snapshot, status.origin, status.log_key),
        status.size,
        tuple(snapshot.prove_presence(index).hashes),
        tuple(snapshot.prove_extension(status.size).hashes),
    )


class _Session:
    """One request, shared by the threads that talk to the trustees."""

    index: int

    def __init__(self, opened: Envelope, entry: bytes, key: PrivateKey, reader: LogReader) -> None:
        self._envelope, self._entry, self._key, self._reader = opened, entry, key, reader
        self._snapshot = reader.latest()
        self._mutex = threading.Lock()

    def probe(self, card: Card, device: Device) -> None:
        status = self._status(card, device)
        log_signature(self._snapshot, card.origin, status.log_key)

    def ask(self, card: Card, device: Device) -> bytes:
        header = self._envelope.header
        info = wire.reply_info(header.record_id, card.hash)
        share = crypto.hpke_open(self._key.wrap_secret, info, self._sealed_share(card, device))
        if share is None or not header.holds_share(card.hash, share):
            raise TrusteeError("it returned a wrong share")
        return share

    def _sealed_share(self, card: Card, device: Device) -> bytes:
        status = self._status(card, device)
        for _ in range(_MAX_RACES):
            try:
                return device.decrypt(self._prove(status))
            except RefusedError as refusal:
                if refusal.code != Code.STALE:
                    raise
                # Another reader moved its root first. One that has not moved is lying.
                seen, status = status.size, self._status(card, device)
                if status.size <= seen:
                    raise
        raise TrusteeError("other readers kept moving its root")

    def _prove(self, status: Status) -> Decrypt:
        needed = max(self.index + 1, status.size)
        if (snapshot := self._snapshot).size < needed:
            snapshot = self._snapshot = latest_covering(self._reader, needed)
        if snapshot.size <= self.index:
            raise TrusteeError("the log's checkpoint does not cover the request yet")
        if snapshot.size < status.size:
            raise TrusteeError(f"it has seen {status.size} entries; this log has {snapshot.size}")
        with self._mutex:
            return prove(snapshot, status, self._envelope, self._entry, self.index)

    @staticmethod
    def _status(card: Card, device: Device) -> Status:
        status = device.status()
        require_ready(status)
        if status.card_hash != card.hash:
            raise InputError("another trustee is at its address, or it has been reset")
        return status
