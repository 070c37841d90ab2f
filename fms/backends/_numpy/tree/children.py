"""Give a node its children."""

import math

import numpy as np

from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import add_scaled
from fms.backends._numpy.simd.pointers import Pointer, at, clear, copy, keep_small, local, smaller
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree.balls import radius_of, set_ball
from fms.backends._numpy.tree.nodes import (
    CHILD,
    DEPTH,
    ELDEST,
    FIELDS,
    KIND,
    N_CHILDREN,
    N_SIBLINGS,
    START,
    STOP,
    SUMMED,
    Tree,
)
from fms.backends._numpy.tree.partition import CHUNK, EXTENTS, SUMS
from fms.backends._numpy.tree.split_rule import AS_RUNS, BY_PIVOTS, COMPACT


@routine
def tally_size(d: int) -> int:
    return SUMS + LANES * (d + 1)


@routine
def add_children(
    tree: Tree,
    node: int,
    split: tuple[int, int, int],
    pivots: Pointer,
    spare: Pointer,
    tallies: Pointer,
    eldest: int,
) -> int:
    """Make the children from the sorted chunks, numbered from `eldest`; return how many.

    Each has the ball round its pivot, or its parent's, until it is measured.
    """
    keep_small()
    how, parts, summed = split
    parent, d = at(tree.nodes, node * FIELDS), tree.d
    start, stop = np.int64(parent[START]), np.int64(parent[STOP])
    sizes, count = local(np.int64, LANES), 0
    for k in range(parts):
        sizes[k] = 0
        if how == AS_RUNS:
            share = (stop - start + LANES * parts - 1) // (LANES * parts) * LANES
            sizes[k] = smaller(share, stop - start - k * share)
        else:
            for chunk in range((stop - start + CHUNK - 1) // CHUNK):
                sizes[k] += np.int64(tallies[chunk * tally_size(d) + k])
        count += sizes[k] > 0
    parent[CHILD], parent[N_CHILDREN] = eldest, count

    number, place = eldest, start
    for k in range(parts):
        if sizes[k] <= 0:
            continue
        child, total = at(tree.nodes, number * FIELDS), at(tree.sums, number * (d + 1))
        child[START], child[STOP], child[N_CHILDREN] = place, place + sizes[k], 0
        child[ELDEST], child[N_SIBLINGS] = eldest, count
        child[DEPTH], child[KIND] = parent[DEPTH] + 1, parent[KIND]
        clear(total, d + 1)
        if how == AS_RUNS:
            center, step = at(tree.bounds, parent[ELDEST] * d + node), parent[N_SIBLINGS]
            radius = radius_of(tree, node)
            if k == 0 and parent[KIND] == SUMMED:
                copy(total, at(tree.sums, node * (d + 1)), d + 1)
        else:
            center, step = at(pivots, k * d * (how == BY_PIVOTS)), 1
            extent = _gather_part(tree, start, stop, k, k < summed, spare, tallies, place, total)
            radius = math.sqrt(extent) * (1 + tree.slack)
            if k < summed and extent <= COMPACT * COMPACT * tree.radius_sq:
                child[KIND] = SUMMED
        set_ball(tree, number, center, step, radius)
        number, place = number + 1, place + sizes[k]
    return count


@routine
def _gather_part(
    tree: Tree,
    start: int,
    stop: int,
    k: int,
    summed: bool,
    spare: Pointer,
    tally: Pointer,
    place: int,
    total: Pointer,
) -> float:
    """Move a part's rows from every chunk to `place`, add up its sums, and return its extent."""
    keep_small()
    extent = 0.0
    for first in range(start, stop, CHUNK):
        skipped = 0.0
        for earlier in range(k):
            skipped += tally[earlier]
        copy(at(tree.order, place), at(spare, first + np.int64(skipped)), np.int64(tally[k]))
        place += int(tally[k])
        extent = tally[EXTENTS + k] if tally[EXTENTS + k] > extent else extent
        if summed:
            add_scaled(total, at(tally, SUMS + k * (tree.d + 1)), 1.0, tree.d + 1)
        tally = at(tally, tally_size(tree.d))
    return extent
