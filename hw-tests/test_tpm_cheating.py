"""What a TPM's host can try, and what the subject's audit then says."""

import io
import os
import shutil
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import SECRET
from tests.trustee.tpm.machine import machine_fixture  # noqa: F401
from tests.trustee.tpm.relay import SHA384
from trustee import Verdict
from trustee.formats import wire
from trustee.formats.card import wrap_label
from trustee.formats.envelope import Envelope
from trustee.formats.record import Request
from trustee.tpm.chip import nv
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import ledger
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.host.recorder import Recorder


@pytest.fixture
def world(machine):
    return machine.world()


def doubts(world, receipt):
    """Why an audit that rests on the TPM alone cannot tell."""
    result = world.audit(receipt)
    assert result.verdict == Verdict.CANNOT_TELL
    return " / ".join(result.trustees[0].doubts)


def assert_clean(world, receipt):
    result = world.audit(receipt)
    assert (result.verdict, result.trustees[0].doubts) == (Verdict.NOT_REQUESTED, ())


def parts(sealed):
    envelope = Envelope.read(io.BytesIO(sealed))
    return envelope.header.record_id, envelope.wrapped[0]


def record_quietly(machine, sealed, index):
    """Uses the key with a perfect ledger entry, but none of the trustee's rules."""
    recorder = Recorder(machine.chip, machine.inventory, machine.files)
    assert recorder.decrypt(*parts(sealed), index)


def cover_with(machine, world, decoy, between):
    """Makes an honest, logged decryption of `decoy`, and runs `between` before it is closed."""
    chip = machine.backend.chip
    honest = chip.decrypt

    def decrypt(*arguments):
        share = honest(*arguments)
        between()
        return share

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chip, "decrypt", decrypt)
        assert world.open(decoy) == SECRET


def test_honest_use_and_reboots_while_idle_are_clean(machine, world):
    (_, mine), (other, theirs) = world.seal(), world.seal()
    world.open(other)
    machine.power_cycle()
    world.open(other)
    machine.shutdown_state()
    machine.power_cycle(resume=True)
    world.open(other)
    machine.tool("shutdown", "--clear")
    machine.power_cycle()
    assert_clean(world, mine)
    result = world.audit(theirs)
    assert (len(result.findings), result.causes) == (3, ())


def test_an_extra_decryption_with_tpm2_rsadecrypt_is_detected(machine, world):
    sealed, receipt = world.seal()
    record_id, wrapped = parts(sealed)
    (machine.folder / "wrapped").write_bytes(wrapped)
    key, label = hex(machine.inventory.wrap_handle), os.fsdecode(wrap_label(record_id, 3)[:-1])
    share = machine.tool("rsadecrypt", "-c", key, "-s", "oaep", "-l", label, "wrapped")
    assert receipt.header.holds_share(world.cards[0].hash, share)
    assert "nothing explains" in doubts(world, receipt)
    # The first audit's reading emptied the digest. The counter still tells.
    assert "did not record" in doubts(world, receipt)


@pytest.mark.parametrize("wipe", ["reading", "power cut", "algorithm", "honest use"])
def test_an_extra_decryption_is_detected_however_its_digest_is_wiped(machine, world, wipe):
    (sealed, receipt), (decoy, _) = world.seal(), world.seal()
    machine.steal(sealed)
    if wipe == "reading":
        machine.reading()
    elif wipe == "power cut":
        machine.power_cycle()
    elif wipe == "algorithm":
        machine.swtpm.hashes.add(SHA384)
        machine.chip.set_audit(algorithm=SHA384)
        machine.chip.set_audit(algorithm=tpm.ALG_SHA256)
    else:
        world.open(decoy)
    assert machine.chip.peek().digest == b""
    assert "did not record" in doubts(world, receipt)


def test_an_extra_decryption_inside_an_honest_one_is_detected(machine, world):
    (sealed, receipt), (decoy, _) = world.seal(), world.seal()
    cover_with(machine, world, decoy, lambda: machine.steal(sealed))
    assert "something else than was recorded" in doubts(world, receipt)


