"""Decide from a sample how to split a node. A poor choice costs time, and never accuracy."""

import math

import numpy as np

from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import accumulate, distances_to
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    clear,
    count_bits,
    keep_small,
    local,
    smaller,
)
from fms.backends._numpy.simd.vectors import (
    ALL_LANES,
    LANES,
    load,
    minimum,
    select,
    splat,
    store,
    sum_lanes,
)
from fms.backends._numpy.tree.balls import radius_of
from fms.backends._numpy.tree.leaf_panels import read_block
from fms.backends._numpy.tree.nodes import (
    DEPTH,
    FIELDS,
    KIND,
    MAX_DEPTH,
    OPEN,
    PARTIAL,
    PIVOTS,
    SAMPLE,
    SAMPLE_BLOCKS,
    SETTLED,
    START,
    STOP,
    SUMMED,
    VALUES,
    Tree,
)

LEAF, FLAT_LEAF = 64, 1600
"""An open leaf has at most LEAF + FLAT_LEAF / d² points: in few dimensions, testing them is cheaper
than sorting them."""
PIVOTS_PER_LEAF = 3

RUN, SUMMED_RUN = 256, 1024
"""Points in a leaf, at most: of a settled node, and of a summed one."""

FEWEST_TO_PEEL = 1024

# Distances from a pivot, in radii.
TIGHT = 1 / 15
COMPACT = 0.5
"""A window from anywhere in such a ball holds all of it."""
APART = 2.0

SHELL_EDGES = (1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 0.35, 0.5, 0.7, 0.99)
"""The thinner a shell, the less often a window's edge cuts it."""
SHELLS = len(SHELL_EDGES)
CORE = 1 / 4
SUMMED_SHELLS, NOISY_SHELLS = SHELL_EDGES.index(CORE) + 1, SHELL_EDGES.index(COMPACT) + 1
"""The shells that are summed: usually, and where much of the background lies beyond its core."""

AS_LEAF, AS_RUNS, BY_PEELING, BY_PIVOTS = range(4)


