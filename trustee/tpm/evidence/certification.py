"""The evidence on a TPM trustee's card: where its keys live, and where its audit starts.

    0x01 | audited:u8 | parent[65] | certification:signed | if audited, start:signed
         | count:u8 | count times certificate<2>

All of this rests on the signing key being in a real TPM, which `endorsement` establishes.
"""

import struct
from dataclasses import dataclass
from functools import cached_property

from trustee.formats.binary import Cursor
from trustee.formats.card import RSA_SUITES, Card
from trustee.formats.crypto import sha256
from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.structures import Reading, Signed

VERSION = 1
MAX_CERTIFICATES = 8
AUDITED_COMMANDS = (tpm.CC_SET_AUDIT, tpm.CC_RSA_DECRYPT)  # a TPM always audits the first
_AUDITED_LIST = sha256(struct.pack(">2I", *AUDITED_COMMANDS))


def audits_decryption(reading: Reading) -> bool:
    return reading.algorithm == tpm.ALG_SHA256 and reading.commands == _AUDITED_LIST


@dataclass(frozen=True)
class Keys:
    """A trustee's two public keys and their parent's, from which every name follows."""

    wrap: bytes
    sign: bytes
    parent: bytes
    suite: int

    @cached_property
    def wrap_name(self) -> bytes:
        return tpm.name(tpm.wrap_public(self.wrap))

    @cached_property
    def sign_name(self) -> bytes:
        return tpm.name(tpm.sign_public(self.sign))

    def qualified(self, name: bytes) -> bytes:
        """The qualified name that a child of the parent has in the owner hierarchy.

        TPM2_Clear sets the audit counter back to zero. Only there do the keys die with it.
        """
        parent = struct.pack(">I", tpm.RH_OWNER) + tpm.name(tpm.parent_public(self.parent))
        return tpm.name(tpm.name(parent) + name)

    def verify_reading(self, signed: Signed, what: str) -> Reading:
        """The reading, if the TPM signed it while it audited exactly what it should."""
        reading = tpm.parse_reading(signed.verify(self.sign, what))
        if reading.signer != self.qualified(self.sign_name):
            raise EvidenceError(f"{what} was signed outside the owner hierarchy")
        if not audits_decryption(reading):
            raise EvidenceError(f"{what} shows that command audit was switched off or changed")
        return reading


@dataclass(frozen=True)
class Certification:
    """A card's evidence. `start` is None in the weaker mode, without command audit."""

    keys: Keys
    certify: Signed
    start: Signed | None
    certificates: tuple[bytes, ...]  # DER: the endorsement key's, then any intermediates

    def encode(self) -> bytes:
        return b"".join(
            [
                bytes([VERSION, self.start is not None]),
                self.keys.parent,
                self.certify.encode(),
                self.start.encode() if self.start else b"",
                bytes([len(self.certificates)]),
                *map(tpm.sized, self.certificates),
            ]
        )


def verify_certification(card: Card) -> Certification:
    """Checks that the signer vouches for both keys' attributes and hierarchy."""
    wrap_key, sign_key = card.wrap_key, card.sign_key
    fields = Cursor(card.evidence, "the TPM's evidence on the card")
    version, audited = fields.take(2)
    if version != VERSION or audited > 1:
        raise EvidenceError("the card's TPM evidence is of a newer version: upgrade translog")
    if card.suite not in RSA_SUITES or len(wrap_key) != tpm.MODULUS_SIZE:
        raise EvidenceError("a TPM's card needs an RSA-2048 key and a P-256 key")
    keys = Keys(wrap_key, sign_key, fields.take(tpm.POINT_SIZE), card.suite)
    if keys.parent[0] != 4:
        raise EvidenceError("the card's parent key is not an uncompressed point")
    certify = Signed.take(fields)
    start = Signed.take(fields) if audited else None
    count = fields.number(1)
    if count > MAX_CERTIFICATES:
        raise EvidenceError(f"the card holds more than {MAX_CERTIFICATES} certificates")
    certificates = tuple(fields.prefixed(2) for _ in range(count))
    fields.end()

    certified = tpm.parse_certified(certify.verify(sign_key, "the key certification"))
    if certified.name != keys.wrap_name:
        raise EvidenceError("the TPM certified another decryption key, or other attributes")
    if certified.qualified_name != keys.qualified(keys.wrap_name):
        raise EvidenceError("the decryption key is not under the card's owner-hierarchy parent")
    if certified.signer != keys.qualified(keys.sign_name):
        raise EvidenceError("the signing key has other attributes, or is in another hierarchy")
    if start:
        keys.verify_reading(start, "the card's starting reading")
    return Certification(keys, certify, start, certificates)
