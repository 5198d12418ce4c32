"""Nothing is sealed that nobody could open, no log is forked, and no receipt or key is lost."""

import io
import os
import shutil
from dataclasses import replace

import pytest

import translog
import trustee
from tests.trustee.support import ORIGIN, SECRET, World
from translog import DurableLog
from trustee import DecryptionError, InputError, PrivateKey, TrusteeError, load_receipt


@pytest.mark.parametrize("fate", ["reset", "replaced", "damaged"])
def test_sealing_names_a_trustee_without_its_keys_and_refuses_too_many(world, fate):
    def lose(number):
        world.devices[number].reset()
        if fate == "replaced":
            trustee.init(world.devices[number], world.log.key)
        if fate == "damaged":
            (world.folder / f"sim{number}/trustee.state").write_bytes(b"junk")

    told = []
    lose(0)
    assert world.open(world.seal(warn=told.append)[0]) == SECRET
    assert len(told) == 1 and "trustee t0: it" in told[0]
    lose(1)
    with pytest.raises(TrusteeError, match="nobody could open it.*t0.*t1"):
        world.seal()


def test_sealing_needs_neither_the_trustees_nor_the_log(world, tmp_path):
    told = []
    far = [replace(card, address=f"sim:{tmp_path}/another/machine") for card in world.cards]
    sealed, receipt = world.seal(trustees=far, connect=None, log=tmp_path / "x", warn=told.append)
    assert receipt.head is None and "log cannot be read" in told[0]
    assert world.open(sealed) == SECRET


def test_trustees_of_two_logs_are_not_mixed_but_a_new_key_is_no_obstacle(world, tmp_path):
    (tmp_path / "other").mkdir()
    other, told = World(tmp_path / "other", simulators=1), []
    mixed = {"trustees": [world.cards[0], other.cards[0]], "connect": None, "warn": told.append}
    for log in (None, world.log_path):
        with pytest.raises(TrusteeError, match="nobody could open it.*pins"):
            world.seal(**mixed, log=log)
    mixed["trustees"][1] = replace(other.cards[0], address=f"{tmp_path}/unplugged")
    world.seal(**mixed)
    assert "another log key" in told.pop()

    key = translog.rekey(world.log_path)
    trustee.pin(world.devices[0], key)
    late = trustee.init(trustee.open_device(f"sim:{tmp_path}/late"), key)
    mixed["trustees"][1] = late
    sealed, receipt = world.seal(**mixed, log=world.log_path)
    assert receipt.head is not None and told == []
    assert world.open(sealed, trustees=mixed["trustees"], connect=None) == SECRET


def test_sealing_refuses_a_log_that_its_trustees_would(world, tmp_path):
    old = world.fork()
    world.open(world.seal()[0])
    DurableLog.create(tmp_path / "stranger", ORIGIN)
    for log, cause in [(old, "does not extend"), (tmp_path / "stranger", "has not signed")]:
        with pytest.raises(TrusteeError, match=cause):
            world.seal(log=log)


@pytest.mark.parametrize("grown", [0, 1, 3])
@pytest.mark.parametrize("named", [True, False])
def test_one_trustee_that_is_ahead_stops_an_append(world, grown, named):
    """The other two would do, and the record need not even name the one that knows."""
    first, _ = world.seal(threshold=1)
    second, _ = world.seal(threshold=2, trustees=world.cards[0 if named else 1 :])
    restored = DurableLog(path := world.fork())
    world.open(first, trustees=world.cards[:1])
    restored.extend([b"other %d" % n for n in range(grown)])
    with pytest.raises(DecryptionError, match="t0 has seen 1.*nothing was logged"):
        world.open(second, log=path)
    assert restored.latest().size == grown
    assert world.open(second, log=path, trustees=world.cards[1:]) == SECRET


def ids_in(folder):
    return {load_receipt(path).record_id for path in folder.iterdir()}


