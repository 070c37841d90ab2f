"""Mark the points near given positions, a whole node at a time where it can, and list the rest."""

import numpy as np

from fms.backends._numpy.queries.candidates import (
    VISIT,
    VISITS,
    begin_walk,
    in_strip,
    measure_gaps,
    narrow,
    push,
)
from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.signatures import (
    Float64s,
    Int32s,
    Int64s,
    Int64s2D,
    Reals,
    Reals2D,
    UInt16s,
)
from fms.backends._numpy.runtime.task_queue import RUNNING, claim, end_task, enlist, entrance
from fms.backends._numpy.simd.panels import distances_to
from fms.backends._numpy.simd.pointers import (
    aligned_row,
    at,
    keep_small,
    local,
    lowest_bit,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.vectors import LANES, first_lanes, load, splat
from fms.backends._numpy.tree.leaf_panels import store_leaf
from fms.backends._numpy.tree.nodes import CHILD, FIELDS, N_CHILDREN, START, STOP, Tree

BETWEEN_LOOKS = 8
"""Positions that a panel meets between looks at whether any of its points are left."""


@bare_kernel
def cover_strips(
    thread: int,
    queue_array: Int64s,
    arrays: Tree,
    workspaces: Reals2D,
    lists: Int64s2D,
    distances: Reals2D,
    cuts: Int64s,
    positions: Reals2D,
    limits_sq: Reals,
    radii: Float64s,
    widest: float,
    marked_children: UInt16s,
    marked_points: UInt16s,
    rest: Int32s,
    rest_stops: Int64s,
) -> None:
    """A task is one strip; its unmarked rows go to `rest`, from the strip's start on.

    Marks are masks: of its children for a node, and of a panel's points at the first one's place.
    Strips that share a node give it the same marks.
    """
    keep_small()
    tree, queue, places = pointers(arrays), pointer(queue_array), pointer(positions)
    work, entries = aligned_row(workspaces, thread), aligned_row(lists, thread)
    d, doubt, gaps, stack = (
        tree.d,
        tree.doubt,
        aligned_row(distances, thread),
        local(np.int64, VISITS),
    )
    limits, children, points = pointer(limits_sq), pointer(marked_children), pointer(marked_points)
    farthest = splat(widest * (1 + 2 * tree.slack), work)
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        low, high = pointer(cuts)[task], pointer(cuts)[task + 1]
        begin_walk(0, 0, limits_sq.size, entries, stack)
        height, stop = 1, low
        while height and observe(queue, RUNNING):
            height -= 1
            visit = at(stack, height * VISIT)
            node, begin = visit[0], visit[2]
            row = at(tree.nodes, node * FIELDS)
            count, marks = np.int64(row[N_CHILDREN]), np.int64(children[node])
            if marks == (first_lanes(count) if count else 1):
                continue
            end = narrow(entries, visit)
            listed, n = at(entries, begin), end - begin
            if count:
                panel = at(tree.bounds, np.int64(row[CHILD]) * (d + 1))
                sizes = load(panel, d * count)
                reach = sizes + farthest
                measure_gaps(panel, count, d, places, listed, n, reach * reach, doubt, gaps)
                for i in range(n):
                    gap, radius = load(gaps, i * LANES), pointer(radii)[listed[i] >> LANES]
                    inner = splat(radius * (1 - tree.slack), work)
                    reach = sizes + radius * (1 + tree.slack)
                    marks |= (sizes < inner) & (gap + doubt <= (inner - sizes) * (inner - sizes))
                    listed[i] |= gap - doubt <= reach * reach
                children[node] = marks & first_lanes(count)
                lanes = in_strip(tree.nodes, row, low, high)[0] & ~marks
                height = push(stack, height, np.int64(row[CHILD]), lanes, begin, end)
                continue

            before = stop
            for first in range(row[START], row[STOP], LANES):
                panel = at(tree.points, first * tree.width)
                width = smaller(LANES, row[STOP] - first)
                lanes = first_lanes(width) & ~np.int64(points[first])
                if lanes and (n or tree.width > d):
                    store_leaf(tree, row, work)
                    if tree.width > d:
                        lanes &= ~(load(panel, d * width) == 0.0)
                    done = 0
                    while lanes and done < n:
                        some, k = at(listed, done), smaller(BETWEEN_LOOKS, n - done)
                        measure_gaps(
                            panel, width, d, places, some, k, farthest * farthest, doubt, gaps
                        )
                        for i in range(k):
                            gap, number = load(gaps, i * LANES), some[i] >> LANES
                            lanes &= ~(gap + doubt <= limits[number])
                            if lanes & (gap - doubt <= limits[number]):
                                gap = distances_to(panel, width, d, at(places, number * d))
                                lanes &= ~(gap <= limits[number])
                        done += k
                    points[first] = ~lanes
                while lanes:
                    pointer(rest)[stop] = tree.order[first + lowest_bit(lanes)]
                    stop, lanes = stop + 1, lanes & (lanes - 1)
            children[node] = stop == before  # a leaf's own mark says that nothing is left in it
        pointer(rest_stops)[task] = stop
        end_task(queue)
