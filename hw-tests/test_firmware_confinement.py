"""On QEMU: what an image that the owner has signed can still not do."""

import re
import struct
from enum import IntEnum

import pytest

import trustee
from tests.trustee.firmware.boards import PATIENCE, SLOTS, VAULT, QemuBoard, built, flip, host_board
from tests.trustee.support import SECRET, World
from trustee import Options, Verdict
from trustee.firmware import FlashError, Image
from trustee.firmware.flashing import send
from trustee.formats import wire
from trustee.formats.framing import frame

Order = IntEnum("Order", "PEEK POKE JUMP CALL CALL_AT SEMIHOST READ_SEED DROP_PMP SPIN", start=0)
Call = IntEnum(
    "Call", "READ WRITE RANDOM LOAD STORE PROVISION RESET SECRETS IMAGE EVIDENCE", start=0
)
BOOT_RAM, APP_RAM, APP_RAM_END = 0x10000000, 0x10002000, 0x10008000
BOOT_CODE, APP_CODE = 0x20000400, 0x20040000
FAULT = "fault"


class Rogue:
    """A provisioned device, whose owner then installs firmware/tests/rogue.c."""

    def __init__(self, board, folder):
        self.board = board
        self.world = World(folder, simulators=0, devices=[board])
        self.sealed, self.receipt = self.world.seal()
        self.honest_attestation = board.attest(bytes(32))
        self.image = Image((built("rogue") / "rogue.bin").read_bytes(), 2).sign(self.world.owner)
        board.install(self.image)

    def order(self, order, a=0, b=0, data=b""):
        """Return the image's result and data, or FAULT if the boot stage stopped it."""
        self.board.write(
            frame(b"evil", wire.message(0x40, struct.pack(">BII", order, a, b) + data))
        )
        heard = b""
        while not (done := re.search(rb"(?s)\0done(.{4})(.{%d})" % len(data), heard)):
            if order == Order.SPIN and heard.count(0) == 2:
                return None
            heard += self.board.read(4096, PATIENCE) or pytest.fail("the image is silent")
            if b"translog-boot failed" in heard:
                self.board.restart()
                return FAULT
        return int.from_bytes(done[1], "little"), done[2]

    def call(self, number, data=b""):
        return self.order(Order.CALL, number, len(data), data)


@pytest.fixture
def rogue(tmp_path):
    with QemuBoard(tmp_path / "board") as board:
        yield Rogue(board, tmp_path)


def test_it_reaches_nothing_but_its_own_memory(rogue):
    assert rogue.order(Order.PEEK, APP_CODE)[0] == int.from_bytes(rogue.image.code[:4], "little")
    assert rogue.order(Order.POKE, APP_RAM_END - 4, 7) != FAULT
    assert rogue.order(Order.PEEK, APP_RAM_END - 4)[0] == 7
    past_its_code = APP_CODE + len(rogue.image.code) + 4
    uart, timer, plic = 0x40000014, 0x40100004, 0x48002000
    outside = BOOT_RAM, APP_RAM - 4, APP_RAM - 2, APP_RAM_END, BOOT_CODE, past_its_code
    for address in (*outside, uart, timer, plic):
        assert rogue.order(Order.PEEK, address) == FAULT, hex(address)
    for address in (APP_RAM - 4, APP_CODE, timer):
        assert rogue.order(Order.POKE, address) == FAULT, hex(address)
    for address in (BOOT_CODE, APP_RAM):
        assert rogue.order(Order.JUMP, address) == FAULT, hex(address)
    for order in (Order.SEMIHOST, Order.READ_SEED, Order.DROP_PMP):
        assert rogue.order(order) == FAULT, order.name


def test_the_boot_stage_will_not_reach_further_on_its_behalf(rogue):
    def call_at(number, size, address):
        return rogue.order(Order.CALL_AT, number << 16 | size, address)[0]

    assert call_at(Call.RANDOM, 32, APP_RAM_END - 32) == 0
    for address in (BOOT_RAM, APP_RAM - 1, APP_RAM_END - 31, APP_CODE, 2**32 - 16):
        assert call_at(Call.RANDOM, 32, address) == 1
    assert call_at(Call.WRITE, 1, BOOT_RAM) == call_at(Call.STORE, 448, BOOT_RAM) == 1
    assert call_at(Call.LOAD, 1, APP_RAM_END - 1) == call_at(10, 0, APP_RAM) == 1
    assert rogue.call(Call.IMAGE, bytes([2]) + bytes(32))[0] == 1
    assert rogue.call(Call.PROVISION, bytes(480))[0] == 1


def test_no_call_gives_it_the_boot_stages_key(rogue):
    vault = rogue.board.flash_file.read_bytes()
    sizes = {Call.LOAD: 646, Call.SECRETS: 64, Call.IMAGE: 33, Call.EVIDENCE: 96}
    results = [rogue.call(number, bytes(size)) for number, size in sizes.items()]
    assert [result for result, _ in results] == [0] * len(sizes)
    given = b"".join(data for _, data in results)
    assert vault[32:96] in given
    assert vault[:32] not in given


