"""The small files that people keep, and arguments that are either a path or an open stream.

Being allowed to overwrite a file is not being allowed to destroy what cannot be made again. So a
key or a trustee's state is never written over, and a receipt is moved aside.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import translog
from translog.support import atomic_write, decode_text, read_bytes, sync_path
from trustee.errors import InputError

Location = str | os.PathLike[str]
MAX_TEXT = 256 * 1024
AUDIT_STATE_ID = b"TLGA"
"""The application id, at byte 68, of the SQLite files of audits and watchers."""
# Past this, waiting for the disk takes longer than the cryptography, so it is the user's choice.
_ALWAYS_SYNCED = 64 * 2**20
_IRREPLACEABLE = {
    "a private key": re.compile(rb"\W*(translog\s+private\s+key\s|PRIVATE\+KEY\+)"),
    "a trustee's state": re.compile(rb"TLGS\x01"),
    "saved audit state": re.compile(rb"SQLite format 3.{1,53}" + AUDIT_STATE_ID, re.DOTALL),
}
_RECEIPT = re.compile(rb"\W*translog\s+receipt\s(?:.*?id:\s*([0-9a-fA-F]{16}))?", re.DOTALL)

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


def load(
    path: Location, parse: Callable[[str], T], what: str = "a card or a key", limit: int = MAX_TEXT
) -> T:
    try:
        data = read_bytes(path, limit, what)
    except translog.InputError as error:
        raise InputError(str(error)) from None
    with blaming(path):
        return parse(decode_text(data, "the file"))


def save(path: Location, text: str, *, overwrite: bool = False, private: bool = False) -> None:
    data = encode(text)
    if overwrite and _start(path) == data:
        return
    with writing(path, overwrite=overwrite, private=private) as file:
        file.write(data)


def encode(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise InputError("an address, a name or a path is not valid Unicode") from None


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
    """A stream as it is, or a file that appears whole and only if the block succeeds."""
    if not isinstance(target, str | os.PathLike):
        yield target
        return
    if not os.path.basename(target):
        raise InputError(f"'{os.fspath(target)}' is not the name of a file")
    if overwrite:
        refuse_irreplaceable(target)
    limit = sync_limit(sync)
    with atomic_write(target, overwrite=overwrite, private=private, sync_limit=limit) as file:
        yield file
        if overwrite:
            keep_receipt(target)


def is_one_file(sources: list[str], target: str) -> bool:
    """Whether a command means one file to one file, and not a batch into a folder."""
    to_folder = os.path.isdir(target) or not os.path.basename(target)
    return len(sources) == 1 and not os.path.isdir(sources[0]) and not to_folder


def sync_limit(sync: bool) -> int | None:
    """The size of the largest new file that is waited for, or None for all."""
    return None if sync else _ALWAYS_SYNCED


def _start(path: Location) -> bytes:
    """The first bytes of a regular file, and none of anything else."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(4096)
    return b""


def refuse_irreplaceable(path: Location) -> None:
    start = _start(path).replace(b"\0", b"")  # so that UTF-16 reads as ASCII
    for what, pattern in _IRREPLACEABLE.items():
        if pattern.match(start):
            raise InputError(f"{os.fspath(path)} is {what}, and is never overwritten")


def tagged(path: Location, tag: str, suffix: str) -> Path:
    """`NAME.TAG.SUFFIX`, for `NAME.SUFFIX` or `NAME`: where a file that gave way is kept."""
    name = os.fsencode(Path(path).name.removesuffix(suffix))[:220]  # names end at 255 bytes
    return Path(path).with_name(f"{name.decode(errors='ignore')}.{tag}{suffix}")


def move_aside(path: Location, tag: str, suffix: str) -> Path:
    """Rename a file to its `tagged` name, without replacing any other. Returns that name."""
    kept = tagged(path, tag, suffix)
    while os.path.lexists(kept) and _start(kept) != _start(path):
        kept = tagged(path, os.urandom(8).hex(), suffix)
    os.replace(path, kept)
    sync_path(kept.parent)
    return kept


def keep_receipt(path: Location) -> Path | None:
    """If a receipt is at `path`, even a damaged one, move it aside and say where to."""
    start = _start(path)
    if not (found := _RECEIPT.match(start.replace(b"\0", b""))):
        return None
    tag = found[1].decode().lower() if found[1] else hashlib.sha256(start).hexdigest()[:16]
    return move_aside(path, tag, ".receipt")


class Inputs:
    """What a command reads, so that no output of the same command can replace it.

    Files are compared by identity, so another spelling or a link makes no difference. A folder,
    such as a log's, stands for all that is in it.
    """

    def __init__(self, paths: Iterable[Location | BinaryIO | None] = ()) -> None:
        self._known: set[tuple[int, int]] = set()
        for path in paths:
            self.add(path)

    def add(self, path: Location | BinaryIO | None) -> None:
        if path is not None and (identity := self._identify(path)):
            self._known.add(identity)

    def protect(self, target: Location | BinaryIO) -> None:
        """Raise InputError if writing `target` would destroy an input, or a key."""
        if not isinstance(target, str | os.PathLike) or not os.path.lexists(target):
            return
        real = Path(os.path.realpath(target))
        if any(self._identify(place) in self._known for place in (real, *real.parents)):
            raise InputError(
                f"{os.fspath(target)} is one of this command's inputs, and is never overwritten"
            )
        refuse_irreplaceable(target)

    @staticmethod
    def _identify(path: Location | BinaryIO) -> tuple[int, int] | None:
        try:
            status = os.stat(path if isinstance(path, str | os.PathLike) else path.fileno())
        except (OSError, ValueError, AttributeError):
            return None
        return (status.st_dev, status.st_ino) if status.st_ino else None
