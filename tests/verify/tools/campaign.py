"""Certifies each proof of generated models, so that the checker is the engine's oracle.

    python -m tests.verify.tools.campaign [--cases N] [--seed S]

Attacks are switched off, so that none can hide a false proof. A refusal is a `gap` in the
checker's coverage, a `rejected` step, or a `false proof` if the statement also has an attack.
With `--attack`, certified statements are attacked too, and one that breaks is `unsound`.
The exit status is 1 after anything but a gap, and those models are saved.
`--shrink FILE FINDING` prints a smaller model whose finding starts with those words.
"""

import argparse
import re
import sys
import time
import traceback
from collections import Counter
from functools import partial
from itertools import count, islice
from pathlib import Path

import verify
from tests.verify.tools import oracle
from tests.verify.tools.rare import paired
from tests.verify.tools.shrink import shrink
from verify.engine.unify import reset
from verify.engine.watch import WATCH, Stopped
from verify.model import Privacy
from verify.run.listening import in_turn
from verify.run.privacy import decide
from verify.run.workers import Forked

REFUSED = "the engine's proof is not certified: "
FAULTS = ("rejected", "false proof", "unsound", "crash")
SECONDS = 0.3  # of CPU time for each model
BATCH = 5  # models for each child. More are slower, as the engine's table of terms grows


def _decide(model, seconds):
    deadline = time.process_time() + seconds

    def poll():  # CPU time, so that a busy machine gives the same results
        if time.process_time() > deadline:
            raise Stopped("the time ran out")

    WATCH.steps = WATCH.due = 0
    WATCH.poll, WATCH.alarm, results = poll, None, {}
    model.settings["reconstructTrace"] = "false"
    reset()
    try:
        decide(model, results.setdefault, in_turn, lambda proof: None)
    except Stopped:
        results[None] = None
    return [(number, _finding(result)) for number, result in results.items()]


def _finding(result):
    if result is None or "time ran out" in result.reason:
        return "late"
    if result.verdict is verify.Verdict.TRUE:
        return "certified" if result.certified else "unsound: true, and not certified"
    if REFUSED in result.reason:
        cause = result.reason.partition(REFUSED)[2]
        return f"{'gap' if cause.startswith('gap') else 'rejected'}: {cause}"
    return "unproved"


def _work(texts, seconds, crew):
    for text in texts:
        try:
            found = _decide(verify.load_text(text), seconds)
        except verify.ModelError:
            found = None
        except Exception:
            found = [(None, f"crash: {' '.join(traceback.format_exc().splitlines()[-3:])}")]
        crew.send(found)


def _in_children(texts, seconds):
    """A fork costs as much as a small proof, so one child takes all the texts unless it dies."""
    oracle.import_everything()
    found = []
    while len(found) < len(texts):
        child = Forked(1, partial(_work, texts[len(found) :], seconds))
        try:
            while len(found) < len(texts):
                deadline = time.monotonic() + 60 + 100 * seconds
                while (messages := child.receive(1)) == [] and time.monotonic() < deadline:
                    pass
                found += messages or [[(None, "crash: it died, or ran on past its time")]]
                if not messages:
                    break
        finally:
            child.close()
    return found


def _attackable(model, number):
    """Privacy has a search of its own, which `make differential-privacy` runs."""
    claims = [statement.claim for group in model.groups for statement in group.statements]
    return not any(isinstance(c, Privacy) for c in claims) and oracle.attackable(model, number)


def findings(texts, seconds=SECONDS, attack=False):
    """For each text, a finding for each of its statements, or None if it is no valid model."""

    def judged(text, number, finding):
        doubted = finding.startswith("rejected") or (attack and finding == "certified")
        if not doubted or not _attackable(verify.load_text(text), number):
            return finding
        return "unsound: it has an attack" if finding == "certified" else f"false proof: {finding}"

    return [
        found and [judged(text, *pair) for pair in found]
        for text, found in zip(texts, _in_children(texts, seconds), strict=True)
    ]


def campaign(first, seconds=SECONDS, attack=False):
    """The seed, text and findings of each valid model from this seed on."""
    for start in count(first, BATCH):
        seeds = range(start, start + BATCH)
        texts = [paired(seed) for seed in seeds]
        for seed, text, found in zip(seeds, texts, findings(texts, seconds, attack), strict=True):
            if found:
                yield seed, text, found


def run(options):
    counts = Counter()
    cases = islice(campaign(options.seed, options.seconds, options.attack), options.cases)
    for models, (seed, text, found) in enumerate(cases, 1):
        counts.update(re.sub(r"(`\w+`): .*", r"\1", finding) for finding in found)
        if faults := sorted({finding for finding in found if finding.startswith(FAULTS)}):
            options.out.mkdir(parents=True, exist_ok=True)
            (options.out / f"{seed}.pv").write_text(text)
            print(f"{options.out}/{seed}.pv: {'; '.join(faults)}", flush=True)
        if models % 1000 == 0 or models == options.cases:
            print(f"{models} models, from seeds {options.seed} to {seed}. Their statements:")
            print(
                *(f"{n:>9} {finding}" for finding, n in counts.most_common()), sep="\n", flush=True
            )
    return any(finding.startswith(FAULTS) for finding in counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000, help="valid models")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of CPU time for each model")
    parser.add_argument("--attack", action="store_true", help="attack what is certified too")
    parser.add_argument("--out", type=Path, default=Path("build/campaign"))
    parser.add_argument("--shrink", nargs=2, metavar=("FILE", "FINDING"))
    options = parser.parse_args()
    if not options.shrink:
        return run(options)
    path, wanted = options.shrink

    def holds(text):
        found = findings([text], options.seconds, options.attack)[0]
        return any(finding.startswith(wanted) for finding in found or [])

    if not holds(Path(path).read_text()):
        parser.error(f"{path} does not show {wanted}")
    print(shrink(Path(path).read_text(), holds), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
