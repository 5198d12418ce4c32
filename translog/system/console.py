"""What the commands share: one-line errors, exit statuses, progress and missing extras."""

import argparse
import importlib.util
import io
import os
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from translog.errors import Error
from translog.formats.text import printable


class Parser(argparse.ArgumentParser):
    """Reports bad usage in one line. Flags cannot be abbreviated, so new ones break no script."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message, 300)} (see {self.prog} --help)\n")

    def finish(self, version: str) -> None:
        """Call this on a whole command's parser, last. It adds `--version` and shell completion."""
        self.add_argument("--version", action="version", version=f"{self.prog} {version}")
        self.add_argument(
            "--completion",
            action=_Completion,
            choices=("bash", "zsh", "fish", "powershell"),
            help="print the script that completes this command",
        )
        if "_ARGCOMPLETE" in os.environ:  # the shell asks how the line may go on
            from argcomplete import autocomplete

            autocomplete(self)


class _Completion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, _: object, shell: Any, *__: Any) -> None:
        from argcomplete.shell_integration import shellcode

        print(shellcode([parser.prog], shell=shell))
        parser.exit()


def describe(error: BaseException) -> str:
    """One safe line for an error, with the file's name if the system gave one."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        return printable(f"{name}: {error.strerror}" if name else error.strerror)
    return printable(str(error) or type(error).__name__)


def run_command(program: str, command: Callable[[], int | None]) -> int:
    """Runs a command and returns its exit status. An Error or OSError becomes one line.

    That line goes to standard error after `program`, with the error's `exit_status`, or else 2.
    Ctrl-C gives 130, and a closed pipe 141.
    """
    # Python has None for a stream that the shell closed.
    if sys.stdout is None:
        print(f"{program}: standard output is closed", file=sys.stderr)
        return 2
    if sys.stderr is None:
        sys.stderr = io.StringIO()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = command()
        sys.stdout.flush()
        return status or 0
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        _drop_output()
        return 141
    except (Error, OSError) as error:
        print(f"{program}: {describe(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return error.exit_status if isinstance(error, Error) else 2


def _drop_output() -> None:
    """Otherwise Python fails again, noisily, when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raises one line that says how to install an optional dependency, if it is missing."""
    if importlib.util.find_spec(module) is None:
        raise Error(f"{purpose} needs the '{extra}' extra: pip install 'translog[{extra}]'")


class Progress:
    """A context that shows `progress(done, total)` on one line of a terminal, for slow work.

    The line begins with `label`. It appears after half a second, and never in a file or a pipe.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._due = time.monotonic() + 0.5
        self._shown = False

    def __call__(self, done: int, total: int) -> None:
        if time.monotonic() >= self._due and sys.stderr.isatty():
            self._due, self._shown = time.monotonic() + 0.1, True
            print(f"\r{self._label}: {done:,} of {total:,}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
