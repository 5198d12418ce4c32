"""Audits by the log's verifiable index, which proves "these positions and no others".

Only someone who has rebuilt the index from the log knows that it leaves nothing out. So this way
trusts witnesses, and is used only for a subject who names them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import translog
from translog import Snapshot, VerifierKey
from trustee.errors import InputError, TrusteeError
from trustee.formats.binary import u64
from trustee.formats.crypto import sha256
from trustee.formats.record import REQUEST_MAGIC

INDEX_RULE = f"bytes 0 {len(REQUEST_MAGIC) + 32} prefix {REQUEST_MAGIC.hex()}"
"""The log's rule for keys: every entry that a trustee accepts begins with these bytes."""


@dataclass(frozen=True, init=False)
class Witnesses:
    """The witnesses whose word on the log's index a subject accepts.

    `keys` are their verifier keys, and `quorum` of them must have signed the index: all, unless it
    is given. An audit then trusts that one of any such quorum is honest. Raises InputError for a
    bad key, or a quorum that is not from 1 to their number.
    """

    keys: tuple[VerifierKey, ...]
    quorum: int

    def __init__(self, keys: Sequence[VerifierKey | str], quorum: int | None = None) -> None:
        several = [keys] if isinstance(keys, str | VerifierKey) else keys
        parsed = tuple(dict.fromkeys(map(VerifierKey.parse, several)))
        quorum = len(parsed) if quorum is None else quorum
        if not 1 <= quorum <= len(parsed):
            raise InputError(f"a quorum of {quorum} is impossible with {len(parsed)} witnesses")
        object.__setattr__(self, "keys", parsed)
        object.__setattr__(self, "quorum", quorum)

    @cached_property
    def basis(self) -> bytes:
        """Marks saved state that rests on these witnesses, so that no other audit relies on it."""
        return sha256(u64(self.quorum), "\n".join(sorted(map(str, self.keys))).encode())[:16]

    def __str__(self) -> str:
        names = ", ".join(key.name for key in self.keys)
        if len(self.keys) == 1:
            return f"that the witness {names} is honest"
        return f"that of any {self.quorum} of the witnesses {names}, one is honest"


def look_up(
    snapshot: Snapshot,
    log_keys: Sequence[VerifierKey],
    witnesses: Witnesses,
    record_ids: Sequence[bytes],
) -> Iterator[tuple[bytes, int, list[tuple[int, bytes]]]]:
    """For each record: how many entries the index covers, and the requests among them."""
    policy = translog.Policy(log_keys, witnesses.keys, witnesses.quorum, snapshot.checkpoint.origin)
    view = snapshot.index(translog.KeyRule(INDEX_RULE), policy)
    keys = [REQUEST_MAGIC + record_id for record_id in record_ids]
    for record_id, key, answer in zip(record_ids, keys, view.lookups(keys), strict=True):
        entries = [(index, snapshot.entry(index)) for index in answer.positions]
        if not all(entry.startswith(key) for _, entry in entries):
            raise TrusteeError("it lists an entry that is not a request for the record")
        yield record_id, min(answer.covered, snapshot.size), entries
