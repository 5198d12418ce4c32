"""One self-contained page with the verdicts, and a sequence diagram for each attack.

The diagram is a CSS grid and not a picture, so that its text wraps and can be searched. The page
has no script, and its policy forbids loading anything.
"""

from collections import Counter
from collections.abc import Sequence
from html import escape

from verify.attack.text import printable, where
from verify.model.results import Attack, Result, Step, Verdict

__all__ = ["render"]

STYLE = """
:root { color-scheme: light dark; --page: #fff; --ink: #1c2128; --soft: #59636e; --rule: #d1d9e0;
  --box: #f3f5f7; --true: #17692f; --false: #b3202c; --unknown: #855b00; --event: #fff5d1; }
@media (prefers-color-scheme: dark) { :root { --page: #14181d; --ink: #e4e9ef; --soft: #9da7b3;
  --rule: #3b434d; --box: #222830; --true: #5fcf80; --false: #ff8c8c; --unknown: #e3b341;
  --event: #3d3413; } }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1.5rem; max-width: 90rem; background: var(--page);
  color: var(--ink); font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin: 0; } h2 { font-size: 1.2rem; margin-top: 2rem; }
h3 { font-size: 1rem; margin: 2rem 0 .5rem; } a { color: inherit; }
code, .step { font: 13px/1.4 ui-monospace, monospace; }
table { border-collapse: collapse; width: 100%; }
th, td { padding: .4rem .6rem; border-bottom: 1px solid var(--rule); text-align: left;
  vertical-align: top; }
th, td:first-child, td:last-child { white-space: nowrap; }
td:first-child { width: 9rem; font-weight: 600; } td:last-child { width: 4rem; }
td p { margin: .2rem 0 0; color: var(--soft); } small { color: var(--soft); }
.true { color: var(--true); } .false { color: var(--false); } .unknown { color: var(--unknown); }
.diagram { display: grid; row-gap: .5rem; margin-bottom: 1rem; }
.actors, .actor { grid-row: 1; position: sticky; top: 0; }
.actors { grid-column: 1/-1; z-index: 2; background: var(--page);
  border-bottom: 1px solid var(--rule); }
.actor { z-index: 3; justify-self: center; align-self: start; max-width: 94%; margin: .5rem 0;
  top: .5rem; padding: .3rem .5rem; font-size: 13px; text-align: center;
  border: 1px solid var(--ink); border-radius: 4px; background: var(--box); font-weight: 600; }
.actor.hostile { border-color: var(--false); color: var(--false); }
.life { justify-self: center; border-left: 2px solid var(--rule); margin-top: 1.5rem; }
.step { z-index: 1; position: relative; min-width: 0; max-width: 100%; }
.step > span { display: inline-block; max-width: 100%; max-height: 11.2em; overflow-y: auto;
  vertical-align: bottom; }
.step small { display: inline-block; }
.legend { display: flex; flex-wrap: wrap; gap: .6rem 1.2rem; align-items: center; margin: .8rem 0; }
.legend .step { font: inherit; font-size: 13px; }
@media print { .step > span { max-height: none; } }
.note { justify-self: center; padding: .2rem .5rem; border: 1px solid var(--rule);
  border-radius: 4px; background: var(--box); }
.note.event { background: var(--event); } .note.knowledge { border-color: var(--false); }
.note.wide { justify-self: stretch; }
.arrow { padding: 0 .8rem .2rem; border-bottom: 2px solid var(--line); text-align: center;
  --line: var(--ink); } .arrow > span { background: var(--page); }
.arrow.input { --line: var(--false); }
.arrow::after { content: ""; position: absolute; bottom: -7px; border: 6px solid transparent; }
.right::after { right: -1px; border-left: 10px solid var(--line); border-right: 0; }
.left::after { left: -1px; border-right: 10px solid var(--line); border-left: 0; }
.violation { padding: .5rem .8rem; border-left: 4px solid var(--false); background: var(--box); }
"""
WORDS = {Verdict.TRUE: "true", Verdict.FALSE: "false", Verdict.UNKNOWN: "cannot be proved"}
ATTACKER = "attacker"
LEGEND = {
    "arrow right": "a process sends",
    "arrow left input": "the attacker sends",
    "note": "a step within a process",
    "note event": "an event",
    "note knowledge": "what the attacker works out",
}


