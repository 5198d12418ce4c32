"""Holds the C functions equal to their Python twins, on any input, under the sanitizers.

`random N` tries N seeded inputs. `guided SECONDS` lets libFuzzer choose them, through atheris.
"""

import importlib.util
import os
import random
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from translog.formats import tiles  # noqa: F401 (it has a twin)
from translog.merkle.speedups import REFERENCE

ROOT = Path(__file__).parents[3]
EDGES = [0, 1, 2, 63, 64, 65, 2**32, 2**63 - 1, 2**63, 2**64 - 1]
JUNK = [None, -1, 2**64, "text", b"", bytes(31), bytes(33), [], [None], [bytearray(5)], 1.5]


def build(output, *flags, compiler="cc"):
    command = [compiler, "-shared", "-fPIC", "-O2", "-g", "-Wall", "-Wextra", "-Werror", *flags]
    command += ["-isystem", sysconfig.get_path("include"), ROOT / "translog/merkle/_native.c"]
    subprocess.run([*command, "-lcrypto", "-o", output], check=True)


def load(path):
    spec = importlib.util.spec_from_file_location("translog.merkle._native", path)
    return importlib.util.module_from_spec(spec)


class Input:
    def __init__(self, data):
        self.data = data

    def take(self, count):
        part, self.data = self.data[:count], self.data[count:]
        return part

    def small(self):
        return int.from_bytes(self.take(1))

    def number(self):
        kind = self.small()
        return EDGES[kind] if kind < len(EDGES) else int.from_bytes(self.take(kind % 9))

    def blob(self, size=None):
        data = self.take(self.small()) if size is None else self.take(size).ljust(size, b"\0")
        return (bytes, bytearray, memoryview)[self.small() % 3](data)

    def hashes(self):
        return [bytes(self.blob(32)) for _ in range(self.small() % 70)]

    def tree(self):
        size = self.small() + 1
        levels = range(size.bit_length())
        rows = [bytearray(random.Random(up).randbytes(32 * (size >> up))) for up in levels]
        spine = [bytes([up]) * 32 for up in levels]
        return [rows, spine, self.small() % 10, self.small() % size, size]


ARGUMENTS = {
    "entry_hash": lambda source: [source.blob()],
    "leaf_hashes": lambda source: [[source.blob() for _ in range(source.small() % 9)]],
    "parents": lambda source: [[source.blob(32) for _ in range(source.small() % 9)]],
    "climb": lambda source: [bytes(source.blob(32)), source.hashes(), source.number()],
    "siblings": Input.tree,
    "split_hashes": lambda source: [source.data],
    "unpack_entries": lambda source: [source.small(), source.data][::-1],
}


def check(native, data):
    source = Input(data)
    name = list(ARGUMENTS)[source.small() % len(ARGUMENTS)]
    spoiled, how, number = source.small(), source.small(), source.number()
    arguments, function = ARGUMENTS[name](source), getattr(native, name)
    assert function(*arguments) == REFERENCE[name](*arguments), name
    # With a wrong argument it may raise, but the sanitizers must stay silent.
    at, wrong = spoiled % (len(arguments) + 1), [*JUNK, number, number, number][how % 14]
    if how >= 128 and at < len(arguments) and isinstance(arguments[at], list):
        wrong = [*arguments[at][: spoiled % 5], wrong]
    arguments[at : at + 1] = [wrong]
    try:
        function(*arguments)
    except (TypeError, ValueError, IndexError, OverflowError):
        pass


def run_random(native, count):
    rng = random.Random(1)
    for _ in range(count):
        # Many small bytes make lengths that fit, and counts at the edges.
        values = rng.choice([range(256), [0, 0, 0, 1, 2, 3, 9, 255]])
        head = rng.randbytes(3)
        check(native, head + bytes(rng.choices(values, k=rng.choice([0, 3, 40, 600]))))


def sanitized(mode, amount):
    """Builds the extension with the sanitizers, and runs this module with it in a new process."""
    flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    if mode == "guided":
        import atheris

        compiler, runtime = "clang", f"{atheris.path()}/asan_with_fuzzer.so"
        flags = ["-fsanitize=address,fuzzer-no-link,undefined", "-fsanitize-trap=undefined"]
    else:
        compiler = "gcc"
        runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    # Python's own allocator would hide an overrun inside its pools, and it leaks at exit.
    settings = {"LD_PRELOAD": runtime, "PYTHONMALLOC": "malloc", "ASAN_OPTIONS": "detect_leaks=0"}
    with tempfile.TemporaryDirectory() as folder:
        build(library := f"{folder}/_native.so", *flags, compiler=compiler)
        command = [sys.executable, "-m", "tests.translog.merkle.fuzz", mode, str(amount), library]
        environment = {**os.environ, **settings, "TRANSLOG_PURE": "1"}
        return subprocess.run(command, env=environment, cwd=ROOT).returncode


def main(mode, amount, library=None):
    if library is None:
        return sanitized(mode, amount)
    native = load(library)
    if mode == "random":
        return run_random(native, int(amount))
    import atheris

    options = ["fuzz", f"-max_total_time={amount}", "-max_len=3000", "-verbosity=0"]
    atheris.Setup([*options, "-print_final_stats=1"], lambda data: check(native, data))
    atheris.Fuzz()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
