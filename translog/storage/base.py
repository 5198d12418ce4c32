"""Where a log's files are: the interfaces that directories, servers and buckets provide."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from itertools import chain, islice
from typing import TypeVar

from translog.errors import StorageError
from translog.formats.tiles import WIDTH, Tile

CHECKPOINT = "checkpoint"
JOURNAL = "journal"

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Conflict(StorageError):
    """Another writer changed a file first."""


class Missing(StorageError):
    """The storage answered, and has no such file or will not give it."""


class Source(ABC):
    """Read access to a tile tree. Nothing that it returns is trusted."""

    location: str
    parallel = 1
    """How many reads are worth having under way at once."""
    may_be_stale = False
    """Whether a cache may lie between us and the log."""
    index: Callable[[bytes], bytes | None] | None = None
    """Answers look-ups, where the log's own directory is at hand."""

    @abstractmethod
    def read(self, path: str, limit: int) -> bytes | None:
        """A file, or None if there is none. One over `limit` bytes is a StorageError."""

    def names(self, folder: str) -> list[str]:
        """The names of the files in a folder, where they can be listed."""
        return []

    def partials(self, tile: Tile) -> list[Tile]:
        """The partial forms of a tile that can be listed, from the narrowest."""
        names = set(self.names(f"{tile.full().path()}.p"))
        return [tile._replace(width=width) for width in range(1, WIDTH) if str(width) in names]

    def look_up(self, digest: bytes) -> bytes | None:
        """The index's answer for a key's digest, or None if there is no index here."""
        return None if self.index is None else self.index(digest)

    def contains(self, path: str) -> bool:
        """False if a symbolic link leads `path` out of the tree."""
        return True

    def close(self) -> None:
        """Releases connections, if there are any."""
        return

    def name(self, path: str) -> str:
        return f"{self.location.rstrip('/')}/{path}"

    def too_large(self, path: str, limit: int) -> StorageError:
        return StorageError(f"{self.name(path)} is larger than the {limit:,} bytes it can have")

    def map(self, job: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """Runs `job` on each item, in order, at most `parallel` ahead of the consumer."""
        if self.parallel == 1:
            yield from map(job, items)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        pool, process = ThreadPoolExecutor(self.parallel), os.getpid()
        running: deque[tuple[_Item, Future[_Result]]] = deque()
        rest = iter(items)
        try:
            while process == os.getpid():
                more = islice(rest, self.parallel - len(running))
                running.extend([(item, pool.submit(job, item)) for item in more])
                if not running:
                    return
                yield running.popleft()[1].result()
        finally:
            if process == os.getpid():
                pool.shutdown(wait=False, cancel_futures=True)
        # The consumer has forked, and this is the child, where the pool has no threads.
        yield from self.map(job, chain([item for item, _ in running], rest))


class Store(Source):
    """Write access. Tiles are only ever created. CHECKPOINT and JOURNAL are swapped."""

    takes_turns = False
    """Whether `exclusive` keeps all other writers out."""

    @abstractmethod
    def load(self, path: str, limit: int) -> tuple[bytes, str] | None:
        """A file that can be swapped, as it durably is, and its version."""

    @abstractmethod
    def swap(self, path: str, data: bytes, version: str | None) -> str:
        """Durably replaces that version (None: no file) and returns the new one, or Conflict."""

    @abstractmethod
    def create(self, files: Mapping[str, bytes]) -> None:
        """Makes all the files durable. One that exists with other contents is a ForkError."""

    @abstractmethod
    def repair(self, path: str, data: bytes) -> None:
        """Replaces a damaged tile."""

    @abstractmethod
    def remove(self, folder: str) -> None:
        """Deletes a folder of partial tiles, which need not exist."""

    def check_conditions(self) -> None:
        """Raises StorageError if `swap` and `create` cannot keep their promises here."""
        return

    def exclusive(self) -> AbstractContextManager[None]:
        """Must be held around the calls above. Where it can, it makes other writers wait."""
        return nullcontext()


def http_headers(path: str) -> dict[str, str]:
    """What c2sp.org/tlog-tiles asks of whatever serves a file."""
    if path == CHECKPOINT:
        return {"Content-Type": "text/plain; charset=utf-8", "Cache-Control": "no-cache"}
    return {
        "Content-Type": "application/octet-stream",
        "Cache-Control": "public, max-age=31536000, immutable",
    }


def is_url(location: str | os.PathLike[str]) -> bool:
    return isinstance(location, str) and "://" in location
