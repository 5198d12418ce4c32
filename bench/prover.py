"""The prover beside ProVerif, as whole processes, on the public models that take it a second."""

import argparse
import csv
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import verify
from bench.measure import Run, print_table, run_process

TRIVIAL = "free s: bitstring [private]. query attacker(s). process 0"
HEAVY = 1.0  # ProVerif's seconds, as the corpus's index gives them
WAYS = ("proving", "certifying", "checking a certificate")


class Runs(NamedTuple):
    proving: Run
    certifying: Run
    checking: Run
    proverif: Run


def ours(arguments: list[str]) -> Run:
    # A model with an attack ends with status 1.
    command = [sys.executable, "-m", "verify", *arguments]
    return run_process(["sh", "-c", '"$@"; [ $? -le 1 ]', "sh", *command], keep_output=False)


def mean(values: list[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="take each Nth model only"
    )
    options = parser.parse_args()
    proverif = os.environ.get("PROVERIF")
    corpus = Path(os.environ.get("TRANSLOG_SHARED", "../shared")) / "proverif-corpus"
    if not proverif or not corpus.is_dir() or not verify.is_compiled():
        sys.exit("This needs the compiled engine, PROVERIF, and the corpus in TRANSLOG_SHARED.")
    with (corpus / "index.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["kind"] == "trace"]
    heavy: dict[str, Runs] = {}
    memory = 0.0
    with tempfile.TemporaryDirectory() as folder:
        saved = str(Path(folder) / "saved.cert")
        for row in rows[:: options.every]:
            libs = [word for lib in row["lib"].split(",") if lib for word in ("-lib", corpus / lib)]
            arguments = [str(word) for word in [*libs, corpus / row["path"]]]
            run = ours(arguments)
            memory = max(memory, run.megabytes)
            if float(row["cpu_s"]) >= HEAVY:
                heavy[Path(row["path"]).stem] = Runs(
                    run,
                    ours([*arguments, "--certificate", saved]),
                    ours([*arguments, "--check-certificate", saved]),
                    run_process([proverif, *arguments], False),
                )
        model = Path(folder) / "trivial.pv"
        model.write_text(TRIVIAL)
        trivial = sorted(ours([str(model)]).seconds for _ in range(11))[5]
    print_table(
        ["model", "ProVerif wall, s", *(f"{way}, ratio" for way in WAYS)],
        (
            [name, f"{peer.seconds:.2f}", *(f"{run.seconds / peer.seconds:.2f}" for run in runs)]
            for name, (*runs, peer) in heavy.items()
        ),
    )
    means = []
    for at, way in enumerate(WAYS):
        wall = mean([runs[at].seconds / runs.proverif.seconds for runs in heavy.values()])
        cpu = mean([runs[at].cpu_seconds / runs.proverif.cpu_seconds for runs in heavy.values()])
        means.append([way, f"{wall:.2f}", f"{cpu:.2f}"])
    title = f"against ProVerif, geometric mean of {len(heavy)} models"
    print_table([title, "wall time", "CPU time, all workers together"], means)
    print_table(
        ["measure", "figure"],
        [
            ["a trivial model, median of 11", f"{trivial:.2f} s"],
            [
                f"most memory of one process, over {len(rows[:: options.every])} models",
                f"{memory:.0f} MB",
            ],
        ],
    )


if __name__ == "__main__":
    main()
