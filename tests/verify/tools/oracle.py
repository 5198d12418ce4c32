"""Runs ProVerif, and runs our prover in a forked process, each within a time limit."""

import multiprocessing
import re
import resource
import subprocess
import tempfile
import traceback
from dataclasses import dataclass, field
from pathlib import Path

import verify

LETTERS = {"is true": "T", "is false": "F", "cannot be proved": "U"}
RESULT = re.compile(r"^RESULT (?!\(but|\(even)(.*) (is true|is false|cannot be proved)\.$", re.M)


@dataclass
class Outcome:
    results: list = field(default_factory=list)  # of (text, letter)
    problem: str = ""  # "timeout", "refused: ..." or "crash: ..."
    in_order: bool = True


def _run(peer, text, seconds, flags=()):
    def limit():
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.pv").write_text(text, errors="replace")
        return subprocess.run(
            [Path(peer).resolve() if "/" in peer else peer, *flags, "m.pv"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            preexec_fn=limit,
        )


def accepts(peer, text):
    """ProVerif checks queries only as it reaches them, so this takes a whole run."""
    done = _run(peer, text, 1)
    return done.returncode == 0 and "RESULT" in done.stdout


def theirs(peer, text, seconds):
    done = _run(peer, text, seconds, ("-set", "displayDerivation", "false"))
    results = [(claim, LETTERS[verdict]) for claim, verdict in RESULT.findall(done.stdout)]
    error = re.search(r"(Internal error|Error):.*", done.stdout + done.stderr)
    problem = "timeout" if done.returncode < 0 else f"refused: {error[0]}" if error else ""
    # A group that is proved by induction has its results repeated and reordered.
    return Outcome(results, problem, "FINAL RESULT" not in done.stdout)


def _prove(text, seconds, pipe):
    outcome = Outcome()
    try:
        for result in verify.prove(verify.load_text(text), timeout=seconds, workers=1):
            outcome.results.append((result.text, LETTERS[result.verdict.value]))
            if "time" in result.reason and result.verdict is verify.Verdict.UNKNOWN:
                outcome.problem = "timeout"
            if "internal error" in result.reason:
                outcome.problem = f"crash: {result.reason}"
    except verify.ModelError as error:
        outcome.problem = f"refused: {error.message}"
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        outcome.problem = (
            f"crash: {type(error).__name__} in {Path(frame.filename).name} {frame.name}"
        )
    pipe.send(outcome)


def ours(text, seconds):
    import verify.prover  # noqa: F401  (once here, not once in each child)

    reader, writer = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_prove, args=(text, seconds, writer))
    child.start()
    writer.close()
    try:
        if reader.poll(2 * seconds + 20):
            return reader.recv()
        return Outcome(problem="crash: it ran on past the timeout")
    except EOFError:
        return Outcome(problem="crash: the process died")
    finally:
        child.kill()
        child.join()
        reader.close()


def _plain(claim):
    """Without ProVerif's renaming of variables, and the arguments that it gives to names."""
    return re.sub(r"_\d+|\[[^\]]*\]| ", "", claim)


def pairs(their, our):
    """For each statement that both decided, their letter and then ours, such as "TU"."""
    if their.in_order:
        return [a + b for (_, a), (_, b) in zip(their.results, our.results, strict=False)]
    letters = {_plain(claim): letter for claim, letter in their.results}
    return [letters[key] + b for claim, b in our.results if (key := _plain(claim)) in letters]
