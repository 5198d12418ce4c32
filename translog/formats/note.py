"""The syntax of c2sp.org/signed-note and c2sp.org/tlog-checkpoint. Nothing here verifies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from translog.errors import FormatError
from translog.formats.text import (
    decode_base64,
    decode_hash,
    decode_number,
    encode_base64,
    printable,
    signed_text,
)
from translog.merkle.hashing import Head

MAX_NOTE = 512 * 1024
MAX_SIGNATURES = 100

_DASH = "\N{EM DASH}"
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f]")
_NAME = re.compile(r"[^\s+\x00-\x1f\ud800-\udfff]+")


def is_key_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


@dataclass(frozen=True, slots=True)
class Signature:
    """One signature line. `value` is what follows the four bytes of `key_id`.

    `name` is the key's name, and `str()` gives the line with its newline.
    """

    name: str
    key_id: bytes
    value: bytes

    def __str__(self) -> str:
        return f"{_DASH} {self.name} {encode_base64(self.key_id + self.value)}\n"


@dataclass(frozen=True, slots=True)
class Note:
    """A text and signatures on it, none of them checked. `verify_note` checks them."""

    text: str
    signatures: Sequence[Signature]

    @classmethod
    def parse(cls, data: bytes | str, what: str = "the note") -> Self:
        """Splits a signed note, or raises FormatError with a message that calls it `what`."""
        whole = signed_text(data, what, MAX_NOTE)
        if control := _CONTROL.search(whole):
            raise FormatError(f"{what} holds the control character {printable(control[0])}")
        if not whole.endswith("\n"):
            raise FormatError(f"{what} is truncated: it does not end with a newline")
        text, blank, lines = whole.rpartition("\n\n")
        if f"\n{_DASH} " in whole and not whole[:-1].rpartition("\n")[2].strip():
            raise FormatError(f"{what} has an empty line after its signatures")
        if not blank or not lines:
            raise FormatError(f"{what} has no signatures: it is truncated, or not a signed note")
        return cls(text + "\n", parse_signatures(lines, what))

    def to_bytes(self) -> bytes:
        """The text, an empty line, and the signature lines."""
        return (self.text + "\n" + "".join(map(str, self.signatures))).encode()


def parse_signatures(block: str, what: str) -> tuple[Signature, ...]:
    lines = block.removesuffix("\n").split("\n")
    if len(lines) > MAX_SIGNATURES:
        raise FormatError(f"{what} has more than {MAX_SIGNATURES} signatures")
    signatures = []
    for line in lines:
        fields = line.split(" ")
        if len(fields) != 3 or fields[0] != _DASH or not is_key_name(fields[1]):
            raise FormatError(f"{what} has a malformed signature line: '{printable(line, 50)}'")
        blob = decode_base64(fields[2], f"a signature on {what}")
        if len(blob) < 5:
            raise FormatError(f"a signature on {what} is truncated")
        signatures.append(Signature(fields[1], blob[:4], blob[4:]))
    return tuple(signatures)


def checkpoint_text(origin: str, head: Head) -> str:
    """The text that a log signs for `head`: its origin, size and root, on a line each."""
    return f"{origin}\n{head.size}\n{encode_base64(head.root)}\n"


def parse_checkpoint_text(text: str) -> tuple[str, Head, tuple[str, ...]]:
    """The origin, the head and the extension lines."""
    lines = text.removesuffix("\n").split("\n")
    if len(lines) < 3 or not all(lines):
        raise FormatError("a checkpoint needs an origin, a size and a root, and no empty line")
    size = decode_number(lines[1], "the checkpoint's size")
    return lines[0], Head(size, decode_hash(lines[2], "the checkpoint's root")), tuple(lines[3:])
