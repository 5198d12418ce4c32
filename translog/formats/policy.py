"""Whose signatures make a checkpoint acceptable, given in code or as a c2sp.org/tlog-policy."""

import re
from collections.abc import Collection, Iterable, Sequence
from hashlib import sha256
from typing import Self

from translog.errors import InputError, SignatureError
from translog.formats.checkpoint import VerifiedCheckpoint, authors, verified_signers
from translog.formats.index import IndexRoot
from translog.formats.keys import KeyType, VerifierKey, check_log_key, check_witnesses
from translog.formats.note import Note, is_key_name, parse_checkpoint_text
from translog.formats.text import printable
from translog.merkle.hashing import EMPTY_HEAD

Keys = VerifierKey | str | Iterable[VerifierKey | str]
# A threshold over members. A member is a witness, or the position of an earlier group.
_Group = tuple[int, list[VerifierKey | int]]
_BARE_KEY = re.compile("[0-9a-fA-F]{64}")


def _parse_keys(keys: Keys) -> tuple[VerifierKey, ...]:
    several = [keys] if isinstance(keys, VerifierKey | str) else keys
    return tuple(dict.fromkeys(map(VerifierKey.parse, several)))


class Policy:
    """Accepts a checkpoint that one of the log keys signed, and `quorum` of the witnesses.

    Keys are VerifierKeys or their text, one or several. `quorum` defaults to all the witnesses.
    Without `origin`, any origin is accepted: give it where one key signs for several logs, and
    with witnesses, who cosign other logs too. Raises InputError if the arguments do not fit.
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
        for key in self.log_keys:
            check_log_key(key)
        count = len(self.witnesses)
        quorum = count if quorum is None else quorum
        if not 0 <= quorum <= count:
            raise InputError(f"a quorum of {quorum} is impossible with {count} witnesses")
        self._groups: list[_Group] = [(quorum, list(self.witnesses))]
        self._origin_is_name = False
        self._nameless: Sequence[VerifierKey] = ()

    @classmethod
    def parse(cls, text: str, log_keys: Keys = (), origin: str | None = None) -> Self:
        """Reads a tlog-policy or Sigsum policy file, or raises InputError with the line at fault.

        `log_keys` are used if the file lists no log. A log's key vouches only for the origin that
        is its name, unless it comes from `log_keys` and `origin` names another.
        """
        parser = _PolicyFile(text)
        if parser.logs:
            log_keys, origin = parser.logs, None
        policy = cls(log_keys, parser.witnesses, origin=origin)
        policy._groups, policy._origin_is_name = [*parser.groups, parser.quorum], origin is None
        policy._nameless = parser.nameless
        return policy

    def _verify(self, note: bytes | str) -> VerifiedCheckpoint:
        parsed, what = Note.parse(note, "the checkpoint"), "the checkpoint"
        origin, head, extensions = parse_checkpoint_text(parsed.text)
        signers = authors(parsed, self._keys_for(origin), what)
        self._check_origin(origin, signers, what)
        known = self._witnesses_on(parsed)
        signers |= {known[key]: time for key, time in verified_signers(parsed, known).items()}
        if head.size == 0 and head != EMPTY_HEAD:
            raise SignatureError("the checkpoint has no entries, but not the empty log's root")
        self._check_quorum(signers, parsed, what)
        return VerifiedCheckpoint(origin, head, extensions, parsed.to_bytes(), signers)

    def _verify_index(self, claim: IndexRoot, note: Note) -> tuple[VerifierKey, ...]:
        what = "the index's root"
        if not (signers := claim.signers(note, self._keys_for(claim.origin))):
            raise SignatureError(f"{what} is not signed by the log's key")
        self._check_origin(claim.origin, signers, what)
        known = self._witnesses_on(note)
        signers += [known[key] for key in claim.signers(note, known)]
        self._check_quorum(signers, note, what)
        return tuple(dict.fromkeys(signers))

    def _keys_for(self, origin: str) -> Sequence[VerifierKey]:
        # In a policy file, no other log's signature speaks for this one.
        named = [key for key in self.log_keys if self._origin_is_name and key.name == origin]
        return named or self.log_keys

    def _check_origin(self, origin: str, logs: Iterable[VerifierKey], what: str) -> None:
        expected = [key.name for key in logs] if self._origin_is_name else [self.origin or origin]
        if origin not in expected:
            raise SignatureError(f"{what} is of {printable(origin, 80)}, not {expected[0]}")

    def _witnesses_on(self, note: Note) -> dict[VerifierKey, VerifierKey]:
        """From each key that may have signed, to the witness that it counts as."""
        known = {key: key for key in self.witnesses}
        for key in self._nameless:
            known |= dict.fromkeys(_as_cosigner(key, note), key)
        return known

    def _needs_witness(self) -> bool:
        return not self._has_quorum(())

    def _has_quorum(self, signers: Iterable[VerifierKey]) -> bool:
        met: set[VerifierKey | int] = set(signers)
        for position, (threshold, members) in enumerate(self._groups):
            if sum(member in met for member in members) >= threshold:
                met.add(position)
        return len(self._groups) - 1 in met

    def _check_quorum(self, signers: Collection[VerifierKey], note: Note, what: str) -> None:
        if self._has_quorum(signers):
            return
        missing = [key for key in self.witnesses if key not in signers]
        mistyped = [key for key in missing if key.type == KeyType.ED25519]
        hints = [f". {_as_witness(other)}" for key in mistyped for other in _as_cosigner(key, note)]
        raise SignatureError(
            f"too few witnesses cosigned {what}: "
            f"{len(self.witnesses) - len(missing)} of {len(self.witnesses)} "
            f"(missing: {printable(', '.join(key.name for key in missing), 200)})"
            + "".join(hints[:1])
        )


def _as_cosigner(key: VerifierKey, note: Note) -> list[VerifierKey]:
    """An Ed25519 public key as a witness's, under each name by which it seems to have signed."""
    forms = ((line, _cosigner(line.name, key.public)) for line in note.signatures)
    return [form for line, form in forms if form.matches(line)]


