"""Power cuts in every flash operation, and damaged flash, on the host board."""

import itertools
import subprocess

import pytest

import trustee
from tests.trustee.firmware import boards
from tests.trustee.firmware.boards import BANKS, CELL, PAGE, PATIENCE, SOAK, built, flip, overwrite
from tests.trustee.support import SECRET, World
from trustee import Code, Condition, RefusedError, Verdict
from trustee.firmware import FlashError, Image
from trustee.firmware.flashing import send
from trustee.firmware.host import PLACEHOLDER, Cut, PowerCutError

TEARS = [(0, "head"), (3, "head"), (300, "head"), (PAGE, "head"), (300, "tail"), (1, "scatter")]
if SOAK:
    TEARS += [(done, tear) for done in range(1, 600, 13) for tear in ("head", "tail", "scatter")]


@pytest.fixture
def board(tmp_path):
    with boards.host_board(tmp_path / "board", sanitized=False) as board:
        yield board


@pytest.fixture
def world(board, tmp_path):
    return World(tmp_path, simulators=0, devices=[board])


def after_each_cut(board, action):
    """Yield once for each way to cut `action`, with the power back on. Then let it finish."""
    before = board.flash_file.read_bytes()
    for operation in itertools.count(1):
        for tear in TEARS:
            board.power_off()
            overwrite(board.flash_file, 0, before)
            board.restart(Cut(operation, *tear))
            try:
                action()
            except PowerCutError:
                board.restart()
                yield operation
            else:
                board.restart()
                return


# The wide one has the NUCLEO's pages of 8 KiB and words of 16 bytes.
@pytest.mark.parametrize(("program", "stride"), [("journal-cuts", 29), ("journal-cuts-wide", 61)])
def test_the_journal_survives_a_cut_at_any_byte_and_hides_no_damage(program, stride):
    command = [built("checks") / program, *(("460", "1") if SOAK else ("233", str(stride)))]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    print("\n" + said, end="")
    assert int(said.split()[0]) > 10_000


# Flashing and provisioning leave two records. The 8th opens a page, and the 225th erases the first.
@pytest.mark.parametrize(("records", "operations"), [(3, 4), (7, 8), (224, 8)])
def test_a_cut_decryption_releases_nothing_and_loses_nothing(world, board, records, operations):
    sealed, receipt = world.seal()
    for _ in range(records - 2):
        board.decrypt(world.ask(sealed))
    old, asked = board.status(), world.ask(sealed)
    seen = set()
    for operation in after_each_cut(board, lambda: board.decrypt(asked)):
        now = board.status()
        assert (now.condition, now.card_hash) == (Condition.READY, old.card_hash)
        assert (now.size, now.root) in ((old.size, old.root), (asked.size, asked.root))
        if now.size == old.size:
            board.decrypt(asked)
        board.restart()
        assert board.status().root == asked.root
        seen.add((operation, now.size))
    assert max(seen)[0] == operations
    assert {size for _, size in seen} == {old.size, asked.size}
    assert world.open(sealed) == SECRET
    assert world.audit(receipt).causes == ()


def test_a_cut_update_leaves_one_whole_image_in_the_history(world, board):
    sealed, _ = world.seal()
    world.open(sealed)
    old = board.status()
    update = Image(bytes(range(256)) * (40 if SOAK else 17), 2).sign(world.owner)
    running = set()
    for _ in after_each_cut(board, lambda: send(board, update.encode(), timeout=PATIENCE)):
        now = board.status()
        assert (now.card_hash, now.size, now.root) == (old.card_hash, old.size, old.root)
        image = bytes.fromhex(now.note.split()[-1])
        history = board.history(0, 2048)
        assert history in (PLACEHOLDER.hash, PLACEHOLDER.hash + update.hash)
        assert image in history
        running.add(image)
        send(board, update.encode(), timeout=PATIENCE)
    assert running == {PLACEHOLDER.hash, update.hash}
    assert world.open(sealed) == SECRET


