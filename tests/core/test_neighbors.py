"""n_neighbors: a window holds the k nearest rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import fms
from fms._core.neighbor_windows import NeighborWindows
from fms.backends._arrays import to_numpy
from tests import reference
from tests.core.cases import assert_same, islands, lumps, run

EUCLIDEAN = {"metric": "euclidean"}


@settings(max_examples=4)
@given(
    seed=st.integers(0, 2**32),
    d=st.sampled_from([2, 5]),
    k=st.sampled_from([3, 8, 50]),
    on_grid=st.booleans(),
    metric=st.sampled_from(["cosine", "euclidean"]),
    kernel=st.sampled_from(["flat", "gaussian"]),
)
def test_results_are_those_of_the_rule(backend, seed, d, k, on_grid, **window):
    rng = np.random.default_rng(seed)
    x = lumps(rng, 30, d, window["metric"])
    x = np.round(3 * x) if on_grid else x  # with many ties, repeats and zero rows
    window["sample_weight"] = rng.integers(8, size=30) > 0
    points = reference.NearestRows(x, k, **window)
    centers, radii = points.centers()

    result = run(backend, x, n_neighbors=k, cluster_all=False, assign="basin", **window)
    np.testing.assert_allclose(to_numpy(result.centers), centers, atol=1e-9)
    labels, gaps = to_numpy(result.labels), cdist(points.x, centers)
    untied = np.count_nonzero(gaps <= gaps.min(axis=1, keepdims=True) + 1e-9, axis=1) == 1
    inside = points.present & (gaps.min(axis=1) <= radii[gaps.argmin(axis=1)])
    np.testing.assert_array_equal((labels >= 0)[untied], inside[untied])
    to_ends = cdist([points.end(row) for row in points.x[labels >= 0]], centers)
    own = to_ends[np.arange(len(to_ends)), labels[labels >= 0]]
    np.testing.assert_allclose(own, to_ends.min(axis=1), atol=1e-9)


@pytest.mark.parametrize("d", [1, 2, 6])
@pytest.mark.parametrize("kind", ["normal", "far ties", "outliers"])
def test_runs_of_sorted_rows_hold_whole_windows(d, kind):
    rng = np.random.default_rng(d)
    x = {
        "normal": rng.normal(size=(700, d)),
        "far ties": rng.integers(5, size=(700, d)) + 1e9,
        "outliers": rng.standard_cauchy((700, d)) ** 3,
    }[kind]
    weights, gaps = rng.random(700), cdist(x, x)
    kth = np.sort(gaps)[:, 8]
    radii_sq, masses = NeighborWindows(x, weights, 9, False, False).measure(x)
    np.testing.assert_allclose(np.sqrt(radii_sq), kth, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(masses, (gaps <= kth[:, None] * (1 + 5e-10)) @ weights)


def test_windows_widen_where_the_data_is_thin():
    rng = np.random.default_rng(0)
    spreads, places = np.repeat([0.01, 0.01, 3], 60), np.repeat([0, 0.2, 30], 60)
    x = (places[:, None] + rng.normal(size=(180, 4)) * spreads[:, None]).astype(np.float32)
    result = fms.meanshift(x, n_neighbors=40, **EUCLIDEAN)
    assert result.sizes.tolist() == [60] * 3
    assert (result.labels[120:] == 2).all()  # the widest window ranks last
    assert result.centers.dtype == np.float32
    np.testing.assert_array_equal(result.labels, cdist(x, result.centers).argmin(axis=1))
    np.testing.assert_array_equal(result.predict(x), result.labels)
    radii = np.sort(cdist(result.centers, x))[:, 39]
    assert result.bandwidth == pytest.approx(np.median(radii))


def test_weights_pull_and_the_order_of_the_rows_is_nothing():
    rng = np.random.default_rng(0)
    x, weights = rng.integers(12, size=(80, 2)), rng.integers(1, 4, 80)
    options, order = {"n_neighbors": 10, **EUCLIDEAN}, rng.permutation(80)
    result = fms.meanshift(x, sample_weight=weights, **options)
    expected, _ = reference.NearestRows(x, 10, sample_weight=weights, **EUCLIDEAN).centers()
    np.testing.assert_allclose(result.centers, expected, atol=1e-9)
    shuffled = fms.meanshift(x[order], sample_weight=weights[order] / 7, **options)
    np.testing.assert_allclose(shuffled.centers, expected, atol=1e-9)


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_windows_of_no_width_are_ranked_by_weight_and_coordinates(metric):
    x = np.random.default_rng(0).integers(-3, 4, (90, 2))
    expected, _ = reference.NearestRows(x, 2, metric=metric).centers()
    found = fms.meanshift(x, n_neighbors=2, metric=metric).centers
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_wide_windows_get_fewer_seeds():
    x, truth = islands(np.random.default_rng(0), [200, 150, 100], 4, "cosine")
    result = fms.meanshift(x, n_neighbors=96)
    assert result.n_seeds == 150
    assert sorted(result.sizes) == [100, 150, 200]
    assert fms.meanshift(x, n_neighbors=96, seeds="all").n_seeds == 450
    assert fms.meanshift(x, n_neighbors=96, seeds=x[truth == 0][:2]).sizes.tolist() == [450]


@pytest.mark.parametrize(
    ("x", "metric", "sizes"),
    [
        ([[3.0, 1]], "euclidean", [1]),
        (np.zeros((0, 2)), "euclidean", []),
        (np.zeros((9, 2)), "euclidean", [9]),
        (np.zeros((9, 2)), "cosine", []),
        (np.repeat([[0.1, 0.7], [0.3, 1e30]], [700, 5], axis=0), "euclidean", [700, 5]),
        (np.repeat([[0.1, 0.7], [0.3, 0.2]], 6, axis=0) * np.c_[1:13], "cosine", [6, 6]),
    ],
)
def test_repeats_and_the_smallest_inputs(x, metric, sizes):
    result = fms.meanshift(x, n_neighbors=4, metric=metric, cluster_all=False)
    assert result.sizes.tolist() == sizes
    np.testing.assert_array_equal(result.predict(x), result.labels)
    assert_same(
        fms.meanshift_batch([x], n_neighbors=4, metric=metric, cluster_all=False)[0], result
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bandwidth": "auto"}, "only one"),
        ({"seeds": "osop"}, "needs a bandwidth"),
        ({"n_neighbors": 0}, "1 or more"),
        ({"n_neighbors": 2.5}, "whole number"),
        ({"assign": "far"}, "basin"),
        ({"max_clusters": 1}, "max_clusters"),
        ({"x": [[1, 0], [np.nan, 1]]}, "row 1"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fms.meanshift(**{"x": np.eye(2).repeat(3, 0), "n_neighbors": 2} | options)


def test_seeds_that_still_move_are_reported():
    x = lumps(np.random.default_rng(0), 50, 2, "euclidean")
    with pytest.warns(fms.ConvergenceWarning, match="max_iter=1"):
        fms.meanshift(x, n_neighbors=9, max_iter=1, **EUCLIDEAN)