@routine
def choose_split(tree: Tree, node: int, work: Pointer) -> tuple[int, int, int]:
    """Return how to split a node, in how many parts, and how many of the first to sum.

    The pivots are left in their slot.
    """
    keep_small()
    row, leaf = at(tree.nodes, node * FIELDS), LEAF + FLAT_LEAF // (tree.d * tree.d)
    size, extent = row[STOP] - row[START], radius_of(tree, node) / math.sqrt(tree.radius_sq)
    if size <= leaf:
        return AS_LEAF, 0, 0
    if row[KIND] == OPEN and extent > TIGHT and row[DEPTH] < MAX_DEPTH:
        blocks = smaller(SAMPLE_BLOCKS, 2 + size // 256)
        _read_sample(tree, row[START], size, blocks, work)
        if size >= FEWEST_TO_PEEL and extent > APART:
            summed = _find_core(tree, blocks, work)
            if summed:
                return BY_PEELING, SHELLS + 1, summed
        wanted = smaller(LANES, PIVOTS_PER_LEAF * size // leaf + 1)
        n_pivots, shrinkage, apart = _pick_pivots(tree, blocks, wanted, work)
        if n_pivots == 1:
            return BY_PEELING, SHELLS + 1, SUMMED_SHELLS
        # Noise in many dimensions has no closer groups to find.
        if extent > 1 or wanted < LANES or shrinkage < 0.4:
            return BY_PIVOTS, n_pivots, n_pivots * apart
    if row[KIND] == OPEN:
        row[KIND] = SETTLED
    run = SUMMED_RUN if row[KIND] == SUMMED else RUN
    if size <= run:
        return AS_LEAF, 0, 0
    return AS_RUNS, smaller(LANES, (size + run - 1) // run), 0


@routine
def _read_sample(tree: Tree, start: int, size: int, blocks: int, work: Pointer) -> None:
    """Read one row from each equal stretch, at an uneven place so as not to follow a pattern."""
    keep_small()
    rows, stretch = local(np.int32, LANES), size / (blocks * LANES)
    for b in range(blocks):
        for lane in range(LANES):
            i = b * LANES + lane
            rows[lane] = tree.order[start + np.int64((i + _uneven(i)) * stretch)]
        read_block(tree, rows, LANES, at(work, (SAMPLE + b) * tree.slot))


@routine
def _uneven(i: int) -> float:
    """The fractions of the golden ratio's multiples."""
    return (i * 40503 & 65535) / 65536


@routine
def _set_pivot(tree: Tree, pivot: int, sampled: int, work: Pointer) -> Pointer:
    keep_small()
    source = at(work, (SAMPLE + (sampled >> 4)) * tree.slot + (sampled & 15))
    target = at(work, PIVOTS * tree.slot + pivot * tree.d)
    for j in range(tree.d):
        target[j] = source[j * LANES]
    return target


@routine
def _find_core(tree: Tree, blocks: int, work: Pointer) -> int:
    """Make the middle of a dense background the pivot; return how many shells to sum, or 0.

    Pivots would share it out among the children, and hide the rest in it.
    """
    keep_small()
    best, best_score, summed = 0, 0, 0
    for trial in range(8):
        sampled = (2 * trial + 1) * blocks
        pivot = _set_pivot(tree, 0, sampled, work)
        score = inside = near = 0
        for b in range(blocks):
            panel = at(work, (SAMPLE + b) * tree.slot)
            gaps = distances_to(panel, LANES, tree.d, pivot) * (1 / tree.radius_sq)
            inside += count_bits(gaps <= 1.0)
            near += count_bits(gaps <= CORE * CORE)
            for edge in SHELL_EDGES:
                score += count_bits(gaps <= edge * edge)
        if 3 * inside >= blocks * LANES and score > best_score:
            best, best_score = sampled, score
            summed = SUMMED_SHELLS if 3 * near >= 2 * inside else NOISY_SHELLS
    pivot = _set_pivot(tree, 0, np.int64(best), work)
    if summed == NOISY_SHELLS:
        _center_pivot(tree, blocks, pivot, work)
    return summed


@routine
def _center_pivot(tree: Tree, blocks: int, pivot: Pointer, work: Pointer) -> None:
    """Move a pivot to the mean of the sample in its window, as it has noise of its own."""
    keep_small()
    d, partial = tree.d, at(work, PARTIAL * tree.slot)
    clear(partial, (d + 1) * LANES)
    for b in range(blocks):
        panel = at(work, (SAMPLE + b) * tree.slot)
        inside = distances_to(panel, LANES, d, pivot) <= tree.radius_sq
        accumulate(panel, LANES, d, select(inside, splat(1.0, work), 0.0), partial)
    squares = 0.0
    for j in range(d):
        total = sum_lanes(load(partial, j * LANES))
        squares += total * total
    divisor = math.sqrt(squares) if tree.cosine else sum_lanes(load(partial, d * LANES))
    for j in range(d if divisor > 0.5 else 0):  # directions may cancel in a wide window
        pivot[j] = sum_lanes(load(partial, j * LANES)) / divisor


@routine
def _pick_pivots(tree: Tree, blocks: int, wanted: int, work: Pointer) -> tuple[int, float, bool]:
    """Pick pivots as k-means++ does.

    Return how many, the share of the spread left, and whether they hold compact groups that stand
    apart.
    """
    keep_small()
    gaps, count = at(work, VALUES * tree.slot), blocks * LANES
    for b in range(blocks):
        store(gaps, b * LANES, splat(np.inf, work))
    sampled, first_spread, spread = count >> 1, 0.0, 0.0
    for k in range(wanted):
        pivot = _set_pivot(tree, k, np.int64(sampled), work)
        apart = (k > 0) & (gaps[sampled] > APART * APART * tree.radius_sq)
        sums = splat(0.0, work)
        for b in range(blocks):
            panel = at(work, (SAMPLE + b) * tree.slot)
            gap = distances_to(panel, LANES, tree.d, pivot)
            gap = minimum(gap, load(gaps, b * LANES))
            store(gaps, b * LANES, gap)
            sums, apart = (
                sums + gap,
                apart & ((gap <= COMPACT * COMPACT * tree.radius_sq) == ALL_LANES),
            )
        spread = sum_lanes(sums)
        if k == 0:
            first_spread = spread
        if apart or not spread > 0:
            return k + 1, 0.0, apart
        left, sampled = spread * _uneven(k + 1), 0
        while sampled < count - 1 and left >= gaps[sampled]:
            left -= gaps[sampled]
            sampled += 1
    return wanted, spread * (count - 1) / (first_spread * (count - wanted)), False
