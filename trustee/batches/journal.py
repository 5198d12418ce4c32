"""A reader's note of a batch, so that one that was cut short neither logs nor writes twice."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from translog.support import Database, describe, state_folder
from trustee import files
from trustee.formats.crypto import sha256
from trustee.roles.auditing.memory import open_database
from trustee.roles.polling import FAILURES
from trustee.roles.receipts import Warn

_SCHEMA = """
CREATE TABLE begun (batch BLOB PRIMARY KEY, log_size INTEGER) WITHOUT ROWID;
CREATE TABLE written (
    batch BLOB, record BLOB, path BLOB, stamp TEXT, PRIMARY KEY (batch, record, path)
) WITHOUT ROWID;
"""


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns}"


class Journal:
    """It only saves work. If it cannot be kept, the batch goes on without it."""

    def __init__(self, state: files.Location | None, batch: bytes, warn: Warn) -> None:
        self._path = Path(state or state_folder()) / "batches.sqlite"
        self._batch, self._warn = sha256(batch), warn
        self._database: Database | None = None
        self._broken = False
        self.since: int | None = None
        """The log's size when a run of this batch began that has not finished."""
        self._written: dict[bytes, dict[str, str]] = {}
        if self._path.exists():
            for (size,) in self._run("SELECT log_size FROM begun WHERE batch = ?"):
                self.since = size
            query = "SELECT record, path, stamp FROM written WHERE batch = ?"
            for record_id, path, stamp in self._run(query):
                self._written.setdefault(record_id, {})[os.fsdecode(path)] = stamp

    def has_written(self, record_id: bytes, path: str | None) -> bool:
        """Whether the record's output, at `path` if that is known, is as an earlier run left it."""
        for written, stamp in self._written.get(record_id, {}).items():
            wanted = path is None or os.path.abspath(path) == written
            if wanted and os.path.isfile(written) and _stamp(os.stat(written)) == stamp:
                return True
        return False

    def begin(self, log_size: int) -> None:
        self._run("INSERT OR IGNORE INTO begun VALUES (?, ?)", [(log_size,)])

    def note(self, outputs: list[tuple[bytes, str, os.stat_result]]) -> None:
        """Call it before the files get their names, so that none can appear without its note."""
        rows = [(r, os.fsencode(os.path.abspath(path)), _stamp(s)) for r, path, s in outputs]
        self._run("INSERT OR REPLACE INTO written VALUES (?, ?, ?, ?)", rows)

    def finish(self) -> None:
        self._run("DELETE FROM begun WHERE batch = ?")

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _run(self, statement: str, rows: Sequence[tuple[object, ...]] = ((),)) -> list[Any]:
        """Run the statement for each row, with this batch as its first argument."""
        try:
            if rows and not self._broken:
                advice = "it only lets batches resume, and can be deleted"
                self._database = self._database or open_database(self._path, 1, _SCHEMA, advice)
                with self._database.transaction() as db:
                    return [
                        got for row in rows for got in db.execute(statement, (self._batch, *row))
                    ]
        except FAILURES as error:
            self._broken = True
            self._warn(f"if this batch is interrupted, it cannot resume: {describe(error)}")
        return []
