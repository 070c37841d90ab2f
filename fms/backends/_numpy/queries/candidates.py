"""Lists of the positions that still matter to a node, for walks that visit every point.

The lists of the nodes on one path lie end to end. An entry is a position's number, shifted up to
make room for a mask of the node's children that it still matters to.
"""

from typing import Any

import numpy as np

from fms.backends._numpy.runtime import scratch
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.panels import distances_from
from fms.backends._numpy.simd.pointers import Pointer, at, count_bits, keep_small, lowest_bit
from fms.backends._numpy.simd.registers import HELD, held_chord, held_distance, hold
from fms.backends._numpy.simd.vectors import ALL_LANES, LANES, first_lanes, load, store
from fms.backends._numpy.tree.nodes import CHILD, FIELDS, N_CHILDREN, STACK, START, STOP

VISIT = 4
"""A visit on the stack: the node, where its parent's list begins and ends, and its lane there."""
VISITS = VISIT * STACK


@routine
def begin_walk(root: int, lowest: int, end: int, entries: Pointer, stack: Pointer) -> None:
    keep_small()
    for i in range(lowest, end):
        entries[i - lowest] = i << LANES | 1
    stack[0], stack[1], stack[2], stack[3] = root, 0, end - lowest, 0


@routine
def narrow(entries: Pointer, visit: Pointer) -> int:
    """Write a node's list after its parent's, and return where it ends."""
    keep_small()
    end, lane = visit[2], visit[3]
    for i in range(visit[1], visit[2]):
        entry = entries[i]
        entries[end], end = entry >> LANES << LANES, end + (entry >> lane & 1)
    return end


@routine
def in_strip(nodes: Pointer, row: Pointer, low: int, high: int) -> tuple[int, int]:
    """Return the masks of a node's children that reach into a strip, and that begin in it."""
    keep_small()
    reaching = beginning = first_lanes(row[N_CHILDREN])
    if row[START] < low or row[STOP] > high:
        reaching = beginning = 0
        for k in range(row[N_CHILDREN]):
            child = at(nodes, (row[CHILD] + k) * FIELDS)
            reaching |= ((child[START] < high) & (child[STOP] > low)) << k
            beginning |= (child[START] >= low) << k
    return reaching, reaching & beginning


@routine
def push(stack: Pointer, height: int, eldest: int, lanes: int, begin: int, end: int) -> int:
    keep_small()
    place = height = height + count_bits(lanes)
    while lanes:  # the eldest on top, so that memory is read forwards
        place, lane = place - 1, lowest_bit(lanes)
        visit, lanes = at(stack, place * VISIT), lanes & (lanes - 1)
        visit[0], visit[1], visit[2], visit[3] = eldest + lane, begin, end, lane
    return height


@routine
def measure_gaps(
    panel: Pointer,
    count: int,
    d: int,
    positions: Pointer,
    listed: Pointer,
    n: int,
    limits: Any,
    doubt: float,
    gaps: Pointer,
) -> None:
    """Write a panel's squared distances to `n` listed positions, to within `doubt` up to `limits`.

    Any doubt says that all have unit length, and allows products, at half the cost of differences.
    """
    keep_small()
    held = hold(panel, count, d, ALL_LANES, panel)
    for i in range(n):
        position = at(positions, (listed[i] >> LANES) * d)
        gap = held_chord(held, d, position) if doubt else held_distance(held, d, position)
        store(gaps, i * LANES, gap)
    for i in range(n if d > HELD else 0):
        position, gap = at(positions, (listed[i] >> LANES) * d), load(gaps, i * LANES)
        store(gaps, i * LANES, distances_from(HELD, gap, panel, count, d, position, limits))


def allocate(
    threads: int, n_positions: int, depth: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Return each thread's room for the lists and for the distances."""
    entries = scratch.empty(np.int64, threads, (depth + 3) * n_positions + 2 * LANES)
    return entries, scratch.empty(dtype, threads, (n_positions + 5) * LANES)
