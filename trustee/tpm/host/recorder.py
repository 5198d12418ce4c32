"""Uses the decryption key so that the ledger explains every audit counter value."""

from dataclasses import replace

from trustee.errors import DamagedError
from trustee.formats.card import wrap_label
from trustee.tpm.chip.advice import Refused
from trustee.tpm.chip.commands import Chip
from trustee.tpm.chip.nv import Inventory
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import ledger
from trustee.tpm.evidence.certification import audits_decryption
from trustee.tpm.evidence.ledger import Slot
from trustee.tpm.evidence.structures import Signed, parse_reading
from trustee.tpm.host.folder import Folder


class Recorder:
    def __init__(self, chip: Chip, inventory: Inventory, folder: Folder) -> None:
        self._chip = chip
        self._inventory = inventory
        self._folder = folder

    def reading(self, nonce: bytes = b"") -> Signed:
        """A signed reading. It empties the digest, so an interrupted use is closed first."""
        slot = self._folder.last()
        if slot is not None and slot.closing is None:
            self._recover(slot)
        return self._chip.reading(self._inventory.sign_handle, nonce)

    def decrypt(self, record_id: bytes, wrapped: bytes, index: int) -> bytes | None:
        """Returns the share only once its closing reading is durable."""
        opening = self.reading()
        now = parse_reading(opening.attest)
        if not audits_decryption(now):
            raise TpmError(
                "another program has changed the TPM's command audit, so a decryption could not "
                "be accounted for. With `tpm2_setcommandauditstatus`, make it audit only "
                "TPM2_CC_RSA_Decrypt, with sha256"
            )
        if now.counter < self._inventory.start:
            raise DamagedError("the TPM's audit counter has gone backwards")
        slot = Slot(now.counter + 1, record_id, index, wrapped, opening)
        self._write(slot.counter, slot)  # a full disk stops us here, before there is a gap
        try:
            share = self._use(slot)
        except Refused:
            self._write(slot.counter, None)
            raise
        if share is None:
            self._write(slot.counter, None)
        else:
            self._close(slot, share)
        return share

    def _use(self, slot: Slot) -> bytes | None:
        label = wrap_label(slot.record_id, self._inventory.suite)
        return self._chip.decrypt(self._inventory.wrap_handle, slot.wrapped, label)

    def _close(self, slot: Slot, share: bytes) -> None:
        with self._chip.insisting():  # a restart would now wipe the digest that proves this use
            closing = self._chip.reading(self._inventory.sign_handle)
        closed = replace(slot, response_hash=ledger.response_hash(share), closing=closing)
        digest = parse_reading(closing.attest).digest
        tries = (replace(closed, repeats=n) for n in range(1, ledger.MAX_REPEATS + 1))
        key = self._inventory.wrap_name, self._inventory.suite
        fitting = (s for s in tries if s.digest(*key) == digest)
        # If nothing fits, another program got in between. The use is still put on record.
        self._write(slot.counter, next(fitting, replace(closed, repeats=1)))

    def _recover(self, slot: Slot) -> None:
        now = self._chip.peek()
        if now.counter < slot.counter:
            self._write(slot.counter, None)  # it never ran
        elif now.counter == slot.counter and now.digest:
            # The digest holds a hash of the share, which died with the process. Decrypting again
            # adds to the same digest and shows that hash. The share goes nowhere.
            if (share := self._use(slot)) is not None:
                self._close(slot, share)

    def _write(self, counter: int, slot: Slot | None) -> None:
        self._folder.write(counter - self._inventory.start - 1, slot)
