"""Transparent decryption: a file can be read only after the request is in a public log.

Start with `Group`, which names the log, the trustees and the readers; `local_group` makes one to
try. Its `encrypt`, `decrypt` and `audit` handle one record. `encrypt_folder`, `decrypt_files`,
`audit_files`, `reseal` and `watch` handle many.

The public interface is the names in `__all__` here and in `trustee.firmware`, with the members that
docs/decryption/library.md and docs/trustees/firmware.md list.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from trustee import kinds as _kinds
from trustee.errors import (
    Code,
    DamagedError,
    DecryptionError,
    DeviceError,
    InputError,
    RefusedError,
    TrusteeError,
)
from trustee.formats.card import Card
from trustee.formats.card import KindId as _KindId
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.formats.record import Receipt
from trustee.formats.wire import Condition, Status
from trustee.groups.group import Group
from trustee.kinds import Fitness, open_device
from trustee.link.device import Device
from trustee.options import Options
from trustee.roles.auditing import audit
from trustee.roles.auditing.index import Witnesses
from trustee.roles.findings import Audit, Finding, TrusteeReport, Verdict
from trustee.roles.owner import check_card, check_device, init, pin, repair
from trustee.roles.reading import decrypt
from trustee.roles.receipts import load_receipt
from trustee.roles.report import format_audit
from trustee.roles.sealing import encrypt
from trustee.roles.session import Decryption

__version__ = "0.2.0"

if TYPE_CHECKING:
    from trustee.batches.disk import Outcome
    from trustee.batches.opening import decrypt_files, reseal
    from trustee.batches.sealing import encrypt_folder
    from trustee.batches.survey import Survey, audit_files
    from trustee.conformance import ConformanceError, conform
    from trustee.demo import run_demo
    from trustee.groups.local import local_group
    from trustee.link.port import list_ports
    from trustee.link.serving import Server
    from trustee.watching.outbox import Event
    from trustee.watching.watcher import watch
else:
    # These load on first use, so that the common commands start quickly.
    _LAZY = {
        "Outcome": "batches.disk",
        "decrypt_files": "batches.opening",
        "reseal": "batches.opening",
        "encrypt_folder": "batches.sealing",
        "Survey": "batches.survey",
        "audit_files": "batches.survey",
        "local_group": "groups.local",
        "Event": "watching.outbox",
        "watch": "watching.watcher",
        "ConformanceError": "conformance",
        "conform": "conformance",
        "run_demo": "demo",
        "list_ports": "link.port",
        "Server": "link.serving",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"trustee.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


def _tpm() -> _kinds.Kind:
    from trustee.tpm.kind import KIND

    return KIND


def _firmware() -> _kinds.Kind:
    from trustee.firmware.kind import KIND

    return KIND


_kinds.register(_KindId.TPM, _tpm)
_kinds.register(_KindId.FIRMWARE, _firmware)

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
    "Event",
    "Finding",
    "Fitness",
    "Group",
    "InputError",
    "Options",
    "Outcome",
    "PrivateKey",
    "PublicKey",
    "Receipt",
    "RefusedError",
    "Server",
    "Status",
    "Survey",
    "TrusteeError",
    "TrusteeReport",
    "Verdict",
    "Witnesses",
    "audit",
    "audit_files",
    "check_card",
    "check_device",
    "conform",
    "decrypt",
    "decrypt_files",
    "encrypt",
    "encrypt_folder",
    "format_audit",
    "init",
    "list_ports",
    "load_receipt",
    "local_group",
    "open_device",
    "pin",
    "repair",
    "reseal",
    "run_demo",
    "watch",
]
