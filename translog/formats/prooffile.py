"""c2sp.org/tlog-proof: a proof of presence and its checkpoint in one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from translog.errors import FormatError
from translog.formats.checkpoint import Checkpoint, VerifiedCheckpoint
from translog.formats.note import MAX_NOTE
from translog.formats.policy import Trust, verify_checkpoint
from translog.formats.text import (
    decode_base64,
    decode_hash,
    decode_number,
    encode_base64,
    printable,
    signed_text,
)
from translog.merkle.proofs import PresenceProof, verify_presence

MAX_PROOF_FILE = 2 * MAX_NOTE
_MAGIC = "c2sp.org/tlog-proof@v1"


@dataclass(frozen=True, slots=True)
class ProofFile:
    """`checkpoint` is a signed note. Nothing authenticates `extra`."""

    index: int
    hashes: Sequence[bytes]
    checkpoint: bytes
    extra: bytes | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "hashes", tuple(self.hashes))

    @classmethod
    def parse(cls, data: bytes | str) -> Self:
        header, _, note = signed_text(data, "the proof", MAX_PROOF_FILE).partition("\n\n")
        magic, *lines = header.split("\n")
        if magic != _MAGIC and magic.strip() == _MAGIC:
            raise FormatError(
                "the proof's lines have gained spaces, but its exact bytes are signed"
            )
        if magic != _MAGIC:
            raise FormatError(f"the proof begins with '{printable(magic, 40)}', not with {_MAGIC}")
        if not note:
            raise FormatError("the proof is truncated: it has no checkpoint")
        extra = None
        if lines and lines[0].startswith("extra "):
            extra = decode_base64(lines.pop(0).removeprefix("extra "), "the proof's extra line")
        if not lines or not lines[0].startswith("index "):
            raise FormatError("the proof has no index line")
        index = decode_number(lines.pop(0).removeprefix("index "), "the proof's index")
        hashes = [decode_hash(line, "a hash in the proof") for line in lines]
        return cls(index, hashes, Checkpoint.parse_unverified(note).note, extra)

    def to_bytes(self) -> bytes:
        extra = [] if self.extra is None else [f"extra {encode_base64(self.extra)}"]
        lines = [_MAGIC, *extra, f"index {self.index}", *map(encode_base64, self.hashes)]
        return "\n".join(lines).encode() + b"\n\n" + self.checkpoint

    def verify(self, entry: bytes, trust: Trust) -> VerifiedCheckpoint:
        """Raises ProofError unless the checkpoint meets `trust` and has `entry` at `index`."""
        checkpoint = verify_checkpoint(self.checkpoint, trust)
        head = checkpoint.head
        verify_presence(PresenceProof(self.index, head.size, self.hashes), entry, head)
        return checkpoint
