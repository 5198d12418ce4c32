"""What every writer offers, and how it cuts a stream of entries into batches."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Self

from translog.formats.journal import BATCH_BYTES, BATCH_ENTRIES
from translog.formats.tiles import MAX_ENTRY, check_entry_sizes
from translog.merkle.memory import as_entries


class LogWriter(ABC):
    """An index is returned only once the entry and a checkpoint that covers it are durable.

    After an error the entry may be in the log all the same. Writers are safe for threads.
    """

    _batch_entries = BATCH_ENTRIES

    @abstractmethod
    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        """Appends one batch, of a size that has been checked."""

    @abstractmethod
    def close(self) -> None:
        """Releases files and connections."""

    def append(self, entry: bytes) -> int:
        return self.extend((entry,))[0]

    def extend(self, entries: Iterable[bytes]) -> Sequence[int]:
        """Appends the entries in order and returns their indexes, as a range where possible."""
        parts = list(self.stream(entries))
        start = stop = parts[0][0] if parts else 0
        for part in parts:
            if part != range(stop, stop + len(part)):
                return list(chain.from_iterable(parts))
            stop += len(part)
        return range(start, stop)

    def stream(self, entries: Iterable[bytes]) -> Iterator[Sequence[int]]:
        """Appends as it is iterated, and yields the indexes of each batch as it becomes durable."""
        if isinstance(entries, list | tuple):
            # These can be checked whole, so that a bad entry leaves the log untouched.
            check_entry_sizes(entries := as_entries(entries))
        for batch in _batches(iter(entries), self._batch_entries):
            yield self._commit(batch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _batches(entries: Iterator[bytes], most: int) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    room = BATCH_BYTES
    # Takes as many as fit even if all are of the largest size.
    while more := as_entries(islice(entries, min(room // MAX_ENTRY + 1, most - len(batch)))):
        check_entry_sizes(more)
        batch += more
        room -= sum(map(len, more))
        if room <= 0 or len(batch) == most:
            yield batch
            batch, room = [], BATCH_BYTES
    if batch:
        yield batch
