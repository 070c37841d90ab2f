"""The CPU trees against brute force, on inputs large enough for their deep paths."""

import functools
import types

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fms
from fms.backends._numpy import cloud as balls
from fms.backends._numpy.boxes import cloud as boxes
from fms.backends._numpy.cloud import prepare_tree
from fms.backends._numpy.dense.cloud import DenseCloud
from fms.backends._numpy.indexes import prepare_indexed
from fms.backends._numpy.queries import first_limit
from fms.backends._numpy.runtime import thread_pool
from fms.backends._numpy.simd.row_loader import LAYOUT_SIZE
from fms.backends._numpy.tree import forest
from fms.backends._numpy.tree.row_copies import is_staged
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, Sinks, Space
from tests import reference
from tests.core.cases import ROUNDING, assert_exact, assert_same

N = 20_011


def frame(rng):
    """Pixels in order: a dense background with a halo, and runs of cells that fade into it."""
    x = np.eye(17)[0] + rng.normal(size=(N, 17)) * 0.001
    halo = rng.choice(N, 800)
    x[halo] += rng.normal(size=(800, 17)) * rng.uniform(0, 0.15, (800, 1))
    for start in rng.integers(N - 150, size=25):
        share = np.minimum(1, 3 * np.sin(np.linspace(0, np.pi, 150)))[:, None]
        cell = rng.normal(size=17) / 4 + rng.normal(size=(150, 17)) * 0.02
        x[start : start + 150] += share * (cell - x[start : start + 150])
    return x


def with_zero_rows(rng):
    x = frame(rng)
    x[:1000] = x[rng.random(N) < 0.05] = 0
    return x.astype(np.float32)


def islands(rng):
    """Compact groups that stand apart, which are summed as they are sorted; one has strays."""
    x = np.eye(17)[rng.integers(6, size=N)] + rng.normal(size=(N, 17)) * 0.015
    x[::251] = np.eye(17)[0] + rng.normal(size=(80, 17)) * 0.12
    return x


def grid(rng, d, side):
    """Whole numbers, so that every distance is exact and many lie on the edge."""
    x = rng.integers(side, size=(N, d))
    x[rng.random(N) < 0.5] = side // 2
    return x


SCENES = {
    "frame": lambda rng: frame(rng).astype(np.float32),
    "frame, float64": frame,
    "frame, shuffled": lambda rng: rng.permutation(frame(rng)).astype(np.float32),
    "frame, transposed float16": lambda rng: np.asfortranarray(frame(rng), np.float16),
    "frame, zero rows": with_zero_rows,
    "frame, weighted": lambda rng: np.asfortranarray(frame(rng), np.float32),
    "frame of islands, weighted": lambda rng: np.asfortranarray(islands(rng), np.float32),
    "frame, noisy": lambda rng: np.float32(frame(rng) + rng.normal(size=(N, 17)) * 0.035),
    "frame, 37-D": lambda rng: np.pad(frame(rng), [(0, 0), (20, 0)]).astype(np.float32),
    "frame, 3-D, zero rows, weighted": lambda rng: abs(with_zero_rows(rng)[:, :3]) / 2.0**66,
    "grid, 1-D": lambda rng: np.sort(grid(rng, 1, 600), axis=0).astype(np.float32),
    "grid, 2-D": lambda rng: grid(rng, 2, 120).astype(np.float32),
    "grid, 2-D, weighted": lambda rng: grid(rng, 2, 120).astype(np.float64),
    "grid, 5-D, float16": lambda rng: grid(rng, 5, 14).astype(np.float16),
    "grid, 9-D": lambda rng: grid(rng, 9, 8).astype(np.float32),
}

DENSE = {
    f"{name}, with no index": SCENES[name]
    for name in ("frame, zero rows", "frame, weighted", "grid, 9-D")
}


