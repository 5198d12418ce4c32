"""What the subcommands share."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeAlias

from translog.support import decode_text, printable, read_bytes
from trustee import files
from trustee.errors import InputError
from trustee.formats.keys import PrivateKey

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = argparse._SubParsersAction

# The arguments, of any command, that name a file to read.
_INPUTS = """card file group key log_key owner passphrase_file reader sealed to token_file
    tpm_root trust_image trustee""".split()


def command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], int | None], summary: str
) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = commands.add_parser(name, help=summary, description=description)
    parser.set_defaults(run=run)
    return parser


def add_output(parser: argparse.ArgumentParser, metavar: str, summary: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=summary)
    parser.add_argument("--force", action="store_true", help="overwrite existing files")


def check_output(
    args: argparse.Namespace, *paths: str, places: Iterable[files.Location] = ()
) -> None:
    """Refuse, before any work is done, to write where something would be lost."""
    inputs = files.Inputs([*places, *inputs_of(args)])
    for path in paths:
        if path == "-" or not os.path.basename(path):
            raise InputError(f"'{path}' is not the name of a file")
        if os.path.lexists(path) and not args.force:
            raise InputError(f"{path} already exists: choose another name, or pass --force")
        inputs.protect(path)


def inputs_of(args: argparse.Namespace) -> list[str]:
    values = (getattr(args, name, None) or [] for name in _INPUTS)
    paths = [path for value in values for path in (value if isinstance(value, list) else [value])]
    return [path for path in paths if os.path.isfile(path)]


def add_passphrase(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--passphrase-file",
        metavar="FILE",
        help="holds the key's passphrase; default: $TRUSTEE_PASSPHRASE, or ask",
    )


def passphrase(file: str | None, prompt: str, variable: str = "TRUSTEE_PASSPHRASE") -> str:
    """From the first line of a file, or the environment, or else the terminal."""
    if file:
        return decode_text(read_bytes(file, 4096, "a passphrase"), file).partition("\n")[0]
    if given := os.environ.get(variable):
        return given
    import getpass

    with warnings.catch_warnings():
        # Without a terminal, getpass would warn and then read the data on standard input.
        warnings.simplefilter("error", getpass.GetPassWarning)
        try:
            return getpass.getpass(printable(f"{prompt}: "))
        except (getpass.GetPassWarning, EOFError):
            raise InputError(
                f"there is no terminal to ask for a passphrase: put it in ${variable}"
            ) from None


def load_key(path: str, args: argparse.Namespace) -> PrivateKey:
    file = getattr(args, "passphrase_file", None)
    return PrivateKey.load(path, lambda: passphrase(file, f"passphrase for {path}"))


def seconds(text: str) -> float:
    if not 0 < float(text) <= 86400:
        raise argparse.ArgumentTypeError("it must be over 0 and at most 86400")
    return float(text)


def tell(text: str) -> None:
    """Remarks go to stderr, so that stdout holds only results."""
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a line of progress may be there
    print(erase + printable(text), file=sys.stderr, flush=True)
