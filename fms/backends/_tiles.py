"""Cut points into tiles of alike rows, each with a bounding ball and a sum.

A tile wholly inside a window adds its sum, and one wholly outside is skipped. With D the distance
from a position to a tile's centre, and R that of the window:

    D + radius <= R     every live row of the tile is inside
    D - radius > R      none is

Everything here is array API code. It waits for the device about ten times, and reads back
only single numbers and the sizes of groups.
"""

from typing import NamedTuple

import numpy as np

from fms.backends._arrays import check_finite, device, namespace, unit_rows, widest_float
from fms.backends._chunks import spans
from fms.backends._grouping import group_rows
from fms.backends._protocol import Array, Space
from fms.backends._shortcuts import any_along, gather

TILE_SIZE = 32

FEW_ROWS = 1024
"""Up to this many rows keep their order, as the members of a batch do."""

SLACK = 2**-12
"""Added to each radius, as a share of itself and of the window's: far more than float32 loses in a
distance taken by direct differences."""


class Tiles(NamedTuple):
    """n rows of d columns in t tiles of s slots. Wide means float64 if the device has it."""

    points: Array
    """(t, s, d) in `space.dtype`, of unit length under cosine. Padding repeats the last row."""
    weights: Array
    """(t, s) in `space.dtype`: 1 if none were given; 0 for padding, and for zero rows (cosine)."""
    live: Array
    """(t, s) bool: the slots that get a label, which are all but padding and zero rows."""
    rows: Array
    """(t, s) int64: the row of x in each slot. Padding repeats the last row."""
    slots: Array
    """(n,) int64: the flat slot of each row, so `take(flat_labels, slots)` is in row order."""
    centers: Array
    """(t, d) in `space.dtype`: the weighted mean, or the first point where there is no weight."""
    radii: Array
    """(t,) in `space.dtype`: past the farthest live row from the centre, by SLACK."""
    sums: Array
    """(t, d) wide: the weighted sum of the points."""
    masses: Array
    """(t,) wide: the sum of the weights."""
    owners: Array | None
    """(t,) ascending int64: each tile's member; None unless this is a batch."""
    first_tiles: np.ndarray
    """On the host, int64: the first tile of each member, and then t. (0, t) unless a batch."""
    eligible: Array | None
    """As `Cloud.eligible`."""

    def take_rows(self, indices: Array) -> Array:
        """Return these rows of x as positions, as `Cloud.rows` does."""
        xp = namespace(self.points)
        flat = xp.reshape(self.points, (-1, self.points.shape[2]))
        return xp.take(flat, gather(self.slots, indices), axis=0)


def make_tiles(
    x: Array, weights: Array | None, space: Space, starts: Array | None, size: int = TILE_SIZE
) -> Tiles:
    """Tile the arguments of `Backend.prepare` with `size` slots a tile, or raise NonFiniteError."""
    xp, place, (n, d) = namespace(x), device(x), x.shape
    if not xp.isfinite(xp.min(x)) & xp.isfinite(xp.max(x)):  # synchronize
        check_finite(x)
    points = xp.concat([_as_positions(x[span, :], space) for span in spans(n, d, x)])

    order, edges = None, np.array([0, n]) if starts is None else starts
    if starts is None and n > FEW_ROWS:
        order, edges = group_rows(points, space.radius, size)
    rows, live, slots, first_tiles = _lay_out(order, edges, size, x)
    flat_rows = xp.reshape(rows, (-1,))
    points = xp.reshape(gather(points, flat_rows), (-1, size, d))

    parts = list(spans(rows.shape[0], size * d, x))
    if space.cosine:
        live = live & xp.concat([any_along(points[part, ...] != 0, axis=2) for part in parts])
    tiled = xp.astype(live, space.dtype)
    if weights is not None:
        tiled = tiled * xp.reshape(gather(weights, flat_rows), rows.shape)
    balls = [_summarise(points[p, ...], tiled[p, :], live[p, :], space) for p in parts]
    centers, radii, sums, masses = (xp.concat(column) for column in zip(*balls, strict=True))

    eligible = None
    if space.cosine or weights is not None:
        usable = xp.reshape(tiled > 0, (-1,))
        if int(xp.count_nonzero(usable)) < n:  # synchronize
            eligible = xp.nonzero(gather(usable, slots))[0]  # synchronize
    if starts is None:
        owners, first_tiles = None, first_tiles[[0, -1]]
    else:
        members = np.repeat(np.arange(len(starts) - 1), np.diff(first_tiles))
        owners = xp.asarray(members, dtype=xp.int64, device=place)
    return Tiles(
        points,
        tiled,
        live,
        rows,
        slots,
        centers,
        radii,
        sums,
        masses,
        owners,
        first_tiles,
        eligible,
    )


def _as_positions(x: Array, space: Space) -> Array:
    xp = namespace(x)
    # Flattening puts the rows in C order, so that their lengths round alike for any strides.
    x = xp.reshape(xp.astype(xp.reshape(x, (-1,)), space.dtype, copy=False), x.shape)
    return unit_rows(x) if space.cosine else x


def _lay_out(
    order: Array | None, edges: np.ndarray, size: int, like: Array
) -> tuple[Array, Array, Array, np.ndarray]:
    """Give the ordered rows between each two edges tiles of their own.

    Return each slot's row, the slots that are not padding, each row's slot, and the first tile at
    each edge.
    """
    xp, place = namespace(like), device(like)
    n_tiles = -(-np.diff(edges) // size)
    first_tiles = np.concatenate([[0], np.cumsum(n_tiles)])
    firsts = np.repeat(edges[:-1] - size * first_tiles[:-1], n_tiles)
    firsts += size * np.arange(first_tiles[-1])
    bounds = np.stack([firsts, np.repeat(edges[1:] - 1, n_tiles)], axis=1)
    bounds = xp.asarray(bounds, dtype=xp.int64, device=place)
    ranks = bounds[:, :1] + xp.arange(size, dtype=xp.int64, device=place)
    filled = ranks <= bounds[:, 1:]
    rows = xp.minimum(ranks, bounds[:, 1:])
    slots = xp.nonzero(xp.reshape(filled, (-1,)))[0]  # synchronize
    if order is not None:
        rows = xp.reshape(xp.take(order, xp.reshape(rows, (-1,))), rows.shape)
        slots = xp.take(slots, xp.argsort(order, stable=False))
    return rows, filled, slots, first_tiles


def _summarise(
    points: Array, weights: Array, live: Array, space: Space
) -> tuple[Array, Array, Array, Array]:
    """Return the centres, radii, sums and masses of tiles."""
    xp, wide = namespace(points), widest_float(points)
    weights = xp.astype(weights, wide)
    sums = (weights[:, None, :] @ xp.astype(points, wide, copy=False))[:, 0, :]
    masses = xp.sum(weights, axis=1)
    empty = (masses == 0)[:, None]
    means = xp.astype(sums / (masses[:, None] + xp.astype(empty, wide)), space.dtype)
    centers = xp.where(empty, points[:, 0, :], means)
    offsets = points - centers[:, None, :]
    distances_sq = xp.sum(offsets * offsets, axis=2) * xp.astype(live, space.dtype)
    radii = xp.sqrt(xp.max(distances_sq, axis=1)) * (1 + SLACK) + SLACK * space.radius
    return centers, radii, sums, masses
