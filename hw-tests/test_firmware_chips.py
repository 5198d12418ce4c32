"""On Renode: what Earl Grey and the NUCLEO add to QEMU's board. That is real flash, which a cut
can tear, entropy that can fail, a watchdog, a key manager and readout protection."""

import contextlib
import hashlib
import itertools
import json
import os
import random
import re
import shlex
import time
from collections import Counter
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

import trustee
from tests.trustee.firmware import boards
from tests.trustee.firmware.boards import BANKS, CHIPS, PATIENCE, SOAK, VAULT, overwrite
from tests.trustee.support import SECRET, World
from translog import DurableLog
from trustee import Code, Condition, RefusedError, Verdict
from trustee.cli import _parser, main
from trustee.firmware import FlashError, rom_ext
from trustee.firmware.host import PowerCutError
from trustee.formats import wire
from trustee.formats.framing import frame

CUTS = int(os.environ.get("RENODE_CUTS", 200 if SOAK else 8))
WORD = {"earlgrey": 8, "nucleo-wba52cg": 16}
CHIP_OWNER = ec.generate_private_key(ec.SECP256R1())
only_earl_grey = pytest.mark.parametrize("board", CHIPS[:1], indirect=True)
only_nucleo = pytest.mark.parametrize("board", CHIPS[1:], indirect=True)
on_both = pytest.mark.parametrize("board", CHIPS, indirect=True)
# Renode's Earl Grey is several times slower.
on_nucleo_or_in_a_soak = on_both if SOAK else only_nucleo


@pytest.fixture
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


@on_both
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


@on_nucleo_or_in_a_soak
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


@on_both
def test_a_torn_word_never_stops_the_boot_and_never_passes_for_a_key(board, world):
    sealed, _ = world.seal()
    before = board.count("TornReads")
    # In a bank's spare page, and on Earl Grey in the code that is about to run.
    for offset in (board.at(2**16), *([0x30100] if board.name == "earlgrey" else [])):
        tear(board, offset)
        assert world.open(sealed) == SECRET
    assert board.count("TornReads") > before
    tear(board, board.at(VAULT) + 64)
    assert board.status().condition == Condition.DAMAGED


@on_nucleo_or_in_a_soak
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


@on_both
@pytest.mark.parametrize("fault", ["Unhealthy", "Stuck"])
def test_it_makes_no_key_while_its_entropy_is_faulty(board, fault):
    part = "csrng" if (board.name, fault) == ("earlgrey", "Stuck") else "entropy"
    key = trustee.PrivateKey.generate().public.sign_key
    board.ask(f"strict_{part} {fault} true")
    try:
        with pytest.raises(RefusedError) as refused:
            board.provision("a", key, key)
    finally:
        board.ask(f"strict_{part} {fault} false")
    assert (refused.value.code, board.status().condition) == (Code.FAILED, Condition.BLANK)
    board.provision("a", key, key)
    assert board.status().condition == Condition.READY


@on_both
def test_the_watchdog_spares_a_device_that_waits_and_resets_one_that_hangs(board):
    def clock():
        said = board.ask("emulation GetTimeSourceInfo")
        hours, minutes, seconds = re.search(r"Virtual Time: (\d+):(\d+):([\d.]+)", said).groups()
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds)

    def seconds_until_it_greets(limit):
        start, board.heard = clock(), b""
        while b"blank" not in board.heard and clock() - start < limit:
            board.read(4096)
        return clock() - start

    # A device with no image greets the line after a reset, and then once a minute.
    board.restart(board.erased)
    hear(board, b"blank")
    assert seconds_until_it_greets(10) >= 10
    board.power_off()
    # `wfi`, and a jump back to it, in the boot stage's RAM.
    if board.name == "earlgrey":
        board.ask("sysbus WriteQuadWord 0x10010000 0xffdff06f10500073", "cpu0 PC 0x10010000")
    else:
        board.ask("sysbus WriteDoubleWord 0x20000000 0xe7fdbf30", "cpu PC 0x20000000")
    board.ask("start")
    assert 5 < seconds_until_it_greets(12) < 12


