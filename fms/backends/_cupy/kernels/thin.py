"""The kernel that drops each position near an earlier kept one, a wave of them at a time."""

from typing import Any

from numpy import int64

from fms.backends._bookkeeping import GOLDEN_STEP
from fms.backends._cupy.kernels.common import (
    WARP,
    DeviceFunction,
    Int8s,
    Int64s,
    Kernel,
    Real,
    Reals,
    build_arrival,
    build_atomics,
    build_distance,
    device_function,
)

WAVE = WARP * WARP

GRID_COLUMNS = 3
"""Up to here the 3**d cells around a position are fewer than WARP, the blocks that share them."""

N_KEPT, ARRIVALS = range(2)

DROPPED = 1 << WARP
"""The bit of a word of `near` that stands for all that earlier waves kept."""


def thin_wave(cuda: Any, real: Any) -> Kernel:
    """Settle `size` positions from `start` on, in `order`; append those that stay to `places`.

    Block (x, y) finds which of the y-th 32 positions are near each of the x-th 32, as the bits of a
    word. It also holds them against its share of those kept before: one adjacent cell of a hashed
    grid if there are `n_buckets`, or else every WARP-th. The last block reads the bits in order.
    """
    distance_sq, is_last = build_distance(cuda, real), build_arrival(cuda)
    bucket_of, (_, _, swap) = _build_hash(cuda, real), build_atomics(cuda)

    def kernel(
        positions: Reals, order: Int64s, ordered: int, owners: Int64s, owned: int,
        kept: Int8s, places: Int64s, tally: Int64s, near: Int64s,
        buckets: Int64s, chain: Int64s, n_buckets: int,
        start: int, size: int, d: int, limit_sq: Real, cell: Real, most_cells: Real,
    ) -> None:  # fmt: skip
        kept_bits = cuda.shared.array(WARP, int64)
        words = cuda.shared.array(WARP, int64)
        lane, part, n_kept = cuda.threadIdx.x, cuda.blockIdx.y, tally[N_KEPT]
        i = cuda.blockIdx.x * WARP + lane
        if i < size:
            own = order[start + i] if ordered else start + i
            word = 0
            for j in range(part * WARP, min(i, part * WARP + WARP)):
                other = order[start + j] if ordered else start + j
                if owned and owners[other] != owners[own]:
                    continue
                if distance_sq(positions, own * d, 1, positions, other * d, 1, d) <= limit_sq:
                    word |= 1 << (j - part * WARP)
            link = n_kept - part  # one past a place in `places`
            if n_buckets:
                bucket = bucket_of(positions, own, d, part, cell, most_cells, n_buckets)
                link = buckets[bucket] if bucket >= 0 else 0
            while link > 0:
                other = places[link - 1]
                if owned and owners[other] != owners[own]:
                    break
                if distance_sq(positions, own * d, 1, positions, other * d, 1, d) <= limit_sq:
                    word |= DROPPED
                    break
                link = chain[link - 1] if n_buckets else link - WARP
            near[part * WAVE + i] = word
        kept_bits[lane] = 0
        if not is_last(tally, ARRIVALS, cuda.gridDim.x * cuda.gridDim.y):
            return

        for chunk in range(cuda.gridDim.x):
            i = chunk * WARP + lane
            clash = 0 if i < size else DROPPED
            for other_chunk in range(cuda.gridDim.y if i < size else 0):
                clash |= near[other_chunk * WAVE + i] & (kept_bits[other_chunk] | DROPPED)
            words[lane] = DROPPED if clash else near[chunk * WAVE + i]
            cuda.syncthreads()  # the chunk's words have been written
            bits, place = 0, 0
            for j in range(WARP):
                place = n_kept if j == lane else place
                if words[j] & (bits | DROPPED) == 0:
                    bits |= 1 << j
                    n_kept += 1
            if lane == 0:
                kept_bits[chunk] = bits
            if i < size:
                kept[start + i] = bits >> lane & 1
            if bits >> lane & 1:
                own = order[start + i] if ordered else start + i
                places[place] = own
                if n_buckets:
                    bucket = bucket_of(positions, own, d, -1, cell, most_cells, n_buckets)
                    chain[place] = swap(buckets, bucket, place + 1)
            cuda.syncthreads()  # the chunk's words have been read
        if lane == 0:
            tally[N_KEPT] = n_kept

    return kernel


def _build_hash(cuda: Any, real: Any) -> DeviceFunction:
    """Build the bucket of a position's own cell, for -1, or of an adjacent one; -1 for no such."""

    def bucket_of(
        positions: Any, i: Any, d: Any, adjacent: Any, cell: Any, most_cells: Any, n_buckets: Any
    ) -> Any:
        key, digits = 0, adjacent
        for k in range(d):
            # Shifted to be positive, a coordinate rounds down as it becomes an integer.
            scaled = min(max(positions[i * d + k] / cell, -most_cells), most_cells)
            index = int64(scaled + most_cells)
            if adjacent >= 0:
                index += digits % 3 - 1
                digits //= 3
            key = (key * GOLDEN_STEP + (index & (n_buckets - 1))) & (n_buckets - 1)
        return -1 if digits > 0 else key

    return device_function(cuda, bucket_of)
