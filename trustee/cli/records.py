"""The commands of subjects and readers."""

import argparse
import json
import os
import sys
from pathlib import Path

from translog.support import Progress, read_token
from trustee import files
from trustee.cli.common import Commands, add_output, check_output, command, tell
from trustee.errors import InputError
from trustee.formats.card import Card
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.kinds import all_kinds, notices
from trustee.roles.auditing import audit
from trustee.roles.findings import Verdict
from trustee.roles.memory import default_state_folder
from trustee.roles.reading import decrypt
from trustee.roles.report import format_audit
from trustee.roles.sealing import encrypt, load_receipt


def add_commands(commands: Commands) -> None:
    p = command(commands, "demo", _demo, "see the whole story, with temporary trustees")
    choices = [name for kind in all_kinds() for name in kind.demos()]
    p.add_argument("--device", choices=choices, default="sim", help="the first trustee's kind")

    p = command(commands, "keygen", _keygen, "make a key pair for a reader or an owner")
    add_output(p, "NAME", "write NAME.key, which is private, and NAME.pub")

    p = command(commands, "encrypt", _encrypt, "seal a file to M of N trustees")
    p.add_argument("file", metavar="FILE", help="the file to seal, or - for standard input")
    _add_trustees(p)
    p.add_argument("--threshold", type=int, metavar="M", help="default: a majority")
    who = p.add_mutually_exclusive_group(required=True)
    who.add_argument("--reader", action="append", metavar="NAME.pub", help="once for each reader")
    who.add_argument("--anyone", action="store_true", help="let anyone read who logs a request")
    add_output(p, "SEALED", "the sealed file")
    _add_sync(p)
    p.add_argument("--receipt", metavar="FILE", help="keep it to audit (default: SEALED.receipt)")

    p = command(commands, "decrypt", _decrypt, "log a request, and open a sealed file")
    p.add_argument("sealed", metavar="SEALED")
    _add_trustees(p)
    p.add_argument("--log", required=True, help="a directory, or the URL of `translog serve`")
    p.add_argument("--token-file", metavar="FILE", help="holds its token; default: $TRANSLOG_TOKEN")
    p.add_argument("--key", required=True, metavar="NAME.key", help="the reader's private key")
    p.add_argument("--purpose", required=True, metavar="TEXT", help="why; it is public for ever")
    add_output(p, "FILE", "the plaintext")
    _add_sync(p)

    p = command(commands, "audit", _audit, "find out whether anyone has asked to decrypt")
    p.epilog = "Exit status: 0 not requested, 3 requested, 4 cannot tell."
    p.add_argument("sealed", nargs="+", metavar="SEALED", help="sealed files or their receipts")
    _add_trustees(p)
    p.add_argument("--log", required=True, help="a directory or a URL")
    p.add_argument(
        "--dishonest", type=int, default=0, metavar="F", help="allow for F lying trustees"
    )
    p.add_argument("--reader", action="append", metavar="NAME.pub", help="show this reader by name")
    state = p.add_mutually_exclusive_group()
    state.add_argument("--state", metavar="DIR", help="default: ~/.local/state/translog/audits")
    state.add_argument("--no-state", action="store_true", help="read everything, save nothing")
    p.add_argument("--json", action="store_true", help="print JSON")


def _add_trustees(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trustee", action="append", required=True, metavar="CARD", help="once for each trustee"
    )


def _add_sync(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sync", action="store_true", help="wait for the disk even past 64 MiB")


def _demo(args: argparse.Namespace) -> None:
    from trustee.demo import run_demo

    run_demo(args.device, lambda line: print(line, flush=True))


def _keygen(args: argparse.Namespace) -> None:
    if not os.path.basename(args.output):
        raise InputError(f"'{args.output}' is not a name for a key")
    private, public = f"{args.output}.key", f"{args.output}.pub"
    check_output(args, private, public)
    key = PrivateKey.generate()
    with files.writing(public, overwrite=args.force) as file:
        file.write(key.public.to_text().encode())
        key.save(private, overwrite=args.force)
    tell(f"wrote {private} (keep it secret) and {public}, for reader {key.public.id.hex()[:32]}")


def _encrypt(args: argparse.Namespace) -> None:
    kept = args.receipt or f"{args.output}.receipt"
    check_output(args, args.output, kept)
    if os.path.realpath(kept) == os.path.realpath(args.output):
        raise InputError("the receipt and the sealed file need different names")
    cards = [Card.load(path) for path in args.trustee]
    with files.writing(kept, overwrite=args.force) as file:
        receipt = encrypt(
            sys.stdin.buffer if args.file == "-" else args.file,
            args.output,
            trustees=cards,
            readers=[PublicKey.load(path) for path in args.reader or ()],
            anyone=args.anyone,
            threshold=args.threshold,
            overwrite=args.force,
            sync=args.sync,
            options=args.options,
        )
        file.write(receipt.to_text().encode())
    for card in cards:
        for notice in notices(card, args.options):
            tell(f"trustee {card.label}: {notice}")
    tell(
        f"sealed {args.output} to {receipt.header.threshold} of {len(cards)} trustees; "
        f"keep {kept} to audit it"
    )


def _decrypt(args: argparse.Namespace) -> None:
    check_output(args, args.output)
    done = decrypt(
        args.sealed,
        args.output,
        trustees=[Card.load(path) for path in args.trustee],
        log=args.log,
        key=PrivateKey.load(args.key),
        purpose=args.purpose,
        token=read_token(args.token_file) or None,
        overwrite=args.force,
        sync=args.sync,
        options=args.options,
    )
    for card, why in done.failures.items():
        tell(f"trustee {card.label} gave no share: {why}")
    tell(f"wrote {args.output}; the request is entry {done.index} of the log")


def _audit(args: argparse.Namespace) -> int:
    names = {PublicKey.load(path).id: Path(path).stem for path in args.reader or ()}
    with Progress("reading the log") as progress:
        audits = audit(
            [load_receipt(path) for path in args.sealed],
            trustees=[Card.load(path) for path in args.trustee],
            log=args.log,
            dishonest=args.dishonest,
            state=None if args.no_state else args.state or default_state_folder(),
            progress=progress,
            options=args.options,
        )
    verdicts = {result.verdict for result in audits}
    worst = next(verdict for verdict in _STATUS if verdict in verdicts)
    results = list(zip(args.sealed, audits, strict=True))
    if args.json:
        records = [{"file": path, **result.to_json()} for path, result in results]
        print(json.dumps({"version": 1, "verdict": worst.value, "records": records}, indent=2))
    else:
        for path, result in results:
            print(format_audit(result, path, names))
    return _STATUS[worst]


_STATUS = {Verdict.REQUESTED: 3, Verdict.CANNOT_TELL: 4, Verdict.NOT_REQUESTED: 0}
