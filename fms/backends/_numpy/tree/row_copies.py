"""Stage rows: copy them side by side while the tree is built.

In a channels-first image each value of a row is in another cache line, and each level of the tree
reads the rows again. Until a leaf is measured, its places in `order` hold the numbers of the
copies, which count on from the last of the caller's rows.
"""

import numpy as np

from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.pointers import (
    Pointer,
    address_of,
    at,
    keep_small,
    local,
    pointer_to,
)
from fms.backends._numpy.simd.row_loader import ADDRESS, ITEM_SIZE, LAYOUT_SIZE, ROWS
from fms.backends._numpy.simd.transpose import transpose
from fms.backends._numpy.simd.vectors import ALL_LANES, LANES, load, store_before
from fms.backends._numpy.tree.leaf_panels import read_block
from fms.backends._numpy.tree.nodes import PARTIAL, Tree

NOT_STAGING = 2**62
"""A count of staged rows that leaves room for none."""


@routine
def copy_rows(tree: Tree, place: int, n: int, work: Pointer) -> None:
    """Copy the `n` rows listed from a place in `originals` to that place in the staging room."""
    keep_small()
    width, copies = tree.width, at(tree.layout, LAYOUT_SIZE)
    columns, turned = local(np.int64, LANES), at(work, PARTIAL * tree.slot)
    for j in range(LANES):
        columns[j] = address_of(at(work, j * LANES))
    for done in range(0, n, LANES):
        count = read_block(tree, at(tree.originals, place + done), n - done, work)
        number = tree.layout[ROWS] + place + done
        values = at(pointer_to(copies[ADDRESS], work), number * width)
        # Backwards, so that each row's first values overwrite what runs over from the row before.
        for j in range((width - 1) // LANES * LANES, -1, -LANES):
            transpose(columns, j * LANES * copies[ITEM_SIZE], ALL_LANES, turned)
            for lane in range(count):
                store_before(values, lane * width + j, load(turned, lane * LANES), count * width)


@routine
def is_staged(tree: Tree, start: int, stop: int) -> bool:
    return start < stop and tree.order[start] >= tree.layout[ROWS]


@routine
def unstage(tree: Tree, start: int, stop: int) -> None:
    keep_small()
    originals = at(tree.originals, -tree.layout[ROWS])
    for place in range(start, stop if is_staged(tree, start, stop) else start):
        tree.order[place] = originals[tree.order[place]]
