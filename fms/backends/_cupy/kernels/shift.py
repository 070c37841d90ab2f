"""A burst of steps in one launch.

A block is one warp, with a seed to each thread. Its job is to load those seeds, or to sum their
windows over one split of the tiles in one step. The last block to finish a step adds up the splits
and moves the seeds. The order of every sum is fixed by the cloud alone, so a seed's path depends
neither on the other seeds nor on the size of the GPU.

Blocks take their jobs by ticket, in the order of the steps, and not by their index. So a block
only ever waits for blocks that are running or done, however few the GPU holds at a time.
"""

import math
from typing import Any

from numpy import int32, int64

from fms.backends._cupy.kernels.common import (
    WARP,
    DeviceFunction,
    Float64s,
    Int8s,
    Int32s,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_arrival,
    build_atomics,
    build_distance,
    build_fence,
    device_function,
)
from fms.backends._cupy.kernels.windows import SLAB, build_sums
from fms.backends._protocol import CONVERGED, EMPTY, MOVING

FAN_IN, LEVELS = 16, 3
"""Splits are added up in a tree of this shape."""

LINE = 16
"""Counters in a cache line. One that blocks wait on has a line to itself."""

TICKETS, STILL_MOVING = range(2)
"""The first line of counters. Then each warp of seeds has a line for its progress, and its tree."""

ALL_ENDED = 2**31


def counters_for_each_warp(splits: int) -> int:
    return LINE + math.ceil(math.ceil(splits / FAN_IN) * LEVELS / LINE) * LINE


def shift(cuda: Any, real: Any, gaussian: bool) -> Kernel:
    """Give up to `n_steps` to m seeds: those from `base` on, in `order`."""
    sum_window, add_splits = build_sums(cuda, real, gaussian), _build_adding(cuda, real)
    move, fence = _build_move(cuda, real), build_fence(cuda)
    add, raise_to, _ = build_atomics(cuda)

    def kernel(
        points: Reals, weights: Reals, centers: Reals, radii: Reals, sums: Reals, masses: Reals,
        first_tiles: Int64s,
        given: Reals, steps_before: Int32s, resumed: int, owners: Int64s, owned: int,
        order: Int64s, ordered: int,
        positions: Reals, counts: Float64s, steps: Int32s, states: Int8s,
        sinks: Reals, sink_limits_sq: Reals, n_sinks: int,
        seeds: Reals, partials: Reals, counters: Int64s, counters_each: int,
        base: int, m: int, d: int, splits: int, n_steps: int, fresh: int, cosine: int,
        radius: Real, radius_sq: Real, rough_radius: Real, slack: Real, tolerance_sq: Real,
    ) -> None:  # fmt: skip
        # numba-cuda-mlir 0.6 cannot declare shared memory in a device function.
        slab = cuda.shared.array((SLAB, WARP), real, alignment=16)
        tile_weights = cuda.shared.array(WARP, real, alignment=16)
        ticket = cuda.shared.array(1, int64)
        lane = cuda.threadIdx.x
        if lane == 0:
            ticket[0] = add(counters, TICKETS, 1)
        cuda.syncthreads()  # the ticket has been written
        warps = (m + WARP - 1) // WARP
        step, warp, split = 0, ticket[0], 0
        if warp >= warps:
            job = warp - warps
            step, warp, split = job // splits // warps + 1, job // splits % warps, job % splits
        progress, i = LINE + warp * counters_each, warp * WARP + lane
        row = base + min(i, m - 1)
        row = order[row] if ordered else row

        if step == 0:
            if i < m:
                for k in range(d):
                    value = given[row * d + k] if fresh else positions[row * d + k]
                    seeds[k * m + i], positions[row * d + k] = value, value
                if fresh:
                    steps[row] = steps_before[row] if resumed else 0
                    counts[row], states[row] = 0, MOVING
        else:
            reached = 0
            while lane == 0 and reached < step:
                reached = add(counters, progress, 0)
            if cuda.syncthreads_or(int32(reached == ALL_ENDED)):
                return
            fence()
            owner, first_member, last_member = -1, 0, 0
            if i < m and states[row] == MOVING:
                owner = owners[row] if owned else 0
            if owned:  # `order` keeps the owners ascending
                first_member = owners[base + warp * WARP]
                last_member = owners[base + min(warp * WARP + WARP, m) - 1]
            sum_window(
                points, weights, centers, radii, sums, masses, first_tiles, seeds, partials,
                split * (d + 2) * m + i, i, m, d, owner, first_member, last_member, split, splits,
                radius, radius_sq, rough_radius, slack, slab, tile_weights,
            )  # fmt: skip
            if not add_splits(partials, counters, progress + LINE, split, splits, i, m, d, owner):
                return
            if owner >= 0:
                steps[row] += 1
                counts[row] = partials[(d + 1) * m + i]
                states[row] = move(
                    partials, seeds, i, m, d, cosine, tolerance_sq, sinks, sink_limits_sq, n_sinks
                )
                for k in range(d):
                    positions[row * d + k] = seeds[k * m + i]

        moving = i < m and states[row] == MOVING
        fence()
        any_moving = cuda.syncthreads_or(int32(moving))
        if lane == 0:
            raise_to(counters, progress, step + 1 if any_moving else ALL_ENDED)
            if any_moving and step == n_steps:
                add(counters, STILL_MOVING, 1)

    return kernel


def _build_adding(cuda: Any, real: Any) -> DeviceFunction:
    """Build the adding up of the splits into the first; it is true for the block that ends it."""
    is_last = build_arrival(cuda)

    def add_splits(
        partials: Any, counters: Any, tree: Any, split: Any, splits: Any,
        i: Any, m: Any, d: Any, owner: Any,
    ) -> Any:  # fmt: skip
        span, level = 1, 0
        while span < splits:
            first = split - split % (span * FAN_IN)
            parts = min(FAN_IN, (splits - first + span - 1) // span)
            if not is_last(counters, tree + first // FAN_IN * LEVELS + level, parts):
                return False
            out, apart = first * (d + 2) * m + i, span * (d + 2) * m
            filled = 0
            for part in range(parts if owner >= 0 else 0):
                if partials[out + part * apart + d * m] > real(0):
                    filled |= 1 << part
            for k in range(d + 2 if filled > 1 else 0):
                total = real(0)
                for part in range(FAN_IN):
                    if filled >> part & 1:
                        total += partials[out + part * apart + k * m]
                partials[out + k * m] = total
            span *= FAN_IN
            level += 1
        return True

    return device_function(cuda, add_splits)


def _build_move(cuda: Any, real: Any) -> DeviceFunction:
    """Build the move of seed i to its mean, which returns its new state."""
    distance_sq = build_distance(cuda, real)

    def move(
        totals: Any, seeds: Any, i: Any, m: Any, d: Any, cosine: Any, tolerance_sq: Any,
        sinks: Any, sink_limits_sq: Any, n_sinks: Any,
    ) -> Any:  # fmt: skip
        mass = totals[d * m + i]
        if mass == real(0):
            return EMPTY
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
        if moved_sq <= tolerance_sq:
            return CONVERGED
        for j in range(n_sinks):
            if distance_sq(seeds, i, m, sinks, j * d, 1, d) <= sink_limits_sq[j]:
                return EMPTY
        return MOVING

    return device_function(cuda, move)
