"""The commands of a witness's operator."""

from argparse import Namespace
from contextlib import closing

import translog
from translog.cli.common import (
    named_rules,
    read_input,
    show_warnings,
    start_server,
    verifier_keys,
)
from translog.formats.keys import KeyType
from translog.formats.text import (
    decode_text,
)
from translog.formats.witnessing import MAX_LIST
from translog.storage.base import is_url


def init(args: Namespace) -> None:
    kind = KeyType.ML_DSA_44 if args.ml_dsa else KeyType.COSIGNATURE
    print(translog.Witness.create(args.directory, args.name, kind).key)


def trust(args: Namespace) -> None:
    for vkey in verifier_keys([args.key]):
        translog.Witness(args.directory).trust(vkey, args.origin)


def load(args: Namespace) -> None:
    show_warnings()
    witness = translog.Witness(args.directory)
    if is_url(args.list):
        from translog.system.web import Client

        with closing(Client(args.list)) as client:
            reply = client.get("", MAX_LIST, fresh=True)
        if reply.status != 200:
            raise reply.error()
        data = reply.body
    else:
        data = read_input(args.list, MAX_LIST, "a list of logs")
    for origin in witness.load(decode_text(data, args.list)):
        print(origin)


def block(args: Namespace) -> None:
    translog.Witness(args.directory).block(args.origin)


def unblock(args: Namespace) -> None:
    translog.Witness(args.directory).unblock(args.origin)


def index(args: Namespace) -> None:
    translog.Witness(args.directory).index(args.origin, args.log, args.rule)


def key(args: Namespace) -> None:
    print(translog.Witness(args.directory).key)


def serve(args: Namespace) -> None:
    announce = start_server("witness")
    app = translog.WitnessApp(translog.Witness(args.directory, rules=named_rules(args)))
    translog.serve(app, args.host, args.port, announce)
