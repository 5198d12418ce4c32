"""The record of the latest batch, whose writing decides the order of a log's entries."""

import struct
from dataclasses import dataclass
from hashlib import sha256

from translog.errors import StorageError
from translog.formats.tiles import MAX_ENTRY, unpack_entries
from translog.merkle.hashing import HASH_SIZE, Head

BATCH_ENTRIES = 1 << 16
BATCH_BYTES = 8 << 20
MAX_JOURNAL = BATCH_BYTES + MAX_ENTRY + 2 * BATCH_ENTRIES + 1024

_MAGIC = b"translog journal v1\n"
_HEADER = struct.Struct(">16sQ32sQ32s")
IN_PLACE = b"written in place"
"""The nonce in a directory, where a lock keeps writers apart and no nonce is needed."""


def is_in_place(data: bytes) -> bool:
    """Whether this journal may be written over, and so may also be found torn."""
    return data.startswith(_MAGIC + IN_PLACE)


@dataclass(frozen=True)
class Journal:
    """`packed`, in the form of a bundle, takes the log from `old` to `new`.

    The nonce tells two writers' batches apart even when their entries are the same. Bytes after
    the last entry are left from a longer batch, and mean nothing.
    """

    nonce: bytes
    old: Head
    new: Head
    packed: bytes

    def entries(self) -> list[bytes]:
        return unpack_entries(self.packed, self.new.size - self.old.size)[0]

    def to_bytes(self) -> bytes:
        old, new = self.old, self.new
        header = _MAGIC + _HEADER.pack(self.nonce, old.size, old.root, new.size, new.root)
        # The new root already vouches for the entries.
        return header + sha256(header).digest() + self.packed

    @classmethod
    def parse(cls, data: bytes) -> "Journal":
        end = len(_MAGIC) + _HEADER.size
        header, digest, packed = data[:end], data[end : end + HASH_SIZE], data[end + HASH_SIZE :]
        if not header.startswith(_MAGIC) or sha256(header).digest() != digest:
            raise StorageError(
                "the log's journal is damaged, or from a later release. "
                "If it is damaged, remove it and run translog recover"
            )
        nonce, old_size, old_root, size, root = _HEADER.unpack_from(header, len(_MAGIC))
        return cls(nonce, Head(old_size, old_root), Head(size, root), packed)
