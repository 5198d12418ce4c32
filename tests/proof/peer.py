"""ProVerif's verdicts on the exported models."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from tests.proof.table import Row, failed
from verify.compose import bundled
from verify.compose.composition import Composition

TIMEOUT = 60  # seconds for each file
_RESULT = re.compile(rb"^RESULT (?!\().* (is true|is false|cannot be proved)\.$", re.MULTILINE)


class Refused(Exception):
    """ProVerif did not accept an export."""


@dataclass
class Opinion:
    statements: int = 0
    proved: int = 0
    refuted: int = 0
    finished: bool = True
    cpu_seconds: float = 0


def _children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def ask(proverif: str, compositions: Iterable[Composition]) -> Opinion:
    opinion, before = Opinion(), _children()
    for composition in compositions:
        groups = [group for group in composition.load().groups if group.kind != "axiom"]
        opinion.statements += sum(len(group.statements) for group in groups)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, composition.file_name)
            path.write_text(composition.export())
            try:
                done = subprocess.run([proverif, path], capture_output=True, timeout=TIMEOUT)
                output = done.stdout
                # It stops with an error at a lemma that it cannot prove, having given its verdict.
                if done.returncode and not _RESULT.search(output):
                    raise Refused((output + done.stderr).decode(errors="replace")[-200:])
            except subprocess.TimeoutExpired as late:
                output, opinion.finished = late.stdout or b"", False
        verdicts = _RESULT.findall(output)
        opinion.proved += verdicts.count(b"is true")
        opinion.refuted += verdicts.count(b"is false")
    opinion.cpu_seconds = _children() - before
    return opinion


def agrees(proverif: str) -> Iterator[Row]:
    for name in bundled.NAMES:
        claim, method = f"ProVerif does not contradict {name.replace('_', ' ')}", "export"
        try:
            opinion = ask(proverif, bundled.compose(bundled.interface(), name))
        except Refused as error:
            yield failed(claim, method, error)
            continue
        if opinion.refuted:
            yield failed(claim, method, "it says that a statement is false")
        else:
            result = f"it proves {opinion.proved} of {opinion.statements}"
            result += "" if opinion.finished else f" in {TIMEOUT} s"
            alone = name in (*bundled.STRUCTURES, "smartcard")
            yield Row(claim, method, result, "none" if alone else "the axioms in the export")
