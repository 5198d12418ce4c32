"""Mirrors, and proofs of extension in a file."""

import shutil

import pytest

from tests.translog.support import (
    KEY,
    ORIGIN,
    SIGNER,
    contents,
    flip,
    make_log,
    mock_server,
    numbered,
    tree_files,
)
from translog import (
    ExtensionFile,
    ForkError,
    InputError,
    MerkleLog,
    ProofError,
    SignerKey,
    StorageError,
    fsck,
    mirror,
    sign_checkpoint,
)


def published(folder):
    return {name: data for name, data in tree_files(folder).items() if name[0] != "."}


def test_a_mirror_keeps_up_and_equals_the_log(tmp_path, cli):
    log = make_log(tmp_path / "log")
    for size in (0, 3, 3, 256, 700, 65537):
        log.extend(numbered(size, len(log)))
        printed = cli("mirror", tmp_path / "log/public", tmp_path / "copy", "--key", KEY)
        assert printed.startswith(f"ok: {size} entries")
        assert published(tmp_path / "copy") == published(tmp_path / "log/public")


def test_a_mirror_resumes_without_fetching_again(tmp_path):
    log, asked = make_log(tmp_path / "log", numbered(1500)), []
    old = log.latest().checkpoint.note
    # The first checkpoint's partial tiles are gone, so full ones must stand in for them.
    log.extend(numbered(1600, 1500))
    notes, broken = [old, old], ["/tile/entries/003"]

    def answer(request):
        asked.append(request.path)
        if request.path == "/checkpoint" and notes:
            request.reply(200, notes[0])
        elif request.path in broken:
            request.reply(404)
        else:
            request.reply_from(tmp_path / "log/public")

    with mock_server(answer) as url:
        with pytest.raises(StorageError, match="003 is missing"):
            mirror(url, tmp_path / "copy", KEY)
        assert "checkpoint" not in published(tmp_path / "copy")
        broken.clear()
        asked.clear()
        assert mirror(url, tmp_path / "copy", KEY).note == old
        assert "/tile/entries/002" not in asked and contents(tmp_path / "copy") == numbered(1500)
        notes.clear()
        assert mirror(url, tmp_path / "copy", KEY).head.size == 1600
    assert fsck(tmp_path / "copy", KEY).ok and not (tmp_path / "copy/tile/0/005.p").exists()


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("other", [numbered(601, 1), numbered(900, 1), numbered(300)])
def test_a_mirror_never_takes_a_fork_or_a_rollback(tmp_path, finished, other):
    make_log(tmp_path / "log", numbered(600))
    make_log(tmp_path / "other", other)
    if finished:
        mirror(tmp_path / "log", tmp_path / "copy", KEY)
    else:
        flip(tmp_path / "log/public/tile/entries/001")
        with pytest.raises(ProofError, match="001 does not match"):
            mirror(tmp_path / "log", tmp_path / "copy", KEY)
        assert set(published(tmp_path / "copy")) == {"tile/entries/000", "tile/0/000"}
    before = published(tmp_path / "copy")
    with pytest.raises(ForkError, match="Both checkpoints are saved"):
        mirror(tmp_path / "other", tmp_path / "copy", KEY)
    assert published(tmp_path / "copy") == before


def test_a_mirror_overwrites_nothing_else(tmp_path):
    log = make_log(tmp_path / "log", [b"a"])
    with pytest.raises(ProofError, match="not signed by"):
        mirror(tmp_path / "log", tmp_path / "copy", SignerKey.generate(ORIGIN).verifier)
    assert not (tmp_path / "copy").exists()
    for target in ("log", "log/public"):
        with pytest.raises(InputError, match="not overwritten"):
            mirror(tmp_path / "log", tmp_path / target, KEY)
    mirror(tmp_path / "log", tmp_path / "copy", KEY)
    renamed = shutil.copytree(tmp_path / "log/public", tmp_path / "renamed")
    (renamed / "checkpoint").write_bytes(sign_checkpoint("other", log.latest().head(), SIGNER))
    with pytest.raises(InputError, match="mirrors another log"):
        mirror(renamed, tmp_path / "copy", KEY)


def test_the_commands_prove_and_check_extension(tmp_path, cli, monkeypatch):
    def save(name, *arguments):
        (tmp_path / name).write_text(cli(*arguments))

    monkeypatch.chdir(tmp_path)
    log = make_log("log")
    save("0", "checkpoint", "log")
    for old, size in (0, 3), (3, 300), (300, 300):
        log.extend(numbered(size, len(log)))
        # Each proof serves as the old checkpoint of the next.
        save("proof", "prove", "log", "--since", old)
        printed = cli("check", "proof", "--since", old, "--key", KEY)
        assert printed == f"ok: {ORIGIN} at size {size} extends the checkpoint of size {old}\n"
        shutil.copy("proof", str(size))
    assert "from size 300 to 300, not from 3" in cli(
        "check", "proof", "--since", 3, "--key", KEY, status=1
    )
    assert "needs --since" in cli("check", "proof", "--key", KEY, status=2)
    assert "no meaning" in cli("check", "proof", "--since", 3, "--entry", 3, status=2)
    make_log("fork", numbered(400, 1))
    assert "a fork" in cli("prove", "fork", "--since", 3, status=1)


def test_no_other_checkpoint_or_damaged_file_passes_for_an_extension(tmp_path):
    tree = MerkleLog(numbered(9))
    old = sign_checkpoint(ORIGIN, tree.head(3), SIGNER)
    data = make_log(tmp_path, numbered(9)).latest().extension_file(old).to_bytes()
    assert ExtensionFile.parse(data).verify(old, KEY).head == tree.head()
    for note, cause in [
        (sign_checkpoint(ORIGIN, MerkleLog(numbered(4, 1)).head(), SIGNER), "old root"),
        (sign_checkpoint(ORIGIN, MerkleLog(numbered(10)).head(), SIGNER), "does not extend"),
        (sign_checkpoint("other", tree.head(3), SIGNER), "old checkpoint.* is of other"),
        (sign_checkpoint(ORIGIN, tree.head(3), SignerKey.generate(ORIGIN)), "old .* not signed"),
    ]:
        with pytest.raises(ProofError, match=cause):
            ExtensionFile.parse(data).verify(note, KEY)
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(ProofError):
                ExtensionFile.parse(damaged).verify(old, KEY)
