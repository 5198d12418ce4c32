"""Build the firmware by way of its Makefile, from a checkout or from the installed package."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from trustee.errors import DeviceError
from trustee.firmware.boards import QEMU, board_named

SOURCE_VARIABLE = "TRUSTEE_FIRMWARE_SOURCE"
# For each processor: the variable that can name other tools, their usual prefix, and its packages.
COMPILERS = {
    "riscv": (
        "CROSS",
        "riscv64-unknown-elf-",
        "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf",
    ),
    "arm": ("CROSS_ARM", "arm-none-eabi-", "gcc-arm-none-eabi picolibc-arm-none-eabi"),
}
# setup.py copies firmware/ here.
_SHIPPED = Path(__file__).with_name("source")


def require(program: str, packages: str) -> str:
    if found := shutil.which(program):
        return found
    raise DeviceError(f"{program} is missing: on Debian, `sudo apt-get install {packages}`")


def source() -> Path:
    """The folder firmware/. What is built goes beside it, to build/firmware."""
    named = os.environ.get(SOURCE_VARIABLE)
    if not named and _SHIPPED.is_dir():
        return _cached_copy()
    folder = Path(named or Path(__file__).parents[2] / "firmware")
    if not (folder / "sodium.mk").is_file():
        raise DeviceError(
            f"the firmware's source is not in {folder}: "
            f"set {SOURCE_VARIABLE} to the folder firmware/ of a checkout of translog"
        )
    return folder.resolve()


def _cached_copy() -> Path:
    """An installed package may be read-only. Each version of its source gets a folder."""
    digest = hashlib.sha256()
    for path in sorted(_SHIPPED.rglob("*")):
        if path.is_file() and path.suffix != ".pyc":
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    folder = cache / "translog" / digest.hexdigest()[:16] / "firmware"
    try:
        if not folder.is_dir():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as staging:
                shutil.copytree(_SHIPPED, Path(staging, "copy")).rename(folder)
    except OSError as error:
        if not folder.is_dir():  # or another program was quicker
            raise DeviceError(f"cannot build the firmware in {cache}: {error}") from None
    return folder


def build(
    target: str, *, board: str = QEMU.name, core: Path | None = None, out: Path | None = None
) -> Path:
    """Bring one of the Makefile's targets up to date, and return the folder that holds it.

    `core` is another copy of firmware/core to build from, which needs an `out` of its own.
    """
    import fcntl

    if core and not out:
        raise ValueError("another core needs its own output folder")
    variable, tools, packages = COMPILERS[board_named(board).processor]
    folder = source()
    command = [require("make", "make"), "-s", "-j2", "-C", str(folder), target, f"BOARD={board}"]
    if target in ("device", "emulated", "rogue"):
        require((os.environ.get(variable) or tools) + "gcc", packages)
    command += [f"{name}={path.resolve()}" for name, path in (("CORE", core), ("OUT", out)) if path]
    cache = folder.parent / "build" / "firmware"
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
    return (out or cache) / ("" if board == QEMU.name else board)
