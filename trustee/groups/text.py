"""The group file: TOML that a person can read, edit and send.

A misspelt setting could silently weaken a group, so one that is unknown is an error.
"""

import base64
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from trustee.errors import InputError
from trustee.formats import armor
from trustee.formats.card import Card, KindId
from trustee.formats.keys import PublicKey
from trustee.options import DEFAULTS, Options
from trustee.roles.auditing.index import Witnesses

VERSION = 1
_NOUNS = {int: "a whole number", str: "text in quotes", bool: "true or false", list: "a list"}
# What mail, chat and word processors do to a file, and what Windows users type.
_SLIPS = {
    "[\u201c\u201d]": "write straight quotes",
    "\u00a0": "replace the non-breaking spaces",
    "```": "remove the lines of backticks",
    r'"[A-Za-z]:\\[^\\]': "double each backslash",
}

T = TypeVar("T")


def dump(
    log: str,
    trustees: Sequence[Card],
    threshold: int,
    readers: Mapping[str, PublicKey],
    anyone: bool,
    dishonest: int,
    witnesses: Witnesses | None,
    whole_log: bool,
    options: Options,
) -> str:
    lines = [
        "# A group for transparent decryption: pass it to `trustee` as --group.",
        "# It holds no secret. It decides who can decrypt, so take it only from someone you trust.",
        f"version = {VERSION}",
        f"log = {_quote(_log(log, os.getcwd()))}",
        f"threshold = {threshold}  # trustees that a reader needs",
        f"dishonest = {dishonest}  # lying trustees that an audit allows for",
        f"anyone = {json.dumps(anyone)}  # whether anyone may read who logs a request",
    ]
    if whole_log:
        lines.append("whole_log = true  # audits do not show which records they are for")
    if options.timeout != DEFAULTS.timeout:
        lines.append(f"timeout = {options.timeout!r}  # seconds for each answer of a trustee")
    for card in trustees:
        kind = next((f"  # {k.name.lower()}" for k in KindId if k == card.kind), "")
        lines += ["", f"[[trustee]]{kind}", f"name = {_quote(card.name or card.hash.hex()[:16])}"]
        lines += [f"address = {_quote(_address(card.address, os.getcwd()))}"]
        lines += [f'id = "{card.hash.hex()}"', f"card = {_wrapped(card.encode())}"]
    for name, key in readers.items():
        lines += ["", "[[reader]]", f"name = {_quote(name)}", f'id = "{key.id.hex()}"']
        lines += [f"key = {_wrapped(key.sign_key + key.wrap_key)}"]
    if trust := list(_trust(witnesses, options)):
        lines += ["", "[trust]", *trust]
    return "\n".join([*lines, ""])


def _trust(witnesses: Witnesses | None, options: Options) -> Iterator[str]:
    def listing(name: str, items: Sequence[str], remark: str) -> Iterator[str]:
        if items:
            yield from (f"# {remark}", f"{name} = [", *(f"  {item}," for item in items), "]")

    images = [f'"{image.hex()}"' for image in options.trusted_images]
    yield from listing("images", images, "Firmware that is trusted besides that on the cards.")
    roots = [_wrapped(root) for root in options.tpm_roots]
    yield from listing("tpm_roots", roots, "The certificate files of TPM makers, in base64.")
    if witnesses:
        keys = [_quote(str(key)) for key in witnesses.keys]
        yield from listing("witnesses", keys, "Audits take their word for the log's index.")
        yield f"quorum = {witnesses.quorum}"


def _quote(value: str) -> str:
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
    if any("\ud800" <= c <= "\udfff" for c in value):
        raise InputError("an address, a name or a path is not valid Unicode")
    return '"' + "".join(escaped).replace("\\U0000005C", "\\\\") + '"'


def _wrapped(data: bytes) -> str:
    return f'"""\n{base64.encodebytes(data).decode()}"""'


def _log(location: str, folder: str) -> str:
    if not location.strip() or "\0" in location:
        raise InputError("`log` is not a directory or a URL")
    if re.match(r"\w+://[^/]*@", location):
        raise InputError("the log's URL has a user name or a password, and a group holds no secret")
    return location if "://" in location else _path(location, folder)


def _address(address: str, folder: str) -> str:
    return f"sim:{_path(address[4:], folder)}" if re.match("sim:.", address) else address


def _path(path: str, folder: str) -> str:
    return os.path.normpath(os.path.join(folder, os.path.expanduser(path)))