class Scene:
    def __init__(self, name, kernel):
        rng = np.random.default_rng(0)
        self.x, self.cosine = (SCENES | DENSE)[name](rng), name.startswith("frame")
        self.dtype = np.float64 if self.x.dtype == np.float64 else np.float32
        self.dense = name.endswith("with no index")
        self.rounding = ROUNDING[self.dtype]
        # On a grid nothing is in doubt; elsewhere, whatever is within rounding of an edge.
        self.doubt = self.rounding if self.cosine else -1
        self.weights = None
        if "weighted" in name:
            self.weights = (rng.integers(5, size=N) / 4).astype(self.dtype)
            self.weights[5000:6000] = 0
        self.options = {"bandwidth": 0.1 if self.cosine else 5, "kernel": kernel}
        self.options["metric"] = "cosine" if self.cosine else "euclidean"
        self.options["sample_weight"] = self.weights
        self.points = reference.Points(self.x, **self.options)
        self.eligible = np.flatnonzero(self.points.weights > 0)
        self.space = Space(0.2 if self.cosine else 25, self.cosine, kernel != "flat", self.dtype)

    def cloud(self):
        if self.dense:
            return DenseCloud(self.x, self.weights, self.space, None)
        return prepare_indexed(self.x, self.weights, self.space, None, 2)

    def positions(self, count, seed=0):
        """Return rows, half of them from outside the densest place, some moved off the data."""
        rng, rows = np.random.default_rng(seed), self.points.x[self.eligible]
        rare = np.flatnonzero(self.points.radii(np.median(rows, axis=0)[None], rows)[0] > 0.3)
        rows = rows[rng.permutation([*rng.choice(len(rows), count), *rng.choice(rare, count)])]
        rows = rows[:count]
        moves = rng.integers(-3, 4, rows[::3].shape)
        rows[::3] += moves * 0.04 if self.cosine else moves
        return self.points.place(rows)[0].astype(self.dtype)


make_scene = functools.cache(Scene)


@pytest.fixture(params=SCENES | DENSE)
def name(request):
    return request.param


@pytest.fixture
def scene(name):
    return make_scene(name, "flat")


def test_rows_and_eligibility(scene):
    cloud = scene.cloud()
    eligible = np.arange(N) if cloud.eligible is None else cloud.eligible
    np.testing.assert_array_equal(eligible, scene.eligible)
    picks = np.random.default_rng(0).choice(eligible, 100)
    np.testing.assert_allclose(cloud.rows(picks), scene.points.x[picks], 0, scene.rounding)


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_one_step(name, kernel):
    scene = make_scene(name, kernel)
    seeds = scene.positions(60)
    seeds[0] = -np.eye(seeds.shape[1])[0] * (1 if scene.cosine else 50)
    gaps = scene.points.radii(seeds, scene.points.x)
    seeds = seeds[np.abs(np.abs(gaps - 1.5) - 0.5).min(axis=1) > scene.doubt]
    assert len(seeds) > 40
    found, expected = scene.cloud().shift(seeds, 1), scene.points.step(seeds)
    np.testing.assert_array_equal(found.counts, expected.counts)
    np.testing.assert_array_equal(found.states == EMPTY, expected.empty)
    assert expected.empty.any()
    reach = max(scene.points.radius, np.abs(seeds).max())
    np.testing.assert_allclose(found.positions, expected.positions, 0, scene.rounding * reach / 4)


def test_a_burst_is_its_single_steps(scene):
    cloud, seeds = scene.cloud(), scene.positions(40)
    burst = cloud.shift(seeds, 5)
    moving = np.arange(len(seeds))
    for step in range(1, 6):
        one = cloud.shift(seeds[moving], 1)
        seeds[moving], ends = one.positions, (one.states != MOVING) | (step == 5)
        assert np.all(burst.steps[moving[ends]] == step)
        np.testing.assert_array_equal(burst.states[moving[ends]], one.states[ends])
        np.testing.assert_array_equal(burst.counts[moving[ends]], one.counts[ends])
        moving = moving[~ends]
    np.testing.assert_array_equal(burst.positions, seeds)
    assert CONVERGED in burst.states


def test_sinks_take_the_moving_seeds_within_their_limits(scene):
    cloud, seeds = scene.cloud(), scene.positions(200)
    plain = cloud.shift(seeds, 1)
    limits = np.linspace(0.1, 0.9, 32)
    sinks = Sinks(plain.positions[:32], (limits**2 * scene.space.radius_sq).astype(scene.dtype))
    excess = (scene.points.radii(plain.positions, sinks.positions) - limits).min(axis=1)
    taken, clear = (plain.states == MOVING) & (excess <= 0), np.abs(excess) > scene.rounding
    found = cloud.shift(seeds, 1, sinks=sinks)
    np.testing.assert_array_equal(found.states[clear], np.where(taken, EMPTY, plain.states)[clear])
    assert taken.any()


