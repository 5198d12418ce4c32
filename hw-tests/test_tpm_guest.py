"""The trustee shares its TPM with others, and says what to do when the TPM will not serve."""

import os
import shutil
import signal
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import ORIGIN, SECRET
from tests.trustee.tpm.machine import isolated, machine_fixture  # noqa: F401
from translog import SignerKey
from trustee import Condition, Verdict
from trustee.tpm.chip import nv
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import structures as tpm

LOG_KEY = SignerKey.generate(ORIGIN).verifier


def footprint(machine):
    files = sorted(machine.root.glob("*"))
    return machine.holdings(), machine.chip.peek().algorithm, files


def add_neighbour(machine, key=0x81008000, index=nv.INDICES.start):
    """Someone else's key and index, in the first places that a trustee would take."""
    with machine.chip.parent(tpm.parent_public()) as (reference, _):
        machine.chip.persist(reference, key)
    machine.tool("nvdefine", hex(index), "-s", nv.SIZE, "-a", "authread|authwrite", "-p", "theirs")


def test_reset_removes_exactly_what_init_made(machine):
    add_neighbour(machine)
    before = footprint(machine)
    world = machine.world()
    world.open(world.seal()[0])
    added = {name: set(now) - set(before[0][name]) for name, now in machine.holdings().items()}
    assert {name: len(new) for name, new in added.items() if new} == {
        "keys": 2,
        "indices": 1,
        "audited": 1,
    }
    machine.device.reset()
    assert footprint(machine) == before
    assert machine.failed_tries() == 0  # no password was tried on the neighbour's index


def test_reset_leaves_a_key_that_has_taken_over_the_handle(machine):
    machine.world()
    handle = machine.inventory.wrap_handle
    machine.chip.evict(handle)
    add_neighbour(machine, handle, nv.INDICES.start + 1)
    machine.device.close()
    status = machine.device.status()
    assert status.condition == Condition.DAMAGED and "removed from the TPM" in status.note
    machine.device.reset()
    assert [key for key in machine.holdings()["keys"] if key < 0x81010000] == [handle]


def test_reset_leaves_an_audit_that_someone_has_joined(machine):
    machine.world()
    machine.chip.set_audit(on=[0x17B])
    machine.device.reset()
    assert machine.chip.audited_commands() == [tpm.CC_SET_AUDIT, 0x17B]
    assert machine.chip.peek().algorithm == tpm.ALG_SHA256


@pytest.mark.parametrize("offset", [20, nv.STATE_OFFSET + 20])
def test_a_damaged_index_refuses_work_and_can_still_be_removed(machine, offset):
    before = machine.holdings()
    world = machine.world()
    sealed, _ = world.seal()
    machine.chip.write(machine.index, b"damage", offset)
    with pytest.raises(trustee.DecryptionError, match="wrong checksum"):
        world.open(sealed)
    machine.device.reset()
    assert machine.holdings() == before and not list(machine.root.iterdir())


@pytest.mark.parametrize("step", ["write", "persist", "set_audit", "certify"])
@pytest.mark.parametrize("killed", [False, True])
def test_an_interrupted_init_leaves_nothing_that_reset_does_not_remove(machine, step, killed):
    before, chip = footprint(machine), machine.backend.chip
    honest = getattr(chip, step)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):

        def interrupt(*arguments, **named):
            honest(*arguments, **named)
            patch.setattr(chip, step, honest)
            raise KeyboardInterrupt

        patch.setattr(chip, step, interrupt)
        if killed:
            patch.setattr("trustee.tpm.host.install.uninstall", lambda *_: None)
        trustee.init(machine.device, LOG_KEY)
    if killed:
        assert "interrupted" in machine.device.status().note
        machine.device.reset()
    assert footprint(machine) == before


def test_init_does_not_take_over_command_audit(machine):
    machine.tool("setcommandauditstatus", "TPM2_CC_GetRandom")
    before = footprint(machine), machine.chip.peek()
    with pytest.raises(TpmError, match="TPM-wide.*0x17b.*--allow-unaudited"):
        trustee.init(machine.device, LOG_KEY)
    assert (footprint(machine), machine.chip.peek()) == before


def test_the_weaker_mode_leaves_anothers_audit_alone_and_always_says_so(tmp_path):
    with isolated(tmp_path, allow_unaudited=True) as machine:
        machine.tool("setcommandauditstatus", "TPM2_CC_GetRandom")
        before = footprint(machine), machine.chip.peek()
        world = machine.world()
        sealed, receipt = world.seal()
        assert "WITHOUT command audit" in trustee.check_card(world.cards[0])[0]
        machine.steal(sealed)
        unseen = world.audit(receipt)
        assert world.open(sealed) == SECRET
        seen = world.audit(receipt)
        assert (unseen.verdict, seen.verdict) == (Verdict.NOT_REQUESTED, Verdict.REQUESTED)
        for result in (unseen, seen):
            assert "WITHOUT command audit" in trustee.format_audit(result, "file")
        machine.device.reset()
        assert (footprint(machine), machine.chip.peek()) == before


