"""Arithmetic on one panel: `count` points wide, with whatever follows it in the spare lanes."""

from typing import Any

from fms.backends._numpy.runtime.routines import inlined, routine
from fms.backends._numpy.simd.pointers import Pointer, at, keep_small, smaller
from fms.backends._numpy.simd.registers import HELD, accumulate_held
from fms.backends._numpy.simd.vectors import (
    LANES,
    first_lanes,
    load,
    multiply_add,
    select,
    splat,
    store,
    sum_lanes,
)

BLOCKS_PER_FLUSH = 64
COLUMNS_PER_LOOK = 32


@routine
def distances_from(
    first: int, gaps: Any, panel: Pointer, count: int, d: int, position: Pointer, limits: Any
) -> Any:
    """Add the columns from `first` on to squared distances, until all are past their limits."""
    keep_small()
    a = b = c = splat(0.0, panel)
    j = first
    while j + 4 <= d:
        p, q = load(panel, j * count) - position[j], load(panel, (j + 1) * count) - position[j + 1]
        gaps, a = multiply_add(p, p, gaps), multiply_add(q, q, a)
        p, q = load(panel, (j + 2) * count), load(panel, (j + 3) * count)
        p, q = p - position[j + 2], q - position[j + 3]
        b, c, j = multiply_add(p, p, b), multiply_add(q, q, c), j + 4
        if j % COLUMNS_PER_LOOK == 0 and (gaps + a + (b + c) <= limits) == 0:
            j = d
    for rest in range(j, d):
        p = load(panel, rest * count) - position[rest]
        gaps = multiply_add(p, p, gaps)
    return gaps + a + (b + c)


@routine
def distances_to(panel: Pointer, count: int, d: int, position: Pointer) -> Any:
    """Squared distances to one position."""
    keep_small()
    gaps = splat(0.0, panel)
    for j in range(d):
        difference = load(panel, j * count) - position[j]
        gaps = multiply_add(difference, difference, gaps)
    return gaps


@inlined
def accumulate(panel: Pointer, count: int, d: int, weights: Any, partial: Pointer) -> None:
    """Add the points, weighted, and then their weights, to a panel of partial sums.

    A weight of zero leaves a point out, and is needed in the spare lanes.
    """
    for j in range(d):
        column = select(first_lanes(count), load(panel, j * count), 0.0)
        store(partial, j * LANES, multiply_add(column, weights, load(partial, j * LANES)))
    store(partial, d * LANES, load(partial, d * LANES) + weights)


@inlined
def accumulate_all(
    held: Any, panel: Pointer, count: int, d: int, weights: Any, partial: Pointer
) -> None:
    """As `accumulate`, for a panel whose first columns are held."""
    accumulate_held(held, d, weights, partial)
    done = smaller(d, HELD)
    accumulate(at(panel, done * count), count, d - done, weights, at(partial, done * LANES))


@routine
def flush(partial: Pointer, columns: int, total: Pointer) -> None:
    """Move partial sums into float64 totals, before their rounding adds up."""
    keep_small()
    for j in range(columns):
        total[j] += sum_lanes(load(partial, j * LANES))
        store(partial, j * LANES, splat(0.0, partial))


@routine
def add_scaled(total: Pointer, sums: Pointer, factor: float, length: int) -> None:
    """Add one row of float64 to another."""
    keep_small()
    whole = length & -LANES
    for j in range(0, whole, LANES):
        store(total, j, multiply_add(load(sums, j), splat(factor, sums), load(total, j)))
    for j in range(whole, length):
        total[j] += sums[j] * factor
