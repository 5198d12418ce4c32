"""A prefix tree over records, which proves that it holds these records of a key and no others.

A record is 16 bytes of a key's hash, and then a position in 8. A node stands for all the records
that begin with some bits, its path. If there are at most 64 it is a leaf, and lists them in order.
Otherwise it is a branch, and holds the hashes of its children, whose paths are one bit longer. So
the records alone decide the tree, in whatever order and batches they came.

A proof is every node whose path agrees with the key's hash, from the root down. For a hash that
begins 10, in a tree two levels deep, that is the root, the branch 1 and the leaf 10. No record of
the key can be anywhere else.

Two keys with one hash would each show the other's positions too. That can hide nothing, which is
why half of SHA-256 is enough for keys. Nodes have all of it.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from hashlib import sha256
from struct import Struct
from typing import Protocol

from translog.errors import ProofError, StorageError
from translog.merkle.hashing import HASH_SIZE

DIGEST_SIZE = 16
RECORD_SIZE = DIGEST_SIZE + 8
LEAF_RECORDS = 64

# These first bytes keep the hashes apart from each other, and from those of a log.
LEAF, BRANCH, _KEY = b"\x10", b"\x11", b"\x12"
EMPTY_TREE = sha256(LEAF).digest()
_each_record = Struct(f"{RECORD_SIZE}s").iter_unpack

Path = int
"""A 1, and then the path's bits. The root is 1, and the children of `p` are 2p and 2p + 1."""
ROOT: Path = 1


class Nodes(Protocol):
    def get(self, path: Path) -> bytes:
        """The node at `path`. Where none was put, that is the empty leaf, LEAF."""

    def put(self, path: Path, node: bytes) -> None:
        """Stores a node. A leaf may become a branch, but no branch becomes a leaf."""


def key_digest(key: bytes) -> bytes:
    return sha256(_KEY + key).digest()[:DIGEST_SIZE]


def record(key: bytes, position: int) -> bytes:
    return key_digest(key) + position.to_bytes(8)


def insert(nodes: Nodes, records: list[bytes], old_hash: bytes, path: Path = ROOT) -> bytes:
    """Adds sorted records, all new and all under `path`, and returns that node's new hash."""
    node = LEAF if old_hash == EMPTY_TREE else nodes.get(path)
    # Otherwise a record that a disk had lost would be signed as absent.
    if sha256(node).digest() != old_hash:
        raise StorageError("the index is damaged: delete its file, and it is rebuilt")
    if node.startswith(LEAF):
        records = sorted(_records(node) + records)
        if len(records) <= LEAF_RECORDS:
            nodes.put(path, node := LEAF + b"".join(records))
            return sha256(node).digest()
        left = right = EMPTY_TREE
    else:
        left, right = _children(node)
    middle = bisect_left(records, _lowest_record(2 * path + 1))
    if middle > 0:
        left = insert(nodes, records[:middle], left, 2 * path)
    if middle < len(records):
        right = insert(nodes, records[middle:], right, 2 * path + 1)
    nodes.put(path, node := BRANCH + left + right)
    return sha256(node).digest()


def prove(nodes: Nodes, digest: bytes) -> Iterator[bytes]:
    """The nodes that show all the records with this digest."""
    waiting = [ROOT]
    while waiting:
        path = waiting.pop()
        yield (node := nodes.get(path))
        if node.startswith(BRANCH):
            waiting += [2 * path + side for side in _sides(path, digest)]


def verify(proof: Iterable[bytes], digest: bytes, root: bytes) -> list[int]:
    """Every position that the tree with this root has for the digest, in order, or ProofError."""
    waiting, found = [(ROOT, root)], []
    for node in proof:
        if not waiting:
            raise ProofError("the index's proof has nodes after its end")
        path, expected = waiting.pop()
        if sha256(node).digest() != expected:
            raise ProofError("the index's proof does not lead to its root")
        if node.startswith(LEAF) and len(node) % RECORD_SIZE == 1:
            found += [record for record in _records(node) if record.startswith(digest)]
        elif node.startswith(BRANCH) and len(node) == 1 + 2 * HASH_SIZE and _can_split(path):
            children = _children(node)
            waiting += [(2 * path + side, children[side]) for side in _sides(path, digest)]
        else:
            raise ProofError("the index's proof has a malformed node")
    if waiting:
        raise ProofError("the index's proof is truncated")
    return sorted({int.from_bytes(record[DIGEST_SIZE:]) for record in found})


def _sides(path: Path, digest: bytes) -> tuple[int, ...]:
    """The children that can hold the digest: one, or both where positions decide the way."""
    depth = _depth(path)
    if depth >= 8 * DIGEST_SIZE:
        return 1, 0
    return (digest[depth // 8] >> 7 - depth % 8 & 1,)


def _depth(path: Path) -> int:
    return path.bit_length() - 1


def _can_split(path: Path) -> bool:
    return _depth(path) < 8 * RECORD_SIZE


def _lowest_record(path: Path) -> bytes:
    """The path's bits, filled up with zeros."""
    return (path << 8 * RECORD_SIZE - _depth(path)).to_bytes(1 + RECORD_SIZE)[1:]


def _records(leaf: bytes) -> list[bytes]:
    return [record for (record,) in _each_record(leaf[1:])]


def _children(branch: bytes) -> tuple[bytes, bytes]:
    return branch[1 : 1 + HASH_SIZE], branch[1 + HASH_SIZE :]
