"""The commands that seal and open records."""

import argparse
import codecs
import io
import os
import re
import sys
from typing import TYPE_CHECKING, Any

from translog.support import Progress, printable, read_token
from trustee.cli.common import (
    Commands,
    add_output,
    add_passphrase,
    check_output,
    command,
    load_key,
    tell,
)
from trustee.cli.parties import add_group, add_sealing, group_of, with_options
from trustee.errors import InputError
from trustee.files import is_one_file
from trustee.formats.envelope import CHUNK
from trustee.groups.group import Group
from trustee.kinds import notices
from trustee.roles.auditing.memory import default_state_folder

if TYPE_CHECKING:
    from trustee.batches.disk import Outcome

_MAX_FAILURES = 20  # lines; a trustee that goes down fails every record that is left


def add_commands(commands: Commands) -> None:
    p = command(commands, "encrypt", _encrypt, "seal a file, or each file of a folder")
    p.add_argument("file", metavar="FILE|FOLDER", help="or - for standard input")
    add_group(p)
    add_sealing(p)
    add_output(p, "SEALED|FOLDER", "a folder gives PATH.sealed for each file; - is standard output")
    _add_sync(p)
    p.add_argument(
        "--receipt", metavar="FILE|FOLDER", help="keep it to audit (default: SEALED.receipt)"
    )
    p.add_argument("--hide-names", action="store_true", help="seal a folder's names too")

    p = command(commands, "decrypt", _decrypt, "log a request, and open sealed files")
    _add_request(p, "sealed files or folders, or - for standard input")
    add_output(p, "FILE|FOLDER", "the plaintext; - is standard output")

    p = command(commands, "reseal", _reseal, "move records to a new group, by a logged decryption")
    _add_request(p, "sealed files or folders")
    p.add_argument("--to", required=True, metavar="NEW.group", help="the group to seal them for")
    add_output(p, "SEALED|FOLDER", "the new records")
    p.add_argument("--receipt", metavar="FOLDER", help="for their receipts (default: beside them)")


def _add_request(parser: argparse.ArgumentParser, summary: str) -> None:
    parser.add_argument("sealed", nargs="+", metavar="SEALED|FOLDER", help=summary)
    add_group(parser)
    parser.add_argument("--token-file", metavar="FILE", help="the log's; default: $TRANSLOG_TOKEN")
    parser.add_argument("--key", required=True, metavar="NAME.key", help="the reader's private key")
    add_passphrase(parser)
    parser.add_argument("--purpose", required=True, metavar="TEXT", help="why; public for ever")
    _add_sync(parser)


