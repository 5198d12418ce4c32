"""Writes the HTML page. Neither it nor a certificate goes over a file that is something else."""

import os
from collections.abc import Callable

from verify.cli.options import Refusal

_PAGE_MARK = b'<meta name="generator" content="translog-verify">'


def check_page(path: str, force: bool) -> None:
    check_target(path, force, "page", lambda start: _PAGE_MARK in start)


def check_target(path: str, force: bool, kind: str, is_ours: Callable[[bytes], bool]) -> None:
    """Refuses before the proof, not after it."""
    folder = os.path.dirname(path) or "."
    target = path if os.path.exists(path) else folder
    if not path or os.path.isdir(path) or not os.path.isdir(folder):
        raise Refusal(f"cannot write `{path}`: it is not a file in a folder that exists")
    if not os.access(target, os.W_OK):
        raise Refusal(f"cannot write `{path}`: permission denied")
    if os.path.isfile(path) and not force:
        with open(path, "rb") as file:
            start = file.read(1000)
        if start and not is_ours(start):
            raise Refusal(f"`{path}` exists and is not an earlier {kind}; --force replaces it")


def write_page(path: str, page: str) -> None:
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace") as file:
            file.write(page)
    except OSError as error:
        raise Refusal(f"cannot write `{path}`: {error.strerror}") from None
