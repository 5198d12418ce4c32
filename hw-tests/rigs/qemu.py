"""The firmware on QEMU's OpenTitan board."""

from tests.firmware.boards import QemuBoard


def rig(folder):
    return QemuBoard(folder)
