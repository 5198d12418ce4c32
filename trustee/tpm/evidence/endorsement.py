"""Shows that a signing key is in a genuine TPM.

The maker's certificate vouches for the endorsement key. A secret is encrypted to that key and bound
to the signing key's name, and the TPM gives it up only if it holds both (Part 1, "Credential
Protection"). Anyone could have made a transcript of this, so each verifier sends its own challenge.
"""

import hmac
import secrets
from dataclasses import dataclass

from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash
from cryptography.hazmat.primitives.kdf.kbkdf import KBKDFHMAC, CounterLocation, Mode

from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence.certificates import public_key
from trustee.tpm.evidence.structures import sized

EndorsementKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey

_IDENTITY = b"IDENTITY\0"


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
    key = public_key(certificate)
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
