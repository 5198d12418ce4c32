"""What the commands share: whom to trust, files and pipes, and warnings."""

import logging
import pkgutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedReader

from translog.errors import InputError
from translog.formats.keyrule import KeyRule
from translog.formats.keys import KeyType, VerifierKey
from translog.formats.policy import Policy, lists_a_log
from translog.formats.text import (
    decode_base64,
    decode_text,
    escaped,
    printable,
)
from translog.storage.base import is_url
from translog.storage.config import (
    MAX_SETTINGS,
    LogHome,
    read_signer,
    read_verifier_keys,
)
from translog.system import files


def named_rules(args: Namespace) -> list[KeyRule]:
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


def start_server(what: str) -> Callable[[str], None]:
    from translog.servers.running import require_server

    require_server()
    logging.basicConfig(format="%(asctime)s translog: %(message)s")
    return lambda url: print(f"serving the {what} at {url}", flush=True)


def show_warnings() -> None:
    logging.basicConfig(format="translog: %(message)s")


def verifier_keys(values: Sequence[str]) -> list[VerifierKey]:
    return [key for value in values for key in read_verifier_keys(value)]


def _has_trust_flags(args: Namespace) -> bool:
    return (
        bool(args.key or args.ct_key or args.witness)
        or args.quorum is not None
        or args.origin is not None
    )


def optional_policy(args: Namespace) -> Policy | None:
    return required_policy(args) if _has_trust_flags(args) or args.policy is not None else None


def required_policy(args: Namespace) -> Policy:
    if args.policy is None:
        return Policy(_log_keys(args), verifier_keys(args.witness), args.quorum, args.origin)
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
    if args.ct_key is not None:
        if args.origin is None:
            raise InputError("--ct-key needs --origin: the log's submission URL, without https://")
        der = decode_base64(args.ct_key, "--ct-key")
        return [VerifierKey(args.origin, KeyType.CT, der), *verifier_keys(args.key)]
    if args.key:
        return verifier_keys(args.key)
    if "log" not in args or is_url(args.log) or not LogHome(args.log).key_file.exists():
        raise InputError(
            "the log's verifier key is needed: give --key VKEY, or a --policy FILE that lists it"
        )
    return [read_signer(LogHome(args.log).key_file).verifier]


@contextmanager
def open_input(name: str) -> Iterator[BufferedReader]:
    if name == "-" and sys.stdin is None:
        raise InputError("standard input is closed")
    with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as file:
        yield file


def read_input(name: str, limit: int, what: str) -> bytes:
    with open_input(name) as file:
        return files.read_limited(file, "standard input" if name == "-" else name, limit, what)


def warn(message: str) -> None:
    print(f"translog: {printable(message)}", file=sys.stderr)


def write_output(data: bytes) -> None:
    """Exact bytes for a file or a pipe. A terminal gets only text."""
    if sys.stdout.isatty():
        print("\n".join(map(escaped, data.removesuffix(b"\n").split(b"\n"))))
    else:
        sys.stdout.buffer.write(data)
