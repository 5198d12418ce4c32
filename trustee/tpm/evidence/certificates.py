"""Reads TPM makers' certificates, and checks that a root vouches for an endorsement key.

Real ones bend X.509: Nuvoton's names are not in DER's order, some of AMD's and Pluton's have fields
that DER leaves out, and ST marks its policies as critical. `cryptography` refuses all of those. So
OpenSSL checks the chain, over the bytes as they were signed, and asn1crypto reads the fields.
"""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from asn1crypto import core, parser, x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from OpenSSL import crypto

from trustee.tpm.errors import EvidenceError
from trustee.tpm.settings import without_bom

_EK_USAGE, _MAKER, _MODEL = "2.23.133.8.1", "2.23.133.2.1", "2.23.133.2.2"
_PEM = re.compile(rb"-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)(-----END)?")
_STRONG_HASHES = ("sha256", "sha384", "sha512")


class _Attribute(core.Sequence):  # type: ignore[misc]
    """A part of a name. The profile asks for a UTF8String, and Nuvoton uses another kind."""

    _fields = [("type", core.ObjectIdentifier), ("value", core.Any)]


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Turns whatever a stranger's bytes make the parsers raise into one error."""
    try:
        yield
    except (
        crypto.Error,
        UnsupportedAlgorithm,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ):
        raise EvidenceError(what) from None


def _load(certificate: bytes) -> crypto.X509:
    return crypto.load_certificate(crypto.FILETYPE_ASN1, certificate)


def load_bundle(data: bytes) -> list[bytes]:
    """The certificates in a PEM or DER file, as makers publish both. Padding is dropped."""
    data = without_bom(data)
    with _reading("it holds no certificate in PEM or DER form, or a damaged one"):
        blocks = _PEM.findall(data)
        if not all(end for _, end in blocks):
            raise ValueError("the file is cut short")
        found = [base64.b64decode(text) for text, _ in blocks] or [data]
        for certificate in found:
            _load(certificate)
        return [certificate[: parser.peek(certificate)] for certificate in found]


def load_bundles(files: Sequence[bytes]) -> list[bytes]:
    return [certificate for data in files for certificate in load_bundle(data)]


def public_key(certificate: bytes) -> object:
    with _reading("the endorsement certificate cannot be read"):
        return _load(certificate).get_pubkey().to_cryptography_key()


def issuer(certificate: bytes) -> str:
    try:
        with _reading(""):
            return str(x509.Certificate.load(certificate).issuer.human_friendly)
    except EvidenceError:
        return "an issuer whose name cannot be read"


def verify_chain(certificates: Sequence[bytes], roots: Sequence[bytes]) -> str:
    """Checks that one of the roots vouches for an endorsement key, and returns the TPM's model."""
    if not certificates:
        raise EvidenceError("the card has no endorsement certificate to check against the roots")
    if not roots:
        raise EvidenceError("no root was given to check the endorsement certificate against")
    with _reading("a certificate on the card cannot be read"):
        store = crypto.X509Store()
        store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)  # an intermediate may be the root
        for root in roots:
            store.add_cert(_load(root))
        leaf, *intermediates = map(_load, certificates)
        try:
            chain = crypto.X509StoreContext(store, leaf, intermediates).get_verified_chain()
            for subject, authority in zip(chain, chain[1:], strict=False):
                _check_link(subject, authority)
        except (crypto.X509StoreContextError, EvidenceError) as error:
            raise EvidenceError(
                f"the endorsement certificate, issued by {issuer(certificates[0])!r}, does not "
                f"lead to a given root; supply any intermediate as a root too ({error})"
            ) from None
        return _model(_fields(leaf))


def _fields(certificate: crypto.X509) -> x509.Certificate:
    return x509.Certificate.load(crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate))


def _check_link(subject: crypto.X509, authority: crypto.X509) -> None:
    """What OpenSSL allows by default, and we do not."""
    if not _fields(authority).ca:
        raise EvidenceError("an issuer is not a CA")
    if _fields(subject).hash_algo not in _STRONG_HASHES:
        raise EvidenceError("a signature uses a weak hash")
    key = authority.get_pubkey().to_cryptography_key()
    strong_rsa = isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048
    if not (strong_rsa or isinstance(key, ec.EllipticCurvePublicKey) and key.key_size >= 256):
        raise EvidenceError("an issuer has a weak key")


def model(certificate: bytes) -> str:
    """The model of TPM that an endorsement certificate claims to be for."""
    try:
        with _reading(""):
            return _model(x509.Certificate.load(certificate))
    except EvidenceError:
        return "unknown"


def _model(leaf: x509.Certificate) -> str:
    """A maker's root may sign other things too, and their keys need not be in a TPM."""
    parts = [
        _Attribute.load(part.dump())
        for name in leaf.subject_alt_name_value or ()
        if name.name == "directory_name"
        for group in name.chosen.chosen
        for part in group
    ]
    described = {part["type"].dotted: part["value"].contents for part in parts}
    purposes, usage = leaf.extended_key_usage_value, leaf.key_usage_value
    if (
        _MAKER not in described
        or leaf.ca
        or (purposes is not None and _EK_USAGE not in [each.dotted for each in purposes])
        or (usage is not None and not usage.native & {"key_encipherment", "key_agreement"})
    ):
        raise EvidenceError("the card's certificate is not that of a TPM's endorsement key")
    return str(described.get(_MODEL, b"unknown").decode(errors="replace"))
