"""The algorithms of docs/trustees/wire.md, on raw keys. The primitives are `cryptography`'s."""

import hashlib

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils, x25519

from translog.support import is_strong_point, is_valid
from trustee.errors import InputError

_HPKE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


def sha256(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def is_weak(point: bytes) -> bool:
    """Whether libsodium refuses this Ed25519 point as non-canonical or of small order."""
    return not is_strong_point(point)


def ed25519_public(seed: bytes) -> bytes:
    return ed25519.Ed25519PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()


def ed25519_sign(seed: bytes, message: bytes) -> bytes:
    return ed25519.Ed25519PrivateKey.from_private_bytes(seed).sign(message)


def ed25519_valid(key: bytes, signature: bytes, message: bytes) -> bool:
    return is_valid(key, signature, message)


def ecdsa_valid(key: bytes, signature: bytes, message: bytes) -> bool:
    r, s = int.from_bytes(signature[:32], "big"), int.from_bytes(signature[32:], "big")
    try:
        public = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), key)
        public.verify(utils.encode_dss_signature(r, s), message, ec.ECDSA(hashes.SHA256()))
    except (InvalidSignature, ValueError):
        return False
    return True


def x25519_public(secret: bytes) -> bytes:
    return x25519.X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def hpke_seal(key: bytes, info: bytes, plaintext: bytes) -> bytes:
    try:
        return _HPKE.encrypt(plaintext, x25519.X25519PublicKey.from_public_bytes(key), info)
    except ValueError:
        raise InputError("the X25519 key is weak") from None


def hpke_open(secret: bytes, info: bytes, sealed: bytes) -> bytes | None:
    try:
        return _HPKE.decrypt(sealed, x25519.X25519PrivateKey.from_private_bytes(secret), info)
    except (InvalidTag, ValueError):
        return None


def oaep_seal(modulus: bytes, label: bytes, plaintext: bytes) -> bytes:
    scheme = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), label)
    try:
        key = rsa.RSAPublicNumbers(65537, int.from_bytes(modulus, "big")).public_key()
        return key.encrypt(plaintext, scheme)
    except ValueError:
        raise InputError("the RSA key is not valid") from None
