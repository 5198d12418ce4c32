"""The small files that people keep, and arguments that are either a path or an open stream."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO, TypeVar

import translog
from translog.support import atomic_write, decode_text, read_bytes, write_file
from trustee.errors import InputError

Location = str | os.PathLike[str]
MAX_TEXT = 256 * 1024
# Past this, waiting for the disk takes longer than the cryptography, so it is the user's choice.
_ALWAYS_SYNCED = 64 * 2**20

T = TypeVar("T")


@contextmanager
def blaming(source: Location | BinaryIO) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except translog.InputError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise InputError(f"{os.fspath(source)}: {error}") from None


def load(path: Location, parse: Callable[[str], T]) -> T:
    try:
        data = read_bytes(path, MAX_TEXT, "a card or a key")
    except translog.InputError as error:
        raise InputError(str(error)) from None
    with blaming(path):
        return parse(decode_text(data, "the file"))


def save(path: Location, text: str, *, overwrite: bool = False, private: bool = False) -> None:
    write_file(path, encode(text), overwrite=overwrite, private=private)


def encode(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise InputError("the address is not valid Unicode") from None


@contextmanager
def reading(source: Location | BinaryIO) -> Iterator[BinaryIO]:
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            yield file
    else:
        yield source


@contextmanager
def writing(
    target: Location | BinaryIO, *, overwrite: bool, private: bool = False, sync: bool = True
) -> Iterator[BinaryIO]:
    if isinstance(target, str | os.PathLike):
        if not os.path.basename(target):
            raise InputError(f"'{os.fspath(target)}' is not the name of a file")
        limit = None if sync else _ALWAYS_SYNCED
        with atomic_write(target, overwrite=overwrite, private=private, sync_limit=limit) as file:
            yield file
    else:
        yield target
