"""Bandwidth estimates, and the k-th distances behind them."""

import array_api_strict
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fms
from fms._core.neighbors import kth_distances_sq

X = np.random.default_rng(0).normal(size=(200, 4))


@pytest.mark.parametrize(("n", "d"), [(2, 1), (1100, 2), (600, 18), (150, 70)])
@pytest.mark.parametrize("kind", ["normal", "far ties", "outliers", "constant"])
def test_kth_distances_are_exact(n, d, kind):
    rng = np.random.default_rng(n)
    x = {
        "normal": rng.normal(size=(n, d)),
        "far ties": rng.integers(3, size=(n, d)) + 1e9,
        "outliers": rng.standard_cauchy((n, d)) ** 5,
        "constant": np.ones((n, d)),
    }[kind]
    ranked = np.sort(cdist(x, x))
    for k in (1, 2, n // 3 + 1, n):
        np.testing.assert_allclose(kth_distances_sq(x, k, 2) ** 0.5, ranked[:, k - 1], rtol=1e-12)


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_the_estimate_is_in_the_units_of_the_metric(metric):
    expected = np.sort(cdist(X, X, metric))[:, 19].mean()
    on_device = array_api_strict.asarray(X, device=array_api_strict.Device("device1"))
    for x in (X, X.tolist(), on_device):
        assert fms.estimate_bandwidth(x, metric=metric, quantile=0.1) == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_estimate_scales_with_the_rows(scale):
    found, plain = (fms.estimate_bandwidth(x, metric="euclidean") for x in (X * scale, X))
    assert found / scale == pytest.approx(plain)


def test_zero_rows_take_no_part_under_cosine():
    padded = np.concatenate([np.zeros((5000, 4)), X])
    assert fms.estimate_bandwidth(padded, n_samples=99) == fms.estimate_bandwidth(X, n_samples=99)


def test_a_number_draws_the_sample_of_scikit_learn():
    options = {"n_samples": 50, "random_state": 4}
    expected = pytest.importorskip("sklearn.cluster").estimate_bandwidth(X, **options)
    assert fms.estimate_bandwidth(X, metric="euclidean", **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (X, {"metric": "l1"}, "choose from"),
        (X, {"quantile": 1.5}, "quantile"),
        (X, {"quantile": "0.3"}, "quantile"),
        (X, {"n_samples": 0}, "n_samples"),
        (X, {"random_state": -1}, "random_state"),
        (X[:0], {}, "no rows"),
        (X * 0, {}, "no direction"),
        (np.concatenate([X, X[:1] * np.nan]), {"n_samples": 2}, "row 200"),
    ],
)
def test_bad_arguments_are_named(x, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fms.estimate_bandwidth(x, **options)


@pytest.mark.parametrize(
    ("x", "sizes"),
    [
        ([[3.0]], [1]),
        ([[0.0], [0.1], [0.2], [10], [10.1]], [3, 2]),
        (np.zeros((50, 1)), [50]),
        (np.full((50, 1), 1e30 / 3), [50]),
        (np.repeat([[0.0], [1e-6], [7]], [12, 11, 10], axis=0), [12, 11, 10]),
        (np.repeat([[0.1], [0.2]], [99_999, 1], axis=0), [99_999, 1]),
    ],
)
def test_an_estimate_of_zero_still_gives_the_obvious_clusters(x, sizes):
    assert fms.meanshift(x, metric="euclidean").sizes.tolist() == sizes


def test_the_default_names_the_first_bad_row_of_all():
    x = np.zeros((9000, 2))
    x[[4321, 8000]] = np.inf
    with pytest.raises(ValueError, match="row 4321"):
        fms.meanshift(x, metric="euclidean")
