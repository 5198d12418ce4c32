"""Appending to a durable log: one that this machine holds the key of, or one behind a server."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from translog.errors import InputError
from translog.formats.keys import KeyType, SignerKey, VerifierKey, check_witnesses
from translog.formats.note import MAX_NOTE, is_key_name
from translog.merkle.hashing import Head
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.storage.base import CHECKPOINT, is_url
from translog.storage.config import LogHome, Settings, format_settings, read_signer
from translog.system import files
from translog.write.base import LogWriter
from translog.write.sequencer import Sequencer

if TYPE_CHECKING:
    from translog.write.dedup import LeafIndex


class DurableLog(LogWriter):
    """The log in a directory that `create` made. Any number of processes may append at once.

    `settings` overrides private/log.toml.
    """

    def __init__(self, path: files.StrPath, *, settings: Settings | None = None) -> None:
        if is_url(path):
            raise InputError("this needs the log's own directory, which holds its key, not a URL")
        home = LogHome(path)
        self.settings = settings or home.settings()
        signer = read_signer(home.key_file)
        self.key: VerifierKey = signer.verifier
        retired = home.retired_keys()
        check_witnesses([witness.key for witness in self.settings.witnesses], [self.key, *retired])
        self._store = home.store(self.settings)
        self._lock = threading.Lock()
        self._index: LeafIndex | None = None
        self._witnesses = None
        if self.settings.witnesses:
            from translog.write.cosign import WitnessGroup

            self._witnesses = WitnessGroup(self.settings.witnesses, self.settings.quorum)
        if self.settings.deduplicate:
            from translog.write import dedup

            self._index = dedup.LeafIndex(home.index_file)
        self._sequencer = Sequencer(self._store, signer, retired, self._witnesses)

    @classmethod
    def create(
        cls,
        path: files.StrPath,
        origin: str,
        *,
        key: SignerKey | None = None,
        settings: Settings | None = None,
    ) -> Self:
        """Makes an empty log, and a new Ed25519 key named `origin` unless one is given."""
        if is_url(path):
            raise InputError("a log's key needs a directory; a bucket is named by 'storage'")
        home, settings = LogHome(path), settings or Settings()
        if not is_key_name(origin) or not origin.isprintable() or len(origin.encode()) > 255:
            raise InputError(
                "an origin is a name such as example.com/log, of up to 255 bytes, "
                "without spaces or '+'"
            )
        key = key or SignerKey.generate(origin)
        if key.verifier.type == KeyType.COSIGNATURE:
            raise InputError("this is a witness's key, which cannot sign for a log")
        check_witnesses([witness.key for witness in settings.witnesses], [key.verifier])
        if home.path.exists() and any(p.name != "lost+found" for p in home.path.iterdir()):
            raise InputError(f"{home.path} is not empty, and is not overwritten")
        store = home.store(settings)
        if store.read(CHECKPOINT, MAX_NOTE) is not None:
            raise InputError(f"{store.location} already holds a log, which is not overwritten")
        store.check_conditions()
        files.make_directory(home.private, private=True)
        files.write_file(home.key_file, f"{key.export()}\n".encode(), private=True)
        if settings.storage is None:
            files.make_directory(home.public)
        Sequencer(store, key).start(origin)
        files.write_file(home.settings_file, format_settings(settings).encode(), private=True)
        return cls(path)

    def latest(self) -> Snapshot:
        """The log as it is published now, for entries and proofs."""
        return self._sequencer.published()

    def refresh(self) -> None:
        """Finishes an interrupted append, and signs and cosigns the latest checkpoint anew."""
        with self._lock:
            self._sequencer.refresh()

    def recover(self) -> Head:
        """After a restore from a backup, publishes the entries that are newer than its checkpoint.

        If the log ever signed for entries that the backup lacks, appending afterwards forks it.
        """
        with self._lock:
            return self._sequencer.recover()

    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        with self._lock:
            if self._index is not None:
                return self._index.commit(self._sequencer, entries)
            start = self._sequencer.commit(lambda _: entries)
            return range(start, start + len(entries))

    def close(self) -> None:
        for part in (self._index, self._witnesses, self._store):
            if part is not None:
                part.close()


def rekey(path: files.StrPath, old_key: VerifierKey | str | None = None) -> VerifierKey:
    """Gives a log a new key, with the same entries and origin. Stop its writers first.

    `old_key`, the verifier key in use until now, is needed only if the private key is lost.
    """
    home = LogHome(path)
    home.settings()
    retired = home.retired_keys()
    if old_key is None and not home.key_file.exists():
        raise InputError(f"{home.key_file} is gone, so the log's old verifier key must be given")
    retired.append(VerifierKey.parse(old_key or read_signer(home.key_file).verifier))
    with LogReader(path, retired) as reader:
        key = SignerKey.generate(reader.latest().checkpoint.origin)
    # In this order, the checkpoint verifies under a listed key wherever a crash falls.
    listing = "".join(f"{vkey}\n" for vkey in dict.fromkeys(retired))
    files.write_file(home.retired_file, listing.encode(), overwrite=True, private=True)
    if home.key_file.exists():
        kept = home.private / f"key-before-{key.verifier.key_id.hex()}"
        files.write_file(kept, home.key_file.read_bytes(), private=True)
    files.write_file(home.key_file, f"{key.export()}\n".encode(), overwrite=True, private=True)
    with DurableLog(path) as log:
        log.refresh()
    return key.verifier


def open_writer(location: files.StrPath, *, token: str | None = None) -> LogWriter:
    """A writer for a log's directory, or for the URL of `translog serve` and its bearer token."""
    if not is_url(location):
        return DurableLog(location)
    from translog.write.remote import RemoteLog

    return RemoteLog(str(location), token)
