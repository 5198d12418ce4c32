"""Keys for signed notes, and what each type of key signs.

The types are those of c2sp.org/signed-note, c2sp.org/tlog-cosignature and c2sp.org/static-ct-api.
"""

import os
import struct
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import sha256
from typing import Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, mldsa, padding, rsa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from translog.errors import FormatError, InputError, SignatureError
from translog.formats import ed25519
from translog.formats.note import Signature, is_key_name, parse_checkpoint_text
from translog.formats.text import decode_base64, encode_base64, printable

_PRIVATE = "PRIVATE+KEY+"
_CURVES = (ec.SECP256R1, ec.SECP384R1, ec.SECP521R1)
_ML_DSA_44_SIZE = 1312


class KeyType(IntEnum):
    """The byte that begins a key's encoding, and says what the key signs.

    ED25519 is a log's, and COSIGNATURE a witness's Ed25519, which also signs a time. ML_DSA_44 is
    post-quantum, for either. ECDSA (Rekor v1) and CT (Certificate Transparency) only verify.
    """

    ED25519 = 0x01
    ECDSA = 0x02
    COSIGNATURE = 0x04
    CT = 0x05
    ML_DSA_44 = 0x06


_TIMESTAMPED = (KeyType.COSIGNATURE, KeyType.CT, KeyType.ML_DSA_44)


@dataclass(frozen=True, slots=True)
class VerifierKey:
    """A named public key. `str()` gives its one-line form, the vkey.

    `public` is the raw key, or DER SubjectPublicKeyInfo for the types ECDSA and CT. Raises
    InputError for a key that is malformed or weak, or a name that no key can have.
    """

    name: str
    type: KeyType
    public: bytes
    key_id: bytes = field(init=False)

    def __post_init__(self) -> None:
        if not is_key_name(self.name):
            name = printable(self.name, 60)
            raise InputError(f"'{name}' cannot name a key: it is empty, or has a space or a '+'")
        if self.type not in set(KeyType):
            raise InputError(f"unknown signature type {self.type!r}")
        named = self.name.encode() + b"\n" + bytes([self.type])
        if self.type in (KeyType.ECDSA, KeyType.CT):
            self._load_der()
            hashed = (
                named + sha256(self.public).digest() if self.type == KeyType.CT else self.public
            )
        else:
            size = _ML_DSA_44_SIZE if self.type == KeyType.ML_DSA_44 else 32
            if len(self.public) != size:
                raise InputError(f"the key has {len(self.public)} bytes where {size} are needed")
            if size == 32 and not ed25519.is_strong_point(self.public):
                raise InputError("the key is a weak Ed25519 point, under which anyone can sign")
            hashed = named + self.public
        object.__setattr__(self, "key_id", sha256(hashed).digest()[:4])

    @classmethod
    def parse(cls, vkey: "str | VerifierKey") -> "VerifierKey":
        """Reads NAME+ID+BASE64, or raises InputError. A parsed key passes through."""
        if isinstance(vkey, VerifierKey):
            return vkey
        if _PRIVATE in vkey:
            raise InputError("this is a private key, where its verifier key is needed")
        name, key_id, kind, material = _split(vkey, "verifier key")
        return _matching(cls(name, kind, material), key_id)

    def __str__(self) -> str:
        return f"{self.label}+{encode_base64(bytes([self.type]) + self.public)}"

    def __repr__(self) -> str:
        return f"VerifierKey.parse({str(self)!r})"

    @property
    def label(self) -> str:
        """NAME+ID, which identifies the key in messages."""
        return f"{self.name}+{self.key_id.hex()}"

    def matches(self, signature: Signature) -> bool:
        """Whether the line claims to be by this key."""
        return (signature.name, signature.key_id) == (self.name, self.key_id)

    def verify(self, text: str, signature: Signature) -> int | None:
        """Raises SignatureError, or returns the POSIX time in the signature if it has one."""
        value, stamp = signature.value, 0
        if self.type in _TIMESTAMPED:
            value, stamp = value[8:], int.from_bytes(value[:8])
        if stamp >= 2**63 or not self.matches(signature):
            raise self._wrong()
        self._check(value, _message(self, text, stamp))
        if self.type not in _TIMESTAMPED:
            return None
        return stamp // 1000 if self.type == KeyType.CT else stamp

    def _wrong(self) -> SignatureError:
        return SignatureError(f"the signature by {self.label} does not verify")

    def _check(self, value: bytes, message: bytes) -> None:
        try:
            self._verify(value, message)
        except InvalidSignature:
            raise self._wrong() from None

    def _verify(self, value: bytes, message: bytes) -> None:
        if self.type in (KeyType.ED25519, KeyType.COSIGNATURE):
            if not ed25519.is_valid(self.public, value, message):
                raise InvalidSignature
            return
        if self.type == KeyType.ML_DSA_44:
            mldsa.MLDSA44PublicKey.from_public_bytes(self.public).verify(value, message)
            return
        key = self._load_der()
        if self.type == KeyType.CT:
            # RFC 5246 section 4.7: SHA-256 (4), then RSA (1) or ECDSA (3), then a length.
            algorithm = 1 if isinstance(key, rsa.RSAPublicKey) else 3
            header, value = value[:4], value[4:]
            if header[:2] != bytes([4, algorithm]) or int.from_bytes(header[2:]) != len(value):
                raise InvalidSignature
        if isinstance(key, rsa.RSAPublicKey):
            key.verify(value, message, padding.PKCS1v15(), hashes.SHA256())
        else:
            key.verify(value, message, ec.ECDSA(hashes.SHA256()))

    def _identity(self) -> bytes:
        """The same for every name, type and encoding of one public key."""
        if self.type not in (KeyType.ECDSA, KeyType.CT):
            return self.public
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return self._load_der().public_bytes(serialization.Encoding.DER, form)

    def _load_der(self) -> ec.EllipticCurvePublicKey | rsa.RSAPublicKey:
        try:
            key = serialization.load_der_public_key(self.public)
        except (ValueError, UnsupportedAlgorithm):
            raise InputError("the key is not a DER SubjectPublicKeyInfo") from None
        if isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, _CURVES):
            return key
        if isinstance(key, rsa.RSAPublicKey) and self.type == KeyType.CT and key.key_size >= 2048:
            return key
        raise InputError(f"the key's algorithm is not allowed for signature type {self.type:#04x}")


