"""Carries a pty's bytes to one TCP client at a time. Renode's server would listen everywhere."""

import contextlib
import os
import selectors
import socket
import threading


class Relay:
    def __init__(self, terminal: int, listener: socket.socket) -> None:
        self._terminal, self._listener = terminal, listener
        self._stop, self._stopped = socket.socketpair()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.close()
        self._thread.join()
        self._stopped.close()

    def _run(self) -> None:
        with contextlib.suppress(OSError, EOFError):  # the emulator has ended
            while True:
                self._serve(None)
                with self._listener.accept()[0] as client, contextlib.suppress(ConnectionError):
                    self._serve(client)

    def _serve(self, client: socket.socket | None) -> None:
        """Returns when the client has gone, or when one comes if there was none."""
        with selectors.DefaultSelector() as selector:
            for source in (self._terminal, self._stopped, client or self._listener):
                selector.register(source, selectors.EVENT_READ)
            while True:
                for key, _ in selector.select():
                    if key.fileobj is self._stopped:
                        raise EOFError
                    if key.fileobj == self._terminal:
                        self._pass_on(client)
                    elif client and (data := client.recv(4096)):
                        while data:
                            data = data[os.write(self._terminal, data) :]
                    else:
                        return

    def _pass_on(self, client: socket.socket | None) -> None:
        if not (data := os.read(self._terminal, 4096)):
            raise EOFError
        # As on a serial line, what nobody reads is lost.
        if client:
            with contextlib.suppress(BlockingIOError):
                client.send(data, socket.MSG_DONTWAIT)
