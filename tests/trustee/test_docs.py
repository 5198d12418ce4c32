"""Each page's examples run in an empty folder, and the units hold commands that exist."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from trustee.cli import _parser

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [*sorted((DOCS / "decryption").glob("*.md")), DOCS / "trustees/trustees.md"]
UNITS = [DOCS / "decryption/trustee-watch.service", DOCS / "trustees/trustee.service"]


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda page: page.stem
)
def test_the_examples_run_from_nothing(page, tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    script = "".join(f'{n}() {{ "$PY" -m {n} "$@"; }}\n' for n in ("translog", "trustee"))
    environment = {**os.environ, "PY": sys.executable}
    output = subprocess.check_output(["sh", "-ec", script + blocks(page, "sh")], env=environment)
    exec(blocks(page, "python"), {})
    assert all(line in output.decode() for line in blocks(page, "text").splitlines())
    assert os.listdir()


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_accepts_the_unit_and_the_command_its_arguments(unit, tmp_path):
    [command] = re.findall(r"ExecStart=(.*)", unit.read_text())
    program, *arguments = shlex.split(command)
    assert _parser().parse_args(arguments).run
    if not shutil.which("systemd-analyze"):
        pytest.skip("this system has no systemd")
    (copy := tmp_path / unit.name).write_text(unit.read_text().replace(program, sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert checked.returncode == 0 and unit.name not in checked.stderr
