"""The host's side of `endorsement`: finds the TPM's certificates and answers a challenge."""

import hashlib
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from trustee.errors import Code, InputError, RefusedError
from trustee.formats.binary import Cursor
from trustee.tpm import settings
from trustee.tpm.chip import advice
from trustee.tpm.chip.commands import NV_WRITTEN, Chip, tss
from trustee.tpm.errors import EvidenceError, TpmError
from trustee.tpm.evidence import endorsement
from trustee.tpm.evidence.certificates import load_bundle
from trustee.tpm.evidence.certification import MAX_CERTIFICATES
from trustee.tpm.evidence.endorsement import Profile
from trustee.tpm.evidence.structures import ALG_NULL, sized

_CERTIFICATE_INDICES = range(0x01C00000, 0x01C00200)
_CHAIN_INDICES = range(0x01C00100, 0x01C00200)
_PERSISTENT_EKS = range(0x81010000, 0x81020000)
_MAX_CERTIFICATE = 3072  # eight of them fit on a card
_OLD_HEADER = b"\x10\x01\x00"  # TPM 1.2's, which chips upgraded to 2.0 may keep

# Reading with the empty password cannot count towards a lockout when both of these are set.
_NV_AUTHREAD, _NV_NO_DA = 1 << 18, 1 << 25
_OPEN_TO_ALL = _NV_AUTHREAD | _NV_NO_DA | NV_WRITTEN


def certificates(chip: Chip) -> tuple[bytes, ...]:
    """The endorsement key's certificate and its intermediates, or nothing if the TPM has none."""
    if path := os.environ.get(settings.CERTIFICATES_VARIABLE):
        return () if path == "none" else _supplied(path)
    held = chip.handles(_CERTIFICATE_INDICES)
    chain = _split(b"".join(_read(chip, index) for index in held if index in _CHAIN_INDICES))
    for profile in endorsement.PROFILES.values():
        if profile.certificate_index in held:
            for certificate in _split(_read(chip, profile.certificate_index))[:1]:
                with suppress(EvidenceError):
                    endorsement.endorsement_key(certificate)
                    return (certificate, *chain[: MAX_CERTIFICATES - 1])
    return ()


def _supplied(path: str) -> tuple[bytes, ...]:
    try:
        found = tuple(load_bundle(settings.read_file(path, settings.CERTIFICATES_VARIABLE)))
        endorsement.endorsement_key(found[0])
    except EvidenceError as error:
        raise TpmError(f"{path!r} must start with the endorsement certificate: {error}") from None
    if len(found) > MAX_CERTIFICATES or max(map(len, found)) > _MAX_CERTIFICATE:
        raise TpmError(
            f"a card takes at most {MAX_CERTIFICATES} certificates of {_MAX_CERTIFICATE} bytes"
        )
    return found


def _read(chip: Chip, handle: int) -> bytes:
    index = chip.index(handle)
    return chip.read(handle, index.size) if index.attributes & _OPEN_TO_ALL == _OPEN_TO_ALL else b""


def _split(data: bytes) -> list[bytes]:
    """DER certificates, laid end to end. Makers pad what follows."""
    found = []
    if data.startswith(_OLD_HEADER):
        data = data[5:].removeprefix(b"\x10\x02")  # after the size, and perhaps a second tag
    while data.startswith(b"\x30\x82"):
        size = 4 + int.from_bytes(data[2:4])
        if size > min(len(data), _MAX_CERTIFICATE):
            break
        found.append(data[:size])
        data = data[size:]
    return found


def activate(chip: Chip, signer: int, certificate: bytes, request: bytes) -> bytes:
    """The challenge's secret. The TPM opens only a challenge that is bound to the signer's name."""
    fields = Cursor(request, "the challenge")
    parts = fields.prefixed(2), fields.prefixed(2)
    fields.end()
    _, profile = endorsement.endorsement_key(certificate)
    try:
        blob, _ = tss.TPM2B_ID_OBJECT.unmarshal(sized(parts[0]))
        seed, _ = tss.TPM2B_ENCRYPTED_SECRET.unmarshal(sized(parts[1]))
    except tss.TSS2_Exception:
        raise InputError("the challenge is too long") from None
    try:
        with (
            chip.command("answer the credential challenge", "endorsement") as esys,
            _endorsement_key(chip, esys, certificate) as key,
            _policy(chip, esys, profile) as use,
        ):
            result = esys.activate_credential(chip.resolve(signer), key, blob, seed, session2=use)
            return bytes(result.marshal()[2:])
    except advice.Refused as error:
        if error.code in advice.BAD_CIPHERTEXT:
            raise RefusedError(Code.FAILED, "the challenge is for another TPM or key") from None
        raise


def stored_key(chip: Chip, certificate: bytes) -> int | None:
    """The handle of the certificate's key, if the TPM keeps it and need not derive it."""
    unique = endorsement.unique(endorsement.endorsement_key(certificate)[0])
    handles = chip.handles(_PERSISTENT_EKS)
    return next((each for each in handles if (chip.public(each) or b"").endswith(unique)), None)


@contextmanager
def _endorsement_key(chip: Chip, esys: Any, certificate: bytes) -> Iterator[Any]:
    from tpm2_pytss.utils import NoSuchIndex, create_ek_template

    key, profile = endorsement.endorsement_key(certificate)
    if (handle := stored_key(chip, certificate)) is not None:
        yield chip.resolve(handle)
        return

    def read(index: int) -> bytes:
        if index == profile.certificate_index:
            return certificate
        if chip.handles(range(index, index + 1)) and (data := _read(chip, int(index))):
            return data
        raise NoSuchIndex(index)

    _, template = create_ek_template(profile.name, read)
    result = esys.create_primary(None, template, tss.ESYS_TR.ENDORSEMENT)
    with chip.loaded(result[0]) as reference:
        if not result[1].marshal().endswith(endorsement.unique(key)):
            raise TpmError(
                "the endorsement certificate is not for this TPM's key. Get the right one from "
                f"its maker, and name it in {settings.CERTIFICATES_VARIABLE} for `trustee init`"
            )
        yield reference


@contextmanager
def _policy(chip: Chip, esys: Any, profile: Profile) -> Iterator[Any]:
    """A session that may use the key. Using its password would let power cuts cause a lockout."""
    none, algorithm = tss.ESYS_TR.NONE, tss.TPM2_ALG.parse(profile.hash.name)
    symmetric = tss.TPMT_SYM_DEF(algorithm=ALG_NULL)
    session = esys.start_auth_session(none, none, tss.TPM2_SE.POLICY, symmetric, algorithm)
    with chip.loaded(session):
        esys.policy_secret(tss.ESYS_TR.ENDORSEMENT, session, expiration=0)
        if profile.delegable:
            first = esys.policy_get_digest(session)
            branches = [first, tss.TPM2B_DIGEST(_delegated(first.marshal()[2:]))]
            esys.policy_or(session, tss.TPML_DIGEST(branches))
        yield session


def _delegated(secret_policy: bytes) -> bytes:
    """The other branch of the P-384 key's policy: PolicyAuthorizeNV on the profile's own index."""
    index = struct.pack(">IHI", 0x01C07F02, 0x000C, 0x220F1008) + sized(secret_policy) + b"\0\x32"
    name = b"\0\x0c" + hashlib.sha384(index).digest()
    return hashlib.sha384(bytes(48) + struct.pack(">I", 0x192) + name).digest()
