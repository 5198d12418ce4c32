"""Settings that only some kinds of trustee use."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Options:
    timeout: float = 10.0
    """Seconds to wait for each answer of a trustee, and for its port to be free."""

    trusted_images: tuple[bytes, ...] = ()
    """SHA-256 of each firmware image that is trusted besides those on the cards."""

    tpm_roots: tuple[bytes, ...] = ()
    """Root certificates, in PEM, that a TPM's endorsement key must chain to."""

    allow_unaudited: bool = False
    """Let `init` accept a TPM without command audit."""


DEFAULTS = Options()
