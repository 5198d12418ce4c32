"""Compiles the prover's engine with mypyc. Where that fails, the same source runs as it is."""

import os
import sys
from pathlib import Path
from typing import Any

from setuptools import setup
from setuptools.command.build_ext import build_ext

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


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
