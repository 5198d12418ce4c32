"""Exact replacements in a source, which fail loudly once the source has moved on."""

from collections.abc import Mapping


class Stale(Exception):
    pass


def edited(text: str, edits: Mapping[str, str]) -> str:
    for old, new in edits.items():
        if text.count(old) != 1:
            raise Stale(f"`{' '.join(old.split())}` is not in the source exactly once")
        text = text.replace(old, new)
    return text
