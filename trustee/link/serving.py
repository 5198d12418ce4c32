"""Offer a trustee to other programs and machines: status, attest and decrypt, and nothing else."""

import asyncio
import contextlib
import errno
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from trustee.errors import Code, DeviceError, TrusteeError
from trustee.formats import wire
from trustee.formats.framing import Deframer, frame
from trustee.formats.wire import Type
from trustee.link.device import Device

SERVED = frozenset({Type.STATUS, Type.ATTEST, Type.DECRYPT, Type.READ, Type.EVIDENCE})
MAX_CLIENTS = 128


def answer(device: Device, message: bytes) -> bytes:
    if message[0] != wire.VERSION:
        return wire.refusal(Code.VERSION)
    if message[1] not in SERVED:
        return wire.refusal(Code.FORBIDDEN)
    try:
        return device.exchange(message)
    except (TrusteeError, OSError) as error:
        return wire.refusal(Code.FAILED, str(error))


class Server:
    """Serves `device` from a background thread until closed. Clients open `address`.

    The device sees one whole message at a time, in order of arrival, and each client has at most
    one waiting. So a slow or silent client holds up nobody. Port 0 picks a free port, and
    `pty` offers a pseudo-terminal instead. Nothing that only an owner may do is passed on.

    Raises DeviceError if it cannot listen.
    """

    def __init__(
        self, device: Device, *, host: str = "127.0.0.1", port: int = 0, pty: bool = False
    ) -> None:
        self._device = device
        self._listener: socket.socket | None = None
        if pty:
            if os.name != "posix":
                raise DeviceError("this system has no pseudo-terminals: serve on a TCP port")
            import tty

            # Holding the client's end open keeps the pty alive between clients.
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.address = os.ttyname(self._slave)
        else:
            self._listener = _listen(host, port)
            shown = f"[{host}]" if ":" in host else host
            self.address = f"socket://{shown}:{self._listener.getsockname()[1]}"
        self._worker = ThreadPoolExecutor(1)
        self._clients: dict[asyncio.StreamWriter, None] = {}  # longest idle first
        self._stop = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop, once the device has finished the message that it is working on."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve_tcp() if self._listener else self._serve_pty())
        self._worker.shutdown(cancel_futures=True)

    async def _reply(self, tag: bytes, message: bytes, last: dict[bytes, bytes]) -> bytes:
        """`last` holds this client's last answer. A client sends its frame again while it waits,
        and a slow device must not do the work again for each copy.
        """
        if message[1] & wire.REPLY:
            return b""
        if tag + message not in last:
            reply = await self._loop.run_in_executor(self._worker, answer, self._device, message)
            last.clear()
            last[tag + message] = frame(tag, reply)
        return last[tag + message]

    async def _serve_tcp(self) -> None:
        server = await asyncio.start_server(self._client, sock=self._listener)
        await self._stop.wait()
        server.close()
        for writer in self._clients:
            writer.transport.abort()

    async def _client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            # Evicting the idlest means that silent connections cannot lock others out.
            idlest = next(iter(self._clients))
            del self._clients[idlest]
            idlest.transport.abort()
        self._clients[writer] = None
        deframer, last = Deframer(), dict[bytes, bytes]()
        try:
            while data := await reader.read(wire.MAX_MESSAGE):
                for tag, message in deframer.feed(data):
                    if writer not in self._clients:
                        return
                    self._clients[writer] = self._clients.pop(writer)
                    writer.write(await self._reply(tag, message, last))
                    await writer.drain()
                await asyncio.sleep(0)
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            self._clients.pop(writer, None)
            writer.close()

    async def _serve_pty(self) -> None:
        task = asyncio.create_task(self._pty_client())
        await self._stop.wait()
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        os.close(self._master)
        os.close(self._slave)

    async def _pty_client(self) -> None:
        deframer, last = Deframer(), dict[bytes, bytes]()
        while True:
            await self._readable()
            with contextlib.suppress(BlockingIOError):
                for tag, message in deframer.feed(os.read(self._master, wire.MAX_MESSAGE)):
                    await self._write_pty(await self._reply(tag, message, last))

    async def _readable(self) -> None:
        ready = asyncio.Event()
        self._loop.add_reader(self._master, ready.set)
        try:
            await ready.wait()
        finally:
            self._loop.remove_reader(self._master)

    async def _write_pty(self, data: bytes) -> None:
        # As on a real line, what nobody reads is lost.
        for _ in range(50):
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]
            if not data:
                return
            await asyncio.sleep(0.01)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=MAX_CLIENTS)
    except (OSError, OverflowError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise DeviceError(
                f"cannot listen on {host}:{port}: in use; try another --port"
            ) from None
        raise DeviceError(f"cannot listen on {host}:{port}: {error}") from None
