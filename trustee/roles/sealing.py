"""The subject's side: encrypt to m of n trustees, and keep a receipt."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO

from translog import Head, LogReader
from translog.support import describe
from trustee import files
from trustee.errors import InputError, TrusteeError
from trustee.formats import envelope
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope
from trustee.formats.keys import PublicKey
from trustee.formats.record import Header, Receipt
from trustee.formats.wire import Condition, Status
from trustee.kinds import Connect, connector, kind_of
from trustee.link.device import Device
from trustee.options import DEFAULTS, Options
from trustee.roles.auditing.memory import last_audited
from trustee.roles.polling import FAILURES, Poll, extends, is_signed, latest_covering
from trustee.roles.receipts import Warn, make_way

Parties = tuple[int, list[bytes], list[bytes]]  # the threshold, card hashes and reader ids
_PATIENCE = 3.0  # seconds; sealing works without the trustees, so it does not wait long for them
_PINNED = "unless it has pinned a new key since, it cannot help to decrypt"


def python_warning(text: str) -> None:
    warnings.warn(text, stacklevel=2)


def encrypt(
    source: files.Location | BinaryIO,
    target: files.Location | BinaryIO,
    *,
    trustees: Sequence[Card],
    readers: Sequence[PublicKey] = (),
    anyone: bool = False,
    threshold: int | None = None,
    log: files.Location | None = None,
    state: files.Location | None = None,
    receipt: files.Location | None = None,
    overwrite: bool = False,
    sync: bool = False,
    warn: Warn = python_warning,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> Receipt:
    """Seal `source` to `target`, each a path or a binary stream, and return the Receipt to audit.

    A reader will need `threshold` of the `trustees`, by default a majority. Name the `readers`, or
    let `anyone` read who logs a request. With `log`, a directory or a URL, the record's audits
    skip all that the log holds now. If there is no log to read, they skip all that an audit with
    the same `state` folder has seen. With `receipt`, a path, the receipt is saved there.

    Files are replaced only with `overwrite`, and an earlier record's receipt is then kept under a
    new name. A new file of over 64 MiB is sure to be on the disk on return only with `sync`.
    `warn` is told of a kept receipt, a trustee that has lost its keys, or a log out of reach.

    Raises InputError for bad parties or paths, and TrusteeError if a trustee's evidence is bad or
    if the trustees show that nobody could open the record.
    """
    inputs = files.Inputs([source, log])
    for output in (target, receipt):
        if output is not None:
            inputs.protect(output)
    path = target if isinstance(target, str | os.PathLike) else None
    if path and receipt and os.path.realpath(path) == os.path.realpath(receipt):
        raise InputError("the receipt and the sealed file need different names")
    sealer = Sealer(trustees, readers, anyone, threshold, warn)
    with files.reading(source) as plain, ExitStack() as keeping:
        kept = None
        if receipt is not None:
            kept = keeping.enter_context(files.writing(receipt, overwrite=overwrite))
        with files.writing(target, overwrite=overwrite, sync=sync) as sealed:
            sealer.consult(log, state, options, connect)
            made, key = sealer.new_envelope()
            if kept:
                kept.write(made.receipt.to_text().encode())
            if path is None:
                # What goes into a stream is out of our hands at once, so its receipt comes first.
                make_way(None, receipt, warn)
                keeping.close()
            sealed.write(made.encode())
            envelope.seal_payload(key, plain, sealed)
            if path is not None:
                make_way(path, receipt, warn)
    return made.receipt


def parties_of(header: Header) -> Parties:
    return header.threshold, sorted(header.trustees), sorted(header.readers)


class Sealer:
    """Makes any number of records for the same parties, after one `consult`."""

    def __init__(
        self,
        trustees: Sequence[Card],
        readers: Sequence[PublicKey],
        anyone: bool,
        threshold: int | None,
        warn: Warn,
    ) -> None:
        if bool(readers) == anyone:
            raise InputError("name the readers, or say that anyone may read, but not both")
        self._threshold = len(trustees) // 2 + 1 if threshold is None else threshold
        envelope.check_parties(trustees, self._threshold, readers)
        self._cards, self._readers, self._warn = trustees, readers, warn
        self._anchors: list[bytes] = []
        self._head: Head | None = None

    def consult(
        self,
        log: files.Location | None,
        state: files.Location | None,
        options: Options,
        connect: Connect | None,
    ) -> None:
        """Take the trustees' anchors and the log's head, and refuse if no reader could succeed."""
        for card in self._cards:
            with _blaming(card):
                kind_of(card.kind).check_card(card, None, options)
        brief = connect or connector(replace(options, timeout=min(options.timeout, _PATIENCE)))
        present = [card for card in self._cards if connect or not _elsewhere(card)]
        statuses = Poll(present, brief, _status, _PATIENCE).results
        lost = {card: why for card, s in statuses.items() if (why := _lost(card, s))}
        ready = {card: status for card, status in statuses.items() if card not in lost}
        strays = None if log is None else self._take_head(log, ready)
        if strays is None and state is not None:
            self._head = last_audited(state, self._cards)
        useless = lost | (self._disagreeing(ready) if strays is None else strays)
        causes = [
            f"trustee {card.label}: {useless[card]}" for card in self._cards if card in useless
        ]
        if (left := len(self._cards) - len(useless)) < self._threshold:
            raise TrusteeError(
                f"nothing was sealed, since nobody could open it: that takes {self._threshold} "
                f"trustees, and {left} can help ({'; '.join(causes)})"
            )
        for cause in causes:
            self._warn(f"{cause}, so it cannot help to decrypt")
        connect = connect or connector(options)
        for card in self._cards:
            with _blaming(card):
                # Under --tpm-root, a TPM that gives no proof gets no share, lost or not.
                skip, kind = card in lost and not options.tpm_roots, kind_of(card.kind)
                self._anchors.append(b"" if skip else kind.anchor(card, connect, options))

    def new_envelope(self, *, named: bool = False) -> tuple[Envelope, bytes]:
        """A new record, and its payload's key."""
        return envelope.new_envelope(
            self._cards, self._threshold, self._readers, self._anchors, self._head, named
        )

    @property
    def parties(self) -> Parties:
        cards, readers = (c.hash for c in self._cards), (r.id for r in self._readers)
        return self._threshold, sorted(cards), sorted(readers)

    def _take_head(
        self, log: files.Location, ready: Mapping[Card, Status]
    ) -> dict[Card, str] | None:
        """Returns the trustees that would refuse this log, or None if it cannot be read."""
        strays = {}
        try:
            with LogReader(log, None) as reader:
                snapshot = latest_covering(reader, max((s.size for s in ready.values()), default=0))
                for card, status in ready.items():
                    if not is_signed(snapshot, card.origin, status.log_key):
                        strays[card] = "it pins a key that has not signed this log"
                    elif not extends(snapshot, status.size, status.root):
                        strays[card] = "this log does not extend the one that it last saw"
        except FAILURES as error:
            self._warn(f"the log cannot be read, so audits will have more to do: {describe(error)}")
            return None
        silent = [card for card in self._cards if card not in ready]
        agreeing = [card for card in silent if is_signed(snapshot, card.origin, card.log_key)]
        for card in silent:
            if card not in agreeing:
                self._warn(
                    f"trustee {card.label}: its card's key has not signed this log; {_PINNED}"
                )
        # A head from the wrong log would leave the record in doubt for ever.
        if agreeing or len(strays) < len(ready):
            self._head = snapshot.checkpoint.head
        elif not strays:
            self._warn("no trustee confirms this log, so a first audit will read all of it")
        return strays

    def _disagreeing(self, ready: Mapping[Card, Status]) -> dict[Card, str]:
        """The trustees that pin another key than most do. No log can satisfy both."""
        pins = {card: ready.get(card, card).log_key for card in self._cards}
        [(usual, _)] = Counter(pins[card] for card in ready or pins).most_common(1)
        other = "it pins another log key than the other trustees"
        for card in pins:
            if pins[card] != usual and card not in ready:
                self._warn(f"trustee {card.label}: by its card, {other}; {_PINNED}")
        return {card: other for card in ready if pins[card] != usual}


def _status(card: Card, device: Device) -> Status:
    return device.status()


def _elsewhere(card: Card) -> bool:
    """A simulator on another machine would look like a blank one on this."""
    folder = card.address.removeprefix("sim:")
    return folder != card.address and not os.path.isdir(os.path.expanduser(folder))


def _lost(card: Card, status: Status) -> str | None:
    if status.condition == Condition.READY:
        other = "it has lost its keys, or another trustee is at its address"
        return None if status.card_hash == card.hash else other
    state = "it has lost its keys" if status.condition == Condition.BLANK else "it is damaged"
    return f"{state} ({status.note})" if status.note else state


@contextmanager
def _blaming(card: Card) -> Iterator[None]:
    try:
        yield
    except TrusteeError as error:
        failure = InputError if isinstance(error, InputError) else TrusteeError
        raise failure(f"trustee {card.label}: {error}") from None
