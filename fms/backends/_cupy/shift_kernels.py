"""The shift step: `sum_windows`, then `add_splits`, then `move_seeds`.

`rows` gives each seed's place in the arrays of the whole call. Sums are (d + 2, m): the
coordinates, then the kernel's mass, then the window count. The order of every sum is fixed by the
cloud alone, so a seed's path depends neither on the other seeds nor on the size of the GPU.
"""

import math
from typing import Any

from numpy import int32, uint32

from fms.backends._cupy.kernel_types import (
    WARP,
    Int8s,
    Int32s,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_distance,
    device_function,
)
from fms.backends._protocol import CONVERGED, EMPTY, MOVING

SLAB = 32
"""Dimensions of a tile that are in shared memory at a time."""

MOST_PARTS = 16
"""Warps that share the splits in `add_splits`."""


def sum_windows(cuda: Any, real: Any, gaussian: bool) -> Kernel:
    """Sum each seed's window over one split of the tiles.

    A block is one warp, with a seed to each thread, and takes every `splits`-th tile. A thread
    holds its distances to a tile's points in registers while the dimensions go by in slabs,
    turns them into weights, and lets the slabs go by again for the weighted sum. So the registers
    do not depend on d. The coordinates in `partials` are left unwritten where the mass is zero.
    """
    distance_sq = build_distance(cuda, real)
    reach_in_radii = 2 if gaussian else 1

    def load(slab: Any, points: Any, first_line: Any, lines: Any) -> None:
        lane = uint32(cuda.threadIdx.x)
        for k in range(lines):
            slab[uint32(k), lane] = points[(first_line + k) * WARP + lane]

    def weigh(gap_sq: Any, radius_sq: Any, decay: Any) -> Any:
        if gaussian:
            height = math.exp(gap_sq * decay)
            return height if gap_sq <= real(4) * radius_sq else real(0)
        return real(1) if gap_sq <= radius_sq else real(0)

    stage, height_at = device_function(cuda, load), device_function(cuda, weigh)

    def kernel(
        points: Reals,
        weights: Reals,
        centers: Reals,
        radii: Reals,
        sums: Reals,
        masses: Reals,
        first_tiles: Int64s,
        seeds: Reals,
        rows: Int64s,
        owners: Int64s,
        states: Int8s,
        partials: Reals,
        m: int,
        d: int,
        radius: Real,
        radius_sq: Real,
        rough_radius: Real,
        slack: Real,
    ) -> None:
        slab = cuda.shared.array((SLAB, WARP), real, alignment=16)
        tile_weights = cuda.shared.array(WARP, real, alignment=16)
        held = cuda.local.array(WARP, real)
        first = cuda.blockIdx.x * WARP
        lane = cuda.threadIdx.x
        i = first + lane
        split = cuda.blockIdx.y
        splits = cuda.gridDim.y
        out = split * (d + 2) * m + i
        owner = -1
        if i < m and states[rows[i]] == MOVING:
            owner = owners[rows[i]]
        mass = real(0)
        count = real(0)
        decay = real(-2) / radius_sq

        for member in range(owners[rows[first]], owners[rows[min(first + WARP, m) - 1]] + 1):
            if not cuda.syncthreads_or(int32(owner == member)):
                continue
            tile = first_tiles[member] + split - splits
            while tile + splits < first_tiles[member + 1]:
                tile += splits
                cut = False  # by the edge of this seed's window
                if owner == member:
                    gap_sq = distance_sq(seeds, i, m, centers, tile * d, 1, d)
                    far = (real(reach_in_radii) * radius + radii[tile]) * slack
                    room = radius / slack - radii[tile] * slack
                    if gaussian:
                        whole = radii[tile] <= rough_radius
                    else:
                        whole = room > real(0) and gap_sq <= room * room
                    if whole:
                        height = height_at(gap_sq, radius_sq, decay)
                        if height * masses[tile] > real(0):
                            for k in range(d):
                                before = partials[out + k * m] if mass > real(0) else real(0)
                                partials[out + k * m] = before + height * sums[tile * d + k]
                            mass += height * masses[tile]
                            count += masses[tile] if gap_sq <= radius_sq else real(0)
                    else:
                        cut = not gap_sq > far * far
                if not cuda.syncthreads_or(int32(cut)):
                    continue

                for j in range(WARP):
                    held[j] = real(0)
                for low in range(0, d, SLAB):
                    cuda.syncthreads()  # the last slab has been read
                    stage(slab, points, tile * d + low, min(SLAB, d - low))
                    tile_weights[lane] = weights[tile * WARP + lane]
                    cuda.syncthreads()  # the slab to measure has been written
                    if cut:
                        for k in range(min(SLAB, d - low)):
                            at = seeds[(low + k) * m + i]
                            for j in range(WARP):
                                gap = slab[uint32(k), j] - at
                                held[j] += gap * gap

                added = real(0)
                if cut:
                    for j in range(WARP):
                        count += tile_weights[j] if held[j] <= radius_sq else real(0)
                        held[j] = tile_weights[j] * height_at(held[j], radius_sq, decay)
                        added += held[j]
                if not cuda.syncthreads_or(int32(added > real(0))):
                    continue

                for low in range(0, d, SLAB):
                    if d > SLAB:
                        cuda.syncthreads()  # the slab before has been summed
                        stage(slab, points, tile * d + low, min(SLAB, d - low))
                        cuda.syncthreads()  # the slab to sum has been written
                    if added > real(0):
                        for k in range(min(SLAB, d - low)):
                            place = out + (low + k) * m
                            before = partials[place] if mass > real(0) else real(0)
                            even = real(0)
                            odd = real(0)
                            for j in range(WARP // 2):
                                even += held[2 * j] * slab[uint32(k), 2 * j]
                                odd += held[2 * j + 1] * slab[uint32(k), 2 * j + 1]
                            partials[place] = before + (even + odd)
                mass += added

        if owner >= 0:
            partials[out + d * m] = mass
            partials[out + (d + 1) * m] = count

    return kernel


def add_splits(cuda: Any, real: Any) -> Kernel:
    """Add up the splits: a block takes one row of the sums for a warp's width of seeds."""
    most_threads = MOST_PARTS * WARP

    def kernel(
        partials: Reals, rows: Int64s, states: Int8s, totals: Reals, m: int, d: int, splits: int
    ) -> None:
        parts = cuda.shared.array(most_threads, real)
        k = cuda.blockIdx.x
        lane, part = cuda.threadIdx.x, cuda.threadIdx.y
        i = cuda.blockIdx.y * WARP + lane
        moving = i < m and states[rows[i]] == MOVING
        total = real(0)
        if moving:
            for split in range(part, splits, MOST_PARTS):
                if partials[(split * (d + 2) + d) * m + i] > real(0):
                    total += partials[(split * (d + 2) + k) * m + i]
        parts[part * WARP + lane] = total
        cuda.syncthreads()  # every part has been written
        if moving and part == 0:
            for other in range(1, cuda.blockDim.y):
                total += parts[other * WARP + lane]
            totals[k * m + i] = total

    return kernel


def move_seeds(cuda: Any, real: Any) -> Kernel:
    """Move each seed to its mean, in `seeds` and in `positions`, and settle its state."""
    distance_sq = build_distance(cuda, real)

    def kernel(
        totals: Reals,
        seeds: Reals,
        rows: Int64s,
        positions: Reals,
        counts: Reals,
        steps: Int32s,
        states: Int8s,
        sinks: Reals,
        sink_limits_sq: Reals,
        n_sinks: int,
        m: int,
        d: int,
        cosine: int,
        tolerance_sq: Real,
    ) -> None:
        i = cuda.blockIdx.x * WARP + cuda.threadIdx.x
        if i >= m or states[rows[i]] != MOVING:
            return
        row = rows[i]
        steps[row] += 1
        counts[row] = totals[(d + 1) * m + i]
        mass = totals[d * m + i]
        if mass == real(0):
            states[row] = EMPTY
            return
        length = real(1)
        if cosine:
            length_sq = real(0)
            for k in range(d):
                mean = totals[k * m + i] / mass
                length_sq += mean * mean
            length = math.sqrt(length_sq)
        moved_sq = real(0)
        if length > real(0):
            for k in range(d):
                mean = totals[k * m + i] / mass / length
                gap = mean - seeds[k * m + i]
                moved_sq += gap * gap
                seeds[k * m + i] = mean
                positions[row * d + k] = mean
        if moved_sq <= tolerance_sq:
            states[row] = CONVERGED
            return
        for j in range(n_sinks):
            if distance_sq(seeds, i, m, sinks, j * d, 1, d) <= sink_limits_sq[j]:
                states[row] = EMPTY
                return

    return kernel


def locate_seeds(cuda: Any, real: Any) -> Kernel:
    """Find a tile near each seed, among about `samples` of its member's."""
    distance_sq = build_distance(cuda, real)

    def kernel(
        centers: Reals,
        first_tiles: Int64s,
        seeds: Reals,
        owners: Int64s,
        homes: Int64s,
        m: int,
        d: int,
        samples: int,
    ) -> None:
        i = cuda.blockIdx.x * WARP + cuda.threadIdx.x
        if i >= m:
            return
        first, end = first_tiles[owners[i]], first_tiles[owners[i] + 1]
        stride = (end - first) // samples + 1
        home, tile, best = first, first, real(math.inf)
        while tile < end:
            gap_sq = distance_sq(seeds, i, m, centers, tile * d, 1, d)
            if gap_sq < best:
                home, best = tile, gap_sq
            tile += stride
        homes[i] = home

    return kernel
