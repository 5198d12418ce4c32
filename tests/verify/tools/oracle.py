"""Runs ProVerif, and runs our prover in a forked process, each within a time limit."""

import functools
import importlib
import multiprocessing
import pkgutil
import re
import resource
import signal
import subprocess
import tempfile
import traceback
from dataclasses import dataclass, field
from pathlib import Path

import verify
from verify.attack import find_counterexample, search_attack
from verify.run.workers import own_process

SEARCH_SECONDS = 0.5
LETTERS = {"is true": "T", "is false": "F", "cannot be proved": "U"}
RESULT = re.compile(r"^RESULT (?!\(but|\(even)(.*) (is true|is false|cannot be proved)\.$", re.M)


@dataclass
class Outcome:
    results: list = field(default_factory=list)  # of (text, letter)
    problem: str = ""  # "timeout", "refused: ...", "unsound: ..." or "crash: ..."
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


def attackable(model, number):
    """Whether the attack search, which shares no code with the engine, breaks this statement."""
    groups = [group for group in model.groups if group.kind in ("lemma", "query")]
    statement = [statement for group in groups for statement in group.statements][number]
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, SEARCH_SECONDS)
        return find_counterexample(model, statement) or search_attack(model, statement)
    except KeyboardInterrupt:
        return None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _prove(text, seconds, their, pipe):
    outcome = Outcome()
    try:
        model = verify.load_text(text)
        own_process()
        for result in verify.prove(model, timeout=seconds, workers=1):
            letter = "L" if "time ran out" in result.reason else LETTERS[result.verdict.value]
            outcome.results.append((result.text, letter))
            if "unexpectedly" in result.reason:
                outcome.problem = f"crash: {result.reason}"
        for number, pair in pairs(their, outcome).items():
            if pair == "UT" and attackable(model, number):
                outcome.problem = "unsound: we prove a statement that has an attack"
    except verify.ModelError as error:
        outcome.problem = f"refused: {error.message}"
    except Exception:
        text = traceback.format_exc()
        file, function = re.findall(r'(\w+\.py)", line \d+, in (\S+)', text)[-1]
        outcome.problem = (
            f"crash: {text.strip().splitlines()[-1].split(':')[0]} in {file} {function}"
        )
    pipe.send(outcome)


@functools.cache
def import_everything():
    """Once here, and not once in each child."""
    for module in pkgutil.walk_packages(verify.__path__, "verify."):
        importlib.import_module(module.name)


def ours(text, seconds, their):
    """Where only we have a proof, this also looks for an attack on it."""
    import_everything()
    reader, writer = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=_prove, args=(text, seconds, their, writer)
    )
    child.start()
    writer.close()
    try:
        if reader.poll(2 * seconds + 60):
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
    """By the number of each statement that both reached: their letter and ours, such as "TU"."""
    if their.in_order:
        letters = [letter for _, letter in their.results]
    else:
        by_text = {_plain(claim): letter for claim, letter in their.results}
        letters = [by_text.get(_plain(claim)) for claim, _ in our.results]
    both = enumerate(zip(letters, our.results, strict=False))
    return {number: first + second for number, (first, (_, second)) in both if first}
