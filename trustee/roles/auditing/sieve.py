"""Finding any of many record ids in the log's entries, raw or in hex, at any offset."""

import sys
from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, compress, count

_ID = 32
_WORD = 8
_MAX_WORDS = 2**19  # about 35 MB
_IS_HEX = bytes(byte in b"0123456789abcdefABCDEF" for byte in range(256))
_HEX_RUN = b"\1" * (2 * _ID)


def mentions(entry: bytes, record_id: bytes) -> bool:
    return record_id in entry or record_id.hex().encode() in entry.lower()


class Sieve:
    """Searches at a cost that hardly grows with the number of ids.

    Look at the 8-byte word at every `stride`th offset of the data. Wherever an id lies, one of
    those words starts within its first `stride` bytes. So it is enough to keep `stride` words of
    each id in a set, and to look closer only where one turns up. More ids get a shorter stride,
    which keeps the set small.
    """

    def __init__(self, record_ids: Collection[bytes]) -> None:
        self._ids = record_ids
        self._stride = next((s for s in (24, 8, 4, 2) if s * len(record_ids) <= _MAX_WORDS), 1)
        self._words = {
            int.from_bytes(record_id[at : at + _WORD], sys.byteorder)
            for record_id in record_ids
            for at in range(self._stride)
        }

    def search(self, entries: Sequence[bytes]) -> list[tuple[int, bytes]]:
        """The position of each entry that contains a record id, with that id, in order."""
        data = b"".join(entries)
        if not (hits := [*self._raw(data), *self._in_hex(data)]):
            return []
        ends = list(accumulate(map(len, entries)))
        found = set()
        for start, stop, record_id in hits:
            position = bisect_right(ends, start)
            if stop <= ends[position]:  # and not across two entries
                found.add((position, record_id))
        return sorted(found)

    def _raw(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        """Where each id starts and stops in `data`."""
        step = max(self._stride, _WORD)
        for first in range(0, _WORD, self._stride):
            rest = memoryview(data)[first:]
            words = rest[: len(rest) // _WORD * _WORD].cast("Q")[:: step // _WORD]
            if self._words.isdisjoint(words):
                continue
            for at in compress(count(first, step), map(self._words.__contains__, words)):
                for start in range(max(at - self._stride + 1, 0), at + 1):
                    if (candidate := data[start : start + _ID]) in self._ids:
                        yield start, start + _ID, candidate

    def _in_hex(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        marks, stop = data.translate(_IS_HEX) + b"\0", 0
        while (start := marks.find(_HEX_RUN, stop)) >= 0:
            stop = marks.index(0, start)
            # An id may begin at an even or an odd digit of the run.
            for first in range(start, min(start + 2, stop - 2 * _ID + 1)):
                raw = bytes.fromhex(data[first : stop - (stop - first) % 2].decode())
                if raw in self._ids:
                    yield first, first + 2 * _ID, raw
                elif len(raw) > _ID:
                    for begin, end, record_id in self._raw(raw):
                        yield first + 2 * begin, first + 2 * end, record_id
