"""A perfect line to a test board. Nothing is sent twice, so no fault is covered up or counted
twice, however slow the machine."""

import os
import select
import socket
from contextlib import AbstractContextManager, nullcontext

from trustee.errors import DeviceError
from trustee.formats.framing import Deframer, frame
from trustee.link.device import Device, Line

PATIENCE = 60.0


class DirectLine(Device):
    line: socket.socket

    def connect(self, address: str) -> None:
        """Connect to an emulator's socket:// address."""
        host, _, port = address.removeprefix("socket://").rpartition(":")
        self.address, self.line = address, socket.create_connection((host, int(port)))

    def close(self) -> None:
        self.line.close()

    def bare_line(self) -> AbstractContextManager[tuple[Line, float]]:
        return nullcontext((self, PATIENCE))

    def _ended(self) -> DeviceError:
        return DeviceError("the board has closed the line")

    def write(self, data: bytes) -> None:
        try:
            self.line.sendall(data)
        except ConnectionError:
            raise self._ended() from None

    def read(self, size: int, timeout: float = 0.05) -> bytes:
        if not select.select([self.line], [], [], timeout)[0]:
            return b""
        try:
            if data := self.line.recv(size):
                return data
        except ConnectionError:
            pass
        raise self._ended()

    def exchange(self, message: bytes) -> bytes:
        tag, deframer = os.urandom(4), Deframer()
        self.write(frame(tag, message))
        while data := self.read(4096, PATIENCE):
            for reply_tag, reply in deframer.feed(data):
                if reply_tag == tag:
                    return reply
        raise DeviceError("the board does not answer")
