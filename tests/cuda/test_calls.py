"""Whole calls: their answers, what they take and give, and how they use the device."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

import fms
from bench import baseline
from bench.quality import same_partition
from fms.backends._cupy import backend
from tests.cuda.emulator.ledger import recording
from tests.cuda.mode import emulated_only

X, TRUTH = baseline.blobs(3000)


@pytest.fixture(autouse=True, scope="module")
def checked():
    """Keep the self-check out of the ledgers."""
    assert backend.verify("float32", False).kernels


@emulated_only
def test_this_environment_has_no_torch():
    assert importlib.util.find_spec("torch") is None


@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_cupy_arrays_come_back(dtype, seeds):
    x = cupy.asarray(np.asfortranarray(X[:1100].astype(dtype)))
    result = fms.meanshift(x, seeds=seeds)
    for array in (result.labels, result.centers, result.sizes):
        assert isinstance(array, cupy.ndarray)
    assert same_partition(result.labels.get(), TRUTH[:1100])
    assert result.predict(x).tolist() == result.labels.tolist()


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_a_batch_equals_its_single_calls(kernel):
    rng = np.random.default_rng(0)
    xs = [cupy.asarray(rng.normal(size=(n, 3)), np.float32) for n in (70, 0, 1, 200, 33)]
    weights = [cupy.asarray(rng.integers(1, 4, len(x))) for x in xs]
    options = {"metric": "euclidean", "kernel": kernel}
    results = fms.meanshift_batch(xs, 1, sample_weight=weights, **options)
    for x, w, result in zip(xs, weights, results, strict=True):
        alone = fms.meanshift(x, 1, sample_weight=w, **options)
        assert result.centers.tolist() == alone.centers.tolist()
        assert result.labels.tolist() == alone.labels.tolist()


def test_python_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        sizes = [300, 500, 700]
        results = pool.map(lambda n: fms.meanshift(X[:n], backend="cupy"), sizes)
    for n, result in zip(sizes, results, strict=True):
        assert same_partition(result.labels, TRUTH[:n])


def test_a_row_that_is_not_finite_is_named():
    x = X.copy()
    x[1234, 5] = np.nan
    with pytest.raises(ValueError, match="row 1234"):
        fms.meanshift(cupy.asarray(x))


@emulated_only
@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
def test_neither_points_nor_labels_reach_the_host(seeds):
    x, weights = cupy.asarray(X), cupy.ones(len(X))
    with recording() as ledger:
        fms.meanshift(x, seeds=seeds, sample_weight=weights).predict(x)
    assert {"shift_flat", "label_points"} <= set(ledger.of("launch"))
    assert max(ledger.of("download")) <= 3 * 8  # a tally


@emulated_only
def test_a_numpy_array_goes_up_once_and_numpy_comes_back():
    with recording() as ledger:
        result = fms.meanshift(X, backend="cupy")
    assert {type(a) for a in (result.labels, result.centers, result.sizes)} == {np.ndarray}
    assert [size for size in ledger.of("upload") if size > 2 * len(X)] == [X.nbytes]
    assert [size for size in ledger.of("download") if size > len(X)] == [result.labels.nbytes]
