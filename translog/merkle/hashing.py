"""RFC 9162 section 2.1.1: the hashes of leaves and nodes, and the head that names a whole log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Literal

from translog.errors import FormatError
from translog.merkle.speedups import accelerated

HASH_SIZE = 32
MAX_SIZE = 2**64 - 1
EMPTY_ROOT = sha256().digest()

Structure = Literal["merkle", "hash-list"]
STRUCTURES: tuple[Structure, ...] = ("merkle", "hash-list")


@dataclass(frozen=True, slots=True)
class Head:
    """The state of a log: how many entries it has, and the 32-byte hash that commits to them all.

    `structure` is "merkle" or "hash-list". Raises FormatError for a value that no log can have.
    """

    size: int
    root: bytes
    # Only the empty log has one root in both structures, and there they are the same log.
    structure: Structure = field(default="merkle", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.size, int) or not 0 <= self.size <= MAX_SIZE:
            raise FormatError("a log's size must be a whole number from 0 to 2^64 - 1")
        if not isinstance(self.root, bytes) or len(self.root) != HASH_SIZE:
            raise FormatError(f"a root must be {HASH_SIZE} bytes")
        if self.structure not in STRUCTURES:
            raise FormatError(f"unknown log structure {self.structure!r}")

    def __repr__(self) -> str:
        other = f", structure={self.structure!r}" if self.structure != "merkle" else ""
        return f"Head(size={self.size}, root=bytes.fromhex({self.root.hex()!r}){other})"


EMPTY_HEAD = Head(0, EMPTY_ROOT)


def leaf_hash(entry: bytes) -> bytes:
    """The 32 bytes that stand for an entry in a log: SHA-256 of a zero byte and the entry."""
    return entry_hash(entry)


@accelerated
def entry_hash(entry: bytes) -> bytes:
    return sha256(b"\0" + entry).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


def link_hash(root: bytes, leaf: bytes) -> bytes:
    """One step of a hash list. Its own prefix keeps it apart from every Merkle hash."""
    return sha256(b"\2" + root + leaf).digest()


@accelerated
def leaf_hashes(entries: Iterable[bytes]) -> list[bytes]:
    return [sha256(b"\0" + entry).digest() for entry in entries]


@accelerated
def parents(row: Iterable[bytes]) -> list[bytes]:
    """The row of nodes above this one. A last node without a sibling has no parent yet."""
    nodes = iter(row)
    pairs = zip(nodes, nodes, strict=False)
    return [sha256(b"\1" + left + right).digest() for left, right in pairs]


@accelerated
def climb(node: bytes, path: Iterable[bytes], sides: int) -> bytes:
    """Hashes a node with each sibling in turn. A bit of `sides` is set for each on the left."""
    for sibling in path:
        node = sha256(b"\1" + sibling + node if sides & 1 else b"\1" + node + sibling).digest()
        sides >>= 1
    return node


def tree_root(rows: Iterable[Sequence[bytes]]) -> bytes:
    """The root over rows of whole subtrees, given from the right, where the subtrees are smallest.

    One row of leaf hashes gives the ordinary Merkle tree hash.
    """
    root = None
    for row in rows:
        while row:
            if len(row) % 2:
                root = row[-1] if root is None else node_hash(row[-1], root)
            row = parents(row)
    return EMPTY_ROOT if root is None else root


@accelerated
def split_hashes(data: bytes) -> list[bytes]:
    return [data[at : at + HASH_SIZE] for at in range(0, len(data), HASH_SIZE)]
