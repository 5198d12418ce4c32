"""Many writers at once, beside the first release. The load comes from this machine too."""

import argparse
import asyncio
import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median

import uvloop

from bench.log_peers import ROOT, first_release, python_in
from bench.measure import print_table, run_process
from translog import DurableLog

REQUEST = b"POST /add HTTP/1.1\r\nHost: bench\r\nContent-Length: 64\r\n\r\n%064d"
NUMBERS = count(10**15)
TURNS = 9
Turn = tuple[float, list[float]]


class Client(asyncio.Protocol):
    """One connection, with one request under way at a time."""

    def __init__(self, latencies: list[float], until: float) -> None:
        self.latencies, self.until, self.received = latencies, until, b""
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.write, self.close = transport.write, transport.close  # type: ignore[attr-defined]
        self.ask()

    def ask(self) -> None:
        self.asked, self.received = time.perf_counter(), b""
        self.write(REQUEST % next(NUMBERS))

    def data_received(self, data: bytes) -> None:
        self.received += data
        if not self.received.partition(b"\r\n\r\n")[2].endswith(b"\n"):
            return
        if not self.received.startswith(b"HTTP/1.1 200"):
            self.done.set_exception(RuntimeError(self.received))
            return
        self.latencies.append(time.perf_counter() - self.asked)
        if self.asked < self.until:
            self.ask()
        else:
            self.close()
            self.done.set_result(None)


async def load(port: int, connections: int, seconds: float) -> tuple[float, list[float]]:
    latencies: list[float] = []
    began, loop = time.perf_counter(), asyncio.get_running_loop()
    opened = await asyncio.gather(
        *(
            loop.create_connection(lambda: Client(latencies, began + seconds), "127.0.0.1", port)
            for _ in range(connections)
        )
    )
    await asyncio.gather(*(client.done for _, client in opened))
    return len(latencies) / (time.perf_counter() - began), sorted(latencies)


@contextmanager
def server(checkout: Path, *arguments: object) -> Iterator[tuple[int, int]]:
    """The port and the process id of `translog serve`."""
    command = python_in(checkout, "translog", "serve", *arguments, "--port", 0)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield int(next(iter(process.stdout or ())).rpartition(b":")[2]), process.pid
        finally:
            process.terminate()


def append_from_threads(path: str, threads: int, seconds: float) -> tuple[float, list[float]]:
    def work(_: int) -> list[float]:
        latencies = []
        while (asked := time.perf_counter()) < began + seconds:
            log.append(b"%064d" % next(NUMBERS))
            latencies.append(time.perf_counter() - asked)
        return latencies

    with DurableLog(path) as log, ThreadPoolExecutor(threads) as pool:
        log.refresh()
        began = time.perf_counter()
        latencies = sorted(one for some in pool.map(work, range(threads)) for one in some)
        return len(latencies) / (time.perf_counter() - began), latencies


def compare(name: str, logs: list[Path], *loads: Callable[[], Turn]) -> list[str]:
    before = [DurableLog(path).latest().size for path in logs]
    ours, theirs = zip(*([load() for load in loads] for _ in range(TURNS)), strict=True)
    for path, size, turns in zip(logs, before, (ours, theirs), strict=True):
        if DurableLog(path).latest().size != size + sum(len(times) for _, times in turns):
            raise SystemExit("the log's size is not the number of acknowledged entries")
    rate, times = sorted(ours)[TURNS // 2]
    # A machine's speed drifts, so each turn is compared with its neighbour.
    ratios = sorted(turn[0] / beside[0] for turn, beside in zip(ours, theirs, strict=True))
    return [
        name,
        f"{rate:,.0f}",
        f"{sorted(theirs)[TURNS // 2][0]:,.0f}",
        f"{median(ratios):.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})",
        f"{times[len(times) // 2] * 1000:.0f} ms, {times[len(times) * 99 // 100] * 1000:.0f} ms",
    ]


def over_http(logs: dict[Path, Path], clients: int, seconds: float, *flags: str) -> list[str]:
    def turn(port: int, clients: int = clients, seconds: float = seconds) -> Turn:
        return uvloop.run(load(port, clients, seconds))

    with ExitStack() as stack:
        ports = [stack.enter_context(server(*pair, *flags))[0] for pair in logs.items()]
        for port in ports:
            # The first request also fills the table for deduplication, if there is one.
            turn(port, 1, 0)
        name = ", ".join([f"`POST /add`, {clients} clients", *flags])
        return compare(name, list(logs.values()), *(partial(turn, port) for port in ports))


def in_threads(logs: dict[Path, Path], threads: int, seconds: float) -> list[str]:
    def turn(checkout: Path, path: Path) -> Turn:
        job = python_in(checkout, __spec__.name, "--threads", path, threads, seconds)
        rate, latencies = json.loads(run_process(job).output)
        return rate, latencies

    name = f"`append`, {threads} thread{'s' * (threads > 1)}"
    return compare(name, list(logs.values()), *(partial(turn, *pair) for pair in logs.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=float, default=1.5, help="of each turn")
    parser.add_argument("--brief", action="store_true", help="only 16 threads and 64 clients")
    parser.add_argument("--folder", default=".", help="on the disk to measure; default: here")
    parser.add_argument("--threads", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.threads:
        path, threads, seconds = args.threads
        print(json.dumps(append_from_threads(path, int(threads), float(seconds))))
        return
    with (
        tempfile.TemporaryDirectory(prefix=".bench-", dir=args.folder) as folder,
        first_release() as release,
    ):
        logs = {ROOT: Path(folder, "ours"), release: Path(folder, "release")}
        for path in logs.values():
            with DurableLog.create(path, "example.com/bench") as log:
                log.extend(b"%064d" % number for number in range(args.size))
        rows = [in_threads(logs, 16, args.seconds), over_http(logs, 64, args.seconds)]
        if not args.brief:
            rows.insert(0, in_threads(logs, 1, args.seconds))
            rows += [over_http(logs, 800, args.seconds, *f) for f in ([], ["--deduplicate"])]
    header = ["entries a second", "first release", "ratio", "median, 99% latency"]
    print_table([f"{args.size:,} entries", *header], rows)


if __name__ == "__main__":
    main()
