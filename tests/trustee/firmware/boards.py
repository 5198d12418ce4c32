"""Builds and boards for the tests in hw-tests/."""

import os
from functools import cache

from tests.trustee.support import require
from trustee.firmware import Emulator, Image
from trustee.firmware.build import build
from trustee.firmware.direct import DirectLine
from trustee.firmware.flashing import send
from trustee.firmware.host import PLACEHOLDER, HostBoard

SOAK = bool(os.environ.get("FIRMWARE_SOAK"))
PAGE = 4096
VAULT, HISTORIES, BANKS, SLOTS = 0, (PAGE, 2 * PAGE), (4 * PAGE, 36 * PAGE), (68 * PAGE, 100 * PAGE)
CELL = 584
# Generous, since the machine may be busy. No passing test waits this long.
PATIENCE = 60


@cache
def built(target):
    require("gcc", package="gcc")
    if target in ("device", "rogue"):
        require("riscv64-unknown-elf-gcc", "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf")
    return build(target)


def host_board(folder, image=PLACEHOLDER, sanitized=True):
    if sanitized:
        return HostBoard(folder, built("checks") / "trustee-host-sanitized", image)
    return HostBoard(folder, built("host") / "trustee-host", image)


def release():
    require("qemu-system-riscv32", package="qemu-system-misc")
    return Image.load(built("device") / "trustee.img")


def overwrite(path, at, data):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(data)


def flip(path, at):
    overwrite(path, at, bytes([path.read_bytes()[at] ^ 1]))


class QemuBoard(DirectLine):
    """The host board writes the images: the flash is the same, and it is far quicker."""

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
