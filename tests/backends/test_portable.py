"""The portable and torch backends against plain float64 loops."""

import math

import array_api_strict
import numpy as np
import pytest

from fms.backends import _chunks
from fms.backends._arrays import to_numpy
from fms.backends._portable import PortableBackend, windows
from fms.backends._portable.neighborhoods import neighborhoods
from fms.backends._portable.ruler import Ruler
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, Sinks, Space


@pytest.fixture(params=["numpy", "strict", "torch"])
def backend(request):
    if request.param == "numpy":
        import array_api_compat.numpy as xp

        return PortableBackend(xp, "cpu")
    if request.param == "strict":
        return PortableBackend(array_api_strict, array_api_strict.Device("device1"))
    pytest.importorskip("torch")
    from fms.backends._torch import TorchBackend

    return TorchBackend("cpu")


def prepare(backend, x, radius, weights=None, starts=None, cosine=False, gaussian=False):
    x = backend.receive(x)
    weights = None if weights is None else backend.receive(weights)
    return backend.prepare(x, weights, Space(radius**2, cosine, gaussian, x.dtype), starts)


def distances_sq(a, b):
    return np.stack([((b.astype(float) - row) ** 2).sum(1) for row in a])


def grid_points(n, d, offset=0.0):
    """Whole numbers, so that many pairs lie exactly on an edge; half are one dense background."""
    rng = np.random.default_rng(d)
    centers = rng.integers(-12, 12, (20, d))
    x = centers[rng.integers(20, size=n)] + rng.integers(-2, 3, (n, d))
    return np.where(rng.random((n, 1)) < 0.5, centers[0], x) + offset


def greedy(positions, limit_sq):
    kept = np.ones(len(positions), bool)
    for i in range(len(positions)):
        if kept[i]:
            kept[i + 1 :] &= distances_sq(positions[i : i + 1], positions[i + 1 :])[0] > limit_sq
    return kept


SHAPES = [(1, 1, 0.0), (300, 2, 0.0), (9000, 3, 1e9), (9000, 5, 0.0), (1500, 6, 1e9)]


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize(("n", "d", "offset"), SHAPES)
def test_a_step_is_the_weighted_mean_edges_included(backend, n, d, offset, gaussian):
    x = grid_points(n, d, offset)
    weights = np.random.default_rng(0).integers(0, 5, n) / 4
    weights[0] = 1
    seeds = np.concatenate([x[:70], x[:1] + 1000])
    cloud = prepare(backend, x, 3, weights, gaussian=gaussian)
    positions, counts, steps, states = map(to_numpy, cloud.shift(backend.receive(seeds), 1))

    apart = distances_sq(seeds, x)
    pulls = weights * (np.exp(-2 * apart / 9) * (apart <= 36) if gaussian else apart <= 9)
    found = pulls.sum(1) > 0
    means = pulls[found] @ (x - offset) / pulls[found].sum(1, keepdims=True)
    np.testing.assert_allclose(positions[found] - offset, means, atol=1e-9 + 1e-14 * offset)
    np.testing.assert_array_equal(counts, (apart <= 9) @ weights)
    np.testing.assert_array_equal(states == EMPTY, ~found)
    assert (steps == 1).all()


def test_seeds_report_their_own_steps(backend):
    x = np.array([[0.0], [1.0], [2.0], [10.0]], np.float32)
    cloud, seeds = prepare(backend, x, 1.5), backend.receive(x[[0, 3]])
    positions, counts, steps, states = map(to_numpy, cloud.shift(seeds, 9))
    assert (positions.tolist(), positions.dtype) == ([[1], [10]], np.float32)
    assert (counts.tolist(), steps.tolist(), states.tolist()) == ([3, 1], [3, 1], [CONVERGED] * 2)
    assert to_numpy(cloud.shift(seeds, 2).states).tolist() == [MOVING, CONVERGED]


def test_rough_steps_stay_near_exact_ones(backend):
    x = np.random.default_rng(0).normal(0, 0.4, (12_000, 2))
    cloud, seeds = prepare(backend, x, 1, gaussian=True), backend.receive(x[:20])
    exact, rough = (to_numpy(cloud.shift(seeds, 1, None, r).positions) for r in (False, True))
    assert 0 < np.abs(exact - rough).max() < 0.02


def test_cosine_skips_zero_rows_and_keeps_a_seed_whose_sum_is_zero(backend):
    x = np.array([[1e30, 0], [0, 0], [-1e-30, 0]], np.float32)
    cloud = prepare(backend, x, 1.9, cosine=True)
    seed = backend.receive(np.array([[0, 1]], np.float32))
    positions, counts, _, states = map(to_numpy, cloud.shift(seed, 5))
    assert (positions.tolist(), counts.tolist(), states.tolist()) == ([[0, 1]], [2], [CONVERGED])
    assert to_numpy(cloud.eligible).tolist() == [0, 2]
    assert to_numpy(cloud.assign(seed, math.inf).labels).tolist() == [0, -1, 0]


@pytest.mark.parametrize("limit_sq", [9, math.inf])
@pytest.mark.parametrize(("n", "d", "offset"), SHAPES)
def test_rows_take_the_lowest_of_their_nearest_centres(backend, n, d, offset, limit_sq):
    x, weights = grid_points(n, d, offset), np.arange(n) % 3 / 2
    centers = np.concatenate([x[:40], x[:2]])
    assigned = prepare(backend, x, 3, weights).assign(backend.receive(centers), limit_sq)
    apart = distances_sq(centers, x)
    labels = np.where(apart.min(0) <= limit_sq, apart.argmin(0), -1)
    np.testing.assert_array_equal(to_numpy(assigned.labels), labels)
    for found, each in ((assigned.sizes, None), (assigned.masses, weights)):
        expected = np.bincount(labels + 1, each, len(centers) + 1)[1:]
        np.testing.assert_array_equal(to_numpy(found), expected)


