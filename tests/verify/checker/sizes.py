"""Measures what the page on certificates lists as trusted. As a program, it updates the page."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
PAGE = ROOT / "docs/models/certificates.md"
ROW = re.compile(r"^\| [^|]+ \| (`[^|]+) \| ([\d,]+) \| ([\d,]+) \|$", re.M)


def size(path):
    """Lines of code, which leaves out blanks, comments and docstrings, and all lines."""
    text = path.read_text()
    skipped = set()
    for node in ast.walk(ast.parse(text)) if path.suffix == ".py" else ():
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            skipped.update(range(node.lineno, node.end_lineno + 1))
    lines = [line.strip() for line in text.splitlines()]
    code = [at for at, line in enumerate(lines, 1) if line and not line.startswith(("#", "//"))]
    return len(set(code) - skipped), len(lines)


def rows():
    """Each row, with its sizes as stated and as measured. A file counts in its first row."""
    counted = set()
    for row in ROW.finditer(PAGE.read_text()):
        files = set()
        for path in [ROOT / "verify" / name for name in re.findall("`(.+?)`", row[1])]:
            files.update([*path.rglob("*.py"), *path.rglob("*.lark")] or [path])
        measured = [sum(column) for column in zip(*map(size, files - counted), strict=True)]
        counted |= files
        yield row, [int(each.replace(",", "")) for each in (row[2], row[3])], measured


if __name__ == "__main__":
    text = PAGE.read_text()
    for row, _, (code, total) in reversed(list(rows())):
        text = f"{text[: row.start(2)]}{code:,} | {total:,}{text[row.end(3) :]}"
    PAGE.write_text(text)
