import itertools
import os
import random
import shutil
import threading
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import ORIGIN, World
from translog import DurableLog
from trustee import InputError, Options, PrivateKey, Receipt, Verdict, format_audit
from trustee.formats import wire
from trustee.formats.record import Request
from trustee.kinds import Evidence, Kind, Use
from trustee.roles.auditing.sieve import Sieve

CLEAN, REQUESTED, UNKNOWN = Verdict.NOT_REQUESTED, Verdict.REQUESTED, Verdict.CANNOT_TELL


def fill(world, count):
    world.log.extend([b"filler %d" % n for n in range(count)])


def bundle(world, name):
    return world.log_path / "public/tile/entries" / name


def test_only_the_requested_record_is_reported(world):
    (sealed, receipt), (_, other) = world.seal(), world.seal()
    world.log.extend([b"", b"TLGR\1", os.urandom(5000), other.record_id[:31], other.record_id[31:]])
    world.open(sealed, purpose="a warrant")
    first, second = trustee.audit([receipt, other], trustees=world.cards, log=world.log_path)
    assert (first.verdict, second.verdict) == (REQUESTED, CLEAN)
    [found] = first.findings
    assert (found.index, found.reader, found.purpose) == (5, world.reader.public, "a warrant")
    assert found.problem is None


def test_every_entry_with_the_id_is_reported_and_marked(world):
    _, receipt = world.seal()
    rid = receipt.record_id
    good = Request.sign(world.reader, rid, "x", 2**64 - 1).encode()
    cases = {
        rid: "does not start with TLGR",
        bytes(60_000) + rid: "does not start with TLGR",
        b"see " + rid.hex().encode(): "does not start with TLGR",
        b"TLGR\2" + good[5:]: "version 2",
        good[:-1]: "truncated",
        Request.sign(world.reader, rid, "x" * 1024, 0).encode() + b"!": "after its end",
        good[:-64] + bytes(64): "signature is wrong",
        Request.sign(PrivateKey.generate(), rid, "x", 0).encode(): "does not name its reader",
        Request.sign(world.reader, bytes(32), rid.hex(), 0).encode(): "another record",
    }
    world.log.extend([*cases, good])
    result = world.audit(receipt)
    assert result.verdict == REQUESTED
    for finding, problem in zip(result.findings[:-1], cases.values(), strict=True):
        assert problem in finding.problem
    assert format_audit(result, "file").count("UNVERIFIED") == len(cases)


@pytest.mark.parametrize("count", [1, 40])
def test_the_sieve_finds_an_id_at_every_offset(count):
    rng = random.Random(count)
    ids = [rng.randbytes(32) for _ in range(count)]
    sieve = Sieve(ids)
    for before, after in itertools.product(range(50), range(9)):
        wanted = rng.choice(ids)
        spelling = rng.choice(
            [wanted, wanted, wanted.hex().encode(), wanted.hex().upper().encode()]
        )
        entries = [rng.randbytes(before), spelling + rng.randbytes(after)]
        assert list(sieve.search(entries)) == [(1, wanted)]
    assert list(sieve.search([ids[0][:20], ids[0][20:]])) == []


@pytest.mark.parametrize(("m", "f"), [(1, 0), (2, 0), (2, 1), (3, 2), (4, 0), (4, 3)])
def test_the_quorum_is_n_minus_m_plus_1_plus_f(tmp_path, m, f):
    world = World(tmp_path, simulators=4)
    _, receipt = world.seal(threshold=m)
    for up in range(5):
        world.down = {card.name for card in world.cards[up:]}
        result = world.audit(receipt, dishonest=f)
        assert result.verdict == (CLEAN if up >= 4 - m + 1 + f else UNKNOWN)
        assert {t.name for t in result.trustees if t.doubts} == world.down
    for bad in (-1, m):
        with pytest.raises(InputError, match="dishonest"):
            world.audit(receipt, dishonest=bad)


def test_a_secret_decryption_never_audits_clean(world):
    """For every quorum that decrypts on a fork, and every set of trustees that then answers."""
    for number, pair in enumerate(itertools.combinations(range(3), 2)):
        (folder := world.folder / str(number)).mkdir()
        w = World(folder)
        sealed, receipt = w.seal()
        w.open(sealed, log=w.fork(), trustees=[w.cards[i] for i in pair])
        for cover in range(3):
            for size in range(4):
                for down in itertools.combinations(["t0", "t1", "t2"], size):
                    w.down = set(down)
                    assert w.audit(receipt).verdict == UNKNOWN
            w.log.append(b"cover %d" % cover)


def test_only_distinct_named_trustees_count(world, tmp_path):
    a, b, c = world.cards
    _, receipt = world.seal(trustees=[a, b], threshold=1)
    assert world.audit(receipt, trustees=[a, b]).verdict == CLEAN
    for cards in ([a], [a, a], [a, replace(a, address="elsewhere")], [a, c], [c], []):
        assert world.audit(receipt, trustees=cards).verdict == UNKNOWN
    assert world.audit(receipt).warnings == ("the record does not name these trustees: t2",)
    impostor = world.audit(receipt, connect=lambda _: world.connect(a))
    assert impostor.verdict == UNKNOWN
    assert "not by the trustee on this card" in impostor.trustees[1].doubts[0]


