"""Grow a subtree: all that is under a node small enough for one thread."""

import numpy as np

from fms.backends._numpy.runtime.atomics import observe
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.task_queue import RUNNING
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    keep_small,
    larger,
    local,
    smaller,
)
from fms.backends._numpy.simd.row_loader import ROWS
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree.children import add_children, tally_size
from fms.backends._numpy.tree.node_sums import measure_leaf, measure_parent
from fms.backends._numpy.tree.nodes import (
    DEPTH,
    FIELDS,
    KIND,
    N_CHILDREN,
    OPEN,
    PIVOTS,
    STACK,
    START,
    STOP,
    Tree,
)
from fms.backends._numpy.tree.partition import CHUNK, sort_chunk
from fms.backends._numpy.tree.row_copies import NOT_STAGING, copy_rows, is_staged, unstage
from fms.backends._numpy.tree.split_rule import AS_LEAF, AS_RUNS, RUN, choose_split

POINTS_PER_NODE = 12
"""Room is made for one node to this many points; a subtree that runs out has larger leaves."""

# The columns of `subtrees`, which has a row for each node of the trunk, and one more.
FIRST_NUMBER, DEEPEST, SUBTREE_FIELDS = range(3)


@routine
def number_subtrees(tree: Tree, n_trunk: int, subtrees: Pointer) -> None:
    """Give each subtree its own range of node numbers, so that threads cannot affect the tree."""
    keep_small()
    subtrees[FIRST_NUMBER] = free = n_trunk
    for node in range(n_trunk):
        row, room = at(tree.nodes, node * FIELDS), 0
        if not row[N_CHILDREN]:
            room = (row[STOP] - row[START]) // (POINTS_PER_NODE if row[KIND] == OPEN else RUN // 4)
        subtrees[(node + 1) * SUBTREE_FIELDS + FIRST_NUMBER] = free = free + room


@routine
def grow_subtree(
    tree: Tree,
    queue: Pointer,
    root: int,
    subtree: Pointer,
    most_to_sort: int,
    work: Pointer,
    spare: Pointer,
    tallies: Pointer,
    staging: tuple[int, int],
) -> None:
    """Grow and measure a subtree; `staging` is where this thread may stage rows, and how many."""
    keep_small()
    stack, pivots = local(np.int64, STACK), at(work, PIVOTS * tree.slot)
    not_staging = local(np.int64, 1)
    not_staging[0] = NOT_STAGING
    stack[0], height, free = root, 1, subtree[FIRST_NUMBER]
    while height and observe(queue, RUNNING):
        height -= 1
        node = stack[height]
        if node < 0:  # its children are done
            measure_parent(tree, ~node, True, work)
            continue
        row = at(tree.nodes, node * FIELDS)
        start, stop = np.int64(row[START]), np.int64(row[STOP])
        if (
            row[KIND] == OPEN
            and RUN < stop - start <= staging[1]
            and not is_staged(tree, start, stop)
        ):
            for i in range(stop - start):
                tree.originals[staging[0] + i] = tree.order[start + i]
                tree.order[start + i] = tree.layout[ROWS] + staging[0] + i
            copy_rows(tree, staging[0], stop - start, work)
        split = choose_split(tree, node, work)
        if stop - start > most_to_sort:  # the trunk ran out of room
            split = AS_RUNS, LANES, 0
        if split[0] == AS_LEAF or free + split[1] > subtree[SUBTREE_FIELDS + FIRST_NUMBER]:
            measure_leaf(tree, node, work)
            unstage(tree, start, stop)
            subtree[DEEPEST] = larger(row[DEPTH], subtree[DEEPEST])
            continue
        tally = tallies
        for first in range(start, start if split[0] == AS_RUNS else stop, CHUNK):
            last = smaller(first + CHUNK, stop)
            sort_chunk(tree, first, last, split, pivots, work, spare, tally, not_staging)
            tally = at(tally, tally_size(tree.d))
        count = add_children(tree, node, split, pivots, spare, tallies, free)
        stack[height] = ~node
        for k in range(count):
            stack[height + count - k] = free + k
        height, free = height + count + 1, free + count
