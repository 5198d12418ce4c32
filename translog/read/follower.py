"""Tailing a log, with a memory that catches forks and rollbacks."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from translog.errors import InputError
from translog.formats.checkpoint import Checkpoint
from translog.formats.note import MAX_NOTE
from translog.formats.policy import Policy, verify_checkpoint
from translog.formats.text import printable
from translog.read.history import hold_to, latest_after
from translog.read.reader import LogReader
from translog.read.snapshot import Batch
from translog.system import files
from translog.system.locks import locked

_VERSION = 1
_SAVE_EVERY = 1.0


def default_state(policy: Policy, checkpoint: Checkpoint) -> Path:
    """The state for the log that signed `checkpoint`, whatever its address or the other keys.

    Each key names a file. A log's other keys get links to it, so a change of key forgets nothing.
    """
    signers = verify_checkpoint(checkpoint.note, policy).signers
    names = {checkpoint.origin, *(key.name for key in policy.log_keys if key in signers)}
    folder, paths = Path(os.path.realpath(files.state_folder())), []
    for key in policy.log_keys:
        if key.name in names:
            digest = sha256(f"{key}\n{policy.origin or key.name}".encode()).hexdigest()
            paths.append(folder / f"follow-{digest[:32]}.json")
    state = next(filter(None, map(_named_state, paths)), paths[0])
    files.make_directory(folder)
    for path in paths:
        if path != state and _named_state(path) is None:
            target = os.path.relpath(state, folder)
            try:
                path.symlink_to(target)
            except FileExistsError:
                pass
            except OSError:
                # Windows keeps symbolic links from most users.
                files.write_file(path.with_suffix(".link"), os.fsencode(target), overwrite=True)
    return state


def _named_state(path: Path) -> Path | None:
    """The state that a key's file is, or links to."""
    if os.path.lexists(path):
        return Path(os.path.realpath(path))
    with suppress(FileNotFoundError):
        return path.parent / os.fsdecode(files.read_bytes(path.with_suffix(".link"), 4096))
    return None


class Follower:
    """Tails the log that `reader` reads, and keeps its checkpoint and place in the file `state`.

    A new follower begins at index `start`, or with None at the log's end.
    """

    def __init__(self, reader: LogReader, state: files.StrPath, start: int | None = 0) -> None:
        self._reader, self._path, self._start = reader, Path(state), start

    def poll(self) -> Iterator[Batch]:
        """Yields the verified entries that are new since the last poll.

        A batch counts as handled once the next is asked for, so a crash repeats entries and never
        skips any. On a fork or a rollback, both checkpoints are saved and ForkError is raised.
        Raises ProofError for a damaged file, StorageError if the log cannot be read, and
        InputError if the state is damaged or is another log's.
        """
        files.make_directory(self._path.parent)
        with locked(f"{self._path}.lock"):
            saved = self._load()
            log = latest_after(self._reader, saved[0] if saved else None)
            new = log.checkpoint
            if saved is None:
                position = log._earlier(self._start)
            else:
                old, position = saved
                if old.origin != new.origin:
                    raise InputError(f"{self._path} follows another log, {printable(old.origin)}")
                hold_to(log, old, self._path)
            if saved is None or saved[0].head != new.head:
                self._save(new, position)
            due = time.monotonic() + _SAVE_EVERY
            for batch in log.batches(position):
                yield batch
                if batch.stop == log.size or time.monotonic() > due:
                    self._save(new, batch.stop)
                    due = time.monotonic() + _SAVE_EVERY

    def _load(self) -> tuple[Checkpoint, int] | None:
        try:
            state = json.loads(files.read_text(self._path, 6 * MAX_NOTE, "a follower's state"))
            checkpoint, position = Checkpoint.parse_unverified(state["checkpoint"]), state["next"]
            if state["version"] == _VERSION and type(position) is int:
                if 0 <= position <= checkpoint.head.size:
                    return checkpoint, position
        except FileNotFoundError:
            return None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            pass
        raise InputError(f"{self._path} is not a follower's state that this release can read")

    def _save(self, checkpoint: Checkpoint, position: int) -> None:
        state = {"version": _VERSION, "checkpoint": checkpoint.note.decode(), "next": position}
        files.write_file(self._path, f"{json.dumps(state, indent=1)}\n".encode(), overwrite=True)
