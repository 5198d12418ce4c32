"""The add-checkpoint request of c2sp.org/tlog-witness."""

from collections.abc import Sequence

from translog.errors import FormatError
from translog.formats.note import MAX_NOTE
from translog.formats.text import decode_hash, decode_number, encode_base64, signed_text

MAX_REQUEST = MAX_NOTE + 4096
SIZE_TYPE = "text/x.tlog.size"
_MAX_HASHES = 63


def format_request(old_size: int, hashes: Sequence[bytes], note: bytes) -> bytes:
    return "\n".join([f"old {old_size}", *map(encode_base64, hashes)]).encode() + b"\n\n" + note


def parse_request(body: bytes) -> tuple[int, list[bytes], bytes]:
    """The old size, the proof of extension and the checkpoint."""
    header, _, note = signed_text(body, "the request", MAX_REQUEST).partition("\n\n")
    old, *lines = header.split("\n")
    if not old.startswith("old "):
        raise FormatError("the request does not begin with an old size")
    if len(lines) > _MAX_HASHES:
        raise FormatError(f"the request has more than {_MAX_HASHES} hashes")
    hashes = [decode_hash(line, "a hash in the request") for line in lines]
    return decode_number(old.removeprefix("old "), "the old size"), hashes, note.encode()
