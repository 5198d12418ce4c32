"""Inflating gzip data of any number of members (RFC 1952 section 2.2), within a limit."""

import zlib


class Inflater:
    """Like a zlib.decompressobj, which stops after the first member. Raises zlib.error."""

    def __init__(self) -> None:
        self._member = zlib.decompressobj(16 + zlib.MAX_WBITS)

    @property
    def eof(self) -> bool:
        return self._member.eof

    def decompress(self, data: bytes | bytearray, most: int) -> bytes:
        """What `data` inflates to. Once that is `most` bytes, the rest is dropped."""
        plain = bytearray()
        # Each member's end copies what follows, so a long run of tiny ones is taken in pieces.
        for at in range(0, len(data), 8192):
            piece = data[at : at + 8192]
            while piece and len(plain) < most:
                if self._member.eof:
                    # gzip allows zeros after a member, as padding.
                    if not (piece := piece.lstrip(b"\0")):
                        break
                    self._member = zlib.decompressobj(16 + zlib.MAX_WBITS)
                plain += self._member.decompress(piece, most - len(plain))
                piece = self._member.unused_data
        return bytes(plain)
