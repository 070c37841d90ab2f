"""Order rows so that alike ones are together. The order affects speed alone, never a result."""

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._chunks import spans
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather

GRID_DIMENSIONS = 3
CELLS_IN_RADIUS = 32
TILES_IN_CELL = 4

CORE_SAMPLE = 128
CORE_SHARE = 1 / 4
CORE_RADIUS = 1 / 4
"""A core is a ball of this many radii that holds CORE_SHARE of the rows: an image's background."""

SHELLS = 32
"""Steps, of a factor of two each, in which squared distances from a pivot are told apart."""

ROUNDS = 4
GROUP_RADIUS = 1 / 2
"""Radii from its pivot beyond which a row waits for the next round, if most rows are nearer."""

MOST_PIVOTS = 192
PIVOT_WORK = 2**31
"""Multiplications to spend on finding each row's pivot, in one round."""


def group_rows(points: Array, radius: float, size: int) -> tuple[Array, np.ndarray]:
    """Return an order of the rows, and on the host the edges of groups within that order.

    Runs of `size` rows within one group are close together; groups may be far apart, or empty.
    """
    xp, d = namespace(points), points.shape[1]
    if d <= GRID_DIMENSIONS:
        keys = _grid_keys(points, radius)
        order = xp.argsort(keys, stable=True)
        return order, _cell_edges(
            to_numpy(gather(keys, order)), TILES_IN_CELL * size
        )  # synchronize
    core, rest = _peel_core(points, radius)
    orders, edges = [core], [np.array([0, core.shape[0]])]
    while rest.shape[0]:
        last = len(orders) == ROUNDS or rest.shape[0] <= 8 * size
        order, ends, rest = _group_by_pivots(points, rest, radius, size, last)
        orders.append(order)
        edges.append(edges[-1][-1] + ends)
    return xp.concat(orders), np.concatenate(edges)


