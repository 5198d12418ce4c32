"""Surviving `fork`, as multiprocessing and gunicorn do it.

A child gets copies of its parent's locks, sockets and descriptors, but of only one thread. So a
lock may stay taken for ever, a pool has no workers, and two processes read one connection. Each
object that holds such a thing registers with `on_fork`, and lets go of it in the child.
"""

import os
import threading
import weakref
from collections.abc import Callable
from itertools import count
from types import MethodType

_hooks: dict[int, tuple[weakref.ref[object], Callable[..., object]]] = {}
_numbers = count()


def on_fork(method: Callable[[], object]) -> None:
    """Calls a bound method in every forked child, for as long as its object lives.

    The method runs before the child's own code. It should replace locks and forget threads and
    connections, and must neither wait nor raise. Where there is no `fork`, it is never called.
    """
    number, hooks = next(_numbers), _hooks
    if not isinstance(method, MethodType):
        raise TypeError("on_fork takes a bound method, such as self.reset")
    hooks[number] = weakref.ref(method.__self__, lambda _: hooks.pop(number, None)), method.__func__


def around_fork(
    before: Callable[[], object], parent: Callable[[], object], child: Callable[[], object]
) -> None:
    """os.register_at_fork, where the system has it."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=parent, after_in_child=child)


def _run_hooks() -> None:
    for reference, function in _hooks.copy().values():
        if (owner := reference()) is not None:
            function(owner)


around_fork(lambda: None, lambda: None, _run_hooks)


class Lock:
    """A lock between threads, for `with`, that is free again in a forked child.

    What it guards may be half changed there, so reset that too, with `on_fork`.
    """

    def __init__(self) -> None:
        self._renew()
        on_fork(self._renew)

    def _renew(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        # The thread that forked may leave, in the child, a block that it entered in the parent.
        if self._lock.locked():
            self._lock.release()
