"""The commands that tell a subject who has asked."""

import argparse
import json
import os
import signal
import subprocess
from contextlib import suppress
from typing import TYPE_CHECKING

from translog.support import Progress, describe
from trustee import files
from trustee.cli.common import Commands, check_output, command, seconds, tell
from trustee.cli.parties import add_group, add_readers, add_trust, group_of
from trustee.errors import InputError, TrusteeError
from trustee.roles.auditing.memory import default_state_folder
from trustee.roles.findings import Verdict
from trustee.roles.polling import FAILURES
from trustee.roles.receipts import receipt_at

if TYPE_CHECKING:
    from trustee.watching.outbox import Event

_EXEC_SECONDS = 60


def add_commands(commands: Commands) -> None:
    p = command(commands, "audit", _audit, "find out whether anyone has asked to decrypt")
    p.epilog = "Exit status: 3 requested, else 4 cannot tell, else 2 a file is unreadable, else 0."
    _add_records(p)
    state = p.add_mutually_exclusive_group()
    state.add_argument("--state", metavar="DIR", help="default: ~/.local/state/translog/audits")
    state.add_argument("--no-state", action="store_true", help="use none, and save none")
    p.add_argument("--json", action="store_true", help="print JSON")
    p.add_argument("--html", metavar="FILE", help="also write a page, with a tree and a timeline")
    p.add_argument("--force", action="store_true", help="let the page replace another kind of file")

    p = command(commands, "watch", _watch, "report each new request, and each change in doubt")
    _add_records(p)
    p.add_argument(
        "--exec", metavar="COMMAND", help="run it for each event, with JSON as its input"
    )
    p.add_argument("--json", action="store_true", help="print each event as a line of JSON")
    p.add_argument("--state", metavar="DIR", help="default: ~/.local/state/translog/audits")
    p.add_argument(
        "--every",
        type=seconds,
        default=5.0,
        metavar="SECONDS",
        help="how often to ask the trustees (default: %(default)g)",
    )
    p.add_argument("--once", action="store_true", help="report what is new, and stop")


def _add_records(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sealed", nargs="+", metavar="SEALED|FOLDER", help="receipts, sealed files, or folders"
    )
    add_group(parser)
    add_readers(parser, "show this reader by name")
    add_trust(parser)


def _audit(args: argparse.Namespace) -> int:
    from trustee.batches import page
    from trustee.batches.survey import audit_files

    group = group_of(args, naming=True)
    if args.html:
        if receipt_at(args.html):
            raise InputError(f"{args.html} is a record, and is never overwritten by a page")
        args.force = args.force or page.is_page(args.html)
        check_output(args, args.html, places=group._places())
    state = None if args.no_state else args.state or default_state_folder()
    with Progress("reading the log") as progress:
        survey = audit_files(args.sealed, group, state=state, progress=progress)
    for problem in survey.unreadable.values():
        tell(f"trustee: {problem}")
    if args.json:
        for line in survey._json_lines():
            print(line)
    elif survey.records:
        print(survey.to_text())
    counts, trouble = survey.counts, bool(survey.unreadable)
    if args.html:
        try:
            files.save(args.html, survey.to_html(), overwrite=args.force, private=True)
        except FAILURES as error:  # which must not hide the status that tells of a request
            tell(f"trustee: the page was not written: {describe(error)}")
            trouble = True
    return 3 if counts[Verdict.REQUESTED] else 4 if counts[Verdict.CANNOT_TELL] else 2 * trouble


def _watch(args: argparse.Namespace) -> None:
    from trustee.watching.watcher import watch

    group = group_of(args, naming=True)
    for path in args.sealed:
        os.stat(path)  # a misspelt name must not be watched for ever
    failed: set[str] = set()

    def handle(event: "Event") -> None:
        line = json.dumps(event.to_json())
        if event.id not in failed:
            print(line if args.json else event.text, flush=True)
        if args.exec:
            failed.add(event.id)
            _run(args.exec, line)
            failed.remove(event.id)

    if not args.once:
        tell(f"watching {', '.join(args.sealed)}; stop with Ctrl-C")
    settings = {"state": args.state, "every": args.every, "once": args.once}
    watch(args.sealed, group, handle, name=args.exec or "", warn=tell, **settings)


def _run(shell_command: str, line: str) -> None:
    """Nothing of the event goes on the command line, where a shell would act on it."""
    with subprocess.Popen(
        shell_command, shell=True, stdin=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            process.communicate(f"{line}\n".encode(), _EXEC_SECONDS)
        except subprocess.TimeoutExpired:
            raise TrusteeError(f"the command did not end in {_EXEC_SECONDS} s") from None
        finally:
            if process.poll() is None:
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
    if process.returncode:
        raise TrusteeError(f"the command ended with status {process.returncode}")
