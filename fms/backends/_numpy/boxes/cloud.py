"""The backend protocol on the tree of boxes."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fms.backends._arrays import check_finite, unit_rows
from fms.backends._chunks import slices
from fms.backends._numpy.boxes import range_search
from fms.backends._numpy.boxes.assign import label_points, label_rows
from fms.backends._numpy.boxes.box_tree import SPAN, BoxTree, build, cut_level, measure_nodes
from fms.backends._numpy.boxes.cover import cover_points, list_unmarked, thin_points
from fms.backends._numpy.boxes.distinct_rows import merge_chunks
from fms.backends._numpy.boxes.shift import WORKSPACE, shift_seeds
from fms.backends._numpy.boxes.z_order import (
    CELLS_IN_RADIUS,
    ROWS_AT_ONCE,
    row_mask,
    sort_chunks,
    sort_rows,
)
from fms.backends._numpy.buffers import check_row_count, plain, sparing_empty, with_masses
from fms.backends._numpy.queries.first_limit import first_limit
from fms.backends._numpy.queries.thin import thin_directly, thin_some
from fms.backends._numpy.runtime import thread_pool
from fms.backends._numpy.runtime.loader import load
from fms.backends._numpy.runtime.thread_pool import share, worth_using
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._protocol import ROUGH_RADIUS, Assigned, Shifted, Sinks, Space

KERNELS = (
    shift_seeds,
    label_points,
    measure_nodes,
    sort_chunks,
    cover_points,
    merge_chunks,
    thin_points,
    thin_some,
    cut_level,
    list_unmarked,
    label_rows,
)

SPAN_CYCLES, SEARCH_CYCLES = 100, 1000
"""About the most that a span of points costs, and the least that a search does."""

TASKS_PER_THREAD, MOST_PER_TASK = 16, 64
STRIPS_PER_THREAD = 3
"""Each strip sifts all the centres once more."""

FEW_POSITIONS = 1024
"""More are taken in Z-order, so that each finds its part of the tree in the cache."""

FEW_KEPT = 512
"""Up to here, thinning is quicker with no index."""

LEAST_SQUARE, MOST_SQUARE = 1e-24, 1e30
"""A squared length beyond these may have lost digits in float32."""


class BoxCloud:
    """Implements `Cloud`, except for a batch."""

    def __init__(
        self, x: np.ndarray, weights: np.ndarray | None, space: Space, threads: int
    ) -> None:
        check_row_count(len(x))
        load(KERNELS, space.dtype, threads)
        self._space, self._threads, self._weights = space, threads, weights
        self._x, self._zero = _as_points(x, space)
        usable = None if weights is None else weights > 0
        if self._zero is not None:
            usable = ~self._zero if usable is None else usable & ~self._zero
            weights = ~self._zero if weights is None else weights * ~self._zero
        self.eligible = None if usable is None or usable.all() else np.flatnonzero(usable)
        self._tree, self._slots = build(self._x, weights, space, threads)
        self._coverage: tuple[np.ndarray, np.ndarray] | None = None

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return self._x.take(indices, 0).astype(self._space.dtype, copy=False)

    def shift(
        self,
        seeds: np.ndarray,
        max_steps: int,
        owners: np.ndarray | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        m, dtype = len(seeds), self._space.dtype
        positions = np.array(seeds, dtype, order="C")
        shifted = Shifted(positions, np.empty(m), np.empty(m, np.int32), np.empty(m, np.int8))
        self._search_from_each(
            shift_seeds,
            self._coarse_tree if rough else self._tree,
            positions,
            max_steps,
            np.zeros((self._threads, WORKSPACE), dtype),
            bool(self._space.gaussian),
            int(max_steps),
            *(plain(a, dtype) for a in sinks or (positions[:0], positions[:0, 0])),
            *shifted[1:],
        )
        return shifted

    def cover(self, positions: np.ndarray, limits_sq: np.ndarray) -> np.ndarray:
        if self._coverage is None:
            eligible = self.eligible
            rows = (
                np.arange(len(self._x), dtype=np.int32)
                if eligible is None
                else eligible.astype(np.int32)
            )
            self._coverage = np.ones(self._tree.n_points, np.uint8), rows
        (unmarked, rows), count = self._coverage, 0
        positions, limits_sq = (plain(a, self._space.dtype) for a in (positions, limits_sq))
        self._search_from_each(cover_points, self._tree, positions, 1, limits_sq, unmarked)
        for some in slices(len(rows), ROWS_AT_ONCE):
            count = list_unmarked(rows[some], self._slots, unmarked, rows, count)
        self._coverage = unmarked, rows[:count].copy()
        return rows[:count].astype(np.int64)

    def assign(
        self, centers: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> Assigned:
        tree, k, n = self._tree, len(centers), len(self._x)
        near_sq = first_limit(self._space, k, limit_sq)
        point_labels = self._label(tree, centers, near_sq)
        if near_sq < limit_sq and len(far := np.flatnonzero(point_labels < 0)):
            strays = np.ascontiguousarray(tree.points[: tree.d, far].T)
            stray_tree, slots = build(strays, None, self._space, self._threads)
            point_labels[far] = self._label(stray_tree, centers, limit_sq)[slots]
        if self._zero is not None:
            point_labels[self._slots[self._zero]] = -1
        labels, tally = np.empty(n, np.int64), np.zeros(k + 1, np.int64)
        for some in slices(n, ROWS_AT_ONCE):
            label_rows(self._slots[some], point_labels, labels[some], tally)
        return with_masses(labels, tally[1:], self._weights)

    def thin(
        self, positions: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> np.ndarray:
        positions = plain(positions, self._space.dtype)
        keep = thin_directly(positions, limit_sq, None, FEW_KEPT)
        if keep is not None:
            return keep
        tree, slots = build(positions, None, self._space, self._threads)
        task = tree, range_search.allocate(tree, 1), positions, slots, float(limit_sq)
        unmarked, keep = np.ones(tree.n_points, np.uint8), np.empty(len(slots), np.uint8)
        done, spans = 0, int(thread_pool.BETWEEN_SIGNALS / SEARCH_CYCLES) + 1
        while done < len(slots):
            done = thin_points(*task, done, spans, unmarked, keep)
        return keep.view(bool)

    def _label(self, tree: BoxTree, centers: np.ndarray, limit_sq: float) -> np.ndarray:
        """Return the labels of a tree's points."""
        k, dtype = len(centers), self._space.dtype
        threads = worth_using(self._threads, (tree.n_leaves + k) * SEARCH_CYCLES)
        n_strips = STRIPS_PER_THREAD * threads if threads > 1 else 1
        labels = sparing_empty(np.int32, tree.n_points)
        share(
            label_points,
            threads,
            n_strips,
            tree.n_leaves * k * SPAN_CYCLES / n_strips,
            tree,
            sparing_empty(np.int64, threads, (tree.depth + 2) * k + 2 * LANES),
            np.empty((threads, SPAN + 2 * LANES), dtype),
            -(-tree.n_points // n_strips),
            plain(centers, dtype),
            float(limit_sq),
            labels,
        )
        return labels

    def _search_from_each(
        self,
        kernel: Callable[..., None],
        tree: BoxTree,
        positions: np.ndarray,
        searches: int,
        *arguments: object,
    ) -> None:
        """Run a kernel that searches up to so many times from each position."""
        m = len(positions)
        cycles = searches * (SEARCH_CYCLES + tree.n_leaves * SPAN_CYCLES)  # should none be skipped
        threads = worth_using(self._threads, m * cycles)
        per_task = max(1, min(m // (TASKS_PER_THREAD * threads), MOST_PER_TASK))
        rooms = range_search.allocate(tree, threads)
        if m < FEW_POSITIONS:
            order = np.arange(m)
        else:
            roughly = self._space.radius * CELLS_IN_RADIUS  # cells a radius wide will do
            order = sort_rows(positions, roughly, threads) & row_mask(m)
        task = tree, rooms, per_task, order, positions
        share(kernel, threads, -(-m // per_task), per_task * cycles, *task, *arguments)

    @functools.cached_property
    def _coarse_tree(self) -> BoxTree:
        """The tree for rough steps: each run of points in one small cube is merged in its mean."""
        tree, space = self._tree, self._space
        columns, weights = np.split(tree.points[:, : tree.n_points], [tree.d])
        side = 2 * ROUGH_RADIUS * space.radius / math.sqrt(tree.d)
        begins = np.arange(tree.n_points) == 0
        for column in columns:
            cubes = np.floor((column - column.min()) / side)
            begins[1:] |= cubes[1:] != cubes[:-1]
        starts = np.flatnonzero(begins)
        masses = np.add.reduceat(weights[0], starts, dtype=np.float64)
        sums = [np.add.reduceat(c * weights[0], starts, dtype=np.float64) for c in columns]
        means = np.stack(sums, axis=1)[masses > 0] / masses[masses > 0, None]
        return build(means.astype(space.dtype), masses[masses > 0], space, self._threads)[0]


def _as_points(x: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the rows as the kernels read them, and a mask of those with no direction, if any."""
    if not space.cosine:
        dtype = np.float32 if x.itemsize <= 4 else space.dtype
        return np.require(x, dtype, ["C", "A"]), None
    points = np.array(x, np.promote_types(x.dtype, space.dtype), order="C")
    with np.errstate(all="ignore"):
        squares = functools.reduce(np.add, (column * column for column in points.T))
        odd = np.flatnonzero(~((squares > LEAST_SQUARE) & (squares < MOST_SQUARE)))
        squares[odd] = 1
        lengths = np.sqrt(squares)
        for column in points.T:  # NumPy is slow along short rows
            column /= lengths
    if not len(odd):
        return points, None
    check_finite(x)
    points[odd] = unit_rows(points[odd])
    zero = ~np.asarray(points.any(axis=1))
    return points, zero if zero.any() else None
