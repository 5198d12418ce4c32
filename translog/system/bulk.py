"""Writing many small files durably. One sync for each would cost more than hashing them."""

import os
import re
import sys
from collections.abc import Mapping
from functools import cache

from translog.system.files import sync_path

_MANY = 64
_BINARY = getattr(os, "O_BINARY", 0)


def write_durably(folder: str, files: Mapping[str, bytes]) -> None:
    """Creates files in `folder`. Their contents, though not yet their names, are then durable."""
    if len(files) < _MANY or not _has_syncfs(os.stat(folder).st_dev):
        for name, data in files.items():
            _write(name, data, start_now=len(files) > 1)
        for name in files:
            sync_path(name)
        return
    # syncfs reports the write errors since its descriptor was opened.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        for name, data in files.items():
            _write(name, data, start_now=False)
        _syncfs(descriptor)
    finally:
        os.close(descriptor)


def _write(name: str, data: bytes, start_now: bool) -> None:
    descriptor = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | _BINARY, 0o666)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
        if start_now and hasattr(os, "posix_fadvise"):
            # This starts the write to disk, so the syncs that follow share one journal commit.
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)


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
