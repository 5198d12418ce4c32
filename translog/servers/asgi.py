"""The little that both servers need of ASGI."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, MutableMapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from translog.errors import Error

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Headers = Sequence[tuple[bytes, bytes]]

BODY_TIMEOUT = 30.0
GRACE = 20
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


Shortcut = Callable[[bytes, asyncio.AbstractEventLoop, Callable[[Response], None]], bool]
"""Takes a body and later calls back on the loop, or returns False to leave the request to ASGI."""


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

    def _shortcut(self, path: str, headers: dict[bytes, bytes], size: int) -> Shortcut | None:
        """A way to answer a POST like this one without ASGI, if there is one. See protocol.py."""
        return None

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
