"""Checkpoints, proofs and tiles of real logs, and transparency-dev/merkle's cases."""

import json
from base64 import b64decode

import pytest

from tests.translog.support import make_log, tree_files
from translog import (
    ExtensionProof,
    Head,
    LogReader,
    Note,
    Policy,
    PresenceProof,
    ProofError,
    ProofFile,
    SignatureError,
    fsck,
    verify_checkpoint,
    verify_extension,
    verify_leaf,
)


@pytest.fixture
def vectors(shared):
    return shared / "log-vectors"


def decoded(lines):
    return [b64decode(line) for line in lines or ()]


def passes(check, *arguments):
    try:
        check(*arguments)
    except ProofError:
        return False
    return True


def outcome(case):
    witnesses = case / "witness.vkeys"
    witnesses = witnesses.read_text().split() if witnesses.exists() else []
    policy = Policy((case / "log.vkey").read_text(), witnesses)
    note = (case / "checkpoint").read_bytes()
    if not passes(verify_checkpoint, note, policy):
        return "bad-note"
    if (case / "leaf").exists():
        hashes = decoded((case / "proof").read_text().split())
        proof = ProofFile(int((case / "index").read_text()), hashes, note)
        if not passes(
            ProofFile.parse(proof.to_bytes()).verify, (case / "leaf").read_bytes(), policy
        ):
            return "bad-proof"
    return "ok"


@pytest.mark.parametrize(
    "source", ["armored-witness", "ct", "rekor-v1", "rekor-v2", "sigsum", "sumdb"]
)
def test_real_logs(vectors, source):
    expected = {f.parent: f.read_text().strip() for f in (vectors / source).glob("*/expect")}
    assert expected and {case: outcome(case) for case in expected} == expected


def test_inclusion_cases(vectors):
    def check(case):
        proof = PresenceProof(case["leafIdx"], case["treeSize"], decoded(case["proof"]))
        head = Head(case["treeSize"], b64decode(case["root"]))
        verify_leaf(proof, b64decode(case["leafHash"]), head)

    cases = list(map(json.loads, (vectors / "merkle/inclusion.jsonl").read_text().splitlines()))
    assert cases and [c["name"] for c in cases if passes(check, c) == c["wantErr"]] == []


def test_consistency_cases(vectors):
    def check(case):
        old, new = (Head(case[f"size{n}"], b64decode(case[f"root{n}"])) for n in (1, 2))
        verify_extension(ExtensionProof(old.size, new.size, decoded(case["proof"])), old, new)

    cases = list(map(json.loads, (vectors / "merkle/consistency.jsonl").read_text().splitlines()))
    # That one case has roots of 12 bytes.
    assert [c["name"] for c in cases if passes(check, c) == c["wantErr"]] == [
        "additional/sizes-are-equal-one-and-proof-is-empty"
    ]


def test_a_certificate_log_extends_its_past(vectors):
    case = vectors / "ct/argon2020"
    past = json.loads((case / "consistency.json").read_text())
    head = verify_checkpoint(
        (case / "checkpoint").read_bytes(), (case / "log.vkey").read_text()
    ).head
    proof = ExtensionProof(past["size1"], head.size, decoded(past["proof"]))
    verify_extension(proof, Head(past["size1"], b64decode(past["root1"])), head)


@pytest.mark.parametrize("name", ["pixel", "firmware-ci-3"])
def test_a_key_of_another_type_does_not_count(vectors, name):
    case = vectors / "armored-witness" / name
    witnesses = (case / "witness.published-type1.vkeys").read_text().split()
    policy = Policy((case / "log.vkey").read_text(), witnesses, quorum=1)
    with pytest.raises(SignatureError, match="too few witnesses"):
        verify_checkpoint((case / "checkpoint").read_bytes(), policy)


def test_a_nested_sigsum_quorum(vectors):
    policy = Policy.parse((vectors / "sigsum/sigsum-test-2025-3.policy").read_text())
    signed = (vectors / "sigsum/serviceberry-381382/checkpoint").read_bytes()
    assert verify_checkpoint(signed, policy).head.size == 381382
    note = Note.parse(signed)
    with pytest.raises(SignatureError, match="too few witnesses"):
        verify_checkpoint(Note(note.text, note.signatures[:4]).to_bytes(), policy)


def test_sigsums_production_policy_refuses_a_test_log(vectors):
    policy = Policy.parse((vectors / "sigsum/sigsum-generic-2025-1.policy").read_text())
    with pytest.raises(SignatureError, match="not signed by sigsum.org/v1/tree/"):
        verify_checkpoint((vectors / "sigsum/serviceberry-381382/checkpoint").read_bytes(), policy)


def test_a_proof_from_the_checksum_databases_tiles(vectors):
    case = vectors / "sumdb/gopls-v0.9.5"
    reader = LogReader(vectors / "sumdb", (case / "log.vkey").read_text())
    log = reader.at((case / "checkpoint").read_bytes())
    proof = log.prove_presence(int((case / "index").read_text()))
    assert list(proof.hashes) == decoded((case / "proof").read_text().split())


def test_tesseras_log_is_read_and_reproduced(vectors, tmp_path):
    theirs, key = vectors / "tessera/log", (vectors / "tessera/log.vkey").read_text()
    reader = LogReader(theirs, key)
    latest = reader.latest()
    assert fsck(theirs, key).damage == () and latest.size == 15
    ours = make_log(tmp_path)
    for size, entry in enumerate(latest.entries()):
        earlier = reader.at((theirs / f"checkpoint.{size}").read_bytes())
        assert earlier.head() == ours.latest().head() == latest.head(size)
        verify_extension(latest.prove_extension(size), earlier.head(), latest.head())
        latest.proof_file(ours.append(entry)).verify(entry, key)
    assert reader.at((theirs / "checkpoint.15").read_bytes()).head() == ours.latest().head()
    assert tree_files(tmp_path / "public/tile") == tree_files(theirs / "tile")
