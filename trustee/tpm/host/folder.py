"""The host's files: a trustee's card and its ledger. Neither is secret, and neither is trusted."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from translog.support import make_directory, sync, sync_path
from trustee.errors import TrusteeError
from trustee.formats.card import Card
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence.ledger import SLOT_SIZE, Slot
from trustee.tpm.settings import STATE_VARIABLE


@contextmanager
def locked(root: Path, *, creating: bool) -> Iterator[None]:
    """Excludes other processes, and explains any failure of the files under `root`."""
    try:
        if creating:
            make_directory(root, private=True)
        if not root.exists():
            yield  # no trustee can work without its folder, so there is nothing to exclude
            return
        with _opened(root, os.O_RDONLY | os.O_DIRECTORY) as handle:
            fcntl.flock(handle, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise TpmError(
            f"cannot use the trustee's files in {error.filename or root}: {error.strerror} "
            f"({STATE_VARIABLE} says where they are)"
        ) from None


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    handle = os.open(path, flags, 0o600)
    try:
        yield handle
    finally:
        os.close(handle)


class Folder:
    """One trustee's files, named after its signing key."""

    def __init__(self, root: Path, sign_name: bytes) -> None:
        self.path = root / sign_name[2:18].hex()
        self.card = self.path / "card.trustee"
        self.ledger = self.path / "ledger"

    def make(self, card: Card) -> None:
        make_directory(self.path, private=True)
        card.save(self.card)

    def remove(self) -> None:
        self.ledger.unlink(missing_ok=True)
        self.card.unlink(missing_ok=True)
        with suppress(OSError):  # anything else in it is not ours
            self.path.rmdir()

    def length(self) -> int:
        try:
            return self.ledger.stat().st_size
        except FileNotFoundError:
            return 0

    def read(self, offset: int, length: int) -> bytes:
        if offset >= self.length():
            return b""
        with _opened(self.ledger, os.O_RDONLY) as handle:
            return os.pread(handle, length, offset)

    def last(self) -> Slot | None:
        try:
            return Slot.decode(self.read(max(0, self.length() - SLOT_SIZE), SLOT_SIZE))
        except TrusteeError:
            return None

    def write(self, position: int, slot: Slot | None) -> None:
        """Fills or empties a slot.

        Only a closed one is synced: a power cut would wipe the digest that an open one explains.
        """
        data, offset = slot.encode() if slot else bytes(SLOT_SIZE), position * SLOT_SIZE
        with _opened(self.ledger, os.O_WRONLY | os.O_CREAT) as handle:
            if not os.fstat(handle).st_size:
                sync_path(self.path)
            while data:
                done = os.pwrite(handle, data, offset)
                data, offset = data[done:], offset + done
            if slot and slot.closing:
                sync(handle)


def cards(root: Path) -> Iterator[Card]:
    """The cards of every trustee that this host has files for."""
    for path in root.glob("*/card.trustee"):
        with suppress(TrusteeError, OSError):
            yield Card.load(path)
