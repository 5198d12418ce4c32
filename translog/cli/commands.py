"""The translog commands: each reads its arguments, makes library calls, and prints."""

import json
import logging
import os
import pkgutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from io import BufferedReader
from itertools import chain
from time import sleep

import translog
from translog.errors import InputError, ProofError, SignatureError, StorageError
from translog.formats.keyrule import KeyRule, with_code
from translog.formats.keys import KeyType, VerifierKey
from translog.formats.lines import read_lines
from translog.formats.policy import Policy, lists_a_log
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
from translog.formats.witnessing import MAX_LIST
from translog.merkle.hashing import leaf_hash
from translog.read.follower import Follower, default_state
from translog.read.reader import LogReader
from translog.read.snapshot import Snapshot
from translog.storage.base import is_url
from translog.storage.config import (
    MAX_SETTINGS,
    LogHome,
    Settings,
    read_signer,
    read_token,
    read_verifier_keys,
)
from translog.system import files
from translog.system.console import Progress, describe

# Other people's logs, such as Rekor v1, have entries that no bundle could hold.
_MAX_CHECKED_ENTRY = 16 << 20


def init(args: Namespace) -> None:
    key = None if args.private_key is None else read_signer(args.private_key)
    rule = None if args.index is None else KeyRule(args.index)
    settings = Settings(storage=args.storage, deduplicate=args.deduplicate, index=rule)
    with translog.DurableLog.create(args.log, args.origin, key=key, settings=settings) as log:
        print(log.key)


def append(args: Namespace) -> None:
    if bool(args.files) == (args.lines is not None):
        raise InputError("append takes either FILE... or --lines FILE")
    token = read_token(args.token_file)
    if is_url(args.log):
        with translog.open_writer(args.log, token=token) as remote:
            _append(args, remote)
        return
    with translog.DurableLog(args.log, rules=_rules(args)) as log:
        _append(args, log)
        if log.settings.index is not None:
            try:
                _update_index(log)
            except (translog.Error, OSError) as error:
                _warn(f"the entries are in the log, but its index is behind: {describe(error)}")


def _append(args: Namespace, log: "translog.LogWriter") -> None:
    if args.files:
        _print_indexes(log.stream([_read(name, MAX_ENTRY, "an entry") for name in args.files]))
        return
    with _open(args.lines) as file:
        chunks = _noting_encoding(read_lines(file, args.lines), args.lines)
        if file.seekable():
            # A first pass finds a bad line while the log is still untouched.
            start = file.tell()
            for _ in chunks:
                pass
            file.seek(start)
            chunks = read_lines(file, args.lines)
            if not is_url(args.log):
                _print_indexes(log.stream(chain.from_iterable(chunks)))
                return
        for lines in chunks:
            _print_indexes(log.stream(lines))


def index(args: Namespace) -> None:
    _show_warnings()
    with translog.DurableLog(args.log, rules=_rules(args)) as log:
        print(f"ok: {_update_index(log).size} entries are indexed")


def _update_index(log: "translog.DurableLog") -> translog.Head:
    with Progress("indexing entries") as progress:
        return log.update_index(progress)


def lookup(args: Namespace) -> None:
    rule = with_code(KeyRule(args.rule), _rules(args))
    try:
        term = bytes.fromhex(args.term) if args.hex else os.fsencode(args.term)
    except ValueError:
        raise InputError(f"'{printable(args.term, 60)}' is not hex") from None
    if args.file:
        term = _read(args.term, MAX_ENTRY, "a key")
    with LogReader(args.log, _policy(args)) as reader:
        log = reader.latest()
        found = log.index(rule, unwitnessed=args.unwitnessed).search([term])
    for position, entry in found:
        _print_entry(position, entry, args.json)
    if not found:
        raise ProofError(f"none of the log's {log.size} entries has this key")


