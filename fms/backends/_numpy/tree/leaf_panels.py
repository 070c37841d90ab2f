"""Bring a tree's points from the caller's array into panels."""

import numpy as np

from fms.backends._numpy.runtime.atomics import observe, publish
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import Int32s, Int64s, Reals2D
from fms.backends._numpy.simd.pointers import (
    Pointer,
    aligned_row,
    at,
    call_at,
    keep_small,
    pointer,
    prefetch,
    smaller,
)
from fms.backends._numpy.simd.row_loader import (
    ADDRESS,
    COLUMN_STRIDE,
    ITEM_SIZE,
    LAYOUT_SIZE,
    ROW_STRIDE,
    ROWS,
)
from fms.backends._numpy.simd.vectors import LANES, load, store_before
from fms.backends._numpy.tree.nodes import COPIED, KIND, START, STOP, STORED, Tree


@routine
def read_block(tree: Tree, rows: Pointer, n: int, block: Pointer) -> int:
    """Read the first 16 of `n` rows and their weights, or all if fewer, and return how many."""
    keep_small()
    layout = at(tree.layout, LAYOUT_SIZE * (rows[0] >= tree.layout[ROWS]))
    count = smaller(LANES, n)
    source, stride = layout[ADDRESS], layout[ROW_STRIDE]
    if layout[COLUMN_STRIDE] == layout[ITEM_SIZE] and stride > 16:
        # The processor neither foresees which scattered rows come next, nor runs on to a new page.
        if rows[count - 1] - rows[0] >= LANES:
            for ahead in range(LANES, smaller(2 * LANES, n)):
                prefetch(source + rows[ahead] * stride)
                prefetch(source + rows[ahead] * stride + 64)
        elif n > 3 * LANES:
            for line in range(smaller(stride >> 2, 2 * LANES)):
                prefetch(source + rows[2 * LANES] * stride + 64 * line)
    call_at(tree.reader, (layout, rows, count, block))
    return count


@routine
def store_block(tree: Tree, first: int, count: int, block: Pointer) -> None:
    keep_small()
    panel = at(tree.points, first * tree.width)
    for j in range(tree.width):  # each column overwrites the spare lanes of the one before
        store_before(panel, j * count, load(block, j * LANES), tree.width * count)


@routine
def store_leaf(tree: Tree, row: Pointer, block: Pointer) -> None:
    """See that a leaf's points are stored. Threads that race to do it write the same values."""
    keep_small()
    if observe(row, KIND) < STORED:
        for first in range(np.int64(row[START]), row[STOP], LANES):
            count = read_block(tree, at(tree.order, first), row[STOP] - first, block)
            store_block(tree, first, count, block)
        publish(row, KIND, COPIED)


@bare_kernel
def read_rows(reader: int, layout: Int64s, panel: Reals2D, rows: Int32s, out: Reals2D) -> None:
    """Write rows, in any order, to `out` as positions."""
    keep_small()
    block, target, d = aligned_row(panel, 0), pointer(out), out.shape[1]
    for first in range(0, rows.size, LANES):
        count = smaller(LANES, rows.size - first)
        call_at(reader, (pointer(layout), at(pointer(rows), first), count, block))
        for lane in range(count):
            for j in range(d):
                target[(first + lane) * d + j] = block[j * LANES + lane]
