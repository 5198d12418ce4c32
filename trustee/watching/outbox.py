"""A watcher's events, kept from the moment that they are noticed until they have been handled.

Noticing an event and queueing it are one transaction, and it leaves the queue only after its
handler returns. So a kill at any moment can repeat an event, but cannot lose one.
"""

import json
import os
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from trustee.roles.auditing.memory import open_database

_SCHEMA = """
CREATE TABLE known (fact BLOB PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE queue (number INTEGER PRIMARY KEY AUTOINCREMENT, event TEXT NOT NULL);
"""


@dataclass(frozen=True)
class Event:
    """Something that `watch` noticed at `time`, in Unix seconds. `text` says it in one safe line.

    `kind` is one of:

    - `requested`: `request` is as in an audit's JSON, with `reader_name` added;
    - `cannot tell`, with its `causes`, and `can tell` when they have gone;
    - `silent` and `answering`: `party` is `log`, or `trustee NAME`;
    - `unreadable`, for a file, and `readable` when it is mended or gone.

    `files` and `record_ids` (in hex) say which records it concerns. An event may be delivered again
    after a crash, and then has the same `id`.
    """

    kind: str
    text: str
    files: list[str] = field(default_factory=list)
    record_ids: list[str] = field(default_factory=list)
    request: dict[str, Any] | None = None
    party: str | None = None
    causes: list[str] = field(default_factory=list)
    time: int = field(default_factory=lambda: int(time.time()))
    id: str = field(default_factory=lambda: os.urandom(16).hex())

    def to_json(self) -> dict[str, Any]:
        """What `trustee watch --exec` gives its command: these fields, and `version`."""
        return {"version": 1, **asdict(self)}


class Outbox:
    """`known` holds the facts that have been reported and still stand, such as "it is silent"."""

    def __init__(self, path: Path) -> None:
        advice = "delete it, and all that still stands will be reported again"
        self._database = open_database(path, 1, _SCHEMA, advice)
        with self._database.reading() as db:
            self.known = {fact for (fact,) in db.execute("SELECT fact FROM known")}
            queued = db.execute("SELECT number, event FROM queue ORDER BY number")
            self.queue = {number: Event(**json.loads(text)) for number, text in queued}

    def post(
        self, events: list[Event], begun: Iterable[bytes], ended: Iterable[bytes] = ()
    ) -> None:
        if not events:
            return
        begun, ended = list(begun), list(ended)
        with self._database.transaction() as db:
            db.executemany("INSERT OR IGNORE INTO known VALUES (?)", zip(begun))
            db.executemany("DELETE FROM known WHERE fact = ?", zip(ended))
            for event in events:
                row = db.execute("INSERT INTO queue VALUES (NULL, ?)", (json.dumps(asdict(event)),))
                self.queue[row.lastrowid] = event
        self.known.update(begun)
        self.known.difference_update(ended)

    def done(self, numbers: list[int]) -> None:
        if numbers:
            with self._database.transaction() as db:
                db.executemany("DELETE FROM queue WHERE number = ?", zip(numbers))
            for number in numbers:
                del self.queue[number]

    def close(self) -> None:
        self._database.close()
