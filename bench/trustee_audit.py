"""A first full audit, beside the bare hashing of the same entries, and a repeated audit."""

import argparse
import hashlib
import io
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import trustee
from bench.measure import best_times, print_table, run_process
from translog import DurableLog

_ENTRY = 200  # bytes: a request with a short purpose
_BLOCK = 2**16


def _entries(count: int) -> Iterator[bytes]:
    for start in range(0, count, _BLOCK):
        noise = hashlib.shake_128(b"%d" % start).digest(_ENTRY * min(_BLOCK, count - start))
        yield from (noise[at : at + _ENTRY] for at in range(0, len(noise), _ENTRY))


def _bare(block: list[bytes], count: int) -> None:
    """The leaf and node hashes of a tree of `count` entries, which are already in memory."""
    sha256 = hashlib.sha256
    for start in range(0, count, _BLOCK):
        row = [sha256(b"\0" + entry).digest() for entry in islice(block, count - start)]
        while len(row) > 1:
            pairs = iter(row)
            row = [sha256(b"\1" + a + b).digest() for a, b in zip(pairs, pairs, strict=False)]


def _prepare(folder: Path, count: int) -> None:
    with DurableLog.create(folder / "log", "bench") as log:
        cards = []
        for name in "abc":
            cards.append(trustee.init(trustee.open_device(f"sim:{folder / name}"), log.key))
            cards[-1].save(folder / f"{name}.trustee")
        trustee.encrypt(io.BytesIO(), folder / "sealed", trustees=cards, anyone=True)
        log.extend(_entries(count))


def _command(folder: Path) -> list[str | Path]:
    cards = [f"--trustee={path}" for path in folder.glob("*.trustee")]
    place = [f"--log={folder / 'log'}", f"--state={folder / 'state'}"]
    return [sys.executable, "-m", "trustee", "audit", folder / "sealed", *cards, *place]


def _compare(folder: Path, count: int, rounds: int) -> list[float]:
    cards = [trustee.Card.load(path) for path in folder.glob("*.trustee")]
    receipt, block = trustee.load_receipt(folder / "sealed"), list(_entries(_BLOCK))

    def audit() -> None:
        [result] = trustee.audit([receipt], trustees=cards, log=folder / "log")
        if (result.verdict, result.entries_read) != (trustee.Verdict.NOT_REQUESTED, count):
            sys.exit("the audit did not read the whole log")

    return best_times(audit, lambda: _bare(block, count), rounds=rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000_000, 10_000_000])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--prepare", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.prepare:
        return _prepare(args.prepare, args.sizes[0])
    with tempfile.TemporaryDirectory() as name:
        # The commands come first, while this process is small: a child inherits its peak memory.
        commands = {}
        for count in args.sizes:
            (folder := Path(name, str(count))).mkdir()
            prepare = [sys.executable, "-m", "bench.trustee_audit", f"--prepare={folder}"]
            run_process([*prepare, str(count)])
            commands[count] = run_process(_command(folder)), run_process(_command(folder))
        rows = []
        for count, (first, again) in commands.items():
            ours, bare = _compare(Path(name, str(count)), count, args.rounds)
            cells = f"{ours:.2f} s", f"{bare:.2f} s", f"{ours / bare:.2f}"
            whole = f"{first.cpu_seconds:.2f} s, {first.megabytes:.0f} MB"
            rows.append([f"{count:,}", *cells, whole, f"{again.cpu_seconds:.2f} s"])
    header = ["entries", "first audit", "bare hashing", "ratio", "whole command", "repeated"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