def _cosigner(name: str, public: bytes) -> VerifierKey:
    return VerifierKey(name, KeyType.COSIGNATURE, public)


def _as_witness(key: VerifierKey) -> str:
    return f"A witness's key has type 0x04, not 0x01: write it as {printable(str(key))}"


Trust = Policy | Keys


def as_policy(trust: Trust) -> Policy:
    return trust if isinstance(trust, Policy) else Policy(trust)


def verify_checkpoint(note: bytes | str, trust: Trust) -> VerifiedCheckpoint:
    """Checks a signed checkpoint, and returns what it says and who signed it.

    `trust` is a Policy, or just the log's key or keys. Raises SignatureError unless the note meets
    it, and FormatError if it does not parse. Both are ProofErrors.
    """
    return as_policy(trust)._verify(note)


def lists_a_log(text: str) -> bool:
    return bool(_PolicyFile(text).logs)


class _PolicyFile:
    def __init__(self, text: str) -> None:
        self.logs: list[VerifierKey] = []
        self.witnesses: list[VerifierKey] = []
        self.nameless: list[VerifierKey] = []
        self.groups: list[_Group] = []
        self._quorum: _Group | None = None
        self._names: dict[str, VerifierKey | int] = {}
        self._grouped: set[str] = set()
        for number, line in enumerate(text.split("\n"), 1):
            words = re.findall(r"[^ \t\r]+", line)
            if words and not words[0].startswith("#"):
                try:
                    self._read(words)
                except InputError as error:
                    raise InputError(f"line {number} of the policy: {error}") from None
        if self._quorum is None:
            raise InputError("the policy has no quorum line")
        self.quorum: _Group = self._quorum

    def _read(self, words: list[str]) -> None:
        match words:
            case ["log", key, *url] if len(url) < 2:
                self._add(self.logs, _log_key(key))
            case ["witness", name, key, *url] if len(url) < 2:
                self._add(self.witnesses, self._witness_key(key, name))
                self._define(name, self.witnesses[-1])
            case ["group", name, threshold, *members] if members:
                self.groups.append(self._group(threshold, members))
                self._define(name, len(self.groups) - 1)
            case ["quorum", name] if self._quorum is None:
                self._quorum = (0, []) if name == "none" else (1, [self._lookup(name)])
            case _:
                raise InputError(f"unexpected '{printable(' '.join(words), 50)}'")

    def _witness_key(self, text: str, name: str) -> VerifierKey:
        if _BARE_KEY.fullmatch(text):
            # Sigsum knows a witness by its key. The name is only this file's, and may be anything.
            shown = name if is_key_name(name) else text
            self.nameless.append(_cosigner(shown, bytes.fromhex(text)))
            return self.nameless[-1]
        key = VerifierKey.parse(text)
        if key.type == KeyType.ED25519:
            raise InputError(_as_witness(_cosigner(key.name, key.public)))
        if key.type not in (KeyType.COSIGNATURE, KeyType.ML_DSA_44):
            raise InputError(f"a witness's key has type 0x04 or 0x06, not {key.type:#04x}")
        return key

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


def _log_key(text: str) -> VerifierKey:
    """A vkey, or a bare key in hex as in Sigsum's policies, whose name is implied."""
    if _BARE_KEY.fullmatch(text):
        public = bytes.fromhex(text)
        name = f"sigsum.org/v1/tree/{sha256(public).hexdigest()}"
        return VerifierKey(name, KeyType.ED25519, public)
    key = VerifierKey.parse(text)
    check_log_key(key)
    return key
