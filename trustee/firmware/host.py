"""The firmware built for this machine: a test device, and the core's proof verifiers."""

import ctypes
import os
import socket
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from trustee.errors import DeviceError
from trustee.firmware import flashing
from trustee.firmware.build import build
from trustee.firmware.direct import PATIENCE, DirectLine
from trustee.firmware.emulator import storage
from trustee.firmware.image import Image

PLACEHOLDER = Image(b"The host board runs the core that it was linked with.", 1)
_POWER_CUT = 3


class Cut(NamedTuple):
    """Lose power in this erase or program, counted from 1 at power-on."""

    operation: int
    bytes_done: int = 0
    tear: str = "head"


class PowerCutError(DeviceError):
    """The cut that a test asked for has happened."""


class HostBoard(DirectLine):
    """The boot stage and the core in a child process. A new one is flashed with `image`."""

    def __init__(
        self, folder: Path, program: Path | None = None, image: Image | None = PLACEHOLDER
    ) -> None:
        self.flash_file = folder / storage.FLASH_NAME
        self.address = f"host:{folder}"
        self._program = program or build("host") / "trustee-host"
        new = not self.flash_file.exists()
        self._lock = storage.claim(folder)
        self._power_on(None)
        if new and image:
            flashing.send(self, image.encode(), timeout=PATIENCE)

    def _power_on(self, cut: Cut | None) -> None:
        self.line, theirs = socket.socketpair()
        with theirs:
            command = [str(part) for part in (self._program, self.flash_file, *(cut or ()))]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno())

    def power_off(self) -> None:
        self._process.kill()
        self._process.wait()
        self.line.close()

    def restart(self, cut: Cut | None = None) -> None:
        self.power_off()
        self._power_on(cut)

    def fail_writes(self, on: bool) -> None:
        flag = self.flash_file.with_name(self.flash_file.name + ".readonly")
        if on:
            flag.touch()
        else:
            flag.unlink(missing_ok=True)

    def close(self) -> None:
        if self._lock >= 0:
            self.power_off()
            os.close(self._lock)
            self._lock = -1

    def _ended(self) -> DeviceError:
        if (status := self._process.wait()) == _POWER_CUT:
            return PowerCutError("the host board lost power")
        return DeviceError(f"the host board ended with status {status}")


class CoreProofs:
    """The C verifiers, for use in bulk. They share a buffer: use one thread."""

    def __init__(self, library: Path | None = None) -> None:
        self._c = ctypes.CDLL(str(library or build("host") / "libproofs.so"))
        raw, count, number = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
        self._c.check_presence.argtypes = [raw, count, raw, number, number, raw]
        self._c.check_extension.argtypes = [raw, count, number, raw, number, raw]
        self._c.check_presence.restype = self._c.check_extension.restype = ctypes.c_bool

    def presence(
        self, hashes: Sequence[bytes], leaf_hash: bytes, index: int, size: int, root: bytes
    ) -> bool:
        return _fits([*hashes, leaf_hash, root], index, size) and bool(
            self._c.check_presence(b"".join(hashes), len(hashes), leaf_hash, index, size, root)
        )

    def extension(
        self, hashes: Sequence[bytes], old_size: int, old_root: bytes, size: int, root: bytes
    ) -> bool:
        return _fits([*hashes, old_root, root], old_size, size) and bool(
            self._c.check_extension(b"".join(hashes), len(hashes), old_size, old_root, size, root)
        )


def _fits(hashes: list[bytes], *numbers: int) -> bool:
    """Whether the wire could carry these at all."""
    return all(len(h) == 32 for h in hashes) and all(0 <= n < 2**64 for n in numbers)
