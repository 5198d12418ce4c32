"""A card's proof that its keys are in a genuine TPM, and trustees that were stored."""

import shutil
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import load_der_x509_certificate

import trustee
from tests.trustee.tpm.forgery import Authority, BentMaker, Forger
from tests.trustee.tpm.machine import isolated, machine_fixture  # noqa: F401
from tests.trustee.tpm.relay import SHA256, SHA384, SHA512
from trustee import Options, TrusteeError, Verdict
from trustee.formats.card import Card
from trustee.link.device import attest_freshly
from trustee.tpm.chip import nv
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import checks, endorsement
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import verify_certification

STORED = Path(__file__).parent.parent / "tests/trustee/tpm/stored"
MAKER = Authority("another maker")
RSA, P256, _ = (profile.certificate_index for profile in endorsement.PROFILES.values())
EACH_KEY = pytest.mark.parametrize(
    ("machine", "without"),
    [((SHA256,), ()), ((SHA256, SHA384), (RSA,))],
    ids=["RSA", "P-384"],
    indirect=["machine"],
)


def remove_certificates(machine, *indices):
    for index in indices:
        machine.tool("nvundefine", "-C", "platform", hex(index))


def store(machine, index, data):
    from trustee.tpm.chip.commands import Index

    machine.chip.define(index, Index(nv.ATTRIBUTES, b"", len(data)))
    for at in range(0, len(data), 512):
        machine.chip.write(index, data[at : at + 512], at)


def assert_genuine(machine, card, options):
    before = machine.holdings()
    notes = trustee.check_card(card, machine.device, options)
    assert any("vouches for" in note for note in notes)
    machine.power_cycle()
    assert machine.holdings() == before and machine.failed_tries() == 0


@pytest.mark.parametrize("persistent", [True, False])
@EACH_KEY
def test_the_challenge_proves_each_kind_of_endorsement_key(machine, without, persistent):
    remove_certificates(machine, *without)
    if not persistent:
        for handle in machine.holdings()["keys"]:
            machine.chip.evict(handle)
    assert_genuine(machine, machine.world().cards[0], machine.options)


def test_a_padded_p256_certificate_and_its_chain_are_read_from_the_tpm(machine):
    from tpm2_pytss import ESYS_TR
    from tpm2_pytss.internal.templates import ek_template

    with machine.chip.command("make the endorsement key") as esys:
        template = ek_template.lookup("EK-ECC256").template
        made = esys.create_primary(None, template, ESYS_TR.ENDORSEMENT)
        esys.flush_context(made[0])
    point = tpm.point_of(made[1].marshal())
    key = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
    middle = Authority("middle", MAKER)
    remove_certificates(machine, RSA)
    store(machine, P256, middle.endorse(key) + b"\xff" * 100)
    store(machine, 0x01C00100, middle.der[:100])
    store(machine, 0x01C00101, middle.der[100:])
    assert_genuine(machine, machine.world().cards[0], Options(tpm_roots=(MAKER.pem,)))


@pytest.mark.parametrize("header", [b"", b"\x10\x01\0\3\0", b"\x10\x01\0\3\0\x10\x02"])
def test_a_certificate_that_bends_x509_goes_on_the_card_and_is_checked(machine, header):
    key, _ = endorsement.endorsement_key(machine.chip.read(RSA, machine.chip.index(RSA).size))
    maker = BentMaker(*BentMaker.QUIRKS)
    remove_certificates(machine, RSA)
    store(machine, RSA, header + maker.endorse(key) + bytes(30))
    world = machine.world()
    world.options = Options(tpm_roots=(maker.pem, maker.middle))
    assert_genuine(machine, world.cards[0], world.options)
    _, receipt = world.seal()
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
    stranger = BentMaker(*BentMaker.QUIRKS)
    options = Options(tpm_roots=(stranger.pem, stranger.middle))
    assert world.audit(receipt, options=options).verdict == Verdict.CANNOT_TELL


