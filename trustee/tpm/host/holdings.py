"""Finds what is a trustee's among all that a TPM holds. Nothing here changes the TPM."""

from contextlib import suppress
from pathlib import Path

from trustee.errors import InputError
from trustee.formats.card import Card
from trustee.tpm.chip import activation, nv
from trustee.tpm.chip.commands import NV_WRITTEN, Chip
from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import Certification, verify_certification
from trustee.tpm.host import folder
from trustee.tpm.host.folder import Folder

_OWNER_KEYS = range(0x81000000, 0x81800000)
UNRESERVED_KEYS = range(0x81008000, 0x81010000)  # lower handles have customary uses


def find_index(chip: Chip) -> int | None:
    return our_index(chip, chip.handles(nv.INDICES))


def our_index(chip: Chip, indices: list[int]) -> int | None:
    for handle in indices:
        index = chip.index(handle)
        if (index.policy, index.attributes & ~NV_WRITTEN) == (nv.MARK, nv.ATTRIBUTES):
            return handle
    return None


def read_index(chip: Chip, handle: int) -> bytes:
    return chip.read(handle, nv.SIZE) if chip.index(handle).attributes & NV_WRITTEN else b""


def _is_wrap_key(area: bytes) -> bool:
    return area == tpm.wrap_public(area[-tpm.MODULUS_SIZE :])


def _is_signer(area: bytes) -> bool:
    return area == tpm.sign_public(tpm.point_of(area))


def _areas(chip: Chip, within: range) -> dict[int, bytes]:
    return {handle: chip.public(handle) or b"" for handle in chip.handles(within)}


def held(chip: Chip, names: set[bytes]) -> dict[int, bytes]:
    """The named keys, by handle. Anyone can write the index, so they must look like ours."""
    return {
        handle: tpm.name(area)
        for handle, area in _areas(chip, _OWNER_KEYS).items()
        if tpm.name(area) in names and (_is_wrap_key(area) or _is_signer(area))
    }


def key_names(made: list[Certification]) -> set[bytes]:
    return {name for each in made for name in (each.keys.wrap_name, each.keys.sign_name)}


def _cards(root: Path) -> list[tuple[Card, Certification]]:
    found = []
    for card in folder.cards(root):
        with suppress(EvidenceError, InputError):
            found.append((card, verify_certification(card)))
    return found


def made_here(chip: Chip, root: Path) -> list[Certification]:
    """The host's cards that are provably this TPM's: it holds their keys, or it has been cleared
    and still has their address and their certificate.
    """
    found = _cards(root)
    certificate = activation.certificates(chip)[:1] if found else ()
    here = f"tpm:{chip.tcti}", certificate
    return [
        each
        for card, each in found
        if held(chip, key_names([each]))
        or (certificate and (card.address, each.certificates[:1]) == here)
    ]


def cleared(chip: Chip, root: Path) -> list[Certification]:
    """Trustees that died when this TPM was cleared. A clear leaves their command audit on."""
    made = made_here(chip, root)
    return [] if made and held(chip, key_names(made)) else made


def survivor(chip: Chip, root: Path) -> tuple[Card, Certification, dict[int, bytes]] | None:
    """The host's card of which this TPM still holds a key, and those keys."""
    for card, certification in _cards(root):
        if keys := held(chip, key_names([certification])):
            return card, certification, keys
    return None


def stray_keys(chip: Chip, root: Path) -> str:
    """What to say if the TPM has a pair of keys like a trustee's, but no index or card for them."""
    areas = _areas(chip, UNRESERVED_KEYS)
    wrap = [handle for handle, area in areas.items() if _is_wrap_key(area)]
    sign = [handle for handle, area in areas.items() if _is_signer(area)]
    if not (wrap and sign):
        return ""
    files = Folder(root, tpm.name(areas[sign[0]]))
    return (
        f"the keys at {wrap[0]:#x} and {sign[0]:#x} look like a trustee's whose NV index is lost. "
        f"For `trustee repair`, copy its card to {files.card.relative_to(root)} in {root}"
    )
