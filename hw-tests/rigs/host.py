"""The firmware on the host board, under ASan and UBSan."""

from tests.trustee.firmware.boards import host_board


def rig(folder):
    return host_board(folder)
