"""Copy a node's rows side by side while its subtree is built.

In a channels-first image each value of a row is in another cache line, and each level of the tree
reads the rows again. Until they are put back, the node's places in `order` hold rows of the copy.
"""

import numpy as np

from fms._backends.cpu.columns import transpose
from fms._backends.cpu.jit import routine
from fms._backends.cpu.pointers import address_of, at, clear, keep_small, local, smaller
from fms._backends.cpu.reader import (
    ADDRESS,
    COLUMN_STRIDE,
    COLUMNS,
    IS_WORKING_TYPE,
    ITEM_SIZE,
    LAYOUT_SIZE,
    ROW_STRIDE,
)
from fms._backends.cpu.reading import read_place
from fms._backends.cpu.simd import ALL_LANES, LANES, first_lanes, load, store_some
from fms._backends.cpu.tree import PARTIAL, START, STOP, Pointer, Tree


@routine
def stage(
    tree: Tree, row: Pointer, values: Pointer, originals: Pointer, layout: Pointer, work: Pointer
) -> None:
    """Copy a node's rows to `values` and their numbers to `originals`, and describe the copy."""
    keep_small()
    width, size = tree.width, address_of(at(values, 1)) - address_of(values)
    columns, turned = local(np.int64, LANES), at(work, PARTIAL * tree.slot)
    for j in range(LANES):
        columns[j] = address_of(at(work, j * LANES))
    for first in range(np.int64(row[START]), row[STOP], LANES):
        count = read_place(tree, tree.layout, first, np.int64(row[STOP]), work)
        done = first - row[START]
        for j in range(0, width, LANES):
            transpose(columns, j * LANES * size, ALL_LANES, turned)
            mask = first_lanes(smaller(LANES, width - j))
            for lane in range(count):
                store_some(values, (done + lane) * width + j, load(turned, lane * LANES), mask)
        for lane in range(count):
            originals[done + lane], tree.order[first + lane] = tree.order[first + lane], done + lane
    clear(layout, LAYOUT_SIZE)
    layout[ADDRESS], layout[ROW_STRIDE], layout[COLUMNS] = address_of(values), width * size, width
    layout[COLUMN_STRIDE], layout[ITEM_SIZE], layout[IS_WORKING_TYPE] = size, size, 1


@routine
def unstage(tree: Tree, row: Pointer, originals: Pointer) -> None:
    keep_small()
    for place in range(row[START], row[STOP]):
        tree.order[place] = originals[tree.order[place]]
