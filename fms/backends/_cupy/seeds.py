"""Copy and thin lists of seeds on the device."""

import math
from typing import Any, NamedTuple

import numpy as np

from fms.backends._bookkeeping import Modes
from fms.backends._cupy.kernels.common import WARP
from fms.backends._cupy.kernels.thin import GRID_COLUMNS, WAVE
from fms.backends._cupy.launch import Kernels, optional, plain
from fms.backends._cupy.scratch import Scratch
from fms.backends._protocol import Array

CELL_MARGIN = 2**-6
"""The share by which a cell of the grid is wider than the limit, to allow for rounding."""

MOST_BUCKETS = 2**30


class Thinned(NamedTuple):
    kept: Array
    """A mask, in the order of the thinning."""
    places: Array
    """Of those that were kept, in that order; the tally says how many of them count."""


class SeedKernels:
    """The kernels on seeds, with the memory of one call."""

    def __init__(self, kernels: Kernels, scratch: Scratch) -> None:
        self.kernels, self.scratch = kernels, scratch
        self._near = scratch.empty((WARP, WAVE), np.int64)

    def plain(self, seeds: Modes) -> Modes:
        return Modes._make(map(plain, seeds, self._types))

    def blank(self, m: int, d: int, owned: bool) -> Modes:
        """Return room for m seeds."""
        shapes = [(m, d)] + [(m,)] * (3 + owned)
        return Modes(*map(self.scratch.empty, shapes, self._types))

    def copy(self, seeds: Modes, places: Array | None, out: Modes) -> Modes:
        """Copy the seeds at some places, or all, into each field that `out` has."""
        m = next(field for field in out if field is not None).shape[0]
        d, steps = 0, (0, 0)
        if out.positions is not None:
            d = out.positions.shape[1]
            steps = (d, 1) if out.positions.flags.c_contiguous else (1, m)
        self.kernels.for_each(
            "take_seeds", m * max(1, d), *optional(plain(places, np.int64)), *self.plain(seeds),
            *out, m, d, *steps, out.counts is not None, out.owners is not None,
        )  # fmt: skip
        return out

    def copy_positions(self, positions: Array, places: Array | None, out: Array) -> Array:
        self.copy(Modes(positions, None, None, None), places, Modes(out, None, None, None))
        return out

    def take_positions(self, positions: Array, places: Array) -> Array:
        out = self.scratch.empty((places.size, positions.shape[1]), self.kernels.real)
        return self.copy_positions(positions, places, out)

    def as_columns(self, positions: Array) -> Array:
        columns = self.scratch.empty(positions.shape[::-1], self.kernels.real)
        self.copy_positions(positions, None, columns.T)
        return columns

    def thin(
        self,
        positions: Array,
        limit_sq: float,
        owners: Array | None,
        tally: Array,
        order: Array | None = None,
    ) -> Thinned:
        """Queue the thinning of all the positions, or of those in `order`; `tally` is zeroed."""
        real, scratch = self.kernels.real, self.scratch
        positions, owners = plain(positions, real), plain(owners, np.int64)
        m, d = (positions if order is None else order).shape[0], positions.shape[1]
        thinned = Thinned(scratch.empty(m, bool), scratch.empty(m, np.int64))
        buckets, chain, n_buckets = None, None, 0
        if m > WAVE and d <= GRID_COLUMNS and owners is None and real(limit_sq) > 0:
            n_buckets = min(MOST_BUCKETS, 2 ** m.bit_length())
            buckets, chain = scratch.zeros(n_buckets, np.int64), scratch.empty(m, np.int64)
        cell = math.sqrt(limit_sq) * (1 + CELL_MARGIN)
        # Farther out, rounding could use up the margin; all that lies there shares a cell.
        most_cells = CELL_MARGIN / 8 / float(np.finfo(real).eps)
        for start in range(0, m, WAVE):
            size = min(WAVE, m - start)
            chunks = math.ceil(size / WARP)
            self.kernels.launch(
                "thin_wave", (chunks, WARP if start else chunks), WARP,
                positions, *optional(order), *optional(owners), *thinned, tally, self._near,
                buckets, chain, n_buckets, start, size, d, float(limit_sq), cell, most_cells,
            )  # fmt: skip
        return thinned

    @property
    def _types(self) -> tuple[Any, ...]:
        return self.kernels.real, np.float64, np.int32, np.int8, np.int64
