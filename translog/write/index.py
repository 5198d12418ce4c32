"""Building an index from a log's verified entries. The log and its witnesses run the same code."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from translog.errors import ForkError
from translog.formats.index import IndexRoot
from translog.formats.keyrule import KeyRule
from translog.formats.keys import SignerKey
from translog.formats.note import Note
from translog.merkle import prefix
from translog.merkle.hashing import Head
from translog.read.snapshot import Snapshot
from translog.storage.config import WitnessAddress
from translog.storage.index import IndexFile, State, Tree
from translog.system.files import StrPath
from translog.system.locks import locked
from translog.write.cosign import IndexWitnesses

# The entries or records of one transaction. Each rewrites much of a large tree, so few are best.
STEP = 1 << 20
Signer = Callable[[IndexRoot, bytes | None], bytes | None]
"""Gets a root, and what was signed for that root before. Returns what to keep as signed."""


def catch_up(
    file: IndexFile,
    rule: KeyRule,
    latest: Callable[[], Snapshot],
    sign: Signer = lambda *_: None,
    *,
    seconds: float = math.inf,
    progress: Callable[[int, int], None] | None = None,
) -> IndexRoot | None:
    """Extends the index to the snapshot that `latest` gives. None if the time ran out first.

    Raises ForkError if that does not extend what is indexed. A new rule starts the index afresh.
    """
    rule._require_code()
    deadline = time.monotonic() + seconds
    while True:
        with file.writing() as tree:
            # Asked only now, or another process could have indexed a later one meanwhile.
            log, before = latest(), tree.state()
            if before.rule not in ("", str(rule)):
                tree.clear()
                before = State()
            log.verify_prefix(before.head)
            state = _step(tree, rule, log, before, progress)
            claim = IndexRoot(log.checkpoint.origin, state.head, state.rule, state.root)
            # Signing inside the transaction keeps the old signed tree in view until there is a new.
            if done := state.head.size == log.size:
                state = state._replace(signed=sign(claim, state.signed))
            if state != before:
                tree.save(state)
        if done:
            return claim
        if time.monotonic() > deadline:
            return None


def _step(
    tree: Tree,
    rule: KeyRule,
    log: Snapshot,
    state: State,
    progress: Callable[[int, int], None] | None,
) -> State:
    size, records = state.head.size, []
    if size == log.size:
        return state._replace(rule=str(rule))
    for batch in log.batches(size):
        records += [
            prefix.record(key, position)
            for position, entry in enumerate(batch.entries, batch.start)
            for key in rule.keys(entry)
        ]
        size = batch.stop
        if progress:
            progress(size, log.size)
        if max(len(records), size - state.head.size) >= STEP:
            break
    records.sort()
    root = prefix.insert(tree, records, state.root)
    return State(str(rule), log.head(size), root)


class Indexer:
    """The log's own index, signed by its keys and by those witnesses that rebuild it."""

    def __init__(
        self,
        path: StrPath,
        rule: KeyRule,
        latest: Callable[[], Snapshot],
        keys: Sequence[SignerKey],
        witnesses: Sequence[WitnessAddress],
    ) -> None:
        rule._require_code()
        self.file, self._rule, self._latest, self._keys = IndexFile(path), rule, latest, keys
        self._witnesses = IndexWitnesses(witnesses)
        self._known = [*(key.verifier for key in keys), *(witness.key for witness in witnesses)]

    def update(
        self, seconds: float = math.inf, progress: Callable[[int, int], None] | None = None
    ) -> Head | None:
        """The head that is indexed, or None if this index or a witness's is still being built."""
        # Other processes wait here, where they hold no transaction and cannot time out.
        with locked(f"{self.file.path}.lock"):
            work = partial(catch_up, self.file, self._rule, self._latest, self._sign)
            try:
                claim = work(seconds=seconds, progress=progress)
            except ForkError:
                # The file is of another log, or from before a restore.
                with self.file.writing() as tree:
                    tree.clear()
                claim = work(seconds=seconds, progress=progress)
            return None if claim is None or self._witnesses.rebuilding else claim.head

    def _sign(self, claim: IndexRoot, earlier: bytes | None) -> bytes:
        lines = []
        if earlier is not None and (note := Note.parse(earlier)).text == claim.text:
            lines = [line for line in note.signatures if any(k.matches(line) for k in self._known)]
        new = [claim.sign(key) for key in self._keys if not any(map(key.verifier.matches, lines))]
        signed = Note(claim.text, [*new, *lines]).to_bytes()
        return signed + self._witnesses(claim, signed)

    def close(self) -> None:
        self._witnesses.close()
        self.file.close()
