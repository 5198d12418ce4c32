"""The command line: `translog-verify`, or `python -m verify`."""

import argparse
import gc
import os
import re
import signal
import sys
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import NoReturn

from verify.model.errors import ModelError
from verify.model.results import Report, Result
from verify.output import report
from verify.output.report import printable
from verify.output.terminal import Terminal
from verify.run import api
from verify.run.workers import own_process

PROVED, NOT_PROVED, BAD_INPUT, BROKEN = 0, 1, 2, 3
_PROGRAM = "translog-verify"
_PAGE_MARK = b'<meta name="generator" content="translog-verify">'
_STATUSES = """exit status:
  0  every lemma and query is true
  1  one is false or cannot be proved
  2  bad usage, or a model that cannot be read
  3  the verifier itself failed"""


class _Refusal(Exception):
    """Bad usage, with the one line that says why."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _Refusal(f"{message} (see --help)")


def _parser() -> _Parser:
    parser = _Parser(
        prog=_PROGRAM,
        usage="%(prog)s [-lib FILE]... MODEL.pv... [options]\n       %(prog)s --bundled [NAME]...",
        description="Proves or refutes the queries of models in ProVerif's typed language.",
        epilog=_STATUSES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL.pv", help="several are checked in parallel")
    add("-lib", "--lib", action="append", default=[], metavar="FILE", help="a library; repeatable")
    add(
        "-set",
        "--set",
        action="append",
        default=[],
        nargs=2,
        metavar=("NAME", "VALUE"),
        help="as `set NAME = VALUE.` before the model",
    )
    add("--timeout", type=float, metavar="SECONDS", help="give up on each file after this long")
    add("-j", "--jobs", type=int, metavar="N", help="processes to use (default: one a core)")
    add("--json", action="store_true", help="print one JSON document instead of text")
    add("--html", metavar="FILE", help="also write a page with a diagram of each attack")
    add("--interface", metavar="FILE", help="axioms to prove each MODEL.pv from")
    add(
        "--implementation",
        action="append",
        default=[],
        metavar="FILE",
        help="check the interface's axioms against it; repeatable",
    )
    add("--concrete", action="store_true", help="run each model on each implementation instead")
    add("--export", metavar="DIR", help="write plain ProVerif there, and prove nothing")
    add("--force", action="store_true", help="let --html or --export replace other files")
    add("-parse-only", "--parse-only", action="store_true", help="check syntax and types only")
    add("--bundled", action="store_true", help="prove the project's own models, or those named")
    add("--version", action="store_true", help="print the version, and whether it is compiled")
    return parser


def _options(words: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    # argparse completes an option with one dash even so: `-p` would prove nothing, and give 0.
    for word in takewhile("--".__ne__, words):
        if re.match(r"-(?!(h|j.*|lib(=.*)?|set|parse-only)$)[A-Za-z]", word):
            parser.error(f"unrecognized arguments: {word}")
    return parser.parse_intermixed_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    terminal = Terminal()
    owns_process = argv is None
    if owns_process:
        own_process()
        gc.disable()  # the run is short or the engine manages it, and a collection costs time
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(_options(sys.argv[1:] if argv is None else argv), terminal)
    except _Refusal as refusal:
        terminal.warn(printable(f"{_PROGRAM}: error: {refusal}"))
        return BAD_INPUT
    except ModelError as error:
        terminal.warn(report.format_error(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        terminal.warn(f"{_PROGRAM}: interrupted")
        return NOT_PROVED
    except BrokenPipeError:  # as after `| head`; keep Python from complaining at exit too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_PROVED
    except Exception as error:
        if os.environ.get("TRANSLOG_DEBUG"):
            raise
        cause = str(error) if isinstance(error, OSError) else report.format_fault(error)
        terminal.warn(printable(f"{_PROGRAM}: {cause} (TRANSLOG_DEBUG=1 shows where)"))
        return BROKEN
    finally:
        terminal.clear()
        if owns_process:
            gc.freeze()  # spares the collection at exit


def _run(options: argparse.Namespace, terminal: Terminal) -> int:
    if options.version:
        from importlib.metadata import PackageNotFoundError, version

        try:
            number = version("translog")
        except PackageNotFoundError:
            number = "(not installed)"
        engine = "compiled" if api.is_compiled() else "not compiled"
        terminal.say(f"{_PROGRAM} {number}, engine {engine}")
        return PROVED
    try:
        api.check_limits(options.timeout, options.jobs)
    except ValueError as error:
        raise _Refusal(error) from None
    _check_composing(options)
    if options.export is not None:
        return _export(options, terminal)
    if options.bundled:
        return _bundled(options, terminal)
    if options.parse_only and (options.json or options.html):
        raise _Refusal("--parse-only gives no results for --json or --html")
    if options.html is not None:
        _check_page(options.html, options.force)
    if not options.lib and os.path.exists("default.pvl"):
        terminal.warn("note: default.pvl is read only if you give `-lib default.pvl`")
    job = api.Job(options.lib, dict(options.set), options.timeout)
    if options.parse_only:
        return _parse(job, options.models, terminal)
    reports = _check(job, options, terminal)
    broken = [checked for checked in reports if checked.error]
    if options.json:
        terminal.say(report.to_json(reports))
    elif len(reports) > 1 or not broken:
        terminal.say(report.summarise(reports))
    if any(checked.results for checked in reports) and not api.is_compiled():
        terminal.warn("note: the engine is not compiled; install with a C compiler for speed")
    if options.html is not None:
        _write_page(options.html, report.to_html(reports))
    return BAD_INPUT if broken else PROVED if all(r.proved for r in reports) else NOT_PROVED


def _check_composing(options: argparse.Namespace) -> None:
    composed = options.interface is not None
    if options.bundled:
        if options.lib or options.set or options.html or options.parse_only or composed:
            raise _Refusal("--bundled takes only names, --json, --export, --timeout and --jobs")
    elif not options.models and not options.implementation:
        raise _Refusal("name a model, or give --bundled (see --help)")
    if not composed and (options.implementation or options.concrete):
        raise _Refusal("--implementation and --concrete need --interface")
    if (composed or options.export is not None) and (options.set or options.parse_only):
        raise _Refusal("--interface and --export do not go with --set or --parse-only")
    if options.export is not None and (options.json or options.html):
        raise _Refusal("--export gives no results for --json or --html")


def _export(options: argparse.Namespace, terminal: Terminal) -> int:
    from verify.compose import bundled, composing

    if options.bundled:
        files = composing.exported(bundled.compositions(options.models))
    else:
        files = composing.export(
            options.models,
            options.lib,
            interface=options.interface,
            implementations=options.implementation,
            concrete=options.concrete,
        )
    for path in composing.write(files, options.export, replace=options.force):
        terminal.say(report.leading(path))
    return PROVED


def _bundled(options: argparse.Namespace, terminal: Terminal) -> int:
    from verify.compose import bundled

    checks = bundled.check(
        options.models,
        timeout=options.timeout,
        workers=options.jobs,
        on_progress=terminal.progress if terminal.live else None,
    )
    reports = list(checks)
    for checked in reports:
        if checked.error:
            raise checked.error
    terminal.say(report.to_json(reports) if options.json else bundled.table(reports))
    return PROVED if all(checked.proved for checked in reports) else NOT_PROVED


def _parse(job: api.Job, paths: list[str], terminal: Terminal) -> int:
    status = PROVED
    for path in paths:
        try:
            job.load(path)
        except ModelError as error:
            terminal.warn(report.format_error(error))
            status = BAD_INPUT
    return status


def _check(job: api.Job, options: argparse.Namespace, terminal: Terminal) -> list[Report]:
    def show(result: Result) -> None:
        if not options.json:
            terminal.say(report.format_result(result, colour=terminal.colour))

    def finish(checked: Report) -> Report:
        if checked.error:
            terminal.warn(report.format_error(checked.error))
        return checked

    on_progress = terminal.progress if terminal.live else None
    checks: Iterable[Report]
    if options.interface is not None:
        from verify.compose.composing import check_interface

        checks = check_interface(
            options.interface,
            options.implementation,
            options.models,
            options.lib,
            concrete=options.concrete,
            timeout=options.timeout,
            workers=options.jobs,
            on_progress=on_progress,
        )
    elif len(options.models) == 1:
        return [finish(job.run(options.models[0], options.jobs, show, on_progress))]
    else:
        from verify.run import batch

        checks = batch.run(job, options.models, options.jobs, on_progress)
    reports = []
    for checked in checks:
        if not options.json:
            terminal.say(f"== {printable(checked.file)}")
        for result in checked.results:
            show(result)
        reports.append(finish(checked))
    return reports


def _check_page(path: str, force: bool) -> None:
    """Refuses before the proof, not after it."""
    folder = os.path.dirname(path) or "."
    target = path if os.path.exists(path) else folder
    if not path or os.path.isdir(path) or not os.path.isdir(folder):
        raise _Refusal(f"cannot write `{path}`: it is not a file in a folder that exists")
    if not os.access(target, os.W_OK):
        raise _Refusal(f"cannot write `{path}`: permission denied")
    if os.path.isfile(path) and not force:
        with open(path, "rb") as file:
            start = file.read(1000)
        if start and _PAGE_MARK not in start:
            raise _Refusal(f"`{path}` exists and is not an earlier page; --force replaces it")


def _write_page(path: str, page: str) -> None:
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace") as file:
            file.write(page)
    except OSError as error:
        raise _Refusal(f"cannot write `{path}`: {error.strerror}") from None
