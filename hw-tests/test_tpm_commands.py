"""The `trustee` command on a TPM, as docs/trustees/tpm.md shows it."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from tests.trustee.firmware.boards import host_board
from tests.trustee.support import ORIGIN, SECRET, World, require
from tests.trustee.tpm.machine import machine_fixture  # noqa: F401
from translog import SignerKey
from trustee import Verdict
from trustee.link.serving import Server

REPOSITORY = Path(__file__).parent.parent
WITHOUT_EXTRA = "sys.modules['tpm2_pytss'] = None"


def environment():
    return os.environ | {"PYTHONPATH": str(REPOSITORY)}


def run(folder, *arguments, before="pass"):
    script = f"import sys; {before}; from trustee.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)


def test_the_manuals_example(machine):
    manual = (REPOSITORY / "docs/trustees/tpm.md").read_text()
    example = re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1]
    assert example.count("tpm:device:/dev/tpmrm0") == 1
    example = example.replace("tpm:device:/dev/tpmrm0", machine.swtpm.device)
    (machine.folder / "maker.pem").write_bytes(machine.swtpm.roots.read_bytes())
    (machine.folder / "notes.txt").write_text("a note")
    before = machine.holdings()
    commands = "".join(
        f'{name}() {{ "$PYTHON" -m {name} "$@"; }}\n' for name in ("translog", "trustee")
    )
    done = subprocess.run(
        ["sh", "-ec", commands + example],
        cwd=machine.folder,
        env=environment() | {"PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "TPM-wide" in done.stderr
    assert "vouches for" in done.stdout and "NOT REQUESTED" in done.stdout
    assert (machine.folder / "notes.out").read_text() == "a note"
    assert machine.holdings() == before and not list(machine.root.iterdir())


def test_a_subject_checks_seals_and_audits_without_the_extra(machine):
    world, folder = machine.world(), machine.folder
    (folder / "file").write_text("a note")
    world.reader.public.save(folder / "bob.pub")
    roots = "--tpm-root", machine.swtpm.roots

    def subject(*arguments):
        return run(folder, *arguments, *roots, before=WITHOUT_EXTRA)

    with Server(machine.device) as server:
        replace(world.cards[0], address=server.address).save(folder / "t.trustee")
        assert "vouches for" in subject("check", "t.trustee").stdout
        offline = subject("check", "t.trustee", "--offline").stdout
        assert "not challenged" in offline and "vouches for" not in offline
        status = json.loads(run(folder, "status", server.address, "--json").stdout)
        assert (status["version"], status["kind"]) == (1, "tpm")
        named = "--trustee", "t.trustee"
        done = subject("encrypt", "file", *named, "--reader", "bob.pub", "-o", "sealed")
        assert done.returncode == 0, done.stderr
        world.open(world.seal()[0])
        audit = "audit", "sealed", *named, "--log", world.log_path, "--json"
        assert subject(*audit).returncode == 0
        machine.steal((folder / "sealed").read_bytes())
        done = subject(*audit)
    assert done.returncode == 4 and "nothing explains" in json.dumps(json.loads(done.stdout))


def test_one_envelope_can_need_a_tpm_firmware_and_a_simulator(machine):
    with host_board(machine.folder / "board") as board:
        world = World(machine.folder, 1, devices=[machine.device, board])
        sealed, receipt = world.seal(threshold=3)
        assert [card.kind for card in world.cards] == [2, 3, 1]
        assert world.audit(receipt, dishonest=2).verdict == Verdict.NOT_REQUESTED
        assert world.open(sealed) == SECRET
        assert world.audit(receipt).verdict == Verdict.REQUESTED


def test_a_missing_extra_is_one_line(machine):
    done = run(machine.folder, "status", machine.swtpm.device, before=WITHOUT_EXTRA)
    [line] = done.stderr.splitlines()
    assert done.returncode and "pip install 'translog[tpm]'" in line


def test_the_weaker_mode_needs_its_flag(machine):
    machine.tool("setcommandauditstatus", "TPM2_CC_GetRandom")
    key = SignerKey.generate(ORIGIN).verifier
    init = "init", machine.swtpm.device, "--log-key", key, "-o", "t.trustee"
    done = run(machine.folder, *init)
    [line] = done.stderr.splitlines()
    assert done.returncode and "--allow-unaudited" in line
    assert not (machine.folder / "t.trustee").exists()
    done = run(machine.folder, *init, "--allow-unaudited")
    assert done.returncode == 0 and "WITHOUT command audit" in done.stderr


def test_the_demo_starts_its_own_tpm_and_ignores_the_users_settings(tmp_path, monkeypatch):
    require("swtpm_setup", package="swtpm-tools")
    monkeypatch.setenv("TRUSTEE_TPM_STATE", str(tmp_path / "mine"))
    monkeypatch.setenv("TRUSTEE_TPM_OWNER_PASSWORD", "for a real TPM")
    done = run(tmp_path, "demo", "--device", "tpm")
    assert done.returncode == 0, done.stderr
    assert "used its key for this record" in done.stdout
    assert not list(tmp_path.iterdir())
