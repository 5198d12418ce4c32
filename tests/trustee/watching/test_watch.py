import os
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import translog
import trustee
from bench import trustee_watch
from trustee.formats.record import Request


@pytest.fixture
def watched(world, monkeypatch):
    monkeypatch.setattr("trustee.watching.watcher._TICK", 0.01)
    monkeypatch.setattr("trustee.watching.watcher._RETRY_SECONDS", (0.01, 0.01))
    monkeypatch.chdir(world.folder)
    os.mkdir("mine")

    def keep(name):
        world.sealed, receipt = world.seal(log=world.log_path)
        receipt.save(f"mine/{name}.receipt")
        return receipt

    def once(**more):
        events = []
        trustee.watch("mine", world.group(), **{"handle": events.append, "once": True} | more)
        return [(event.kind, event.party or event.files) for event in events]

    world.keep, world.once = keep, once
    return world


@contextmanager
def watching(group, **more):
    """Gives a function that waits for the next event."""
    events, stop = queue.Queue(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(trustee.watch, "mine", group, events.put, stop=stop, **more)
        try:
            yield lambda: events.get(timeout=60)
        finally:
            stop.set()
            running.result()
    assert events.empty()


def test_each_request_is_told_once_also_for_a_new_or_deleted_receipt(watched):
    first = watched.keep("a")
    watched.request(first, "before it started")
    with watching(watched.group(), every=0.05) as event:
        assert event().request["purpose"] == "before it started"
        os.unlink("mine/a.receipt")
        watched.request(watched.keep("b"), "new\x1b")
        told = event()
        assert (told.kind, told.files) == ("requested", ["mine/b.receipt"])
        assert told.request["reader_name"] == "bob" and told.text.isprintable()
        watched.request(first, "again")
        assert event().record_ids == [first.record_id.hex()]
    assert watched.once() == []
    assert len(watched.once(name="another watcher")) == 1


def test_a_request_does_not_wait_for_a_silent_trustee(watched):
    receipt, over = watched.keep("a"), threading.Event()
    try:
        with watching(watched.group(connect=lambda card: over.wait() and 1 / 0)) as event:
            watched.request(receipt)
            assert event().request["verified"]
    finally:
        over.set()


def test_silence_and_doubt_are_told_when_they_change(watched):
    watched.keep("a")
    file = ["mine/a.receipt"]
    assert watched.once() == []
    watched.down = {"t0"}
    assert watched.once() == [("silent", "trustee t0")]
    watched.down = {"t0", "t1"}
    assert watched.once() == [("silent", "trustee t1"), ("cannot tell", file)]
    assert watched.once() == []
    watched.down = set()
    assert watched.once()[1:] == [("answering", "trustee t1"), ("can tell", file)]
    os.rename("log", "away")
    assert watched.once() == [("silent", "log"), ("cannot tell", file)]
    os.rename("away", "log")
    assert watched.once() == [("answering", "log"), ("can tell", file)]
    (watched.folder / "mine/bad.receipt").touch()
    assert watched.once() == [("unreadable", ["mine/bad.receipt"])]
    os.unlink("mine/bad.receipt")
    assert watched.once() == [("readable", ["mine/bad.receipt"])]


def test_a_secret_decryption_is_told_while_the_log_stands_still(watched):
    watched.keep("a")
    fork = watched.fork()
    with watching(watched.group(), every=0.05) as event:
        watched.open(watched.sealed, log=fork)
        assert "forked" in event().causes[0]


def test_requests_are_told_after_a_new_log_key(watched):
    receipt = watched.keep("a")
    key = translog.rekey("log")
    for device in watched.devices:
        trustee.pin(device, key)
    with watching(watched.group()) as event:
        entry = Request.sign(watched.reader, receipt.record_id, "x", 0).encode()
        translog.DurableLog("log").append(entry)
        assert event().request["verified"]


def test_an_event_is_kept_until_it_is_handled_and_holds_up_no_other(watched):
    receipt, seen, told = watched.keep("a"), [], []
    for purpose in ("poison", "fine"):
        watched.request(receipt, purpose)

    def handle(event):
        seen.append((event.request["purpose"], event.id))
        assert event.request["purpose"] != "poison"

    with pytest.raises(trustee.TrusteeError, match="kept for next time: 1"):
        watched.once(handle=handle, warn=told.append)
    assert [purpose for purpose, _ in seen].count("fine") == 1 and told
    watched.once(handle=lambda event: seen.append(event.id))
    assert seen[-1] == seen[0][1] and watched.once() == []


def test_the_command_loses_no_event_to_kills(tmp_path):
    assert trustee_watch.soak(tmp_path, kills=3, seed=1).lost == 0
