"""Removes each of the engine's side conditions in turn, and has the checker refuse what follows.

    python -m tests.verify.mutants.mutate [NAME...]

Each mutant of table.py must prove its false models, and must fail to with `certify`. The line for
a model says who refused. The elaborator searches by the checker's rules, so as a rule it gives up
first. It is then made to bluff, so that the proof does reach the checker.
"""

import json
import subprocess
import sys
from collections import Counter
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path

from tests.proof.edits import edited
from tests.verify.mutants.table import MUTANTS

ROOT = Path(__file__).resolve().parents[3]
CHECKER = "refused by the checker"
BLUFF = "the elaborator gives up, and its bluff is refused by the checker"
ELABORATOR = "the elaborator gives up"
UNPROVED = "the mutant does not prove it"


def source(mutant):
    """The path of the mutant's file, and its text. Raises Stale if an edit no longer fits."""
    path = ROOT / "verify" / f"{mutant.file}.py"
    return path, edited(path.read_text(encoding="utf-8"), mutant.edits)


def outcomes(mutant):
    """By the name of each model: one of the outcomes above or a failure, and the reason given."""
    command = [sys.executable, "-m", __spec__.name, "--inside", str(MUTANTS.index(mutant))]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def expected(mutant):
    return (UNPROVED,) if mutant.harmless else (CHECKER, BLUFF, ELABORATOR)


def _inside(mutant):
    """Imports `verify` from its source, whatever is compiled, and with the edits."""
    path, text = source(mutant)

    class Loader(SourceFileLoader):
        def get_code(self, name):
            mutated = Path(self.path).resolve() == path
            return compile(text, path, "exec") if mutated else super().get_code(name)

    def finder(folder):
        if not Path(folder).resolve().is_relative_to(ROOT / "verify"):
            raise ImportError
        return FileFinder(folder, (Loader, [".py"]))

    sys.path_hooks.insert(0, finder)
    from tests.verify.mutants.trial import trials

    print(json.dumps(trials(mutant)))


def main(names):
    if names[:1] == ["--inside"]:
        return _inside(MUTANTS[int(names[1])])
    if unknown := set(names) - {mutant.name for mutant in MUTANTS}:
        return f"no mutant is named {', '.join(sorted(unknown))}"
    counts, failed = Counter(), 0
    chosen = [mutant for mutant in MUTANTS if not names or mutant.name in names]
    for mutant in chosen:
        for model, (outcome, reason) in outcomes(mutant).items():
            wrong = outcome not in expected(mutant)
            print(f"{'FAILED ' * wrong}{mutant.file}, {model}: {outcome}. {reason}", flush=True)
            counts[outcome] += 1
            failed += wrong
    print(f"{len(chosen)} mutants, {counts.total()} false models, {failed} failed")
    print(*(f"{n:>5} {outcome}" for outcome, n in counts.most_common()), sep="\n")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
