"""The watcher's loop.

Whole audits run one after another in a thread, and are what misses nothing. But one can take long,
with many records or a silent trustee. So the loop also follows the end of the log itself, and
reports a request there at once.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing
from itertools import islice
from pathlib import Path

from translog import EMPTY_HEAD, LogReader, Snapshot
from translog.support import describe
from trustee import files
from trustee.batches.opening import Sources, as_paths
from trustee.batches.shelf import Shelf, Stamps
from trustee.errors import TrusteeError
from trustee.formats.crypto import sha256
from trustee.groups.group import Group
from trustee.roles.auditing.memory import default_state_folder
from trustee.roles.auditing.sieve import Sieve
from trustee.roles.findings import EXCERPT, Audit, Finding
from trustee.roles.polling import FAILURES, extends, is_signed
from trustee.roles.receipts import Warn
from trustee.roles.sealing import python_warning
from trustee.watching.news import News
from trustee.watching.outbox import Event, Outbox

EVERY = 5.0
_TICK = 0.25
_LOOK_BACK = 16384  # entries that the loop reads itself; older ones are left to an audit
_RETRY_SECONDS = 1.0, 300.0


def watch(
    sources: Sources,
    group: Group,
    handle: Callable[[Event], object],
    *,
    state: files.Location | None = None,
    name: str = "",
    every: float = EVERY,
    once: bool = False,
    stop: threading.Event | None = None,
    warn: Warn = python_warning,
) -> None:
    """Call `handle` with an Event for each request for these records, and each change in doubt.

    `sources` are receipts, sealed files, and folders in which more may appear. The log is looked at
    four times a second. The trustees of `group` are asked every `every` seconds, or less often if
    an audit is slow. It runs until `stop` is set, or with `once` until one audit has been handled.

    Events are kept in the folder `state`, by default that of `trustee audit`, until `handle` has
    returned. So none is lost to a kill or a restart, though one may come twice. If `handle` raises
    an Exception, `warn` is told and the event is tried again later. Watchers with the same sources
    and `name` share their events, so give each its own `name`.

    Raises InputError or OSError if the state cannot be kept. With `once`, raises TrusteeError if
    an event is left unhandled.
    """
    paths, folder = as_paths(sources), Path(state or default_state_folder())
    identity = sha256(
        *(os.fsencode(p) + b"\0" for p in [name, *sorted(map(os.path.abspath, paths))])
    )
    with closing(Outbox(folder / f"watch-{identity.hex()[:16]}.sqlite")) as outbox:
        courier = _Courier(outbox, handle, warn)
        with closing(_Watcher(paths, group, folder, outbox, every, warn)) as watcher:
            stop = stop or threading.Event()
            while not stop.is_set():
                audited = watcher.step()
                busy = courier.deliver()
                if once and audited:
                    while busy:
                        busy = courier.deliver()
                    if outbox.queue:
                        raise TrusteeError(f"events are kept for next time: {len(outbox.queue)}")
                    return
                if not busy:
                    stop.wait(_TICK)


class _Courier:
    """Hands over the queued events. One that fails holds up no request."""

    def __init__(self, outbox: Outbox, handle: Callable[[Event], object], warn: Warn) -> None:
        self._outbox, self._handle, self._warn = outbox, handle, warn
        self._retries: dict[int, tuple[float, float]] = {}  # when, and the pause before it

    def deliver(self) -> bool:
        """Returns whether it stopped early, so that the watcher can look up in between."""
        began, done, blocked = time.monotonic(), [], False
        try:
            for number, event in self._outbox.queue.items():
                if time.monotonic() > began + _TICK:
                    return True
                # "Answers again" must not overtake "silent", but requests need no order.
                ordered = event.kind != "requested"
                if not (ordered and blocked) and self._try(number, event):
                    done.append(number)
                else:
                    blocked |= ordered
        finally:
            self._outbox.done(done)
        return False

    def _try(self, number: int, event: Event) -> bool:
        due, pause = self._retries.get(number, (0.0, _RETRY_SECONDS[0] / 2))
        if time.monotonic() < due:
            return False
        try:
            self._handle(event)
        except BrokenPipeError:
            raise  # nobody is listening any more
        except Exception as error:
            pause = min(2 * pause, _RETRY_SECONDS[1])
            self._retries[number] = time.monotonic() + pause, pause
            self._warn(f"event {event.id[:8]} is kept, to try again: {describe(error)}")
            return False
        self._retries.pop(number, None)
        return True


class _Watcher:
    def __init__(
        self, paths: list[str], group: Group, state: Path, outbox: Outbox, every: float, warn: Warn
    ) -> None:
        self._log, self._every, self._warn = group._log, every, warn
        self._auditor, self._whole_log = group._auditor(state), group.whole_log
        self._shelf = Shelf(paths, self._auditor.check)
        self._stamps: Stamps = {}
        self._news = News(outbox, self._shelf.names, group.reader_names)
        self._origins = {card.hash: card.origin for card in group.trustees}
        self._keys = {card.hash: {card.log_key} for card in group.trustees}
        self._reader: LogReader | None = None
        self._sieve = Sieve(())
        self._head, self._position = EMPTY_HEAD, 0
        self._audit: Future[dict[bytes, Audit]] | None = None
        self._began = self._next_scan = self._rested = self._next_audit = 0.0
        self._warned: set[str] = set()

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def step(self) -> bool:
        """Look at everything once. Returns whether an audit has ended."""
        if time.monotonic() >= self._next_scan:
            self._scan()
        self._follow()
        if self._audit is None and time.monotonic() >= max(self._rested, self._next_audit):
            self._start_audit()
        if self._audit is None or not self._audit.done():
            return False
        audits, self._audit = self._audit.result(), None
        self._conclude(audits)
        return True

    def _scan(self) -> None:
        began, records = time.monotonic(), self._shelf.records
        known = len(records)
        self._shelf.scan(self._stamps)
        self._news.unreadable(self._shelf.unreadable)
        took = time.monotonic() - began if self._next_scan else 0  # the first reads every file
        self._next_scan = time.monotonic() + 5 * took
        if fresh := list(islice(records.values(), known, None)):
            self._sieve = Sieve(records)
            starts = (t.head.size if t.head and not self._whole_log else 0 for t in fresh)
            self._position = min(self._position, *starts)
            self._next_audit = 0

    def _follow(self) -> None:
        try:
            self._reader = self._reader or LogReader(self._log, None)
            snapshot = self._reader.latest()
            if snapshot.checkpoint.head != self._head or self._position < snapshot.size:
                if not extends(snapshot, self._head.size, self._head.root):
                    self._position, self._next_audit = 0, 0
                findings = list(self._read_end(snapshot))
                self._head, self._position = snapshot.checkpoint.head, snapshot.size
            else:
                findings = []
            silence = None
        except FAILURES as error:
            findings, silence = [], describe(error)
            self.close()
            self._reader = None
        self._news.requests(findings)
        if self._news.party("log", b"log", silence):
            self._next_audit = 0

    def _read_end(self, snapshot: Snapshot) -> Iterator[tuple[bytes, Finding]]:
        signers = {
            card_hash
            for card_hash, keys in self._keys.items()
            if any(is_signed(snapshot, self._origins[card_hash], key) for key in keys)
        }
        start = min(max(self._position, snapshot.size - _LOOK_BACK), snapshot.size)
        if start > self._position:
            self._next_audit = 0
        for batch in snapshot.batches(start):
            for at, record_id in self._sieve.search(batch.entries):
                terms, entry = self._shelf.records[record_id], batch.entries[at][:EXCERPT]
                if signers.isdisjoint(terms.panel.trustees):
                    self._next_audit = 0  # the trustees may have pinned a new key
                else:
                    index = batch.start + at
                    yield record_id, Finding._of(record_id, terms.readers, index, entry, True)

    def _start_audit(self) -> None:
        outcome: Future[dict[bytes, Audit]] = Future()
        records = dict(self._shelf.records)

        def run() -> None:
            try:
                outcome.set_result(self._auditor.run(records) if records else {})
            except BaseException as error:
                outcome.set_exception(error)

        self._audit, self._began = outcome, time.monotonic()
        self._next_audit = self._began + self._every
        threading.Thread(target=run, daemon=True).start()

    def _conclude(self, audits: dict[bytes, Audit]) -> None:
        # Rest for as long as the audit took, so that a watcher leaves the trustees to others too.
        self._rested = 2 * time.monotonic() - self._began
        self._news.audits(audits)
        for audit in {id(audit.trustees): audit for audit in audits.values()}.values():
            for report in audit.trustees:
                if report.log_key:
                    self._keys[report.card_hash].add(report.log_key)
            for warning in set(audit.warnings) - self._warned:
                self._warn(warning)
                self._warned.add(warning)
