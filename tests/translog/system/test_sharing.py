"""Locks and databases, between threads, processes and forked children, with and without fcntl."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.translog.support import KEY, forked, make_log, numbered
from translog import Policy, SignerKey, StorageError
from translog.read.follower import default_state
from translog.support import Database, Lock, locked, on_fork

SCHEMA = "CREATE TABLE IF NOT EXISTS seen (n);"
# What Windows lacks.
NOT_POSIX = """
import os, sys
sys.modules.update(dict.fromkeys(["fcntl", "termios", "pwd", "grp", "resource"]))
for name in "fork register_at_fork O_TMPFILE O_NONBLOCK posix_fadvise fdatasync uname".split():
    delattr(os, name)
sys.platform = "other"
"""


@pytest.fixture(params=["flock", "no fcntl"])
def either_system(request, monkeypatch):
    if request.param == "no fcntl":
        monkeypatch.setitem(sys.modules, "fcntl", None)


def test_a_lock_excludes_threads(tmp_path, either_system):
    counter = tmp_path / "counter"
    counter.write_text("0")

    def count(_):
        with locked(tmp_path / "lock"):
            counter.write_text(str(int(counter.read_text()) + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(40)))
    assert counter.read_text() == "40"
    with pytest.raises(OSError), locked(tmp_path / "no/lock"):
        pass


def test_a_lock_excludes_a_process_until_it_is_killed(tmp_path, either_system):
    code = "" if sys.modules.get("fcntl", True) else NOT_POSIX
    code += "from translog.support import locked\nwith locked('lock'): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as holder:
        assert holder.stdout.readline()
        with pytest.raises(BlockingIOError), locked(tmp_path / "lock", wait=False):
            pass
        holder.kill()
    with locked(tmp_path / "lock", wait=False):
        pass


def test_the_commands_need_nothing_of_posix(tmp_path):
    code = f"""{NOT_POSIX}
import translog, translog.support, translog.cli
[getattr(package, name) for package in (translog, translog.support) for name in package.__all__]
open("entry", "w").write("hello")
for line in "init log --origin o", "append log entry", "fsck log", "follow log --once":
    assert translog.cli.main(line.split()) == 0
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.endswith(b"0\thello\n"), done.stderr


def test_keys_share_a_followers_state_without_symbolic_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(22, "A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    log, new = make_log(tmp_path / "log", numbered(1)), SignerKey.generate(KEY.name)
    checkpoint = log.latest().checkpoint
    state = default_state(Policy([KEY, new.verifier]), checkpoint)
    note = (
        checkpoint.note + str(new.sign(checkpoint.note.decode().split("\n\n")[0] + "\n")).encode()
    )
    assert default_state(Policy(new.verifier), checkpoint.parse_unverified(note)) == state


def test_a_child_neither_keeps_nor_releases_its_parents_lock(tmp_path):
    def still_locked():
        holding.__exit__(None, None, None)
        with pytest.raises(BlockingIOError), locked(tmp_path / "lock", wait=False):
            pass
        assert not [name for name in os.listdir("/dev/fd") if is_the_lock(name)]

    def is_the_lock(name):
        return os.path.realpath(f"/dev/fd/{name}") == os.path.realpath(tmp_path / "lock")

    holding = locked(tmp_path / "lock")
    with holding:
        forked(still_locked)


def test_a_child_gets_free_locks_and_runs_the_hooks():
    class Holder:
        forks = 0

        def count(self):
            self.forks += 1

    def child():
        with lock:
            assert holder.forks == 1

    lock, holder = Lock(), Holder()
    on_fork(holder.count)
    with lock:
        forked(child)
    assert holder.forks == 0


def test_a_fork_waits_for_a_transaction_and_both_sides_go_on(tmp_path):
    database, inside = Database(tmp_path / "db", SCHEMA), threading.Event()

    def write(number, pause=0):
        with database.transaction() as connection:
            connection.execute("INSERT INTO seen VALUES (?)", (number,))
            inside.set()
            threading.Event().wait(pause)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, 1, 0.2)
        inside.wait()
        forked(lambda: write(2))
    write(3)
    with database.reading() as connection:
        assert connection.execute("SELECT n FROM seen").fetchall() == [(1,), (2,), (3,)]

        def refused():
            with pytest.raises(StorageError, match="forked"):
                write(4)

        forked(refused)


def test_a_failed_transaction_leaves_nothing(tmp_path):
    database = Database(tmp_path / "db", SCHEMA, advice="ask")
    with pytest.raises(StorageError, match=r"no such table.*\(ask\)"):
        with database.transaction() as connection:
            connection.execute("INSERT INTO seen VALUES (1)")
            connection.execute("SELECT * FROM absent")
    with database.reading() as connection:
        assert connection.execute("SELECT * FROM seen").fetchall() == []
