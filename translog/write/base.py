"""What every writer offers, and how it cuts a stream of entries into batches."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Self

from translog.formats.journal import BATCH_BYTES, BATCH_ENTRIES
from translog.formats.tiles import MAX_ENTRY, check_entry_sizes
from translog.merkle.memory import as_entries


class LogWriter(ABC):
    """What can be appended to: a DurableLog, or what `open_writer` gives for a server.

    An index is returned only once the entry and a checkpoint that covers it are durable. Every
    append raises TypeError for an entry that is not bytes, InputError for one over MAX_ENTRY,
    and StorageError if it cannot be published. After a StorageError, or if an `await` is
    cancelled, the entry may reach the log all the same. Writers are safe for threads and `fork`.
    """

    @abstractmethod
    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        """Appends one batch, of a size that has been checked."""

    @abstractmethod
    def close(self) -> None:
        """Releases files and connections."""

    def _batch_limits(self, at_once: bool) -> tuple[int, int]:
        """The entries and bytes that fill a batch. `at_once` if the caller waits for many."""
        return BATCH_ENTRIES, BATCH_BYTES

    async def _commit_async(self, entries: list[bytes]) -> Sequence[int]:
        import asyncio

        return await asyncio.to_thread(self.extend, entries)

    def append(self, entry: bytes) -> int:
        """Adds an entry, and returns its index."""
        return self.extend((entry,))[0]

    def extend(self, entries: Iterable[bytes]) -> Sequence[int]:
        """Appends the entries in order and returns their indexes, as a range where possible.

        Up to 65,536 entries or 8 MiB cost one commit; through a server, nearly 4 MiB.
        """
        return _joined(list(self._stream(entries, at_once=True)))

    def stream(self, entries: Iterable[bytes]) -> Iterator[Sequence[int]]:
        """Appends as it is iterated, and yields the indexes of each batch as it becomes durable."""
        return self._stream(entries, at_once=False)

    async def append_async(self, entry: bytes) -> int:
        """`append` for asyncio. The loop goes on meanwhile, and waiting tasks share a commit."""
        return (await self.extend_async((entry,)))[0]

    async def extend_async(self, entries: Iterable[bytes]) -> Sequence[int]:
        """`extend` for asyncio."""
        check_entry_sizes(entries := as_entries(entries))
        batches = _batches(iter(entries), BATCH_ENTRIES, BATCH_BYTES)
        return _joined([await self._commit_async(batch) for batch in batches])

    def _stream(self, entries: Iterable[bytes], at_once: bool) -> Iterator[Sequence[int]]:
        if isinstance(entries, list | tuple):
            # These can be checked whole, so that a bad entry leaves the log untouched.
            check_entry_sizes(entries := as_entries(entries))
            at_once = len(entries) > 1
        for batch in _batches(iter(entries), *self._batch_limits(at_once)):
            yield self._commit(batch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _joined(parts: list[Sequence[int]]) -> Sequence[int]:
    start = stop = parts[0][0] if parts else 0
    for part in parts:
        if part != range(stop, stop + len(part)):
            return list(chain.from_iterable(parts))
        stop += len(part)
    return range(start, stop)


def _batches(entries: Iterator[bytes], most: int, size: int) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    room = size
    # Takes as many as fit even if all are of the largest size.
    while more := as_entries(islice(entries, min(room // MAX_ENTRY + 1, most - len(batch)))):
        check_entry_sizes(more)
        batch += more
        room -= sum(map(len, more))
        if room <= 0 or len(batch) == most:
            yield batch
            batch, room = [], size
    if batch:
        yield batch
