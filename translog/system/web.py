"""An HTTP client that trusts no server: each reply is bounded in size and in time.

It is built on http.client, and not on urllib3, for two measured reasons. urllib3's timeouts are for
one read each: with `Timeout(total=0.5)`, version 2.8 sat through all 3 s of a reply whose headers
or body came a byte at a time. Bounding that takes `_Paced` below, under either library. And
importing it adds about 50 ms of CPU to every command that reads a URL.
"""

import http.client
import io
import random
import re
import socket
import ssl
import time
import zlib
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit, urlunsplit
from urllib.request import getproxies, proxy_bypass

from translog.errors import InputError, StorageError
from translog.formats.inflate import Inflater
from translog.formats.text import printable
from translog.formats.urls import base_url, split_url
from translog.system.console import describe
from translog.system.forks import Lock, on_fork

TIMEOUT = 15.0
ATTEMPTS = 5
FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
_SLOWEST_RATE = 32 * 1024
_IDLE = 2.0
_MAX_REDIRECTS = 5
_MAX_EXCUSE = 4096
_TRANSIENT = (408, 429, 500, 502, 503, 504)
_FRESH = {"Cache-Control": "no-cache", "Pragma": "no-cache"}
_URL_SAFE = "/%:@!$&'()*+,;=?[]~"


def check_token(token: str) -> str:
    """RFC 6750's characters and other visible ASCII. The message never quotes the secret."""
    if not re.fullmatch(r"[!-~]{1,1024}", token):
        raise InputError("a bearer token is 1 to 1,024 visible ASCII characters, without spaces")
    return token


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def error(self) -> StorageError:
        phrase = http.client.responses.get(self.status, "")
        is_text = self.headers.get_content_type() == "text/plain" and self.body.strip()
        excuse = f": {printable(self.body.strip(), 300)}" if is_text else ""
        return StorageError(f"{self.url} answered {self.status} {phrase}{excuse}")


class _Paced(io.RawIOBase):
    """A socket with a deadline that only a steady flow extends, so no reply drips for ever."""

    def __init__(self, connection: socket.socket, timeout: float, limit: int, firm: bool) -> None:
        self._firm = firm
        self._socket, self._file = connection, connection.makefile("rb", buffering=0)
        self._timeout, self._deadline = timeout, time.monotonic() + timeout
        # Headers, chunk framing and gzip may add to the body, but not without end.
        self._room = 2 * limit + (1 << 17)

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        self._socket.settimeout(min(left, self._timeout))
        count = self._file.readinto(buffer) or 0
        if not self._firm:
            self._deadline += count / _SLOWEST_RATE
        self._room -= count
        if self._room < 0:
            raise _TooLarge
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


class _TooLarge(Exception):
    pass


class _Unsent(Exception):
    """No connection was made, so even a POST can be tried again."""


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _proxy(parts: SplitResult) -> tuple[SplitResult, dict[str, str]] | None:
    """The proxy that the environment names for this host, and the headers that it needs."""
    url = getproxies().get(parts.scheme)
    local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not url or local or proxy_bypass(parts.netloc):
        return None
    proxy = urlsplit(url if "://" in url else f"http://{url}")
    if proxy.username is None:
        return proxy, {}
    secret = b64encode(unquote(f"{proxy.username}:{proxy.password or ''}").encode()).decode()
    return proxy, {"Proxy-Authorization": f"Basic {secret}"}


