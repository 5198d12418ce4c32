"""The tree in memory, beside bare hashlib and pymerkle."""

import argparse
import random
import tracemalloc
from hashlib import sha256

from pymerkle import InmemoryTree

from bench.measure import best_times, print_table
from translog import MerkleLog, PresenceProof, verify_presence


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
    build, bare = best_times(lambda: MerkleLog(entries), lambda: bare_tree(entries))

    tracemalloc.start()
    log = MerkleLog(entries)
    kept, peak = (amount / size for amount in tracemalloc.get_traced_memory())
    tracemalloc.stop()
    head = log.head()
    peer = InmemoryTree.init_from_entries(entries, algorithm="sha256")
    if not head.root == bare_tree(entries) == peer.get_root():
        raise SystemExit("the three trees have different roots")

    indexes = random.Random(1).choices(range(size), k=2000)
    prove, peer_prove = best_times(
        lambda: [log.prove_presence(index) for index in indexes],
        lambda: [peer.prove_inclusion(index + 1) for index in indexes],
    )
    cases = [(log.prove_presence(index), entries[index]) for index in indexes]

    def check_all() -> None:
        for proof, entry in cases:
            verify_presence(proof, entry, head)

    check, chain = best_times(check_all, lambda: bare_chains(cases), rounds=15)

    def each(seconds: float) -> str:
        return f"{seconds / len(indexes) * 1e6:.1f} µs"

    print_table(
        [f"{size:,} entries in memory", "translog", "beside it", "ratio"],
        [
            ["build the tree", f"{build:.2f} s", f"hashlib: {bare:.2f} s", f"{build / bare:.2f}"],
            ["bytes an entry, beyond the entry", f"{kept:.0f} ({peak:.0f} at the peak)", "", ""],
            [
                "make a proof",
                each(prove),
                f"pymerkle: {each(peer_prove)}",
                f"{peer_prove / prove:.1f} times its rate",
            ],
            ["check a proof", each(check), f"hashlib: {each(chain)}", f"{check / chain:.2f}"],
        ],
    )


if __name__ == "__main__":
    main()
