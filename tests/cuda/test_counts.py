"""Launches, waits, allocations and compiles. None of them depends on the machine."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cupy
import numpy as np
import pytest

import fms
from bench import workloads
from bench.quality import same_partition
from fms.backends import _cupy
from fms.backends._cupy import cloud
from fms.backends._protocol import Space
from tests.cuda.counts import points, record_call
from tests.cuda.emulator.ledger import recording
from tests.cuda.mode import emulated_only

pytestmark = emulated_only
needs_data = pytest.mark.skipif(not workloads.DATA.exists(), reason=workloads.NO_DATA)

ON_POINTS = {"load_rows", "find_pivots", "fill_tiles", "shift_flat", "label_points"}


@pytest.mark.parametrize(
    ("name", "launches", "waits"),
    [
        ("blobs", 60, 15),
        ("demo", 150, 40),
        pytest.param("smooth-29dd28df98ee", 150, 40, marks=needs_data),
        pytest.param("tight-243443ae303c", 150, 40, marks=needs_data),
    ],
)
def test_a_whole_frame_takes_few_launches_waits_and_allocations(name, launches, waits):
    x = points(name)
    result, ledger = record_call(x)
    assert same_partition(result.labels.get(), fms.meanshift(x).labels)
    assert ledger.count("launch") <= launches
    assert ledger.count("wait") <= waits
    assert ledger.count("allocation") <= 10
    blocks = [np.prod(event.grid) for event in ledger if event.what in ON_POINTS]
    assert min(blocks) >= len(x) / 128


COLD_START = """
from tests.cuda.emulator import ledger, session
session.install()
import cupy, fms, json
from tests.cuda.counts import points
x, compiles = cupy.asarray(points("demo")[:9000].copy()), []
for n in (9000, 4321, 1025, 218, 40, 1):
    with ledger.recording() as events:
        fms.meanshift(x[:n])
    compiles.append(events.count("compile"))
print(json.dumps(compiles))
"""


def test_cupy_compiles_little_from_an_empty_cache_and_nothing_for_other_lengths(tmp_path):
    for folder in ("fms", "emulator"):  # our own kernels, which are not CuPy's to compile
        shutil.copytree(Path(os.environ["FMS_TEST_CACHE"], folder), tmp_path / folder)
    environment = os.environ | {"FMS_TEST_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", COLD_START], env=environment)
    cold, *later = json.loads(printed)
    assert 0 < cold <= 25
    assert not any(later)


def prepare(x, space):
    x = cupy.asarray(x.astype(np.float32))
    return x, _cupy.open_backend(x).prepare(x, None, space._replace(dtype=x.dtype), None)


def test_a_burst_of_steps_is_one_launch_with_no_wait():
    # A long, steady climb.
    x, tiled = prepare(np.linspace(0, 1, 2000)[:, None] ** 3, Space(0.01, False, False, None))
    with recording() as ledger:
        steps = tiled.shift(x[-200:], 3 * cloud.STEPS_AT_ONCE).steps
    assert steps.get().max() == 3 * cloud.STEPS_AT_ONCE
    assert (ledger.of("launch"), ledger.count("wait")) == (["shift_flat"] * 3, 2)


def test_128_seeds_fill_a_large_gpu_with_no_seeds_by_points_matrix():
    x, tiled = prepare(np.repeat(np.eye(3), 50_000, axis=0), Space(0.2, True, False, None))
    with recording() as ledger:
        counts = tiled.shift(x[:128], 1).counts
    assert counts.tolist() == [50_000] * 128  # added up through all the levels of the tree
    assert [event.grid[0] >= 4096 for event in ledger if event.kind == "launch"] == [True]
    assert not ledger.count("allocation")
    assert tiled._partials.nbytes <= cloud.PARTIAL_BYTES


def test_a_result_keeps_no_working_memory_alive():
    pool = cupy.cuda.MemoryPool()
    x = cupy.asarray(np.repeat(np.eye(5, dtype=np.float32), 300, axis=0))
    for rows in (x, x[:1]):
        with cupy.cuda.using_allocator(pool.malloc):
            result = fms.meanshift(rows)
        assert pool.used_bytes() <= result.labels.nbytes + 3 * 512


def test_a_call_too_large_for_one_piece_gives_the_same_answer(monkeypatch):
    x = cupy.asarray(points("demo")[:6000].copy())
    expected = fms.meanshift(x)
    monkeypatch.setattr(cloud, "LARGEST_PIECE", 0)
    monkeypatch.setattr(cloud, "SMALL_PIECE", 2**12)
    monkeypatch.setattr("fms.backends._cupy.scratch.SMALL_PIECE", 2**12)
    found = fms.meanshift(x)
    assert found.centers.tolist() == expected.centers.tolist()
    assert found.labels.tolist() == expected.labels.tolist()
