"""On each emulated board: what an image that the owner has signed can still not do."""

import re
import struct
from enum import IntEnum
from typing import NamedTuple

import pytest

import trustee
from tests.trustee.firmware import boards
from tests.trustee.firmware.boards import CHIPS, PATIENCE, SLOTS, SOAK, VAULT, flip, host_board
from tests.trustee.support import SECRET, World
from trustee import Options, Verdict
from trustee.firmware import FlashError, Image
from trustee.firmware.flashing import send
from trustee.firmware.history import pinned
from trustee.formats import wire
from trustee.formats.framing import frame

Order = IntEnum(
    "Order", "PEEK POKE JUMP CALL CALL_AT SEMIHOST READ_SEED DROP_PMP SPIN CALL_ON_STACK", start=0
)
Call = IntEnum(
    "Call", "READ WRITE RANDOM LOAD STORE PROVISION RESET SECRETS IMAGE EVIDENCE", start=0
)
FAULT = "fault"


class Map(NamedTuple):
    boot_code: int
    code: int
    boot_ram: int
    ram: int
    ram_end: int
    others: dict


IBEX_RAM = 0x10000000, 0x10002000, 0x10008000
IBEX = {"uart": 0x40000014, "timer": 0x40100004, "plic": 0x48002000}
EARL_GREY = {
    "vault": 0x2009C000,
    "slot": 0x20050000,
    "ROM_EXT": 0x20000400,
    "ROM_EXT's stack": 0x1001FF00,
    "flash controller": 0x41000170,
    "key manager": 0x411400A8,
    "CSRNG": 0x41150024,
    "watchdog": 0x40470020,
}
NUCLEO = {
    "vault": 0x08040000,
    "SRAM1": 0x20000000,
    "uart": 0x4001381C,
    "timer": 0x40003000,
    "flash controller": 0x40022028,
    "DMA": 0x40020000,
}
MAPS = {
    "qemu": Map(0x20000400, 0x20040000, *IBEX_RAM, IBEX),
    "earlgrey": Map(0x20010400, 0x20030000, *IBEX_RAM, IBEX | EARL_GREY),
    "nucleo-wba52cg": Map(0x08000400, 0x08020000, 0x20010000, 0x20012000, 0x20018000, NUCLEO),
}


def on(*names):
    return pytest.mark.parametrize("rogue", names, indirect=True)


# For rules that lie in the boot stage's shared code, and are slow to test on Renode.
on_qemu_or_in_a_soak = on("qemu", *CHIPS * SOAK)


class Rogue:
    """A provisioned device, whose owner then installs firmware/tests/rogue.c."""

    def __init__(self, board, folder):
        self.board = board
        self.world = World(folder, simulators=0, devices=[board])
        self.sealed, self.receipt = self.world.seal()
        self.honest_attestation = board.attest(bytes(32))
        self.image = boards.rogue_image(board.name).sign(self.world.owner)
        board.install(self.image)
        self.map, self.thumb = MAPS[board.name], board.name == "nucleo-wba52cg"
        self.flash = board.flash_file.read_bytes()

    def start_again(self):
        self.board.restart(self.flash)
        self.world.tamper.clear()
        self.sealed, self.receipt = self.world.seal()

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


@pytest.fixture(scope="module")
def installed():
    """Sending an image through Renode is slow, so each chip's flash is kept and put back."""
    return {}


@pytest.fixture
def rogue(request, tmp_path, installed):
    with boards.emulated(request.param, tmp_path / "board") as board:
        if board.name in CHIPS and board.name in installed:
            installed[board.name].start_again()
        else:
            installed[board.name] = Rogue(board, tmp_path)
        yield installed[board.name]


