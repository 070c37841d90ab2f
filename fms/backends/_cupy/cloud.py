"""The backend protocol on the CUDA kernels."""

import math

import cupy
import numpy as np

from fms.backends._bookkeeping import Modes
from fms.backends._chunks import slices
from fms.backends._cupy.bookkeeper import CudaBookkeeper
from fms.backends._cupy.kernels.common import WARP
from fms.backends._cupy.kernels.shift import LINE, STILL_MOVING, counters_for_each_warp
from fms.backends._cupy.kernels.windows import RUN
from fms.backends._cupy.launch import Kernels, optional, plain
from fms.backends._cupy.scratch import SMALL_PIECE, Scratch
from fms.backends._cupy.seeds import SeedKernels
from fms.backends._cupy.tiling import make_tiling, most_tiles
from fms.backends._protocol import ROUGH_RADIUS, TOLERANCE, Array, Assigned, Shifted, Sinks, Space

STEPS_AT_ONCE = 8
"""Steps in one launch. A seed that has ended sits out the rest of them."""

MOST_SPLITS = 1024
"""Blocks for each warp of seeds. 128 seeds then make 4,096, more than the largest GPUs hold."""

FEWEST_SPLITS = 128
SPLIT_VALUES = 2**17
"""Partial sums for one seed, beyond which a high dimension gets fewer splits."""

PARTIAL_BYTES = 2**26
"""Of partial sums. More seeds than fit take turns."""

UNSORTED_SEEDS = 256
"""More seeds than this are sorted by place, so that those in a warp want the same tiles."""

BYTES_FOR_ROW = 96
"""What weights, marks, sorting and lists of uncovered rows take, beside the copies of a row."""

LARGEST_PIECE = 2**30
"""A call that needs more takes its large arrays one by one, and gives each back when it can."""