def test_a_tpm_without_a_certificate_says_so_and_takes_one_from_a_file(machine, monkeypatch):
    certificate = machine.chip.read(RSA, machine.chip.index(RSA).size)
    remove_certificates(machine, RSA)
    world = machine.world()
    assert "no endorsement certificate" in trustee.check_card(world.cards[0], machine.device)[0]
    with pytest.raises(TrusteeError, match="no endorsement certificate"):
        world.seal()
    machine.device.reset()

    path = machine.folder / "ek.pem"
    monkeypatch.setenv("TRUSTEE_TPM_CERTIFICATES", str(path))
    path.write_bytes(MAKER.endorse())
    with pytest.raises(TpmError, match="not for this TPM"):
        trustee.init(machine.device, world.log.key)
    path.write_bytes(load_der_x509_certificate(certificate).public_bytes(Encoding.PEM))
    assert_genuine(machine, trustee.init(machine.device, world.log.key), machine.options)


def test_the_certificate_can_be_kept_off_the_card(machine, monkeypatch):
    monkeypatch.setenv("TRUSTEE_TPM_CERTIFICATES", "none")
    assert verify_certification(machine.world().cards[0]).certificates == ()


def test_another_makers_root_stops_sealing_and_drops_the_trustee(machine):
    world, other = machine.world(), Options(tpm_roots=(MAKER.pem,))
    _, receipt = world.seal()
    with pytest.raises(TrusteeError, match="does not lead to a given root"):
        world.seal(options=other)
    assert world.audit(receipt, options=other).verdict == Verdict.CANNOT_TELL
    assert "no --tpm-root" in world.audit(receipt, options=Options()).trustees[0].notes[-1]


def test_software_keys_under_a_real_certificate_fail_only_the_challenge(machine):
    genuine = verify_certification(machine.world().cards[0])
    forger = Forger()
    forged = forger.card(certificates=genuine.certificates)
    checks.check_card(forged, None, machine.options)
    with pytest.raises(TrusteeError, match="for another TPM or key"):
        checks.check_card(forged, machine.device, machine.options)

    machine.backend.evidence = lambda query: bytes(32)
    last = forger.reading(7, nonce=b"n").encode()
    found = checks.examine(forged, b"", b"n", last, machine.device, machine.options)
    assert found.doubts == ["the signing key is not in the TPM that the certificate names"]


def test_sealing_with_roots_needs_the_tpm_to_answer(machine):
    world = machine.world()
    world.down = {"t0"}
    with pytest.raises(TrusteeError, match="switched off"):
        world.seal()


@EACH_KEY
def test_junk_challenges_are_refused_and_leak_nothing(machine, without):
    remove_certificates(machine, *without)
    card = machine.world().cards[0]
    before = machine.holdings()
    sizes = [(0, 0), (68, 256), (68, 100), (500, 500)]
    for query in [b"", *(tpm.sized(b"\1" * a) + tpm.sized(b"\1" * b) for a, b in sizes)]:
        with pytest.raises(trustee.RefusedError):
            machine.device.evidence(query)
    assert machine.holdings() == before
    assert_genuine(machine, card, machine.options)


@pytest.mark.parametrize("repaired", [False, True])
@pytest.mark.parametrize(
    ("stored", "hashes"),
    [(STORED, (SHA256, SHA512)), (STORED.with_name("stored-suite-3"), (SHA256,))],
    ids=["suite 2", "suite 3"],
)
def test_a_stored_trustee_still_decrypts_and_audits_clean(tmp_path, stored, hashes, repaired):
    with isolated(tmp_path, state=stored / "swtpm", hashes=hashes) as machine:
        shutil.copytree(stored / "host", machine.root)
        card, status = Card.load(machine.files.card), machine.device.status()
        assert (status.card_hash, status.size) == (card.hash, 2)
        if repaired:
            machine.chip.undefine(machine.index)
            machine.device.repair(card.origin, card.log_key)
            assert machine.device.status().card_hash == card.hash
        used = machine.files.last()
        share = machine.backend.unwrap(used.record_id, used.wrapped, used.log_index)
        assert trustee.load_receipt(stored / "read.receipt").header.holds_share(card.hash, share)
        nonce, attestation = attest_freshly(machine.device, card)
        found = checks.examine(card, b"", nonce, attestation.evidence, machine.device, Options())
        assert (len(found.uses), found.doubts) == (3, [])
        machine.device.reset()
        assert machine.index is None
