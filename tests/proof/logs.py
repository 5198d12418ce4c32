"""Whatever the real verifiers accept, the bundled model's clauses derive.

Each hash is read as the term that it is the hash of. A claim is put to the verifiers with its
honest proof and with many altered ones, and each that is accepted must have a derivation whose
path carries the very hashes of that proof.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from hashlib import sha256

import translog
from tests.proof.derive import Clauses
from tests.proof.table import Row, failed
from translog import ExtensionProof, Head, PresenceProof
from translog.merkle.hashing import Structure
from trustee.firmware.host import CoreProofs
from verify.compose import bundled
from verify.compose.composition import Text

LARGEST = 64
EMPTY = sha256().digest()
JUNK = sha256(b"junk").digest()


@dataclass(frozen=True)
class Claim:
    """Presence of the entry `subject` at `position`, or extension of the root of that size."""

    presence: bool
    subject: bytes
    position: int
    size: int
    root: bytes
    hashes: tuple[bytes, ...]


Verifier = Callable[[Claim], bool]


class Unmodelled(Exception):
    """The code accepts something that the model does not."""


def python_verifier(structure: Structure) -> Verifier:
    def accepts(c: Claim) -> bool:
        head, fields = Head(c.size, c.root, structure), (c.position, c.size, c.hashes, structure)
        try:
            if c.presence:
                translog.verify_presence(PresenceProof(*fields), c.subject, head)
            else:
                old = Head(c.position, c.subject, structure)
                translog.verify_extension(ExtensionProof(*fields), old, head)
        except translog.ProofError:
            return False
        return True

    return accepts


def c_verifier(core: CoreProofs) -> Verifier:
    def accepts(c: Claim) -> bool:
        if c.presence:
            return core.presence(c.hashes, _leaf(c.subject), c.position, c.size, c.root)
        return core.extension(c.hashes, c.position, c.subject, c.size, c.root)

    return accepts


def _leaf(entry: bytes) -> bytes:
    return sha256(b"\0" + entry).digest()


class Reading:
    """Computes hashes as the specifications say, and remembers the term that each stands for."""

    def __init__(self, structure: Structure, implementation: Text | None = None) -> None:
        self.tree = structure == "merkle"
        text = implementation or bundled.text("merkle" if self.tree else "hash_list")
        model = bundled.interface().concrete(Text("", "process 0"), text).load()
        self.clauses = Clauses(model)
        self._terms = {EMPTY: self.clauses.term("h0")}
        self._hashes = {self._terms[EMPTY]: EMPTY}
        self._roots: dict[tuple[bytes, ...], bytes] = {(): EMPTY}

    def _know(self, digest: bytes, term: int) -> bytes:
        self._terms[digest], self._hashes[term] = term, digest
        return digest

    def digest(self, value: bytes) -> int:
        """A hash of no known preimage is a name of the attacker's."""
        if value not in self._terms:
            self._know(value, self.clauses.term(value))
        return self._terms[value]

    def entry(self, entry: bytes) -> int:
        """A hash list's proofs carry leaf hashes, so there the leaf hash stands for the entry."""
        return self.clauses.term(("entry", entry)) if self.tree else self.digest(_leaf(entry))

    def leaf(self, entry: bytes) -> bytes:
        return self._know(_leaf(entry), self.clauses.term("leaf", self.entry(entry)))

    def node(self, left: bytes, right: bytes) -> bytes:
        term = self.clauses.term("node", self.digest(left), self.digest(right))
        return self._know(sha256(b"\1" + left + right).digest(), term)

    def link(self, root: bytes, leaf: bytes) -> bytes:
        term = self.clauses.term("link", self.digest(leaf), self.digest(root))
        return self._know(sha256(b"\2" + root + leaf).digest(), term)

    def root(self, entries: tuple[bytes, ...]) -> bytes:
        if entries not in self._roots:
            if not self.tree:
                root = self.link(self.root(entries[:-1]), _leaf(entries[-1]))
            elif len(entries) == 1:
                root = self.leaf(entries[0])
            else:
                half = 1 << (len(entries) - 1).bit_length() - 1
                root = self.node(self.root(entries[:half]), self.root(entries[half:]))
            self._roots[entries] = root
        return self._roots[entries]

    def represents(self, entries: tuple[bytes, ...], root: bytes) -> bool:
        listed = self.clauses.term("nil")
        for entry in entries:
            listed = self.clauses.term("cons", self.entry(entry), listed)
        return bool(self.clauses.solve("repr", listed, self.digest(root)))

    def derives(self, c: Claim) -> bool:
        subject = self.entry(c.subject) if c.presence else self.digest(c.subject)
        name = "verify_pp" if c.presence else "verify_pe"
        for path, _, _ in self.clauses.solve(name, None, subject, self.digest(c.root)):
            carried: list[bytes] = []
            while parts := self.clauses.parts(path):
                carried.insert(0, self._hashes[parts[0]])
                path = parts[1] if parts[1:] else self.clauses.term("end")
            # RFC 9162's consistency proof may begin with the subtree that the path ends at.
            allowed = [c.hashes, c.hashes[1:]] if self.tree and not c.presence else [c.hashes]
            if tuple(carried) in allowed:
                return True
        return False

    def folded(self, c: Claim, turns: int) -> Claim:
        """The claim about whatever roots these hashes lead to; a set bit is a left sibling."""
        hashes = list(c.hashes)
        if not self.tree:
            root = self.link(hashes.pop(0), _leaf(c.subject)) if c.presence else c.subject
            for leaf in hashes:
                root = self.link(root, leaf)
            return replace(c, root=root)
        whole = c.presence or c.position & (c.position - 1) == 0
        old = root = self.leaf(c.subject) if c.presence else c.subject if whole else hashes.pop(0)
        for at, sibling in enumerate(hashes):
            if turns >> at & 1:
                old, root = self.node(sibling, old), self.node(sibling, root)
            else:
                root = self.node(root, sibling)
        return replace(c, root=root, subject=c.subject if c.presence else old)


def _alterations(c: Claim, reading: Reading, entries: tuple[bytes, ...]) -> Iterator[Claim]:
    hashes, at, size = c.hashes, c.position, c.size
    for position in {0, at - 1, at + 1, size, *(at ^ 1 << bit for bit in range(7))} - {-1}:
        yield replace(c, position=position)
    for other in {0, at, at + 1, size - 1, size + 1, 2 * size} - {-1}:
        yield replace(c, size=other)
    middle = len(hashes) // 2
    forged = (*hashes[:middle], JUNK, *hashes[middle + 1 :])
    for changed in {(), hashes[1:], hashes[:-1], (*hashes, JUNK), (JUNK, *hashes), hashes[::-1]}:
        yield replace(c, hashes=changed)
    yield replace(c, hashes=forged)
    fork = (*entries[: max(at - 1, 0)], b"forked", *entries[max(at, 1) :])
    for root in (EMPTY, JUNK, reading.root(entries[: size + 1]), reading.root(fork[:size])):
        yield replace(c, root=root)
    if c.presence:
        yield replace(c, subject=entries[at + 1])
        if hashes:  # an inner node, passed off as an entry
            pair = b"".join([_leaf(c.subject), hashes[0]][:: -1 if at & 1 else 1])
            for entry in (pair, b"\1" + pair):
                yield Claim(True, entry, at // 2, (size + 1) // 2, c.root, hashes[1:])
    else:
        for old in (EMPTY, JUNK, c.root, reading.root(fork[:at])):
            yield replace(c, subject=old)
        yield Claim(False, c.root, size, at, c.subject, hashes)
    if hashes:  # a forged tree, hashed along the right turns and along wrong ones
        last = at if c.presence else (at - 1) // (at & -at or 1)
        top = size - 1 if c.presence else (size - 1) // (at & -at or 1)
        turns = last | -1 << (last ^ top).bit_length()
        for each in (turns, turns ^ 1, turns ^ 1 << middle, ~turns) if reading.tree else (0,):
            yield reading.folded(replace(c, hashes=forged), each)


def compare(
    structure: Structure, verifier: Verifier, largest: int = LARGEST, model: Text | None = None
) -> tuple[int, int]:
    """Returns how many proofs were tried and how many accepted, or raises Unmodelled."""
    reading, tried, accepted = Reading(structure, model), 0, 0
    entries = tuple(b"entry %d" % index for index in range(largest + 1))
    log = (translog.MerkleLog if reading.tree else translog.HashList)(entries)
    for size in range(largest + 1):
        root = reading.root(entries[:size])
        if log.head(size).root != root or not reading.represents(entries[:size], root):
            raise Unmodelled(f"the root of {size} entries is not the model's")
        for at in range(size + 1):
            path = tuple(log.prove_extension(at, size).hashes)
            honest = [Claim(False, reading.root(entries[:at]), at, size, root, path)]
            if at < size:
                path = tuple(log.prove_presence(at, size).hashes)
                honest.append(Claim(True, entries[at], at, size, root, path))
            for claim in honest:
                kind = "presence at" if claim.presence else "extension from"
                where = f"proof of {kind} {at} in size {size}"
                if not verifier(claim):
                    raise Unmodelled(f"the honest {where} is refused")
                for each in dict.fromkeys([claim, *_alterations(claim, reading, entries)]):
                    tried += 1
                    if verifier(each):
                        accepted += 1
                        if not reading.derives(each):
                            how = "the honest" if each is claim else "an altered"
                            raise Unmodelled(f"{how} {where} is accepted, and not derivable")
    return tried, accepted


def rows(core: CoreProofs) -> Iterator[Row]:
    checks: list[tuple[str, Structure, Verifier]] = [
        ("Python's hash list verifier", "hash-list", python_verifier("hash-list")),
        ("Python's Merkle verifier", "merkle", python_verifier("merkle")),
        ("the C core's Merkle verifier", "merkle", c_verifier(core)),
    ]
    for name, structure, verifier in checks:
        claim, method = f"what {name} accepts, the model derives", f"test, sizes 0 to {LARGEST}"
        try:
            tried, accepted = compare(structure, verifier)
            result = f"all {accepted:,} accepted of {tried:,}"
            yield Row(claim, method, result, "larger logs and other forgeries are alike")
        except Unmodelled as error:
            yield failed(claim, method, error)
