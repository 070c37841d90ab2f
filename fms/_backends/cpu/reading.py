"""Bring a tree's points from the caller's array into panels."""

import numpy as np

from fms._backends.cpu.atomics import observe, publish
from fms._backends.cpu.jit import bare_kernel, routine
from fms._backends.cpu.pointers import (
    aligned_row,
    at,
    call_at,
    keep_small,
    pointer,
    prefetch,
    smaller,
)
from fms._backends.cpu.reader import ADDRESS, PREFETCH, ROW_STRIDE
from fms._backends.cpu.simd import LANES, first_lanes, load, store_some
from fms._backends.cpu.tree import KIND, START, STOP, STORED, Pointer, Tree


@routine
def read_place(tree: Tree, layout: Pointer, first: int, stop: int, block: Pointer) -> int:
    """Read up to 16 rows and their weights from a place in `order`, and return how many."""
    keep_small()
    rows, count = at(tree.order, first), smaller(LANES, stop - first)
    if layout[PREFETCH] and rows[count - 1] - rows[0] > 2 * LANES:
        # The processor cannot foresee which scattered rows come next.
        source, stride = layout[ADDRESS], layout[ROW_STRIDE]
        for ahead in range(LANES, smaller(2 * LANES, stop - first)):
            prefetch(source + rows[ahead] * stride)
            prefetch(source + rows[ahead] * stride + 64)
    call_at(tree.reader, (layout, rows, count, block))
    return count


@routine
def store_block(tree: Tree, first: int, count: int, block: Pointer) -> None:
    keep_small()
    panel = at(tree.points, first * tree.width)
    for j in range(tree.width):
        store_some(panel, j * count, load(block, j * LANES), first_lanes(count))


@routine
def store_leaf(tree: Tree, row: Pointer, block: Pointer) -> None:
    """See that a leaf's points are stored. Threads that race to do it write the same values."""
    keep_small()
    if observe(row, KIND) != STORED:
        for first in range(np.int64(row[START]), row[STOP], LANES):
            count = read_place(tree, tree.layout, first, np.int64(row[STOP]), block)
            store_block(tree, first, count, block)
        publish(row, KIND, STORED)


@bare_kernel
def read_rows(
    reader: int, layout: np.ndarray, panel: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Write rows, in any order, to `out` as positions."""
    keep_small()
    block, target, d = aligned_row(panel, 0), pointer(out), out.shape[1]
    for first in range(0, rows.size, LANES):
        count = smaller(LANES, rows.size - first)
        call_at(reader, (pointer(layout), at(pointer(rows), first), count, block))
        for lane in range(count):
            for j in range(d):
                target[(first + lane) * d + j] = block[j * LANES + lane]
