"""Keys, signed notes, checkpoints, policies and proof files."""

import itertools
import random
import struct
from base64 import b64encode
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, mldsa, padding, rsa

from tests.translog.support import KEY, ORIGIN, SIGNER, numbered
from translog import (
    Error,
    FormatError,
    Head,
    InputError,
    KeyType,
    MerkleLog,
    Note,
    Policy,
    ProofError,
    ProofFile,
    Signature,
    SignatureError,
    SignerKey,
    VerifierKey,
    sign_checkpoint,
    sign_note,
    verify_checkpoint,
    verify_note,
)
from translog.formats import ed25519
from translog.formats.text import escaped

TREE = MerkleLog(numbered(5))
HEAD = TREE.head()
NOTE = sign_checkpoint(ORIGIN, HEAD, SIGNER)
TEXT = Note.parse(NOTE).text
PROOF = ProofFile(2, TREE.prove_presence(2).hashes, NOTE, b"extra").to_bytes()
WITNESSES = [SignerKey(f"w{n}", bytes([n] * 32), KeyType.COSIGNATURE) for n in range(4)]


def cosigned(*numbers):
    return sign_note(TEXT, SIGNER, *(WITNESSES[n] for n in numbers))


def spki(private):
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return private.public_key().public_bytes(serialization.Encoding.DER, form)


@pytest.mark.parametrize("kind", [KeyType.ED25519, KeyType.COSIGNATURE, KeyType.ML_DSA_44])
def test_keys_round_trip_and_sign(kind):
    signer = SignerKey.parse(SignerKey.generate("näme", kind).export())
    key = VerifierKey.parse(f" {signer.verifier}\r\n")
    note = Note(TEXT, [signer.sign(TEXT, 1234)]).to_bytes()
    if kind == KeyType.COSIGNATURE:
        with pytest.raises(InputError, match="a witness's key"):
            verify_checkpoint(note, key)
    else:
        assert verify_checkpoint(note, key).signers == {key: None if kind == 1 else 1234}
    assert signer.export()[-20:] not in repr(signer)
    with pytest.raises(SignatureError, match="does not verify"):
        verify_note(note.replace(b"\n5\n", b"\n6\n"), key)


def test_ml_dsa_signs_the_specified_structure():
    private = mldsa.MLDSA44PrivateKey.generate()
    public = private.public_key().public_bytes_raw()
    message = b"subtree/v1\n\x00" + b"\x01w" + struct.pack(">Q", 99) + b"\x0fexample.com/log"
    signature = struct.pack(">Q", 99) + private.sign(message + struct.pack(">QQ", 0, 5) + HEAD.root)
    key_id = sha256(b"w\n\x06" + public).digest()[:4]
    key = VerifierKey.parse(f"w+{key_id.hex()}+{b64encode(bytes([6]) + public).decode()}")
    line = Signature("w", key_id, signature)
    assert verify_checkpoint(NOTE + str(line).encode(), Policy(KEY, key)).signers[key] == 99
    for verify in (verify_checkpoint, verify_note):
        with pytest.raises(SignatureError, match="extension lines"):
            verify(Note(TEXT + "unsigned\n", [line]).to_bytes(), key)


def test_one_listed_log_cannot_add_lines_to_anothers_checkpoint():
    own, other = SignerKey.generate(ORIGIN, KeyType.ML_DSA_44), SignerKey.generate("other")
    policy = Policy.parse(f"log {own.verifier}\nlog {other.verifier}\nquorum none\n")
    assert verify_checkpoint(sign_note(TEXT, own, other), policy).head == HEAD
    forged = Note(TEXT + "more\n", [own.sign(TEXT), other.sign(TEXT + "more\n")])
    with pytest.raises(SignatureError, match="extension lines"):
        verify_checkpoint(forged.to_bytes(), policy)


