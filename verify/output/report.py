"""Results and errors as text, JSON and HTML. A model's own text never acts on the terminal."""

from collections.abc import Iterable

from verify.model import Place
from verify.model.errors import ModelError
from verify.model.results import Attack, Report, Result, Verdict

JSON_VERSION = 1
_COLOURS = {Verdict.TRUE: "32", Verdict.FALSE: "31", Verdict.UNKNOWN: "33"}
_EXCERPT = 100  # characters of a long line


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def leading(path: str) -> str:
    """A path for the start of a line, where it must not pass for a result."""
    return printable(f"./{path}" if path.startswith("RESULT") else path)


def format_error(error: ModelError) -> str:
    """The place and the cause on one line, then the source with a caret, then any hint."""
    where = leading(":".join(str(part) for part in error.place if part))
    lines = [f"{where}: error: {error.message}" if where else f"error: {error.message}"]
    if error.excerpt.strip() and error.place.column:
        line, column = error.excerpt.replace("\t", " "), error.place.column - 1
        start = max(0, min(column - _EXCERPT // 2, len(line) - _EXCERPT))
        before = printable("..." * bool(start) + line[start:column])
        after = line[column : start + _EXCERPT] + "..." * (len(line) > start + _EXCERPT)
        gutter = f"  {error.place.line} "
        lines += [f"{gutter}| {before}{after}", f"{' ' * len(gutter)}| {' ' * _width(before)}^"]
    if error.hint:
        lines.append(f"  hint: {error.hint}")
    return "\n".join(map(printable, lines))


def format_fault(error: Exception) -> str:
    """One line about an error that is ours, not the model's."""
    last = "".join(str(error).strip().splitlines()[-1:])
    return f"internal error: {type(error).__name__}: {last}"


def _width(text: str) -> int:
    from unicodedata import combining, east_asian_width

    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)


def format_result(result: Result, *, colour: bool = False) -> str:
    """ProVerif's RESULT line, and under it the attack, the reason or the assumptions."""
    verdict = result.verdict.value
    if colour:
        verdict = f"\x1b[1;{_COLOURS[result.verdict]}m{verdict}\x1b[0m"
    notes = []
    if result.assumptions:
        notes.append(f"Assuming: {'; '.join(result.assumptions)}")
    if result.discharged:
        notes.append(f"Using these established axioms: {'; '.join(result.discharged)}")
    if result.reason:
        notes.append(f"Reason: {result.reason}")
    if result.growing:
        notes += ["These clauses kept growing:", *(f"  {clause}" for clause in result.growing)]
    if result.suggestion:
        notes.append(f"Try adding: {result.suggestion}")
    if result.attack:
        from verify.attack import format_attack

        notes += format_attack(result.attack).split("\n")
    if result.explanation:
        from verify.attack import format_attack

        notes.append("What stopped the proof:")
        notes += [f"  {line}" for line in format_attack(result.explanation).split("\n")]
    notes += [f"What to try: {advice}." for advice in result.advice]
    lines = [f"RESULT {printable(result.text)} {verdict}."]
    return "\n".join(lines + [f"  {printable(note)}".rstrip() for note in notes])


def summarise(reports: list[Report]) -> str:
    verdicts = [result.verdict for report in reports for result in report.results]
    words = {Verdict.TRUE: "true", Verdict.FALSE: "false", Verdict.UNKNOWN: "not proved"}
    counts = [f"{verdicts.count(key)} {word}" for key, word in words.items() if key in verdicts]
    if counts and all(
        r.certified for each in reports for r in each.results if r.verdict is Verdict.TRUE
    ):
        counts[0] += " and certified" * (Verdict.TRUE in verdicts)
    if broken := sum(report.error is not None for report in reports):
        counts.append(f"{broken} {'file' if broken == 1 else 'files'} with an error")
    return f"Summary: {', '.join(counts) or 'there is no query, so nothing was proved'}."


def to_json(reports: Iterable[Report]) -> str:
    """The document that `--json` prints. Later releases may add keys, and keep these."""
    import json

    files = [_report(report) for report in reports]
    proved = all(file["proved"] for file in files)
    return json.dumps({"version": JSON_VERSION, "proved": proved, "files": files}, indent=2)


def _place(place: Place) -> dict[str, object]:
    return {"file": place.file, "line": place.line, "column": place.column}


def _report(report: Report) -> dict[str, object]:
    error = report.error
    return {
        "file": report.file,
        "proved": report.proved,
        "error": error
        and {
            "message": error.message,
            "place": _place(error.place),
            "excerpt": error.excerpt,
            "hint": error.hint,
        },
        "results": [_result(result) for result in report.results],
    }


def _result(result: Result) -> dict[str, object]:
    return {
        "kind": result.kind,
        "text": result.text,
        "verdict": result.verdict.name.lower(),
        "certified": result.certified,
        "label": result.label,
        "place": _place(result.place),
        "reason": result.reason,
        "assumptions": result.assumptions,
        "discharged": result.discharged,
        "attack": result.attack and _attack(result.attack),
        "explanation": result.explanation and _attack(result.explanation),
        "advice": result.advice,
        "growing": result.growing,
        "suggestion": result.suggestion,
    }


def _attack(attack: Attack) -> dict[str, object]:
    steps = [
        {
            "kind": step.kind,
            "actor": step.actor,
            "recipient": step.recipient,
            "text": step.text,
            "place": _place(step.place),
        }
        for step in attack.steps
    ]
    return {"steps": steps, "violation": attack.violation}


def to_html(reports: Iterable[Report]) -> str:
    """One self-contained page with the verdicts, and a sequence diagram for each attack."""
    from verify.output.html import render

    files = []
    for report in reports:
        results = list(report.results)
        if error := report.error:  # the page must not look better than the run was
            reason = f"it has an error: {error}"
            results.append(Result("query", "The model", Verdict.UNKNOWN, error.place, "", reason))
        files.append((report.file, results))
    return render(files)
