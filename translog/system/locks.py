"""A lock between processes, which ends with the work that took it: by a crash too, or a fork."""

import errno
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from translog.system.files import StrPath
from translog.system.forks import around_fork

# The descriptors of the locks that are held or awaited. No fork falls between opening and listing.
_open: dict[object, int] = {}
_listing = threading.RLock()


def _close_in_child() -> None:
    """A lock belongs to all copies of its descriptor, so the child's would outlast the parent."""
    while _open:
        os.close(_open.popitem()[1])
    _listing.release()


around_fork(_listing.acquire, _listing.release, _close_in_child)


def locked(path: StrPath, *, wait: bool = True) -> AbstractContextManager[None]:
    """A context that excludes other threads and processes that lock the same file.

    The file is created if need be, and should be used for nothing else. A crash releases the
    lock, and a child that is forked meanwhile does not hold it. With `wait=False`, raises
    BlockingIOError if another has the lock. Raises OSError if the file cannot be opened.
    """
    try:
        import fcntl  # noqa: F401
    except ImportError:
        return _sqlite_lock(path, wait)
    return _flock(path, wait)


@contextmanager
def _flock(path: StrPath, wait: bool) -> Iterator[None]:
    import fcntl

    ticket = object()
    with _listing:
        descriptor = _open[ticket] = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        with _listing:
            if _open.pop(ticket, None) is not None:
                # Closing is not enough after a fork by C code, which runs none of our hooks.
                fcntl.flock(descriptor, fcntl.LOCK_UN)
                os.close(descriptor)


@contextmanager
def _sqlite_lock(path: StrPath, wait: bool) -> Iterator[None]:
    """For Windows. SQLite knows each system's locks, and an empty file is a database."""
    import sqlite3

    try:
        database = sqlite3.connect(
            os.path.abspath(path), timeout=0.2 if wait else 0, check_same_thread=False
        )
    except sqlite3.Error as error:
        raise OSError(errno.EIO, str(error), os.fspath(path)) from None
    with closing(database):
        while True:
            try:
                database.execute("PRAGMA journal_mode = OFF")
                database.execute("BEGIN IMMEDIATE")
                break
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise OSError(errno.EIO, str(error), os.fspath(path)) from None
                if not wait:
                    raise BlockingIOError(errno.EAGAIN, "it is locked", os.fspath(path)) from None
        yield
