"""The boot stage's evidence: which images have held a trustee's keys."""

import os
from collections.abc import Collection
from typing import NamedTuple

from trustee.errors import InputError, TrusteeError
from trustee.firmware.flashing import boot_key
from trustee.formats import crypto
from trustee.formats.binary import Cursor
from trustee.formats.card import Card, Suite
from trustee.link.device import Device

_VERSION = 1
_ASKINGS = 3  # no checksum covers what the boot stage says


class Pinned(NamedTuple):
    """What a firmware trustee's card holds as evidence."""

    boot_key: bytes
    images: list[bytes]


def _versioned(data: bytes, what: str) -> Cursor:
    c = Cursor(data, what)
    if (version := c.number(1)) != _VERSION:
        raise InputError(f"{what} has version {version}; this release reads {_VERSION}")
    return c


def pinned(card: Card) -> Pinned:
    c = _versioned(card.evidence, "the card's evidence")
    key = c.take(32)
    images = [c.take(32) for _ in range(c.number(1))]
    c.end()
    if card.suite != Suite.X25519_ED25519 or crypto.is_weak(key) or not images:
        raise InputError("the card's evidence is not that of a firmware trustee")
    return Pinned(key, images)


def attested_images(card: Card, nonce: bytes, evidence: bytes, device: Device) -> list[bytes]:
    """Every image that had run when the boot stage signed `nonce`, in the order of first runs."""
    c = _versioned(evidence, "the attestation's evidence")
    count, signature = c.number(1), c.take(64)
    c.end()
    history = device.history(0, 32 * count)
    keys = card.wrap_key + card.sign_key
    statement = b"translog history v1\0" + nonce + crypto.sha256(history) + keys
    if not crypto.ed25519_valid(pinned(card).boot_key, signature, statement):
        raise TrusteeError("its history of images is not freshly signed by the card's boot stage")
    return [history[at : at + 32] for at in range(0, len(history), 32)]


def check(
    card: Card, nonce: bytes, evidence: bytes, device: Device, trusted: Collection[bytes]
) -> None:
    """Raise unless only images on the card, or in `trusted`, have ever run."""
    known = {*pinned(card).images, *trusted}
    images = attested_images(card, nonce, evidence, device)
    if unknown := [image.hex() for image in images if image not in known]:
        raise TrusteeError(
            f"it has run an image that you do not trust ({', '.join(unknown)}); "
            "if you have checked that image, pass it to --trust-image"
        )


def confirm(card: Card, device: Device) -> None:
    """Raise unless a new card names the device's real boot stage, and the image that made it.

    The image writes the card, and one that has outlived a reset could name a key of its own.
    """
    claimed = pinned(card)
    with device.bare_line() as line:
        if line and not any(boot_key(*line) == claimed.boot_key for _ in range(_ASKINGS)):
            raise _false_card("the boot stage has another key")
    nonce = os.urandom(32)
    images = attested_images(card, nonce, device.attest(nonce).evidence, device)
    if images != claimed.images:
        raise _false_card(f"the boot stage has run {', '.join(image.hex() for image in images)}")


def _false_card(why: str) -> TrusteeError:
    return TrusteeError(
        f"the running image gave a false card, since {why}. Do not use these keys: "
        "erase the device's whole flash, and flash an image that you trust"
    )
