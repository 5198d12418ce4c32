"""`sim:DIR`: a trustee whose keys are a file. Whoever can read the file can decrypt unseen.

Keys and root share that one file, so deleting the root deletes the keys with it.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from translog.support import make_directory, sync
from trustee.core.machine import Backend, Trustee
from trustee.core.rules import State
from trustee.errors import DamagedError, DeviceError, InputError
from trustee.formats import crypto
from trustee.formats.binary import Cursor, prefixed
from trustee.formats.card import Card, KindId, Suite, wrap_info
from trustee.formats.keys import PrivateKey

_MAGIC = b"TLGS\x01"


class FileBackend(Backend):
    kind = KindId.SIMULATOR

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file = folder / "trustee.state"
        self._draft = folder / "trustee.state.new"
        self._handle: int | None = None
        self._latest = self._synced = b""  # the file as last read or written, and as known durable
        self._key: PrivateKey
        self._card: Card

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"{error.filename or self._folder}: {error.strerror}") from None

    @contextmanager
    def lock(self, *, creating: bool) -> Iterator[None]:
        import fcntl

        with self._explaining():
            if creating:
                make_directory(self._folder, private=True)
            try:
                self._handle = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
            except FileNotFoundError:
                self._handle = None
        try:
            with self._explaining():
                if self._handle is not None:
                    fcntl.flock(self._handle, fcntl.LOCK_EX)
                yield
        finally:
            if self._handle is not None:
                os.close(self._handle)
                self._handle = None

    def _sync_folder(self) -> None:
        if self._handle is not None:
            sync(self._handle)

    def load(self) -> State | None:
        self.note = f"there is no directory {self._folder}" if self._handle is None else ""
        if self._handle is None:
            return None
        try:
            with self._file.open("rb") as file:
                self._latest = data = file.read(4096)
        except FileNotFoundError:
            return None
        try:
            c = Cursor(data, "it")
            c.magic(_MAGIC)
            if crypto.sha256(data[:-32]) != data[-32:]:
                raise InputError("its checksum is wrong")
            self._key = PrivateKey(c.take(32), c.take(32))
            self._card = Card.decode(c.prefixed(2))
            return State.decode(c.prefixed(2))
        except InputError as error:
            raise DamagedError(f"{self._file}: {error}") from None

    def create(self, origin: str, log_key: bytes, owner_key: bytes) -> Card:
        self._key = PrivateKey.generate()
        keys = self._key.public.wrap_key, self._key.public.sign_key
        self._card = Card(self.kind, Suite.X25519_ED25519, *keys, origin, log_key, owner_key)
        return self._card

    def store(self, state: State) -> None:
        data = _MAGIC + self._key.sign_secret + self._key.wrap_secret
        data += prefixed(self._card.encode(), 2) + prefixed(state.encode(), 2)
        with self._explaining():
            self._draft.unlink(missing_ok=True)
            handle = os.open(self._draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                self._latest = left = data + crypto.sha256(data)
                while left:
                    left = left[os.write(handle, left) :]
                sync(handle)
            finally:
                os.close(handle)
            os.replace(self._draft, self._file)
            self._sync_folder()

    def card(self) -> Card:
        return self._card

    def unwrap(self, record_id: bytes, wrapped: bytes, index: int) -> bytes | None:
        # An earlier process may have died between its rename and its sync, leaving a root that
        # we can read but that a power cut would still undo.
        if self._synced != self._latest:
            self._sync_folder()
            self._synced = self._latest
        return crypto.hpke_open(self._key.wrap_secret, wrap_info(record_id), wrapped)

    def attest(self, nonce: bytes, statement: bytes) -> tuple[bytes, bytes]:
        return self._key.sign(statement), b""

    def destroy(self) -> None:
        self._draft.unlink(missing_ok=True)
        self._file.unlink(missing_ok=True)
        self._sync_folder()


class Simulator(Trustee):
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        path = Path(os.path.abspath(os.path.expanduser(folder)))
        super().__init__(FileBackend(path), f"sim:{path}")
