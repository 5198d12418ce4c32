"""How soon `trustee watch` runs its command for a request, and what it loses to random kills."""

import argparse
import io
import json
import os
import random
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import trustee
from bench.measure import print_table


class _Subject:
    """A local group, a folder of receipts, and the events that a watcher has handed over."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._key = folder, trustee.PrivateKey.generate()
        self._group = trustee.local_group(folder / "group", readers={"bob": self._key.public})
        self._group.save(folder / "g.group")
        (folder / "mine").mkdir()
        (folder / "events").touch()
        self.sealed: list[bytes] = []
        self.asked: set[int] = set()

    def seal(self) -> None:
        receipt, sealed = self.folder / f"mine/{len(self.sealed)}.receipt", io.BytesIO()
        self._group.encrypt(io.BytesIO(b"here"), sealed, receipt=receipt)
        self.sealed.append(sealed.getvalue())

    def ask(self, sealed: bytes) -> int:
        done = self._group.decrypt(io.BytesIO(sealed), io.BytesIO(), key=self._key, purpose="why")
        self.asked.add(done.index)
        return done.index

    def watcher(self, *more: str) -> subprocess.Popen[bytes]:
        record = f"cat >> {shlex.quote(str(self.folder / 'events'))}"
        place = [f"--group={self.folder / 'g.group'}", f"--state={self.folder / 'state'}"]
        command = [sys.executable, "-m", "trustee", "watch", str(self.folder / "mine"), *place]
        quiet = subprocess.DEVNULL
        return subprocess.Popen([*command, "--exec", record, *more], stdout=quiet, stderr=quiet)

    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in (self.folder / "events").read_text().split("\n")[:-1]]

    def told(self) -> set[int]:
        return {event["request"]["index"] for event in self.events() if event["request"]}

    def wait_for(self, index: int) -> None:
        deadline = time.monotonic() + 120
        while index not in self.told():
            if time.monotonic() > deadline:
                raise TimeoutError(f"request {index} was never reported")
            time.sleep(0.01)


def delays(folder: Path, requests: int) -> list[float]:
    """Seconds from the start of each decryption until the command has its event."""
    subject, found = _Subject(folder), []
    subject.seal()
    with subject.watcher() as watcher:
        try:
            subject.wait_for(subject.ask(subject.sealed[0]))
            for _ in range(requests):
                time.sleep(random.uniform(0, 0.5))
                subject.seal()
                began = time.monotonic()
                subject.wait_for(subject.ask(subject.sealed[-1]))
                found.append(time.monotonic() - began)
        finally:
            watcher.kill()
    return found


class Soak(NamedTuple):
    requests: int
    lost: int
    repeated: int


def soak(folder: Path, kills: int, seed: int) -> Soak:
    """Each kill comes while the watcher is at work on a burst of requests, or is starting."""
    subject, rng = _Subject(folder), random.Random(seed)
    for _ in range(kills):
        subject.seal()
        burst = [subject.ask(rng.choice(subject.sealed)) for _ in range(rng.randint(1, 8))]
        with subject.watcher("--every=0.1") as watcher:
            try:
                if rng.random() < 0.7:
                    subject.wait_for(burst[0])
                    subject.ask(rng.choice(subject.sealed))
                time.sleep(rng.choice([0, 0.02, 0.6]) * rng.random())
            finally:
                watcher.kill()
    if subject.watcher("--once").wait():
        raise RuntimeError("the last watcher failed")
    events = subject.events()
    repeated = len(events) - len({event["id"] for event in events})
    return Soak(len(subject.asked), len(subject.asked - subject.told()), repeated)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=40)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=os.getpid())
    args = parser.parse_args()
    if args.requests:
        with tempfile.TemporaryDirectory() as name:
            found = delays(Path(name), args.requests)
        row = [str(len(found)), f"{statistics.median(found):.2f} s", f"{max(found):.2f} s"]
        print_table(["requests", "median delay", "longest"], [row])
    if args.kills:
        with tempfile.TemporaryDirectory() as name:
            result = soak(Path(name), args.kills, args.seed)
        row = [str(each) for each in (args.kills, args.seed, *result)]
        print_table(["kills", "seed", "requests", "lost", "repeated"], [row])
        sys.exit(result.lost > 0)


if __name__ == "__main__":
    main()
