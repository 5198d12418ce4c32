"""Settings that only some kinds of trustee use."""

from dataclasses import dataclass

from trustee.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    timeout: float = 10.0
    """Seconds to wait for each answer of a trustee, and for its port to be free."""

    trusted_images: tuple[bytes, ...] = ()
    """SHA-256 of each firmware image that is trusted besides those on the cards."""

    tpm_roots: tuple[bytes, ...] = ()
    """Root certificates, in PEM or DER, that a TPM's endorsement key must chain to."""

    allow_unaudited: bool = False
    """Let `init` accept a TPM without command audit."""

    def __post_init__(self) -> None:
        if not _several(self.trusted_images) or any(len(h) != 32 for h in self.trusted_images):
            raise InputError("trusted_images is a tuple of hashes, each of 32 bytes")
        if not _several(self.tpm_roots):
            raise InputError("tpm_roots is a tuple of certificate files' contents, as bytes")


def _several(values: object) -> bool:
    """A lone value would be taken apart, and an iterator would be empty from its second use."""
    return isinstance(values, tuple | list) and all(isinstance(each, bytes) for each in values)


DEFAULTS = Options()
