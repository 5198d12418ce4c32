"""An emulated device's folder: which board it is, and the file that stands in for its flash."""

import os
from collections.abc import Callable
from pathlib import Path

from trustee import files
from trustee.errors import DeviceError, InputError
from trustee.firmware.boards import BOARDS, QEMU, Board, board_named

FLASH_NAME = "flash.bin"
FLASH_SIZE = 132 * 4096


def board_of(folder: Path, wanted: str | None) -> Board:
    """The board in the folder, or the one wanted if it holds none. QEMU's has no file `board`."""
    board, path = board_named(QEMU.name if wanted is None else wanted), folder / "board"
    try:
        if path.exists():
            name = path.read_bytes()[:64].decode("utf-8-sig", "replace").strip()
            if name not in BOARDS:
                raise InputError(f"{path} must name one of the boards {', '.join(BOARDS)}")
        elif (folder / FLASH_NAME).exists():
            name = QEMU.name
        else:
            return board
    except OSError as error:
        raise InputError(f"cannot keep a device in {folder}: {error.strerror}") from None
    if wanted not in (None, name):
        raise InputError(f"{folder} holds a device of board {name}: give {wanted} another folder")
    return BOARDS[name]


def claim(
    folder: Path,
    board: Board = QEMU,
    size: int = FLASH_SIZE,
    first_content: Callable[[], bytes] = bytes,
) -> int:
    """Open and lock the folder's flash file. A new one is erased after its first content."""
    import fcntl

    path = folder / FLASH_NAME
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            content = first_content().ljust(size, b"\xff")
            if board != QEMU:
                with files.writing(folder / "board", overwrite=True) as file:
                    file.write(f"{board.name}\n".encode())
            with files.writing(path, overwrite=False, private=True) as file:
                file.write(content)
        descriptor = os.open(path, os.O_RDWR)
    except OSError as error:
        raise InputError(f"cannot keep a device in {folder}: {error.strerror}") from None
    try:
        if (found := os.fstat(descriptor).st_size) != size:
            raise InputError(f"{path} is not a whole flash: {found:,} bytes, not {size:,}")
        # Two devices on one flash would each release shares under a root of its own.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise DeviceError(f"the device in {folder} is already running") from None
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor
