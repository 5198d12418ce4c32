"""Saved audit state: for each record, how far the log has been searched and what was found.

One SQLite file holds all of a subject's records. A record's head and its findings share one row
and one checksum. So no damage, crash or rival audit can leave a head that claims more than the
findings beside it show, and a row that is lost only makes the next audit start again.
"""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import translog
from translog import EMPTY_HEAD, Head
from translog.support import make_directory, read_bytes, state_folder, write_file
from trustee import files
from trustee.errors import InputError
from trustee.formats.binary import Cursor, prefixed, u8, u64
from trustee.formats.card import Card
from trustee.formats.crypto import sha256

if TYPE_CHECKING:
    import sqlite3

    from translog.support import Database

_VERSION = 2
_SCHEMA = """
CREATE TABLE records (id BLOB PRIMARY KEY, memory BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE explained (digest BLOB PRIMARY KEY) WITHOUT ROWID;
"""
_CHECKSUM = 16
_JSON_LIMIT = 2**30
_ADVICE = "it may have held findings; delete it to audit from the beginning"


def default_state_folder() -> Path:
    return state_folder() / "audits"


@dataclass(slots=True)
class Memory:
    head: Head = EMPTY_HEAD
    """No entry under this head holds the record id, but those in `found`."""
    basis: bytes = b""
    """Empty if that was seen at first hand. Otherwise it names the witnesses who vouched for it."""
    found: dict[tuple[int, bytes], bool] = field(default_factory=dict)
    """For each index and entry, whether a signed checkpoint covered it."""
    used: frozenset[str] = frozenset()
    """Trustees whose evidence showed a use of their key for this record."""
    changed: bool = False

    def note(self, index: int, entry: bytes, proved: bool) -> None:
        known = self.found.get((index, entry))
        if known is None or proved > known:
            self.found[index, entry], self.changed = proved, True

    def note_use(self, trustee: str) -> None:
        if trustee not in self.used:
            self.used, self.changed = self.used | {trustee}, True

    def advance(self, head: Head, basis: bytes) -> None:
        if (head, basis) != (self.head, self.basis):
            self.head, self.basis, self.changed = head, basis, True

    def absorb(self, other: "Memory") -> None:
        """Add another memory's findings. Both heads then stay true, so keep the later."""
        for (index, entry), proved in other.found.items():
            self.note(index, entry, proved)
        for trustee in other.used:
            self.note_use(trustee)
        if other.head.size > self.head.size and (other.basis == self.basis or not other.basis):
            self.advance(other.head, other.basis)

    def encode(self, record_id: bytes) -> bytes:
        parts = [u64(self.head.size), self.head.root, prefixed(self.basis, 1), u64(len(self.used))]
        parts += [prefixed(name.encode(errors="replace"), 4) for name in sorted(self.used)]
        parts += [u64(i) + u8(ok) + prefixed(entry, 2) for (i, entry), ok in self.found.items()]
        return (body := b"".join(parts)) + sha256(record_id, body)[:_CHECKSUM]

    @classmethod
    def decode(cls, record_id: bytes, data: bytes, heads: dict[Head, Head]) -> "Memory":
        """`heads` lets many memories share one copy of a head."""
        body = data[:-_CHECKSUM]
        if sha256(record_id, body)[:_CHECKSUM] != data[-_CHECKSUM:]:
            raise InputError("a checksum is wrong")
        c = Cursor(body, "a row")
        head = Head(c.number(8), c.take(32))
        memory = cls(heads.setdefault(head, head), c.prefixed(1))
        if count := c.number(8):
            memory.used = frozenset(c.prefixed(4).decode() for _ in range(count))
        while not c.done():
            index, proved = c.number(8), bool(c.number(1))
            memory.found[index, c.prefixed(2)] = proved
        return memory


def open_database(path: Path, version: int, schema: str, advice: str) -> "Database":
    """Open a state file of this version. A new one appears whole, so an empty one is damaged."""
    import sqlite3  # here, so that a command without saved state starts sooner

    from translog.support import Database

    application = int.from_bytes(files.AUDIT_STATE_ID)
    if not os.path.lexists(path):
        make_directory(path.parent, private=True)
        with closing(sqlite3.connect(":memory:")) as fresh:
            marks = f"PRAGMA application_id = {application}; PRAGMA user_version = {version};"
            fresh.executescript(marks + schema)
            with suppress(translog.InputError):  # another process was first
                write_file(path, fresh.serialize(), private=True)
    damaged = InputError(f"the saved state {path} is damaged or from a later release: {advice}")
    if not path.stat().st_size:
        raise damaged
    database = Database(path, durable=True, advice=advice)
    with database.reading() as db:
        stated = db.execute("SELECT * FROM pragma_application_id, pragma_user_version").fetchone()
    if stated != (application, version):
        database.close()
        raise damaged
    return database


def log_id(card: Card) -> bytes:
    """The row that holds the latest head of this trustee's log. No record has such an id."""
    return b"log " + card.log_key + card.origin.encode()


def last_audited(folder: files.Location, cards: Sequence[Card]) -> Head | None:
    """The latest head that an audit has confirmed with these trustees, if there is one."""
    memories = {log_id(card): Memory() for card in cards}
    with suppress(translog.Error, OSError), closing(Store(Path(folder))) as store:
        store.load(memories)
    heads = {memory.head for memory in memories.values()} - {EMPTY_HEAD}
    return max(heads, key=lambda head: head.size, default=None)


class Store:
    """The state in one folder. Nothing is written there until `save`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / "audits.sqlite"
        self._database: Database | None = None
        self._heads: dict[Head, Head] = {}
        self.explained: set[bytes] = set()
        """Digests of the uses of keys, for any record, that the log was seen to explain."""
        self._saved: set[bytes] = set()

    def _open(self) -> "Database":
        self._database = self._database or open_database(self._path, _VERSION, _SCHEMA, _ADVICE)
        return self._database

    def close(self) -> None:
        if self._database:
            self._database.close()

    def load(self, memories: Mapping[bytes, Memory]) -> dict[bytes, str]:
        """Fill these records' memories. Returns why not, for each whose state is damaged.

        Raises if the whole file cannot be read.
        """
        damaged = {}
        if os.path.lexists(self._path):
            with self._open().reading() as db:
                self._saved = {digest for (digest,) in db.execute("SELECT digest FROM explained")}
                self.explained |= self._saved
                for record_id, memory in memories.items():
                    try:
                        if saved := self._row(db, record_id):
                            memory.head, memory.basis = saved.head, saved.basis
                            memory.found, memory.used = saved.found, saved.used
                    except InputError as error:
                        damaged[record_id] = str(error)
        for record_id in self._first_version(memories):
            try:
                memories[record_id].absorb(self._read_json(record_id))
            except InputError as error:
                damaged[record_id] = str(error)
        return damaged

    def save(self, memories: Iterable[tuple[bytes, Memory]]) -> None:
        """Write what has changed, with any findings that another audit has saved meanwhile."""
        changed = sorted((pair for pair in memories if pair[1].changed), key=lambda pair: pair[0])
        fresh = self.explained - self._saved
        if not changed and not fresh:
            return
        with self._open().transaction() as db:
            for record_id, memory in changed:
                merged = Memory(memory.head, memory.basis, memory.found, memory.used)
                if other := self._row(db, record_id):
                    merged.absorb(other)
                row = record_id, merged.encode(record_id)
                db.execute("INSERT OR REPLACE INTO records VALUES (?, ?)", row)
            db.executemany("INSERT OR IGNORE INTO explained VALUES (?)", zip(fresh))
        self._saved |= fresh
        for _, memory in changed:
            memory.changed = False

    def _row(self, db: "sqlite3.Connection", record_id: bytes) -> Memory | None:
        row = db.execute("SELECT memory FROM records WHERE id = ?", (record_id,)).fetchone()
        try:
            return Memory.decode(record_id, row[0], self._heads) if row else None
        except (TypeError, ValueError, translog.Error):
            raise InputError(f"the saved state {self._path} is damaged: {_ADVICE}") from None

    def _first_version(self, wanted: Mapping[bytes, Memory]) -> list[bytes]:
        """Version 1 kept a JSON file for each record. They are read, and left as they are."""
        try:
            names = {name for name in os.listdir(self._folder) if name.endswith(".json")}
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [each for each in wanted if f"{each.hex()}.json" in names] if names else []

    def _read_json(self, record_id: bytes) -> Memory:
        path = self._folder / f"{record_id.hex()}.json"
        try:
            saved = json.loads(read_bytes(path, _JSON_LIMIT, "saved audit state"))
            checksum = saved.pop("checksum")
            if checksum != sha256(json.dumps(saved, sort_keys=True).encode()).hex():
                raise ValueError
            if (saved["version"], saved["record_id"]) != (1, record_id.hex()):
                raise ValueError
            self.explained.update(map(bytes.fromhex, saved["explained"]))
            found = {(index, bytes.fromhex(entry)): ok for index, entry, ok in saved["found"]}
            head = Head(saved["size"], bytes.fromhex(saved["root"]))
            return Memory(head, b"", found, frozenset(saved["used"]))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, translog.Error):
            raise InputError(f"the saved state {path} is damaged: {_ADVICE}") from None
