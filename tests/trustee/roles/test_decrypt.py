import io
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import ORIGIN, SECRET, Borrowed, World
from translog import DurableLog
from trustee import Code, DecryptionError, InputError, PrivateKey, PublicKey
from trustee.formats import crypto, wire
from trustee.formats.envelope import CHUNK, Envelope
from trustee.formats.wire import Type


class Pipe(io.RawIOBase):
    """Cannot seek, and gives few bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read(self, size):
        return self.data.read(min(size, 5000))


def on_decrypt(lie):
    return lambda message, reply: lie(message) if message[1] == Type.DECRYPT else reply


@pytest.mark.parametrize("size", [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK])
def test_round_trip(world, size):
    data, sealed = os.urandom(size), io.BytesIO()
    trustee.encrypt(Pipe(data), sealed, trustees=world.cards, anyone=True)
    assert world.open(sealed.getvalue(), key=PrivateKey.generate()) == data


def test_any_m_trustees_suffice_and_fewer_log_nothing(tmp_path):
    world = World(tmp_path, simulators=5)
    sealed, receipt = world.seal()
    assert receipt.header.threshold == 3
    for down in itertools.combinations([card.name for card in world.cards], 2):
        world.down = set(down)
        assert world.open(sealed) == SECRET
        assert {card.name for card in world.last.failures} == world.down
    world.down = {"t0", "t1", "t2"}
    with pytest.raises(DecryptionError, match="2 of the 3 .* nothing was logged .*t0: it is swi"):
        world.open(sealed)
    assert world.log.latest().size == 10


@pytest.mark.parametrize("lie", ["wrong share", "junk", "short", "stale", "ahead", "escape"])
def test_a_liar_is_named_and_stops_nothing(world, lie):
    sealed, receipt = world.seal()
    info = wire.reply_info(receipt.record_id, world.cards[0].hash)
    wrong = crypto.hpke_seal(world.reader.public.wrap_key, info, bytes(64))
    ahead = wire.message(0x81, replace(world.devices[0].status(), size=2**63).encode())
    world.tamper["t0"], expected = {
        "wrong share": (on_decrypt(lambda _: wire.message(0x83, wrong)), "a wrong share"),
        "junk": (on_decrypt(lambda _: wire.message(0x83, bytes(112))), "a wrong share"),
        "short": (on_decrypt(lambda _: b"\1"), "broke the protocol"),
        "stale": (on_decrypt(lambda _: wire.refusal(Code.STALE)), "later checkpoint"),
        "ahead": (lambda *_: ahead, "it has seen 9223372036854775808 entries"),
        "escape": (on_decrypt(lambda _: wire.refusal(99, "\x1b[2J")), "code 99: \\x1b[2J"),
    }[lie]
    assert world.open(sealed) == SECRET
    assert expected in world.last.failures[world.cards[0]]


def test_a_trustee_that_hangs_is_left_behind(world, monkeypatch):
    monkeypatch.setattr("trustee.roles.session._GRACE", 0.05)
    sealed, _ = world.seal()
    over = threading.Event()

    def connect(card):
        if card.name == "t0":
            over.wait()
        return world.connect(card)

    try:
        assert world.open(sealed, connect=connect) == SECRET
    finally:
        over.set()
    assert [card.name for card in world.last.trustees] == ["t1", "t2"]


def test_a_reader_who_is_overtaken_proves_again(world):
    sealed, _ = world.seal(threshold=3)
    overtaken = []

    class Raced(Borrowed):
        def exchange(self, message):
            if message[1] == Type.DECRYPT and len(overtaken) < 3:
                overtaken.append(self.device.decrypt(world.ask(sealed, purpose="a rival")))
            return super().exchange(message)

    def connect(card):
        return Raced(world.devices[0]) if card.name == "t0" else world.connect(card)

    assert world.open(sealed, connect=connect) == SECRET
    assert world.devices[0].status().size == 4


def test_many_readers_share_the_log_and_the_trustees(world):
    sealed, receipt = world.seal(threshold=3)
    with ThreadPoolExecutor(6) as pool:
        opened = pool.map(lambda n: world.open(sealed, purpose=str(n), connect=None), range(18))
        assert list(opened) == [SECRET] * 18
    assert sorted(int(f.purpose) for f in world.audit(receipt).findings) == list(range(18))


def test_mistakes_are_caught_before_anything_is_logged(world, tmp_path):
    sealed, _ = world.seal()
    other = DurableLog.create(tmp_path / "other", ORIGIN)
    for data, changes, cause in [
        (sealed, {"key": PrivateKey.generate()}, "does not name this reader"),
        (sealed, {"trustees": world.cards[:1] * 2}, "cards given cover 1"),
        (sealed, {"purpose": " "}, "purpose is empty"),
        (sealed, {"purpose": "é" * 513}, "1026 bytes, and the limit is 1024"),
        (sealed, {"purpose": "\udcff"}, "not valid Unicode"),
        (sealed, {"log": tmp_path / "other"}, "not signed by"),
        (sealed[:-1], {}, "truncated"),
        (sealed + b"\n", {}, "bytes added"),
    ]:
        with pytest.raises(trustee.TrusteeError, match=cause):
            world.open(data, **changes)
    assert world.log.latest().size == other.latest().size == 0


def test_no_cut_or_flipped_file_opens(world):
    sealed, _ = world.seal()
    for at in range(len(sealed)):
        with pytest.raises(InputError):
            world.open(sealed[:at])
    assert world.log.latest().size == 0
    for at in range(0, len(sealed), 3):
        with pytest.raises(trustee.TrusteeError):
            world.open(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :])


@pytest.mark.parametrize("damage", ["flip", "swap", "drop", "cut", "add"])
def test_a_damaged_payload_leaves_no_plaintext(world, tmp_path, damage):
    sealed, _ = world.seal(os.urandom(2 * CHUNK + 9))
    start, step = len(Envelope.read(io.BytesIO(sealed)).encode()), CHUNK + 20
    head, (a, b, c) = sealed[:start], (sealed[start + i * step :][:step] for i in range(3))
    payload = {
        "flip": a + b + c[:-1] + bytes([c[-1] ^ 1]),
        "swap": b + a + c,
        "drop": a + c,
        "cut": a + b,
        "add": a + b + c + b"x",
    }[damage]
    (out := tmp_path / "out").mkdir()
    who = {"trustees": world.cards, "log": world.log_path, "key": world.reader, "purpose": "x"}
    with pytest.raises(trustee.TrusteeError, match="altered|truncated|after its end"):
        trustee.decrypt(Pipe(head + payload), out / "plain", **who)
    assert list(out.iterdir()) == []


def test_bad_parties_are_refused(world):
    a, b, _ = world.cards
    reader = world.reader.public
    for changes, cause in [
        ({"threshold": 0}, "from 1 to 3"),
        ({"threshold": 4}, "from 1 to 3"),
        ({"trustees": []}, "1 to 16 trustees"),
        ({"trustees": [a, a]}, "occurs twice"),
        ({"trustees": [a, replace(b, wrap_key=a.wrap_key)]}, "occurs twice"),
        ({"trustees": [a, replace(b, sign_key=a.sign_key)]}, "occurs twice"),
        ({"trustees": [a, replace(b, origin="elsewhere")]}, "different logs"),
        ({"trustees": [replace(a, kind=9)]}, "kind 9"),
        ({"readers": [reader, reader]}, "occurs twice"),
        ({"readers": [reader] * 33}, "at most 32"),
        ({"readers": []}, "name the readers"),
        ({"anyone": True}, "not both"),
        ({"readers": [PublicKey(bytes(32), reader.wrap_key)]}, "weak"),
        ({"readers": [PublicKey(reader.sign_key, bytes(32))]}, "weak"),
    ]:
        with pytest.raises(InputError, match=cause):
            world.seal(**changes)
