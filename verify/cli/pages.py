"""Writes the HTML page, and never over a file that is something else."""

import os

from verify.cli.options import Refusal

_PAGE_MARK = b'<meta name="generator" content="translog-verify">'


def check_page(path: str, force: bool) -> None:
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
        if start and _PAGE_MARK not in start:
            raise Refusal(f"`{path}` exists and is not an earlier page; --force replaces it")


def write_page(path: str, page: str) -> None:
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace") as file:
            file.write(page)
    except OSError as error:
        raise Refusal(f"cannot write `{path}`: {error.strerror}") from None
