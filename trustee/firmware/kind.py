"""Plugs the firmware into the trustee's commands."""

import argparse
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from translog.support import Progress
from trustee.errors import InputError
from trustee.firmware import history
from trustee.firmware.boards import EARL_GREY, NUCLEO, QEMU, Board
from trustee.firmware.build import build
from trustee.firmware.emulator import Emulator
from trustee.firmware.flashing import flash
from trustee.firmware.image import Image
from trustee.formats.card import Card
from trustee.formats.wire import Attestation
from trustee.kinds import Evidence, Kind, StartDemo
from trustee.link.device import Device, attest_freshly
from trustee.options import Options

# An emulator on a busy machine is far slower than a chip.
_PATIENT = Options(timeout=60)


class FirmwareKind(Kind):
    name = "firmware"

    def confirm(self, card: Card, device: Device) -> None:
        history.confirm(card, device)

    def check_card(self, card: Card, device: Device | None, options: Options) -> list[str]:
        notes = [f"its card trusts image {image.hex()}" for image in history.pinned(card).images]
        if device is not None:
            nonce, attestation = attest_freshly(device, card)
            history.check(card, nonce, attestation.evidence, device, options.trusted_images)
        return notes

    def examine(
        self,
        card: Card,
        anchor: bytes,
        nonce: bytes,
        attestation: Attestation,
        device: Device,
        options: Options,
    ) -> Evidence:
        history.check(card, nonce, attestation.evidence, device, options.trusted_images)
        return Evidence()

    def add_options(self, command: str, parser: argparse.ArgumentParser) -> None:
        if command in ("audit", "check"):
            parser.add_argument(
                "--trust-image",
                action="append",
                metavar="IMAGE",
                help="also trust this firmware: an image's file, or its hash in hex",
            )

    def read_options(self, args: argparse.Namespace, options: Options) -> Options:
        named = getattr(args, "trust_image", None) or ()
        return replace(options, trusted_images=tuple(map(_image_hash, named)))

    def demos(self) -> dict[str, StartDemo]:
        boards = {"qemu": QEMU, "renode": EARL_GREY, "renode-nucleo": NUCLEO}
        return {name: partial(_flashed, board) for name, board in boards.items()}


@contextmanager
def _flashed(
    board: Board, folder: Path, say: Callable[[str], None]
) -> Iterator[tuple[str, Options]]:
    say("Building the firmware, if it is not built yet.")
    # A socket, because QEMU takes up to a second to notice each opening of a pty.
    with Emulator(folder, board=board.name, tcp_port=0) as emulator:
        image = Image.load(build("emulated", board=board.name) / "trustee.img")
        say(f"Started a blank {board.title} board in {board.emulator}, at {emulator.address}.")
        say(f"Flashing image {image.hash.hex()[:16]} ({len(image.encode()):,} bytes) by XMODEM.")
        with Progress("bytes sent") as progress:
            flash(emulator.address, image, progress=progress, timeout=_PATIENT.timeout)
        yield emulator.address, _PATIENT


def _image_hash(name: str) -> bytes:
    # A hash wins over a file of that name, so that no file can change what was typed.
    if re.fullmatch("[0-9a-fA-F]{64}", name.strip()):
        return bytes.fromhex(name.strip())
    if not os.path.exists(name):
        raise InputError(f"--trust-image {name}: neither a file nor a hash of 64 hex digits")
    return Image.load(name).hash


KIND = FirmwareKind()
