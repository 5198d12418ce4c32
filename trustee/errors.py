"""What can go wrong. Every message is one line that names the cause."""

from enum import IntEnum

import translog


class TrusteeError(translog.Error):
    """A check failed, or an operation could not be completed."""

    exit_status = 1


class InputError(TrusteeError, translog.InputError):
    """A file, an argument or a message is not what it should be."""

    exit_status = 2


class DeviceError(TrusteeError):
    """A trustee cannot be reached, or does not speak the protocol."""

    exit_status = 2


class DamagedError(DeviceError):
    """A trustee's stored state cannot be trusted, so it refuses to work."""

    exit_status = 1


class DecryptionError(TrusteeError):
    """Too few trustees gave a share, or the payload is not the one that was sealed."""


class Code(IntEnum):
    """Why a trustee refuses a message. docs/trustees/wire.md gives the order of the checks."""

    MALFORMED = 1
    VERSION = 2
    UNKNOWN_TYPE = 3
    DAMAGED = 4
    BLANK = 5
    PROVISIONED = 6
    BAD_HEADER = 7
    BAD_ENTRY = 8
    WRONG_RECORD = 9
    NOT_MY_RECORD = 10
    NOT_A_READER = 11
    BAD_SIGNATURE = 12
    BAD_CHECKPOINT = 13
    STALE = 14
    NOT_PRESENT = 15
    NOT_EXTENSION = 16
    STORAGE = 17
    BAD_SHARE = 18
    BAD_KEY = 19
    NOT_OWNER = 20
    FORBIDDEN = 21
    FAILED = 22


_REASONS: dict[int, str] = {
    Code.MALFORMED: "the message is malformed",
    Code.VERSION: "it does not speak this version of the protocol",
    Code.UNKNOWN_TYPE: "it does not know this message",
    Code.DAMAGED: "its stored state is damaged",
    Code.BLANK: "it has no keys (`trustee init` makes them)",
    Code.PROVISIONED: "it already has keys (only `trustee reset` destroys them)",
    Code.BAD_HEADER: "the envelope's header is malformed",
    Code.BAD_ENTRY: "the log entry is not a request",
    Code.WRONG_RECORD: "the logged request is for another record",
    Code.NOT_MY_RECORD: "the envelope does not name this trustee",
    Code.NOT_A_READER: "the envelope does not name this reader",
    Code.BAD_SIGNATURE: "the request's signature is wrong",
    Code.BAD_CHECKPOINT: "the checkpoint is not signed by the log key that it pins",
    Code.STALE: "it has seen a later checkpoint",
    Code.NOT_PRESENT: "the request is not in the log",
    Code.NOT_EXTENSION: "this log does not extend the one that it last saw",
    Code.STORAGE: "it could not store its state",
    Code.BAD_SHARE: "its share in the envelope is damaged or belongs to another record",
    Code.BAD_KEY: "a key is missing or weak",
    Code.NOT_OWNER: "the owner's signature is missing or wrong",
    Code.FORBIDDEN: "only status, attest and decrypt are served; do this on the trustee's own host",
    Code.FAILED: "it has a fault",
}


class RefusedError(TrusteeError):
    """A trustee answered, and said no. `code` is a `Code`, or a later version's number."""

    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(code, detail)
        self.code = Code(code) if code in _REASONS else code
        self.detail = detail

    def __str__(self) -> str:
        reason = _REASONS.get(self.code, f"code {self.code}")
        return f"the trustee refused: {reason}" + (f": {self.detail}" if self.detail else "")
