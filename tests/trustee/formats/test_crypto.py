import itertools
import json
import random

import pytest
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils, x25519
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

from trustee import Card, InputError
from trustee.formats import crypto, shamir
from trustee.formats.card import wrap_label


def test_rfc_9180_vectors(shared):
    """All four suites check the library; ours also checks our own call of it."""
    kems = {32: hpke.KEM.X25519, 16: hpke.KEM.P256}
    aeads = {1: hpke.AEAD.AES_128_GCM, 3: hpke.AEAD.CHACHA20_POLY1305}
    ours = 0
    for vector in json.loads((shared / "log-vectors/hpke/base.json").read_text()):
        v = {k: bytes.fromhex(vector[k]) for k in ("skRm", "pkRm", "enc", "info", "key")}
        first = {k: bytes.fromhex(x) for k, x in vector["encryptions"][0].items() if k != "seq"}
        if vector["kem_id"] == 32:
            key = x25519.X25519PrivateKey.from_private_bytes(v["skRm"])
        else:
            key = ec.derive_private_key(int.from_bytes(v["skRm"]), ec.SECP256R1())
        suite = hpke.Suite(kems[vector["kem_id"]], hpke.KDF.HKDF_SHA256, aeads[vector["aead_id"]])
        cipher = (ChaCha20Poly1305 if vector["aead_id"] == 3 else AESGCM)(v["key"])
        assert cipher.encrypt(first["nonce"], first["pt"], first["aad"]) == first["ct"]

        # We use no associated data, so seal without it under the vector's key and nonce.
        sealed = v["enc"] + cipher.encrypt(first["nonce"], first["pt"], None)
        assert suite.decrypt(sealed, key, v["info"]) == first["pt"]
        if (vector["kem_id"], vector["aead_id"]) == (32, 3):
            assert crypto.x25519_public(v["skRm"]) == v["pkRm"]
            assert crypto.hpke_open(v["skRm"], v["info"], sealed) == first["pt"]
            ours += 1
    assert ours == 1


def test_hpke_binds_info_and_every_bit():
    secret = bytes(range(32))
    sealed = crypto.hpke_seal(crypto.x25519_public(secret), b"record", b"share")
    assert crypto.hpke_open(secret, b"record", sealed) == b"share"
    assert crypto.hpke_open(secret, b"recorD", sealed) is None
    for bit in range(len(sealed) * 8):
        flipped = (int.from_bytes(sealed) ^ 1 << bit).to_bytes(len(sealed))
        assert crypto.hpke_open(secret, b"record", flipped) is None
    for length in range(len(sealed)):
        assert crypto.hpke_open(secret, b"record", sealed[:length]) is None
    assert crypto.hpke_open(secret, b"record", bytes(32) + sealed[32:]) is None
    with pytest.raises(InputError, match="weak"):
        crypto.hpke_seal(bytes(32), b"", b"share")


def test_the_short_label_holds_the_whole_id_and_one_zero():
    assert wrap_label(bytes(32), 3) == b"\1" * 33 + b"\0"
    assert wrap_label((255 + 254).to_bytes(32), 3) == b"\1" * 31 + b"\2\xff\0"
    for number in [2**256 - 1, *(1 << bit for bit in range(256))]:
        label = wrap_label(number.to_bytes(32), 3)
        assert (len(label), label.index(0)) == (34, 33)
        assert sum((digit - 1) * 255 ** (32 - at) for at, digit in enumerate(label[:33])) == number


@pytest.mark.parametrize(("suite", "size"), [(2, 62), (3, 34)])
def test_the_tpm_suites_bind_the_record_and_check_signatures(suite, size):
    wrapping, signing = (
        rsa.generate_private_key(65537, 2048),
        ec.derive_private_key(7, ec.SECP256R1()),
    )
    point = signing.public_key().public_numbers()
    modulus = wrapping.public_key().public_numbers().n.to_bytes(256)
    sign_key = b"\4" + point.x.to_bytes(32) + point.y.to_bytes(32)
    card = Card(2, suite, modulus, sign_key, "o", bytes(32))
    assert Card.decode(card.encode()) == card

    def unwrap(record_id, wrapped):
        label = wrap_label(record_id, suite)
        scheme = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), label)
        return wrapping.decrypt(wrapped, scheme)

    wrapped = card.wrap(bytes(32), b"share")
    assert unwrap(bytes(32), wrapped) == b"share"
    with pytest.raises(ValueError, match="ecryption failed"):
        unwrap(bytes(31) + b"\1", wrapped)
    assert wrap_label(bytes(32), suite).index(0) == size - 1

    r, s = utils.decode_dss_signature(signing.sign(b"said", ec.ECDSA(hashes.SHA256())))
    assert card.signed(r.to_bytes(32) + s.to_bytes(32), b"said")
    assert not card.signed(r.to_bytes(32) + s.to_bytes(32), b"unsaid")
    assert not card.signed(bytes(64), b"said")


def test_the_field_is_prime():
    assert all(pow(base, shamir.PRIME - 1, shamir.PRIME) == 1 for base in (2, 3, 5, 7, 11))


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 3), (2, 3), (3, 5), (15, 16), (16, 16)])
def test_any_m_shares_give_the_secret_and_fewer_do_not(m, n):
    secret = random.Random(m).randrange(shamir.PRIME)
    shares = list(enumerate(shamir.split(secret, m, n)))
    for some in itertools.combinations(shares, m):
        assert shamir.combine(dict(some)) == secret
        assert shamir.combine(dict(some[1:])) != secret
