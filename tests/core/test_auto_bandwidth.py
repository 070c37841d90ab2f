"""bandwidth="auto"."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import fms
from bench import workloads
from fms._core.separation import Partition
from fms.backends._arrays import to_numpy
from tests.core.cases import assert_same, islands, run

SQUARE = np.array([[0, 0], [0, 8], [8, 0], [8, 8]])


def auto(x, **options):
    return fms.meanshift(x, "auto", **{"metric": "euclidean"} | options)


def around(centers, sizes, seed=0):
    truth = np.repeat(np.arange(len(centers)), sizes)
    centers = np.asarray(centers, float)[truth]
    return centers + np.random.default_rng(seed).normal(size=centers.shape), truth


def agreement(labels, truth):
    """Return the share of the rows whose cluster and true group each hold most of the other."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    mutual = (2 * table > table.sum(axis=0)) & (2 * table > table.sum(axis=1, keepdims=True))
    return table[mutual].sum() / len(truth)


@pytest.mark.parametrize(
    ("centers", "sizes"),
    [
        (SQUARE * 2, 6),
        ([[0], [7], [14]], 100),
        (np.indices((6, 6)).reshape(2, -1).T * 6, 70),
        (np.r_[SQUARE, SQUARE + 90, SQUARE - 90], 40),
        (np.r_[SQUARE, SQUARE + 8 * np.array([2, 0])] * 2.5, [9000] + [60] * 7),
        (np.eye(12, 40) * 12, 30),
    ],
    ids=["few rows", "a line", "many", "nested", "a background", "wide"],
)
def test_it_finds_the_clusters(centers, sizes):
    x, truth = around(centers, sizes)
    result = auto(x)
    assert agreement(result.labels, truth) > 0.98
    assert np.count_nonzero(result.sizes > 3) == len(centers)
    assert_same(fms.meanshift(x, result.bandwidth, metric="euclidean"), result)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=(40, 1)),
        lambda rng: rng.normal(size=(3000, 2)) * [9, 1],
        lambda rng: rng.normal(size=(200, 30)),
        lambda rng: rng.random((400, 2)),
        lambda rng: rng.standard_t(3, (400, 2)),
        lambda rng: rng.normal(0, 2, (900, 2)).round(),
        lambda rng: np.full((9, 2), 1e30),
        lambda rng: np.ones((1, 2)),
    ],
)
def test_one_blob_is_one_cluster(draw):
    assert len(auto(draw(np.random.default_rng(0))).centers) == 1


def test_repeated_rows_are_clusters():
    assert auto(np.eye(7).repeat(20, 0)).sizes.tolist() == [20] * 7


@pytest.mark.parametrize("far", [1e6, 1e30])
def test_noise_and_far_rows_hide_no_cluster(far):
    x, truth = around(SQUARE, 100)
    noise = np.random.default_rng(0).uniform(-9, 17, (80, 2))
    assert agreement(auto(np.r_[x, noise, [[far, 0]]]).labels[:400], truth) > 0.98


@pytest.mark.parametrize("scale", [2.0**-300, 2.0**300])
def test_the_choice_scales_with_the_rows(scale):
    x, _ = around(SQUARE, 30)
    assert auto(x * scale).bandwidth == pytest.approx(auto(x).bandwidth * scale)


@pytest.mark.parametrize(("metric", "kernel"), [("cosine", "flat"), ("euclidean", "gaussian")])
def test_backends_choose_alike(backend, metric, kernel):
    x, truth = islands(np.random.default_rng(0), [20, 15, 10], 3, metric, np.float32)
    result = run(backend, x, "auto", metric=metric, kernel=kernel)
    assert agreement(to_numpy(result.labels), truth) == 1
    assert result.bandwidth == pytest.approx(auto(x, metric=metric, kernel=kernel).bandwidth)


