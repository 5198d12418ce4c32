"""The firmware's size, RAM, instructions and idle CPU, measured on the image that ships.

    python bench/firmware.py [BOARD...]

The emulator counts the instructions, of the image and the boot stage together, from the request's
first byte to the reply's last. The stacks are painted at reset and read back afterwards.
"""

import json
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from trustee.conformance.model import Model
from trustee.conformance.stage import OWNER, Stage
from trustee.firmware import Emulator, FlashError, Image
from trustee.firmware.boards import BOARDS, EARL_GREY, NUCLEO, QEMU, Board, board_named
from trustee.firmware.build import COMPILERS, build
from trustee.firmware.direct import PATIENCE, DirectLine
from trustee.firmware.emulator.renode import Renode
from trustee.firmware.flashing import send
from trustee.firmware.host import HostBoard
from trustee.formats import wire
from trustee.formats.framing import frame

CLOCKS = {EARL_GREY: 100_000_000, NUCLEO: 16_000_000}
# A guess. Both processors take more than one cycle for loads, branches and waits on the flash.
CYCLES_PER_INSTRUCTION = 1.5
BYTES_PER_SECOND = 115_200 / 10


class Figure(NamedTuple):
    name: str
    value: int
    limit: int | None = None


class Monitor:
    def __init__(self, path: Path) -> None:
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(str(path))
        self._stream, self._dump = connection.makefile("rw"), path.with_name("ram")
        connection.close()
        self._ask("qmp_capabilities")

    def _ask(self, command: str, **arguments: object) -> Any:
        print(
            json.dumps({"execute": command, "arguments": arguments}), file=self._stream, flush=True
        )
        for line in self._stream:
            if "error" in (answer := json.loads(line)):
                break
            if "return" in answer:
                return answer["return"]
        raise RuntimeError(f"QEMU refused {command}")

    def instructions(self) -> int:
        return int(self._ask("query-replay")["icount"])

    def memory(self, start: int, end: int) -> bytes:
        self._ask("pmemsave", val=start, size=end - start, filename=str(self._dump))
        return self._dump.read_bytes()


class RenodeMonitor:
    def __init__(self, emulator: Emulator) -> None:
        assert isinstance(emulator._machine, Renode)
        self._renode = emulator._machine

    def instructions(self) -> int:
        return int(self._renode.ask(f"{self._renode.cpu} ExecutedInstructions"), 16)

    def memory(self, start: int, end: int) -> bytes:
        listing = self._renode.ask(f"sysbus ReadBytes {start} {end - start}")
        return bytes.fromhex("".join(re.findall("0x(..)", listing)))


class Ram(NamedTuple):
    variables: int
    stack_used: int
    stack_reserved: int


def tool(board: Board, name: str, program: Path) -> list[list[str]]:
    listing = subprocess.check_output([COMPILERS[board.processor][1] + name, program], text=True)
    return [line.split() for line in listing.splitlines()]


def ram(board: Board, monitor: Monitor | RenodeMonitor, program: Path) -> Ram:
    at = {name: int(value, 16) for value, _, name in tool(board, "nm", program)}
    stack = monitor.memory(at["stack_bottom"], at["stack_top"])
    return Ram(at["bss_end"] - at["stack_top"], len(stack.lstrip(b"\xa5")), len(stack))


class Cost(NamedTuple):
    instructions: int
    line_bytes: int


def cpu_ticks(pid: int | None) -> int:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))


