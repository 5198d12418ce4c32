"""An SQLite file that threads, processes and forked children can share.

SQLite forbids carrying a connection across `fork`: the child believes that it holds the parent's
locks, even through a new connection, and can corrupt the file. So a fork waits for the work under
way, and closes every connection first.
"""

# These and `locks` take a lock at each fork, which work under way may need. Hooks run in the
# reverse order of their registration, so with them imported first, ours has waited by then.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from translog.errors import StorageError
from translog.system import locks  # noqa: F401
from translog.system.files import StrPath
from translog.system.forks import around_fork

_FORK_PATIENCE = 15.0
_BUSY_TIMEOUT = 60.0

_changed = threading.Condition()
_databases: "weakref.WeakSet[Database]" = weakref.WeakSet()
# Each connection in use, with its thread and its file.
_in_use: dict[sqlite3.Connection, tuple[int, str]] = {}
# In a child, those that were in use all the same. They are never used or closed.
_inherited: dict[sqlite3.Connection, str] = {}


def _before_fork() -> None:
    _changed.acquire()
    me = threading.get_ident()
    _changed.wait_for(lambda: all(user == me for user, _ in _in_use.values()), _FORK_PATIENCE)
    for database in _databases:
        database.close()


def _in_child() -> None:
    _inherited.update((connection, path) for connection, (_, path) in _in_use.items())
    _in_use.clear()
    _changed.release()


around_fork(_before_fork, _changed.release, _in_child)


class Database:
    """The SQLite file at `path`, in WAL mode. It is created on first use, with mode 0600.

    `schema` is a script that each new connection runs, so write CREATE TABLE IF NOT EXISTS.
    A kill or a power cut leaves each transaction whole or absent. With `durable`, one that has
    ended is also never lost. Any error of SQLite's is raised as StorageError, followed by `advice`.
    """

    def __init__(
        self, path: StrPath, schema: str = "", *, durable: bool = False, advice: str = ""
    ) -> None:
        self.path = os.path.realpath(path)
        self._advice = f" ({advice})" if advice else ""
        self._setup = f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'};"
        self._setup += f"PRAGMA fullfsync = ON; PRAGMA journal_size_limit = {1 << 26}; {schema}"
        self._idle: list[sqlite3.Connection] = []
        with _changed:
            _databases.add(self)

    def transaction(self) -> AbstractContextManager[sqlite3.Connection]:
        """A context for writing, committed unless it raises. It waits a minute for its turn."""
        return self._session("BEGIN IMMEDIATE")

    def reading(self) -> AbstractContextManager[sqlite3.Connection]:
        """A context that sees one state of the file, whatever is written meanwhile."""
        return self._session("BEGIN")

    def close(self) -> None:
        """Closes the idle connections. Later use opens new ones."""
        with _changed:
            while self._idle:
                self._idle.pop().close()

    @contextmanager
    def _session(self, begin: str) -> Iterator[sqlite3.Connection]:
        try:
            connection, fresh = self._take()
            sound = False
            try:
                if fresh:
                    _use_wal(connection)
                    connection.executescript(self._setup)
                connection.execute(begin)
                yield connection
                if connection in _inherited:
                    raise self._forked()
                connection.commit()
                sound = True
            finally:
                self._give_back(connection, sound)
        except sqlite3.Error as error:
            raise StorageError(f"{self.path}: {error}{self._advice}") from error

    def _take(self) -> tuple[sqlite3.Connection, bool]:
        with _changed:
            if self.path in _inherited.values():
                raise self._forked()
            if not os.path.exists(self.path):
                # The idle connections, if any, are to a file that has been deleted.
                self.close()
                os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
            if fresh := not self._idle:
                connection = sqlite3.connect(
                    self.path, _BUSY_TIMEOUT, isolation_level=None, check_same_thread=False
                )
            else:
                connection = self._idle.pop()
            _in_use[connection] = threading.get_ident(), self.path
            return connection, fresh

    def _give_back(self, connection: sqlite3.Connection, sound: bool) -> None:
        with _changed:
            if _in_use.pop(connection, None):
                if sound:
                    self._idle.append(connection)
                else:
                    connection.close()
                _changed.notify_all()

    def _forked(self) -> StorageError:
        return StorageError(f"{self.path} was in use when this process was forked: start a new one")


def _use_wal(connection: sqlite3.Connection) -> None:
    # When two connections switch a new file at once, SQLite refuses one without waiting.
    for tries_left in reversed(range(200)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not tries_left:
                raise
            time.sleep(0.01)
