"""The log's part of a Sigstore bundle, for Rekor v1 and v2.

Bundles and trusted roots are protobuf's JSON, which leaves out zeros and quotes large numbers.
"""

import base64
import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import Any

from translog.errors import Error, FormatError, InputError, ProofError, SignatureError
from translog.formats.checkpoint import VerifiedCheckpoint
from translog.formats.keys import KeyType, VerifierKey
from translog.formats.note import Note
from translog.formats.policy import Keys, Policy
from translog.formats.prooffile import ProofFile
from translog.formats.text import decode_number, decode_text, encode_base64, printable

MAX_BUNDLE = 64 << 20
_BUNDLE_TYPE = re.compile(
    r"application/vnd\.dev\.sigstore\.bundle(\+json;version=0\.[123]|\.v0\.3\+json)"
)
_ED25519_DER = bytes.fromhex("302a300506032b6570032100")


@dataclass(frozen=True)
class SigstoreEntry:
    """One entry of a bundle, proved to be at `index` under `checkpoint`.

    `body` is the logged JSON. `integrated_time` is the POSIX time at which the log says that it
    took the entry, if it signed one. Rekor v2 does not.
    """

    checkpoint: VerifiedCheckpoint
    index: int
    body: bytes
    integrated_time: int | None


def verify_sigstore_bundle(
    bundle: bytes,
    trusted_root: bytes,
    *,
    artifact_sha256: bytes | None = None,
    witnesses: Keys = (),
    quorum: int | None = None,
) -> list[SigstoreEntry]:
    """Checks the log's part of a bundle against the contents of a trusted_root.json, offline.

    Each entry must be present under a checkpoint that a log of the trusted root signed, and must
    record this bundle's signature, certificate and digest. If given, `artifact_sha256` must be
    that digest or a subject of the attestation, and `quorum` of the `witnesses` must have cosigned.

    It does not check the signature itself, the certificate's chain or identity, or timestamps.
    So it does not say who signed: that takes a Sigstore client. Raises ProofError, which is a
    FormatError if a file does not parse.
    """
    with _parsing("the trusted root"):
        logs = [_Log.parse(log) for log in _json(trusted_root)["tlogs"]]
    with _parsing("the bundle"):
        whole = _json(bundle)
        if not _BUNDLE_TYPE.fullmatch(whole["mediaType"]):
            raise FormatError(f"the bundle's type is unknown: {printable(whole['mediaType'], 80)}")
        if not (records := whole["verificationMaterial"].get("tlogEntries")):
            raise ProofError("the bundle has no log entry")
        entries = [_verify_entry(record, logs, witnesses, quorum) for record in records]
        for entry in entries:
            _check_subject(json.loads(entry.body), whole, artifact_sha256)
    return entries


@dataclass(frozen=True)
class _Log:
    id: bytes
    der: bytes
    start: float | None
    end: float | None

    @classmethod
    def parse(cls, log: Any) -> "_Log":
        valid = log["publicKey"].get("validFor", {})
        times = (valid.get(name) for name in ("start", "end"))
        start, end = (datetime.fromisoformat(one).timestamp() if one else None for one in times)
        return cls(_bytes(log["logId"]["keyId"]), _bytes(log["publicKey"]["rawBytes"]), start, end)

    def key(self, name: str) -> VerifierKey:
        kind = KeyType.ED25519 if self.der.startswith(_ED25519_DER) else KeyType.ECDSA
        try:
            return VerifierKey(name, kind, self.der.removeprefix(_ED25519_DER))
        except InputError as error:
            raise FormatError(f"the log's key in the trusted root: {error}") from None


def _verify_entry(
    record: Any, logs: list[_Log], witnesses: Keys, quorum: int | None
) -> SigstoreEntry:
    log_id, body = _bytes(record["logId"]["keyId"]), _bytes(record["canonicalizedBody"])
    if not (log := next((log for log in logs if log.id == log_id), None)):
        raise SignatureError(f"the trusted root has no log with the ID {log_id.hex()[:64]}")
    if log.start is None:
        raise FormatError("the trusted root does not say since when the log's key is valid")
    found = record.get("inclusionProof")
    if not found or not found.get("checkpoint"):
        raise ProofError("the bundle has no proof with a checkpoint, and a promise is no proof")
    note = found["checkpoint"]["envelope"].encode()
    # A trusted root gives the key but not its name. The key signs for this log alone.
    keys = [log.key(line.name) for line in Note.parse(note, "the checkpoint").signatures]
    index, hashes = _number(found, "logIndex"), map(_bytes, found.get("hashes", []))
    checkpoint = ProofFile(index, [*hashes], note).verify(body, Policy(keys, witnesses, quorum))
    head = checkpoint.head
    if (_number(found, "treeSize"), _bytes(found["rootHash"])) != (head.size, head.root):
        raise ProofError("the bundle's proof names another size or root than its checkpoint")
    position, signed_time = _number(record, "logIndex"), None
    if promise := record.get("inclusionPromise"):
        signed_time = _number(record, "integratedTime")
        fields = {"body": encode_base64(body), "integratedTime": signed_time}
        fields |= {"logID": log_id.hex(), "logIndex": position}
        try:
            message = json.dumps(fields, separators=(",", ":")).encode()
            keys[0]._check(_bytes(promise["signedEntryTimestamp"]), message)
        except SignatureError:
            raise SignatureError("the log's signed entry timestamp does not verify") from None
        if not log.start <= signed_time <= min(log.end or signed_time, time.time() + 600):
            raise ProofError(
                "the entry is dated in the future, or when the log's key was not valid"
            )
    return SigstoreEntry(checkpoint, index, body, signed_time)