@pytest.mark.parametrize(("n", "d", "offset"), SHAPES)
def test_marks_add_up(backend, n, d, offset):
    x, weights = grid_points(n, d, offset), (np.arange(n) % 7 != 1) * 1.0
    cloud, left = prepare(backend, x, 3, weights), weights > 0
    for positions in (x[:0], x[:9], x[-30:]):
        limits_sq = np.resize([9.0, 4.0, 1.0], len(positions))
        for position, limit_sq in zip(positions, limits_sq, strict=True):
            left &= distances_sq([position], x)[0] > limit_sq
        rows = cloud.cover(backend.receive(positions), backend.receive(limits_sq))
        np.testing.assert_array_equal(np.sort(to_numpy(rows)), np.flatnonzero(left))


@pytest.mark.parametrize("limit_sq", [0, 4])
@pytest.mark.parametrize(("n", "d", "offset"), SHAPES)
def test_thinning_is_greedy(backend, n, d, offset, limit_sq):
    x = grid_points(min(n, 2000), d, offset)
    kept = prepare(backend, x[:1], 3).thin(backend.receive(x), limit_sq)
    np.testing.assert_array_equal(to_numpy(kept), greedy(x, limit_sq))


@pytest.mark.parametrize("d", [2, 5])
def test_members_of_a_batch_never_see_each_other(backend, d):
    starts = np.array([0, 1, 40, 700, 764, 900])
    x, owners = grid_points(900, d), np.repeat(np.arange(5), np.diff(starts))
    cloud, given = prepare(backend, x, 3, starts=starts), backend.receive
    shifted = cloud.shift(given(x), 3, given(owners))
    kept = to_numpy(cloud.thin(given(x), 4, given(owners)))
    chosen = kept & (owners != 1) & (owners != 4)
    labels = to_numpy(cloud.assign(given(x[chosen]), math.inf, given(owners[chosen])).labels)
    for member in range(5):
        own = owners == member
        alone = prepare(backend, x[own], 3).shift(given(x[own]), 3)
        for together, expected in zip(shifted, alone, strict=True):
            np.testing.assert_array_equal(to_numpy(together)[own], to_numpy(expected))
        np.testing.assert_array_equal(kept[own], greedy(x[own], 4))
        places = np.flatnonzero(own[chosen])
        nearest = places[distances_sq(x[chosen & own], x[own]).argmin(0)] if len(places) else -1
        np.testing.assert_array_equal(labels[own], nearest)


def test_no_positions_give_empty_answers(backend):
    x = grid_points(10, 4)
    cloud, none = prepare(backend, x, 3), backend.receive(x[:0])
    assert [array.shape[0] for array in cloud.shift(none, 3)] == [0] * 4
    assert cloud.thin(none, 1).shape == (0,)
    assert to_numpy(cloud.assign(none, 1).labels).tolist() == [-1] * 10


@pytest.mark.parametrize("d", [2, 40])
def test_the_size_of_the_pieces_changes_nothing(monkeypatch, d):
    def answers():
        cloud = prepare(PortableBackend(np, "cpu"), x, 9)
        left = np.sort(cloud.cover(x[:50], np.full(50, 81.0)))
        return *cloud.shift(x[:300], 2), *cloud.assign(x[:50], 81), left, cloud.thin(x, 81)

    x = grid_points(1500, d)
    expected = answers()
    monkeypatch.setattr(_chunks, "HOST_VALUES", 600)
    monkeypatch.setattr(windows, "MOST_LIFTED", 0)
    monkeypatch.setattr(windows, "FEW_TILES", 0)
    for found, wanted in zip(answers(), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("nearest", [False, True])
def test_neighborhoods_miss_nothing_and_skip_most_pairs(monkeypatch, nearest):
    monkeypatch.setattr(_chunks, "HOST_VALUES", 2000)
    rng = np.random.default_rng(0)
    centers, others = np.sort(rng.uniform(0, 1000, (2, 600, 1)), axis=1)
    radii, reaches = rng.uniform(0, 3, (2, 600))
    apart = np.abs(centers - others.T)
    reach = apart.min(axis=1, keepdims=True) + radii[:, None] if nearest else reaches
    paired, ruler = np.zeros((600, 600), bool), Ruler.within(1000, 1, centers)
    for run, near in neighborhoods(ruler, centers, radii, others, None if nearest else reaches):
        paired[run, near] = True
    assert paired[apart <= radii[:, None] + reach].all()
    assert paired.mean() < 0.1


def test_a_sink_takes_a_moving_seed_and_leaves_one_that_has_converged(backend):
    x = np.array([[0.0], [1], [2], [10], [20], [21]])
    sinks = Sinks(backend.receive(x[[1, 3]]), backend.receive(np.array([0.25, 1])))
    shifted = prepare(backend, x, 1.5).shift(backend.receive(x[[0, 3, 4]]), 9, sinks=sinks)
    assert to_numpy(shifted.states).tolist() == [EMPTY, CONVERGED, CONVERGED]
    assert to_numpy(shifted.steps).tolist() == [1, 1, 2]
