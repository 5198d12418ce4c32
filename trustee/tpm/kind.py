"""Plugs the TPM into the trustee's commands. Every command loads this, so imports wait."""

import argparse
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from trustee.errors import InputError, TrusteeError
from trustee.formats.card import Card
from trustee.formats.wire import Attestation
from trustee.kinds import Connect, Evidence, Fitness, Kind
from trustee.link.device import Device
from trustee.options import DEFAULTS, Options
from trustee.tpm import settings

if TYPE_CHECKING:
    from trustee.tpm.host.device import TpmTrustee


class TpmKind(Kind):
    name = "TPM"
    demo_name = "tpm"

    def open(self, address: str, options: Options) -> Device | None:
        return self._open(address, options) if address.startswith("tpm:") else None

    def check_device(self, address: str, options: Options) -> Fitness | None:
        if not address.startswith("tpm:"):
            return None
        with self._open(address, options) as device:
            return device.assess(options)

    def repair(self, device: Device, origin: str, log_key: bytes) -> None:
        if not device.local:
            return super().repair(device, origin, log_key)
        cast("TpmTrustee", device).repair(origin, log_key)

    def _open(self, address: str, options: Options) -> "TpmTrustee":
        tcti = settings.checked_tcti(address.removeprefix("tpm:"))
        from trustee.tpm.host.backend import TpmBackend
        from trustee.tpm.host.device import TpmTrustee

        backend = TpmBackend(tcti, settings.state_root(), allow_unaudited=options.allow_unaudited)
        return TpmTrustee(backend, options.timeout)

    def notices(self, card: Card, options: Options) -> list[str]:
        from trustee.tpm.evidence import checks

        return checks.notices(card, options)

    def check_card(self, card: Card, device: Device | None, options: Options) -> list[str]:
        from trustee.tpm.evidence import checks

        return checks.check_card(card, device, options)

    def anchor(self, card: Card, connect: Connect, options: Options) -> bytes:
        from trustee.tpm.evidence import checks

        return checks.anchor(card, connect, options)

    def examine(
        self,
        card: Card,
        anchor: bytes,
        nonce: bytes,
        attestation: Attestation,
        device: Device,
        options: Options,
    ) -> Evidence:
        return self.examine_all(card, [anchor], nonce, attestation, device, options)[anchor]

    def examine_all(
        self,
        card: Card,
        anchors: Collection[bytes],
        nonce: bytes,
        attestation: Attestation,
        device: Device,
        options: Options,
    ) -> dict[bytes, Evidence]:
        from trustee.tpm.evidence import checks

        return checks.examine_all(card, anchors, nonce, attestation.evidence, device, options)

    def add_options(self, command: str, parser: argparse.ArgumentParser) -> None:
        if command in ("init", "check"):
            parser.add_argument(
                "--allow-unaudited",
                action="store_true",
                help="accept a TPM without command audit, whose host can then decrypt unseen",
            )
        if command in ("init", "check", "encrypt", "audit"):
            parser.add_argument(
                "--tpm-root",
                action="append",
                metavar="PEM",
                help="require each TPM to prove that this maker's certificate vouches for it",
            )

    def read_options(self, args: argparse.Namespace, options: Options) -> Options:
        roots = tuple(map(_root, getattr(args, "tpm_root", None) or ()))
        allow = getattr(args, "allow_unaudited", False)
        return replace(options, tpm_roots=roots, allow_unaudited=allow)

    @contextmanager
    def demo_device(
        self, folder: Path, say: Callable[[str], None]
    ) -> Iterator[tuple[str, Options]]:
        from trustee.tpm import swtpm
        from trustee.tpm.chip.commands import tss  # noqa: F401  (a missing extra should fail first)

        say("Starting swtpm, a software TPM, with an endorsement certificate from a test CA.")
        with swtpm.Swtpm(folder) as tpm, _environment(folder / "host"):
            yield tpm.device, replace(DEFAULTS, tpm_roots=(tpm.roots.read_bytes(),))


def _root(path: str) -> bytes:
    from trustee.tpm.evidence import certificates

    try:
        data = settings.read_file(path, "--tpm-root")
    except TrusteeError as error:
        raise InputError(str(error)) from None
    try:
        certificates.load_bundle(data)
    except TrusteeError as error:
        raise InputError(f"{path!r}: {error}") from None
    return data


@contextmanager
def _environment(state: Path) -> Iterator[None]:
    """Keeps the demonstration away from the settings and files of a real trustee."""
    saved = {name: os.environ.pop(name) for name in list(os.environ) if "TRUSTEE_TPM_" in name}
    os.environ[settings.STATE_VARIABLE] = str(state)
    try:
        yield
    finally:
        os.environ.pop(settings.STATE_VARIABLE, None)
        os.environ.update(saved)


KIND = TpmKind()