def _grid_keys(points: Array, radius: float) -> Array:
    """Return each row's place on a Z-order curve through a grid that wraps round."""
    xp, d = namespace(points), points.shape[1]
    bits = 20 if d == 3 else 30
    cells = xp.floor(points * (CELLS_IN_RADIUS / radius)) * 2.0**-bits
    cells = xp.astype((cells - xp.trunc(cells)) * 2.0**bits, xp.int64) & (2**bits - 1)
    for run in (16, 8, 4, 2, 1):  # move runs of bits apart, until d - 1 zeros follow each bit
        mask = sum(1 << (bit // run * run * d + bit % run) for bit in range(bits))
        cells = (cells | (cells << (run * (d - 1)))) & mask
    keys = cells[:, 0]
    for axis in range(1, d):
        keys = keys | (cells[:, axis] << axis)
    return keys


def _cell_edges(keys: np.ndarray, most: int) -> np.ndarray:
    """Halve the grid until no cell has more than `most` rows, or one key; return the cells' edges.

    A run of rows that crossed a jump of the curve would have a huge ball.
    """
    edges = np.array([0, len(keys)])
    while True:
        full = np.flatnonzero(np.diff(edges) > most)
        lasts = keys[edges[full + 1] - 1]
        differing = keys[edges[full]] ^ lasts
        if not differing.any():
            return edges
        for shift in (1, 2, 4, 8, 16, 32):
            differing |= differing >> shift
        edges = np.union1d(edges, keys.searchsorted(lasts & ~(differing >> 1)))


def _peel_core(points: Array, radius: float) -> tuple[Array, Array]:
    """Return the rows of the core, if there is one, from its centre outwards; and the others."""
    xp, (n, d) = namespace(points), points.shape
    rows, limit_sq = (
        xp.arange(n, dtype=xp.int64, device=device(points)),
        (CORE_RADIUS * radius) ** 2,
    )
    sample = xp.take(points, _sample(rows, CORE_SAMPLE), axis=0)
    moved = sample - sample[:1, :]
    lengths_sq = xp.sum(moved * moved, axis=1)
    near = lengths_sq[:, None] + lengths_sq - 2 * (moved @ moved.T) <= limit_sq
    counts = xp.count_nonzero(near, axis=1)
    if int(xp.max(counts)) < CORE_SHARE * CORE_SAMPLE:  # synchronize
        return rows[:0], rows
    members = xp.take(near, xp.argmax(counts, keepdims=True), axis=0)[0, :]
    # The median lies in the densest part, where the mean is pulled aside by the fringe.
    ranked = xp.sort(xp.where(members[:, None], sample, xp.full_like(sample, xp.inf)), axis=0)
    center = xp.take(ranked, xp.max(counts, keepdims=True) // 2, axis=0)
    offsets = (points[span, :] - center for span in spans(n, d, points))
    shells = xp.concat([_shells(xp.sum(part * part, axis=1), limit_sq) for part in offsets])
    order = xp.argsort(shells, stable=True)
    n_core = int(xp.count_nonzero(shells < SHELLS - 1))  # synchronize
    return order[:n_core], order[n_core:] if n_core < n else rows[:0]


def _group_by_pivots(
    points: Array, rows: Array, radius: float, size: int, last: bool
) -> tuple[Array, np.ndarray, Array]:
    """Sort rows by the nearest of some pivots, and then by their distance from it.

    Return those rows, the end of each pivot's group, and the rows left for the next round: random
    pivots miss small clusters and thin fringes, whose rows would swell the tiles that took them.
    """
    xp, n, d = namespace(points), rows.shape[0], points.shape[1]
    n_pivots = max(1, min(n // (2 * size), MOST_PIVOTS, max(16, PIVOT_WORK // (n * d))))
    pivots = gather(points, _sample(rows, n_pivots))
    origin = pivots[:1, :]  # products lose their digits far from the origin
    pivots = pivots - origin
    pivots = gather(pivots, _chain(pivots))
    halves = xp.sum(pivots * pivots, axis=1) / 2
    parts = []
    for span in spans(n, max(n_pivots, d // 4), points):
        moved = gather(points, rows[span]) - origin
        nearest = xp.argmax(moved @ pivots.T - halves, axis=1)
        offsets = moved - gather(pivots, nearest)
        parts.append((xp.astype(nearest, xp.int16), xp.sum(offsets * offsets, axis=1)))
    nearest, distances_sq = (xp.concat(column) for column in zip(*parts, strict=True))
    keys = nearest * SHELLS + _shells(distances_sq, 16 * radius**2)
    if not last:
        some = xp.sort(distances_sq[:: max(1, n // 256)])
        far = (distances_sq > some[some.shape[0] // 2]) & (
            distances_sq > (GROUP_RADIUS * radius) ** 2
        )
        keys = xp.where(far, xp.full_like(keys, n_pivots * SHELLS), keys)
    order = xp.argsort(keys, stable=True)
    bounds = xp.arange(1, n_pivots + 1, dtype=xp.int16, device=device(points)) * SHELLS
    ends = to_numpy(xp.searchsorted(gather(keys, order), bounds))  # synchronize
    rows, n_near = gather(rows, order), int(ends[-1])
    return rows[:n_near], ends, rows[n_near:] if n_near < n else rows[:0]


def _chain(pivots: Array) -> Array:
    """Order pivots by going on to the nearest one left, so that adjacent groups are alike too."""
    xp = namespace(pivots)
    scores = pivots @ pivots.T - xp.sum(pivots * pivots, axis=1) / 2
    scores, order = to_numpy(scores).copy(), [0]  # synchronize
    while len(order) < len(scores):
        scores[:, order[-1]] = -np.inf
        order.append(int(scores[order[-1]].argmax()))
    return xp.asarray(order, dtype=xp.int64, device=device(pivots))


def _shells(distances_sq: Array, limit_sq: float) -> Array:
    """Number each distance's shell, as int16. The last shell is all that lies beyond the limit."""
    xp = namespace(distances_sq)
    shares = xp.minimum(distances_sq, xp.full_like(distances_sq, limit_sq)) / limit_sq
    return xp.astype(xp.log2(shares * 2.0 ** (SHELLS - 1) + 1), xp.int16)


def _sample(rows: Array, count: int) -> Array:
    xp = namespace(rows)
    picks = np.random.default_rng(0).integers(rows.shape[0], size=count)
    return xp.take(rows, xp.asarray(picks, device=device(rows)))