def render(reports: Sequence[tuple[str, Sequence[Result]]]) -> str:
    """The page for some files, each given as its name and its results."""
    counts = Counter(result.verdict for _, results in reports for result in results)
    summary = ", ".join(f"{counts[verdict]} {word}" for verdict, word in WORDS.items())
    sections = [_section(f"f{n}", *report) for n, report in enumerate(reports, 1)]
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="generator" content="translog-verify">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Verification report</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        f"<h1>Verification report</h1>\n<p>{summary}</p>\n{''.join(sections)}</body>\n</html>\n"
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _section(key: str, name: str, results: Sequence[Result]) -> str:
    rows, attacks = [], []
    for number, result in enumerate(results, 1):
        anchor, verdict = f"{key}-{number}", WORDS[result.verdict]
        statement = f"<code>{_text(result.text)}</code>"
        if (shown := result.attack or result.explanation) is not None:
            heading = "Against" if result.attack else "What stopped the proof of"
            verdict = f'<a href="#{anchor}">{verdict}</a>'
            attacks.append(f'<h3 id="{anchor}">{heading} {statement}</h3>\n{_attack(shown)}')
        title = " ".join(
            filter(None, [result.kind if result.kind != "query" else "", result.label])
        )
        remarks = [result.reason]
        if result.verdict is Verdict.TRUE:
            remarks.append("Certified by the checker" if result.certified else "Not certified")
        remarks += [f"Assumes {assumption}" for assumption in result.assumptions]
        remarks += [f"Kept growing: {clause}" for clause in result.growing]
        remarks += [result.suggestion and f"Try: {result.suggestion}"]
        remarks += [f"What to try: {advice}" for advice in result.advice]
        notes = "".join(f"<p>{_text(remark)}</p>" for remark in remarks if remark)
        rows.append(
            f'<tr><td class="{result.verdict.name.lower()}">{verdict}</td>'
            f"<td>{title and _text(title) + ': '}{statement}{notes}</td>"
            f"<td>{result.place.line or ''}</td></tr>\n"
        )
    head = "<tr><th>Verdict</th><th>Statement</th><th>Line</th></tr>\n"
    table = f"<table>\n{head}{''.join(rows)}</table>\n" if rows else "<p>No statements.</p>\n"
    return f"<section>\n<h2>{_text(name)}</h2>\n{table}{''.join(attacks)}</section>\n"


def _attack(attack: Attack) -> str:
    violation = f'<p class="violation"><code>{_text(attack.violation)}</code></p>\n'
    if not attack.steps:
        return violation
    names = [name for step in attack.steps for name in (step.actor, step.recipient) if name]
    actors = [name for name in dict.fromkeys(names) if name != ATTACKER]
    if ATTACKER in names:  # most arrows start or end there
        actors.insert((len(actors) + 1) // 2, ATTACKER)
    # Each actor has two columns, and its lifeline is the grid line between them.
    lines = {name: 2 * number for number, name in enumerate(actors, 1)}
    cells = ['<div class="actors"></div>']
    for name, line in lines.items():
        columns, kind = f"grid-column:{line - 1}/{line + 1}", " hostile" * (name == ATTACKER)
        cells.append(
            f'<div class="life" style="{columns};grid-row:1/{len(attack.steps) + 2}"></div>'
        )
        # The end of a name tells its sessions apart, so a long one loses its middle.
        label = _text(name if len(name) <= 40 else f"{name[:24]}…{name[-14:]}")
        cells.append(
            f'<div class="actor{kind}" style="{columns}" title="{_text(name)}">{label}</div>'
        )
    cells += [_step(n, step, lines, attack) for n, step in enumerate(attack.steps, 1)]
    count = 2 * len(actors) or 1
    grid = f"grid-template-columns:repeat({count},minmax(0,1fr));min-width:{4.5 * count:g}rem"
    diagram = "\n".join([f'<div class="diagram" style="{grid}">', *cells, "</div>"])
    keys = "".join(f'<span class="step {look}">{words}</span>' for look, words in LEGEND.items())
    legend = f'<p class="legend">{keys}<small>Time runs downwards.</small></p>\n'
    return f"{legend}{diagram}\n{violation}"


def _step(number: int, step: Step, lines: dict[str, int], attack: Attack) -> str:
    start, end = lines.get(step.actor, 0), lines.get(step.recipient, 0)
    if not start:
        look, columns = "note wide", "1/-1"
    elif end in (0, start):
        reach = 2 if 2 < start < 2 * len(lines) else 1
        look, columns = "note", f"{start - reach}/{start + reach}"
    else:
        look = "arrow right" if start < end else "arrow left"
        columns = f"{min(start, end)}/{max(start, end)}"
    if step.kind in ("event", "input", "knowledge"):
        look += f" {step.kind}"
    who = _text(f"{step.actor} to {step.recipient}" if step.recipient else step.actor)
    return (
        f'<div class="step {look}" style="grid-row:{number + 1};grid-column:{columns}" '
        f'title="{who}"><span><b>{number}.</b> {_text(step.text)} '
        f"<small>{_text(where(step.place, attack))}</small></span></div>"
    )
