"""Files at the edge: bounded reads, and writes that are whole, durable and never clobber."""

import errno
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from translog.errors import InputError
from translog.formats.text import decode_text

StrPath = str | os.PathLike[str]
_OWN_FILES = "/proc/self/fd"
_WINDOWS = os.name == "nt"


def read_bytes(path: StrPath, limit: int, what: str = "a file") -> bytes:
    """A file's contents. One of over `limit` bytes, or an endless one, is refused at once.

    Raises InputError, which calls the file `what`, if it is too large, and OSError as `open` does.
    """
    with open(path, "rb") as file:
        return read_limited(file, os.fspath(path), limit, what)


def read_limited(file: BinaryIO, name: str, limit: int, what: str) -> bytes:
    # Asking for `limit` outright would allocate that much for the smallest file.
    expected = min(os.fstat(file.fileno()).st_size, limit)
    data = file.read(expected + 1)
    if len(data) > expected:
        data += file.read(limit - expected)
    if len(data) > limit:
        raise InputError(f"{name} is too large: {what} has at most {limit:,} bytes")
    return data


def read_text(path: StrPath, limit: int, what: str = "a file") -> str:
    """Reads text that no signature covers, with or without a BOM, CRLF or UTF-16."""
    return decode_text(read_bytes(path, limit, what), os.fspath(path))


def sync(descriptor: int) -> None:
    """Waits until an open file is on stable storage, or raises OSError.

    On macOS that takes more than fsync.
    """
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Some file systems lack it. Any other error is a lost write, which fsync may hide.
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def sync_path(path: StrPath) -> None:
    """Makes a file's contents, or a directory's names, durable. Raises OSError."""
    with syncing(path):
        pass


@contextmanager
def syncing(path: StrPath) -> Iterator[None]:
    """Syncs a file or a directory once the block has changed it.

    It is opened first, because Linux may report a write error only to those who had it open.
    """
    if _WINDOWS and os.path.isdir(path):
        # Windows cannot open a directory this way. NTFS journals its names.
        yield
        return
    descriptor = os.open(path, os.O_RDWR if _WINDOWS else os.O_RDONLY)
    try:
        yield
        sync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: StrPath, target: StrPath) -> None:
    """os.replace, which on Windows must wait until no reader has the target open."""
    for _ in range(100 if _WINDOWS else 0):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.02)
    os.replace(source, target)


def make_directory(path: StrPath, *, private: bool = False) -> None:
    """Creates a directory and its parents, durably, unless it exists. Raises OSError.

    `private` gives the last one mode 0700.
    """
    folder = Path(path).absolute()
    if not folder.is_dir():
        # A drive that does not exist is its own parent.
        if folder.parent != folder:
            make_directory(folder.parent)
        with syncing(folder.parent):
            folder.mkdir(0o700 if private else 0o777, exist_ok=True)


def state_folder() -> Path:
    """Where followers and audits keep their state by default. It may not exist yet.

    That is $XDG_STATE_HOME/translog, or else ~/.local/state/translog.
    """
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(base, "translog")


def refuse_existing(path: StrPath) -> None:
    if os.path.lexists(path):
        raise InputError(f"{os.fspath(path)} already exists, and is not overwritten")


@contextmanager
def atomic_write(
    path: StrPath, *, overwrite: bool = False, private: bool = False, sync_limit: int | None = None
) -> Iterator[BinaryIO]:
    """Yields a file that appears at `path`, whole and durable, only if the block succeeds.

    `private` means mode 0600. A new file of over `sync_limit` bytes is not waited for, so a power
    cut may damage it. Raises InputError if `path` exists, unless `overwrite` is set and it is a
    regular file, and OSError if the write fails.
    """
    target = Path(path)
    if not overwrite:
        refuse_existing(target)
    elif target.exists() and not stat.S_ISREG(target.stat().st_mode):
        raise InputError(f"{target} is not a regular file, and is not overwritten")
    temporary = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
    mode = 0o600 if private else 0o666
    try:
        unnamed = _open_unnamed(target.parent, mode)
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        with open(os.open(temporary, flags, mode) if unnamed is None else unnamed, "wb") as file:
            yield file
            file.flush()
            durable = sync_limit is None or file.tell() <= sync_limit or target.exists()
            if durable:
                sync(file.fileno())
            if unnamed is not None and not overwrite:
                # With no temporary name on the way, no kill can leave one behind.
                with syncing(target.parent) if durable else nullcontext():
                    return _name_unnamed(unnamed, target)
            if unnamed is not None:
                _name_unnamed(unnamed, temporary)
        with syncing(target.parent) if durable else nullcontext():
            (replace if overwrite else _rename_if_absent)(temporary, target)
    except OSError as error:
        names = {str(name) for name in (error.filename, error.filename2) if name}
        if error.errno and (not names or str(temporary) in names):
            raise OSError(error.errno, error.strerror, os.fspath(target)) from None
        raise
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _open_unnamed(folder: Path, mode: int) -> int | None:
    """Where the system has them, a file that even a kill cannot leave behind half written."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OWN_FILES):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    return None


def _name_unnamed(descriptor: int, name: Path) -> None:
    try:
        # Any directory descriptor makes Python use linkat, which can follow this link.
        os.link(f"{_OWN_FILES}/{descriptor}", name, src_dir_fd=descriptor)
    except FileExistsError:
        refuse_existing(name)
        raise


def _rename_if_absent(temporary: Path, target: Path) -> None:
    try:
        os.link(temporary, target)
    except OSError as error:
        refuse_existing(target)
        # Some file systems, such as FAT, have no links.
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
            raise
        os.replace(temporary, target)
    else:
        os.unlink(temporary)


def write_file(
    path: StrPath, data: bytes, *, overwrite: bool = False, private: bool = False
) -> None:
    """atomic_write for data that is already in memory. `private` means mode 0600."""
    with atomic_write(path, overwrite=overwrite, private=private) as file:
        file.write(data)
