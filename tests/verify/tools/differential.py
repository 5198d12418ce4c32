"""Compares our verdicts with ProVerif's on random models and on mutated public ones.

    PROVERIF=... python -m tests.verify.tools.differential [--cases N] [--seed S] [--corpus INDEX]

A pair such as TU is ProVerif's verdict and then ours: T is true, F is false, U cannot be proved,
and L is out of time.
The exit status is 1 after a contradiction, a crash, or an attack on something that only we prove.
The models of those, and of the findings that --keep names, are saved.
`--shrink FILE FINDING` prints a smaller model with the same finding.
"""

import argparse
import csv
import os
import sys
from collections import Counter
from pathlib import Path

from tests.verify.tools import oracle
from tests.verify.tools.generate import generate
from tests.verify.tools.mutate import mutate
from tests.verify.tools.shrink import shrink
from verify.syntax.source import read

FAULTS = ("TF", "FT", "unsound", "crash")


def light_models(index):
    """The texts, each after its libraries, of the models that ProVerif decides at once."""
    with index.open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [
        "\n".join(
            read(index.parent / name) for name in (*row["lib"].split(","), row["path"]) if name
        )
        for row in rows
        if row["kind"] == "trace" and float(row.get("cpu_s", 0)) <= 0.1
    ]


def case(seed, corpus):
    return (
        mutate(seed, corpus[seed // 5 % len(corpus)])
        if corpus and seed % 5 == 0
        else generate(seed)
    )


def compare(peer, text, seconds=5):
    """The pairs of verdicts and any trouble of ours, or None if ProVerif decided nothing."""
    theirs = oracle.theirs(peer, text, 1)
    if not theirs.results or theirs.problem == "timeout":
        return None
    ours = oracle.ours(text, seconds, theirs)
    return [*oracle.pairs(theirs, ours).values()] + [ours.problem] * bool(ours.problem)


def run(peer, options):
    corpus = light_models(options.corpus) if options.corpus else []
    counts, compared, seed = Counter(), 0, options.seed - 1
    while compared < options.cases:
        seed += 1
        text = case(seed, corpus)
        findings = compare(peer, text, options.timeout)
        if findings is None:
            continue
        compared += 1
        counts.update(finding.partition(":")[0] for finding in findings)
        kept = sorted({f for f in findings if f.startswith((*FAULTS, *options.keep))})
        if kept:
            options.out.mkdir(parents=True, exist_ok=True)
            (options.out / f"{seed}.pv").write_text(text)
            print(f"{options.out}/{seed}.pv: {', '.join(kept)}", flush=True)
    print(f"{compared} models, from seeds {options.seed} to {seed}")
    print(", ".join(f"{finding} {count}" for finding, count in sorted(counts.items())))
    return any(counts[fault] for fault in FAULTS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=5000, help="models that ProVerif decides")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--corpus", type=Path, help="an index.tsv of models to mutate")
    parser.add_argument("--timeout", type=float, default=5, help="seconds for each of our runs")
    parser.add_argument("--keep", nargs="*", default=["UT"], metavar="FINDING")
    parser.add_argument("--out", type=Path, default=Path("build/differential"))
    parser.add_argument("--shrink", nargs=2, metavar=("FILE", "FINDING"))
    options = parser.parse_args()
    peer = os.environ.get("PROVERIF") or parser.error("set PROVERIF to ProVerif's executable")
    if not options.shrink:
        return run(peer, options)
    path, wanted = options.shrink

    def holds(text):
        findings = compare(peer, text, options.timeout) or []
        return any(finding.startswith(wanted) for finding in findings)

    if not holds(read(path)):
        parser.error(f"{path} does not show {wanted}")
    print(shrink(read(path), holds), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
