"""The firmware's size, RAM, instructions and idle CPU, measured on the image that ships.

QEMU counts the instructions, of the image and the boot stage together, from the request's first
byte to the reply's last. The stacks are painted at reset and read back afterwards.
"""

import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from trustee.conformance.model import Model
from trustee.conformance.stage import OWNER, Stage
from trustee.firmware import Emulator, FlashError, Image, flash
from trustee.firmware.build import build
from trustee.firmware.direct import PATIENCE, DirectLine
from trustee.firmware.host import HostBoard
from trustee.link.device import Device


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


class Ram(NamedTuple):
    variables: int
    stack_used: int
    stack_reserved: int


def ram(monitor: Monitor, program: Path) -> Ram:
    listing = subprocess.check_output(["riscv64-unknown-elf-nm", program], text=True)
    at = {name: int(value, 16) for value, _, name in map(str.split, listing.splitlines())}
    stack = monitor.memory(at["stack_bottom"], at["stack_top"])
    return Ram(at["bss_end"] - at["stack_top"], len(stack.lstrip(b"\xa5")), len(stack))


def decryption(device: Device, monitor: Monitor, stage: Stage, size: int, largest: bool) -> int:
    record = stage.record(*((16, 32) if largest else (3, 1)))
    entry = stage.entry(record, purpose=b"x" * (1024 if largest else 40))
    index = stage.log.append(entry)
    stage.log.skip(size - stage.log.size)
    asked = stage.prove(record, entry, index)
    before = monitor.instructions()
    device.decrypt(asked)
    stage.model.size = size
    return monitor.instructions() - before


def cpu_ticks(pid: int | None) -> int:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))


def measure(folder: Path, idle_seconds: float = 10) -> list[Figure]:
    built = build("device")
    image = Image.load(built / "trustee.img")
    HostBoard(folder, image=image).close()
    stage = Stage(random.Random(1), Model(), 1)
    arguments = ["-icount", "shift=0", "-qmp", f"unix:{folder / 'qmp'},server=on,wait=off"]
    with Emulator(folder, tcp_port=0, qemu_arguments=arguments) as emulator:
        with DirectLine() as device:
            device.connect(emulator.address)
            device.exchange(stage.provision())
            stage.card, monitor = device.card(), Monitor(folder / "qmp")
            # From an odd size in the left half, both proofs are as long as they can be.
            decryption(device, monitor, stage, 2**29 - 1, largest=False)
            usual = decryption(device, monitor, stage, 2**30, largest=False)
            decryption(device, monitor, stage, 2**62 - 1, largest=False)
            largest = decryption(device, monitor, stage, 2**63, largest=True)
            before = monitor.instructions()
            device.attest(bytes(32))
            attestation = monitor.instructions() - before
            app = ram(monitor, built / "trustee.elf")

            before, ticks = monitor.instructions(), cpu_ticks(emulator.pid)
            time.sleep(idle_seconds)
            idle, ticks = monitor.instructions() - before, cpu_ticks(emulator.pid) - ticks
        # The boot stage's deepest path checks a signature. This image then fails its trial.
        try:
            flash(emulator.address, Image(bytes(4), image.version).sign(OWNER), timeout=PATIENCE)
        except FlashError:
            boot = ram(monitor, built / "boot-symbols.elf")
        else:
            raise RuntimeError("an image of zeros has started")

    sizes = subprocess.check_output(["riscv64-unknown-elf-size", built / "boot.elf"], text=True)
    used = app.variables + app.stack_used + boot.variables + boot.stack_used
    return [
        Figure("image, bytes", len(image.encode()), 128 * 1024),
        Figure("boot stage, bytes", sum(map(int, sizes.splitlines()[1].split()[:2])), 128 * 1024),
        Figure("RAM of both, with the stacks' high-water marks, bytes", used, 32 * 1024),
        Figure("  the image's stack", app.stack_used, app.stack_reserved - 512),
        Figure("  the boot stage's stack", boot.stack_used, boot.stack_reserved - 512),
        Figure("a decryption, 2^30 entries, instructions", usual, 16_000_000),
        Figure("the largest decryption, 2^63 entries, instructions", largest),
        Figure("an attestation, instructions", attestation),
        Figure(f"idle for {idle_seconds:g} s, instructions", idle, 50_000),
        Figure(f"idle for {idle_seconds:g} s, QEMU's CPU time in ticks of 10 ms", ticks),
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        figures = measure(Path(folder))
    for name, value, limit in figures:
        print(f"{name:56}{value:12,}" + (f"  of {limit:,}" if limit else ""))
    return any(limit is not None and value > limit for _, value, limit in figures)


if __name__ == "__main__":
    sys.exit(main())
