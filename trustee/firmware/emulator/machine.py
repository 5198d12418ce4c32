"""What the two emulators share: a child process that does not outlive its parent."""

import contextlib
import signal
import socket
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

_PR_SET_PDEATHSIG = 1


class Machine(ABC):
    name: str
    flash: int
    """The locked flash file."""

    process: subprocess.Popen[str] | None = None

    @abstractmethod
    def power_on(self, listener: socket.socket | None) -> str | None:
        """Serve the line to the listener's clients. Without one, return the path of a pty."""

    def power_off(self) -> None:
        self.end()

    def spawn(
        self,
        command: Sequence[str],
        folder: Path,
        inherited: Sequence[int] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            pass_fds=[self.flash, *inherited],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
            preexec_fn=_ending_with_parent(),
        )

    def end(self) -> None:
        process, self.process = self.process, None
        if process:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()


class Sweeper:
    """Removes a path when it is closed, or when this program ends, even by SIGKILL."""

    def __init__(self, path: Path, lock: int, *, tree: bool = False) -> None:
        # It holds the device's lock, so it cannot remove what the next emulator has made.
        remove = 'rm -rf -- "$0"' if tree else 'test ! -L "$0" || rm -f -- "$0"'
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", f"trap '' HUP INT TERM; read nothing; {remove}", path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lock],
            start_new_session=True,
        )

    def close(self) -> None:
        self._process.communicate(b"\n")


def _ending_with_parent() -> Callable[[], object] | None:
    """Keeps a killed program from leaving its child behind. Linux ties this to the thread."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return None
    import ctypes

    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
