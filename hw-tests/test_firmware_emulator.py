"""The firmware as a user meets it: the build, the emulator, the commands and the manual."""

import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

import trustee
from bench.firmware import Monitor, RenodeMonitor, measure, measure_running
from tests.trustee.firmware.boards import CHIPS, SOAK, built, chip, host_board, release
from tests.trustee.support import World, require
from trustee.demo import run_demo
from trustee.firmware import Emulator
from trustee.firmware.direct import DirectLine
from trustee.formats import crypto, wire

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("name", ["qemu", *CHIPS])
def test_the_size_the_ram_and_the_instructions_are_within_budget(tmp_path, name):
    release(name)
    if name == "qemu":
        figures = measure(tmp_path, idle_seconds=1.5)
    else:
        with chip(name) as board:
            figures = measure_running(board.emulator, board, RenodeMonitor(board.emulator), 1.5)
    figures = [figure for figure in figures if figure.limit]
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


def test_an_installed_package_builds_the_same_bytes_and_emulates_with_no_checkout(tmp_path):
    release()
    for name in ("trustee", "translog", "firmware"):
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name)
    for name in ("setup.py", "pyproject.toml", "README.md", "MANIFEST.in"):
        shutil.copy(ROOT / name, tmp_path / "checkout")
    environment = {"PATH": os.environ["PATH"], "TZ": "Asia/Tokyo", "TRANSLOG_PURE": "1"}

    def python(*arguments, folder=tmp_path):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    packing = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    python("-c", packing, folder=tmp_path / "checkout")
    shutil.rmtree(tmp_path / "checkout")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    environment |= {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / "a b")}
    source = Path(python("-c", "from trustee.firmware.build import source; print(source())"))
    assert source.is_relative_to(tmp_path / "a b") and (source / "renode").is_dir()
    # The download is kept, and libsodium is compiled anew.
    shutil.copytree(built("device") / "libsodium", source.parent / "build/firmware/libsodium")
    for name in ("qemu", *CHIPS):
        ours = built("device", name)
        python("-m", "trustee", "build-firmware", "--board", name, "-o", name)
        again = {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}
        assert "trustee.img" in again and ("boot.bin" in again) == (name in CHIPS)
        assert again == {file: (ours / file).read_bytes() for file in again}
    python("-c", "from trustee.firmware import Emulator; Emulator('device').close()")
    assert (tmp_path / "device/boot.elf").read_bytes() == (
        built("device") / "boot.elf"
    ).read_bytes()


def test_make_firmware_does_not_install_the_prover():
    plan = subprocess.check_output(["make", "-nB", "firmware", "MAKE=:"], cwd=ROOT, text=True)
    assert "device" in plan and "pip install" not in plan


DEMOS = {"qemu": "qemu", "earlgrey": "renode", "nucleo-wba52cg": "renode-nucleo"}


@pytest.mark.parametrize("name", list(DEMOS)[: 3 if SOAK else 2])
def test_the_demo_flashes_a_blank_device_and_tells_the_story(name):
    release(name)
    lines = []
    run_demo(DEMOS[name], lines.append)
    assert any("trustee A (firmware)" in line for line in lines)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_emulator_leaves_no_link(tmp_path, ending):
    release()
    command = [sys.executable, "-m", "trustee", "emulate", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        link = process.stdout.readline().strip()
        assert os.path.exists(link)
        process.send_signal(ending)
    deadline = time.monotonic() + 30
    while os.path.lexists(link):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_folder_keeps_its_board(tmp_path, monkeypatch):
    host_board(tmp_path).close()
    with pytest.raises(trustee.InputError, match="holds a device of board qemu"):
        Emulator(tmp_path, board="earlgrey")
    with pytest.raises(trustee.InputError, match="no board called"):
        Emulator(tmp_path / "new", board="opentitan")
    (tmp_path / "board").write_text("\ufeffearlgrey\r\n")
    monkeypatch.setenv("TRUSTEE_RENODE", str(tmp_path / "nowhere"))
    with pytest.raises(trustee.DeviceError, match="conda-forge renode-cli"):
        Emulator(tmp_path)
    (tmp_path / "board").write_text("")
    with pytest.raises(trustee.InputError, match="must name one of"):
        Emulator(tmp_path)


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
    script = "".join(blocks)
    [example] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "example.py").write_text(example)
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