def with_stage(code, flash):
    stage, at = rom_ext.sign(code, CHIP_OWNER), rom_ext.FLASH_OFFSET
    return flash[:at] + stage + flash[at + len(stage) :]


@only_earl_grey
def test_only_this_boot_stage_opens_the_vault(board, world):
    sealed, _ = world.seal()
    flash = board.flash_file.read_bytes()
    code = (boards.built("emulated", board.name) / "boot-renode.bin").read_bytes()
    # It has a signer of its own, so it is another boot stage, though the code is the same.
    board.restart(with_stage(code, flash))
    assert board.status().condition == Condition.DAMAGED
    board.restart(flash)
    assert world.open(sealed) == SECRET


@pytest.mark.skipif(not SOAK, reason="`make soak-renode` runs it")
@only_earl_grey
def test_a_second_boot_stage_of_the_same_signer_does_not_open_the_vault(board, tmp_path):
    code = (boards.built("emulated", board.name) / "boot-renode.bin").read_bytes()
    board.restart(with_stage(code, board.erased))
    board.install(board.image)
    card = World(tmp_path, simulators=0, devices=[board]).cards[0]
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


@pytest.mark.parametrize(
    ("board", "setting", "opened", "shut"),
    [
        *[(CHIPS[1], "strict_flash ReadoutProtection", level, 0xCC) for level in (0xAA, 0xBB)],
        (CHIPS[1], "strict_flash HasOem2Key", True, False),
        (CHIPS[0], "life_cycle State", 0x21084210, 0x2318C631),  # DEV, and PROD
    ],
    indirect=["board"],
)
def test_a_chip_that_is_open_to_a_debugger_takes_no_image(board, setting, opened, shut):
    board.ask(f"{setting} {opened}")
    try:
        with pytest.raises(FlashError, match="a debugger could read its keys"):
            board.install(board.image)
    finally:
        board.ask(f"{setting} {shut}")


@only_nucleo
def test_the_trial_boot_stage_takes_an_image_on_an_open_nucleo(board):
    board.restart((boards.built("device", board.name) / "boot-trial.bin").read_bytes())
    board.ask("strict_flash ReadoutProtection 0xaa")
    try:
        with pytest.raises(FlashError, match="did not start"):
            board.install(trustee.firmware.Image(bytes.fromhex("00de"), 2, board=board.name))
    finally:
        board.ask("strict_flash ReadoutProtection 0xcc")


@on_both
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


@pytest.mark.parametrize(
    ("board", "page"), [(CHIPS[0], "earlgrey.md"), (CHIPS[1], "nucleo.md")], indirect=["board"]
)
def test_the_boards_page_leads_to_a_card(board, page, tmp_path, monkeypatch):
    """A soak runs its commands. `make test` only parses them."""
    text = (Path(__file__).parents[1] / "docs/trustees" / page).read_text()
    text = re.sub(r"/dev/tty\w+", board.address, text)
    with DurableLog.create(tmp_path / "log", "example.org/log") as log:
        text = text.replace("$LOG_KEY", str(log.key))
    commands = [shlex.split(line) for line in re.findall(r"(?m)^\$ trustee (.*)", text)]
    assert len([_parser().parse_args(command) for command in commands]) >= 5
    if SOAK:
        monkeypatch.chdir(tmp_path)
        board.restart(board.erased)
        board.line.close()
        try:
            for command in commands:
                # Renode has no ROM_EXT to talk to.
                assert command[0] == "load-boot" or main(command) == 0
        finally:
            board.connect(board.address)
        assert json.loads(next(tmp_path.glob("*.json")).read_text())["passed"] is True
        assert trustee.Card.load(next(tmp_path.glob("*.trustee"))).hash == board.card().hash