def test_a_replayed_or_altered_attestation_does_not_count(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    old = world.devices[0].exchange(wire.message(wire.Type.ATTEST, bytes(32)))
    world.open(sealed, log=world.fork())
    for tamper in (lambda *_: old, lambda _, reply: old[:74] + reply[74:]):
        world.tamper["t0"] = tamper
        result = world.audit(receipt)
        assert result.verdict == UNKNOWN
        assert "not fresh" in result.trustees[0].doubts[0]


def test_the_checkpoint_is_read_after_the_attestations(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])

    def connect(card):
        world.open(sealed)
        return world.connect(card)

    result = world.audit(receipt, connect=connect)
    assert (result.verdict, result.causes) == (REQUESTED, ())


@pytest.mark.parametrize("damage", ["missing", "altered", "cut"])
def test_a_withheld_entry_is_a_doubt_and_a_request_outranks_it(world, damage):
    (sealed, receipt), (_, other) = world.seal(), world.seal()
    fill(world, 600)
    world.open(sealed)
    data = bundle(world, "001").read_bytes()
    bundle(world, "001").unlink()
    if damage != "missing":
        bundle(world, "001").write_bytes(data[:-1] + (b"!" if damage == "altered" else b""))
    world.down = {"t1", "t2"}
    assert world.audit(receipt).verdict == REQUESTED
    world.down = set()
    result = world.audit(other)
    assert result.verdict == UNKNOWN
    assert "entries/001" in result.causes[0]


def test_a_request_is_reported_even_if_the_hashes_are_gone(world):
    sealed, receipt = world.seal()
    world.open(sealed)
    shutil.rmtree(world.log_path / "public/tile/0")
    [found] = world.audit(receipt).findings
    assert "does not match a signed checkpoint" in found.problem


def test_the_search_of_a_broken_log_ends(world, monkeypatch):
    monkeypatch.setattr("trustee.roles.auditing.search._MAX_DAMAGE", 2)
    _, receipt = world.seal()
    fill(world, 1100)
    shutil.rmtree(world.log_path / "public/tile/1")
    result = world.audit(receipt)
    assert (result.verdict, result.entries_read) == (UNKNOWN, 512)


def test_a_missing_broken_or_foreign_log_is_cannot_tell(world, tmp_path):
    _, receipt = world.seal()
    DurableLog.create(tmp_path / "other", ORIGIN)
    assert "not the trustees' log" in world.audit(receipt, log=tmp_path / "other").causes[0]
    assert "no log at" in world.audit(receipt, log=tmp_path / "none").causes[0]
    checkpoint = world.log_path / "public/checkpoint"
    note = checkpoint.read_bytes()
    for data, cause in [(note[:-9], "truncated"), (note.replace(b"\n", b"\r\n"), "CRLF")]:
        checkpoint.unlink()
        checkpoint.write_bytes(data)
        assert cause in world.audit(receipt).causes[0]


def test_a_repeated_audit_reads_only_new_entries_and_keeps_findings(world, tmp_path):
    (sealed, receipt), (_, other) = world.seal(), world.seal()
    state, calls = tmp_path / "state", []
    fill(world, 600)
    world.open(sealed)
    first = world.audit(receipt, state=state, progress=lambda *call: calls.append(call))
    assert (first.entries_read, calls[-1]) == (601, (601, 601))
    fill(world, 10)
    again = world.audit(receipt, state=state)
    assert (again.entries_read, again.findings, again.causes) == (10, first.findings, ())
    assert world.audit(other, state=state).entries_read == 611
    shutil.rmtree(world.log_path)
    assert world.audit(receipt, state=state).findings == first.findings


def test_saved_state_never_skips_what_was_not_read(world, tmp_path):
    sealed, receipt = world.seal()
    state = tmp_path / "state"
    world.open(sealed)
    fill(world, 600)
    bundle(world, "000").rename(tmp_path / "hidden")
    assert world.audit(receipt, state=state).verdict == UNKNOWN
    (tmp_path / "hidden").rename(bundle(world, "000"))
    assert world.audit(receipt, state=state).verdict == REQUESTED


def test_a_new_record_beside_an_old_one_starts_from_the_beginning(world, tmp_path):
    (_, old), (sealed, new) = world.seal(), world.seal()
    world.open(sealed)
    place = {"trustees": world.cards, "log": world.log_path, "state": tmp_path / "state"}
    trustee.audit([old], **place)
    assert [a.verdict for a in trustee.audit([old, new], **place)] == [CLEAN, REQUESTED]


