"""The log inside an application: threads, asyncio, forks, mounting, and starting up."""

import asyncio
import errno
import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from tests.translog.disk import Disk
from tests.translog.support import (
    KEY,
    ORIGIN,
    contents,
    forked,
    make_log,
    numbered,
    running,
    stand_in_witness,
    tree_files,
    wait_for,
)
from translog import (
    DurableLog,
    Error,
    InputError,
    KeyRule,
    KeyType,
    LogApp,
    LogReader,
    MerkleLog,
    Settings,
    SignerKey,
    StorageError,
    fsck,
    open_writer,
    rekey,
)
from translog.support import locked
from translog.write import cosign
from translog.write.group import Group

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(cosign, "TIMEOUT", 60)


def test_logs_read_like_lists(tmp_path):
    durable = make_log(tmp_path)
    assert durable and len(durable) == 0 and durable.find(b"a") is None
    durable.extend([b"a", b"b", b"a"])
    for log in (durable, durable.latest(), MerkleLog(durable)):
        assert (len(log), log[1], log[-1], list(log)) == (3, b"b", b"a", [b"a", b"b", b"a"])
        assert b"b" in log and b"c" not in log and log.find(b"a") == 0
        with pytest.raises(IndexError, match="index -4"):
            log[-4]


@pytest.mark.parametrize("deduplicate", [False, True])
def test_threads_and_tasks_that_wait_together_share_a_commit(tmp_path, deduplicate):
    log, entries = make_log(tmp_path, settings=Settings(deduplicate=deduplicate)), numbered(48)

    async def tasks():
        return await asyncio.gather(*map(log.append_async, entries[24:]))

    with ThreadPoolExecutor(25) as pool:
        with log._store.exclusive():
            threads = [pool.submit(log.append, entry) for entry in entries[:24]]
            loop = pool.submit(asyncio.run, tasks())
            wait_for(lambda: log._group.waiting_entries + log._group.committing_entries == 48)
        indexes = [thread.result() for thread in threads] + loop.result()
    assert [log[index] for index in indexes] == entries and len(log) == 48
    assert log._group.commits <= 2


@pytest.mark.parametrize("fault", [StorageError("no room"), KeyboardInterrupt()])
def test_a_failed_commit_fails_all_its_callers_and_no_later_one(fault):
    outcomes = [None, fault]

    def commit(entries):
        if len(outcomes) == 2:
            wait_for(lambda: group.waiting_entries == 3)
        if outcomes and (outcome := outcomes.pop(0)):
            raise outcome
        return range(len(entries))

    group = Group(commit)
    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(group.commit, [b"a"])
        wait_for(lambda: group.committing_entries)
        others = [pool.submit(group.commit, [b"b"]) for _ in range(3)]
    assert first.result() == range(1) and fault in [other.exception() for other in others]
    assert all(isinstance(other.exception(), StorageError | type(fault)) for other in others)
    assert group.commit([b"c", b"d"]) == range(2)


def test_a_cancelled_task_harms_no_other(tmp_path):
    async def main(writer):
        with log._store.exclusive():
            tasks = [asyncio.create_task(writer.append_async(entry)) for entry in (b"a", b"b")]
            await asyncio.sleep(0.01)
            tasks[0].cancel()
        with pytest.raises(TypeError):
            await writer.append_async("text")
        return await tasks[1]

    with make_log(tmp_path) as log, running(LogApp(log)) as url, open_writer(url) as remote:
        assert log[asyncio.run(main(log))] == log[asyncio.run(main(remote))] == b"b"


def test_a_worker_forked_during_an_append_keeps_no_writer_out(tmp_path):
    asked, go_on = threading.Event(), threading.Event()
    with stand_in_witness("w", lambda: asked.set() or go_on.wait(60)) as witness:
        log = make_log(tmp_path, settings=Settings(witnesses=[witness], quorum=1))
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        with log, ThreadPoolExecutor(1) as pool:
            first = pool.submit(log.append, b"one")
            assert asked.wait(60)
            worker.start()
            go_on.set()
            assert first.result() == 0
        try:
            with locked(tmp_path / "private/lock", wait=False):
                assert worker.is_alive()
        finally:
            worker.kill()
            worker.join()


