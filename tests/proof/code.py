"""The rows about the trustees themselves: conformance, and Frama-C on the C core."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import trustee
from tests.proof.table import Row, failed
from trustee.conformance import ConformanceError, conform
from trustee.firmware.build import build, source
from trustee.firmware.host import HostBoard

ROUNDS = 3
CONFORM = "trustee conform"


def _conforms(name: str, device: trustee.Device) -> Row:
    claim = f"{name} answers as the executable model does"
    try:
        report = conform(device, rounds=ROUNDS)
    except ConformanceError as error:
        return failed(claim, CONFORM, error)
    assumed = "; ".join([*report.unchecked, "other messages are alike"])
    return Row(claim, CONFORM, f"all {len(report.decisions):,} messages", assumed)


def python_trustee() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, trustee.open_device(f"sim:{folder}/t") as device:
        yield _conforms("the Python trustee", device)


@contextmanager
def built(core: Path | None) -> Iterator[Path]:
    """The folder with the host build of this copy of the core, or of the project's own."""
    with tempfile.TemporaryDirectory() as out:
        yield build("host", core=core, out=Path(out)) if core else build("host")


def c_trustee(core: Path | None) -> Iterator[Row]:
    with built(core) as out, tempfile.TemporaryDirectory() as folder:
        with HostBoard(Path(folder), out / "trustee-host") as device:
            yield _conforms("the C core", device)


def start_frama_c(core: Path | None) -> subprocess.Popen[str]:
    """It takes longest, so it runs beside everything else."""
    script, folder = source() / "prove/check.py", core or source() / "core"
    command = [sys.executable, str(script), str(folder), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def frama_c(process: subprocess.Popen[str]) -> Iterator[Row]:
    output, complaint = process.communicate()
    if not output:
        yield failed("the C core's contracts", "Frama-C", complaint.strip()[-300:])
        return
    report = json.loads(output)
    for each in report["claims"]:
        method = f"Frama-C {each['method']}"
        if each["proved"]:
            yield Row(each["claim"], method, "proved", each["assumptions"])
        else:
            yield failed(each["claim"], method, report["problems"][0])
