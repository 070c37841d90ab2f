"""Each result of a batch is the single call's."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fms
from fms._core import batch
from fms.backends._numpy.boxes.shift import MOST_COLUMNS
from tests.core.cases import BANDWIDTHS, ROUNDING, assert_same, lumps, run

BALL_COLUMNS = MOST_COLUMNS + 1
"""With fewer, a single call takes the tree of boxes, which rounds otherwise."""


def assert_equals_single_calls(xs, sample_weight=None, atol=0, **options):
    results = fms.meanshift_batch(xs, sample_weight=sample_weight, **options)
    weights = [None] * len(xs) if sample_weight is None else sample_weight
    for result, x, w in zip(results, xs, weights, strict=True):
        assert_same(result, fms.meanshift(x, sample_weight=w, **copy.deepcopy(options)), atol)
        np.testing.assert_array_equal(result.predict(x), result.labels)


@pytest.mark.usefixtures("indexed")
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    sizes=st.lists(st.sampled_from([0, 1, 2, 17, 200, 1024, 1025]), max_size=5),
    metric=st.sampled_from(["cosine", "euclidean"]),
    kernel=st.sampled_from(["flat", "gaussian"]),
    seeds=st.sampled_from(["auto", "osop", "all"]),
    dtype=st.sampled_from([np.float16, np.float32, np.float64]),
    weighted=st.booleans(),
    cluster_all=st.booleans(),
)
def test_ragged(seed, sizes, dtype, weighted, **options):
    rng, metric = np.random.default_rng(seed), options["metric"]
    xs = [lumps(rng, n, BALL_COLUMNS, metric, dtype) * (rng.random((n, 1)) > 0.1) for n in sizes]
    weights = [np.arange(1, n + 1) % 3 * rng.random() for n in sizes] if weighted else None
    options |= {"bandwidth": BANDWIDTHS[metric], "random_state": seed}
    assert_equals_single_calls(xs, weights, **options)


@pytest.mark.parametrize("sizes", [(17, 0, 200), (1024, 1, 1000, 1025)])
@pytest.mark.parametrize("metric", BANDWIDTHS)
@pytest.mark.parametrize("trees", [False, True])
def test_members_agree_to_rounding_when_the_batch_takes_another_method(
    request, trees, sizes, metric
):
    if trees:
        request.getfixturevalue("indexed")
    xs = [lumps(np.random.default_rng(n), n, 3, metric) for n in sizes]
    options = {"bandwidth": BANDWIDTHS[metric], "metric": metric}
    assert_equals_single_calls(xs, atol=ROUNDING[np.float64], **options)


def test_stacked(backend):
    rng = np.random.default_rng(0)
    xs, weights = lumps(rng, 60, 3, "cosine").reshape(3, 20, 3), rng.integers(1, 4, (3, 20))
    results = fms.meanshift_batch(
        backend.array(xs),
        sample_weight=backend.array(weights),
        backend=backend.name,
        metric="cosine",
    )
    for result, x, w in zip(results, xs, weights, strict=True):
        assert_same(result, run(backend, x, sample_weight=w, metric="cosine"), 1e-11)


@pytest.mark.usefixtures("indexed")
def test_hundreds_of_members_in_several_passes(monkeypatch):
    monkeypatch.setattr(batch, "VALUES_AT_ONCE", 70 * 200 * 3)
    xs = lumps(np.random.default_rng(0), 30_000, 3, "euclidean", np.float32).reshape(150, 200, 3)
    assert_equals_single_calls(xs, atol=ROUNDING[np.float32], bandwidth=0.5, metric="euclidean")


@pytest.mark.parametrize("xs", [[], np.empty((0, 5, 3)), np.empty((2, 0, 3)), [[], [[1, 2]]]])
def test_empty(xs):
    assert_equals_single_calls(xs)


def test_members_need_not_be_alike():
    x = lumps(np.random.default_rng(0), 50, 3, "euclidean")
    small = x.astype(np.float32)
    xs = [x, x[:, :2], small, small + 1e5, x.tolist(), np.where(x > 0.5, 1e30, x)]
    assert_equals_single_calls(xs, bandwidth=1, metric="euclidean")
    assert_equals_single_calls(xs[:5], metric="euclidean")
    assert_equals_single_calls([x, small], seeds=x[:4], metric="cosine")
    assert_equals_single_calls([0 * x, 0 * x])


@pytest.mark.parametrize("seeds", ["auto", "osop"])
def test_each_member_starts_from_a_copy_of_the_scheduler(seeds):
    scheduler = fms.Scheduler(n_initial=16)
    xs = [np.repeat(np.eye(20), count, axis=0) for count in (60, 60, 5)]
    assert_equals_single_calls(xs, seeds=seeds, scheduler=scheduler)
    assert scheduler.n_seeds == 16


def test_max_iter_warns():
    with pytest.warns(RuntimeWarning, match="max_iter=1"):
        fms.meanshift_batch([[[0]], [[0], [1]]], 2, metric="euclidean", max_iter=1)


GOOD = np.ones((3, 3))


@pytest.mark.parametrize(
    ("xs", "options", "error", "words"),
    [
        ([GOOD, [[1, 1, 1], [1, np.nan, 1]]], {}, ValueError, r"xs\[1\] holds NaN.*row 1"),
        ([GOOD, np.ones(3)], {}, ValueError, r"xs\[1\] must be 2-D"),
        ([GOOD, np.eye(3)], {"max_clusters": 2}, ValueError, r"xs\[1\].*max_clusters=2"),
        ([GOOD, GOOD], {"sample_weight": [[1] * 3, [0] * 3]}, ValueError, r"weight\[1\] is zero"),
        ([GOOD, GOOD], {"sample_weight": [[1] * 3]}, ValueError, "1 members but xs has 2"),
        (GOOD, {}, ValueError, "3-D stack.*fms.meanshift"),
        (3, {}, TypeError, "xs must be"),
        ([GOOD], {"min_count": 3}, TypeError, "no keyword 'min_count'; choose from n_neighbors"),
    ],
)
def test_errors_name_the_member(xs, options, error, words):
    with pytest.raises(error, match=words):
        fms.meanshift_batch(xs, **options)
