"""What is particular to the tree of boxes. test_cloud.py has the queries of both trees."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fms.backends._numpy.boxes import box_tree, cloud, z_order
from fms.backends._numpy.boxes.cloud import BoxCloud
from fms.backends._numpy.boxes.shift import MOST_COLUMNS
from fms.backends._protocol import Space


def flat(dtype=np.float32, radius_sq=4.0):
    return Space(radius_sq, cosine=False, gaussian=False, dtype=dtype)


def everything(x, space, threads=1):
    """Return the answers to each query, with rows for positions."""
    boxes, positions = BoxCloud(x, None, space, threads), x[::3].astype(space.dtype)
    rest = boxes.cover(positions[:20], np.full(20, space.radius_sq)[: len(positions)])
    kept = boxes.thin(positions, space.radius_sq)
    labels = boxes.assign(positions, np.inf).labels
    return *boxes.shift(positions, 1)[:2], rest, kept, labels


def assert_right(x, space):
    """For whole numbers, whose distances are exact."""
    means, counts, rest, kept, labels = everything(x, space)
    gaps = cdist(x[::3], x, "sqeuclidean")
    inside = gaps <= space.radius_sq
    np.testing.assert_array_equal(counts, inside.sum(axis=1))
    np.testing.assert_allclose(means, inside @ x.astype(float) / counts[:, None], 1e-6, 1e-6)
    np.testing.assert_array_equal(np.sort(rest), np.flatnonzero(~inside[:20].any(axis=0)))
    np.testing.assert_array_equal(kept, ~np.tril(inside[:, ::3], -1)[:, kept].any(axis=1))
    np.testing.assert_array_equal(labels, gaps.argmin(axis=0))


@pytest.mark.parametrize("d", range(1, MOST_COLUMNS + 1))
@pytest.mark.parametrize("n", [1, 33, 3300])
def test_every_number_of_columns_with_many_positions(d, n):
    side = round(2 * 20_000 ** (1 / d))
    assert_right(np.random.default_rng(d).integers(side, size=(n, d)).astype(np.float32), flat())


@pytest.mark.parametrize(
    ("given", "working"), [("f4", np.float64), ("f8", np.float64), ("f2", np.float32)]
)
def test_read_only_rows_of_each_type(given, working):
    x = np.random.default_rng(0).integers(-40, 40, size=(900, 2)).astype(given)
    x.flags.writeable = False
    assert_right(x, flat(working))


def test_equal_rows_become_one_point():
    x = np.random.default_rng(0).integers(5, size=(5000, 3)).astype(np.float32)
    tree, slots = box_tree.build(x, None, flat(), 1)
    assert tree.n_points == 5**3
    np.testing.assert_array_equal(tree.points[:3, slots].T, x)
    np.testing.assert_array_equal(tree.points[3, : 5**3], np.bincount(slots))
    assert_right(np.ones((700, 3), np.float32), flat())


def test_far_outliers_leave_the_other_boxes_small():
    x = np.random.default_rng(0).integers(200, size=(3000, 2)).astype(np.float64)
    x[:2] = [[-1e15, 0], [1e9, 1e9]]
    tree, _ = box_tree.build(x, None, flat(np.float64), 1)
    sides = (tree.boxes[2:] - tree.boxes[:2])[:, : tree.n_leaves]
    assert np.median(sides) < 40
    assert_right(x, flat(np.float64))


def test_rows_taken_a_few_at_a_time(monkeypatch):
    for module in (z_order, box_tree, cloud):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 320)
    assert_right(np.random.default_rng(0).integers(200, size=(3000, 2)).astype(np.float32), flat())


def test_threads_change_no_bit():
    x = np.random.default_rng(0).normal(size=(70_000, 2)).astype(np.float32) * 60
    for one, several in zip(everything(x, flat()), everything(x, flat(), 3), strict=True):
        np.testing.assert_array_equal(one, several)


def test_rows_far_from_every_one_of_many_centres():
    rng = np.random.default_rng(0)
    x, centers = (rng.integers(side, size=(2000, 2)).astype(np.float32) for side in (300, 100))
    gaps = cdist(x, centers, "sqeuclidean")
    for limit_sq in (4, 400, np.inf):
        expected = np.where(gaps.min(axis=1) <= limit_sq, gaps.argmin(axis=1), -1)
        found = BoxCloud(x, None, flat(), 1).assign(centers, limit_sq)
        np.testing.assert_array_equal(found.labels, expected)
