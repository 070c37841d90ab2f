"""A bandwidth for each column, and the haversine metric."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fms
from fms.backends._arrays import to_numpy
from tests import reference
from tests.core.cases import clear_case, lumps, run

SEEDS, KERNELS = st.integers(0, 2**32), st.sampled_from(["flat", "gaussian"])
KM = 1 / 6371


def unit_vectors(places):
    lat, lon = places.T
    return np.c_[np.sin(lat), np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon)]


def towns(rng, degrees, n=40, km=3):
    """Scatter places evenly round each of these, also at a pole."""
    vectors = unit_vectors(np.radians(degrees)).repeat(n, 0)
    north, east, front = (vectors + rng.normal(size=vectors.shape) * km * KM).T
    return np.c_[np.arctan2(north, np.hypot(east, front)), np.arctan2(east, front)]


@settings(max_examples=3)
@given(seed=SEEDS, kernel=KERNELS, cluster_all=st.booleans())
def test_each_column_is_measured_in_its_own_bandwidth(backend, seed, kernel, cluster_all):
    rng, bandwidths = np.random.default_rng(seed), np.array([1e-3, 1, 400])
    options = {"metric": "euclidean", "kernel": kernel, "cluster_all": cluster_all}
    x, options, expected = clear_case(
        lambda: (lumps(rng, 30, 3, "euclidean"), options | {"sample_weight": rng.random(30)}), 1
    )
    result = run(backend, x * bandwidths, backend.array(bandwidths), seeds="all", **options)
    np.testing.assert_array_equal(to_numpy(result.labels), expected.labels)
    np.testing.assert_allclose(to_numpy(result.centers) / bandwidths, expected.centers, atol=1e-9)
    np.testing.assert_array_equal(result.bandwidth, bandwidths)
    labels = result.predict(backend.array(x * bandwidths))
    np.testing.assert_array_equal(to_numpy(labels), expected.labels)


def test_equal_bandwidths_are_that_one_bandwidth():
    x = np.random.default_rng(0).integers(20, size=(90, 2))  # many rows lie on an edge
    each, one = (fms.meanshift(x, bandwidth, metric="euclidean") for bandwidth in ([3, 3], 3))
    np.testing.assert_array_equal(each.centers, one.centers)


@settings(max_examples=3)
@given(seed=SEEDS, place=st.sampled_from([(90, 0), (-90, 0), (-17, 180), (48, 11)]))
def test_haversine_windows_are_circles_on_the_globe(backend, seed, place):
    rng, bandwidth = np.random.default_rng(seed), 300 * KM
    x, weights = towns(rng, [place], km=250), rng.random(40)
    options = {"sample_weight": weights, "cluster_all": False, "seeds": "all"}
    result = run(backend, x, bandwidth, metric="haversine", **options)
    expected = reference.meanshift(unit_vectors(x), 1 - np.cos(bandwidth), **options)
    centers = to_numpy(result.centers)
    np.testing.assert_allclose(unit_vectors(centers), expected.centers, atol=1e-9)

    angles = reference.great_circles(x, centers)
    labels = np.where(angles.min(axis=1) <= bandwidth, angles.argmin(axis=1), -1)
    np.testing.assert_array_equal(to_numpy(result.labels), labels)
    np.testing.assert_array_equal(to_numpy(result.predict(backend.array(x))), labels)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("window", [{"bandwidth": 20 * KM}, {"n_neighbors": 30}, {}])
def test_towns_on_the_date_line_and_the_poles_stay_whole(dtype, window):
    x = towns(np.random.default_rng(0), [(-17, 180), (90, 0), (-90, 0), (0, 0)]).astype(dtype)
    x[80] = -np.pi / 2, 2 * np.pi
    result = fms.meanshift(x, metric="haversine", **window)
    assert result.sizes.tolist() == [40] * 4
    assert result.centers.dtype == dtype
    assert reference.great_circles(x, result.centers).min(axis=1).max() < 15 * KM


def test_the_haversine_estimate_is_an_angle():
    x = towns(np.random.default_rng(0), [(80, 180)], km=2000)
    expected = np.sort(reference.great_circles(x, x))[:, 11].mean()
    assert fms.estimate_bandwidth(x, metric="haversine") == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{"bandwidth": [1e-3, 3e-3], "metric": "euclidean"}, {"metric": "haversine"}]
)
def test_batches_and_given_seeds(options):
    rng, options = np.random.default_rng(0), {"bandwidth": 20 * KM} | options
    xs = [towns(rng, [(10, 20), (50, 60)], n, km=1) for n in (5, 0, 20)]
    for found, x in zip(fms.meanshift_batch(xs, **options), xs, strict=True):
        alone = fms.meanshift(x, **options)
        np.testing.assert_array_equal(found.labels, alone.labels)
        np.testing.assert_allclose(found.centers, alone.centers, rtol=1e-12)
    seeded = fms.meanshift(x, seeds=np.radians([[50, 60]]), **options)
    np.testing.assert_allclose(np.degrees(seeded.centers), [[50, 60]], atol=0.02)
    assert fms.meanshift(x, seeds=x[:0], **options).centers.shape == (0, 2)


@pytest.mark.parametrize(
    ("x", "bandwidth", "metric", "words"),
    [
        ([[48.1, 11.6]], 0.01, "haversine", "np.radians"),
        ([[1.3, 103.8]], "auto", "haversine", "longitude.*np.radians"),
        ([[2.0, 0.5]], 0.01, "haversine", "latitude first"),
        ([[0.5, 0.5]], 20, "haversine", "6371"),
        ([[0.5, 0.5, 0.5]], 0.1, "haversine", "2 columns"),
        ([[0, 0], [0, np.inf]], 0.1, "haversine", "row 1"),
        ([[0.5, 0.5]], [0.1, 0.2], "haversine", "give one number"),
        ([[1, 2]], [1, 2, 3], "euclidean", "3 values but x has 2 columns"),
        ([[1, 2]], [1, 0], "euclidean", r"bandwidth\[1\] must be positive"),
        ([[1, 2]], [[1, 2]], "euclidean", "one for each column"),
        ([[1, 2], [np.nan, 1]], [1, 2], "euclidean", "row 1"),
        ([[1e140, 2]], [1e-100, 2], "euclidean", "rescale"),
    ],
)
def test_bad_input_is_refused_with_its_cure(x, bandwidth, metric, words):
    with pytest.raises(ValueError, match=words):
        fms.meanshift(x, bandwidth, metric=metric)
    with pytest.raises(ValueError, match=words):
        fms.meanshift_batch([x, x], bandwidth, metric=metric)


def test_predict_refuses_degrees():
    with pytest.raises(ValueError, match="new_x has a latitude"):
        fms.meanshift([[0.8, 0.2]], 0.01, metric="haversine").predict([[48, 11]])
