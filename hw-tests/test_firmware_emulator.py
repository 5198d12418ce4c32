"""The firmware as a user meets it: the build, the emulator, the commands and the manual."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import trustee
from bench.firmware import Monitor, measure
from tests.trustee.firmware.boards import built, host_board, release
from tests.trustee.support import World, require
from trustee.demo import run_demo
from trustee.firmware import Emulator
from trustee.firmware.direct import DirectLine
from trustee.formats import crypto, wire

ROOT = Path(__file__).parent.parent


def test_the_size_the_ram_and_the_instructions_are_within_budget(tmp_path):
    release()
    figures = [figure for figure in measure(tmp_path, idle_seconds=1.5) if figure.limit]
    assert len(figures) == 7
    assert [figure for figure in figures if figure.value > figure.limit] == []


def test_no_secret_stays_in_ram_after_its_use(tmp_path):
    host_board(tmp_path, release()).close()
    arguments = ["-qmp", f"unix:{tmp_path / 'qmp'},server=on,wait=off"]
    with (
        Emulator(tmp_path, tcp_port=0, qemu_arguments=arguments) as emulator,
        DirectLine() as device,
    ):
        device.connect(emulator.address)
        world = World(tmp_path, simulators=0, devices=[device])
        monitor, card = Monitor(tmp_path / "qmp"), world.cards[0]
        vault = (tmp_path / "flash.bin").read_bytes()
        secrets = [vault[at : at + 32] for at in (0, 32, 64)]
        secrets += [hashlib.sha512(seed).digest() for seed in secrets[:2]]

        def check():
            # The stack is wiped after the reply leaves, so one more exchange must follow it.
            device.status()
            ram = monitor.memory(0x10000000, 0x10008000)
            assert card.wrap_key in ram
            assert not any(s[at : at + 8] in ram for s in secrets for at in range(0, len(s), 8))

        check()
        device.attest(bytes(32))
        check()
        asked = world.ask(world.seal()[0])
        info = wire.reply_info(crypto.sha256(asked.header), card.hash)
        secrets.append(crypto.hpke_open(world.reader.wrap_secret, info, device.decrypt(asked)))
        check()


def test_a_build_in_another_folder_gives_the_same_bytes(tmp_path):
    release()
    shutil.copytree(ROOT / "firmware", tmp_path / "firmware")
    # The download is kept, and libsodium is compiled anew.
    shutil.copytree(built("device") / "libsodium", tmp_path / "build" / "firmware" / "libsodium")
    environment = {"PATH": os.environ["PATH"], "PYTHON": sys.executable, "TZ": "Asia/Tokyo"}
    subprocess.run(["make", "-s", "-C", tmp_path / "firmware"], check=True, env=environment)
    for name in ("trustee.img", "boot.elf"):
        again = tmp_path / "build" / "firmware" / name
        assert again.read_bytes() == (built("device") / name).read_bytes()


def test_the_demo_flashes_a_blank_device_and_tells_the_story():
    release()
    lines = []
    run_demo("qemu", lines.append)
    assert any("trustee A (firmware)" in line for line in lines)


def test_one_flash_serves_one_emulator_and_a_blank_one_says_what_it_needs(tmp_path):
    release()
    with Emulator(tmp_path) as emulator:
        with pytest.raises(trustee.DeviceError, match="already running"):
            Emulator(tmp_path)
        with trustee.open_device(emulator.address, trustee.Options(timeout=60)) as device:
            with pytest.raises(trustee.DeviceError, match="no firmware"):
                device.status()
    assert not os.path.lexists(emulator.address)
    assert (tmp_path / "flash.bin").stat().st_mode & 0o077 == 0
    os.truncate(tmp_path / "flash.bin", 1000)
    with pytest.raises(trustee.InputError, match="not a whole flash"):
        Emulator(tmp_path)


def test_the_manuals_commands_work_as_written(tmp_path):
    image = release()
    require("sx", package="lrzsz")
    manual = (ROOT / "docs/trustees/firmware.md").read_text()
    blocks = re.findall(r"```sh\n(.*?)```", manual, re.DOTALL)
    script = "".join(blocks).replace("make firmware\n", "")
    [example] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "example.py").write_text(example)
    (tmp_path / "build").mkdir()
    (tmp_path / "build" / "firmware").symlink_to(built("device"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", f"(trap 'kill $!; wait' EXIT\n{script})\npython example.py"],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "sent 100%" in done.stderr
    for version in (2, 3):
        assert f"version {version}, image {image.hash.hex()}" in done.stdout


def test_when_qemu_fails_the_error_gives_its_reason(tmp_path):
    release()
    with pytest.raises(trustee.DeviceError, match="no-such-flag"):
        Emulator(tmp_path, qemu_arguments=["-no-such-flag"])
    with pytest.raises(trustee.DeviceError, match="no-such-flag"):
        with Emulator(tmp_path, tcp_port=0, qemu_arguments=["-no-such-flag"]) as emulator:
            emulator.wait()
