import hashlib
import os
from pathlib import Path

import pytest

from trustee import InputError, PrivateKey
from trustee.cli import main
from trustee.conformance.stage import OWNER
from trustee.firmware import Image
from trustee.firmware.image import MAX_IMAGE

STORED = Path(__file__).with_name("stored") / "image-v1.img"
GOOD = Image(b"some code", 3).encode()


def test_the_first_releases_image_still_opens_and_is_still_written():
    image = Image.load(STORED)
    assert (image.code, image.version, image.signed) == (b"a second image", 2, True)
    assert Image(image.code, 2).sign(OWNER).encode() == STORED.read_bytes()


def test_an_image_names_its_board_under_the_signature():
    stored = STORED.with_name("image-v1-nucleo.img")
    image = Image.load(stored)
    assert (image.board, Image.load(STORED).board) == ("nucleo-wba52cg", "qemu")
    assert Image(image.code, 2, board=image.board).sign(OWNER).encode() == stored.read_bytes()
    assert image.code == Image.load(STORED).code and image.signature != Image.load(STORED).signature
    with pytest.raises(InputError, match="for board 9"):
        Image.decode(GOOD[:5] + b"\x09" + GOOD[6:])


def test_an_images_hash_is_its_codes_whatever_the_version_or_signer():
    image = Image.decode(GOOD)
    assert not image.signed
    assert image.sign(OWNER, version=0).version == 0
    assert image.sign(OWNER, version=9).hash == hashlib.sha256(b"some code").digest()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a trustee's image"),
        (b"\x7fELF" + GOOD, "not a trustee's image"),
        (GOOD[:100], "truncated"),
        (GOOD[:-1], "8 of 9 bytes"),
        (GOOD + b"\n", "after its end"),
        (GOOD[:4] + b"\2" + GOOD[5:], "format 2"),
        (GOOD[:-1] + b"!", "damaged"),
        (GOOD[:60] + b"\1" + GOOD[61:], "damaged"),
    ],
)
def test_a_bad_image_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        Image.decode(data)


@pytest.mark.parametrize(
    "arguments", [(b"", 1), (bytes(MAX_IMAGE - 127), 1), (b"x", -1), (b"x", 2**32), (b"x", 1, b"")]
)
def test_an_image_past_the_limits_cannot_be_made(arguments):
    with pytest.raises(InputError):
        Image(*arguments)


def test_sign_image_prints_the_hash_and_overwrites_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (owner := PrivateKey.generate()).save("owner.key")
    Path("in.img").write_bytes(GOOD)
    command = ["sign-image", "in.img", "--owner", "owner.key", "-o", "out.img"]
    assert main([*command, "--version", "4"]) == 0
    assert capsys.readouterr().out == Image.decode(GOOD).hash.hex() + "\n"
    assert main(command) == 2
    assert "already exists" in capsys.readouterr().err
    assert Image.load("out.img") == Image.decode(GOOD).sign(owner, version=4)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        (["flash", "no-such-port", str(STORED)], "there is no port"),
        (["flash", "no-such-port", "no-such-image"], "cannot read no-such-image"),
        (["flash", "sim:here", str(STORED)], "no firmware to update"),
        (["flash", "loop://", str(STORED), "--timeout", "0.1"], "no boot stage answered"),
        (["check", "card", "--trust-image", "abc"], "neither a file nor a hash"),
    ],
)
def test_a_mistake_gets_one_line_of_advice(command, advice, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(command) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert advice in line


def test_a_port_given_as_the_image_is_not_read():
    master, slave = os.openpty()
    os.write(master, b"TLGI\n\x04")
    try:
        with pytest.raises(InputError, match="a port or a device"):
            Image.load(os.ttyname(slave))
    finally:
        os.close(master)
        os.close(slave)
