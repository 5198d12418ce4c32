"""The text form of cards, keys and receipts: a title line, then `name: value` lines.

No signature covers these bytes, so line endings, blank lines and wrapped values do not matter.
"""

import base64
import re
from collections.abc import Mapping
from contextlib import suppress

from trustee.errors import InputError

_TITLE = re.compile(r"translog (trustee card|private key|public key|receipt|sealed) v(\d{1,9})")
_FIELD = re.compile(r"([a-z]+):(.*)")
_AS_WRITTEN = re.compile(
    r"translog receipt v(?P<version>[12])\nid: (?P<id>\w+)\n"
    r"(?:source: (?P<source>\w+)\n)?data: (.*)\n"
)
_NEWEST = {"receipt": 2, "private key": 2}


def dump(what: str, fields: Mapping[str, str], data: bytes, version: int = 1) -> str:
    lines = [f"translog {what} v{version}", *(f"{name}: {value}" for name, value in fields.items())]
    return "\n".join([*lines, f"data: {base64.b64encode(data).decode()}", ""])


def parse(what: str, text: str, *names: str) -> tuple[dict[str, str], bytes]:
    """Return the fields, which include `names` and `version`, and the data."""
    if (usual := _AS_WRITTEN.fullmatch(text)) and what == "receipt":
        # An audit may read very many, so those that no editor has touched take a short way.
        with suppress(ValueError):
            return usual.groupdict(""), base64.b64decode(usual[4], validate=True)
    lines = [line.strip() for line in re.split("[\r\n]", text.lstrip("\ufeff")) if line.strip()]
    title = _TITLE.fullmatch(" ".join(lines[0].split())) if lines else None
    if not title:
        raise InputError(f"this is not a {what}: " + ("wrong first line" if lines else "empty"))
    if title[1] != what:
        found = "sealed file" if title[1] == "sealed" else title[1]
        raise InputError(f"this is a {found}, not a {what}")
    if not 1 <= int(title[2]) <= (newest := _NEWEST.get(what, 1)):
        raise InputError(f"this {what} has version {title[2]}; this release reads up to {newest}")
    fields: dict[str, str] = {}
    name = ""
    for line in lines[1:]:
        if field := _FIELD.fullmatch(line):
            name = field[1]
            if name in fields:
                raise InputError(f"the {what} has two `{name}:` lines")
            fields[name] = field[2].strip()
        elif name == "data":
            fields[name] += line
        else:
            raise InputError(f"the {what} has a line that is not `name: value`")
    for name in (*names, "data"):
        if name not in fields:
            raise InputError(f"the {what} is truncated: it has no `{name}:` line")
    fields["version"] = str(int(title[2]))
    try:
        return fields, base64.b64decode(fields["data"], validate=True)
    except ValueError:
        raise InputError(f"the {what} is truncated or damaged: its data is not base64") from None


def check(what: str, stated: str, digest: bytes) -> None:
    if stated.lower() != digest.hex():
        raise InputError(f"the {what} is truncated or damaged: its data does not match its id")
