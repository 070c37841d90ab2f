"""Every backend gives the reference's answer. tests/cuda runs these with its own `backend`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fms
from bench.quality import same_partition
from fms.backends._arrays import device, to_numpy
from tests import reference
from tests.core.cases import (
    BANDWIDTHS,
    ROUNDING,
    assert_exact,
    assert_matches,
    assert_same,
    clear_case,
    islands,
    lumps,
    run,
)

each_metric = pytest.mark.parametrize("metric", ["cosine", "euclidean"])
each_kernel = pytest.mark.parametrize("kernel", ["flat", "gaussian"])
each_dtype = pytest.mark.parametrize("dtype", [np.float32, np.float64])
each_once = pytest.mark.parametrize(
    ("metric", "kernel"), [("cosine", "flat"), ("euclidean", "gaussian")]
)
generators = st.integers(0, 2**32).map(np.random.default_rng)


@each_metric
@each_kernel
def test_results_are_those_of_the_reference(backend, metric, kernel):
    @settings(max_examples=40 if backend.name == "numpy" else 3)  # the others are far slower
    @given(generators)
    def check(rng):
        compare_with_the_reference(backend, metric, kernel, rng)

    check()


def compare_with_the_reference(backend, metric, kernel, rng):
    d = rng.choice([2, 3, 5, 17, 40])
    dtype = (np.float32, np.float64)[rng.integers(2)]
    weighted, seeded, cluster_all = rng.random(3) < 0.5

    def draw():
        n = rng.integers(2, 50)  # anew each time: many Gaussian seeds seldom all stay clear
        x = lumps(rng, n + 8, d, metric, dtype)
        x[rng.integers(n + 8)] = 0
        options = {"metric": metric, "kernel": kernel, "cluster_all": cluster_all}
        options["seeds"] = x[n:] if seeded else "all"
        if weighted:
            options["sample_weight"] = np.append(rng.integers(4, size=n - 1), 1)
        return x[:n], options

    x, options, expected = clear_case(draw, BANDWIDTHS[metric])
    result = run(backend, x, BANDWIDTHS[metric], **options)
    assert_matches(result, expected, ROUNDING[dtype])
    np.testing.assert_array_equal(to_numpy(result.predict(backend.array(x))), expected.labels)


@pytest.mark.parametrize(
    ("metric", "kernel", "seeds", "n"),
    [
        ("euclidean", "flat", "auto", 200),
        ("cosine", "flat", "auto", 1100),
        ("euclidean", "gaussian", "auto", 1100),
        ("cosine", "flat", "osop", 150),
    ],
)
def test_centres_are_exact_and_the_numpy_backend_finds_the_same(backend, metric, kernel, seeds, n):
    x = lumps(np.random.default_rng(n), n, 3, metric)
    options = {"bandwidth": BANDWIDTHS[metric], "metric": metric, "kernel": kernel}
    result = run(backend, x, seeds=seeds, **options)
    assert_exact(result, reference.Points(x, **options), ROUNDING[np.float64])
    labels = to_numpy(result.labels)
    np.testing.assert_array_equal(to_numpy(result.predict(backend.array(x))), labels)
    if kernel == "flat":  # on its way to a Gaussian mode, each backend has its own shortcuts
        assert_matches(result, fms.meanshift(x, seeds=seeds, **options), ROUNDING[np.float64])


@each_once
@pytest.mark.parametrize("largest", [100, 1200])
def test_auto_finds_every_separate_group_densest_first(backend, metric, kernel, largest):
    sizes = [largest, 40, 9, 3, 2, 1]
    x, truth = islands(np.random.default_rng(0), sizes, 5, metric, np.float32)
    result = run(backend, x, BANDWIDTHS[metric], metric=metric, kernel=kernel)
    np.testing.assert_array_equal(to_numpy(result.labels), truth)
    assert to_numpy(result.sizes).tolist() == sizes


@each_dtype
def test_arrays_come_back_in_the_kind_and_on_the_device_of_the_input(backend, dtype):
    x = backend.array(np.eye(3, dtype=dtype))
    result = fms.meanshift(x, backend=backend.name)
    for array in (result.labels, result.centers, result.sizes, result.predict(x)):
        assert type(array) is type(x)
        assert device(array) == device(x)
    assert result.centers.dtype == x.dtype
    assert to_numpy(result.labels).dtype == to_numpy(result.sizes).dtype == np.int64


@each_dtype
def test_the_edge_belongs_to_the_window(backend, dtype):
    x = np.array([[0, 0], [3, 4], [40, 0], [46, 0]], dtype)
    result = run(backend, x, 5, metric="euclidean", seeds="all")
    assert to_numpy(result.centers).tolist() == [[1.5, 2], [46, 0], [40, 0]]


@each_dtype
def test_the_gaussian_ends_at_two_radii(backend, dtype):
    x, weights = np.array([[0], [2], [-2.125]], dtype), np.array([1.0, 1, 1000])
    options = {"metric": "euclidean", "kernel": "gaussian", "sample_weight": weights}
    result = run(backend, x, 1, seeds=x[:1], **options)
    np.testing.assert_allclose(to_numpy(result.centers), [[2 / (1 + np.exp(8))]], rtol=1e-5)


@each_dtype
def test_ties_and_edges_in_merging_and_assigning(backend, dtype):
    x = np.array([[0, 0], [0, 20], [0, 10], [3, 4], [3, 5]], dtype)
    options = {"metric": "euclidean", "seeds": "all", "sample_weight": np.array([1, 1, 0, 0, 0])}
    result = run(backend, x, 5, **options)
    assert to_numpy(result.centers).tolist() == [[0, 20], [0, 0]]
    assert to_numpy(result.labels).tolist() == [1, 0, 0, 1, 1]
    strict = run(backend, x, 5, cluster_all=False, **options)
    assert to_numpy(strict.labels).tolist() == [1, 0, -1, 1, -1]

    # The modes are 1, 2, 4 and 5. Of the densest, 4 comes first, and 2 is on its edge.
    chain = run(backend, np.array([[0], [2], [4], [6]], dtype), 2, metric="euclidean", seeds="all")
    assert to_numpy(chain.centers).tolist() == [[4], [1]]


def test_a_seed_whose_sum_is_zero_stays_put(backend):
    result = run(backend, np.array([[1.0, 0], [-1, 0]]), 1.5, seeds=np.array([[0.0, 3]]))
    assert to_numpy(result.centers).tolist() == [[0, 1]]


def test_with_every_window_empty_there_is_no_centre(backend):
    result = run(backend, np.zeros((3, 2)), 1, metric="euclidean", seeds=np.full((2, 2), 9.0))
    assert result.centers.shape == (0, 2)
    assert result.sizes.shape == (0,)
    assert to_numpy(result.labels).tolist() == [-1, -1, -1]


@settings(max_examples=3)
@given(rng=generators)
def test_the_length_of_rows_is_nothing_to_cosine(backend, rng):
    x, options, expected = clear_case(
        lambda: (lumps(rng, 30, 4, "cosine", np.float32), {"seeds": "all"}), 0.1
    )
    scaled = x * 10 ** rng.uniform(-30, 30, (30, 1))
    result = run(backend, scaled.astype(np.float32), **options)
    assert_matches(result, expected, ROUNDING[np.float32])


@pytest.mark.parametrize("offset", [10**6, -200])
@settings(max_examples=2)
@given(rng=generators)
def test_translation_is_nothing_to_euclidean(backend, offset, rng):
    options = {"bandwidth": 1, "metric": "euclidean"}
    x, truth = islands(rng, [20, 10, 5, 1], 2, "euclidean")
    x = (np.round(x * 16) / 16).astype(np.float32)  # float32 holds sixteenths up to a million
    here, there = run(backend, x, **options), run(backend, x + np.float32(offset), **options)
    np.testing.assert_array_equal(to_numpy(there.labels), truth)
    spacing = np.spacing(np.float32(abs(offset)))
    np.testing.assert_allclose(to_numpy(there.centers) - offset, to_numpy(here.centers), 0, spacing)


@each_once
def test_whole_weights_equal_repeats(backend, metric, kernel):
    rng = np.random.default_rng(1)
    x, weights = lumps(rng, 40, 3, metric), rng.integers(4, size=40)
    options = {"bandwidth": BANDWIDTHS[metric], "metric": metric, "kernel": kernel, "seeds": "all"}
    weighted = run(backend, x, sample_weight=weights, **options)
    repeated = run(backend, x.repeat(weights, axis=0), **options)
    labels = to_numpy(weighted.labels)
    np.testing.assert_array_equal(labels.repeat(weights), to_numpy(repeated.labels))
    np.testing.assert_allclose(to_numpy(weighted.centers), to_numpy(repeated.centers), 0, 1e-11)
    assert labels.min() == 0


@pytest.mark.parametrize(
    ("metric", "kernel", "seeds"),
    [("cosine", "flat", "auto"), ("euclidean", "flat", "all"), ("euclidean", "gaussian", "auto")],
)
def test_a_ragged_batch_equals_single_calls(backend, metric, kernel, seeds):
    rng = np.random.default_rng(2)
    xs = [lumps(rng, n, 3, metric) for n in (20, 0, 1, 9)] + [np.zeros((2, 3))]
    xs[0][3] = 0
    weights = [np.arange(1, len(x) + 1) % 4 for x in xs] if kernel == "flat" else [None] * len(xs)
    options = {"bandwidth": BANDWIDTHS[metric], "metric": metric, "kernel": kernel, "seeds": seeds}
    results = fms.meanshift_batch(
        [backend.array(x) for x in xs],
        sample_weight=[w if w is None else backend.array(w) for w in weights],
        backend=backend.name,
        **options,
    )
    for result, x, w in zip(results, xs, weights, strict=True):
        assert_same(result, run(backend, x, sample_weight=w, **options), ROUNDING[np.float64])


@pytest.mark.parametrize(("metric", "d"), [("cosine", 65), ("euclidean", 384), ("cosine", 4096)])
def test_many_dimensions(backend, metric, d):
    x, truth = islands(np.random.default_rng(d), [12, 12, 5, 1], d, metric, np.float32)
    options = {"bandwidth": BANDWIDTHS[metric], "metric": metric}
    result = run(backend, x, **options)
    assert same_partition(to_numpy(result.labels), truth)
    assert_exact(result, reference.Points(x, **options), ROUNDING[np.float32])
