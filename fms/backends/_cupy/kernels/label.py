"""The kernel that looks for a position near each point: for coverage, and for the labels."""

import math
from typing import Any

from numpy import int32, int64, uint32

from fms.backends._cupy.kernels.common import (
    GROUP,
    WARP,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_atomics,
    build_distance,
    build_search,
    device_function,
)


def label_points(cuda: Any, real: Any) -> Kernel:
    """Label each point with a position that has it within its limit.

    A block takes a tile, with a point to each thread. The threads first share out the positions,
    and list those that the tile's bounds cannot rule out. With `nearest`, the limits must be
    equal, and the label is the nearest position, the lowest of equals; `totals` then gets each
    position's rows, and after them its weight in units of 1 / `weight_scale`. Without it any will
    do, and a point that has a label keeps one; `totals` gets the number of rows that have none,
    and `unlabelled` those rows. Positions are the columns of a (d, m) array.
    """
    distance_sq, count_under = build_distance(cuda, real), build_search(cuda)
    add, _, _ = build_atomics(cuda)

    def count_labels(
        totals: Any, m: Any, label: Any, weight: Any, own_labels: Any, own_weights: Any
    ) -> None:
        own_labels[cuda.threadIdx.x], own_weights[cuda.threadIdx.x] = label, weight
        cuda.syncthreads()  # every label has been written
        size, mass, leader = 0, 0, 0
        for j in range(WARP):
            if own_labels[j] == label:
                size, mass, leader = size + 1, mass + own_weights[j], j
        if label >= 0 and leader == cuda.threadIdx.x:
            add(totals, label, size)
            if mass:
                add(totals, m + label, mass)

    def list_rows(totals: Any, out: Any, row: Any, wanted: Any, chosen: Any, first: Any) -> None:
        chosen[cuda.threadIdx.x] = wanted
        size = cuda.syncthreads_count(int32(wanted))
        if size and cuda.threadIdx.x == 0:
            first[0] = add(totals, 0, int64(size))
        cuda.syncthreads()  # room has been made for the tile's rows
        if wanted:
            place = first[0]
            for j in range(cuda.threadIdx.x):
                place += chosen[j]
            out[place] = row

    tally_labels, tally_rows = (device_function(cuda, f) for f in (count_labels, list_rows))

    def kernel(
        points: Reals,
        weights: Reals,
        rows: Int64s,
        centers: Reals,
        radii: Reals,
        first_tiles: Int64s,
        n_members: int,
        positions: Reals,
        limits_sq: Reals,
        owners: Int64s,
        owned: int,
        labels: Int64s,
        totals: Int64s,
        unlabelled: Int64s,
        m: int,
        d: int,
        nearest: int,
        weight_scale: Real,
        slack: Real,
    ) -> None:
        least = cuda.shared.array(WARP, real)
        flags = cuda.shared.array(WARP, int32)
        listed = cuda.shared.array(WARP, int32)
        slab = cuda.shared.array((WARP, GROUP), real, alignment=16)
        own_labels, own_weights = cuda.shared.array(WARP, int64), cuda.shared.array(WARP, int64)
        gaps_sq = cuda.local.array(GROUP, real)
        tile, t = cuda.blockIdx.x, cuda.threadIdx.x
        first, end = 0, m
        if owned:
            member = count_under(first_tiles, n_members, tile + 1) - 1
            first, end = count_under(owners, m, member), count_under(owners, m, member + 1)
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
        if nearest:
            weight = int64(weights[tile * WARP + t] * weight_scale)
            tally_labels(totals, m, label if row >= 0 else -1, weight, own_labels, own_weights)
        else:
            tally_rows(totals, unlabelled, row, label < 0, own_labels, own_weights)

    return kernel
