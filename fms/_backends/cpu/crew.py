"""The threads that help a caller through a kernel.

They are our own, as Numba's pools abort when two Python threads enter them, or after a fork.
"""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from fms._backends.cpu.tasks import BOARD_SIZE, BREAK_AT, NAP, NEXT, RUNNING, YIELD, serve

WORTH_SHARING = 4e5
"""Cycles of work under which another thread costs more than it saves."""

BETWEEN_SIGNALS = 1e9
"""Cycles that the calling thread may spend in a kernel, deaf to Ctrl-C."""

MOST_THREADS = max(8, os.cpu_count() or 1)

PATIENCE = 2000
"""Looks for work before a helper sleeps: a few milliseconds, which outlasts the scheduler's turn
between kernels. A sleeping core can take longer to wake than a kernel takes to run."""

if sys.platform == "win32":
    _yield = _nap = ctypes.windll.kernel32.SwitchToThread
else:
    _yield, _nap = ctypes.CDLL(None).sched_yield, ctypes.CDLL(None).usleep
_current_cpu: Any = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


class _Crew:
    """Helpers for one caller at a time."""

    def __init__(self) -> None:
        self._board = np.zeros(BOARD_SIZE, np.int64)
        self._board[[YIELD, NAP]] = [ctypes.cast(f, ctypes.c_void_p).value for f in (_yield, _nap)]
        self.board_address = self._board.ctypes.data
        self._bells: list[threading.Lock] = []
        self._cores: dict[int, set[int]] = {}

    def wake(self, count: int) -> None:
        while len(self._bells) < count:
            serve(self._board, 0)  # compile here, so that no helper holds Numba's lock at a fork
            bell = threading.Lock()
            helper = threading.Thread(target=self._help, args=[bell], name="fms", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # the interpreter is shutting down, or out of threads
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


_idle_crews: list[_Crew] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_crews.clear)  # a child has none of the threads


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
        crew = _idle_crews.pop()
    except IndexError:
        crew = _Crew()
    queue = np.array([1, 0, 0, 0, n_tasks, 0, crew.board_address, threads - 1], np.int64)

    def run() -> None:
        try:
            while queue[RUNNING]:
                queue[BREAK_AT] = queue[NEXT] + threads * (1 + int(BETWEEN_SIGNALS / (cycles + 1)))
                crew.wake(threads - 1)
                kernel(0, queue, *arguments)
        finally:
            _idle_crews.append(crew)

    if cycles > BETWEEN_SIGNALS:
        _run_aside(run, queue)
    else:
        run()


def _run_aside(run: Callable[[], None], queue: np.ndarray) -> None:
    """Run on another thread, so that this one hears Ctrl-C in the middle of a task."""
    with ThreadPoolExecutor(1, "fms") as pool:
        try:
            future = None
            with contextlib.suppress(RuntimeError):  # as in `wake`
                future = pool.submit(run)
            if future is None:
                return run()
            while wait([future], timeout=0.1).not_done:
                pass
            return future.result()
        finally:
            queue[RUNNING] = 0  # walks stop at their next node