def test_switching_audit_off_and_on_is_detected(machine, world):
    sealed, receipt = world.seal()
    machine.chip.set_audit(off=[tpm.CC_RSA_DECRYPT, tpm.CC_SET_AUDIT])
    machine.reading()
    machine.steal(sealed)
    assert "switched off" in doubts(world, receipt)
    with pytest.raises(trustee.TrusteeError, match="switched off"):
        world.seal()
    machine.chip.set_audit(on=[tpm.CC_RSA_DECRYPT])
    machine.reading()
    assert "did not record" in doubts(world, receipt)


def test_audit_cannot_be_switched_off_under_cover_of_a_change_of_algorithm(machine, world):
    """That change is the one that a TPM does not audit."""
    machine.swtpm.hashes.add(SHA384)
    before = machine.chip.peek()
    with pytest.raises(TpmError):
        machine.chip.set_audit(algorithm=SHA384, off=[tpm.CC_RSA_DECRYPT])
    assert machine.chip.peek() == before


def test_an_honest_host_does_not_decrypt_while_audit_is_off(machine, world):
    sealed, _ = world.seal()
    machine.tool("setcommandauditstatus", "-c", "TPM2_CC_RSA_Decrypt")
    with pytest.raises(trustee.DecryptionError, match="tpm2_setcommandauditstatus"):
        world.open(sealed)
    machine.tool("setcommandauditstatus", "TPM2_CC_RSA_Decrypt")
    assert world.open(sealed) == SECRET


def test_decryptions_after_a_state_shutdown_show_only_in_the_restart_count(machine, world):
    (sealed, receipt), (decoy, _) = world.seal(), world.seal()

    def hide():
        machine.shutdown_state()
        machine.steal(sealed)
        machine.swtpm.start(resume=True)

    cover_with(machine, world, decoy, hide)
    slot = machine.files.last()
    assert tpm.parse_reading(slot.closing.attest).digest == slot.digest(
        machine.inventory.wrap_name, 3
    )
    assert "restarted in the middle" in doubts(world, receipt)


def test_a_saved_digest_cannot_be_resumed_once_a_reading_has_closed_it(machine, world):
    """Otherwise later uses would join the old digest without raising the counter."""
    (sealed, receipt), (decoy, _) = world.seal(), world.seal()
    cover_with(machine, world, decoy, machine.shutdown_state)
    with pytest.raises(TpmError):
        machine.power_cycle(resume=True)
        machine.steal(sealed)
    machine.power_cycle()
    machine.steal(sealed)
    machine.reading()
    assert "did not record" in doubts(world, receipt)


def test_an_honest_power_cut_before_the_closing_reading_is_cannot_tell(machine, world):
    (_, receipt), (other, _) = world.seal(), world.seal()
    with pytest.raises(trustee.DecryptionError, match="no TPM answers"):
        cover_with(machine, world, other, machine.swtpm.kill)
    machine.power_cycle()
    assert "closing reading was lost" in doubts(world, receipt)
    assert world.open(other) == SECRET


@pytest.mark.parametrize("deaths", [1, 3])
def test_a_host_that_dies_before_the_closing_reading_leaves_no_gap(machine, world, deaths):
    (_, receipt), (other, _) = world.seal(), world.seal()

    def die():
        raise TpmError("the process dies")

    for _ in range(deaths):
        with pytest.raises(trustee.DecryptionError, match="dies"):
            cover_with(machine, world, other, die)
    assert_clean(world, receipt)
    assert machine.files.last().repeats == deaths + 1


def test_clearing_the_tpm_destroys_the_keys_with_the_counter(machine, world):
    sealed, receipt = world.seal()
    machine.steal(sealed)
    machine.tool("clear")
    assert machine.chip.peek().counter == 0
    assert not [handle for handle in machine.holdings()["keys"] if handle < 0x81010000]
    assert "cleared" in doubts(world, receipt)


