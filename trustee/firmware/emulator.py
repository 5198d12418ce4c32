"""QEMU's OpenTitan board, with its boot stage and its flash in a folder."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from trustee import files
from trustee.errors import DeviceError, InputError
from trustee.firmware import storage
from trustee.firmware.build import build, require

_MACHINE = (
    *("-M", "opentitan", "-display", "none", "-monitor", "none", "-kernel", "boot.elf"),
    *("-cpu", "rv32,zkr=true,x-epmp=true,a=false,f=false,d=false,h=false,s=false,mmu=false"),
    *("-semihosting-config", "enable=on,target=native"),
)
_PR_SET_PDEATHSIG = 1


class Emulator:
    """A running device. `address` is its port, which stays the same across restarts.

    A new folder gets an erased flash and the boot stage, which is built if need be. The port is
    a pty, or with `tcp_port` a socket on loopback, where 0 takes any free port.
    """

    def __init__(
        self,
        folder: files.Location,
        *,
        tcp_port: int | None = None,
        qemu_arguments: Sequence[str] = (),
    ) -> None:
        self.folder = Path(folder).absolute()
        self._command = [require("qemu-system-riscv32", "qemu-system-misc"), *_MACHINE]
        self._command += qemu_arguments
        self._process: subprocess.Popen[str] | None = None
        self._listener: socket.socket | None = None
        self._link = self.folder / "port"
        self._flash = storage.claim(self.folder)
        self.address = str(self._link)
        try:
            self._install_boot_stage()
            if tcp_port is not None:
                self._listen(tcp_port)
            self.restart()
        except BaseException:
            self.close()
            raise

    def _install_boot_stage(self) -> None:
        """A device keeps the boot stage that it was made with, as a chip keeps its ROM."""
        if not (path := self.folder / "boot.elf").exists():
            code = (build("device") / "boot.elf").read_bytes()
            with files.writing(path, overwrite=False) as file:
                file.write(code)

    def _listen(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {port}: {error}") from None
        # Connections inherit this. Without it, each reply waits 40 ms for an acknowledgement.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def restart(self) -> None:
        """Cut the power if it is on, and switch it on again."""
        self.kill()
        inherited, line = [self._flash], "pty,id=line"
        if self._listener:
            inherited.append(self._listener.fileno())
            line = f"socket,id=line,fd={inherited[1]},server=on,wait=off"
        self._process = subprocess.Popen(
            [*self._command, "-chardev", line, "-serial", "chardev:line"],
            cwd=self.folder,
            pass_fds=inherited,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
            preexec_fn=_ending_with_parent(),
        )
        if not self._listener:
            self._link_port(self._process)

    def _link_port(self, process: subprocess.Popen[str]) -> None:
        said = ""
        for text in process.stdout or ():
            if found := re.search(r"redirected to (\S+)", text):
                try:
                    self._link.symlink_to(found[1])
                except OSError as error:
                    raise InputError(f"cannot make {self._link}: {error.strerror}") from None
                return
            said += text
        raise DeviceError(f"QEMU did not start: {' '.join(said.split())}")

    def wait(self) -> None:
        """Block while the device runs. Raises DeviceError if QEMU ends."""
        if process := self._process:
            said = " ".join("".join(process.stdout or ()).split())
            cause = said or f"status {process.wait()}"
            self.kill()
            raise DeviceError(f"QEMU ended: {cause}")

    def kill(self) -> None:
        """Cut the power."""
        process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()
            if process.stdout:
                process.stdout.close()
        # The pty's number will soon be some other terminal's.
        if self._link.is_symlink():
            self._link.unlink()

    def close(self) -> None:
        if self._flash < 0:
            return
        self.kill()
        if self._listener:
            self._listener.close()
        os.close(self._flash)
        self._flash = -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            # QEMU's last words explain more than the silence that followed them.
            if isinstance(error, DeviceError) and self._process and self._process.poll():
                self.wait()
        finally:
            self.close()


def _ending_with_parent() -> Callable[[], object] | None:
    """Keeps a killed program from leaving QEMU behind. Linux ties this to the starting thread."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return None
    import ctypes

    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
