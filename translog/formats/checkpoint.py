"""Checkpoints, and signing and verifying notes in general."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from translog.errors import InputError, SignatureError
from translog.formats.keys import KeyType, SignerKey, VerifierKey
from translog.formats.note import Note, checkpoint_text, parse_checkpoint_text
from translog.formats.text import printable
from translog.merkle.hashing import Head


@dataclass(frozen=True)
class Checkpoint:
    """What a signed note says of a log. `note` is the note's exact bytes.

    `origin` is the log's name, `head` its size and root, and `extensions` any further lines.
    """

    origin: str
    head: Head
    extensions: tuple[str, ...]
    note: bytes = field(repr=False)

    @staticmethod
    def parse_unverified(note: bytes | str) -> "Checkpoint":
        """Reads a checkpoint and checks none of its signatures. Raises FormatError."""
        parsed = Note.parse(note, "the checkpoint")
        return Checkpoint(*parse_checkpoint_text(parsed.text), parsed.to_bytes())


@dataclass(frozen=True)
class VerifiedCheckpoint(Checkpoint):
    """A checkpoint that met a policy. Only verify_checkpoint makes one.

    `signers` maps each known key that signed to the POSIX time in its signature, if it has one.
    """

    signers: Mapping[VerifierKey, int | None] = field(compare=False)


def sign_note(text: str, *keys: SignerKey) -> bytes:
    """The signed note of a text, which must end with a newline, with a line by each key.

    Raises FormatError if there is no key, or the text cannot be a note's.
    """
    note = Note(text, [key.sign(text) for key in keys]).to_bytes()
    Note.parse(note)
    return note


def sign_checkpoint(origin: str, head: Head, *keys: SignerKey) -> bytes:
    """The signed checkpoint of the log named `origin` at `head`, with a line by each key.

    The caller answers for its consistency with earlier ones. Raises InputError for a hash list's
    head, or an origin that is not one line.
    """
    if head.structure != "merkle":
        raise InputError("a checkpoint can name only a Merkle tree")
    if not origin or "\n" in origin:
        raise InputError("an origin is one line of text")
    return sign_note(checkpoint_text(origin, head), *keys)


def verify_note(note: bytes | str, *keys: VerifierKey | str) -> str:
    """Returns the text of a note that at least one of the keys signed.

    Raises SignatureError if none did or one's signature is wrong, and FormatError for a bad note.
    """
    parsed, known = Note.parse(note), [VerifierKey.parse(key) for key in keys]
    authors(parsed, known, "the note")
    return parsed.text


def authors(note: Note, keys: Sequence[VerifierKey], what: str) -> dict[VerifierKey, int | None]:
    """As verified_signers, but raises unless one of the signatures covers the whole text."""
    signers = verified_signers(note, keys)
    if not signers:
        raise _unsigned(note, keys, what)
    if note.text.count("\n") > 3 and all(key.type == KeyType.ML_DSA_44 for key in signers):
        raise SignatureError(f"{what} has extension lines, which ML-DSA does not sign")
    return signers


def verified_signers(note: Note, keys: Iterable[VerifierKey]) -> dict[VerifierKey, int | None]:
    """Ignores signatures by unknown keys. A wrong one by a known key fails the whole note."""
    return {
        key: key.verify(note.text, signature)
        for key in keys
        for signature in note.signatures
        if key.matches(signature)
    }


def _unsigned(note: Note, keys: Iterable[VerifierKey], what: str) -> SignatureError:
    wanted = " or ".join(key.label for key in keys) or "any known key"
    found = printable(", ".join(f"{s.name}+{s.key_id.hex()}" for s in note.signatures), 150)
    return SignatureError(f"{what} is not signed by {wanted} (its signatures name {found})")
