"""The prover beside ProVerif, as whole processes, on the public models that take it a second."""

import csv
import math
import os
import sys
import tempfile
from pathlib import Path

import verify
from bench.measure import Run, print_table, run_process

TRIVIAL = "free s: bitstring [private]. query attacker(s). process 0"
HEAVY = 1.0  # ProVerif's seconds, as the corpus's index gives them


def ours(arguments: list[str]) -> Run:
    # A model with an attack ends with status 1.
    command = [sys.executable, "-m", "verify", *arguments]
    return run_process(["sh", "-c", '"$@"; [ $? -le 1 ]', "sh", *command], keep_output=False)


def mean(values: list[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def main() -> None:
    proverif = os.environ.get("PROVERIF")
    corpus = Path(os.environ.get("TRANSLOG_SHARED", "../shared")) / "proverif-corpus"
    if not proverif or not corpus.is_dir() or not verify.is_compiled():
        sys.exit("This needs the compiled engine, PROVERIF, and the corpus in TRANSLOG_SHARED.")
    with (corpus / "index.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["kind"] == "trace"]
    pairs: dict[str, tuple[Run, Run]] = {}
    memory = 0.0
    for row in rows:
        libs = [word for lib in row["lib"].split(",") if lib for word in ("-lib", corpus / lib)]
        arguments = [str(word) for word in [*libs, corpus / row["path"]]]
        run = ours(arguments)
        memory = max(memory, run.megabytes)
        if float(row["cpu_s"]) >= HEAVY:
            pairs[Path(row["path"]).stem] = run, run_process([proverif, *arguments], False)
    print_table(
        ["model", "wall, s", "ProVerif wall, s", "ratio"],
        (
            [name, f"{a.seconds:.2f}", f"{b.seconds:.2f}", f"{a.seconds / b.seconds:.2f}"]
            for name, (a, b) in pairs.items()
        ),
    )
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "trivial.pv"
        model.write_text(TRIVIAL)
        trivial = sorted(ours([str(model)]).seconds for _ in range(11))[5]
    wall = mean([a.seconds / b.seconds for a, b in pairs.values()])
    cpu = mean([a.cpu_seconds / b.cpu_seconds for a, b in pairs.values()])
    print_table(
        ["measure", "figure"],
        [
            [f"wall time against ProVerif, geometric mean of {len(pairs)} models", f"{wall:.2f}"],
            ["the same for CPU time, all workers together", f"{cpu:.2f}"],
            ["a trivial model, median of 11", f"{trivial:.2f} s"],
            [f"most memory of one process, over {len(rows)} models", f"{memory:.0f} MB"],
        ],
    )


if __name__ == "__main__":
    main()
