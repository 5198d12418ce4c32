"""Static CT logs, Sigstore bundles and Sigsum proofs, each made here from its specification."""

import copy
import gzip
import json
import struct
from base64 import b64decode, b64encode
from datetime import datetime
from hashlib import sha256
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from tests.translog.support import flip, mock_server, numbered, tree_files
from translog import (
    CTEntry,
    FormatError,
    KeyType,
    MerkleLog,
    Note,
    Policy,
    ProofError,
    Signature,
    SignerKey,
    SigsumProof,
    VerifierKey,
    sign_checkpoint,
    verify_checkpoint,
    verify_sigstore_bundle,
)
from translog.cli import main
from translog.formats.note import checkpoint_text
from translog.formats.tiles import ENTRIES, Edge

P256 = ec.generate_private_key(ec.SECP256R1())
DER = serialization.Encoding.DER


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def b64(data):
    return b64encode(data).decode()


def spki(private):
    return private.public_key().public_bytes(DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def sign(private, message):
    return private.sign(message, *[ec.ECDSA(hashes.SHA256())] * (private is P256))


def certificate(common_name, *alternatives):
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    years = datetime(2020, 1, 1), datetime(2030, 1, 1)
    builder = x509.CertificateBuilder(name, name, P256.public_key(), 1, *years)
    if alternatives:
        builder = builder.add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
    return builder.sign(P256, hashes.SHA256())


def vector(data, size):
    return len(data).to_bytes(size) + data


def write_ct_log(folder, compress):
    plain = certificate("a.example", x509.DNSName("a.example"), x509.IPAddress(ip_address("::1")))
    signed = certificate("Two Words\x1b", x509.DNSName("*.b.example"))
    decoy = certificate("decoy.example").public_bytes(DER)
    kinds = [
        (b"\0\0" + vector(plain.public_bytes(DER), 3), b""),
        (b"\0\1" + bytes(32) + vector(signed.tbs_certificate_bytes, 3), vector(decoy, 3)),
        (b"\0\0" + vector(b"not DER", 3), b""),
    ]
    leaves, stored = [], []
    for index in range(300):
        logged, extra = kinds[index if index < 3 else 0]
        entry = (1000 + index).to_bytes(8) + logged + vector(b"\0\0\5" + index.to_bytes(5), 2)
        leaves.append(b"\0\0" + entry)
        stored.append(entry + extra + vector(bytes(32), 2))
    edge, files = Edge().grow(leaves)
    for tile, data in files.items():
        if tile.level == ENTRIES:
            data = compress(b"".join(stored[tile.number * 256 :][:256]))
        path = folder / tile.path().replace("entries", "data")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    key, head = VerifierKey("ct.example/2030", KeyType.CT, spki(P256)), edge.head()
    value = sign(P256, struct.pack(">BBQQ", 0, 1, 5000, head.size) + head.root)
    line = Signature(key.name, key.key_id, (5000).to_bytes(8) + b"\4\3" + vector(value, 2))
    (folder / "checkpoint").write_bytes(Note(checkpoint_text(key.name, head), [line]).to_bytes())
    return key, leaves


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_static_ct_log_is_followed_checked_and_mirrored(tmp_path, cli, capfd, compress):
    key, _ = write_ct_log(tmp_path / "ct", compress)
    trust = ["--ct-key", b64(key.public), "--origin", key.name]
    with mock_server(lambda request: request.reply_from(tmp_path / "ct")) as url:
        assert main(["follow", url, "--once", *trust]) == 0
        printed, warned = capfd.readouterr()
        assert cli("mirror", url, "copy", *trust) == cli("fsck", "copy", "--key", key)
    assert printed.splitlines()[:3] == [
        "0\tcertificate\ta.example ::1",
        "1\tprecertificate\tTwo\\x20Words\\x1b *.b.example",
        "2\tunreadable\t",
    ]
    assert printed.count("\n") == 300 and "entry 2: the certificate cannot be read" in warned
    last = cli("follow", "ct", "--once", "--json", "--state", "s", "--start", 299, *trust)
    assert json.loads(last).items() > {"timestamp": 1299, "kind": "certificate"}.items()
    flip(tmp_path / "copy/tile/data/001.p/44", 100)
    assert "tile/data/001.p/44 does not match" in cli("fsck", "copy", *trust, status=1)


def test_a_damaged_ct_entry_is_an_error_and_no_crash(tmp_path):
    leaf = write_ct_log(tmp_path, bytes)[1][1]
    for at in range(len(leaf)):
        with pytest.raises(FormatError):
            CTEntry.parse(leaf[:at])
        try:
            assert all(map(len, CTEntry.parse(leaf[:at] + b"\xff" + leaf[at + 1 :]).names()))
        except FormatError:
            pass


def test_a_real_ct_entry(shared):
    names = CTEntry.parse((shared / "log-vectors/ct/argon2020/leaf").read_bytes()).names()
    assert names and all("." in name for name in names)


def sigstore(version, dsse=False):
    """A bundle about the file b"artifact", and its trusted root."""
    private = P256 if version == 1 else ed25519.Ed25519PrivateKey.generate()
    digest, leaf = sha256(b"artifact").digest(), certificate("signer")
    pem, der = b64(leaf.public_bytes(serialization.Encoding.PEM)), b64(leaf.public_bytes(DER))
    content = {"messageSignature": {"messageDigest": {"digest": b64(digest)}, "signature": "c2ln"}}
    if dsse:
        payload = json.dumps({"subject": [{"digest": {"sha256": digest.hex()}}]}).encode()
        envelope = {"payload": b64(payload), "payloadType": "t", "signatures": [{"sig": "c2ln"}]}
        content, digest = {"dsseEnvelope": envelope}, sha256(payload).digest()
    new = {"content": "c2ln", "verifier": {"x509Certificate": {"rawBytes": der}}}
    old = {"content": "c2ln", "publicKey": {"content": pem}}
    spec = {
        (1, False): {"data": {"hash": {"value": digest.hex()}}, "signature": old},
        (1, True): {
            "payloadHash": {"value": digest.hex()},
            "signatures": [{"signature": "c2ln", "verifier": pem}],
        },
        (2, False): {"hashedRekordV002": {"data": {"digest": b64(digest)}, "signature": new}},
        (2, True): {"dsseV002": {"payloadHash": {"digest": b64(digest)}, "signatures": [new]}},
    }[version, dsse]
    kind = "dsse" if dsse else "hashedrekord"
    body = json.dumps({"apiVersion": f"0.0.{version}", "kind": kind, "spec": spec}).encode()
    tree = MerkleLog([*numbered(2), body, b"later"])
    public = (KeyType.ECDSA, spki(P256)) if version == 1 else (KeyType.ED25519, spki(private)[12:])
    key, text = VerifierKey("rekor.example", *public), checkpoint_text("rekor.example", tree.head())
    note = Note(text, [Signature(key.name, key.key_id, sign(private, text.encode()))])
    proof = {"logIndex": "2", "treeSize": "4", "rootHash": b64(tree.head().root)}
    proof["hashes"] = list(map(b64, tree.prove_presence(2).hashes))
    proof["checkpoint"] = {"envelope": note.to_bytes().decode()}
    entry = {"logId": {"keyId": "aWQ="}, "canonicalizedBody": b64(body), "inclusionProof": proof}
    if version == 1:
        signed = f'{{"body":"{b64(body)}","integratedTime":1700000000,"logID":"6964","logIndex":9}}'
        promise = {"signedEntryTimestamp": b64(sign(private, signed.encode()))}
        entry |= {"logIndex": "9", "integratedTime": "1700000000", "inclusionPromise": promise}
    material = {"certificate": {"rawBytes": der}, "tlogEntries": [entry]}
    bundle = {"mediaType": "application/vnd.dev.sigstore.bundle.v0.3+json", **content}
    known = {"rawBytes": b64(spki(private)), "validFor": {"start": "2021-01-12T11:53:27.000Z"}}
    root = {"tlogs": [{"logId": {"keyId": "aWQ="}, "publicKey": known}]}
    return bundle | {"verificationMaterial": material}, root


def changed(value):
    """Every copy of some JSON in which one string is different, or one value is junk."""
    if isinstance(value, str):
        yield ("B" if value[0] != "B" else "C") + value[1:] if not value.isdigit() else value + "1"
    else:
        for name in value if isinstance(value, dict) else range(len(value)):
            for other in [*changed(value[name]), 1.5, [[]]]:
                whole = copy.copy(value)
                whole[name] = other
                yield whole


@pytest.mark.parametrize("dsse", [False, True])
@pytest.mark.parametrize("version", [1, 2])
def test_every_field_of_a_sigstore_bundle_is_checked(version, dsse):
    def verify(bundle, root, artifact=b"artifact"):
        files = json.dumps(bundle).encode(), json.dumps(root).encode()
        return verify_sigstore_bundle(*files, artifact_sha256=sha256(artifact).digest())

    bundle, root = sigstore(version, dsse)
    [entry] = verify(bundle, root)
    assert (entry.index, entry.integrated_time) == (2, 1700000000 if version == 1 else None)
    cases = [(other, root) for other in changed(bundle)] + [(bundle, r) for r in changed(root)]
    for case in [*cases, (bundle, sigstore(3 - version)[1]), (bundle, root, b"other")]:
        # Only the signature covers the payload's type, and that is not the log's part.
        if case[0].get("dsseEnvelope", {}) == bundle.get("dsseEnvelope", {}) | {"payloadType": "B"}:
            continue
        with pytest.raises(ProofError):
            verify(*case)


def test_a_sigstore_logs_key_must_have_been_valid(cli):
    bundle, root = sigstore(1)
    Path("bundle").write_text(json.dumps(bundle))
    for end, status, said in [(20, 0, "not checked: the signature"), (19, 1, "was not valid")]:
        root["tlogs"][0]["publicKey"]["validFor"]["end"] = f"2023-11-14T22:13:{end}Z"
        Path("root").write_text(json.dumps(root, indent=1), encoding="utf-16")
        assert said in cli("check", "bundle", "--trusted-root", "root", status=status)
    assert "needs --trusted-root" in cli("check", "bundle", status=2)


def sigsum_text(log, witnesses, note, leaf, index, path, version=2):
    signatures = {(line.name, line.key_id): line.value for line in Note.parse(note).signatures}
    _, size, root = note.decode().split("\n")[:3]
    lines = [f"version={version}", f"log={sha256(log.public).hexdigest()}"]
    short = f"{leaf[:2].hex()} " * (version == 1)
    lines += [f"leaf={short}{leaf[96:].hex()} {leaf[32:96].hex()}", "", f"size={size}"]
    lines += [f"root_hash={b64decode(root).hex()}"]
    lines += [f"signature={signatures[log.name, log.key_id].hex()}"]
    for key in witnesses:
        value, name = signatures[key.name, key.key_id], sha256(key.public).hexdigest()
        lines.append(f"cosignature={name} {int.from_bytes(value[:8])} {value[8:].hex()}")
    if path:
        lines += ["", f"leaf_index={index}", *(f"node_hash={node.hex()}" for node in path)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(("version", "others"), [(2, 4), (1, 4), (2, 0)])
def test_a_sigsum_proof(cli, version, others):
    submitter, message = ed25519.Ed25519PrivateKey.generate(), sha256(b"data").digest()
    public, checksum = submitter.public_key().public_bytes_raw(), sha256(message).digest()
    leaf = checksum + submitter.sign(b"sigsum.org/v1/tree-leaf\0" + checksum)
    leaf += sha256(public).digest()
    origin = f"sigsum.org/v1/tree/{sha256(SignerKey('x', bytes(32)).verifier.public).hexdigest()}"
    log, witness = SignerKey(origin, bytes(32)), SignerKey.generate("w", KeyType.COSIGNATURE)
    tree = MerkleLog([*numbered(others), leaf])
    note, path = sign_checkpoint(origin, tree.head(), log, witness), tree.prove_presence(others)
    text = sigsum_text(log.verifier, [witness.verifier], note, leaf, others, path.hashes, version)
    keys = log.verifier.public.hex(), witness.verifier.public.hex()
    policy = "log {}\nwitness nickname {}\nquorum nickname\n".format(*keys)
    ssh = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    listed = submitter.public_key().public_bytes(*ssh).decode() + " sigsum key\n"
    for name, content in {
        "proof": text.replace("\n", " \r\n"),
        "policy": policy,
        "data": "data",
        "pub": listed,
    }.items():
        Path(name).write_text(content)
    check = ["check", "proof", "--policy", "policy", "--entry"]
    assert "cosigned by 1 of 1\nnot checked: who submitted" in cli(*check, "data")
    assert "who submitted" not in cli(*check, "data", "--submitter", "pub")
    assert "another key" in cli(*check, "data", "--submitter", keys[0], status=1)
    assert "do not lead" in cli(*check, "policy", status=1)
    start = text.index("leaf=") + 5 + 5 * (version == 1)
    for at in range(start, len(text) - 1, 3):
        damaged = text[:at] + ("1" if text[at] != "1" else "2") + text[at + 1 :]
        with pytest.raises(ProofError):
            SigsumProof.parse(damaged.encode()).verify(message, Policy.parse(policy), [public])


def test_a_real_sigsum_checkpoint_meets_its_policy_of_nicknames(shared):
    case = tree_files(shared / "log-vectors/sigsum/serviceberry-381382")
    policy = Policy.parse((shared / "log-vectors/sigsum/sigsum-test-2025-3.policy").read_text())
    assert len(verify_checkpoint(case["checkpoint"], policy).signers) > 3
