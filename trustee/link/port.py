"""A trustee on a serial port or a pyserial URL."""

import errno
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from trustee.errors import DamagedError, DeviceError, InputError
from trustee.formats import wire
from trustee.formats.framing import Deframer, frame
from trustee.link.device import Device, Line
from trustee.link.streams import POLL, Stream, open_stream

_FIRST_WAIT = 1.5
_SLOWEST = 2000  # bytes a second that a line is assumed to carry


class Port(NamedTuple):
    address: str
    description: str


def list_ports() -> list[Port]:
    """This machine's serial ports, each with an `address` and a `description`.

    Nothing is sent to them, so they need not be trustees.
    """
    from serial.tools.list_ports import comports

    return [
        Port(p.device, p.description if p.description != "n/a" else "") for p in sorted(comports())
    ]


def open_port(address: str, timeout: float) -> Stream:
    """Open a port for this program alone, waiting up to `timeout` for another to let go of it."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return open_stream(address, timeout + 5)
        except OSError as error:
            cause = error if error.errno else error.__context__
            number = getattr(cause, "errno", None)
            if number not in (errno.EAGAIN, errno.EBUSY) or time.monotonic() >= deadline:
                raise DeviceError(_advice(address, number, error)) from None
        except (ValueError, TypeError, KeyError, ImportError, NotImplementedError) as error:
            raise InputError(f"{address} is not a serial port or a pyserial URL: {error}") from None
        time.sleep(POLL)


def _advice(address: str, number: int | None, error: OSError) -> str:
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"there is no port {address}: plug the device in; `trustee ports` lists the ports"
    if number in (errno.EAGAIN, errno.EBUSY):
        return f"{address} is busy: close the program that has it, or share it by `trustee serve`"
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {address}: join the group that owns it "
            "(often `sudo usermod -aG dialout $USER`) and log in again"
        )
    if number == errno.ECONNREFUSED:
        return f"nothing listens at {address}: start `trustee serve` there, or correct the address"
    if number == errno.EISDIR and os.path.exists(os.path.join(address, "flash.bin")):
        return f"{address} is an emulator's folder: use the port that `trustee emulate` prints"
    if number == errno.EISDIR:
        return f"{address} is a directory: for a simulator, write sim:{address}"
    if "://" not in address and "Could not configure port" in str(error):
        return f"{address} is not a serial port: `trustee ports` lists the ports"
    if number == errno.EDESTADDRREQ or isinstance(error.__context__, TypeError | KeyError):
        return f"{address} is not a complete URL: write it as socket://HOST:PORT"
    return f"cannot open {address}: {error.__context__ or error}"


class SerialDevice(Device):
    """Stop-and-wait over a byte stream. It outlasts noise, lost frames and a reboot."""

    def __init__(self, address: str, *, timeout: float = 10.0) -> None:
        # A card must work from any folder. Links stay, since they are the stable names of ports.
        as_given = "://" in address or re.fullmatch(r"(?i)COM\d+", address)
        self.address = address if as_given else os.path.abspath(address)
        self._timeout = timeout
        self._mutex = threading.Lock()
        self._port: Stream | None = open_port(address, timeout)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    @contextmanager
    def bare_line(self) -> Iterator[tuple[Line, float]]:
        with self._mutex:
            try:
                self._port = self._port or open_port(self.address, self._timeout)
                # What piled up unread may have lost bytes, and so say what nobody sent.
                self._port.discard_input()
                yield self._port, self._timeout
            except OSError as error:
                raise DeviceError(f"lost the connection to {self.address}: {error}") from None

    def exchange(self, message: bytes) -> bytes:
        with self._mutex:
            return self._exchange(os.urandom(4), message)

    def _exchange(self, tag: bytes, message: bytes) -> bytes:
        request = frame(tag, message)
        transit = len(request) / _SLOWEST
        slow = message[1:2] == bytes([wire.Type.EVIDENCE])
        patience = self._timeout + (wire.CHALLENGE_SECONDS if slow else 0)
        deadline = time.monotonic() + patience + transit
        wait = min(_FIRST_WAIT, self._timeout / 3)
        if slow and self.address.startswith("socket:"):
            wait = patience  # a connection loses no frame, and a copy could start the work again
        heard = bytearray()
        lost: Exception | None = None
        while time.monotonic() < deadline:
            try:
                if self._port is None:
                    self._port = open_port(self.address, 0)
                self._port.write(request)
                lost = None
                until = min(deadline, time.monotonic() + wait + transit)
                if (reply := self._listen(self._port, tag, until, deadline, heard)) is not None:
                    return reply
                self._check_for_boot_stage(heard)
                wait *= 2
                if message[1:2] == bytes([wire.Type.CHALLENGE]):
                    # Each copy replaces the nonce, so only the answer to the last one will do.
                    request = frame(tag := os.urandom(4), message)
            except DeviceError as error:
                if self._port is not None:
                    raise
                lost = error
                time.sleep(4 * POLL)
            except OSError as error:
                # A USB port vanishes while its device reboots, and a server may restart.
                lost = error
                self.close()
                time.sleep(POLL)
        if lost:
            raise DeviceError(f"lost the connection to {self.address}: {lost}")
        if heard:
            raise DeviceError(
                f"{self.address} answers, but not as a trustee: check that it is the right port, "
                "and that the device has the trustee's firmware (`trustee flash`)"
            )
        raise DeviceError(
            f"no answer from {self.address} in {patience:g} s, so it may not be a trustee: "
            "check the port, the power and the firmware (`trustee flash`), or raise --timeout"
        )

    @staticmethod
    def _listen(
        port: Stream, tag: bytes, until: float, deadline: float, heard: bytearray
    ) -> bytes | None:
        deframer = Deframer()
        while time.monotonic() < until:
            data = port.read(2 * wire.MAX_MESSAGE)
            if not data:
                continue
            # A long reply may still be arriving. Babble cannot hold off a resend for long.
            until = min(deadline, until + len(data) / _SLOWEST)
            heard[:] = (heard + data)[-4096:]
            for reply_tag, reply in deframer.feed(data):
                if reply_tag == tag and reply[1] & wire.REPLY:
                    return reply
        return None

    def _check_for_boot_stage(self, heard: bytearray) -> None:
        if b"\0translog-boot blank" in heard:
            raise DeviceError(f"{self.address} has no firmware: run `trustee flash`")
        if b"\0translog-boot damaged" in heard:
            raise DamagedError(f"the state of {self.address} is damaged, so it refuses to work")
