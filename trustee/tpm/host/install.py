"""Makes a trustee on a TPM that others use too, and removes exactly what was made."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trustee.core.rules import State
from trustee.errors import InputError, TrusteeError
from trustee.formats.card import Card, KindId, Suite, wrap_label
from trustee.tpm.chip import activation, nv
from trustee.tpm.chip.commands import Chip, Index
from trustee.tpm.chip.nv import Inventory
from trustee.tpm.errors import EvidenceError, TpmError
from trustee.tpm.evidence import endorsement, ledger
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import Certification, Keys, verify_certification
from trustee.tpm.evidence.structures import Signed
from trustee.tpm.host import fitness, holdings
from trustee.tpm.host.folder import Folder

_SUITE = Suite.RSA_P256_SHORT


def install(
    chip: Chip, root: Path, origin: str, log_key: bytes, owner_key: bytes, allow_unaudited: bool
) -> Card:
    # Two that race here pick the same index from their lists, and the TPM lets only one have it.
    taken = chip.handles(nv.INDICES)
    if holdings.our_index(chip, taken) is not None:
        raise TpmError("this TPM already has a trustee, and can have only one")
    index, certificates = _free_index(taken), activation.certificates(chip)
    if lacks := fitness.shortcoming(chip, certified=bool(certificates)):
        raise TpmError(f"this TPM cannot be a trustee: {lacks}")
    if (unaudited := fitness.audit_obstacle(chip, root)) and not allow_unaudited:
        raise TpmError(unaudited)
    if holdings.cleared(chip, root):
        uninstall(chip, root)
    audited = not unaudited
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


def _make_keys(chip: Chip, index: int, audited: bool, old_algorithm: int) -> tuple[Keys, Inventory]:
    taken = chip.handles(holdings.UNRESERVED_KEYS)
    free = (handle for handle in holdings.UNRESERVED_KEYS if handle not in taken)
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
    index, inventory = holdings.find_index(chip), None
    if index is not None:
        with suppress(InputError):
            inventory = Inventory.decode(holdings.read_index(chip, index))
    # Without an inventory, the host's cards say what was made.
    made = [] if inventory else holdings.made_here(chip, root)
    names = {inventory.wrap_name, inventory.sign_name} if inventory else holdings.key_names(made)
    for handle in holdings.held(chip, names):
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


def restore_index(chip: Chip, inventory: Inventory, state: State) -> None:
    """Puts a new index in the place of a lost or damaged one. The keys are not touched."""
    taken = chip.handles(nv.INDICES)
    if (index := holdings.our_index(chip, taken)) is None:
        index = _free_index(taken)
        chip.define(index, Index(nv.ATTRIBUTES, nv.MARK, nv.SIZE))
    data = inventory.encode().ljust(nv.STATE_OFFSET, b"\0") + nv.pack(state.encode())
    chip.write(index, data.ljust(nv.SIZE, b"\0"))


def _free_index(taken: list[int]) -> int:
    return next(handle for handle in nv.INDICES if handle not in taken)
