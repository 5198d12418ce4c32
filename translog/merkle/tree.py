"""The interface of every log, and the one Merkle proof algorithm for memory, disk and network.

The algorithm plans which nodes it needs, has them read in one batch, and then only computes.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence

from translog.errors import ForkError, RangeError
from translog.merkle.hashing import EMPTY_ROOT, Head, node_hash
from translog.merkle.proofs import ExtensionProof, PresenceProof, own_presence_proof

# A level and an index in it: the subtree over entries index * 2^level up to (index + 1) * 2^level.
Node = tuple[int, int]


class LogView(ABC):
    """What any log can show. Each optional `size` names an earlier head.

    An index or a size outside the log raises RangeError. `len(log)`, `log[index]`, `entry in log`
    and iteration work as on a list.
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries."""

    @abstractmethod
    def head(self, size: int | None = None) -> Head:
        """The head now, or as it was at `size` entries."""

    @abstractmethod
    def entry(self, index: int) -> bytes:
        """The entry at `index`, counted from 0."""

    @abstractmethod
    def find(self, entry: bytes) -> int | None:
        """The first index that holds `entry`, or None."""

    @abstractmethod
    def prove_presence(self, index: int, size: int | None = None) -> PresenceProof:
        """A proof that the entry at `index` is under `head(size)`."""

    @abstractmethod
    def prove_extension(self, old_size: int, size: int | None = None) -> ExtensionProof:
        """A proof that `head(size)` extends `head(old_size)`."""

    def verify_prefix(self, head: Head) -> None:
        """Raises ForkError unless this log once had `head`."""
        if head.size > self.size:
            raise ForkError(f"the log has {self.size} entries, but had {head.size}: a rollback")
        if self.head(head.size) != head:
            raise ForkError(f"the log now has another root at size {head.size}: a fork")

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: int) -> bytes:
        """`entry`, with negative indexes counted from the end."""
        index = operator.index(index)
        return self.entry(index + self.size if -self.size <= index < 0 else index)

    def __contains__(self, entry: bytes) -> bool:
        return self.find(entry) is not None

    def _earlier(self, size: int | None, within: int | None = None) -> int:
        within = self.size if within is None else within
        if size is None:
            return within
        if not 0 <= size <= within:
            raise RangeError(f"size {size} is outside a log of {within} entries")
        return size

    def _check_index(self, index: int, size: int) -> None:
        if not 0 <= index < size:
            raise RangeError(f"index {index} is outside a log of {size} entries")


class MerkleView(LogView):
    """Heads and proofs of an RFC 9162 tree, from any store of its whole subtrees."""

    _last_spine: tuple[int, list[bytes]] = (0, [EMPTY_ROOT])

    @abstractmethod
    def _read_nodes(self, nodes: Sequence[Node]) -> list[bytes]:
        """The hashes of these whole subtrees."""

    def head(self, size: int | None = None) -> Head:
        size = self._earlier(size)
        return Head(size, self._spine(size)[-1])

    def prove_presence(self, index: int, size: int | None = None) -> PresenceProof:
        size = self._earlier(size)
        self._check_index(index, size)
        return own_presence_proof(index, size, self._path(0, index, size))

    def prove_extension(self, old_size: int, size: int | None = None) -> ExtensionProof:
        size = self._earlier(size)
        if self._earlier(old_size, size) in (0, size):
            return ExtensionProof(old_size, size, ())
        # RFC 9162 section 2.1.4.1 unrolled: the old tree's last whole subtree, and its path.
        level = (old_size & -old_size).bit_length() - 1
        index = (old_size - 1) >> level
        path = self._path(level, old_size - 1, size)
        start = self._read_nodes([(level, index)]) if index else []
        return ExtensionProof(old_size, size, [*start, *path])

    def _path(self, level: int, leaf: int, size: int) -> Sequence[bytes]:
        """The siblings on the way from a leaf to the root, from `level` up."""
        # At `meet` the way joins the right edge, and from there on has only left siblings.
        meet = max((leaf ^ (size - 1)).bit_length(), level)
        above = [up for up in range(meet, size.bit_length()) if leaf >> up & 1]
        if meet == level or size % (1 << meet - 1) == 0:
            return self._read_siblings(leaf, [*range(level, meet), *above])
        # The sibling just below that point is not a whole subtree, so no store has its hash.
        hashes = self._read_siblings(leaf, [*range(level, meet - 1), *above])
        hashes.insert(meet - 1 - level, self._spine(size)[meet - 2])
        return hashes

    def _read_siblings(self, leaf: int, levels: list[int]) -> list[bytes]:
        return self._read_nodes([(level, leaf >> level ^ 1) for level in levels])

    def _spine(self, size: int) -> list[bytes]:
        """For each level, the hash of the last `size % 2^(level + 1)` entries."""
        known, spine = self._last_spine
        if known == size:
            return spine
        levels = range(size.bit_length())
        peaks = iter(self._read_nodes([(up, (size >> up) - 1) for up in levels if size >> up & 1]))
        spine, root = [], None
        for level in levels:
            if size >> level & 1:
                root = next(peaks) if root is None else node_hash(next(peaks), root)
            spine.append(root or EMPTY_ROOT)
        self._last_spine = size, spine or [EMPTY_ROOT]
        return spine or [EMPTY_ROOT]
