"""The firmware on Renode's Earl Grey."""

from tests.trustee.firmware.boards import chip


def rig(folder):
    return chip("earlgrey")
