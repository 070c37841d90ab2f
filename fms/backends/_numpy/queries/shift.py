"""Step seeds to the means of their windows, until they stop.

Each strip of the points has its own sum for each seed, and those are added in order. So threads may
share out the strips, and fetch none twice, without changing a bit.
"""

import numpy as np

from fms.backends._numpy.queries.candidates import VISITS
from fms.backends._numpy.queries.leaf_scan import FLAT
from fms.backends._numpy.queries.step import EXTRA, WEIGHT, WITHIN, move
from fms.backends._numpy.queries.window_sums import sum_windows
from fms.backends._numpy.runtime.atomics import add_to, observe
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Float64s,
    Float64s3D,
    Int8s,
    Int32s,
    Int64s,
    Int64s2D,
    Reals,
    Reals2D,
)
from fms.backends._numpy.runtime.task_queue import (
    RUNNING,
    begin_phase,
    claim,
    ends_phase,
    enlist,
    entrance,
)
from fms.backends._numpy.simd.panels import add_scaled
from fms.backends._numpy.simd.pointers import (
    Pointer,
    aligned_row,
    at,
    clear,
    keep_small,
    local,
    pointer,
    pointers,
)
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree.nodes import Tree
from fms.backends._protocol import MOVING

# The columns of `packets`: its first seed, its root, its seeds still moving, its tasks done.
FIRST, ROOT, N_MOVING, N_DONE, PACKET_FIELDS = range(5)


@bare_kernel
def shift_packets(
    thread: int,
    queue_array: Int64s,
    arrays: Tree,
    workspaces: Reals2D,
    lists: Int64s2D,
    distances: Reals2D,
    partial_sums: Reals2D,
    strip_sums: Float64s3D,
    cuts: Int64s,
    parts: int,
    packets: Int64s2D,
    moving_seeds: Int64s,
    kernel: int,
    max_steps: int,
    sink_positions: Reals2D,
    sink_limits: Reals,
    positions: Reals2D,
    counts: Float64s,
    steps: Int32s,
    states: Int8s,
) -> None:
    """Move seeds in place.

    With one part, a task is all the steps of a packet. With as many as there are strips, it is one
    step of a packet over one strip, and a phase is a step.
    """
    keep_small()
    tree, queue, n_strips = pointers(arrays), pointer(queue_array), cuts.size - 1
    d, stack, entries = tree.d, local(np.int64, VISITS), aligned_row(lists, thread)
    gaps, partials = aligned_row(distances, thread), aligned_row(partial_sums, thread)
    room = aligned_row(workspaces, thread), stack, entries, gaps, partials
    sinks = pointer(sink_positions), pointer(sink_limits), sink_limits.size
    stride = strip_sums.shape[2]
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        number, strip = task // parts, task % parts
        packet = at(pointer(packets), number * PACKET_FIELDS)
        first = packet[FIRST]
        seeds, moving = at(pointer(positions), first * d), at(pointer(moving_seeds), first)
        sums = at(pointer(strip_sums), (number if parts > 1 else thread) * n_strips * stride)
        while packet[N_MOVING] and observe(queue, RUNNING):
            for s in range(strip, strip + n_strips // parts):
                for k in range(packet[N_MOVING]):
                    entries[k] = moving[k] - first << LANES | 1
                stack[0], stack[1], stack[2], stack[3] = packet[ROOT], 0, packet[N_MOVING], 0
                low, high = pointer(cuts)[s], pointer(cuts)[s + 1]
                sum_windows(tree, queue, room, low, high, seeds, kernel, at(sums, s * stride))
            if (add_to(packet, N_DONE, 1) + 1) % parts:
                break
            n_walked, packet[N_MOVING] = packet[N_MOVING], 0
            for k in range(n_walked):
                i = moving[k]
                seed, total = at(pointer(positions), i * d), at(sums, (i - first) * (d + EXTRA))
                _add_strips(total, d, n_strips, stride)
                state = move(tree, seed, total, sinks)
                pointer(counts)[i] = total[d + (WEIGHT if kernel == FLAT else WITHIN)]
                pointer(steps)[i], pointer(states)[i] = pointer(steps)[i] + 1, state
                clear(total, d + EXTRA)
                moving[packet[N_MOVING]] = i
                packet[N_MOVING] += (state == MOVING) & (pointer(steps)[i] < max_steps)
            if parts > 1:
                break
        if ends_phase(queue):
            left = 0
            for number in range(packets.shape[0]):
                left += pointer(packets)[number * PACKET_FIELDS + N_MOVING]
            begin_phase(queue, packets.shape[0] * parts if left else 0)


@routine
def _add_strips(total: Pointer, d: int, n_strips: int, stride: int) -> None:
    """Move a seed's sums for the other strips into that for the first."""
    keep_small()
    for strip in range(1, n_strips):
        other = at(total, strip * stride)
        if other[d + WEIGHT]:
            add_scaled(total, other, 1.0, d + EXTRA)
            clear(other, d + EXTRA)