@pytest.mark.parametrize("allowed", [False, True])
def test_a_tpm_without_command_audit_needs_the_flag(tmp_path, allowed):
    with isolated(tmp_path, allow_unaudited=allowed) as machine:
        machine.swtpm.missing = {"GetCommandAuditDigest", "SetCommandCodeAuditStatus"}
        if allowed:
            world = machine.world()
            sealed, receipt = world.seal()
            assert world.open(sealed) == SECRET
            assert "WITHOUT" in world.audit(receipt).trustees[0].notes[0]
        else:
            with pytest.raises(TpmError, match="no command audit.*--allow-unaudited"):
                machine.world()
        machine.device.reset()
        assert machine.index is None


def test_the_flag_does_not_weaken_a_tpm_that_has_command_audit(tmp_path):
    with isolated(tmp_path, allow_unaudited=True) as machine:
        machine.world()
        assert machine.inventory.audited


def test_init_rejects_a_tpm_that_ignores_part_of_the_label(machine):
    before, chip = footprint(machine), machine.backend.chip
    honest = chip.decrypt

    def lax(key, wrapped, label):
        return honest(key, wrapped, label) or b"opened anyway"

    chip.decrypt = lax
    with pytest.raises(TpmError, match="cannot be a trustee.*label"):
        trustee.init(machine.device, LOG_KEY)
    assert footprint(machine) == before


@pytest.mark.parametrize("difference", [0x11, 0x140], ids=["the error", "the parameter"])
def test_init_rejects_a_tpm_whose_refusals_would_open_a_share(machine, difference):
    """Refusals are not audited, so one that shows the plaintext's first byte is a free oracle."""
    before = footprint(machine)
    # The trial's two decryptions, then its sound ciphertext under a wrong label, and then noise.
    answers = iter([None, None, 0x84, *[0x84 + difference] * 3])
    machine.swtpm.intercept = lambda name: next(answers) if name == "RSA_Decrypt" else None
    with pytest.raises(TpmError, match="cannot be a trustee.*bad padding"):
        trustee.init(machine.device, LOG_KEY)
    assert footprint(machine) == before


def test_passwords_come_from_the_environment_and_the_owners_only_for_init_and_reset(
    machine, monkeypatch, tmp_path
):
    machine.tool("changeauth", "-c", "owner", "pässword")
    machine.tool("changeauth", "-c", "endorsement", "hex:00ff01")
    with pytest.raises(TpmError, match="TRUSTEE_TPM_ENDORSEMENT_PASSWORD"):
        trustee.init(machine.device, LOG_KEY)
    monkeypatch.setenv("TRUSTEE_TPM_ENDORSEMENT_PASSWORD", "hex:00ff01")
    with pytest.raises(TpmError, match="TRUSTEE_TPM_OWNER_PASSWORD_FILE"):
        trustee.init(machine.device, LOG_KEY)
    (tmp_path / "password").write_text("pässword\n", encoding="utf-8")
    with monkeypatch.context() as patch:
        patch.setenv("TRUSTEE_TPM_OWNER_PASSWORD_FILE", str(tmp_path / "password"))
        world = machine.world()
    sealed, receipt = world.seal()
    assert world.open(sealed) == SECRET
    assert world.audit(receipt).causes == ()
    with pytest.raises(TpmError, match="owner password"):
        machine.device.reset()
    assert world.open(sealed) == SECRET
    monkeypatch.setenv("TRUSTEE_TPM_OWNER_PASSWORD", "pässword")
    machine.device.reset()
    assert machine.index is None


@pytest.mark.parametrize("what", ["keys", "indices"])
def test_full_nv_storage_is_explained_and_nothing_is_left(machine, what):
    from trustee.tpm.chip.commands import Index

    with pytest.raises(TpmError, match="storage is full"):
        if what == "keys":
            with machine.chip.parent(tpm.parent_public()) as (reference, _):
                for handle in range(0x81000000, 0x81001000):
                    machine.chip.persist(reference, handle)
        for size in (1024, 256):
            with pytest.raises(TpmError):
                for handle in range(0x01400000 + (size << 10), 0x01800000):
                    machine.chip.define(handle, Index(nv.ATTRIBUTES, b"", size))
        machine.chip.define(0x01400000, Index(nv.ATTRIBUTES, b"", 256))
    before = footprint(machine)
    with pytest.raises(TpmError, match="storage is full.*tpm2_getcap"):
        trustee.init(machine.device, LOG_KEY)
    assert footprint(machine) == before


