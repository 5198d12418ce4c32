"""`trustee check tpm:TCTI` foretells what `init` will do, and changes nothing."""

import pytest

import trustee
from tests.trustee.support import ORIGIN
from tests.trustee.tpm.forgery import Authority
from tests.trustee.tpm.machine import machine_fixture  # noqa: F401
from translog import SignerKey
from trustee import Options
from trustee.cli import main
from trustee.tpm.evidence import structures as tpm

LOG_KEY = SignerKey.generate(ORIGIN).verifier
HARMLESS = {"GetCapability", "TestParms", "ReadPublic", "NV_ReadPublic", "NV_Read"}
HARMLESS |= {"CreatePrimary", "FlushContext"}  # a key in working memory, to try a password


def check(machine, capsys, *flags):
    """The exit status and the report."""
    before = machine.holdings(), sorted(machine.root.rglob("*"))
    machine.swtpm.ran.clear()
    status = main(["check", machine.swtpm.device, *map(str, flags)])
    assert set(machine.swtpm.ran) <= HARMLESS
    assert (machine.holdings(), sorted(machine.root.rglob("*"))) == before
    return status, capsys.readouterr().out


def fill_key_slots(machine, _):
    with machine.chip.parent(tpm.parent_public()) as (reference, _):
        for handle in range(0x81000001, 0x81000006):  # with the endorsement key, six of seven
            machine.chip.persist(reference, handle)


def lose_index(machine, _):
    machine.world()
    machine.chip.undefine(machine.index)


def block_folder(machine, patch):
    (machine.folder / "file").touch()
    patch.setenv("TRUSTEE_TPM_STATE", str(machine.folder / "file/state"))


OBSTACLES = {
    "no command audit": lambda m, _: m.swtpm.missing.add("GetCommandAuditDigest"),
    "something else is using it": lambda m, _: m.chip.set_audit(on=[0x17B]),
    "lacks TPM2_RSA_Decrypt": lambda m, _: m.swtpm.missing.add("RSA_Decrypt"),
    "lacks ECDSA on P-256": lambda m, _: m.swtpm.curves.clear(),
    "owner password": lambda m, _: m.tool("changeauth", "-c", "owner", "secret"),
    "endorsement password": lambda m, _: m.tool("changeauth", "-c", "endorsement", "secret"),
    "is disabled": lambda m, _: m.tool("hierarchycontrol", "-C", "e", "ehEnable", "clear"),
    "storage is full": fill_key_slots,
    "trustee repair": lose_index,
    "already": lambda m, _: m.world(),
    "TRUSTEE_TPM_STATE": block_folder,
}


@pytest.mark.parametrize("cause", OBSTACLES)
def test_check_names_the_cause_for_which_init_then_fails(machine, capsys, monkeypatch, cause):
    OBSTACLES[cause](machine, monkeypatch)
    status, said = check(machine, capsys)
    [problem] = [line for line in said.splitlines() if "problem:" in line]
    assert status == 1 and "cannot be a trustee" in said and cause in problem
    with trustee.open_device(machine.swtpm.device) as device:
        with pytest.raises(trustee.TrusteeError, match=cause):
            trustee.init(device, LOG_KEY)
    assert machine.failed_tries() == 0


def test_a_fit_chip_is_described(machine, capsys):
    status, said = check(machine, capsys, "--tpm-root", machine.swtpm.roots)
    assert status == 0 and "can be a trustee" in said and not machine.root.exists()
    for fact in ("maker 'IBM'", "has command audit", "leads to a given root", "software TPM"):
        assert fact in said
    stranger = Options(tpm_roots=(Authority("stranger").pem,))
    assert "does not lead" in trustee.check_device(machine.swtpm.device, stranger).obstacles[0]


def test_a_cleared_trustees_leftover_audit_is_no_obstacle(machine, capsys):
    machine.world()
    machine.tool("clear")
    status, said = check(machine, capsys)
    assert status == 0 and "each challenge derives it" in said
    machine.tool("createek", "-c", "0x81010001")  # as the manual advises
    assert "derives" not in check(machine, capsys)[1]


def test_the_weaker_mode_is_checked_with_its_flag(machine, capsys):
    machine.swtpm.missing = {"GetCommandAuditDigest", "SetCommandCodeAuditStatus"}
    status, said = check(machine, capsys, "--allow-unaudited")
    assert status == 0 and "WITHOUT command audit" in said


def test_full_working_memory_and_a_tpm_that_is_off_are_explained(machine):
    with machine.chip.parent(tpm.parent_public()):
        assert "working memory" in trustee.check_device(machine.swtpm.device).obstacles[0]
    machine.swtpm.kill()
    with pytest.raises(trustee.DeviceError, match="no TPM answers"):
        trustee.check_device(machine.swtpm.device)
    with pytest.raises(trustee.InputError, match="only a TPM"):
        trustee.check_device(f"sim:{machine.folder}")
