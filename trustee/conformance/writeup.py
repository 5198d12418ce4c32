"""A run of the suite as a file that a device's owner can send to us. It holds no key or address."""

import json
import platform
import statistics
import time
from collections.abc import Callable
from importlib import metadata
from typing import BinaryIO

from trustee.conformance.runner import Report, conform
from trustee.errors import InputError, TrusteeError
from trustee.formats.card import KindId
from trustee.link.device import Device

FORMAT = "translog conformance report v1"


def conform_and_write(
    device: Device, file: BinaryIO, seed: int, rounds: int, progress: Callable[[int, int], None]
) -> tuple[Report, TrusteeError | None]:
    """Write up a failure too, and return it. Raises InputError if the test may not start."""
    report, failure, tested = Report(), None, {}
    started = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    try:
        status = device.status()
        kind = next((kind.name.lower() for kind in KindId if kind == status.kind), str(status.kind))
        # Firmware names its image here. A simulator would name its folder.
        tested = {"kind": kind, "says": "" if kind == "simulator" else status.note}
        conform(device, seed=seed, rounds=rounds, progress=progress, report=report)
    except InputError:
        raise
    except TrusteeError as error:
        failure = error
    content = {
        "format": FORMAT,
        "passed": failure is None,
        "failure": failure and str(failure).replace(device.address, "DEVICE"),
        "device": tested,
        "host": {"translog": _version(), "system": platform.platform()},
        "started": started,
        "seed": seed,
        "rounds": rounds,
        "unchecked": report.unchecked,
        "seconds": {
            name: {"median": round(statistics.median(times), 4), "longest": round(max(times), 4)}
            for name, times in report.seconds.items()
        },
        "expected": [
            f"{what}: {code.name if code else 'accepted'}" for what, code in report.decisions
        ],
    }
    file.write(json.dumps(content, indent=1).encode() + b"\n")
    return report, failure


def _version() -> str | None:
    try:
        return metadata.version("translog")
    except metadata.PackageNotFoundError:
        return None