def test_cover_adds_up(scene):
    cloud, least = scene.cloud(), np.full(N, np.inf)
    for seed, count in enumerate([1, 5, 70]):
        positions, fifths = scene.positions(count, seed), (np.arange(count) + 4) % 5 + 1
        limits_sq = (fifths**2 * scene.space.radius_sq / 25).astype(scene.dtype)
        rest = cloud.cover(positions, limits_sq)
        excess = cdist(scene.points.x, positions, "sqeuclidean") - limits_sq
        least = np.minimum(least, excess.min(axis=1))
        wanted, clear = (least > 0) & (scene.points.weights > 0), np.abs(least) > scene.doubt
        np.testing.assert_array_equal(np.bincount(rest, minlength=N)[clear], wanted[clear])
        assert wanted.any()


@pytest.mark.parametrize(
    ("count", "limited"), [(1, True), (7, False), (12, False), (90, True), (90, False)]
)
def test_assign(monkeypatch, scene, count, limited):
    monkeypatch.setattr(first_limit, "FEW_CENTERS", 10)
    centers = scene.positions(count)
    limit_sq = scene.space.radius_sq if limited else np.inf
    found = scene.cloud().assign(centers, limit_sq)
    gaps = cdist(scene.points.x, centers, "sqeuclidean")
    nearest, present = gaps.min(axis=1), scene.points.present
    expected = np.where(present & (nearest <= limit_sq), gaps.argmin(axis=1), -1)
    wrong = np.flatnonzero(found.labels != expected)
    by_tie = (found.labels[wrong] >= 0) & (
        gaps[wrong, found.labels[wrong]] <= np.minimum(nearest[wrong], limit_sq) + scene.doubt / 10
    )
    assert np.all(present[wrong] & (by_tie | (np.abs(nearest[wrong] - limit_sq) <= scene.doubt)))
    tally = functools.partial(np.bincount, found.labels + 1, minlength=count + 1)
    np.testing.assert_array_equal(found.sizes, tally()[1:])
    np.testing.assert_array_equal(found.masses, tally(scene.weights)[1:])


@pytest.mark.parametrize(
    ("name", "members"),
    [*((name, 1) for name in SCENES | DENSE if name.startswith("grid")), ("grid, 9-D", 7)],
)
@pytest.mark.parametrize("few_kept", [20, 700])
def test_thin(monkeypatch, scene, members, few_kept):
    for module in (balls, boxes):
        monkeypatch.setattr(module, "FEW_KEPT", few_kept)
    positions, owners = scene.positions(700), np.arange(700) * members // 700
    near = (cdist(positions, positions, "sqeuclidean") <= 25) & (owners[:, None] == owners)
    kept = np.zeros(700, bool)
    for i in range(700):
        kept[i] = not near[i, kept].any()
    found = scene.cloud().thin(positions, 25, owners if members > 1 else None)
    np.testing.assert_array_equal(found, kept)


@pytest.mark.parametrize(
    ("name", "kernel"),
    [*((name, "flat") for name in SCENES), ("frame, weighted", "gaussian"), ("frame", "gaussian")],
)
def test_whole_calls_are_exact_and_the_same_at_any_thread_count(name, kernel):
    scene = make_scene(name, kernel)
    result = fms.meanshift(scene.x, n_jobs=1, **scene.options)
    assert_exact(result, scene.points, scene.rounding * (1 if scene.cosine else 4))
    for n_jobs in (2, 5):
        assert_same(fms.meanshift(scene.x, n_jobs=n_jobs, **scene.options), result)
    np.testing.assert_array_equal(result.predict(scene.x), result.labels)
    np.testing.assert_array_equal(result.predict(scene.x[::-97]), result.labels[::-97])


@pytest.mark.parametrize("name", ["frame", "frame, transposed float16", "grid, 2-D, weighted"])
def test_the_layout_in_memory_changes_no_bit(scene):
    x = np.ascontiguousarray(scene.x)
    expected = fms.meanshift(x, **scene.options)
    layouts = [
        np.asfortranarray(x),
        np.repeat(x, 2, axis=0)[::2],
        np.repeat(x, 3, axis=1)[:, ::3],
        x[::-1, ::-1].copy()[::-1, ::-1],
        x.astype(scene.dtype),
    ]
    for same in layouts:
        assert_same(fms.meanshift(same, **scene.options), expected)


