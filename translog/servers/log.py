"""A log's server: the static read API, adding with group commit, look-ups, health and metrics."""

import asyncio
import gzip
import hmac
import logging
import re
from collections import Counter
from collections.abc import Callable

from translog.errors import Error, InputError
from translog.formats.journal import BATCH_BYTES, BATCH_ENTRIES
from translog.formats.tiles import ENTRIES, MAX_ENTRY, PUBLIC_PATH, Tile, unpack_entries
from translog.servers.asgi import (
    App,
    Message,
    Receive,
    Refusal,
    Response,
    Shortcut,
    allow,
    encode_headers,
    read_body,
    tagged,
)
from translog.servers.upkeep import FAILED, Upkeep
from translog.storage.base import http_headers
from translog.system.web import check_token
from translog.write.group import Group, Outcome
from translog.write.remote import MAX_BATCH, QUEUE_FULL
from translog.write.writer import DurableLog

_GZIP = re.compile(rb"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))")
_LOOKUP = re.compile("index/v1/([0-9a-f]{32})")
_logger = logging.getLogger("translog")


class LogApp(App):
    """An ASGI application that serves `log`, alone or mounted in another, in any worker.

    With a `token`, only its bearers can add. Once `queue` entries wait, further ones get 503. With
    `cors`, scripts on any web page may read the log. Raises InputError for a bad argument, and
    StorageError or ProofError if the log is damaged. A full disk or a missing quorum only makes
    it refuse entries until that has passed. Its background work ends with `log.close()`.
    """

    def __init__(
        self, log: DurableLog, *, token: str | None = None, queue: int = 10_000, cors: bool = True
    ) -> None:
        if not 1 <= queue <= BATCH_ENTRIES:
            raise InputError(f"the queue holds from 1 to {BATCH_ENTRIES:,} entries")
        self._log, self._limit, self._cors = log, queue, cors
        self._token = None if token is None else check_token(token).encode()
        self._answers: Counter[int] = Counter()
        self._stopping = False
        self._upkeep = Upkeep(log)
        self._group = Group(self._upkeep.commit)

    async def _start(self) -> None:
        self._stopping = False
        self._upkeep.start()

    async def _stop(self) -> None:
        self._stopping = True
        await asyncio.to_thread(self._group.drain)
        self._upkeep.stop()

    def _is_public(self, path: str) -> bool:
        return self._cors and path.startswith(("checkpoint", "tile/", "index/"))

    async def _respond(self, path: str, scope: Message, receive: Receive) -> Response:
        if not self._stopping:
            self._upkeep.start()
        if path == "add-batch" and scope["method"] == "GET":
            return Response(200, b"max-bytes %d\n" % MAX_BATCH)
        if path in ("add", "add-batch"):
            try:
                response = await self._add(scope, receive, path == "add-batch")
            except Refusal as refusal:
                response = refusal.response
            self._answers[response.status] += 1
            return response
        lookup = _LOOKUP.fullmatch(path)
        if path not in ("healthz", "metrics") and not lookup and not PUBLIC_PATH.fullmatch(path):
            raise Refusal(404, "not found")
        allow(scope, "GET", "HEAD")
        if path == "healthz":
            if failure := self._upkeep.failure:
                raise Refusal(503, str(failure))
            return Response(200, b"ok\n")
        try:
            if path == "metrics":
                return self._metrics((await asyncio.to_thread(self._log.latest)).size)
            if lookup:
                return await asyncio.to_thread(self._look_up, bytes.fromhex(lookup[1]), scope)
            return await asyncio.to_thread(self._read, path, scope)
        except Refusal:
            raise
        except (Error, OSError) as error:
            _logger.error("%s", error)
            raise Refusal(500, "the log's storage cannot be read") from error

    def _read(self, path: str, scope: Message) -> Response:
        store, headers = self._log._store, http_headers(path)
        data = store.read(path, Tile(ENTRIES, 0).max_bytes) if store.contains(path) else None
        if data is None:
            raise Refusal(404, "not found")
        if path.startswith("tile/entries/"):
            headers["Vary"] = "Accept-Encoding"
            if _GZIP.search(dict(scope["headers"]).get(b"accept-encoding", b"")):
                data, headers["Content-Encoding"] = gzip.compress(data, 1, mtime=0), "gzip"
        return tagged(scope, data, headers)

    def _look_up(self, digest: bytes, scope: Message) -> Response:
        if self._log.settings.index is None:
            raise Refusal(404, "this log has no index")
        from translog.storage.index import TooManyPositions

        try:
            answer = self._log._index_keeper().file.answer(digest)
        except TooManyPositions as error:
            raise Refusal(422, str(error)) from None
        if answer is None:
            raise Refusal(404, "the index is still being built")
        headers = {"Content-Type": "application/octet-stream", "Cache-Control": "no-cache"}
        return tagged(scope, answer, headers)

    async def _add(self, scope: Message, receive: Receive, batch: bool) -> Response:
        allow(scope, "POST")
        headers: dict[bytes, bytes] = dict(scope["headers"])
        self._check_writer(headers)
        if batch:
            body = await read_body(headers, receive, MAX_BATCH, "a batch")
            entries, end = unpack_entries(body, BATCH_ENTRIES)
            if end != len(body) or not entries:
                each = "each after its length in two bytes"
                raise Refusal(400, f"a batch is 1 to {BATCH_ENTRIES:,} entries, {each}")
        else:
            entries = [await read_body(headers, receive, MAX_ENTRY, "an entry")]
        if not self._has_room():
            raise Refusal(503, QUEUE_FULL, {"Retry-After": "1"})
        indexes = await self._group.commit_async(entries)
        return Response(200, b"%d\n" * len(entries) % tuple(indexes))

    def _check_writer(self, headers: dict[bytes, bytes]) -> None:
        if self._token is not None:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if not (
                hmac.compare_digest(token.strip(), self._token) and scheme.lower() == b"bearer"
            ):
                raise Refusal(401, "adding needs the log's token", {"WWW-Authenticate": "Bearer"})
        elif b"origin" in headers:
            # Otherwise any web page could write to a log on its visitor's loopback address.
            raise Refusal(403, "a web page can add only to a log that has a token")
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise Refusal(415, "send the entry as it is, with no Content-Encoding")

    def _has_room(self) -> bool:
        entries, size = self._group.waiting_entries, self._group.waiting_bytes
        return entries < self._limit and size < BATCH_BYTES and not self._stopping

    def _shortcut(self, path: str, headers: dict[bytes, bytes], size: int) -> Shortcut | None:
        # A subclass that wraps requests, to check them for instance, must see them all.
        if path != "add" or size > MAX_ENTRY or type(self) is not LogApp:
            return None
        try:
            self._check_writer(headers)
        except Refusal:
            return None
        return self._add_directly

    def _add_directly(
        self, entry: bytes, loop: asyncio.AbstractEventLoop, answer: Callable[[Response], None]
    ) -> bool:
        def then(outcome: Outcome) -> None:
            if isinstance(outcome, Exception):
                response = (outcome if isinstance(outcome, Refusal) else FAILED).response
            else:
                response = Response(200, b"%d\n" % outcome[0])
            self._answers[response.status] += 1
            answer(response)

        if has_room := self._has_room():
            self._group.submit([entry], loop, then)
        return has_room

    def _metrics(self, size: int) -> Response:
        group, healthy = self._group, int(not self._upkeep.failure)
        answers = {f'{{code="{code}"}}': count for code, count in sorted(self._answers.items())}
        commits = {"_sum": group.commit_seconds, "_count": group.commits}
        gauges = [
            ("size", "Entries under the published checkpoint", size),
            ("queue_entries", "Entries waiting for a commit", group.waiting_entries),
            ("committing_entries", "Entries being committed", group.committing_entries),
            ("healthy", "1 unless the last write failed", healthy),
        ]
        if self._log.settings.index is not None:
            gauges.append(("indexed", "Entries that the index covers", self._upkeep.indexed or 0))
        families: list[tuple[str, str, str, dict[str, int] | dict[str, float]]] = [
            *((name, "gauge", meaning, {"": value}) for name, meaning, value in gauges),
            ("add_requests_total", "counter", "Answers to POST /add", answers),
            ("commit_seconds", "summary", "Time taken by group commits", commits),
        ]
        text = ""
        for name, kind, meaning, samples in families:
            text += f"# HELP translog_{name} {meaning}.\n# TYPE translog_{name} {kind}\n"
            text += "".join(f"translog_{name}{tail} {value}\n" for tail, value in samples.items())
        headers = {"Content-Type": "text/plain; version=0.0.4", "Cache-Control": "no-store"}
        return Response(200, text.encode(), encode_headers(headers))