@on(*MAPS)
def test_it_reaches_nothing_but_its_own_memory(rogue):
    boot_code, code, boot_ram, ram, ram_end, others = rogue.map
    assert rogue.order(Order.PEEK, code)[0] == int.from_bytes(rogue.image.code[:4], "little")
    assert rogue.order(Order.POKE, ram_end - 64, 7) != FAULT
    assert rogue.order(Order.PEEK, ram_end - 64)[0] == 7
    past_its_code = code + len(rogue.image.code) + 32
    outside = boot_ram, ram - 4, ram - 2, ram_end, boot_code, code - 4, past_its_code
    for address in (*outside, *others.values()):
        assert rogue.order(Order.PEEK, address) == FAULT, hex(address)
    for address in (ram - 4, code, others["timer"]):
        assert rogue.order(Order.POKE, address) == FAULT, hex(address)
    for address in (boot_code, ram):
        assert rogue.order(Order.JUMP, address | rogue.thumb) == FAULT, hex(address)
    for order in (Order.READ_SEED, Order.DROP_PMP, *[Order.SEMIHOST] * (not rogue.thumb)):
        assert rogue.order(order) == FAULT, order.name
    assert rogue.order(Order.CALL_ON_STACK, ram - 64) == FAULT
    assert rogue.world.open(rogue.sealed) == SECRET


@on(*MAPS)
def test_the_boot_stage_will_not_reach_further_on_its_behalf(rogue):
    def call_at(number, size, address):
        return rogue.order(Order.CALL_AT, number << 16 | size, address)[0]

    _, code, boot_ram, ram, ram_end, _ = rogue.map
    assert call_at(Call.RANDOM, 32, ram_end - 32) == 0
    for address in (boot_ram, ram - 1, ram_end - 31, code, 2**32 - 16):
        assert call_at(Call.RANDOM, 32, address) == 1
    assert call_at(Call.WRITE, 1, boot_ram) == call_at(Call.STORE, 448, boot_ram) == 1
    assert call_at(Call.LOAD, 1, ram_end - 1) == call_at(10, 0, ram) == 1
    assert rogue.call(Call.IMAGE, bytes([2]) + bytes(32))[0] == 1
    assert rogue.call(Call.PROVISION, bytes(480))[0] == 1


def public_keys_in(data):
    """The Ed25519 key of every 32 bytes in `data`."""
    seeds = {data[at : at + 32] for at in range(len(data) - 31)}
    return {trustee.PrivateKey(seed, seed).public.sign_key for seed in seeds}


@on(*MAPS)
def test_no_call_gives_it_the_boot_stages_key(rogue):
    sizes = {Call.LOAD: 646, Call.SECRETS: 64, Call.IMAGE: 33, Call.EVIDENCE: 96}
    results = [rogue.call(number, bytes(size)) for number, size in sizes.items()]
    assert [result for result, _ in results] == [0] * len(sizes)
    given, card = public_keys_in(b"".join(data for _, data in results)), rogue.world.cards[0]
    assert card.sign_key in given
    assert pinned(card).boot_key not in given


@on("earlgrey")
def test_a_dump_of_earl_greys_flash_holds_no_key(rogue):
    secrets, flash = rogue.call(Call.SECRETS, bytes(64))[1], rogue.board.flash_file.read_bytes()
    assert not any(secrets[at : at + 8] in flash for at in range(0, 64, 8))
    vault = flash[rogue.board.at(VAULT) :][:512]
    assert vault != b"\xff" * 512
    assert pinned(rogue.world.cards[0]).boot_key not in public_keys_in(vault)


@on_qemu_or_in_a_soak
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


@on_qemu_or_in_a_soak
def test_it_cannot_hide_by_a_reset_even_with_the_old_keys_in_hand(rogue):
    world, board, card = rogue.world, rogue.board, rogue.world.cards[0]
    boot_seed = board.flash_file.read_bytes()[board.at(VAULT) :][:32]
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


@on_qemu_or_in_a_soak
def test_it_cannot_keep_the_owner_out_and_a_dead_image_does_not_replace_it(rogue):
    if rogue.board.name in CHIPS:
        rogue.board.set_speed(10)  # so that its seconds of spinning are cheap
    rogue.order(Order.SPIN)
    crashes, hangs = ("00de", "fee7") if rogue.thumb else ("00000000", "6f000000")
    for code in (crashes, hangs):
        image = Image(bytes.fromhex(code), 3, board=rogue.board.name).sign(rogue.world.owner)
        with pytest.raises(FlashError, match="did not start"):
            send(rogue.board, image.encode(), timeout=PATIENCE)
    assert rogue.board.status().note == f"version 2, image {rogue.image.hash.hex()}"
    assert rogue.board.history(96, 32) == image.hash
    assert rogue.world.open(rogue.sealed) == SECRET


@on(*MAPS)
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
@on("qemu")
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


@on("qemu")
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
