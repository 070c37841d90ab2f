"""Label each point by its nearest centre, a whole box at a time where only one can be nearest."""

import numpy as np

from fms.backends._numpy.boxes.box_tree import COUNT, FIELDS, FIRST, SPAN, START, STOP, BoxTree
from fms.backends._numpy.boxes.range_search import box_gaps, point_gaps
from fms.backends._numpy.queries.candidates import VISIT, VISITS, begin_walk, narrow, push
from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Int32s,
    Int64s,
    Int64s2D,
    Reals2D,
)
from fms.backends._numpy.runtime.task_queue import RUNNING, claim, end_task, enlist, entrance
from fms.backends._numpy.simd.pointers import (
    Pointer,
    aligned_row,
    at,
    keep_small,
    larger,
    local,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.vectors import LANES, minimum, select, splat, store


@bare_kernel
def label_points(
    thread: int,
    queue_array: Int64s,
    arrays: BoxTree,
    lists: Int64s2D,
    workspaces: Reals2D,
    per_task: int,
    centers: Reals2D,
    limit_sq: float,
    labels: Int32s,
) -> None:
    """A task is a strip of so many points."""
    keep_small()
    tree, queue, places = pointers(arrays), pointer(queue_array), pointer(centers)
    entries, work = aligned_row(lists, thread), aligned_row(workspaces, thread)
    d, stack, out = tree.d, local(np.int64, VISITS), pointer(labels)
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        low, high, height = task * per_task, (task + 1) * per_task, 1
        begin_walk(tree.root, 0, centers.shape[0], entries, stack)
        while height and observe(queue, RUNNING):
            height -= 1
            visit = at(stack, height * VISIT)
            node, begin, end = at(tree.nodes, visit[0] * FIELDS), visit[2], narrow(entries, visit)
            listed, n, first = at(entries, begin), end - begin, np.int64(node[FIRST])
            start, stop = larger(node[START], low), smaller(node[STOP], high)
            if n == 0 or (n == 1 and limit_sq == np.inf):
                label = listed[0] >> LANES if n else -1
                for point in range(start, stop):
                    out[point] = label
            elif visit[0] < tree.n_leaves:
                _find_nearest(tree, start, places, listed, n, limit_sq, work)
                for lane in range(stop - start):
                    winner = np.int64(work[lane])
                    out[start + lane] = listed[winner] >> LANES if winner >= 0 else -1
            else:
                # A centre can win none of a box if another is nearer to the whole of it.
                reach = splat(limit_sq, places)
                for i in range(n):
                    far = box_gaps(tree, first, at(places, (listed[i] >> LANES) * d))[1]
                    reach = minimum(far, reach)
                for i in range(n):
                    near = box_gaps(tree, first, at(places, (listed[i] >> LANES) * d))[0]
                    listed[i] |= near <= reach
                lanes = 0
                for k in range(node[COUNT]):
                    child = at(tree.nodes, (first + k) * FIELDS)
                    lanes |= ((child[START] < high) & (child[STOP] > low)) << k
                height = push(stack, height, first, lanes, begin, end)
        end_task(queue)


@routine
def _find_nearest(
    tree: BoxTree,
    first: int,
    centers: Pointer,
    listed: Pointer,
    n: int,
    limit_sq: float,
    out: Pointer,
) -> None:
    """Write the place in the list of the nearest centre to each of a span of points, or -1."""
    keep_small()
    least_a = least_b = splat(np.inf, centers)
    winner_a = winner_b = splat(0.0, centers)
    for i in range(n):
        a, b = point_gaps(tree, first, at(centers, (listed[i] >> LANES) * tree.d))
        winner_a, least_a = select(a < least_a, splat(i, a), winner_a), minimum(a, least_a)
        winner_b, least_b = select(b < least_b, splat(i, b), winner_b), minimum(b, least_b)
    store(out, 0, select(least_a <= limit_sq, winner_a, -1.0))
    store(out, SPAN - LANES, select(least_b <= limit_sq, winner_b, -1.0))


@bare_kernel
def label_rows(slots: Int32s, point_labels: Int32s, labels: Int64s, tally: Int64s) -> None:
    """Give rows their points' labels, and count each label, from -1."""
    keep_small()
    for i in range(slots.size):
        label = pointer(point_labels)[pointer(slots)[i]]
        pointer(labels)[i] = label
        pointer(tally)[label + 1] += 1
