"""ProVerif's verdicts on the exported models."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from proof.table import Row, failed
from verify import bundled
from verify.composition import Composition

TIMEOUT = 120
_RESULT = re.compile(r"^RESULT (?!\().* (is true|is false|cannot be proved)\.$", re.MULTILINE)


class Refused(Exception):
    pass


def verdicts(proverif: str, composition: Composition, timeout: float = TIMEOUT) -> list[str]:
    """Those that it gives in time."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.pv").write_text(composition.export())
        try:
            command = [proverif, "model.pv"]
            output = subprocess.run(
                command, cwd=folder, capture_output=True, timeout=timeout
            ).stdout
        except subprocess.TimeoutExpired as late:
            output = late.stdout or b""
    text = output.decode(errors="replace")
    if not (found := _RESULT.findall(text)) and (
        error := re.search("^Error.*", text, re.MULTILINE)
    ):
        raise Refused(error[0])
    return found


def agrees(proverif: str) -> Iterator[Row]:
    for name in bundled.NAMES:
        claim, method = f"ProVerif does not contradict {name.replace('_', ' ')}", "export"
        found, count = [], 0
        try:
            for composition in bundled.compose(bundled.interface(), name):
                found += verdicts(proverif, composition)
                count += sum(
                    len(g.statements) for g in composition.load().groups if g.kind != "axiom"
                )
        except Refused as error:
            yield failed(claim, method, error)
            continue
        if "is false" in found:
            yield failed(claim, method, "it says that a statement is false")
        else:
            axioms = (
                "the axioms in the export"
                if name not in (*bundled.STRUCTURES, "smartcard")
                else "none"
            )
            yield Row(claim, method, f"it proves {found.count('is true')} of {count}", axioms)
