"""Helper threads, Ctrl-C and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fms
from fms.backends._numpy.runtime import helpers, loader, numba_internals, thread_pool
from fms.backends._numpy.runtime.forks import NO_FORK
from fms.backends._numpy.runtime.task_queue import RUNNING
from tests.core.cases import assert_same, islands

X, _ = islands(np.random.default_rng(0), [20_000, 9000, 1000], 16, "cosine", np.float32)

forks = pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux alone")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def cluster():
    return fms.meanshift(X, n_jobs=3)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name == "fms"]


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_callers_share_helpers_that_are_bounded_by_the_cores_and_end(monkeypatch):
    monkeypatch.setattr(helpers, "usable_cores", lambda: 4)
    expected, most = cluster(), 0
    with ThreadPoolExecutor(6) as pool:
        for call in [pool.submit(cluster) for _ in range(12)]:
            assert_same(call.result(), expected)
            most = max(most, len(our_threads()))
    assert 0 < most <= 3
    for thread in our_threads():
        thread.join(60)
    assert not our_threads()
    assert_same(cluster(), expected)


@pytest.mark.parametrize(("name", "value"), [("TURN_NANOSECONDS", 0), ("BETWEEN_SIGNALS", 1)])
def test_short_turns_change_no_bit(monkeypatch, name, value):
    expected = cluster()
    monkeypatch.setattr(thread_pool, name, value)
    assert_same(cluster(), expected)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_ctrl_c_raises_and_later_calls_work(n_jobs):
    expected = cluster()
    endless = np.random.default_rng(0).random((60_000, 16), np.float32)
    timer = threading.Timer(0.3, ctrl_c)

    def interrupted_call():
        timer.start()
        fms.meanshift(endless, kernel="gaussian", seeds="all", n_jobs=n_jobs)

    try:
        with pytest.raises(KeyboardInterrupt):
            interrupted_call()
    finally:
        timer.cancel()
    assert_same(cluster(), expected)


@pytest.mark.parametrize("presses", [1, 3])
def test_no_thread_is_in_the_kernel_when_ctrl_c_is_raised(presses):
    events = []

    def slow_to_stop(thread, queue):
        ctrl_c()
        while queue[RUNNING]:
            time.sleep(0.01)
        for _ in range(presses - 1):
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.1)
        events.append("left the kernel")

    if presses > 1 and not hasattr(signal, "pthread_kill"):
        pytest.skip("needs signals for threads")
    with pytest.raises(KeyboardInterrupt):
        thread_pool.share(slow_to_stop, 1, 1, np.inf)
    assert events == ["left the kernel"]


def cluster_with_kernels_to_load():
    loader._loaded.clear()
    with NO_FORK, numba_internals.global_compiler_lock:
        return cluster()


@forks
@pytest.mark.parametrize("held", ["nothing", "importing", "loading", "compiling"])
def test_a_fork_while_another_thread_holds_a_lock(held):
    expected, holding = cluster(), threading.Event()
    lock = {
        "nothing": threading.Lock(),
        "importing": NO_FORK,
        "loading": loader._loading,
        "compiling": numba_internals.global_compiler_lock,
    }[held]

    def hold():
        with lock:
            holding.set()
            time.sleep(0.3)

    threading.Thread(target=hold).start()
    holding.wait()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(cluster_with_kernels_to_load).get(timeout=120), expected)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="helpers are steered on Linux")
def test_under_gevent_the_users_thread_keeps_its_cores():
    pytest.importorskip("gevent")
    cluster()  # so that the other process finds the kernels compiled
    script = (
        "from gevent import monkey; monkey.patch_all()\n"
        "import os, fms, numpy\n"
        "before = os.sched_getaffinity(0)\n"
        "x = numpy.eye(16, dtype='f4').repeat(9000, 0)\n"
        "sizes = [len(fms.meanshift(x, n_jobs=2).sizes) for _ in range(3)]\n"
        "print(*sizes, os.sched_getaffinity(0) == before)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("16 16 16 True", "")
