"""Distance, window test and sum, in one walk down the tree.

Seeds walk in packets, so that each panel is fetched once for all that need it. A seed's sums are
its own and are added in the tree's order, so its company makes no difference to it.
"""

import math
from typing import Any

import numpy as np

from fms._backends.cpu.atomics import observe
from fms._backends.cpu.candidates import VISIT, in_strip, measure_gaps, narrow, push
from fms._backends.cpu.panels import BLOCKS_PER_FLUSH, accumulate, add_scaled, flush
from fms._backends.cpu.pointers import (
    address_of,
    at,
    keep_small,
    local,
    lowest_bit,
    pointer_to,
    smaller,
)
from fms._backends.cpu.reading import store_leaf
from fms._backends.cpu.registers import HELD, accumulate_held, held_distance, held_product, hold
from fms._backends.cpu.routines import inlined, routine
from fms._backends.cpu.simd import (
    LANES,
    exp_near_zero,
    first_lanes,
    load,
    multiply_add,
    select,
    splat,
    store,
)
from fms._backends.cpu.tasks import RUNNING
from fms._backends.cpu.tree import CHILD, FIELDS, N_CHILDREN, START, STOP, VALUES, Pointer, Tree
from fms._backends.protocol import ROUGH_RADIUS

FLAT, GAUSSIAN, ROUGH = range(3)

# A seed's totals, after the d coordinates of its sum.
WEIGHT, WITHIN, PENDING = range(3)
EXTRA = 3

AT_ONCE = 63
"""Seeds that scan a leaf together: one for each bit of a mask."""


@routine
def sum_windows(
    tree: Tree,
    queue: Pointer,
    room: tuple[Pointer, Pointer, Pointer, Pointer, Pointer],
    low: int,
    high: int,
    seeds: Pointer,
    kernel: int,
    totals: Pointer,
) -> None:
    """Walk from the one visit on the stack, and add up its seeds' windows within one strip."""
    keep_small()
    work, stack, entries, gaps, partials = room
    d, factors, n_seeds = tree.d, at(work, VALUES * tree.slot), stack[2]
    doubt = tree.doubt * (kernel != GAUSSIAN)  # its weights need every digit
    radius = math.sqrt(tree.radius_sq)
    edge_sq = splat(tree.radius_sq if kernel == FLAT else 4 * tree.radius_sq, work)
    outer = (radius if kernel == FLAT else 2 * radius) * (1 + tree.slack)
    inner = splat(radius * (1 - tree.slack), work)
    store(factors, 0, splat(1.0, work))
    height = 1
    while height and observe(queue, RUNNING):
        height -= 1
        visit = at(stack, height * VISIT)
        row, begin, end = at(tree.nodes, visit[0] * FIELDS), visit[2], narrow(entries, visit)
        listed, n, count = at(entries, begin), end - begin, np.int64(row[N_CHILDREN])
        if count:
            eldest = np.int64(row[CHILD])
            panel = at(tree.bounds, eldest * (d + 1))
            radii = load(panel, d * count)
            reaching, beginning = in_strip(tree.nodes, row, low, high)
            reach = select(reaching, (radii + outer) * (radii + outer) + doubt, -np.inf)
            # A node wholly inside a flat window adds its sum, as does a small one in a rough step.
            if kernel == FLAT:
                core = select(radii < inner, (inner - radii) * (inner - radii) - doubt, -np.inf)
            else:
                core = select((radii <= ROUGH_RADIUS * radius) * (kernel == ROUGH), reach, -np.inf)
            measure_gaps(panel, count, d, seeds, listed, n, reach, doubt, gaps)
            opened = 0
            for k in range(n):
                gap = load(gaps, k * LANES)
                whole = gap <= core
                listed[k] |= (gap <= reach) & ~whole
                opened |= listed[k]
                whole &= beginning
                if whole and kernel == ROUGH:
                    store(factors, 0, select(gap <= edge_sq, _bell(gap, tree.radius_sq), 0.0))
                total = at(totals, (listed[k] >> LANES) * (d + EXTRA))
                while whole:
                    lane = lowest_bit(whole)
                    sums = at(tree.sums, (eldest + lane) * (d + 1))
                    add_scaled(total, sums, np.float64(factors[lane]), d + 1)
                    if kernel == ROUGH:
                        total[d + WITHIN] += sums[d] * ((gap <= tree.radius_sq) >> lane & 1)
                    whole &= whole - 1
            height = push(stack, height, eldest, opened & reaching, begin, end)
            continue

        store_leaf(tree, row, work)
        after = tree.nodes[stack[(height - 1) * VISIT] * FIELDS + START] if height else row[START]
        for k in range(0, n, AT_ONCE):
            some = at(listed, k), smaller(AT_ONCE, n - k)
            _scan_leaf(tree, row, np.int64(after), some, seeds, kernel, gaps, partials, totals)

    for k in range(n_seeds):
        place = (entries[k] >> LANES) * (d + EXTRA)
        if totals[place + d + PENDING]:
            flush(at(partials, place * LANES), d + PENDING, at(totals, place))
            totals[place + d + PENDING] = 0


