import io
import os
import shutil
import stat
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import World, contents, plant
from translog import DurableLog
from trustee import InputError, Verdict, audit_files, encrypt_folder
from trustee.core.simulator import FileBackend
from trustee.formats import envelope, wire

FILES = {"a.txt": b"a", "empty": b"", "photos/b.jpg": b"b" * 300_000, "photos/\u00e9 x/c": b"c"}
MANY = {f"d{n % 3}/{n}": b"%d" % n for n in range(12)}


@pytest.fixture
def here(world, monkeypatch):
    """Works in the world's folder, in steps of four records."""
    monkeypatch.chdir(world.folder)
    for module in ("disk", "opening"):
        monkeypatch.setattr(f"trustee.batches.{module}.STEP", 4)
    world.told = []

    def seal(files=FILES, **more):
        source = plant(world.folder / "plain", files)
        return encrypt_folder(source, "sealed", world.group(), warn=world.told.append, **more)

    def open_(sources="sealed", **more):
        who = {"key": world.reader, "purpose": "a search", "warn": world.told.append}
        return trustee.decrypt_files(sources, "out", world.group(), **who | more)

    world.seal_all, world.open_all, world.out = seal, open_, world.folder / "out"
    return world


def requested(world, folder):
    survey = audit_files(folder, world.group())
    return sorted(path for path, audit in survey.records if audit.verdict == Verdict.REQUESTED)


def stop_at(count):
    def progress(done, _):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_a_folder_comes_back_and_the_audit_names_the_parts_that_were_read(here):
    os.makedirs("plain")
    os.symlink(here.log_path, "plain/link")
    os.mkfifo("plain/pipe")
    assert len(here.seal_all().written) == 4
    assert [line.split()[0][-4:] for line in here.told] == ["link", "pipe"]
    names = {name + end for name in FILES for end in (".sealed", ".sealed.receipt")}
    assert set(contents(here.folder / "sealed")) == names
    here.open_all(["sealed/a.txt.sealed", "sealed/photos/b.jpg.sealed"])
    assert requested(here, "sealed") == ["sealed/a.txt.sealed", "sealed/photos/b.jpg.sealed"]
    outcome = here.open_all()
    assert (len(outcome.written), len(outcome.unchanged), outcome.failures) == (2, 2, {})
    assert contents(here.out) == FILES and here.log.latest().size == 4
    assert stat.S_IMODE((here.out / "a.txt").stat().st_mode) == 0o600


def test_a_batch_is_one_commit_and_one_move_of_each_root(here, monkeypatch):
    here.seal_all(MANY)
    commits, moves, commit, store = [], [], DurableLog._commit, FileBackend.store
    monkeypatch.setattr(DurableLog, "_commit", lambda s, e: commits.append(len(e)) or commit(s, e))
    monkeypatch.setattr(
        FileBackend, "store", lambda s, new: moves.append(new.size) or store(s, new)
    )
    here.open_all(progress=lambda done, _: done == 5 and here.log.append(b"someone else's"))
    assert (commits, moves, contents(here.out)) == ([12, 1], [12] * 3, MANY)


def test_every_file_is_durable_before_it_has_a_name(here, monkeypatch):
    synced, fsync, link = set(), os.fsync, os.link
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.add(os.fstat(fd).st_ino), fsync(fd)))

    def checked_link(source, target, **more):
        assert os.stat(source).st_ino in synced
        synced.discard(os.stat(os.path.dirname(target)).st_ino)
        link(source, target, **more)

    monkeypatch.setattr(os, "link", checked_link)
    here.seal_all()
    here.open_all()
    made = [path for name in ("sealed", "out") for path in (here.folder / name).rglob("*")]
    assert len(made) == 16 and all(path.stat().st_ino in synced for path in made)


@pytest.mark.parametrize("hide", [False, True])
def test_interrupted_work_resumes_and_logs_nothing_twice(here, hide):
    more = {"hide_names": hide, "receipts": "mine"}
    with pytest.raises(KeyboardInterrupt):
        here.seal_all(MANY, progress=stop_at(6), **more)
    outcome = here.seal_all({}, **more)
    assert (len(outcome.written), len(outcome.unchanged), outcome.failures) == (6, 6, {})
    with pytest.raises(KeyboardInterrupt):
        here.open_all(progress=stop_at(5))
    outcome = here.open_all()
    assert (len(outcome.written), len(outcome.unchanged), outcome.failures) == (7, 5, {})
    assert contents(here.out) == MANY and here.log.latest().size == 12
    assert requested(here, "mine") == sorted(f"mine/{name}.sealed.receipt" for name in MANY)


def test_a_trustee_that_fails_midway_is_replaced_and_two_only_pause_the_batch(here):
    here.seal_all(MANY)
    outcome = here.open_all(progress=lambda n, _: n % 4 or here.down.add(f"t{n // 4 - 1}"))
    assert (len(outcome.written), len(outcome.failures)) == (8, 4)
    assert here.told == ["trustee t0 gave no share: it is switched off"]
    here.down.clear()
    assert not here.open_all().failures
    assert contents(here.out) == MANY and here.log.latest().size == 12


def test_a_liar_stops_no_batch(here):
    here.seal_all(MANY)
    junk = wire.message(0x83, bytes(112))
    here.tamper["t0"] = lambda message, reply: junk if message[1] == wire.Type.DECRYPT else reply
    assert not here.open_all().failures and contents(here.out) == MANY


