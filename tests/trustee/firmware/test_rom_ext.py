"""`trustee load-boot`, against a stand-in for ROM_EXT's rescue."""

from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.trustee.firmware.rescue import OWNERS, RomExt, boots
from trustee import DeviceError
from trustee.cli import main
from trustee.firmware import rom_ext

KEY = ec.generate_private_key(ec.SECP256R1())
CODE = bytes.fromhex("1711fff0") + bytes(range(256)) * 21
LOAD = "load-boot port boot.bin --key key.pem --yes"


def encoded(key, encoding=serialization.Encoding.PEM, password=None):
    hiding = (
        serialization.BestAvailableEncryption(password)
        if password
        else serialization.NoEncryption()
    )
    return key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, hiding)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("boot.bin").write_bytes(CODE)
    Path("key.pem").write_bytes(encoded(KEY))

    def run(chip, words=LOAD):
        monkeypatch.setattr("trustee.link.port.open_port", lambda *_: chip)
        return main(words.split()), capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    "key_file",
    [
        encoded(KEY),
        encoded(KEY, serialization.Encoding.DER),
        b"\xef\xbb\xbf" + encoded(KEY).replace(b"\n", b"\r\n"),
    ],
    ids=["PEM", "DER", "from Windows"],
)
def test_it_loads_a_stage_that_rom_ext_accepts_and_erases_the_rest(run, key_file):
    Path("key.pem").write_bytes(key_file)
    chip = RomExt(KEY.public_key(), noisy=[1, 3, 3], lowest_version=7)
    status, said = run(chip, LOAD + " --security-version 7")
    assert (status, chip.break_condition) == (0, False), said
    assert chip.flash[OWNERS + 1024 : 2**19].rstrip(b"\xff") == CODE.rstrip(b"\xff")
    assert set(chip.flash[:OWNERS]) == {0x5A}


@pytest.mark.parametrize(
    ("chip", "cause"),
    [
        (RomExt(ec.generate_private_key(ec.SECP256R1()).public_key()), "application keys"),
        (RomExt(KEY.public_key(), lowest_version=1), "--security-version"),
        (RomExt(KEY.public_key(), allowed=[b"RESQ"]), "refused the mode RESB"),
        (RomExt(KEY.public_key(), noisy=[2] * 10), "too noisy"),
    ],
)
def test_a_refusal_is_explained(run, chip, cause):
    status, said = run(chip)
    assert status != 0 and cause in said


def test_it_lets_go_of_the_break_if_nobody_resets_the_chip(run):
    chip = RomExt(KEY.public_key())
    chip.state = "booted"
    status, said = run(chip, LOAD + " --wait 0.05")
    assert status != 0 and "did not start its rescue" in said and not chip.break_condition


@pytest.mark.parametrize(
    ("name", "content", "words", "cause"),
    [
        ("boot.bin", CODE, LOAD.removesuffix(" --yes"), "gone for good"),
        ("boot.bin", CODE, LOAD + " --security-version -1", "from 0 to"),
        ("boot.bin", CODE, LOAD.replace("boot.bin", "."), "not a file"),
        ("boot.bin", b"", LOAD, "not Earl Grey's boot stage"),
        ("boot.bin", b"\x7fELF" + CODE, LOAD, "not Earl Grey's boot stage"),
        ("boot.bin", CODE * 30, LOAD, "not Earl Grey's boot stage"),
        ("key.pem", b"junk", LOAD, "not a private key"),
        ("key.pem", encoded(KEY, password=b"x"), LOAD, "password"),
        ("key.pem", encoded(ec.generate_private_key(ec.SECP384R1())), LOAD, "P-256"),
    ],
    ids=range(9),
)
def test_bad_input_is_refused_before_the_chip_is_touched(run, name, content, words, cause):
    Path(name).write_bytes(content)
    chip = RomExt(KEY.public_key())
    status, said = run(chip, words)
    assert (status, chip.state) == (2, "off") and cause in said


def test_the_measurement_covers_the_code_and_not_the_signature():
    first, second = (bytes(OWNERS) + rom_ext.sign(CODE, KEY) for _ in range(2))
    assert first != second and rom_ext.measure(first) == rom_ext.measure(second)
    changed = first[:-1] + b"\0"
    assert not boots(changed[OWNERS:], KEY.public_key())
    with pytest.raises(DeviceError, match="no signed boot stage"):
        rom_ext.measure(changed)
