"""Ed25519 verification that accepts exactly what libsodium accepts.

OpenSSL alone takes small-order keys, under which one signature is valid for every message.
"""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

_P = 2**255 - 19
_ORDER_EIGHT = 0x7A03AC9277FDC74EC6CC392CFA53202A0F67100D760B3CBA4FD84D3D706A17C7
# The y coordinates of the eight points whose order divides 8.
_SMALL_ORDER = frozenset({0, 1, _P - 1, _ORDER_EIGHT, _P - _ORDER_EIGHT})


def is_strong_point(encoded: bytes) -> bool:
    """Whether a key, or the first half of a signature, is canonical and not of small order."""
    y = int.from_bytes(encoded, "little") % 2**255
    return len(encoded) == 32 and y < _P and y not in _SMALL_ORDER


def is_valid(public: bytes, signature: bytes, message: bytes) -> bool:
    """Whether the raw 32-byte key signed the message. Malformed or weak input gives False."""
    if not (is_strong_point(public) and is_strong_point(signature[:32])):
        return False
    try:
        Ed25519PublicKey.from_public_bytes(public).verify(signature, message)
    except InvalidSignature:
        return False
    return True