class SignerKey:
    """A private key of type ED25519 (a log's), or COSIGNATURE or ML_DSA_44 (a witness's).

    A log may have an ML_DSA_44 key too. `seed` is the 32 secret bytes, and `verifier` is the public
    half. Raises InputError for another type, or for a name that is empty or has a space or a '+'.
    """

    def __init__(self, name: str, seed: bytes, type: KeyType = KeyType.ED25519) -> None:
        if len(seed) != 32:
            raise InputError(f"the private key has {len(seed)} bytes where 32 are needed")
        self._seed = seed
        self._key: Ed25519PrivateKey | mldsa.MLDSA44PrivateKey
        if type == KeyType.ML_DSA_44:
            self._key = mldsa.MLDSA44PrivateKey.from_seed_bytes(seed)
        elif type in (KeyType.ED25519, KeyType.COSIGNATURE):
            self._key = Ed25519PrivateKey.from_private_bytes(seed)
        else:
            raise InputError(f"signatures of type {type:#04x} can be verified, but not made")
        self.verifier = VerifierKey(name, type, self._key.public_key().public_bytes_raw())

    @classmethod
    def generate(cls, name: str, type: KeyType = KeyType.ED25519) -> Self:
        """A new random key. A log's is named after its origin. Raises InputError."""
        return cls(name, os.urandom(32), type)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads PRIVATE+KEY+NAME+ID+BASE64, as Go's note package has it, or raises InputError."""
        if not text.strip().startswith(_PRIVATE):
            raise InputError(f"not a private key: it does not begin with {_PRIVATE}")
        name, key_id, kind, seed = _split(text.strip().removeprefix(_PRIVATE), "private key")
        key = cls(name, seed, kind)
        _matching(key.verifier, key_id)
        return key

    def export(self) -> str:
        """The secret, in the form that `parse` reads."""
        encoded = encode_base64(bytes([self.verifier.type]) + self._seed)
        return f"{_PRIVATE}{self.verifier.label}+{encoded}"

    def sign(self, text: str, timestamp: int | None = None) -> Signature:
        """Signs a note's text. A cosignature is dated now, unless `timestamp` says otherwise."""
        key = self.verifier
        stamp = int(time.time()) if timestamp is None else timestamp
        prefix = stamp.to_bytes(8) if key.type in _TIMESTAMPED else b""
        return Signature(key.name, key.key_id, prefix + self._sign(_message(key, text, stamp)))

    def _sign(self, message: bytes) -> bytes:
        return self._key.sign(message)

    def __repr__(self) -> str:
        return f"<SignerKey {self.verifier.label}>"


