"""Five faults, planted in copies of the C core and of the Python trustee, must each be caught.

Each copy goes through the same command as the real code does, in a process of its own.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import trustee
from tests.proof.edits import Stale, edited
from tests.proof.table import Row, failed
from trustee.firmware.build import source


class Plant(NamedTuple):
    file: str
    edits: dict[str, str]


_C_STORE = "    if (head.size != state.head.size && !platform_store_head(head))\n"
_C_RELEASE = "release(wrapped, record_id, request_field(row + 32), reader_key, card)"
_UNWRAP = "self.backend.unwrap(request.record_id, asked.wrapped, asked.index)"
_STORE = "        if asked.size != state.size:\n"

# Each fault, in C and in Python.
FAULTS = {
    "skip the presence check": (
        Plant("decrypt.c", {"if (!verify_presence(": "if (false && !verify_presence("}),
        Plant("core/rules.py", {"    _check_presence(asked)\n": ""}),
    ),
    "skip the extension check": (
        Plant("decrypt.c", {"if (!verify_extension(": "if (false && !verify_extension("}),
        Plant("core/rules.py", {"    _check_extension(state, asked)\n": ""}),
    ),
    "release before storing": (
        Plant(
            "decrypt.c",
            {
                f"{_C_STORE}        return STORAGE;\n    return {_C_RELEASE};": (
                    f"    enum code code = {_C_RELEASE};\n"
                    f"{_C_STORE}        return code;\n    return code;"
                )
            },
        ),
        Plant(
            "core/machine.py",
            {f"        share = {_UNWRAP}\n": "", _STORE: f"        share = {_UNWRAP}\n{_STORE}"},
        ),
    ),
    "take the record id from the caller": (
        Plant("decrypt.c", {"request_field(entry.at + ENTRY_RECORD_ID);": "hash_request(header);"}),
        Plant(
            "core/rules.py",
            {
                "raise RefusedError(Code.WRONG_RECORD)": "pass",
                "SIGNATURE)\n    return header, request": (
                    "SIGNATURE)\n    return header, replace(request, record_id=header.record_id)"
                ),
            },
        ),
    ),
    "sign without the nonce": (
        Plant("trustee.c", {"    put_request(nonce_at);\n": ""}),
        Plant("core/machine.py", {"nonce, state.card_hash": "bytes(32), state.card_hash"}),
    ),
}


def _plant(original: Path, folder: Path, fault: Plant) -> Path:
    copy = folder / original.name
    shutil.copytree(original, copy, ignore=shutil.ignore_patterns("__pycache__"))
    path = copy / fault.file
    path.write_text(edited(path.read_text(), fault.edits))
    return copy


def objections(fault: Plant, parts: list[str]) -> list[Row]:
    """The rows that fail when these parts of the proof are run on a copy with the fault."""
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "tests.proof", "--json", *parts]
        if fault.file.endswith(".c"):
            command += ["--core", str(_plant(source() / "core", Path(name), fault))]
        else:  # the working directory comes first on the path
            _plant(Path(trustee.__file__).parent, Path(name), fault)
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
        environment.pop("PYTHONSAFEPATH", None)
        done = subprocess.run(command, cwd=name, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 1) or not done.stdout:
        raise Stale(f"the copy could not be checked: {done.stderr.strip()[-300:]}")
    return [Row(**row) for row in json.loads(done.stdout) if not row["holds"]]


def caught(*, by_frama_c: bool = False) -> Iterator[Row]:
    for name, (in_c, in_python) in FAULTS.items():
        trials = [("C", in_c, "c"), ("Python", in_python, "python")]
        for language, fault, part in [("C", in_c, "frama-c")] if by_frama_c else trials:
            claim, method = f"noticed in {language}: {name}", "planted in a copy"
            try:
                rows = objections(fault, [part])
            except Stale as error:
                yield failed(claim, method, error)
                continue
            if rows:
                yield Row(claim, method, f"fails {rows[0].method}")
            else:
                yield failed(claim, method, "every check still passes")
