"""The commands that make keys and groups, and the flags that name a group."""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from translog.support import read_verifier_keys
from trustee import files
from trustee.cli.common import (
    Commands,
    add_output,
    add_passphrase,
    check_output,
    command,
    inputs_of,
    load_key,
    passphrase,
    tell,
)
from trustee.errors import InputError
from trustee.formats.card import Card
from trustee.formats.keys import PrivateKey, PublicKey, stored_id
from trustee.groups.group import Group
from trustee.kinds import all_kinds
from trustee.roles.auditing.index import Witnesses
from trustee.roles.owner import check_card


def add_commands(commands: Commands) -> None:
    p = command(commands, "demo", _demo, "see the whole story, with temporary trustees")
    choices = [name for kind in all_kinds() for name in kind.demos()]
    p.add_argument("--device", choices=choices, default="sim", help="the first trustee's kind")

    p = command(commands, "keygen", _keygen, "make a key pair for a reader or an owner")
    add_output(p, "NAME", "write NAME.key, which is private, and NAME.pub")
    p.add_argument("--passphrase", action="store_true", help="encrypt NAME.key under a passphrase")
    add_passphrase(p)

    p = command(commands, "passphrase", _passphrase, "set, change or remove a key's passphrase")
    p.add_argument("key", metavar="NAME.key")
    add_passphrase(p)
    new = p.add_mutually_exclusive_group()
    new.add_argument("--new-file", metavar="FILE", help="default: $TRUSTEE_NEW_PASSPHRASE, or ask")
    new.add_argument("--remove", action="store_true", help="leave the key without one")

    p = command(commands, "group", _group, "name a log, trustees and readers once, in a file")
    add_output(p, "NAME.group", "the group file, which holds no secret")
    p.add_argument(
        "--local",
        nargs="?",
        const="",
        metavar="DIR",
        help="make a log and three simulators to try things on, by default in NAME/",
    )
    add_group(p, "start from this group")
    add_sealing(p)
    add_trust(p)


def add_group(parser: argparse.ArgumentParser, summary: str = "default: $TRUSTEE_GROUP") -> None:
    parser.add_argument("--group", metavar="NAME.group", help=summary)
    parser.add_argument(
        "--trustee", action="append", metavar="CARD", help="once for each, in place of a group's"
    )
    parser.add_argument("--log", help="a directory or a URL, in place of a group's")


def add_sealing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threshold", type=int, metavar="M", help="default: a majority")
    who = parser.add_mutually_exclusive_group()
    add_readers(who, "once for each reader: a file, or a name in the group")
    who.add_argument("--anyone", action="store_true", help="let anyone read who logs a request")


def add_readers(parser: "argparse._ActionsContainer", summary: str) -> None:
    parser.add_argument("--reader", action="append", metavar="NAME.pub", help=summary)


