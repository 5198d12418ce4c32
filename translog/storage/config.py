"""The directory that `translog init` makes, and the settings in it."""

import json
import os
import tomllib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from translog.errors import InputError
from translog.formats.keyrule import KeyRule
from translog.formats.keys import SignerKey, VerifierKey, check_witnesses
from translog.formats.text import printable
from translog.formats.urls import base_url
from translog.storage.base import Store
from translog.storage.directory import DirectoryStore
from translog.system.files import StrPath, read_text

MAX_SETTINGS = 1 << 20
_VERSION = 1


@dataclass(frozen=True)
class WitnessAddress:
    """A witness's key, and the URL before its /add-checkpoint. Raises InputError for a bad one."""

    key: VerifierKey
    url: str

    def __init__(self, key: VerifierKey | str, url: str) -> None:
        base_url(url)
        object.__setattr__(self, "key", VerifierKey.parse(key))
        object.__setattr__(self, "url", url)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The contents of private/log.toml. Raises InputError if they do not fit together.

    `storage` is an s3:// URL, or None for public/. With `deduplicate`, an entry that the log
    already holds gets its first index back. No checkpoint is published with fewer than `quorum`
    cosignatures from the `witnesses`. `index` is the rule of the log's verifiable index, if it
    keeps one.
    """

    storage: str | None = None
    deduplicate: bool = False
    witnesses: Sequence[WitnessAddress] = ()
    quorum: int = 0
    index: KeyRule | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "witnesses", tuple(self.witnesses))
        if self.index is not None:
            object.__setattr__(self, "index", KeyRule(self.index))
        count = len(self.witnesses)
        if not 0 <= self.quorum <= count:
            raise InputError(f"a quorum of {self.quorum} is impossible with {count} witnesses")
        check_witnesses([witness.key for witness in self.witnesses])
        if self.storage is not None and not self.storage.startswith("s3://"):
            raise InputError("storage must be a URL such as s3://BUCKET/PREFIX")


def format_settings(settings: Settings) -> str:
    def line(name: str, value: object) -> str:
        return f"{name} = {json.dumps(value, ensure_ascii=False)}\n"

    text = line("version", _VERSION)
    if settings.storage:
        text += line("storage", settings.storage)
    text += line("deduplicate", settings.deduplicate) + line("quorum", settings.quorum)
    if settings.index:
        text += line("index", str(settings.index))
    for witness in settings.witnesses:
        text += "\n[[witness]]\n" + line("key", str(witness.key)) + line("url", witness.url)
    return text


def parse_settings(text: str) -> Settings:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(str(error)) from None
    if table.get("version") != _VERSION:
        raise InputError(f"this release needs exactly the line 'version = {_VERSION}'")
    _check_types(
        table, version=int, storage=str, deduplicate=bool, quorum=int, witness=list, index=str
    )
    witnesses = []
    for witness in table.pop("witness", []):
        if not isinstance(witness, dict) or witness.keys() != {"key", "url"}:
            raise InputError("each [[witness]] has a key and a url, and nothing else")
        _check_types(witness, key=str, url=str)
        witnesses.append(WitnessAddress(witness["key"], witness["url"]))
    del table["version"]
    return Settings(witnesses=witnesses, **table)


def _check_types(table: dict[str, Any], **types: type) -> None:
    for name, value in table.items():
        if name not in types:
            raise InputError(f"unknown setting '{printable(name, 40)}'")
        if type(value) is not types[name]:
            raise InputError(f"'{name}' must be of type {types[name].__name__}")


def read_signer(path: StrPath) -> SignerKey:
    text = read_text(path, 4096, "a private key")
    try:
        return SignerKey.parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_verifier_keys(value: str) -> list[VerifierKey]:
    """A vkey, or else the keys in the file of that name.

    In that order, since a vkey is also a relative path, which an unpacked archive could hold.
    Raises InputError if it is neither.
    """
    try:
        return [VerifierKey.parse(value)]
    except InputError as error:
        if not os.path.exists(value):
            if "+" in value:
                raise
            raise InputError(f"{error}, and there is no file '{printable(value, 100)}'") from None
    words = read_text(value, MAX_SETTINGS, "a file of keys").split()
    if not words:
        raise InputError(f"{value} is empty, where a verifier key is needed")
    try:
        return list(map(VerifierKey.parse, words))
    except InputError as error:
        raise InputError(f"{value}: {error}") from None


def read_token(path: StrPath | None) -> str | None:
    """The writers' bearer token: from the file if one is named, or else from $TRANSLOG_TOKEN.

    None if there is neither. Raises OSError or InputError if the file cannot be read.
    """
    if path is not None:
        return read_text(path, 4096, "a token").strip()
    return os.environ.get("TRANSLOG_TOKEN")


class LogHome:
    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self.public = self.path / "public"
        self.private = self.path / "private"
        self.key_file = self.private / "key"
        self.overlap_file = self.private / "overlap-key"
        self.settings_file = self.private / "log.toml"
        self.retired_file = self.private / "retired-keys"
        self.leaves_file = self.private / "index-v1.sqlite"
        self.index_file = self.private / "keys-v1.sqlite"

    def settings(self) -> Settings:
        if not self.settings_file.exists():
            raise InputError(
                f"{self.path} is not a log that can be written: it has no private/log.toml "
                "(translog init makes one)"
            )
        text = read_text(self.settings_file, MAX_SETTINGS, "a settings file")
        try:
            return parse_settings(text)
        except InputError as error:
            raise InputError(f"{self.settings_file}: {error}") from None

    def signers(self) -> list[SignerKey]:
        """The log's key, and during an overlap the one before it."""
        paths = [self.key_file, *filter(Path.exists, [self.overlap_file])]
        return list({key.verifier: key for key in map(read_signer, paths)}.values())

    def retired_keys(self) -> list[VerifierKey]:
        if not self.retired_file.exists():
            return []
        return list(map(VerifierKey.parse, read_text(self.retired_file, MAX_SETTINGS).split()))

    def store(self, settings: Settings) -> Store:
        store: Store
        if settings.storage is None:
            store = DirectoryStore(self.public, self.private)
        else:
            from translog.storage.bucket import BucketStore

            store = BucketStore(settings.storage)
        if settings.index is not None:
            store.index = self._look_up
        return store

    def _look_up(self, digest: bytes) -> bytes | None:
        from translog.storage.index import IndexFile

        with closing(IndexFile(self.index_file)) as index:
            return index.answer(digest)
