"""What the log is measured beside: Go's sumdb/tlog, and our own first release."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "0159250"


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder with that commit's translog, from this repository's history, and today's bench."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "translog"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        Path(folder, "bench").symlink_to(ROOT / "bench")
        yield Path(folder)


def python_in(checkout: Path, module: str, *arguments: object) -> list[str]:
    """A command that runs a module, with `import translog` finding that checkout's."""
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    return ["env", f"PYTHONPATH={checkout}", *command]


class Go:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self._jobs, self._answers = process.stdin, process.stdout
        self.root, self.version = b"", ""

    def seconds(self, job: str) -> float:
        print(job, file=self._jobs, flush=True)
        seconds, root, self.version = self._answers.readline().split()
        self.root = bytes.fromhex(root)
        return float(seconds)


@contextmanager
def go_peer(size: int, indexes: Sequence[int]) -> Iterator[Go]:
    """Needs Debian's golang-go and golang-golang-x-mod-dev."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOFLAGS": ""}
        build = ["go", "build", "-o", f"{folder}/peer", str(ROOT / "bench/log_go/main.go")]
        subprocess.run(build, env={"HOME": folder, **os.environ, **settings}, check=True)
        pipe = subprocess.PIPE
        with subprocess.Popen([f"{folder}/peer"], stdin=pipe, stdout=pipe, text=True) as process:
            print(json.dumps({"Size": size, "Indexes": indexes}), file=process.stdin)
            yield Go(process)
