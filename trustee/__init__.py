"""Transparent decryption: a file can be read only after the request is in a public log.

The names in `__all__` are the whole public interface.
"""

from trustee.auditing import audit
from trustee.card import Card
from trustee.device import Device
from trustee.errors import (
    Code,
    DamagedError,
    DecryptionError,
    DeviceError,
    InputError,
    RefusedError,
    TrusteeError,
)
from trustee.findings import Audit, Finding, TrusteeReport, Verdict
from trustee.keys import PrivateKey, PublicKey
from trustee.kinds import open_device
from trustee.options import Options
from trustee.owner import check_card, init, pin
from trustee.reading import Decryption, decrypt
from trustee.record import Receipt
from trustee.report import format_audit
from trustee.sealing import encrypt, load_receipt
from trustee.wire import Condition, Status

__all__ = [
    "Audit",
    "Card",
    "Code",
    "Condition",
    "DamagedError",
    "Decryption",
    "DecryptionError",
    "Device",
    "DeviceError",
    "Finding",
    "InputError",
    "Options",
    "PrivateKey",
    "PublicKey",
    "Receipt",
    "RefusedError",
    "Status",
    "TrusteeError",
    "TrusteeReport",
    "Verdict",
    "audit",
    "check_card",
    "decrypt",
    "encrypt",
    "format_audit",
    "init",
    "load_receipt",
    "open_device",
    "pin",
]