def _rules(args: Namespace) -> list[KeyRule]:
    """Code runs only if it is named here, by whoever runs the command. No file or log can."""
    rules = []
    for name in args.rule_from:
        try:
            rule = pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"cannot import {name} (is it on PYTHONPATH?): {error}") from None
        if not isinstance(rule, KeyRule):
            raise InputError(f"{name} is not a translog.KeyRule")
        rules.append(rule)
    return rules


def _noting_encoding(chunks: Iterator[list[bytes]], name: str) -> Iterator[list[bytes]]:
    for lines in chunks:
        try:
            b"\n".join(lines).decode()
        except UnicodeDecodeError:
            _warn(f"{name} is not UTF-8 text, so its lines are logged as the bytes that they are")
            yield lines
            yield from chunks
        else:
            yield lines


def _print_indexes(batches: Iterable[Sequence[int]]) -> None:
    for indexes in batches:
        print("\n".join(map(str, indexes)), flush=True)


def prove(args: Namespace) -> None:
    if (args.index is None) == (args.entry is None):
        raise InputError("prove takes either INDEX or --entry FILE")
    # The proof carries its checkpoint, so the signature can be left to whoever checks it.
    with LogReader(args.log, _given_policy(args)) as reader:
        log = reader.latest()
        index = _find(log, args.entry) if args.index is None else args.index
        _write(log.proof_file(index).to_bytes())


def _find(log: Snapshot, name: str) -> int:
    entry = _read(name, MAX_ENTRY, "an entry")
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
    policy = _policy(args)
    proof = ProofFile.parse(_read(args.proof, MAX_PROOF_FILE, "a proof"))
    entry = _read(args.entry, _MAX_CHECKED_ENTRY, "an entry")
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
        _warn(f"witnesses cosign other logs too: if {origin} is the right one, give it as --origin")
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
    with LogReader(args.log, _policy(args)) as reader:
        _write(reader.latest().entry(args.index))


def checkpoint(args: Namespace) -> None:
    with LogReader(args.log, _policy(args)) as reader:
        _write(reader.latest().checkpoint.note)


def follow(args: Namespace) -> None:
    if not 0 < args.interval <= 86400:
        raise InputError("--interval is a number of seconds above 0, up to a day")
    policy = _policy(args)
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
                _warn(f"{describe(error)}; trying again")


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
        report = translog.fsck(args.log, _policy(args), repair=args.repair, progress=progress)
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


def serve(args: Namespace) -> None:
    announce = _start_server("log")
    settings, token = LogHome(args.log).settings(), read_token(args.token_file)
    settings = replace(settings, deduplicate=settings.deduplicate or args.deduplicate)
    if token is None and args.host not in ("127.0.0.1", "::1", "localhost"):
        _warn("there is no token, so anyone who can connect can add")
    with translog.DurableLog(args.log, settings=settings, rules=_rules(args)) as log:
        app = translog.LogApp(log, token=token, queue=args.queue, cors=not args.no_cors)
        translog.serve(app, args.host, args.port, announce)


def key(args: Namespace) -> None:
    print(read_signer(LogHome(args.log).key_file).verifier)


def rekey(args: Namespace) -> None:
    if args.finish:
        if args.old_key or args.type or args.overlap:
            raise InputError("--finish makes no new key, and takes no other flag")
        print(translog.end_overlap(args.log))
        return
    old = None if args.old_key is None else _keys([args.old_key])[0]
    kind = args.type and KeyType[args.type.upper().replace("-", "_")]
    print(translog.rekey(args.log, old, type=kind, overlap=args.overlap))


def recover(args: Namespace) -> None:
    with translog.DurableLog(args.log) as log:
        print(f"ok: {log.recover().size} entries are published")


def witness_init(args: Namespace) -> None:
    kind = KeyType.ML_DSA_44 if args.ml_dsa else KeyType.COSIGNATURE
    print(translog.Witness.create(args.directory, args.name, kind).key)


