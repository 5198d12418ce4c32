"""The one table: claim, method, result, assumptions."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

_WIDTHS = (52, 25, 30, 42)


class Row(NamedTuple):
    claim: str
    method: str
    result: str
    assumptions: str = "none"
    holds: bool = True


def failed(claim: str, method: str, cause: object) -> Row:
    return Row(claim, method, f"FAILED: {cause}", "", False)


def lines(cells: Sequence[str]) -> str:
    columns = [textwrap.wrap(cell, width) for cell, width in zip(cells, _WIDTHS, strict=True)]
    height = max(map(len, columns))
    padded = [column + [""] * (height - len(column)) for column in columns]
    rows = zip(*padded, strict=True)
    return "\n".join("  ".join(map(str.ljust, row, _WIDTHS)).rstrip() for row in rows)


HEADER = "\n".join([lines(Row._fields[:4]), lines(["-" * width for width in _WIDTHS])])
