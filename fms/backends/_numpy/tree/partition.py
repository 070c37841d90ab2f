"""Partition a chunk of a node's rows by its split, keeping the rows of each in their order."""

import numpy as np

from fms.backends._numpy.runtime.atomics import add_to
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import BLOCKS_PER_FLUSH, accumulate_all, distances_from, flush
from fms.backends._numpy.simd.pointers import (
    Pointer,
    address_of,
    at,
    clear,
    copy,
    count_bits,
    keep_small,
    local,
    lowest_bit,
    smaller,
    typed_pointer,
)
from fms.backends._numpy.simd.registers import HELD, held_distance, hold
from fms.backends._numpy.simd.row_loader import LAYOUT_SIZE, ROWS
from fms.backends._numpy.simd.transpose import NARROW
from fms.backends._numpy.simd.vectors import (
    ALL_LANES,
    LANES,
    first_lanes,
    load,
    max_lane,
    maximum,
    select,
    splat,
    store,
    values_present,
)
from fms.backends._numpy.tree.leaf_panels import read_block
from fms.backends._numpy.tree.nearest_pivot import nearest_by_table, nearest_held, tabulate
from fms.backends._numpy.tree.nodes import PART_SUMS, PARTIAL, VALUES, Tree
from fms.backends._numpy.tree.row_copies import copy_rows
from fms.backends._numpy.tree.split_rule import BY_PIVOTS, SHELL_EDGES

CHUNK = 4096
"""Rows that are sorted at a time."""

# A chunk's tally has, for each of 16 parts: a count, the largest squared distance to its pivot,
# and d + 1 sums.
EXTENTS, SUMS = LANES, 2 * LANES


@routine
def sort_chunk(
    tree: Tree,
    start: int,
    stop: int,
    split: tuple[int, int, int],
    pivots: Pointer,
    work: Pointer,
    spare: Pointer,
    tally: Pointer,
    staged: Pointer,
) -> None:
    """Write a chunk of `order` to the same place in `spare`, sorted by part.

    Rows that are not summed are staged while they are in cache, if the count at `staged` allows.
    """
    keep_small()
    how, parts, summed = split
    d, extents, products = tree.d, at(work, VALUES * tree.slot), at(work, PARTIAL * tree.slot)
    sides, places, zero = local(np.uint8, CHUNK), local(np.int64, LANES), splat(0.0, work)
    partials = at(work, PART_SUMS * tree.slot)
    clear(places, LANES)
    clear(extents, LANES * LANES)
    clear(partials, summed * (d + 1) * LANES)
    clear(at(tally, SUMS), summed * (d + 1))
    by_table = how == BY_PIVOTS and not NARROW < d <= HELD
    if by_table:
        tabulate(pivots, parts, d, products)
    for first in range(start, stop, LANES):
        count = read_block(tree, at(tree.order, first), stop - first, work)
        gap = side = zero
        if by_table:  # before the block is held, as a call would empty the registers
            gap, side = nearest_by_table(work, d, pivots, parts, products, tree.slack)
        held = hold(work, LANES, d, ALL_LANES, work)
        if how == BY_PIVOTS and not by_table:
            gap, side = nearest_held(tree, held, pivots, parts)
        elif how != BY_PIVOTS:
            gap = held_distance(held, d, pivots)
            if d > HELD:
                gap = distances_from(HELD, gap, work, LANES, d, pivots, splat(np.inf, work))
            scaled = gap * (1 / tree.radius_sq)
            for edge in SHELL_EDGES:
                if (scaled <= edge * edge) == first_lanes(LANES):
                    break
                side = select(scaled <= edge * edge, side, side + 1.0)
        store(sides, first - start, side)
        present = values_present(side)
        while present:
            k, present = lowest_bit(present), present & (present - 1)
            mask = (side == k) & first_lanes(count)
            places[k] += count_bits(mask)
            extent = maximum(select(mask, gap, 0.0), load(extents, k * LANES))
            store(extents, k * LANES, extent + 0.0)  # the sum keeps LLVM from a slow masked store
            if k < summed:
                weights = load(work, d * LANES) if tree.width > d else splat(1.0, work)
                partial = at(partials, k * (d + 1) * LANES)
                accumulate_all(held, work, LANES, d, select(mask, weights, 0.0), partial)
        if first + count == stop or (first + count - start) % (BLOCKS_PER_FLUSH * LANES) == 0:
            flush(partials, summed * (d + 1), at(tally, SUMS))

    rows, room = at(tree.order, start), tree.layout[LAYOUT_SIZE + ROWS]
    if staged[0] <= room:
        n_open = stop - start
        for k in range(summed):
            n_open -= places[k]
        place = add_to(staged, 0, n_open)
        if n_open and place + n_open <= room:
            rows, end = local(np.int32, CHUNK), place
            for i in range(stop - start):
                rows[i] = tree.order[start + i]
                if sides[i] >= summed:
                    tree.originals[end], rows[i], end = rows[i], tree.layout[ROWS] + end, end + 1
            copy_rows(tree, place, n_open, work)

    place = start
    for k in range(parts):
        tally[k], tally[EXTENTS + k] = places[k], max_lane(load(extents, k * LANES))
        places[k], place = place, place + places[k]
    for first in range(start, stop, LANES):
        count, some = smaller(LANES, stop - first), at(sides, first - start)
        words = typed_pointer(address_of(some), np.int64)
        if count == LANES and words[0] == words[1] == np.int64(some[0]) * 0x0101010101010101:
            copy(at(spare, places[some[0]]), at(rows, first - start), LANES)
            places[some[0]] += LANES
        else:
            for lane in range(count):
                spare[places[some[lane]]] = rows[first - start + lane]
                places[some[lane]] += 1
