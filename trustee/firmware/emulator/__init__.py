"""A firmware trustee in an emulator, with its boot stage and its flash in a folder."""

import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from trustee import files
from trustee.errors import DeviceError, InputError
from trustee.firmware.boards import QEMU
from trustee.firmware.emulator import storage
from trustee.firmware.emulator.machine import Machine, Sweeper
from trustee.firmware.emulator.qemu import Qemu
from trustee.firmware.emulator.renode import Renode


class Emulator:
    """A running device. `address` is its port, which stays the same across restarts.

    A new `folder` gets an erased flash and the boot stage, which is built if need be. It then
    needs an image: see `flash`. `board` is "qemu", or on Renode "earlgrey" or "nucleo-wba52cg".
    By default it is the folder's own, and "qemu" for a new folder. The port is a pty, or with
    `tcp_port` a socket on loopback, where 0 takes any free port.

    Raises InputError for an unfit folder, board or port. Raises DeviceError if the emulator or a
    compiler is missing, or if the folder's device is running already. Close it, or use `with`.
    """

    def __init__(
        self,
        folder: files.Location,
        *,
        board: str | None = None,
        tcp_port: int | None = None,
        qemu_arguments: Sequence[str] = (),
    ) -> None:
        self.folder = Path(folder).absolute()
        chosen = storage.board_of(self.folder, board)
        if qemu_arguments and chosen != QEMU:
            raise InputError(f"{chosen.name} runs on Renode, which takes no qemu_arguments")
        self.board = chosen.name
        self._listener: socket.socket | None = None
        self._link = self.folder / "port"
        self.address = str(self._link)
        self._machine: Machine = (
            Qemu(self.folder, qemu_arguments) if chosen == QEMU else Renode(self.folder, chosen)
        )
        with ExitStack() as cleanup:
            cleanup.callback(os.close, self._machine.flash)
            # The pty's number will soon be some other terminal's.
            cleanup.callback(Sweeper(self._link, self._machine.flash).close)
            if tcp_port is not None:
                self._listener = cleanup.enter_context(self._listen(tcp_port))
            cleanup.callback(self._machine.end)
            self.restart()
            self._cleanup = cleanup.pop_all()

    def _listen(self, port: int) -> socket.socket:
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {port}: {error}") from None
        # Connections inherit this. Without it, each reply waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        return listener

    @property
    def pid(self) -> int | None:
        """The emulator's process, while there is one."""
        return self._machine.process.pid if self._machine.process else None

    def restart(self) -> None:
        """Cut the power if it is on, and switch it on again."""
        self.kill()
        if terminal := self._machine.power_on(self._listener):
            try:
                self._link.symlink_to(terminal)
            except OSError as error:
                raise InputError(f"cannot make {self._link}: {error.strerror}") from None

    def wait(self) -> None:
        """Block while the device runs. Raises DeviceError if the emulator ends."""
        if process := self._machine.process:
            said = " ".join("".join(process.stdout or ()).split())
            status = process.wait()
            self.kill()
            raise DeviceError(f"{self._machine.name} ended: {said or f'status {status}'}")

    def kill(self) -> None:
        """Cut the power."""
        if self._link.is_symlink():
            self._link.unlink()
        self._machine.power_off()

    def close(self) -> None:
        """Cut the power, end the emulator and let go of the folder."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            # The emulator's last words explain more than the silence that followed them.
            process = self._machine.process
            if isinstance(error, DeviceError) and process and process.poll():
                self.wait()
        finally:
            self.close()
