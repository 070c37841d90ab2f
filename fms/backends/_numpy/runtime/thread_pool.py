"""Run a kernel on several threads, in turns that are short enough for Ctrl-C to be heard."""

import os
import threading
from collections.abc import Callable

import numpy as np

from fms.backends._numpy.runtime.helpers import Pool, start_thread
from fms.backends._numpy.runtime.task_queue import (
    BOARD,
    HELPERS,
    PHASE_END,
    QUEUE_SIZE,
    RUNNING,
    TURN,
)

WORTH_SHARING = 4e5
"""Cycles of work under which another thread costs more than it saves."""

BETWEEN_SIGNALS = 1.25e8
"""Cycles that the calling thread may spend on one task, deaf to Ctrl-C. Bounds on cycles suppose
float32 and AVX-512, and a task can take four times as long without them."""

TURN_NANOSECONDS = 50_000_000

MOST_THREADS = max(8, os.cpu_count() or 1)


def worth_using(threads: int, cycles: float) -> int:
    """Return how many of the threads so much work can keep busy."""
    return max(1, min(threads, MOST_THREADS, int(cycles / WORTH_SHARING)))


def share(
    kernel: Callable[..., None], threads: int, n_tasks: int, cycles: float, *arguments: object
) -> None:
    """Run `kernel(thread, queue, *arguments)` to its end, with `n_tasks` in its first phase.

    `cycles` bounds the cost of one task. However this returns, no thread is left in the kernel.
    """
    if not n_tasks:
        return
    queue = np.zeros(QUEUE_SIZE, np.int64)
    queue[RUNNING], queue[PHASE_END] = 1, n_tasks
    queue[HELPERS], queue[TURN] = threads - 1, TURN_NANOSECONDS

    def run() -> None:
        pool = Pool.borrow()
        try:
            queue[BOARD] = pool.board_address
            while queue[RUNNING]:
                if threads > 1:
                    pool.wake(threads - 1)
                kernel(0, queue, *arguments)
        finally:
            pool.give_back()

    if cycles > 2 * BETWEEN_SIGNALS and threading.current_thread() is threading.main_thread():
        _run_aside(run, queue)
    else:
        run()


def _run_aside(run: Callable[[], None], queue: np.ndarray) -> None:
    """Run on another thread, so that this one hears Ctrl-C in the middle of a task."""
    errors: list[Exception] = []
    in_kernel, done = threading.RLock(), threading.Lock()

    def run_and_report() -> None:
        try:
            with in_kernel:
                run()
        except Exception as error:
            errors.append(error)
        finally:
            done.release()

    done.acquire()
    try:
        if not start_thread(run_and_report):
            run_and_report()
        while not done.acquire(timeout=0.05):
            pass
    finally:
        queue[RUNNING] = 0  # walks stop at their next node, and a thread that is late never enters
        while True:  # the input may be freed once we return, so a second Ctrl-C cannot cut this
            try:
                with in_kernel:
                    break
            except KeyboardInterrupt:
                continue
    if errors:
        raise errors[0]
