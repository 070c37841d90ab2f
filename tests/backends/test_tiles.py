"""What the array backends rely on in their tiles."""

import numpy as np
import pytest

from fms.backends._protocol import NonFiniteError, Space
from fms.backends._tiles import make_tiles


def shuffled_cells(n, d):
    """Tight cells, with most rows on one background."""
    rng = np.random.default_rng(0)
    cells = np.where(rng.random(n) < 0.7, 0, rng.integers(25, size=n))
    return (rng.normal(0, 9, (25, d))[cells] + rng.normal(0, 0.02, (n, d))).astype(np.float32)


@pytest.mark.parametrize("size", [1, 32, 100])
@pytest.mark.parametrize("cosine", [False, True])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (70, 5), (3000, 1), (3000, 3), (3000, 9)])
def test_tiles_hold_each_row_once_within_their_balls(n, d, cosine, size):
    x, weights = shuffled_cells(n, d), np.arange(1, n + 1, dtype=np.float32) % 3 / 2
    x[5::50] = 0
    tiles = make_tiles(x, weights, Space(0.25, cosine, False, np.float32), None, size)

    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    live = lengths[:, 0] > 0 if cosine else np.ones(n, bool)
    points = x / np.where(lengths, lengths, 1) if cosine else x
    np.testing.assert_allclose(tiles.take_rows(np.arange(n)), points, rtol=1e-6)
    np.testing.assert_array_equal(np.sort(tiles.rows[tiles.live]), np.flatnonzero(live))
    np.testing.assert_array_equal(tiles.weights, weights[tiles.rows] * tiles.live)
    eligible = np.arange(n) if tiles.eligible is None else tiles.eligible
    np.testing.assert_array_equal(eligible, np.flatnonzero(live & (weights > 0)))

    wide = tiles.points.astype(float)
    np.testing.assert_allclose(tiles.sums, (wide * tiles.weights[..., None]).sum(1), atol=1e-9)
    np.testing.assert_array_equal(tiles.masses, tiles.weights.sum(1))
    distances = np.linalg.norm(wide - tiles.centers[:, None], axis=2)
    assert (distances < tiles.radii[:, None])[tiles.live].all()


@pytest.mark.parametrize("d", [1, 2, 3, 17, 300])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_shuffled_rows_end_up_in_small_tiles(d, offset):
    x = shuffled_cells(20_000, d).astype(float) + offset
    tiles = make_tiles(x, None, Space(1.0, False, False, np.float64), None)
    assert np.mean(tiles.radii < 0.5) > 0.9
    assert tiles.live.mean() > 0.8


def test_no_tile_spans_two_members():
    starts = np.array([0, 1, 33, 100])
    tiles = make_tiles(shuffled_cells(100, 4), None, Space(1.0, False, False, np.float32), starts)
    assert tiles.first_tiles.tolist() == [0, 1, 2, 5]
    assert (np.searchsorted(starts, tiles.rows, "right") - 1 == tiles.owners[:, None]).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_first_bad_row_is_named(value):
    x = shuffled_cells(2000, 4)
    x[[1234, 1900], 2] = value
    with pytest.raises(NonFiniteError, match="row 1234"):
        make_tiles(x, None, Space(1.0, True, False, np.float32), None)
