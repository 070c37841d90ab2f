import subprocess
import sys

import numpy as np
import pytest

import fms
from tests.dask.killing import die_once

da = pytest.importorskip("dask.array")
zarr = pytest.importorskip("zarr")

N = 12_000
EUCLIDEAN = {"bandwidth": 1.0, "metric": "euclidean"}


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr("fms._dask.meanshift.SAMPLE_ROWS", 2048)


def blobs(n=N, spread=0.03, seed=0):
    rng = np.random.default_rng(seed)
    which = np.sort(rng.choice(6, n, p=np.arange(1, 7) / 21))
    return (5 * (np.eye(8)[which] + spread * rng.standard_normal((n, 8)))).astype(np.float32)


def assert_same(result, expected):
    assert isinstance(result.labels, da.Array)
    np.testing.assert_array_equal(result.labels.compute(), expected.labels)
    np.testing.assert_array_equal(result.sizes, expected.sizes)
    np.testing.assert_allclose(result.centers, expected.centers, atol=2e-3)
    assert result.centers.dtype == expected.centers.dtype


@pytest.mark.parametrize("chunks", [(N, 8), (5000, 3), ((1, 0, 6999, 5000), (8,)), (700, 8)])
def test_any_chunking_gives_the_partition_in_memory(chunks):
    x = blobs()
    result = fms.meanshift(da.from_array(x, chunks))
    assert_same(result, fms.meanshift(x))
    assert result.n_passes <= 5


@pytest.mark.parametrize(
    "options",
    [
        EUCLIDEAN,
        {"kernel": "gaussian"},
        {**EUCLIDEAN, "kernel": "gaussian"},
        {"seeds": "osop"},
        {"seeds": np.eye(8)[[0, 3, 7]]},
        {"seeds": np.eye(8)[[7]]},
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_options_mean_what_they_do_in_memory(options, weighted):
    x = blobs()
    x[5] = 0
    weights = np.random.default_rng(1).integers(0, 4, N) * np.linspace(9, 1, N) ** 2
    weights[4000:8000] = 0
    options = {**options, "sample_weight": weights if weighted else None, "cluster_all": False}
    assert_same(fms.meanshift(da.from_array(x, (4000, 8)), **options), fms.meanshift(x, **options))


def test_passes_are_counted_and_labels_are_lazy():
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    x = blobs()
    result = fms.meanshift(da.from_array(x, (4000, 8)).map_blocks(read, meta=x[:0]))
    assert sum(reads) == result.n_passes * N
    result.labels[:10].compute()
    assert sum(reads) == result.n_passes * N + 4000


def test_groups_that_the_sample_misses_are_found():
    x = blobs(100_000)
    x[70_000:70_020] = 5 * np.eye(8)[6]
    x[10:310] = np.random.default_rng(0).normal(size=(300, 8)) * 100
    result = fms.meanshift(da.from_array(x, (10_000, 8)), **EUCLIDEAN)
    assert sorted(result.sizes)[:301] == [1] * 300 + [20]
    assert_same(result, fms.meanshift(x, **EUCLIDEAN))


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_centres_are_modes_of_all_the_data(kernel):
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(40_000, 2)) * 0.7 + 3 * rng.integers(2, size=(40_000, 1))).astype("f4")
    result = fms.meanshift(da.from_array(x, (10_000, 2)), kernel=kernel, **EUCLIDEAN)
    assert (result.sizes > 10_000).sum() == 2
    for center in result.centers:
        gaps_sq = ((x.astype(float) - center) ** 2).sum(axis=1)
        weights = gaps_sq <= 1 if kernel == "flat" else np.exp(-2 * gaps_sq) * (gaps_sq <= 4)
        assert np.linalg.norm(weights @ x.astype(float) / weights.sum() - center) < 2e-3


