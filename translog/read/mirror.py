"""A verified copy of a log, as a tile tree that any web server can publish.

1. Check that the log extends the last checkpoint that was begun, and save the new one as begun.
2. Copy the files that are new, each verified first.
3. Publish the checkpoint.

So every file in a mirror, also one left by a run that was cut short, is of one history.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from translog.errors import InputError
from translog.formats import tiles
from translog.formats.checkpoint import Checkpoint
from translog.formats.note import MAX_NOTE
from translog.formats.policy import Trust, as_policy
from translog.formats.text import printable
from translog.formats.tiles import ENTRIES, WIDTH, Tile
from translog.merkle.hashing import leaf_hashes
from translog.read.history import hold_to, latest_after
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.storage.base import Source, is_url
from translog.storage.directory import DirectoryStore
from translog.system import files

_STATE = ".mirror-v1"
_BATCH_BYTES = 8 << 20


def mirror(
    location: files.StrPath,
    directory: files.StrPath,
    trust: Trust,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Checkpoint:
    """Makes a copy of the log at `location`, or brings one up to date. Returns its checkpoint.

    `directory` is new, empty, or a mirror of this log. `trust` is a Policy or the log's key.
    `progress(done, total)` is told of entries. Work that was interrupted is not fetched again.
    On a fork or a rollback the copy stays as it was, both checkpoints are saved in it, and
    ForkError is raised. Raises ProofError for a damaged file, and StorageError for a missing one.
    """
    root, state = Path(directory), Path(directory, _STATE)
    if is_url(directory):
        raise InputError("a mirror is kept in a directory, not at a URL")
    if root.exists() and (names := set(os.listdir(root)) - {"lost+found"}) and _STATE not in names:
        raise InputError(f"{root} is neither empty nor a mirror, and is not overwritten")
    with LogReader(location, as_policy(trust)) as reader:
        if not state.exists():
            reader.latest()
            files.make_directory(state)
        store = DirectoryStore(root, state)
        with store.exclusive():
            begun = _checkpoint(store, f"{_STATE}/begun")
            log = latest_after(reader, begun)
            published = _checkpoint(store, log._layout.checkpoint)
            for known in filter(None, (begun, published)):
                if known.origin != log.checkpoint.origin:
                    raise InputError(f"{root} mirrors another log, {printable(known.origin, 80)}")
                hold_to(log, known, state / "begun")
            files.write_file(state / "begun", log.checkpoint.note, overwrite=True)
            start = published.head.size if published else 0
            _copy(Snapshot(_Resuming(store, log._source), log.checkpoint), start, store, progress)
            files.write_file(root / log._layout.checkpoint, log.checkpoint.note, overwrite=True)
            for size in {known.head.size for known in (begun, published) if known}:
                for tile in tiles.filled_since(size, log.size):
                    store.remove(f"{log._layout.path(tile)}.p")
            return log.checkpoint


def _checkpoint(store: Source, path: str) -> Checkpoint | None:
    note = store.read(path, MAX_NOTE)
    return None if note is None else Checkpoint.parse_unverified(note)


class _Resuming(Source):
    """Takes a file from the mirror where it is there already. It is verified like any other."""

    def __init__(self, copy: Source, original: Source) -> None:
        self._copy, self._original = copy, original
        self.location, self.parallel = original.location, original.parallel

    def read(self, path: str, limit: int) -> bytes | None:
        data = self._copy.read(path, limit)
        return self._original.read(path, limit) if data is None else data

    def name(self, path: str) -> str:
        is_copied = os.path.exists(self._copy.name(path))
        return (self._copy if is_copied else self._original).name(path)


def _copy(
    log: Snapshot, start: int, store: DirectoryStore, progress: Callable[[int, int], None] | None
) -> None:
    batch: dict[str, bytes] = {}
    size = 0
    try:
        for tile, data in _new_files(log, start):
            batch[log._layout.path(tile)], size = data, size + len(data)
            if size > _BATCH_BYTES:
                full, batch, size = batch, {}, 0
                store.create(full)
            if progress and tile.level == ENTRIES:
                progress(tile.number * WIDTH + tile.width, log.size)
    finally:
        # What has been verified is worth keeping, whatever went wrong after it.
        store.create(batch)


def _new_files(log: Snapshot, start: int) -> Iterator[tuple[Tile, bytes]]:
    for file in log._source.map(log._fetch, tiles.bundles(start, log.size)):
        entries = log._checked_entries(file)
        # The full bundle may have come in place of a partial one.
        yield file.tile, file.data[: log._layout.unpack(file.data, file.tile)[1]]
        yield file.tile._replace(level=0), b"".join(leaf_hashes(entries))
    for level in tiles.levels(log.size)[1:]:
        old, new = (tiles.row_length(level, size) for size in (start, log.size))
        for _, number, width in tiles.bundles(old, new):
            yield Tile(level, number, width), b"".join(log._hashes(Tile(level, number, width)))
