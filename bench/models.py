"""Each bundled model, as a whole process. With PROVERIF set, ProVerif runs the export beside it."""

import os
import re
import sys
import tempfile
from pathlib import Path

import verify
from bench.measure import Run, print_table, run_process
from verify import bundled, composing

ROUNDS = 3
TARGETS = dict.fromkeys(bundled.NAMES, 10) | {
    "hash_list": 1,
    "merkle": 1,
    "transparent_decryption": 2,
    "certificate_transparency": 2,
    "smartcard": 2,
}


def exports(name: str, folder: Path) -> list[str]:
    """What `--bundled NAME` proves: for a protocol, both structures as well."""
    files = composing.exported(bundled.compositions([name]))
    return composing.write(files, str(folder), replace=True)


def _shown(rounds: list[list[Run]]) -> list[str]:
    wall = min(sum(run.seconds for run in runs) for runs in rounds)
    cpu = min(sum(run.cpu_seconds for run in runs) for runs in rounds)
    return [f"{wall:.2f}", f"{cpu:.2f}"]


def measure(name: str, proverif: str | None, folder: Path) -> list[str]:
    ours, theirs, paths = [], [], exports(name, folder)
    for _ in range(ROUNDS):
        ours.append([run_process([sys.executable, "-m", "verify", "--bundled", name])])
        theirs.append([run_process([proverif, path]) for path in paths] if proverif else [])
    row = [name, str(TARGETS[name]), *_shown(ours)]
    if proverif:
        results = re.findall(
            rb"^RESULT .*", b"".join(run.output for run in theirs[0]), re.MULTILINE
        )
        proved = sum(line.endswith(b" is true.") for line in results)
        row += [*_shown(theirs), f"{proved} of {len(results)}"]
    return row


def main() -> None:
    proverif = os.environ.get("PROVERIF")
    if not verify.is_compiled():
        print("The engine is not compiled, so these are not the figures of an install.\n")
    header = ["model", "target, s", "wall, s", "CPU, s"]
    header += ["ProVerif wall, s", "ProVerif CPU, s", "ProVerif proves"] if proverif else []
    with tempfile.TemporaryDirectory() as folder:
        names = sys.argv[1:] or bundled.NAMES
        print_table(header, (measure(name, proverif, Path(folder)) for name in names))


if __name__ == "__main__":
    main()
