"""The few TPM 2.0 structures that evidence is made of (TPM 2.0 Library, Part 2).

A public area is never parsed. It is rebuilt from a fixed template and the bare public key, so a
key with any other attribute, scheme or policy has another name and fails every check.
"""

import struct
from dataclasses import dataclass

from trustee.formats.binary import Cursor, prefixed
from trustee.formats.crypto import ecdsa_valid, sha256
from trustee.tpm.errors import EvidenceError

ALG_RSA = 0x0001
ALG_AES = 0x0006
ALG_SHA256 = 0x000B
ALG_NULL = 0x0010
ALG_OAEP = 0x0017
ALG_ECDSA = 0x0018
ALG_ECC = 0x0023
ALG_CFB = 0x0043
CURVE_P256 = 0x0003

CC_SET_AUDIT = 0x140
CC_RSA_DECRYPT = 0x159
CC_GET_AUDIT = 0x133
CC_TEST_PARMS = 0x18A
RH_OWNER = 0x40000001

FIXED_TPM = 0x00002
FIXED_PARENT = 0x00010
MADE_INSIDE = 0x00020  # sensitiveDataOrigin
USER_WITH_AUTH = 0x00040
NO_DA = 0x00400
RESTRICTED = 0x10000
DECRYPT = 0x20000
SIGN = 0x40000
RESIDENT = FIXED_TPM | FIXED_PARENT | MADE_INSIDE

# Without noDA, every power cut counts as a wrong password, and three lock the TPM out.
_OURS = RESIDENT | USER_WITH_AUTH | NO_DA
_GENERATED = 0xFF544347
_ST_COMMAND_AUDIT = 0x8015
_ST_CERTIFY = 0x8017

MODULUS_SIZE = 256
POINT_SIZE = 65


def sized(data: bytes) -> bytes:
    """A TPM2B: the bytes after their length."""
    return prefixed(data, 2)


def _head(algorithm: int, attributes: int) -> bytes:
    return struct.pack(">HHI", algorithm, ALG_SHA256, attributes) + sized(b"")  # no policy


def _coordinates(point: bytes) -> bytes:
    return sized(point[1:33]) + sized(point[33:])


def wrap_public(modulus: bytes = b"") -> bytes:
    """The decryption key. Fixing its scheme rules out raw RSA, which a host could blind."""
    parameters = struct.pack(">HHHHI", ALG_NULL, ALG_OAEP, ALG_SHA256, 8 * MODULUS_SIZE, 0)
    return _head(ALG_RSA, _OURS | DECRYPT) + parameters + sized(modulus)


def sign_public(point: bytes = b"") -> bytes:
    """The signing key. Being restricted, it signs nothing from outside that looks like evidence."""
    parameters = struct.pack(">5H", ALG_NULL, ALG_ECDSA, ALG_SHA256, CURVE_P256, ALG_NULL)
    return _head(ALG_ECC, _OURS | RESTRICTED | SIGN) + parameters + _coordinates(point)


def parent_public(point: bytes = b"") -> bytes:
    """The primary storage key that the other two are made under."""
    parameters = struct.pack(">6H", ALG_AES, 128, ALG_CFB, ALG_NULL, CURVE_P256, ALG_NULL)
    return _head(ALG_ECC, _OURS | RESTRICTED | DECRYPT) + parameters + _coordinates(point)


def point_of(public: bytes) -> bytes:
    """The P-256 point that ends a public area."""
    return b"\4" + public[-66:-34] + public[-32:]


def name(data: bytes) -> bytes:
    """The name of a public area, or the qualified name of a parent's and a child's names."""
    return struct.pack(">H", ALG_SHA256) + sha256(data)


@dataclass(frozen=True)
class Signed:
    """A TPMS_ATTEST and its signature, `r | s`, neither of them checked yet."""

    attest: bytes
    signature: bytes

    def encode(self) -> bytes:
        return sized(self.attest) + self.signature

    @classmethod
    def take(cls, fields: Cursor) -> "Signed":
        return cls(fields.prefixed(2), fields.take(64))

    def verify(self, point: bytes, what: str) -> bytes:
        if not ecdsa_valid(point, self.signature, self.attest):
            raise EvidenceError(f"{what} is not signed by the card's key")
        return self.attest


@dataclass(frozen=True)
class Reading:
    """The state of command audit at one moment. Signing a reading empties the digest."""

    signer: bytes
    nonce: bytes
    boot: tuple[int, int]  # resetCount and restartCount; disguised, so only equality has meaning
    firmware: int
    counter: int
    algorithm: int
    digest: bytes
    commands: bytes  # the hash of the list of audited commands


@dataclass(frozen=True)
class Certified:
    """What TPM2_Certify says of a key that is loaded in the signer's TPM."""

    signer: bytes
    name: bytes
    qualified_name: bytes


def _open_attest(
    attest: bytes, kind: int, what: str
) -> tuple[Cursor, bytes, bytes, tuple[int, int], int]:
    fields = Cursor(attest, what)
    # A restricted key signs outside data too, but never data that starts with this number.
    if fields.number(4) != _GENERATED:
        raise EvidenceError(f"{what} was not made by the TPM itself")
    if fields.number(2) != kind:
        raise EvidenceError(f"{what} is another kind of TPM attestation")
    signer, nonce = fields.prefixed(2), fields.prefixed(2)
    fields.take(8)  # clock
    boot = fields.number(4), fields.number(4)
    fields.take(1)  # whether the clock is safe
    return fields, signer, nonce, boot, fields.number(8)


def parse_reading(attest: bytes) -> Reading:
    what = "an audit reading"
    fields, signer, nonce, boot, firmware = _open_attest(attest, _ST_COMMAND_AUDIT, what)
    counter, algorithm = fields.number(8), fields.number(2)
    digest, commands = fields.prefixed(2), fields.prefixed(2)
    fields.end()
    return Reading(signer, nonce, boot, firmware, counter, algorithm, digest, commands)


def parse_certified(attest: bytes) -> Certified:
    fields, signer, _, _, _ = _open_attest(attest, _ST_CERTIFY, "the key certification")
    certified = Certified(signer, fields.prefixed(2), fields.prefixed(2))
    fields.end()
    return certified
