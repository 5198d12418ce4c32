"""Transparent decryption: a file can be read only after the request is in a public log.

The public interface is the names in `__all__` here and in `trustee.firmware`, with the members that
docs/decryption.md and docs/firmware.md list.
"""

from importlib import import_module
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from trustee.conformance import ConformanceError, conform
    from trustee.demo import run_demo
    from trustee.port import list_ports
    from trustee.serving import Server
else:
    # These load on first use, so that the common commands start quickly.
    _LAZY = {
        "ConformanceError": "conformance",
        "conform": "conformance",
        "run_demo": "demo",
        "list_ports": "port",
        "Server": "serving",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"trustee.{_LAZY[name]}"), name)


__all__ = [
    "Audit",
    "Card",
    "Code",
    "Condition",
    "ConformanceError",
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
    "Server",
    "Status",
    "TrusteeError",
    "TrusteeReport",
    "Verdict",
    "audit",
    "check_card",
    "conform",
    "decrypt",
    "encrypt",
    "format_audit",
    "init",
    "list_ports",
    "load_receipt",
    "open_device",
    "pin",
    "run_demo",
]
