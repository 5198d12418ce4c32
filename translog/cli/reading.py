"""The commands that read a log."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from time import sleep

import translog
from translog.cli.checking import originals
from translog.cli.common import (
    named_rules,
    optional_policy,
    read_input,
    required_policy,
    warn,
    write_output,
)
from translog.errors import FormatError, InputError, ProofError, StorageError
from translog.formats.checkpoint import Checkpoint
from translog.formats.foreign.ct import CTEntry
from translog.formats.keyrule import KeyRule, with_code
from translog.formats.keys import KeyType
from translog.formats.prooffile import MAX_PROOF_FILE, checkpoint_in
from translog.formats.text import (
    decode_number,
    encode_base64,
    escaped,
    printable,
)
from translog.formats.tiles import MAX_ENTRY
from translog.merkle.hashing import leaf_hash
from translog.read.follower import Follower, default_state
from translog.read.history import latest_after
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.system.console import Progress, describe


def prove(args: Namespace) -> None:
    if [args.index, args.entry, args.since].count(None) != 2:
        raise InputError("prove takes either INDEX or --entry FILE, or else --since CHECKPOINT")
    # The proof carries its checkpoint, so the signature can be left to whoever checks it.
    with LogReader(args.log, optional_policy(args)) as reader:
        if args.since is not None:
            note = checkpoint_in(read_input(args.since, MAX_PROOF_FILE, "a checkpoint"))
            old = Checkpoint.parse_unverified(note)
            write_output(latest_after(reader, old).extension_file(old).to_bytes())
            return
        log = reader.latest()
        index = _find(log, args.entry) if args.index is None else args.index
        write_output(log.proof_file(index).to_bytes())


def _find(log: Snapshot, name: str) -> int:
    entry = read_input(name, MAX_ENTRY, "an entry")
    wanted, hint = leaf_hash(entry), ""
    near = {leaf_hash(original): change for change, original in originals(entry)}
    if (hinted := log._hinted(entry)) is not None:
        return hinted
    for start, leaves in log._searchable_leaves():
        if wanted in leaves:
            return start + leaves.index(wanted)
        if not hint and not near.keys().isdisjoint(leaves):
            at = next(at for at, leaf in enumerate(leaves) if leaf in near)
            hint = f": it would be entry {start + at}, but it {near[leaves[at]]}"
    raise ProofError(f"{name} is not among the log's {log.size} entries{hint}")


def get(args: Namespace) -> None:
    with LogReader(args.log, required_policy(args)) as reader:
        write_output(reader.latest().entry(args.index))


def checkpoint(args: Namespace) -> None:
    with LogReader(args.log, required_policy(args)) as reader:
        write_output(reader.latest().checkpoint.note)


def lookup(args: Namespace) -> int:
    rule = with_code(KeyRule(args.rule), named_rules(args))
    try:
        term = bytes.fromhex(args.term) if args.hex else os.fsencode(args.term)
    except ValueError:
        raise InputError(f"'{printable(args.term, 60)}' is not hex") from None
    if args.file:
        term = read_input(args.term, MAX_ENTRY, "a key")
    with LogReader(args.log, required_policy(args)) as reader:
        log = reader.latest()
        found = log.index(rule, unwitnessed=args.unwitnessed).search([term])
    for position, entry in found:
        _print_entry(position, entry, args.json)
    if not found:
        # Not 1: a script must never take a failed proof for a proof of absence.
        warn(f"none of the log's {log.size} entries has this key")
    return 0 if found else 3


def follow(args: Namespace) -> None:
    if not 0 < args.interval <= 86400:
        raise InputError("--interval is a number of seconds above 0, up to a day")
    policy = required_policy(args)
    start = None if args.start == "end" else decode_number(args.start, "--start")
    with LogReader(args.log, policy) as reader:
        state = args.state or default_state(policy, reader.latest().checkpoint)
        follower = Follower(reader, state, start)
        is_ct = any(key.type == KeyType.CT for key in policy.log_keys)
        show = _print_certificate if is_ct else _print_entry
        _print_entries(follower, show, args.json)
        while not args.once:
            sleep(args.interval)
            try:
                _print_entries(follower, show, args.json)
            except StorageError as error:
                warn(f"{describe(error)}; trying again")


def _print_entries(
    follower: Follower, show: Callable[[int, bytes, bool], None], as_json: bool
) -> None:
    for batch in follower.poll():
        for index, entry in enumerate(batch.entries, batch.start):
            show(index, entry, as_json)
        sys.stdout.flush()


def _print_entry(index: int, entry: bytes, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"index": index, "entry": encode_base64(entry)}))
    else:
        print(f"{index}\t{escaped(entry)}")


def _print_certificate(index: int, entry: bytes, as_json: bool) -> None:
    logged, names = CTEntry.parse(entry), None
    try:
        names = logged.names()
    except FormatError as error:
        warn(f"entry {index}: {error}")
    kind = "certificate" if logged.issuer_key_hash is None else "precertificate"
    if as_json:
        record = {"index": index, "entry": encode_base64(entry), "kind": kind}
        print(json.dumps(record | {"timestamp": logged.timestamp, "names": names}))
    elif names is None:
        print(f"{index}\tunreadable\t")
    else:
        shown = (escaped(name.encode(errors="replace")).replace(" ", "\\x20") for name in names)
        print(f"{index}\t{kind}\t{' '.join(shown)}")


def mirror(args: Namespace) -> None:
    with Progress("copying entries") as progress:
        copied = translog.mirror(args.log, args.directory, required_policy(args), progress=progress)
    print(f"ok: {copied.head.size} entries, root {encode_base64(copied.head.root)}")


def fsck(args: Namespace) -> None:
    with Progress("checking entries") as progress:
        report = translog.fsck(
            args.log, required_policy(args), repair=args.repair, progress=progress
        )
    for damage in report.damage:
        state = " (rebuilt)" if damage.repaired else ""
        print(f"{damage.path} {printable(damage.problem)}{state}")
    if left := [damage for damage in report.damage if not damage.repaired]:
        others = f" (the first of {len(left)} faults)" if left[1:] else ""
        rebuildable = all(damage.repairable for damage in left)
        advice = "--repair can rebuild that" if rebuildable else "that needs a backup or a mirror"
        raise ProofError(f"{left[0].path} {left[0].problem}{others}: {advice}")
    head = report.checkpoint.head
    print(f"ok: {head.size} entries, root {encode_base64(head.root)}")
