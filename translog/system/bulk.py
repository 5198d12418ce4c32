"""Writing many small files durably. One sync for each would cost more than hashing them."""

import os
import re
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache

from translog.system.files import sync

_MANY = 64
_OPEN_AT_ONCE = 32
_NEW = os.O_CREAT | os.O_EXCL
_BINARY = getattr(os, "O_BINARY", 0)


def write_durably(folder: str, files: Mapping[str, bytes]) -> None:
    """Creates files in `folder`. Their contents, though not yet their names, are then durable."""
    if len(files) < _MANY or not _has_syncfs(os.stat(folder).st_dev):
        items = list(files.items())
        for at in range(0, len(items), _OPEN_AT_ONCE):
            # Each stays open until it is synced, so that no write error goes unseen.
            with ExitStack() as opened:
                some = items[at : at + _OPEN_AT_ONCE]
                for descriptor in [_write(opened, *item, len(some) > 1) for item in some]:
                    sync(descriptor)
        return
    # syncfs reports the write errors since its descriptor was opened.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        for name, data in files.items():
            with ExitStack() as opened:
                _write(opened, name, data, start_now=False)
        _syncfs(descriptor)
    finally:
        os.close(descriptor)


def overwrite(name: str, data: bytes) -> None:
    """Durably writes over the start of a file, for one sync. A crash can leave it torn."""
    with ExitStack() as opened:
        sync(_write(opened, name, data, start_now=False, flags=0))


def _write(opened: ExitStack, name: str, data: bytes, start_now: bool, flags: int = _NEW) -> int:
    descriptor = os.open(name, os.O_WRONLY | _BINARY | flags, 0o666)
    opened.callback(os.close, descriptor)
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]
    if start_now and hasattr(os, "posix_fadvise"):
        # This starts the write to disk, so the syncs that follow share one journal commit.
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    return descriptor


@cache
def _has_syncfs(device: int) -> bool:
    """Only where it is as good as fsync: Linux before 5.8 hides its errors, and FUSE ignores it."""
    if sys.platform != "linux":
        return False
    if tuple(map(int, re.findall("[0-9]+", os.uname().release)[:2])) < (5, 8):
        return False
    mount = rb"^\S+ \S+ %d:%d .* - (ext4|xfs) " % (os.major(device), os.minor(device))
    try:
        with open("/proc/self/mountinfo", "rb") as mounts:
            return re.search(mount, mounts.read(), re.MULTILINE) is not None
    except OSError:
        return False


def _syncfs(descriptor: int) -> None:
    import ctypes

    if ctypes.CDLL(None, use_errno=True).syncfs(descriptor) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
