"""Recorded verdicts, for models in which some queries are meant to be false.

The file is text, made to be read in a diff. Paths in it are relative to the file itself:

    translog-verify expectations, version 1
    == models/bank.pv
    is true: not attacker(pin[])
    is false: not event(Done)
"""

import os
from collections.abc import Iterable

from verify.model import Place
from verify.model.errors import ModelError
from verify.model.results import INTERRUPTED, Report, Verdict
from verify.output.report import printable
from verify.syntax import File
from verify.syntax.source import STANDARD_INPUT, normalise, read

_TITLE = "translog-verify expectations, version 1"
_Verdicts = list[tuple[str, Verdict]]


def record_verdicts(reports: Iterable[Report], path: File) -> None:
    """Saves the verdicts in `reports` to the file at `path`, for `compare_verdicts`.

    What that file holds about other models is kept while they exist. Raises ModelError if a
    report is incomplete, or if `path` is some other kind of file or cannot be written.
    """
    files = {name: old for name, old in recorded(path, new=True).items() if _exists(name, path)}
    for report in reports:
        if problem := _incomplete(report):
            raise ModelError(f"nothing is recorded, since {problem}", Place(report.file, 0, 0))
        files[_name(report, path)] = _verdicts(report)
    lines = [_TITLE]
    for name, verdicts in sorted(files.items()):
        lines += [f"== {name}", *(f"{verdict.value}: {text}" for text, verdict in verdicts)]
    draft = f"{os.fspath(path)}.{os.getpid()}.new"
    try:
        with open(draft, "w", encoding="utf-8", newline="\n") as file:
            file.write("\n".join(lines) + "\n")
        os.replace(draft, path)
    except OSError as error:
        raise _error(f"cannot write the file: {error.strerror}", path) from None


def compare_verdicts(reports: Iterable[Report], path: File) -> list[str]:
    """One line for each way in which `reports` differ from what `record_verdicts` saved at `path`.

    A verdict may have changed, a statement or a model may have gone, or a statement that was
    never recorded may not be true. Raises ModelError if the file cannot be read.
    """
    files, changes = recorded(path), []
    for report in reports:
        name = _name(report, path)
        found = (
            [problem] if (problem := _incomplete(report)) else _changes(report, files.get(name, []))
        )
        changes += [f"{printable(report.file)}: {change}" for change in found]
    return changes + [f"{name}: the model has gone" for name in files if not _exists(name, path)]


def _changes(report: Report, expected: _Verdicts) -> list[str]:
    waiting, changes = list(expected), []
    for text, verdict in _verdicts(report):
        # Several statements can have one text. They pair off in order.
        old = next((pair for pair in waiting if pair[0] == text), None)
        if old is not None:
            waiting.remove(old)
            if old[1] is not verdict:
                changes.append(f"{text} {verdict.value}, but the record says `{old[1].value}`")
        elif verdict is not Verdict.TRUE:
            changes.append(f"{text} {verdict.value}, and is not recorded")
    return changes + [f"{text} is recorded, but has gone" for text, _ in waiting]


def recorded(path: File, *, new: bool = False) -> dict[str, _Verdicts]:
    """The file's verdicts, by model. With `new`, it need not exist yet."""
    if new and not (os.path.lexists(path) and (os.path.isdir(path) or os.path.getsize(path))):
        return {}
    files: dict[str, _Verdicts] = {}
    current, titled = None, False
    for number, line in enumerate(map(str.strip, normalise(read(path)).split("\n")), 1):
        words, _, text = line.partition(": ")
        if not line or line.startswith("#"):
            continue
        if not titled:
            if not (titled := line == _TITLE):
                break
        elif line.startswith("== "):
            current = files.setdefault(line[3:], [])
        elif current is not None and text and words in [verdict.value for verdict in Verdict]:
            current.append((printable(text), Verdict(words)))
        else:
            raise _error("expected `== MODEL`, or a verdict, `: ` and a statement", path, number)
    if not titled:
        raise _error(f"these are not recorded verdicts, which begin `{_TITLE}`", path)
    return files


def _verdicts(report: Report) -> _Verdicts:
    return [(printable(result.text), result.verdict) for result in report.results]


def _incomplete(report: Report) -> str:
    if report.error is not None:
        return "the model has an error"
    cut = any(result.reason.startswith(INTERRUPTED) for result in report.results)
    return INTERRUPTED if cut else ""


def _name(report: Report, path: File) -> str:
    """Only files have a path. Other reports, such as a bundled model's, have a title."""
    if not os.path.isfile(report.file):
        return printable(report.file if report.file == STANDARD_INPUT else f"<{report.file}>")
    name = os.path.relpath(report.file, os.path.dirname(os.path.abspath(path)))
    return printable(name.replace(os.sep, "/"))


def _exists(name: str, path: File) -> bool:
    return name.startswith("<") or os.path.exists(os.path.join(os.path.dirname(path), name))


def _error(message: str, path: File, line: int = 0) -> ModelError:
    return ModelError(message, Place(os.fspath(path), line, 0))
