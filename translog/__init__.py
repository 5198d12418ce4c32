"""Transparency logs and their proofs. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from translog.errors import (
    Error,
    ForkError,
    FormatError,
    InputError,
    ProofError,
    RangeError,
    SignatureError,
    StorageError,
)
from translog.merkle.hashing import EMPTY_HEAD, Head, leaf_hash
from translog.merkle.memory import HashList, Log, MerkleLog
from translog.merkle.proofs import (
    ExtensionProof,
    PresenceProof,
    verify_extension,
    verify_leaf,
    verify_presence,
)
from translog.merkle.tree import LogView

__version__ = "0.2.0"

if TYPE_CHECKING:
    from translog.formats.checkpoint import (
        Checkpoint,
        VerifiedCheckpoint,
        sign_checkpoint,
        sign_note,
        verify_note,
    )
    from translog.formats.foreign.ct import CTEntry
    from translog.formats.foreign.sigstore import SigstoreEntry, verify_sigstore_bundle
    from translog.formats.foreign.sigsum import SigsumProof
    from translog.formats.keyrule import KeyRule
    from translog.formats.keys import KeyType, SignerKey, VerifierKey
    from translog.formats.note import Note, Signature
    from translog.formats.policy import Policy, verify_checkpoint
    from translog.formats.prooffile import ExtensionFile, ProofFile
    from translog.formats.tiles import MAX_ENTRY
    from translog.read.follower import Follower
    from translog.read.index import IndexView, Lookup
    from translog.read.integrity import Damage, FsckReport, fsck
    from translog.read.mirror import mirror
    from translog.read.reader import LogReader
    from translog.read.snapshot import Batch, Snapshot
    from translog.servers.log import LogApp
    from translog.servers.running import serve
    from translog.servers.witness import Witness, WitnessApp
    from translog.storage.config import Settings, WitnessAddress
    from translog.write.base import LogWriter
    from translog.write.writer import DurableLog, end_overlap, open_writer, rekey

# These load on first use, so that a program that only checks proofs starts quickly.
_LAZY = {
    "servers.running": "serve",
    "formats.checkpoint": "Checkpoint VerifiedCheckpoint sign_checkpoint sign_note verify_note",
    "storage.config": "Settings WitnessAddress",
    "read.follower": "Follower",
    "read.integrity": "Damage FsckReport fsck",
    "formats.keys": "KeyType SignerKey VerifierKey",
    "formats.note": "Note Signature",
    "formats.policy": "Policy verify_checkpoint",
    "formats.prooffile": "ExtensionFile ProofFile",
    "formats.foreign.ct": "CTEntry",
    "formats.foreign.sigstore": "SigstoreEntry verify_sigstore_bundle",
    "formats.foreign.sigsum": "SigsumProof",
    "read.mirror": "mirror",
    "read.reader": "LogReader",
    "servers.log": "LogApp",
    "read.snapshot": "Batch Snapshot",
    "formats.tiles": "MAX_ENTRY",
    "servers.witness": "Witness WitnessApp",
    "write.base": "LogWriter",
    "write.writer": "DurableLog end_overlap open_writer rekey",
    "formats.keyrule": "KeyRule",
    "read.index": "IndexView Lookup",
}

__all__ = [
    "Batch",
    "CTEntry",
    "Checkpoint",
    "Damage",
    "DurableLog",
    "EMPTY_HEAD",
    "Error",
    "ExtensionFile",
    "ExtensionProof",
    "Follower",
    "ForkError",
    "FormatError",
    "FsckReport",
    "HashList",
    "Head",
    "IndexView",
    "InputError",
    "KeyRule",
    "KeyType",
    "Log",
    "LogApp",
    "LogReader",
    "LogView",
    "LogWriter",
    "Lookup",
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
    "SigstoreEntry",
    "SigsumProof",
    "Snapshot",
    "StorageError",
    "VerifiedCheckpoint",
    "VerifierKey",
    "Witness",
    "WitnessAddress",
    "WitnessApp",
    "end_overlap",
    "fsck",
    "leaf_hash",
    "mirror",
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
    "verify_sigstore_bundle",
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
