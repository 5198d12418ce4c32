"""The command's options, and the combinations that it refuses."""

import argparse
import os
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NoReturn

PROGRAM = "translog-verify"
_SHELLS = ("bash", "zsh", "fish", "powershell")
_ONE_DASH = "h|j.*|lib|set|parse-only|html|graph|in|out|commandLineGraph|test|help"
_STATUSES = """exit status:
  0  every lemma and query is true (with --expect: as recorded)
  1  one is false or cannot be proved
  2  bad usage, or a model or certificate that cannot be read
  3  the verifier itself failed"""


class Refusal(Exception):
    """Bad usage, with the one line that says why."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Refusal(f"{message} (see --help)")


def _parser() -> _Parser:
    parser = _Parser(
        prog=PROGRAM,
        usage="%(prog)s [-lib FILE]... MODEL.pv... [options]\n       %(prog)s --bundled [NAME]...",
        description="Proves or refutes the queries of models in ProVerif's typed language.",
        epilog=_STATUSES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "models", nargs="*", metavar="MODEL.pv", help="several run in parallel; - is standard input"
    )
    add("-lib", "--lib", action="append", default=[], metavar="FILE", help="a library; repeatable")
    add(
        "-set",
        "--set",
        action="append",
        default=[],
        nargs=2,
        metavar=("NAME", "VALUE"),
        help="as `set NAME = VALUE.` before the model",
    )
    add("--timeout", type=float, metavar="SECONDS", help="give up on each file after this long")
    add("-j", "--jobs", type=int, metavar="N", help="processes to use (default: one a core)")
    add(
        "--certify", action="store_true", help="say `is true` only if the checker accepts the proof"
    )
    saved = parser.add_mutually_exclusive_group().add_argument
    saved("--certificate", metavar="FILE", help="certify, and keep the certificate there")
    saved("--check-certificate", metavar="FILE", help="check that certificate, without the engine")
    add("--json", action="store_true", help="print one JSON document instead of text")
    add("--html", metavar="FILE", help="also write a page with a diagram of each attack")
    verdicts = parser.add_mutually_exclusive_group().add_argument
    verdicts("--record", metavar="FILE", help="save the verdicts there, whatever they are")
    verdicts("--expect", metavar="FILE", help="fail only if a verdict differs from that record")
    add("--interface", metavar="FILE", help="axioms to prove each MODEL.pv from")
    add(
        "--implementation",
        action="append",
        default=[],
        metavar="FILE",
        help="check the interface's axioms against it; repeatable",
    )
    add("--concrete", action="store_true", help="run each model on each implementation instead")
    add("--export", metavar="DIR", help="write plain ProVerif there, and prove nothing")
    add(
        "--force",
        action="store_true",
        help="let --html, --certificate or --export replace other files",
    )
    add("-parse-only", "--parse-only", action="store_true", help="check syntax and types only")
    add("--bundled", action="store_true", help="prove the project's own models, or those named")
    add("--version", action="store_true", help="print the version, and whether it is compiled")
    add("--completion", choices=_SHELLS, help="print the script that completes this command")

    add = parser.add_argument_group("for scripts that were written for ProVerif").add_argument
    add(
        "-html",
        "-graph",
        action="append",
        default=[],
        dest="page_folders",
        metavar="DIR",
        help="as --html DIR/index.html",
    )
    add("-in", choices=["pitype"], dest="ignored", help="the only language that is read")
    add("-out", choices=["solve"], dest="ignored", help="the only thing that is done")
    add("-commandLineGraph", dest="ignored", metavar="COMMAND", help="ignored, and never run")
    add("-test", action="store_true", help="as TRANSLOG_DEBUG=1: show where a fault of ours is")
    add("-help", action="help", help="as --help")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    if "_ARGCOMPLETE" in os.environ:  # the shell asks how the line may go on
        from argcomplete import autocomplete

        autocomplete(parser)
    # argparse completes an option with one dash even so: `-p` would prove nothing, and give 0.
    for word in takewhile("--".__ne__, words):
        if re.match(rf"-(?!({_ONE_DASH})(=.*)?$)[A-Za-z]", word):
            parser.error(f"unrecognized arguments: {word}")
    return parser.parse_intermixed_args(words)


def check_combination(options: argparse.Namespace) -> None:
    composed = options.interface is not None
    paged = options.html is not None or options.page_folders
    reported = paged or options.json or options.record or options.expect
    if "" in (options.record, options.expect):
        raise Refusal("--record and --expect need the name of a file")
    if "" in (options.certificate, options.check_certificate):
        raise Refusal("--certificate and --check-certificate need the name of a file")
    certifying = options.certify or options.certificate or options.check_certificate
    if certifying and (options.parse_only or options.export is not None):
        raise Refusal("--parse-only and --export prove nothing, so they have no certificate")
    if options.bundled:
        if options.lib or options.set or paged or options.parse_only or composed:
            raise Refusal("--bundled takes no -lib, -set, --html, --parse-only or --interface")
    elif not options.models and not options.implementation:
        raise Refusal("name a model, or give --bundled (see --help)")
    if not composed and (options.implementation or options.concrete):
        raise Refusal("--implementation and --concrete need --interface")
    if (composed or options.export is not None) and (options.set or options.parse_only):
        raise Refusal("--interface and --export do not go with --set or --parse-only")
    if options.export is not None and reported:
        raise Refusal("--export gives no results for --json or --html, or to record or expect")
    if options.parse_only and reported:
        raise Refusal("--parse-only gives no results for --json or --html, or to record or expect")