def add_trust(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dishonest", type=int, metavar="F", help="allow for F lying trustees")
    index = parser.add_mutually_exclusive_group()
    index.add_argument(
        "--witness",
        action="append",
        metavar="VKEY",
        help="use the log's index on this witness's word; the log learns which records are yours",
    )
    index.add_argument("--no-index", action="store_true", help="take no witness's word")
    index.add_argument(
        "--whole-log", action="store_true", help="skip nothing, to hide which records are yours"
    )
    parser.add_argument("--quorum", type=int, metavar="N", help="witnesses needed; default: all")


def group_of(args: argparse.Namespace, *, naming: bool = False, default: bool = True) -> Group:
    """The group file, if any, under whatever the flags say instead.

    With `naming`, --reader only adds names to show.
    """
    # A script that lists its own trustees must not pick up the rest of some other group.
    path = args.group or (default and not args.trustee and os.environ.get("TRUSTEE_GROUP"))
    if not path and not args.trustee:
        raise InputError("name the trustees: pass --group or --trustee, or set TRUSTEE_GROUP")
    group = Group.load(path) if path else Group(log=None, trustees=())
    if args.trustee:
        group = replace(group, trustees=[_card(group, name) for name in args.trustee])
    return with_flags(group, args, naming)


def with_flags(group: Group, args: argparse.Namespace, naming: bool = False) -> Group:
    given = {name: getattr(args, name, None) for name in ("log", "threshold", "dishonest")}
    group = replace(group, **{name: value for name, value in given.items() if value is not None})
    if readers := _readers(group, getattr(args, "reader", None) or []):
        group = replace(group, readers={**group.readers, **readers} if naming else readers)
    if not naming and (readers or getattr(args, "anyone", False)):
        group = replace(group, readers=readers, anyone=not readers)
    if getattr(args, "whole_log", False):
        group = replace(group, whole_log=True)
    elif getattr(args, "no_index", False):
        group = replace(group, witnesses=None)
    elif getattr(args, "witness", None) or getattr(args, "quorum", None) is not None:
        keys = [key for value in args.witness or () for key in read_verifier_keys(value)]
        known = group.witnesses.keys if group.witnesses else ()
        group = replace(group, witnesses=Witnesses(keys or known, args.quorum), whole_log=False)
    return with_options(group, args)


def with_options(group: Group, args: argparse.Namespace) -> Group:
    ours, flags = group.options, args.options
    options = replace(
        ours,
        timeout=args.timeout or ours.timeout,
        trusted_images=tuple(dict.fromkeys((*ours.trusted_images, *flags.trusted_images))),
        tpm_roots=flags.tpm_roots or ours.tpm_roots,
    )
    return replace(group, options=options, _inputs=(*group._inputs, *inputs_of(args)))


def _card(group: Group, name: str) -> Card:
    return next((card for card in group.trustees if card.name == name), None) or Card.load(name)


def _readers(group: Group, names: list[str]) -> dict[str, PublicKey]:
    readers: dict[str, PublicKey] = {}
    for given in names:
        known = given in group.readers
        key = group.readers[given] if known else PublicKey.load(given)
        name = given if known else Path(given).stem
        # Two files may share a stem, and neither reader may be dropped for that.
        readers[name if name not in readers else f"{name}-{len(readers) + 1}"] = key
    return readers


def _demo(args: argparse.Namespace) -> None:
    from trustee.demo import run_demo

    run_demo(args.device, lambda line: print(line, flush=True))


def _new_passphrase(file: str | None, variable: str) -> str:
    first = passphrase(file, "new passphrase", variable)
    if not file and passphrase(None, "the same again", variable) != first:
        raise InputError("the passphrases differ, so nothing was written")
    return first


def _keygen(args: argparse.Namespace) -> None:
    if not os.path.basename(args.output):
        raise InputError(f"'{args.output}' is not a name for a key")
    private, public = f"{args.output}.key", f"{args.output}.pub"
    earlier = stored_id(private) if args.force else None
    check_output(args, *([public] if earlier else [private, public]))
    wanted = args.passphrase or args.passphrase_file
    secret = _new_passphrase(args.passphrase_file, "TRUSTEE_PASSPHRASE") if wanted else None
    key = PrivateKey.generate()
    with files.writing(public, overwrite=args.force) as file:
        file.write(key.public.to_text().encode())
        key.save(private, overwrite=args.force, passphrase=secret)
    if earlier:
        tell(f"the earlier key is kept as {files.tagged(private, earlier[:16], '.key')}")
    tell(f"wrote {private} (keep it secret) and {public}, for reader {key.public.id.hex()[:32]}")


def _passphrase(args: argparse.Namespace) -> None:
    key = load_key(args.key, args)
    new = None if args.remove else _new_passphrase(args.new_file, "TRUSTEE_NEW_PASSPHRASE")
    key.save(os.path.realpath(args.key), overwrite=True, passphrase=new)
    tell(f"{args.key} has {'no' if args.remove else 'a new'} passphrase; its copies are unchanged")


def _group(args: argparse.Namespace) -> None:
    if args.local is None:
        group = group_of(args, default=False)
        args.group = None  # a group may be rewritten in place
        check_output(args, args.output)
    else:
        check_output(args, args.output)
        group = _local_group(args)
    text = group.to_text()
    for card in group.trustees:
        for note in check_card(card, None, group.options):
            tell(f"trustee {card.label}: {note}")
    if len({card.log_key for card in group.trustees}) > 1:
        tell("the cards pin different log keys: that works only if `trustee pin` has aligned them")
    files.save(args.output, text, overwrite=args.force)
    readers = ", ".join(group.readers) or ("anyone" if group.anyone else "no readers yet")
    tell(
        f"wrote {args.output}: {group._threshold} of {len(group.trustees)} trustees, for {readers}"
    )
    addresses = [card.address for card in group.trustees]
    if args.local is None and not all("://" in str(place) for place in (group.log, *addresses)):
        tell("it names local paths or devices: other machines need URLs for the log and trustees")


def _local_group(args: argparse.Namespace) -> Group:
    from trustee.groups.local import local_group

    if args.group or args.trustee or args.log:
        raise InputError("--local makes its own log and trustees, so do not name any")
    folder = args.local or args.output.removesuffix(".group")
    if os.path.abspath(folder) == os.path.abspath(args.output):
        folder += ".local"
    wishes = with_flags(Group(log=None, trustees=(), threshold=2), args)
    made = local_group(folder, threshold=wishes._threshold)
    group = replace(wishes, log=made.log, trustees=made.trustees)
    tell(f"made a log and 3 simulators in {folder}; whoever can read it can decrypt unseen")
    if group.readers or group.anyone:
        return group
    (key := PrivateKey.generate()).save(path := os.path.join(folder, "reader.key"))
    key.public.save(os.path.join(folder, "reader.pub"))
    tell(f"made a reader's key, {path}")
    return replace(group, readers={"reader": key.public})
