"""The prefix tree, against its definition."""

import random
from hashlib import sha256

import pytest

from translog import ProofError, StorageError
from translog.merkle import prefix


class Nodes(dict):
    def get(self, path):
        return super().get(path, prefix.LEAF)

    put = dict.__setitem__


def defined_root(records, depth=0):
    if len(records) <= 64:
        return sha256(b"\x10" + b"".join(sorted(records))).digest()
    sides = [[r for r in records if int.from_bytes(r) >> 191 - depth & 1 == bit] for bit in (0, 1)]
    return sha256(b"\x11" + b"".join(defined_root(side, depth + 1) for side in sides)).digest()


def build(keys, rng):
    records = [prefix.record(key, at) for at, key in enumerate(keys)]
    nodes, root, rest = Nodes(), prefix.EMPTY_TREE, rng.sample(records, len(records))
    while rest:
        count = rng.choice([1, 3, 70, 500])
        root, rest = prefix.insert(nodes, sorted(rest[:count]), root), rest[count:]
    assert root == defined_root(records)
    return nodes, root


@pytest.mark.parametrize(("size", "spread"), [(0, 1), (64, 9), (65, 1), (65, 99), (1500, 700)])
def test_every_key_gets_exactly_its_positions_however_the_tree_was_built(size, spread):
    rng = random.Random(size)
    keys = [b"%d" % rng.choice([0, rng.randrange(spread)]) for _ in range(size)]
    nodes, root = build(keys, rng)
    for key in {*keys, b"absent", b""}:
        digest = prefix.key_digest(key)
        expected = [at for at, other in enumerate(keys) if other == key]
        assert prefix.verify(prefix.prove(nodes, digest), digest, root) == expected


def test_no_rearranged_proof_hides_a_position():
    rng = random.Random(1)
    keys = [b"hot"] * 200 + [b"%d" % (n // 2) for n in range(800)]
    nodes, root = build(keys, rng)
    others = [*nodes.values(), prefix.LEAF, b""]
    for key in (b"hot", b"7"):
        digest = prefix.key_digest(key)
        proof = list(prefix.prove(nodes, digest))
        forged = [proof + [prefix.LEAF], list(prefix.prove(nodes, bytes([digest[0] ^ 128]) * 16))]
        for at, node in enumerate(proof):
            forged += [proof[:at], proof[:at] + proof[at + 1 :], proof[:at] + [prefix.LEAF]]
            for other in (rng.choice(others), node[:-24], prefix.LEAF + node[1:]):
                forged += [proof[:at] + [other] + proof[at + 1 :]] * (other != node)
        for nodes_sent in filter(proof.__ne__, forged):
            with pytest.raises(ProofError):
                prefix.verify(nodes_sent, digest, root)


@pytest.mark.parametrize("node", [b"", b"\x10" + bytes(23), b"\x11" + bytes(63), b"\x01" * 65])
def test_a_root_over_a_malformed_node_proves_nothing(node):
    with pytest.raises(ProofError, match="malformed"):
        prefix.verify([node], bytes(16), sha256(node).digest())


def test_nothing_is_built_on_a_damaged_node():
    nodes, root = build([b"a", b"b"], random.Random(1))
    nodes[prefix.ROOT] = nodes[prefix.ROOT][:-24]
    with pytest.raises(StorageError, match="damaged"):
        prefix.insert(nodes, [prefix.record(b"c", 2)], root)