def test_restoring_swtpms_state_file_is_not_detected(machine, world):
    """The stated limit of swtpm, which every audit of one points out."""
    sealed, receipt = world.seal()
    state = machine.swtpm.folder / "state/tpm2-00.permall"
    before = state.read_bytes()
    machine.steal(sealed)
    machine.swtpm.kill()
    state.write_bytes(before)
    machine.power_cycle()
    assert_clean(world, receipt)
    assert "swtpm" in world.audit(receipt).trustees[0].notes[0]


def test_old_host_files_do_not_roll_the_root_back(machine, world, tmp_path):
    sealed, receipt = world.seal()
    old, secret = shutil.copytree(machine.root, tmp_path / "old"), world.fork()
    world.open(sealed, log=secret)
    seen = machine.device.status()
    shutil.rmtree(machine.root)
    shutil.copytree(old, machine.root)
    machine.power_cycle()
    assert machine.device.status() == seen and seen.size == 1
    world.log.append(b"cover")
    assert "did not record" in doubts(world, receipt)


def test_a_host_that_rewrites_the_root_is_given_away_by_the_use(machine, world):
    sealed, receipt = world.seal()
    before = machine.chip.read(machine.index, nv.SIZE)
    world.open(sealed, log=world.fork())
    machine.chip.write(machine.index, before)
    assert machine.device.status().size == 0
    assert "log does not explain" in doubts(world, receipt)


@pytest.mark.parametrize("form", ["version", "truncated", "signature", "bare id"])
def test_a_malformed_entry_that_explains_a_use_is_reported(machine, world, form):
    sealed, receipt = world.seal()
    good = Request.sign(world.reader, receipt.record_id, "quietly", 0).encode()
    entry = {
        "version": good[:4] + b"\x09" + good[5:],
        "truncated": good[:50],
        "signature": good[:-1] + bytes([good[-1] ^ 1]),
        "bare id": b"noise" + receipt.record_id,
    }[form]
    record_quietly(machine, sealed, world.log.append(entry))
    result = world.audit(receipt)
    assert result.verdict == Verdict.REQUESTED
    assert result.findings[0].problem


@pytest.mark.parametrize("gap_first", [False, True])
def test_a_recorded_use_outranks_a_quorum_of_others(machine, gap_first):
    world = machine.world(simulators=2)
    (sealed, receipt), (other, _) = world.seal(), world.seal()
    if gap_first:
        machine.steal(other)
    record_quietly(machine, sealed, world.log.append(b"an entry that names nobody"))
    machine.chip.set_audit(off=[tpm.CC_RSA_DECRYPT])  # a bad last reading does not hide it either
    result = world.audit(receipt)
    assert [report.doubts for report in result.trustees[1:]] == [(), ()]
    assert result.verdict == Verdict.CANNOT_TELL
    assert "used its key for this record" in result.causes[0]


def test_an_unlogged_use_for_another_record_is_a_doubt(machine, world):
    (_, receipt), (other, _) = world.seal(), world.seal()
    record_quietly(machine, other, world.log.append(b"junk"))
    assert "log does not explain" in doubts(world, receipt)


def test_a_use_cannot_be_filed_under_another_record(machine, world):
    (sealed, receipt), (decoy, _) = world.seal(), world.seal()
    world.open(decoy)
    record_quietly(machine, sealed, 0)
    machine.files.write(1, replace(machine.files.last(), record_id=parts(decoy)[0]))
    assert "something else than was recorded" in doubts(world, receipt)


def test_a_gap_takes_only_that_trustee_out_of_the_quorum(machine):
    world = machine.world(simulators=2)
    sealed, receipt = world.seal(threshold=2)
    machine.steal(sealed)
    result = world.audit(receipt)
    assert result.verdict == Verdict.NOT_REQUESTED and result.trustees[0].doubts
    world.down = {"t2"}
    assert "did not record" in doubts(world, receipt)


