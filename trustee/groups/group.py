"""The parties that serve some records, and the three things that people do with them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import BinaryIO, Self

from trustee import files
from trustee.errors import InputError
from trustee.formats import envelope
from trustee.formats.card import Card
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.formats.record import Receipt
from trustee.groups import text
from trustee.kinds import Connect
from trustee.options import DEFAULTS, Options
from trustee.roles.auditing import Auditor
from trustee.roles.auditing.index import Witnesses
from trustee.roles.findings import Audit
from trustee.roles.reading import decrypt
from trustee.roles.receipts import Warn
from trustee.roles.sealing import Sealer, encrypt, python_warning
from trustee.roles.session import Decryption, Session

_MAX_FILE = 4 * 2**20


@dataclass(frozen=True, kw_only=True)
class Group:
    """What subjects and readers must agree on: the content of a `NAME.group` file.

    `log` is a directory or a URL, and `trustees` are cards. New records need `threshold` of them,
    by default a majority. They are sealed for `readers`, which maps names to keys, or for `anyone`.
    Audits allow for `dishonest` lying trustees, and use the log's index if there are `witnesses`.
    With `whole_log` they take no shortcut, so that they do not show which records they are for.
    `options` holds the timeout, and what is trusted of TPMs and firmware. `connect` opens a card's
    trustee by a transport of your own, and is not saved.

    A group holds no secret, but it decides who can decrypt: take it only from someone you trust.
    `dataclasses.replace` makes a changed copy.
    """

    log: files.Location | None
    trustees: Sequence[Card]
    threshold: int | None = None
    readers: Mapping[str, PublicKey] = field(default_factory=dict)
    anyone: bool = False
    dishonest: int = 0
    witnesses: Witnesses | None = None
    whole_log: bool = False
    options: Options = DEFAULTS
    connect: Connect | None = field(default=None, compare=False, repr=False)
    _inputs: tuple[files.Location, ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def load(cls, path: files.Location) -> Self:
        """Read a group file. Raises InputError, naming the file and the fault, or OSError."""
        folder = os.path.dirname(os.path.realpath(path))
        group = files.load(path, lambda t: cls.from_text(t, folder), "a group file", _MAX_FILE)
        return replace(group, _inputs=(os.path.abspath(path),))

    @classmethod
    def from_text(cls, content: str, folder: files.Location = ".") -> Self:
        """Read what `to_text` wrote. Relative paths in it start from `folder`."""
        group = cls(**text.parse(content, os.path.abspath(folder)))
        group._check()
        return group

    def to_text(self) -> str:
        """The group as TOML, with absolute paths. Raises InputError if it could seal nothing."""
        self._check()
        return text.dump(
            os.fspath(self._log),
            self.trustees,
            self._threshold,
            self.readers,
            self.anyone,
            self.dishonest,
            self.witnesses,
            self.whole_log,
            self.options,
        )

    def save(self, path: files.Location, *, overwrite: bool = False) -> None:
        """Write the group file durably. Raises InputError if `path` exists, unless `overwrite`."""
        files.save(path, self.to_text(), overwrite=overwrite)

    def encrypt(
        self,
        source: files.Location | BinaryIO,
        target: files.Location | BinaryIO,
        *,
        readers: Iterable[str] | None = None,
        state: files.Location | None = None,
        receipt: files.Location | None = None,
        overwrite: bool = False,
        sync: bool = False,
        warn: Warn = python_warning,
    ) -> Receipt:
        """`trustee.encrypt` for this group. `readers` picks some of its readers, by name."""
        names = list(self.readers) if readers is None else list(readers)
        if unknown := [name for name in names if name not in self.readers]:
            raise InputError(f"the group has no reader called {unknown[0]}")
        return encrypt(
            source,
            target,
            trustees=self.trustees,
            readers=[self.readers[name] for name in names],
            anyone=self.anyone and readers is None,
            threshold=self.threshold,
            log=self.log,
            state=state,
            receipt=receipt,
            overwrite=overwrite,
            sync=sync,
            warn=warn,
            options=self.options,
            connect=self.connect,
        )

    def decrypt(
        self,
        source: files.Location | BinaryIO,
        target: files.Location | BinaryIO,
        *,
        key: PrivateKey,
        purpose: str,
        token: str | None = None,
        overwrite: bool = False,
        sync: bool = False,
    ) -> Decryption:
        """`trustee.decrypt` with this group's log and trustees."""
        return decrypt(
            source,
            target,
            trustees=self.trustees,
            log=self._log,
            key=key,
            purpose=purpose,
            token=token,
            overwrite=overwrite,
            sync=sync,
            options=self.options,
            connect=self.connect,
        )

    def audit(
        self,
        receipts: Iterable[Receipt],
        *,
        state: files.Location | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Audit]:
        """`trustee.audit` with this group's log, trustees and trust."""
        return self._auditor(state).audit(receipts, progress)

    @property
    def reader_names(self) -> dict[bytes, str]:
        """Each reader's name by its id, as `format_audit` takes them."""
        return {key.id: name for name, key in self.readers.items()}

    # The rest is for the rooms above, and is not public.

    @property
    def _log(self) -> files.Location:
        if self.log is None:
            raise InputError("no log is named: pass --log, or --group")
        return self.log

    @property
    def _threshold(self) -> int:
        return len(self.trustees) // 2 + 1 if self.threshold is None else self.threshold

    def _check(self) -> None:
        envelope.check_parties(self.trustees, self._threshold, list(self.readers.values()))
        if self.anyone and self.readers:
            raise InputError("name the readers, or say that anyone may read, but not both")
        self._auditor(None).check(self._threshold)

    def _places(self) -> list[files.Location]:
        """What no output may replace: the group's own files, and its local log and trustees."""
        folders = [c.address[4:] for c in self.trustees if c.address.startswith("sim:")]
        return [*map(os.path.expanduser, folders), *self._inputs, *([self.log] if self.log else [])]

    def _sealer(self, warn: Warn, state: files.Location | None = None) -> Sealer:
        readers = list(self.readers.values())
        sealer = Sealer(self.trustees, readers, self.anyone, self.threshold, warn)
        sealer.consult(self.log, state, self.options, self.connect)
        return sealer

    def _session(self, key: PrivateKey, purpose: str, token: str | None) -> Session:
        return Session(self.trustees, self._log, key, purpose, token, self.options, self.connect)

    def _auditor(self, state: files.Location | None) -> Auditor:
        trust = self.dishonest, state, self.witnesses, self.whole_log, self.options
        return Auditor(self.trustees, self._log, *trust, self.connect)