def test_rows_that_take_no_part_do_not_sway_the_choice():
    x, _ = islands(np.random.default_rng(0), [30] * 3, 4, "cosine")
    ignored = np.r_[np.zeros((50, 4)), np.random.default_rng(0).normal(size=(50, 4))]
    weights = np.r_[np.ones(140), np.zeros(50)]
    padded = auto(np.r_[x, ignored], metric="cosine", sample_weight=weights)
    assert padded.bandwidth == auto(x, metric="cosine").bandwidth
    assert auto(0 * x, metric="cosine").centers.shape == (0, 4)


def test_weights_can_be_all_that_shows_the_clusters():
    grid = np.indices((24, 24)).reshape(2, -1).T * 0.7 - 4
    heights = np.exp(-cdist(grid, SQUARE, "sqeuclidean") / 4).sum(axis=1)
    assert len(auto(grid).centers) == 1
    centers = auto(grid, sample_weight=heights).centers
    assert len(centers) == 4
    assert cdist(SQUARE, centers).min(axis=1).max() < 0.7


@pytest.mark.parametrize("centers", [SQUARE[:1], SQUARE])
def test_a_histogram_is_read_as_its_rows_would_be(centers):
    rows, counts = np.unique(
        (around(centers * 0.7, 3000)[0] * 1.5).round(), axis=0, return_counts=True
    )
    result = auto(rows, sample_weight=counts)
    assert np.count_nonzero(np.bincount(result.labels, counts) > 30) == len(centers)


def test_directions_with_no_peak_are_one_cluster():
    assert len(auto(np.random.default_rng(0).normal(size=(200, 5)), metric="cosine").centers) == 1


@pytest.mark.parametrize("window", [{"bandwidth": "auto"}, {"n_neighbors": 5}])
def test_rows_too_small_to_square_are_refused(window):
    with pytest.raises(ValueError, match="rescale"):
        fms.meanshift(SQUARE * 1e-170, metric="euclidean", **window)


def test_each_member_of_a_batch_has_its_own():
    x, _ = around(SQUARE, 20)
    small, large, empty = fms.meanshift_batch([x, 64 * x, x[:0]], "auto", metric="euclidean")
    assert large.bandwidth == pytest.approx(64 * small.bandwidth)
    assert [len(result.centers) for result in (small, large, empty)] == [4, 4, 0]


def test_the_first_bad_row_is_named():
    x = np.random.default_rng(0).normal(size=(90, 2))
    x[[41, 80]] = np.nan
    with pytest.raises(ValueError, match="row 41"):
        auto(x)


@given(seed=st.integers(0, 2**32), d=st.sampled_from([1, 3, 40]))
def test_the_silhouette_is_that_of_all_pairs(seed, d):
    rng = np.random.default_rng(seed)
    x, labels = rng.normal(size=(30, d)), np.r_[rng.integers(4, size=29), 6]
    members = [labels == label for label in np.unique(labels)]
    scores = []
    for row, squares in enumerate(cdist(x, x, "sqeuclidean")):
        (own,) = (rows for rows in members if rows[row])
        a = np.sqrt(squares[own].sum() / max(own.sum() - 1, 1))
        b = min(np.sqrt(squares[rows].mean()) for rows in members if not rows[row])
        scores.append((b - a) / max(a, b) if own.sum() > 1 else 0)
    assert Partition(x, np.ones(30), labels).silhouette(30) == pytest.approx(np.mean(scores))


def test_small_calls_need_no_numba():
    script = """
import sys, fms, numpy as np
x = np.random.default_rng(0).normal(size=(60, 40))
for options in {}, {"bandwidth": "auto", "assign": "basin"}, {"n_neighbors": 9}:
    fms.meanshift(x, metric="euclidean", **options)
fms.meanshift(x[:, :2] / 9, metric="haversine")
sys.exit("numba" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif(not workloads.DATA.is_dir(), reason=workloads.NO_DATA)
def test_many_faint_topics_are_not_passed_over_for_a_few_broad_ones():
    sizes = auto(workloads.sentences(), metric="cosine").sizes  # 77 topics of 40
    assert sizes.max() < 400
    assert np.count_nonzero(sizes >= 10) >= 50
