"""Makes a trustee on a TPM that others use too, and removes exactly what was made."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trustee.errors import InputError, TrusteeError
from trustee.formats.card import Card, KindId, Suite, wrap_label
from trustee.tpm import activation, endorsement, folder, ledger, nv
from trustee.tpm import structures as tpm
from trustee.tpm.certification import Certification, Keys, verify_certification
from trustee.tpm.chip import NV_WRITTEN, Chip, Index
from trustee.tpm.errors import EvidenceError, TpmError
from trustee.tpm.folder import Folder
from trustee.tpm.nv import Inventory
from trustee.tpm.structures import Signed

_SUITE = Suite.RSA_P256_SHORT
_OWNER_KEYS = range(0x81000000, 0x81800000)
_UNRESERVED_KEYS = range(0x81008000, 0x81010000)  # lower handles have customary uses
_WEAKER = (
    "so its host could decrypt unseen. `--allow-unaudited` accepts that, and the card and every "
    "audit will then say so"
)


def find_index(chip: Chip) -> int | None:
    return _ours(chip, chip.handles(nv.INDICES))


def _ours(chip: Chip, indices: list[int]) -> int | None:
    for handle in indices:
        index = chip.index(handle)
        if (index.policy, index.attributes & ~NV_WRITTEN) == (nv.MARK, nv.ATTRIBUTES):
            return handle
    return None


def read_index(chip: Chip, handle: int) -> bytes:
    return chip.read(handle, nv.SIZE) if chip.index(handle).attributes & NV_WRITTEN else b""


def install(
    chip: Chip, root: Path, origin: str, log_key: bytes, owner_key: bytes, allow_unaudited: bool
) -> Card:
    # Two that race here pick the same index from their lists, and the TPM lets only one have it.
    taken = chip.handles(nv.INDICES)
    if _ours(chip, taken) is not None:
        raise TpmError("this TPM already has a trustee, and can have only one")
    index = next(handle for handle in nv.INDICES if handle not in taken)
    certificates = activation.certificates(chip)
    if (cleared := _made_here(chip, root)) and not _held(chip, _names(cleared)):
        uninstall(chip, root)
    audited = _can_audit(chip, allow_unaudited)
    old_algorithm = chip.peek().algorithm if audited else tpm.ALG_NULL

    chip.define(index, Index(nv.ATTRIBUTES, nv.MARK, nv.SIZE))
    try:
        keys, inventory = _make_keys(chip, index, audited, old_algorithm)
        card = Card(KindId.TPM, _SUITE, keys.wrap, keys.sign, origin, log_key, owner_key)
        if audited:
            chip.set_audit(algorithm=tpm.ALG_SHA256)  # a TPM changes one thing at a time
            chip.set_audit(on=[tpm.CC_RSA_DECRYPT])
        start = _try_out(chip, card, keys, inventory)
        if start:
            counter = tpm.parse_reading(start.attest).counter
            chip.write(index, replace(inventory, start=counter).encode())
        if certificates:
            challenge = endorsement.make_challenge(certificates[0], keys.sign_name)
            signer = inventory.sign_handle
            challenge.verify(activation.activate(chip, signer, certificates[0], challenge.request))
        certify = chip.certify(inventory.wrap_handle, inventory.sign_handle)
        evidence = Certification(keys, certify, start, certificates).encode()
        card = replace(card, evidence=evidence, address=f"tpm:{chip.tcti}")
        verify_certification(card)
        Folder(root, keys.sign_name).make(card)
    except BaseException as error:
        with suppress(TrusteeError, OSError):
            uninstall(chip, root)
        if isinstance(error, EvidenceError | InputError):
            raise TpmError(f"this TPM cannot be a trustee: {error}") from None
        raise
    return card


def _can_audit(chip: Chip, allow_unaudited: bool) -> bool:
    if not {tpm.CC_SET_AUDIT, tpm.CC_GET_AUDIT} <= set(chip.commands()):
        refusal = f"this TPM has no command audit, {_WEAKER}"
    elif others := [code for code in chip.audited_commands() if code != tpm.CC_SET_AUDIT]:
        refusal = (
            "command audit is TPM-wide, and something else is using it (for "
            f"{', '.join(map(hex, others[:4]))}). If that is a leftover, switch it off with "
            f"`tpm2_setcommandauditstatus -c CODE`. Otherwise the trustee goes without, {_WEAKER}"
        )
    else:
        return True
    if allow_unaudited:
        return False
    raise TpmError(refusal)


def _make_keys(chip: Chip, index: int, audited: bool, old_algorithm: int) -> tuple[Keys, Inventory]:
    taken = chip.handles(_UNRESERVED_KEYS)
    free = (handle for handle in _UNRESERVED_KEYS if handle not in taken)
    # A primary key could be made again from its template after a reset, so these are children.
    with (
        chip.parent(tpm.parent_public()) as (parent, parent_area),
        chip.child(parent, tpm.wrap_public()) as (wrap, wrap_area),
        chip.child(parent, tpm.sign_public()) as (sign, sign_area),
    ):
        modulus = wrap_area[-tpm.MODULUS_SIZE :]
        keys = Keys(modulus, tpm.point_of(sign_area), tpm.point_of(parent_area), _SUITE)
        made = next(free), tpm.name(wrap_area), next(free), tpm.name(sign_area)
        inventory = Inventory(_SUITE, audited, old_algorithm, 0, *made)
        chip.write(index, inventory.encode().ljust(nv.SIZE, b"\0"))
        chip.persist(wrap, inventory.wrap_handle)
        chip.persist(sign, inventory.sign_handle)
    return keys, inventory


def _try_out(chip: Chip, card: Card, keys: Keys, inventory: Inventory) -> Signed | None:
    """Finds out now, before any data depends on it, whether this TPM behaves as audits assume.

    Returns the closing reading, which the card starts from.
    """
    record_id, share = os.urandom(32), os.urandom(64)
    wrapped = card.wrap(record_id, share)
    other_id = record_id[:-1] + bytes([record_id[-1] ^ 1])
    opening = chip.reading(inventory.sign_handle) if inventory.audited else None
    if chip.decrypt(inventory.wrap_handle, wrapped, wrap_label(other_id, _SUITE)) is not None:
        raise EvidenceError("it ignores part of an OAEP label")
    if chip.decrypt(inventory.wrap_handle, wrapped, wrap_label(record_id, _SUITE)) != share:
        raise EvidenceError("it fails a trial decryption")
    if opening is None:
        return None
    _check_refusals(chip, inventory.wrap_handle, wrapped, wrap_label(other_id, _SUITE))
    closing = chip.reading(inventory.sign_handle)
    counter = tpm.parse_reading(closing.attest).counter
    slot = ledger.Slot(
        counter, record_id, 0, wrapped, opening, 1, ledger.response_hash(share), closing
    )
    try:
        ledger.verify_slot(keys, slot, counter)
    except EvidenceError as error:
        raise EvidenceError(f"its audit of a trial decryption is wrong: {error}") from None
    return closing


def _check_refusals(chip: Chip, key: int, wrapped: bytes, wrong_label: bytes) -> None:
    """A refusal is not audited. If it told whether the padded plaintext starts with a zero, about
    two thousand of them would open any share (Manger's attack on OAEP).

    A sound ciphertext's does start so, and a random one's almost never.
    """
    noise = [b"\x01" + os.urandom(tpm.MODULUS_SIZE - 1) for _ in range(3)]
    if len({chip.try_decrypt(key, each, wrong_label) for each in [wrapped, *noise]}) > 1:
        raise EvidenceError(
            "it tells one kind of bad padding from another, which lets its host decrypt unseen"
        )


def uninstall(chip: Chip, root: Path) -> None:
    """The keys go first and the index last, so that an interrupted removal can be run again."""
    index, inventory = find_index(chip), None
    if index is not None:
        with suppress(InputError):
            inventory = Inventory.decode(read_index(chip, index))
    # Without an inventory, the host's cards say what was made.
    made = [] if inventory else _made_here(chip, root)
    names = {inventory.wrap_name, inventory.sign_name} if inventory else _names(made)
    for handle in _held(chip, names):
        chip.evict(handle)
    audited = inventory.audited if inventory else any(each.start for each in made)
    if audited and tpm.CC_RSA_DECRYPT in chip.audited_commands():
        chip.set_audit(off=[tpm.CC_RSA_DECRYPT])
    # Changing the algorithm wipes the digest, which may be someone else's by now.
    if inventory and audited and chip.audited_commands() == [tpm.CC_SET_AUDIT]:
        chip.set_audit(algorithm=inventory.old_algorithm)
    for name in [inventory.sign_name] if inventory else [each.keys.sign_name for each in made]:
        Folder(root, name).remove()
    if index is not None:
        chip.undefine(index)


def _made_here(chip: Chip, root: Path) -> list[Certification]:
    """The host's cards that are provably this TPM's: it holds their keys, or it has been cleared
    and still has their address and their certificate.
    """
    found = []
    for card in folder.cards(root):
        with suppress(EvidenceError, InputError):
            found.append((card.address, verify_certification(card)))
    certificate = activation.certificates(chip)[:1] if found else ()
    return [
        each
        for address, each in found
        if _held(chip, _names([each]))
        or (certificate and (address, each.certificates[:1]) == (f"tpm:{chip.tcti}", certificate))
    ]


def _names(made: list[Certification]) -> set[bytes]:
    return {name for each in made for name in (each.keys.wrap_name, each.keys.sign_name)}


def _held(chip: Chip, names: set[bytes]) -> list[int]:
    """The handles of the named keys. Anyone can write the index, so they must look like ours."""
    areas = {handle: chip.public(handle) or b"" for handle in chip.handles(_OWNER_KEYS)}
    return [
        handle
        for handle, area in areas.items()
        if tpm.name(area) in names
        and area
        in (tpm.wrap_public(area[-tpm.MODULUS_SIZE :]), tpm.sign_public(tpm.point_of(area)))
    ]
