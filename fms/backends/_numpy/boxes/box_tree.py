"""The tree of boxes, and building it.

The points are the distinct rows in Z-order. A leaf is a run of points, and any other node a run of
up to 16 nodes of the level below. The leaves are numbered first, and the root last. Points and
boxes lie a column after another, so that one vector holds one coordinate of 16.
"""

from typing import NamedTuple

import numpy as np

from fms.backends._chunks import slices
from fms.backends._numpy.boxes.distinct_rows import PADDING, merge_rows
from fms.backends._numpy.boxes.z_order import ROWS_AT_ONCE, sort_rows
from fms.backends._numpy.buffers import sparing_empty
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.signatures import (
    Float64s2D,
    Int32s2D,
    Int64s,
    Reals2D,
)
from fms.backends._numpy.simd.pointers import at, keep_small, pointer, pointers, smaller
from fms.backends._numpy.simd.vectors import (
    LANES,
    first_lanes,
    load,
    load_as,
    max_lane,
    maximum,
    multiply_add,
    select,
    splat,
    sum_lanes,
)
from fms.backends._protocol import Space

SPAN = 2 * LANES
"""Points that are tested at once, and the most in a leaf."""

LEAST_FILL = 8
"""Any node but the last of its level holds at least one in so many of the members that it could."""

# The columns of `nodes`: the run of its members, and the run of its points.
FIRST, COUNT, START, STOP, FIELDS = range(5)


class BoxTree(NamedTuple):
    """Arrays in Python; pointers inside kernels."""

    d: int
    cosine: bool
    radius_sq: float
    n_points: int
    n_leaves: int
    root: int
    depth: int
    point_stride: int
    box_stride: int
    points: Reals2D
    """d columns, and then the weights."""
    boxes: Reals2D
    """d columns of lower bounds, and then d of upper bounds."""
    nodes: Int32s2D
    sums: Float64s2D
    """Each node's weighted sum, and then its weight."""


def build(
    x: np.ndarray, weights: np.ndarray | None, space: Space, threads: int
) -> tuple[BoxTree, np.ndarray]:
    """Index finite rows, at least one, of float32 or float64 in C order.

    Return the tree, and each row's point.
    """
    items = sort_rows(x, space.radius, threads)
    points, keys, slots = merge_rows(x, weights, items, space.dtype, threads)
    del items
    n_points, d = len(keys), x.shape[1]

    # Room for the leaves, and as much again for their parents.
    most_leaves = n_points * LEAST_FILL // SPAN + n_points // ROWS_AT_ONCE + SPAN
    nodes = sparing_empty(np.int32, 2 * most_leaves, FIELDS)
    ends, n_members = [0], n_points
    while len(ends) < 3 or n_members > 1:
        below, most = (ends[-2], LANES) if len(ends) > 1 else (0, SPAN)
        level, count = nodes[ends[-1] :], 0
        for some in slices(n_members, ROWS_AT_ONCE):
            count = cut_level(keys, some.start, some.stop, most, below, level, count)
        ends, n_members = [*ends, ends[-1] + count], count
    n_nodes = ends[-1]
    boxes = np.zeros((2 * d, n_nodes + PADDING), space.dtype)
    tree = BoxTree(
        d=d,
        cosine=bool(space.cosine),
        radius_sq=float(space.radius_sq),
        n_points=n_points,
        n_leaves=ends[1],
        root=n_nodes - 1,
        depth=len(ends) - 1,
        point_stride=points.shape[1],
        box_stride=boxes.shape[1],
        points=points,
        boxes=boxes,
        nodes=nodes[:n_nodes].copy(),
        sums=np.zeros((n_nodes + LANES, d + 1)),
    )
    for some in slices(n_nodes, ROWS_AT_ONCE // SPAN):
        measure_nodes(tree, some.start, some.stop)
    return tree, slots


@bare_kernel
def cut_level(
    key_array: Int64s,
    start: int,
    stop: int,
    most: int,
    below: int,
    level: Int32s2D,
    count: int,
) -> int:
    """Add nodes to a level, cutting its members where the curve jumps farthest; return the count.

    The members are numbered from `below`. Each node's key is moved up to its place.
    """
    keep_small()
    keys = pointer(key_array)
    while start < stop:
        end, farthest = stop, 0
        for i in range(start + most // LEAST_FILL, start + most + 1 if start + most < stop else 0):
            jump = keys[i] ^ keys[i - 1]
            end, farthest = (i, jump) if jump >= farthest else (end, farthest)
        node = at(pointer(level), count * FIELDS)
        node[FIRST], node[COUNT], keys[count] = below + start, end - start, keys[start]
        start, count = end, count + 1
    return count


@bare_kernel
def measure_nodes(arrays: BoxTree, start: int, stop: int) -> None:
    """Give nodes their points, boxes and sums. Their members have them already."""
    keep_small()
    tree = pointers(arrays)
    d, stride = tree.d, tree.box_stride
    for number in range(start, stop):
        node, total = at(tree.nodes, number * FIELDS), at(tree.sums, number * (d + 1))
        first, count = np.int64(node[FIRST]), np.int64(node[COUNT])
        if number < tree.n_leaves:
            node[START], node[STOP] = first, first + count
            lows = highs = at(tree.points, first)
            step, weights = tree.point_stride, at(lows, d * tree.point_stride)
            for j in range(d + 1):
                sums = splat(0.0, total)
                for k in range(0, SPAN, LANES):
                    weight = select(first_lanes(count) >> k, load_as(weights, k, total), 0.0)
                    values = load_as(lows, j * step + k, total) if j < d else splat(1.0, total)
                    sums = multiply_add(weight, values, sums)
                total[j] = sum_lanes(sums)
        else:
            node[START] = tree.nodes[first * FIELDS + START]
            node[STOP] = tree.nodes[(first + count - 1) * FIELDS + STOP]
            lows, highs, step = at(tree.boxes, first), at(tree.boxes, d * stride + first), stride
            for j in range(d + 1):
                total[j] = 0
                for member in range(first, first + count):
                    total[j] += tree.sums[member * (d + 1) + j]
        lanes = first_lanes(smaller(count, SPAN))
        for j in range(d):
            low = high = splat(-np.inf, lows)
            for k in range(0, SPAN, LANES):
                low = maximum(select(lanes >> k, load(lows, j * step + k) * -1.0, -np.inf), low)
                high = maximum(select(lanes >> k, load(highs, j * step + k), -np.inf), high)
            tree.boxes[j * stride + number] = -max_lane(low)
            tree.boxes[(d + j) * stride + number] = max_lane(high)
