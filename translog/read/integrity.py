"""Checking a whole tile tree, and rebuilding its hash tiles from the entries.

Three files speak for each 256 entries: their bundle, their tile of leaf hashes, and the tile above.
The checkpoint's root decides which of them is right, so the damaged one can be named exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from translog.errors import InputError, ProofError, StorageError
from translog.formats import tiles
from translog.formats.checkpoint import Checkpoint
from translog.formats.layout import TLOG_TILES
from translog.formats.policy import Trust
from translog.formats.tiles import ENTRIES, WIDTH, Tile
from translog.merkle.hashing import HASH_SIZE, leaf_hashes, split_hashes, tree_root
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.storage.base import CHECKPOINT, Store, is_url
from translog.storage.config import LogHome
from translog.system.files import StrPath

_MAX_MISSING = 64
_WRONG = "does not match the checkpoint"


@dataclass(frozen=True)
class Damage:
    """One damaged file: its `path` within the tile tree, and its `problem` in words.

    It is `repairable` if it can be derived from the entries, and `repaired` if that was done.
    """

    path: str
    problem: str
    repairable: bool = False
    repaired: bool = False


@dataclass(frozen=True)
class FsckReport:
    """What `fsck` found: the checkpoint that it went by, and each damaged file."""

    checkpoint: Checkpoint
    damage: tuple[Damage, ...]

    @property
    def ok(self) -> bool:
        """Whether no damage is left."""
        return all(damage.repaired for damage in self.damage)


class _Claims(NamedTuple):
    """What each file says is the hash of one bundle's entries, if it says anything."""

    bundle: bytes | None
    leaves: bytes | None
    above: bytes | None


_CHOICES: tuple[Callable[[_Claims], bytes | None], ...] = (
    lambda c: c.bundle or c.leaves or c.above,
    lambda c: (c.leaves if c.leaves == c.above else c.bundle) or c.above or c.leaves or c.bundle,
    lambda c: c.above or c.leaves or c.bundle,
    lambda c: c.leaves or c.bundle or c.above,
)


