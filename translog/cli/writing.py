"""The commands of a log's operator and writers."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import translog
from translog.cli.common import (
    named_rules,
    open_input,
    read_input,
    show_warnings,
    start_server,
    verifier_keys,
    warn,
)
from translog.errors import InputError
from translog.formats.keyrule import KeyRule
from translog.formats.keys import KeyType
from translog.formats.lines import read_lines
from translog.formats.tiles import MAX_ENTRY
from translog.storage.base import is_url
from translog.storage.config import (
    LogHome,
    Settings,
    read_signer,
    read_token,
)
from translog.system.console import Progress, describe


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
    with translog.DurableLog(args.log, rules=named_rules(args)) as log:
        _append(args, log)
        if log.settings.index is not None:
            try:
                _update_index(log)
            except (translog.Error, OSError) as error:
                warn(f"the entries are in the log, but its index is behind: {describe(error)}")


def _append(args: Namespace, log: "translog.LogWriter") -> None:
    if args.files:
        _print_indexes(log.stream([read_input(name, MAX_ENTRY, "an entry") for name in args.files]))
        return
    with open_input(args.lines) as file:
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


def _noting_encoding(chunks: Iterator[list[bytes]], name: str) -> Iterator[list[bytes]]:
    for lines in chunks:
        try:
            b"\n".join(lines).decode()
        except UnicodeDecodeError:
            warn(f"{name} is not UTF-8 text, so its lines are logged as the bytes that they are")
            yield lines
            yield from chunks
        else:
            yield lines


def _print_indexes(batches: Iterable[Sequence[int]]) -> None:
    for indexes in batches:
        print("\n".join(map(str, indexes)), flush=True)


def index(args: Namespace) -> None:
    show_warnings()
    with translog.DurableLog(args.log, rules=named_rules(args)) as log:
        log.refresh()
        print(f"ok: {_update_index(log).size} entries are indexed")


def _update_index(log: "translog.DurableLog") -> translog.Head:
    with Progress("indexing entries") as progress:
        return log.update_index(progress)


def serve(args: Namespace) -> None:
    announce = start_server("log")
    settings, token = LogHome(args.log).settings(), read_token(args.token_file)
    settings = replace(settings, deduplicate=settings.deduplicate or args.deduplicate)
    if token is None and args.host not in ("127.0.0.1", "::1", "localhost"):
        warn("there is no token, so anyone who can connect can add")
    with translog.DurableLog(args.log, settings=settings, rules=named_rules(args)) as log:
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
    old = None if args.old_key is None else verifier_keys([args.old_key])[0]
    kind = args.type and KeyType[args.type.upper().replace("-", "_")]
    print(translog.rekey(args.log, old, type=kind, overlap=args.overlap))


def recover(args: Namespace) -> None:
    with translog.DurableLog(args.log) as log:
        print(f"ok: {log.recover().size} entries are published")
