"""Settings that only some kinds of trustee use."""

from dataclasses import dataclass

from trustee.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """How long to wait for trustees, and what to trust of them.

    `timeout` is the seconds to wait for each answer, and for a port to be free. `trusted_images`
    holds the SHA-256 of each firmware image that is trusted besides those on the cards. Each TPM
    must prove that one of `tpm_roots`, certificates in PEM or DER, vouches for it.
    `allow_unaudited` lets `init` accept a TPM without command audit.

    Raises InputError unless the images and the roots are tuples of bytes.
    """

    timeout: float = 10.0
    trusted_images: tuple[bytes, ...] = ()
    tpm_roots: tuple[bytes, ...] = ()
    allow_unaudited: bool = False

    def __post_init__(self) -> None:
        if not _several(self.trusted_images) or any(len(h) != 32 for h in self.trusted_images):
            raise InputError("trusted_images is a tuple of hashes, each of 32 bytes")
        if not _several(self.tpm_roots):
            raise InputError("tpm_roots is a tuple of certificate files' contents, as bytes")


def _several(values: object) -> bool:
    """A lone value would be taken apart, and an iterator would be empty from its second use."""
    return isinstance(values, tuple | list) and all(isinstance(each, bytes) for each in values)


DEFAULTS = Options()