def test_an_old_gap_does_not_spoil_an_envelope_with_an_anchor(machine, world):
    sealed, old = world.seal()
    machine.steal(sealed)
    later, new = world.seal()
    world.down = {"t0"}
    _, offline = world.seal(options=trustee.Options())
    world.down = set()
    assert_clean(world, new)
    assert offline.anchors == (b"",)
    for spoiled in (old, offline):
        assert "did not record" in doubts(world, spoiled)
    machine.steal(later)
    assert "nothing explains" in doubts(world, new)


def test_a_later_anchor_cannot_be_swapped_into_a_receipt(machine, world):
    sealed, receipt = world.seal()
    machine.steal(sealed)
    later = machine.reading().encode()
    with pytest.raises(trustee.InputError, match="anchors"):
        trustee.Receipt.from_text(replace(receipt, anchors=(later,)).to_text())


def test_a_reading_from_before_the_theft_is_not_fresh(machine, world):
    sealed, receipt = world.seal()
    old = machine.reading().encode()
    machine.steal(sealed)
    attest = machine.backend.attest
    machine.backend.attest = lambda *arguments: (attest(*arguments)[0], old)
    assert "not fresh" in doubts(world, receipt)


def test_the_signing_key_does_not_sign_a_reading_that_the_host_wrote(machine, world):
    with pytest.raises(TpmError, match="ticket"):
        machine.chip.sign(machine.inventory.sign_handle, machine.reading().attest)


def test_the_key_refuses_raw_rsa(machine, world):
    """A host could blind that ciphertext, so that it looked like no record's."""
    sealed, receipt = world.seal()
    (machine.folder / "wrapped").write_bytes(parts(sealed)[1])
    key = hex(machine.inventory.wrap_handle)
    assert machine.tool("rsadecrypt", "-c", key, "-s", "rsaes", "wrapped", check=False) == b""
    assert_clean(world, receipt)
    # Asking for no scheme gets the key's own, which needs the label.
    assert machine.chip.decrypt(int(key, 16), parts(sealed)[1], b"") is None


def test_a_withheld_ledger_is_a_doubt(machine, world):
    (_, receipt), (other, _) = world.seal(), world.seal()
    world.open(other)
    refusal = wire.refusal(trustee.Code.FAILED)
    world.tamper["t0"] = lambda message, reply: refusal if message[1] == wire.Type.READ else reply
    assert "withheld its ledger" in doubts(world, receipt)


def test_bad_ciphertexts_leave_no_gap(machine, world):
    (_, receipt), (other, _) = world.seal(), world.seal()
    for wrapped in (b"\1" * 256, b"\xff" * 256, bytes(256), b"short"):
        with pytest.raises(trustee.RefusedError, match="its share"):
            machine.device.decrypt(replace(world.ask(other), wrapped=wrapped))
    assert_clean(world, receipt)
    assert world.open(other) == SECRET
    assert_clean(world, receipt)


def test_the_root_and_the_closing_reading_are_durable_before_the_share_leaves(
    machine, world, monkeypatch
):
    sealed, _ = world.seal()
    asked, seen = world.ask(sealed), []
    decrypt, stored = machine.backend.chip.decrypt, machine.chip.read

    def watch(*arguments):
        seen.append(asked.root in stored(machine.index, nv.SIZE))
        return decrypt(*arguments)

    def fail(handle):
        if (slot := machine.files.last()) and slot.closing:
            raise OSError(5, "Input/output error")

    monkeypatch.setattr(machine.backend.chip, "decrypt", watch)
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(TpmError, match="Input/output error"):
        machine.device.decrypt(asked)
    assert seen == [True]


def test_a_full_disk_stops_a_decryption_before_it_leaves_a_gap(machine, world, monkeypatch):
    (_, receipt), (other, _) = world.seal(), world.seal()
    asked = world.ask(other)

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(TpmError, match="No space left"):
        patch.setattr("os.pwrite", full)
        machine.device.decrypt(asked)
    assert_clean(world, receipt)
    assert machine.files.length() < ledger.SLOT_SIZE
