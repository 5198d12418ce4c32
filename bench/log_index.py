"""The verifiable index of a large log: building it, look-ups, and keeping up with appends.

Each entry has one key, and all keys differ. Linux only, for the server's peak memory.
"""

import argparse
import http.client
import random
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.log_peers import ROOT, python_in
from bench.log_server import server
from bench.measure import print_table, run_process
from translog import DurableLog, KeyRule, LogReader, Settings, open_writer
from translog.merkle.prefix import key_digest

RULE = KeyRule("bytes 32 32")


def entry(number: int) -> bytes:
    return b"%064d" % number


def get(connection: http.client.HTTPConnection, path: str) -> bytes:
    connection.request("GET", path)
    reply = connection.getresponse()
    if reply.status != 200:
        raise SystemExit(f"{path}: {reply.status}")
    return reply.read()


def look_up(port: int, size: int, count: int, pause: float = 0) -> tuple[list[float], int]:
    """Sorted times, and the largest answer. Half of the keys are absent."""
    connection, times, largest = http.client.HTTPConnection("127.0.0.1", port), [], 0
    for number in random.Random(count).choices(range(2 * size), k=count):
        time.sleep(pause)
        began = time.perf_counter()
        answer = get(connection, f"/index/v1/{key_digest(entry(number)[32:]).hex()}")
        times.append(time.perf_counter() - began)
        largest = max(largest, len(answer))
    return sorted(times), largest


def append_steadily(port: int, size: int, rate: int, seconds: int) -> tuple[float, list[int]]:
    """The rate reached, and the entries that the index lacked, ten times a second."""
    connection, lags, began = http.client.HTTPConnection("127.0.0.1", port), [], time.monotonic()
    with open_writer(f"http://127.0.0.1:{port}") as writer:
        for tick in range(10 * seconds):
            time.sleep(max(0, began + tick / 10 - time.monotonic()))
            size = writer.extend([entry(size + n) for n in range(rate // 10)])[-1] + 1
            lags.append(size - int(re.findall(rb"_indexed (\d+)", get(connection, "/metrics"))[0]))
    return rate * seconds / max(seconds, time.monotonic() - began), lags


def spread(times: list[float]) -> str:
    return f"{times[len(times) // 2] * 1000:.1f} ms, {times[len(times) * 99 // 100] * 1000:.1f} ms"


def measure(path: Path, size: int, rate: int, seconds: int) -> list[list[str]]:
    with DurableLog.create(path, "example.com/bench", settings=Settings(index=RULE)) as log:
        log.extend(map(entry, range(size)))
    build = run_process(python_in(ROOT, "translog", "index", path))
    disk = (path / "private/keys-v1.sqlite").stat().st_size
    with server(ROOT, path) as (port, pid), ThreadPoolExecutor(1) as pool:
        idle, largest = look_up(port, size, 2000)
        during = pool.submit(look_up, port, size, 20 * seconds, 0.04)
        reached, lags = append_steadily(port, size, rate, seconds)
        with LogReader(f"http://127.0.0.1:{port}", log.key) as reader:
            snapshot, numbers = reader.latest(), [0, size // 2, size, size + rate * seconds - 1]
            found = snapshot.index(RULE, unwitnessed=True).search(entry(n)[32:] for n in numbers)
        if found != [(number, entry(number)) for number in numbers]:
            raise SystemExit("the index gave a wrong answer")
        peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
        busy = during.result()[0]
    halves = (max(lags[: len(lags) // 2]), max(lags[len(lags) // 2 :]))
    return [
        ["build it from the log (CPU)", f"{build.cpu_seconds:.0f} s, {build.megabytes:.0f} MB"],
        ["on disk", f"{disk / 1e6:.0f} MB"],
        ["the largest of 2,000 answers, with its signed root", f"{largest:,} bytes"],
        ["a look-up over HTTP: median, 99%", spread(idle)],
        [f"the same, during {reached:,.0f} appends a second", spread(busy)],
        [
            f"the index's greatest lag, in each half of those {seconds} s",
            " and ".join(f"{lag / rate:.1f} s" for lag in halves),
        ],
        ["the server's peak memory", f"{peak * 1024 / 1e6:.0f} MB"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000_000)
    parser.add_argument("--rate", type=int, default=5000, help="appends a second")
    parser.add_argument("--seconds", type=int, default=40)
    parser.add_argument("--folder", default=".", help="on the disk to measure; default: here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=args.folder) as folder:
        rows = measure(Path(folder, "log"), args.size, args.rate, args.seconds)
    print_table([f"an index of {args.size:,} entries", ""], rows)


if __name__ == "__main__":
    main()
