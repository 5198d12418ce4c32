"""Appending to a durable log: one that this machine holds the key of, or one behind a server."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from translog.errors import InputError
from translog.formats.keyrule import KeyRule, with_code
from translog.formats.keys import KeyType, SignerKey, VerifierKey, check_witnesses
from translog.merkle.hashing import Head, leaf_hash
from translog.read.snapshot import Snapshot
from translog.storage.base import is_url
from translog.storage.config import LogHome, Settings
from translog.system.files import StrPath
from translog.system.forks import Lock
from translog.write.base import LogWriter
from translog.write.group import Group
from translog.write.home import drop_overlap, make_log, replace_key
from translog.write.sequencer import Sequencer

if TYPE_CHECKING:
    from translog.write.dedup import LeafIndex
    from translog.write.index import Indexer


class DurableLog(LogWriter):
    """Opens the log in a directory that `create` made, or raises InputError.

    Any number of threads and processes may append at once, and the object stays usable in a forked
    child, unless the log is in a bucket. Appends that wait together share one commit.
    `len(log)`, `log[index]`, `entry in log` and iteration read what is published.

    `settings` overrides private/log.toml. `rules` give the function of an `app` key rule that the
    settings name. The attributes are `key`, the log's VerifierKey, and `settings`.
    """

    def __init__(
        self, path: StrPath, *, settings: Settings | None = None, rules: Iterable[KeyRule] = ()
    ) -> None:
        if is_url(path):
            raise InputError("this needs the log's own directory, which holds its key, not a URL")
        self._home = home = LogHome(path)
        settings = settings or home.settings()
        if settings.index is not None:
            settings = replace(settings, index=with_code(settings.index, rules))
        self.settings: Settings = settings
        self._signers, retired = home.signers(), home.retired_keys()
        self.key: VerifierKey = self._signers[0].verifier
        check_witnesses([witness.key for witness in settings.witnesses], [self.key, *retired])
        self._store = home.store(settings)
        self._lock, self._opening = Lock(), Lock()
        self._group = Group(self._commit_group)
        self._leaves: LeafIndex | None = None
        self._indexer: Indexer | None = None
        self._on_close: list[Callable[[], None]] = []
        self._witnesses = None
        if settings.witnesses:
            from translog.write.cosign import WitnessGroup

            self._witnesses = WitnessGroup(settings.witnesses, settings.quorum)
        self._sequencer = Sequencer(self._store, self._signers, retired, self._witnesses)

    @classmethod
    def create(
        cls,
        path: StrPath,
        origin: str,
        *,
        key: SignerKey | None = None,
        settings: Settings | None = None,
    ) -> Self:
        """Makes an empty log in a new or empty directory, and opens it.

        `origin` is the log's name, such as example.com/log. It gets a new Ed25519 key of that name
        unless `key` is given. Raises InputError if the directory holds anything else, and OSError
        or StorageError if a write fails. A later call finishes what a failed one began.
        """
        if is_url(path):
            raise InputError("a log's key needs a directory; a bucket is named by 'storage'")
        make_log(LogHome(path), origin, key, settings or Settings())
        return cls(path, settings=settings)

    @classmethod
    def open_or_create(
        cls,
        path: StrPath,
        origin: str,
        *,
        key: SignerKey | None = None,
        settings: Settings | None = None,
    ) -> Self:
        """Opens the log, after `create` if there is none. Many processes may do this at once.

        A log that exists keeps its own key and settings. Raises InputError if its origin is not
        `origin`, or its key not `key`.
        """
        try:
            return cls.create(path, origin, key=key, settings=settings)
        except InputError:
            if not LogHome(path).settings_file.exists():
                raise
        log = cls(path, rules=[settings.index] if settings and settings.index else [])
        if (found := log.latest().checkpoint.origin) != origin:
            raise InputError(f"{path} holds the log {found}, not {origin}")
        if key is not None and key.verifier != log.key:
            raise InputError(f"{path} has the key {log.key.label}, not {key.verifier.label}")
        return log

    def latest(self) -> Snapshot:
        """The log as it is published now, for entries and proofs. Raises StorageError."""
        return self._sequencer.published()

    def find(self, entry: bytes) -> int | None:
        """The first index that holds `entry`, or None, without a scan.

        It keeps a table of leaf hashes in private/, which the first call builds and later ones
        extend. Raises StorageError if that cannot be written.
        """
        return self._leaf_index().find(self._sequencer, leaf_hash(entry))

    def refresh(self) -> None:
        """Finishes an interrupted append, and signs and cosigns the latest checkpoint anew.

        Unlike an append, it waits for every witness. Raises StorageError.
        """
        self._renew(patient=True)

    def recover(self) -> Head:
        """After a restore from a backup, publishes the entries that are newer than its checkpoint.

        Returns the new head, or raises ForkError if the files show that entries are lost. If the
        log ever signed for entries that the backup lacks, appending afterwards forks it.
        """
        with self._lock:
            return self._sequencer.recover()

    def update_index(self, progress: Callable[[int, int], None] | None = None) -> Head:
        """Extends the verifiable index to the latest checkpoint, and returns the head it covers.

        It signs the index's root, and waits while witnesses rebuild it. One that fails is logged,
        and asked again by a later call. LogApp does all this by itself. `progress(done, total)` is
        told of entries. Raises InputError if the settings name no index, or StorageError.
        """
        indexer = self._index_keeper()
        while not (head := indexer.update(progress=progress)):
            time.sleep(0.1)
        return head

    def close(self) -> None:
        """Releases connections, and ends the background work of a LogApp that serves this log."""
        while self._on_close:
            self._on_close.pop()()
        for part in (self._leaves, self._indexer, self._witnesses, self._store):
            if part is not None:
                part.close()

    def __len__(self) -> int:
        return self.latest().size

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int) -> bytes:
        return self.latest()[index]

    def __iter__(self) -> Iterator[bytes]:
        return self.latest().entries()

    def __contains__(self, entry: bytes) -> bool:
        return self.find(entry) is not None

    def _renew(self, patient: bool) -> None:
        with self._lock:
            self._wait_for_witnesses(patient)
            self._sequencer.refresh()

    def _wait_for_witnesses(self, all_of_them: bool) -> None:
        if self._witnesses is not None:
            self._witnesses.patient = all_of_them

    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        return self._group.commit(entries)

    async def _commit_async(self, entries: list[bytes]) -> Sequence[int]:
        return await self._group.commit_async(entries)

    def _commit_group(self, entries: list[bytes]) -> Sequence[int]:
        with self._lock:
            self._wait_for_witnesses(False)
            if self.settings.deduplicate:
                return self._leaf_index().commit(self._sequencer, entries)
            start = self._sequencer.commit(lambda _: entries)
            return range(start, start + len(entries))

    def _leaf_index(self) -> "LeafIndex":
        from translog.write.dedup import LeafIndex

        with self._opening:
            self._leaves = self._leaves or LeafIndex(self._home.leaves_file)
            return self._leaves

    def _index_keeper(self) -> "Indexer":
        from translog.write.index import Indexer

        if self.settings.index is None:
            raise InputError(f"the log has no index: name its rule in {self._home.settings_file}")
        with self._opening:
            self._indexer = self._indexer or Indexer(
                self._home.index_file,
                self.settings.index,
                self.latest,
                self._signers,
                self.settings.witnesses,
            )
            return self._indexer


def rekey(
    path: StrPath,
    old_key: VerifierKey | str | None = None,
    *,
    type: KeyType | None = None,
    overlap: bool = False,
) -> VerifierKey:
    """Gives a log a new key and returns it. Entries and origin stay. Stop its writers first.

    The new key has the old one's type, unless `type` says otherwise. With `overlap`, checkpoints
    carry both signatures until `end_overlap`, so readers and witnesses can change over in their
    own time. `old_key`, the verifier key in use until now, is needed only if the private key is
    lost. Raises InputError, or StorageError if the new checkpoint cannot be published yet.
    """
    replace_key(LogHome(path), old_key, type, overlap)
    with DurableLog(path) as log:
        log.refresh()
        return log.key


def end_overlap(path: StrPath) -> VerifierKey:
    """Stops signing with the old key after `rekey(overlap=True)`. Stop the log's writers first.

    Returns the key that remains. Raises InputError if there is no overlap, and StorageError if
    too few witnesses know the new key: the overlap then goes on.
    """
    home = LogHome(path)
    with DurableLog(path) as log:
        if not home.overlap_file.exists():
            raise InputError(f"only one key signs for {path}, so there is no overlap to end")
        log._sequencer.keys = log._signers[:1]
        log.refresh()
        drop_overlap(home)
        return log.key


def open_writer(location: StrPath, *, token: str | None = None) -> LogWriter:
    """A writer for a log's directory, or for the URL of `translog serve` and its bearer token.

    Raises InputError if `location` is neither. A server is not contacted before the first append.
    """
    if not is_url(location):
        return DurableLog(location)
    from translog.write.remote import RemoteLog

    return RemoteLog(str(location), token)
