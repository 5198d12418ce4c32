"""Holding a log to what it showed before, for those who keep a memory: followers and mirrors."""

import time
from hashlib import sha256
from pathlib import Path

from translog.errors import Error, ProofError
from translog.formats.checkpoint import Checkpoint
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.system import files

_STALE_PAUSES = (0.1, 0.5, 1.5, 3.0)


def latest_after(reader: LogReader, known: Checkpoint | None) -> Snapshot:
    """Gives a cache a few seconds, if it shows an earlier checkpoint of the known history."""
    log = reader.latest()
    for pause in _STALE_PAUSES if log._source.may_be_stale else ():
        if known is None or log.size >= known.head.size:
            break
        try:
            log._verify_same_history(known.head)
        except Error:
            break
        time.sleep(pause)
        log = reader.latest()
    return log


def hold_to(log: Snapshot, known: Checkpoint, state: files.StrPath) -> None:
    """Raises unless the log extends `known`, and then saves both checkpoints beside `state`."""
    try:
        log.verify_prefix(known.head)
    except ProofError as error:
        # A fork shows as wrong tiles where a cache still holds the old ones.
        raise type(error)(f"{error}. {_keep_evidence(known, log.checkpoint, state)}") from None


def _keep_evidence(old: Checkpoint, new: Checkpoint, state: files.StrPath) -> str:
    folder = Path(f"{state}.evidence-{sha256(old.note + new.note).hexdigest()[:12]}")
    try:
        files.make_directory(folder)
        files.write_file(folder / "old.checkpoint", old.note, overwrite=True)
        files.write_file(folder / "new.checkpoint", new.note, overwrite=True)
    except OSError as error:
        return f"The evidence could not be saved in {folder}: {error.strerror}"
    return f"Both checkpoints are saved in {folder}"
