"""A folder becomes one record for each file, so that an audit names the parts that were read."""

import os
import random
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from trustee import files
from trustee.batches.disk import (
    RECEIPT,
    SEALED,
    Draft,
    Outcome,
    Progress,
    Staging,
    check_free,
    inside,
    walk,
)
from trustee.errors import InputError
from trustee.formats import armor, envelope
from trustee.formats.crypto import sha256
from trustee.formats.envelope import Envelope, Named, Readable
from trustee.formats.record import Receipt
from trustee.groups.group import Group
from trustee.roles.polling import FAILURES
from trustee.roles.receipts import Warn, make_way
from trustee.roles.sealing import Sealer, parties_of, python_warning


def encrypt_folder(
    source: files.Location,
    target: files.Location,
    group: Group,
    *,
    receipts: files.Location | None = None,
    hide_names: bool = False,
    overwrite: bool = False,
    sync: bool = False,
    state: files.Location | None = None,
    progress: Progress | None = None,
    warn: Warn = python_warning,
) -> Outcome:
    """Seal each file PATH under `source` for `group`, as `PATH.sealed` under `target`.

    Its receipt is `PATH.sealed.receipt` under `receipts`, by default `target`. With `hide_names`,
    each name is sealed with its file, and `target` shows only their number and sizes. The receipts
    then need a folder outside it. Links and special files are left out, and `warn` is told.

    A file that is sealed already and has not changed is skipped, so interrupted work resumes. A
    changed one is sealed again only with `overwrite`, and its earlier receipt is kept. `progress`
    is called with the files done and their total. `sync` and `state` are as in `encrypt`.

    Returns an Outcome, which holds each file's failure. Raises as `encrypt` does if none can start.
    """
    source, target = os.fspath(source), os.fspath(target)
    kept = target if receipts is None else os.fspath(receipts)
    if any(_within(source, place) for place in (target, kept)):
        raise InputError(f"the output must not be {source} itself, or a folder that holds it")
    if hide_names and _within(kept, target):
        raise InputError("receipts show the names, so give them a folder of their own (--receipt)")
    outcome, names = Outcome(), []
    for entry in walk(source, outcome.failures.__setitem__, follow=False, skip=(target, kept)):
        if entry.is_file(follow_symlinks=False):
            names.append(entry.path[len(source) :].replace(os.sep, "/").lstrip("/"))
        else:
            warn(f"{entry.path} is a link or a special file, and was not sealed")
    if not names and not outcome.failures:
        raise InputError(f"{source} holds no files")
    if hide_names:
        random.SystemRandom().shuffle(names)  # or the records' times would give their order
    inputs = files.Inputs(group._places())
    shelf = Shelver(group._sealer(warn, state), target, kept, overwrite, inputs, warn)
    with Staging(outcome, overwrite, sync) as staging:
        for done, name in enumerate(names, 1):
            path = os.path.join(source, *name.split("/"))
            with staging.draft(path) as draft, open(path, "rb") as plain:
                if not _seal_if_new(shelf, draft, plain, name, hide_names):
                    outcome.unchanged.append(path)
            if progress:
                progress(done, len(names))
    return outcome


def _within(path: str, folder: str) -> bool:
    return os.path.join(os.path.realpath(path), "").startswith(
        os.path.join(os.path.realpath(folder), "")
    )


def _seal_if_new(shelf: "Shelver", draft: Draft, plain: BinaryIO, name: str, hide: bool) -> bool:
    status = os.fstat(plain.fileno())
    facts = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}".encode()
    place = inside(shelf.receipts, name + SEALED + RECEIPT)
    earlier, stamp = _stamped_receipt(place)
    if earlier is None:
        shelf.write(draft, plain, name, hide, facts)
        return True
    sealed = inside(shelf.root, _hidden(earlier) if earlier.named else name + SEALED)
    same = stamp == _stamp(earlier, facts) and earlier.named == hide
    if same and shelf.sealer.parties == parties_of(earlier.header):
        if _is_whole(sealed, earlier):
            return False
        if not os.path.lexists(sealed):  # a run was cut short between the two files
            make_way(None, place, shelf.warn)
    if (earlier.named or hide) and _is_whole(sealed, earlier):
        # No new record takes its name, so it is removed once the new one is in place.
        draft.first(lambda: os.unlink(sealed))
    shelf.write(draft, plain, name, hide, facts)
    return True


def _hidden(receipt: Receipt) -> str:
    return receipt.record_id.hex()[:32] + SEALED


def _stamp(receipt: Receipt, facts: bytes) -> str:
    """Tells a later run that the file has not changed. It says nothing of the content."""
    return sha256(b"translog source v1\0", receipt.record_id, facts).hex()[:32]


def _stamped_receipt(path: str) -> tuple[Receipt | None, str | None]:
    def parse(text: str) -> tuple[Receipt, str | None]:
        return Receipt.from_text(text), armor.parse("receipt", text)[0].get("source")

    with suppress(*FAILURES):
        if os.path.isfile(path):
            return files.load(path, parse)
    return None, None


def _is_whole(path: str, receipt: Receipt) -> bool:
    with suppress(*FAILURES):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                found = Envelope.read(file).receipt
                envelope.check_length(file)
                return found == receipt
    return False


@dataclass
class Shelver:
    """Puts new records under `root`, and their receipts under `receipts`."""

    sealer: Sealer
    root: str
    receipts: str
    overwrite: bool
    inputs: files.Inputs
    warn: Warn
    only: str | None = None
    """The one record's file name, if the user chose it."""

    @property
    def form(self) -> bytes:
        return sha256(repr(self.sealer.parties).encode())

    def path(self, name: str) -> str:
        return inside(self.root, self.only or name + SEALED)

    def check(self, name: str) -> None:
        self._places(self.only or name + SEALED)

    def _places(self, name: str, receipt_name: str | None = None) -> tuple[str, str]:
        """Where a record and its receipt go. Raises if either is taken."""
        sealed = inside(self.root, name)
        kept = inside(self.receipts, (receipt_name or name) + RECEIPT)
        for path in (sealed, kept):
            check_free(path, self.overwrite, self.inputs)
        return sealed, kept

    def write(
        self, draft: Draft, plain: Readable, name: str, hide: bool, facts: bytes | None = None
    ) -> None:
        made, key = self.sealer.new_envelope(named=hide)
        if hide and not self.only:
            # A receipt beside the record must not show the name either.
            apart = not _within(self.receipts, self.root)
            sealed, kept = self._places(_hidden(made.receipt), name + SEALED if apart else None)
        else:
            sealed, kept = self._places(self.only or name + SEALED)
        # Wherever a crash falls, a receipt must not stand beside another record. So a new
        # receipt comes before a new record, and after one that replaces another.
        replacing = os.path.lexists(sealed)
        for path in (kept, sealed) if replacing else (sealed, kept):
            draft.open(path)
        if replacing or os.path.lexists(kept) or os.path.lexists(sealed + RECEIPT):
            draft.first(lambda: make_way(sealed, kept, self.warn))
        text = made.receipt.to_text()
        if facts:
            text = text.replace("\ndata:", f"\nsource: {_stamp(made.receipt, facts)}\ndata:")
        draft.files[kept].write(text.encode())
        draft.files[sealed].write(made.encode())
        content = Named(os.fsencode(name), plain) if hide else plain
        envelope.seal_payload(key, content, draft.files[sealed])
        draft.output = sealed
