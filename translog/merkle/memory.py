"""The two logs that live in memory. Hashes are packed in byte arrays, at 64 bytes an entry."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import accumulate

from translog.merkle.hashing import (
    EMPTY_ROOT,
    HASH_SIZE,
    Head,
    leaf_hash,
    leaf_hashes,
    link_hash,
    parents,
    split_hashes,
)
from translog.merkle.proofs import ExtensionProof, PresenceProof, own_presence_proof
from translog.merkle.speedups import accelerated
from translog.merkle.tree import LogView, MerkleView, Node

_hash_at = struct.Struct(f"{HASH_SIZE}s").unpack_from
# Small enough for the hashes in flight to stay in the processor's cache.
_CHUNK = 4096


def as_entries(entries: Iterable[bytes]) -> list[bytes]:
    """The entries as immutable bytes, or TypeError."""
    values = list(entries)
    kinds = set(map(type, values))
    for kind in kinds:
        if not issubclass(kind, (bytes, bytearray, memoryview)):
            raise TypeError(f"an entry must be bytes, not {kind.__name__}")
    return values if kinds <= {bytes} else list(map(bytes, values))


def find_hash(packed: bytes | bytearray, value: bytes) -> int | None:
    """The index of `value` among packed hashes."""
    at = packed.find(value)
    while at > 0 and at % HASH_SIZE:
        at = packed.find(value, at + 1)
    return None if at < 0 else at // HASH_SIZE


class Log(LogView):
    """An append-only log in memory, with the paper's properties P1-P7. It starts with `entries`.

    MerkleLog and HashList are the two kinds. Neither is safe for appending from several threads.
    """

    def __init__(self, entries: Iterable[bytes] = ()) -> None:
        self._entries: list[bytes] = []
        self._leaves = bytearray()
        self.extend(entries)

    @abstractmethod
    def _grow(self, leaves: list[bytes]) -> None:
        """Adds the hashes above `leaves`, which are about to join `_leaves`."""

    @property
    def size(self) -> int:
        return len(self._entries)

    def append(self, entry: bytes) -> int:
        """Adds an entry and returns its index. Raises TypeError unless it is bytes."""
        return self.extend((entry,)).start

    def extend(self, entries: Iterable[bytes]) -> range:
        """Adds all the entries, or none if one is not bytes, and returns their indexes."""
        added, start = as_entries(entries), self.size
        for at in range(0, len(added), _CHUNK):
            chunk = added[at : at + _CHUNK]
            leaves = leaf_hashes(chunk)
            self._grow(leaves)
            self._leaves += b"".join(leaves)
            self._entries += chunk
        return range(start, self.size)

    def entry(self, index: int) -> bytes:
        self._check_index(index, self.size)
        return self._entries[index]

    def find(self, entry: bytes) -> int | None:
        return find_hash(self._leaves, leaf_hash(entry))


class MerkleLog(Log, MerkleView):
    """An RFC 6962 / RFC 9162 Merkle tree with SHA-256. Proofs have about log2(size) hashes.

    `MerkleLog(entries)` builds one in memory. For one on disk, see DurableLog.
    """

    def __init__(self, entries: Iterable[bytes] = ()) -> None:
        super().__init__()
        self._levels = [self._leaves]
        self.extend(entries)

    def _grow(self, leaves: list[bytes]) -> None:
        row, level, count = leaves, 0, self.size
        while True:
            if count % 2:
                row = [*_hash_at(self._levels[level], (count - 1) * HASH_SIZE), *row]
            row, level, count = parents(row), level + 1, count // 2
            if not row:
                return
            if level == len(self._levels):
                self._levels.append(bytearray())
            self._levels[level] += b"".join(row)

    def _read_nodes(self, nodes: Sequence[Node]) -> list[bytes]:
        levels = self._levels
        return [_hash_at(levels[level], index * HASH_SIZE)[0] for level, index in nodes]

    def prove_presence(self, index: int, size: int | None = None) -> PresenceProof:
        count = len(self._entries)
        if size is None and 0 <= index < count:
            # The common case, in as few calls as it can take.
            path = siblings(self._levels, self._spine(count), 0, index, count)
            return own_presence_proof(index, count, path)
        return super().prove_presence(index, size)

    def _path(self, level: int, leaf: int, size: int) -> Sequence[bytes]:
        # Memory needs no plan, and making one would be most of a proof's time.
        return siblings(self._levels, self._spine(size), level, leaf, size)


@accelerated
def siblings(
    rows: list[bytearray], spine: list[bytes], level: int, leaf: int, size: int
) -> tuple[bytes, ...]:
    """MerkleView._path for packed rows."""
    path = []
    for up in range(level, (size - 1).bit_length()):
        index = leaf >> up ^ 1
        if index < size >> up:
            path.append(_hash_at(rows[up], index * HASH_SIZE)[0])
        elif index == (size - 1) >> up:
            path.append(spine[up - 1])
    return tuple(path)


class HashList(Log):
    """The paper's hash list: each root hashes the one before. Proofs grow with the log.

    `HashList(entries)` builds one in memory. It has a MerkleLog's calls, and the same verifiers.
    """

    def __init__(self, entries: Iterable[bytes] = ()) -> None:
        self._roots = bytearray(EMPTY_ROOT)
        super().__init__(entries)

    def _grow(self, leaves: list[bytes]) -> None:
        roots = accumulate(leaves, link_hash, initial=self.head().root)
        self._roots += b"".join(roots)[HASH_SIZE:]

    def head(self, size: int | None = None) -> Head:
        size = self._earlier(size)
        return Head(size, _hash_at(self._roots, size * HASH_SIZE)[0], "hash-list")

    def prove_presence(self, index: int, size: int | None = None) -> PresenceProof:
        size = self._earlier(size)
        self._check_index(index, size)
        hashes = [self.head(index).root, *self._leaves_between(index + 1, size)]
        return PresenceProof(index, size, hashes, "hash-list")

    def prove_extension(self, old_size: int, size: int | None = None) -> ExtensionProof:
        size = self._earlier(size)
        hashes = self._leaves_between(self._earlier(old_size, size), size)
        return ExtensionProof(old_size, size, hashes, "hash-list")

    def _leaves_between(self, start: int, stop: int) -> list[bytes]:
        return split_hashes(bytes(self._leaves[start * HASH_SIZE : stop * HASH_SIZE]))
