"""An index on disk: the nodes of its prefix tree, the head that it covers, and its signed root.

They change together, in one transaction, so a kill leaves an index that is only behind.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from translog.errors import StorageError
from translog.formats.index import MAX_ANSWER, pack_answer
from translog.merkle import prefix
from translog.merkle.hashing import EMPTY_HEAD, Head
from translog.system.database import Database
from translog.system.files import StrPath

# Branches have a table of their own, so that the few pages that every path crosses stay cached.
_SCHEMA = """
PRAGMA cache_size = -65536;
CREATE TABLE IF NOT EXISTS branches (path BLOB PRIMARY KEY, node BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS leaves (path BLOB PRIMARY KEY, node BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, rule, size, log_root, root, signed);
"""
_GET = """
SELECT node FROM branches WHERE path = ?1 UNION ALL SELECT node FROM leaves WHERE path = ?1 LIMIT 1
"""
_PUT = "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT (path) DO UPDATE SET node = ?2"
_BUFFERED = 4096


class State(NamedTuple):
    rule: str = ""
    head: Head = EMPTY_HEAD
    root: bytes = prefix.EMPTY_TREE
    signed: bytes | None = None


class Tree:
    """The index within one transaction. What is put can be read only after `save`."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._run, self._run_many = db.cursor().execute, db.executemany
        self._changed: dict[str, list[tuple[bytes, bytes]]] = {"branches": [], "leaves": []}
        self._read_as_leaves: set[prefix.Path] = set()

    def get(self, path: prefix.Path) -> bytes:
        row = self._run(_GET, (_name(path),)).fetchone()
        node: bytes = row[0] if row else prefix.LEAF
        if node.startswith(prefix.LEAF):
            self._read_as_leaves.add(path)
        return node

    def put(self, path: prefix.Path, node: bytes) -> None:
        is_leaf = node.startswith(prefix.LEAF)
        if path in self._read_as_leaves:
            self._read_as_leaves.remove(path)
            if not is_leaf:
                self._run("DELETE FROM leaves WHERE path = ?", (_name(path),))
        rows = self._changed["leaves" if is_leaf else "branches"]
        rows.append((_name(path), node))
        if len(rows) >= _BUFFERED:
            self._flush()

    def _flush(self) -> None:
        for table, rows in self._changed.items():
            self._run_many(_PUT.format(table), rows)
            rows.clear()

    def state(self) -> State:
        row = self._run("SELECT rule, size, log_root, root, signed FROM state").fetchone()
        return State(row[0], Head(row[1], row[2]), row[3], row[4]) if row else State()

    def save(self, state: State) -> None:
        self._flush()
        row = state.rule, state.head.size, state.head.root, state.root, state.signed
        self._run("REPLACE INTO state VALUES (1, ?, ?, ?, ?, ?)", row)

    def clear(self) -> None:
        for table in ("branches", "leaves", "state"):
            self._run(f"DELETE FROM {table}")


def _name(path: prefix.Path) -> bytes:
    return path.to_bytes((path.bit_length() + 7) // 8)


class IndexFile:
    def __init__(self, path: StrPath) -> None:
        self._database = Database(path, _SCHEMA, advice="if deleted, it is rebuilt")
        self.path = self._database.path

    @contextmanager
    def writing(self) -> Iterator[Tree]:
        with self._database.transaction() as db:
            yield Tree(db)

    def state(self) -> State:
        with self._database.reading() as db:
            return Tree(db).state()

    def answer(self, digest: bytes) -> bytes | None:
        """The signed root and the proof for a key's digest. None until there is a signed root."""
        if not os.path.exists(self.path):
            return None
        with self._database.reading() as db:
            tree = Tree(db)
            if (signed := tree.state().signed) is None:
                return None
            if answer := pack_answer(signed, prefix.prove(tree, digest)):
                return answer
        raise TooManyPositions(f"the key has too many positions to prove in {MAX_ANSWER:,} bytes")

    def close(self) -> None:
        self._database.close()


class TooManyPositions(StorageError):
    pass