def test_full_working_memory_is_explained_and_not_flushed(machine):
    with machine.chip.parent(tpm.parent_public()):
        before = footprint(machine)
        with pytest.raises(TpmError, match="working memory.*tpmrm0"):
            trustee.init(machine.device, LOG_KEY)
        assert footprint(machine) == before


def test_a_lockout_is_explained_and_does_not_stop_the_trustee(machine):
    add_neighbour(machine)
    for _ in range(4):
        machine.tool("nvread", hex(nv.INDICES.start), "-P", "wrong", check=False)
    with pytest.raises(TpmError, match="lockout.*tpm2_dictionarylockout"):
        machine.chip.read(nv.INDICES.start, 1)
    world = machine.world()
    sealed, receipt = world.seal()
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
    assert world.open(sealed) == SECRET


def test_a_cleared_tpm_is_explained_and_can_start_again(machine):
    world = machine.world()
    sealed, _ = world.seal()
    machine.tool("clear")
    assert tpm.CC_RSA_DECRYPT in machine.chip.audited_commands()  # a clear keeps this
    with pytest.raises(trustee.DecryptionError, match="cleared.*other trustees"):
        world.open(sealed)
    assert trustee.init(machine.device, LOG_KEY) != world.cards[0]
    assert list(machine.root.iterdir()) == [machine.files.path]


def test_lost_host_files_lose_no_data(machine):
    world = machine.world()
    (sealed, _), (_, receipt) = world.seal(), world.seal()
    world.open(sealed)
    shutil.rmtree(machine.root)
    with pytest.raises(trustee.DecryptionError, match=f"no files.*{machine.files.path.name}"):
        world.open(sealed)
    machine.files.path.mkdir(parents=True)
    assert world.open(sealed) == SECRET
    with pytest.raises(TpmError, match="Copy its card"):
        machine.device.card()
    world.cards[0].save(machine.files.card)
    assert world.audit(receipt).verdict == Verdict.CANNOT_TELL
    assert world.audit(world.seal()[1]).verdict == Verdict.NOT_REQUESTED


def test_a_tpm_that_is_not_running_is_explained_and_found_again(machine):
    machine.world()
    machine.swtpm.kill()
    for _ in range(2):  # with a broken connection, then with none
        with pytest.raises(TpmError, match="no TPM answers.*Start it"):
            machine.device.status()
    machine.swtpm.start()
    assert machine.device.status().condition == Condition.READY


@contextmanager
def frozen(machine):
    os.kill(machine.swtpm.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(machine.swtpm.pid, signal.SIGCONT)


def test_a_hung_tpm_times_out_and_does_not_hide_a_request(machine):
    world = machine.world()
    sealed, receipt = world.seal()
    world.open(sealed)
    with frozen(machine):
        result = world.audit(receipt, connect=None, options=trustee.Options(timeout=0.2))
    assert result.verdict == Verdict.REQUESTED
    assert "in 0.2 s: the TPM has hung" in result.trustees[0].doubts[0]


def test_a_decryption_that_timed_out_is_finished_and_leaves_no_gap(machine):
    world = machine.world()
    (_, receipt), (other, _) = world.seal(), world.seal()
    asked = world.ask(other)
    device = trustee.open_device(machine.swtpm.device, trustee.Options(timeout=0.2))
    before = set(threading.enumerate())
    with frozen(machine):
        for call in (lambda: device.decrypt(asked), device.status, device.reset):
            with pytest.raises(TpmError, match="no answer.*--timeout"):
                call()
        device.close()
        [late] = set(threading.enumerate()) - before
    late.join()
    assert machine.files.last().closing
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED


def test_a_socket_that_shows_a_chips_keys_gets_no_password(machine, monkeypatch):
    world = machine.world()
    sealed, receipt = world.seal()
    # The host's own card says that these keys were made on a chip. Nothing opens that address.
    replace(world.cards[0], address="tpm:device:/no/chip").save(machine.files.card, overwrite=True)
    machine.device.close()
    asked_for = []
    monkeypatch.setattr("trustee.tpm.settings.password", lambda name: asked_for.append(name) or b"")
    assert "is a software TPM" in world.audit(receipt).trustees[0].doubts[0]
    with pytest.raises(trustee.DecryptionError, match="is a software TPM"):
        world.open(sealed)
    assert (asked_for, machine.files.length()) == ([], 0)
