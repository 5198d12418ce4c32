"""Proofs of presence and of extension, their binary form, and their verifiers.

A verifier needs no log, and returns nothing: it raises ProofError or the claim holds.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

from translog.errors import FormatError, ProofError
from translog.merkle.hashing import (
    EMPTY_ROOT,
    HASH_SIZE,
    MAX_SIZE,
    STRUCTURES,
    Head,
    Structure,
    climb,
    entry_hash,
    link_hash,
    split_hashes,
)

_PRESENCE, _EXTENSION, _VERSION = b"TLPP", b"TLPE", 1
_ALL_LEFT = 2**64 - 1
# Magic, version, structure, index or old size, size, number of hashes.
_HEADER = struct.Struct(">4sBBQQQ")


@dataclass(frozen=True, slots=True)
class PresenceProof:
    """Shows that an entry is at `index` in the log of `size` entries.

    In a Merkle tree, `hashes` is RFC 9162's inclusion path. In a hash list it is the root before
    the entry, then the leaf hash of every later entry. Raises FormatError for a hash that is not
    32 bytes, or a number outside 64 bits. `verify_presence` checks the rest.
    """

    index: int
    size: int
    hashes: Sequence[bytes]
    structure: Structure = "merkle"

    def __post_init__(self) -> None:
        _freeze(self, self.index)

    def to_bytes(self) -> bytes:
        """The proof in a binary form of our own. For other tools, see ProofFile."""
        return _pack(_PRESENCE, self.index, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Reads what `to_bytes` wrote, or raises FormatError."""
        return cls(*_unpack(_PRESENCE, "presence", data))