def test_two_encodings_of_one_key_are_one_witness():
    private = ec.generate_private_key(ec.SECP256R1())
    form = serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint
    short = (
        b"\x30\x39" + spki(private)[2:23] + b"\3\x22\0" + private.public_key().public_bytes(*form)
    )
    one, two = (VerifierKey("w", KeyType.ECDSA, der) for der in (spki(private), short))
    with pytest.raises(InputError, match="count twice"):
        Policy(KEY, [one, two])
    with pytest.raises(InputError, match="also be its witness"):
        Policy(one, two)


def test_bad_arguments():
    for origin in ("", "two\nlines"):
        with pytest.raises(InputError, match="one line"):
            sign_checkpoint(origin, HEAD, SIGNER)
    with pytest.raises(InputError, match="cannot be empty"):
        Policy(KEY, origin="")
    with pytest.raises(InputError, match="unknown signature type"):
        VerifierKey("name", 3, KEY.public)


@pytest.mark.parametrize("curve", [ec.SECP256R1, ec.SECP384R1, ec.SECP521R1])
def test_ecdsa(curve):
    private = ec.generate_private_key(curve())
    key = VerifierKey("other", KeyType.ECDSA, spki(private))
    value = private.sign(TEXT.encode(), ec.ECDSA(hashes.SHA256()))
    note = Note(TEXT, [Signature("other", sha256(spki(private)).digest()[:4], value)]).to_bytes()
    assert verify_checkpoint(note, str(key)).origin == ORIGIN
    with pytest.raises(SignatureError):
        verify_checkpoint(note.replace(b"\n5\n", b"\n6\n"), key)


@pytest.mark.parametrize("algorithm", [1, 3])
def test_a_certificate_log_signs_neither_origin_nor_extensions(algorithm):
    message = b"\0\1" + struct.pack(">QQ", 7000, 5) + HEAD.root
    if algorithm == 1:
        private = rsa.generate_private_key(65537, 2048)
        value = private.sign(message, padding.PKCS1v15(), hashes.SHA256())
    else:
        private = ec.generate_private_key(ec.SECP256R1())
        value = private.sign(message, ec.ECDSA(hashes.SHA256()))
    key = VerifierKey(ORIGIN, KeyType.CT, spki(private))
    line = Signature(
        ORIGIN, key.key_id, struct.pack(">QBBH", 7000, 4, algorithm, len(value)) + value
    )
    assert verify_checkpoint(Note(TEXT, [line]).to_bytes(), key).signers == {key: 7}
    for text in (TEXT + "more\n", "evil." + TEXT, TEXT.replace("\n5\n", "\n6\n")):
        with pytest.raises(SignatureError):
            verify_checkpoint(Note(text, [line]).to_bytes(), key)


