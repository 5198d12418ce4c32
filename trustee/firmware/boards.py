"""The boards that the firmware is built for."""

from typing import NamedTuple

from trustee.errors import InputError


class Board(NamedTuple):
    name: str
    number: int
    """What its images carry in their header."""

    title: str
    emulator: str
    processor: str


QEMU = Board("qemu", 0, "OpenTitan-like", "QEMU", "riscv")
EARL_GREY = Board("earlgrey", 1, "OpenTitan Earl Grey", "Renode", "riscv")
NUCLEO = Board("nucleo-wba52cg", 2, "NUCLEO-WBA52CG", "Renode", "arm")
BOARDS = {board.name: board for board in (QEMU, EARL_GREY, NUCLEO)}


def board_named(name: str) -> Board:
    if name not in BOARDS:
        raise InputError(f"there is no board called {name!r}: choose from {', '.join(BOARDS)}")
    return BOARDS[name]
