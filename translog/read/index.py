"""Asking a log's index for a key, and believing only what is proved.

An answer counts only if all of these hold. Any other is an error, and never "there are none".

1. The log signed the index's root, and a quorum of witnesses cosigned it, having rebuilt it.
2. That root is of this log, by the rule that the caller named.
3. The head that it covers and the caller's own checkpoint are of one history.
4. The proof leads to that root.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from translog.errors import InputError, ProofError, StorageError
from translog.formats.checkpoint import Checkpoint
from translog.formats.index import IndexRoot, unpack_answer
from translog.formats.keyrule import KeyRule
from translog.formats.keys import VerifierKey
from translog.formats.policy import Policy
from translog.formats.text import printable
from translog.merkle import prefix
from translog.merkle.hashing import Head
from translog.storage.base import Source


@dataclass(frozen=True)
class Lookup:
    """A key's `positions` among the log's first `covered` entries: all of them, in order.

    Later entries are not indexed yet, and must be read. `head` is what the signed index covers.
    It is larger than `covered` if the index is ahead of the snapshot. `signers` are the known keys
    that signed the index's root.
    """

    positions: tuple[int, ...]
    covered: int
    head: Head
    signers: tuple[VerifierKey, ...]


class _Log(Protocol):
    checkpoint: Checkpoint
    _source: Source

    def entries(self, start: int) -> Iterator[bytes]: ...

    def _entries_at(self, positions: Iterable[int]) -> Iterator[tuple[int, bytes]]: ...

    def _verify_same_history(self, head: Head) -> None: ...


class IndexView:
    """A log's index, as far as it covers one snapshot. `Snapshot.index` makes one.

    Each call raises StorageError if the log has no index or it is not ready, and ProofError if
    the answer is not proved. The log can then still be read whole.
    """

    def __init__(self, log: _Log, rule: KeyRule, policy: Policy, unwitnessed: bool) -> None:
        if not unwitnessed and not policy._needs_witness():
            raise InputError(
                "only a witness can tell that an index is complete: name one, or else say that "
                "the log's word is enough (unwitnessed)"
            )
        self._log, self._rule, self._policy = log, rule, policy
        self._last: tuple[bytes, IndexRoot, tuple[VerifierKey, ...]] | None = None

    def lookup(self, key: bytes) -> Lookup:
        """All the key's positions in the part of the log that is indexed."""
        return self._checked(*self._ask(key))

    def lookups(self, keys: Iterable[bytes]) -> Iterator[Lookup]:
        """`lookup` for each key in order, with several requests under way at once."""
        for digest, answer in self._log._source.map(self._ask, keys):
            yield self._checked(digest, answer)

    def search(self, keys: Iterable[bytes]) -> list[tuple[int, bytes]]:
        """The position and the entry of everything in the snapshot that has one of the keys.

        It looks each key up, and then reads once the entries that the index does not cover yet.
        """
        self._rule._require_code()
        if isinstance(keys, bytes):
            raise TypeError("search takes several keys: write [key]")
        wanted = set(keys)
        found = list(self.lookups(wanted))
        covered = min((one.covered for one in found), default=self._log.checkpoint.head.size)
        listed = sorted({at for one in found for at in one.positions if at < covered})
        parts = self._log._entries_at(listed), enumerate(self._log.entries(covered), covered)
        keys_of = self._rule.keys
        return [(at, entry) for part in parts for at, entry in part if wanted & keys_of(entry)]

    def _ask(self, key: bytes) -> tuple[bytes, bytes]:
        digest, source = prefix.key_digest(key), self._log._source
        answer = source.look_up(digest)
        if answer is None:
            raise StorageError(f"{source.location} has no index, or it is still being built")
        return digest, answer

    def _checked(self, digest: bytes, answer: bytes) -> Lookup:
        signed, proof = unpack_answer(answer)
        last = self._last
        if last is None or last[0] != signed:
            last = self._last = signed, *self._accept(signed)
        _, claim, signers = last
        positions = prefix.verify(proof, digest, claim.root)
        if positions and positions[-1] >= claim.head.size:
            raise ProofError("the index lists a position beyond the entries that it covers")
        covered = min(claim.head.size, self._log.checkpoint.head.size)
        return Lookup(tuple(at for at in positions if at < covered), covered, claim.head, signers)

    def _accept(self, signed: bytes) -> tuple[IndexRoot, tuple[VerifierKey, ...]]:
        claim, note = IndexRoot.parse(signed)
        signers = self._policy._verify_index(claim, note)
        if claim.origin != self._log.checkpoint.origin:
            raise ProofError(f"the index is of another log, {printable(claim.origin, 80)}")
        if claim.rule != str(self._rule):
            theirs = printable(claim.rule, 80)
            raise ProofError(f"the index has the key rule '{theirs}', not '{self._rule}'")
        self._log._verify_same_history(claim.head)
        return claim, signers


def hints(source: Source, key: bytes) -> list[int]:
    """The positions that an index claims for a key, if there is one. Nothing vouches for them."""
    digest = prefix.key_digest(key)
    try:
        if (answer := source.look_up(digest)) is None:
            return []
        signed, proof = unpack_answer(answer)
        return prefix.verify(proof, digest, IndexRoot.parse(signed)[0].root)
    except (ProofError, StorageError):
        return []
