"""Find the nearest pivot to each point of a block."""

from typing import Any

import numpy as np

from fms.backends._numpy.runtime.routines import inlined, routine
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    clear,
    keep_small,
)
from fms.backends._numpy.simd.registers import held_chord, held_distance
from fms.backends._numpy.simd.vectors import (
    LANES,
    load,
    minimum,
    multiply_add,
    select,
    splat,
    tagged,
    tags_of,
)
from fms.backends._numpy.tree.nodes import Tree


@inlined
def nearest_held(tree: Tree, held: Any, pivots: Pointer, parts: int) -> tuple[Any, Any]:
    """Return a bound on the squared distance to the nearest pivot, and its number."""
    d, least = tree.d, splat(np.inf, pivots)
    for k in range(parts):
        pivot = at(pivots, k * d)
        gap = held_chord(held, d, pivot) if tree.doubt else held_distance(held, d, pivot)
        least = minimum(tagged(gap, k), least)
    return least * (1 + tree.slack) + tree.doubt, tags_of(least)


@routine
def tabulate(pivots: Pointer, parts: int, d: int, table: Pointer) -> None:
    """Make a panel of -2 q and then |q|², for each pivot's offset q from the first."""
    keep_small()
    clear(table, (d + 1) * LANES)
    for k in range(parts):
        for j in range(d):
            offset = pivots[k * d + j] - pivots[j]
            table[j * LANES + k] = -2 * offset
            table[d * LANES + k] += offset * offset


@routine
def nearest_by_table(
    block: Pointer, d: int, pivots: Pointer, parts: int, table: Pointer, slack: float
) -> tuple[Any, Any]:
    """As `nearest_held`, for very few columns, or more than the registers hold.

    Products cost half as much as differences, and the bound allows for their rounding.
    """
    least = own = zero = splat(0.0, block)
    for k in range(0, parts, 8):
        q, own = at(table, d * LANES + k), zero
        a, b, c, e = splat(q[0], own), splat(q[1], own), splat(q[2], own), splat(q[3], own)
        f, g, h, i = splat(q[4], own), splat(q[5], own), splat(q[6], own), splat(q[7], own)
        for j in range(d):
            y, q = load(block, j * LANES) - pivots[j], at(table, j * LANES + k)
            own = multiply_add(y, y, own)
            a, b = multiply_add(y, splat(q[0], y), a), multiply_add(y, splat(q[1], y), b)
            c, e = multiply_add(y, splat(q[2], y), c), multiply_add(y, splat(q[3], y), e)
            f, g = multiply_add(y, splat(q[4], y), f), multiply_add(y, splat(q[5], y), g)
            h, i = multiply_add(y, splat(q[6], y), h), multiply_add(y, splat(q[7], y), i)
        a, c = minimum(tagged(a, k), tagged(b, k + 1)), minimum(tagged(c, k + 2), tagged(e, k + 3))
        f, h = (
            minimum(tagged(f, k + 4), tagged(g, k + 5)),
            minimum(tagged(h, k + 6), tagged(i, k + 7)),
        )
        least = minimum(minimum(minimum(a, c), minimum(f, h)), least)
    side = tags_of(least)  # a spare place in the table stands for the first pivot
    return own * (1 + 20 * slack) + least, select(side < parts, side, 0.0)
