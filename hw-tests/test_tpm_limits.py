"""The trustee on a chip that is small, slow or busy, and the relay that makes swtpm so."""

import itertools
import time

import pytest

import trustee
from tests.trustee.support import SECRET
from tests.trustee.tpm import relay
from tests.trustee.tpm.machine import machine_fixture  # noqa: F401
from trustee import Options, Verdict
from trustee.tpm.chip import nv
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import structures as tpm

NV_UNAVAILABLE, CANCELED = 0x923, 0x909


def busy_after(machine, trigger, code, times):
    """Answers `code` to the next `times` commands once `trigger` has run."""
    before, left = machine.swtpm.ran[trigger], iter(range(times))

    def intercept(_):
        if machine.swtpm.ran[trigger] > before and next(left, None) is not None:
            return code

    machine.swtpm.intercept = intercept


def restart_cleanly(machine):
    machine.swtpm.intercept = lambda name: None
    machine.tool("shutdown", "--clear")
    machine.power_cycle()


def test_the_relay_refuses_what_a_small_chip_would(machine):
    from trustee.tpm.chip.commands import Index

    machine.world()
    chip, key, signer = machine.chip, machine.inventory.wrap_handle, machine.inventory.sign_handle
    label = b"x" * 34 + b"\0"
    assert chip.try_decrypt(key, b"\1" * 256, label) == 0x3D5
    assert chip.try_decrypt(key, b"\1" * 256, label[1:]) != 0x3D5
    for job, code in [
        (lambda: chip.reading(signer, bytes(35)), 0x1D5),
        (lambda: chip.set_audit(algorithm=relay.SHA384), 0x1C3),
        (lambda: chip.write(machine.index, bytes(513)), 0x1D5),
        (lambda: chip.define(0x01400000, Index(nv.ATTRIBUTES, b"", 1601)), 0x2D5),
    ]:
        with pytest.raises(TpmError) as refused:
            job()
        assert refused.value.whole == code
    assert not chip.supports(tpm.wrap_public().replace(b"\x08\0", b"\x0c\0"))  # RSA-3072


def test_a_password_too_long_for_the_chip_is_called_wrong(machine, monkeypatch):
    card = machine.world().cards[0]
    monkeypatch.setenv("TRUSTEE_TPM_ENDORSEMENT_PASSWORD", "x" * 33)
    with pytest.raises(TpmError, match="endorsement password is missing or wrong"):
        trustee.check_card(card, machine.device)


@pytest.mark.parametrize("code", [*relay.BUSY, NV_UNAVAILABLE, CANCELED], ids=hex)
def test_a_chip_that_is_busy_after_decrypting_leaves_no_gap(machine, code):
    world = machine.world()
    (_, receipt), (other, _) = world.seal(), world.seal()
    busy_after(machine, "RSA_Decrypt", code, 6)
    assert world.open(other) == SECRET
    restart_cleanly(machine)
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED


def test_every_command_of_a_trustees_life_outlasts_a_busy_chip(machine):
    machine.chip.evict(0x81010001)  # so that the challenge derives the endorsement key
    before = machine.holdings()
    # Five is as often as the TPM library tries by itself.
    answers = itertools.cycle([*[relay.RETRY] * 5, relay.NV_RATE, None])
    machine.swtpm.fickleness, machine.swtpm.intercept = 0, lambda name: next(answers)
    world = machine.world()
    (_, receipt), (other, _) = world.seal(), world.seal()
    assert world.open(other) == SECRET
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
    machine.device.reset()
    assert machine.holdings() == before


def test_a_chip_that_stays_busy_is_named_as_that_and_not_as_blank(machine):
    machine.world()
    with trustee.open_device(machine.swtpm.device, Options(timeout=0.5)) as device:
        machine.swtpm.intercept = lambda name: relay.TESTING
        with machine.swtpm.calm(), pytest.raises(TpmError, match="still testing itself"):
            device.status()


def test_a_use_is_closed_even_if_the_chip_is_busy_for_longer_than_the_timeout(machine):
    world = machine.world()
    (_, receipt), (other, _) = world.seal(), world.seal()
    asked = world.ask(other)
    with trustee.open_device(machine.swtpm.device, Options(timeout=2)) as device:
        busy_after(machine, "RSA_Decrypt", relay.NV_RATE, 10**6)
        with (
            machine.swtpm.calm(),
            pytest.raises(TpmError, match="slowing writes.*before the TPM restarts"),
        ):
            device.decrypt(asked)
        time.sleep(0.5)  # past the point at which any other command is given up
        machine.swtpm.intercept = lambda name: None
    assert machine.files.last().closing
    restart_cleanly(machine)
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
