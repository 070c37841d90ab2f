"""Kernels for the bookkeeping between bursts. They read seeds and lists of rows, never points."""

from typing import Any

from numpy import float64, int64

from fms.backends._bookkeeping import GOLDEN_STEP, QUICK_STEPS, RANKS
from fms.backends._cupy.kernels.common import (
    BLOCK,
    Float64s,
    Int8s,
    Int32s,
    Int64s,
    Kernel,
    Reals,
    build_atomics,
    device_function,
)
from fms.backends._protocol import CONVERGED, EMPTY, MOVING

MERGED_RUNS = 64
"""Sorted runs that one launch of `rank_modes` makes one of."""


def take_seeds(cuda: Any, real: Any) -> Kernel:
    """Copy m seeds, from `places`: d coordinates, and any of the other fields.

    The coordinates go to rows or to columns, by the steps given. A thread copies one.
    """

    def kernel(
        places: Int64s, placed: int,
        positions: Reals, counts: Float64s, steps: Int32s, states: Int8s, owners: Int64s,
        new_positions: Reals, new_counts: Float64s, new_steps: Int32s, new_states: Int8s,
        new_owners: Int64s,
        m: int, d: int, row_step: int, column_step: int, with_state: int, owned: int,
    ) -> None:  # fmt: skip
        value = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if value < m * d:
            i, k = value // d, value % d
            source = places[i] if placed else i
            new_positions[i * row_step + k * column_step] = positions[source * d + k]
        if value < m:
            source = places[value] if placed else value
            if with_state:
                new_counts[value] = counts[source]
                new_steps[value] = steps[source]
                new_states[value] = states[source]
            if owned:
                new_owners[value] = owners[source]

    return kernel


def sort_out(cuda: Any, real: Any) -> Kernel:
    """List the seeds that have ended and those that go on; tally both, and the most steps.

    One block, whose threads take a stretch of the seeds each.
    """

    def kernel(
        steps: Int32s,
        states: Int8s,
        ended: Int64s,
        moving: Int64s,
        tally: Int64s,
        m: int,
        max_iter: int,
    ) -> None:
        found = cuda.shared.array((3, BLOCK), int64)
        t, stretch = cuda.threadIdx.x, (m + BLOCK - 1) // BLOCK
        first, end = t * stretch, min(m, t * stretch + stretch)
        n_ended, n_moving = 0, 0
        most_steps: Any = 0
        for i in range(first, end):
            most_steps = max(most_steps, int64(steps[i]))
            if states[i] == MOVING and steps[i] < max_iter:
                n_moving += 1
            elif states[i] != EMPTY:
                n_ended += 1
        found[0, t], found[1, t], found[2, t] = n_ended, n_moving, most_steps
        cuda.syncthreads()  # every stretch has been counted
        n_ended, n_moving = 0, 0
        for other in range(t):
            n_ended += found[0, other]
            n_moving += found[1, other]
            most_steps = max(most_steps, found[2, other])
        for i in range(first, end):
            if states[i] == MOVING and steps[i] < max_iter:
                moving[n_moving] = i
                n_moving += 1
            elif states[i] != EMPTY:
                ended[n_ended] = i
                n_ended += 1
        if t == BLOCK - 1:
            tally[0], tally[1], tally[2] = n_ended, n_moving, most_steps

    return kernel


def rank_modes(cuda: Any, real: Any) -> Kernel:
    """Do one pass of a stable merge sort, on runs of `width`; `top_count` gets the first's count.

    The order is by owner, then by count and the first `n_columns` coordinates, both descending.
    """

    def compare(
        a: Any, b: Any, positions: Any, counts: Any, owners: Any, owned: Any, d: Any, n_columns: Any
    ) -> Any:
        if owned and owners[a] != owners[b]:
            return owners[a] < owners[b]
        if counts[a] != counts[b]:
            return counts[a] > counts[b]
        for k in range(n_columns):
            if positions[a * d + k] != positions[b * d + k]:
                return positions[a * d + k] > positions[b * d + k]
        return a < b

    precedes = device_function(cuda, compare)

    def kernel(
        positions: Reals, counts: Float64s, owners: Int64s, owned: int,
        order: Int64s, ordered: int, new_order: Int64s, top_count: Float64s,
        m: int, d: int, n_columns: int, width: int,
    ) -> None:  # fmt: skip
        i = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if i >= m:
            return
        own = order[i] if ordered else i
        run = i - i % (width * MERGED_RUNS)
        place, end = run, min(m, run + width * MERGED_RUNS)
        while run < end:
            low, high = run, min(run + width, end)
            while low < high:
                middle = (low + high) >> 1
                other = order[middle] if ordered else middle
                if precedes(other, own, positions, counts, owners, owned, d, n_columns):
                    low = middle + 1
                else:
                    high = middle
            place += low - run
            run += width
        new_order[place] = own
        if place == 0:
            top_count[0] = counts[own]

    return kernel


def rank_rows(cuda: Any, real: Any) -> Kernel:
    """Give rows the ranks of `Bookkeeper.draw`, and tally those at or under the bar."""
    add, _, _ = build_atomics(cuda)

    def kernel(rows: Int64s, ranks: Int64s, tally: Int64s, m: int, salt: int, bar: int) -> None:
        i = cuda.blockIdx.x * BLOCK + cuda.threadIdx.x
        if i < m:
            rank = ((rows[i] & (RANKS // 2 - 1)) * GOLDEN_STEP + salt) & (RANKS - 1)
            ranks[i] = rank
            if rank <= bar:
                add(tally, 0, 1)

    return kernel


def sum_shares(cuda: Any, real: Any) -> Kernel:
    """Find the two sums of `Bookkeeper.shares`. One block."""

    def kernel(
        counts: Float64s,
        steps: Int32s,
        states: Int8s,
        weights: Reals,
        weighted: int,
        totals: Float64s,
        m: int,
    ) -> None:
        parts = cuda.shared.array((2, BLOCK), float64)
        t = cuda.threadIdx.x
        total, total_sq = 0.0, 0.0
        for i in range(t, m, BLOCK):
            if states[i] == CONVERGED and steps[i] <= QUICK_STEPS and counts[i] > 0:
                share = (float64(weights[i]) if weighted else 1.0) / counts[i]
                total += share
                total_sq += share * share
        parts[0, t], parts[1, t] = total, total_sq
        cuda.syncthreads()  # every part has been written
        if t < 2:
            total = 0.0
            for other in range(BLOCK):
                total += parts[t, other]
            totals[t] = total

    return kernel