def test_a_log_rewritten_since_the_last_audit_is_read_again(world, tmp_path):
    (sealed, receipt), (_, other) = world.seal(), world.seal()
    fork, state = world.fork(), tmp_path / "state"
    fill(world, 1)
    assert [world.audit(r, state=state).verdict for r in (receipt, other)] == [CLEAN, CLEAN]
    world.open(sealed, log=fork)
    assert world.audit(receipt, state=state, log=fork).verdict == REQUESTED
    assert "an earlier audit saw other" in world.audit(other, state=state, log=fork).causes[0]


def test_damaged_state_is_a_doubt_and_is_left_alone(world, tmp_path):
    _, receipt = world.seal()
    fill(world, 3)
    world.audit(receipt, state=tmp_path / "state")
    [path] = (tmp_path / "state").iterdir()
    good, head = path.read_bytes(), (3).to_bytes(8) + world.log.latest().head().root
    later = good[:63] + b"\3" + good[64:]
    for data in (b"", b"[]", good[:5000], later, good.replace(head, bytes(8) + head[8:])):
        path.write_bytes(data)
        assert "delete it" in world.audit(receipt, state=path.parent).causes[0]
        assert path.read_bytes() == data
    unsaved = world.audit(receipt, state=path / "below a file")
    assert (unsaved.verdict, len(unsaved.warnings)) == (CLEAN, 1)


@pytest.fixture
def evidence(monkeypatch):
    """What t0's evidence shows."""
    shown = Evidence()

    def examine(self, card, *_):
        return (
            Evidence(shown.uses, [*shown.doubts], [*shown.notes])
            if card.name == "t0"
            else Evidence()
        )

    monkeypatch.setattr(Kind, "examine", examine)
    return shown


def test_a_use_of_a_key_outlasts_a_quorum_and_the_trustee(world, evidence, tmp_path):
    _, receipt = world.seal()
    evidence.uses.append(Use(receipt.record_id))
    assert "t0 used its key" in world.audit(receipt, state=tmp_path / "state").causes[0]
    world.down = {"t0"}
    assert world.audit(receipt, state=tmp_path / "state").verdict == UNKNOWN


@pytest.mark.parametrize(("index", "counted"), [(1, True), (0, False), (9, False), (None, False)])
def test_other_uses_must_be_explained_by_the_log(world, evidence, tmp_path, index, counted):
    _, receipt = world.seal()
    world.log.extend([b"junk", b"A" * 32])
    world.audit(receipt, state=tmp_path / "state")
    evidence.uses.append(Use(b"A" * 32, index))
    world.down = {"t2"}
    for state in (None, tmp_path / "state", tmp_path / "state"):
        assert world.audit(receipt, state=state).verdict == (CLEAN if counted else UNKNOWN)


def test_a_doubted_trustee_drops_out_and_notes_are_shown(world, evidence):
    _, receipt = world.seal()
    evidence.doubts.append("a gap")
    evidence.notes.append("a weak mode")
    text = format_audit(world.audit(receipt), "file")
    assert "NOT REQUESTED" in text
    assert "t0 is not counted: a gap" in text
    assert "t0: a weak mode" in text
    world.down = {"t1"}
    assert world.audit(receipt).verdict == UNKNOWN


def test_an_anchor_cannot_be_swapped(world, monkeypatch):
    monkeypatch.setattr(Kind, "anchor", lambda *_: b"counter 5")
    _, receipt = world.seal()
    assert Receipt.decode(receipt.encode()).anchors == (b"counter 5",) * 3
    with pytest.raises(InputError, match="anchors"):
        Receipt.decode(receipt.encode().replace(b"counter 5", b"counter 9", 1))
    for anchors in [(b"counter 9",) * 3, receipt.anchors[:2]]:
        with pytest.raises(InputError, match="anchors"):
            Receipt(receipt.header, anchors)


def test_a_simulator_cannot_pass_for_hardware_in_silence(world):
    _, receipt = world.seal()
    result = world.audit(
        receipt, options=Options(tpm_roots=(b"a root",), trusted_images=(bytes(32),))
    )
    assert "t0: it is not a TPM (simulator), so --tpm-root" in format_audit(result, "file")
    assert "--trust-image" in result.trustees[0].notes[1]
    assert result.to_json()["trustees"][0]["kind"] == "simulator"


@pytest.mark.parametrize("hook", ["examine", "check_card"])
def test_evidence_that_crashes_its_parser_hides_no_request(world, monkeypatch, hook):
    sealed, receipt = world.seal()
    world.open(sealed)
    monkeypatch.setattr(Kind, hook, lambda *_: 1 // 0)
    result = world.audit(receipt)
    assert result.verdict == REQUESTED
    assert "evidence cannot be read" in result.trustees[0].doubts[0]


def test_a_trustee_that_never_finishes_hides_no_request(world):
    sealed, receipt = world.seal()
    world.open(sealed)
    over = threading.Event()

    def connect(card):
        device = world.connect(card)
        if card.name == "t0":
            device.local, device.tamper = False, lambda _, reply: over.wait() and reply
        return device

    try:
        result = world.audit(receipt, connect=connect, options=Options(timeout=0.02))
    finally:
        over.set()
    assert result.verdict == REQUESTED
    assert "did not finish" in result.trustees[0].doubts[0]
