"""A trustee that loses its NV index or its keys: what is said, and what can be brought back."""

import shutil

import pytest

import trustee
from tests.trustee.support import SECRET
from tests.trustee.tpm.machine import isolated, machine_fixture  # noqa: F401
from translog import SignerKey
from trustee import Condition, Verdict
from trustee.cli import main
from trustee.tpm.chip import nv


def lose_index(machine, how="removed"):
    if how == "removed":
        machine.tool("nvundefine", hex(machine.index))
    elif how == "emptied":
        machine.chip.write(machine.index, bytes(nv.SIZE))
    else:
        machine.chip.write(machine.index, b"damage", 20 + nv.STATE_OFFSET * (how == "state"))


@pytest.mark.parametrize("how", ["removed", "emptied", "inventory", "state"])
def test_a_lost_index_is_damage_that_repair_undoes(machine, how):
    before, world = machine.holdings(), machine.world()
    (sealed, read), (_, unread) = world.seal(), world.seal()
    world.open(sealed)
    lose_index(machine, how)

    cause = "NV index.*still at 0x81008000 and 0x81008001: `trustee repair`"
    assert machine.device.status().condition == Condition.DAMAGED
    for job in (lambda: world.open(sealed), lambda: trustee.init(machine.device, world.log.key)):
        with pytest.raises(trustee.TrusteeError, match=cause):
            job()
    assert "trustee repair" in world.audit(unread).trustees[0].doubts[0]

    assert main(["repair", machine.swtpm.device, "--log-key", str(world.log.key)]) == 0
    assert machine.device.card() == world.cards[0]
    assert world.audit(unread).verdict == Verdict.NOT_REQUESTED
    assert world.open(sealed) == SECRET
    assert (world.audit(read).verdict, world.audit(read).causes) == (Verdict.REQUESTED, ())
    machine.device.reset()
    assert machine.holdings() == before


@pytest.mark.parametrize("theft", ["a fork", "no request"])
def test_a_repair_hides_no_decryption(machine, theft):
    world = machine.world()
    sealed, receipt = world.seal()
    world.open(sealed, log=world.fork()) if theft == "a fork" else machine.steal(sealed)
    lose_index(machine)
    trustee.repair(machine.device, world.log.key)
    world.log.append(b"cover")
    assert world.audit(receipt).verdict == Verdict.CANNOT_TELL


def test_without_command_audit_there_is_no_repair(tmp_path):
    """It would forget the root, which is then the only sign of a request in a fork."""
    with isolated(tmp_path, allow_unaudited=True) as machine:
        machine.swtpm.missing = {"GetCommandAuditDigest"}
        world = machine.world()
        lose_index(machine)
        with pytest.raises(trustee.DamagedError, match="no safe way back"):
            trustee.repair(machine.device, world.log.key)
        assert machine.index is None


def test_repair_leaves_alone_what_it_cannot_or_need_not_mend(machine):
    before, world = machine.holdings(), machine.world(simulators=1)
    with pytest.raises(trustee.InputError, match="not damaged"):
        trustee.repair(machine.device, world.log.key)
    with pytest.raises(trustee.InputError, match="only a TPM"):
        trustee.repair(world.devices[1], world.log.key)
    lose_index(machine)
    with pytest.raises(trustee.InputError, match="this key is for another"):
        trustee.repair(machine.device, SignerKey.generate("another").verifier)
    with trustee.Server(machine.device) as server, trustee.open_device(server.address) as far:
        with pytest.raises(trustee.InputError, match="on its own host"):
            trustee.repair(far, world.log.key)
    machine.chip.evict(0x81008001)
    with pytest.raises(trustee.DamagedError, match="One of its keys is gone"):
        trustee.repair(machine.device, world.log.key)
    machine.device.reset()
    assert machine.holdings() == before
    with pytest.raises(trustee.RefusedError, match="no keys"):
        trustee.repair(machine.device, world.log.key)


def test_keys_in_a_disabled_hierarchy_are_not_called_lost(machine):
    machine.world()
    machine.tool("hierarchycontrol", "-C", "o", "shEnable", "clear")
    with pytest.raises(trustee.DeviceError, match="is disabled"):
        machine.device.status()
    machine.power_cycle()
    assert machine.device.status().condition == Condition.READY


def test_keys_that_have_lost_both_index_and_files_come_back_with_any_copy_of_the_card(machine):
    world = machine.world()
    sealed, _ = world.seal()
    files = machine.files
    lose_index(machine)
    shutil.rmtree(machine.root)
    assert f"copy its card to {files.path.name}/card.trustee" in machine.device.status().note
    with pytest.raises(trustee.DeviceError, match="NV index is lost"):
        trustee.init(machine.device, world.log.key)
    files.make(world.cards[0])
    trustee.repair(machine.device, world.log.key)
    assert world.open(sealed) == SECRET
