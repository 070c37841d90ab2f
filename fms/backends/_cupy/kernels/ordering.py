"""Kernels that give rows and seeds keys, so that a sort brings alike ones together."""

import math
from typing import Any

from numpy import int64

from fms.backends._bookkeeping import GOLDEN_STEP, RANKS
from fms.backends._cupy.kernels.common import (
    BLOCK,
    GROUP,
    WARP,
    Int16s,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_atomics,
    build_distance,
)
from fms.backends._cupy.kernels.tiles import N_TILES

KEY_BITS = 60

SHELLS = 32
"""Steps, of a factor of two each, in which squared distances from a pivot are told apart."""

MOST_GROUPS = 2**15 // SHELLS
"""Pivots in all the rounds, so that a key fits int16."""

ROW_BITS = 40
"""A nomination is a random priority above these bits, and a row within them; 0 is none."""


def z_order(cuda: Any, real: Any) -> Kernel:
    """Give each row its place on a Z-order curve through a grid that wraps round."""

    def kernel(points: Reals, keys: Int64s, n: int, d: int, cell: Real) -> None:
        row = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if row >= n:
            return
        key, bound = 0, real(2.0**KEY_BITS)
        for k in range(d):
            index: Any = int64(min(max(points[row * d + k] / cell, -bound), bound))
            place = k
            while place < KEY_BITS:
                key |= (index & 1) << place
                index >>= 1
                place += d
        keys[row] = key

    return kernel


def find_pivots(cuda: Any, real: Any) -> Kernel:
    """Key the rows that are still far from any pivot by the nearest of pivots `first` to `end`.

    A key is the pivot, and then the shell around it. Of the rows that stay far, a few at random
    become the next `n_next` pivots: those of a first round would miss small clusters.
    """
    _, raise_to, _ = build_atomics(cuda)

    def kernel(
        points: Reals,
        pivots: Int64s,
        keys: Int16s,
        least_sq: Reals,
        n: int,
        d: int,
        first: int,
        end: int,
        n_next: int,
        near_sq: Real,
        innermost_sq: Real,
    ) -> None:
        gaps_sq = cuda.local.array(GROUP, real)
        places = cuda.local.array(GROUP, int64)
        row = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if row >= n:
            return
        best = least_sq[row] if first else real(math.inf)
        if best <= near_sq:
            return
        nearest = int64(keys[row]) // SHELLS if first else 0
        for start in range(first, end, GROUP):
            nominations = 0
            for j in range(GROUP):
                gaps_sq[j] = real(0) if pivots[start + j] else real(math.inf)
                places[j] = (pivots[start + j] & ((1 << ROW_BITS) - 1)) * d
                nominations |= pivots[start + j]
            for k in range(d if nominations else 0):
                value = points[row * d + k]
                for j in range(GROUP):
                    gap = points[places[j] + k] - value
                    gaps_sq[j] += gap * gap
            for j in range(GROUP):
                if gaps_sq[j] < best:
                    nearest, best = start + j, gaps_sq[j]
        shell, outer_sq = 0, innermost_sq
        while shell < SHELLS - 1 and best > outer_sq:
            shell += 1
            outer_sq *= real(2)
        keys[row], least_sq[row] = nearest * SHELLS + shell, best
        if n_next and best > near_sq:
            rank = ((row & (RANKS // 2 - 1)) * GOLDEN_STEP) & (RANKS - 1)
            priority = ((rank >> 1) * GOLDEN_STEP) & (RANKS - 1)
            nomination = ((priority >> 12) + 1) << ROW_BITS | row
            raise_to(pivots, end + rank * n_next // RANKS, nomination)

    return kernel


def lay_out(cuda: Any, real: Any) -> Kernel:
    """Find where each pivot's rows begin among the sorted ones, and its first tile. One block."""

    def kernel(
        keys: Int16s,
        order: Int64s,
        edges: Int64s,
        first_tiles: Int64s,
        tally: Int64s,
        n: int,
        n_groups: int,
    ) -> None:
        for group in range(cuda.threadIdx.x, n_groups + 1, BLOCK):
            low, high = 0, n
            while low < high:
                middle = (low + high) >> 1
                if keys[order[middle]] < group * SHELLS:
                    low = middle + 1
                else:
                    high = middle
            edges[group] = low
        cuda.syncthreads()  # every edge has been written
        tiles, counted = 0, 0
        for group in range(cuda.threadIdx.x, n_groups + 1, BLOCK):
            while counted < group:
                tiles += (edges[counted + 1] - edges[counted] + WARP - 1) // WARP
                counted += 1
            first_tiles[group] = tiles
            if group == n_groups:
                tally[N_TILES] = tiles

    return kernel


def locate_seeds(cuda: Any, real: Any) -> Kernel:
    """Find a tile near each seed, among about `samples` of its member's."""
    distance_sq = build_distance(cuda, real)

    def kernel(
        centers: Reals,
        first_tiles: Int64s,
        seeds: Reals,
        owners: Int64s,
        owned: int,
        homes: Int64s,
        m: int,
        d: int,
        samples: int,
    ) -> None:
        i = cuda.blockIdx.x * WARP + cuda.threadIdx.x
        if i >= m:
            return
        owner = owners[i] if owned else 0
        first, end = first_tiles[owner], first_tiles[owner + 1]
        stride = (end - first) // samples + 1
        home, tile, best = first, first, real(math.inf)
        while tile < end:
            gap_sq = distance_sq(seeds, i * d, 1, centers, tile * d, 1, d)
            if gap_sq < best:
                home, best = tile, gap_sq
            tile += stride
        homes[i] = home

    return kernel
