"""An audit as one HTML page. It has no script, and its policy lets it load and run nothing.

Purposes and names are other people's text. All of it passes through `_text`.
"""

import html
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from translog.support import printable
from trustee.batches.disk import RECEIPT, SEALED
from trustee.roles.findings import Audit, Finding, Verdict
from trustee.roles.report import when, who

_CLASSES = {
    Verdict.REQUESTED: "asked",
    Verdict.CANNOT_TELL: "doubt",
    Verdict.NOT_REQUESTED: "clear",
}
_START = '<!doctype html><html lang="en"><meta charset="utf-8"><!-- trustee audit -->'
_STYLE = """
:root { color-scheme: light dark; --line: #8884; --soft: #666;
  --asked: #b3261e; --doubt: #8a5a00; --clear: #1b6b35 }
@media (prefers-color-scheme: dark) {
  :root { --soft: #aaa; --asked: #ff8a80; --doubt: #f2c14e; --clear: #7fd69b } }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
  overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem }
.soft, th { color: var(--soft); font-weight: normal; font-size: .875rem }
.asked { color: var(--asked) } .doubt { color: var(--doubt) } .clear { color: var(--clear) }
#counts { display: flex; flex-wrap: wrap; gap: 1rem; padding: 0; list-style: none }
#counts li { flex: 1 1 8rem; border: 1px solid var(--line); border-radius: .5rem;
  padding: .5rem 1rem }
#counts b { display: block; font-size: 2rem } #counts .none { color: var(--soft) }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .4rem .75rem .4rem 0;
  border-bottom: 1px solid var(--line) }
th { white-space: nowrap } td { min-width: 4.5rem }
#tree ul { list-style: none; margin: 0 0 0 .3rem; padding-left: 1.1rem;
  border-left: 1px solid var(--line) }
#tree span { font-size: .875rem; margin-left: .6rem } summary { cursor: pointer }
"""

Part = tuple[tuple[str, ...], Audit]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_page(path: str) -> bool:
    """Whether this file is an earlier audit's page."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(_START)) == _START.encode()


def _text(text: str) -> str:
    # <bdi> keeps right-to-left text from reordering what stands around it.
    return f"<bdi>{html.escape(printable(text))}</bdi>"


def render(
    records: Sequence[tuple[str, Audit]],
    unreadable: Mapping[str, str],
    readers: Mapping[bytes, str],
    counts: Mapping[Verdict, int],
    notes: Sequence[str],
) -> str:
    parts = _parts(records)
    tiles = [(_CLASSES[verdict], count, verdict.value) for verdict, count in counts.items()]
    tiles += [("doubt", len(unreadable), "unreadable")] if unreadable else []
    causes = Counter(cause for _, audit in records for cause in audit.causes)
    doubts = [f"{cause} ({counted(count, 'record')})" for cause, count in causes.items()]
    return "\n".join(
        [
            _START,
            '<meta http-equiv="Content-Security-Policy"',
            """ content="default-src 'none'; style-src 'unsafe-inline'">""",
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Audit of {counted(len(records), 'record')}</title><style>{_STYLE}</style>",
            f"<h1>Audit of {counted(len(records), 'record')}</h1>",
            f'<p class="soft">As of {when(int(time.time()))}. A request may have come since.</p>',
            '<ul id="counts">',
            *(
                f'<li class="{c if n else "none"}"><b>{n:,}</b> {label}</li>'
                for c, n, label in tiles
            ),
            "</ul>",
            *_listing("In doubt: assume decrypted", "doubts", [*doubts, *unreadable.values()]),
            *_timeline(parts, readers),
            *_tree(parts),
            *_listing("What this rests on", "basis", notes),
            "</html>\n",
        ]
    )


def _parts(records: Sequence[tuple[str, Audit]]) -> list[Part]:
    """The records in order, by their paths below the deepest folder that holds them all."""
    names = (
        os.path.normpath(path).removesuffix(RECEIPT).removesuffix(SEALED) for path, _ in records
    )
    paths = [tuple(name.split(os.sep)) for name in names]
    shared = len(os.path.commonprefix([path[:-1] for path in paths]))
    parts = [(path[shared:], audit) for path, (_, audit) in zip(paths, records, strict=True)]
    return sorted(parts, key=lambda part: part[0])


def _listing(title: str, name: str, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield f'<h2>{title}</h2><ul id="{name}">'
        yield from (f"<li>{_text(line)}</li>" for line in lines)
        yield "</ul>"


def _timeline(parts: Sequence[Part], readers: Mapping[bytes, str]) -> Iterator[str]:
    """In the log's order, which nobody can fake. A batch's requests share one row."""
    yield "<h2>Who asked, and why</h2>"
    asked = [(finding, "/".join(path)) for path, audit in parts for finding in audit.findings]
    rows: list[tuple[Finding, list[str]]] = []
    for finding, name in sorted(asked, key=lambda pair: pair[0].index):
        if not rows or _claim(rows[-1][0]) != _claim(finding):
            rows.append((finding, []))
        rows[-1][1].append(name)
    if not rows:
        yield "<p>No request was found.</p>"
        return
    yield '<table id="timeline"><tr><th>When<th>Who<th>Why<th>What</tr>'
    for finding, names in rows:
        at = "" if finding.time is None else when(finding.time)
        reader = _text(who(finding.reader, readers)) if finding.reader else ""
        if finding.problem:
            reader += f'<div class="doubt">UNVERIFIED: {_text(finding.problem)}</div>'
        what = "<br>".join(map(_text, names))
        if len(names) > 5:
            what = f"<details><summary>{len(names):,} records</summary>{what}</details>"
        yield f'<tr><td>{at}<div class="soft">entry {finding.index:,}</div><td>{reader}'
        yield f"<td>{_text(finding.purpose or '')}<td>{what}</tr>"
    yield '</table><p class="soft">Each time and purpose is the reader\'s own claim.</p>'


def _claim(finding: Finding) -> tuple[object, ...]:
    return finding.reader, finding.time, finding.purpose, finding.problem


def _tree(parts: Sequence[Part]) -> Iterator[str]:
    """A folder starts open if anything in it is requested or in doubt."""
    totals: dict[tuple[str, ...], Counter[Verdict]] = {}
    for path, audit in parts:
        for depth in range(1, len(path)):
            totals.setdefault(path[:depth], Counter())[audit.verdict] += 1
    yield '<h2>The records</h2><div id="tree"><ul>'
    here: tuple[str, ...] = ()
    for path, audit in parts:
        while here != path[: min(len(here), len(path) - 1)]:
            here = here[:-1]
            yield "</ul></details></li>"
        while len(here) < len(path) - 1:
            here = path[: len(here) + 1]
            total = totals[here]
            marks = "".join(_mark(v, f"{total[v]:,} ") for v in _CLASSES if total[v])
            opened = " open" if total.total() > total[Verdict.NOT_REQUESTED] else ""
            yield f"<li><details{opened}><summary>{_text(here[-1])}/ {marks}</summary><ul>"
        yield f"<li>{_text(path[-1])} {_mark(audit.verdict)}</li>"
    yield "</ul></details></li>" * len(here) + "</ul></div>"


def _mark(verdict: Verdict, count: str = "") -> str:
    return f'<span class="{_CLASSES[verdict]}">{count}{verdict.value} </span>'
