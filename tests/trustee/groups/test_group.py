import io
import re
import shutil
from dataclasses import replace

import pytest

import trustee
from translog import KeyType, SignerKey
from trustee import Group, InputError, Options, PrivateKey, Witnesses


def test_a_group_survives_its_file_and_holds_no_secret(world, tmp_path):
    witnesses = [SignerKey.generate(name, KeyType.COSIGNATURE).verifier for name in "vw"]
    group = world.group(
        log="https://log.example.org/x",
        trustees=tuple(world.cards),
        threshold=3,
        dishonest=1,
        whole_log=True,
        readers={'a "b"\\\n\u202e\U0001f600': world.reader.public},
        witnesses=Witnesses(witnesses, 1),
        options=Options(timeout=2.5, trusted_images=(bytes(32),), tpm_roots=(b"\0" * 99,)),
    )
    group.save(tmp_path / "g")
    text = (tmp_path / "g").read_text()
    assert all(line.isprintable() for line in text.split("\n"))
    assert world.reader.to_text().split()[-1][:20] not in text
    for saved in (
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-16"),
        text.encode("utf-8-sig"),
    ):
        (tmp_path / "g").write_bytes(saved)
        loaded = Group.load(tmp_path / "g")
        assert loaded == group
        assert [(c.name, c.address) for c in loaded.trustees] == [
            (c.name, c.address) for c in world.cards
        ]


def test_paths_work_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    key = PrivateKey.generate()
    group = trustee.local_group("home", readers={"bob": key.public})
    replace(group, log="home/log").save("absolute.group")
    text = group.to_text().replace(f"{tmp_path}/home/", "")
    (tmp_path / "home/relative.group").write_text(text)
    monkeypatch.chdir("home/a")
    receipt = Group.load("../../absolute.group").encrypt(io.BytesIO(b"hi"), tmp_path / "s")
    moved = Group.load(shutil.move(tmp_path / "home", tmp_path / "moved") / "relative.group")
    moved.decrypt(tmp_path / "s", plain := io.BytesIO(), key=key, purpose="x")
    assert (plain.getvalue(), moved.audit([receipt])[0].verdict.value) == (b"hi", "requested")
    with pytest.raises(InputError, match="not empty"):
        trustee.local_group(tmp_path / "moved")


def test_a_record_can_be_for_some_of_the_readers(world):
    eve = PrivateKey.generate()
    group = world.group(readers={"bob": world.reader.public, "eve": eve.public})
    group.encrypt(io.BytesIO(b"hi"), sealed := io.BytesIO(), readers=["eve"])
    assert world.open(sealed.getvalue(), key=eve) == b"hi"
    with pytest.raises(trustee.DecryptionError, match="does not name this reader"):
        world.open(sealed.getvalue())
    for readers in ([], ["nobody"]):
        with pytest.raises(InputError, match="reader"):
            replace(group, readers={}, anyone=True).encrypt(io.BytesIO(), sealed, readers=readers)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("threshold", "treshold", "no setting `treshold`: did you mean `threshold`"),
        ("threshold = 2", "", "needs `threshold`"),
        ("threshold = 2", 'threshold = "2"', "whole number"),
        ("threshold = 2", "threshold = true", "whole number"),
        ("threshold = 2", "threshold = 4", "from 1 to 3"),
        ("dishonest = 0", "dishonest = 2", "from 0 to 1"),
        ("anyone = false", "anyone = true", "not both"),
        ("anyone = false", 'anyone = "false"', "true or false"),
        ("version = 1", "version = 2", "version 2"),
        ("version = 1", 'version = "1"', "whole number"),
        ("version = 1", "version =\u00a01", "non-breaking"),
        ('log = ".*"', r'log = "C:\\logs"', "double each backslash"),
        ("(?s).*", "", "empty"),
        ('log = ".*"', 'log = "https://me:pw@example.org"', "no secret"),
        ('name = "t0"', "name = \u201ct0\u201d", "line 10.*straight quotes"),
        ("VExHQw", "VExHQx", "trustee 1: .* damaged"),
        (r"\Z", "threshold = 1\n", "reader 1 has no setting `threshold`"),
        (r"\Z", "[trust]\nquorum = 1\n", "impossible"),
        (r"\Z", '[trust]\nimages = ["ab"]\n', "64 hex"),
        (r"(?s)(\[\[trustee.*?)(\n\n)", r"\1\2\1\2", "occurs twice"),
        (r"(?s)(\[\[reader.*)", r"\1\1", "two readers"),
    ],
)
def test_a_slip_in_editing_is_named(world, tmp_path, old, new, cause):
    (tmp_path / "g").write_text(re.sub(old, new, world.group().to_text(), count=1))
    with pytest.raises(InputError, match=f"/g: .*{cause}"):
        Group.load(tmp_path / "g")
