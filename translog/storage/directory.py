"""A tile tree in a directory.

A file is written under another name, synced, and then renamed, so that a reader or a web server
never sees part of one, even after a power cut. Only the journal, which no reader sees, is written
in place.
"""

import hashlib
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from translog.errors import ForkError, StorageError
from translog.formats.journal import is_in_place
from translog.storage.base import JOURNAL, Conflict, Source, Store
from translog.system import bulk
from translog.system import files as fs
from translog.system.console import describe
from translog.system.locks import locked

_STAGED = ".staged-"
# A journal with more than this left over from a large batch is replaced.
_JOURNAL_SLACK = 1 << 16


class DirectorySource(Source):
    def __init__(self, root: fs.StrPath) -> None:
        self.location = os.fspath(root)
        self._root = os.path.realpath(root)

    def read(self, path: str, limit: int) -> bytes | None:
        return self._read(f"{self._root}/{path}", path, limit)

    def _read(self, file: str, path: str, limit: int) -> bytes | None:
        try:
            # Without O_NONBLOCK, a pipe in a copied tree would hang its reader.
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
            descriptor = os.open(file, flags)
            try:
                status = os.fstat(descriptor)
                if not stat.S_ISREG(status.st_mode):
                    raise StorageError(f"{self.name(path)} is not a regular file")
                if status.st_size > limit:
                    raise self.too_large(path, limit)
                with open(descriptor, "rb", buffering=0, closefd=False) as opened:
                    return opened.readall()
            finally:
                os.close(descriptor)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StorageError(f"cannot read {self.name(path)}: {error.strerror}") from error

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(f"{self._root}/{folder}")
        except (FileNotFoundError, NotADirectoryError):
            return []

    def contains(self, path: str) -> bool:
        return Path(self._root, path).resolve().is_relative_to(self._root)


class DirectoryStore(DirectorySource, Store):
    """The tree in `public`. The journal and the lock are in `private`."""

    takes_turns = True

    def __init__(self, public: fs.StrPath, private: fs.StrPath) -> None:
        super().__init__(public)
        self._private = os.path.realpath(private)
        self._durable_folders = {self._root}

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        try:
            with locked(f"{self._private}/lock"):
                yield
        except OSError as error:
            raise StorageError(f"cannot write {self.location}: {describe(error)}") from error

    def _home(self, path: str) -> str:
        return self._private if path == JOURNAL else self._root

    def load(self, path: str, limit: int) -> tuple[bytes, str] | None:
        # A killed writer may have left a name, or a journal, that a power cut could still undo.
        file = f"{self._home(path)}/{path}"
        fs.sync_path(self._home(path))
        data = self._read(file, path, limit)
        if data is not None and is_in_place(data):
            fs.sync_path(file)
        return None if data is None else (data, _version(data))

    def swap(self, path: str, data: bytes, version: str | None) -> str:
        home = self._home(path)
        current = self._read(f"{home}/{path}", path, 1 << 30)
        if version != (None if current is None else _version(current)):
            raise Conflict(f"another writer changed {self.name(path)}")
        if path == JOURNAL and current and is_in_place(current) and is_in_place(data):
            if len(current) <= len(data) + _JOURNAL_SLACK:
                bulk.overwrite(f"{home}/{path}", data)
                return _version(data + current[len(data) :])
        with fs.syncing(home):
            self._install(home, {f"{home}/{path}": data})
        return _version(data)

    def create(self, files: Mapping[str, bytes]) -> None:
        new = {}
        for path, data in files.items():
            if not os.path.lexists(f"{self._root}/{path}"):
                new[f"{self._root}/{path}"] = data
            elif self.read(path, 1 << 30) != data:
                raise ForkError(f"{self.name(path)} already exists with other contents")
        folders = {os.path.dirname(f"{self._root}/{path}") for path in files}
        self._write_tiles(new, folders)

    def repair(self, path: str, data: bytes) -> None:
        file = f"{self._root}/{path}"
        self._durable_folders = {self._root}
        self._write_tiles({file: data}, {os.path.dirname(file)})

    def _write_tiles(self, files: Mapping[str, bytes], folders: set[str]) -> None:
        unsure = set()
        for folder in folders:
            if not os.path.isdir(folder):
                self._durable_folders.discard(folder)
            while folder not in self._durable_folders:
                unsure.add(folder)
                folder = os.path.dirname(folder)
        with ExitStack() as changing:
            # Parents sort first, so each is open before anything is made in it.
            for folder in sorted(folders | set(map(os.path.dirname, unsure))):
                if folder in unsure:
                    os.makedirs(folder, exist_ok=True)
                changing.enter_context(fs.syncing(folder))
            self._install(self._root, files)
        self._durable_folders |= unsure

    def _install(self, home: str, files: Mapping[str, bytes]) -> None:
        staged = [f"{home}/{_STAGED}{number}" for number in range(len(files))]
        _remove_staged(home)
        try:
            bulk.write_durably(home, dict(zip(staged, files.values(), strict=True)))
            for name, file in zip(staged, files, strict=True):
                fs.replace(name, file)
        except OSError:
            with suppress(OSError):
                _remove_staged(home)
            raise

    def remove(self, folder: str) -> None:
        self._durable_folders.discard(f"{self._root}/{folder}")
        for name in self.names(folder):
            os.unlink(f"{self._root}/{folder}/{name}")
        with suppress(FileNotFoundError):
            os.rmdir(f"{self._root}/{folder}")


def _version(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _remove_staged(home: str) -> None:
    for name in os.listdir(home):
        if name.startswith(_STAGED):
            os.unlink(f"{home}/{name}")
