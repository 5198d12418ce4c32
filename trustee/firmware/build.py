"""Build the firmware from a checkout of the project, by way of firmware/Makefile."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from trustee.errors import DeviceError

SOURCE_VARIABLE = "TRUSTEE_FIRMWARE_SOURCE"
_RISCV_PACKAGES = "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf"


def require(program: str, packages: str) -> str:
    if found := shutil.which(program):
        return found
    raise DeviceError(f"{program} is missing: on Debian, `sudo apt-get install {packages}`")


def source() -> Path:
    folder = Path(os.environ.get(SOURCE_VARIABLE) or Path(__file__).parents[2] / "firmware")
    if not (folder / "sodium.mk").is_file():
        raise DeviceError(
            f"the firmware's source is not in {folder}: "
            f"set {SOURCE_VARIABLE} to the folder firmware/ of a checkout of translog"
        )
    return folder.resolve()


def build(target: str, *, core: Path | None = None, out: Path | None = None) -> Path:
    """Bring one of the Makefile's targets up to date, and return the folder that holds it.

    `core` is another copy of firmware/core to build from, which needs an `out` of its own.
    """
    import fcntl

    if core and not out:
        raise ValueError("another core needs its own output folder")
    command = [require("make", "make"), "-s", "-j2", "-C", str(source()), target]
    if target in ("device", "rogue"):
        require(os.environ.get("CROSS", "riscv64-unknown-elf-") + "gcc", _RISCV_PACKAGES)
    command += [f"{name}={path.resolve()}" for name, path in (("CORE", core), ("OUT", out)) if path]
    cache = source().parent / "build" / "firmware"
    # An outer make's flags and variables are not meant for this one.
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    environment["PYTHON"] = sys.executable
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with open(cache / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
    except OSError as error:
        raise DeviceError(f"cannot build the firmware in {cache}: {error.strerror}") from None
    if done.returncode:
        cause = " / ".join(done.stderr.strip().splitlines()[:6])
        raise DeviceError(f"building the firmware failed: {cause}")
    return out or cache
