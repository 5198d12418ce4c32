"""The commands that build, emulate, load, flash and sign firmware."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager

from translog.support import Progress, printable
from trustee import files
from trustee.cli.common import (
    Commands,
    add_output,
    add_passphrase,
    check_output,
    command,
    load_key,
    seconds,
    tell,
)
from trustee.errors import DeviceError, InputError
from trustee.firmware import flashing, rom_ext
from trustee.firmware.boards import BOARDS, EARL_GREY, NUCLEO, QEMU
from trustee.firmware.build import build
from trustee.firmware.emulator import Emulator
from trustee.firmware.image import Image
from trustee.options import DEFAULTS

_BOOT_STAGES = {
    QEMU: [],
    EARL_GREY: ["boot.bin", "boot-fpga.bin"],
    NUCLEO: ["boot.bin", "boot-trial.bin"],
}


def add_commands(commands: Commands) -> None:
    parser = command(commands, "build-firmware", _build, "build a board's image and boot stage")
    parser.add_argument("--board", choices=BOARDS, default=QEMU.name, help="default: %(default)s")
    add_output(parser, "DIR", "the folder for trustee.img and the boot stage; made if new")

    parser = command(commands, "emulate", _emulate, "emulate a device, and print its port")
    parser.add_argument("folder", metavar="DIR", help="where its flash is kept; made if new")
    parser.add_argument(
        "--board", choices=BOARDS, help="default: the folder's own, and qemu for a new folder"
    )
    parser.add_argument(
        "--port", type=int, metavar="N", help="use this TCP port on loopback, and not a pty"
    )

    summary = "sign Earl Grey's boot stage, and load it through ROM_EXT's serial rescue"
    parser = command(commands, "load-boot", _load_boot, summary)
    parser.add_argument("device", metavar="PORT", help="the chip's console")
    parser.add_argument("boot", metavar="BOOT", help="boot.bin, or boot-fpga.bin on an FPGA")
    parser.add_argument(
        "--key", required=True, metavar="KEY", help="the chip owner's P-256 key, in PEM or DER"
    )
    parser.add_argument(
        "--security-version", type=int, default=0, metavar="N", help="default: %(default)s"
    )
    parser.add_argument(
        "--wait",
        type=seconds,
        default=60,
        metavar="SECONDS",
        help="how long to wait for the chip to be reset (default: %(default)g)",
    )
    parser.add_argument("--yes", action="store_true", help="erase it, with any trustee's keys")

    parser = command(commands, "flash", _flash, "send a firmware image to a device")
    parser.add_argument("device", metavar="PORT", help="a serial port or a pyserial URL")
    parser.add_argument("image", metavar="IMAGE", help="signed, if the device has an owner")
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=DEFAULTS.timeout,
        metavar="SECONDS",
        help="how long to wait for the port, and for each answer (default: %(default)g)",
    )

    parser = command(commands, "sign-image", _sign, "sign a firmware image, and print its hash")
    parser.add_argument("image", metavar="IMAGE")
    parser.add_argument("--owner", required=True, metavar="NAME.key", help="the owner's key")
    parser.add_argument(
        "--version", type=int, metavar="N", help="give it this version (default: the image's own)"
    )
    add_passphrase(parser)
    add_output(parser, "SIGNED", "where to write the signed image")


def _build(args: argparse.Namespace) -> None:
    names = ["trustee.img", *_BOOT_STAGES[BOARDS[args.board]]]
    paths = [os.path.join(args.output, name) for name in names]
    check_output(args, *paths)
    built = build("device", board=args.board)
    os.makedirs(args.output or ".", exist_ok=True)
    for name, path in zip(names, paths, strict=True):
        with files.writing(path, overwrite=args.force) as file:
            file.write((built / name).read_bytes())
    print(Image.load(paths[0]).hash.hex())
    tell(f"wrote {', '.join(paths)}; the image's hash is above")


def _emulate(args: argparse.Namespace) -> None:
    with Emulator(args.folder, board=args.board, tcp_port=args.port) as emulator:
        try:
            print(printable(emulator.address), flush=True)
            tell("the device is on; a new one needs `trustee flash` first; stop with Ctrl-C")
            emulator.wait()
        except (KeyboardInterrupt, SystemExit):
            return


def _read(path: str) -> bytes:
    # Reading a port would take bytes from its device, and might never end.
    if not os.path.isfile(path):
        raise InputError(f"{path} is not a file")
    with open(path, "rb") as file:
        return file.read(2**20)


def _load_boot(args: argparse.Namespace) -> None:
    from trustee.link.port import open_port

    stage = rom_ext.sign(_read(args.boot), rom_ext.read_key(_read(args.key)), args.security_version)
    if not args.yes:
        raise InputError(
            "this erases all of the owner's flash, and a trustee's keys there are gone for good: "
            "pass --yes to go on"
        )
    with closing(open_port(args.device, DEFAULTS.timeout)) as port, _progress() as progress:
        try:
            rom_ext.load(port, stage, say=tell, progress=progress, wait=args.wait)
        except OSError as error:
            raise DeviceError(f"lost the connection to {args.device}: {error}") from None
    tell(f"{args.device} runs the boot stage; it needs `trustee flash` next")


@contextmanager
def _progress() -> Iterator[flashing.Progress]:
    quarters = 0
    with Progress("bytes sent") as on_terminal:

        def progress(done: int, total: int) -> None:
            nonlocal quarters
            on_terminal(done, total)
            if not sys.stderr.isatty() and 4 * done // total > quarters:
                quarters = 4 * done // total
                tell(f"sent {100 * done // total}% ({done:,} of {total:,} bytes)")

        yield progress


def _flash(args: argparse.Namespace) -> None:
    image = Image.load(args.image)
    with _progress() as progress:
        flashing.flash(args.device, image, progress=progress, timeout=args.timeout)
    tell(f"{args.device} runs version {image.version}, image {image.hash.hex()}")


def _sign(args: argparse.Namespace) -> None:
    check_output(args, args.output)
    image = Image.load(args.image).sign(load_key(args.owner, args), version=args.version)
    image.save(args.output, overwrite=args.force)
    print(image.hash.hex())
    tell(f"wrote {args.output}: version {image.version}; subjects trust it by the hash above")
