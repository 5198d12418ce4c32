"""Three kinds of tile tree. Their hash tiles are alike, but not their paths or their bundles."""

import zlib
from contextlib import suppress

from translog.errors import ProofError
from translog.formats.checkpoint import Checkpoint, VerifiedCheckpoint
from translog.formats.foreign.ct import unpack_data_tile
from translog.formats.inflate import Inflater
from translog.formats.keys import KeyType
from translog.formats.tiles import ENTRIES, SUMDB_ORIGIN, WIDTH, Tile, unpack_entries


class Layout:
    """c2sp.org/tlog-tiles, which is what we write."""

    checkpoint = "checkpoint"

    def path(self, tile: Tile) -> str:
        return tile.path()

    def max_bytes(self, tile: Tile) -> int:
        return tile.max_bytes

    def decoded(self, data: bytes, tile: Tile) -> bytes:
        """A file's contents, where a log may store it compressed."""
        return data

    def unpack(self, data: bytes, tile: Tile) -> tuple[list[bytes], int]:
        """Up to `tile.width` whole entries from a bundle's start, and the offset after them."""
        return unpack_entries(data, tile.width)

    def entries(self, data: bytes, tile: Tile) -> list[bytes]:
        """The entries of a file that must hold exactly `tile.width` of them."""
        entries, end = self.unpack(data, tile)
        if len(entries) < tile.width:
            raise ProofError(f"is truncated: it holds {len(entries)} of {tile.width} entries")
        if end != len(data):
            raise ProofError(f"has bytes after its {tile.width} entries")
        return entries


class _GoChecksums(Layout):
    checkpoint = "latest"

    def path(self, tile: Tile) -> str:
        return tile.path(sumdb=True)

    def unpack(self, data: bytes, tile: Tile) -> tuple[list[bytes], int]:
        # Each record is lines of text, and an empty line follows it.
        *records, rest = data.split(b"\n\n", tile.width)
        entries = [record + b"\n" for record in records]
        # Older servers put each record's index on a line before it.
        if data.startswith(b"%d\n" % (tile.number * WIDTH)):
            entries = [entry.partition(b"\n")[2] for entry in entries]
        return entries, len(data) - len(rest)


class _StaticCT(Layout):
    def path(self, tile: Tile) -> str:
        return tile.path().replace("tile/entries/", "tile/data/")

    def max_bytes(self, tile: Tile) -> int:
        # The format allows 32 MiB for one entry. Real tiles have about one.
        return 32 << 20 if tile.level == ENTRIES else tile.max_bytes

    def decoded(self, data: bytes, tile: Tile) -> bytes:
        # Sunlight keeps data tiles gzipped on disk. A plain one begins with a time, and so with 0.
        if tile.level == ENTRIES and data.startswith(b"\x1f\x8b"):
            with suppress(zlib.error):
                return Inflater().decompress(data, self.max_bytes(tile))
        return data

    def unpack(self, data: bytes, tile: Tile) -> tuple[list[bytes], int]:
        return unpack_data_tile(data, tile.width)


TLOG_TILES, GO_CHECKSUMS, STATIC_CT = Layout(), _GoChecksums(), _StaticCT()


def layout_of(checkpoint: Checkpoint) -> Layout:
    """Go's database is known by its origin, and a CT log by the type of the key that signed."""
    if checkpoint.origin == SUMDB_ORIGIN:
        return GO_CHECKSUMS
    signers = checkpoint.signers if isinstance(checkpoint, VerifiedCheckpoint) else ()
    return STATIC_CT if any(key.type == KeyType.CT for key in signers) else TLOG_TILES