def test_weak_ed25519_keys_are_refused():
    identity = (1).to_bytes(32, "little")
    assert not ed25519.is_valid(identity, identity + bytes(32), b"anything")
    # A point has order 8 when doubling it gives y = 0, that is when x^2 = -y^2 on the curve.
    p, y = 2**255 - 19, ed25519._ORDER_EIGHT
    assert (2 * y**2 - 1 - 121665 * pow(121666, -1, p) * y**4) % p == 0
    for weak in (0, 1, p - 1, p, p + 1, p + 3, y, p - y, y + 2**255):
        with pytest.raises(InputError, match="weak"):
            VerifierKey("name", KeyType.ED25519, weak.to_bytes(32, "little"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected NAME"),
        (str(KEY)[:-1], "truncated"),
        (str(KEY)[:-4], "29 bytes"),
        ("x" + str(KEY), "ID does not match"),
        ("a b" + str(KEY), "cannot name a key"),
        ("a+00000000+Aw==", "unknown signature type, 0x03"),
        ("a+00000000+AgAA", "not a DER"),
        (SIGNER.export(), "private key"),
    ],
)
def test_bad_keys(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        VerifierKey.parse(text)
    assert SIGNER.export()[-20:] not in str(caught.value)


def test_unknown_signatures_are_ignored_and_a_wrong_known_one_is_not():
    good = SIGNER.sign("two\n\nparagraphs\n")
    strangers = [Signature(ORIGIN, b"1234", b"x"), Signature("other", KEY.key_id, b"x" * 5000)] * 8
    for at in range(len(strangers) + 1):
        note = Note("two\n\nparagraphs\n", [*strangers[:at], good, *strangers[at:]])
        assert verify_note(note.to_bytes(), KEY) == "two\n\nparagraphs\n"
    with pytest.raises(SignatureError, match="not signed by example.com/log"):
        verify_note(Note(TEXT, strangers).to_bytes(), KEY)
    with pytest.raises(SignatureError, match="does not verify"):
        verify_note(NOTE + str(good).encode(), KEY)


@pytest.mark.parametrize(
    ("note", "cause"),
    [
        (b"", "is empty"),
        (NOTE[:-1], "truncated"),
        (NOTE + b"\n", "empty line after"),
        (NOTE + b"  \n", "empty line after"),
        (TEXT, "no signatures"),
        (NOTE.replace(b"\n", b"\r\n"), "CRLF"),
        (b"\xef\xbb\xbf" + NOTE, "byte-order mark"),
        (NOTE.decode().encode("utf-16"), "UTF-16"),
        (NOTE.decode().encode("cp1252"), "not UTF-8 .* another encoding"),
        (b"\x1b" + NOTE, r"control character \\x1b"),
        (NOTE + b"x" * 600_000, "larger than"),
        (NOTE + str(SIGNER.sign(TEXT)).encode() * 100, "more than 100"),
        (NOTE.decode().replace("\N{EM DASH}", "-"), "malformed signature line"),
        (sign_note(TEXT.replace("\n5\n", "\n05\n"), SIGNER), "size is not a plain number"),
        (sign_note(TEXT.replace("\n5\n", f"\n{2**64}\n"), SIGNER), "below 2"),
        (sign_note(f"{ORIGIN}\n5\nAAAA\n", SIGNER), "root has 3 bytes"),
        (sign_note(f"{ORIGIN}\n5\n{'A' * 42}B=\n", SIGNER), "not valid base64"),
        (sign_note(f"{ORIGIN}\n5\n", SIGNER), "needs an origin"),
        (sign_note(TEXT + "\nextension\n", SIGNER), "no empty line"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_malformed_checkpoints(note, cause):
    with pytest.raises(FormatError, match=cause):
        verify_checkpoint(note, KEY)


def test_origins_extensions_and_the_empty_root():
    note = sign_note("elsewhere " + TEXT + "one\ntwo\n", SIGNER)
    assert verify_checkpoint(note, KEY).extensions == ("one", "two")
    with pytest.raises(SignatureError, match="is of elsewhere"):
        verify_checkpoint(note, Policy(KEY, origin=ORIGIN))
    with pytest.raises(ProofError, match="empty log's root"):
        verify_checkpoint(sign_checkpoint(ORIGIN, Head(0, HEAD.root), SIGNER), KEY)


def test_k_of_n_witnesses():
    keys = [witness.verifier for witness in WITNESSES[:3]]
    assert len(verify_checkpoint(cosigned(2, 3, 0), Policy(KEY, keys, 2)).signers) == 3
    for note, policy in [
        (cosigned(0, 0, 3), Policy(KEY, [*keys, keys[0]], 2)),
        (cosigned(0, 1), Policy(KEY, keys)),
    ]:
        with pytest.raises(SignatureError, match="too few witnesses"):
            verify_checkpoint(note, policy)
    with pytest.raises(SignatureError, match="not signed by"):
        verify_checkpoint(sign_note(TEXT, *WITNESSES), Policy(KEY, keys))
    alias = VerifierKey("alias", KeyType.COSIGNATURE, keys[0].public)
    for arguments in [(KEY, keys, 4), (KEY, [keys[0], alias]), (KEY, [KEY]), ([],)]:
        with pytest.raises(InputError):
            Policy(*arguments)


POLICY = f"# comment\nlog {KEY} https://example.com/log\n" + "".join(
    f"witness {witness.verifier.name}\t{witness.verifier}\n" for witness in WITNESSES
)


def test_a_policy_file_with_groups():
    policy = Policy.parse(POLICY + "group a 2 w0 w1 w2\ngroup b all a w3\nquorum b\n")
    verify_checkpoint(cosigned(0, 2, 3), policy)
    for note in (cosigned(0, 1, 2), cosigned(0, 3), sign_note("x" + TEXT, SIGNER, *WITNESSES)):
        with pytest.raises(SignatureError):
            verify_checkpoint(note, policy)
    assert verify_checkpoint(NOTE, Policy.parse(POLICY + "quorum none\n")).head == HEAD


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("", "no quorum"),
        ("quorum w9", "line 7 .* not defined"),
        ("quorum w0\nquorum none", "line 8"),
        ("group g 2 w0 w0", "already a member"),
        ("group g 0 w0", "threshold"),
        ("group w0 any w1", "taken"),
        (f"witness again {WITNESSES[0].verifier}", "listed twice"),
    ],
)
def test_bad_policy_files(lines, cause):
    with pytest.raises(InputError, match=cause):
        Policy.parse(POLICY + lines)


def test_no_damaged_proof_file_verifies_or_crashes():
    parsed = ProofFile.parse(PROOF)
    assert parsed.to_bytes() == PROOF and parsed.extra == b"extra"
    assert parsed.verify(b"entry 2", KEY).head == HEAD
    rng, start = random.Random(1), PROOF.index(b"index")
    damaged = [PROOF[:length] for length in range(len(PROOF))]
    for at in range(start, len(PROOF)):
        damaged.append(PROOF[:at] + bytes([PROOF[at] ^ 1 << rng.randrange(8)]) + PROOF[at + 1 :])
    for data in damaged:
        with pytest.raises(Error) as caught:
            ProofFile.parse(data).verify(b"entry 2", KEY)
        assert isinstance(caught.value, ProofError) and str(caught.value).isprintable()


def test_a_policy_without_a_log_takes_its_key_from_elsewhere():
    text = f"witness w {WITNESSES[0].verifier}\nquorum w\n"
    assert verify_checkpoint(cosigned(0), Policy.parse(text, KEY)).head == HEAD
    for policy in (
        Policy.parse(text, KEY, "other"),
        Policy.parse(text, SignerKey.generate(ORIGIN).verifier),
    ):
        with pytest.raises(SignatureError):
            verify_checkpoint(cosigned(0), policy)
    with pytest.raises(InputError, match="at least one log key"):
        Policy.parse(text)


def test_a_key_of_the_wrong_type_for_its_role():
    right = WITNESSES[0].verifier
    plain = VerifierKey(right.name, KeyType.ED25519, right.public)
    with pytest.raises(InputError, match="line 1 .* a witness's key"):
        Policy.parse(f"log {right}\nquorum none\n")
    with pytest.raises(InputError, match="line 2 .* type 0x04, not 0x01") as caught:
        Policy.parse(f"log {KEY}\nwitness w {plain}\nquorum w\n")
    assert str(caught.value).endswith(str(right))
    with pytest.raises(SignatureError, match="too few .* type 0x04, not 0x01"):
        verify_checkpoint(cosigned(0), Policy(KEY, plain))


def test_a_sigsum_witness_is_known_by_its_key_and_counts_once():
    lines = [f"witness X+{n} {WITNESSES[n].verifier.public.hex()}\n" for n in (0, 1)]
    policy = Policy.parse(f"log {KEY}\n{''.join(lines)}group g all X+0 X+1\nquorum g\n")
    assert len(verify_checkpoint(cosigned(0, 1), policy).signers) == 3
    alias = SignerKey("alias", WITNESSES[0]._seed, KeyType.COSIGNATURE)
    with pytest.raises(SignatureError, match="1 of 2"):
        verify_checkpoint(sign_note(TEXT, SIGNER, WITNESSES[0], alias), policy)


def test_different_entries_never_print_the_same():
    pieces = [b"", b"\\", b"n", b"\n", b"x85", b"\x85", "\x85".encode(), b" ", b"x20", b"\xc2"]
    entries = {b"".join(parts) for parts in itertools.product(pieces, repeat=4)}
    shown = {escaped(entry).rstrip() for entry in entries}
    assert len(shown) == len(entries) and all(text.isprintable() for text in shown)
