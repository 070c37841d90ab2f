"""Kernels that look for a position near each point, or near each other position."""

import math
from typing import Any

from numpy import int32, uint32

from fms.backends._cupy.kernel_types import (
    WARP,
    Int8s,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_distance,
)

GROUP = 8
"""Positions that a thread measures for each read of its point."""

WAVE = 512
"""Positions that one launch of `thin_wave` settles."""


def label_points(cuda: Any, real: Any) -> Kernel:
    """Label each point with a position that has it within its limit.

    A block takes a tile, with a point to each thread. The threads first share out the positions,
    and list those that the tile's bounds cannot rule out. With `nearest`, the limits must be
    equal, and the label is the nearest position, the lowest of equals. Without it any will do,
    and a point that has a label keeps one. A slot whose row is -1 is skipped.
    """
    distance_sq = build_distance(cuda, real)

    def kernel(
        points: Reals,
        rows: Int64s,
        centers: Reals,
        radii: Reals,
        tile_owners: Int64s,
        positions: Reals,
        limits_sq: Reals,
        first_positions: Int64s,
        labels: Int64s,
        m: int,
        d: int,
        nearest: int,
        slack: Real,
    ) -> None:
        least = cuda.shared.array(WARP, real)
        flags = cuda.shared.array(WARP, int32)
        listed = cuda.shared.array(WARP, int32)
        slab = cuda.shared.array((WARP, GROUP), real, alignment=16)
        gaps_sq = cuda.local.array(GROUP, real)
        tile, t = cuda.blockIdx.x, cuda.threadIdx.x
        first, end = first_positions[tile_owners[tile]], first_positions[tile_owners[tile] + 1]
        row = rows[tile * WARP + t]
        at = tile * d
        label = labels[row] if row >= 0 else 0

        horizon = real(math.inf)  # no position beyond it, from the centre, is any point's nearest
        if nearest:
            for column in range(first + t, end, WARP):
                horizon = min(horizon, distance_sq(positions, column, m, centers, at, 1, d))
            least[t] = horizon
            cuda.syncthreads()  # every thread's least has been written
            for j in range(WARP):
                horizon = min(horizon, least[j])
            horizon = math.sqrt(horizon) + real(2) * radii[tile]

        best = real(math.inf)
        for base in range(first, end, WARP):
            if not nearest and cuda.syncthreads_and(int32(label >= 0)):
                break
            near = False
            if base + t < end:
                far = min(horizon, math.sqrt(limits_sq[base + t]) + radii[tile]) * slack
                near = not distance_sq(positions, base + t, m, centers, at, 1, d) > far * far
            flags[t] = near
            size = cuda.syncthreads_count(int32(near))
            if size == 0:
                continue
            if near:
                rank = 0
                for j in range(t):
                    rank += flags[j]
                listed[rank] = t
            cuda.syncthreads()  # the list has been written
            for start in range(0, size, GROUP):
                for j in range(GROUP):
                    gaps_sq[j] = real(0)
                for low in range(0, d, WARP):
                    if low + t < d:
                        for j in range(GROUP):
                            column = base + listed[min(start + j, size - 1)]
                            slab[t, j] = positions[(low + t) * m + column]
                    cuda.syncthreads()  # the group's slab has been written
                    for k in range(min(WARP, d - low)):
                        point = points[(at + low + k) * WARP + t]
                        for j in range(GROUP):
                            gap = slab[uint32(k), j] - point
                            gaps_sq[j] += gap * gap
                    cuda.syncthreads()  # the group's slab has been read
                for j in range(GROUP):
                    column = base + listed[min(start + j, size - 1)]
                    if gaps_sq[j] <= limits_sq[column] and (label < 0 or gaps_sq[j] < best):
                        label = column
                        best = gaps_sq[j]
        if row >= 0:
            labels[row] = label

    return kernel


def thin_wave(cuda: Any, real: Any) -> Kernel:
    """Drop the positions from `start` on that are near one kept in the wave before.

    The first block, which holds the next wave, then settles that wave one position at a time.
    """
    distance_sq = build_distance(cuda, real)

    def kernel(
        positions: Reals, owners: Int64s, kept: Int8s, m: int, d: int, start: int, limit_sq: Real
    ) -> None:
        flags = cuda.shared.array(WAVE, int32)
        t = cuda.threadIdx.x
        first = start + cuda.blockIdx.x * WAVE
        i = first + t
        alive = i < m and kept[i] != 0
        if alive and start > 0 and owners[start - 1] == owners[i]:
            for j in range(start - WAVE, start):
                if alive and kept[j] and owners[j] == owners[i]:
                    alive = distance_sq(positions, i, m, positions, j, m, d) > limit_sq
        if first == start:
            flags[t] = alive
            cuda.syncthreads()  # every flag has been written
            for j in range(min(WAVE, m - start)):
                if not flags[j]:
                    continue
                if alive and t > j and owners[start + j] == owners[i]:
                    alive = distance_sq(positions, i, m, positions, start + j, m, d) > limit_sq
                    flags[t] = alive
                cuda.syncthreads()  # this position's neighbours have been dropped
        if i < m:
            kept[i] = alive

    return kernel
