"""One client for a log in a directory, behind a URL or in a bucket."""

import os
from pathlib import Path
from typing import Self

from translog.errors import InputError, ProofError, StorageError
from translog.formats.checkpoint import Checkpoint
from translog.formats.note import MAX_NOTE
from translog.formats.policy import Trust, as_policy, verify_checkpoint
from translog.formats.text import printable
from translog.read.snapshot import Snapshot
from translog.storage.base import CHECKPOINT, Source, is_url
from translog.storage.config import LogHome
from translog.storage.directory import DirectorySource
from translog.system.files import StrPath


def open_source(location: StrPath) -> Source:
    if is_url(location):
        scheme = str(location).partition("://")[0].lower()
        if scheme in ("http", "https"):
            from translog.storage.web import WebSource

            return WebSource(str(location))
        if scheme == "s3":
            from translog.storage.bucket import BucketStore

            return BucketStore(str(location))
        raise InputError(f"a log's URL is http, https or s3, not {printable(scheme, 20)}")
    home = LogHome(location)
    # A log that has moved to a bucket may have left a stale public/ behind.
    if home.public.is_dir() and not os.access(home.settings_file, os.R_OK):
        return DirectorySource(home.public)
    if home.private.is_dir():
        return home.store(home.settings())
    if not Path(location).is_dir():
        raise StorageError(f"there is no log at {location}: not a directory")
    return DirectorySource(location)


class LogReader:
    """Reads the log at a path, or at an http, https or s3 URL.

    `trust` is a Policy, or the log's key or keys. With None no signature is checked, which suits
    only a caller who passes the checkpoint on to a verifier. Raises InputError for a bad key or
    URL, and StorageError if a path is not a directory.
    """

    def __init__(self, location: StrPath, trust: Trust | None) -> None:
        self._policy = None if trust is None else as_policy(trust)
        self._source = open_source(location)

    def latest(self) -> Snapshot:
        """The log as of the checkpoint that it publishes now.

        Raises ProofError unless that meets `trust`, and StorageError if it cannot be read.
        """
        # Go's checksum database has its own name for the checkpoint.
        for path in (CHECKPOINT, "latest"):
            if (note := self._source.read(path, MAX_NOTE)) is not None:
                try:
                    return self.at(note)
                except ProofError as error:
                    raise type(error)(f"{self._source.name(path)}: {error}") from None
        raise StorageError(f"there is no log at {self._source.location}: it has no checkpoint")

    def at(self, note: bytes | str) -> Snapshot:
        """The log as of a signed checkpoint that came some other way, or ProofError."""
        if self._policy is None:
            return Snapshot(self._source, Checkpoint.parse_unverified(note))
        return Snapshot(self._source, verify_checkpoint(note, self._policy), self._policy)

    def close(self) -> None:
        """Releases connections, as leaving a `with` block does."""
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
