"""The byte streams under a trustee's frames: a socket, a serial port, or a pyserial URL.

pyserial waits with select(), which fails on a descriptor above 1,023, and it reads a socket a byte
at a time. So it only opens and configures a port, and the waiting and reading are done here.
"""

import errno
import os
import selectors
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from urllib.parse import urlsplit

import serial

BAUD = 115200
POLL = 0.05
_CONNECT_SECONDS = 5.0
# Windows has no poll(), and no such limit on select().
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class Stream(ABC):
    """A failure is an OSError."""

    _owner: socket.socket | serial.Serial

    @property
    def break_condition(self) -> bool:
        """Whether the line is held in a serial break. A socket has none, and ignores it."""
        return not isinstance(self._owner, socket.socket) and self._owner.break_condition

    @break_condition.setter
    def break_condition(self, held: bool) -> None:
        if not isinstance(self._owner, socket.socket):
            self._owner.break_condition = held

    @abstractmethod
    def read(self, size: int, /) -> bytes:
        """What has arrived, up to `size` bytes, or nothing after a short wait."""

    @abstractmethod
    def write(self, data: bytes, /) -> None: ...

    @abstractmethod
    def discard_input(self) -> None: ...

    def close(self) -> None:
        self._owner.close()


def open_stream(address: str, patience: float) -> Stream:
    """`patience` is the seconds that a write may take."""
    scheme = address.partition("://")[0].lower() if "://" in address else ""
    if scheme == "socket":
        return _connect(address, patience)
    # A terminal server's handler has a timeout of its own, and refuses to be given one.
    write_timeout = None if scheme == "rfc2217" else patience
    port = serial.serial_for_url(
        address, BAUD, timeout=POLL, write_timeout=write_timeout, exclusive=True
    )
    if os.name != "posix" or type(port) is not serial.Serial:
        return _Pyserial(port)
    handle = port.fileno()
    return _Descriptor(
        port, lambda size: os.read(handle, size), lambda data: os.write(handle, data), patience
    )


def _connect(address: str, patience: float) -> Stream:
    parts = urlsplit(address)
    if not parts.hostname or parts.port is None:
        raise OSError(errno.EDESTADDRREQ, "no host or no port")
    connection = socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return _Descriptor(connection, connection.recv, connection.send, patience)


class _Descriptor(Stream):
    """A socket or a terminal that does not block."""

    def __init__(
        self,
        owner: socket.socket | serial.Serial,
        receive: Callable[[int], bytes],
        send: Callable[[bytes], int],
        patience: float,
    ) -> None:
        self._owner, self._receive, self._send, self._patience = owner, receive, send, patience

    def _ready(self, event: int, seconds: float) -> bool:
        with _Selector() as selector:
            selector.register(self._owner.fileno(), event)
            return bool(selector.select(seconds))

    def read(self, size: int, /) -> bytes:
        try:
            if not self._ready(selectors.EVENT_READ, POLL):
                return b""
            if data := self._receive(size):
                return data
        except BlockingIOError:
            return b""
        raise ConnectionError("the other end has gone")

    def write(self, data: bytes, /) -> None:
        deadline = time.monotonic() + self._patience
        while data:
            try:
                data = data[self._send(data) :]
            except BlockingIOError:
                self._ready(selectors.EVENT_WRITE, POLL)
            if data and time.monotonic() > deadline:
                raise TimeoutError("it takes no more bytes")

    def discard_input(self) -> None:
        if isinstance(self._owner, serial.Serial):
            return self._owner.reset_input_buffer()
        deadline = time.monotonic() + self._patience  # it may babble for ever
        while self._ready(selectors.EVENT_READ, 0) and time.monotonic() < deadline:
            self.read(65536)


class _Pyserial(Stream):
    """A port on Windows, or one of pyserial's other URLs."""

    def __init__(self, port: serial.Serial) -> None:
        self._owner = self._port = port

    def read(self, size: int, /) -> bytes:
        return self._port.read(max(1, min(size, self._port.in_waiting)))

    def write(self, data: bytes, /) -> None:
        self._port.write(data)

    def discard_input(self) -> None:
        self._port.reset_input_buffer()