def _check_subject(body: Any, bundle: Any, artifact: bytes | None) -> None:
    """Otherwise any entry of the log, with its true proof, would do for any bundle."""
    digest, signers = _recorded(body)
    if envelope := bundle.get("dsseEnvelope"):
        payload, kind = _bytes(envelope["payload"]), envelope["payloadType"].encode()
        signatures = [_bytes(one["sig"]) for one in envelope["signatures"]]
        signed = b"DSSEv1 %d %s %d %s" % (len(kind), kind, len(payload), payload)
        expected = sha256(signed if body["kind"] == "hashedrekord" else payload).digest()
        subjects = [] if artifact is None else json.loads(payload).get("subject", [])
        covered = [bytes.fromhex(one["digest"].get("sha256", "")) for one in subjects]
    else:
        signatures = [_bytes(bundle["messageSignature"]["signature"])]
        stated = bundle["messageSignature"].get("messageDigest")
        expected, covered = _bytes(stated["digest"]) if stated else digest, [digest]
        if body["kind"] != "hashedrekord":
            raise ProofError("the log's entry is of an attestation, and the bundle is not")
    if digest != expected:
        raise ProofError("the log's entry has another digest than the bundle")
    if not signatures or sorted(signatures) != sorted(signature for signature, _ in signers):
        raise ProofError("the log's entry has another signature than the bundle")
    material = bundle["verificationMaterial"]
    if "publicKey" not in material:
        leaf = material.get("certificate") or material["x509CertificateChain"]["certificates"][0]
        if _bytes(leaf["rawBytes"]) not in [verifier for _, verifier in signers]:
            raise ProofError("the log's entry has another certificate than the bundle")
    if artifact is not None and artifact not in covered:
        raise ProofError("the log's entry is not about this file, by its SHA-256")


def _recorded(body: Any) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """The digest that an entry records, and each signature with its certificate or key in DER."""
    spec = body["spec"]
    match body["kind"], body["apiVersion"]:
        case "hashedrekord", "0.0.1":
            one = spec["signature"]
            signer = _bytes(one["content"]), _pem(one["publicKey"]["content"])
            return bytes.fromhex(spec["data"]["hash"]["value"]), [signer]
        case "dsse", "0.0.1":
            signers = [(_bytes(s["signature"]), _pem(s["verifier"])) for s in spec["signatures"]]
            return bytes.fromhex(spec["payloadHash"]["value"]), signers
        case "intoto", "0.0.2":
            # This kind encodes a signature in base64 twice.
            several = spec["content"]["envelope"]["signatures"]
            signers = [(_bytes(_bytes(s["sig"]).decode()), _pem(s["publicKey"])) for s in several]
            return bytes.fromhex(spec["content"]["payloadHash"]["value"]), signers
        case "hashedrekord", "0.0.2":
            spec = spec["hashedRekordV002"]
            return _bytes(spec["data"]["digest"]), [_signer_v2(spec["signature"])]
        case "dsse", "0.0.2":
            spec = spec["dsseV002"]
            return _bytes(spec["payloadHash"]["digest"]), [*map(_signer_v2, spec["signatures"])]
    kind = printable(f"{body['kind']} {body['apiVersion']}", 60)
    raise FormatError(f"the log's entry is of a kind that this release cannot read: {kind}")


def _signer_v2(signature: Any) -> tuple[bytes, bytes]:
    verifier = signature["verifier"].get("x509Certificate") or signature["verifier"]["publicKey"]
    return _bytes(signature["content"]), _bytes(verifier["rawBytes"])


def _pem(encoded: str) -> bytes:
    return _bytes("".join(_bytes(encoded).decode().split("-----")[2].split()))


def _bytes(text: str) -> bytes:
    """Protobuf accepts either alphabet of base64, with or without padding."""
    bare = text.replace("\n", "").rstrip("=")
    return base64.b64decode(bare + "=" * (-len(bare) % 4), b"-_", validate=True)


def _number(record: Any, name: str) -> int:
    return decode_number(str(record.get(name, 0)), f"the bundle's {name}")


def _json(data: bytes) -> Any:
    try:
        return json.loads(decode_text(data, "it"))
    except InputError as error:
        raise ValueError(error) from None


@contextmanager
def _parsing(what: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except KeyError as error:
        raise FormatError(f"{what} lacks the field {printable(str(error), 40)}") from None
    except (ValueError, IndexError, TypeError, AttributeError, RecursionError, OSError) as error:
        raise FormatError(f"{what} is malformed: {printable(str(error), 100)}") from None
