"""Cut points into tiles of alike rows, with one wait. The order affects speed alone."""

import math
from typing import NamedTuple

import numpy as np

from fms.backends._cupy.kernels.common import BLOCK, GROUP, WARP
from fms.backends._cupy.kernels.ordering import MOST_GROUPS, ROW_BITS, SHELLS
from fms.backends._cupy.kernels.tiles import FROM_FIRST_BAD, N_TILES, UNUSABLE
from fms.backends._cupy.launch import Kernels, optional
from fms.backends._cupy.scratch import Scratch
from fms.backends._protocol import Array, NonFiniteError, Space

FEW_ROWS = 1024
"""Up to this many rows keep their order, as the members of a batch do."""

Z_ORDER_COLUMNS = 3
CELLS_IN_RADIUS = 32

FIRST_PIVOTS = 2 * GROUP
"""Enough to find an image's background, which later rounds then pass over."""

LATER_ROUNDS = 4
MOST_PIVOTS = (MOST_GROUPS - FIRST_PIVOTS) // LATER_ROUNDS
ROWS_FOR_PIVOT = 16 * WARP
PIVOT_WORK = 2**31
"""Multiplications to spend on finding each row's pivot, in one round."""

NEAR_PIVOT = 1 / 4
"""Radii from its pivot within which a row looks for no other."""

OUTERMOST_SHELL = 4
"""Radii."""


class Balls(NamedTuple):
    """t tiles of WARP slots, in the working type."""

    points: Array
    """(t, d, WARP)"""
    weights: Array
    """(t, WARP): 0 for padding, and for zero rows under cosine."""
    centers: Array
    radii: Array
    sums: Array
    masses: Array


class Tiling(NamedTuple):
    balls: Balls
    rows: Array
    """(t, WARP) int64: the row in each slot, or -1 if it gets no label."""
    first_tiles: np.ndarray
    """On the host: the first tile of each member, and then t."""
    points: Array
    """(n, d): the rows as positions."""
    marks: Array
    """(n,) int64: -1 for the eligible rows, and 0 for the others."""
    eligible: Array | None


def most_tiles(n: int, d: int, starts: np.ndarray | None) -> int:
    """Bound the number of tiles: each group of rows can have one that is not full."""
    if starts is not None:
        return n // WARP + len(starts)
    return n // WARP + (sum(_pivots_in_rounds(n, d)) if n > FEW_ROWS else 1)


def make_tiling(
    x: Array,
    weights: Array | None,
    space: Space,
    starts: np.ndarray | None,
    kernels: Kernels,
    scratch: Scratch,
) -> Tiling:
    """Tile the arguments of `Backend.prepare`, or raise NonFiniteError."""
    (n, d), real = x.shape, space.dtype
    x = x.astype(real, copy=False)
    if any(stride % x.itemsize for stride in x.strides):
        x = x.copy()
    points, row_weights = scratch.empty((n, d), real), scratch.empty(n, real)
    marks, tally = scratch.empty(n, np.int64), scratch.zeros(3, np.int64)
    kernels.for_each(
        "load_rows", n, x, *(stride // x.itemsize for stride in x.strides), *optional(weights),
        points, row_weights, marks, tally, n, d, space.cosine,
    )  # fmt: skip

    members = np.array([0, n]) if starts is None else starts
    first_tiles = np.append(0, np.cumsum(-(-np.diff(members) // WARP)))
    sorts = starts is None and n > FEW_ROWS
    if by_pivots := sorts and d > Z_ORDER_COLUMNS:
        order, groups = _group_by_pivots(points, space, tally, kernels, scratch)
    else:
        order = _z_order(points, space, kernels, scratch) if sorts else None
        groups = scratch.upload(np.stack([members, first_tiles], dtype=np.int64))
    found = tally.get()  # synchronize
    if found[FROM_FIRST_BAD]:
        raise NonFiniteError(n - int(found[FROM_FIRST_BAD]))
    if by_pivots:
        first_tiles[-1] = found[N_TILES]

    t = int(first_tiles[-1])
    shapes = (t, d, WARP), (t, WARP), (t, d), t, (t, d), t
    balls = Balls._make(scratch.empty(shape, real) for shape in shapes)
    rows = scratch.empty((t, WARP), np.int64)
    kernels.launch(
        "fill_tiles", (t,), WARP, points, row_weights, *optional(order),
        groups[0], groups[1], groups.shape[1] - 1, *balls, rows, d, space.radius,
    )  # fmt: skip
    eligible = scratch.argsort(marks)[: n - found[UNUSABLE]] if found[UNUSABLE] else None
    return Tiling(balls, rows, first_tiles, points, marks, eligible)


def _z_order(points: Array, space: Space, kernels: Kernels, scratch: Scratch) -> Array:
    n, d = points.shape
    keys = scratch.empty(n, np.int64)
    kernels.for_each("z_order", n, points, keys, n, d, space.radius / CELLS_IN_RADIUS)
    return scratch.argsort(keys)


def _pivots_in_rounds(n: int, d: int) -> list[int]:
    each = GROUP * max(1, min(MOST_PIVOTS, n // ROWS_FOR_PIVOT, PIVOT_WORK // (n * d)) // GROUP)
    return [FIRST_PIVOTS] + [each] * LATER_ROUNDS


def _group_by_pivots(
    points: Array, space: Space, tally: Array, kernels: Kernels, scratch: Scratch
) -> tuple[Array, Array]:
    """Return an order of the rows, and each group's first row in it above its first tile."""
    n, d = points.shape
    sizes = _pivots_in_rounds(n, d)
    nominations = np.zeros(sum(sizes), np.int64)
    first_rows = np.random.default_rng(0).integers(n, size=FIRST_PIVOTS)
    nominations[:FIRST_PIVOTS] = 1 << ROW_BITS | first_rows
    pivots, n_groups = scratch.upload(nominations), len(nominations)
    keys, least_sq = scratch.empty(n, np.int16), scratch.empty(n, space.dtype)
    near_sq = float(NEAR_PIVOT**2 * space.radius_sq)
    innermost_sq = math.ldexp(OUTERMOST_SHELL**2 * space.radius_sq, 2 - SHELLS)
    first = 0
    for size, n_next in zip(sizes, [*sizes[1:], 0], strict=True):
        kernels.for_each(
            "find_pivots", n, points, pivots, keys, least_sq,
            n, d, first, first + size, n_next, near_sq, innermost_sq,
        )  # fmt: skip
        first += size
    order, groups = scratch.argsort(keys), scratch.empty((2, n_groups + 1), np.int64)
    kernels.launch("lay_out", (1,), BLOCK, keys, order, groups[0], groups[1], tally, n, n_groups)
    return order, groups
