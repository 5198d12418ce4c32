"""The little that both servers need of ASGI, and running one under uvicorn."""

import asyncio
import signal
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, MutableMapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from translog.errors import Error, InputError, StorageError
from translog.system.console import describe, require_extra

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Headers = Sequence[tuple[bytes, bytes]]

BODY_TIMEOUT = 30.0
_GRACE = 20
_MAX_HEADERS = 1 << 20
_MAX_REQUEST = 6 << 20
_CLOSE = {"Connection": "close"}
_TEXT = [(b"content-type", b"text/plain; charset=utf-8"), (b"cache-control", b"no-store")]
_CORS = [(b"access-control-allow-origin", b"*"), (b"access-control-expose-headers", b"ETag")]
_PREFLIGHT = [
    (b"access-control-allow-methods", b"GET, HEAD"),
    (b"access-control-allow-headers", b"If-None-Match, Cache-Control, Pragma"),
    (b"access-control-max-age", b"86400"),
]


class Response(NamedTuple):
    status: int
    body: bytes
    headers: Headers = _TEXT


def encode_headers(headers: Mapping[str, str]) -> Headers:
    return [(name.lower().encode(), value.encode()) for name, value in headers.items()]


def tagged(scope: Message, body: bytes, headers: Mapping[str, str]) -> Response:
    """A file with its ETag, or 304 if the client has it already."""
    tag = f'"{sha256(body).hexdigest()[:32]}"'
    headers = {**headers, "ETag": tag, "X-Content-Type-Options": "nosniff"}
    held = b",".join(value for name, value in scope["headers"] if name == b"if-none-match")
    if {tag.encode(), b"*"} & {one.strip().removeprefix(b"W/") for one in held.split(b",")}:
        kept = {name: value for name, value in headers.items() if not name.startswith("Content-")}
        return Response(304, b"", encode_headers(kept))
    return Response(200, body, encode_headers(headers))