def fsck(
    location: StrPath,
    trust: Trust | None,
    *,
    repair: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> FsckReport:
    """Rehashes every entry of the log at a path or URL, and compares every tile.

    `trust` is as for LogReader. Damaged files are in the report, and are not raised. `repair`
    rewrites those that can be derived, and needs the log's own directory and key, or raises
    InputError. `progress(done, total)` is told of entries. Raises ProofError if the checkpoint
    does not verify or most of the tree is gone, and StorageError if there is no log.
    """
    with LogReader(location, trust) as reader:
        store = None
        if repair:
            if trust is None or is_url(location):
                raise InputError("a repair needs the log's own directory, and its verifier key")
            home = LogHome(location)
            store = home.store(home.settings())
        log = reader.latest()
        checker = _Checker(log, store)
        checker.run(progress)
        return FsckReport(log.checkpoint, tuple(checker.damage))


class _Checker:
    def __init__(self, log: Snapshot, store: Store | None) -> None:
        self._log, self._store = log, store
        self._problems: dict[Tile, str] = {}
        self.damage: list[Damage] = []

    def run(self, progress: Callable[[int, int], None] | None) -> None:
        claims = []
        for bundle, claim in self._survey():
            claims.append(claim)
            if progress:
                progress(bundle.number * WIDTH + bundle.width, self._log.size)
        truth = self._settle(claims)
        if truth is None:
            self._report_unsettled(claims)
            return
        size = self._log.size
        for bundle, claim, true in zip(tiles.bundles(0, size), claims, truth, strict=True):
            leaves = Tile(0, *bundle[1:])
            if claim.bundle != true:
                self._report(bundle, None)
                if claim.leaves != true:
                    self._report(leaves, None)
            elif claim.leaves != true or bundle.width < WIDTH:
                entries = self._entries(bundle) or []
                hashes = leaf_hashes(entries)
                if tree_root([hashes]) != true:
                    raise StorageError(f"{self._log._name(bundle)} changed during the check")
                self._compare(leaves, hashes, b"".join)
                self._compare(bundle, entries, tiles.pack_entries)
        row = truth[: size // WIDTH]
        for level in tiles.levels(size)[1:]:
            for number, at in enumerate(range(0, len(row), WIDTH)):
                self._compare(Tile.at(level, number, size), row[at : at + WIDTH], b"".join)
            row = tiles.tile_roots(row)

    def _survey(self) -> Iterator[tuple[Tile, _Claims]]:
        def read(bundle: Tile) -> tuple[Tile, list[bytes] | None, bytes | None]:
            return bundle, self._entries(bundle), self._hashes(Tile(0, *bundle[1:]))

        above: list[bytes] = []
        size, missing = self._log.size, 0
        for bundle, entries, stored in self._log._source.map(read, tiles.bundles(0, size)):
            missing = 0 if entries or stored else missing + 1
            if missing > _MAX_MISSING:
                first = Tile(ENTRIES, bundle.number - _MAX_MISSING)
                raise ProofError(f"nothing can be read from {self._log._name(first)} on")
            number, at = divmod(bundle.number, WIDTH)
            if at == 0:
                above = split_hashes(self._hashes(Tile.at(1, number, size)) or b"")
            leaves = leaf_hashes(entries or [])
            root = tree_root([leaves]) if leaves else None
            if stored is not None:
                stored = root if stored == b"".join(leaves) else tree_root([split_hashes(stored)])
            yield bundle, _Claims(root, stored, above[at] if at < len(above) else None)

    def _settle(self, claims: list[_Claims]) -> list[bytes] | None:
        """The true hash of each bundle, if some way to choose among the claims gives the root."""
        full = self._log.size // WIDTH
        for choose in _CHOICES:
            row = [choose(claim) or bytes(HASH_SIZE) for claim in claims[:full]]
            for last in [[root] for claim in claims[full:] for root in claim if root] or [[]]:
                if len(row + last) == len(claims):
                    if tree_root([last, row]) == self._log.checkpoint.head.root:
                        return row + last
        return None

    def _report_unsettled(self, claims: list[_Claims]) -> None:
        for bundle, claim in zip(tiles.bundles(0, self._log.size), claims, strict=True):
            if claim.bundle and claim.leaves and claim.bundle != claim.leaves:
                self._problems[bundle] = f"disagrees with {self._path(Tile(0, *bundle[1:]))}"
        for tile in sorted(self._problems):
            self._report(tile, None)
        self.damage.append(Damage(CHECKPOINT, "has a root that the tree's files do not give"))

    def _compare(
        self, tile: Tile, items: list[bytes], pack: Callable[[list[bytes]], bytes]
    ) -> None:
        """Checks a tile, and its narrower forms, which readers of older checkpoints still use."""
        if tile.level != ENTRIES and self._hashes(tile) != pack(items):
            self._report(tile, pack(items))
        if tile.width == WIDTH or self._log._layout is not TLOG_TILES:
            return
        for older in self._log._source.partials(tile):
            if older.width < tile.width:
                expected = pack(items[: older.width])
                try:
                    sound = self._log._source.read(older.path(), older.max_bytes) in (
                        None,
                        expected,
                    )
                except StorageError:
                    sound = False
                if not sound:
                    self._report(older, expected)

    def _report(self, tile: Tile, right: bytes | None) -> None:
        repaired = right is not None and self._store is not None
        if right is not None and self._store is not None:
            with self._store.exclusive():
                self._store.repair(tile.path(), right)
        problem = self._problems.get(tile, _WRONG)
        self.damage.append(Damage(self._path(tile), problem, right is not None, repaired))

    def _entries(self, bundle: Tile) -> list[bytes] | None:
        try:
            file = self._log._fetch(bundle)
            return self._log._layout.entries(file.data, file.found)[: bundle.width]
        except (ProofError, StorageError) as error:
            self._note(bundle, error)
            return None

    def _hashes(self, tile: Tile) -> bytes | None:
        try:
            return b"".join(self._log._parse_hashes(self._log._fetch(tile))) if tile.width else None
        except (ProofError, StorageError) as error:
            self._note(tile, error)
            return None

    def _note(self, tile: Tile, error: Exception) -> None:
        self._problems[tile] = str(error).removeprefix(f"{self._log._name(tile)} ")

    def _path(self, tile: Tile) -> str:
        return self._log._layout.path(tile)
