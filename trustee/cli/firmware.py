"""`trustee emulate`, `trustee flash` and `trustee sign-image`."""

import argparse
import sys

from translog.support import Progress, printable
from trustee.cli.common import Commands, add_output, check_output, command, seconds, tell
from trustee.firmware.emulator import Emulator
from trustee.firmware.flashing import flash
from trustee.firmware.image import Image
from trustee.formats.keys import PrivateKey
from trustee.options import DEFAULTS


def add_commands(commands: Commands) -> None:
    parser = command(commands, "emulate", _emulate, "run a device in QEMU, and print its port")
    parser.add_argument("folder", metavar="DIR", help="where its flash is kept; made if new")
    parser.add_argument(
        "--port", type=int, metavar="N", help="use this TCP port on loopback, and not a pty"
    )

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
    add_output(parser, "SIGNED", "where to write the signed image")


def _emulate(args: argparse.Namespace) -> None:
    with Emulator(args.folder, tcp_port=args.port) as emulator:
        try:
            print(printable(emulator.address), flush=True)
            tell("the device is on; a new one needs `trustee flash` first; stop with Ctrl-C")
            emulator.wait()
        except (KeyboardInterrupt, SystemExit):
            return


def _flash(args: argparse.Namespace) -> None:
    image = Image.load(args.image)
    quarters = 0
    with Progress("bytes sent") as on_terminal:

        def progress(done: int, total: int) -> None:
            nonlocal quarters
            on_terminal(done, total)
            if not sys.stderr.isatty() and 4 * done // total > quarters:
                quarters = 4 * done // total
                tell(f"sent {100 * done // total}% ({done:,} of {total:,} bytes)")

        flash(args.device, image, progress=progress, timeout=args.timeout)
    tell(f"{args.device} runs version {image.version}, image {image.hash.hex()}")


def _sign(args: argparse.Namespace) -> None:
    check_output(args, args.output)
    image = Image.load(args.image).sign(PrivateKey.load(args.owner), version=args.version)
    image.save(args.output, overwrite=args.force)
    print(image.hash.hex())
    tell(f"wrote {args.output}: version {image.version}; subjects trust it by the hash above")
