"""The paper's P1-P7 on both structures, and the Merkle tree against RFC 9162's definitions."""

import subprocess
import sys
from dataclasses import replace
from hashlib import sha256

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import translog
from translog import (
    EMPTY_HEAD,
    ExtensionProof,
    FormatError,
    HashList,
    Head,
    MerkleLog,
    PresenceProof,
    ProofError,
    RangeError,
    verify_extension,
    verify_presence,
)

both = pytest.mark.parametrize("structure", [MerkleLog, HashList])
seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
entries = st.binary(max_size=3) | st.binary(min_size=64, max_size=65)
lists = st.lists(entries, max_size=20)


@both
def test_p1_the_empty_list_has_one_root(structure):
    assert structure().head() == structure([b"a"]).head(0) == Head(0, sha256().digest())
    log = structure([b"a"])
    with pytest.raises(ProofError, match="empty log's root"):
        verify_extension(log.prove_extension(0), Head(0, bytes(32)), log.head())


@both
@seeded
@given(lists)
def test_p2_every_member_has_a_proof(structure, values):
    log = structure(values)
    for value in values:
        assert log.find(value) == values.index(value)
        verify_presence(log.prove_presence(log.find(value)), value, log.head())


@both
@seeded
@given(lists, lists, entries)
def test_p3_only_members_have_proofs(structure, values, others, stranger):
    head, forger = structure(values).head(), structure([stranger, *others, *values])
    attempts = [(structure(values).prove_presence(i), stranger) for i in range(len(values))]
    attempts += [(forger.prove_presence(i), forger.entry(i)) for i in range(len(forger))]
    for proof, value in attempts:
        if value not in values:
            with pytest.raises(ProofError):
                verify_presence(replace(proof, size=head.size), value, head)


@both
@seeded
@given(lists, entries)
def test_p4_appending_extends(structure, values, value):
    log = structure(values)
    old = log.head()
    assert log.append(value) == len(values)
    assert log.head(old.size) == old
    verify_extension(log.prove_extension(old.size), old, log.head())


@both
@seeded
@given(lists, lists, lists)
def test_p5_extension_is_transitive(structure, first, second, third):
    logs = [structure(first), structure(first + second), structure(first + second + third)]
    for old, new in [(0, 1), (1, 2), (0, 2)]:
        proof = logs[new].prove_extension(len(logs[old]))
        verify_extension(proof, logs[old].head(), logs[new].head())


@both
@seeded
@given(lists, lists)
def test_p6_presence_survives_extension(structure, first, second):
    old, new = structure(first), structure(first + second)
    verify_extension(new.prove_extension(len(old)), old.head(), new.head())
    for index, value in enumerate(first):
        verify_presence(new.prove_presence(index, len(old)), value, old.head())
        verify_presence(new.prove_presence(index), value, new.head())
        rewritten = structure([*first[:index], value + b"!", *first[index + 1 :], *second])
        with pytest.raises(ProofError):
            verify_extension(rewritten.prove_extension(len(old)), old.head(), rewritten.head())


@both
@seeded
@given(lists, lists)
def test_p7_a_root_names_one_list(structure, first, second):
    root = structure(first).head().root
    joined = [b"".join(map(translog.leaf_hash, first))]
    for other in (second, first[::-1], first + first[-1:], first[:-1], joined):
        assert (structure(other).head().root == root) == (other == first)


def split(values):
    k = 1 << (len(values) - 1).bit_length() - 1
    return k, values[:k], values[k:]


def mth(values):
    if len(values) < 2:
        return sha256(b"\0" + values[0] if values else b"").digest()
    _, left, right = split(values)
    return sha256(b"\1" + mth(left) + mth(right)).digest()


def path(m, values):
    if len(values) == 1:
        return ()
    k, left, right = split(values)
    return (*path(m, left), mth(right)) if m < k else (*path(m - k, right), mth(left))


def subproof(m, values, whole=True):
    if m == len(values):
        return () if whole else (mth(values),)
    k, left, right = split(values)
    if m <= k:
        return (*subproof(m, left, whole), mth(right))
    return (*subproof(m - k, right, False), mth(left))


