"""Files that release 0.1 wrote. They are never regenerated, and their keys guard nothing."""

import shutil
from pathlib import Path

import pytest

import translog
from tests.translog.support import numbered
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
