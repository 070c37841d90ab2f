"""The backend protocol on the kernels: the portable backend's tests, and the kernels' own edges."""

import inspect
import math

import cupy
import numpy as np
import pytest

from fms.backends import _cupy
from fms.backends._cupy import cloud as cuda_cloud
from fms.backends._cupy.kernels.thin import WAVE
from fms.backends._protocol import CONVERGED, EMPTY, Sinks
from tests.backends import test_portable
from tests.backends.test_portable import distances_sq, greedy, grid_points, prepare

globals().update(
    (name, test)
    for name, test in vars(test_portable).items()
    if name.startswith("test_") and "backend" in inspect.signature(test).parameters
)


@pytest.fixture
def backend():
    return _cupy.open_backend(None)


def on_host(arrays):
    return [array.get() for array in arrays]


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [1, 2, 18, 32, 33, 64, 256, 4096])
def test_every_row_is_right_in_any_dimension(backend, d, dtype, gaussian):
    n = 41 if d > 256 else 141
    x, weights = grid_points(n, d).astype(dtype), (np.arange(n) % 4 / 4).astype(dtype)
    radius = math.sqrt(3 * d + 0.3)
    cloud = prepare(backend, x, radius, weights, gaussian=gaussian)
    assert isinstance(cloud, cuda_cloud.CudaCloud)
    seeds = x[weights > 0][:35]
    positions, counts, _, _ = on_host(cloud.shift(backend.receive(seeds), 1))

    apart = distances_sq(seeds, x) / radius**2
    pulls = weights * (np.exp(-2 * apart) * (apart <= 4) if gaussian else apart <= 1)
    means = pulls @ x / pulls.sum(1, keepdims=True, dtype=float)
    np.testing.assert_allclose(positions, means, rtol=0, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(counts, (apart <= 1) @ weights)
    labels = cloud.assign(backend.receive(seeds), math.inf).labels.get()
    np.testing.assert_array_equal(labels, apart.argmin(0))
    kept = cloud.thin(backend.receive(x), radius**2).get()
    np.testing.assert_array_equal(kept, greedy(x, radius**2))
    np.testing.assert_array_equal(cloud.rows(cupy.arange(n)).get(), x)


@pytest.mark.parametrize("gaussian", [False, True])
def test_a_seed_does_not_depend_on_the_others_to_the_last_bit(backend, monkeypatch, gaussian):
    monkeypatch.setattr(cuda_cloud, "MOST_SPLITS", 20)  # several runs of tiles for some blocks
    x = np.random.default_rng(0).normal(size=(3000, 3)).astype(np.float32)
    cloud, seeds = prepare(backend, x, 0.5, gaussian=gaussian), backend.receive(x[:300])
    together = on_host(cloud.shift(seeds, 11))
    monkeypatch.setattr(cuda_cloud, "PARTIAL_BYTES", 1)  # a launch for each warp
    cloud = prepare(backend, x, 0.5, gaussian=gaussian)
    for expected, found in zip(together, on_host(cloud.shift(seeds[::-7], 11)), strict=True):
        np.testing.assert_array_equal(found, expected[::-7])


@pytest.mark.parametrize("gaussian", [False, True])
def test_a_block_adds_up_many_tiles(backend, monkeypatch, gaussian):
    x = grid_points(4000, 5)
    one_each = prepare(backend, x, 3, gaussian=gaussian)
    monkeypatch.setattr(cuda_cloud, "MOST_SPLITS", 3)
    many_each = prepare(backend, x, 3, gaussian=gaussian)
    seeds = backend.receive(x[:40])
    found, expected = (on_host(c.shift(seeds, 1, None, gaussian)) for c in (many_each, one_each))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-12)


def test_float32_resolves_the_tolerance_at_the_edge_of_its_range(backend):
    x = np.full((40_000, 2), 255.3, np.float32)
    x[::2] += np.random.default_rng(0).uniform(-0.6, 0.6, (20_000, 2)).astype(np.float32)
    position = prepare(backend, x, 1).shift(backend.receive(x[1:2]), 1).positions.get()
    assert np.linalg.norm(position - x.mean(0, dtype=float)) < 2e-4


def test_shifting_leaves_the_seeds_alone(backend):
    x = np.array([[0.0], [1.0]], np.float32)
    seeds = backend.receive(x[:1])
    assert prepare(backend, x, 2).shift(seeds, 3).positions.tolist() == [[0.5]]
    assert seeds.tolist() == [[0]]


def test_a_sink_stops_the_seeds_that_are_still_moving(backend):
    x = np.array([[0.0], [1.0], [2.0], [10.0], [20.0], [21.0]], np.float32)
    sinks = Sinks(backend.receive(x[[3, 1]]), backend.receive(np.float32([1, 0.25])))
    shifted = prepare(backend, x, 1.5).shift(backend.receive(x[[0, 3, 4]]), 9, sinks=sinks)
    assert shifted.positions.tolist() == [[0.5], [10], [20.5]]
    assert shifted.states.tolist() == [EMPTY, CONVERGED, CONVERGED]
    assert shifted.steps.tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("d", "dtype", "offset"),
    [(1, "f4", 0), (2, "f4", -3e4), (3, "f4", 200), (3, "f8", -1e9), (2, "f8", 1e15), (4, "f4", 0)],
)
def test_thinning_on_the_grid_is_greedy(backend, d, dtype, offset):
    side = round((12 * WAVE) ** (1 / d))  # so that many are kept, and many lie on an edge
    x = (np.random.default_rng(d).integers(-side, side, (3 * WAVE + 1, d)) + offset).astype(dtype)
    for positions in (x, x[np.lexsort(x.T)]):
        kept = prepare(backend, x[:1], 3).thin(backend.receive(positions), 9).get()
        np.testing.assert_array_equal(kept, greedy(positions, 9))
        assert WAVE < kept.sum() < len(x) - 100


@pytest.mark.parametrize("d", [2, 9])
def test_alike_rows_share_tiles_even_in_small_clusters(backend, d):
    rng = np.random.default_rng(0)
    cells = np.where(rng.random(20_000) < 0.8, 0, rng.integers(40, size=20_000))
    x = rng.normal(0, 20, (40, d))[cells] + rng.normal(0, 0.02, (len(cells), d))
    radii = prepare(backend, x.astype(np.float32), 1)._tiling.balls.radii.get()
    assert len(radii) < 1.2 * len(x) / 32
    assert np.count_nonzero(radii > 0.25) <= (40 if d == 2 else 0)  # Z-order runs across clusters


def test_any_strides_give_the_same_answer(backend):
    x = np.random.default_rng(0).normal(size=(100, 6)).astype(np.float32)
    expected = prepare(backend, x[::-2, ::-3].copy(), 0.5, cosine=True).rows(cupy.arange(50)).get()
    for there in (cupy.asarray(x), cupy.asarray(np.asfortranarray(x))):
        found = prepare(backend, there[::-2, ::-3], 0.5, cosine=True).rows(cupy.arange(50))
        np.testing.assert_array_equal(found.get(), expected)
