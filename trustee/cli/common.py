"""What the subcommands share."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from translog.support import printable
from trustee.errors import InputError

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = argparse._SubParsersAction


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


def check_output(args: argparse.Namespace, *paths: str) -> None:
    for path in paths:
        if path == "-" or not os.path.basename(path):
            raise InputError(f"'{path}' is not the name of a file")
        if os.path.lexists(path) and not args.force:
            raise InputError(f"{path} already exists: choose another name, or pass --force")


def seconds(text: str) -> float:
    if not 0 < float(text) <= 86400:
        raise argparse.ArgumentTypeError("it must be over 0 and at most 86400")
    return float(text)


def tell(text: str) -> None:
    """Remarks go to stderr, so that stdout holds only results."""
    print(printable(text), file=sys.stderr, flush=True)
