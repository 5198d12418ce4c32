"""A file of lines as entries, however an editor saved it."""

import codecs
from collections.abc import Iterator
from io import BufferedReader

from translog.errors import InputError
from translog.formats.text import guess_encoding
from translog.formats.tiles import MAX_ENTRY

_CHUNK = 1 << 20


def read_lines(file: BufferedReader, name: str) -> Iterator[list[bytes]]:
    """Yields lines as they arrive, without line endings or a BOM. UTF-16 becomes UTF-8."""
    rest, count = b"", 0
    for chunk in _utf8_chunks(file, name):
        *lines, rest = (rest + chunk).replace(b"\r\n", b"\n").split(b"\n")
        _check_lengths([*lines, rest.removesuffix(b"\r")], count, name)
        count += len(lines)
        yield lines
    if count == 0 and b"\r" in rest:
        raise InputError(f"{name} has CR line endings: save it with LF or CRLF")
    if rest:
        _check_lengths([rest], count, name)
        yield [rest]


def _check_lengths(lines: list[bytes], before: int, name: str) -> None:
    if max(map(len, lines)) > MAX_ENTRY:
        number = next(n for n, line in enumerate(lines, before + 1) if len(line) > MAX_ENTRY)
        raise InputError(
            f"line {number} of {name} is too long: an entry has at most {MAX_ENTRY:,} bytes"
        )


def _utf8_chunks(file: BufferedReader, name: str) -> Iterator[bytes]:
    chunk = file.read1(_CHUNK)
    # A pipe may deliver a byte-order mark in pieces.
    while 0 < len(chunk) < 4 and b"\n" not in chunk and (more := file.read1(_CHUNK)):
        chunk += more
    codec = guess_encoding(chunk)
    if codec.startswith("utf-8"):
        # Bytes that are not UTF-8 are logged as they are.
        yield chunk.removeprefix(codecs.BOM_UTF8)
        yield from iter(lambda: file.read1(_CHUNK), b"")
        return
    decoder = codecs.getincrementaldecoder(codec)()
    try:
        while chunk:
            yield decoder.decode(chunk).encode()
            chunk = file.read1(_CHUNK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        raise InputError(f"{name} begins as {codec[:6].upper()} text, but is damaged") from None
