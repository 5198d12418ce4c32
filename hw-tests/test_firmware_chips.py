"""On Renode: what Earl Grey and the NUCLEO add to QEMU's board. That is real flash, which a cut
can tear, entropy that can fail, a watchdog, a key manager and readout protection."""

import contextlib
import hashlib
import itertools
import os
import random
import re
import time
from collections import Counter
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

import trustee
from tests.trustee.firmware import boards
from tests.trustee.firmware.boards import BANKS, CHIPS, PATIENCE, SOAK, VAULT, overwrite
from tests.trustee.support import SECRET, World
from trustee import Code, Condition, RefusedError, Verdict
from trustee.firmware import FlashError, rom_ext
from trustee.firmware.host import PowerCutError
from trustee.formats import wire
from trustee.formats.framing import frame

CUTS = int(os.environ.get("RENODE_CUTS", 200 if SOAK else 8))
WORD = {"earlgrey": 8, "nucleo-wba52cg": 16}
only_earl_grey = pytest.mark.parametrize("board", CHIPS[:1], indirect=True)


@pytest.fixture(params=CHIPS)
def board(request):
    with boards.chip(request.param) as board:
        yield board


@pytest.fixture
def world(board, tmp_path):
    return World(tmp_path, simulators=0, devices=[board])


def hear(board, words):
    heard = b""
    while b"\0translog-boot " + words not in heard:
        heard += board.read(4096, PATIENCE) or pytest.fail(f"it said only {heard}")


def cut_a_decryption(board, rng, asked):
    """Returns how it was cut, and whether any byte of a reply had left by then."""
    cell = 576 // WORD[board.name] + 1
    board.heard = b""
    if rng.random() < 0.2:
        board.write(frame(b"kill", wire.message(wire.Type.DECRYPT, asked.encode())))
        time.sleep(rng.uniform(0, 0.25))
        how = "at a random time"
    else:
        # Erasures and marks stand at the edges of the two cells.
        edge = rng.randrange(3) * cell + rng.randint(-1, 4)
        operation = rng.choice([max(edge, 1), rng.randint(1, 2 * cell)])
        board.arm(operation, rng.getrandbits(30))
        try:
            board.decrypt(asked)
            how = "after the reply"
        except PowerCutError:
            how = "in a write"
    board.power_off()
    return how, bool(board.heard)


def cut_an_update(board, rng, image):
    # On Earl Grey, the words of the copy that runs are counted too.
    words = len(image.encode()) // WORD[board.name] * (2 if board.name == "earlgrey" else 1)
    late = rng.choice([rng.randrange(words), words + rng.randrange(-100, 250)])
    board.arm(1 + (late if SOAK else rng.randrange(600)), rng.getrandbits(30))
    try:
        board.install(image)
    except PowerCutError:
        return "in an update"
    return "after an update"


def test_power_cuts_break_no_rule(board, world):
    rng, outcomes, torn = random.Random(1), Counter(), board.count("TornReads")
    sealed, receipt = world.seal()
    images = [board.image, boards.rogue_image(board.name)]
    for number in range(CUTS):
        old = board.status()
        heads = [(old.size, old.root)]
        if number % 10 == 5:
            other = images[old.note.endswith(images[0].hash.hex())]
            how = cut_an_update(board, rng, other.sign(world.owner, version=number))
        else:
            asked = world.ask(sealed)
            how, released = cut_a_decryption(board, rng, asked)
            heads = [(asked.size, asked.root), *([] if released else heads)]
        if number % 4 == 1:
            board.restart(cut=rng.randint(1, 40), seed=number)
            with contextlib.suppress(PowerCutError):
                board.status()
            outcomes["the repair too"] += board.ask("strict_flash IsCut") == "True"
        board.restart()
        now = board.status()
        assert (now.condition, now.card_hash) == (Condition.READY, old.card_hash)
        assert (now.size, now.root) in heads
        running = bytes.fromhex(now.note.split()[-1])
        assert running in [image.hash for image in images]
        assert running in board.history(0, 2048)
        outcomes[how, "changed" if now != old else "as before"] += 1
    assert world.open(sealed) == SECRET
    trusting = trustee.Options(trusted_images=(images[1].hash,))
    assert world.audit(receipt, options=trusting).causes == ()
    torn = board.count("TornReads") - torn
    assert torn > 0
    print(f"\n{board.name}: {CUTS} cuts, {torn} reads of torn words: {dict(outcomes)}")


def test_a_cut_provisioning_or_reset_leaves_it_blank_or_whole(board):
    owner, rng = trustee.PrivateKey.generate(), random.Random(2)
    key, seen = owner.public.sign_key, set()
    for cut in itertools.count(1, 5 if SOAK else 29):
        board.arm(cut, rng.getrandbits(30))
        try:
            board.provision("a", key, key)
            trustee.check_card(board.card(), board)
            board.reset(owner)
            break
        except PowerCutError:
            board.restart()
        seen.add(condition := board.status().condition)
        if condition == Condition.READY:
            trustee.check_card(board.card(), board)
            board.reset(owner)
    assert seen == {Condition.BLANK, Condition.READY}


def tear(board, offset):
    board.power_off()
    overwrite(board.flash_file, offset, bytes(WORD[board.name]))
    board.ask(f"strict_flash Tear {offset}")
    board.restart()


