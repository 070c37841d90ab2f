"""Chunked rows under "auto", the other metrics and windows, and assign="basin"."""

import numpy as np
import pytest

import fms

da = pytest.importorskip("dask.array")

RNG = np.random.default_rng(0)
TOWNS = np.radians([[-17, 180], [10, 20], [10, 21]]).repeat(900, 0) + RNG.normal(0, 3e-4, (2700, 2))
WRAPPED = np.c_[TOWNS[:, 0], (TOWNS[:, 1] + np.pi) % (2 * np.pi) - np.pi]


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr("fms._dask.meanshift.SAMPLE_ROWS", 1)
    monkeypatch.setattr("fms._dask.meanshift.LEAST_SAMPLE_ROWS", 600)


def assert_as_in_memory(x, **options):
    result, expected = (
        fms.meanshift(da.from_array(x, (700, 2)), **options),
        fms.meanshift(x, **options),
    )
    order = np.argsort(result.centers[:, 1]), np.argsort(expected.centers[:, 1])
    np.testing.assert_allclose(result.centers[order[0]], expected.centers[order[1]], atol=1e-5)
    np.testing.assert_array_equal(result.sizes[order[0]], expected.sizes[order[1]])
    labels = result.labels.compute()
    np.testing.assert_array_equal(
        np.argsort(order[0])[labels], np.argsort(order[1])[expected.labels]
    )
    np.testing.assert_array_equal(
        expected.predict(da.from_array(x, 700)).compute(), expected.labels
    )
    return result


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (WRAPPED, {"bandwidth": 3e-3, "metric": "haversine", "kernel": "gaussian"}),
        (WRAPPED, {"bandwidth": 3e-3, "metric": "haversine", "seeds": TOWNS[::900]}),
        (TOWNS * [1e4, 1], {"bandwidth": [30, 3e-3], "metric": "euclidean"}),
        (TOWNS, {"bandwidth": "auto", "metric": "euclidean", "sample_weight": RNG.random(2700)}),
    ],
)
def test_in_passes(x, options):
    result = assert_as_in_memory(x, **options)
    assert result.n_passes > 1
    assert result.sizes.tolist() == [900] * 3


@pytest.mark.parametrize("options", [{"n_neighbors": 60}, {"bandwidth": 3e-3, "assign": "basin"}])
def test_what_needs_all_the_rows_at_once(options):
    assert_as_in_memory(TOWNS[::10], metric="euclidean", **options)
    with pytest.raises(ValueError, match=r"(n_neighbors|basin).*up to 600 rows"):
        fms.meanshift(da.from_array(TOWNS), metric="euclidean", **options)


def test_slips_are_noticed():
    with pytest.warns(UserWarning, match="positions"):
        fms.meanshift(da.from_array(TOWNS, (700, 2)))
    with pytest.raises(ValueError, match="radians"):
        fms.meanshift(da.from_array(np.r_[TOWNS, [[48, 11]]], (700, 2)), 0.01, metric="haversine")
