"""Living in someone else's process: its limits, its imports and its end."""

import doctest
import math
import os
import subprocess
import sys

import numpy as np
import pytest

import fms
from fms.backends._numpy.runtime import cores
from tests.core.cases import islands

X, TRUTH = islands(np.random.default_rng(0), [20_000, 9000, 1000], 16, "cosine", np.float32)


def cluster():
    return fms.meanshift(X, n_jobs=3)


@pytest.mark.parametrize(
    ("n_jobs", "quota", "omp", "expected"),
    [
        (None, math.inf, "", 6),
        (None, 2.5, "", 3),
        (None, 0.1, "", 1),
        (None, 64, "4", 4),
        (None, 64, "2,1", 2),
        (None, 64, "99", 6),
        (None, 64, "0", 6),
        (None, 64, "many", 6),
        (-1, 64, "4", 4),
        (-2, 64, "", 5),
        (-99, 64, "", 1),
        (9, 1, "1", 9),
    ],
)
def test_thread_count_with_an_affinity_of_six_cores(monkeypatch, n_jobs, quota, omp, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(cores, "_quota", (-math.inf, math.inf))
    monkeypatch.setattr(cores, "container_quota", lambda *paths: quota)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    assert cores.thread_count(n_jobs) == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        (None, {}, math.inf),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/\n", {"cpu.max": "nonsense"}, math.inf),
        ("0::/a/b\n", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("0::/a:b\n", {"other/cpu.max": "100000 100000"}, math.inf),
        ("0::/seen/from/the/host\n", {"cpu.max": "300000 100000"}, 3),
        ("4:cpu,cpuacct:/job\n", version_1("cpu", -1) | version_1("cpu/job", 50_000), 0.5),
        ("4:cpuset:/job\n", version_1("cpu", -1) | version_1("cpu/job", 50_000), math.inf),
    ],
)
def test_container_quota(tmp_path, membership, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    if membership is not None:
        (tmp_path / "membership").write_text(membership)
    assert cores.container_quota(tmp_path, tmp_path / "membership") == expected


def test_clustering_loads_no_optional_library():
    cluster()  # so that the other process finds the kernels compiled
    script = (
        "import sys, fms, numpy\n"
        "[getattr(fms, name) for name in fms.__all__]\n"
        "fms.meanshift(numpy.eye(3, dtype='f4'))\n"
        "print(*{'torch', 'cupy', 'sklearn', 'dask', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    "name", ["meanshift", "meanshift_batch", "estimate_bandwidth", "Scheduler"]
)
def test_the_examples_in_docstrings(name):
    tests = doctest.DocTestFinder().find(getattr(fms, name))
    outcomes = [doctest.DocTestRunner().run(test) for test in tests]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_a_first_call_from_a_thread_that_outlives_the_main_one():
    cluster()  # so that the other process finds the kernels compiled
    script = (
        "import threading, fms, numpy, numba\n"  # the newest SciPy cannot be imported so late
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    print(*fms.meanshift(numpy.eye(2, dtype='f4').repeat(50_000, 0), n_jobs=2).sizes)\n"
        "threading.Thread(target=late).start()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("50000 50000", "")


def test_the_default_bandwidth_keeps_to_n_jobs(monkeypatch):
    asked, count = [], cores.thread_count
    for user in ("fms._core.neighbors", "fms.backends._numpy.backend"):
        monkeypatch.setattr(f"{user}.thread_count", lambda n_jobs: asked.append(n_jobs) or count(1))
    fms.meanshift(
        np.random.default_rng(0).random((100, 40), np.float32), metric="euclidean", n_jobs=1
    )
    assert asked == [1, 1]