def _add_sync(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sync", action="store_true", help="wait for the disk even past 64 MiB")


def _tell_notices(group: Group) -> None:
    for card in group.trustees:
        for notice in notices(card, group.options):
            tell(f"trustee {card.label}: {notice}")


def _encrypt(args: argparse.Namespace) -> int:
    group = group_of(args)
    if not group.readers and not group.anyone:
        raise InputError("say who may read: pass --reader or --anyone")
    parties = f"{group._threshold} of {len(group.trustees)} trustees"
    if args.file != "-" and os.path.isdir(args.file):
        return _encrypt_folder(args, group, parties)
    if args.hide_names:
        raise InputError("--hide-names is for a folder: one file's name is not in its record")
    piped = args.output == "-"
    if piped and (sys.stdout.isatty() or not args.receipt):
        raise InputError("with -o -, name a --receipt, and send the output to a pipe or a file")
    kept = args.receipt or f"{args.output}.receipt"
    check_output(args, *([kept] if piped else [args.output, kept]), places=group._places())
    group.encrypt(
        sys.stdin.buffer if args.file == "-" else args.file,
        sys.stdout.buffer if piped else args.output,
        state=default_state_folder(),
        receipt=kept,
        overwrite=args.force,
        sync=args.sync,
        warn=tell,
    )
    _tell_notices(group)
    tell(f"sealed {'it' if piped else args.output} to {parties}; keep {kept} to audit it")
    return 0


def _encrypt_folder(args: argparse.Namespace, group: Group, parties: str) -> int:
    from trustee.batches.sealing import encrypt_folder

    _require_folder(args.output)
    with Progress("sealing") as progress:
        outcome = encrypt_folder(
            args.file,
            args.output,
            group,
            receipts=args.receipt,
            hide_names=args.hide_names,
            state=default_state_folder(),
            overwrite=args.force,
            sync=args.sync,
            progress=progress,
            warn=tell,
        )
    _tell_notices(group)
    kept = args.receipt or args.output
    return _conclude(outcome, "sealed", f"to {parties}; keep the receipts in {kept} to audit")


def _require_folder(path: str) -> None:
    if path in ("", "-") or (os.path.lexists(path) and not os.path.isdir(path)):
        raise InputError(f"'{path}' is not a folder, and several files need one")


def _conclude(outcome: "Outcome", verb: str, rest: str) -> int:
    from trustee.batches.disk import explain
    from trustee.batches.page import counted

    for path, error in list(outcome.failures.items())[:_MAX_FAILURES]:
        tell(f"trustee: {explain(path, error)}")
    earlier = f" ({len(outcome.unchanged):,} more were done already)" * bool(outcome.unchanged)
    if outcome.written or outcome.unchanged:
        tell(f"{verb} {counted(len(outcome.written), 'file')}{earlier} {rest}")
    if len(outcome.failures) > 1 or (outcome.failures and outcome.written):
        tell(f"{counted(len(outcome.failures), 'file')} failed; the same command tries them again")
    return min((getattr(error, "exit_status", 2) for error in outcome.failures.values()), default=0)


def _request(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "key": load_key(args.key, args),
        "purpose": args.purpose,
        "token": read_token(args.token_file) or None,
        "overwrite": args.force,
        "sync": args.sync,
    }


def _decrypt(args: argparse.Namespace) -> int:
    group, [source, *others], piped = group_of(args), args.sealed, args.output == "-"
    streaming = not others and not os.path.isdir(source) and "-" in (source, args.output)
    if not streaming and not is_one_file(args.sealed, args.output):
        from trustee.batches.opening import decrypt_files

        _require_folder(args.output)
        request = _request(args)
        with Progress("opening") as progress:
            outcome = decrypt_files(
                args.sealed, args.output, group, **request, progress=progress, warn=tell
            )
        return _conclude(outcome, "opened", f"into {args.output}")
    if piped:
        target = _Terminal() if sys.stdout.isatty() else sys.stdout.buffer
    else:
        check_output(args, target := args.output, places=group._places())
    done = group.decrypt(sys.stdin.buffer if source == "-" else source, target, **_request(args))
    for card, why in done.failures.items():
        tell(f"trustee {card.label} gave no share: {why}")
    wrote = "" if piped else f"wrote {args.output}; "
    tell(f"{wrote}the request is entry {done.index} of the log")
    return 0


class _Terminal(io.BytesIO):
    """Shows a plaintext as text. Its sealer must not be able to give orders to the terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")

    def write(self, data: Any, /) -> int:
        pieces = re.split("(\r?\n|\t)", self._decoder.decode(bytes(data), len(data) < CHUNK))
        pieces[::2] = map(printable, pieces[::2])
        print(*pieces, sep="", end="", flush=True)
        return len(data)


def _reseal(args: argparse.Namespace) -> int:
    from trustee.batches.opening import reseal

    group, new_group = group_of(args), with_options(Group.load(args.to), args)
    if args.output == "-" or not is_one_file(args.sealed, args.output):
        _require_folder(args.output)
    request = _request(args)
    with Progress("resealing") as progress:
        outcome = reseal(
            args.sealed,
            args.output,
            group,
            new_group,
            **request,
            receipts=args.receipt,
            progress=progress,
            warn=tell,
        )
    _tell_notices(new_group)
    rest = "; their subjects need the new receipts, and copies of the old records still open"
    return _conclude(outcome, "resealed", f"for {args.to}{rest}")
