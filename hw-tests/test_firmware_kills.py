"""QEMU is killed at random moments, many of them while it writes to its flash."""

import contextlib
import os
import random
import time
from collections import Counter

from tests.trustee.firmware.boards import PATIENCE, SOAK, QemuBoard
from tests.trustee.support import SECRET, World
from trustee import Condition, DeviceError
from trustee.firmware import flashing
from trustee.formats import wire
from trustee.formats.framing import Deframer, frame


def kill_after(board, rng, packet):
    """Send the packet, kill QEMU while it works, and return all that it said."""
    stamp = os.stat(board.flash_file).st_mtime_ns
    board.write(packet)
    heard, delay = b"", rng.uniform(0, 0.25)
    if rng.random() < 0.7:
        delay, deadline = rng.uniform(0, 0.002) * rng.random(), time.monotonic() + PATIENCE
        while os.stat(board.flash_file).st_mtime_ns == stamp:
            assert time.monotonic() < deadline
            time.sleep(0.0001)
    time.sleep(delay)
    board.emulator.kill()
    with contextlib.suppress(DeviceError):
        while data := board.read(4096):
            heard += data
    return heard


def kill_an_update(board, rng, image):
    data = image.encode()
    packets = [
        flashing.block(at // 1024 + 1, data[at : at + 1024]) for at in range(0, len(data), 1024)
    ]
    packets.append(b"\x04")
    last = len(packets) - 1 if SOAK and rng.random() < 0.5 else rng.randrange(6)
    flashing.enter_rescue(board, PATIENCE)
    for packet in packets[:last]:
        flashing._deliver(board, packet, b"\x06", PATIENCE)
    kill_after(board, rng, packets[last])


def test_random_kills_break_no_rule(tmp_path):
    rng, outcomes = random.Random(1), Counter()
    with QemuBoard(tmp_path / "board") as board:
        world = World(tmp_path, simulators=0, devices=[board])
        sealed, receipt = world.seal()
        for number in range(200 if SOAK else 20):
            old, flash = board.status(), board.flash_file.read_bytes()
            heads = [(old.size, old.root)]
            if number % 10 == 9:
                kill_an_update(board, rng, board.image.sign(world.owner, version=number))
                outcome = "in an update"
            else:
                asked = world.ask(sealed)
                request = frame(b"kill", wire.message(wire.Type.DECRYPT, asked.encode()))
                heard = kill_after(board, rng, request)
                assert all(reply[1] != wire.REFUSAL for _, reply in Deframer().feed(heard))
                # Any byte of the reply counts as a release.
                heads = [(asked.size, asked.root), *([] if heard else heads)]
                written = board.flash_file.read_bytes() != flash
                outcome = "released" if heard else "after a write" if written else "before a write"
            board.restart()
            now = board.status()
            assert (now.condition, now.card_hash) == (Condition.READY, old.card_hash)
            assert (now.size, now.root) in heads
            assert now.note.endswith(board.image.hash.hex())
            outcomes[outcome, "new root" if now.size > old.size else "old root"] += 1
        assert world.open(sealed) == SECRET
        assert world.audit(receipt).causes == ()
    print(f"\n{outcomes.total()} kills: {dict(outcomes)}")
