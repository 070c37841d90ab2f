"""OSOP, early stopping, the guarantee of "auto", and the limits on a search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import fms
from bench.quality import same_partition
from fms._core.climb import BURST
from fms._core.scheduler import min_seeds, seeding_chance
from fms.backends._arrays import to_numpy
from fms.backends._numpy.boxes.cloud import BoxCloud
from tests import reference
from tests.core.cases import assert_matches, assert_same, clear_case, islands, lumps, run


def equal_clusters(count):
    return np.repeat(np.eye(40, dtype=np.float32)[:count], 4000 // count, axis=0)


def test_equation_14_by_hand():
    assert seeding_chance(2, 2, 0.5) == pytest.approx((7 / 16) ** 2)


@given(st.integers(2, 10_000), st.floats(1e-4, 1), st.floats(0.5, 0.999))
def test_equation_19_inverts_equation_14(clusters, share, confidence):
    needed = min_seeds(clusters, share, confidence)
    assert seeding_chance(needed, clusters, share) == pytest.approx(confidence, rel=1e-5)


@pytest.mark.parametrize(("clusters", "share"), [(1, 0), (5, 0), (1, 1), (1, 1 - 1e-12)])
def test_where_equation_19_is_undefined_one_seed_does(clusters, share):
    assert min_seeds(clusters, share, 0.95) == 1


def test_osop_doubles_its_seeds_keeps_them_and_lowers_them():
    scheduler = fms.Scheduler()

    def seeds_used_and_carried(count):
        result = fms.meanshift(equal_clusters(count), seeds="osop", scheduler=scheduler)
        assert len(result.centers) == count
        return result.n_seeds, scheduler.n_seeds

    assert seeds_used_and_carried(40) == (1024, 1024)  # N_min = 269.9
    assert seeds_used_and_carried(25) == (1024, 1024)  # N_min = 158.1: between 2 and 8 times it
    assert seeds_used_and_carried(2) == (1024, 1011)  # N_min = 12.8
    assert seeds_used_and_carried(1) == (1011, 1010)


def test_osop_takes_r_from_the_weights():
    x, weights = equal_clusters(2), np.repeat([99, 1], 2000)
    assert fms.meanshift(x, seeds="osop").n_seeds == 128
    assert fms.meanshift(x, seeds="osop", sample_weight=weights).n_seeds == 2048  # N_min = 733.4


def test_osop_uses_no_more_seeds_than_rows():
    with pytest.warns(UserWarning, match="every row alone"):
        assert fms.meanshift(np.eye(40), seeds="osop").n_seeds == 40


@pytest.mark.parametrize("seeds", ["auto", "osop"])
def test_only_a_scheduler_that_is_passed_remembers(seeds):
    x, scheduler = equal_clusters(40), fms.Scheduler()
    first = fms.meanshift(x, seeds=seeds, scheduler=scheduler)
    assert scheduler.n_seeds > scheduler.n_initial
    for _ in range(2):
        assert_same(fms.meanshift(x, seeds=seeds), first)


def test_early_stopping_drops_slow_seeds_and_auto_recovers_them(backend):
    x = np.append(np.zeros(1940), np.linspace(9.6, 10.4, 60))[:, None]

    def sizes(seeds, gamma):
        scheduler = fms.Scheduler(n_initial=512, gamma=gamma)
        result = run(backend, x, 1, metric="euclidean", seeds=seeds, scheduler=scheduler)
        return to_numpy(result.sizes).tolist()

    assert sizes("osop", 0.9) == [2000]
    assert sizes("osop", 1) == sizes("auto", 0.9) == [1940, 60]


@pytest.mark.parametrize("kind", [int, np.int64, np.random.default_rng, np.random.RandomState])
def test_random_state_decides_the_seeds(kind):
    x = np.arange(3000.0)[:, None] * 3
    options = {"metric": "euclidean", "seeds": "osop"}
    first, again, other = (
        fms.meanshift(x, 1, scheduler=fms.Scheduler(low=0.01), random_state=kind(seed), **options)
        for seed in (1, 1, 2)
    )
    assert_same(again, first)
    assert not np.array_equal(other.centers, first.centers)


@pytest.mark.parametrize("n", [600, 9000])
@settings(max_examples=3)
@given(random_state=st.integers(0, 2**32))
def test_each_group_two_radii_from_the_rest_gets_a_centre(n, random_state):
    rng = np.random.default_rng(random_state)
    x = np.concatenate([rng.normal(size=(n - 400, 2)), rng.uniform(-30, 30, (400, 2))])
    tree = KDTree(x[-400:])
    groups = connected_components(tree.sparse_distance_matrix(tree, 2))[1]
    apart = set(groups) - set(groups[np.linalg.norm(x[-400:], axis=1) < 8])
    result = fms.meanshift(x, 1, metric="euclidean", random_state=random_state)
    gaps, nearest = tree.query(result.centers)
    assert len(apart) > 50
    assert apart <= set(groups[nearest[gaps <= 1]])


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
@pytest.mark.parametrize("n", [900, 9000])
@pytest.mark.usefixtures("indexed")
def test_every_point_is_near_a_centre_or_a_seed_that_was_followed(monkeypatch, kernel, n):
    followed, shift = [], BoxCloud.shift

    def recording(cloud, seeds, *args, **options):
        followed.append(seeds.copy())
        return shift(cloud, seeds, *args, **options)

    monkeypatch.setattr(BoxCloud, "shift", recording)
    x = np.random.default_rng(0).standard_t(3, (n, 3))
    result = fms.meanshift(x, 1, metric="euclidean", kernel=kernel)
    assert KDTree(np.concatenate([result.centers, *followed])).query(x)[0].max() <= 1
    assert result.n_seeds < n / 2


def test_twenty_points_among_a_million_are_found():
    x = np.random.default_rng(0).random((1_000_020, 4), np.float32) * 0.05
    rare = np.arange(len(x)) % 50_001 == 7
    x[~rare, 0] = x[rare, 1] = 1
    for random_state in range(5):
        result = fms.meanshift(x, random_state=random_state)
        assert result.sizes.tolist() == [1_000_000, 20]
        assert np.array_equal(result.labels, rare)


def test_all_cells_are_found_at_99_percent_background():
    x, truth = islands(np.random.default_rng(0), [59_400] + [20] * 30, 16, "cosine", np.float32)
    for random_state in range(5):
        assert same_partition(fms.meanshift(x, random_state=random_state).labels, truth)


@pytest.mark.parametrize(("metric", "bandwidth"), [("cosine", 0.1), ("euclidean", 1)])
def test_two_thousand_clusters_are_found(metric, bandwidth):
    rng = np.random.default_rng(0)
    truth = rng.permutation(20_000) % 2000
    x = (rng.normal(size=(2000, 32))[truth] + rng.normal(0, 0.02, (20_000, 32))).astype(np.float32)
    for random_state in range(2):
        result = fms.meanshift(x, bandwidth, metric=metric, random_state=random_state)
        assert same_partition(result.labels, truth)


@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
def test_far_too_many_clusters_are_refused_from_an_estimate(seeds):
    x = np.random.default_rng(0).random((300_000, 2), np.float32)
    with pytest.raises(ValueError, match=r"estimated.*max_clusters=100,000.*larger bandwidth"):
        fms.meanshift(x, 1e-5, metric="euclidean", seeds=seeds)


@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
@pytest.mark.parametrize("weighted", [False, True])
def test_max_clusters_itself_is_allowed(seeds, weighted):
    x = np.repeat(np.arange(500.0) * 3, np.arange(500) % 7 + 1)[:, None]
    options = {"metric": "euclidean", "seeds": seeds}
    options["sample_weight"] = np.arange(len(x)) % 5 + 1 if weighted else None
    assert len(fms.meanshift(x, 1, max_clusters=500, **options).centers) == 500
    with pytest.raises(ValueError, match="max_clusters=499"):
        fms.meanshift(x, 1, max_clusters=499, **options)


@pytest.mark.parametrize("max_iter", [1, 2])
def test_max_iter_warns_at_the_callers_line_and_keeps_the_result(backend, max_iter):
    rng, options = np.random.default_rng(0), {"seeds": "all", "max_iter": max_iter}
    x, _, expected = clear_case(lambda: (lumps(rng, 60, 3, "cosine"), options), 0.1)
    assert reference.meanshift(x, 0.1).n_iter > max_iter
    with pytest.warns(RuntimeWarning, match=f"max_iter={max_iter} .*raise max_iter") as caught:
        result = fms.meanshift(backend.array(x), metric="cosine", backend=backend.name, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert_matches(result, expected, 1e-11)


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
@pytest.mark.parametrize("seeds", ["auto", "osop"])
@pytest.mark.parametrize("max_iter", [1, 3, 9])
def test_no_policy_passes_max_iter(seeds, kernel, max_iter):
    x = np.random.default_rng(0).normal(size=(2000, 2))
    with pytest.warns(RuntimeWarning, match="max_iter"):
        result = fms.meanshift(
            x, 0.5, metric="euclidean", kernel=kernel, seeds=seeds, max_iter=max_iter
        )
    assert result.n_iter == max_iter
    assert result.sizes.sum() == len(x)


def test_converging_in_the_last_step_is_no_cause_to_warn():
    assert fms.meanshift([[0], [1]], 2, metric="euclidean", max_iter=2).n_iter == 2


@pytest.mark.parametrize("max_iter", [np.uint8(200), 2**32, 10**30])
def test_max_iter_may_be_any_whole_number(backend, max_iter):
    x = np.sqrt(np.arange(60.0))[:, None]
    options = {"metric": "euclidean", "seeds": x[1:2], "max_iter": max_iter}
    expected = reference.meanshift(x, 2.1, **options | {"max_iter": 300})
    assert expected.n_iter > BURST
    assert_matches(run(backend, x, 2.1, **options), expected, 1e-11)
