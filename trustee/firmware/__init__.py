"""The host's side of the firmware trustee: images, flashing and the emulator.

It may use `kinds` and the rooms below that.
"""

from trustee.firmware.emulator import Emulator
from trustee.firmware.flashing import FlashError, flash
from trustee.firmware.image import Image

__all__ = ["Emulator", "FlashError", "Image", "flash"]
