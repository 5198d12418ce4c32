"""`tpm:TCTI`: the shared rules run on the host, over keys and a root that the TPM keeps."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from trustee.core.machine import Backend
from trustee.core.rules import State
from trustee.errors import Code, DamagedError, InputError, RefusedError
from trustee.formats.card import Card, KindId, Suite, wrap_label
from trustee.formats.crypto import is_weak, sha256
from trustee.tpm import settings
from trustee.tpm.chip import activation, advice, nv
from trustee.tpm.chip.commands import Chip
from trustee.tpm.chip.nv import Inventory
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import verify_certification
from trustee.tpm.host import folder, holdings, install
from trustee.tpm.host.folder import Folder
from trustee.tpm.host.recorder import Recorder

_SOFTWARE = ("tpm:swtpm", "tpm:mssim")
_BLANK = (
    "if this TPM had a trustee, it has been cleared or reset, and those keys are gone for good: "
    "decrypt with the other trustees, and seal again to a new card"
)
_INTERRUPTED = "`trustee init` was interrupted: run `trustee reset`, then init"


@dataclass(frozen=True)
class _Found:
    """A trustee whose keys have been seen to be in place."""

    index: int
    inventory: Inventory
    folder: Folder


class TpmBackend(Backend):
    kind = KindId.TPM
    interactive = True

    def __init__(self, tcti: str, root: Path, *, allow_unaudited: bool = False) -> None:
        self.chip = Chip(tcti)
        self.address = f"tpm:{self.chip.tcti}"
        self.root = root
        self._allow_unaudited = allow_unaudited
        self._found: _Found | None = None
        self._card_hash = b""

    def close(self) -> None:
        self._found = None
        self.chip.close()

    @contextmanager
    def lock(self, *, creating: bool) -> Iterator[None]:
        with folder.locked(self.root, creating=creating):
            try:
                yield
            except TpmError:
                self.close()  # whatever went wrong, look at the TPM afresh next time
                raise

    def load(self) -> State | None:
        stored = self._read()
        if stored is None:
            self._found = None
            if outlook := self._outlook():
                raise DamagedError(f"its NV index has been removed or lost. {outlook}")
            self.note = holdings.stray_keys(self.chip, self.root) or _BLANK
            return None
        index, data = stored
        try:
            inventory = Inventory.decode(data)
            state = State.decode(nv.unpack(data[nv.STATE_OFFSET :], "its state"))
        except InputError as error:
            outlook = self._outlook()
            if not outlook and not data[nv.STATE_OFFSET :].strip(b"\0"):
                raise DamagedError(_INTERRUPTED) from None
            cause = f"the TPM's NV index {index:#x} is damaged: {error}"
            raise DamagedError(f"{cause}. {outlook}" if outlook else cause) from None
        if self._found is None or self._found.inventory != inventory:
            self._found = self._look(index, inventory)
        if not self._found.folder.path.is_dir():
            # A second ledger elsewhere would leave gaps in both, and would have its own lock.
            raise TpmError(
                f"this TPM's trustee has no files in {self.root}. Run as the user who made it, "
                f"or point {settings.STATE_VARIABLE} at them. If they are lost, make the folder "
                f"{self._found.folder.path.name} there; older envelopes then audit as cannot tell"
            )
        self._card_hash = state.card_hash
        self.note = "with command audit" if inventory.audited else "WITHOUT command audit"
        return state

    def _outlook(self) -> str:
        """What can be done for keys that have no sound index, or nothing if there are none."""
        if (found := holdings.survivor(self.chip, self.root)) is None:
            return ""
        _, certification, keys = found
        if len(set(keys.values())) < 2:
            return "One of its keys is gone too, for good. `trustee reset` removes the rest"
        kept = f"Its keys are still at {' and '.join(map(hex, keys))}"
        if certification.start is None:
            return f"{kept}, but without command audit there is no safe way back to them"
        return f"{kept}: `trustee repair` brings them back, and `trustee reset` destroys them"

    def repair(self, origin: str, log_key: bytes) -> None:
        """Rebuilds the index from the host's card, with the root of an empty log.

        Forgetting the root hides nothing if there is command audit, since the ledger still has to
        explain each use by an entry of the subject's log. Without it, the root was all the proof.
        """
        try:
            if self.load() is not None:
                raise InputError("this trustee is not damaged, so there is nothing to repair")
            raise RefusedError(Code.BLANK, self.note)
        except DamagedError:
            found = holdings.survivor(self.chip, self.root)
            if found is None or len(set(found[2].values())) < 2 or found[1].start is None:
                raise
            card, certification, keys, start = *found, found[1].start
        if origin != card.origin:
            raise InputError(f"the trustee follows {card.origin}, and this key is for {origin}")
        if is_weak(log_key):
            raise RefusedError(Code.BAD_KEY)
        wrap, sign = certification.keys.wrap_name, certification.keys.sign_name
        self._refuse_imitation(Folder(self.root, sign))
        handles = {name: handle for handle, name in keys.items()}
        counter = tpm.parse_reading(start.attest).counter
        made = handles[wrap], wrap, handles[sign], sign
        inventory = Inventory(Suite(card.suite), True, tpm.ALG_SHA256, counter, *made)
        state = State(card.hash, origin, log_key, card.owner_key, 0, sha256())
        self._found = None
        install.restore_index(self.chip, inventory, state)

    def _read(self) -> tuple[int, bytes] | None:
        if self._found is not None:
            try:
                return self._found.index, self.chip.read(self._found.index, nv.SIZE)
            except advice.Refused as error:
                if advice.busy(error.whole):
                    raise
                self._found = None  # it may have been reset or cleared since
        index = holdings.find_index(self.chip)
        return None if index is None else (index, holdings.read_index(self.chip, index))

    def _look(self, index: int, inventory: Inventory) -> _Found:
        for handle, name in [
            (inventory.wrap_handle, inventory.wrap_name),
            (inventory.sign_handle, inventory.sign_name),
        ]:
            if tpm.name(self.chip.public(handle) or b"") != name:
                raise DamagedError(
                    f"its key at {handle:#x} has been removed from the TPM and cannot be brought "
                    "back. `trustee reset` removes the rest"
                )
        files = Folder(self.root, inventory.sign_name)
        self._refuse_imitation(files)
        return _Found(index, inventory, files)

    def _refuse_imitation(self, files: Folder) -> None:
        """A stranger's card can name a socket that replays this host's chip's public keys. It
        would be sent the endorsement password, and could have the real ledger overwritten.
        """
        if not self.address.startswith(_SOFTWARE):
            return
        try:
            made_at = Card.load(files.card).address
        except (InputError, FileNotFoundError):
            return
        if not made_at.startswith(_SOFTWARE):
            raise TpmError(
                f"{self.address!r} is a software TPM, but shows the keys of this host's trustee "
                f"at {made_at!r}. If that is right, correct the address in {files.card}"
            )

    @property
    def _here(self) -> _Found:
        if self._found is None:
            raise RefusedError(Code.BLANK)
        return self._found

    def create(self, origin: str, log_key: bytes, owner_key: bytes) -> Card:
        chip = self.chip
        card = install.install(chip, self.root, origin, log_key, owner_key, self._allow_unaudited)
        if stored := self._read():
            self._found = self._look(stored[0], Inventory.decode(stored[1]))
        return card

    def store(self, state: State) -> None:
        self.chip.write(self._here.index, nv.pack(state.encode()), nv.STATE_OFFSET)

    def card(self) -> Card:
        path = self._here.folder.card
        try:
            if (card := Card.load(path)).hash == self._card_hash:
                return card
        except (InputError, FileNotFoundError):
            pass
        raise TpmError(f"the trustee's own card is missing or wrong. Copy its card to {path}")

    def unwrap(self, record_id: bytes, wrapped: bytes, index: int) -> bytes | None:
        inventory = self._here.inventory
        if len(wrapped) != tpm.MODULUS_SIZE:
            return None
        if not inventory.audited:
            label = wrap_label(record_id, inventory.suite)
            return self.chip.decrypt(inventory.wrap_handle, wrapped, label)
        return self._recorder().decrypt(record_id, wrapped, index)

    def has_open_use(self) -> bool:
        """Whether a decryption has begun, and its closing reading is not yet in the ledger."""
        found = self._found
        slot = found.folder.last() if found else None
        return slot is not None and slot.closing is None

    def attest(self, nonce: bytes, statement: bytes) -> tuple[bytes, bytes]:
        inventory = self._here.inventory
        signature = self.chip.sign(inventory.sign_handle, statement)
        return signature, self._recorder().reading(nonce).encode() if inventory.audited else b""

    def _recorder(self) -> Recorder:
        return Recorder(self.chip, self._here.inventory, self._here.folder)

    def history(self, offset: int, length: int) -> tuple[int, bytes]:
        return self._here.folder.length(), self._here.folder.read(offset, length)

    def evidence(self, query: bytes) -> bytes:
        certificates = verify_certification(self.card()).certificates
        if not certificates:
            raise RefusedError(Code.FAILED, "its card has no endorsement certificate")
        return activation.activate(
            self.chip, self._here.inventory.sign_handle, certificates[0], query
        )

    def destroy(self) -> None:
        self._found = None
        install.uninstall(self.chip, self.root)