class Client:
    """Requests below one URL, over connections that are kept alive. Safe for threads."""

    def __init__(self, url: str, timeout: float | None = None, attempts: int | None = None) -> None:
        self.url = base_url(url)
        self._timeout, self._attempts = timeout or TIMEOUT, attempts or ATTEMPTS
        self._idle: list[tuple[float, tuple[str, str], http.client.HTTPConnection]] = []
        self._lock = Lock()
        # The parent goes on using its connections. Closing our copies sends nothing.
        on_fork(self.close)

    def get(self, path: str, limit: int, fresh: bool = False) -> Reply:
        """With `fresh`, caches on the way are asked to check their copy first."""
        url = f"{self.url}/{path}" if path else self.url
        headers = {"Accept-Encoding": "gzip, identity"} | (_FRESH if fresh else {})
        for _ in range(_MAX_REDIRECTS + 1):
            reply = self._retry(url, None, headers, limit)
            if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
                return reply
            try:
                target = split_url(urljoin(url, reply.headers["Location"]))
            except ValueError:
                raise StorageError(f"{url} redirects to something that is not a web URL") from None
            if url.startswith("https:") and target.scheme != "https":
                raise StorageError(f"{url} redirects from https to http")
            # Messages show this URL, and the server chose it.
            place, query = quote(target.path, _URL_SAFE), quote(target.query, _URL_SAFE)
            url = urlunsplit((target.scheme, target.netloc, place, query, ""))
        raise StorageError(f"{self.url}/{path} redirects more than {_MAX_REDIRECTS} times")

    def post(
        self,
        path: str,
        body: bytes,
        headers: Mapping[str, str],
        limit: int,
        refusal: bytes | None = None,
    ) -> Reply:
        """Is never redirected, and is repeated only when the server cannot have acted on it.

        That is when no connection was made, or after a 503 whose body is exactly `refusal`.
        Answers are short, so a steady flow earns no more time.
        """
        return self._retry(f"{self.url}/{path}", body, headers, limit, refusal)

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop()[2].close()

    def _retry(
        self,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        limit: int,
        refusal: bytes | None = None,
    ) -> Reply:
        # A server that is slow to fail gets fewer attempts.
        deadline, attempt = time.monotonic() + 1.5 * self._timeout, 0
        while True:
            pause = FIRST_PAUSE * 2**attempt * random.uniform(0.5, 1)
            attempt += 1
            try:
                reply = self._exchange(url, body, headers, limit)
                refused = reply.status == 503 and reply.body == refusal
                if not (reply.status in _TRANSIENT if body is None else refused):
                    return reply
                failure = reply.error()
                if re.fullmatch("[0-9]{1,9}", wait := reply.headers.get("Retry-After", "")):
                    pause += min(int(wait), _LONGEST_PAUSE)
            except _TooLarge:
                raise StorageError(f"{url} sent more than the {limit:,} bytes it may") from None
            except zlib.error:
                raise StorageError(f"{url} sent damaged gzip data") from None
            except _Unsent as error:
                failure = StorageError(f"cannot reach {url}: {error}")
            except (OSError, ValueError, http.client.HTTPException) as error:
                cause = "timed out" if isinstance(error, TimeoutError) else describe(error)
                failure = StorageError(f"no whole answer from {url}: {printable(cause, 200)}")
                if body is not None:
                    raise failure from error
            if attempt >= self._attempts or time.monotonic() > deadline:
                raise failure
            time.sleep(pause)

    def _exchange(
        self, url: str, body: bytes | None, headers: Mapping[str, str], limit: int
    ) -> Reply:
        parts = urlsplit(url)
        place, proxy = (parts.scheme, parts.netloc), _proxy(parts)
        target = parts.path + (f"?{parts.query}" if parts.query else "")
        headers = {"User-Agent": "translog", **headers}
        if proxy and parts.scheme == "http":
            target, headers = url, headers | proxy[1]
        connection = self._reuse(place) or self._connect(parts, proxy)
        try:
            connection.sock.settimeout(self._timeout)
            method = "GET" if body is None else "POST"
            connection.request(method, quote(target, _URL_SAFE), body, headers)

            def respond(sock: socket.socket, *_: Any, **__: Any) -> http.client.HTTPResponse:
                paced: Any = _Paced(sock, self._timeout, limit, firm=body is not None)
                return http.client.HTTPResponse(paced, method=method)

            connection.response_class = respond  # type: ignore[assignment]
            with connection.getresponse() as response:
                ok = response.status == 200
                data = _read_body(response, limit) if ok else response.read(_MAX_EXCUSE)
                reusable = not response.will_close and (ok or response.isclosed())
        except BaseException:
            connection.close()
            raise
        if reusable:
            with self._lock:
                self._idle.append((time.monotonic(), place, connection))
        else:
            connection.close()
        return Reply(url, response.status, response.headers, data)

    def _reuse(self, place: tuple[str, str]) -> http.client.HTTPConnection | None:
        with self._lock:
            for item in self._idle[::-1]:
                since, other, connection = item
                stale = time.monotonic() - since > _IDLE
                if stale or other == place:
                    self._idle.remove(item)
                    if not stale and _is_quiet(connection.sock):
                        return connection
                    connection.close()
        return None

    def _connect(
        self, parts: SplitResult, proxy: tuple[SplitResult, dict[str, str]] | None
    ) -> http.client.HTTPConnection:
        connection: http.client.HTTPConnection
        try:
            address = (proxy[0] if proxy else parts).netloc.rpartition("@")[2]
            if parts.scheme == "http":
                connection = http.client.HTTPConnection(address, timeout=self._timeout)
            else:
                connection = http.client.HTTPSConnection(
                    address, timeout=self._timeout, context=_tls()
                )
                if proxy:
                    connection.set_tunnel(parts.netloc, headers=proxy[1])
            connection.connect()
        except ssl.SSLCertVerificationError as error:
            raise StorageError(f"cannot trust {parts.netloc}: {error.verify_message}") from None
        except (OSError, http.client.HTTPException) as error:
            raise _Unsent(describe(error)) from error
        return connection


def _is_quiet(connection: socket.socket) -> bool:
    """False if the server has closed a connection while it was idle."""
    connection.setblocking(False)
    try:
        connection.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
    return False


def _read_body(response: http.client.HTTPResponse, limit: int) -> bytes:
    encoding = response.getheader("Content-Encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise StorageError(f"the server chose the encoding '{printable(encoding, 20)}' unasked")
    inflater = None if encoding == "identity" else Inflater()
    if inflater is None and (response.length or 0) > limit:
        raise _TooLarge
    body = bytearray()
    while chunk := response.read1(1 << 16):
        # Inflating stops one byte past the limit, which is what defuses a bomb.
        body += inflater.decompress(chunk, limit + 1 - len(body)) if inflater else chunk
        if len(body) > limit:
            raise _TooLarge
    if response.length or (inflater and not inflater.eof):
        raise http.client.IncompleteRead(bytes(body))
    return bytes(body)
