"""What differs between the simulator, a TPM and firmware, as the host sees them."""

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from trustee.core.simulator import Simulator
from trustee.errors import DeviceError, InputError
from trustee.formats.card import Card, KindId
from trustee.formats.wire import Attestation
from trustee.link.device import Device
from trustee.options import DEFAULTS, Options

Connect = Callable[[Card], Device]
StartDemo = Callable[[Path, Callable[[str], None]], AbstractContextManager[tuple[str, Options]]]


@dataclass(frozen=True)
class Use:
    """A use of a trustee's key, and the log index that is said to explain it, if any."""

    record_id: bytes
    index: int | None = None


@dataclass
class Evidence:
    """What a trustee's evidence shows.

    A use under the subject's record id rules out "not requested", whatever else is found. Any
    other use that the log does not explain, and any doubt, drops the trustee from the quorum.
    """

    uses: list[Use] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skip: int = 0
    """How many of `uses` came before this anchor. So many anchors can share one list of uses."""


@dataclass(frozen=True)
class Fitness:
    """Whether a device can become a trustee, as `check_device` finds it.

    `facts` describe the device. `obstacles` say why `init` would fail, and what to do about it.
    The device can serve if there are none.
    """

    facts: tuple[str, ...]
    obstacles: tuple[str, ...]


class Kind:
    """The hooks of one kind. The defaults are the simulator's."""

    name = "simulator"
    demo_name = "sim"

    def open(self, address: str, options: Options) -> Device | None:
        """Open `address` if it is of this kind. It may come from a stranger's card."""
        return None

    def check_device(self, address: str, options: Options) -> Fitness | None:
        """Say whether the device can become a trustee, if it is of this kind. Change nothing."""
        return None

    def repair(self, device: Device, origin: str, log_key: bytes) -> None:
        """Bring back a damaged trustee whose keys are still there, or raise."""
        raise InputError("only a TPM can be repaired, on its own host: give it as tpm:TCTI")

    def notices(self, card: Card, options: Options) -> list[str]:
        """Standing caveats, from the card alone. Every init, encrypt and audit shows them."""
        return []

    def confirm(self, card: Card, device: Device) -> None:
        """Check what only the one who has just provisioned `device` can, or raise."""

    def check_card(self, card: Card, device: Device | None, options: Options) -> list[str]:
        """Check the card's evidence, with the device too if given. Return notes, or raise."""
        return []

    def anchor(self, card: Card, connect: Connect, options: Options) -> bytes:
        """Evidence of where the trustee stands now, at most 512 bytes, for a new envelope."""
        return b""

    def examine(
        self,
        card: Card,
        anchor: bytes,
        nonce: bytes,
        attestation: Attestation,
        device: Device,
        options: Options,
    ) -> Evidence:
        """Check an attestation's evidence; its signature is good. Raising counts as a doubt."""
        return Evidence()

    def examine_all(
        self,
        card: Card,
        anchors: Collection[bytes],
        nonce: bytes,
        attestation: Attestation,
        device: Device,
        options: Options,
    ) -> Mapping[bytes, Evidence]:
        """`examine` for each anchor. A kind whose evidence is long reads it here just once."""
        return {a: self.examine(card, a, nonce, attestation, device, options) for a in anchors}

    def add_options(self, command: str, parser: argparse.ArgumentParser) -> None:
        """Add this kind's flags to one of the common commands."""

    def read_options(self, args: argparse.Namespace, options: Options) -> Options:
        """Fold those flags into `options`. Called for every command, so they may be absent."""
        return options

    def demo_device(
        self, folder: Path, say: Callable[[str], None]
    ) -> AbstractContextManager[tuple[str, Options]]:
        """Start a blank test device in `folder`, and give its address and the options it needs."""
        return _simulated(folder)

    def demos(self) -> dict[str, StartDemo]:
        """The test devices of this kind, by the names that `trustee demo --device` takes."""
        return {self.demo_name: self.demo_device}


@contextmanager
def _simulated(folder: Path) -> Iterator[tuple[str, Options]]:
    yield f"sim:{folder}", DEFAULTS


_LOADERS: dict[int, Callable[[], Kind]] = {KindId.SIMULATOR: Kind}


def register(kind: KindId, load: Callable[[], Kind]) -> None:
    """The kinds are built on this module, so the package names them when it is imported."""
    _LOADERS[kind] = load


def kind_of(kind: int) -> Kind:
    if kind not in _LOADERS:
        raise InputError(f"this release does not know trustees of kind {kind}")
    return _LOADERS[kind]()


def all_kinds() -> list[Kind]:
    return [kind_of(kind) for kind in KindId]


def notices(card: Card, options: Options) -> list[str]:
    """The kind's own, and one for each check that the user asked for and this trustee escapes."""
    kind = kind_of(card.kind)
    found = [*kind.notices(card, options)]
    if options.tpm_roots and card.kind != KindId.TPM:
        found.append(f"it is not a TPM ({kind.name}), so --tpm-root does not cover it")
    if options.trusted_images and card.kind == KindId.SIMULATOR:
        found.append("it is a simulator, so --trust-image does not cover it")
    return found


def open_device(address: str, options: Options = DEFAULTS) -> Device:
    """Open `sim:DIR`, `tpm:TCTI`, a serial port, `socket://HOST:PORT` or another pyserial URL.

    Close the Device, or use it in a `with`. Raises InputError for an address that means nothing,
    and DeviceError for one that cannot be opened.
    """
    if not address or address == "sim:" or "\0" in address:
        raise InputError("a device is sim:DIR, tpm:TCTI, a serial port or a pyserial URL")
    if address.startswith(("sim:", "tpm:")):
        _require_posix(address)
    if address.startswith("sim:"):
        return Simulator(address.removeprefix("sim:"))
    for kind in all_kinds():
        if device := kind.open(address, options):
            return device
    from trustee.link.port import SerialDevice

    return SerialDevice(address, timeout=options.timeout)


def _require_posix(address: str) -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise DeviceError(
            f"{address} would run on this machine, which lacks POSIX file locks: "
            "run it on Linux or macOS, and reach it through `trustee serve`"
        ) from None


def connector(options: Options) -> Connect:
    """Open trustees at the addresses on their cards."""

    def connect(card: Card) -> Device:
        # pyserial's spy:// writes a file that the URL names, and cards come from other people.
        if card.address.lower().startswith("spy://"):
            raise InputError("a card's address cannot be a spy:// URL")
        return open_device(card.address, options)

    return connect
