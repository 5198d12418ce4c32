"""The `translog` command. Its arguments are here, and what each command does is in the modules.

It may use every other room.
"""

from collections.abc import Sequence
from importlib import import_module

from translog import __version__
from translog.system.console import Parser, run_command

_ANY_LOG = "a log's directory, a tile tree, or an http, https or s3 URL"
_OWN_LOG = "the directory that init made"
_OLD = "a file with the old checkpoint, or a proof that carries it"
_RULE = "entry, bytes START LENGTH, word N or app NAME"
_WRITING = ("init", "append", "index", "serve", "key", "rekey", "recover")
_MODULES = {"check": "checking", **dict.fromkeys(_WRITING, "writing")}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)

    def run() -> int | None:
        module, name = arguments.run
        status: int | None = getattr(import_module(f"{__name__}.{module}"), name)(arguments)
        return status

    return run_command("translog", run)


def _parser() -> Parser:
    parser = Parser(
        prog="translog",
        description="Run, read and check transparency logs.",
        epilog="Exit status: 0 success, 1 a check failed, 2 bad usage or unreadable input, "
        "3 lookup proved that there is no such entry.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, log: str | None) -> Parser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(run=(_MODULES.get(name, "reading"), name))
        if log:
            sub.add_argument("log", metavar="LOG", help=log)
        return sub

    sub = command("init", "make an empty log, and print its verifier key", "a new directory")
    sub.add_argument("--origin", required=True, metavar="NAME", help="such as example.com/log")
    sub.add_argument("--storage", metavar="URL", help="keep the tree in s3://BUCKET/PREFIX")
    sub.add_argument("--deduplicate", action="store_true", help="log equal entries only once")
    sub.add_argument("--private-key", metavar="FILE", help="use this key instead of a new one")
    sub.add_argument("--index", metavar="RULE", help=f"keep a verifiable index: {_RULE}")

    sub = command("append", "add entries, and print their indexes", f"{_OWN_LOG}, or its server")
    sub.add_argument("files", nargs="*", metavar="FILE", help="one entry each; - is standard input")
    sub.add_argument("--lines", metavar="FILE", help="each line of FILE is an entry")
    _token_argument(sub)
    _code_argument(sub)

    sub = command("prove", "print a proof of presence, or of extension", _ANY_LOG)
    sub.add_argument("index", nargs="?", type=int, metavar="INDEX", help="counted from 0")
    sub.add_argument("--entry", metavar="FILE", help="find the index of this entry instead")
    sub.add_argument("--since", metavar="CHECKPOINT", help=f"prove extension instead: {_OLD}")
    _trust_arguments(sub)

    sub = command("check", "verify a proof, a Sigstore bundle or a Sigsum proof, offline", None)
    sub.add_argument("proof", metavar="PROOF", help="the proof's file; - is standard input")
    sub.add_argument("--entry", metavar="FILE", help="the entry's exact bytes, or the signed file")
    sub.add_argument("--since", metavar="CHECKPOINT", help=f"for a proof of extension: {_OLD}")
    sub.add_argument("--trusted-root", metavar="FILE", help="for a bundle: trusted_root.json")
    sub.add_argument("--submitter", action="append", metavar="KEY", help="for Sigsum: who signed")
    _trust_arguments(sub)

    sub = command("get", "print one entry", _ANY_LOG)
    sub.add_argument("index", type=int, metavar="INDEX", help="counted from 0")
    _trust_arguments(sub)

    _code_argument(command("index", "update the log's index, and renew the cosignatures", _OWN_LOG))
    sub = command("lookup", "print every entry with a key, as the log's index proves", _ANY_LOG)
    sub.add_argument("term", metavar="KEY", help="the key, as text")
    sub.add_argument("--rule", required=True, help="the index's key rule")
    form = sub.add_mutually_exclusive_group()
    form.add_argument("--hex", action="store_true", help="KEY is in hex")
    form.add_argument("--file", action="store_true", help="KEY is the name of a file that holds it")
    sub.add_argument("--unwitnessed", action="store_true", help="take the log's word for the index")
    sub.add_argument("--json", action="store_true", help="a JSON line each, with exact bytes")
    _code_argument(sub)
    _trust_arguments(sub)

    _trust_arguments(command("checkpoint", "verify and print the latest checkpoint", _ANY_LOG))

    sub = command("follow", "print new entries, and stop at a fork or a rollback", _ANY_LOG)
    sub.add_argument("--state", metavar="FILE", help="default: in ~/.local/state/translog")
    sub.add_argument("--once", action="store_true", help="exit after catching up")
    sub.add_argument("--interval", type=float, default=2, metavar="SECONDS", help="default: 2")
    sub.add_argument("--start", default="0", metavar="INDEX", help="for a first run; or 'end'")
    sub.add_argument("--json", action="store_true", help="a JSON line each, with exact bytes")
    _trust_arguments(sub)

    sub = command("mirror", "make a verified copy of a log, or bring it up to date", _ANY_LOG)
    sub.add_argument("directory", metavar="DIR", help="new, empty, or an earlier copy")
    _trust_arguments(sub)

    sub = command("fsck", "check every file of a log against its checkpoint", _ANY_LOG)
    sub.add_argument("--repair", action="store_true", help="rebuild hash tiles from the entries")
    _trust_arguments(sub)

    sub = command("serve", "serve a log over HTTP, and accept POST /add", _OWN_LOG)
    _listen_arguments(sub, 8080)
    _token_argument(sub)
    sub.add_argument("--queue", type=int, default=10_000, metavar="N", help="entries that may wait")
    sub.add_argument("--deduplicate", action="store_true", help="even if log.toml does not say so")
    sub.add_argument("--no-cors", action="store_true", help="keep web pages from reading the log")
    _code_argument(sub)

    command("key", "print the log's verifier key", _OWN_LOG)
    sub = command("rekey", "give the log a new key, and print its verifier key", _OWN_LOG)
    sub.add_argument("--old-key", metavar="VKEY", help="needed if the private key is lost")
    sub.add_argument("--type", choices=["ed25519", "ml-dsa-44"], help="default: the old key's")
    sub.add_argument("--overlap", action="store_true", help="sign with the old key too, for now")
    sub.add_argument("--finish", action="store_true", help="end an overlap; makes no new key")
    command("recover", "publish what a restored backup holds beyond its checkpoint", _OWN_LOG)
    _witness_commands(command("witness", "cosign logs' checkpoints", None))
    parser.finish(__version__)
    return parser


def _witness_commands(parser: Parser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> Parser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(run=("witness", name))
        sub.add_argument("directory", metavar="DIR", help="the witness's key and memory")
        return sub

    sub = command("init", "make a witness, and print its verifier key")
    sub.add_argument("--name", required=True, help="such as example.org/witness")
    sub.add_argument("--ml-dsa", action="store_true", help="use ML-DSA-44 instead of Ed25519")
    sub = command("trust", "add a log, or a log's new key")
    sub.add_argument("--key", required=True, metavar="VKEY", help="the log's verifier key")
    sub.add_argument("--origin", metavar="NAME", help="default: the key's name")
    command("key", "print the witness's verifier key")
    sub = command("load", "add the new logs of a published list, and print their origins")
    sub.add_argument("list", metavar="LIST", help="a file or URL in the logs/v0 format")
    for name, summary in ("block", "refuse a log's requests"), ("unblock", "accept them again"):
        command(name, summary).add_argument("origin", metavar="ORIGIN", help="the log's origin")
    sub = command("index", "rebuild a log's index from now on, and cosign it")
    sub.add_argument("--origin", required=True, metavar="NAME", help="a log that is trusted")
    sub.add_argument("--log", required=True, metavar="LOG", help="where to read its entries")
    sub.add_argument("--rule", required=True, help=f"the index's key rule: {_RULE}")
    sub = command("serve", "answer logs' requests for cosignatures")
    _listen_arguments(sub, 8081)
    _code_argument(sub)


def _code_argument(parser: Parser) -> None:
    summary = "import the KeyRule that has the function of an app rule"
    parser.add_argument(
        "--rule-from", action="append", default=[], metavar="MODULE:NAME", help=summary
    )


def _trust_arguments(parser: Parser) -> None:
    group = parser.add_argument_group("whom to trust (a VKEY may also be a file of keys)")
    group.add_argument("--key", action="append", default=[], metavar="VKEY", help="the log's key")
    group.add_argument("--ct-key", metavar="BASE64", help="a CT log's key, as its lists give it")
    group.add_argument("--witness", action="append", default=[], metavar="VKEY", help="repeatable")
    group.add_argument("--quorum", type=int, metavar="K", help="witnesses needed; default: all")
    group.add_argument("--origin", metavar="NAME", help="accept only this origin")
    group.add_argument(
        "--policy",
        metavar="FILE",
        help="a tlog-policy file, instead of the above; --key if it lists no log",
    )


def _token_argument(parser: Parser) -> None:
    summary = "holds the writers' bearer token; default: $TRANSLOG_TOKEN"
    parser.add_argument("--token-file", metavar="FILE", help=summary)


def _listen_arguments(parser: Parser, port: int) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    parser.add_argument("--port", type=int, default=port, help=f"default: {port}; 0 picks one")
