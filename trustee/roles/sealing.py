"""The subject's side: encrypt to m of n trustees, and keep a receipt."""

from collections.abc import Sequence
from typing import BinaryIO

from translog.support import decode_text
from trustee import files
from trustee.errors import InputError, TrusteeError
from trustee.formats import envelope
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope
from trustee.formats.keys import PublicKey
from trustee.formats.record import Receipt
from trustee.kinds import Connect, connector, kind_of
from trustee.options import DEFAULTS, Options


def encrypt(
    source: files.Location | BinaryIO,
    target: files.Location | BinaryIO,
    *,
    trustees: Sequence[Card],
    readers: Sequence[PublicKey] = (),
    anyone: bool = False,
    threshold: int | None = None,
    overwrite: bool = False,
    sync: bool = False,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> Receipt:
    """Seal `source` so that a reader needs `threshold` of the trustees, by default a majority.

    A new file of over 64 MiB is sure to be on the disk on return only with `sync`.
    """
    if bool(readers) == anyone:
        raise InputError("name the readers, or say that anyone may read, but not both")
    threshold = len(trustees) // 2 + 1 if threshold is None else threshold
    envelope.check_parties(trustees, threshold, readers)
    with (
        files.reading(source) as plain,
        files.writing(target, overwrite=overwrite, sync=sync) as sealed,
    ):
        anchors = [_anchor(card, connect or connector(options), options) for card in trustees]
        made, key = envelope.new_envelope(trustees, threshold, readers, anchors)
        sealed.write(made.encode())
        envelope.seal_payload(key, plain, sealed)
    return made.receipt


def _anchor(card: Card, connect: Connect, options: Options) -> bytes:
    try:
        kind = kind_of(card.kind)
        kind.check_card(card, None, options)
        return kind.anchor(card, connect, options)
    except TrusteeError as error:
        failure = InputError if isinstance(error, InputError) else TrusteeError
        raise failure(f"trustee {card.label}: {error}") from None


def load_receipt(path: files.Location) -> Receipt:
    """Read a receipt, from its own file or from the start of a sealed file."""
    with open(path, "rb") as file, files.blaming(path):
        if not file.peek(100):
            raise InputError("the file is empty")
        start = file.peek(100)[:100].replace(b"\0", b"")
        if b"translog " not in start:
            raise InputError("this is neither a sealed file nor a receipt")
        if b"translog sealed" in start or envelope.MAGIC.startswith(start):
            return Envelope.read(file).receipt
        data = file.read(files.MAX_TEXT + 1)
        if len(data) > files.MAX_TEXT:
            raise InputError("this is too large to be a receipt")
        return Receipt.from_text(decode_text(data, "the receipt"))
