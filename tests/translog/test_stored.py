"""Files that each release wrote. They are never regenerated, and their keys guard nothing."""

import shutil
from pathlib import Path

import pytest

import translog
from tests.translog.support import KEY, ORIGIN, SIGNER, numbered
from translog.formats.index import IndexRoot
from translog.formats.witnessing import format_request
from translog.storage.config import parse_settings


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored/v1", tmp_path / "v1")


@pytest.mark.parametrize(
    ("name", "structure"), [("merkle", translog.MerkleLog), ("hash-list", translog.HashList)]
)
def test_binary_proofs(stored, name, structure):
    log = structure(numbered(5))
    presence = translog.PresenceProof.from_bytes((stored / f"{name}.presence").read_bytes())
    extension = translog.ExtensionProof.from_bytes((stored / f"{name}.extension").read_bytes())
    translog.verify_presence(presence, b"entry 1", log.head())
    translog.verify_extension(extension, log.head(3), log.head())


def test_a_log_that_was_interrupted_its_follower_and_its_witness(stored):
    key = (stored / "log.vkey").read_text()
    translog.ProofFile.parse((stored / "entry-1.tlog-proof").read_bytes()).verify(b"entry 1", key)
    reader = translog.LogReader(stored / "log", key)
    assert reader.latest().size == 3
    # Two more entries are only in the journal.
    assert translog.DurableLog(stored / "log").append(b"entry 5") == 5
    assert translog.fsck(stored / "log", key).damage == ()
    [batch] = translog.Follower(reader, stored / "follower.json").poll()
    assert batch.entries == numbered(6, 3)
    witness, log = translog.Witness(stored / "witness"), reader.latest()
    request = format_request(3, log.prove_extension(3).hashes, log.checkpoint.note)
    note = log.checkpoint.note + witness._add_checkpoint(request).body
    translog.verify_checkpoint(note, translog.Policy(key, witness.key))


def test_settings(stored):
    address = translog.WitnessAddress(
        translog.Witness(stored / "witness").key, "https://witness.example.org"
    )
    assert parse_settings((stored / "full-log.toml").read_text()) == translog.Settings(
        storage="s3://bucket/log", deduplicate=True, witnesses=(address,), quorum=1
    )


def test_an_indexed_log_in_an_overlap_its_witness_its_mirror_and_a_proof(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "stored/v2", tmp_path / "v2"))
    witness, new = translog.Witness("witness"), Path("new.vkey").read_text()
    policy = translog.Policy(KEY, witness.key)
    proof = translog.ExtensionFile.parse(Path("extension.proof").read_bytes())
    assert proof.verify(Path("old.checkpoint").read_bytes(), policy).head.size == 70
    index = translog.LogReader("log", policy).latest().index("word 1")
    assert index.search([b"69", b"absent"]) == [(69, b"entry 69")]
    with translog.DurableLog("log") as log:
        assert log.append(b"again 69") == 70 and log.update_index().size == 71
        claim = IndexRoot(ORIGIN, log.latest().head(), "word 1", log._indexer.file.state().root)
    signed = translog.Note(claim.text, [claim.sign(SIGNER)]).to_bytes()
    assert witness._add_index(signed).status == 200
    assert [translog.mirror("log", "mirror", key).head.size for key in (KEY, new)] == [71, 71]
    witness.unblock("blocked.example.com")