@pytest.mark.parametrize("name", ["frame, transposed float16", "frame, weighted"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_running_out_of_room_to_stage_rows_changes_no_bit(monkeypatch, scene, n_jobs):
    expected = fms.meanshift(scene.x, **scene.options)
    monkeypatch.setattr(forest, "STAGED_VALUES", 18 * 1500)
    assert_same(fms.meanshift(scene.x, n_jobs=n_jobs, **scene.options), expected)


@pytest.mark.parametrize("name", ["frame", "grid, 9-D"])
def test_a_tree_whose_trunk_runs_out_of_room_is_still_exact(monkeypatch, scene):
    monkeypatch.setattr(forest, "SMALLEST_TRUNK", 2000)
    monkeypatch.setattr(forest, "MOST_TRUNK_NODES", 16)
    assert_exact(fms.meanshift(scene.x, **scene.options), scene.points, scene.rounding * 4)


@pytest.mark.parametrize("name", ["frame", "grid, 2-D"])
@pytest.mark.parametrize("cycles", [1, 2e6])
def test_breaks_to_listen_for_ctrl_c_change_no_bit(monkeypatch, scene, cycles):
    expected = fms.meanshift(scene.x, **scene.options)
    monkeypatch.setattr(thread_pool, "BETWEEN_SIGNALS", cycles)
    monkeypatch.setattr(thread_pool, "TURN_NANOSECONDS", 0)
    assert_same(fms.meanshift(scene.x, n_jobs=3, **scene.options), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_number_of_columns(dtype):
    """Each takes its own way through the code for the registers, and that for reading rows."""
    rng = np.random.default_rng(0)
    for d in range(1, 42):
        x = rng.integers(-1, 2, (300, d)).astype(dtype)
        space = Space(d, cosine=False, gaussian=False, dtype=dtype)
        found = prepare_tree(x, None, space, None, 1).shift(x[:70], 1)
        inside = cdist(x[:70], x, "sqeuclidean") <= d
        np.testing.assert_array_equal(found.counts, inside.sum(axis=1))
        np.testing.assert_allclose(found.positions, inside @ x / found.counts[:, None], 0, 1e-6)


def test_products_leave_points_near_the_edge_to_differences():
    """In a small window, float32 products alone would misplace many of these."""
    rng, radius = np.random.default_rng(0), 0.08
    seed, tangents = np.full(16, 0.25), rng.normal(size=(4000, 16))
    tangents -= tangents.mean(axis=1, keepdims=True)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    inside = rng.random(4000) < 0.5
    angles = 2 * np.arcsin(radius / 2 * np.where(inside, 1 - 3e-6, 1 + 3e-6))[:, None]
    x = (np.cos(angles) * seed + np.sin(angles) * tangents).astype(np.float32)
    cloud = prepare_tree(x, None, Space(radius**2, True, False, np.float32), None, 1)
    assert cloud._tree.doubt
    seeds = seed[None].astype(np.float32)
    assert cloud.shift(seeds, 1).counts[0] == inside.sum()
    rest = cloud.cover(seeds, np.float32([radius**2]))
    np.testing.assert_array_equal(np.sort(rest), np.flatnonzero(~inside))


@pytest.mark.parametrize("name", ["frame", "frame, weighted", "frame, 3-D, zero rows, weighted"])
def test_a_rough_step_is_near_the_exact_one(name):
    scene = make_scene(name, "gaussian")
    cloud, seeds = scene.cloud(), scene.positions(60)
    exact, rough = (cloud.shift(seeds, 1, rough=rough).positions for rough in (False, True))
    assert 0 < np.linalg.norm(rough - exact, axis=1).max() < scene.points.radius / 8


def test_no_positions_cover_nothing():
    scene = make_scene("frame", "flat")
    rest = scene.cloud().cover(scene.positions(1)[:0], np.empty(0, scene.dtype))
    np.testing.assert_array_equal(np.sort(rest), scene.eligible)


def test_an_empty_run_of_places_is_not_looked_at():
    """As for a last member whose rows are all zero: its first place is past the end of `order`."""
    tree = types.SimpleNamespace(order=[0, 1], layout=np.zeros(LAYOUT_SIZE))
    assert not is_staged(tree, 2, 2)
