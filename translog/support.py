"""What a program built on translog needs besides logs. `trustee` takes it all from here.

- Durable files: writes that are whole or absent, bounded reads, locks, and SQLite.
- Locks and hooks that keep an object usable in a forked child.
- Console text: one-line errors, progress, and other people's text made safe to show.
- Strict Ed25519, which accepts exactly what libsodium accepts.
- Keys and tokens, read as the `translog` command reads them.

The names in `__all__` are public. None of them needs a POSIX system.
"""

from typing import TYPE_CHECKING

from translog.formats.ed25519 import is_strong_point, is_valid
from translog.formats.note import checkpoint_text
from translog.formats.text import decode_text, encode_base64, printable
from translog.storage.config import read_token, read_verifier_keys
from translog.system.console import Parser, Progress, describe, run_command
from translog.system.files import (
    atomic_write,
    make_directory,
    read_bytes,
    state_folder,
    sync,
    sync_path,
    write_file,
)
from translog.system.forks import Lock, on_fork
from translog.system.locks import locked

if TYPE_CHECKING:
    from translog.system.database import Database

__all__ = [
    "Database",
    "Lock",
    "Parser",
    "Progress",
    "atomic_write",
    "checkpoint_text",
    "decode_text",
    "describe",
    "encode_base64",
    "is_strong_point",
    "is_valid",
    "locked",
    "make_directory",
    "on_fork",
    "printable",
    "read_bytes",
    "read_token",
    "read_verifier_keys",
    "run_command",
    "state_folder",
    "sync",
    "sync_path",
    "write_file",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # SQLite loads on first use, so that commands without it start quickly.
        if name != "Database":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from translog.system.database import Database

        return Database
