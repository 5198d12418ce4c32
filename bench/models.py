"""Each bundled model, as a whole process. With PROVERIF set, ProVerif runs the export beside it."""

import os
import sys

import verify
from bench.measure import print_table, run_process
from tests.proof import peer
from verify.compose import bundled

ROUNDS = 3
TARGETS = dict.fromkeys(bundled.NAMES, 10) | {
    "hash_list": 1,
    "merkle": 1,
    "transparent_decryption": 2,
    "certificate_transparency": 2,
    "smartcard": 2,
}


def measure(name: str, proverif: str | None) -> list[str]:
    """For a protocol, both provers also check the two structures, which discharge its axioms."""
    ours, theirs = [], list[peer.Opinion]()
    for _ in range(ROUNDS):
        ours.append(run_process([sys.executable, "-m", "verify", "--bundled", name]))
        if proverif and all(opinion.finished for opinion in theirs):
            theirs.append(peer.ask(proverif, bundled.compositions([name])))
    wall, cpu = min(run.seconds for run in ours), min(run.cpu_seconds for run in ours)
    row = [f"`{name}`", str(TARGETS[name]), f"{wall:.2f}", f"{cpu:.2f}"]
    if theirs:
        best = min(theirs, key=lambda opinion: opinion.cpu_seconds)
        row.append(f"{best.cpu_seconds:.2f}" if best.finished else f"stopped at {peer.TIMEOUT} s")
        row.append(f"{best.proved} of {best.statements}")
    return row


def main() -> None:
    proverif = os.environ.get("PROVERIF")
    if not verify.is_compiled():
        print("The engine is not compiled, so these are not the figures of an install.\n")
    header = ["model", "target, s", "wall, s", "CPU, s"]
    header += ["ProVerif CPU, s", "ProVerif proves"] if proverif else []
    print_table(header, (measure(name, proverif) for name in sys.argv[1:] or bundled.NAMES))


if __name__ == "__main__":
    main()
