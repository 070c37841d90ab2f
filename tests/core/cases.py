"""Data for the core's tests, and checks of whole results."""

import numpy as np

import fms
from fms.backends._arrays import to_numpy
from tests import reference

BANDWIDTHS = {"cosine": 0.1, "euclidean": 1.0}

ROUNDING = {np.float32: 5e-6, np.float64: 1e-11}
"""Radii by which a position in these tests' data may be off, in each working type."""


def run(backend, x, bandwidth=None, **options):
    """Call `meanshift` with every NumPy array turned into the backend's kind."""
    options = {
        name: backend.array(value) if isinstance(value, np.ndarray) else value
        for name, value in options.items()
    }
    return fms.meanshift(backend.array(x), bandwidth, backend=backend.name, **options)


def lumps(rng, n, d, metric, dtype=np.float64):
    """Return loose groups that run into each other, at the scale of BANDWIDTHS."""
    centers = rng.normal(size=(4, d)) * 1.5
    x = (centers[rng.integers(4, size=n)] + rng.normal(size=(n, d)) * 0.6) / np.sqrt(d)
    return (x * rng.uniform(0.5, 2, (n, 1)) if metric == "cosine" else x).astype(dtype)


def islands(rng, sizes, d, metric, dtype=np.float64):
    """Return shuffled tight groups, up to 2d of them and over three radii apart, and the truth."""
    axes = np.linalg.qr(rng.normal(size=(d, min(d, len(sizes)))))[0].T
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = np.concatenate([axes, -axes])[truth] + rng.normal(size=(len(truth), d)) * 0.02 / np.sqrt(d)
    return (x if metric == "cosine" else 3 * x).astype(dtype), truth


def clear_case(draw, bandwidth):
    """Call `draw` for (x, options) until the reference meets no close call; return all three."""
    for _ in range(200):
        x, options = draw()
        expected = reference.meanshift(x, bandwidth, **options)
        if expected.margin > 2 * ROUNDING[x.dtype.type]:
            return x, options, expected
    raise AssertionError("every draw had a close call")


def assert_matches(result, expected, atol):
    np.testing.assert_array_equal(to_numpy(result.labels), to_numpy(expected.labels))
    np.testing.assert_array_equal(to_numpy(result.sizes), to_numpy(expected.sizes))
    np.testing.assert_allclose(to_numpy(result.centers), to_numpy(expected.centers), 0, atol)
    assert result.n_iter == expected.n_iter


def assert_same(result, expected, atol=0):
    """Compare two results of fms in every field; by default, bit for bit."""
    assert_matches(result, expected, atol)
    assert (result.bandwidth, result.n_seeds) == (expected.bandwidth, expected.n_seeds)
    for name in ("labels", "centers", "sizes"):
        found, wanted = getattr(result, name), getattr(expected, name)
        assert (type(found), found.dtype, found.shape) == (type(wanted), wanted.dtype, wanted.shape)


def assert_exact(result, points, rounding):
    """Check that each centre is where a short step over all of `points` ends, and that labels fit.

    The step began within the tolerance of the centre. Unless a row is that close to the window's
    edge, one more step sees the same rows and moves no further; such a row adds its own pull.
    """
    centers, tolerance = to_numpy(result.centers).astype(np.float64), reference.TOLERANCE + rounding
    step, gaps = points.step(centers), points.radii(centers, points.x)
    moved = np.linalg.norm(step.positions - centers, axis=1) / points.radius
    if points.gaussian:
        doubtful = (np.abs(gaps - 2) <= tolerance) @ points.weights * 2 * np.exp(-8)
        allowed = tolerance + doubtful / (np.exp(-2 * gaps**2) @ points.weights)
    else:
        allowed = rounding + 1.2 * (np.abs(gaps - 1) <= tolerance) @ points.weights / step.counts
    assert not step.empty.any()
    assert np.all(moved <= allowed)
    assert np.all(points.radii(centers, centers)[np.triu_indices(len(centers), 1)] > 1 - rounding)

    labels = to_numpy(result.labels)
    np.testing.assert_array_equal(labels >= 0, points.present)
    rows = np.flatnonzero(points.present)
    assert np.all(gaps[labels[rows], rows] <= gaps.min(axis=0)[rows] * (1 + rounding) + rounding)
    sizes = np.bincount(labels[rows], minlength=len(centers))
    np.testing.assert_array_equal(to_numpy(result.sizes), sizes)
