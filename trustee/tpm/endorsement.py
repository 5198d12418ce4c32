"""Shows that a signing key is in a genuine TPM.

The maker's certificate vouches for the endorsement key. A secret is encrypted to that key and bound
to the signing key's name, and the TPM gives it up only if it holds both (Part 1, "Credential
Protection"). Anyone could have made a transcript of this, so each verifier sends its own challenge.
"""

import hmac
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash
from cryptography.hazmat.primitives.kdf.kbkdf import KBKDFHMAC, CounterLocation, Mode
from cryptography.x509 import verification

from trustee.tpm.errors import EvidenceError
from trustee.tpm.settings import without_bom
from trustee.tpm.structures import sized

EndorsementKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey

_EK_USAGE = x509.ObjectIdentifier("2.23.133.8.1")
_MAKER = x509.ObjectIdentifier("2.23.133.2.1")
_MODEL = x509.ObjectIdentifier("2.23.133.2.2")
_IDENTITY = b"IDENTITY\0"

# What reading a certificate from a stranger can raise.
_UNREADABLE = (
    ValueError,
    TypeError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True)
class Profile:
    """One kind of endorsement key in the TCG EK Credential Profile."""

    name: str  # as tpm2-pytss knows its template
    certificate_index: int
    hash: hashes.HashAlgorithm
    aes_size: int
    delegable: bool  # whether its policy has a second branch


PROFILES = {
    "rsa2048": Profile("EK-RSA2048", 0x01C00002, hashes.SHA256(), 16, False),
    "secp256r1": Profile("EK-ECC256", 0x01C0000A, hashes.SHA256(), 16, False),
    "secp384r1": Profile("EK-HIGH-ECC384", 0x01C00016, hashes.SHA384(), 32, True),
}


def endorsement_key(certificate: bytes) -> tuple[EndorsementKey, Profile]:
    try:
        key = x509.load_der_x509_certificate(certificate).public_key()
    except _UNREADABLE as error:
        raise EvidenceError(f"the endorsement certificate cannot be read: {error}") from None
    if isinstance(key, EndorsementKey):
        kind = f"rsa{key.key_size}" if isinstance(key, rsa.RSAPublicKey) else key.curve.name
        if kind in PROFILES:
            return key, PROFILES[kind]
    raise EvidenceError("the endorsement key is not RSA-2048, P-256 or P-384")


def unique(key: EndorsementKey) -> bytes:
    """The key as it ends a public area."""
    size = key.key_size // 8
    numbers = key.public_numbers()
    parts = [numbers.n] if isinstance(numbers, rsa.RSAPublicNumbers) else [numbers.x, numbers.y]
    return b"".join(sized(part.to_bytes(size)) for part in parts)


def load_roots(pem: bytes) -> list[x509.Certificate]:
    """The certificates in a PEM bundle, or the one in a DER file, as makers publish both."""
    pem = without_bom(pem)
    try:
        if b"-----BEGIN" in pem:
            return x509.load_pem_x509_certificates(pem)
        return [x509.load_der_x509_certificate(pem)]
    except _UNREADABLE:
        raise EvidenceError("it holds no certificate in PEM or DER form") from None


def verify_chain(certificates: Sequence[bytes], roots: Sequence[x509.Certificate]) -> str:
    """Checks that one of the roots vouches for an endorsement key, and returns the TPM's model."""
    if not certificates:
        raise EvidenceError("the card has no endorsement certificate to check against the roots")
    if not roots:
        raise EvidenceError("no root was given to check the endorsement certificate against")
    # The web's rules for extensions do not fit these chains. Path length and the CA flag still
    # count, since the verifier enforces both once basic constraints are required.
    anything = verification.ExtensionPolicy.permit_all()
    agnostic = verification.Criticality.AGNOSTIC
    authority = anything.require_present(x509.BasicConstraints, agnostic, None).may_be_present(
        x509.KeyUsage, agnostic, _must_sign_certificates
    )
    verifier = (
        verification.PolicyBuilder()
        .store(verification.Store(list(roots)))
        .extension_policies(ca_policy=authority, ee_policy=anything)
        .build_client_verifier()
    )
    try:
        leaf, *intermediates = map(x509.load_der_x509_certificate, certificates)
        try:
            verifier.verify(leaf, intermediates)
        except verification.VerificationError as error:
            raise EvidenceError(
                f"the endorsement certificate, issued by {leaf.issuer.rfc4514_string()!r}, does "
                f"not lead to a given root; supply any intermediate as a root too ({error})"
            ) from None
        return _model(leaf)
    except _UNREADABLE as error:
        raise EvidenceError(f"a certificate on the card cannot be read: {error}") from None


