"""The boot stage's rules for images and its XMODEM, on the host board under sanitizers."""

import random
import subprocess
from dataclasses import replace

import pytest

from tests.trustee.firmware.boards import PATIENCE, SLOTS, host_board
from tests.trustee.support import SECRET, World, require
from trustee import DeviceError, Options, PrivateKey, Verdict
from trustee.firmware import FlashError, Image, flashing, history
from trustee.firmware.flashing import block, enter_rescue
from trustee.firmware.host import PLACEHOLDER
from trustee.firmware.image import MAX_IMAGE
from trustee.formats import wire
from trustee.formats.framing import frame

CODE = random.Random(1).randbytes(5000)
ACK, NAK = b"\x06", b"\x15"


@pytest.fixture
def board(tmp_path):
    with host_board(tmp_path / "board", replace(PLACEHOLDER, version=5)) as board:
        yield board


@pytest.fixture
def world(board, tmp_path):
    return World(tmp_path, simulators=0, devices=[board])


def send(board, image):
    flashing.send(board, image if isinstance(image, bytes) else image.encode(), timeout=PATIENCE)


def runs(board):
    return bytes.fromhex(board.status().note.split()[-1])


def altered(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


BAD = {
    "unsigned": (lambda good: replace(good, signature=bytes(64)), "not signed"),
    "a stranger's": (lambda good: good.sign(PrivateKey.generate()), "not signed"),
    "renumbered": (lambda good: replace(good, version=7), "not signed"),
    "other code": (lambda good: replace(good, code=CODE[::-1]), "not signed"),
    "truncated": (lambda good: good.encode()[:3000], "truncated"),
    "one byte short": (lambda good: good.encode()[:-1], "does not match"),
    "corrupt": (lambda good: altered(good.encode(), 4000), "does not match"),
    "too long": (lambda good: good.encode() + bytes(2048), "longer"),
    "another format": (lambda good: altered(good.encode(), 4), "format"),
    "beyond its slot": (lambda good: altered(good.encode(), 12), "format"),
    "not an image": (lambda good: CODE, "format"),
}


@pytest.mark.parametrize("what", BAD)
def test_a_bad_image_leaves_the_old_one_running_with_its_keys(world, board, what):
    sealed, _ = world.seal()
    world.open(sealed)
    before, (spoil, reason) = board.status(), BAD[what]
    with pytest.raises(FlashError, match=reason):
        send(board, spoil(Image(CODE, 6).sign(world.owner)))
    assert board.status() == before
    board.restart()
    assert (board.status(), board.history(0, 2048)) == (before, PLACEHOLDER.hash)
    assert world.open(sealed) == SECRET


def test_the_boot_stage_names_its_key_and_the_image_then_runs_again(board, tmp_path):
    assert flashing.boot_key(board, PATIENCE) is None
    card = World(tmp_path, simulators=0, devices=[board]).cards[0]
    assert flashing.boot_key(board, PATIENCE) == history.pinned(card).boot_key
    assert board.status().card_hash == card.hash


def test_only_the_boot_stages_own_words_end_an_update(board):
    """An image may send them too, but never after a zero."""

    class Imitated:
        write = board.write

        def read(self, size):
            return board.read(size).replace(b"\0", b"")

    with pytest.raises(DeviceError, match="no boot stage answered"):
        flashing.send(Imitated(), Image(CODE, 6).encode(), timeout=1)


def test_a_stranger_cannot_even_erase_the_spare_slot(world, board):
    before = board.flash_file.read_bytes()
    with pytest.raises(FlashError):
        send(board, Image(CODE, 6))
    assert board.flash_file.read_bytes() == before


def test_versions_never_go_down_until_a_reset(world, board):
    for version in (5, 9):
        send(board, Image(CODE, version).sign(world.owner))
        with pytest.raises(FlashError, match="older"):
            send(board, Image(CODE, version - 1).sign(world.owner))
    board.reset(world.owner)
    send(board, Image(b"anyone's", 2))
    with pytest.raises(FlashError, match="older"):
        send(board, Image(CODE, 1))


def test_updates_alternate_slots_up_to_the_largest_image(board):
    largest = Image(random.Random(2).randbytes(MAX_IMAGE - 128), 5)
    for slot, image in ((1, largest), (0, Image(b"x", 5)), (1, Image(CODE, 5))):
        send(board, image)
        board.restart()
        assert runs(board) == image.hash
        assert board.flash_file.read_bytes()[SLOTS[slot] :].startswith(image.encode())


def test_an_image_stays_in_the_history_after_the_honest_one_is_back(world, board):
    _, receipt = world.seal()
    other = Image(CODE, 6).sign(world.owner)
    send(board, other)
    send(board, PLACEHOLDER.sign(world.owner, version=7))
    assert runs(board) == PLACEHOLDER.hash
    result = world.audit(receipt)
    assert result.verdict == Verdict.CANNOT_TELL
    assert other.hash.hex() in result.trustees[0].doubts[0]
    trusting = Options(trusted_images=(other.hash,))
    assert world.audit(receipt, options=trusting).verdict == Verdict.NOT_REQUESTED


def test_a_full_history_admits_only_what_it_holds(world, board):
    images = [Image(bytes([i]), 5).sign(world.owner) for i in range(64)]
    for image in images[:63]:
        send(board, image)
    with pytest.raises(FlashError, match="history is full"):
        send(board, images[63])
    send(board, images[0])
    options = Options(trusted_images=tuple(image.hash for image in images))
    assert world.audit(world.seal()[1], options=options).verdict == Verdict.NOT_REQUESTED
    assert board.history(2040, 100) == images[62].hash[-8:]


def test_an_update_that_cannot_be_stored_is_refused(world, board):
    board.fail_writes(True)
    with pytest.raises(FlashError, match="could not write"):
        send(board, Image(CODE, 6).sign(world.owner))
    assert runs(board) == PLACEHOLDER.hash


@pytest.mark.parametrize("flags", [[], ["-k"]])
def test_sx_can_flash_and_is_told_of_a_refusal(world, board, tmp_path, flags):
    require("sx", package="lrzsz")

    def sx(data):
        (tmp_path / "image").write_bytes(data)
        board.write(flashing.RESCUE)
        command = ["sx", *flags, tmp_path / "image"]
        line = {"stdin": board.line, "stdout": board.line, "stderr": subprocess.DEVNULL}
        return subprocess.run(command, timeout=PATIENCE, **line).returncode == 0

    image = Image(CODE * 8, 6)
    assert not sx(image.encode())
    assert not sx(image.sign(world.owner).encode()[:3000])
    assert runs(board) == PLACEHOLDER.hash
    assert sx(image.sign(world.owner).encode())
    assert runs(board) == image.hash


def answer(board, packet):
    board.write(packet)
    # A slow start draws more invitations.
    while (byte := board.read(1, PATIENCE)) == b"C":
        pass
    return byte


def test_bad_and_repeated_blocks_are_handled_as_xmodem_says(board):
    data = Image(CODE[:1100], 6).encode()
    first, second, third = block(1, data[:128]), block(2, data[128:1152]), block(3, data[1152:])
    enter_rescue(board, PATIENCE)
    assert answer(board, first) == answer(board, first) == ACK
    for bad in (altered(second, 50), altered(second, 2), second[:500], third, b"noise"):
        assert answer(board, bad) == NAK
    assert answer(board, second) == answer(board, third) == answer(board, b"\x04") == ACK
    assert runs(board) == Image(CODE[:1100], 6).hash


def test_the_sender_outlasts_a_noisy_line(board):
    class Noisy:
        read, writes = board.read, 0

        def write(self, data):
            self.writes += 1
            board.write(altered(data, len(data) // 2) if self.writes in (2, 4, 5, 11) else data)

    send_through = Noisy()
    send(send_through, Image(CODE, 6))
    assert send_through.writes >= 12
    assert runs(board) == Image(CODE, 6).hash


@pytest.mark.parametrize("then", [b"\x18\x18", frame(b"next", wire.message(wire.Type.STATUS))])
def test_an_abandoned_update_gives_way_to_the_old_image(board, then):
    enter_rescue(board, PATIENCE)
    assert answer(board, block(1, Image(CODE, 6).encode()[:1024])) == ACK
    heard = b""
    while b"version 5" not in heard:
        # As a client would, since the boot stage drops the frame that ends the update.
        board.write(then)
        heard = board.read(4096, 0.5)
        then = frame(b"next", wire.message(wire.Type.STATUS))
    assert runs(board) == PLACEHOLDER.hash


def test_an_update_can_start_again_in_the_middle_of_a_block(board):
    enter_rescue(board, PATIENCE)
    board.write(block(1, CODE[:1024])[:300])
    send(board, Image(CODE, 6))
    assert runs(board) == Image(CODE, 6).hash


def test_random_blocks_trip_no_sanitizer(board):
    rng, header = random.Random(3), Image(CODE, 6).encode()[:128]
    for _ in range(150):
        data = bytearray(header + rng.randbytes(rng.randrange(6000)))
        data[rng.randrange(4, 20)] = rng.choice([0, 1, 2, 255])
        with pytest.raises(FlashError):
            send(board, bytes(data))
    assert runs(board) == PLACEHOLDER.hash
