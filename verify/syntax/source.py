"""Reads model files, and turns an offset into them into a place and an error."""

import codecs
import io
import os
import re
import sys
from bisect import bisect_right
from collections.abc import Iterable

from verify.model import Place
from verify.model.errors import ModelError
from verify.syntax import limits

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


STANDARD_INPUT = "<stdin>"
_held: dict[str, bytes] = {}


def hold_standard_input() -> None:
    """Reads it once, so that `read(STANDARD_INPUT)` works any number of times, in any worker."""
    _held[STANDARD_INPUT] = sys.stdin.buffer.read(limits.FILE_BYTES + 1) if sys.stdin else b""


# What cpp and m4 leave at the start of a line: `# 12 "a.pv" 2`, `#line 12 "a.pv"` or `#line 12`.
_LINE_MARK = re.compile(
    r'^#[ \t]*(?:line[ \t]+)?([0-9]{1,9})(?:[ \t]+"((?:[^"\\\n]|\\.)*)"[ \t0-9]*|[ \t]*)$', re.M
)


class _Marked(str):
    """A file's name from a line mark. The model chose it, so that file is never opened."""


def without_marks(text: str) -> str:
    """The text with spaces in place of its line marks."""
    return _LINE_MARK.sub(lambda mark: " " * len(mark[0]), text)


def read(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Latin-1."""
    place = Place(os.fspath(path), 0, 0)
    try:
        with io.BytesIO(_held[place.file]) if place.file in _held else open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read the file: {cause}", place) from None
    if len(data) > limits.FILE_BYTES:
        raise _too_large(place)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "")
    if not encoding and len(data) > 1 and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ModelError(f"the file is not valid {encoding.upper()}", place) from None
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _too_large(place: Place) -> ModelError:
    return ModelError(f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes", place)


def normalise(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


class Sources:
    """All the files of a model, laid end to end so that one integer locates anything."""

    def __init__(self, marks: bool = False) -> None:
        """With `marks`, a place is where the line marks of a preprocessor say."""
        self._marks = marks
        self._starts: list[int] = []
        self._lines: list[tuple[str, int, str]] = []
        self._end = 0

    def add(self, name: str, text: str) -> int:
        """Returns the offset of the text's first character."""
        if len(text) > limits.FILE_BYTES:
            raise _too_large(Place(name, 0, 0))
        start, number = self._end, 0
        for line in text.split("\n"):
            number += 1
            self._starts.append(self._end)
            self._lines.append((name, number, line))
            self._end += len(line) + 1
            if self._marks and line[:1] == "#" and (mark := _LINE_MARK.match(line)):
                name = _Marked(name if mark[2] is None else re.sub(r"\\(.)", r"\1", mark[2]))
                number = int(mark[1]) - 1
        return start

    def place(self, at: int) -> Place:
        index = bisect_right(self._starts, at) - 1
        name, number, _ = self._lines[index]
        return Place(name, number, at - self._starts[index] + 1)

    def error(self, at: int | Place, message: str, hint: str = "") -> ModelError:
        if isinstance(at, int):
            place, line = self.place(at), self._lines[bisect_right(self._starts, at) - 1][2]
        else:
            place, line = at, next((each[2] for each in self._lines if each[:2] == at[:2]), "")
        return ModelError(message, place, excerpt=line, hint=hint)


def suggest(word: str, candidates: Iterable[str]) -> str:
    """A "did you mean" hint, or nothing."""
    from difflib import get_close_matches

    known = {name.lower(): name for name in sorted(candidates) if name != word and name[0] != "@"}
    close = get_close_matches(word.lower()[:100], known, n=1, cutoff=0.66)
    return f"did you mean `{known[close[0]]}`?" if close else ""


def excerpt(place: Place) -> str:
    """The line at a place, read again from its file if that is possible."""
    if (
        not place.line
        or isinstance(place.file, _Marked)
        or not (place.file in _held or os.path.isfile(place.file))
    ):
        return ""
    try:
        return normalise(read(place.file)).split("\n")[place.line - 1]
    except (ModelError, IndexError):
        return ""
