"""Appending through a server: POST /add for one entry, and POST /add-batch for many."""

import re
from collections.abc import Sequence

from translog.errors import FormatError, InputError, StorageError
from translog.formats.journal import BATCH_ENTRIES
from translog.formats.text import decode_number
from translog.formats.tiles import MAX_ENTRY, pack_entries
from translog.system.web import Client, Reply, check_token
from translog.write.base import LogWriter

MAX_BATCH = 4 << 20
"""The most bytes in the body of POST /add-batch."""
QUEUE_FULL = "the log's queue is full"
"""The one refusal after which an entry is sent again. A proxy's 503 may follow a success."""


class RemoteLog(LogWriter):
    def __init__(self, url: str, token: str | None = None) -> None:
        if url.lower().startswith("s3://"):
            raise InputError("to append to a bucket, name the log's directory or its server's URL")
        self._client = Client(url)
        self._headers = {"Content-Type": "application/octet-stream"}
        if token is not None:
            self._headers["Authorization"] = f"Bearer {check_token(token)}"
        self._takes_batches: bool | None = None

    def _batch_limits(self, at_once: bool) -> tuple[int, int]:
        if at_once and self._takes_batches is None:
            # Earlier releases lack the route, and drop the connection of a large request.
            reply = self._client.get("add-batch", 4096)
            self._takes_batches = reply.status == 200 and bool(
                re.fullmatch(rb"max-bytes [0-9]+\n", reply.body)
            )
        if at_once and self._takes_batches:
            return BATCH_ENTRIES, MAX_BATCH - MAX_ENTRY - 2 * BATCH_ENTRIES
        return 1, MAX_ENTRY

    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        if len(entries) == 1:
            return _indexes(self._post("add", entries[0], 4096), 1)
        reply = self._post("add-batch", pack_entries(entries), 21 * len(entries))
        if reply.status != 413:
            return _indexes(reply, len(entries))
        # A proxy allows less than the log does.
        half = len(entries) // 2
        return [*self._commit(entries[:half]), *self._commit(entries[half:])]

    def _post(self, path: str, body: bytes, limit: int) -> Reply:
        return self._client.post(path, body, self._headers, limit, f"{QUEUE_FULL}\n".encode())

    def close(self) -> None:
        self._client.close()


def _indexes(reply: Reply, count: int) -> list[int]:
    if reply.status != 200:
        raise reply.error()
    words = reply.body.decode(errors="replace").strip().split("\n", count - 1)
    try:
        return [decode_number(word, "the answer") for word in words + [""] * (count - len(words))]
    except FormatError as error:
        raise StorageError(f"{reply.url} gave no index: {error}") from None
