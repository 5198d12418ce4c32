"""The commit protocol, which is the same for a directory and a bucket.

1. Swap the batch into the journal. This one conditional write fixes its place for ever.
2. Create its tiles. They follow from the journal, so all writers would write the same bytes.
3. Sign the checkpoint, collect cosignatures, and swap it in. Only now is the batch acknowledged.
4. Remove the partial tiles that full ones have replaced.

A writer that finds the journal ahead of the checkpoint does steps 2 to 4 for it first. So nothing
is signed or published that a crash or a rival could take back, and nobody waits for a dead writer.

In a directory, step 1 writes over the last batch, which is finished by then. If a crash tears that
write, the batch has no place yet and no tile, and it is as if it had not begun.
"""

import os
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from translog.errors import ForkError, StorageError
from translog.formats import tiles
from translog.formats.checkpoint import VerifiedCheckpoint, sign_checkpoint
from translog.formats.journal import IN_PLACE, MAX_JOURNAL, Journal, is_in_place
from translog.formats.keys import SignerKey, VerifierKey
from translog.formats.note import MAX_NOTE, Note
from translog.formats.policy import Policy, verify_checkpoint
from translog.formats.tiles import ENTRIES, Edge, Tile
from translog.merkle.hashing import EMPTY_HEAD, Head
from translog.read.snapshot import Snapshot
from translog.storage.base import CHECKPOINT, JOURNAL, Conflict, Store
from translog.system.forks import on_fork

_PATIENCE = 60.0
Cosigner = Callable[[Snapshot], bytes]
"""Returns signature lines for a snapshot's checkpoint, or raises StorageError."""


@dataclass
class _State:
    edge: Edge
    checkpoint: VerifiedCheckpoint
    checkpoint_version: str
    journal_version: str | None


