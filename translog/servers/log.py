"""A log's server: the static read API, POST /add with group commit, health and metrics."""

import asyncio
import errno
import gzip
import hmac
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from translog.errors import Error, InputError
from translog.formats.journal import BATCH_BYTES, BATCH_ENTRIES
from translog.formats.tiles import ENTRIES, MAX_ENTRY, PUBLIC_PATH, Tile
from translog.servers.asgi import (
    App,
    Message,
    Receive,
    Refusal,
    Response,
    allow,
    encode_headers,
    read_body,
)
from translog.storage.base import http_headers
from translog.system.web import check_token
from translog.write.cosign import NoQuorum
from translog.write.writer import DurableLog

COSIGN_EVERY = 60.0
RETRY_EVERY = 2.0
_GZIP = re.compile(rb"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))")
_logger = logging.getLogger("translog")
_Result = TypeVar("_Result")


class LogApp(App):
    """Serves `log`. With a `token`, only its bearers can add. At most `queue` entries wait."""

    def __init__(self, log: DurableLog, *, token: str | None = None, queue: int = 10_000) -> None:
        if not 1 <= queue <= BATCH_ENTRIES:
            raise InputError(f"the queue holds from 1 to {BATCH_ENTRIES:,} entries")
        self._log, self._limit = log, queue
        self._token = None if token is None else check_token(token).encode()
        self._entries: list[bytes] = []
        self._waiters: list[asyncio.Future[int | Response]] = []
        self._bytes = self._committing = 0
        self._wake = asyncio.Event()
        self._stopping = False
        # Commits have their own thread, so that slow reads cannot hold them up.
        self._thread = ThreadPoolExecutor(1)
        self._failure: Refusal | None = None
        self._answers: Counter[int] = Counter()
        self._commits, self._commit_seconds = 0, 0.0
        try:
            log.refresh()
        except NoQuorum as error:
            self._failure = _public_failure(error)

    async def _start(self) -> None:
        self._committer = asyncio.create_task(self._commit_loop())

    async def _stop(self) -> None:
        self._stopping = True
        self._wake.set()
        await self._committer
        self._thread.shutdown()

    async def _respond(self, path: str, scope: Message, receive: Receive) -> Response:
        if path == "add":
            try:
                response = await self._add(scope, receive)
            except Refusal as refusal:
                response = refusal.response
            self._answers[response.status] += 1
            return response
        if path not in ("healthz", "metrics") and not PUBLIC_PATH.fullmatch(path):
            raise Refusal(404, "not found")
        allow(scope, "GET", "HEAD")
        if path == "healthz":
            if self._failure:
                raise Refusal(503, str(self._failure))
            return Response(200, b"ok\n")
        try:
            if path == "metrics":
                return self._metrics((await asyncio.to_thread(self._log.latest)).size)
            compress = bool(_GZIP.search(dict(scope["headers"]).get(b"accept-encoding", b"")))
            return await asyncio.to_thread(self._read, path, compress)
        except Refusal:
            raise
        except (Error, OSError) as error:
            _logger.error("%s", error)
            raise Refusal(500, "the log's storage cannot be read") from error

    def _read(self, path: str, compress: bool) -> Response:
        store, headers = self._log._store, http_headers(path)
        data = store.read(path, Tile(ENTRIES, 0).max_bytes) if store.contains(path) else None
        if data is None:
            raise Refusal(404, "not found")
        headers["X-Content-Type-Options"] = "nosniff"
        if path.startswith("tile/entries/"):
            headers["Vary"] = "Accept-Encoding"
            if compress:
                data, headers["Content-Encoding"] = gzip.compress(data, 1, mtime=0), "gzip"
        return Response(200, data, encode_headers(headers))

    async def _add(self, scope: Message, receive: Receive) -> Response:
        allow(scope, "POST")
        headers: dict[bytes, bytes] = dict(scope["headers"])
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
        entry = await read_body(headers, receive, MAX_ENTRY, "an entry")
        if self._stopping or len(self._entries) >= self._limit or self._bytes >= BATCH_BYTES:
            raise Refusal(503, "the log's queue is full", {"Retry-After": "1"})
        waiter: asyncio.Future[int | Response] = self._committer.get_loop().create_future()
        self._entries.append(entry)
        self._waiters.append(waiter)
        self._bytes += len(entry)
        self._wake.set()
        answer = await waiter
        return Response(200, b"%d\n" % answer) if isinstance(answer, int) else answer

    async def _commit_loop(self) -> None:
        """Whatever arrives during one commit forms the next, so batches grow with the load."""
        while self._entries or not self._stopping:
            if self._entries:
                await self._commit()
                continue
            idle = COSIGN_EVERY if self._log.settings.witnesses else None
            self._wake.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), RETRY_EVERY if self._failure else idle)
            if not self._wake.is_set():
                await self._attempt(self._log.refresh)

    async def _commit(self) -> None:
        entries, waiters, began = self._entries, self._waiters, time.monotonic()
        self._entries, self._waiters, self._bytes = [], [], 0
        self._committing = len(entries)
        outcome: Sequence[int] | Refusal = await self._attempt(lambda: self._log.extend(entries))
        answers: Sequence[int | Response] = (
            [outcome.response] * len(waiters) if isinstance(outcome, Refusal) else outcome
        )
        self._committing = 0
        self._commits += 1
        self._commit_seconds += time.monotonic() - began
        for waiter, answer in zip(waiters, answers, strict=True):
            if not waiter.done():
                waiter.set_result(answer)

    async def _attempt(self, work: Callable[[], _Result]) -> _Result | Refusal:
        try:
            result = await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except Exception as error:
            self._failure = _public_failure(error)
            return self._failure
        self._failure = None
        return result

    def _metrics(self, size: int) -> Response:
        answers = {f'{{code="{code}"}}': count for code, count in sorted(self._answers.items())}
        commits = {"_sum": self._commit_seconds, "_count": self._commits}
        families: list[tuple[str, str, str, dict[str, int] | dict[str, float]]] = [
            ("size", "gauge", "Entries under the published checkpoint", {"": size}),
            ("queue_entries", "gauge", "Entries waiting for a commit", {"": len(self._entries)}),
            ("committing_entries", "gauge", "Entries being committed", {"": self._committing}),
            ("healthy", "gauge", "1 unless the last write failed", {"": int(not self._failure)}),
            ("add_requests_total", "counter", "Answers to POST /add", answers),
            ("commit_seconds", "summary", "Time taken by group commits", commits),
        ]
        text = ""
        for name, kind, meaning, samples in families:
            text += f"# HELP translog_{name} {meaning}.\n# TYPE translog_{name} {kind}\n"
            text += "".join(f"translog_{name}{tail} {value}\n" for tail, value in samples.items())
        headers = {"Content-Type": "text/plain; version=0.0.4", "Cache-Control": "no-store"}
        return Response(200, text.encode(), encode_headers(headers))


def _public_failure(error: Exception) -> Refusal:
    """Logs the details, which name private paths, and keeps them from clients.

    It is never 503, which promises a client that sending the entry again is safe.
    """
    _logger.error("%s", error, exc_info=None if isinstance(error, Error) else error)
    if isinstance(error, NoQuorum):
        return Refusal(502, "too few witnesses cosigned; the entry may be published later")
    if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return Refusal(507, "the log's disk is full; the entry may be published later")
    return Refusal(500, "the log cannot write; the entry may be published later")
