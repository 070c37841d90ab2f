"""Test a leaf's points against seeds, and add up those in each window."""

import numpy as np

from fms.backends._numpy.queries.candidates import measure_gaps
from fms.backends._numpy.queries.step import EXTRA, PENDING, WITHIN, bell
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import BLOCKS_PER_FLUSH, accumulate_all, flush
from fms.backends._numpy.simd.pointers import (
    Pointer,
    address_of,
    at,
    keep_small,
    local,
    lowest_bit,
    pointer_to,
    smaller,
)
from fms.backends._numpy.simd.registers import HELD, held_chord, held_distance, hold
from fms.backends._numpy.simd.vectors import (
    LANES,
    first_lanes,
    load,
    select,
    splat,
    store,
)
from fms.backends._numpy.tree.nodes import START, STOP, Tree

FLAT, GAUSSIAN, ROUGH = range(3)

AT_ONCE = 63
"""Seeds that scan a leaf together: one for each bit of a mask."""


@routine
def scan_leaf(
    tree: Tree,
    row: Pointer,
    after: int,
    some: tuple[Pointer, int],
    seeds: Pointer,
    kernel: int,
    gaps: Pointer,
    partials: Pointer,
    totals: Pointer,
) -> None:
    """Test a leaf's points against some listed seeds; `after` is where the next node starts."""
    keep_small()
    (listed, n), d, stop = some, tree.d, np.int64(row[STOP])
    doubt = tree.doubt * (kernel != GAUSSIAN)  # its weights need every digit
    edge_sq = tree.radius_sq if kernel == FLAT else 4 * tree.radius_sq
    addresses = local(np.int64, AT_ONCE)
    for k in range(n):
        addresses[k] = address_of(at(seeds, (listed[k] >> LANES) * d))
    for first in range(row[START], stop, LANES):
        panel, width = at(tree.points, first * tree.width), smaller(LANES, stop - first)
        limits = select(first_lanes(width), splat(edge_sq + doubt, gaps), np.nan)
        following = at(tree.points, (first + LANES if first + LANES < stop else after) * tree.width)
        edges = select(first_lanes(width), splat(edge_sq, gaps), np.nan)
        given = load(panel, d * width) if tree.width > d else splat(1.0, gaps)
        hits = due = 0
        if d > HELD:
            measure_gaps(panel, width, d, seeds, listed, n, limits, doubt, gaps)
        held = hold(panel, width, d, first_lanes(width), following)
        for k in range(n):  # with no branch on the outcome, which would be mispredicted
            seed = pointer_to(addresses[k], seeds)
            if doubt:
                gap = held_chord(held, d, seed)
            else:
                gap = load(gaps, k * LANES) if d > HELD else held_distance(held, d, seed)
            store(gaps, k * LANES, gap)
            hits |= ((gap <= limits) != 0) << k
        while hits:
            k, hits = lowest_bit(hits), hits & (hits - 1)
            gap, number = load(gaps, k * LANES), listed[k] >> LANES
            if (gap <= limits) & (splat(edge_sq - doubt, gaps) < gap):
                exact = held_distance(held, d, pointer_to(addresses[k], seeds))
                gap = select(gap <= limits, exact, np.inf)
            total = at(totals, number * (d + EXTRA))
            partial = at(partials, number * (d + EXTRA) * LANES)
            weights = given
            if kernel != FLAT:
                within = select(gap <= edges * 0.25, weights, 0.0)
                store(partial, (d + WITHIN) * LANES, load(partial, (d + WITHIN) * LANES) + within)
                weights = weights * bell(gap, tree.radius_sq)
            accumulate_all(held, panel, width, d, select(gap <= edges, weights, 0.0), partial)
            total[d + PENDING] += 1
            due |= (total[d + PENDING] == BLOCKS_PER_FLUSH) << k
        while due:  # after the loop, as a call would empty the registers
            place, due = (listed[lowest_bit(due)] >> LANES) * (d + EXTRA), due & (due - 1)
            flush(at(partials, place * LANES), d + PENDING, at(totals, place))
            totals[place + d + PENDING] = 0
