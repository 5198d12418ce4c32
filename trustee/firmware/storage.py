"""The file that stands in for a device's flash, on QEMU and on the host board alike."""

import os
from pathlib import Path

from trustee import files
from trustee.errors import DeviceError, InputError

FLASH_NAME = "flash.bin"
FLASH_SIZE = 132 * 4096


def claim(folder: Path) -> int:
    """Return the folder's flash file, erased if it is new, and locked while it stays open."""
    import fcntl

    path = folder / FLASH_NAME
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            with files.writing(path, overwrite=False, private=True) as file:
                file.write(b"\xff" * FLASH_SIZE)
        descriptor = os.open(path, os.O_RDWR)
    except OSError as error:
        raise InputError(f"cannot keep a device in {folder}: {error.strerror}") from None
    try:
        if (size := os.fstat(descriptor).st_size) != FLASH_SIZE:
            raise InputError(f"{path} is not a whole flash: {size:,} bytes, not {FLASH_SIZE:,}")
        # Two devices on one flash would each release shares under a root of its own.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise DeviceError(f"the device in {folder} is already running") from None
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor
