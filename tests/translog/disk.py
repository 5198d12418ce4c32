"""A model of what POSIX promises after a power cut, kept beside a real directory.

A file's bytes are safe once it is synced, and a name once its directory is. Anything else may or
may not have reached the disk, each thing independently of the others.
"""

import os
import stat

from translog.system import bulk

WRITES = ("write", "replace", "link", "unlink", "mkdir", "rmdir")


class Disk:
    def __init__(self, root, monkeypatch):
        self.root = root
        self.before_write = lambda: None
        self.synced = {}
        self._open = {}
        self._busy = False
        self._sync_all()
        for name in WRITES:
            monkeypatch.setattr(os, name, self._watched(getattr(os, name)))
        monkeypatch.setattr(os, "fsync", self._watched(self._sync))
        monkeypatch.setattr(bulk, "_syncfs", self._watched(lambda _: self._sync_all()))

    def _watched(self, call):
        def watched(*arguments, **options):
            if not self._busy:
                self._busy = True
                try:
                    self.before_write()
                finally:
                    self._busy = False
            return call(*arguments, **options)

        return watched

    def _hold(self, name, folder=None):
        """Keeps a file open, so that it stays readable and its inode number is not used again."""
        inode = os.stat(name, dir_fd=folder).st_ino
        if inode not in self._open:
            self._open[inode] = os.open(name, os.O_RDONLY, dir_fd=folder)
        return inode

    def _now(self, inode):
        descriptor = self._open[inode]
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            return {name: self._hold(name, descriptor) for name in os.listdir(descriptor)}
        return os.pread(descriptor, status.st_size, 0)

    def _sync(self, descriptor):
        if not self._busy:
            # The file may have no name yet, and may be open only for writing.
            inode = self._hold(f"/dev/fd/{descriptor}")
            self.synced[inode] = self._now(inode)

    def _walk(self, inode):
        found = {inode: self._now(inode)}
        if isinstance(found[inode], dict):
            for child in found[inode].values():
                found |= self._walk(child)
        return found

    def _sync_all(self):
        if not self._busy:
            self.synced |= self._walk(self._hold(self.root))

    def image(self, survives, inode=None):
        """The files after a power cut now. `survives()` decides for each unsynced change."""
        inode = inode or self._hold(self.root)
        now = self._now(inode)
        safe = self.synced.get(inode, type(now)())
        if isinstance(now, bytes):
            return now if now == safe or survives() else safe
        names = {}
        for name in sorted(safe.keys() | now.keys()):
            unchanged = safe.get(name) == now.get(name)
            if child := (now if unchanged or survives() else safe).get(name):
                names[name] = self.image(survives, child)
        return names

    def close(self):
        for descriptor in self._open.values():
            os.close(descriptor)


def restore(image, path):
    if isinstance(image, bytes):
        path.write_bytes(image)
        return
    path.mkdir()
    for name, child in image.items():
        restore(child, path / name)
