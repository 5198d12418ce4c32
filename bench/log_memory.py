"""The tree in memory, beside Go's sumdb/tlog, bare hashlib and pymerkle."""

import argparse
import random
import tracemalloc
from collections.abc import Callable
from hashlib import sha256

from pymerkle import InmemoryTree

from bench.log_peers import go_peer
from bench.measure import best_times, print_table
from translog import MerkleLog, PresenceProof, verify_presence
from translog.merkle.speedups import NATIVE

PROOFS = 20_000
ROUNDS = 5


def sample_entries(count: int) -> list[bytes]:
    return [b"%064d" % number for number in range(count)]


def bare_leaves(entries: list[bytes]) -> list[bytes]:
    return [sha256(b"\0" + entry).digest() for entry in entries]


def bare_tree(entries: list[bytes]) -> bytes:
    """The same hashes as a Merkle tree, with nothing kept."""
    row = bare_leaves(entries)
    while len(row) > 1:
        nodes, odd = iter(row), row[-1:] if len(row) % 2 else []
        row = [sha256(b"\1" + a + b).digest() for a, b in zip(nodes, nodes, strict=False)] + odd
    return row[0]


def bare_chains(cases: list[tuple[PresenceProof, bytes]]) -> None:
    """The same number of hashes as checking the proofs, with no decisions."""
    for proof, entry in cases:
        node = sha256(b"\0" + entry).digest()
        for sibling in proof.hashes:
            node = sha256(b"\1" + node + sibling).digest()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000)
    size = parser.parse_args().size
    entries = sample_entries(size)
    indexes = random.Random(1).choices(range(size), k=PROOFS)
    tracemalloc.start()
    log = MerkleLog(entries)
    kept, peak = (amount / size for amount in tracemalloc.get_traced_memory())
    tracemalloc.stop()
    head, cases = log.head(), [(log.prove_presence(index), entries[index]) for index in indexes]

    def check_all() -> None:
        for proof, entry in cases:
            verify_presence(proof, entry, head)

    def in_turns(job: str, *ours: Callable[[], object]) -> list[float]:
        turns = [[go.seconds(job), *best_times(*ours, rounds=1)] for _ in range(ROUNDS)]
        return list(map(min, zip(*turns, strict=True)))

    with go_peer(size, indexes) as go:
        build = in_turns("build", lambda: MerkleLog(entries).head(), lambda: bare_tree(entries))
        prove = in_turns("prove", lambda: [log.prove_presence(index) for index in indexes])
        check = in_turns("check", check_all, lambda: bare_chains(cases))
    peer = InmemoryTree.init_from_entries(entries, algorithm="sha256")
    if not head.root == bare_tree(entries) == peer.get_root() == go.root:
        raise SystemExit("the four trees have different roots")
    prove += best_times(lambda: [peer.prove_inclusion(index + 1) for index in indexes], rounds=1)

    def row(job: str, times: list[float], unit: str, scale: float, other: str) -> list[str]:
        theirs, ours, third = (f"{seconds * scale:.2f} {unit}" for seconds in times)
        beside_go, beside_third = times[1] / times[0], times[1] / times[2]
        return [job, ours, f"{theirs} ({beside_go:.2f})", f"{other}: {third} ({beside_third:.2f})"]

    name = "translog" if NATIVE else "translog, not compiled"
    print_table(
        [f"{size:,} entries", name, f"{go.version} (our share)", "other (our share)"],
        [
            row("build the tree", build, "s", 1, "hashlib"),
            row("make a proof", prove, "µs", 1e6 / PROOFS, "pymerkle"),
            row("check a proof", check, "µs", 1e6 / PROOFS, "hashlib"),
            ["bytes an entry, beyond the entry", f"{kept:.0f} ({peak:.0f} at the peak)", "", ""],
        ],
    )


if __name__ == "__main__":
    main()
