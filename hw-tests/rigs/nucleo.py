"""The firmware on Renode's NUCLEO-WBA52CG."""

from tests.trustee.firmware.boards import chip


def rig(folder):
    return chip("nucleo-wba52cg")
