"""Certificate Transparency: the data tiles of c2sp.org/static-ct-api, and RFC 6962's leaves."""

import warnings
from dataclasses import dataclass
from typing import Self

from translog.errors import FormatError

# A MerkleTreeLeaf is these two bytes, for v1 and timestamped_entry, and a TimestampedEntry.
_LEAF = b"\0\0"
_CERTIFICATE, _PRECERTIFICATE = 0, 1
# ecdsa-with-SHA256 and an empty signature, which make a TBSCertificate parse as a certificate.
_NO_SIGNATURE = bytes.fromhex("300a06082a8648ce3d040302 030100")


class _Reader:
    """TLS's encoding, RFC 5246 section 4."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        start, self.at = self.at, self.at + count
        if self.at > len(self.data):
            raise FormatError("the CT entry is truncated")
        return self.data[start : self.at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def vector(self, length_size: int) -> bytes:
        return self.take(self.number(length_size))


@dataclass(frozen=True)
class CTEntry:
    """What a Certificate Transparency log has logged. The log's root covers all of it.

    `timestamp` is in milliseconds since 1970. `der` is the certificate, or for a precertificate
    its TBSCertificate. `issuer_key_hash` is None unless it is a precertificate.
    """

    timestamp: int
    der: bytes
    issuer_key_hash: bytes | None

    @classmethod
    def parse(cls, entry: bytes) -> Self:
        """Reads an entry as a Snapshot of a Static CT log gives it, or raises FormatError."""
        reader = _Reader(entry)
        if reader.take(len(_LEAF)) != _LEAF:
            raise FormatError("not an entry of a CT log")
        parsed = cls(*_timestamped_entry(reader))
        if reader.at != len(entry):
            raise FormatError("the CT entry has bytes after its end")
        return parsed

    def names(self) -> list[str]:
        """The subject's common names, and the DNS, IP, e-mail and URI alternative names, once each.

        They are a stranger's text. Raises FormatError if the certificate is malformed, which a
        monitor should not pass over.
        """
        from cryptography import x509

        der = self.der
        if self.issuer_key_hash is not None:
            der = _sequence(der + _NO_SIGNATURE)
        kinds = x509.DNSName, x509.IPAddress, x509.RFC822Name, x509.UniformResourceIdentifier
        try:
            with warnings.catch_warnings(action="ignore"):
                certificate = x509.load_der_x509_certificate(der)
                common = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
                names = [str(attribute.value) for attribute in common]
                for extension in certificate.extensions:
                    if isinstance(extension.value, x509.SubjectAlternativeName):
                        names += [str(n.value) for n in extension.value if isinstance(n, kinds)]
        except Exception as error:
            # The parser has many kinds of error, with no common base.
            raise FormatError(f"the certificate cannot be read: {error}") from None
        return list(dict.fromkeys(names))


def _sequence(content: bytes) -> bytes:
    size = len(content)
    length = size.to_bytes((size.bit_length() + 7) // 8)
    return b"\x30" + (length if size < 128 else bytes([128 + len(length)]) + length) + content


def _timestamped_entry(reader: _Reader) -> tuple[int, bytes, bytes | None]:
    timestamp, kind = reader.number(8), reader.number(2)
    if kind not in (_CERTIFICATE, _PRECERTIFICATE):
        raise FormatError(f"the CT entry has the unknown type {kind}")
    issuer = reader.take(32) if kind == _PRECERTIFICATE else None
    der = reader.vector(3)
    reader.vector(2)  # Extensions
    return timestamp, der, issuer


def unpack_data_tile(data: bytes, count: int) -> tuple[list[bytes], int]:
    """Up to `count` leaves from the start of a data tile, and the offset after them.

    The submitted precertificate and the chain follow each. No hash covers those, so they are
    left out.
    """
    reader, leaves, end = _Reader(data), list[bytes](), 0
    try:
        while len(leaves) < count:
            is_precertificate = _timestamped_entry(reader)[2] is not None
            leaf = _LEAF + data[end : reader.at]
            if is_precertificate:
                reader.vector(3)
            reader.vector(2)
            leaves.append(leaf)
            end = reader.at
    except FormatError:
        pass
    return leaves, end
