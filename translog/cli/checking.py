"""The check command, which verifies each kind of proof without the log."""

import hashlib
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress

from translog.cli.common import open_input, read_input, required_policy, verifier_keys, warn
from translog.errors import InputError, ProofError, SignatureError
from translog.formats.checkpoint import VerifiedCheckpoint
from translog.formats.foreign.sigstore import MAX_BUNDLE, verify_sigstore_bundle
from translog.formats.foreign.sigsum import SigsumProof
from translog.formats.policy import Policy
from translog.formats.prooffile import (
    MAX_PROOF_FILE,
    ExtensionFile,
    ProofFile,
    checkpoint_in,
    is_extension_file,
)
from translog.formats.text import decode_text, printable, resaved
from translog.merkle.hashing import leaf_hash
from translog.system import files

# Other people's logs, such as Rekor v1, have entries that no bundle could hold.
_MAX_CHECKED_ENTRY = 16 << 20
_HEX_KEY = re.compile("[0-9a-fA-F]{64}")


def check(args: Namespace) -> None:
    if [args.proof, args.entry, args.since, args.trusted_root].count("-") > 1:
        raise InputError("two files cannot both come from standard input")
    limit = MAX_PROOF_FILE if args.trusted_root is None else MAX_BUNDLE
    data = read_input(args.proof, limit, "a proof")
    start = decode_text(data[:64], "", "replace").lstrip()
    if args.trusted_root is not None or start.startswith("{"):
        _flags(args, "a Sigstore bundle", "trusted_root", "entry")
        _sigstore(args, data)
    elif args.since is not None or is_extension_file(data):
        _flags(args, "a proof of extension", "since")
        _extension(args, data)
    elif start.startswith("version="):
        _flags(args, "a Sigsum proof", "entry", "submitter")
        _sigsum(args, data)
    else:
        _flags(args, "a proof of presence", "entry")
        _presence(args, data)


def _flags(args: Namespace, kind: str, needed: str, *allowed: str) -> None:
    """A flag that would be ignored is refused, or its user would believe that it was checked."""
    for name in ("entry", "since", "trusted_root", "submitter"):
        flag, given = f"--{name.replace('_', '-')}", getattr(args, name) is not None
        if name == needed and not given:
            raise InputError(f"checking {kind} needs {flag} FILE")
        if given and name not in (needed, *allowed):
            raise InputError(f"{flag} has no meaning for {kind}")


def _presence(args: Namespace, data: bytes) -> None:
    policy, proof = required_policy(args), ProofFile.parse(data)
    entry = read_input(args.entry, _MAX_CHECKED_ENTRY, "an entry")
    try:
        checkpoint = proof.verify(entry, policy)
    except SignatureError:
        raise
    except ProofError:
        for change, original in originals(entry):
            try:
                proof.verify(original, policy)
            except ProofError:
                continue
            raise ProofError(f"{args.entry} is not the logged entry, because it {change}") from None
        raise
    print(f"ok: entry {proof.index} is in {_place(checkpoint, policy)}")


def _extension(args: Namespace, data: bytes) -> None:
    policy, proof = required_policy(args), ExtensionFile.parse(data)
    old = checkpoint_in(read_input(args.since, MAX_PROOF_FILE, "a checkpoint"))
    place = _place(proof.verify(old, policy), policy)
    print(f"ok: {place} extends the checkpoint of size {proof.old_size}")


def _sigsum(args: Namespace, data: bytes) -> None:
    policy, proof = required_policy(args), SigsumProof.parse(data)
    keys = args.submitter and [key for name in args.submitter for key in _submitter_keys(name)]
    checkpoint = proof.verify(_digest(args.entry), policy, keys)
    print(f"ok: entry {proof.index} is in {_place(checkpoint, policy)}")
    if keys:
        print("not checked: what else this submitter has logged, which takes a monitor")
    else:
        print("not checked: who submitted it, since anyone can log any file (see --submitter)")


