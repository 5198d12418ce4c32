"""How `serve` speaks HTTP: uvicorn's fast parser with limits, and a short cut for plain POSTs."""

import asyncio
import re
from functools import lru_cache
from http import HTTPStatus
from typing import Any

from httptools import HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from translog.servers import asgi

_MAX_HEADERS = 1 << 20
_MAX_REQUEST = 6 << 20
_MAX_PLAIN_HEAD = 2048
_PLAIN_HEAD = re.compile(rb"POST /([a-z]+) HTTP/1\.1((?:\r\n[-A-Za-z0-9]+: [ -~]*)+)")
# These can change where a request ends, or what must be sent back.
_NOT_PLAIN = {b"transfer-encoding", b"upgrade", b"expect", b"proxy-connection"}
_PHRASES = {status.value: status.phrase.encode() for status in HTTPStatus}


class _Parser(HttpRequestParser):
    protocol: "Bounded"

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except HttpParserUpgrade as upgrade:
            self.protocol.unread = data[upgrade.args[0] :]


class Bounded(HttpToolsProtocol):
    """Mends two faults of uvicorn's.

    It waits for a request without limit, in size or in time. And it drops the body of a request
    that offers another protocol, as `curl --http2` does, though a server may ignore the offer.
    """

    request_bytes, room = 0, _MAX_HEADERS
    stalled: asyncio.TimerHandle | None = None
    unread: bytes | None = None

    def connection_made(self, transport: Any) -> None:
        self.new_parser()
        super().connection_made(transport)

    def new_parser(self) -> None:
        self.parser = parser = _Parser(self)
        parser.protocol = self
        # As uvicorn does, to answer a request that has bytes after it.
        if hasattr(parser, "set_dangerous_leniencies"):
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
        elif self.request_bytes:
            self.start_deadline()

    def start_deadline(self) -> None:
        if self.stalled is None:
            # Later than read_body's deadline, which can still say why.
            self.stalled = self.loop.call_later(2 * asgi.BODY_TIMEOUT, self.transport.abort)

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
            self.stalled = self.loop.call_later(asgi.GRACE / 2, self.transport.abort)
        super().shutdown()

    def forget_request(self) -> None:
        if self.stalled is not None:
            self.stalled.cancel()
        self.request_bytes, self.room, self.stalled = 0, _MAX_HEADERS, None


class Direct(Bounded):
    """Answers plain POSTs through the application's `_shortcut`, one at a time.

    A task and ASGI's messages cost several times as much as such a request's real work. At the
    first bytes that are anything else, or that it would refuse, the connection is uvicorn's for
    good. So there is one set of errors, and no request is read in two ways.
    """

    direct, waiting, closing = True, False, False
    held = b""

    def data_received(self, data: bytes) -> None:
        if not self.direct:
            return super().data_received(data)
        self.held += data
        if self.waiting:
            self.flow.pause_reading()
        elif not self.take_request():
            self.direct, data, self.held = False, self.held, b""
            super().data_received(data)

    def take_request(self) -> bool:
        end = self.held.find(b"\r\n\r\n", 0, _MAX_PLAIN_HEAD)
        plain = _plain_post(self.config.loaded_app, self.held[:end]) if end > 0 else None
        if plain is None or self.flow.write_paused:
            return False
        shortcut, stop = plain[0], end + 4 + plain[1]
        if len(self.held) < stop:
            self.start_deadline()
            return True
        if not shortcut(self.held[end + 4 : stop], self.loop, self.answer):
            return False
        self.forget_request()
        self.waiting, self.held = True, self.held[stop:]
        return True

    def answer(self, response: asgi.Response) -> None:
        self.waiting = False
        if self.transport.is_closing():
            return
        status, body, headers = response
        lines = [b"HTTP/1.1 %d %s" % (status, _PHRASES[status])]
        lines += map(b": ".join, (*self.server_state.default_headers, *headers))
        lines += [b"connection: close"] * self.closing
        lines += (b"content-length: %d" % len(body), b"", body)
        self.transport.write(b"\r\n".join(lines))
        if self.closing:
            self.transport.close()
        elif self.held:
            self.flow.resume_reading()
            self.data_received(b"")

    def shutdown(self) -> None:
        self.closing = True
        if not self.waiting:
            # uvicorn lets a request that has begun come to its end.
            self.direct, data, self.held = False, self.held, b""
            if data:
                super().data_received(data)
            super().shutdown()


@lru_cache(1024)
def _plain_post(app: object, head: bytes) -> tuple[asgi.Shortcut, int] | None:
    """The short cut for a request with this head, and the length of its body."""
    if not isinstance(app, asgi.App) or not (match := _PLAIN_HEAD.fullmatch(head)):
        return None
    lines = [line.partition(b": ") for line in match[2].split(b"\r\n")[1:]]
    headers = {name.lower(): value.strip() for name, _, value in lines}
    length = headers.get(b"content-length", b"")
    if len(headers) < len(lines) or headers.keys() & _NOT_PLAIN or not length.isdigit():
        return None
    if headers.get(b"connection", b"keep-alive").lower() != b"keep-alive":
        return None
    shortcut = app._shortcut(match[1].decode(), headers, int(length))
    return None if shortcut is None else (shortcut, int(length))
