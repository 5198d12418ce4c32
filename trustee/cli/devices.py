"""The commands of a trustee's owner."""

import argparse
import io
import json
import os
import sys
import threading
from collections import Counter
from dataclasses import replace

from translog import KeyType, VerifierKey
from translog.support import Progress, encode_base64, printable, read_verifier_keys
from trustee import files
from trustee.cli.common import (
    Commands,
    add_output,
    add_passphrase,
    check_output,
    command,
    load_key,
    tell,
)
from trustee.errors import InputError
from trustee.formats.card import Card
from trustee.formats.keys import PrivateKey, PublicKey, stored_id
from trustee.formats.wire import Condition
from trustee.kinds import connector, kind_of, open_device
from trustee.link.device import Device
from trustee.roles.owner import (
    check_card,
    check_device,
    init,
    parse_log_key,
    pin,
    repair,
    require_ready,
)

_PORT = 7341


def add_commands(commands: Commands) -> None:
    p = command(commands, "init", _init, "make a blank device a trustee, and write its card")
    _add_device(p)
    p.add_argument("--log-key", required=True, metavar="VKEY", help="or a file that holds it")
    p.add_argument(
        "--owner",
        metavar="NAME.pub",
        help="who may reset it from afar (default for a port: a new NAME.owner.key)",
    )
    add_passphrase(p)
    _add_card_output(p)

    p = command(commands, "card", _card, "write a trustee's card again, say with a new address")
    _add_device(p)
    _add_card_output(p)

    p = command(commands, "check", _check, "check a card and its trustee, or a TPM before init")
    p.add_argument("card", metavar="CARD", help="or tpm:TCTI, to see whether that chip can serve")
    p.add_argument("--offline", action="store_true", help="check only the card")

    p = command(commands, "status", _status, "show what a device says of itself")
    _add_device(p)
    p.add_argument("--json", action="store_true", help="print JSON")

    command(commands, "ports", _ports, "list this machine's serial ports")

    p = command(commands, "serve", _serve, "offer a trustee on a TCP port or a pty")
    _add_device(p)
    p.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    where = p.add_mutually_exclusive_group()
    where.add_argument("--port", type=int, default=_PORT, help=f"default: {_PORT}; 0 picks one")
    where.add_argument("--pty", action="store_true", help="use a pseudo-terminal instead")

    p = command(commands, "pin", _pin, "follow the same log under a new key")
    _add_device(p)
    p.add_argument("--log-key", required=True, metavar="VKEY")
    _add_owner(p)

    p = command(commands, "repair", _repair, "bring back a TPM trustee that lost its NV index")
    _add_device(p)
    p.add_argument("--log-key", required=True, metavar="VKEY", help="the log's current key")

    p = command(commands, "reset", _reset, "destroy a trustee's keys for ever")
    _add_device(p)
    _add_owner(p)
    p.add_argument("--yes", action="store_true", help="do not ask")

    p = command(commands, "conform", _conform, "test a blank device against the rules' model")
    _add_device(p)
    p.add_argument("--seed", type=int, default=0)
    p.add_argument("--rounds", type=int, default=2, help="default: %(default)s")
    p.add_argument("--report", metavar="FILE", help="write up the run in JSON, passed or failed")
    p.add_argument("--force", action="store_true", help="overwrite an existing report")


def _add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="sim:DIR, tpm:TCTI, a port or a URL")


