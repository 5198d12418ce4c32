"""Every exception that the package raises on purpose. Each message names its cause in one line."""


class Error(Exception):
    """The base of them all. `exit_status` is what a command ends with."""

    exit_status = 2


class InputError(Error, ValueError):
    """An argument, key or setting cannot be used."""


class RangeError(InputError, IndexError):
    """An index or a size lies outside the log."""


class ProofError(Error):
    """A check failed: a proof, signature or tile does not show what it claims."""

    exit_status = 1


class FormatError(ProofError, InputError):
    """A proof or note does not even parse. Catching ProofError around a verifier covers it."""

    exit_status = 2


class SignatureError(ProofError):
    """A note lacks a required signature, or carries a wrong one by a known key."""


class ForkError(ProofError):
    """Two heads of one log disagree, or the later one is smaller."""


class StorageError(Error):
    """A disk, server, bucket or witness failed or lacks something. A retry may succeed."""
