"""A c2sp.org/tlog-witness: it cosigns a checkpoint only if it extends the last one it cosigned.

Where its operator asks, it also cosigns a log's index, having built the same from the entries.
"""

import asyncio
import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any, Self, TypeVar

from translog.errors import Error, FormatError, InputError, ProofError, StorageError
from translog.formats.checkpoint import Checkpoint, authors
from translog.formats.index import IndexRoot
from translog.formats.keyrule import KeyRule, with_code
from translog.formats.keys import KeyType, SignerKey, VerifierKey, check_log_key, check_witnesses
from translog.formats.note import MAX_NOTE, Note
from translog.formats.text import printable
from translog.formats.witnessing import MAX_REQUEST, SIZE_TYPE, parse_log_list, parse_request
from translog.merkle.hashing import EMPTY_HEAD
from translog.merkle.proofs import ExtensionProof, verify_extension
from translog.read.reader import open_source
from translog.read.snapshot import Snapshot
from translog.servers.asgi import App, Message, Receive, Refusal, Response, allow, read_body, tagged
from translog.storage.base import CHECKPOINT, http_headers, is_url
from translog.storage.config import MAX_SETTINGS, read_signer
from translog.system import files
from translog.system.locks import locked

REBUILD_SECONDS = 2.0
ANSWER_SECONDS = 4.0  # well within what a log waits for
_VERSION = 1
_Parsed = TypeVar("_Parsed")
_logger = logging.getLogger("translog")