def test_every_object_works_in_children_forked_at_any_moment(tmp_path):
    def use_everything(name):
        for writer in (log, remote):
            entry = b"%s %d" % (name, next(numbers))
            index = writer.append(entry)
            assert reader.latest()[index] == entry
        assert log[asyncio.run(log.append_async(name))] == name and name in log
        assert log.update_index().size

    def keep_busy():
        while not done.is_set():
            use_everything(b"parent")

    done, numbers = threading.Event(), count()
    with stand_in_witness("w") as witness:
        settings = Settings(witnesses=[witness], quorum=1, deduplicate=True)
        log = make_log(tmp_path, settings=settings)
        log.settings = Settings(deduplicate=True, index=KeyRule("entry"))
        with log, running(LogApp(log)) as url, ThreadPoolExecutor(1) as pool:
            reader, remote = LogReader(url, KEY), open_writer(url)
            use_everything(b"first")
            parent = pool.submit(keep_busy)
            try:
                for number in range(6):
                    forked(lambda number=number: use_everything(b"child %d" % number))
            finally:
                done.set()
            parent.result()
    entries = contents(tmp_path)
    assert fsck(tmp_path, KEY).ok and len(set(entries)) == len(entries) > 20


def test_a_scan_that_has_begun_goes_on_in_a_child_and_in_its_parent(tmp_path):
    def finish():
        assert list(scan) == numbered(3000, 1)

    with make_log(tmp_path, numbered(3000)) as log, running(LogApp(log)) as url:
        scan = LogReader(url, KEY).latest().entries()
        next(scan)
        forked(finish)
        finish()


def test_a_mounted_app_needs_no_lifespan_and_outlives_loops_and_forks(tmp_path):
    async def post(entry):
        scope = {"type": "http", "method": "POST", "root_path": "/log", "path": "/log/add"}
        sent = []

        async def receive():
            return {"type": "http.request", "body": entry}

        async def send(message):
            sent.append(message)

        await app({**scope, "headers": []}, receive, send)
        assert sent[0]["status"] == 200 and log[int(sent[1]["body"])] == entry

    with make_log(tmp_path) as log:
        app = LogApp(log)
        asyncio.run(post(b"one"))
        forked(lambda: asyncio.run(post(b"child")))
        asyncio.run(post(b"two"))
    assert contents(tmp_path) == [b"one", b"child", b"two"]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("fault", [Killed(), OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))])
def test_an_init_that_stops_at_any_write_is_finished_by_the_next(tmp_path, fault):
    for point in count():
        path, writes = tmp_path / str(point), count()

        def fail(point=point, writes=writes):
            if next(writes) >= point:
                raise fault

        with pytest.MonkeyPatch.context() as patch:
            path.mkdir()
            disk = Disk(path, patch)
            disk.before_write = fail
            try:
                DurableLog.create(path, ORIGIN)
                break
            except (Killed, OSError, Error):
                pass
            finally:
                disk.close()
        with DurableLog.open_or_create(path, ORIGIN) as log:
            assert log.append(b"x") == 0 and fsck(path, log.key).ok
    assert point > 10


def test_a_log_that_has_lost_its_settings_is_not_taken_for_unfinished(tmp_path):
    make_log(tmp_path)
    (tmp_path / "private/log.toml").unlink()
    before = tree_files(tmp_path)
    with pytest.raises(InputError, match="not overwritten"):
        DurableLog.open_or_create(tmp_path, ORIGIN)
    assert tree_files(tmp_path) == before


def test_whoever_loses_the_race_to_create_can_open(tmp_path):
    def start(path):
        together.wait(60)
        try:
            return DurableLog.create(path, ORIGIN).key
        except InputError:
            return DurableLog(path).key

    together = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        for number in range(20):
            assert len(set(pool.map(start, [tmp_path / str(number)] * 4))) == 1
    with pytest.raises(InputError, match="holds the log example.com/log, not other"):
        DurableLog.open_or_create(tmp_path / "0", "other")


def test_a_new_key_has_the_old_ones_type(tmp_path):
    old = DurableLog.create(tmp_path, "o", key=SignerKey.generate("o", KeyType.ML_DSA_44)).key
    (tmp_path / "private/key").unlink()
    assert rekey(tmp_path, old).type == rekey(tmp_path).type == KeyType.ML_DSA_44
    with pytest.raises(InputError, match="a witness's key"):
        rekey(tmp_path, type=KeyType.COSIGNATURE)
    assert rekey(tmp_path, type=KeyType.ED25519).type == KeyType.ED25519
