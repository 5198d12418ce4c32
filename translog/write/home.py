"""Making a log's directory, and changing its key. A crash at any point leaves nothing stuck."""

import os
from pathlib import Path

from translog.errors import InputError, ProofError
from translog.formats.checkpoint import Checkpoint, sign_checkpoint
from translog.formats.keys import KeyType, SignerKey, VerifierKey, check_log_key, check_witnesses
from translog.formats.note import MAX_NOTE, is_key_name
from translog.formats.policy import Policy, verify_checkpoint
from translog.merkle.hashing import EMPTY_HEAD
from translog.read.reader import LogReader
from translog.storage.base import CHECKPOINT, Store
from translog.storage.config import LogHome, Settings, format_settings, read_signer
from translog.system import files
from translog.system.locks import locked

# The settings are written first, under this name, and renamed last. So the file marks a directory
# as unfinished for exactly as long as nobody can have used it.
_UNFINISHED = "log.toml.new"


def make_log(home: LogHome, origin: str, key: SignerKey | None, settings: Settings) -> None:
    if not is_key_name(origin) or not origin.isprintable() or len(origin.encode()) > 255:
        raise InputError(
            "an origin is a name such as example.com/log, of up to 255 bytes, without spaces or '+'"
        )
    signer = key or SignerKey.generate(origin)
    check_log_key(signer.verifier)
    check_witnesses([witness.key for witness in settings.witnesses], [signer.verifier])
    _refuse_used(home)
    store, unfinished = home.store(settings), home.private / _UNFINISHED
    if settings.storage is not None and not unfinished.exists():
        if store.read(CHECKPOINT, MAX_NOTE) is not None and not unfinished.exists():
            _refuse_used(home)
            raise _occupied(store)
    store.check_conditions()
    files.make_directory(home.private, private=True)
    with locked(home.private / "lock"):
        _refuse_used(home)
        files.write_file(
            unfinished, format_settings(settings).encode(), overwrite=True, private=True
        )
        if settings.storage is None:
            files.make_directory(home.public)
        left = store.load(CHECKPOINT, MAX_NOTE)
        if left is not None and settings.storage is not None:
            signer = _earlier_key(home, store, left[0], origin, key)
        elif left is not None and Checkpoint.parse_unverified(left[0]).head != EMPTY_HEAD:
            raise _occupied(store)
        _write_key(home.key_file, signer)
        store.swap(CHECKPOINT, sign_checkpoint(origin, EMPTY_HEAD, signer), left and left[1])
        with files.syncing(home.private):
            os.replace(unfinished, home.settings_file)


def _refuse_used(home: LogHome) -> None:
    """Passes a directory that is absent or empty, or that an unfinished init has left."""
    outer = _names(home.path) - {"lost+found"}
    inner = {name for name in _names(home.private) if not name.startswith(f".{_UNFINISHED}.")}
    if _UNFINISHED in inner:
        unused = outer <= {"private", "public"} and home.settings_file.name not in inner
    else:
        unused = outer <= {"private"} and inner <= {"lock"}
    if not unused:
        raise InputError(f"{home.path} is not empty, and is not overwritten")


def _names(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))
    except FileNotFoundError:
        return set()


def _earlier_key(
    home: LogHome, store: Store, note: bytes, origin: str, wanted: SignerKey | None
) -> SignerKey:
    """The key with which an unfinished init has put this same empty log in the bucket."""
    try:
        key = read_signer(home.key_file)
        if verify_checkpoint(note, Policy(key.verifier, origin=origin)).head == EMPTY_HEAD:
            if wanted is None or wanted.verifier == key.verifier:
                return key
    except (FileNotFoundError, ProofError):
        pass
    raise _occupied(store)


def _occupied(store: Store) -> InputError:
    return InputError(f"{store.location} already holds a log, which is not overwritten")


def _write_key(path: Path, key: SignerKey) -> None:
    files.write_file(path, f"{key.export()}\n".encode(), overwrite=True, private=True)


def replace_key(
    home: LogHome, old_key: VerifierKey | str | None, type: KeyType | None, overlap: bool
) -> None:
    home.settings()
    current = read_signer(home.key_file) if home.key_file.exists() and not old_key else None
    if overlap:
        if not home.key_file.exists():
            raise InputError(f"{home.key_file} is gone, so it cannot sign during an overlap")
        current, *others = home.signers()
        if others:
            raise InputError("two keys already sign: end that overlap first (rekey --finish)")
    if old_key is not None:
        old = VerifierKey.parse(old_key)
    elif current is not None:
        old = current.verifier
    else:
        raise InputError(f"{home.key_file} is gone, so the log's old verifier key must be given")
    retired = [*home.retired_keys(), old]
    with LogReader(home.path, retired) as reader:
        key = SignerKey.generate(reader.latest().checkpoint.origin, type or old.type)
    check_log_key(key.verifier)
    # In this order, the checkpoint verifies under a listed key wherever a crash falls.
    listing = "".join(f"{vkey}\n" for vkey in dict.fromkeys(retired))
    files.write_file(home.retired_file, listing.encode(), overwrite=True, private=True)
    if home.key_file.exists():
        kept = home.private / f"key-before-{key.verifier.key_id.hex()}"
        files.write_file(kept, home.key_file.read_bytes(), private=True)
    if overlap and current is not None:
        _write_key(home.overlap_file, current)
    else:
        drop_overlap(home)
    _write_key(home.key_file, key)


def drop_overlap(home: LogHome) -> None:
    with files.syncing(home.private):
        home.overlap_file.unlink(missing_ok=True)
