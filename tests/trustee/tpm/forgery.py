"""A TPM imitated in software, as a dishonest host would, with every field open to change."""

import ssl
import struct
from datetime import datetime

from asn1crypto import parser
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from trustee.formats.card import Card, KindId, Suite
from trustee.formats.crypto import sha256
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import Certification, Keys
from trustee.tpm.evidence.ledger import Slot, response_hash
from trustee.tpm.evidence.structures import Signed, sized

START = 7
EK_USAGE = x509.ObjectIdentifier("2.23.133.8.1")
MAKER = x509.Name([x509.NameAttribute(x509.ObjectIdentifier("2.23.133.2.1"), "id:54455354")])


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


class Forger:
    def __init__(self):
        self.key = new_key()
        point = self.key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        self.keys = Keys(b"\xc3" * 256, point, b"\4" + b"\1" * 64, Suite.RSA_P256_SHORT)

    def sign(self, message, key=None):
        signature = (key or self.key).sign(message, ec.ECDSA(hashes.SHA256()))
        return b"".join(half.to_bytes(32) for half in decode_dss_signature(signature))

    def attest(self, usual, body, *, kind=None, magic=0xFF544347, signer=None, key=None, **rest):
        head = {"nonce": b"", "boot": (1, 1), "firmware": 1} | rest
        data = struct.pack(">IH", magic, kind or usual)
        data += sized(signer or self.keys.qualified(self.keys.sign_name)) + sized(head["nonce"])
        data += struct.pack(">QII?Q", 0, *head["boot"], True, head["firmware"]) + body
        return Signed(data, self.sign(data, key))

    def reading(self, counter, digest=b"", algorithm=0xB, commands=(0x140, 0x159), **changes):
        listed = sha256(*(code.to_bytes(4) for code in commands))
        body = struct.pack(">QH", counter, algorithm) + sized(digest) + sized(listed)
        return self.attest(0x8015, body, **changes)

    def certify(self, name=None, qualified=None, **changes):
        name = name or self.keys.wrap_name
        body = sized(name) + sized(qualified or self.keys.qualified(name))
        return self.attest(0x8017, body, **changes)

    def card(self, certify=None, start=None, certificates=()):
        parts = certify or self.certify(), start or self.reading(START), certificates
        evidence = Certification(self.keys, *parts).encode()
        keys = self.keys.wrap, self.keys.sign
        return Card(KindId.TPM, self.keys.suite, *keys, "log", bytes(32), evidence=evidence)

    def slot(self, counter, opening=None, closing=None):
        """`opening` and `closing` are changes to those readings."""
        first = self.reading(**{"counter": counter - 1} | (opening or {}))
        fields = (
            counter,
            sha256(b"%d" % counter),
            counter,
            bytes(256),
            first,
            1,
            response_hash(b"s"),
        )
        digest = Slot(*fields).digest(self.keys.wrap_name, self.keys.suite)
        return Slot(
            *fields, self.reading(**{"counter": counter, "digest": digest} | (closing or {}))
        )

    def under(self, hierarchy, name):
        parent = hierarchy.to_bytes(4) + tpm.name(tpm.parent_public(self.keys.parent))
        return tpm.name(tpm.name(parent) + name)


def usage(**allowed):
    names = "digital_signature content_commitment key_encipherment data_encipherment "
    names += "key_agreement key_cert_sign crl_sign encipher_only decipher_only"
    return x509.KeyUsage(**dict.fromkeys(names.split(), False) | allowed)


