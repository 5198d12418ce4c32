"""Opening many records at once, into plain files or into new records."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from translog.support import make_directory
from trustee import files
from trustee.batches.disk import (
    SEALED,
    STEP,
    Draft,
    Outcome,
    Progress,
    Staging,
    check_free,
    inside,
    walk,
)
from trustee.batches.journal import Journal
from trustee.batches.sealing import Shelver
from trustee.errors import InputError
from trustee.formats import envelope
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope, Plaintext
from trustee.formats.keys import PrivateKey
from trustee.groups.group import Group
from trustee.roles.receipts import Warn, make_way
from trustee.roles.sealing import python_warning
from trustee.roles.session import Job

Sources = files.Location | Iterable[files.Location]


def as_paths(sources: Sources) -> list[str]:
    several = [sources] if isinstance(sources, str | os.PathLike) else sources
    return [os.fspath(path) for path in several]


def decrypt_files(
    sources: Sources,
    target: files.Location,
    group: Group,
    *,
    key: PrivateKey,
    purpose: str,
    token: str | None = None,
    overwrite: bool = False,
    sync: bool = False,
    state: files.Location | None = None,
    progress: Progress | None = None,
    warn: Warn = python_warning,
) -> Outcome:
    """Decrypt sealed files, and the `*.sealed` files in folders, into the folder `target`.

    `PATH.sealed` gives `PATH`, counted from the deepest folder that holds all the `sources`. A
    record with a hidden name gives that name. No name can lead out of `target`. All the requests
    go into the log in one commit. The other arguments are as in `decrypt` and `encrypt_folder`.

    The same call again skips what is done, and uses the requests that were logged already. For
    that it notes the outputs' names in the folder `state`, by default `$XDG_STATE_HOME/translog`.

    Returns an Outcome, which holds each file's failure. Raises as `decrypt` does if the log cannot
    be used, or if there is nothing to decrypt.
    """
    output = _Plain(os.fspath(target), overwrite, files.Inputs(group._places()), warn)
    batch = _Batch(group, key, purpose, token, output, sync, progress, warn)
    return batch.run(as_paths(sources), state)


def reseal(
    sources: Sources,
    target: files.Location,
    group: Group,
    new_group: Group,
    *,
    key: PrivateKey,
    purpose: str,
    receipts: files.Location | None = None,
    token: str | None = None,
    overwrite: bool = False,
    sync: bool = False,
    state: files.Location | None = None,
    progress: Progress | None = None,
    warn: Warn = python_warning,
) -> Outcome:
    """Move records from `group` to `new_group`. No plaintext touches the disk.

    Each record is opened as by `decrypt_files`, so its audit shows a request. It is sealed again as
    by `encrypt_folder`, with a new id and a new receipt, which its subject needs. A hidden name
    stays hidden. If `sources` is one file, `target` may be the name of the new file.

    This revokes nothing: a copy of the old record still opens, for as long as its trustees live.

    Returns an Outcome. Raises as those two functions do, before anything is logged.
    """
    paths, root = as_paths(sources), os.fspath(target)
    only = os.path.basename(root) if files.is_one_file(paths, root) else None
    root = (os.path.dirname(root) or ".") if only else root
    inputs = files.Inputs([*group._places(), *new_group._places()])
    kept = root if receipts is None else os.fspath(receipts)
    shelver = Shelver(new_group._sealer(warn), root, kept, overwrite, inputs, warn, only)
    return _Batch(group, key, purpose, token, shelver, sync, progress, warn).run(paths, state)


class _Output(Protocol):
    """What is made of each record that is opened. Names are written with slashes."""

    root: str
    overwrite: bool
    inputs: files.Inputs

    @property
    def form(self) -> bytes:
        """Differs wherever the outputs would, so that one batch is never taken for another."""

    def path(self, name: str) -> str: ...

    def check(self, name: str) -> None:
        """Raise if the name is taken."""

    def write(self, draft: Draft, plain: Plaintext, name: str, hidden: bool, /) -> None: ...


@dataclass
class _Plain:
    root: str
    overwrite: bool
    inputs: files.Inputs
    warn: Warn
    form = b"plain"

    def path(self, name: str) -> str:
        return inside(self.root, name)

    def check(self, name: str) -> None:
        check_free(self.path(name), self.overwrite, self.inputs)

    def write(self, draft: Draft, plain: Plaintext, name: str, hidden: bool) -> None:
        draft.output = self.path(name)
        check_free(draft.output, self.overwrite, self.inputs)
        plain.copy_to(draft.open(draft.output, private=True))
        if self.overwrite:
            draft.first(lambda: make_way(None, draft.output, self.warn))


@dataclass
class _Batch:
    group: Group
    key: PrivateKey
    purpose: str
    token: str | None
    output: _Output
    sync: bool
    progress: Progress | None
    warn: Warn

    def run(self, paths: list[str], state: files.Location | None) -> Outcome:
        self._outcome = Outcome()
        self._session = self.group._session(self.key, self.purpose, self.token)
        self._names = dict(self._list(paths))
        if not self._names and not self._outcome.failures:
            raise InputError(f"{paths[0]}: Is a directory with no {SEALED} file in it")
        place = os.fsencode(os.path.realpath(self.output.root))
        identity = self.key.public.id + self.output.form + place + b"\0" + self.purpose.encode()
        with closing(Journal(state, identity, self.warn)) as self._journal:
            self._jobs = self._admit()
            if self._jobs:
                with self._session:
                    self._request()
                    self._open()
            if not any(len(job.shares) < job.header.threshold for job in self._jobs.values()):
                self._journal.finish()
        return self._outcome

    def _list(self, paths: list[str]) -> Iterator[tuple[str, str]]:
        """Each sealed file's path, and its name in the output."""
        homes = [os.path.abspath(p if os.path.isdir(p) else os.path.dirname(p)) for p in paths]
        try:
            base = os.path.commonpath(homes)
        except ValueError:
            raise InputError("name at least one sealed file, and all on one drive") from None
        for path in paths:
            found = [path]
            if os.path.isdir(path):
                failed, root = self._outcome.failures.__setitem__, self.output.root
                skip = () if os.path.realpath(root) == os.path.realpath(path) else (root,)
                entries = walk(path, failed, follow=True, skip=skip)
                found = [entry.path for entry in entries if entry.name.endswith(SEALED)]
            for each in found:
                self.output.inputs.add(each)
                yield each, os.path.relpath(each, base).replace(os.sep, "/").removesuffix(SEALED)

    def _admit(self) -> dict[str, Job]:
        """All that can be checked of each record before its request is logged."""
        jobs: dict[str, Job] = {}
        taken: dict[str, str] = {}
        resuming = self._journal.since is not None or not self.output.overwrite
        for path, name in self._names.items():
            with self._outcome._attempt(path):
                if os.path.exists(path) and not os.path.isfile(path):
                    raise InputError("it is not a regular file, which a batch must read twice")
                with open(path, "rb") as file:
                    job = Job(Envelope.read(file))
                    envelope.check_length(file)
                self._session.admit(job)
                known = None if job.envelope.receipt.named else self.output.path(name)
                if resuming and self._journal.has_written(job.header.record_id, known):
                    self._outcome.unchanged.append(path)
                    continue
                if known:
                    self.output.check(name)
                    if taken.setdefault(known, path) != path:
                        raise InputError(f"{taken[known]} would be written to {known} too")
                jobs[path] = job
        self._taken = set(taken)
        return jobs

    def _request(self) -> None:
        size = self._session.probe(self._jobs.values())
        for path, job in list(self._jobs.items()):
            with self._outcome._attempt(path):
                self._session.require_ready(job)
            if path in self._outcome.failures:
                del self._jobs[path]
        if not self._jobs:
            return
        make_directory(self.output.root, private=isinstance(self.output, _Plain))
        if not os.access(self.output.root, os.W_OK | os.X_OK):
            raise InputError(f"{self.output.root} is not writable, so nothing was logged")
        if self._journal.since is not None:
            self._session.adopt(self._jobs.values(), self._journal.since)
        self._journal.begin(size)
        self._session.publish(list(self._jobs.values()))

    def _open(self) -> None:
        pending, told = list(self._jobs.items()), set[tuple[Card, str]]()
        with Staging(self._outcome, self.output.overwrite, self.sync, self._note) as staging:
            for at in range(0, len(pending), STEP):
                step = pending[at : at + STEP]
                self._session.collect([job for _, job in step])
                for done, (path, job) in enumerate(step, at + 1):
                    with staging.draft(path) as draft, open(path, "rb") as file:
                        if Envelope.read(file) != job.envelope:
                            raise InputError("it was replaced while the batch ran")
                        self._write(draft, job.open(file), self._names[path])
                        for card, why in job.failures.items() - told:
                            self.warn(f"trustee {card.label} gave no share: {why}")
                            told.add((card, why))
                    if self.progress:
                        self.progress(done, len(pending))

    def _write(self, draft: Draft, plain: Plaintext, name: str) -> None:
        if plain.name is not None:
            name = plain.name.decode(errors="replace" if os.name == "nt" else "surrogateescape")
            if (path := self.output.path(name)) in self._taken:
                raise InputError(f"another record of this batch is also called {name}")
            self._taken.add(path)
        self.output.write(draft, plain, name, plain.name is not None)

    def _note(self, drafts: list[Draft]) -> None:
        outputs = []
        for draft in drafts:
            status = os.fstat(draft.files[draft.output].fileno())
            outputs.append((self._jobs[draft.source].header.record_id, draft.output, status))
        self._journal.note(outputs)
