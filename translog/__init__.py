"""Transparency logs and their proofs. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import (
    Error,
    ForkError,
    FormatError,
    InputError,
    ProofError,
    RangeError,
    SignatureError,
    StorageError,
)
from .hashing import EMPTY_HEAD, Head, leaf_hash
from .memory import HashList, Log, MerkleLog
from .proofs import ExtensionProof, PresenceProof, verify_extension, verify_leaf, verify_presence
from .tree import LogView

if TYPE_CHECKING:
    from .asgi import serve
    from .checkpoint import Checkpoint, VerifiedCheckpoint, sign_checkpoint, sign_note, verify_note
    from .config import Settings, WitnessAddress
    from .follower import Follower
    from .integrity import Damage, FsckReport, fsck
    from .keys import KeyType, SignerKey, VerifierKey
    from .note import Note, Signature
    from .policy import Policy, verify_checkpoint
    from .prooffile import ProofFile
    from .reader import LogReader
    from .server import LogApp
    from .snapshot import Batch, Snapshot
    from .tiles import MAX_ENTRY
    from .witness import Witness, WitnessApp
    from .writer import DurableLog, LogWriter, open_writer, rekey

# These load on first use, so that a program that only checks proofs starts quickly.
_LAZY = {
    "asgi": "serve",
    "checkpoint": "Checkpoint VerifiedCheckpoint sign_checkpoint sign_note verify_note",
    "config": "Settings WitnessAddress",
    "follower": "Follower",
    "integrity": "Damage FsckReport fsck",
    "keys": "KeyType SignerKey VerifierKey",
    "note": "Note Signature",
    "policy": "Policy verify_checkpoint",
    "prooffile": "ProofFile",
    "reader": "LogReader",
    "server": "LogApp",
    "snapshot": "Batch Snapshot",
    "tiles": "MAX_ENTRY",
    "witness": "Witness WitnessApp",
    "writer": "DurableLog LogWriter open_writer rekey",
}

__all__ = [
    "Batch",
    "Checkpoint",
    "Damage",
    "DurableLog",
    "EMPTY_HEAD",
    "Error",
    "ExtensionProof",
    "Follower",
    "ForkError",
    "FormatError",
    "FsckReport",
    "HashList",
    "Head",
    "InputError",
    "KeyType",
    "Log",
    "LogApp",
    "LogReader",
    "LogView",
    "LogWriter",
    "MAX_ENTRY",
    "MerkleLog",
    "Note",
    "Policy",
    "PresenceProof",
    "ProofError",
    "ProofFile",
    "RangeError",
    "Settings",
    "Signature",
    "SignatureError",
    "SignerKey",
    "Snapshot",
    "StorageError",
    "VerifiedCheckpoint",
    "VerifierKey",
    "Witness",
    "WitnessAddress",
    "WitnessApp",
    "fsck",
    "leaf_hash",
    "open_writer",
    "rekey",
    "serve",
    "sign_checkpoint",
    "sign_note",
    "verify_checkpoint",
    "verify_extension",
    "verify_leaf",
    "verify_note",
    "verify_presence",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LAZY.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