class Refusal(Error):
    """An answer other than 200, with its reason."""

    def __init__(self, status: int, reason: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(reason)
        extra = encode_headers(headers or {})
        self.response = Response(status, f"{reason}\n".encode(), [*_TEXT, *extra])


def allow(scope: Message, *methods: str) -> None:
    if scope["method"] not in methods:
        raise Refusal(405, f"use {methods[0]} here", {"Allow": ", ".join(methods)})


async def read_body(
    headers: Mapping[bytes, bytes], receive: Receive, limit: int, what: str
) -> bytes:
    try:
        declared = size = int(headers.get(b"content-length", 0))
    except ValueError:
        raise Refusal(400, "the Content-Length is not a number", _CLOSE) from None
    parts: list[bytes] = []
    deadline, received = None, 0
    while size <= limit:
        # Nearly every body comes in one piece, and for those a timer would be a large cost.
        part = receive()
        if deadline is not None:
            part = asyncio.wait_for(part, deadline - time.monotonic())
        try:
            message = await part
        except TimeoutError:
            raise Refusal(408, "the request took too long", _CLOSE) from None
        if message["type"] != "http.request":
            raise Refusal(400, "the request was cut short")
        parts.append(message.get("body", b""))
        size = received = received + len(parts[-1])
        if size <= limit and not message.get("more_body"):
            # Without `serve`, uvicorn drops the body of a request that offers another protocol.
            if not size and (declared or headers.keys() >= {b"upgrade", b"transfer-encoding"}):
                raise Refusal(400, "use plain HTTP/1.1, with no Upgrade header", _CLOSE)
            return b"".join(parts)
        deadline = deadline or time.monotonic() + BODY_TIMEOUT
    raise Refusal(413, f"{what} has at most {limit:,} bytes", _CLOSE)


class App(ABC):
    """An ASGI application. It works with or without lifespan events."""

    @abstractmethod
    async def _respond(self, path: str, scope: Message, receive: Receive) -> Response:
        """Answers a request, or raises Refusal. `path` has no leading slash."""

    def _is_public(self, path: str) -> bool:
        """Whether any web page may read it."""
        return False

    async def _start(self) -> None:
        return

    async def _stop(self) -> None:
        return

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            for step, name in ((self._start, "startup"), (self._stop, "shutdown")):
                await receive()
                await step()
                await send({"type": f"lifespan.{name}.complete"})
        elif scope["type"] == "http":
            path = scope["path"].removeprefix(scope.get("root_path", ""))[1:]
            public = self._is_public(path)
            try:
                if public and scope["method"] == "OPTIONS":
                    status, body, headers = Response(204, b"", _PREFLIGHT)
                else:
                    status, body, headers = await self._respond(path, scope, receive)
            except Refusal as refusal:
                status, body, headers = refusal.response
            headers = [*headers, *_CORS] if public else [*headers]
            if status not in (204, 304):
                headers.append((b"content-length", b"%d" % len(body)))
            await send({"type": "http.response.start", "status": status, "headers": headers})
            await send({"type": "http.response.body", "body": body})


def _http_protocol() -> Any:
    """uvicorn's fast parser, with two faults mended.

    It waits for a request without limit, in size or in time. And it drops the body of a request
    that offers another protocol, as `curl --http2` does, though a server may ignore the offer.
    """
    try:
        from httptools import HttpParserUpgrade, HttpRequestParser
        from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
    except ImportError:
        return "h11"

    class Parser(HttpRequestParser):
        protocol: "Bounded"

        def feed_data(self, data: Any) -> None:
            try:
                super().feed_data(data)
            except HttpParserUpgrade as upgrade:
                self.protocol.unread = data[upgrade.args[0] :]

    class Bounded(HttpToolsProtocol):
        request_bytes, room = 0, _MAX_HEADERS
        stalled: asyncio.TimerHandle | None = None
        unread: bytes | None = None

        def connection_made(self, transport: Any) -> None:
            self.new_parser()
            super().connection_made(transport)

        def new_parser(self) -> None:
            self.parser = parser = Parser(self)
            parser.protocol = self
            # As uvicorn does, to answer a request that has bytes after it.
            parser.set_dangerous_leniencies(lenient_data_after_close=True)

        def data_received(self, data: bytes) -> None:
            self.request_bytes += len(data)
            super().data_received(data)
            while self.unread is not None:
                rest, self.unread = self.unread, None
                if self.parser.get_method() == b"CONNECT":
                    self.transport.abort()
                    return
                head = self.without_offer()
                self.new_parser()
                super().data_received(head + rest)
            if self.request_bytes > self.room:
                self.transport.abort()
            elif self.request_bytes and self.stalled is None:
                # Later than read_body's deadline, which can still say why.
                self.stalled = self.loop.call_later(2 * BODY_TIMEOUT, self.transport.abort)

        def without_offer(self) -> bytes:
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            lines = [b"%s %s HTTP/%s" % (method, self.url, version)]
            lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            return b"\r\n".join([*lines, b"", b""])

        def on_headers_complete(self) -> None:
            if not self.parser.should_upgrade():
                self.room = _MAX_REQUEST
                super().on_headers_complete()

        def on_message_complete(self) -> None:
            if not self.parser.should_upgrade():
                self.forget_request()
                super().on_message_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            self.forget_request()
            super().connection_lost(exc)

        def shutdown(self) -> None:
            if self.stalled is not None:
                self.stalled.cancel()
                self.stalled = self.loop.call_later(_GRACE / 2, self.transport.abort)
            super().shutdown()

        def forget_request(self) -> None:
            if self.stalled is not None:
                self.stalled.cancel()
            self.request_bytes, self.room, self.stalled = 0, _MAX_HEADERS, None

    return Bounded


def require_server() -> None:
    require_extra("uvicorn", "serve", "running a server")


def serve(
    app: Callable[[Message, Receive, Send], Awaitable[None]],
    host: str = "127.0.0.1",
    port: int = 8080,
    on_ready: Callable[[str], object] | None = None,
) -> None:
    """Runs a LogApp or a WitnessApp until SIGINT or SIGTERM, and finishes the requests under way.

    `on_ready` gets the URL once connections are accepted. Port 0 picks a free one. Raises Error
    if the `serve` extra is not installed, and StorageError if the address cannot be used.
    """
    require_server()
    import uvicorn

    if not 0 <= port <= 65535:
        raise InputError(f"a port is from 0 to 65535, not {port}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except (OSError, TypeError) as error:
        raise StorageError(f"cannot listen on {host} port {port}: {describe(error)}") from error
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="on",
        http=_http_protocol(),
        ws="none",
        backlog=4096,
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again when it is done. With these, that is a plain return.
    in_main = threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {stop: signal.signal(stop, server.handle_exit) for stop in stops}
    try:
        if on_ready:
            address, port = listener.getsockname()[:2]
            on_ready(f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}")
        server.run([listener])
    finally:
        listener.close()
        for stop, handler in previous.items():
            signal.signal(stop, handler)