class Witness:
    """Opens the witness whose key and memory are in a directory, or raises InputError.

    Processes may share one, and a running witness sees each change. `key` is its VerifierKey.
    `rules` give the functions of the `app` key rules of the logs whose indexes it checks.
    """

    def __init__(self, path: files.StrPath, *, rules: Iterable[KeyRule] = ()) -> None:
        self._path, self._rules = Path(path), list(rules)
        if not (self._path / "key").exists():
            raise InputError(f"{path} is not a witness (translog witness init makes one)")
        self._signer = read_signer(self._path / "key")
        self.key: VerifierKey = self._signer.verifier
        # With a log's key it would sign as that log.
        if self.key.type == KeyType.ED25519 or (self._path / "log.toml").exists():
            raise InputError(f"{path} holds a log's key, which cannot be a witness's")

    @classmethod
    def create(cls, path: files.StrPath, name: str, type: KeyType = KeyType.COSIGNATURE) -> Self:
        """Makes a witness with a new key, of type COSIGNATURE (Ed25519) or ML_DSA_44.

        Raises InputError if the directory already has a key.
        """
        if type not in (KeyType.COSIGNATURE, KeyType.ML_DSA_44):
            raise InputError("a witness's key is of type COSIGNATURE or ML_DSA_44")
        key = SignerKey.generate(name, type)
        files.make_directory(path, private=True)
        files.write_file(Path(path, "key"), f"{key.export()}\n".encode(), private=True)
        return cls(path)

    def trust(self, key: VerifierKey | str, origin: str | None = None) -> None:
        """Lets `key` sign for `origin`, by default the key's name. Raises InputError."""
        self._trust(key, origin, only_if_new=False)

    def load(self, text: str) -> list[str]:
        """Trusts the logs of a published `logs/v0` list, and returns the origins that are new.

        A list never changes or unblocks a log that is known, so its publisher cannot swap a key.
        A log whose key cannot be used is passed over with a warning. Raises InputError, and adds
        nothing, if the list does not parse.
        """
        added = []
        for origin, vkey in parse_log_list(text):
            try:
                if new := self._trust(vkey, origin, only_if_new=True):
                    added.append(new)
            except InputError as error:
                _logger.warning("passed over %s: %s", printable(origin or vkey, 80), error)
        return added

    def block(self, origin: str) -> None:
        """Refuses all requests of a log, known yet or not. What was cosigned is remembered."""
        with self._changing(origin) as folder:
            files.write_file(folder / "blocked", f"{origin}\n".encode(), overwrite=True)

    def unblock(self, origin: str) -> None:
        """Undoes `block`. Raises InputError if the log is not blocked."""
        if not (self._folder(origin) / "blocked").exists():
            raise InputError(f"{printable(origin, 100)} is not blocked")
        with self._changing(origin) as folder, files.syncing(folder):
            (folder / "blocked").unlink(missing_ok=True)

    def index(self, origin: str, location: files.StrPath, rule: KeyRule | str) -> None:
        """Cosigns the index of a trusted log from now on, if it is by `rule`.

        The witness first builds its own copy, from the log at `location`: a URL or a directory.
        Neither the place nor the rule ever comes from a request. Raises InputError.
        """
        rule = KeyRule(rule)
        if not _read_keys(self._folder(origin)):
            raise InputError(f"this witness does not know {printable(origin, 100)}: trust it first")
        place = str(location) if is_url(location) else os.path.abspath(location)
        open_source(place).close()
        with self._changing(origin) as folder:
            _write_record(folder / "index.json", location=place, rule=str(rule))
        self._rules.insert(0, rule if rule._function else with_code(rule, self._rules))

    def latest(self, origin: str) -> bytes | None:
        """The last checkpoint that this witness cosigned for a log, with its cosignature."""
        return _read_checkpoint(self._folder(origin))

    def _trust(self, vkey: VerifierKey | str, origin: str | None, only_if_new: bool) -> str | None:
        key = VerifierKey.parse(vkey)
        check_witnesses([self.key], [key])
        check_log_key(key)
        origin = key.name if origin is None else origin
        with self._changing(origin) as folder:
            if (known := _read_keys(folder)) and only_if_new:
                return None
            keys = list(map(str, dict.fromkeys([*known, key])))
            _write_record(folder / "log.json", origin=origin, keys=keys)
        return origin

    @contextmanager
    def _changing(self, origin: str) -> Iterator[Path]:
        if not origin or not origin.isprintable():
            raise InputError("an origin is one line of text")
        folder = self._folder(origin)
        files.make_directory(folder)
        with locked(folder / "lock"):
            yield folder

    def _keys_of(self, origin: str) -> list[VerifierKey]:
        if not (keys := _read_keys(self._folder(origin))):
            raise Refusal(404, f"this witness does not know {printable(origin, 100)}")
        if (self._folder(origin) / "blocked").exists():
            raise Refusal(403, f"this witness has blocked {printable(origin, 100)}")
        return keys

    def _folder(self, origin: str) -> Path:
        return self._path / "logs" / sha256(origin.encode()).hexdigest()

    def _add_checkpoint(self, request: bytes) -> Response:
        try:
            old_size, hashes, signed = parse_request(request)
            note, checkpoint = Note.parse(signed), Checkpoint.parse_unverified(signed)
        except FormatError as error:
            raise Refusal(400, str(error)) from None
        folder, head = self._folder(checkpoint.origin), checkpoint.head
        keys = self._keys_of(checkpoint.origin)
        try:
            signers = authors(note, keys, "the checkpoint")
        except ProofError as error:
            raise Refusal(403, str(error)) from None
        if old_size > head.size:
            raise Refusal(400, "the old size is larger than the checkpoint's")
        with locked(folder / "lock"):
            last = _read_checkpoint(folder)
            old = EMPTY_HEAD if last is None else Checkpoint.parse_unverified(last).head
            if old.size != old_size:
                return Response(409, b"%d\n" % old.size, [(b"content-type", SIZE_TYPE.encode())])
            try:
                verify_extension(ExtensionProof(old.size, head.size, hashes), old, head)
                cosignature = self._signer.sign(note.text)
            except ProofError as error:
                # Anyone can send a bad proof, but only the log can sign two roots for one size.
                if last and old.size == head.size and old != head:
                    _keep_evidence(folder, last, signed)
                raise Refusal(422, str(error)) from None
            kept = [next(filter(key.matches, note.signatures)) for key in signers]
            record = Note(note.text, [*kept, cosignature]).to_bytes()
            if len(record) > MAX_NOTE:
                raise Refusal(400, "the checkpoint is too large to take a cosignature")
            files.write_file(folder / "checkpoint", record, overwrite=True)
        return Response(200, str(cosignature).encode())

    def _add_index(self, request: bytes) -> Response:
        try:
            claim, note = IndexRoot.parse(request)
        except FormatError as error:
            raise Refusal(400, str(error)) from None
        folder, keys = self._folder(claim.origin), self._keys_of(claim.origin)
        try:
            if not claim.signers(note, keys):
                raise ProofError("the index's root is not signed by the log's key")
        except ProofError as error:
            raise Refusal(403, str(error)) from None
        job = _read_record(folder / "index.json", lambda r: (r["location"], KeyRule(r["rule"])))
        if job is None:
            raise Refusal(404, "this witness does not check this log's index")
        location, rule = job[0], with_code(job[1], self._rules)
        if claim.rule != str(rule):
            raise Refusal(422, f"this witness checks this log's index by the rule '{rule}'")
        if (rebuilt := _rebuild(folder, location, rule, claim)) is None:
            return _rebuilding()
        if rebuilt != claim:
            _logger.error("a log signed a false index: see %s", folder)
            if not (folder / "false-index").exists():
                files.write_file(folder / "false-index", request, overwrite=True)
            raise Refusal(422, "the log's entries give another index")
        return Response(200, str(claim.sign(self._signer)).encode())


