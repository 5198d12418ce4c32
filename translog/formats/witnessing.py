"""The add-checkpoint request of c2sp.org/tlog-witness, and published lists of logs."""

from collections.abc import Sequence

from translog.errors import FormatError, InputError
from translog.formats.note import MAX_NOTE
from translog.formats.text import decode_hash, decode_number, encode_base64, printable, signed_text

MAX_REQUEST = MAX_NOTE + 4096
SIZE_TYPE = "text/x.tlog.size"
MAX_LIST = 64 << 20
_MAX_HASHES = 63
_LIST_FIELDS = ("revision", "vkey", "origin", "bastion", "qpd", "contact")


def format_request(old_size: int, hashes: Sequence[bytes], note: bytes) -> bytes:
    return "\n".join([f"old {old_size}", *map(encode_base64, hashes)]).encode() + b"\n\n" + note


def parse_request(body: bytes, what: str = "the request") -> tuple[int, list[bytes], bytes]:
    """The old size, the proof of extension and the checkpoint."""
    header, _, note = signed_text(body, what, MAX_REQUEST).partition("\n\n")
    old, *lines = header.split("\n")
    if not old.startswith("old "):
        raise FormatError(f"{what} does not begin with an old size")
    if len(lines) > _MAX_HASHES:
        raise FormatError(f"{what} has more than {_MAX_HASHES} hashes")
    hashes = [decode_hash(line, f"a hash in {what}") for line in lines]
    return decode_number(old.removeprefix("old "), "the old size"), hashes, note.encode()


def parse_log_list(text: str) -> list[tuple[str | None, str]]:
    """The origin, if it is not the key's name, and the vkey of each log in a `logs/v0` list.

    That is the form in which the witness network publishes its lists. Each log's lines end with
    `contact`. Lines that only concern people or quotas are passed over.
    """
    numbered = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not lines or lines[0][1] != "logs/v0":
        raise InputError("not a list of logs: it does not begin with logs/v0")
    logs, fields = [], dict[str, str]()
    for number, line in lines[1:]:
        name, value = (*line.split(None, 1), "")[:2]
        if name in fields or name not in _LIST_FIELDS or not value:
            raise InputError(f"line {number} of the list is unexpected: '{printable(line, 50)}'")
        fields[name] = value
        if name == "contact":
            if "vkey" not in fields:
                raise InputError(f"the log that ends at line {number} of the list has no vkey")
            logs.append((fields.get("origin"), fields["vkey"]))
            fields = {}
    if fields.keys() - {"revision"}:
        raise InputError("the list is truncated: its last log has no contact line")
    return logs
