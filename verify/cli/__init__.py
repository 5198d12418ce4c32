"""The command line: `translog-verify`, or `python -m verify`.

It parses options, makes library calls and prints. It may use every other room.
"""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Iterable, Sequence

from verify import __version__
from verify.cli.options import PROGRAM, Refusal, check_combination, parse
from verify.cli.pages import check_page, check_target, write_page
from verify.model.errors import ModelError
from verify.model.results import Report, Result
from verify.output import report
from verify.output.report import printable
from verify.output.terminal import Terminal
from verify.run import api
from verify.run.workers import own_process
from verify.syntax.source import STANDARD_INPUT, hold_standard_input

PROVED, NOT_PROVED, BAD_INPUT, BROKEN = 0, 1, 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    terminal = Terminal()
    owns_process = argv is None
    if owns_process:
        own_process()
        gc.disable()  # the run is short or the engine manages it, and a collection costs time
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(parse(sys.argv[1:] if argv is None else argv), terminal)
    except Refusal as refusal:
        terminal.warn(printable(f"{PROGRAM}: error: {refusal}"))
        return BAD_INPUT
    except ModelError as error:
        terminal.warn(report.format_error(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        terminal.warn(f"{PROGRAM}: interrupted")
        return NOT_PROVED
    except BrokenPipeError:  # as after `| head`; keep Python from complaining at exit too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_PROVED
    except Exception as error:
        if os.environ.get("TRANSLOG_DEBUG"):
            raise
        cause = str(error) if isinstance(error, OSError) else report.format_fault(error)
        terminal.warn(printable(f"{PROGRAM}: {cause} (TRANSLOG_DEBUG=1 shows where)"))
        return BROKEN
    finally:
        terminal.clear()
        if owns_process:
            gc.freeze()  # spares the collection at exit


def _run(options: argparse.Namespace, terminal: Terminal) -> int:
    if options.version:
        engine = "compiled" if api.is_compiled() else "not compiled"
        terminal.say(f"{PROGRAM} {__version__}, engine {engine}")
        return PROVED
    if options.completion:
        from argcomplete.shell_integration import shellcode

        terminal.say(shellcode([PROGRAM], shell=options.completion))
        return PROVED
    if options.test:
        os.environ["TRANSLOG_DEBUG"] = "1"
    try:
        api.check_limits(options.timeout, options.jobs)
    except ValueError as error:
        raise Refusal(error) from None
    check_combination(options)
    if "-" in options.models and not options.bundled:
        hold_standard_input()
        options.models = [STANDARD_INPUT if path == "-" else path for path in options.models]
    if options.expect or options.record:  # a bad file is refused before the proof, not after it
        from verify.output.expectations import recorded

        recorded(options.expect or options.record, new=not options.expect)
    if options.certificate:
        from verify.run.certificates import is_certificate

        options.certify = True
        check_target(options.certificate, options.force, "certificate", is_certificate)
    if options.export is not None:
        return _export(options, terminal)
    if options.bundled:
        return _bundled(options, terminal)
    pages = _pages(options)
    if not options.lib and os.path.exists("default.pvl"):
        terminal.warn("note: default.pvl is read only if you give `-lib default.pvl`")
    saved = None if options.interface else options.check_certificate
    job = api.Job(options.lib, dict(options.set), options.timeout, options.certify, saved)
    if options.parse_only:
        return _parse(job, options.models, terminal)
    reports = _check(job, options, terminal)
    broken = [checked for checked in reports if checked.error]
    if options.json:
        terminal.say(report.to_json(reports))
    elif len(reports) > 1 or not broken:
        terminal.say(report.summarise(reports))
    proving = not options.check_certificate and any(checked.results for checked in reports)
    if proving and not api.is_compiled():
        terminal.warn("note: the engine is not compiled; install with a C compiler for speed")
    for page in pages:
        write_page(page, report.to_html(reports))
    if len(broken) < len(reports):
        _keep(reports, options)
    return BAD_INPUT if broken else _status(reports, options, terminal)


def _keep(reports: list[Report], options: argparse.Namespace) -> None:
    if options.certificate:
        from verify.run.certificates import save_certificate

        save_certificate(options.certificate, reports)


def _pages(options: argparse.Namespace) -> list[str]:
    pages = [] if options.html is None else [options.html]
    for folder in dict.fromkeys(options.page_folders):
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise Refusal(f"cannot make the folder `{folder}`: {error.strerror}") from None
        pages.append(os.path.join(folder, "index.html"))
    for page in pages:
        check_page(page, options.force)
    return pages


def _status(reports: list[Report], options: argparse.Namespace, terminal: Terminal) -> int:
    if not options.record and not options.expect:
        return PROVED if all(checked.proved for checked in reports) else NOT_PROVED
    from verify.output.expectations import compare_verdicts, record_verdicts

    if options.record:
        record_verdicts(reports, options.record)
        return PROVED
    changes = compare_verdicts(reports, options.expect)
    for change in changes or ["Every verdict is as recorded."]:
        terminal.warn(report.leading(change))
    return NOT_PROVED if changes else PROVED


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
        certificate=options.check_certificate,
    )
    reports = list(checks)
    for checked in reports:
        if checked.error:
            raise checked.error
    terminal.say(report.to_json(reports) if options.json else bundled.table(reports))
    _keep(reports, options)
    return _status(reports, options, terminal)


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
            certify=options.certify,
            certificate=options.check_certificate,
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
