"""A subject's receipts on disk. None is ever lost, or left under the name of another record."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

import translog
from translog.support import decode_text
from trustee import files
from trustee.errors import InputError
from trustee.formats import envelope
from trustee.formats.envelope import Envelope
from trustee.formats.record import Receipt

Warn = Callable[[str], None]
_BLOCK = 40_000  # more than all that precedes a sealed file's payload


def load_receipt(path: files.Location) -> Receipt:
    """Read a Receipt, from its own file or from the start of a sealed file.

    Raises InputError, naming the file, if it is neither or is damaged. May also raise OSError.
    """
    with open(path, "rb", buffering=0) as file:
        try:
            return _parse(file)
        except translog.InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None


def _parse(file: BinaryIO) -> Receipt:
    if not (data := envelope.read_fully(file, _BLOCK)):
        raise InputError("the file is empty")
    start = data[:100].replace(b"\0", b"")
    if b"translog " not in start:
        raise InputError("this is neither a sealed file nor a receipt")
    if b"translog sealed" in start or envelope.MAGIC.startswith(start):
        return Envelope.read(io.BytesIO(data)).receipt
    if len(data) == _BLOCK:
        data += envelope.read_fully(file, files.MAX_TEXT)
    if len(data) > files.MAX_TEXT:
        raise InputError("this is too large to be a receipt")
    return Receipt.from_text(decode_text(data, "the receipt"))


def receipt_at(path: files.Location) -> Receipt | None:
    """The record that a regular file stands for, if any."""
    with suppress(translog.Error, OSError):
        if os.path.isfile(path):
            return load_receipt(path)
    return None


def make_way(sealed: files.Location | None, receipt: files.Location | None, warn: Warn) -> None:
    """Keep the evidence of earlier records, before a new one takes these two names.

    A copy of the earlier sealed file may be anywhere by now, and can still be opened.
    """
    earlier = None if sealed is None else receipt_at(sealed)
    places = [receipt] if sealed is None else [receipt, f"{os.fspath(sealed)}.receipt", sealed]
    for place in places:
        if place is not None and (kept := files.keep_receipt(place)):
            warn(f"{os.fspath(place)} was an earlier record's receipt, and is kept as {kept}")
            if receipt_at(kept) == earlier:
                earlier = None
    if earlier and sealed is not None:
        kept = files.tagged(sealed, earlier.record_id.hex()[:16], ".receipt")
        earlier.save(kept, overwrite=True)
        warn(f"{os.fspath(sealed)} was an earlier record, whose receipt is kept as {kept}")
