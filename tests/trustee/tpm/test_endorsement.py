"""Which certificates show that a key is a genuine TPM's."""

import random

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from tests.trustee.tpm.forgery import Authority, BentMaker, usage
from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence import certificates, endorsement

ROOT = Authority("root")
MIDDLE = Authority("middle", ROOT)


def verify(*chain, root=ROOT):
    return certificates.verify_chain(chain, certificates.load_bundle(root.pem))


def test_an_intermediate_may_be_on_the_card_or_among_the_roots():
    leaf = MIDDLE.endorse()
    assert verify(leaf, MIDDLE.der) == verify(leaf, root=MIDDLE) == "unknown"
    assert verify(ROOT.endorse(purpose=None)) == "unknown"  # the profile makes that optional
    with pytest.raises(EvidenceError, match="middle.*supply any intermediate"):
        verify(leaf)


def test_a_root_on_the_card_or_of_the_same_name_counts_for_nothing():
    impostor = Authority("root")
    with pytest.raises(EvidenceError, match="does not lead"):
        verify(impostor.endorse(), impostor.der)


@pytest.mark.parametrize(
    "extensions",
    [
        [x509.BasicConstraints(False, None)],
        [usage(key_cert_sign=True)],
        [x509.BasicConstraints(True, None), usage(digital_signature=True)],
    ],
)
def test_an_issuer_must_be_a_ca(extensions):
    issuer = Authority("customer", ROOT, extensions)
    with pytest.raises(EvidenceError, match="does not lead"):
        verify(issuer.endorse(), issuer.der)


EACH_QUIRK = pytest.mark.parametrize(
    "quirks", [*([quirk] for quirk in BentMaker.QUIRKS), BentMaker.QUIRKS], ids="+".join
)


@EACH_QUIRK
def test_a_chain_that_bends_x509_as_real_makers_do_is_accepted(quirks):
    maker = BentMaker(*quirks)
    leaf = maker.endorse()
    assert verify(leaf, maker.middle, root=maker) == certificates.model(leaf) == "chip 1"
    for roots in ([maker.middle], [maker.root, maker.middle]):
        assert certificates.verify_chain([leaf], roots) == "chip 1"
    assert certificates.load_bundle(maker.root + b"\xff" * 99) == [maker.root]
    assert "bent middle" in certificates.issuer(leaf)


@EACH_QUIRK
def test_a_forged_chain_with_the_same_names_and_quirks_is_refused(quirks):
    maker, forger = BentMaker(*quirks), BentMaker(*quirks)
    for chain in (
        [forger.endorse(), maker.middle],
        [forger.endorse(), forger.middle],
        [forger.endorse(), forger.middle, forger.root, maker.middle],
        [forger.endorse(), maker.endorse(), maker.middle],
        [maker.endorse().replace(b"chip 1", b"chip 2"), maker.middle],
    ):
        with pytest.raises(EvidenceError, match="does not lead"):
            verify(*chain, root=maker)


def test_a_root_that_is_no_ca_or_has_a_weak_key_or_hash_vouches_for_nothing(monkeypatch):
    def refused(root, leaf, cause):
        with pytest.raises(EvidenceError, match=cause):
            verify(leaf, root=root)

    root = Authority("no constraints", extensions=[usage(key_cert_sign=True)])
    refused(root, root.endorse(), "not a CA|invalid CA")
    with monkeypatch.context() as patch:
        patch.setattr(hashes, "SHA256", hashes.SHA224)
        leaf = ROOT.endorse()
    refused(ROOT, leaf, "weak hash")
    for key in (rsa.generate_private_key(65537, 1024), ec.generate_private_key(ec.SECP224R1())):
        monkeypatch.setattr("tests.trustee.tpm.forgery.new_key", lambda key=key: key)
        refused(root := Authority("weak"), root.endorse(), "weak key")


def test_an_unknown_critical_extension_is_refused():
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0")
    middle = Authority("middle", ROOT, [x509.BasicConstraints(True, None), unknown])
    for chain in ([ROOT.endorse(more=unknown)], [middle.endorse(), middle.der]):
        with pytest.raises(EvidenceError, match="critical extension"):
            verify(*chain)


def test_path_length_and_expiry_count():
    root = Authority("short", extensions=[x509.BasicConstraints(True, 0)])
    middle = Authority("middle", root)
    for chain in ([middle.endorse(), middle.der], [root.endorse(until=2002)]):
        with pytest.raises(EvidenceError, match="does not lead"):
            verify(*chain, root=root)


@pytest.mark.parametrize(
    "change",
    [
        {"names": x509.SubjectAlternativeName([x509.DNSName("example.org")])},
        {"purpose": x509.ExtendedKeyUsage([x509.ObjectIdentifier("2.23.133.8.3")])},
        {"constraints": x509.BasicConstraints(True, None)},
        {"usage": usage(digital_signature=True)},
    ],
)
def test_another_kind_of_certificate_from_the_same_maker_is_refused(change):
    with pytest.raises(EvidenceError, match="not that of a TPM's endorsement key"):
        verify(ROOT.endorse(**change))


def test_missing_and_unusable_certificates_are_named():
    with pytest.raises(EvidenceError, match="no endorsement certificate"):
        verify()
    for data in (b"", b"-----BEGIN nonsense", ROOT.der[:-1], ROOT.pem + MIDDLE.pem[:200]):
        with pytest.raises(EvidenceError, match="no certificate"):
            certificates.load_bundle(data)
    with pytest.raises(EvidenceError, match="not RSA-2048"):
        key = ed25519.Ed25519PrivateKey.generate().public_key()
        endorsement.make_challenge(ROOT.endorse(key), b"name")


def test_an_endorsement_key_that_nothing_can_be_encrypted_to_is_refused():
    even = rsa.RSAPublicNumbers(65537, 2**2047 + 2**100).public_key()
    with pytest.raises(EvidenceError, match="invalid key"):
        endorsement.make_challenge(ROOT.endorse(even), b"name")


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_certificate_is_refused_cleanly():
    leaf, rng = ROOT.endorse(), random.Random(1)
    for at in range(len(leaf)):
        damaged = leaf[:at] + bytes([leaf[at] ^ 1 << rng.randrange(8)]) + leaf[at + 1 :]
        assert certificates.model(damaged) == "unknown"
        with pytest.raises(EvidenceError):
            endorsement.make_challenge(damaged, b"name")
            verify(damaged)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_roots_are_read_as_people_save_them(encoding):
    text = f"# two roots\n{ROOT.pem.decode()}\n{MIDDLE.pem.decode()}".replace("\n", "\r\n")
    assert certificates.load_bundle(text.encode(encoding)) == [ROOT.der, MIDDLE.der]
    assert certificates.load_bundle(ROOT.der) == [ROOT.der]
