"""Strict decoding of the text formats, and safe display of text that others wrote."""

import base64
import codecs
import re

from translog.errors import FormatError, InputError
from translog.merkle.hashing import HASH_SIZE, MAX_SIZE

_DECIMAL = re.compile(r"0|[1-9][0-9]{0,19}")
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def printable(text: str | bytes, limit: int | None = None) -> str:
    """`text` on one line, with escapes for whatever a terminal would act on or hide.

    After `limit` characters it is cut, and ends with "...".
    """
    if isinstance(text, bytes):
        text = text.decode("utf-8", "backslashreplace")
    if limit is not None and len(text) > limit:
        text = text[:limit] + "..."
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def escaped(data: bytes) -> str:
    r"""`data` on one line, so that different bytes never give the same text.

    \\ is a backslash, and \xNN always stands for one byte. White space at the end, which nobody
    could see, is escaped too.
    """
    text = data.decode("utf-8", "surrogateescape").replace("\\", "\\\\")
    if not text.isprintable():
        text = "".join(c if c.isprintable() else _escape(c) for c in text)
    bare = text.rstrip(" ")
    return bare + "\\x20" * (len(text) - len(bare))


def _escape(character: str) -> str:
    code = ord(character)
    if 0xDC80 <= code <= 0xDCFF:
        return f"\\x{code - 0xDC00:02x}"
    return f"\\u{code:04x}" if 0x80 <= code <= 0xFF else character.encode("unicode_escape").decode()


def marked_encoding(data: bytes) -> str | None:
    """The codec that a leading byte-order mark names."""
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None)


def guess_encoding(data: bytes) -> str:
    """As marked_encoding, but also knows unmarked UTF-16 that begins with ASCII."""
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return marked_encoding(data) or "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return marked_encoding(data) or "utf-8"


def decode_text(data: bytes, what: str, errors: str = "strict") -> str:
    """The text of a file however an editor saved it, with plain newlines.

    It reads UTF-8, UTF-16 and marked UTF-32. Raises InputError, which calls the file `what`,
    unless `errors` names another of Python's handlers.
    """
    codec = guess_encoding(data)
    try:
        text = data.decode(codec, errors)
    except UnicodeDecodeError as error:
        name = codec.removesuffix("-sig").upper()
        raise InputError(f"{what} is not {name} text (see byte {error.start})") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def resaved(data: bytes) -> str | None:
    """What an editor or a transfer seems to have done to a file, if anything."""
    codec = guess_encoding(data)
    if codec == "utf-8-sig":
        return "was saved with a byte-order mark (BOM)"
    if codec != "utf-8":
        return f"was saved as {codec[:6].upper()}"
    if b"\r" in data:
        return "was saved with " + ("CRLF" if b"\r\n" in data else "CR") + " line endings"
    return None


def signed_text(data: bytes | str, what: str, limit: int) -> str:
    """Text whose exact bytes are signed, so that nothing may be repaired."""
    if isinstance(data, str):
        data = data.encode("utf-8", "surrogatepass")
    if not data:
        raise FormatError(f"{what} is empty")
    if len(data) > limit:
        raise FormatError(f"{what} is larger than the limit of {limit:,} bytes")
    if change := resaved(data):
        raise FormatError(
            f"{what} {change}, but its exact bytes are signed: "
            "restore it as UTF-8 with LF line endings and no BOM"
        )
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise FormatError(
            f"{what} is not UTF-8 text (see byte {error.start}): "
            "it is damaged, or was saved in another encoding"
        ) from None


def encode_base64(data: bytes) -> str:
    """Standard base64 with padding, on one line."""
    return base64.b64encode(data).decode()


def decode_base64(text: str, what: str) -> bytes:
    """Accepts only the one canonical spelling of each value."""
    try:
        data = base64.b64decode(text, validate=True)
        if encode_base64(data) == text:
            return data
    except ValueError:
        pass
    raise FormatError(f"{what} is not valid base64: '{printable(text, 50)}'")


def decode_hash(text: str, what: str) -> bytes:
    value = decode_base64(text, what)
    if len(value) != HASH_SIZE:
        raise FormatError(f"{what} has {len(value)} bytes, not {HASH_SIZE}")
    return value


def decode_number(text: str, what: str) -> int:
    if not _DECIMAL.fullmatch(text) or int(text) > MAX_SIZE:
        raise FormatError(f"{what} is not a plain number below 2^64: '{printable(text, 50)}'")
    return int(text)
