"""What can go wrong with a TPM, and with what its host says about it."""

from trustee.errors import DeviceError, TrusteeError


class EvidenceError(TrusteeError):
    """A TPM trustee's card, reading or ledger does not prove what it should."""


class TpmError(DeviceError):
    """The TPM cannot do what was asked. The message says what to do about it."""
