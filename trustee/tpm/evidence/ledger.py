"""The ledger of a key's uses, and the check that it leaves none out.

The TPM raises its audit counter, durably, whenever an audited command finds the digest empty, and
signing a reading empties the digest. So each use falls under some counter value, and the key has
been used for nothing else if, for every value from a starting reading to a fresh one:

- a signed reading has that value, and exactly the digest that the recorded use gives;
- a reading with the value before was signed in the same boot. A resume brings back the digest of
  the last Shutdown(STATE), which would otherwise wipe whatever was done after it.

The ledger is an array of slots, one for each counter value after the card's:

    0x01 | counter:u64 | record_id[32] | log_index:u64 | wrapped[256] | opening:signed
         | repeats:u8 | if repeats, response_hash[32] closing:signed | zeros | crc:u32
"""

import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field

from trustee.errors import TrusteeError
from trustee.formats.binary import Cursor
from trustee.formats.card import wrap_label
from trustee.formats.crypto import sha256
from trustee.kinds import Evidence, Use
from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import Keys
from trustee.tpm.evidence.structures import Signed, sized

VERSION = 1
SLOT_SIZE = 1024
MAX_REPEATS = 255
MAX_USES = 1 << 20
_MAX_DOUBTS = 3
_UNRECORDED = "the TPM ran an audited command that its host did not record"


@dataclass(frozen=True)
class Slot:
    """One decryption. Until it is closed, it is only the host's word that it was about to run.

    `repeats` is above 1 when a host that was killed ran the same decryption again, to learn the
    response that the digest holds.
    """

    counter: int
    record_id: bytes
    log_index: int
    wrapped: bytes
    opening: Signed
    repeats: int = 0
    response_hash: bytes = b""
    closing: Signed | None = None

    def encode(self) -> bytes:
        body = struct.pack(">BQ32sQ", VERSION, self.counter, self.record_id, self.log_index)
        body += self.wrapped + self.opening.encode() + bytes([self.repeats])
        if self.closing:
            body += self.response_hash + self.closing.encode()
        body = body.ljust(SLOT_SIZE - 4, b"\0")
        return body + struct.pack(">I", zlib.crc32(body))

    @classmethod
    def decode(cls, slot: bytes) -> "Slot":
        if not slot.strip(b"\0"):
            raise EvidenceError(_UNRECORDED)
        if len(slot) != SLOT_SIZE or zlib.crc32(slot[:-4]) != int.from_bytes(slot[-4:]):
            raise EvidenceError("its record is damaged")
        fields = Cursor(slot[:-4], "its record")
        if fields.number(1) != VERSION:
            raise EvidenceError("its record is of a newer version: upgrade translog")
        counter, record_id, log_index = fields.number(8), fields.take(32), fields.number(8)
        wrapped, opening = fields.take(tpm.MODULUS_SIZE), Signed.take(fields)
        repeats = fields.number(1)
        response_hash, closing = (fields.take(32), Signed.take(fields)) if repeats else (b"", None)
        return cls(counter, record_id, log_index, wrapped, opening, repeats, response_hash, closing)

    def digest(self, wrap_name: bytes, suite: int) -> bytes:
        """The audit digest that this use leaves (Part 1, "Command Audit").

        The label is rebuilt from the record id, so no use can be filed under another record.
        """
        command = struct.pack(">I", tpm.CC_RSA_DECRYPT) + wrap_name + sized(self.wrapped)
        label = wrap_label(self.record_id, suite)
        command_hash = sha256(command + struct.pack(">H", tpm.ALG_NULL) + sized(label))
        digest = bytes(32)
        for _ in range(self.repeats):
            digest = sha256(digest + command_hash + self.response_hash)
        return digest


def response_hash(share: bytes) -> bytes:
    return sha256(struct.pack(">II", 0, tpm.CC_RSA_DECRYPT) + sized(share))


def verify_slot(keys: Keys, use: Slot, counter: int) -> None:
    """Checks that nothing but this use happened under the counter value."""
    if use.closing is None:
        raise EvidenceError("its closing reading was lost, as happens in a crash or power cut")
    opening = keys.verify_reading(use.opening, "its opening reading")
    closing = keys.verify_reading(use.closing, "its closing reading")
    if (opening.counter + 1, closing.counter, use.counter) != (counter, counter, counter):
        raise EvidenceError("its readings are those of another use")
    if opening.boot != closing.boot:
        raise EvidenceError("the TPM was restarted in the middle of it")
    if closing.digest != use.digest(keys.wrap_name, keys.suite):
        raise EvidenceError("the TPM did something else than was recorded")


@dataclass
class Account:
    """What a ledger shows, by counter value, so that each anchor can take the part after it.

    It lists every use that the ledger admits to, proved or not and past any gap, since that use
    may be the subject's.
    """

    first: int
    checked: int  # the last counter value whose slot was looked at
    uses: list[Use] = field(default_factory=list)
    used_at: list[int] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    gaps_at: list[int] = field(default_factory=list)

    def since(self, start: int) -> Evidence:
        return Evidence(self.uses, skip=bisect_right(self.used_at, start))

    def doubts(self, start: int, last: int) -> list[str]:
        """Why the counter values after `start`, up to `last`, are not all explained."""
        if last < start:
            return ["the TPM's audit counter has gone backwards"]
        at = bisect_right(self.gaps_at, start)
        end = min(at + _MAX_DOUBTS, len(self.gaps))
        found = [_gap(self.gaps_at[n], self.gaps[n]) for n in range(at, end)]
        if end < len(self.gaps):
            found.append(f"{len(self.gaps) - end} more gaps")
        if (reached := max(start, self.checked)) < last:
            full = self.checked - self.first == MAX_USES
            cause = f"an audit checks at most {MAX_USES:,} uses" if full else _UNRECORDED
            found.append(_gap(reached + 1, cause))
        return found


def _gap(counter: int, cause: str) -> str:
    return f"a gap at audit counter {counter}: {cause}"


def account(keys: Keys, start: int, last: int, slots: Iterable[bytes]) -> Account:
    """Checks the slots for the counter values after `start`, up to `last`."""
    found = Account(start, start)
    counters = range(start + 1, min(last, start + MAX_USES) + 1)
    for counter, slot in zip(counters, slots, strict=False):
        found.checked = counter
        try:
            entry = Slot.decode(slot)
            found.uses.append(Use(entry.record_id, entry.log_index))
            found.used_at.append(counter)
            verify_slot(keys, entry, counter)
        except TrusteeError as error:
            found.gaps.append(str(error))
            found.gaps_at.append(counter)
    return found