def test_every_small_tree_matches_the_rfc():
    values = [bytes([i]) for i in range(42)]
    log = MerkleLog()
    for value in values:
        log.append(value)
    for size in range(1, len(values) + 1):
        assert log.head(size).root == mth(values[:size])
        for m in range(size):
            assert log.prove_presence(m, size).hashes == path(m, values[:size])
            proof = log.prove_extension(m + 1, size)
            assert proof.hashes == subproof(m + 1, values[:size])
            verify_extension(proof, log.head(m + 1), log.head(size))


def test_batches_of_any_size_give_one_tree():
    values = [b"%d" % i for i in range(9000)]
    log = MerkleLog(values[:3])
    assert log.extend(iter(values[3:])) == range(3, 9000)
    assert log.head().root == mth(values)


def damaged(hashes):
    yield (*hashes, bytes(32))
    for at in range(len(hashes)):
        yield hashes[:at] + hashes[at + 1 :]
        yield (*hashes[:at], bytes(32), *hashes[at + 1 :])


@both
def test_any_change_to_a_proof_fails(structure):
    log = structure(bytes([i]) for i in range(13))
    for at in range(13):
        presence, extension = log.prove_presence(at), log.prove_extension(at)
        forged = [replace(presence, hashes=hashes) for hashes in damaged(presence.hashes)]
        forged += [replace(presence, index=other) for other in range(15) if other != at]
        for proof in forged:
            with pytest.raises(ProofError):
                verify_presence(proof, bytes([at]), log.head())
        for hashes in damaged(extension.hashes):
            with pytest.raises(ProofError):
                verify_extension(replace(extension, hashes=hashes), log.head(at), log.head())


def test_a_proof_of_one_structure_says_nothing_of_the_other():
    with pytest.raises(ProofError):
        verify_presence(HashList([b"a"]).prove_presence(0), b"a", MerkleLog([b"a"]).head())
    with pytest.raises(ProofError):
        verify_extension(ExtensionProof(0, 0, ()), EMPTY_HEAD, Head(0, bytes(32)))


def test_a_hash_list_hung_on_a_merkle_root_is_refused():
    old, leaf = MerkleLog([b"a", b"b"]).head(), translog.leaf_hash(b"c")
    signed = Head(3, sha256(b"\2" + old.root + leaf).digest())
    extension = ExtensionProof(2, 3, [leaf], "hash-list")
    for new in (signed, replace(signed, structure="hash-list")):
        with pytest.raises(ProofError, match="structure 'hash-list', but the head has 'merkle'"):
            verify_extension(ExtensionProof.from_bytes(extension.to_bytes()), old, new)
    with pytest.raises(ProofError, match="structure"):
        verify_presence(PresenceProof(2, 3, [old.root], "hash-list"), b"c", signed)
    with pytest.raises(translog.InputError, match="Merkle"):
        translog.sign_checkpoint("a", HashList([b"a"]).head(), translog.SignerKey.generate("a"))


@both
def test_proofs_serialise_and_damage_is_named(structure):
    log = structure(bytes([i]) for i in range(7))
    for proof in (log.prove_presence(2), log.prove_extension(3)):
        data, kind = proof.to_bytes(), type(proof)
        assert kind.from_bytes(data) == proof
        for length in range(len(data)):
            with pytest.raises(FormatError, match="truncated|not a proof"):
                kind.from_bytes(data[:length])
        with pytest.raises(FormatError, match="1 bytes after"):
            kind.from_bytes(data + b"\0")
    with pytest.raises(FormatError, match="not a proof of presence"):
        PresenceProof.from_bytes(data)


@both
def test_bad_arguments_change_nothing(structure):
    mutable = bytearray(b"a")
    log = structure([mutable])
    mutable[0] = 0
    assert log.entry(0) == b"a"
    with pytest.raises(TypeError, match="not str"):
        log.extend([b"b", "c"])
    assert log.head() == structure([b"a"]).head()
    for call in (log.entry, log.head, log.prove_presence, log.prove_extension):
        for number in (-1, 2):
            with pytest.raises(RangeError):
                call(number)
    assert log.find(b"b") is None


def test_every_export_exists_and_loads_only_when_used():
    assert all(getattr(translog, name) is not None for name in translog.__all__)
    script = "import sys, translog; print({'cryptography', 'http', 'sqlite3'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"set()"
