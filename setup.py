"""Compiles the prover's engine with mypyc. Without a C compiler the same source runs as it is."""

import os
from pathlib import Path

from setuptools import Extension, setup

COMPILED = ["verify/engine"]


def extensions() -> list[Extension]:
    sources = sorted(
        str(path) for folder in COMPILED for path in Path(folder).glob("*.py") if path.stem[0] != "_"
    )
    if os.environ.get("TRANSLOG_PURE") or not sources:
        return []
    from mypyc.build import mypycify

    modules: list[Extension] = mypycify(
        ["--config-file=", *sources], opt_level="2", debug_level="0", group_name="verify.engine"
    )
    for module in modules:
        module.optional = True
    return modules


setup(ext_modules=extensions())
