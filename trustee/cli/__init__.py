"""The `trustee` command: it parses arguments, makes library calls and prints.

It may use every other room.
"""

import argparse
import signal
import sys
import threading
from collections.abc import Sequence

from translog.support import Parser, run_command
from trustee import __version__
from trustee.cli import parties, records
from trustee.cli.common import seconds
from trustee.formats.card import KindId
from trustee.kinds import Kind, all_kinds, kind_of
from trustee.options import DEFAULTS, Options

_EPILOG = """\
DEVICE is sim:DIR, tpm:TCTI, a serial port, or a pyserial URL such as socket://HOST:PORT.
Exit status: 0 success, 1 a check failed, 2 bad usage or unreadable input;
audit adds 3 (requested) and 4 (cannot tell). Start with `trustee demo`."""

_OFFLINE = ("demo", "keygen", "passphrase", "ports")
_QUICK = ("encrypt", "decrypt")  # run often, and of the kinds only the TPM adds flags to them
_LIKE_AUDIT = ("group", "reseal", "watch")  # they take the same flags for what is trusted


def _kinds(quick: bool) -> list[Kind]:
    return [kind_of(KindId.TPM)] if quick else all_kinds()


def _parser(quick: bool = False) -> argparse.ArgumentParser:
    """A `quick` one knows only the commands of `records`, and loads nothing for the others."""
    parser = Parser(
        prog="trustee",
        description="Transparent decryption: every request to read a file is in a public log.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    common: argparse.ArgumentParser = parser  # the subcommands need no more than this
    commands = common.add_subparsers(metavar="COMMAND", required=True)
    records.add_commands(commands)
    if not quick:
        from trustee.cli import audits, devices, firmware

        for module in (audits, parties, devices):
            module.add_commands(commands)
    kinds = _kinds(quick)
    for name, command in commands.choices.items():
        if name not in _OFFLINE:
            command.add_argument(
                "--timeout",
                type=seconds,
                metavar="SECONDS",
                help=f"the wait for each answer of a trustee (default: {DEFAULTS.timeout:g})",
            )
        for kind in kinds:
            kind.add_options("audit" if name in _LIKE_AUDIT else name, command)
    if not quick:
        firmware.add_commands(commands)
    parser.finish(__version__)
    return parser


def _run(args: argparse.Namespace, quick: bool) -> int | None:
    options = Options(timeout=getattr(args, "timeout", None) or DEFAULTS.timeout)
    for kind in _kinds(quick):
        options = kind.read_options(args, options)
    args.options = options
    status: int | None = args.run(args)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    quick = bool(words) and words[0] in _QUICK
    args = _parser(quick).parse_args(words)
    if threading.current_thread() is not threading.main_thread():
        return run_command("trustee", lambda: _run(args, quick))
    # Unwinding, rather than dying, removes a half-written plaintext and stops emulators.
    previous = {
        number: signal.signal(number, lambda caught, _: sys.exit(128 + caught))
        for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM))  # none on Windows
        if signal.getsignal(number) == signal.SIG_DFL
    }
    try:
        return run_command("trustee", lambda: _run(args, quick))
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