class Authority:
    """A TPM maker's CA."""

    def __init__(self, name, issuer=None, extensions=None):
        self.key = new_key()
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        extensions = extensions or [x509.BasicConstraints(True, None), usage(key_cert_sign=True)]
        self.certificate = (issuer or self).issue(self.key.public_key(), self.name, extensions)
        self.der = self.certificate.public_bytes(Encoding.DER)
        self.pem = self.certificate.public_bytes(Encoding.PEM)

    def issue(self, key, subject, extensions, until=9999):
        since, until = datetime(2001, 1, 1), datetime(until, 1, 1)
        builder = x509.CertificateBuilder(self.name, subject, key, 1, since, until)
        for extension in extensions:
            builder = builder.add_extension(
                extension, not isinstance(extension, x509.ExtendedKeyUsage)
            )
        return builder.sign(self.key, hashes.SHA256())

    def endorse(self, key=None, until=9999, **changes):
        """As the TCG's profile has it: no subject, and the TPM's maker in a critical name."""
        extensions = {
            "names": x509.SubjectAlternativeName([x509.DirectoryName(MAKER)]),
            "purpose": x509.ExtendedKeyUsage([EK_USAGE]),
            "constraints": x509.BasicConstraints(False, None),
            "usage": usage(key_agreement=True),
        } | changes
        key = key or new_key().public_key()
        made = self.issue(key, x509.Name([]), filter(None, extensions.values()), until)
        return made.public_bytes(Encoding.DER)


def _attributes(*pairs):
    """A name that is one SET, as Nuvoton writes them."""
    parts = [x509.NameAttribute(x509.ObjectIdentifier(oid), value) for oid, value in pairs]
    return x509.Name([x509.RelativeDistinguishedName(parts)])


def _sequence(contents):
    return parser.emit(0, 1, 16, contents)


def _unsorted(name):
    """The bytes of such a name's SET, and the same in an order that DER forbids."""
    [group] = name.rdns
    alone = [x509.Name([part]).public_bytes()[4:] for part in group]
    return b"".join(sorted(alone)), b"".join(sorted(alone, reverse=True))


class BentMaker:
    """A root and an intermediate that bend X.509 in the named ways, as real makers' do."""

    QUIRKS = (
        "critical policies",
        "unsorted names",
        "printable",
        "null parameter",
        "stated default",
    )
    _ECDSA = bytes.fromhex("06082a8648ce3d040302")
    _TPM = _attributes(("2.23.133.2.1", "id:54455354"), ("2.23.133.2.2", "chip 1"))
    _ROOT, _MIDDLE = (
        _attributes(("2.5.4.3", name), ("2.5.4.10", "A Maker"), ("2.5.4.6", "TW"))
        for name in ("bent root", "bent middle")
    )

    def __init__(self, *quirks):
        self._quirks = quirks
        root, self._middle = Authority("root"), Authority("middle")
        root.name, self._middle.name = self._ROOT, self._MIDDLE
        extensions = [x509.BasicConstraints(True, None), usage(key_cert_sign=True)]
        if "critical policies" in quirks:
            anything = x509.PolicyInformation(x509.ObjectIdentifier("2.5.29.32.0"), None)
            extensions.append(x509.CertificatePolicies([anything]))
        self.root, self.middle = (
            self._bend(root.issue(each.key.public_key(), each.name, extensions), root.key)
            for each in (root, self._middle)
        )
        self.pem = ssl.DER_cert_to_PEM_cert(self.root).encode()

    def endorse(self, key=None):
        names = x509.SubjectAlternativeName([x509.DirectoryName(self._TPM)])
        leaf = x509.load_der_x509_certificate(self._middle.endorse(key, names=names))
        return self._bend(leaf, self._middle.key)

    def _bend(self, certificate, key):
        body, algorithm = parser.parse(certificate.tbs_certificate_bytes)[4], _sequence(self._ECDSA)
        if "unsorted names" in self._quirks:
            for name in (self._ROOT, self._MIDDLE, self._TPM):
                body = body.replace(*_unsorted(name))
        if "printable" in self._quirks:
            body = body.replace(b"\x0c\x0bid:", b"\x13\x0bid:").replace(
                b"\x0c\6chip", b"\x13\6chip"
            )
        if "null parameter" in self._quirks:
            body = body.replace(algorithm, algorithm := _sequence(self._ECDSA + b"\5\0"))
        if "stated default" in self._quirks:  # key usage with "critical: false" written out
            body = body.replace(b"\x55\x1d\x0f\1\1\xff", b"\x55\x1d\x0f\1\1\0")
        signature = key.sign(_sequence(body), ec.ECDSA(hashes.SHA256()))
        return _sequence(_sequence(body) + algorithm + parser.emit(0, 0, 3, b"\0" + signature))