def _add_owner(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--owner", metavar="NAME.key", help="needed for a device on a port")
    add_passphrase(parser)
    parser.add_argument("--card", metavar="CARD", help="refuse unless DEVICE is this trustee")


def _add_card_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--address", help="where others reach it, if not at DEVICE")
    add_output(parser, "NAME.trustee", "the public card")


def _open(args: argparse.Namespace) -> Device:
    return open_device(args.device, args.options)


def _card_bytes(card: Card, args: argparse.Namespace) -> bytes:
    return files.encode(replace(card, address=args.address or card.address).to_text())


def _tell_written(card: Card, args: argparse.Namespace) -> None:
    trustee = f"trustee {card.hash.hex()[:16]} ({kind_of(card.kind).name})"
    tell(f"wrote {args.output}: {trustee} follows {card.origin}")


def _public_key(args: argparse.Namespace) -> PublicKey:
    return (
        load_key(args.owner, args).public if stored_id(args.owner) else PublicKey.load(args.owner)
    )


def _init(args: argparse.Namespace) -> None:
    check_output(args, args.output)
    log_key = _log_key(args.log_key)
    owner = _public_key(args) if args.owner else None
    with _open(args) as device:
        # The card's file is opened first, so that no keys are made whose card cannot be written.
        with files.writing(args.output, overwrite=args.force) as file:
            if owner is None and not device.local and device.status().condition == Condition.BLANK:
                card = _init_with_new_owner(device, log_key, args.output.removesuffix(".trustee"))
            else:
                card = init(device, log_key, owner=owner)
            file.write(_card_bytes(card, args))
        _tell_written(card, args)
        for note in check_card(card, device, args.options):
            tell(f"note: {note}")


def _log_key(value: str) -> VerifierKey:
    keys = read_verifier_keys(value)
    if len(keys) > 1:
        raise InputError(f"{value} holds {len(keys)} keys, and a trustee pins one")
    return parse_log_key(keys[0])


def _init_with_new_owner(device: Device, log_key: VerifierKey, name: str) -> Card:
    path = f"{name}.owner.key"
    if os.path.lexists(path):
        raise InputError(f"{path} already exists: pass it as --owner, or move it away")
    # Saved first and kept on failure, since the device may have taken it all the same.
    (key := PrivateKey.generate()).save(path)
    tell(f"wrote {path}: keep it secret and safe; only it can update or reset the device")
    return init(device, log_key, owner=key.public)


def _card(args: argparse.Namespace) -> None:
    check_output(args, args.output)
    with files.writing(args.output, overwrite=args.force) as file, _open(args) as device:
        card = device.card()
        file.write(_card_bytes(card, args))
    _tell_written(card, args)


def _check_device(args: argparse.Namespace) -> int:
    if args.offline:
        raise InputError("--offline checks a card, and this is the address of a TPM")
    fitness = check_device(args.card, args.options)
    print(printable(f"{args.card} {'cannot' if fitness.obstacles else 'can'} be a trustee"))
    for line in [*fitness.facts, *(f"problem: {each}" for each in fitness.obstacles)]:
        print(printable(f"  {line}"))
    return 1 if fitness.obstacles else 0


def _check(args: argparse.Namespace) -> int:
    if args.card.startswith("tpm:") and not os.path.isfile(args.card):
        return _check_device(args)
    card = Card.load(args.card)
    if args.offline:
        notes = check_card(card, None, args.options)
    else:
        with connector(args.options)(card) as device:
            notes = check_card(card, device, args.options)
    answered = "was not asked" if args.offline else f"answers at {card.address}"
    print(printable(f"{args.card}: trustee {card.hash.hex()} ({kind_of(card.kind).name})"))
    print(printable(f"  it follows {card.origin}, and {answered}"))
    for note in notes:
        print(printable(f"  {note}"))
    return 0


def _status(args: argparse.Namespace) -> int:
    with _open(args) as device:
        status = device.status()
    kind = kind_of(status.kind).name
    shown: dict[str, str | int] = {"kind": kind, "state": status.condition.name.lower()}
    if status.condition == Condition.READY:
        shown["card"] = status.card_hash.hex()
        shown["log"] = str(VerifierKey(status.origin, KeyType.ED25519, status.log_key))
        shown |= {"size": status.size, "root": encode_base64(status.root)}
    if status.note:
        shown["note"] = status.note
    if args.json:
        # The kind is spelt as in an audit's JSON.
        print(json.dumps({"version": 1, **shown, "kind": kind.lower()}, indent=2))
    else:
        for name, value in shown.items():
            print(printable(f"{name + ':':7}{value}"))
    return 1 if status.condition == Condition.DAMAGED else 0


def _ports(args: argparse.Namespace) -> None:
    from trustee.link.port import list_ports

    for port in (ports := list_ports()):
        print(printable(f"{port.address}  {port.description}".rstrip()))
    if not ports:
        tell("no serial ports: plug the device in (an emulator prints its own port)")


def _serve(args: argparse.Namespace) -> None:
    from trustee.link.serving import Server

    with _open(args) as device:
        require_ready(device.status())
        with Server(device, host=args.host, port=args.port, pty=args.pty) as server:
            try:
                print(server.address, flush=True)
                tell(f"serving {device.address}; stop with Ctrl-C")
                threading.Event().wait()
            except (KeyboardInterrupt, SystemExit):
                return


def _owner(args: argparse.Namespace) -> PrivateKey | None:
    return load_key(args.owner, args) if args.owner else None


def _identify(device: Device, args: argparse.Namespace) -> str:
    """Hold the device to the card, or else to what it says now, and return a name for it."""
    if args.card:
        card_hash = Card.load(args.card).hash
    elif device.local or not (card_hash := device.status().card_hash):
        return device.address  # a broken local trustee may have no status, and can still be reset
    device.expect(card_hash)
    return f"trustee {card_hash.hex()[:16]} at {device.address}"


def _pin(args: argparse.Namespace) -> None:
    with _open(args) as device:
        name = _identify(device, args)
        pin(device, _log_key(args.log_key), owner=_owner(args))
    tell(f"{name} pins the new key; its size, root and card are unchanged")


def _repair(args: argparse.Namespace) -> None:
    with _open(args) as device:
        repair(device, _log_key(args.log_key))
    tell(f"{device.address} works again, with the same keys and card")


def _reset(args: argparse.Namespace) -> None:
    owner = _owner(args)
    with _open(args) as device:
        name = _identify(device, args)
        if not args.yes:
            warning = f"this destroys the keys of {name}, and its share of every envelope"
            if not sys.stdin.isatty():
                raise InputError(f"{warning}: pass --yes to go ahead")
            tell(f"{warning}; type 'destroy' to go ahead")
            if sys.stdin.readline().strip() != "destroy":
                raise InputError("nothing was changed")
        device.reset(owner)
    tell(f"{name} is blank")


def _conform(args: argparse.Namespace) -> None:
    from trustee.conformance.writeup import conform_and_write

    if args.report is not None:
        check_output(args, args.report)
    with (
        files.writing(args.report or io.BytesIO(), overwrite=args.force) as file,
        _open(args) as device,
        Progress("scenarios") as progress,
    ):
        report, failure = conform_and_write(device, file, args.seed, args.rounds, progress)
    if args.report:
        tell(f"wrote {args.report}; it holds no key, so you can send it to translog's maintainers")
    if failure:
        raise failure
    counts = Counter(code.name if code else "accepted" for _, code in report.decisions)
    print(f"all {len(report.decisions):,} answers are the model's")
    for name, count in counts.most_common():
        print(f"{count:8,}  {name}")
    for gap in report.unchecked:
        print(f"not checked, since this device has no control for it: {gap}")
