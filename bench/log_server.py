"""POST /add beside an empty handler on the same server. The load comes from this machine too."""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from statistics import median

import uvloop

from bench.measure import print_table
from translog import DurableLog, serve
from translog.servers.asgi import Message, Receive, Send

REQUEST = b"POST /add HTTP/1.1\r\nHost: bench\r\nContent-Length: 64\r\n\r\n%064d"
NUMBERS = count(10**15)
TURNS = 9


async def empty_handler(scope: Message, receive: Receive, send: Send) -> None:
    if scope["type"] == "lifespan":
        for step in ("startup", "shutdown"):
            await receive()
            await send({"type": f"lifespan.{step}.complete"})
    else:
        await receive()
        headers = [(b"content-length", b"2")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": b"0\n"})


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
def server(*arguments: str | Path) -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-m", *arguments], stdout=subprocess.PIPE) as process:
        try:
            yield int(next(iter(process.stdout or ())).rpartition(b":")[2])
        finally:
            process.terminate()


def row(folder: Path, size: int, connections: int, seconds: float, flags: list[str]) -> list[str]:
    with DurableLog.create(folder, "example.com/bench") as log:
        log.extend(b"%064d" % number for number in range(size))
        with (
            server("translog", "serve", folder, "--port", "0", *flags) as port,
            server(__spec__.name, "--empty") as empty_port,
        ):
            # The first request also fills the index, if there is one.
            answered = len(uvloop.run(load(port, 1, 0))[1])
            ours, empty = [], []
            for _ in range(TURNS):
                empty.append(uvloop.run(load(empty_port, connections, seconds))[0])
                ours.append(uvloop.run(load(port, connections, seconds)))
        if log.latest().size != size + answered + sum(len(times) for _, times in ours):
            raise SystemExit("the log's size is not the number of acknowledged entries")
    rate, times = sorted(ours)[TURNS // 2]
    # A machine's speed drifts, so each turn is compared with its neighbour.
    ratios = sorted(turn[0] / beside for turn, beside in zip(ours, empty, strict=True))
    return [
        ", ".join([f"{size:,} entries", f"{connections} clients", *flags]),
        f"{rate:,.0f}",
        f"{median(empty):,.0f}",
        f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})",
        f"{times[len(times) // 2] * 1000:.0f} ms, {times[len(times) * 99 // 100] * 1000:.0f} ms",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--connections", type=int, default=800)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--folder", default=".", help="on the disk to measure; default: here")
    parser.add_argument("--empty", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.empty:
        serve(empty_handler, port=0, on_ready=lambda url: print(url, flush=True))
        return
    cases: list[tuple[int, int, list[str]]] = [(size, args.connections, []) for size in args.sizes]
    cases += [(args.sizes[0], 64, []), (args.sizes[0], args.connections, ["--deduplicate"])]
    rows = []
    for size, connections, flags in cases:
        with tempfile.TemporaryDirectory(prefix=".bench-", dir=args.folder) as folder:
            rows.append(row(Path(folder), size, connections, args.seconds, flags))
    header = ["`POST /add`", "entries a second", "empty handler", "ratio", "median, 99% latency"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