def test_a_torn_word_never_stops_the_boot_and_never_passes_for_a_key(board, world):
    sealed, receipt = world.seal()
    before = board.count("TornReads")
    # In a bank's spare page, and on Earl Grey in the code that is about to run.
    for offset in (board.at(2**16), *([0x30100] if board.name == "earlgrey" else [])):
        tear(board, offset)
        assert world.open(sealed) == SECRET
    assert board.count("TornReads") > before
    tear(board, board.at(VAULT) + 64)
    assert board.status().condition == Condition.DAMAGED


def test_a_signed_update_keeps_the_keys_and_no_other_boards_image_is_taken(board, world):
    sealed, receipt = world.seal()
    with pytest.raises(FlashError, match="not signed"):
        board.install(board.image)
    for name in {"qemu", *CHIPS} - {board.name}:
        foreign = trustee.firmware.Image(board.image.code, 2, board=name).sign(world.owner)
        with pytest.raises(FlashError, match="built for another board"):
            board.install(foreign)
    board.install(board.image.sign(world.owner, version=2))
    board.restart()
    assert board.status().note == f"version 2, image {board.image.hash.hex()}"
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
    assert world.open(sealed) == SECRET


def test_it_makes_no_key_while_its_entropy_fails_a_health_test(board):
    key = trustee.PrivateKey.generate().public.sign_key
    board.ask("strict_entropy Unhealthy true")
    try:
        with pytest.raises(RefusedError) as refused:
            board.provision("a", key, key)
    finally:
        board.ask("strict_entropy Unhealthy false")
    assert (refused.value.code, board.status().condition) == (Code.FAILED, Condition.BLANK)
    board.provision("a", key, key)
    assert board.status().condition == Condition.READY


def test_the_watchdog_spares_a_device_that_waits_and_resets_one_that_hangs(board):
    def passing(seconds):
        board.power_off()
        board.heard = b""
        fast = "emulation SetGlobalAdvanceImmediately"
        board.ask(f"{fast} true", f'emulation RunFor "{seconds}"', f"{fast} false")
        board.power_off()
        return board.heard

    # A device with no image greets the line after a reset, and then once a minute.
    board.restart(board.erased)
    hear(board, b"blank")
    assert b"blank" not in passing(20)
    # `wfi`, and a jump back to it, in the boot stage's RAM.
    if board.name == "earlgrey":
        board.ask("sysbus WriteQuadWord 0x10010000 0xffdff06f10500073", "cpu0 PC 0x10010000")
    else:
        board.ask("sysbus WriteDoubleWord 0x20000000 0xe7fdbf30", "cpu PC 0x20000000")
    assert b"blank" not in passing(5)
    assert b"blank" in passing(6)


@only_earl_grey
def test_only_this_boot_stage_opens_the_vault(board, world):
    sealed, _ = world.seal()
    flash, at = board.flash_file.read_bytes(), rom_ext.FLASH_OFFSET
    code = (boards.built("emulated", board.name) / "boot-renode.bin").read_bytes()
    chip_owner = ec.generate_private_key(ec.SECP256R1())

    def with_stage(code, flash):
        stage = rom_ext.sign(code, chip_owner)
        return flash[:at] + stage + flash[at + len(stage) :]

    # It has a signer of its own, so it is another boot stage, though the code is the same.
    board.restart(with_stage(code, flash))
    assert board.status().condition == Condition.DAMAGED
    board.restart(flash)
    assert world.open(sealed) == SECRET
    # One signer, and two boot stages.
    board.restart(with_stage(code, board.erased))
    board.install(board.image)
    card = trustee.init(board, world.log.key, owner=world.owner.public)
    flash = board.flash_file.read_bytes()
    board.restart(with_stage(code + bytes(4), flash))
    assert board.status().condition == Condition.DAMAGED
    board.restart(with_stage(code, flash))
    assert board.status().card_hash == card.hash


@only_earl_grey
def test_whoever_can_write_its_flash_cannot_forge_a_record(board, world):
    """With a plain checksum, this would give the device a root of the forger's choice."""
    board.power_off()
    flash = board.flash_file.read_bytes()
    for bank in BANKS:
        at = board.at(bank) + boards.CELL
        body = bytearray(flash[at : at + 560])
        body[125] ^= 1
        overwrite(board.flash_file, at, body + hashlib.sha256(body).digest()[:16])
    board.restart()
    assert board.status().condition == Condition.DAMAGED


@pytest.mark.parametrize("board", CHIPS[1:], indirect=True)
@pytest.mark.parametrize("level", [0xAA, 0x55])
def test_a_nucleo_that_a_debugger_could_read_takes_no_image(board, level):
    board.ask(f"strict_flash ReadoutProtection {level}")
    try:
        with pytest.raises(FlashError, match="readout protection is off"):
            board.install(board.image)
    finally:
        board.ask("strict_flash ReadoutProtection 0xbb")


def test_renode_holds_no_network_socket_and_its_platforms_name_no_url(board):
    process = Path(f"/proc/{board.emulator.pid}")
    held = {os.readlink(link) for link in (process / "fd").iterdir()}
    assert any(name.endswith("flash.bin") for name in held)
    for table in ("tcp", "tcp6", "udp", "udp6", "raw", "raw6"):
        with contextlib.suppress(FileNotFoundError):
            rows = (process / "net" / table).read_text().splitlines()[1:]
            assert not held & {f"socket:[{row.split()[9]}]" for row in rows}
    platforms = [Path(__file__).parents[1] / f"firmware/renode/{board.name}.repl"]
    for platform in platforms:
        text = platform.read_text()
        assert "://" not in text
        platforms += [process / "cwd" / name for name in re.findall(r'using "(.*)"', text)]
    assert len(platforms) > 1
