"""The arithmetic and codecs of c2sp.org/tlog-tiles, and of Go's checksum database before it."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from translog.errors import InputError
from translog.merkle.hashing import HASH_SIZE, Head, leaf_hashes, parents, tree_root
from translog.merkle.speedups import accelerated

HEIGHT = 8
WIDTH = 1 << HEIGHT
MAX_ENTRY = 65_535
ENTRIES = -1
"""The level of an entry bundle."""

_LENGTH = struct.Struct(">H")
SUMDB_ORIGIN = "go.sum database tree"
PUBLIC_PATH = re.compile(
    r"checkpoint|tile/(entries|[1-6]?[0-9])(/x[0-9]{3}){0,6}/[0-9]{3}(\.p/[1-9][0-9]{0,2})?"
)


class Tile(NamedTuple):
    level: int
    number: int
    width: int = WIDTH

    @classmethod
    def at(cls, level: int, number: int, size: int) -> "Tile":
        """The tile as a log of `size` entries has it."""
        return cls(level, number, min(WIDTH, row_length(level, size) - number * WIDTH))

    def full(self) -> "Tile":
        return Tile(self.level, self.number)

    @property
    def max_bytes(self) -> int:
        return self.width * (2 + MAX_ENTRY if self.level == ENTRIES else HASH_SIZE)

    def path(self, sumdb: bool = False) -> str:
        rest, number = self.number // 1000, f"{self.number % 1000:03}"
        while rest:
            rest, number = rest // 1000, f"x{rest % 1000:03}/{number}"
        level = self.level if self.level != ENTRIES else "data" if sumdb else "entries"
        partial = f".p/{self.width}" if self.width < WIDTH else ""
        return f"tile/{'8/' if sumdb else ''}{level}/{number}{partial}"


def row_length(level: int, size: int) -> int:
    """How many hashes, or entries, all the tiles of a level hold together."""
    return size >> HEIGHT * max(level, 0)


def levels(size: int) -> range:
    return range((size.bit_length() + HEIGHT - 1) // HEIGHT)


def last_tile(level: int, size: int) -> Tile:
    """The tile that is being filled. Its width may be 0, and then it has no file."""
    return Tile(level, *divmod(row_length(level, size), WIDTH))


def bundles(start: int, size: int) -> Iterator[Tile]:
    """The bundles that hold the entries from `start` on."""
    if start < size:
        for number in range(start // WIDTH, (size + WIDTH - 1) // WIDTH):
            yield Tile.at(ENTRIES, number, size)


def filled_since(old: int, size: int) -> Iterator[Tile]:
    """The full tiles that have replaced partial ones of a log of `old` entries."""
    for level in (ENTRIES, *levels(old)):
        tile = last_tile(level, old)
        if tile.width and last_tile(level, size).number > tile.number:
            yield tile.full()


def tile_roots(row: list[bytes]) -> list[bytes]:
    """The hash of each full tile in a row."""
    for _ in range(HEIGHT):
        row = parents(row)
    return row


def check_entry_sizes(entries: Sequence[bytes]) -> None:
    if (longest := max(map(len, entries), default=0)) > MAX_ENTRY:
        raise InputError(f"an entry has at most {MAX_ENTRY:,} bytes, and this one has {longest:,}")


def pack_entries(entries: Sequence[bytes]) -> bytes:
    parts = [b""] * (2 * len(entries))
    parts[0::2] = map(_LENGTH.pack, map(len, entries))
    parts[1::2] = entries
    return b"".join(parts)


@accelerated
def unpack_entries(data: bytes, count: int) -> tuple[list[bytes], int]:
    """Up to `count` whole entries from the start of a bundle, and the offset after them."""
    entries, end, size = [], 0, len(data)
    with suppress(IndexError):
        for _ in range(count):
            start = end + 2
            stop = start + (data[end] << 8 | data[end + 1])
            if stop > size:
                break
            entries.append(data[start:stop])
            end = stop
    return entries, end


@dataclass(frozen=True)
class Edge:
    """The unfinished tiles at the right edge of a tree, which are all that appending needs."""

    size: int = 0
    rows: tuple[list[bytes], ...] = ()
    bundle: bytes = b""
    _head: list[Head] = field(default_factory=list, init=False, compare=False)

    def head(self) -> Head:
        if not self._head:
            self._head.append(Head(self.size, tree_root(self.rows)))
        return self._head[0]

    def grow(self, entries: Sequence[bytes]) -> tuple["Edge", dict[Tile, bytes]]:
        """The edge after `entries`, and every file that the larger tree adds."""
        rows, files = grow_rows(self.rows, self.size, leaf_hashes(entries))
        size, bundle, used = self.size + len(entries), self.bundle, 0
        for tile in bundles(self.size, size):
            stop = tile.number * WIDTH + tile.width - self.size
            files[tile] = bundle + pack_entries(entries[used:stop])
            bundle, used = b"" if tile.width == WIDTH else files[tile], stop
        return Edge(size, rows, bundle), files


def grow_rows(
    rows: Sequence[list[bytes]], size: int, leaves: list[bytes]
) -> tuple[tuple[list[bytes], ...], dict[Tile, bytes]]:
    """The hash tiles' part of Edge.grow."""
    grown, files, added, level = list(rows), {}, leaves, 0
    while added:
        if level == len(grown):
            grown.append([])
        row, first = grown[level] + added, last_tile(level, size).number
        for number, at in enumerate(range(0, len(row), WIDTH), first):
            hashes = row[at : at + WIDTH]
            files[Tile(level, number, len(hashes))] = b"".join(hashes)
        finished = len(row) - len(row) % WIDTH
        grown[level], added, level = row[finished:], tile_roots(row[:finished]), level + 1
    return tuple(grown), files
