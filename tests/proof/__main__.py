"""Runs the proofs, and prints one table. Exit status: 0 all hold, 1 one fails, 2 cannot run."""

import argparse
import json
import os
import shutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import translog
from tests.proof import code, faults, logs, peer, protocol, table
from tests.proof.table import Row
from trustee.firmware.host import CoreProofs
from verify.run.workers import own_process

PARTS = ("models", "runs", "rules", "logs", "python", "c", "faults", "proverif", "frama-c")
SLOW = ("faults-frama-c",)


def _logs(core: Path | None) -> Iterator[Row]:
    with code.built(core) as out:
        yield from logs.rows(CoreProofs(out / "libproofs.so"))


def rows(parts: list[str], core: Path | None, proverif: str | None) -> Iterator[Row]:
    with ExitStack() as stack:
        if "frama-c" in parts:
            frama_c = stack.enter_context(code.start_frama_c(core))
            stack.callback(frama_c.send_signal, signal.SIGINT)  # so that it cleans up
        work: dict[str, Callable[[], Iterator[Row]]] = {
            "models": protocol.proved,
            "runs": protocol.reachable,
            "rules": protocol.needed,
            "logs": lambda: _logs(core),
            "python": code.python_trustee,
            "c": lambda: code.c_trustee(core),
            "faults": faults.caught,
            "proverif": lambda: peer.agrees(proverif) if proverif else iter(()),
            "frama-c": lambda: code.frama_c(frama_c),
            "faults-frama-c": lambda: faults.caught(by_frama_c=True),
        }
        for part in parts:
            yield from work[part]()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.proof", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS + SLOW))
    parser.add_argument("--core", type=Path, help="check this copy of firmware/core")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS + SLOW]:
        parser.error(f"no part is called {unknown[0]!r}; there are {', '.join(PARTS + SLOW)}")
    proverif = shutil.which(os.environ.get("PROVERIF", ""))
    if not proverif and (os.environ.get("PROVERIF") or "proverif" in args.parts):
        parser.error("PROVERIF must name the ProVerif program")
    own_process()
    done: list[Row] = []
    try:
        for row in rows(args.parts or [*PARTS], args.core, proverif):
            if not args.json:
                print(*[table.HEADER] * (not done), table.lines(row[:4]), sep="\n", flush=True)
            done.append(row)
    except (translog.Error, OSError) as error:
        print(f"cannot run the proofs: {error}", file=sys.stderr)
        return 2
    failures = sum(not row.holds for row in done)
    if args.json:
        print(json.dumps([row._asdict() for row in done], indent=2))
    else:
        print(f"\n{failures} of {len(done)} FAIL." if failures else f"\nAll {len(done)} hold.")
        if not proverif and not args.parts:
            print("ProVerif was not asked, since PROVERIF is not set.")
        print("docs/models/proofs.md says what they mean, and what is not proved.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
