"""Folders on disk: walking one, naming a place inside one, and writing many files durably."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import BinaryIO, Self

from translog.support import atomic_write, describe, make_directory, printable, sync, sync_path
from trustee import files
from trustee.errors import InputError
from trustee.roles.polling import FAILURES

Progress = Callable[[int, int], None]
SEALED, RECEIPT = ".sealed", ".receipt"
STEP = 64
"""Records written between two waits for the disk. Each holds up to two files open."""

_JUNCTION = 0xA0000003  # what Windows has besides symbolic links
_AT_ONCE = 4
_STEP_BYTES = 64 * 2**20
# Windows takes these for drives, streams or devices, and drops a final dot or space.
_WINDOWS_UNSAFE = re.compile(r"(?is).*[\\:].*|.*[. ]|(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")


@dataclass
class Outcome:
    """What became of a batch. One file's failure does not stop the others.

    `written` maps each input's path to its output's. `unchanged` lists the inputs that an earlier
    run had finished. `failures` maps an input's path to its exception: running the same call again
    tries just those.
    """

    written: dict[str, str] = field(default_factory=dict)
    unchanged: list[str] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)

    @contextmanager
    def _attempt(self, path: str) -> Iterator[None]:
        try:
            yield
        except FAILURES as error:
            self.failures[path] = error.with_traceback(None)


def explain(path: str, error: Exception) -> str:
    """One line that names the file."""
    text, name = describe(error), printable(path)
    return text if text.startswith(name) else f"{name}: {text}"


def walk(
    folder: str,
    failed: Callable[[str, OSError], None],
    *,
    follow: bool,
    skip: tuple[str, ...] = (),
) -> Iterator[os.DirEntry[str]]:
    """All that is under `folder` but folders, in order. With `follow`, through links too."""
    pending, seen = [folder], {os.path.realpath(path) for path in skip}
    while pending:
        here = pending.pop()
        if (real := os.path.realpath(here)) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(here) as listing:
                entries = sorted(listing, key=lambda entry: entry.name, reverse=True)
        except OSError as error:
            failed(here, error)
            continue
        below = []
        while entries:  # each is dropped as it is yielded, as a folder may hold very many
            entry = entries.pop()
            try:
                is_folder = entry.is_dir(follow_symlinks=follow)
            except OSError:  # a loop of links
                is_folder = False
            if is_folder:
                below.append(entry.path)
            else:
                yield entry
        pending += reversed(below)


def inside(root: str, name: str) -> str:
    """The path of `name`, written with slashes, under `root`. Raises if it could lead elsewhere."""
    parts = name.split("/")
    unsafe = os.name == "nt" and any(map(_WINDOWS_UNSAFE.fullmatch, parts))
    if unsafe or "\0" in name or {"", ".", ".."}.intersection(parts):
        raise InputError(f"the name '{name[:200]}' is not a plain path inside the output folder")
    path = root
    for part in parts:
        path = os.path.join(path, part)
        with suppress(FileNotFoundError):
            status = os.lstat(path)  # which also refuses a name that is too long
            if stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", None) == _JUNCTION:
                raise InputError(f"{path} is a link, which could lead out of the output folder")
    return path


def check_free(path: str, overwrite: bool, inputs: files.Inputs) -> None:
    if os.path.lexists(path):
        inputs.protect(path)
        if not overwrite:
            raise InputError(f"{path} already exists: choose another name, or pass --force")
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a regular file, and is not overwritten")


class Draft:
    """The files of one record, written but without their names yet. The last opened comes first."""

    def __init__(self, source: str, overwrite: bool) -> None:
        self.source, self._overwrite = source, overwrite
        self.stack = ExitStack()
        self.files: dict[str, BinaryIO] = {}
        self.output = ""

    def open(self, path: str, *, private: bool = False) -> BinaryIO:
        if not os.path.isdir(folder := os.path.dirname(path) or "."):
            make_directory(folder, private=private)
        # `Staging` does the waiting for the disk.
        overwrite = self._overwrite and os.path.lexists(path)
        writing = atomic_write(path, overwrite=overwrite, private=private, sync_limit=-1)
        self.files[path] = self.stack.enter_context(writing)
        return self.files[path]

    def first(self, step: Callable[[], None]) -> None:
        """Run `step` before the files opened so far get their names, unless the draft fails."""
        self.stack.push(lambda failure, *_: None if failure else step())


class Staging:
    """Writes files that each appear whole, and waits for the disk once for many of them.

    `before` is called with each step's drafts once they are durable, before they get their names.
    """

    def __init__(
        self,
        outcome: Outcome,
        overwrite: bool,
        sync_all: bool,
        before: Callable[[list[Draft]], None] = lambda _: None,
    ) -> None:
        self._outcome, self._overwrite, self._before = outcome, overwrite, before
        self._limit = files.sync_limit(sync_all)
        self._drafts: list[Draft] = []
        self._syncs: list[Future[None]] = []
        self._syncing = self._bytes = 0
        # Threads wait for the disk while the next files are made. The system merges their waits.
        self._pool = ThreadPoolExecutor(8)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._pool:
            self._commit()  # after an interruption too: what is finished is kept

    @contextmanager
    def draft(self, source: str) -> Iterator[Draft]:
        """A failure in the block is this source's alone."""
        draft = Draft(source, self._overwrite)
        with self._outcome._attempt(source), draft.stack:
            yield draft
            for file in draft.files.values():
                file.flush()
                self._bytes += file.tell()
            if draft.files:
                draft.stack = draft.stack.pop_all()
                self._drafts.append(draft)
                if len(self._drafts) - self._syncing >= _AT_ONCE:
                    self._start_sync()
        if len(self._drafts) >= STEP or self._bytes >= _STEP_BYTES:
            self._commit()

    def _commit(self) -> None:
        self._start_sync()
        drafts, syncs = self._drafts, self._syncs
        self._drafts, self._syncs, self._syncing, self._bytes = [], [], 0, 0
        with ExitStack() as abandoning:
            for draft in drafts:
                abandoning.push(draft.stack)
            for each in wait(syncs).done:
                each.result()
            self._before(drafts)
            for draft in drafts:
                with self._outcome._attempt(draft.source):
                    draft.stack.close()
                    self._outcome.written[draft.source] = draft.output
        for folder in {os.path.dirname(path) for draft in drafts for path in draft.files}:
            sync_path(folder or ".")

    def _start_sync(self) -> None:
        self._syncs.append(self._pool.submit(self._sync, self._drafts[self._syncing :]))
        self._syncing = len(self._drafts)

    def _sync(self, drafts: list[Draft]) -> None:
        for file in (file for draft in drafts for file in draft.files.values()):
            if self._limit is None or file.tell() <= self._limit:
                sync(file.fileno())
