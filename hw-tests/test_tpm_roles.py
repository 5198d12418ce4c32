"""What sealing, checking and auditing ask of a TPM, and how long they wait for it."""

import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import SECRET
from tests.trustee.tpm.machine import machine_fixture  # noqa: F401
from trustee import Options, Verdict
from trustee.cli import main
from trustee.formats import wire


@contextmanager
def served(machine, world):
    with trustee.Server(machine.device) as server:
        yield {"trustees": [replace(world.cards[0], address=server.address)], "connect": None}


def test_a_served_chip_at_its_real_speed_does_each_thing_once(machine):
    """The default timeout is shorter than the challenge, and the first resend than a decryption."""
    world = machine.world()
    (_, receipt), (other, _) = world.seal(), world.seal()
    machine.chip.evict(0x81010001)
    machine.device.close()
    machine.swtpm.pace = 1
    machine.swtpm.ran.clear()
    with served(machine, world) as far:
        with trustee.open_device(far["trustees"][0].address) as device:
            notes = trustee.check_card(world.cards[0], device, machine.options)
        assert any("vouches for" in note for note in notes)
        assert world.open(other, **far) == SECRET
        assert world.audit(receipt, **far, options=Options()).verdict == Verdict.NOT_REQUESTED
    assert (machine.swtpm.ran["CreatePrimary"], machine.swtpm.ran["RSA_Decrypt"]) == (1, 1)


def test_an_audits_challenge_gets_its_extra_time_however_short_the_timeout(machine, monkeypatch):
    world = machine.world()
    _, receipt = world.seal()
    monkeypatch.setattr("trustee.roles.auditing.testimony.TIMEOUTS_PER_JOB", 1)
    machine.swtpm.pace = 0
    machine.swtpm.intercept = lambda name: time.sleep(2.5 * (name == "ActivateCredential"))
    with served(machine, world) as far, machine.swtpm.calm():
        result = world.audit(receipt, **far, options=replace(machine.options, timeout=2))
    assert (result.verdict, result.trustees[0].doubts) == (Verdict.NOT_REQUESTED, ())


def test_an_audit_of_many_records_challenges_once_and_reads_the_ledger_once(machine):
    world, receipts, offsets = machine.world(), [], []
    for number in range(10):
        sealed, receipt = world.seal(options=Options())
        receipts.append(receipt)
        if number == 4:
            machine.steal(sealed)
        elif number % 2:
            world.open(sealed)

    def note(message, reply):
        if message[1] == wire.Type.READ:
            offsets.append(int.from_bytes(message[3:]))
        return reply

    world.tamper["t0"] = note
    machine.swtpm.ran.clear()
    common = {"trustees": world.cards, "options": machine.options, "connect": world.connect}
    verdicts = [each.verdict for each in trustee.audit(receipts[2:], log=world.log_path, **common)]
    asked, clean, unknown = Verdict.REQUESTED, Verdict.NOT_REQUESTED, Verdict.CANNOT_TELL
    assert verdicts == [unknown, asked, unknown, asked, clean, asked, clean, asked]
    assert (offsets, machine.swtpm.ran["ActivateCredential"]) == ([1024, 1024 + wire.MAX_PAGE], 1)


@pytest.mark.parametrize("loss", ["cleared", "reset", "made anew", "index"])
def test_sealing_names_a_trustee_without_keys_and_refuses_if_too_few_are_left(
    machine, loss, capsys, monkeypatch
):
    world = machine.world(simulators=2)
    if loss == "cleared":
        machine.tool("clear")
    elif loss == "index":
        machine.chip.undefine(machine.index)
    else:
        machine.device.reset()
    if loss == "made anew":
        trustee.init(machine.device, world.log.key)

    monkeypatch.chdir(machine.folder)
    (machine.folder / "plain").write_bytes(SECRET)
    command = ["encrypt", "plain", "--anyone", "-o", "sealed"]
    for card in world.cards:
        replace(card, name="").save(f"{card.name}.trustee")
        command += ["--trustee", f"{card.name}.trustee"]
    assert main([*command, "--threshold", "3"]) != 0
    assert "t0" in capsys.readouterr().err and not list(machine.folder.glob("sealed*"))
    assert main([*command, "--threshold", "2"]) == 0
    said = capsys.readouterr().err.splitlines()
    assert any("t0" in line and "keys" in line and "swtpm" not in line for line in said), said