@dataclass(frozen=True, slots=True)
class ExtensionProof:
    """Shows that the log of `size` entries begins with the log of `old_size` entries.

    In a Merkle tree, `hashes` is RFC 9162's consistency proof. In a hash list it is the leaf hash
    of every added entry. Raises FormatError for a hash that is not 32 bytes, or a number outside
    64 bits. `verify_extension` checks the rest.
    """

    old_size: int
    size: int
    hashes: Sequence[bytes]
    structure: Structure = "merkle"

    def __post_init__(self) -> None:
        _freeze(self, self.old_size)

    def to_bytes(self) -> bytes:
        """The proof in a binary form of our own."""
        return _pack(_EXTENSION, self.old_size, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Reads what `to_bytes` wrote, or raises FormatError."""
        return cls(*_unpack(_EXTENSION, "extension", data))


_SLOTS = [vars(PresenceProof)[name].__set__ for name in ("index", "size", "hashes", "structure")]
_set_index, _set_size, _set_hashes, _set_structure = _SLOTS


def own_presence_proof(index: int, size: int, hashes: Sequence[bytes]) -> PresenceProof:
    """For a path from our own tree. The constructor's checks would take longer than finding it."""
    proof = object.__new__(PresenceProof)
    _set_index(proof, index)
    _set_size(proof, size)
    _set_hashes(proof, tuple(hashes))
    _set_structure(proof, "merkle")
    return proof


def _freeze(proof: PresenceProof | ExtensionProof, position: int) -> None:
    hashes = tuple(proof.hashes)
    object.__setattr__(proof, "hashes", hashes)
    if not (0 <= position <= MAX_SIZE and 0 <= proof.size <= MAX_SIZE):
        raise FormatError("a proof's index and sizes must be from 0 to 2^64 - 1")
    if proof.structure not in STRUCTURES:
        raise FormatError(f"unknown log structure {proof.structure!r}")
    # Without this, bytes could move between two neighbours inside one hash input.
    for length in set(map(len, hashes)):
        if length != HASH_SIZE:
            raise FormatError(f"a hash in the proof has {length} bytes, not {HASH_SIZE}")


def _pack(magic: bytes, position: int, proof: PresenceProof | ExtensionProof) -> bytes:
    structure = STRUCTURES.index(proof.structure)
    header = _HEADER.pack(magic, _VERSION, structure, position, proof.size, len(proof.hashes))
    return header + b"".join(proof.hashes)


def _unpack(magic: bytes, kind: str, data: bytes) -> tuple[int, int, list[bytes], Structure]:
    if data[:4] != magic:
        raise FormatError(f"not a proof of {kind}")
    if len(data) < _HEADER.size:
        raise FormatError(f"the proof of {kind} is truncated")
    _, version, structure, position, size, count = _HEADER.unpack_from(data)
    if version != _VERSION or structure >= len(STRUCTURES):
        raise FormatError(f"the proof of {kind} has a format that this release does not know")
    spare = len(data) - _HEADER.size - count * HASH_SIZE
    if spare:
        fault = "is truncated" if spare < 0 else f"has {spare} bytes after its end"
        raise FormatError(f"the proof of {kind} {fault}")
    return position, size, split_hashes(bytes(data[_HEADER.size :])), STRUCTURES[structure]


def verify_presence(proof: PresenceProof, entry: bytes, head: Head) -> None:
    """Raises ProofError unless `entry` is at `proof.index` in the log that `head` names.

    It returns nothing. Take `head` from a checkpoint that you have verified.
    """
    verify_leaf(proof, entry_hash(entry), head)


def verify_leaf(proof: PresenceProof, leaf: bytes, head: Head) -> None:
    """As verify_presence, for a caller who has only the entry's `leaf_hash`. Raises ProofError."""
    index, size, hashes = proof.index, head.size, proof.hashes
    if len(leaf) != HASH_SIZE:
        raise FormatError(f"a leaf hash must be {HASH_SIZE} bytes")
    if proof.size != size:
        raise ProofError(f"the proof is for a log of {proof.size} entries, not {size}")
    if index >= size:
        raise ProofError(f"index {index} is outside a log of {size} entries")
    _same_structure(proof, head)
    if proof.structure == "merkle":
        length, sides = _route(index, size - 1)
        _expect(hashes, length)
        root = climb(leaf, hashes, sides)
    else:
        _expect(hashes, size - index)
        root = reduce(link_hash, hashes[1:], link_hash(hashes[0], leaf))
    if root != head.root:
        raise ProofError(f"the entry and the proof for index {index} do not lead to the log's root")


def verify_extension(proof: ExtensionProof, old: Head, new: Head) -> None:
    """Raises ProofError unless the log that `new` names begins with the one that `old` names.

    It returns nothing. Take both heads from checkpoints that you have verified.
    """
    if old.size > new.size:
        raise ProofError(f"a log of {new.size} entries cannot extend one of {old.size}")
    if (proof.old_size, proof.size) != (old.size, new.size):
        raise ProofError(
            f"the proof is from size {proof.old_size} to {proof.size}, "
            f"not from {old.size} to {new.size}"
        )
    if old.size == 0 and old.root != EMPTY_ROOT:
        raise ProofError("the old head has no entries, but not the empty log's root")
    _same_structure(proof, new)
    if old.size:
        _same_structure(proof, old)
    if proof.structure == "hash-list":
        _expect(proof.hashes, new.size - old.size)
        root = reduce(link_hash, proof.hashes, old.root)
    elif old.size in (0, new.size):
        _expect(proof.hashes, 0)
        root = old.root if old.size == new.size else new.root
    else:
        root = _extended_root(proof.hashes, old, new.size)
    if root != new.root:
        if old.size == new.size:
            raise ProofError(f"two different roots for the same size, {new.size}")
        raise ProofError(f"the proof does not lead from the old root to that of size {new.size}")


def _extended_root(hashes: Sequence[bytes], old: Head, size: int) -> bytes:
    """RFC 9162 section 2.1.4.2: climbs from the old tree's last whole subtree to both roots."""
    level = (old.size & -old.size).bit_length() - 1
    index = (old.size - 1) >> level
    length, sides = _route(index, (size - 1) >> level)
    _expect(hashes, (index > 0) + length)
    # A proof leaves that subtree out when it is the whole old tree.
    start, *path = hashes if index else (old.root, *hashes)
    # The old tree had only the siblings on the left.
    on_the_left = [sibling for at, sibling in enumerate(path) if sides >> at & 1]
    if climb(start, on_the_left, _ALL_LEFT) != old.root:
        raise ProofError(f"the proof does not lead to the old root, of size {old.size}")
    return climb(start, path, sides)


def _route(index: int, last: int) -> tuple[int, int]:
    """RFC 9162 section 2.1.3.2: how many siblings a node has up to the root, and on which sides.

    The ways up from `index` and from its row's `last` node meet at the highest bit in which they
    differ. Below that, each level has a sibling, on the left where `index` has a 1. From there on
    the way is the tree's right edge, which has a sibling only for each 1, always on the left.
    """
    meet = (index ^ last).bit_length()
    return meet + (index >> meet).bit_count(), index | _ALL_LEFT >> meet << meet


def _same_structure(proof: PresenceProof | ExtensionProof, head: Head) -> None:
    # A dishonest log could hang a hash list on a Merkle root, so the proof must not choose.
    if proof.structure != head.structure:
        raise ProofError(
            f"the proof has the structure {proof.structure!r}, but the head has {head.structure!r}"
        )


def _expect(hashes: Sequence[bytes], count: int) -> None:
    if len(hashes) != count:
        raise ProofError(f"the proof has {len(hashes)} hashes where {count} are needed")