def test_a_cut_provisioning_leaves_a_blank_or_a_whole_trustee(board):
    keys = (
        trustee.PrivateKey.generate().public.sign_key,
        trustee.PrivateKey.generate().public.sign_key,
    )
    conditions = set()
    for _ in after_each_cut(board, lambda: board.provision("a", *keys)):
        conditions.add(condition := board.status().condition)
        if condition == Condition.BLANK:
            assert board.flash_file.read_bytes()[:PAGE] == b"\xff" * PAGE
            board.provision("a", *keys)
        trustee.check_card(board.card(), board)
    assert conditions == {Condition.BLANK, Condition.READY}


def test_a_cut_reset_keeps_the_root_or_destroys_every_key(world, board):
    world.open(world.seal()[0])
    old, vault = board.status(), board.flash_file.read_bytes()
    secrets = [vault[at : at + 32] for at in (0, 32, 64)]
    conditions = set()
    for _ in itertools.chain(after_each_cut(board, lambda: board.reset(world.owner)), ["uncut"]):
        now = board.status()
        conditions.add(now.condition)
        flash = board.flash_file.read_bytes()
        assert now == old or not any(secret in flash for secret in secrets)
    assert conditions == {Condition.BLANK, Condition.READY}


def both_banks(offset):
    return lambda path: [flip(path, bank + offset) for bank in BANKS]


DAMAGE = {
    "the newest root, in one bank": lambda path: flip(path, BANKS[0] + 3 * CELL + 125),
    "the newest root, in both banks": both_banks(3 * CELL + 125),
    "the newest sequence number": both_banks(3 * CELL + 3),
    "a bank erased": lambda path: overwrite(path, BANKS[1], b"\xff" * PAGE),
    "both banks erased": lambda path: [overwrite(path, at, b"\xff" * PAGE) for at in BANKS],
    "a key": lambda path: flip(path, 70),
    "the keys erased": lambda path: overwrite(path, 0, b"\xff" * PAGE),
    "the history": lambda path: flip(path, boards.HISTORIES[1]),
}


@pytest.mark.parametrize("what", DAMAGE)
def test_a_damaged_device_refuses_to_work(world, board, what):
    sealed, receipt = world.seal()
    world.open(sealed)
    world.open(sealed)
    unrequested = world.seal()[1]
    asked = world.ask(sealed)
    board.power_off()
    DAMAGE[what](board.flash_file)
    damaged = board.flash_file.read_bytes()
    board.restart()

    assert board.status().condition == Condition.DAMAGED
    for refused in (lambda: board.decrypt(asked), lambda: board.attest(bytes(32))):
        with pytest.raises(RefusedError) as refusal:
            refused()
        assert refusal.value.code == Code.DAMAGED
    assert world.audit(unrequested).verdict == Verdict.CANNOT_TELL
    assert world.audit(receipt).verdict == Verdict.REQUESTED
    with pytest.raises(FlashError, match="damaged"):
        send(board, PLACEHOLDER.sign(world.owner).encode(), timeout=PATIENCE)
    assert board.flash_file.read_bytes() == damaged


def test_a_damaged_image_is_not_run_and_the_owner_can_replace_it(world, board):
    sealed, _ = world.seal()
    update = Image(b"second", 2).sign(world.owner)
    send(board, update.encode(), timeout=PATIENCE)
    board.power_off()
    flip(board.flash_file, boards.SLOTS[1] + 128)
    board.restart()
    assert board.read(100, PATIENCE).startswith(b"\0translog-boot blank")
    for image, why in ((Image(b"x", 2), "not signed"), (PLACEHOLDER.sign(world.owner), "older")):
        with pytest.raises(FlashError, match=why):
            send(board, image.encode(), timeout=PATIENCE)
    send(board, update.encode(), timeout=PATIENCE)
    assert world.open(sealed) == SECRET
