"""Builds and boards for the tests in hw-tests/."""

import atexit
import os
import tempfile
import time
from functools import cache
from pathlib import Path

import pytest

from tests.trustee.support import require
from trustee import DeviceError
from trustee.firmware import Emulator, Image
from trustee.firmware.boards import BOARDS
from trustee.firmware.build import COMPILERS, build
from trustee.firmware.direct import DirectLine
from trustee.firmware.emulator.renode import find_renode
from trustee.firmware.flashing import send
from trustee.firmware.host import PLACEHOLDER, HostBoard, PowerCutError

CHIPS = "earlgrey", "nucleo-wba52cg"
SOAK = bool(os.environ.get("FIRMWARE_SOAK"))
PAGE = 4096
VAULT, HISTORIES, BANKS, SLOTS = 0, (PAGE, 2 * PAGE), (4 * PAGE, 36 * PAGE), (68 * PAGE, 100 * PAGE)
CELL = 584
# Generous, since the machine may be busy. No passing test waits this long.
PATIENCE = 60


@cache
def built(target, board="qemu"):
    require("gcc", package="gcc")
    if target in ("device", "emulated", "rogue"):
        _, tools, packages = COMPILERS[BOARDS[board].processor]
        require(tools + "gcc", packages)
    return build(target, board=board)


def host_board(folder, image=PLACEHOLDER, sanitized=True):
    if sanitized:
        return HostBoard(folder, built("checks") / "trustee-host-sanitized", image)
    return HostBoard(folder, built("host") / "trustee-host", image)


def release(board="qemu"):
    """The board's image. Skips the test if its compiler or its emulator is missing."""
    if board == "qemu":
        require("qemu-system-riscv32", package="qemu-system-misc")
    else:
        try:
            find_renode()
        except DeviceError as missing:
            pytest.skip(str(missing))
    return Image.load(built("emulated", board) / "trustee.img")


def rogue_image(board, version=2):
    return Image((built("rogue", board) / "rogue.bin").read_bytes(), version, board=board)


def overwrite(path, at, data):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(data)


def flip(path, at):
    overwrite(path, at, bytes([path.read_bytes()[at] ^ 1]))


class QemuBoard(DirectLine):
    """The host board writes the images: the flash is the same, and it is far quicker."""

    name = "qemu"

    def at(self, address):
        return address

    def __init__(self, folder):
        self.image = release()
        host_board(folder, self.image, sanitized=False).close()
        self.folder, self.flash_file = folder, folder / "flash.bin"
        self._start()

    def _start(self):
        self.emulator = Emulator(self.folder, tcp_port=0)
        self.connect(self.emulator.address)

    def restart(self):
        self.line.close()
        self.emulator.restart()
        self.connect(self.address)

    def install(self, image):
        self.close()
        with host_board(self.folder, sanitized=False) as board:
            send(board, image.encode(), timeout=PATIENCE)
        self._start()

    def close(self):
        self.line.close()
        self.emulator.close()


class RenodeBoard(DirectLine):
    """A chip that all tests share, since Renode is slow to start. Get it from `chip`."""

    def __init__(self, name):
        self.name, self.image = name, release(name)
        self._folder = tempfile.TemporaryDirectory()
        self.emulator = Emulator(self._folder.name, board=name, tcp_port=0)
        atexit.register(self.emulator.close)
        self.flash_file, self.ask = Path(self._folder.name, "flash.bin"), self.emulator._machine.ask
        self.armed, self.heard = False, b""
        self.connect(self.emulator.address)
        self.erased = self.flash_file.read_bytes()
        self.install(self.image)
        self.blank = self.flash_file.read_bytes()

    def at(self, address):
        """Where an address in the first 400 KiB of firmware/boot/layout.h lies in the file."""
        return address + (0x9C000 if self.name == "earlgrey" else 0x40000)

    def count(self, name):
        return int(self.ask(f"strict_flash {name}"), 16)

    def power_off(self):
        self.emulator.kill()
        while data := super().read(4096, 0.02):
            self.heard += data

    def restart(self, flash=None, cut=0, seed=0):
        """`cut` is the erasure, or the program of a word, in which the power will fail."""
        self.power_off()
        if flash:
            overwrite(self.flash_file, 0, flash)
        self.arm(cut, seed)
        self.emulator.restart()

    def arm(self, cut, seed=0):
        self.armed = cut > 0
        self.ask(f"strict_flash CutIn {cut} {seed}")

    def read(self, size, timeout=0.05):
        deadline = time.monotonic() + timeout
        while not (data := super().read(size, 0.05)):
            if self.armed and self.ask("strict_flash IsCut") == "True":
                raise PowerCutError("the chip has lost power")
            if time.monotonic() >= deadline:
                break
        self.heard += data
        return data

    def set_speed(self, mips):
        self.ask(f"{self.emulator._machine.cpu} PerformanceInMips {mips}")

    def fail_writes(self, on):
        self.ask(f"strict_flash FailWrites {on}")

    def install(self, image):
        send(self, image.encode(), timeout=PATIENCE)

    def close(self):
        """Paused, Renode uses no processor."""
        self.power_off()
        assert self.count("BrokenRules") == 0


_shared = cache(RenodeBoard)


def chip(name):
    """The board, with the released image and no keys."""
    board = _shared(name)
    board.set_speed(100)
    board.restart(board.blank)
    return board


def emulated(name, folder):
    return QemuBoard(folder) if name == "qemu" else chip(name)
