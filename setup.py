"""Compiles the prover's engine with mypyc, and puts the firmware's source in the package.

Where compiling fails, the engine's source runs as it is.
"""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

ENGINE = Path("verify/engine")


def notice(cause: object) -> None:
    print(f"The prover's engine is not compiled, and will be slower: {cause}", file=sys.stderr)


class AllOrNothing(build_ext):
    """The engine's modules are stubs around one library, so a part of them is of no use."""

    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions.clear()
            notice(error)


class WithFirmware(build_py):
    """An editable install finds firmware/ in its checkout, and gets no copy."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            copy = Path(self.build_lib, "trustee/firmware/source")
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree("firmware", copy, ignore=shutil.ignore_patterns("prove", "targets.mk"))


def extensions() -> list[Any]:
    if os.environ.get("TRANSLOG_PURE"):
        return []
    from mypyc.build import mypycify

    sources = sorted(str(path) for path in ENGINE.glob("[!_]*.py"))
    options = ["--config-file=", "--follow-imports=silent"]
    try:
        return mypycify(
            [*options, *sources], opt_level="2", debug_level="0", group_name="verify.engine"
        )
    except SystemExit:
        notice("this version of mypyc does not accept it")
        return []


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing, "build_py": WithFirmware})
