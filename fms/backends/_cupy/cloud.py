"""The backend protocol on the CUDA kernels. Only `shift` and `cover` wait for the device."""

import math
from functools import cached_property

import cupy
import numpy as np

from fms.backends._chunks import slices
from fms.backends._cupy.kernel_types import WARP
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.search_kernels import WAVE
from fms.backends._cupy.shift_kernels import MOST_PARTS
from fms.backends._portable import PortableCloud
from fms.backends._protocol import (
    MOVING,
    ROUGH_RADIUS,
    TOLERANCE,
    Array,
    Assigned,
    Shifted,
    Sinks,
    Space,
)

STEPS_AT_ONCE = 4
"""Steps that are queued for each wait. A seed that has ended sits out the rest of them."""

MOST_SPLITS = 1024
"""Blocks for each warp of seeds. 128 seeds then make 4,096, more than the largest GPUs hold."""

FEWEST_SPLITS = 128
SPLIT_VALUES = 2**17
"""Partial sums for one seed, beyond which a high dimension gets fewer splits."""

PARTIAL_BYTES = 2**28
MOST_SEEDS = 2**20
"""Seeds in one launch; a grid has at most 65,535 blocks along y."""

UNSORTED_SEEDS = 256
"""More seeds than this are sorted by place, so that those in a warp want the same tiles."""


