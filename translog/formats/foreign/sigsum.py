"""A Sigsum proof file, versions 1 and 2. It is a checkpoint and a proof of presence, in hex."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from typing import Self

from translog.errors import FormatError, ProofError, SignatureError
from translog.formats import ed25519
from translog.formats.checkpoint import VerifiedCheckpoint
from translog.formats.note import MAX_NOTE, Note, Signature, checkpoint_text
from translog.formats.policy import Trust, as_policy
from translog.formats.prooffile import ProofFile
from translog.formats.text import decode_number, decode_text
from translog.merkle.hashing import Head

_HASH, _SIGNATURE, _NUMBER = "[0-9a-fA-F]{64}", "[0-9a-fA-F]{128}", "[0-9]{1,20}"
_COSIGNATURE = f"cosignature=({_HASH}) ({_NUMBER}) ({_SIGNATURE})\n"
_PROOF = re.compile(
    f"version=(?P<version>[12])\nlog=(?P<log>{_HASH})\n"
    f"leaf=(?:(?P<short>[0-9a-fA-F]{{4}}) )?(?P<submitter>{_HASH}) (?P<signed>{_SIGNATURE})\n\n"
    f"size=(?P<size>{_NUMBER})\nroot_hash=(?P<root>{_HASH})\nsignature=(?P<head>{_SIGNATURE})\n"
    f"(?P<cosignatures>(?:{_COSIGNATURE})*)"
    f"(?:\nleaf_index=(?P<index>{_NUMBER})\n(?P<path>(?:node_hash={_HASH}\n)*))?"
)


@dataclass(frozen=True)
class SigsumProof:
    """Says that the key with the hash `submitter` signed some data, and that a log has that.

    `log` is the hash of the log's key, and `index` the leaf's position. Each of `cosignatures` is
    a key's hash, a time and a signature. Nothing is checked before `verify`.
    """

    log: bytes
    submitter: bytes
    leaf_signature: bytes
    head: Head
    head_signature: bytes
    cosignatures: tuple[tuple[bytes, int, bytes], ...]
    index: int
    hashes: tuple[bytes, ...]

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Reads what `sigsum-submit` writes, or raises FormatError."""
        if len(data) > MAX_NOTE:
            raise FormatError(f"a Sigsum proof has at most {MAX_NOTE:,} bytes")
        # No signature covers this text, so what an editor may have added does no harm.
        lines = decode_text(data, "the proof", "replace").strip().split("\n")
        found = _PROOF.fullmatch("".join(f"{line.strip()}\n" for line in lines))
        if not found or (found["version"] == "1") != (found["short"] is not None):
            raise FormatError("the Sigsum proof is damaged or truncated, or not of version 1 or 2")
        raw = {
            name: bytes.fromhex(found[name]) for name in "log submitter signed root head".split()
        }
        return cls(
            raw["log"],
            raw["submitter"],
            raw["signed"],
            Head(decode_number(found["size"], "the proof's size"), raw["root"]),
            raw["head"],
            tuple(
                (bytes.fromhex(key), decode_number(time, "a time"), bytes.fromhex(signature))
                for key, time, signature in re.findall(_COSIGNATURE, found["cosignatures"])
            ),
            decode_number(found["index"] or "0", "the proof's index"),
            tuple(map(bytes.fromhex, re.findall(_HASH, found["path"] or ""))),
        )

    def verify(
        self, message: bytes, trust: Trust, submitters: Iterable[bytes] | None = None
    ) -> VerifiedCheckpoint:
        """Raises ProofError unless a log that meets `trust` has this leaf for `message`.

        `message` is the SHA-256 of the data. Anyone can log any data. To learn who did, give
        `submitters`: the raw Ed25519 public keys of which one must have signed.
        """
        policy, checksum = as_policy(trust), sha256(message).digest()
        logs = [key for key in policy.log_keys if sha256(key.public).digest() == self.log]
        if not logs:
            raise SignatureError(
                f"the proof is from an unknown log, with key hash {self.log.hex()}"
            )
        lines = [Signature(logs[0].name, logs[0].key_id, self.head_signature)]
        witnesses = {sha256(key.public).digest(): key for key in policy.witnesses}
        for key_hash, time, signature in self.cosignatures:
            if key := witnesses.get(key_hash):
                lines.append(Signature(key.name, key.key_id, time.to_bytes(8) + signature))
        note = Note(checkpoint_text(f"sigsum.org/v1/tree/{self.log.hex()}", self.head), lines)
        leaf = checksum + self.leaf_signature + self.submitter
        checkpoint = ProofFile(self.index, self.hashes, note.to_bytes()).verify(leaf, policy)
        if submitters is not None:
            signed = b"sigsum.org/v1/tree-leaf\0" + checksum
            keys = [key for key in submitters if sha256(key).digest() == self.submitter]
            if not keys:
                raise ProofError(f"another key submitted this, with hash {self.submitter.hex()}")
            if not ed25519.is_valid(keys[0], self.leaf_signature, signed):
                raise SignatureError("the submitter's signature does not verify")
        return checkpoint
