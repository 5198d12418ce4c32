"""First audits over HTTP of a large log: from the head at sealing, and by a witnessed index.

Each is a whole command. Its bytes are counted both ways, headers included, by a relay.
"""

import argparse
import hashlib
import io
import json
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import translog
import trustee
from bench.measure import print_table, run_process
from trustee.formats.record import REQUEST_MAGIC
from trustee.roles.auditing.index import INDEX_RULE

_BODY = 195  # with the magic, a request with a short purpose
_BLOCK = 2**16


def _requests(start: int, stop: int) -> Iterator[bytes]:
    """Entries that look like requests to the index, each for a record of its own."""
    for first in range(start, stop, _BLOCK):
        noise = hashlib.shake_128(b"%d" % first).digest(_BODY * min(_BLOCK, stop - first))
        yield from (REQUEST_MAGIC + noise[at : at + _BODY] for at in range(0, len(noise), _BODY))


@contextmanager
def _serving(*words: str | Path) -> Iterator[str]:
    command = [sys.executable, "-m", "translog", *words, "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


class _Meter:
    """Passes connections on to a server, and notes the size of all that goes by."""

    def __init__(self, url: str) -> None:
        self._server = "127.0.0.1", urlsplit(url).port or 80
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.sizes: list[int] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            ends = self._listener.accept()[0], socket.create_connection(self._server)
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._pass, args=pair, daemon=True).start()

    def _pass(self, source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(65536):
                self.sizes.append(len(data))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)


def _fill(folder: Path, size: int) -> trustee.Group:
    """Each trustee's root is left in another part of the log, which costs an audit the most."""
    key = trustee.PrivateKey.generate()
    group = trustee.local_group(folder / "group", readers={"bob": key.public})
    anyone = replace(group, threshold=1)
    for name in ("old", "old-requested"):
        group.encrypt(io.BytesIO(), folder / name)
    with translog.DurableLog(folder / "group/log") as log:
        log.extend(_requests(0, size // 5))
        group.decrypt(folder / "old-requested", io.BytesIO(), key=key, purpose="a benchmark")
        for part, card in enumerate(group.trustees, 2):
            log.extend(_requests(len(log), size * part // 5))
            anyone.encrypt(io.BytesIO(), folder / card.name)
            alone = replace(group, trustees=[card])
            alone.decrypt(folder / card.name, io.BytesIO(), key=key, purpose="to move its root")
        log.extend(_requests(len(log), size - 100))
        group.encrypt(io.BytesIO(), folder / "new")
        log.extend(_requests(len(log), size))
    return group


def _index(folder: Path, stack: ExitStack) -> trustee.Witnesses:
    home, witness = folder / "group/log", translog.Witness.create(folder / "witness", "witness")
    with translog.DurableLog(home) as log:
        witness.trust(log.key)
        witness.index(log.key.name, home / "public", INDEX_RULE)
    url = stack.enter_context(_serving("witness", "serve", folder / "witness"))
    (home / "private/log.toml").write_text(
        f'version = 1\nindex = "{INDEX_RULE}"\nquorum = 1\n'
        f'[[witness]]\nkey = "{witness.key}"\nurl = "{url}"\n'
    )
    with translog.DurableLog(home) as log:
        log.refresh()
        log.update_index()
    return trustee.Witnesses([witness.key])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000_000)
    size, rows = parser.parse_args().size, []
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        group = _fill(folder := Path(name), size)
        witnesses = _index(folder, stack)
        meter = _Meter(stack.enter_context(_serving("serve", folder / "group/log")))
        for title, record, trust, method, status in [
            ("sealed 100 entries from the end", "new", None, "since sealing", 0),
            ("sealed at the start, by the index", "old", witnesses, "index", 0),
            ("the same, and requested", "old-requested", witnesses, "index", 3),
        ]:
            replace(group, log=meter.url, witnesses=trust).save(folder / f"{record}.group")
            place = f"--group={folder / record}.group", f"--state={folder / record}.state"
            meter.sizes.clear()
            command = [sys.executable, "-m", "trustee", "audit", str(folder / record), *place]
            run = run_process([*command, "--json"], status=status)
            [found] = json.loads(run.output)["records"]
            if (found["method"], found["causes"], found["log_size"]) != (method, [], size):
                sys.exit(f"the audit went another way: {found}")
            rows.append([title, f"{sum(meter.sizes) / 1000:.0f} KB", f"{run.cpu_seconds:.2f} s"])
    print_table([f"a record in a log of {size:,} entries", "moved", "CPU"], rows)


if __name__ == "__main__":
    main()
