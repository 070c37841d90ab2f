"""Make a fork wait while another thread holds a lock that the child would never see released."""

import logging  # noqa: F401 - its own hook must run after ours, as imports wait for its lock
import os
import threading
from typing import Any

NO_FORK = threading.RLock()
"""Held while a module is imported, under a lock of Python's, or a pipe is handed to a worker."""

_locks: list[Any] = [NO_FORK]
_held: list[Any] = []


def hold_at_fork(lock: Any) -> None:
    _locks.append(lock)


def _acquire() -> None:
    for lock in _locks:
        lock.acquire()
        _held.append(lock)


def _release() -> None:
    for lock in [_held.pop() for _ in range(len(_held))]:
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_acquire, after_in_parent=_release, after_in_child=_release)
