"""assign="basin": a row takes the centre that it climbs to."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fms
from fms._core import basins
from fms.backends._arrays import to_numpy
from tests import reference
from tests.core.cases import BANDWIDTHS, ROUNDING, assert_same, lumps, run

BASIN = {"metric": "euclidean", "assign": "basin"}


def wide_and_narrow(n=500):
    rng = np.random.default_rng(0)
    return np.r_[rng.normal(0, 2, (n, 1)), rng.normal(8, 0.3, (n // 5, 1))]


@settings(max_examples=3)
@given(
    seed=st.integers(0, 2**32),
    metric=st.sampled_from(["cosine", "euclidean"]),
    kernel=st.sampled_from(["flat", "gaussian"]),
)
def test_labels_are_those_of_following_every_row(backend, seed, **window):
    rng, bandwidth = np.random.default_rng(seed), 0.6 * BANDWIDTHS[window["metric"]]
    x, new = np.split(lumps(rng, 60, 3, window["metric"]), [45])
    x[3], new[0], new[1] = 0, 0, 50  # no direction under cosine, and an empty window
    window["sample_weight"] = rng.integers(4, size=45)
    result = run(backend, x, bandwidth, assign="basin", **window)
    centers, points = to_numpy(result.centers), reference.Points(x, bandwidth, **window)

    expected, margin = reference.basin_labels(points, centers, np.r_[x, new])
    assert margin > ROUNDING[np.float64]
    np.testing.assert_array_equal(to_numpy(result.labels), expected[:45])
    np.testing.assert_array_equal(to_numpy(result.predict(backend.array(new))), expected[45:])
    sizes = np.bincount(expected[:45] + 1, minlength=len(centers) + 1)[1:]
    np.testing.assert_array_equal(to_numpy(result.sizes), sizes)


def test_a_wide_cluster_keeps_its_tail_and_its_centre():
    x, options = wide_and_narrow(), {"bandwidth": 1.5, "metric": "euclidean"}
    nearest, basin = (fms.meanshift(x, assign=way, **options) for way in ("nearest", "basin"))
    np.testing.assert_array_equal(basin.centers, nearest.centers)
    taken = [(found.centers[found.labels[:500], 0] > 7).sum() for found in (nearest, basin)]
    assert taken[1] <= 1 < 8 <= taken[0]


def test_a_row_in_no_window_is_still_left_out():
    options = {"bandwidth": 1.5, "metric": "euclidean", "cluster_all": False}
    nearest, basin = (
        fms.meanshift(wide_and_narrow(), assign=way, **options) for way in ("nearest", "basin")
    )
    assert (basin.labels < 0).any()
    np.testing.assert_array_equal(basin.labels < 0, nearest.labels < 0)


def test_predict_outlives_the_rows_and_the_process():
    x = wide_and_narrow()
    result, again = fms.meanshift(x, 1.5, **BASIN), x.copy()
    x[:] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).predict(again), result.labels)


def test_rows_may_climb_in_several_flights_and_in_batches(monkeypatch):
    x = wide_and_narrow(100)
    expected = fms.meanshift(x, 1.5, **BASIN)
    monkeypatch.setattr(basins, "VALUES_AT_ONCE", 50)
    assert_same(fms.meanshift_batch([x[:0], x], 1.5, **BASIN)[1], expected)


def test_basins_follow_the_chart():
    x = np.c_[wide_and_narrow(), np.zeros(600)]
    expected = fms.meanshift(x, 1.5, **BASIN).labels
    np.testing.assert_array_equal(fms.meanshift(x * 64, [96, 1], **BASIN).labels, expected)
    on_equator = fms.meanshift(x[:, ::-1] / 1e4, 1.5e-4, metric="haversine", assign="basin")
    np.testing.assert_array_equal(on_equator.labels, expected)


def test_rows_that_still_move_are_reported():
    x = wide_and_narrow()
    centers = fms.meanshift(x, 1.5, metric="euclidean").centers
    with pytest.warns(fms.ConvergenceWarning, match="rows were still moving"):
        fms.meanshift(x, 1.5, seeds=centers, max_iter=2, **BASIN)
