"""A c2sp.org/tlog-witness: it cosigns a checkpoint only if it extends the last one it cosigned."""

import asyncio
import json
import logging
import re
from hashlib import sha256
from pathlib import Path
from typing import Self

from translog.errors import Error, FormatError, InputError, ProofError, StorageError
from translog.formats.checkpoint import Checkpoint, authors
from translog.formats.keys import KeyType, SignerKey, VerifierKey, check_witnesses
from translog.formats.note import MAX_NOTE, Note
from translog.formats.text import printable
from translog.formats.witnessing import MAX_REQUEST, SIZE_TYPE, parse_request
from translog.merkle.hashing import EMPTY_HEAD
from translog.merkle.proofs import ExtensionProof, verify_extension
from translog.servers.asgi import App, Message, Receive, Refusal, Response, allow, read_body
from translog.storage.config import MAX_SETTINGS, read_signer
from translog.system import files
from translog.system.locks import locked

_VERSION = 1
_logger = logging.getLogger("translog")


class Witness:
    """The witness whose key and memory are in a directory. Processes may share one."""

    def __init__(self, path: files.StrPath) -> None:
        self._path = Path(path)
        if not (self._path / "key").exists():
            raise InputError(f"{path} is not a witness (translog witness init makes one)")
        self._signer = read_signer(self._path / "key")
        self.key: VerifierKey = self._signer.verifier
        # With a log's key it would sign as that log.
        if self.key.type == KeyType.ED25519 or (self._path / "log.toml").exists():
            raise InputError(f"{path} holds a log's key, which cannot be a witness's")

    @classmethod
    def create(cls, path: files.StrPath, name: str, type: KeyType = KeyType.COSIGNATURE) -> Self:
        if type not in (KeyType.COSIGNATURE, KeyType.ML_DSA_44):
            raise InputError("a witness's key is of type COSIGNATURE or ML_DSA_44")
        key = SignerKey.generate(name, type)
        files.make_directory(path, private=True)
        files.write_file(Path(path, "key"), f"{key.export()}\n".encode(), private=True)
        return cls(path)

    def trust(self, key: VerifierKey | str, origin: str | None = None) -> None:
        """Lets `key` sign for `origin`, by default the key's name. A running witness sees it."""
        key = VerifierKey.parse(key)
        check_witnesses([self.key], [key])
        origin = key.name if origin is None else origin
        if not origin or not origin.isprintable():
            raise InputError("an origin is one line of text")
        folder = self._folder(origin)
        files.make_directory(folder)
        with locked(folder / "lock"):
            keys = list(map(str, dict.fromkeys([*_read_keys(folder), key])))
            record = json.dumps({"version": _VERSION, "origin": origin, "keys": keys}, indent=1)
            files.write_file(folder / "log.json", f"{record}\n".encode(), overwrite=True)

    def latest(self, origin: str) -> bytes | None:
        """The last checkpoint that this witness cosigned for a log, with its cosignature."""
        return _read_checkpoint(self._folder(origin))

    def _folder(self, origin: str) -> Path:
        return self._path / "logs" / sha256(origin.encode()).hexdigest()

    def _add_checkpoint(self, request: bytes) -> Response:
        try:
            old_size, hashes, signed = parse_request(request)
            note, checkpoint = Note.parse(signed), Checkpoint.parse_unverified(signed)
        except FormatError as error:
            raise Refusal(400, str(error)) from None
        folder, head = self._folder(checkpoint.origin), checkpoint.head
        if not (keys := _read_keys(folder)):
            raise Refusal(404, f"this witness does not know {printable(checkpoint.origin, 100)}")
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


def _read_checkpoint(folder: Path) -> bytes | None:
    try:
        return files.read_bytes(folder / "checkpoint", MAX_NOTE)
    except FileNotFoundError:
        return None


def _read_keys(folder: Path) -> list[VerifierKey]:
    path = folder / "log.json"
    try:
        record = json.loads(files.read_text(path, MAX_SETTINGS))
        if record["version"] == _VERSION:
            return list(map(VerifierKey.parse, record["keys"]))
    except FileNotFoundError:
        return []
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise StorageError(f"{path} is damaged, or from a later release")


def _keep_evidence(folder: Path, first: bytes, second: bytes) -> None:
    _logger.error("a log signed two roots for one size: see %s", folder)
    if not (folder / "fork-second").exists():
        files.write_file(folder / "fork-first", first, overwrite=True)
        files.write_file(folder / "fork-second", second)


class WitnessApp(App):
    """Serves POST /add-checkpoint, GET /ORIGIN-HASH/checkpoint and GET /healthz."""

    def __init__(self, witness: Witness) -> None:
        self._witness = witness

    async def _respond(self, path: str, scope: Message, receive: Receive) -> Response:
        try:
            if path == "add-checkpoint":
                allow(scope, "POST")
                request = await read_body(dict(scope["headers"]), receive, MAX_REQUEST, "a request")
                return await asyncio.to_thread(self._witness._add_checkpoint, request)
            if path == "healthz":
                allow(scope, "GET", "HEAD")
                return Response(200, b"ok\n")
            if match := re.fullmatch("([0-9a-f]{64})/checkpoint", path):
                allow(scope, "GET", "HEAD")
                if note := _read_checkpoint(self._witness._path / "logs" / match[1]):
                    return Response(200, note)
        except Refusal:
            raise
        except (Error, OSError) as error:
            _logger.error("%s", error)
            raise Refusal(500, "the witness cannot use its storage") from error
        raise Refusal(404, "not found")
