"""Step seeds to the means of their windows. Each is followed by one thread, in one order."""

import numpy as np

from fms.backends._numpy.boxes.box_tree import SPAN, BoxTree
from fms.backends._numpy.boxes.range_search import point_gaps, search
from fms.backends._numpy.queries.step import EXTRA, WEIGHT, WITHIN, bell, move
from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Float64s,
    Int8s,
    Int32s,
    Int32s2D,
    Int64s,
    Reals,
    Reals2D,
)
from fms.backends._numpy.runtime.task_queue import RUNNING, claim, end_task, enlist, entrance
from fms.backends._numpy.simd.panels import BLOCKS_PER_FLUSH, flush
from fms.backends._numpy.simd.pointers import (
    Pointer,
    aligned_row,
    at,
    keep_small,
    local,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.vectors import LANES, load, multiply_add, select, splat, store
from fms.backends._protocol import MOVING

MOST_COLUMNS = 8
"""Beyond this a key has too few bits for each column, and balls bound better than boxes."""

WORKSPACE = 2 * SPAN + (MOST_COLUMNS + EXTRA + 2) * LANES
"""Values for each thread: limits for a span's lanes, and then partial sums."""


@bare_kernel
def shift_seeds(
    thread: int,
    queue_array: Int64s,
    arrays: BoxTree,
    rooms: Int32s2D,
    per_task: int,
    order: Int64s,
    positions: Reals2D,
    workspaces: Reals2D,
    gaussian: bool,
    max_steps: int,
    sink_positions: Reals2D,
    sink_limits: Reals,
    counts: Float64s,
    steps: Int32s,
    states: Int8s,
) -> None:
    """Move seeds in place. The workspaces come as zeros."""
    keep_small()
    tree, queue, total = pointers(arrays), pointer(queue_array), local(np.float64, LANES)
    d, room, work = (
        tree.d,
        at(pointer(rooms), thread * rooms.shape[1]),
        aligned_row(workspaces, thread),
    )
    sinks = pointer(sink_positions), pointer(sink_limits), sink_limits.size
    for lane in range(SPAN):  # loaded from the right place, these shut out the lanes past a run
        work[lane], work[SPAN + lane] = tree.radius_sq * (4 if gaussian else 1), -1
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        for k in range(task * per_task, smaller((task + 1) * per_task, order.size)):
            i = pointer(order)[k]
            seed, state, taken = at(pointer(positions), i * d), np.int64(MOVING), 0
            while state == MOVING and taken < max_steps and observe(queue, RUNNING):
                _sum_window(tree, seed, gaussian, room, work, total)
                state, taken = move(tree, seed, total, sinks), taken + 1
            pointer(counts)[i] = total[d + (WITHIN if gaussian else WEIGHT)]
            pointer(steps)[i], pointer(states)[i] = taken, state
        end_task(queue)


@routine
def _sum_window(
    tree: BoxTree, seed: Pointer, gaussian: bool, room: Pointer, work: Pointer, total: Pointer
) -> None:
    keep_small()
    d, stride, partial, pending = tree.d, tree.point_stride, at(work, 2 * SPAN), 0
    wholes, n_wholes, runs, n_ends = search(tree, seed, work[0], -1 if gaussian else work[0], room)
    sums = splat(0.0, total)
    for k in range(n_wholes):  # the lanes past a node's own sums are of no account
        sums = sums + load(tree.sums, wholes[k] * (d + 1))
    store(total, 0, sums)
    total[d + WITHIN] = 0
    weighed, within = at(partial, (d + WEIGHT) * LANES), at(partial, (d + WITHIN) * LANES)
    for k in range(0, n_ends, 2):
        first, stop = np.int64(runs[k]), runs[k + 1]
        while first < stop:
            limits = at(work, SPAN - smaller(SPAN, stop - first))
            a, b = point_gaps(tree, first, seed)
            points = at(tree.points, first)
            u = select(a <= load(limits, 0), load(points, d * stride), 0.0)
            v = select(b <= load(limits, LANES), load(points, d * stride + LANES), 0.0)
            if gaussian:
                inner = select(a <= tree.radius_sq, u, 0.0) + select(b <= tree.radius_sq, v, 0.0)
                store(within, 0, load(within, 0) + inner)
                u = select(a <= work[0], u * bell(a, tree.radius_sq), 0.0)
                v = select(b <= work[0], v * bell(b, tree.radius_sq), 0.0)
            store(weighed, 0, load(weighed, 0) + (u + v))
            for j in range(d):
                both = u * load(points, j * stride)
                both = multiply_add(v, load(points, j * stride + LANES), both)
                store(partial, j * LANES, load(partial, j * LANES) + both)
            first, pending = first + SPAN, pending + 1
            if pending == BLOCKS_PER_FLUSH:
                flush(partial, d + 1 + gaussian, total)
                pending = 0
    flush(partial, d + 1 + gaussian, total)