@pytest.mark.parametrize("hide", [False, True])
def test_a_changed_file_is_never_taken_for_done_and_its_old_receipt_is_kept(here, hide):
    more = {"hide_names": hide, "receipts": "mine"}
    here.seal_all(**more)
    sent = shutil.copytree("sealed", "sent")
    [(path, error)] = here.seal_all({"a.txt": b"z"}, **more).failures.items()
    assert path.endswith("a.txt") and "--force" in str(error)
    assert len(here.seal_all({}, overwrite=True, **more).written) == 1
    assert "is kept as" in here.told[0]
    here.open_all(sent)
    assert len(requested(here, "mine")) == 4
    assert len(here.open_all().failures) == 1
    assert not here.open_all(overwrite=True).failures
    assert contents(here.out) == FILES | {"a.txt": b"z"}
    other = here.group(threshold=3)
    assert len(encrypt_folder("plain", "sealed", other, **more).failures) == 4


def test_hidden_names_are_nowhere_in_the_sealed_folder(here):
    with pytest.raises(InputError, match="folder of their own"):
        here.seal_all(hide_names=True, receipts="sealed/receipts")
    here.seal_all({"secret name": b"", "x": b""}, hide_names=True, receipts="mine")
    sealed = contents(here.folder / "sealed")
    assert len(sealed) == 5 + 1 and len({len(data) for data in sealed.values()}) == 3
    assert not any("/" in name or b"secret name" in data for name, data in sealed.items())
    here.open_all()
    assert requested(here, ["sealed", "mine"])[-1] == "mine/x.sealed.receipt"


def test_no_sealed_name_leads_out_of_the_folder(here):
    os.makedirs("sealed")
    os.makedirs("out")
    (outside := here.folder / "outside").mkdir()
    os.symlink(outside, "out/link")
    os.symlink(outside / "x", "out/dangling")
    here.reader.save("out/bob.key")
    bad = [
        "../outside/x",
        f"{outside}/x",
        "a/../../outside/x",
        "link/x",
        "dangling",
        "",
        ".",
        "a\0",
    ]
    bad += ["a//b", "x" * 300, "bob.key", "good"]
    for number, name in enumerate(["good", *bad]):
        made, key = envelope.new_envelope(here.cards, 2, [], named=True)
        with open(f"sealed/{number:02}.sealed", "wb") as file:
            file.write(made.encode())
            envelope.seal_payload(key, envelope.Named(name.encode(), io.BytesIO(b"!")), file)
    for name in ("...sealed", "link/y.sealed", ".sealed"):
        plant(here.folder / "sealed", {name: here.seal()[0]})
    outcome = here.open_all(overwrite=True)
    assert (list(outcome.written.values()), len(outcome.failures)) == (["out/good"], len(bad) + 3)
    assert os.listdir(outside) == [] and trustee.PrivateKey.load("out/bob.key") == here.reader
    assert here.log.latest().size == len(bad) + 1


def test_a_bad_file_is_not_requested_and_stops_no_other(here):
    here.seal_all()
    stranger = here.seal(readers=[trustee.PrivateKey.generate().public])[0]
    altered = bytearray(here.seal()[0])
    altered[-1] ^= 1
    bad = {"cut.sealed": here.seal()[0][:-1], "other.sealed": stranger, "altered.sealed": altered}
    plant(here.folder / "sealed", bad)
    plant(here.out, {"a.txt": b"mine"})
    assert set(here.open_all().failures) == {f"sealed/{n}" for n in (*bad, "a.txt.sealed")}
    assert contents(here.out) == FILES | {"a.txt": b"mine"} and here.log.latest().size == 4


def test_the_output_is_not_sealed_in_its_turn(here):
    plant(here.folder / "plain", FILES)
    for _ in range(2):
        outcome = encrypt_folder("plain", "plain/sealed", here.group())
        assert len(outcome.written) + len(outcome.unchanged) == 4
    with pytest.raises(InputError, match="itself"):
        encrypt_folder("plain", "plain/.", here.group())


@pytest.mark.parametrize("hide", [False, True])
def test_resealing_is_logged_and_writes_no_plaintext(here, monkeypatch, hide):
    here.seal_all(hide_names=hide, receipts="mine")
    (here.folder / "next").mkdir()
    new, written, link = World(here.folder / "next"), [], os.link
    who = {"key": here.reader, "purpose": "moving", "receipts": "new-receipts"}
    for device in new.devices[:2]:
        shutil.copytree(device.address[4:], device.address[4:] + ".kept")
        device.reset()
    with pytest.raises(trustee.TrusteeError, match="nobody could open it"):
        trustee.reseal("sealed", "moved", here.group(), new.group(), **who)
    assert here.log.latest().size == 0
    for device in new.devices[:2]:
        shutil.copytree(device.address[4:] + ".kept", device.address[4:], dirs_exist_ok=True)

    def noting_link(source, target, **more):
        with open(source, "rb") as file:
            written.append(file.read())
        link(source, target, **more)

    monkeypatch.setattr(os, "link", noting_link)
    assert len(trustee.reseal("sealed", "moved", here.group(), new.group(), **who).written) == 4
    assert len(written) >= 8 and not any(b"b" * 99 in data for data in written)
    assert len(trustee.reseal("sealed", "moved", here.group(), new.group(), **who).unchanged) == 4
    assert (len(requested(here, "mine")), requested(new, "new-receipts")) == (4, [])
    assert ("a.txt.sealed" in os.listdir("moved")) != hide
    trustee.decrypt_files("moved", "out", new.group(), key=new.reader, purpose="x")
    assert contents(here.out) == FILES
    assert requested(new, "new-receipts")[0] == "new-receipts/a.txt.sealed.receipt"
    again = replace(new.group(), threshold=3)
    assert trustee.reseal("sealed", "moved", here.group(), again, **who).failures or hide
