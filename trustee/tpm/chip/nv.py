"""The trustee's NV index: what `init` made, and the state with the root.

Each of its two parts is `data<2> | crc:u32`. The inventory is at offset 0 and the state at 128:

    "TLGN" | version:u8 | audited:u8 | old_algorithm:u16 | start:u64
           | wrap_handle:u32 | wrap_name[34] | sign_handle:u32 | sign_name[34]

The version tells the card's suite, and so the label: 1 for suite 2, and 2 for suite 3.
"""

import struct
import zlib
from dataclasses import astuple, dataclass

from trustee.errors import InputError
from trustee.formats.binary import Cursor
from trustee.formats.card import Suite
from trustee.formats.crypto import sha256
from trustee.tpm.evidence.structures import sized

INDICES = range(0x01800000, 0x01C00000)  # the owner's, in the TCG's registry of handles
SIZE = 512
STATE_OFFSET = 128

# No attribute allows a policy, so that field is free to say whose index this is. It can be read
# without a password, which would count against the TPM if tried on someone else's index.
MARK = sha256(b"translog trustee v1")
ATTRIBUTES = 1 << 2 | 1 << 18 | 1 << 25  # authWrite, authRead, noDA

_MAGIC = {Suite.RSA_P256: b"TLGN\x01", Suite.RSA_P256_SHORT: b"TLGN\x02"}
_FIELDS = struct.Struct(">?HQI34sI34s")


def pack(data: bytes) -> bytes:
    return sized(data) + struct.pack(">I", zlib.crc32(sized(data)))


def unpack(stored: bytes, what: str) -> bytes:
    fields = Cursor(stored, what)
    data = fields.prefixed(2)
    if not stored.startswith(pack(data)):
        raise InputError(f"{what} has a wrong checksum")
    return data


@dataclass(frozen=True)
class Inventory:
    """Written before anything else is changed, so that a half-made trustee can be removed."""

    suite: Suite
    audited: bool
    old_algorithm: int  # of command audit, to put back
    start: int  # the audit counter on the card
    wrap_handle: int
    wrap_name: bytes
    sign_handle: int
    sign_name: bytes

    def encode(self) -> bytes:
        return pack(_MAGIC[self.suite] + _FIELDS.pack(*astuple(self)[1:]))

    @classmethod
    def decode(cls, stored: bytes) -> "Inventory":
        data = unpack(stored, "its inventory")
        suite = Suite.RSA_P256 if data.startswith(_MAGIC[Suite.RSA_P256]) else Suite.RSA_P256_SHORT
        fields = Cursor(data, "its inventory")
        fields.magic(_MAGIC[suite])
        return cls(suite, *_FIELDS.unpack(fields.take(_FIELDS.size)))
