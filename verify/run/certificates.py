"""The certificate file, which docs/models/certificates.md specifies.

It is gzip around lines of text. After the first line come sections, one for each model:

    translog-verify certificate 1
    model <SHA-256 of its settings, libraries and text>
    lemmas <origin> <JSON for the checker>
    queries <origin> <JSON for the checker>
    attack <number of a statement> <JSON for the interpreter>

Nothing here bears on a verdict, since each proof is checked, and each attack replayed, against the
model itself. This module only refuses a damaged, huge or foreign file early and by name.
"""

from __future__ import annotations

import hashlib
import os
import re
import stat
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from verify.model import Model, Place
from verify.model.errors import ModelError
from verify.model.results import Report, Result, Verdict
from verify.syntax import File

VERSION = 1
MAX_FILE_BYTES = 32 << 20
MAX_TEXT_BYTES = 128 << 20
MAX_LINES = 100_000

_TITLE = b"translog-verify certificate "
_GZIP = 31  # zlib's name for that framing
_START = re.compile(
    rb"model ([0-9a-f]{64})$|attack ([0-9]{1,9}) |(lemmas|queries) \[((?:[0-9]{1,9},){0,999})\] "
)


@dataclass
class Proof:
    """One part for the checker. `origin` is empty, or names a model that is made from this one."""

    lemmas: bool  # whether later parts may rest on it
    origin: tuple[int, ...]  # the number of a statement, and then its script
    text: bytes

    def line(self) -> bytes:
        origin = b"".join(b"%d," % number for number in self.origin)
        return b"%b [%b] %b" % (b"lemmas" if self.lemmas else b"queries", origin, self.text)


@dataclass
class Section:
    """What a certificate holds for one model: proofs in their order, and attacks by statement."""

    proofs: list[Proof] = field(default_factory=list)
    attacks: dict[int, str] = field(default_factory=dict)


def section_text(model: Model, proofs: list[bytes], results: list[Result]) -> bytes:
    """`proofs` are lines, and there is a result for each statement."""
    attacks = [(at, each.attack.trace.encode()) for at, each in enumerate(results) if each.attack]
    lines = [b"model " + digest(model), *proofs, *(b"attack %d %b" % each for each in attacks)]
    return b"\n".join(lines) + b"\n"


def digest(model: Model) -> bytes:
    """It covers the texts and not the names of their files, which may move."""
    parts = [hashlib.sha256(text.encode(errors="surrogatepass")).digest() for text in model.texts]
    return hashlib.sha256(b"".join(parts)).hexdigest().encode()


class Certificate:
    """A certificate file, read and split into sections. Raises ModelError for a bad one."""

    def __init__(self, path: File) -> None:
        self.path = os.fspath(path)
        self._sections: dict[bytes, Section] = {}
        section = None
        for number, line in enumerate(self._lines(), 2):
            start = _START.match(line)
            if start and start[1]:
                section = self._sections[start[1]] = Section()
            elif not start or section is None or not line.isascii():
                raise self.refusal(f"is damaged: line {number} is no model, proof or attack")
            elif start[2]:
                section.attacks[int(start[2])] = line[start.end() :].decode()
            else:
                origin = tuple(map(int, start[4].split(b",")[:-1]))
                section.proofs.append(Proof(start[3] == b"lemmas", origin, line[start.end() :]))

    def section(self, model: Model) -> Section:
        found = self._sections.get(digest(model))
        if found is None:
            hint = "any change to a text needs a new certificate"
            raise self.refusal("was made for another model, or other libraries or settings", hint)
        return found

    def refusal(self, cause: str, hint: str = "") -> ModelError:
        return ModelError(f"this certificate {cause}", Place(self.path, 0, 0), hint=hint)

    def _lines(self) -> list[bytes]:
        packed, unpacker = self._read(), zlib.decompressobj(_GZIP)
        if not is_certificate(packed):
            raise ModelError("this is not a certificate", Place(self.path, 0, 0))
        try:
            text = unpacker.decompress(packed, MAX_TEXT_BYTES + 1)
        except zlib.error:
            raise self.refusal("is damaged: it does not unpack") from None
        if len(text) > MAX_TEXT_BYTES:
            raise self.refusal(f"unpacks to over {MAX_TEXT_BYTES >> 20} MB")
        if not unpacker.eof or unpacker.unused_data or not text.endswith(b"\n"):
            raise self.refusal("is damaged: it is cut short, or goes on past its end")
        if text.count(b"\n") > MAX_LINES:
            raise self.refusal(f"has over {MAX_LINES:,} lines")
        first, *lines = text[:-1].split(b"\n")
        if first != _TITLE + b"%d" % VERSION:
            raise self.refusal(f"is not of version {VERSION}", "make it again with this release")
        return lines

    def _read(self) -> bytes:
        try:
            with open(self.path, "rb") as file:
                packed = file.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise ModelError(f"cannot read `{self.path}`: {cause}") from None
        if len(packed) > MAX_FILE_BYTES:
            raise self.refusal(f"is over {MAX_FILE_BYTES >> 20} MB")
        return packed


def is_certificate(start: bytes) -> bool:
    """Whether a file that begins with these bytes is meant as one."""
    try:
        return zlib.decompressobj(_GZIP).decompress(start, len(_TITLE)) == _TITLE
    except zlib.error:
        return False


def save_certificate(path: File, reports: Report | Iterable[Report]) -> None:
    """Writes the proofs and attacks of Reports that were made with `certify=True` to one file.

    A file that is already there is replaced, whole or not at all. Raises ValueError for a Report
    that was not certified, and ModelError if the file cannot be written or would be too large.
    """
    name, sections = os.fspath(path), []
    for report in [reports] if isinstance(reports, Report) else reports:
        if any(r.verdict is Verdict.TRUE and not r.certified for r in report.results):
            raise ValueError(f"`{report.file}` was not checked with certify=True")
        sections.append(report.certificate)
    text = b"".join([_TITLE, b"%d\n" % VERSION, *sections])
    packed = zlib.compress(text, 3, _GZIP)
    if len(text) > MAX_TEXT_BYTES or len(packed) > MAX_FILE_BYTES or text.count(b"\n") > MAX_LINES:
        raise ModelError(f"cannot write `{name}`: the certificate is too large to be read back")
    try:
        _replace(name, packed)
    except OSError as error:
        raise ModelError(f"cannot write `{name}`: {error.strerror}") from None


def _replace(name: str, data: bytes) -> None:
    if os.path.exists(name) and not stat.S_ISREG(os.stat(name).st_mode):  # a device or a pipe
        with open(name, "wb") as file:
            file.write(data)
        return
    target = os.path.realpath(name)
    draft = f"{target}.{os.urandom(4).hex()}.tmp"
    try:
        with open(draft, "xb") as file:
            file.write(data)
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            os.unlink(draft)
