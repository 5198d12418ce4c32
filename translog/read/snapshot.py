"""A tiled log as of one checkpoint. No byte is used before it is checked against that root.

The unfinished tiles of all levels together must hash to the root. Every full tile must hash to
its place in the tile above, and every entry to its place in the lowest tiles.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from translog.errors import Error, InputError, ProofError, StorageError
from translog.formats import tiles
from translog.formats.checkpoint import Checkpoint
from translog.formats.keyrule import KeyRule
from translog.formats.layout import layout_of
from translog.formats.policy import Policy, Trust, as_policy
from translog.formats.prooffile import ExtensionFile, ProofFile
from translog.formats.text import printable
from translog.formats.tiles import ENTRIES, HEIGHT, WIDTH, Tile
from translog.merkle.hashing import (
    HASH_SIZE,
    Head,
    leaf_hash,
    leaf_hashes,
    parents,
    split_hashes,
    tree_root,
)
from translog.merkle.tree import MerkleView, Node
from translog.read.index import IndexView, hints
from translog.storage.base import Missing, Source

_CACHED_TILES = 256
_MAX_MISSING = 16
_MAX_HINTS = 8


@dataclass(frozen=True, slots=True)
class Batch:
    """Consecutive entries. The first is at index `start`."""

    start: int
    entries: list[bytes]

    @property
    def stop(self) -> int:
        """The index after the last entry."""
        return self.start + len(self.entries)


class _File(NamedTuple):
    """What was fetched for `tile`: that tile, or the full one that has replaced it."""

    tile: Tile
    found: Tile
    data: bytes


class Snapshot(MerkleView):
    """A log as of its `checkpoint`, made by LogReader. It uses nothing that it has not verified.

    A damaged file raises ProofError, and a missing one StorageError. The entries of a Static CT
    log are its Merkle tree leaves, which CTEntry reads.

    Threads may share one: at worst, two of them fetch the same tile.
    """

    def __init__(
        self, source: Source, checkpoint: Checkpoint, policy: Policy | None = None
    ) -> None:
        self.checkpoint = checkpoint
        self._source, self._policy = source, policy
        self._layout = layout_of(checkpoint)
        # For each checked tile, its hashes and the rows above them.
        self._edge: dict[Tile, list[list[bytes]]] | None = None
        self._cache: dict[Tile, list[list[bytes]]] = {}

    @property
    def size(self) -> int:
        return self.checkpoint.head.size

    def head(self, size: int | None = None) -> Head:
        return self.checkpoint.head if size in (None, self.size) else super().head(size)

    def entry(self, index: int) -> bytes:
        self._check_index(index, self.size)
        tile = Tile.at(ENTRIES, index // WIDTH, self.size)
        return self._checked_entries(self._fetch(tile))[index % WIDTH]

    def find(self, entry: bytes) -> int | None:
        """The first index that holds `entry`, or None.

        If the log has an index with the clause `entry`, that is asked first, and its answer is
        checked. A dishonest one can at worst name a later copy. Otherwise this reads 32 bytes an
        entry, up to the first match, so None is always certain. Where the log's start has been
        pruned and the rest has no match, it raises StorageError.
        """
        if (index := self._hinted(entry)) is not None:
            return index
        wanted = leaf_hash(entry)
        for start, leaves in self._searchable_leaves():
            if wanted in leaves:
                return start + leaves.index(wanted)
        return None

    def index(
        self, rule: KeyRule | str, trust: Trust | None = None, *, unwitnessed: bool = False
    ) -> IndexView:
        """The log's verifiable index, which must have been made by `rule`.

        `trust` says who must have signed its root, and defaults to the reader's. It must demand a
        witness, since only someone who rebuilds an index knows that nothing is left out. With
        `unwitnessed`, the log's word is enough. Raises InputError otherwise.
        """
        policy = self._policy if trust is None else as_policy(trust)
        if policy is None:
            raise InputError("an index cannot be checked without the log's key")
        return IndexView(self, KeyRule(rule), policy, unwitnessed)

    def proof_file(self, index: int, extra: bytes | None = None) -> ProofFile:
        """A proof of presence that carries this checkpoint, and so verifies offline.

        `extra` goes into the file unsigned. Raises RangeError for an index outside the log.
        """
        return ProofFile(index, self.prove_presence(index).hashes, self.checkpoint.note, extra)

    def extension_file(self, old: Checkpoint | bytes | str) -> ExtensionFile:
        """A proof that this checkpoint extends an earlier one, which verifies offline.

        `old` is that checkpoint or its note. Raises ForkError if the log does not extend it, and
        InputError if it is another log's.
        """
        if not isinstance(old, Checkpoint):
            old = Checkpoint.parse_unverified(old)
        if old.origin != self.checkpoint.origin:
            raise InputError(f"the old checkpoint is of another log, {printable(old.origin, 80)}")
        self.verify_prefix(old.head)
        hashes = self.prove_extension(old.head.size).hashes
        return ExtensionFile(old.head.size, hashes, self.checkpoint.note)

    def entries(self, start: int = 0) -> Iterator[bytes]:
        """Every entry from `start` on, each verified before it is yielded."""
        for batch in self.batches(start):
            yield from batch.entries

    def __iter__(self) -> Iterator[bytes]:
        return self.entries()

    def batches(
        self, start: int = 0, on_damage: Callable[[Error, Batch], None] | None = None
    ) -> Iterator[Batch]:
        """The same entries, up to 256 at a time.

        With `on_damage`, a bundle that is missing or does not verify is skipped. The callback gets
        the error, and as many unverified entries as could be read. The scan still raises after 16
        missing bundles in a row, since a checkpoint can claim any size.
        """
        self._earlier(start)

        def fetch(tile: Tile) -> tuple[Tile, _File | StorageError]:
            try:
                return tile, self._fetch(tile)
            except StorageError as error:
                return tile, error

        if start == self.size:
            self._tiles(())
        missing = 0
        for tile, file in self._source.map(fetch, tiles.bundles(start, self.size)):
            first = tile.number * WIDTH
            skip = max(start - first, 0)
            missing = missing + 1 if isinstance(file, StorageError) else 0
            try:
                if isinstance(file, StorageError):
                    raise file
                entries = self._checked_entries(file)
            except (ProofError, StorageError) as error:
                if on_damage is None or missing >= _MAX_MISSING:
                    raise
                data = file.data if isinstance(file, _File) else b""
                readable = self._layout.unpack(data, tile.full())[0]
                on_damage(error, Batch(first + skip, readable[skip:]))
            else:
                yield Batch(first + skip, entries[skip:])

    def _hinted(self, entry: bytes) -> int | None:
        for index in hints(self._source, entry)[:_MAX_HINTS]:
            # A tile that is missing may have been pruned.
            with suppress(StorageError):
                if index < self.size and self._read_nodes([(0, index)]) == [leaf_hash(entry)]:
                    return index
        return None

    def _entries_at(self, positions: Iterable[int]) -> Iterator[tuple[int, bytes]]:
        """The entries at sorted positions. Each bundle is read once."""
        wanted = {number: list(some) for number, some in groupby(positions, lambda n: n // WIDTH)}
        bundles = (Tile.at(ENTRIES, number, self.size) for number in wanted)
        for file in self._source.map(self._fetch, bundles):
            entries = self._checked_entries(file)
            yield from ((at, entries[at % WIDTH]) for at in wanted[file.tile.number])

    def _at(self, head: Head) -> "Snapshot":
        """The same files, checked against a head that the caller has its own reason to accept."""
        return Snapshot(self._source, Checkpoint(self.checkpoint.origin, head, (), b""))

    def _verify_same_history(self, head: Head) -> None:
        if head.size <= self.size:
            self.verify_prefix(head)
        else:
            self._at(head).verify_prefix(self.checkpoint.head)

    def _searchable_leaves(self) -> Iterator[tuple[int, list[bytes]]]:
        """As `_leaves`, from the end of a pruned start. It then ends by raising StorageError."""

        def is_kept(number: int) -> bool:
            try:
                return bool(self._fetch(Tile.at(0, number, self.size)))
            except Missing:
                return False

        count = (self.size + WIDTH - 1) // WIDTH
        first = 0
        if count and not is_kept(0):
            # Pruning removes a prefix, and never the last tile.
            first = bisect_left(range(count - 1), True, key=is_kept)
        yield from self._leaves(first * WIDTH)
        if first:
            raise StorageError(
                f"nothing matches from entry {first * WIDTH} on, and the entries before that could "
                f"not be searched: {self._name(Tile(0, 0))} is missing, as when a log is pruned"
            )

    def _leaves(self, start: int) -> Iterator[tuple[int, list[bytes]]]:
        """The first index and the leaf hashes of each lowest tile, from the one with `start`."""
        wanted = (Tile(0, *bundle[1:]) for bundle in tiles.bundles(start, self.size))
        for file in self._source.map(self._fetch, wanted):
            leaves = self._parse_hashes(file)
            self._check_leaves(file, leaves)
            yield file.tile.number * WIDTH, leaves

    def _checked_entries(self, file: _File) -> list[bytes]:
        try:
            entries = self._layout.entries(file.data, file.found)[: file.tile.width]
        except ProofError as error:
            raise ProofError(f"{self._name(file.found)} {error}") from None
        self._check_leaves(file, leaf_hashes(entries))
        return entries

    def _check_leaves(self, file: _File, leaves: list[bytes]) -> None:
        _, number, width = file.tile
        if width < WIDTH:
            sound = leaves == self._hashes(Tile(0, number, width))
        else:
            above = self._hashes(self._parent(Tile(0, number)))
            sound = tiles.tile_roots(leaves) == [above[number % WIDTH]]
        if not sound:
            raise self._mismatch(file)

    def _read_nodes(self, nodes: Sequence[Node]) -> list[bytes]:
        places = []
        for level, index in nodes:
            tile_level, row = divmod(level, HEIGHT)
            number, at = divmod(index, WIDTH >> row)
            places.append((Tile.at(tile_level, number, self.size), row, at))
        checked = self._tiles(tile for tile, _, _ in places)
        return [checked[tile][row][at] for tile, row, at in places]

    def _hashes(self, tile: Tile) -> list[bytes]:
        return (self._cache.get(tile) or self._tiles([tile])[tile])[0]

    def _parent(self, tile: Tile) -> Tile:
        return Tile.at(tile.level + 1, tile.number // WIDTH, self.size)

    def _tiles(self, wanted: Iterable[Tile]) -> dict[Tile, list[list[bytes]]]:
        """Fetches these tiles and those above them in one round, and checks them from the top."""
        known = self._edge
        checked, full = dict(known or {}), set()
        for tile in wanted:
            while tile.width == WIDTH and tile not in full:
                if rows := self._cache.get(tile):
                    checked[tile] = rows
                    break
                full.add(tile)
                tile = self._parent(tile)
        edge = [tiles.last_tile(level, self.size) for level in tiles.levels(self.size)]
        edge = [tile for tile in edge if tile.width and known is None]
        files = list(self._source.map(self._fetch, edge + sorted(full, reverse=True)))
        if known is None:
            self._edge = self._check_edge(files[: len(edge)])
            checked |= self._edge
        for file in files[len(edge) :]:
            rows = _rows(self._parse_hashes(file))
            if rows[-1][0] != checked[self._parent(file.tile)][0][file.tile.number % WIDTH]:
                raise self._mismatch(file)
            if len(self._cache) >= _CACHED_TILES:
                self._cache = {}
            checked[file.tile] = self._cache[file.tile] = rows
        return checked

    def _check_edge(self, files: list[_File]) -> dict[Tile, list[list[bytes]]]:
        edge = {file.tile: _rows(self._parse_hashes(file)) for file in files}
        peaks = (row[-1:] for rows in edge.values() for row in rows if len(row) % 2)
        if tree_root(peaks) != self.checkpoint.head.root:
            names = " or ".join(self._name(file.found) for file in files) or "the empty log"
            raise ProofError(f"{names} does not match the checkpoint's root")
        return edge

    def _parse_hashes(self, file: _File) -> list[bytes]:
        if len(file.data) != file.found.max_bytes:
            sizes = f"{len(file.data)} of {file.found.max_bytes} bytes"
            raise ProofError(f"{self._name(file.found)} is truncated: it has {sizes}")
        return split_hashes(file.data[: file.tile.width * HASH_SIZE])

    def _fetch(self, tile: Tile) -> _File:
        # A log may remove a partial tile once it has the full one.
        for found in dict.fromkeys((tile, tile.full())):
            data = self._source.read(self._layout.path(found), self._layout.max_bytes(found))
            if data is not None:
                return _File(tile, found, self._layout.decoded(data, found))
        raise Missing(f"{self._name(tile)} is missing")

    def _name(self, tile: Tile) -> str:
        return self._source.name(self._layout.path(tile))

    def _mismatch(self, file: _File) -> ProofError:
        return ProofError(f"{self._name(file.found)} does not match the checkpoint")

    def _right_edge(self) -> tiles.Edge:
        last = [tiles.last_tile(level, self.size) for level in tiles.levels(self.size)]
        rows = tuple(self._hashes(tile) if tile.width else [] for tile in last)
        entries = list(self.entries(self.size - self.size % WIDTH))
        return tiles.Edge(self.size, rows, tiles.pack_entries(entries))


def _rows(hashes: list[bytes]) -> list[list[bytes]]:
    rows = [hashes]
    while len(rows[-1]) > 1:
        rows.append(parents(rows[-1]))
    return rows