def test_it_cannot_hide_by_replaying_or_by_trimming_the_history(rogue):
    world, old = rogue.world, rogue.honest_attestation.evidence

    def replay(message, reply):
        return reply[: -len(old)] + old if message[1] == wire.Type.ATTEST else reply

    def trim(message, reply):
        return reply[:-65] + b"\1" + reply[-64:] if message[1] == wire.Type.ATTEST else reply

    def omit(message, reply):
        return reply[:-68] + bytes(2) if message[1] == wire.Type.ATTEST else reply

    trusting = Options(trusted_images=(rogue.image.hash,))
    assert world.audit(rogue.receipt, options=trusting).verdict == Verdict.NOT_REQUESTED
    for lie, doubt in ((None, "not trust"), (replay, "signed"), (trim, "signed"), (omit, "trunc")):
        world.tamper["t0"] = lie
        result = world.audit(rogue.receipt)
        assert result.verdict == Verdict.CANNOT_TELL
        assert doubt in result.trustees[0].doubts[0]


def test_it_cannot_hide_by_a_reset_even_with_the_old_keys_in_hand(rogue):
    world, board, card = rogue.world, rogue.board, rogue.world.cards[0]
    boot_seed = board.flash_file.read_bytes()[:32]
    stolen = trustee.PrivateKey(*struct.unpack("32s32s", rogue.call(Call.SECRETS, bytes(64))[1]))
    assert rogue.call(Call.RESET)[0] == 0
    assert boot_seed not in board.flash_file.read_bytes()
    board.install(board.image)
    trustee.init(board, world.log.key, owner=world.owner.public)
    assert board.history(0, 2048) == board.image.hash

    def sign_as_before(message, reply):
        if message[1] != wire.Type.ATTEST:
            return reply
        head = 0, reply[42:74]
        text = wire.attestation_statement(message[2:], card.hash, card.origin, card.log_key, *head)
        return reply[:74] + stolen.sign(text) + reply[138:]

    world.tamper["t0"] = sign_as_before
    result = world.audit(rogue.receipt)
    assert result.verdict == Verdict.CANNOT_TELL
    assert "boot stage" in result.trustees[0].doubts[0]


def test_it_cannot_keep_the_owner_out_and_a_dead_image_does_not_replace_it(rogue):
    rogue.order(Order.SPIN)
    crashes, hangs = bytes(4), bytes.fromhex("6f000000")
    for code in (crashes, hangs):
        image = Image(code, 3).sign(rogue.world.owner)
        with pytest.raises(FlashError, match="did not start"):
            send(rogue.board, image.encode(), timeout=PATIENCE)
    assert rogue.board.status().note == f"version 2, image {rogue.image.hash.hex()}"
    assert rogue.board.history(96, 32) == image.hash
    assert rogue.world.open(rogue.sealed) == SECRET


def test_it_cannot_speak_as_the_boot_stage(rogue):
    """Otherwise it could feign an update, or name a boot key of its own."""
    banner = b"\0translog-boot started\r\n"
    echoed = b"\0" + banner + b"\0translog-bootttt ready\r\n" + b"end"
    order = struct.pack(">BII", Order.CALL, len(Call), len(echoed)) + echoed
    rogue.board.write(frame(b"evil", wire.message(0x40, order)))
    heard = b""
    while not heard.endswith(b"end"):
        heard += rogue.board.read(4096, PATIENCE) or pytest.fail("the image is silent")
    assert b" started\r\n" in heard and b" ready\r\n" in heard
    assert b"\0translog-boot" not in heard


@pytest.mark.parametrize("lie", ["another boot key", "no keys at all", "another image"])
def test_it_cannot_hide_by_a_reset_and_a_false_card(rogue, tmp_path, monkeypatch, lie):
    """It outlives the reset, and it is the image that writes the next card."""
    board, world = rogue.board, rogue.world
    assert rogue.call(Call.RESET)[0] == 0
    truthful = board.exchange
    with host_board(tmp_path / "imitation", board.image) as imitation:

        def exchange(message):
            if lie == "another image":
                reply = truthful(message)
                on_card = message[1:3] == bytes([wire.Type.READ, wire.Topic.CARD])
                return reply.replace(rogue.image.hash, board.image.hash) if on_card else reply
            if lie == "another boot key":
                truthful(message)
            return imitation.exchange(message)

        monkeypatch.setattr(board, "exchange", exchange)
        with pytest.raises(trustee.TrusteeError, match="the running image gave a false card"):
            trustee.init(board, world.log.key, owner=world.owner.public)


def test_it_gets_no_keys_when_it_is_started_outside_the_history(rogue):
    """A damaged device starts either slot. The damage may then pass, as a weak cell's does."""
    board = rogue.board
    flip(board.flash_file, SLOTS[0] + 200)
    flip(board.flash_file, VAULT)
    board.restart()
    assert board.status().condition == trustee.Condition.DAMAGED
    flip(board.flash_file, VAULT)
    assert board.status().condition == trustee.Condition.DAMAGED
    before = board.flash_file.read_bytes()
    sizes = {Call.SECRETS: 64, Call.EVIDENCE: 96, Call.STORE: 448, Call.RESET: 0}
    for number, size in sizes.items():
        assert rogue.call(number, bytes(size)) == (1, bytes(size)), number.name
    assert board.flash_file.read_bytes() == before
