"""The threads that help callers through kernels. They are bounded by the cores, and end when idle.

They are our own, as Numba's pools abort when two Python threads enter them, or after a fork.
"""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from fms.backends._numpy.runtime.cores import usable_cores
from fms.backends._numpy.runtime.task_queue import BOARD_SIZE, CLOCK, NAP, YIELD, serve

PATIENCE = 2000
"""Looks for work before a helper sleeps: a few milliseconds, which outlasts the scheduler's turn
between kernels. A sleeping core can take longer to wake than a kernel takes to run."""

IDLE_SECONDS = 1.0
"""A helper that has slept so long ends."""

if sys.platform == "win32":
    _switch = ctypes.windll.kernel32.SwitchToThread
    _SYSTEM_CALLS = {YIELD: _switch, NAP: _switch, CLOCK: ctypes.cdll.ucrtbase._timespec64_get}
else:
    _libc = ctypes.CDLL(None)
    _SYSTEM_CALLS = {YIELD: _libc.sched_yield, NAP: _libc.usleep, CLOCK: _libc.timespec_get}
_current_cpu: Any = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


class _Helper:
    def __init__(self, pool: "Pool") -> None:
        self.pool, self.bell = pool, threading.Lock()
        self.native_id: int | None = None
        self.cores: set[int] = set()

    def run(self) -> None:
        try:
            self.native_id = threading.get_native_id()
            while self.bell.acquire(timeout=IDLE_SECONDS):
                serve(self.pool.board, PATIENCE)
        finally:
            with _lock:  # so that nobody steers its number once another thread may have it
                _helpers[:] = [helper for helper in _helpers if helper is not self]


_lock = threading.RLock()
_helpers: list[_Helper] = []
_idle_pools: list["Pool"] = []


def _forget_threads() -> None:
    global _lock
    _lock = threading.RLock()
    _helpers.clear()
    _idle_pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


class Pool:
    """A board, on which one caller at a time posts kernels for the helpers that watch it."""

    def __init__(self) -> None:
        self.board = np.zeros(BOARD_SIZE, np.int64)
        for field, function in _SYSTEM_CALLS.items():
            self.board[field] = ctypes.cast(function, ctypes.c_void_p).value or 0
        self.board_address = self.board.ctypes.data

    @classmethod
    def borrow(cls) -> "Pool":
        with _lock:
            if len(_idle_pools) > 1:
                _idle_pools.sort(key=lambda pool: len(pool._own()))
            return _idle_pools.pop() if _idle_pools else cls()

    def give_back(self) -> None:
        with _lock:
            _idle_pools.append(self)

    def wake(self, count: int) -> None:
        """Wake up to so many helpers. A kernel never waits for one that does not come."""
        with _lock:
            own = self._own()
            while len(own) < count and len(_helpers) < usable_cores() - 1 and self._add_helper():
                own = self._own()
            if own and _current_cpu is not None:
                _steer(own)
            for helper in own[:count]:
                if helper.bell.locked():
                    helper.bell.release()

    def _own(self) -> list[_Helper]:
        return [helper for helper in _helpers if helper.pool is self]

    def _add_helper(self) -> bool:
        helper = _Helper(self)
        if started := start_thread(helper.run):
            _helpers.append(helper)
        return started


def _steer(helpers: list[_Helper]) -> None:
    """Keep helpers off the caller's core.

    In a virtual machine, Linux takes an idle core for a busy one, and wakes them beside it.
    """
    allowed = os.sched_getaffinity(0)
    others = allowed - {_current_cpu()} or allowed
    for helper in helpers:
        if helper.cores != others and helper.native_id is not None:
            helper.cores = others
            with contextlib.suppress(OSError):
                os.sched_setaffinity(helper.native_id, others)


def start_thread(target: Callable[[], None]) -> bool:
    """Start a thread of the system, if one can be had."""
    if _threads_are_green():
        return False
    try:
        threading.Thread(target=target, name="fms", daemon=True).start()
    except RuntimeError:  # the interpreter is shutting down, or out of threads
        return False
    return True


def _threads_are_green() -> bool:
    """Under gevent or eventlet, a "thread" takes turns on the caller's own."""
    return getattr(threading.get_ident, "__module__", None) != "_thread"
