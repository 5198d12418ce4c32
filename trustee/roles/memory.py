"""Saved audit state: for each record, how far the log has been read and what was found."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import translog
from translog import EMPTY_HEAD, Head
from translog.support import locked, make_directory, read_bytes, state_folder, write_file
from trustee.errors import InputError
from trustee.formats.crypto import sha256

_LIMIT = 2**30


def default_state_folder() -> Path:
    return state_folder() / "audits"


@dataclass
class Memory:
    head: Head = EMPTY_HEAD
    """Every entry under this head has been searched."""
    found: dict[tuple[int, bytes], bool] = field(default_factory=dict)
    """For each index and entry, whether a signed checkpoint covered it."""
    used: set[str] = field(default_factory=set)
    """Trustees whose evidence showed a use of their key for this record."""
    explained: set[str] = field(default_factory=set)
    """Digests of the uses of keys, for any record, that the log was seen to explain."""

    def note(self, index: int, entry: bytes, proved: bool) -> None:
        self.found[index, entry] = proved or self.found.get((index, entry), False)


def _path(folder: Path, record_id: bytes) -> Path:
    return folder / f"{record_id.hex()}.json"


def _checksum(body: object) -> str:
    return sha256(json.dumps(body, sort_keys=True).encode()).hex()


def recall(folder: Path, record_id: bytes) -> Memory:
    path = _path(folder, record_id)
    try:
        saved = json.loads(read_bytes(path, _LIMIT, "saved audit state"))
        if saved["version"] != 1:
            raise ValueError
        if saved.pop("checksum") != _checksum(saved) or saved["record_id"] != record_id.hex():
            raise ValueError
        return Memory(
            Head(saved["size"], bytes.fromhex(saved["root"])),
            {(index, bytes.fromhex(entry)): proved for index, entry, proved in saved["found"]},
            set(saved["used"]),
            set(saved["explained"]),
        )
    except (FileNotFoundError, NotADirectoryError):
        return Memory()
    except (ValueError, KeyError, TypeError, RecursionError, translog.Error):
        raise InputError(
            f"the saved audit state {path} is damaged or from a later release, and may have held "
            "findings; delete it to audit from the beginning"
        ) from None


def remember(folder: Path, record_id: bytes, memory: Memory) -> None:
    make_directory(folder, private=True)
    with locked(folder / "lock"):
        # Another audit may have saved findings since we read the file.
        other = recall(folder, record_id)
        for (index, entry), proved in other.found.items():
            memory.note(index, entry, proved)
        memory.used |= other.used
        body = {
            "version": 1,
            "record_id": record_id.hex(),
            "size": memory.head.size,
            "root": memory.head.root.hex(),
            "found": [[i, entry.hex(), ok] for (i, entry), ok in sorted(memory.found.items())],
            "used": sorted(memory.used),
            "explained": sorted(memory.explained),
        }
        text = json.dumps({**body, "checksum": _checksum(body)}) + "\n"
        write_file(_path(folder, record_id), text.encode(), overwrite=True, private=True)
