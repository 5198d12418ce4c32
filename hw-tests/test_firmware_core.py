"""The C core on the host board: against the Python trustee, under a fuzzer, and on a bad line."""

import gzip
import json
import random
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import translog
from tests.trustee.firmware.boards import PATIENCE, SOAK, built, host_board
from tests.trustee.firmware.twin import Twins
from trustee import Card, Code, Condition, check_card
from trustee.conformance import conform
from trustee.conformance.model import Model
from trustee.conformance.stage import OWNER, Record, Stage
from trustee.firmware.host import CoreProofs
from trustee.formats import crypto, wire
from trustee.formats.framing import Deframer, frame
from trustee.formats.wire import Type
from trustee.options import Options

STORED = Path(__file__).parent.parent / "tests" / "trustee" / "firmware" / "stored"
STATUS = wire.message(Type.STATUS)


@pytest.fixture
def board(tmp_path):
    with host_board(tmp_path) as board:
        yield board


def corrupt(rng, data):
    data, at = bytearray(data), rng.randrange(len(data))
    match rng.randrange(6):
        case 0:
            del data[at + 1 :]
        case 1:
            data[at:at] = rng.randbytes(rng.choice([1, 32, 64]))
        case 2:
            data[rng.randrange(min(8, len(data)))] = rng.choice([0, 1, 2, 16, 17, 32, 33])
        case 3:
            other = rng.randrange(len(data)) // 8 * 8
            data[at // 8 * 8 : at // 8 * 8 + 32] = data[other : other + 32]
        case _:
            data[at] ^= 1 << rng.randrange(8)
    return bytes(data)


def deep_request(s):
    """One part is corrupted before the rest is signed and proved, so later checks are reached."""
    rng, share, part = s.rng, s.junk(64), s.rng.randrange(7)
    header = s.header(share, readers=rng.randrange(3)).encode()
    record = s.wrap(corrupt(rng, header) if part == 0 else header, share)
    if part == 1:
        record = Record(record.header, corrupt(rng, record.wrapped))
    entry = s.entry(record)
    if part == 2:
        body = corrupt(rng, entry[:-64])
        entry = body + s.reader.sign(body)
    asked = s.logged(record, entry)
    if part in (3, 4):
        name = "presence" if part == 3 else "extension"
        hashes = [*getattr(asked, name), s.junk()]
        del hashes[rng.randrange(len(hashes))]
        asked = replace(asked, **{name: tuple(hashes[: rng.choice([-1, 64, 64])])})
    if part == 5:
        sizes = {
            "index": asked.index ^ 1 << rng.randrange(9),
            "size": asked.size ^ rng.randrange(8),
        }
        name = rng.choice(list(sizes))
        asked = s.sign(replace(asked, **{name: sizes[name]}))
    return wire.message(Type.DECRYPT, asked.encode())


def test_the_core_and_the_python_trustee_decide_alike(tmp_path):
    wanted = 100_000 if SOAK else 1_500
    with host_board(tmp_path) as board:
        twins, seed = Twins(board), 0
        while twins.decisions.total() < wanted:
            conform(twins, seed=(seed := seed + 1), rounds=2, corruptions=30)
            stage = Stage(random.Random(seed), Model(), 2 ** (seed % 50 + 1))
            twins.exchange(stage.provision())
            stage.card = twins.card()
            for _ in range(400):
                twins.exchange(deep_request(stage))
                stage.model.size = twins.status().size
                stage.log.size = max(stage.log.size, stage.model.size)
                if stage.log.size > 2**62 or stage.model.size > stage.log.size:
                    break
            twins.reset(OWNER)
    names = {Code(code).name if code else "accepted": n for code, n in twins.decisions.items()}
    print(f"\n{twins.decisions.total():,} requests, decided alike: {names}")
    assert set(twins.decisions) >= set(Code) - {Code.DAMAGED, Code.FORBIDDEN, Code.FAILED}
    assert twins.decisions[None] > wanted / 20


def test_a_seeded_fuzz_reaches_every_answer_and_trips_no_sanitizer():
    command = [built("checks") / "fuzz-core", "10000000" if SOAK else "100000", "1"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    answers = {int(line.split()[0]) for line in lines}
    replies = {type_ + wire.REPLY for type_ in Type if type_ != Type.EVIDENCE}
    assert answers == (set(Code) - {Code.FORBIDDEN}) | replies


def test_the_c_verifiers_accept_a_proof_for_the_same_claims_as_translog():
    core, log = CoreProofs(built("host") / "libproofs.so"), translog.MerkleLog()
    log.extend(bytes([i]) for i in range(18))
    heads = [log.head(size) for size in range(19)]

    def accepts(verify, *claim):
        try:
            verify(*claim)
        except translog.ProofError:
            return False
        return True

    for head in heads:
        for at in range(head.size):
            present = log.prove_presence(at, head.size)
            grown = log.prove_extension(at, head.size)
            leaf = crypto.sha256(bytes([0, at]))
            assert core.presence(present.hashes, leaf, at, head.size, head.root)
            assert core.extension(grown.hashes, at, heads[at].root, head.size, head.root)
            for size in range(19):
                other = replace(head, size=size)
                assert core.presence(present.hashes, leaf, at, size, head.root) == accepts(
                    translog.verify_presence, replace(present, size=size), bytes([at]), other
                )
                assert core.extension(grown.hashes, at, heads[at].root, size, head.root) == accepts(
                    translog.verify_extension, replace(grown, size=size), heads[at], other
                )
    assert not core.extension([], 0, heads[1].root, 1, heads[1].root)


def tags_answered(board, stream):
    board.write(stream + frame(b"last", STATUS))
    deframer, tags = Deframer(), []
    while b"last" not in tags:
        data = board.read(4096, PATIENCE)
        assert data
        tags += [tag for tag, _ in deframer.feed(data)]
    return tags[:-1]


def test_only_whole_frames_are_answered(board):
    good = frame(b"good", STATUS)
    for bad in (
        good[:-3],
        good[:3] + b"\x7f" + good[4:],
        b"\0" * 5,
        frame(b"tiny", b"\1"),
        frame(b"echo", wire.message(Type.STATUS + wire.REPLY)),
        frame(b"long", STATUS + b"x" * (wire.MAX_MESSAGE - 1)),
        b"\xff" * 20000,
        b"\0rescu\0rescue!\0",
        random.Random(1).randbytes(20000),
    ):
        assert tags_answered(board, bad + good) == [b"good"]


def test_frames_of_every_length_around_a_cobs_block_are_understood(board):
    lengths = [*range(235, 262), *range(490, 512), wire.MAX_MESSAGE - 2]
    for filler in (b"x", b"\0"):
        frames = [frame(b"tag!", STATUS + filler * length) for length in lengths]
        assert len(tags_answered(board, b"".join(frames))) == len(lengths)


def test_the_first_releases_flash_still_opens(tmp_path):
    known = json.loads((STORED / "device-v1.json").read_text())
    (tmp_path / "flash.bin").write_bytes(gzip.decompress((STORED / "flash-v1.gz").read_bytes()))
    card = Card.from_text(known["card"])
    data = {name: bytes.fromhex(text) for name, text in known["hex"].items()}
    with host_board(tmp_path) as board:
        assert board.card() == card
        assert (board.status().size, board.status().root) == (known["size"], data["root"])
        check_card(card, board, Options(trusted_images=(data["second_image"],)))
        sealed = board.exchange(data["request"])[2:]
    assert crypto.hpke_open(data["reader"], data["info"], sealed) == data["share"]


def test_a_stored_sealed_flash_opens_under_its_own_keys_only(tmp_path):
    """Earl Grey's formats, on the host board."""
    card, keys = Card.load(STORED / "sealed-v1.trustee"), bytes(range(64))
    flash = gzip.decompress((STORED / "sealed-flash-v1.gz").read_bytes())
    assert card.sign_key not in flash
    (tmp_path / "flash.bin").write_bytes(flash)
    for wrong in (bytes(32) + keys[32:], keys[:32] + bytes(32)):
        (tmp_path / "flash.bin.keys").write_bytes(wrong)
        with host_board(tmp_path) as board:
            assert board.status().condition == Condition.DAMAGED
    (tmp_path / "flash.bin.keys").write_bytes(keys)
    with host_board(tmp_path) as board:
        assert board.status().size == 1
        check_card(card, board)
