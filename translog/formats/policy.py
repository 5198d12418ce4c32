"""Whose signatures make a checkpoint acceptable, given in code or as a c2sp.org/tlog-policy."""

import re
from collections.abc import Iterable
from hashlib import sha256
from typing import Self

from translog.errors import InputError, SignatureError
from translog.formats.checkpoint import VerifiedCheckpoint, authors, verified_signers
from translog.formats.keys import KeyType, VerifierKey, check_witnesses
from translog.formats.note import Note, parse_checkpoint_text
from translog.formats.text import printable
from translog.merkle.hashing import EMPTY_HEAD

Keys = VerifierKey | str | Iterable[VerifierKey | str]
# A threshold over members. A member is a witness, or the position of an earlier group.
_Group = tuple[int, list[VerifierKey | int]]


def _parse_keys(keys: Keys) -> tuple[VerifierKey, ...]:
    several = [keys] if isinstance(keys, VerifierKey | str) else keys
    return tuple(dict.fromkeys(map(VerifierKey.parse, several)))


class Policy:
    """Accepts a checkpoint that one of the log keys signed, and `quorum` of the witnesses.

    `quorum` defaults to all of them. Without `origin`, any origin is accepted: give it where one
    key signs for several logs, and with witnesses, who cosign other logs too.
    """

    def __init__(
        self,
        log_keys: Keys,
        witnesses: Keys = (),
        quorum: int | None = None,
        origin: str | None = None,
    ) -> None:
        self.log_keys = _parse_keys(log_keys)
        self.witnesses = _parse_keys(witnesses)
        self.origin = origin
        if not self.log_keys:
            raise InputError("a policy needs at least one log key")
        if origin == "":
            raise InputError("an origin cannot be empty")
        check_witnesses(self.witnesses, self.log_keys)
        count = len(self.witnesses)
        quorum = count if quorum is None else quorum
        if not 0 <= quorum <= count:
            raise InputError(f"a quorum of {quorum} is impossible with {count} witnesses")
        self._groups: list[_Group] = [(quorum, list(self.witnesses))]
        self._origin_is_name = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads a policy file. There a log key vouches only for the origin that is its name."""
        parser = _PolicyFile()
        for number, line in enumerate(text.split("\n"), 1):
            words = re.findall(r"[^ \t\r]+", line)
            if words and not words[0].startswith("#"):
                try:
                    parser.read(words)
                except InputError as error:
                    raise InputError(f"line {number} of the policy: {error}") from None
        if parser.quorum is None:
            raise InputError("the policy has no quorum line")
        policy = cls(parser.logs, parser.witnesses)
        policy._groups, policy._origin_is_name = [*parser.groups, parser.quorum], True
        return policy

    def _verify(self, note: bytes | str) -> VerifiedCheckpoint:
        parsed = Note.parse(note, "the checkpoint")
        origin, head, extensions = parse_checkpoint_text(parsed.text)
        # In a policy file, no other log's signature speaks for this one.
        named = [key for key in self.log_keys if self._origin_is_name and key.name == origin]
        logs = authors(parsed, named or self.log_keys, "the checkpoint")
        signers = logs | verified_signers(parsed, self.witnesses)
        expected = [key.name for key in logs] if self._origin_is_name else [self.origin or origin]
        if origin not in expected:
            raise SignatureError(f"the checkpoint is of {printable(origin, 80)}, not {expected[0]}")
        if head.size == 0 and head != EMPTY_HEAD:
            raise SignatureError("the checkpoint has no entries, but not the empty log's root")
        self._check_quorum(set(signers))
        return VerifiedCheckpoint(origin, head, extensions, parsed.to_bytes(), signers)

    def _check_quorum(self, signers: set[VerifierKey]) -> None:
        met: set[VerifierKey | int] = set(signers)
        for position, (threshold, members) in enumerate(self._groups):
            if sum(member in met for member in members) >= threshold:
                met.add(position)
        if len(self._groups) - 1 not in met:
            missing = [key.name for key in self.witnesses if key not in signers]
            raise SignatureError(
                f"too few witnesses cosigned the checkpoint: "
                f"{len(self.witnesses) - len(missing)} of {len(self.witnesses)} "
                f"(missing: {printable(', '.join(missing), 200)})"
            )


Trust = Policy | Keys


def as_policy(trust: Trust) -> Policy:
    return trust if isinstance(trust, Policy) else Policy(trust)


def verify_checkpoint(note: bytes | str, trust: Trust) -> VerifiedCheckpoint:
    """Raises ProofError unless the note meets `trust`: a Policy, or just the log's key or keys."""
    return as_policy(trust)._verify(note)


class _PolicyFile:
    def __init__(self) -> None:
        self.logs: list[VerifierKey] = []
        self.witnesses: list[VerifierKey] = []
        self.groups: list[_Group] = []
        self.quorum: _Group | None = None
        self._names: dict[str, VerifierKey | int] = {}
        self._grouped: set[str] = set()

    def read(self, words: list[str]) -> None:
        match words:
            case ["log", key, *url] if len(url) < 2:
                self._add(self.logs, _policy_key(key, None))
            case ["witness", name, key, *url] if len(url) < 2:
                self._add(self.witnesses, _policy_key(key, name))
                self._define(name, self.witnesses[-1])
            case ["group", name, threshold, *members] if members:
                self.groups.append(self._group(threshold, members))
                self._define(name, len(self.groups) - 1)
            case ["quorum", name] if self.quorum is None:
                self.quorum = (0, []) if name == "none" else (1, [self._lookup(name)])
            case _:
                raise InputError(f"unexpected '{printable(' '.join(words), 50)}'")

    def _add(self, keys: list[VerifierKey], key: VerifierKey) -> None:
        if any(key.public == other.public for other in keys):
            raise InputError("this public key is listed twice")
        keys.append(key)

    def _group(self, threshold: str, members: list[str]) -> _Group:
        counts = {str(count): count for count in range(1, len(members) + 1)}
        counts |= {"any": 1, "all": len(members)}
        if threshold not in counts:
            raise InputError(f"the threshold must be any, all, or from 1 to {len(members)}")
        for member in members:
            if member in self._grouped:
                raise InputError(f"{printable(member, 50)} is already a member of a group")
            self._grouped.add(member)
        return counts[threshold], [self._lookup(member) for member in members]

    def _define(self, name: str, member: VerifierKey | int) -> None:
        if name == "none" or name in self._names:
            raise InputError(f"the name {printable(name, 50)} is taken")
        self._names[name] = member

    def _lookup(self, name: str) -> VerifierKey | int:
        if name not in self._names:
            raise InputError(f"{printable(name, 50)} is not defined on an earlier line")
        return self._names[name]


def _policy_key(text: str, witness: str | None) -> VerifierKey:
    """A vkey, or a bare key in hex as in Sigsum's policies, whose names are implied."""
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        return VerifierKey.parse(text)
    public = bytes.fromhex(text)
    if witness is not None:
        return VerifierKey(witness, KeyType.COSIGNATURE, public)
    return VerifierKey(f"sigsum.org/v1/tree/{sha256(public).hexdigest()}", KeyType.ED25519, public)
