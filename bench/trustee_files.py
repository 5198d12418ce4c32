"""Encrypt and decrypt a large file, beside `age`. Both run as whole commands."""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.measure import Run, print_table, run_process


def _output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def _commands(folder: Path) -> dict[str, list[str | Path]]:
    """Set up both tools, and return the jobs in the order in which they must run."""
    trustee: list[str | Path] = [sys.executable, "-m", "trustee"]
    log_key = _output(sys.executable, "-m", "translog", "init", folder / "log", "--origin", "bench")
    cards: list[str | Path] = []
    for name in "abc":
        card = folder / f"{name}.trustee"
        _output(*trustee, "init", f"sim:{folder / name}", "--log-key", log_key, "-o", card)
        cards += ["--trustee", card]
    _output(*trustee, "keygen", "-o", folder / "reader")
    _output("age-keygen", "-o", folder / "age.key")
    recipient = _output("age-keygen", "-y", folder / "age.key")
    plain, sealed, opened = folder / "plain", folder / "sealed", folder / "opened"
    reading: list[str | Path] = ["--log", folder / "log", "--key", folder / "reader.key"]
    jobs: dict[str, list[str | Path]] = {
        "age encrypt": ["age", "-r", recipient, "-o", sealed, plain],
        "age decrypt": ["age", "-d", "-i", folder / "age.key", "-o", opened, sealed],
        "encrypt": [*trustee, "encrypt", plain, *cards, "--reader", folder / "reader.pub"]
        + ["-o", sealed],
        "decrypt": [*trustee, "decrypt", sealed, *cards, *reading, "--purpose", "a benchmark"]
        + ["-o", opened],
    }
    return jobs | {f"{job} --sync": [*jobs[job], "--sync"] for job in ("encrypt", "decrypt")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    if not shutil.which("age"):
        sys.exit("age is missing: apt-get install age")
    runs: dict[str, list[Run]] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with open(folder / "plain", "wb") as file:
            for _ in range(args.megabytes):
                file.write(os.urandom(1_000_000))
        commands = _commands(folder)
        for _ in range(args.rounds):
            for job, command in commands.items():
                os.sync()  # so that no job pays for the writes of the one before
                runs.setdefault(job, []).append(run_process(command))
                if "decrypt" in job:
                    if not filecmp.cmp(folder / "plain", folder / "opened", shallow=False):
                        sys.exit(f"{job} did not give the file back")
                    for made in ("sealed", "sealed.receipt", "opened"):
                        (folder / made).unlink(missing_ok=True)
    rows = []
    for job in (job for job in runs if not job.startswith("age")):
        pair = runs[job], runs[f"age {job.split()[0]}"]
        ours, peer = (min(run.seconds for run in side) for side in pair)
        cpu, peer_cpu = (min(run.cpu_seconds for run in side) for side in pair)
        memory = max(run.megabytes for run in runs[job])
        cells = f"{ours:.2f} s", f"{peer:.2f} s", f"{ours / peer:.2f}", f"{cpu / peer_cpu:.2f}"
        rows.append([f"`{job}`", *cells, f"{memory:.0f} MB"])
    print_table(
        [f"{args.megabytes:,} MB", "trustee", "age", "ratio", "CPU ratio", "peak memory"], rows
    )


if __name__ == "__main__":
    main()
