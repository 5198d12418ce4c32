"""The firmware on QEMU."""

from tests.trustee.firmware.boards import QemuBoard


def rig(folder):
    return QemuBoard(folder)
