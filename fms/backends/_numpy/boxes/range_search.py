"""Find the boxes and points within a limit of a position.

Boxes and points are measured by the same operations in the same order, and rounding keeps order.
So a box's bounds hold for the rounded distances of its points, with no margin.
"""

from typing import Any

import numpy as np

from fms.backends._numpy.boxes.box_tree import COUNT, FIELDS, FIRST, START, STOP, BoxTree
from fms.backends._numpy.buffers import sparing_empty
from fms.backends._numpy.runtime.routines import inlined, routine
from fms.backends._numpy.simd.pointers import Pointer, at, keep_small, lowest_bit
from fms.backends._numpy.simd.vectors import LANES, first_lanes, load, maximum, minimum, splat


@inlined
def box_gaps(tree: BoxTree, first: int, position: Pointer) -> tuple[Any, Any]:
    """Return the squared distances to the nearest and the farthest place in each of 16 boxes."""
    near = far = zero = splat(0.0, position)
    lows, highs = at(tree.boxes, first), at(tree.boxes, tree.d * tree.box_stride + first)
    for j in range(tree.d):
        value = splat(position[j], position)
        below = load(lows, j * tree.box_stride) - value
        above = value - load(highs, j * tree.box_stride)
        least, most = maximum(maximum(below, above), zero), minimum(below, above)
        near, far = near + least * least, far + most * most
    return near, far


@inlined
def point_gaps(tree: BoxTree, first: int, position: Pointer) -> tuple[Any, Any]:
    """Return the squared distances to 16 points, and to the next 16."""
    a = b = splat(0.0, position)
    for j in range(tree.d):
        column = at(tree.points, j * tree.point_stride + first)
        p = load(column, 0) - position[j]
        q = load(column, LANES) - position[j]
        a, b = a + p * p, b + q * q
    return a, b


def allocate(tree: BoxTree, threads: int) -> np.ndarray:
    """Return each thread's room for `search`."""
    return sparing_empty(np.int32, threads, 3 * (tree.root + LANES))


@routine
def search(
    tree: BoxTree, position: Pointer, limit_sq: float, whole_sq: float, room: Pointer
) -> tuple[Pointer, int, Pointer, int]:
    """List the nodes wholly within `whole_sq`, and the other runs of points that the limit reaches.

    Return the nodes and their count, and then the runs' starts and stops and the count of those.
    """
    keep_small()
    wholes, opened = room, at(room, tree.root + 1)
    runs = at(opened, tree.root + 1 - tree.n_leaves)
    opened[0], n_opened, n_done, n_wholes, n_ends = tree.root, 1, 0, 0, 0
    while n_done < n_opened:
        node, n_done = at(tree.nodes, opened[n_done] * FIELDS), n_done + 1
        first, lanes = np.int64(node[FIRST]), first_lanes(node[COUNT])
        near, far = box_gaps(tree, first, position)
        whole = (far <= whole_sq) & lanes
        cut = (near <= limit_sq) & lanes & ~whole
        while whole:
            wholes[n_wholes], n_wholes = first + lowest_bit(whole), n_wholes + 1
            whole &= whole - 1
        if first >= tree.n_leaves:
            while cut:
                opened[n_opened], n_opened = first + lowest_bit(cut), n_opened + 1
                cut &= cut - 1
        while cut:  # neighbouring leaves make one run, which fills the vectors better
            after = cut + (cut & -cut)
            runs[n_ends] = tree.nodes[(first + lowest_bit(cut)) * FIELDS + START]
            runs[n_ends + 1] = tree.nodes[(first + lowest_bit(after) - 1) * FIELDS + STOP]
            cut, n_ends = cut & after, n_ends + 2
    return wholes, n_wholes, runs, n_ends
