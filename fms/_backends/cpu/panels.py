"""Arithmetic on one panel: `count` points wide, with whatever follows it in the spare lanes."""

from typing import Any

from fms._backends.cpu.jit import inlined, routine
from fms._backends.cpu.pointers import at, keep_small, smaller
from fms._backends.cpu.simd import (
    LANES,
    first_lanes,
    load,
    minimum,
    multiply_add,
    select,
    splat,
    store,
    store_some,
    sum_lanes,
)
from fms._backends.cpu.tree import Pointer

BLOCKS_PER_FLUSH = 64
COLUMNS_PER_LOOK = 32


@inlined
def distances(
    panel: Pointer, count: int, d: int, one: Pointer, other: Pointer, limits: Any
) -> tuple[Any, Any]:
    """Squared distances to two positions; or, once all are past their limits, less than that.

    Differences, unlike dot products, lose nothing far from the origin. Two positions, each with a
    sum for even and for odd columns, keep the multipliers busy; and both round alike.
    """
    a = b = c = e = splat(0.0, panel)
    j, stop = 0, smaller(d, COLUMNS_PER_LOOK) & -2
    while True:
        while j < stop:
            even, odd = load(panel, 0), load(panel, count)
            p, q, r, s = even - one[j], odd - one[j + 1], even - other[j], odd - other[j + 1]
            a, b = multiply_add(p, p, a), multiply_add(q, q, b)
            c, e = multiply_add(r, r, c), multiply_add(s, s, e)
            panel, j = at(panel, 2 * count), j + 2
        if j + 1 >= d or (minimum(a + b, c + e) <= limits) == 0:
            break
        stop = smaller(d, j + COLUMNS_PER_LOOK) & -2
    if j < d:
        p, r = load(panel, 0) - one[j], load(panel, 0) - other[j]
        a, c = multiply_add(p, p, a), multiply_add(r, r, c)
    return a + b, c + e


@inlined
def products(panel: Pointer, count: int, d: int, positions: Any) -> tuple[Any, Any, Any, Any]:
    """Dot products with four positions; sums for even and odd columns keep the multipliers busy."""
    p, q, r, s = positions
    a = b = c = e = f = g = h = i = splat(0.0, panel)
    j = 0
    while j + 1 < d:
        even, odd = load(panel, 0), load(panel, count)
        a, b = multiply_add(even, splat(p[j], a), a), multiply_add(odd, splat(p[j + 1], a), b)
        c, e = multiply_add(even, splat(q[j], a), c), multiply_add(odd, splat(q[j + 1], a), e)
        f, g = multiply_add(even, splat(r[j], a), f), multiply_add(odd, splat(r[j + 1], a), g)
        h, i = multiply_add(even, splat(s[j], a), h), multiply_add(odd, splat(s[j + 1], a), i)
        panel, j = at(panel, 2 * count), j + 2
    if j < d:
        even = load(panel, 0)
        a, c = multiply_add(even, splat(p[j], a), a), multiply_add(even, splat(q[j], a), c)
        f, h = multiply_add(even, splat(r[j], a), f), multiply_add(even, splat(s[j], a), h)
    return a + b, c + e, f + g, h + i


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
def accumulate(
    panel: Pointer, count: int, d: int, mask: int, weights: Any, partial: Pointer
) -> None:
    """Add the masked points, weighted, and then their weights, to a panel of partial sums."""
    for j in range(d):
        before = load(partial, j * LANES)
        after = multiply_add(load(panel, j * count), weights, before)
        store(partial, j * LANES, select(mask, after, before))
    store(partial, d * LANES, load(partial, d * LANES) + select(mask, weights, 0.0))


@routine
def flush(partial: Pointer, columns: int, total: Pointer) -> None:
    """Move partial sums into float64 totals, before their rounding adds up."""
    keep_small()
    for j in range(columns):
        total[j] += sum_lanes(load(partial, j * LANES))
        store(partial, j * LANES, splat(0.0, partial))


@routine
def add_scaled(total: Pointer, sums: Pointer, factor: float, length: int) -> None:
    """Add one row of float64 to another; it reads, but does not write, past their ends."""
    keep_small()
    for j in range(0, length, LANES):
        after = multiply_add(load(sums, j), splat(factor, sums), load(total, j))
        store_some(total, j, after, first_lanes(smaller(LANES, length - j)))
