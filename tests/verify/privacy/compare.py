"""Compares our verdicts on random biprocesses with ProVerif's, and with a brute-force search.

    PROVERIF=... python -m tests.verify.privacy.compare [--cases N] [--seed S]

A pair such as TU is ProVerif's verdict and then ours: T is true, F is false, U cannot be proved,
L is out of time, and - is no verdict. The exit status is 1 after a contradiction or a crash, and
those models are saved. `--show SEED` prints one model.
"""

import argparse
import multiprocessing
import os
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.verify.privacy.brute_force import distinguishable
from tests.verify.privacy.generate import generate
from tests.verify.tools import oracle
from verify.engine.watch import WATCH, Stopped
from verify.run.listening import in_turn
from verify.run.privacy import decide
from verify.syntax import load_text

SECONDS = 0.5  # of CPU, for each model
BATCH = 4  # models in one process, whose tables of terms only grow


def ours(text, attacks):
    deadline, results = time.process_time() + SECONDS, {}

    def poll():
        if time.process_time() > deadline:
            raise Stopped("the time ran out")

    model = load_text(text, settings={} if attacks else {"reconstructTrace": "false"})
    before, WATCH.poll = WATCH.poll, poll
    try:
        decide(model, results.__setitem__, in_turn, None)
    finally:
        WATCH.poll = before
    return "L" if "time ran out" in results[0].reason else oracle.LETTERS[results[0].verdict.value]


def compare(seed, peer):
    """The findings on one model. The slow search for attacks runs on one in four."""
    case = generate(seed)
    try:
        mine = ours(case.text, attacks=seed % 4 == 0)
    except Exception:
        return ["crash: " + " ".join(traceback.format_exc().split()[-25:])]
    theirs = oracle.theirs(peer, case.text, 1) if peer else oracle.Outcome()
    findings = [(theirs.results[-1][1] if theirs.results else "-") + mine]
    if case.bounded and mine in "TF":
        found = distinguishable(case.sides)
        words = {True: "finds a test", False: "finds no test", None: "finds none within its budget"}
        findings.append(
            f"{'unsound: ' * (mine == 'T' and bool(found))}{mine}, and brute force {words[found]}"
        )
    return findings


def _batch(job):
    seeds, peer = job
    return [(seed, compare(seed, peer)) for seed in seeds]


def findings(seeds, peer):
    """Each seed with its findings."""
    oracle.import_everything()
    jobs = [(seeds[at : at + BATCH], peer) for at in range(0, len(seeds), BATCH)]
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for batch in pool.imap(_batch, jobs):
            yield from batch


def is_fault(finding):
    return finding.startswith(("TF", "FT", "unsound", "crash"))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", type=int)
    parser.add_argument("--keep", nargs="*", default=[], help="findings whose seeds are printed")
    parser.add_argument("--out", type=Path, default=Path("build/privacy"))
    options = parser.parse_args()
    if options.show is not None:
        print(generate(options.show).text, end="")
        return 0
    seeds, counts = range(options.seed, options.seed + options.cases), Counter()
    for done, (seed, found) in enumerate(findings(seeds, os.environ.get("PROVERIF")), 1):
        counts.update(found)
        if shown := [each for each in found if is_fault(each) or each in options.keep]:
            options.out.mkdir(parents=True, exist_ok=True)
            (options.out / f"{seed}.pv").write_text(generate(seed).text)
            print(f"seed {seed}: {'; '.join(shown)}", flush=True)
        if done % 500 == 0 or done == len(seeds):
            print(f"{done} models: {dict(sorted(counts.items()))}", flush=True)
    return int(any(map(is_fault, counts)))


if __name__ == "__main__":
    sys.exit(main())
