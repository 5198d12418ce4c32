"""The commands that read a log or check a proof."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from time import sleep

import translog
from translog.cli.common import (
    named_rules,
    optional_policy,
    read_input,
    required_policy,
    warn,
    write_output,
)
from translog.errors import InputError, ProofError, SignatureError, StorageError
from translog.formats.keyrule import KeyRule, with_code
from translog.formats.prooffile import MAX_PROOF_FILE, ProofFile
from translog.formats.text import (
    decode_number,
    decode_text,
    encode_base64,
    escaped,
    printable,
    resaved,
)
from translog.formats.tiles import MAX_ENTRY
from translog.merkle.hashing import leaf_hash
from translog.read.follower import Follower, default_state
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.system.console import Progress, describe

# Other people's logs, such as Rekor v1, have entries that no bundle could hold.
_MAX_CHECKED_ENTRY = 16 << 20


def prove(args: Namespace) -> None:
    if (args.index is None) == (args.entry is None):
        raise InputError("prove takes either INDEX or --entry FILE")
    # The proof carries its checkpoint, so the signature can be left to whoever checks it.
    with LogReader(args.log, optional_policy(args)) as reader:
        log = reader.latest()
        index = _find(log, args.entry) if args.index is None else args.index
        write_output(log.proof_file(index).to_bytes())


def _find(log: Snapshot, name: str) -> int:
    entry = read_input(name, MAX_ENTRY, "an entry")
    wanted, hint = leaf_hash(entry), ""
    near = {leaf_hash(original): change for change, original in _originals(entry)}
    if (hinted := log._hinted(entry)) is not None:
        return hinted
    for start, leaves in log._searchable_leaves():
        if wanted in leaves:
            return start + leaves.index(wanted)
        if not hint and not near.keys().isdisjoint(leaves):
            at = next(at for at, leaf in enumerate(leaves) if leaf in near)
            hint = f": it would be entry {start + at}, but it {near[leaves[at]]}"
    raise ProofError(f"{name} is not among the log's {log.size} entries{hint}")


def check(args: Namespace) -> None:
    if args.proof == args.entry == "-":
        raise InputError("the proof and the entry cannot both come from standard input")
    policy = required_policy(args)
    proof = ProofFile.parse(read_input(args.proof, MAX_PROOF_FILE, "a proof"))
    entry = read_input(args.entry, _MAX_CHECKED_ENTRY, "an entry")
    try:
        checkpoint = proof.verify(entry, policy)
    except SignatureError:
        raise
    except ProofError:
        for change, original in _originals(entry):
            try:
                proof.verify(original, policy)
            except ProofError:
                continue
            raise ProofError(f"{args.entry} is not the logged entry, because it {change}") from None
        raise
    count = sum(witness in checkpoint.signers for witness in policy.witnesses)
    cosigned = f", cosigned by {count} of {len(policy.witnesses)}" if policy.witnesses else ""
    origin = printable(checkpoint.origin)
    names = [key.name for key in policy.log_keys]
    if policy.witnesses and policy.origin is None and checkpoint.origin not in names:
        warn(f"witnesses cosign other logs too: if {origin} is the right one, give it as --origin")
    print(f"ok: entry {proof.index} is in {origin} at size {checkpoint.head.size}{cosigned}")


def _originals(entry: bytes) -> Iterator[tuple[str, bytes]]:
    """What the entry may have been before an editor saved it, to explain a failed check."""
    forms = [("", entry)]
    if change := resaved(entry):
        with suppress(InputError):
            forms.append((change, decode_text(entry, "").encode()))
    else:
        forms.append(("was saved with LF in place of CRLF", entry.replace(b"\n", b"\r\n")))
    seen = {leaf_hash(entry)}
    for change, form in forms:
        joint, bare = f"{change} and " if change else "", form.rstrip(b" \t\n")
        trimmed = b"\n".join(line.rstrip(b" \t") for line in form.split(b"\n"))
        for explanation, original in (
            (change, form),
            (f"{joint}has gained a final newline", form.removesuffix(b"\n")),
            (f"{joint}has lost its final newline", form + b"\n"),
            (f"{joint}has gained spaces at the ends of lines", trimmed),
            (f"{joint}has gained blank lines at its end", bare + b"\n"),
            (f"{joint}has gained blank lines at its end", bare),
        ):
            if (leaf := leaf_hash(original)) not in seen:
                seen.add(leaf)
                yield explanation, original


def get(args: Namespace) -> None:
    with LogReader(args.log, required_policy(args)) as reader:
        write_output(reader.latest().entry(args.index))


def checkpoint(args: Namespace) -> None:
    with LogReader(args.log, required_policy(args)) as reader:
        write_output(reader.latest().checkpoint.note)


def lookup(args: Namespace) -> None:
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
        raise ProofError(f"none of the log's {log.size} entries has this key")


def follow(args: Namespace) -> None:
    if not 0 < args.interval <= 86400:
        raise InputError("--interval is a number of seconds above 0, up to a day")
    policy = required_policy(args)
    start = None if args.start == "end" else decode_number(args.start, "--start")
    with LogReader(args.log, policy) as reader:
        state = args.state or default_state(policy, reader.latest().checkpoint)
        follower = Follower(reader, state, start)
        _print_entries(follower, args.json)
        while not args.once:
            sleep(args.interval)
            try:
                _print_entries(follower, args.json)
            except StorageError as error:
                warn(f"{describe(error)}; trying again")


def _print_entries(follower: Follower, as_json: bool) -> None:
    for batch in follower.poll():
        for index, entry in enumerate(batch.entries, batch.start):
            _print_entry(index, entry, as_json)
        sys.stdout.flush()


def _print_entry(index: int, entry: bytes, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"index": index, "entry": encode_base64(entry)}))
    else:
        print(f"{index}\t{escaped(entry)}")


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
