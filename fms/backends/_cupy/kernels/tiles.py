"""Kernels that read the rows, and put them into tiles of WARP with a bounding ball and a sum."""

import math
from typing import Any

from numpy import int64

from fms.backends._cupy.kernels.common import (
    BLOCK,
    WARP,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_atomics,
    build_search,
)

SLACK = 2**-12
"""Added to each radius, as a share of itself and of the window's."""

UNUSABLE, FROM_FIRST_BAD, N_TILES = range(3)
"""The tally of a tiling: rows that are no seeds, rows from the first that is not finite, tiles."""


def load_rows(cuda: Any, real: Any) -> Kernel:
    """Copy strided rows to `points`, at unit length under cosine.

    A row's weight is -1 if it takes no part, and its mark is -1 if it needs coverage.
    """
    add, raise_to, _ = build_atomics(cuda)

    def kernel(
        x: Reals,
        row_step: int,
        column_step: int,
        given_weights: Reals,
        weighted: int,
        points: Reals,
        weights: Reals,
        marks: Int64s,
        tally: Int64s,
        n: int,
        d: int,
        cosine: int,
    ) -> None:
        row = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if row >= n:
            return
        largest, finite = real(0), True
        for k in range(d):
            size = abs(x[row * row_step + k * column_step])
            finite = finite and size < real(math.inf)
            largest = max(largest, size)
        if not finite:
            raise_to(tally, FROM_FIRST_BAD, n - row)
        live = finite and (cosine == 0 or largest > real(0))
        length_sq = real(0)
        if live and cosine:
            for k in range(d):
                value = x[row * row_step + k * column_step] / largest  # keeps squares in range
                length_sq += value * value
        length = math.sqrt(length_sq)
        for k in range(d):
            value = x[row * row_step + k * column_step] if live else real(0)
            points[row * d + k] = value / largest / length if live and cosine else value
        weight = given_weights[row] if weighted else real(1)
        weights[row] = weight if live else real(-1)
        if live and weight > real(0):
            marks[row] = -1
        else:
            marks[row] = 0
            add(tally, UNUSABLE, 1)

    return kernel


def fill_tiles(cuda: Any, real: Any) -> Kernel:
    """Give the ordered rows between each two edges tiles of their own; a block fills a tile.

    Padding repeats the last row, with no weight. Its row is -1, as is that of a zero row.
    """
    count_under = build_search(cuda)

    def kernel(
        points: Reals,
        row_weights: Reals,
        order: Int64s,
        ordered: int,
        edges: Int64s,
        first_tiles: Int64s,
        n_groups: int,
        tiled: Reals,
        weights: Reals,
        centers: Reals,
        radii: Reals,
        sums: Reals,
        masses: Reals,
        rows: Int64s,
        d: int,
        radius: Real,
    ) -> None:
        own_rows = cuda.shared.array(WARP, int64)
        own_weights = cuda.shared.array(WARP, real)
        gaps_sq = cuda.shared.array(WARP, real)
        tile, lane = cuda.blockIdx.x, cuda.threadIdx.x
        group = count_under(first_tiles, n_groups, tile + 1) - 1
        rank, last = edges[group] + (tile - first_tiles[group]) * WARP + lane, edges[group + 1] - 1
        row = order[min(rank, last)] if ordered else min(rank, last)
        weight = row_weights[row] if rank <= last else real(-1)
        own_rows[lane], own_weights[lane] = row, weight
        rows[tile * WARP + lane] = row if weight >= real(0) else -1
        weights[tile * WARP + lane] = max(weight, real(0))
        cuda.syncthreads()  # every row has been listed

        mass, heaviest = real(0), 0
        for j in range(WARP):
            mass += max(own_weights[j], real(0))
            if own_weights[j] > own_weights[heaviest]:
                heaviest = j
        for k in range(lane, d, WARP):
            origin = points[own_rows[heaviest] * d + k]  # offsets from it add up with less rounding
            pull = real(0)
            for j in range(WARP):
                pull += max(own_weights[j], real(0)) * (points[own_rows[j] * d + k] - origin)
            sums[tile * d + k] = mass * origin + pull
            centers[tile * d + k] = origin + pull / mass if mass > real(0) else origin
        cuda.syncthreads()  # the centre has been written

        gap_sq = real(0)
        for k in range(d):
            value = points[row * d + k]
            tiled[(tile * d + k) * WARP + lane] = value
            gap = value - centers[tile * d + k]
            gap_sq += gap * gap
        gaps_sq[lane] = gap_sq if weight >= real(0) else real(0)
        cuda.syncthreads()  # every distance has been written
        if lane == 0:
            farthest_sq = real(0)
            for j in range(WARP):
                farthest_sq = max(farthest_sq, gaps_sq[j])
            radii[tile] = math.sqrt(farthest_sq) * real(1 + SLACK) + real(SLACK) * radius
            masses[tile] = mass

    return kernel