def check_log_key(key: VerifierKey) -> None:
    if key.type == KeyType.COSIGNATURE:
        raise InputError(f"{key.label} is a witness's key (type 0x04), which cannot sign for a log")


def check_witnesses(witnesses: Sequence[VerifierKey], log_keys: Iterable[VerifierKey] = ()) -> None:
    """Raises unless each witness has a key of its own."""
    identities = {key._identity() for key in witnesses}
    if len(identities) < len(witnesses):
        raise InputError("two witnesses have the same public key, and would count twice")
    if any(key._identity() in identities for key in log_keys):
        raise InputError("a log's key cannot also be its witness")


def _message(key: VerifierKey, text: str, stamp: int) -> bytes:
    """The bytes that a key of this type signs for a note's text."""
    if key.type not in _TIMESTAMPED:
        return text.encode()
    origin, head, extensions = parse_checkpoint_text(text)
    if key.type == KeyType.COSIGNATURE:
        return f"cosignature/v1\ntime {stamp}\n{text}".encode()
    if key.type == KeyType.CT:
        # RFC 6962 section 3.5 signs neither, so anyone could have written them.
        if extensions or origin != key.name:
            raise SignatureError(f"{key.label} cannot vouch for another origin or extension lines")
        return struct.pack(">BBQQ", 0, 1, stamp, head.size) + head.root
    names = key.name.encode(), origin.encode()
    if max(map(len, names)) > 255:
        raise FormatError("ML-DSA-44 signs only key names and origins of up to 255 bytes")
    signer, log = (bytes([len(name)]) + name for name in names)
    subtree = struct.pack(">QQ", 0, head.size) + head.root
    return b"subtree/v1\n\0" + signer + stamp.to_bytes(8) + log + subtree


def _split(text: str, what: str) -> tuple[str, str, KeyType, bytes]:
    """Messages never quote the text, which may be a secret."""
    fields = text.strip().removeprefix("\ufeff").split("+", 2)
    if len(fields) != 3:
        raise InputError(f"not a {what}: expected NAME+ID+BASE64")
    try:
        blob = decode_base64(fields[2], what)
    except FormatError:
        raise InputError(f"the {what} is truncated or damaged: its end is not base64") from None
    if not blob or blob[0] not in set(KeyType):
        raise InputError(f"the {what} has an unknown signature type, 0x{blob[:1].hex()}")
    return fields[0], fields[1], KeyType(blob[0]), blob[1:]


def _matching(key: VerifierKey, key_id: str) -> VerifierKey:
    if key_id.lower() != key.key_id.hex():
        raise InputError(f"the key of {key.name} is damaged: its ID does not match the rest")
    return key
