"""Real processes, killed and racing. `make soak-log` runs these at full length."""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

from tests.translog.racer import race
from tests.translog.support import (
    KEY,
    ROUNDS,
    SEED,
    assert_history,
    make_log,
    server_process,
    wait_for,
)
from translog import DurableLog, LogReader, StorageError, open_writer
from translog.formats.journal import Journal
from translog.system import web

KILLS = int(os.environ.get("LOG_KILLS", 8))


def test_killing_the_server_under_load(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "ATTEMPTS", 1)
    log, rng, numbers = make_log(tmp_path), random.Random(SEED), count()
    acknowledged, heads, interrupted = [], set(), 0

    def add(url, killed):
        with open_writer(url) as writer, suppress(StorageError):
            while not killed.is_set():
                entry = b"entry %d" % next(numbers)
                acknowledged.append((writer.append(entry), entry))

    def watch(url, killed):
        with LogReader(url, KEY) as reader, suppress(StorageError):
            while not killed.wait(0.002):
                heads.add(reader.latest().head())

    for _ in range(KILLS):
        killed, before = threading.Event(), len(acknowledged)
        with ThreadPoolExecutor(17) as pool, server_process("serve", tmp_path) as (process, url):
            try:
                clients = [pool.submit(job, url, killed) for job in [watch] + [add] * 16]
                wait_for(lambda before=before: len(acknowledged) > before)
                time.sleep(rng.uniform(0, 0.15))
            finally:
                killed.set()
                process.kill()
        for client in clients:
            client.result()
        heads.add(log.latest().head())
        journal = Journal.parse((tmp_path / "private/journal").read_bytes())
        interrupted += journal.new != log.latest().head()
        assert log.latest().size > max(index for index, _ in acknowledged)
    DurableLog(tmp_path).append(b"the end")
    entries = assert_history(tmp_path, acknowledged, heads)
    assert len(set(entries)) == len(entries)
    print(
        f"\n{KILLS} kills, {interrupted} inside a commit: {len(acknowledged)} entries acknowledged"
    )


def test_writers_racing_on_one_directory(tmp_path):
    make_log(tmp_path)
    acknowledged, heads = race([tmp_path] * 3, ROUNDS, SEED)
    assert len(assert_history(tmp_path, acknowledged, heads)) == len(acknowledged)


def test_threads_sharing_one_writer(tmp_path):
    log, entries = make_log(tmp_path), [b"%d" % n for n in range(40)]
    with ThreadPoolExecutor(8) as pool:
        acknowledged = list(zip(pool.map(log.append, entries), entries, strict=True))
    assert len(assert_history(tmp_path, acknowledged, [])) == 40
