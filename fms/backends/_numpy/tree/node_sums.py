"""Give each node its sum and its cost, and a ball round its mean where that is the smaller."""

import math

import numpy as np

from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import (
    BLOCKS_PER_FLUSH,
    accumulate,
    add_scaled,
    distances_to,
    flush,
)
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    clear,
    keep_small,
    local,
    lowest_bit,
    smaller,
)
from fms.backends._numpy.simd.vectors import (
    LANES,
    first_lanes,
    load,
    max_lane,
    maximum,
    select,
    splat,
    sqrt,
    store,
)
from fms.backends._numpy.tree.balls import radius_of, set_ball
from fms.backends._numpy.tree.leaf_panels import read_block, store_block
from fms.backends._numpy.tree.nodes import (
    CHILD,
    COPIED,
    COST,
    FIELDS,
    KIND,
    N_CHILDREN,
    OPEN,
    PARTIAL,
    STACK,
    START,
    STOP,
    STORED,
    SUMMED,
    VALUES,
    Tree,
)
from fms.backends._numpy.tree.row_copies import is_staged

LEAST_DIVISOR = 1e-140
"""A length under this has lost digits in its square."""

SETTLED_PER_STORED = 16
"""Settled points that cost a walk as much as one stored point."""


@routine
def measure_leaf(tree: Tree, node: int, work: Pointer) -> None:
    """Read a leaf's points, store them if it is open or staged, and bound them."""
    keep_small()
    row, d = at(tree.nodes, node * FIELDS), tree.d
    start, stop = np.int64(row[START]), np.int64(row[STOP])
    stored, staged = row[KIND] == OPEN, is_staged(tree, start, stop)
    row[COST] = stop - start if stored else (stop - start) // SETTLED_PER_STORED
    if row[KIND] == SUMMED:
        return
    partial, center = at(work, PARTIAL * tree.slot), at(work, VALUES * tree.slot)
    total = at(tree.sums, node * (d + 1))
    clear(partial, (d + 1) * LANES)
    clear(total, d + 1)
    farthest = splat(0.0, work)
    for first in range(start, stop, LANES):
        count = read_block(tree, at(tree.order, first), stop - first, work)
        weights = load(work, d * LANES) if tree.width > d else splat(1.0, work)
        accumulate(work, LANES, d, select(first_lanes(count), weights, 0.0), partial)
        done = (first - start) // LANES
        due = BLOCKS_PER_FLUSH - 1 if stored else 0  # a settled leaf needs its first block's sum
        if first + count == stop or done % BLOCKS_PER_FLUSH == due:
            flush(partial, d + 1, total)
        if stored or staged:
            store_block(tree, first, count, work)
        if not stored:
            if done == 0:  # the first block's mean is near enough, and saves a second reading
                _find_center(tree, total, work, LANES, center)
            farthest = maximum(distances_to(work, LANES, d, center), farthest)
    radius = math.sqrt(max_lane(farthest))
    if staged:  # it would cost more to read later; but staging must not show in the bounds
        row[KIND] = COPIED
    if stored:
        row[KIND] = STORED
        _find_center(tree, total, work, LANES, center)
        radius = _farthest_point(tree, row, center)
    _tighten(tree, node, center, radius)


@routine
def measure_parent(tree: Tree, node: int, closely: bool, work: Pointer) -> None:
    """Bound a node by its children, which are measured already; or, `closely`, by their points."""
    keep_small()
    row, d = at(tree.nodes, node * FIELDS), tree.d
    eldest, count = np.int64(row[CHILD]), np.int64(row[N_CHILDREN])
    total, center = at(tree.sums, node * (d + 1)), at(work, VALUES * tree.slot)
    clear(total, d + 1)
    row[COST] = 0
    for child in range(eldest, eldest + count):
        add_scaled(total, at(tree.sums, child * (d + 1)), 1.0, d + 1)
        row[COST] += tree.nodes[child * FIELDS + COST]
    if row[KIND] == SUMMED:
        return
    _find_center(tree, total, at(tree.bounds, eldest * (d + 1)), count, center)

    stack, radius, height = local(np.int64, STACK), 0.0, 1
    stack[0] = node
    while height:
        height -= 1
        row = at(tree.nodes, stack[height] * FIELDS)
        eldest, count = np.int64(row[CHILD]), np.int64(row[N_CHILDREN])
        panel = at(tree.bounds, eldest * (d + 1))
        reach = sqrt(distances_to(panel, count, d, center)) + load(panel, d * count)
        store(work, 0, reach)
        lanes = first_lanes(count) & ~(reach <= radius)
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            child, farthest = at(tree.nodes, (eldest + lane) * FIELDS), work[lane]
            if closely and child[KIND] == OPEN:
                stack[height], height, farthest = eldest + lane, height + 1, 0.0
            elif closely and child[KIND] == STORED:
                farthest = _farthest_point(tree, child, center)
            radius = farthest if farthest > radius else radius
            lanes &= ~(reach <= radius)
    _tighten(tree, node, center, radius)


@routine
def _farthest_point(tree: Tree, leaf: Pointer, center: Pointer) -> float:
    keep_small()
    farthest = splat(0.0, center)
    for first in range(leaf[START], leaf[STOP], LANES):
        count = smaller(LANES, leaf[STOP] - first)
        gaps = distances_to(at(tree.points, first * tree.width), count, tree.d, center)
        farthest = maximum(select(first_lanes(count), gaps, 0.0), farthest)
    return math.sqrt(max_lane(farthest))


@routine
def _find_center(tree: Tree, total: Pointer, panel: Pointer, count: int, center: Pointer) -> None:
    """The mean; or, where there is none, the first point of the panel."""
    keep_small()
    divisor = mean_divisor(tree, total)
    for j in range(tree.d):
        center[j] = total[j] * (1 / divisor) if divisor > LEAST_DIVISOR else panel[j * count]


@routine
def mean_divisor(tree: Tree, total: Pointer) -> float:
    """A sum's weight; or, under cosine, its length."""
    keep_small()
    if not tree.cosine:
        return total[tree.d]
    squares = 0.0
    for j in range(tree.d):
        squares += total[j] * total[j]
    return math.sqrt(squares)


@routine
def _tighten(tree: Tree, node: int, center: Pointer, radius: float) -> None:
    radius *= 1 + tree.slack
    if radius <= radius_of(tree, node):
        set_ball(tree, node, center, 1, radius)