class CudaCloud:
    """Implements `Cloud`."""

    bookkeeper = CudaBookkeeper

    def __init__(
        self, x: Array, weights: Array | None, space: Space, starts: Array | None, kernels: Kernels
    ) -> None:
        (n, d), itemsize = x.shape, np.dtype(space.dtype).itemsize
        self._space, self._kernels, self._weighted = space, kernels, weights is not None
        tiles = most_tiles(n, d, starts)
        size = (n + tiles * (WARP + 2)) * d * itemsize + tiles * WARP * BYTES_FOR_ROW
        size += self._partial_values(_splits(tiles, d), d, n) * itemsize
        self._scratch = Scratch(SMALL_PIECE + (size if size <= LARGEST_PIECE else 0))
        self.seeds = SeedKernels(kernels, self._scratch)

        weights = plain(weights, space.dtype)
        self._tiling = tiling = make_tiling(x, weights, space, starts, kernels, self._scratch)
        self.eligible = tiling.eligible
        self._first_tiles = self._scratch.upload(tiling.first_tiles.astype(np.int64))
        self._splits = _splits(int(np.diff(tiling.first_tiles).max()), d)
        self._partials: Array | None = None
        self._n_uncovered = n
        # Bounds are widened by more than a sum of d squares can round.
        self._slack = 1 + (d + 8) * float(np.finfo(space.dtype).eps)

    def rows(self, indices: Array) -> Array:
        return self.seeds.take_positions(self._tiling.points, indices)

    def shift(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        return Shifted(*self.burst(seeds, max_steps, owners, rough, sinks, None)[:4])

    def burst(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None,
        rough: bool,
        sinks: Sinks | None,
        steps_before: Array | None,
    ) -> Modes:
        """Do as `shift`, counting on from `steps_before`. Up to STEPS_AT_ONCE, it does not wait."""
        space, scratch, splits, (m, d) = self._space, self._scratch, self._splits, seeds.shape
        seeds, owners = plain(seeds, space.dtype), plain(owners, np.int64)
        shifted = self.seeds.blank(m, d, owned=False)
        order = self._by_place(seeds, owners) if m > UNSORTED_SEEDS else None
        if self._partials is None:
            size = self._partial_values(splits, d, self._tiling.points.shape[0])
            self._partials = scratch.empty(size, space.dtype)
        known = [plain(array, space.dtype) for array in sinks or (None, None)]
        n_sinks, counters_each = (
            sinks.limits_sq.size if sinks else 0,
            counters_for_each_warp(splits),
        )
        radius_sq = float(space.radius_sq)
        for some in slices(m, self._partials.size // (splits * (d + 2))):
            count = some.stop - some.start
            warps, columns = math.ceil(count / WARP), scratch.empty((d, count), space.dtype)
            for taken in range(0, max(1, max_steps), STEPS_AT_ONCE):
                steps = min(STEPS_AT_ONCE, max_steps - taken)
                counters = scratch.zeros(LINE + warps * counters_each, np.int64)
                self._kernels.launch(
                    "shift_gaussian" if space.gaussian else "shift_flat",
                    (warps * (1 + steps * splits),), WARP,
                    *self._tiling.balls, self._first_tiles,
                    seeds, *optional(plain(steps_before, np.int32)), *optional(owners),
                    *optional(order), *shifted[:4], *known, n_sinks,
                    columns, self._partials, counters, counters_each,
                    some.start, count, d, splits, steps, not taken, space.cosine,
                    space.radius, radius_sq, ROUGH_RADIUS * space.radius if rough else -1.0,
                    self._slack, TOLERANCE**2 * radius_sq,
                )  # fmt: skip
                if taken + steps < max_steps and not counters[STILL_MOVING].get():  # synchronize
                    break
        return shifted._replace(owners=owners)

    def cover(self, positions: Array, limits_sq: Array) -> Array:
        tally, rest = self._scratch.zeros(1, np.int64), self._scratch.empty(self._n_uncovered, "i8")
        self._label(positions, limits_sq, None, self._tiling.marks, tally, unlabelled=rest)
        self._n_uncovered = tally.item()  # synchronize
        return rest[: self._n_uncovered]

    def assign(self, centers: Array, limit_sq: float, owners: Array | None = None) -> Assigned:
        n, k = self._tiling.marks.size, centers.shape[0]
        labels, totals = cupy.empty(n, np.int64), cupy.zeros(k * (1 + self._weighted), np.int64)
        labels.data.memset_async(0xFF, labels.nbytes)  # -1
        limits_sq = self._scratch.upload(np.full(k, limit_sq, self._space.dtype))
        # Weights are added as integers, whose sum does not depend on their order.
        scale = 2.0 ** (62 - n.bit_length()) if self._weighted else 0.0
        self._label(centers, limits_sq, owners, labels, totals, weight_scale=scale)
        sizes = totals[:k]
        return Assigned(labels, sizes, totals[k:] / scale if self._weighted else sizes)

    def thin(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        return self.seeds.thin(positions, limit_sq, owners, self._scratch.zeros(2, np.int64)).kept

    def _label(
        self,
        positions: Array,
        limits_sq: Array,
        owners: Array | None,
        labels: Array,
        totals: Array,
        unlabelled: Array | None = None,
        weight_scale: float = 0.0,
    ) -> None:
        balls = self._tiling.balls
        self._kernels.launch(
            "label_points", (balls.radii.size,), WARP,
            balls.points, balls.weights, self._tiling.rows, balls.centers, balls.radii,
            self._first_tiles, self._first_tiles.size - 1,
            self.seeds.as_columns(positions), plain(limits_sq, self._space.dtype),
            *optional(plain(owners, np.int64)), labels, totals, unlabelled,
            *positions.shape, unlabelled is None, weight_scale, self._slack,
        )  # fmt: skip

    def _by_place(self, seeds: Array, owners: Array | None) -> Array:
        """Order seeds as the tiles near them are ordered, which keeps their owners ascending."""
        m, d = seeds.shape
        homes = self._scratch.empty(m, np.int64)
        self._kernels.launch(
            "locate_seeds", (math.ceil(m / WARP),), WARP,
            self._tiling.balls.centers, self._first_tiles, seeds, *optional(owners), homes,
            m, d, max(UNSORTED_SEEDS, m // WARP),
        )  # fmt: skip
        return self._scratch.argsort(homes)

    def _partial_values(self, splits: int, d: int, n: int) -> int:
        """Return the room for partial sums: for whole warps of seeds, and no more than for n."""
        for_warp = WARP * splits * (d + 2)
        fit = PARTIAL_BYTES // (for_warp * np.dtype(self._space.dtype).itemsize)
        return for_warp * max(1, min(fit, math.ceil(max(n, UNSORTED_SEEDS) / WARP)))


def _splits(tiles: int, d: int) -> int:
    return min(math.ceil(tiles / RUN), MOST_SPLITS, max(FEWEST_SPLITS, SPLIT_VALUES // d))