@routine
def _scan_leaf(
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
    doubt = tree.doubt * (kernel != GAUSSIAN)
    edge_sq = tree.radius_sq if kernel == FLAT else 4 * tree.radius_sq
    addresses = local(np.int64, AT_ONCE)
    for k in range(n):
        addresses[k] = address_of(at(seeds, (listed[k] >> LANES) * d))
    for first in range(row[START], stop, LANES):
        panel, width = at(tree.points, first * tree.width), smaller(LANES, stop - first)
        limits = select(first_lanes(width), splat(edge_sq + doubt, gaps), np.nan)
        following = at(tree.points, (first + LANES if first + LANES < stop else after) * tree.width)
        hits = due = 0
        if d > HELD:
            measure_gaps(panel, width, d, seeds, listed, n, limits, doubt, gaps)
        held = hold(panel, width, d, following)
        for k in range(n):  # with no branch on the outcome, which would be mispredicted
            seed = pointer_to(addresses[k], seeds)
            if doubt:
                gap = multiply_add(held_product(held, d, seed), splat(-2.0, gaps), splat(2.0, gaps))
            else:
                gap = load(gaps, k * LANES) if d > HELD else held_distance(held, d, seed)
            store(gaps, k * LANES, gap)
            hits |= ((gap <= limits) != 0) << k
        while hits:
            k, hits = lowest_bit(hits), hits & (hits - 1)
            gap, number = load(gaps, k * LANES), listed[k] >> LANES
            inside = gap <= limits
            if inside & ~(gap <= edge_sq - doubt):
                gap = held_distance(held, d, pointer_to(addresses[k], seeds))
                inside &= gap <= edge_sq
            total, partial = (
                at(totals, number * (d + EXTRA)),
                at(partials, number * (d + EXTRA) * LANES),
            )
            weights = load(panel, d * width) if tree.width > d else splat(1.0, gaps)
            if kernel != FLAT:
                within = select(inside & (gap <= tree.radius_sq), weights, 0.0)
                store(partial, (d + WITHIN) * LANES, load(partial, (d + WITHIN) * LANES) + within)
                weights = weights * _bell(gap, tree.radius_sq)
            accumulate_held(held, d, inside, weights, partial)
            rest = smaller(d, HELD)
            accumulate(
                at(panel, rest * width), width, d - rest, inside, weights, at(partial, rest * LANES)
            )
            total[d + PENDING] += 1
            due |= (total[d + PENDING] == BLOCKS_PER_FLUSH) << k
        while due:  # after the loop, as a call would empty the registers
            place, due = (listed[lowest_bit(due)] >> LANES) * (d + EXTRA), due & (due - 1)
            flush(at(partials, place * LANES), d + PENDING, at(totals, place))
            totals[place + d + PENDING] = 0


@inlined
def _bell(gaps: Any, radius_sq: float) -> Any:
    """The Gaussian up to two radii, times e⁴, which cancels in the mean.

    It is the eighth power of exp(t) for t within ±1/2, where a short series is exact.
    """
    t = gaps * (-0.25 / radius_sq) + 0.5
    series = exp_near_zero(t)
    series = series * series
    series = series * series
    return series * series
