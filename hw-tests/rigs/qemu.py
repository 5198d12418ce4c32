"""The firmware on QEMU's OpenTitan board."""

from tests.trustee.firmware.boards import QemuBoard


def rig(folder):
    return QemuBoard(folder)