def test_data_far_from_the_origin_keeps_its_precision():
    x = blobs().astype(float)
    x[N // 2 :] += 1e9
    options = {**EUCLIDEAN, "kernel": "gaussian"}
    result = fms.meanshift(da.from_array(x, (5000, 8)), **options)
    expected = fms.meanshift(x, **options)
    np.testing.assert_allclose(result.centers, expected.centers, rtol=0, atol=2e-3)


@pytest.mark.parametrize("n", [0, 100, N])
def test_zarr_arrays_and_predict(n):
    x = blobs(n)
    stored = zarr.create_array({}, shape=x.shape, dtype=x.dtype, chunks=(1000, 4))
    stored[...] = x
    result, expected = fms.meanshift(stored), fms.meanshift(x)
    assert_same(result, expected)
    np.testing.assert_array_equal(result.predict(x), expected.labels)
    np.testing.assert_array_equal(expected.predict(stored).compute(), expected.labels)


def test_unknown_chunk_sizes_and_zero_rows():
    x = da.from_array(blobs(), (4000, 8))
    kept = x[x[:, 0] < 1]
    assert_same(fms.meanshift(kept), fms.meanshift(kept.compute()))
    assert_same(fms.meanshift(x * 0), fms.meanshift(np.zeros((N, 8), np.float32)))


def test_the_scheduler_remembers_as_in_memory():
    x = np.repeat(np.eye(40, dtype=np.float32), 100, axis=0)
    chunked, whole = fms.Scheduler(), fms.Scheduler()
    fms.meanshift(da.from_array(x, (1500, 40)), scheduler=chunked)
    fms.meanshift(x, scheduler=whole)
    assert chunked.n_seeds == whole.n_seeds > 128


def test_bad_values_are_named_by_their_row_in_the_whole():
    x, weights = blobs(), np.ones(N)
    result = fms.meanshift(x)
    weights[9001] = -1
    with pytest.raises(ValueError, match=r"-1\.0 in row 9001;"):
        fms.meanshift(da.from_array(x, 4000), sample_weight=da.from_array(weights, 999))
    x[[7003, 11_000], 2] = np.nan, np.inf
    with pytest.raises(ValueError, match="first in row 7003;"):
        fms.meanshift(da.from_array(x, 4000))
    with pytest.raises(ValueError, match=r"new_x .* row 7003;"):
        result.predict(da.from_array(x[:8000], 4000)).compute()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(N), {}, "must be 2-D"),
        (np.ones((N, 2), complex), {}, "real numbers"),
        (np.ones((N, 2)), {"seeds": "all"}, 'use seeds="auto"'),
        (np.ones((N, 2)), {"sample_weight": [1, 2]}, "one weight for each row"),
        (np.ones((N, 2)), {"sample_weight": np.zeros(N)}, "zero in every row"),
        (blobs(), {"bandwidth": 1e-5, "max_clusters": 5000}, "an estimated .* max_clusters"),
        (blobs(), {"max_clusters": 5}, "6 clusters"),
    ],
)
def test_bad_input_is_refused(x, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fms.meanshift(da.from_array(x, 4000), **options)


def test_max_iter_warns():
    with pytest.warns(UserWarning, match="max_iter=1"):
        fms.meanshift(da.from_array(blobs(), 4000), max_iter=1)


def test_each_task_takes_one_thread(monkeypatch):
    from fms.backends._numpy.backend import CpuBackend

    prepare, threads = CpuBackend.prepare, set()

    def noting(self, x, *args):
        if len(x) == 6000:
            threads.add(self._threads)
        return prepare(self, x, *args)

    monkeypatch.setattr(CpuBackend, "prepare", noting)
    fms.meanshift(da.from_array(blobs(), 6000), n_jobs=4).labels.compute()
    assert threads == {1}


def test_a_cluster_survives_a_killed_worker(client, tmp_path):
    x, flag = blobs(), tmp_path / "reads"
    fragile = da.from_array(x, (2000, 8)).map_blocks(die_once, str(flag), 3, 2, meta=x[:0])
    before = set(client.nthreads())
    assert_same(fms.meanshift(fragile), fms.meanshift(x))
    assert before - set(client.nthreads())


def test_dask_is_loaded_only_for_chunked_input():
    code = "import fms, sys; fms.meanshift, fms.segment; assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
