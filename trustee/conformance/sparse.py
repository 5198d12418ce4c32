"""A Merkle log of up to 2^63 entries, nearly all of them the same filler."""

from bisect import bisect_left
from functools import lru_cache

from trustee.conformance.model import left_size
from trustee.formats.crypto import sha256


@lru_cache(maxsize=4096)
def _filler(size: int) -> bytes:
    if size == 1:
        return sha256(b"\0filler")
    k = left_size(size)
    return sha256(b"\1", _filler(k), _filler(size - k))


class SparseLog:
    def __init__(self) -> None:
        self.size = 0
        self._indexes: list[int] = []
        self._hashes: dict[tuple[int, int], bytes] = {}

    def skip(self, count: int) -> None:
        self.size += count

    def append(self, entry: bytes) -> int:
        index = self.size
        self._indexes.append(index)
        self._hashes[index, index + 1] = sha256(b"\0", entry)
        self.size += 1
        return index

    def hash(self, low: int, high: int) -> bytes:
        if (low, high) not in self._hashes:
            if bisect_left(self._indexes, low) == bisect_left(self._indexes, high):
                return _filler(high - low)
            self._hashes[low, high] = self._join(low, high)
        return self._hashes[low, high]

    def _join(self, low: int, high: int) -> bytes:
        middle = low + left_size(high - low)
        return sha256(b"\1", self.hash(low, middle), self.hash(middle, high))

    def presence(self, index: int, size: int, low: int = 0) -> tuple[bytes, ...]:
        if size - low == 1:
            return ()
        middle = low + left_size(size - low)
        if index < middle:
            return (*self.presence(index, middle, low), self.hash(middle, size))
        return (*self.presence(index, size, middle), self.hash(low, middle))

    def extension(self, old: int, size: int, low: int = 0) -> tuple[bytes, ...]:
        if old == 0 or old > size:
            return ()
        if old == size:
            return (self.hash(low, size),) if low else ()
        middle = low + left_size(size - low)
        if old <= middle:
            return (*self.extension(old, middle, low), self.hash(middle, size))
        return (*self.extension(old, size, middle), self.hash(low, middle))


class Fork(SparseLog):
    """Another log, with the entry at `index` replaced."""

    def __init__(self, log: SparseLog, index: int, entry: bytes) -> None:
        super().__init__()
        self.size = log.size
        self._log, self._index, self._leaf = log, index, sha256(b"\0", entry)

    def hash(self, low: int, high: int) -> bytes:
        if not low <= self._index < high:
            return self._log.hash(low, high)
        return self._leaf if high - low == 1 else self._join(low, high)
