"""Distance, window test and sum, in one walk down the tree.

Seeds walk in packets, so that each panel is fetched once for all that need it. A seed's sums are
its own and are added in the tree's order, so its company makes no difference to it.
"""

import math

import numpy as np

from fms.backends._numpy.queries.candidates import VISIT, in_strip, measure_gaps, narrow, push
from fms.backends._numpy.queries.leaf_scan import AT_ONCE, FLAT, ROUGH, scan_leaf
from fms.backends._numpy.queries.step import EXTRA, PENDING, WITHIN, bell
from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.task_queue import RUNNING
from fms.backends._numpy.simd.panels import add_scaled, flush
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    keep_small,
    lowest_bit,
    smaller,
)
from fms.backends._numpy.simd.vectors import (
    LANES,
    load,
    select,
    splat,
    store,
)
from fms.backends._numpy.tree.leaf_panels import store_leaf
from fms.backends._numpy.tree.nodes import CHILD, FIELDS, N_CHILDREN, START, VALUES, Tree
from fms.backends._protocol import ROUGH_RADIUS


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
    radius, doubt = math.sqrt(tree.radius_sq), tree.doubt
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
                    store(factors, 0, select(gap <= edge_sq, bell(gap, tree.radius_sq), 0.0))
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
            scan_leaf(tree, row, np.int64(after), some, seeds, kernel, gaps, partials, totals)

    for k in range(n_seeds):
        place = (entries[k] >> LANES) * (d + EXTRA)
        if totals[place + d + PENDING]:
            flush(at(partials, place * LANES), d + PENDING, at(totals, place))
            totals[place + d + PENDING] = 0
