"""Renode's Earl Grey and NUCLEO-WBA52CG. It is slow to start, so one process serves every power-on.

Renode's TCP servers listen on every interface. So it is driven through its standard input, and its
line is a pty. firmware/renode/ describes the machines.
"""

import os
import re
import shutil
import socket
import struct
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec

from trustee.errors import DeviceError
from trustee.firmware import rom_ext
from trustee.firmware.boards import EARL_GREY, NUCLEO, Board
from trustee.firmware.build import build, source
from trustee.firmware.emulator import storage
from trustee.firmware.emulator.machine import Machine, Sweeper
from trustee.firmware.emulator.relay import Relay

PROGRAM_VARIABLE = "TRUSTEE_RENODE"
_FLASH_SIZE = 2**20
# Where firmware/boards/earlgrey/rom_ext.c starts, and finds the boot stage's hash.
_ROM_ENTRY, _MEASUREMENT = 0x8084, 0xFFE0
# The UART's control register, and its bits that are set once it receives.
_RECEIVERS = {EARL_GREY: (0x40000010, 0b10), NUCLEO: (0x40013800, 0b101)}
_PATIENCE = 60
_DONE = "translog-done"
_FAILURE = re.compile("There was an error|No such command|Could not|Errors? during|Bad parameters")


def find_renode() -> Path:
    """The one that the setting names, or the one that `make test` installs, or one on the PATH."""
    named = os.environ.get(PROGRAM_VARIABLE)
    ours = Path(__file__).parents[3] / ".venv/conda/renode-cli/bin/renode"
    for name in [named] if named else [str(ours), "renode"]:
        if found := shutil.which(name):
            return Path(found).resolve()
    raise DeviceError(
        f"{named or 'Renode'} is missing: run `micromamba create -p DIR -c conda-forge "
        f"renode-cli=1.16.1` (or conda), and set {PROGRAM_VARIABLE} to DIR/bin/renode"
    )


class Renode(Machine):
    name = "Renode"

    def __init__(self, folder: Path, board: Board) -> None:
        self._program, self._board = find_renode(), board
        self._flash_file = folder / storage.FLASH_NAME
        self._cleanup, self._terminal = ExitStack(), ""
        self.cpu, self._uart, self._ram = (
            ("cpu0", "line_uart", "ram_main") if board == EARL_GREY else ("cpu", "usart1", "sram")
        )
        self.flash = storage.claim(folder, board, _FLASH_SIZE, self._new_flash)

    def _new_flash(self) -> bytes:
        built = build("emulated", board=self._board.name)
        if self._board != EARL_GREY:
            return (built / "boot.bin").read_bytes()
        chip_owner = ec.generate_private_key(ec.SECP256R1())
        stage = rom_ext.sign((built / "boot-renode.bin").read_bytes(), chip_owner)
        return b"\xff" * rom_ext.FLASH_OFFSET + stage

    def ask(self, *commands: str) -> str:
        """Run commands in Renode's monitor, and return what they print."""
        process, said = self.process, list[str]()
        if not (process and process.stdin and process.stdout):
            raise DeviceError("Renode is not running")
        try:
            print(*commands, f'echo "{_DONE}"', sep="\n", file=process.stdin, flush=True)
        except BrokenPipeError:
            pass  # its last words follow
        for line in map(str.strip, process.stdout):
            if line == _DONE:
                if _FAILURE.search(answer := " ".join(said)):
                    raise DeviceError(f"Renode failed (version 1.16.1 is known to work): {answer}")
                return answer
            # It echoes each command after a prompt in parentheses.
            if line and not line.startswith("("):
                said.append(line)
        raise DeviceError(f"Renode ended: {' '.join(said) or f'status {process.wait()}'}")

    def _start(self, listener: socket.socket | None) -> None:
        import tty

        self._work = work = Path(tempfile.mkdtemp(prefix="trustee-renode-"))
        self._cleanup.callback(Sweeper(work, self.flash, tree=True).close)
        # Links keep the user's own paths out of the monitor's commands.
        (work / "flash").symlink_to(self._flash_file)
        (work / "models").symlink_to(source() / "renode")
        environment = {
            **os.environ,
            "TMPDIR": str(work),
            "XDG_CONFIG_HOME": str(work),
            "DOTNET_EnableDiagnostics": "0",  # or .NET listens on a socket for debuggers
            "DOTNET_CLI_TELEMETRY_OPTOUT": "1",
            "DOTNET_SYSTEM_IO_DISABLEFILELOCKING": "1",  # we hold the flash's lock
            "DOTNET_TieredPGO": "0",  # profiling costs more than it saves
        }
        # conda-forge's build expects an activated environment, and to start among its platforms.
        prefix, folder = self._program.parents[1], work
        if (prefix / "share/renode-cli").is_dir():
            folder = prefix / "share/renode-cli"
            environment |= {"CONDA_PREFIX": str(prefix), "DOTNET_ROOT": str(prefix / "lib/dotnet")}
        flags = "--console", "--disable-gui", "--plain", "--hide-log"
        self.spawn([str(self._program), *flags], folder, environment=environment)
        self.ask(
            "logLevel 3",
            f'include "{work}/models/StrictChips.cs"',
            'mach create "trustee"',
            f'machine LoadPlatformDescription "{work}/models/{self._board.name}.repl"',
            # Renode spins through waits of under 1 ms, so finer steps would keep a processor busy.
            'emulation SetGlobalQuantum "0.01"',
            f'emulation CreateUartPtyTerminal "line" "{work}/pty"',
            f"connector Connect {self._uart} line",
        )
        if self._board == EARL_GREY:
            (work / "rom").symlink_to(build("emulated", board=EARL_GREY.name) / "rom_ext.bin")
            self.ask(f'sysbus LoadBinary "{work}/rom" {_ROM_ENTRY}')
        else:
            self.ask('macro reset "cpu VectorTableOffset 0x08000000"')
        # While this stays open, Renode keeps the same pty for one client after another.
        self._terminal = os.path.realpath(work / "pty")
        terminal = os.open(self._terminal, os.O_RDWR | os.O_NOCTTY)
        self._cleanup.callback(os.close, terminal)
        tty.setraw(terminal)
        if listener:
            self._cleanup.callback(Relay(terminal, listener).close)

    def power_on(self, listener: socket.socket | None) -> str | None:
        commands = []
        if self._board == EARL_GREY:
            words = struct.unpack("<8I", rom_ext.measure(self._flash_file.read_bytes()))
            commands = [
                f"sysbus WriteDoubleWord {_MEASUREMENT + 4 * i} {word}"
                for i, word in enumerate(words)
            ]
            commands.append(f"cpu0 PC {_ROM_ENTRY}")
        if not self.process:
            self._start(listener)
        self.ask(
            f'strict_flash Open "{self._work}/flash"',
            f"{self._ram} ZeroAll",
            "machine Reset",
            *commands,
            "start",
        )
        # Bytes are lost until the boot stage has turned its receiver on.
        (control, receiving), deadline = _RECEIVERS[self._board], time.monotonic() + _PATIENCE
        while int(self.ask(f"sysbus ReadDoubleWord {control}"), 16) & receiving != receiving:
            if time.monotonic() > deadline:
                raise DeviceError(f"the boot stage in {self._flash_file} does not start")
            time.sleep(0.01)
        return None if listener else self._terminal

    def power_off(self) -> None:
        if self.process and self.process.poll() is None:
            self.ask("pause")
        else:
            self.end()

    def end(self) -> None:
        super().end()
        self._cleanup.close()