class CudaCloud(PortableCloud):
    """Implements `Cloud`, on the portable cloud's tiles."""

    def __init__(
        self, x: Array, weights: Array | None, space: Space, starts: Array | None, kernels: Kernels
    ) -> None:
        super().__init__(x, weights, space, starts)
        tiles, d = self.tiles, x.shape[1]
        self._launch, self._d = kernels.launch, d
        self._points = cupy.ascontiguousarray(tiles.points.transpose(0, 2, 1))
        self.tiles = tiles._replace(points=self._points.transpose(0, 2, 1))  # frees the other copy
        self._weights, self._centers, self._radii, self._sums, self._masses = (
            cupy.ascontiguousarray(array, space.dtype)
            for array in (tiles.weights, tiles.centers, tiles.radii, tiles.sums, tiles.masses)
        )
        self._first_tiles = cupy.asarray(tiles.first_tiles, np.int64)
        self._tile_owners = _or_zeros(tiles.owners, tiles.radii.shape[0])
        most_tiles = int(np.diff(tiles.first_tiles).max())
        self._splits = min(most_tiles, MOST_SPLITS, max(FEWEST_SPLITS, SPLIT_VALUES // d))
        # Bounds are widened by more than a sum of d squares can round.
        self._slack = 1 + (d + 8) * float(np.finfo(space.dtype).eps)

    def rows(self, indices: Array) -> Array:
        slots = self.tiles.slots[indices]
        return self._points[slots // WARP, :, slots % WARP]

    def shift(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        m, dtype = seeds.shape[0], self.space.dtype
        owners = _or_zeros(owners, m)
        sinks = sinks or Sinks(seeds[:0], seeds[:0, 0])
        sinks = Sinks._make(cupy.ascontiguousarray(array, dtype) for array in sinks)
        shifted = Shifted(
            positions=seeds.astype(dtype, order="C"),
            counts=cupy.zeros(m, dtype),
            steps=cupy.zeros(m, np.int32),
            states=cupy.full(m, MOVING, np.int8),
        )
        seed_bytes = self._splits * (self._d + 2) * np.dtype(dtype).itemsize
        at_once = min(MOST_SEEDS, max(1, PARTIAL_BYTES // seed_bytes // WARP) * WARP)
        active = (
            self._by_place(seeds, owners) if m > UNSORTED_SEEDS else cupy.arange(m, dtype=np.int64)
        )
        for taken in range(0, max_steps, STEPS_AT_ONCE):
            if taken:
                active = active[shifted.states[active] == MOVING]  # synchronize
            if not active.size:
                break
            steps = min(STEPS_AT_ONCE, max_steps - taken)
            for some in slices(active.size, at_once):
                self._step(shifted, active[some], owners, steps, rough, sinks)
        return shifted._replace(counts=shifted.counts.astype(np.float64, copy=False))

    def _by_place(self, seeds: Array, owners: Array) -> Array:
        """Order seeds as the tiles near them are ordered, which keeps their owners ascending."""
        m = seeds.shape[0]
        homes = cupy.empty(m, np.int64)
        self._launch(
            "locate_seeds", (_warps(m),), (WARP,),
            self._centers, self._first_tiles, self._columns(seeds), owners, homes,
            m, self._d, max(256, m // WARP),
        )  # fmt: skip
        return cupy.argsort(homes)

    def _step(
        self, shifted: Shifted, rows: Array, owners: Array, steps: int, rough: bool, sinks: Sinks
    ) -> None:
        """Queue some steps for these rows of `shifted`."""
        space, m, d, splits = self.space, rows.size, self._d, self._splits
        seeds = self._columns(shifted.positions[rows])
        partials = cupy.empty((splits, d + 2, m), space.dtype)
        totals = cupy.empty((d + 2, m), space.dtype)
        radius_sq = float(space.radius_sq)
        rough_radius = ROUGH_RADIUS * space.radius if rough else -1.0
        for _ in range(steps):
            self._launch(
                "sum_gaussian" if space.gaussian else "sum_flat", (_warps(m), splits), (WARP,),
                self._points, self._weights, self._centers, self._radii, self._sums, self._masses,
                self._first_tiles, seeds, rows, owners, shifted.states, partials, m, d,
                space.radius, radius_sq, rough_radius, self._slack,
            )  # fmt: skip
            self._launch(
                "add_splits", (d + 2, _warps(m)), (WARP, min(splits, MOST_PARTS)),
                partials, rows, shifted.states, totals, m, d, splits,
            )  # fmt: skip
            self._launch(
                "move_seeds", (_warps(m),), (WARP,),
                totals, seeds, rows, *shifted, *sinks, sinks.limits_sq.size,
                m, d, space.cosine, TOLERANCE**2 * radius_sq,
            )  # fmt: skip

    @cached_property
    def _marks(self) -> Array:
        """For each row, -1 while it is eligible and has never been marked."""
        return -(self._weights.ravel()[self.tiles.slots] > 0).astype(np.int64)

    @cached_property
    def _live_rows(self) -> Array:
        return cupy.ascontiguousarray(cupy.where(self.tiles.live, self.tiles.rows, -1))

    def cover(self, positions: Array, limits_sq: Array) -> Array:
        self._label(self._marks, positions, limits_sq, None, nearest=False)
        return cupy.flatnonzero(self._marks < 0)  # synchronize

    def assign(self, centers: Array, limit_sq: float, owners: Array | None = None) -> Assigned:
        k = centers.shape[0]
        labels = cupy.full(self.tiles.slots.shape, -1, np.int64)
        self._label(labels, centers, cupy.full(k, limit_sq, self.space.dtype), owners, nearest=True)
        sizes = self.count_labels(labels, k)
        masses = sizes if self.weights is None else self._weigh(labels, sizes)
        return Assigned(labels, sizes, masses)

    def _label(
        self, labels: Array, positions: Array, limits_sq: Array, owners: Array | None, nearest: bool
    ) -> None:
        m = positions.shape[0]
        if not m:
            return
        firsts = cupy.searchsorted(_or_zeros(owners, m), cupy.arange(self._first_tiles.size))
        self._launch(
            "label_points", (self._radii.size,), (WARP,),
            self._points, self._live_rows, self._centers, self._radii, self._tile_owners,
            self._columns(positions), cupy.ascontiguousarray(limits_sq, self.space.dtype), firsts,
            labels, m, self._d, nearest, self._slack,
        )  # fmt: skip

    def thin(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        m, d = positions.shape
        columns, owners, kept = self._columns(positions), _or_zeros(owners, m), cupy.ones(m, bool)
        for start in range(0, m, WAVE):
            self._launch(
                "thin_wave", (math.ceil((m - start) / WAVE),), (WAVE,),
                columns, owners, kept, m, d, start, float(limit_sq),
            )  # fmt: skip
        return kept

    def _columns(self, positions: Array) -> Array:
        return cupy.ascontiguousarray(positions.T, self.space.dtype)


def _or_zeros(owners: Array | None, count: int) -> Array:
    if owners is None:
        return cupy.zeros(count, np.int64)
    return cupy.ascontiguousarray(owners, np.int64)


def _warps(count: int) -> int:
    return math.ceil(count / WARP)
