"""QEMU's `opentitan` machine. Each power-on is a new process."""

import re
import socket
from collections.abc import Sequence
from pathlib import Path

from trustee import files
from trustee.errors import DeviceError
from trustee.firmware.build import build, require
from trustee.firmware.emulator import storage
from trustee.firmware.emulator.machine import Machine

_MACHINE = (
    *("-M", "opentitan", "-display", "none", "-monitor", "none", "-kernel", "boot.elf"),
    *("-cpu", "rv32,zkr=true,x-epmp=true,a=false,f=false,d=false,h=false,s=false,mmu=false"),
    *("-semihosting-config", "enable=on,target=native"),
)


class Qemu(Machine):
    name = "QEMU"

    def __init__(self, folder: Path, arguments: Sequence[str]) -> None:
        self._folder = folder
        self._command = [require("qemu-system-riscv32", "qemu-system-misc"), *_MACHINE, *arguments]
        self.flash = storage.claim(folder)

    def power_on(self, listener: socket.socket | None) -> str | None:
        # A device keeps the boot stage that it was made with, as a chip keeps its ROM.
        if not (path := self._folder / "boot.elf").exists():
            code = (build("device") / "boot.elf").read_bytes()
            with files.writing(path, overwrite=False) as file:
                file.write(code)
        inherited = [listener.fileno()] if listener else []
        line = f"socket,id=line,fd={inherited[0]},server=on,wait=off" if listener else "pty,id=line"
        command = [*self._command, "-chardev", line, "-serial", "chardev:line"]
        self.spawn(command, self._folder, inherited)
        if listener:
            return None
        said = ""
        for text in (self.process and self.process.stdout) or ():
            if found := re.search(r"redirected to (\S+)", text):
                return found[1]
            said += text
        raise DeviceError(f"QEMU did not start: {' '.join(said.split())}")
