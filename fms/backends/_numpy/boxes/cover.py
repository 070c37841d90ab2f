"""Mark the points near positions: to find the rows left over, or to thin the points themselves."""

import numpy as np

from fms.backends._numpy.boxes.box_tree import FIELDS, SPAN, START, STOP, BoxTree
from fms.backends._numpy.boxes.range_search import point_gaps, search
from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Int32s,
    Int32s2D,
    Int64s,
    Reals,
    Reals2D,
    UInt8s,
)
from fms.backends._numpy.runtime.task_queue import RUNNING, claim, end_task, enlist, entrance
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    clear,
    keep_small,
    lowest_bit,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.vectors import LANES, first_lanes


@routine
def _mark(
    tree: BoxTree, position: Pointer, limit_sq: float, room: Pointer, unmarked: Pointer
) -> int:
    """Clear the flags of the points within the limit, and return about how many spans that took.

    Threads that race to do it write the same values.
    """
    keep_small()
    wholes, n_wholes, runs, n_ends = search(tree, position, limit_sq, limit_sq, room)
    spans = n_wholes + 1
    for k in range(n_wholes):
        node = at(tree.nodes, wholes[k] * FIELDS)
        clear(at(unmarked, node[START]), node[STOP] - node[START])
    for k in range(0, n_ends, 2):
        for first in range(runs[k], runs[k + 1], SPAN):
            a, b = point_gaps(tree, first, position)
            lanes = first_lanes(smaller(SPAN, runs[k + 1] - first))
            lanes, spans = lanes & ((a <= limit_sq) | (b <= limit_sq) << LANES), spans + 1
            while lanes:
                unmarked[first + lowest_bit(lanes)], lanes = 0, lanes & (lanes - 1)
    return spans


@bare_kernel
def cover_points(
    thread: int,
    queue_array: Int64s,
    arrays: BoxTree,
    rooms: Int32s2D,
    per_task: int,
    order: Int64s,
    positions: Reals2D,
    limits_sq: Reals,
    unmarked: UInt8s,
) -> None:
    keep_small()
    tree, queue = pointers(arrays), pointer(queue_array)
    room = at(pointer(rooms), thread * rooms.shape[1])
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        for k in range(task * per_task, smaller((task + 1) * per_task, order.size)):
            if not observe(queue, RUNNING):
                break
            i = pointer(order)[k]
            position = at(pointer(positions), i * tree.d)
            _mark(tree, position, np.float64(pointer(limits_sq)[i]), room, pointer(unmarked))
        end_task(queue)


@bare_kernel
def list_unmarked(rows: Int32s, slots: Int32s, unmarked: UInt8s, out: Int32s, count: int) -> int:
    """Add the unmarked ones of some rows to the `count` in `out`, and return the new count."""
    keep_small()
    for i in range(rows.size):
        row = pointer(rows)[i]
        pointer(out)[count], count = row, count + pointer(unmarked)[pointer(slots)[row]]
    return count


@bare_kernel
def thin_points(
    arrays: BoxTree,
    room: Int32s2D,
    positions: Reals2D,
    slots: Int32s,
    limit_sq: float,
    start: int,
    spans: int,
    unmarked: UInt8s,
    keep: UInt8s,
) -> int:
    """Keep each of the tree's own rows that is unmarked, and mark those near it.

    Go on from `start` for about so many spans, and return the next start.
    """
    keep_small()
    tree, flags, i = pointers(arrays), pointer(unmarked), start
    while i < slots.size and spans > 0:
        pointer(keep)[i] = flags[pointer(slots)[i]]
        if pointer(keep)[i]:
            spans -= _mark(tree, at(pointer(positions), i * tree.d), limit_sq, pointer(room), flags)
        i += 1
    return i