def _sigstore(args: Namespace, data: bytes) -> None:
    if args.key or args.ct_key or args.policy is not None or args.origin is not None:
        raise InputError("--trusted-root replaces --key, --origin and --policy")
    entries = verify_sigstore_bundle(
        data,
        read_input(args.trusted_root, MAX_BUNDLE, "a trusted root"),
        artifact_sha256=None if args.entry is None else _digest(args.entry),
        witnesses=verifier_keys(args.witness),
        quorum=args.quorum,
    )
    for entry in entries:
        origin, size = printable(entry.checkpoint.origin), entry.checkpoint.head.size
        print(f"ok: entry {entry.index} is in {origin} at size {size}, and is of this bundle")
    unchecked = ["the signature", "the certificate and whose it is", "timestamps"]
    if any(entry.integrated_time is None for entry in entries):
        unchecked.append("whether the log's key was valid then")
    if args.entry is None:
        unchecked.append("which file it is about (see --entry)")
    print(f"not checked: {'; '.join(unchecked)}. A Sigstore client checks those")


def _place(checkpoint: VerifiedCheckpoint, policy: Policy) -> str:
    count = sum(witness in checkpoint.signers for witness in policy.witnesses)
    cosigned = f", cosigned by {count} of {len(policy.witnesses)}" if policy.witnesses else ""
    origin = printable(checkpoint.origin)
    names = [key.name for key in policy.log_keys]
    if policy.witnesses and policy.origin is None and checkpoint.origin not in names:
        warn(f"witnesses cosign other logs too: if {origin} is the right one, give it as --origin")
    return f"{origin} at size {checkpoint.head.size}{cosigned}"


def _digest(name: str) -> bytes:
    with open_input(name) as file:
        return hashlib.file_digest(file, "sha256").digest()


def _submitter_keys(value: str) -> list[bytes]:
    """A key in hex, or a file of keys in hex or in OpenSSH's form, as Sigsum's tools write them."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_ssh_public_key

    def parse(line: str) -> bytes:
        if _HEX_KEY.fullmatch(line):
            return bytes.fromhex(line)
        with suppress(ValueError, UnsupportedAlgorithm):
            key = load_ssh_public_key(line[max(0, line.find("ssh-ed25519 ")) :].encode())
            if isinstance(key, Ed25519PublicKey):
                return key.public_bytes_raw()
        raise InputError(f"{printable(value, 100)} is not an Ed25519 public key, or a file of them")

    is_file = not _HEX_KEY.fullmatch(value) and os.path.exists(value)
    text = files.read_text(value, 1 << 20, "a file of keys") if is_file else value
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
    return list(map(parse, lines or [""]))


def originals(entry: bytes) -> Iterator[tuple[str, bytes]]:
    """What the entry may have been before an editor saved it, to explain a failed check."""
    forms = [("", entry)]
    if change := resaved(entry):
        with suppress(InputError):
            forms.append((change, decode_text(entry, "").encode()))
    else:
        forms.append(("was saved with LF in place of CRLF", entry.replace(b"\n", b"\r\n")))
    seen = {leaf_hash(entry)}
    for change, form in forms:
        joint, bare = f"{change} and " if change else "", form.rstrip(b" \t\n")
        trimmed = b"\n".join(line.rstrip(b" \t") for line in form.split(b"\n"))
        for explanation, original in (
            (change, form),
            (f"{joint}has gained a final newline", form.removesuffix(b"\n")),
            (f"{joint}has lost its final newline", form + b"\n"),
            (f"{joint}has gained spaces at the ends of lines", trimmed),
            (f"{joint}has gained blank lines at its end", bare + b"\n"),
            (f"{joint}has gained blank lines at its end", bare),
        ):
            if (leaf := leaf_hash(original)) not in seen:
                seen.add(leaf)
                yield explanation, original
