"""The signed root of an index, and the answer to a look-up.

    translog index v1
    ORIGIN
    SIZE
    THE LOG'S ROOT, IN BASE64
    THE KEY RULE
    THE INDEX'S ROOT, IN BASE64

Signature lines follow as in a note, but they sign a zero byte and then this text. No note and no
cosignature begins so. A witness that has only seen a checkpoint can therefore never be taken for
one that has rebuilt the index, as it could if the root were a line of the checkpoint.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from translog.errors import FormatError
from translog.formats.keys import SignerKey, VerifierKey
from translog.formats.note import MAX_NOTE, Note, Signature, checkpoint_text, parse_checkpoint_text
from translog.formats.text import decode_hash, encode_base64
from translog.merkle.hashing import Head

MAX_ANSWER = 16 << 20
_MAGIC = "translog index v1\n"
_WHAT = "the index's signed root"


@dataclass(frozen=True)
class IndexRoot:
    """Says that the entries under `head` give the prefix tree `root`, by this rule."""

    origin: str
    head: Head
    rule: str
    root: bytes

    @classmethod
    def parse(cls, signed: bytes) -> tuple[Self, Note]:
        """The claim, and the note that carries it. No signature is checked."""
        note = Note.parse(signed, _WHAT)
        if not note.text.startswith(_MAGIC) or note.text.count("\n") != 6:
            raise FormatError(f"{_WHAT} is damaged, or from a later release")
        origin, head, (rule, root) = parse_checkpoint_text(note.text.removeprefix(_MAGIC))
        return cls(origin, head, rule, decode_hash(root, "the index's root")), note

    @property
    def text(self) -> str:
        lines = f"{self.rule}\n{encode_base64(self.root)}\n"
        return _MAGIC + checkpoint_text(self.origin, self.head) + lines

    def sign(self, key: SignerKey) -> Signature:
        return Signature(key.verifier.name, key.verifier.key_id, key._sign(self._message))

    def signers(self, note: Note, keys: Iterable[VerifierKey]) -> list[VerifierKey]:
        """Those keys that signed. A wrong signature by one of them raises SignatureError."""
        pairs = [(key, line) for key in keys for line in note.signatures if key.matches(line)]
        for key, line in pairs:
            key._check(line.value, self._message)
        return list(dict.fromkeys(key for key, _ in pairs))

    @property
    def _message(self) -> bytes:
        return b"\0" + self.text.encode()


def pack_answer(signed: bytes, proof: Iterable[bytes]) -> bytes | None:
    """The signed root after its length in four bytes, and each node after its length in two.

    None if that is larger than MAX_ANSWER.
    """
    answer = bytearray(len(signed).to_bytes(4) + signed)
    for node in proof:
        answer += len(node).to_bytes(2) + node
        if len(answer) > MAX_ANSWER:
            return None
    return bytes(answer)


def unpack_answer(answer: bytes) -> tuple[bytes, Iterator[bytes]]:
    end = 4 + int.from_bytes(answer[:4])
    if end > min(len(answer), 4 + MAX_NOTE):
        raise FormatError("the index's answer is truncated, or is something else")
    return answer[4:end], _nodes(answer, end)


def _nodes(answer: bytes, at: int) -> Iterator[bytes]:
    while at < len(answer):
        start, at = at + 2, at + 2 + int.from_bytes(answer[at : at + 2])
        if at > len(answer):
            raise FormatError("the index's answer is truncated")
        yield answer[start:at]
