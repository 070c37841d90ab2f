"""The scheduler's bookkeeping on kernels: a few launches and at most one wait for each job."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cupy
import numpy as np

from fms.backends._bookkeeping import RANKS, Bookkeeper, Densest, Modes, Pile
from fms.backends._cupy.kernels.common import BLOCK
from fms.backends._cupy.kernels.seeds import MERGED_RUNS
from fms.backends._cupy.kernels.thin import N_KEPT
from fms.backends._cupy.launch import optional, plain
from fms.backends._cupy.seeds import SeedKernels
from fms.backends._protocol import Array, Sinks

if TYPE_CHECKING:
    from fms.backends._cupy.cloud import CudaCloud

TOP_COUNT = 2
"""The place in a thinning's tally, after its own two, for the float64 count of the first mode."""

LEAST_ROOM = 256


class CudaPile(Pile):
    """Seeds in one table, which doubles when it is full."""

    def __init__(self, seeds: SeedKernels) -> None:
        self.size, self._seeds = 0, seeds
        self._table: Modes | None = None

    def add(self, seeds: Modes, places: Array | None = None) -> None:
        first, count = self.size, seeds.size if places is None else places.size
        self.size += count
        if not first and count == seeds.size:
            self._table = seeds  # it is full, so nothing will be written to it
            return
        if self._table is None or self.size > self._table.size:
            room = max(LEAST_ROOM, 2 * self.size)
            table = self._seeds.blank(room, seeds.positions.shape[1], seeds.owners is not None)
            if self._table is not None:
                self._seeds.copy(self._table, None, _part(table, 0, first))
            self._table = table
        self._seeds.copy(seeds, places, _part(self._table, first, self.size))

    def whole(self) -> Modes:
        assert self._table is not None
        return _part(self._table, 0, self.size)


class CudaBookkeeper(Bookkeeper):
    def __init__(self, cloud: "CudaCloud") -> None:
        self._burst, self._seeds = cloud.burst, cloud.seeds
        self._kernels, self._scratch = cloud.seeds.kernels, cloud.seeds.scratch

    def upload(self, array: np.ndarray, xp: Any, device: Any) -> Array:
        return self._scratch.upload(array)

    def gather(self, array: Array, places: Array) -> Array:
        if array.ndim == 2:
            return self._seeds.take_positions(array, places)
        if array.dtype.kind == "f":
            return self._seeds.take_positions(array[:, None], places)[:, 0]
        out = Modes(None, None, None, None, self._scratch.empty(places.size, np.int64))
        return self._seeds.copy(out._replace(owners=array), places, out).owners

    def concat(self, positions: Sequence[Array]) -> Array:
        edges = [0, *itertools.accumulate(part.shape[0] for part in positions)]
        out = self._scratch.empty((edges[-1], positions[0].shape[1]), self._kernels.real)
        for part, (first, end) in zip(positions, itertools.pairwise(edges), strict=True):
            self._seeds.copy_positions(part, None, out[first:end])
        return out

    def pile(self) -> Pile:
        return CudaPile(self._seeds)

    def spread(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        tally = self._tally()
        places = self._seeds.thin(positions, limit_sq, owners, tally).places
        return places[: tally.get()[N_KEPT]]  # synchronize

    def resume(self, seeds: Modes, max_steps: int, rough: bool, sinks: Sinks | None) -> Modes:
        return self._burst(seeds.positions, max_steps, seeds.owners, rough, sinks, seeds.steps)

    def sort_out(self, seeds: Modes, max_iter: int, ended: Pile, moving: Pile) -> int:
        seeds, m = self._seeds.plain(seeds), seeds.size
        lists, tally = self._scratch.empty((2, m), np.int64), self._scratch.empty(3, np.int64)
        self._kernels.launch(
            "sort_out", (1,), BLOCK,
            seeds.steps, seeds.states, lists[0], lists[1], tally, m, max_iter,
        )  # fmt: skip
        n_ended, n_moving, most_steps = tally.get().tolist()  # synchronize
        ended.add(seeds, lists[0, :n_ended])
        if n_moving:
            moving.add(seeds, lists[1, :n_moving])
        return most_steps

    def densest(self, modes: Modes, most: int, limit_sq: float) -> Densest:
        places, top_count = self._rank_and_thin(modes, 0, most, limit_sq)
        return Densest(self._seeds.take_positions(modes.positions, places), top_count)

    def merge(self, modes: Modes, limit_sq: float) -> Modes:
        d, owned = modes.positions.shape[1], modes.owners is not None
        places, _ = self._rank_and_thin(modes, d, modes.size, limit_sq)
        kept = self._seeds.blank(places.size, d, owned)
        centers = cupy.empty_like(kept.positions)  # the caller keeps them
        return self._seeds.copy(modes, places, kept._replace(positions=centers))

    def draw(self, pool: Array, wanted: int, salt: int) -> Array:
        m, tally = pool.size, self._tally()
        pool, ranks = plain(pool, np.int64), self._scratch.empty(m, np.int64)
        self._kernels.for_each("rank_rows", m, pool, ranks, tally, m, salt, RANKS * wanted // m)
        order = self._scratch.argsort(ranks)
        count = max(1, tally.get()[0]) if m > wanted else m  # synchronize
        return self.gather(pool, order[:count])

    def shares(self, seeds: Modes, weights: Array | None) -> tuple[float, float]:
        seeds, totals = self._seeds.plain(seeds), self._scratch.empty(2, np.float64)
        self._kernels.launch(
            "sum_shares", (1,), BLOCK, seeds.counts, seeds.steps, seeds.states,
            *optional(plain(weights, self._kernels.real)), totals, seeds.size,
        )  # fmt: skip
        total, total_sq = totals.get().tolist()  # synchronize
        return total, total_sq

    def _rank_and_thin(
        self, modes: Modes, n_columns: int, most: int, limit_sq: float
    ) -> tuple[Array, float]:
        """Return the places of the modes that stay, in rank order, and the count of the first."""
        modes, (m, d), tally = self._seeds.plain(modes), modes.positions.shape, self._tally()
        top_count, order, width = tally[TOP_COUNT:].view(np.float64), None, 1
        while order is None or width < m:
            merged = self._scratch.empty(m, np.int64)
            self._kernels.for_each(
                "rank_modes", m, modes.positions, modes.counts, *optional(modes.owners),
                *optional(order), merged, top_count, m, d, n_columns, width,
            )  # fmt: skip
            order, width = merged, width * MERGED_RUNS
        thinned = self._seeds.thin(modes.positions, limit_sq, modes.owners, tally, order[:most])
        found = tally.get()  # synchronize
        return thinned.places[: found[N_KEPT]], float(found.view(np.float64)[TOP_COUNT])

    def _tally(self) -> Array:
        return self._scratch.zeros(TOP_COUNT + 1, np.int64)


def _part(seeds: Modes, first: int, end: int) -> Modes:
    return Modes._make(None if field is None else field[first:end] for field in seeds)
