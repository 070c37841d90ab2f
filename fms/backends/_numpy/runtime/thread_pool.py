"""The threads that help a caller through a kernel.

They are our own, as Numba's pools abort when two Python threads enter them, or after a fork.
"""

import contextlib
import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fms.backends._numpy.runtime.task_queue import (
    BOARD,
    BOARD_SIZE,
    BREAK_AT,
    HELPERS,
    NAP,
    NEXT,
    PHASE_END,
    QUEUE_SIZE,
    RUNNING,
    YIELD,
    serve,
)

WORTH_SHARING = 4e5
"""Cycles of work under which another thread costs more than it saves."""

BETWEEN_SIGNALS = 3e8
"""Cycles that the calling thread may spend in a kernel, deaf to Ctrl-C."""

QUICK, MOST_STRETCH = 0.02, 16
"""Bounds on cycles are often far too high. After a turn of under so many seconds, the next one is
longer, up to so many times."""

MOST_THREADS = max(8, os.cpu_count() or 1)

PATIENCE = 2000
"""Looks for work before a helper sleeps: a few milliseconds, which outlasts the scheduler's turn
between kernels. A sleeping core can take longer to wake than a kernel takes to run."""

if sys.platform == "win32":
    _yield = _nap = ctypes.windll.kernel32.SwitchToThread
else:
    _yield, _nap = ctypes.CDLL(None).sched_yield, ctypes.CDLL(None).usleep
_current_cpu: Any = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


class _Pool:
    """Helpers for one caller at a time."""

    def __init__(self) -> None:
        self._board = np.zeros(BOARD_SIZE, np.int64)
        for field, function in ((YIELD, _yield), (NAP, _nap)):
            self._board[field] = ctypes.cast(function, ctypes.c_void_p).value or 0
        self.board_address = self._board.ctypes.data
        self._bells: list[threading.Lock] = []
        self._cores: dict[int, set[int]] = {}

    def wake(self, count: int) -> None:
        while len(self._bells) < count:
            serve(self._board, 0)  # compile here, so that no helper holds Numba's lock at a fork
            bell = threading.Lock()
            helper = threading.Thread(target=self._help, args=[bell], name="fms", daemon=True)
            if not _start(helper):
                break
            self._bells.append(bell)
            if helper.native_id is not None:
                self._cores[helper.native_id] = set()
        if count and _current_cpu is not None:
            self._steer()
        for bell in self._bells[:count]:
            if bell.locked():
                bell.release()

    def _steer(self) -> None:
        """Keep the helpers off the caller's core.

        In a virtual machine, Linux takes an idle core for a busy one, and wakes them beside it.
        """
        allowed = os.sched_getaffinity(0)
        others = allowed - {_current_cpu()} or allowed
        for helper, cores in self._cores.items():
            if cores != others:
                self._cores[helper] = others
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(helper, others)

    def _help(self, bell: threading.Lock) -> None:
        while bell.acquire():
            serve(self._board, PATIENCE)


_idle_pools: list[_Pool] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)  # a child has none of the threads


def worth_using(threads: int, cycles: float) -> int:
    """Return how many of the threads so much work can keep busy."""
    return max(1, min(threads, MOST_THREADS, int(cycles / WORTH_SHARING)))


def share(
    kernel: Callable[..., None], threads: int, n_tasks: int, cycles: float, *arguments: object
) -> None:
    """Run `kernel(thread, queue, *arguments)` to its end, with `n_tasks` in its first phase.

    `cycles` bounds the cost of one task.
    """
    if not n_tasks:
        return
    try:
        pool = _idle_pools.pop()
    except IndexError:
        pool = _Pool()
    queue = np.zeros(QUEUE_SIZE, np.int64)
    queue[RUNNING], queue[PHASE_END] = 1, n_tasks
    queue[BOARD], queue[HELPERS] = pool.board_address, threads - 1

    def run() -> None:
        turn, stretch = threads * max(1, int(BETWEEN_SIGNALS / (cycles + 1))), 1
        try:
            while queue[RUNNING]:
                queue[BREAK_AT], began = queue[NEXT] + turn * stretch, time.monotonic()
                pool.wake(threads - 1)
                kernel(0, queue, *arguments)
                stretch = min(4 * stretch, MOST_STRETCH) if time.monotonic() - began < QUICK else 1
        finally:
            _idle_pools.append(pool)

    if cycles > 2 * BETWEEN_SIGNALS:
        _run_aside(run, queue)
    else:
        run()


def _run_aside(run: Callable[[], None], queue: np.ndarray) -> None:
    """Run on another thread, so that this one hears Ctrl-C in the middle of a task."""
    errors: list[Exception] = []
    done = threading.Event()

    def run_and_report() -> None:
        try:
            run()
        except Exception as error:
            errors.append(error)
        finally:
            done.set()

    try:
        if not _start(threading.Thread(target=run_and_report, name="fms")):
            run_and_report()
        while not done.wait(0.1):
            pass
    finally:
        queue[RUNNING] = 0  # after Ctrl-C, walks stop at their next node
    if errors:
        raise errors[0]


def _start(thread: threading.Thread) -> bool:
    try:
        thread.start()
    except RuntimeError:  # the interpreter is shutting down, or out of threads
        return False
    return True