class _Table:
    """One table of the file. It knows its settings, and names itself in complaints."""

    def __init__(self, values: object, where: str, *known: str) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{where} is not a table of settings")
        self._values, self._where = values, where
        for name in values:
            if name not in known:
                import difflib

                close = difflib.get_close_matches(name.lower(), known, 1)
                hint = f"did you mean `{close[0]}`?" if close else f"it takes {', '.join(known)}"
                raise InputError(f"{where} has no setting `{name}`: {hint}")

    def get(self, name: str, kind: type[T], default: T | None = None) -> T:
        if (value := self._values.get(name, default)) is None:
            raise InputError(f"{self._where} needs `{name}`")
        if type(value) is not kind:
            raise InputError(f"`{name}` in {self._where} must be {_NOUNS[kind]}")
        return value

    def texts(self, name: str) -> list[str]:
        if not all(isinstance(each, str) for each in self.get(name, list, [])):
            raise InputError(f"`{name}` in {self._where} must be a list of text in quotes")
        return self.get(name, list, [])

    def armored(self, what: str, name: str) -> str:
        """A card or a key in its own file's form, whose reader checks it against its id."""
        fields = {"address": "", "id": "".join(self.get("id", str).split())}
        return armor.dump(what, fields, _binary(self.get(name, str), f"`{name}` in {self._where}"))


def _binary(value: str, what: str) -> bytes:
    try:
        return base64.b64decode("".join(value.split()), validate=True)
    except ValueError:
        raise InputError(f"{what} is truncated or damaged: it is not base64") from None


def parse(content: str, folder: str) -> dict[str, Any]:
    """The arguments of a Group."""
    values = _toml(content)
    if (version := values.get("version")) is None:
        raise InputError(
            "this is not a group file: " + ("it has no version" if values else "empty")
        )
    if type(version) is int and version != VERSION:
        raise InputError(f"this group file has version {version!r}; this release reads {VERSION}")
    settings = (
        "version log threshold dishonest anyone whole_log timeout trustee reader trust".split()
    )
    top = _Table(values, "the group", *settings)
    top.get("version", int)
    trust = _Table(values.get("trust", {}), "[trust]", "images", "tpm_roots", "witnesses", "quorum")
    timeout = values.get("timeout", DEFAULTS.timeout)
    if type(timeout) not in (int, float) or not 0 < timeout <= 86400:
        raise InputError("`timeout` must be a number of seconds, over 0 and at most 86400")
    if not all(re.fullmatch("[0-9a-fA-F]{64}", image) for image in trust.texts("images")):
        raise InputError("each of `images` must be a hash of 64 hex digits")
    keys = trust.texts("witnesses")
    quorum = trust.get("quorum", int, len(keys))
    return {
        "log": _log(top.get("log", str), folder),
        "trustees": tuple(_cards(top.get("trustee", list), folder)),
        "threshold": top.get("threshold", int),
        "readers": _readers(top.get("reader", list, [])),
        "anyone": top.get("anyone", bool, False),
        "dishonest": top.get("dishonest", int, 0),
        "witnesses": Witnesses(keys, quorum) if keys or quorum else None,
        "whole_log": top.get("whole_log", bool, False),
        "options": Options(
            timeout=timeout,
            trusted_images=tuple(map(bytes.fromhex, trust.texts("images"))),
            tpm_roots=tuple(_binary(root, "a TPM root") for root in trust.texts("tpm_roots")),
        ),
    }


def _toml(content: str) -> dict[str, Any]:
    if other := re.match(r"\s*translog ([a-z ]+) v\d", content):
        raise InputError(f"this is a {other[1].replace('sealed', 'sealed file')}, not a group file")
    try:
        return tomllib.loads(content.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        hints = "".join(f" ({hint})" for slip, hint in _SLIPS.items() if re.search(slip, content))
        raise InputError(f"the group file is not valid TOML: {error}{hints}") from None


def _cards(tables: list[Any], folder: str) -> Iterator[Card]:
    for number, values in enumerate(tables, 1):
        table = _Table(values, f"trustee {number}", "name", "address", "id", "card")
        armored = table.armored("trustee card", "card")
        try:
            card = Card.from_text(armored)
        except InputError as error:
            raise InputError(f"trustee {number}: {error}") from None
        address = _address(table.get("address", str).strip(), folder)
        yield replace(card, address=address, name=table.get("name", str, ""))


def _readers(tables: list[Any]) -> dict[str, PublicKey]:
    readers = {}
    for number, values in enumerate(tables, 1):
        table = _Table(values, f"reader {number}", "name", "id", "key")
        name, armored = table.get("name", str), table.armored("public key", "key")
        if name in readers:
            raise InputError(f"two readers are called {name}")
        try:
            readers[name] = PublicKey.from_text(armored)
        except InputError as error:
            raise InputError(f"reader {name}: {error}") from None
    return readers
