"""The log on disk at two sizes. Each job runs in a process of its own, for its peak memory."""

import argparse
import json
import random
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from hashlib import sha256
from itertools import chain
from pathlib import Path

from bench.log_peers import ROOT, first_release, python_in
from bench.measure import print_table, run_process
from translog import DurableLog, LogReader, MerkleLog, fsck

CHUNK = 4096


def chunks(size: int) -> Iterator[list[bytes]]:
    """Entries of 64 bytes, made on the way so that they never fill the memory."""
    for at in range(0, size, CHUNK):
        yield [b"%064d" % number for number in range(at, min(at + CHUNK, size))]


def timed(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def build(path: Path, size: int) -> list[float]:
    log = MerkleLog()
    return [sum(timed(log.extend, chunk) for chunk in chunks(size))]


def append(path: Path, size: int) -> list[float]:
    """Its time includes making the entries, which the build's does not."""
    shutil.rmtree(path, ignore_errors=True)
    with DurableLog.create(path, "example.com/bench") as log:
        path.with_suffix(".vkey").write_text(str(log.key))
        return [timed(log.extend, chain.from_iterable(chunks(size)))]


def prove(path: Path, size: int) -> list[float]:
    """The slowest of 20 proofs, each from a newly opened log, checking its signature."""
    key = path.with_suffix(".vkey").read_text()
    indexes = random.Random(1).choices(range(size), k=20)
    return [max(timed(lambda i: LogReader(path, key).latest().proof_file(i), i) for i in indexes)]


def scan(path: Path, size: int) -> list[float]:
    """What an audit asks of the log, taking turns with bare hashing, a bundle at a time."""
    log = LogReader(path, path.with_suffix(".vkey").read_text()).latest()
    ours = leaves = nodes = 0.0
    began, absent = time.process_time(), sha256(b"a record id").digest()
    for batch in log.batches():
        if absent in b"".join(batch.entries):
            raise SystemExit("found a record that was never logged")
        scanned = time.process_time()
        row = [sha256(b"\0" + entry).digest() for entry in batch.entries]
        hashed = time.process_time()
        while len(row) > 1:
            pairs = iter(row)
            row = [sha256(b"\1" + a + b).digest() for a, b in zip(pairs, pairs, strict=False)]
        ours, leaves, began = ours + scanned - began, leaves + hashed - scanned, time.process_time()
        nodes += began - hashed
    return [ours, leaves + nodes, leaves]


def check(path: Path, size: int) -> list[float]:
    began = time.process_time()
    report = fsck(path, path.with_suffix(".vkey").read_text())
    if not report.ok or report.checkpoint.head.size != size:
        raise SystemExit("the log is damaged")
    return [time.process_time() - began]


JOBS = {job.__name__: job for job in (build, append, prove, scan, check)}


def column(path: Path, size: int, rounds: int, release: Path) -> list[str]:
    def run(job: str, checkout: Path = ROOT) -> list[float]:
        result = run_process(python_in(checkout, __spec__.name, "--job", job, path, size))
        return [*json.loads(result.output), result.megabytes]

    builds, appends = zip(*[(run("build"), run("append")) for _ in range(rounds)], strict=True)
    (memory, _), (durable, durable_mb) = min(builds), min(appends)
    proof, proof_mb = min(run("prove") for _ in range(3))
    scans = [(run("scan"), run("scan", release)) for _ in range(rounds)]
    (audit, tree, leaves, audit_mb), (earlier, *_) = map(min, zip(*scans, strict=True))
    checking, check_mb = run("check")
    disk = sum(file.stat().st_size for file in (path / "public").rglob("*") if file.is_file())
    return [
        f"{memory:.1f} s",
        f"{durable:.1f} s ({durable / memory:.2f} times), {durable_mb:.0f} MB",
        f"{proof * 1000:.1f} ms, {proof_mb:.0f} MB",
        f"{tree:.1f} s ({leaves:.1f} s for the leaves alone)",
        f"{audit:.1f} s ({audit / tree:.2f} times), {audit_mb:.0f} MB",
        f"{earlier:.1f} s ({earlier / audit:.1f} times as long)",
        f"{checking:.1f} s, {check_mb:.0f} MB",
        f"{disk / size:.1f} bytes",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--folder", default=".", help="on the disk to measure; default: here")
    parser.add_argument("--job", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.job:
        print(json.dumps(JOBS[args.job[0]](Path(args.job[1]), int(args.job[2]))))
        return
    columns = []
    for size in args.sizes:
        with (
            tempfile.TemporaryDirectory(prefix=".bench-", dir=args.folder) as folder,
            first_release() as release,
        ):
            columns.append(
                column(Path(folder, "log"), size, 3 if size <= 1_000_000 else 1, release)
            )
    names = [
        "build in memory",
        "durable bulk append",
        "open the log and make a proof",
        "bare hashing of the tree (CPU)",
        "read and verify every entry, as an audit does (CPU)",
        "the same, in the first release",
        "fsck (CPU)",
        "disk for an entry",
    ]
    header = ["on disk", *(f"{size:,} entries" for size in args.sizes)]
    print_table(header, zip(names, *columns, strict=True))


if __name__ == "__main__":
    main()
