"""One suite for every kind of trustee. Each test takes a blank device and leaves it blank."""

from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import ORIGIN, SECRET, World
from translog import DurableLog, SignerKey
from trustee import Code, Condition, RefusedError, Verdict
from trustee.conformance import conform
from trustee.conformance.stage import OWNER
from trustee.link.serving import Server
from trustee.options import DEFAULTS


@pytest.fixture
def device(any_device):
    if any_device.status().condition != Condition.BLANK:
        pytest.fail("the device is not blank, and these tests would destroy its keys")
    return any_device


@pytest.fixture
def world(device, tmp_path):
    """The device is t0, beside two simulators."""
    options = getattr(device, "options", DEFAULTS)
    try:
        # The owner's key is a public one, so a real device is never stranded by a failed run.
        yield World(tmp_path, simulators=2, devices=[device], options=options, owner=OWNER)
    finally:
        if device.status().condition != Condition.BLANK:
            device.reset(OWNER)


def test_every_answer_is_the_models(device):
    report = conform(device, seed=1)
    codes = {code for _, code in report.decisions}
    assert codes >= set(Code) - {Code.DAMAGED, Code.STORAGE, Code.FORBIDDEN, Code.FAILED}
    assert device.status().condition == Condition.BLANK


def test_a_decryption_shows_in_an_audit_that_rests_on_this_device(world, device):
    sealed, receipt = world.seal(threshold=2)
    world.down = {"t2"}
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
    assert world.open(sealed, purpose="a warrant") == SECRET
    if hasattr(device, "restart"):
        device.restart()
    result = world.audit(receipt)
    assert [(f.purpose, f.problem) for f in result.findings] == [("a warrant", None)]
    assert (result.causes, result.trustees[0].size) == ((), 1)


def test_a_fork_shown_only_to_this_device_is_caught_and_never_left(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    assert world.open(sealed, log=world.fork()) == SECRET
    world.log.append(b"cover")
    result = world.audit(receipt)
    assert result.verdict == Verdict.CANNOT_TELL
    assert "forked" in result.causes[0]
    with pytest.raises(trustee.DecryptionError, match="does not extend"):
        world.open(sealed)


def test_a_new_log_key_keeps_the_root_the_card_and_the_data(world, device):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    world.open(sealed)
    before = device.status()
    new_key = SignerKey.generate(ORIGIN)
    successor = world.folder / "successor"
    with DurableLog.create(successor, ORIGIN, key=new_key) as log:
        log.extend(world.log.latest().entries())
    trustee.pin(device, new_key.verifier, owner=world.owner)
    assert device.status() == replace(before, log_key=new_key.verifier.public)
    assert device.card() == world.cards[0]
    assert world.open(sealed, log=successor) == SECRET
    result = world.audit(receipt, log=successor)
    assert (len(result.findings), result.causes) == (2, ())


def test_only_a_reset_starts_again_and_it_destroys_the_keys(world, device):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    with pytest.raises(RefusedError, match="already has keys"):
        trustee.init(device, world.log.key, owner=world.owner.public)
    with pytest.raises(trustee.InputError, match="in service"):
        conform(device)
    assert device.card() == world.cards[0]
    device.reset(world.owner)
    card = trustee.init(device, world.log.key, owner=world.owner.public)
    assert card.wrap_key != world.cards[0].wrap_key
    assert card.sign_key != world.cards[0].sign_key
    with pytest.raises(trustee.DecryptionError, match="reset"):
        world.open(sealed)
    assert world.audit(receipt).verdict == Verdict.CANNOT_TELL


def test_served_it_decrypts_and_attests_but_obeys_no_owner(world, device):
    with Server(device) as server:
        remote = {"trustees": [replace(world.cards[0], address=server.address)], "connect": None}
        sealed, receipt = world.seal(**remote)
        assert world.audit(receipt, **remote).verdict == Verdict.NOT_REQUESTED
        assert world.open(sealed, **remote) == SECRET
        with trustee.open_device(server.address) as client, pytest.raises(RefusedError) as refused:
            client.reset(world.owner)
    assert refused.value.code == Code.FORBIDDEN
    assert device.status().size == 1