def measure_running(
    emulator: Emulator, device: DirectLine, monitor: Monitor | RenodeMonitor, idle_seconds: float
) -> list[Figure]:
    """The device runs the image, and has no keys yet."""
    board, stage = BOARDS[emulator.board], Stage(random.Random(1), Model(), 1)
    built = build("emulated", board=board.name)

    def cost(message: bytes) -> Cost:
        before = monitor.instructions()
        reply = device.exchange(message)
        wire.reply_fields(message[1], reply)  # raises a refusal
        sent = sum(len(frame(bytes(4), part)) for part in (message, reply))
        return Cost(monitor.instructions() - before, sent)

    def decryption(size: int, largest: bool = False) -> Cost:
        record = stage.record(*((16, 32) if largest else (3, 1)))
        entry = stage.entry(record, purpose=b"x" * (1024 if largest else 40))
        index = stage.log.append(entry)
        stage.log.skip(size - stage.log.size)
        message = wire.message(wire.Type.DECRYPT, stage.prove(record, entry, index).encode())
        stage.model.size = size
        return cost(message)

    device.exchange(stage.provision())
    stage.card = device.card()
    # From an odd size in the left half, both proofs are as long as they can be.
    decryption(2**29 - 1)
    usual = decryption(2**30)
    decryption(2**62 - 1)
    largest = decryption(2**63, largest=True)
    attestation = cost(wire.message(wire.Type.ATTEST, bytes(32)))
    app = ram(board, monitor, built / "trustee.elf")

    before, ticks = monitor.instructions(), cpu_ticks(emulator.pid)
    time.sleep(idle_seconds)
    idle, ticks = monitor.instructions() - before, cpu_ticks(emulator.pid) - ticks

    # The boot stage's deepest path checks a signature. This image then fails its trial.
    crashing = Image(bytes.fromhex("00de" if board == NUCLEO else "0000"), 2, board=board.name)
    stem = "boot-renode" if board == EARL_GREY else "boot"
    try:
        send(device, crashing.sign(OWNER).encode(), timeout=PATIENCE)
    except FlashError:
        boot = ram(board, monitor, built / f"{stem}-symbols.elf")
    else:
        raise RuntimeError("an image of one illegal instruction has started")

    boot_size = sum(map(int, tool(board, "size", built / f"{stem}.elf")[1][:2]))
    used = app.variables + app.stack_used + boot.variables + boot.stack_used
    figures = [
        Figure("image, bytes", (built / "trustee.img").stat().st_size, 128 * 1024),
        Figure("boot stage, bytes", boot_size, 128 * 1024),
        Figure("RAM of both, with the stacks' high-water marks, bytes", used, 32 * 1024),
        Figure("  the image's stack", app.stack_used, app.stack_reserved - 512),
        Figure("  the boot stage's stack", boot.stack_used, boot.stack_reserved - 512),
        Figure("a decryption, 2^30 entries, instructions", usual.instructions, 16_000_000),
        Figure("  its bytes on the line", usual.line_bytes),
        Figure("the largest decryption, 2^63 entries, instructions", largest.instructions),
        Figure("an attestation, instructions", attestation.instructions),
        Figure(f"idle for {idle_seconds:g} s, instructions", idle, 50_000),
        Figure(f"idle for {idle_seconds:g} s, the emulator's CPU time, 10 ms", ticks),
    ]
    if clock := CLOCKS.get(board):
        seconds = usual.instructions * CYCLES_PER_INSTRUCTION / clock
        seconds += usual.line_bytes / BYTES_PER_SECOND
        name = f"that decryption at {clock // 10**6} MHz, estimated, ms"
        figures.append(Figure(name, round(1000 * seconds)))
    return figures


def measure(folder: Path, idle_seconds: float = 10, board: Board = QEMU) -> list[Figure]:
    image = Image.load(build("emulated", board=board.name) / "trustee.img")
    arguments = []
    if board == QEMU:
        HostBoard(folder, image=image).close()
        arguments = ["-icount", "shift=0", "-qmp", f"unix:{folder / 'qmp'},server=on,wait=off"]
    with (
        Emulator(folder, board=board.name, tcp_port=0, qemu_arguments=arguments) as emulator,
        DirectLine() as device,
    ):
        device.connect(emulator.address)
        if board != QEMU:
            send(device, image.encode(), timeout=PATIENCE)
        device.status()
        monitor = Monitor(folder / "qmp") if board == QEMU else RenodeMonitor(emulator)
        return measure_running(emulator, device, monitor, idle_seconds)


def main() -> int:
    over = False
    for board in map(board_named, sys.argv[1:] or BOARDS):
        print(f"{board.name}, on {board.emulator}")
        with tempfile.TemporaryDirectory() as folder:
            for name, value, limit in measure(Path(folder), board=board):
                print(f"  {name:56}{value:12,}" + (f"  of {limit:,}" if limit else ""))
                over |= limit is not None and value > limit
    return over


if __name__ == "__main__":
    sys.exit(main())