def _must_sign_certificates(
    policy: verification.Policy, certificate: x509.Certificate, usage: x509.KeyUsage | None
) -> None:
    if usage is not None and not usage.key_cert_sign:
        raise ValueError("an issuer's key may not sign certificates")


def model(certificate: bytes) -> str:
    """The model of TPM that an endorsement certificate claims to be for."""
    try:
        return _model(x509.load_der_x509_certificate(certificate))
    except (EvidenceError, *_UNREADABLE):
        return "unknown"


def _model(leaf: x509.Certificate) -> str:
    """A maker's root may sign other things too, and their keys need not be in a TPM."""
    described: dict[x509.ObjectIdentifier, str] = {}
    refusal = EvidenceError("the card's certificate is not that of a TPM's endorsement key")
    for extension in leaf.extensions:
        value = extension.value
        if isinstance(value, x509.SubjectAlternativeName):
            for directory in value.get_values_for_type(x509.DirectoryName):
                described |= {part.oid: str(part.value) for part in directory}
        elif isinstance(value, x509.ExtendedKeyUsage) and _EK_USAGE not in value:
            raise refusal
        elif isinstance(value, x509.BasicConstraints) and value.ca:
            raise refusal
        elif isinstance(value, x509.KeyUsage) and not (
            value.key_encipherment or value.key_agreement
        ):
            raise refusal
    if _MAKER not in described:
        raise refusal
    return described.get(_MODEL, "unknown")


@dataclass(frozen=True)
class Challenge:
    """TPM2_MakeCredential, done by the verifier. Only `request` may be sent."""

    request: bytes  # credentialBlob<2> | secret<2>
    secret: bytes

    def verify(self, answer: bytes) -> None:
        if not hmac.compare_digest(answer, self.secret):
            raise EvidenceError("the signing key is not in the TPM that the certificate names")


def make_challenge(certificate: bytes, name: bytes) -> Challenge:
    key, profile = endorsement_key(certificate)
    secret = secrets.token_bytes(32)
    try:
        seed, sent_seed = _share_seed(key, profile.hash)
    except ValueError:
        raise EvidenceError("the endorsement certificate holds an invalid key") from None
    aes_key = _kdfa(profile.hash, seed, b"STORAGE", name, profile.aes_size)
    encryptor = Cipher(algorithms.AES(aes_key), CFB(bytes(16))).encryptor()
    hidden = encryptor.update(sized(secret)) + encryptor.finalize()
    mac_key = _kdfa(profile.hash, seed, b"INTEGRITY", b"", profile.hash.digest_size)
    mac = hmac.digest(mac_key, hidden + name, profile.hash.name)
    return Challenge(sized(sized(mac) + hidden) + sized(sent_seed), secret)


def _share_seed(key: EndorsementKey, algorithm: hashes.HashAlgorithm) -> tuple[bytes, bytes]:
    if isinstance(key, rsa.RSAPublicKey):
        seed = secrets.token_bytes(algorithm.digest_size)
        return seed, key.encrypt(seed, padding.OAEP(padding.MGF1(algorithm), algorithm, _IDENTITY))
    ephemeral = ec.generate_private_key(key.curve)
    mine = ephemeral.public_key()
    parties = b"".join(side.public_numbers().x.to_bytes(key.key_size // 8) for side in (mine, key))
    kdfe = ConcatKDFHash(algorithm, algorithm.digest_size, _IDENTITY + parties)
    return kdfe.derive(ephemeral.exchange(ec.ECDH(), key)), unique(mine)


def _kdfa(
    algorithm: hashes.HashAlgorithm, seed: bytes, label: bytes, context: bytes, size: int
) -> bytes:
    where = CounterLocation.BeforeFixed
    return KBKDFHMAC(algorithm, Mode.CounterMode, size, 4, 4, where, label, context, None).derive(
        seed
    )