def _rebuilding() -> Response:
    return Response(202, b"the index is being rebuilt: ask again\n")


def _rebuild(folder: Path, location: str, rule: KeyRule, claim: IndexRoot) -> IndexRoot | None:
    """The true index of the head that the claim names, or None if that needs more time."""
    from translog.storage.index import IndexFile
    from translog.write.index import catch_up

    try:
        with (
            locked(folder / "index.lock", wait=False),
            closing(open_source(location)) as source,
            closing(IndexFile(folder / "keys-v1.sqlite")) as file,
        ):
            log = Snapshot(source, Checkpoint(claim.origin, claim.head, (), b""))
            return catch_up(file, rule, lambda: log, seconds=REBUILD_SECONDS)
    except BlockingIOError:
        return None
    except ProofError as error:
        _logger.error("%s", error)
        reason = "the log's files, or what was indexed before, do not agree with this head"
        raise Refusal(422, reason) from None


def _read_checkpoint(folder: Path) -> bytes | None:
    try:
        return files.read_bytes(folder / "checkpoint", MAX_NOTE)
    except FileNotFoundError:
        return None


def _read_keys(folder: Path) -> list[VerifierKey]:
    return _read_record(folder / "log.json", lambda r: [*map(VerifierKey.parse, r["keys"])]) or []


def _read_record(path: Path, parse: Callable[[Any], _Parsed]) -> _Parsed | None:
    try:
        record = json.loads(files.read_text(path, MAX_SETTINGS))
        if record["version"] == _VERSION:
            return parse(record)
    except FileNotFoundError:
        return None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise StorageError(f"{path} is damaged, or from a later release")


def _write_record(path: Path, **fields: object) -> None:
    record = json.dumps({"version": _VERSION, **fields}, indent=1)
    files.write_file(path, f"{record}\n".encode(), overwrite=True)


def _keep_evidence(folder: Path, first: bytes, second: bytes) -> None:
    _logger.error("a log signed two roots for one size: see %s", folder)
    if not (folder / "fork-second").exists():
        files.write_file(folder / "fork-first", first, overwrite=True)
        files.write_file(folder / "fork-second", second)


class WitnessApp(App):
    """An ASGI application that serves `witness`, alone or mounted in another.

    It answers POST /add-checkpoint and /add-index, and GET /ORIGIN-HASH/checkpoint and /healthz.
    """

    def __init__(self, witness: Witness) -> None:
        self._witness = witness

    def _is_public(self, path: str) -> bool:
        return path.endswith("/checkpoint")

    async def _add_index(self, request: bytes) -> Response:
        """One step of a large rebuild can outlast the log's patience, so it may end unattended."""
        work = asyncio.get_running_loop().run_in_executor(None, self._witness._add_index, request)
        # If it then fails, the next request meets the same failure and is told.
        work.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([work], timeout=ANSWER_SECONDS)
        return work.result() if work.done() else _rebuilding()

    async def _respond(self, path: str, scope: Message, receive: Receive) -> Response:
        try:
            if path in ("add-checkpoint", "add-index"):
                allow(scope, "POST")
                request = await read_body(dict(scope["headers"]), receive, MAX_REQUEST, "a request")
                if path == "add-index":
                    return await self._add_index(request)
                return await asyncio.to_thread(self._witness._add_checkpoint, request)
            if path == "healthz":
                allow(scope, "GET", "HEAD")
                return Response(200, b"ok\n")
            if match := re.fullmatch("([0-9a-f]{64})/checkpoint", path):
                allow(scope, "GET", "HEAD")
                if note := _read_checkpoint(self._witness._path / "logs" / match[1]):
                    return tagged(scope, note, http_headers(CHECKPOINT))
        except Refusal:
            raise
        except (Error, OSError) as error:
            _logger.error("%s", error)
            raise Refusal(500, "the witness cannot use its storage, or read the log") from error
        raise Refusal(404, "not found")
