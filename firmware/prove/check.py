"""Run Frama-C on the core, and fail unless every property is proved.

    python firmware/prove/check.py [CORE] [--json]

Frama-C exits 0 whatever it finds, so this reads its report. Exit status: 0 proved, 1 not proved,
2 Frama-C could not run.
"""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
# Only these headers may hold contracts that are taken on trust.
TRUSTED = ("primitives.h", "platform.h")
# Each claim, and the named properties that must be present and proved for it.
CLAIMS = {
    "a share is opened only for a record in an entry under the stored root": (
        "record_is_logged_under_stored_root",
        "presence_is_sound",
    ),
    "a share is sealed only to a reader in an entry under the stored root": (
        "reader_is_logged_under_stored_root",
        "presence_is_sound",
    ),
    "a root is stored only if it extends the stored one": (
        "extends_stored_root",
        "extension_is_sound",
    ),
    "an attestation signs the caller's nonce": ("signs_the_nonce",),
}
ASSUMED = "the contracts in core/primitives.h and core/platform.h"


class Row(NamedTuple):
    claim: str
    method: str
    proved: bool
    assumptions: str = ASSUMED


class CannotRun(Exception):
    pass


def run(command: list[str], folder: Path) -> str:
    if not shutil.which(command[0]):
        raise CannotRun("install the Debian packages frama-c-base, why3, z3 and cvc4")
    # Frama-C takes relative paths from PWD.
    environment = {**os.environ, "WHY3CONFIG": str(folder / "why3.conf"), "PWD": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise CannotRun(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    return done.stdout


def analyse(core: Path) -> tuple[str, list[dict[str, str]]]:
    """Return Frama-C's output and its list of properties."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(core, folder / "core")
        shutil.copy(HERE / "main.c", folder)
        sources = sorted(str(path.relative_to(folder)) for path in folder.rglob("*.c"))
        run(["why3", "config", "detect"], folder)
        command = ["frama-c", "-machdep", "x86_32", "-c11", "-cpp-extra-args=-Icore", *sources]
        command += ["-eva", "-eva-no-show-progress", "-eva-msg-key=-initial-state,-final-states"]
        # A limit on steps gives the same answer on a busy machine, as one on time would not.
        command += ["-then", "-wp", "-wp-prover", "cvc4,z3", "-wp-par", "2", "-wp-cache", "none"]
        command += ["-wp-steps", "3000000", "-wp-timeout", "60"]
        output = run([*command, "-then", "-report-csv", "report.csv"], folder)
        with open(folder / "report.csv", newline="") as report:
            return output, list(csv.DictReader(report, delimiter="\t", quoting=csv.QUOTE_NONE))


def is_settled(row: dict[str, str]) -> bool:
    trusted = row["status"] == "Considered valid" and row["file"] in TRUSTED
    return row["status"] == "Valid" or trusted


def judge(output: str, properties: list[dict[str, str]]) -> tuple[list[Row], list[str]]:
    """Return the table, and whatever stands in the way of a proof."""
    open_rows = [row for row in properties if not is_settled(row)]
    # A property that only waits on an unproved one says nothing of its own.
    causes = [row for row in open_rows if row["status"] != "Partially proven"] or open_rows
    problems = [
        f"{row['file']}:{row['line']} in {row['function']}: {row['status']}: {row['property']}"
        for row in causes
    ]
    if "\n  0 alarms generated" not in output:
        problems.append("Eva raised an alarm")
    if "100% coverage" not in output:
        problems.append("Eva did not reach every function")
    if not re.search(r"Proved goals:\s*(\d+) / \1\n", output):
        problems.append("WP left a goal unproved")
    found = {row["property"].partition(":")[0] for row in properties}
    needed = {"bounds"}.union(*CLAIMS.values())
    problems += [f"the property {label} is missing" for label in sorted(needed - found)]

    # Each proof takes the other properties as given, so one gap undoes every claim.
    table = [Row("no run-time error in the C core, for any input", "Eva", not problems)]
    return table + [Row(claim, "WP", not problems) for claim in CLAIMS], problems


def main() -> int:
    parser = argparse.ArgumentParser(description="Prove the firmware's core with Frama-C.")
    parser.add_argument("core", nargs="?", type=Path, default=HERE.parent / "core")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    try:
        output, properties = analyse(args.core)
    except (CannotRun, OSError) as error:
        print(f"cannot prove the core: {error}", file=sys.stderr)
        return 2
    table, problems = judge(output, properties)
    proved = not problems
    if args.json:
        claims = [row._asdict() for row in table]
        print(json.dumps({"proved": proved, "claims": claims, "problems": problems}))
    else:
        for row in table:
            print(f"{'proved' if row.proved else 'NOT PROVED':10}  {row.method:3}  {row.claim}")
        goals = re.search(r"Proved goals:\s*(\d+ / \d+)", output)
        print(
            f"WP goals: {goals[1] if goals else 'none'}. Assumed: {ASSUMED}.", *problems, sep="\n"
        )
    return 0 if proved else 1


if __name__ == "__main__":
    sys.exit(main())