@pytest.mark.parametrize("receipts", [("s.receipt",) * 2, ("s.receipt", "r"), (None, None)])
def test_sealing_again_keeps_every_receipt_and_leaves_none_stale(world, tmp_path, receipts):
    (folder := tmp_path / "mine").mkdir()
    made, told = [], []
    for name in (*receipts, receipts[0]):
        where = {"receipt": name and folder / name, "overwrite": True, "warn": told.append}
        made.append(world.group().encrypt(io.BytesIO(SECRET), folder / "s", **where))
        assert ids_in(folder) == {receipt.record_id for receipt in made}
        assert not (folder / "s.receipt").exists() or load_receipt(folder / "s.receipt") == made[-1]
    assert all(any(r.record_id.hex()[:16] in line for line in told) for r in made[:2])
    [(_, result)] = trustee.audit_files(folder / "s", world.group()).records
    assert sum("another record of this name" in line for line in result.warnings) >= 1


def test_no_writer_replaces_a_receipt_or_a_key(world, tmp_path):
    (folder := tmp_path / "mine").mkdir()
    (sealed, first), (_, second) = world.seal(), world.seal()
    writers = [
        lambda path: second.save(path, overwrite=True),
        lambda path: world.cards[0].save(path, overwrite=True),
        lambda path: world.group().save(path, overwrite=True),
        lambda path: world.group().encrypt(io.BytesIO(), path, overwrite=True, warn=len),
        lambda path: world.group().decrypt(
            io.BytesIO(sealed), path, key=world.reader, purpose="x", overwrite=True
        ),
    ]
    (tmp_path / "utf16.key").write_text(world.reader.to_text(), "utf-16")
    world.request(first)
    world.audit(first, state=tmp_path / "state")
    precious = ["utf16.key", "log/private/key", "sim0/trustee.state", "state/audits.sqlite"]
    for write in writers:
        for path in (tmp_path / name for name in precious):
            before, size = path.read_bytes(), world.log.latest().size
            with pytest.raises(InputError, match="never overwritten"):
                write(path)
            assert (path.read_bytes(), world.log.latest().size) == (before, size)
        first.save(folder / "r")
        write(folder / "r")
        assert load_receipt(folder / f"r.{first.record_id.hex()[:16]}.receipt") == first
        shutil.rmtree(folder)
        folder.mkdir()


def test_no_spelling_lets_an_output_replace_an_input(world, tmp_path):
    (sealed := tmp_path / "s").write_bytes(world.seal()[0])
    os.link(sealed, tmp_path / "hard")
    os.symlink(tmp_path, tmp_path / "soft")
    for name in ("s", "hard", "soft/s", "log/public/checkpoint"):
        with pytest.raises(InputError, match="inputs"):
            world.group().decrypt(
                sealed, tmp_path / name, key=world.reader, purpose="x", overwrite=True
            )
        with pytest.raises(InputError, match="inputs"):
            world.group().encrypt(sealed, tmp_path / name, overwrite=True)
    assert world.log.latest().size == 0


def test_a_passphrase_guards_a_key_and_a_replaced_key_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("trustee.formats.keys._WORK", 4)
    key, path = PrivateKey.generate(), tmp_path / "k.key"
    key.save(path)
    assert PrivateKey.load(path, lambda: 1 / 0) == key
    key.save(path, overwrite=True, passphrase="caf\u00e9")
    assert os.listdir(tmp_path) == ["k.key"]
    assert key.to_text().split()[-1][:20] not in path.read_text()
    assert PrivateKey.load(path, "cafe\u0301") == key
    for wrong, cause in [(None, "none was given"), ("cafe", "wrong"), ("", "wrong")]:
        with pytest.raises(InputError, match=cause):
            PrivateKey.load(path, wrong)
    PrivateKey.generate().save(path, overwrite=True)
    assert PrivateKey.load(tmp_path / f"k.{key.public.id.hex()[:16]}.key", "caf\u00e9") == key
