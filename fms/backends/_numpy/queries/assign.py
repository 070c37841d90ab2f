"""Label each point by its nearest centre, a whole node at a time where only one can be nearest."""

import math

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
from fms.backends._numpy.runtime.signatures import Int64s, Int64s2D, Reals2D
from fms.backends._numpy.runtime.task_queue import RUNNING, claim, end_task, enlist, entrance
from fms.backends._numpy.simd.pointers import (
    aligned_row,
    at,
    keep_small,
    larger,
    local,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.vectors import LANES, load, minimum, select, splat, sqrt, store
from fms.backends._numpy.tree.leaf_panels import store_leaf
from fms.backends._numpy.tree.nodes import (
    CHILD,
    DEPTH,
    FIELDS,
    N_CHILDREN,
    STACK,
    START,
    STOP,
    VALUES,
    Tree,
)


@bare_kernel
def assign_strips(
    thread: int,
    queue_array: Int64s,
    arrays: Tree,
    workspaces: Reals2D,
    lists: Int64s2D,
    distances: Reals2D,
    cuts: Int64s,
    lowest: Int64s,
    centers: Reals2D,
    limit_sq: float,
    labels: Int64s,
    sizes: Int64s2D,
) -> None:
    """A task is one strip, or one member, whose centres run from its `lowest` to the next one's."""
    keep_small()
    tree, queue, places = pointers(arrays), pointer(queue_array), pointer(centers)
    work, entries = aligned_row(workspaces, thread), aligned_row(lists, thread)
    d, doubt, gaps, stack = (
        tree.d,
        tree.doubt,
        aligned_row(distances, thread),
        local(np.int64, VISITS),
    )
    winners, out = at(work, VALUES * tree.slot), pointer(labels)
    tally, no_limit = at(pointer(sizes), thread * sizes.shape[1]), splat(np.inf, work)
    # For each depth, the mask of the nodes in hand that lie wholly within the limit of a centre.
    reached, limit = local(np.int64, STACK), math.sqrt(limit_sq)
    reached[0] = limit_sq == np.inf
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        low, high, root = pointer(cuts)[task], pointer(cuts)[task + 1], task * (lowest.size > 2)
        begin_walk(root, pointer(lowest)[root], pointer(lowest)[root + 1], entries, stack)
        height = 1
        while height and observe(queue, RUNNING):
            height -= 1
            visit = at(stack, height * VISIT)
            row, begin, end = at(tree.nodes, visit[0] * FIELDS), visit[2], narrow(entries, visit)
            listed, n, count = at(entries, begin), end - begin, np.int64(row[N_CHILDREN])
            if n == 0 or (n == 1 and reached[row[DEPTH]] >> visit[3] & 1):
                label = listed[0] >> LANES if n else -1
                start, stop = larger(row[START], low), smaller(row[STOP], high)
                for place in range(start, stop):
                    out[tree.order[place]] = label
                tally[label + 1] += stop - start
            elif count:
                panel = at(tree.bounds, np.int64(row[CHILD]) * (d + 1))
                measure_gaps(panel, count, d, places, listed, n, no_limit, doubt, gaps)
                least = load(gaps, 0)
                for i in range(1, n):
                    least = minimum(load(gaps, i * LANES), least)
                # A centre farther than the nearest by a node's diameter can win none of its points.
                radii, margin = load(panel, d * count), 1 + 2 * tree.slack
                farthest = sqrt(least + doubt) + radii
                reached[row[DEPTH] + 1] = farthest * margin <= limit
                reach = (minimum(farthest, splat(limit, work)) + radii) * margin
                for i in range(n):
                    listed[i] |= load(gaps, i * LANES) <= reach * reach + doubt
                lanes = in_strip(tree.nodes, row, low, high)[0]
                height = push(stack, height, np.int64(row[CHILD]), lanes, begin, end)
            else:
                store_leaf(tree, row, work)
                for first in range(row[START], row[STOP], LANES):
                    panel = at(tree.points, first * tree.width)
                    width = smaller(LANES, row[STOP] - first)
                    measure_gaps(panel, width, d, places, listed, n, no_limit, 0.0, gaps)
                    least, winner = load(gaps, 0), splat(0.0, work)
                    for i in range(1, n):
                        gap = load(gaps, i * LANES)
                        winner = select(gap < least, splat(i, work), winner)
                        least = minimum(gap, least)
                    store(winners, 0, winner)
                    within = least <= limit_sq
                    for lane in range(width):
                        label = listed[np.int64(winners[lane])] >> LANES
                        label = label if within >> lane & 1 else -1
                        out[tree.order[first + lane]] = label
                        tally[label + 1] += 1
        end_task(queue)
