"""Compiles the prover and the log's hashing, and packages the firmware's source.

Either may fail to compile without harm to the other. Its Python source then runs as it is.
"""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# Each is a library of its own, so that the checker runs without the engine.
ROOMS = ("engine", "checker", "elaborator")
HASHING = "translog.merkle._native"


def notice(what: str, cause: object) -> None:
    print(f"{what} is not compiled, and will be slower: {cause}", file=sys.stderr)


def _size(extension: Extension) -> int:
    return sum(map(os.path.getsize, extension.sources))


class AllOrNothing(build_ext):
    """The engine's modules are stubs around one library, so a part of them is of no use."""

    def build_extensions(self) -> None:
        hashing = [one for one in self.extensions if one.name == HASHING]
        engine = [one for one in self.extensions if one.name != HASHING]
        for what, part in ("The log's hashing", hashing), ("The prover's engine", engine):
            try:
                with ThreadPoolExecutor(os.cpu_count()) as pool:
                    list(pool.map(self.build_extension, sorted(part, key=_size, reverse=True)))
            except Exception as error:
                for extension in part:
                    Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
                    self.extensions.remove(extension)
                notice(what, error)

    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            # The system has no compiler that setuptools can even set up.
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions.clear()
            notice("The package", error)


class WithFirmware(build_py):
    """An editable install finds firmware/ in its checkout, and gets no copy."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            copy = Path(self.build_lib, "trustee/firmware/source")
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree("firmware", copy, ignore=shutil.ignore_patterns("prove", "targets.mk"))


def hashing() -> Extension:
    library = "libcrypto" if os.name == "nt" else "crypto"
    return Extension(HASHING, ["translog/merkle/_native.c"], libraries=[library])


def engine() -> list[Any]:
    from mypyc.build import mypycify

    groups: list[tuple[list[str], str | None]] = [
        (sorted(map(str, Path("verify", room).rglob("[!_]*.py"))), f"verify.{room}")
        for room in ROOMS
    ]
    sources = [source for files, _ in groups for source in files]
    options = ["--config-file=", "--follow-imports=silent"]
    try:
        return mypycify([*options, *sources], opt_level="2", debug_level="0", separate=groups)
    except SystemExit:
        notice("The prover's engine", "this version of mypyc does not accept it")
        return []


setup(
    ext_modules=[] if os.environ.get("TRANSLOG_PURE") else [hashing(), *engine()],
    cmdclass={"build_ext": AllOrNothing, "build_py": WithFirmware},
)