def witness_trust(args: Namespace) -> None:
    for vkey in _keys([args.key]):
        translog.Witness(args.directory).trust(vkey, args.origin)


def witness_load(args: Namespace) -> None:
    _show_warnings()
    witness = translog.Witness(args.directory)
    if is_url(args.list):
        from translog.system.web import Client

        with closing(Client(args.list)) as client:
            reply = client.get("", MAX_LIST, fresh=True)
        if reply.status != 200:
            raise reply.error()
        data = reply.body
    else:
        data = _read(args.list, MAX_LIST, "a list of logs")
    for origin in witness.load(decode_text(data, args.list)):
        print(origin)


def witness_block(args: Namespace) -> None:
    translog.Witness(args.directory).block(args.origin)


def witness_unblock(args: Namespace) -> None:
    translog.Witness(args.directory).unblock(args.origin)


def witness_index(args: Namespace) -> None:
    translog.Witness(args.directory).index(args.origin, args.log, args.rule)


def witness_key(args: Namespace) -> None:
    print(translog.Witness(args.directory).key)


def witness_serve(args: Namespace) -> None:
    announce = _start_server("witness")
    app = translog.WitnessApp(translog.Witness(args.directory, rules=_rules(args)))
    translog.serve(app, args.host, args.port, announce)


def _start_server(what: str) -> Callable[[str], None]:
    from translog.servers.asgi import require_server

    require_server()
    logging.basicConfig(format="%(asctime)s translog: %(message)s")
    return lambda url: print(f"serving the {what} at {url}", flush=True)


def _show_warnings() -> None:
    logging.basicConfig(format="translog: %(message)s")


def _keys(values: Sequence[str]) -> list[VerifierKey]:
    return [key for value in values for key in read_verifier_keys(value)]


def _has_trust_flags(args: Namespace) -> bool:
    return bool(args.key or args.witness) or args.quorum is not None or args.origin is not None


def _given_policy(args: Namespace) -> Policy | None:
    return _policy(args) if _has_trust_flags(args) or args.policy is not None else None


def _policy(args: Namespace) -> Policy:
    if args.policy is None:
        return Policy(_log_keys(args), _keys(args.witness), args.quorum, args.origin)
    # The specification lets names and comments hold any bytes.
    data = files.read_bytes(args.policy, MAX_SETTINGS, "a policy")
    text = decode_text(data, args.policy, "surrogateescape")
    if args.witness or args.quorum is not None:
        raise InputError("--policy replaces --witness and --quorum")
    if not lists_a_log(text):
        return Policy.parse(text, _log_keys(args), args.origin)
    if _has_trust_flags(args):
        raise InputError("--policy replaces --key and --origin, when the policy lists a log")
    return Policy.parse(text)


def _log_keys(args: Namespace) -> list[VerifierKey]:
    if args.key:
        return _keys(args.key)
    if "log" not in args or is_url(args.log) or not LogHome(args.log).key_file.exists():
        raise InputError(
            "the log's verifier key is needed: give --key VKEY, or a --policy FILE that lists it"
        )
    return [read_signer(LogHome(args.log).key_file).verifier]


@contextmanager
def _open(name: str) -> Iterator[BufferedReader]:
    if name == "-" and sys.stdin is None:
        raise InputError("standard input is closed")
    with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as file:
        yield file


def _read(name: str, limit: int, what: str) -> bytes:
    with _open(name) as file:
        return files.read_limited(file, "standard input" if name == "-" else name, limit, what)


def _warn(message: str) -> None:
    print(f"translog: {printable(message)}", file=sys.stderr)


def _write(data: bytes) -> None:
    """Exact bytes for a file or a pipe. A terminal gets only text."""
    if sys.stdout.isatty():
        print("\n".join(map(escaped, data.removesuffix(b"\n").split(b"\n"))))
    else:
        sys.stdout.buffer.write(data)
