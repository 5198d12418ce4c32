"""Swaps the inner loops for their twins in _native.c, where that was compiled.

Calling hashlib costs several times as much as hashing a node. The Python functions stay as the
reference, and as the fallback. TRANSLOG_PURE=1 in the environment keeps them in use.
"""

import os
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

# Raised with each change to a function's meaning, so that a build left from before is not used.
_INTERFACE = 2
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _load() -> ModuleType | None:
    try:
        module = import_module("translog.merkle._native")
    except ImportError:
        return None
    return module if module.INTERFACE == _INTERFACE else None


NATIVE = None if os.environ.get("TRANSLOG_PURE") else _load()
REFERENCE: dict[str, Callable[..., Any]] = {}


def accelerated(function: _Function) -> _Function:
    """The C function of the same name, or else this one. Call either with positional arguments."""
    REFERENCE[function.__name__] = function
    return function if NATIVE is None else getattr(NATIVE, function.__name__)
