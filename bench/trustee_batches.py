"""Many small files with 2 of 3 simulators: sealing, opening and auditing, as whole commands."""

import argparse
import filecmp
import io
import os
import sys
import tempfile
from pathlib import Path

import translog
import trustee
from bench.measure import Run, print_table, run_process
from trustee.formats.record import Request

_SIZE = 1000  # bytes in each file
_ASKED = 100  # one receipt in this many is requested


def _name(number: int) -> str:
    return f"{number // 1000}/{number}"


def _trustee(folder: Path, *words: str | Path, status: int = 0) -> Run:
    os.environ["XDG_STATE_HOME"] = str(folder / "state")
    os.sync()  # so that no job pays for the writes of the one before
    group = f"--group={folder / 'g.group'}"
    return run_process([sys.executable, "-m", "trustee", *words, group], status=status)


def _new_group(folder: Path) -> tuple[trustee.Group, trustee.PrivateKey]:
    (key := trustee.PrivateKey.generate()).save(folder / "bob.key")
    group = trustee.local_group(folder / "group", readers={"bob": key.public})
    group.save(folder / "g.group")
    return group, key


def _files(folder: Path, count: int) -> list[list[str]]:
    _new_group(folder)
    plain, sealed, opened = (folder / name for name in ("plain", "sealed", "opened"))
    for path in (plain / _name(number) for number in range(count)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.urandom(_SIZE))
    reader = f"--key={folder / 'bob.key'}", "--purpose=a benchmark"
    runs = {
        "encrypt": _trustee(folder, "encrypt", plain, "-o", sealed),
        "decrypt": _trustee(folder, "decrypt", sealed, *reader, "-o", opened),
    }
    if len(filecmp.cmpfiles(plain, opened, map(_name, range(count)), shallow=False)[0]) != count:
        sys.exit("the files did not come back")
    return [
        [f"`{job}`", f"{count / run.seconds:,.0f}", f"{count / run.cpu_seconds:,.0f}", _peak(run)]
        for job, run in runs.items()
    ]


def _prepare_receipts(folder: Path, count: int) -> None:
    """Sealed in lots of 100, between which the log grows by one entry for each record."""
    group, key = _new_group(folder)
    with translog.DurableLog(folder / "group/log") as log:
        for start in range(0, count, _ASKED):
            sealer = group._sealer(print)
            for path in (folder / "mine" / _name(n) for n in range(start, count)[:_ASKED]):
                receipt = sealer.new_envelope()[0].receipt
                path.parent.mkdir(parents=True, exist_ok=True)
                path.with_suffix(".receipt").write_text(receipt.to_text())
            request = Request.sign(key, receipt.record_id, "a benchmark", 0).encode()
            log.extend([request, *(request[:5] + os.urandom(195) for _ in range(_ASKED - 1))])
    group.encrypt(io.BytesIO(), folder / "last")
    group.decrypt(folder / "last", io.BytesIO(), key=key, purpose="to move the roots")


def _audits(folder: Path, count: int) -> list[Run]:
    run_process([sys.executable, "-m", __spec__.name, f"--prepare={folder}", f"--receipts={count}"])
    runs = [_trustee(folder, "audit", folder / "mine", status=3) for _ in ("first", "repeated")]
    asked = -(-count // _ASKED)
    counts = f"{count:,} records: {asked:,} requested, 0 cannot tell, {count - asked:,} not"
    if not all(run.output.startswith(counts.encode()) for run in runs):
        sys.exit("the audit's answer is wrong")
    return runs


def _peak(run: Run) -> str:
    return f"{run.megabytes:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--receipts", type=int, default=100_000, help="and a tenth as many")
    parser.add_argument("--prepare", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.prepare:
        return _prepare_receipts(args.prepare, args.receipts)
    if args.files:
        with tempfile.TemporaryDirectory() as name:
            rows = _files(Path(name), args.files)
        print_table([f"{args.files:,} files", "a second", "a CPU second", "peak memory"], rows)
    if args.receipts:
        rows, firsts = [], []
        for count in (args.receipts // 10, args.receipts):
            with tempfile.TemporaryDirectory() as name:
                first, again = _audits(Path(name), count)
            firsts.append(first.cpu_seconds)
            times = (f"{s:.1f} s" for s in (first.seconds, first.cpu_seconds, again.seconds))
            rows.append([f"{count:,}", *times, _peak(first), f"{firsts[-1] / firsts[0]:.1f}"])
        header = ["receipts", "first audit", "its CPU", "repeated", "peak memory", "CPU ratio"]
        print_table(header, rows)


if __name__ == "__main__":
    main()
