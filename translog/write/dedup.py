"""Deduplication and finding, by an SQLite index from leaf hash to first index.

The index is only a cache of the lowest tiles. It is filled from the published log before each
batch, so it may lag, be lost or be deleted, and it also learns what other writers appended.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from translog.errors import ForkError
from translog.merkle.hashing import EMPTY_HEAD, Head, leaf_hashes
from translog.read.snapshot import Snapshot
from translog.storage.base import Conflict
from translog.system.database import Database
from translog.write.sequencer import Sequencer

_SCHEMA = """
PRAGMA cache_size = -32768;
CREATE TABLE IF NOT EXISTS leaves (hash BLOB PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS head (one INTEGER PRIMARY KEY, size INTEGER NOT NULL, root BLOB);
"""
_LOOKUP = 500


class LeafIndex:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, _SCHEMA, advice="if deleted, it is rebuilt")

    def commit(self, sequencer: Sequencer, entries: Sequence[bytes]) -> list[int]:
        """Appends those entries that the log lacks, and returns the index of every one."""
        leaves = leaf_hashes(entries)
        by_leaf = dict(zip(leaves, entries, strict=True))
        known: dict[bytes, int] = {}

        def choose(log: Snapshot) -> list[bytes]:
            nonlocal known
            known = self._lookup(sequencer, log, list(by_leaf))
            return [entry for leaf, entry in by_leaf.items() if leaf not in known]

        start = sequencer.commit(choose)
        new = [leaf for leaf in by_leaf if leaf not in known]
        known.update((leaf, index) for index, leaf in enumerate(new, start))
        return [known[leaf] for leaf in leaves]

    def find(self, sequencer: Sequencer, leaf: bytes) -> int | None:
        while True:
            with suppress(Conflict):
                return self._lookup(sequencer, sequencer.published(), [leaf]).get(leaf)

    def _lookup(self, sequencer: Sequencer, log: Snapshot, leaves: list[bytes]) -> dict[bytes, int]:
        found: dict[bytes, int] = {}
        with self._database.transaction() as db:
            _catch_up(db, sequencer, log)
            for at in range(0, len(leaves), _LOOKUP):
                some = leaves[at : at + _LOOKUP]
                marks = ",".join("?" * len(some))
                found.update(db.execute(f"SELECT * FROM leaves WHERE hash IN ({marks})", some))
        return found

    def close(self) -> None:
        self._database.close()


def _catch_up(db: sqlite3.Connection, sequencer: Sequencer, log: Snapshot) -> None:
    row = db.execute("SELECT size, root FROM head").fetchone()
    indexed = Head(*row) if row else EMPTY_HEAD
    if indexed == log.checkpoint.head:
        return
    if log.size < indexed.size <= sequencer.published().size:
        raise Conflict("another writer is at work")
    try:
        log.verify_prefix(indexed)
    except ForkError:
        db.execute("DELETE FROM leaves")
        indexed = EMPTY_HEAD
    for start, leaves in log._leaves(indexed.size):
        rows = [(leaf, at) for at, leaf in enumerate(leaves, start) if at >= indexed.size]
        db.executemany("INSERT OR IGNORE INTO leaves VALUES (?, ?)", rows)
    db.execute("REPLACE INTO head VALUES (1, ?, ?)", (log.size, log.checkpoint.head.root))