class Sequencer:
    """Not safe for use by two threads at once."""

    def __init__(
        self,
        store: Store,
        keys: Sequence[SignerKey],
        retired: Sequence[VerifierKey] = (),
        cosigner: Cosigner | None = None,
    ) -> None:
        self._store, self.keys, self._cosigner = store, keys, cosigner
        self._policy = Policy([*(key.verifier for key in keys), *retired])
        self._state: _State | None = None
        self._highest = EMPTY_HEAD
        self._loaded_before = False
        on_fork(self._forget)

    def _forget(self) -> None:
        """A fork may fall in the middle of another thread's commit."""
        self._state = None

    def published(self) -> Snapshot:
        note = self._store.read(CHECKPOINT, MAX_NOTE)
        if note is None:
            raise StorageError(f"{self._store.name(CHECKPOINT)} is missing")
        return Snapshot(self._store, verify_checkpoint(note, self._policy), self._policy)

    def commit(self, choose: Callable[[Snapshot], Sequence[bytes]]) -> int:
        """Appends what `choose` picks given the log before it, and returns the first index.

        `choose` is asked again whenever another writer gets in first.
        """
        for _ in self._attempts():
            with self._turn(), suppress(Conflict):
                state = self._state or self._load()
                start = state.edge.size
                entries = choose(Snapshot(self._store, state.checkpoint))
                if entries:
                    edge, files = state.edge.grow(entries)
                    self._claim(state, state.checkpoint.head, edge.head(), entries)
                    self._finish(state, edge, files)
                return start
            self._state = None
        raise self._busy()

    def refresh(self) -> None:
        """Finishes an interrupted batch, and renews the checkpoint's signatures."""
        for _ in self._attempts():
            with self._turn(), suppress(Conflict):
                state = self._load()
                self._publish(state, state.edge)
                return
        raise self._busy()

    def _attempts(self) -> Iterator[None]:
        deadline, pause = time.monotonic() + _PATIENCE, 0.0
        while time.monotonic() < deadline:
            yield
            time.sleep(random.uniform(0, pause))
            pause = min(0.1, pause + 0.01)

    def _busy(self) -> StorageError:
        return StorageError(f"other writers kept {self._store.location} busy for {_PATIENCE:.0f} s")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        try:
            with self._store.exclusive():
                yield
        except BaseException:
            # What reached the store is unknown, so the next turn reads it again.
            self._state = None
            raise

    def _claim(self, state: _State, old: Head, new: Head, entries: Sequence[bytes]) -> None:
        nonce = IN_PLACE if self._store.takes_turns else os.urandom(16)
        journal = Journal(nonce, old, new, tiles.pack_entries(entries))
        state.journal_version = self._store.swap(JOURNAL, journal.to_bytes(), state.journal_version)

    def _finish(self, state: _State, edge: Edge, files: dict[Tile, bytes]) -> None:
        """Steps 2 to 4. The batch has its place, so a rival can only have helped."""
        old = state.edge.size
        self._store.create({tile.path(): data for tile, data in files.items()})
        for _ in self._attempts():
            try:
                self._publish(state, edge)
                break
            except StorageError as error:
                checkpoint, state.checkpoint_version = self._load_checkpoint()
                if checkpoint.head.size >= edge.size:
                    Snapshot(self._store, checkpoint).verify_prefix(edge.head())
                    self._state = None
                    break
                if checkpoint.head != state.checkpoint.head:
                    raise ForkError(f"{self._store.name(CHECKPOINT)} was rolled back") from None
                if not isinstance(error, Conflict):
                    raise
        else:
            raise self._busy()
        self._remove_partials(old, edge.size)

    def _publish(self, state: _State, edge: Edge) -> None:
        origin, head = state.checkpoint.origin, edge.head()
        note = sign_checkpoint(origin, head, *self.keys)
        signers = dict.fromkeys(key.verifier for key in self.keys)
        checkpoint = VerifiedCheckpoint(origin, head, (), note, signers)
        if self._cosigner:
            note += self._cosigner(Snapshot(self._store, checkpoint))
        if checkpoint.head == state.checkpoint.head:
            note = self._with_earlier_cosignatures(note, state.checkpoint)
        state.checkpoint_version = self._store.swap(CHECKPOINT, note, state.checkpoint_version)
        state.edge, state.checkpoint, self._highest = edge, checkpoint, checkpoint.head

    def _with_earlier_cosignatures(self, note: bytes, earlier: VerifiedCheckpoint) -> bytes:
        """A witness that is down now does not lose its line on an unchanged checkpoint."""
        old, new = Note.parse(earlier.note), Note.parse(note)
        replaced = {(line.name, line.key_id) for line in new.signatures}
        replaced |= {(key.name, key.key_id) for key in earlier.signers}
        kept = [line for line in old.signatures if (line.name, line.key_id) not in replaced]
        return Note(new.text, [*new.signatures, *kept]).to_bytes() if old.text == new.text else note

    def _remove_partials(self, old: int, size: int) -> None:
        # The batch is safe by now, and the next writer to start tries this again.
        with suppress(OSError, StorageError):
            for tile in tiles.filled_since(old, size):
                self._store.remove(f"{tile.path()}.p")

    def _load_checkpoint(self) -> tuple[VerifiedCheckpoint, str]:
        loaded = self._store.load(CHECKPOINT, MAX_NOTE)
        if loaded is None:
            raise StorageError(f"{self._store.name(CHECKPOINT)} is missing")
        return verify_checkpoint(loaded[0], self._policy), loaded[1]

    def _load(self) -> _State:
        self._state = None
        stored = self._store.load(JOURNAL, MAX_JOURNAL)
        checkpoint, version = self._load_checkpoint()
        head, snapshot = checkpoint.head, Snapshot(self._store, checkpoint)
        journal = stored and _unless_torn(stored[0], snapshot)
        try:
            snapshot.verify_prefix(self._highest)
            if journal and head not in (journal.old, journal.new):
                raise ForkError(f"its journal is at size {journal.new.size}")
            end = journal.new.size if journal else head.size
            if self._later_bundle(end):
                raise ForkError("the tree holds later entries")
            # Only a restore leaves hashes without entries, so one look is enough.
            if not self._loaded_before and self._has_later_hashes(end):
                raise ForkError("the tree holds the hashes of later entries")
        except ForkError as error:
            if self._store.load(JOURNAL, MAX_JOURNAL) != stored:
                raise Conflict("another writer is at work") from None
            raise ForkError(
                f"{self._store.name(CHECKPOINT)} has size {head.size}, but {error}. Appending "
                "could fork the log. If it was restored from a backup, see translog recover"
            ) from None
        state = _State(snapshot._right_edge(), checkpoint, version, stored and stored[1])
        self._state, self._highest, self._loaded_before = state, head, True
        if journal and head != journal.new:
            edge, files = state.edge.grow(journal.entries())
            if edge.head() != journal.new:
                raise StorageError("the entries in the log's journal are damaged")
            self._finish(state, edge, files)
            if self._state is None:
                raise Conflict("another writer is at work")
        elif journal:
            self._remove_partials(journal.old.size, head.size)
        return state

    def _later_bundle(self, size: int) -> tuple[Tile, bytes] | None:
        """The longest bundle that continues a log of this size."""
        return self._later_tile(tiles.last_tile(ENTRIES, size))

    def _has_later_hashes(self, size: int) -> bool:
        levels = range(len(tiles.levels(size)) + 1)
        return any(self._later_tile(tiles.last_tile(level, size)) for level in levels)

    def _later_tile(self, last: Tile) -> tuple[Tile, bytes] | None:
        for tile in (last.full(), *self._store.partials(last)[-1:]):
            if tile.width > last.width and (data := self._store.read(tile.path(), tile.max_bytes)):
                return tile, data
        return None

    def recover(self) -> Head:
        """Publishes every entry that the tree and the journal hold beyond the checkpoint."""
        with self._turn():
            self._state = None
            stored = self._store.load(JOURNAL, MAX_JOURNAL)
            checkpoint, version = self._load_checkpoint()
            edge = Snapshot(self._store, checkpoint)._right_edge()
            state = _State(edge, checkpoint, version, stored and stored[1])
            while later := self._later_bundle(edge.size):
                edge = self._adopt(edge, *later)
            files: dict[Tile, bytes] = {}
            entries: list[bytes] = []
            old = edge.head()
            if journal := stored and _unless_torn(stored[0], Snapshot(self._store, checkpoint)):
                if journal.old.size <= edge.size < journal.new.size:
                    entries = journal.entries()[edge.size - journal.old.size :]
                    edge, files = edge.grow(entries)
                if edge.size <= journal.new.size and edge.head() != journal.new:
                    raise ForkError(
                        f"the journal shows {journal.new.size} entries, but only {old.size} are "
                        "left. Lost entries cannot be recovered"
                    )
            if self._has_later_hashes(edge.size):
                raise ForkError(
                    f"the tree has hashes, but no entries, after {edge.size} entries. "
                    "Lost entries cannot be recovered"
                )
            self._claim(state, old, edge.head(), entries)
            self._finish(state, edge, files)
            return edge.head()

    def _adopt(self, edge: Edge, tile: Tile, data: bytes) -> Edge:
        entries, _ = tiles.unpack_entries(data, tile.width)
        grown, files = edge.grow(entries[edge.size % tiles.WIDTH :])
        if files.get(tile) != data:
            raise ForkError(f"{self._store.name(tile.path())} does not continue the log")
        self._store.create({tile.path(): data for tile, data in files.items()})
        return grown


def _unless_torn(data: bytes, log: Snapshot) -> Journal | None:
    """Without a journal a writer still refuses any tile beyond the checkpoint, so None is safe."""
    try:
        journal = Journal.parse(data)
    except StorageError:
        if is_in_place(data):
            return None
        raise
    if is_in_place(data) and journal.old == log.checkpoint.head:
        if log._right_edge().grow(journal.entries())[0].head() != journal.new:
            return None
    return journal
