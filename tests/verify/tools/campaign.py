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
from pathlib import Path

import verify
from tests.verify.tools import oracle
from tests.verify.tools.rare import paired
from tests.verify.tools.shrink import shrink
from verify.engine.watch import WATCH, Stopped
from verify.run.privacy import decide
from verify.run.workers import Forked

REFUSED = "the engine's proof is not certified: "
FAULTS = ("rejected", "false proof", "unsound", "crash")


def _work(model, seconds, crew):
    def poll():  # CPU time, so that a busy machine gives the same results
        if time.process_time() > seconds:
            raise Stopped("the time ran out")

    def spread(count, work, finish):
        for index in range(count):
            work(index)
        finish()

    WATCH.poll, results = poll, {}
    try:
        decide(model, results.setdefault, spread, lambda proof: None)
    except Stopped:
        crew.send((None, "late"))
    except verify.ModelError:
        crew.send((None, "refused"))
    except Exception:
        crew.send((None, f"crash: {' '.join(traceback.format_exc().splitlines()[-3:])}"))
    for number, result in results.items():
        crew.send((number, _finding(result)))


def _finding(result):
    if result.verdict is verify.Verdict.TRUE:
        return "certified" if result.certified else "unsound: true, and not certified"
    if REFUSED in result.reason:
        cause = result.reason.partition(REFUSED)[2]
        return f"{'gap' if cause.startswith('gap') else 'rejected'}: {cause}"
    return "late" if "time ran out" in result.reason else "unproved"


def findings(text, seconds=0.3, attack=False):
    """One for each statement, or None if this is not a valid model."""
    oracle.import_everything()
    try:
        model = verify.load_text(text)
    except verify.ModelError:
        return None
    model.settings["reconstructTrace"] = "false"
    child, found = Forked(1, lambda crew: _work(model, seconds, crew)), []
    deadline = time.monotonic() + 60 + 100 * seconds
    try:
        while (messages := child.receive(1)) is not None and time.monotonic() < deadline:
            found += messages
    finally:
        child.close()
    if messages is not None or not found:
        return ["crash: it died, or ran on past its time"]

    def judged(number, finding):
        if finding.startswith("rejected") and oracle.attackable(model, number):
            return f"false proof: {finding}"
        broken = attack and finding == "certified" and oracle.attackable(model, number)
        return "unsound: a certified statement has an attack" if broken else finding

    return [judged(*pair) for pair in found]


def run(options):
    counts, models, seed = Counter(), 0, options.seed - 1
    while models < options.cases:
        seed += 1
        text = paired(seed)
        found = findings(text, options.seconds, options.attack)
        if found is None or "refused" in found:
            continue
        models += 1
        counts.update(re.sub(r"\d+", "N", finding) for finding in found)
        if faults := sorted({finding for finding in found if finding.startswith(FAULTS)}):
            options.out.mkdir(parents=True, exist_ok=True)
            (options.out / f"{seed}.pv").write_text(text)
            print(f"{options.out}/{seed}.pv: {'; '.join(faults)}", flush=True)
        if models % 1000 == 0 or models == options.cases:
            print(f"{models} models, from seeds {options.seed} to {seed}")
            print(
                *(f"{n:>9} {finding}" for finding, n in counts.most_common()), sep="\n", flush=True
            )
    return any(finding.startswith(FAULTS) for finding in counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000, help="valid models")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=0.3, help="of CPU time for each model")
    parser.add_argument("--attack", action="store_true", help="attack what is certified too")
    parser.add_argument("--out", type=Path, default=Path("build/campaign"))
    parser.add_argument("--shrink", nargs=2, metavar=("FILE", "FINDING"))
    options = parser.parse_args()
    if not options.shrink:
        return run(options)
    path, wanted = options.shrink

    def holds(text):
        found = findings(text, options.seconds, options.attack) or []
        return any(finding.startswith(wanted) for finding in found)

    if not holds(Path(path).read_text()):
        parser.error(f"{path} does not show {wanted}")
    print(shrink(Path(path).read_text(), holds), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
