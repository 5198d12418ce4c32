"""A proof and its checkpoint in one file: c2sp.org/tlog-proof, and our own for extension."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from translog.errors import ForkError, FormatError, ProofError
from translog.formats.checkpoint import Checkpoint, VerifiedCheckpoint
from translog.formats.note import MAX_NOTE
from translog.formats.policy import Policy, Trust, as_policy, verify_checkpoint
from translog.formats.text import (
    decode_base64,
    decode_hash,
    decode_number,
    decode_text,
    encode_base64,
    printable,
    signed_text,
)
from translog.formats.witnessing import format_request, parse_request
from translog.merkle.proofs import ExtensionProof, PresenceProof, verify_extension, verify_presence

MAX_PROOF_FILE = 2 * MAX_NOTE
_MAGIC = "c2sp.org/tlog-proof@v1"
_EXTENSION_MAGIC = "translog extension proof v1"


@dataclass(frozen=True, slots=True)
class ProofFile:
    """A c2sp.org/tlog-proof: that an entry is at `index` under `checkpoint`, a signed note.

    `hashes` is the proof of presence. Nothing authenticates `extra`.
    """

    index: int
    hashes: Sequence[bytes]
    checkpoint: bytes
    extra: bytes | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "hashes", tuple(self.hashes))

    @classmethod
    def parse(cls, data: bytes | str) -> Self:
        """Reads a proof file, or raises FormatError. Nothing is verified yet."""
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
        """The file's exact bytes."""
        extra = [] if self.extra is None else [f"extra {encode_base64(self.extra)}"]
        lines = [_MAGIC, *extra, f"index {self.index}", *map(encode_base64, self.hashes)]
        return "\n".join(lines).encode() + b"\n\n" + self.checkpoint

    def verify(self, entry: bytes, trust: Trust) -> VerifiedCheckpoint:
        """Raises ProofError unless the checkpoint meets `trust` and has `entry` at `index`."""
        checkpoint = verify_checkpoint(self.checkpoint, trust)
        head = checkpoint.head
        verify_presence(PresenceProof(self.index, head.size, self.hashes), entry, head)
        return checkpoint


@dataclass(frozen=True, slots=True)
class ExtensionFile:
    """A proof that `checkpoint`, a signed note, extends the log's checkpoint of `old_size` entries.

    After its first line, the file is the body of a witness's add-checkpoint request.
    """

    old_size: int
    hashes: Sequence[bytes]
    checkpoint: bytes

    def __post_init__(self) -> None:
        object.__setattr__(self, "hashes", tuple(self.hashes))

    @classmethod
    def parse(cls, data: bytes | str) -> Self:
        """Reads what `to_bytes` wrote, or raises FormatError. Nothing is verified yet."""
        magic, _, rest = signed_text(data, "the proof", MAX_PROOF_FILE).partition("\n")
        if magic != _EXTENSION_MAGIC:
            found = printable(magic, 40)
            raise FormatError(f"the proof begins with '{found}', not with '{_EXTENSION_MAGIC}'")
        old_size, hashes, note = parse_request(rest.encode(), "the proof")
        return cls(old_size, hashes, Checkpoint.parse_unverified(note).note)

    def to_bytes(self) -> bytes:
        """The file's exact bytes."""
        body = format_request(self.old_size, self.hashes, self.checkpoint)
        return f"{_EXTENSION_MAGIC}\n".encode() + body

    def verify(self, old: Checkpoint | bytes | str, trust: Trust) -> VerifiedCheckpoint:
        """Returns the new checkpoint if it meets `trust` and extends `old`, or raises ProofError.

        `old` is a checkpoint or its note. It needs a signature by one of the log's keys, but none
        by witnesses. The error is a ForkError if the two heads alone show a fork or a rollback.
        """
        policy = as_policy(trust)
        new = verify_checkpoint(self.checkpoint, policy)
        try:
            note = old.note if isinstance(old, Checkpoint) else old
            before = verify_checkpoint(
                note, Policy(policy._keys_for(new.origin), origin=new.origin)
            ).head
        except ProofError as error:
            raise type(error)(f"the old checkpoint: {error}") from None
        if before.size >= new.head.size and before != new.head:
            sizes = f"size {new.head.size} does not extend the old one of size {before.size}"
            raise ForkError(f"the proof's checkpoint of {sizes}")
        proof = ExtensionProof(self.old_size, new.head.size, self.hashes)
        verify_extension(proof, before, new.head)
        return new


def is_extension_file(data: bytes) -> bool:
    return decode_text(data[:200], "", "replace").startswith(_EXTENSION_MAGIC)


def checkpoint_in(data: bytes) -> bytes:
    """A checkpoint as it is, or the one that either kind of proof file carries."""
    if is_extension_file(data):
        return ExtensionFile.parse(data).checkpoint
    return ProofFile.parse(data).checkpoint if data.startswith(_MAGIC.encode()) else data
