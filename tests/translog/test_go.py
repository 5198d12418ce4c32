"""Go's sumdb/note and sumdb/tlog accept our checkpoints, proofs and tiles, and we accept theirs."""

import json
import os
import shutil
import subprocess
from base64 import b64decode, b64encode
from pathlib import Path

import pytest

from tests.translog.support import KEY, SIGNER, make_log, mock_server, numbered, tree_files
from translog import (
    ExtensionProof,
    Head,
    KeyType,
    LogReader,
    Note,
    PresenceProof,
    SignerKey,
    fsck,
    mirror,
    verify_extension,
    verify_presence,
)
from translog.formats.layout import GO_CHECKSUMS
from translog.formats.tiles import ENTRIES, Tile

GOPATH = Path("/usr/share/gocode")


@pytest.fixture(scope="module")
def go(tmp_path_factory):
    if not shutil.which("go") or not (GOPATH / "src/golang.org/x/mod").is_dir():
        pytest.skip("needs Debian's golang-go and golang-golang-x-mod-dev")
    folder = tmp_path_factory.mktemp("go")
    settings = {"GO111MODULE": "off", "GOPATH": str(GOPATH), "GOFLAGS": ""}
    environment = {"HOME": str(folder), **os.environ, **settings}
    source = Path(__file__).parent / "go/main.go"
    subprocess.run(["go", "build", "-o", folder / "peer", source], env=environment, check=True)

    def run(mode, value=None):
        data = json.dumps(value, default=lambda blob: b64encode(blob).decode())
        return subprocess.run([folder / "peer", mode], input=data, capture_output=True, text=True)

    return run


def test_go_accepts_ours(go, tmp_path):
    log = make_log(tmp_path, numbered(600)).latest()
    note = log.checkpoint.note
    cosignature = SignerKey.generate("witness", KeyType.COSIGNATURE).sign(Note.parse(note).text)
    ours = {
        "Key": str(KEY),
        "PrivateKey": SIGNER.export(),
        "Checkpoint": note + str(cosignature).encode(),
        "Files": tree_files(tmp_path / "public"),
        "Presence": [
            {"Position": index, "Data": entry, "Hashes": log.prove_presence(index).hashes}
            for index, entry in enumerate(log.entries())
        ],
        "Extension": [
            {"Position": n, "Data": log.head(n).root, "Hashes": log.prove_extension(n).hashes}
            for n in range(1, 601)
        ],
    }
    result = go("verify", ours)
    assert (result.returncode, result.stderr) == (0, "")
    ours["Extension"][300]["Data"] = bytes(32)
    assert "invalid transparency proof" in go("verify", ours).stderr


def test_we_accept_gos_checksum_database(go, tmp_path):
    theirs = json.loads(go("produce").stdout)
    assert str(SignerKey.parse(theirs["PrivateKey"]).verifier) == theirs["Key"]
    for path, data in theirs["Files"].items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(b64decode(data))

    def claims(kind):
        for claim in theirs[kind]:
            hashes = list(map(b64decode, claim["Hashes"] or ()))
            yield claim["Position"], b64decode(claim["Data"]), hashes

    with mock_server(lambda request: request.reply_from(tmp_path)) as url:
        log = LogReader(url, theirs["Key"]).latest()
        assert log.size == 600 and fsck(url, theirs["Key"]).damage == ()
        assert list(log.entries()) == [entry for _, entry, _ in claims("Presence")]
        assert mirror(url, tmp_path / "copy", theirs["Key"]) == log.checkpoint
        assert fsck(tmp_path / "copy", theirs["Key"]).damage == ()
        for index, entry, hashes in claims("Presence"):
            verify_presence(PresenceProof(index, 600, hashes), entry, log.head())
            assert list(log.prove_presence(index).hashes) == hashes
        for size, root, hashes in claims("Extension"):
            verify_extension(ExtensionProof(size, 600, hashes), Head(size, root), log.head())


@pytest.mark.parametrize("data", [b"a\nb\n\nc\n\n", b"256\na\nb\n\n257\nc\n\n"])
def test_data_tiles_with_and_without_indexes(data):
    assert GO_CHECKSUMS.entries(data, Tile(ENTRIES, 1, 2)) == [b"a\nb\n", b"c\n"]
