"""Which certificates show that a key is a genuine TPM's."""

import random

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

from tests.trustee.tpm.forgery import Authority, usage
from trustee.tpm import certificates, endorsement
from trustee.tpm.errors import EvidenceError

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
    with pytest.raises(EvidenceError, match="no certificate"):
        certificates.load_bundle(b"-----BEGIN nonsense")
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
