"""Grow a tree from the top: its large nodes a chunk to a task, and then a subtree to a task."""

import numpy as np

from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Float64s,
    Float64s2D,
    Int32s,
    Int64s,
    Int64s2D,
    Reals2D,
)
from fms.backends._numpy.runtime.task_queue import begin_phase, claim, ends_phase, enlist, entrance
from fms.backends._numpy.simd.pointers import (
    Pointer,
    aligned_row,
    at,
    clear,
    keep_small,
    pointer,
    pointers,
    smaller,
)
from fms.backends._numpy.simd.row_loader import FAULT, LAYOUT_SIZE, ROWS
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree.children import add_children, tally_size
from fms.backends._numpy.tree.node_sums import measure_parent
from fms.backends._numpy.tree.nodes import (
    CHILD,
    COST,
    ELDEST,
    FIELDS,
    N_CHILDREN,
    N_SIBLINGS,
    PIVOTS,
    START,
    STOP,
    Tree,
)
from fms.backends._numpy.tree.partition import CHUNK, sort_chunk
from fms.backends._numpy.tree.row_copies import NOT_STAGING
from fms.backends._numpy.tree.split_rule import AS_RUNS, choose_split
from fms.backends._numpy.tree.subtrees import SUBTREE_FIELDS, grow_subtree, number_subtrees

# The threads' shared state: what the tasks are, the large node in hand, how it is being divided,
# the nodes so far in the trunk, whether threads stage their own rows, and the root's staged rows.
PHASE, NODE, HOW, PARTS, N_SUMMED, FREE, SHARING, STAGED, STATE_SIZE = range(9)
BEGINNING, SORTING, SUBTREES = range(3)


@bare_kernel
def grow(
    thread: int,
    queue_array: Int64s,
    arrays: Tree,
    workspaces: Reals2D,
    tallies: Float64s2D,
    spare: Int32s,
    trunk_tallies: Float64s,
    state_array: Int64s,
    starts: Int64s,
    subtrees: Int64s2D,
    largest_subtree: int,
    staging_share: int,
    cuts: Int64s,
) -> None:
    """Grow a tree from each root, and cut the first one's points into strips of equal cost."""
    keep_small()
    tree, queue, state = pointers(arrays), pointer(queue_array), pointer(state_array)
    work, rows = aligned_row(workspaces, thread), pointer(spare)
    planned_in = aligned_row(workspaces, workspaces.shape[0] - 1)
    pivots, counted = at(planned_in, PIVOTS * tree.slot), pointer(trunk_tallies)
    staging_room = tree.layout[LAYOUT_SIZE + ROWS]
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        if state[PHASE] == BEGINNING:
            state[FREE] = starts.size - 1
            _plant(tree, pointer(starts), state[FREE])
        elif staging_room < state[STAGED] < NOT_STAGING:
            pass  # this phase will be run again
        elif state[PHASE] == SORTING:
            row = at(tree.nodes, state[NODE] * FIELDS)
            split = state[HOW], state[PARTS], state[N_SUMMED]
            start, tally = row[START] + task * CHUNK, at(counted, task * tally_size(tree.d))
            stop = smaller(start + CHUNK, row[STOP])
            sort_chunk(tree, start, stop, split, pivots, work, rows, tally, at(state, STAGED))
        elif not tree.nodes[task * FIELDS + N_CHILDREN]:
            subtree, own = (
                at(pointer(subtrees), task * SUBTREE_FIELDS),
                aligned_row(tallies, thread),
            )
            staging = thread * staging_share, staging_share * state[SHARING]
            grow_subtree(tree, queue, task, subtree, largest_subtree, work, rows, own, staging)
        if not ends_phase(queue):
            continue

        if tree.layout[FAULT]:
            n_tasks = 0
        elif state[PHASE] == SUBTREES:
            n_tasks = 0
            for node in range(state[FREE] - 1, -1, -1):  # children come after their parent
                row = at(tree.nodes, node * FIELDS)
                if row[N_CHILDREN] and row[CHILD] < state[FREE]:
                    measure_parent(tree, node, False, work)
            _cut(tree, pointer(cuts), cuts.size - 1)
        elif staging_room < state[STAGED] < NOT_STAGING:
            # The root's rows are too many: sort it again, and let each thread stage small nodes.
            state[STAGED], state[SHARING] = NOT_STAGING, 1
            n_tasks = (tree.nodes[STOP] + CHUNK - 1) // CHUNK
        else:
            room, sorting = subtrees.shape[0] - 1, (planned_in, rows, counted)
            size = _advance_trunk(tree, state, largest_subtree, room, sorting)
            state[PHASE], n_tasks = SORTING, (size + CHUNK - 1) // CHUNK
            if not size:
                number_subtrees(tree, state[FREE], pointer(subtrees))
                state[PHASE], n_tasks = SUBTREES, state[FREE]
        begin_phase(queue, n_tasks)


@routine
def _plant(tree: Tree, starts: Pointer, n_members: int) -> None:
    """Give each member a root, with no bounds as yet."""
    keep_small()
    clear(tree.nodes, n_members * FIELDS)
    clear(tree.bounds, n_members * (tree.d + 1))
    for member in range(n_members):
        root = at(tree.nodes, member * FIELDS)
        root[START], root[STOP] = starts[member], starts[member + 1]
        root[ELDEST], root[N_SIBLINGS] = member, 1
        tree.bounds[member * (tree.d + 1) + tree.d] = np.inf


@routine
def _advance_trunk(
    tree: Tree,
    state: Pointer,
    largest_subtree: int,
    room: int,
    sorting: tuple[Pointer, Pointer, Pointer],
) -> int:
    """Divide the node just sorted, and plan the next; return its size, or 0 if there is none."""
    keep_small()
    work, spare, tallies = sorting
    is_sorted, pivots = state[PHASE] == SORTING, at(work, PIVOTS * tree.slot)
    while state[NODE] < state[FREE]:
        node, row = state[NODE], at(tree.nodes, state[NODE] * FIELDS)
        if row[STOP] - row[START] > largest_subtree and state[FREE] + LANES <= room:
            if not is_sorted:
                state[HOW], state[PARTS], state[N_SUMMED] = choose_split(tree, node, work)
                if state[HOW] != AS_RUNS:
                    return row[STOP] - row[START]
            split = state[HOW], state[PARTS], state[N_SUMMED]
            state[FREE] += add_children(tree, node, split, pivots, spare, tallies, state[FREE])
        state[NODE], state[STAGED], is_sorted = node + 1, NOT_STAGING, False
    return 0


@routine
def _cut(tree: Tree, cuts: Pointer, n_strips: int) -> None:
    """Write where each strip begins, which is at the start of a leaf, and then their end."""
    keep_small()
    cuts[0], cuts[n_strips] = 0, tree.nodes[STOP]
    for i in range(1, n_strips):
        row, before = tree.nodes, tree.nodes[COST] * i // n_strips
        while row[N_CHILDREN]:
            row, others = at(tree.nodes, row[CHILD] * FIELDS), row[N_CHILDREN] - 1
            while others and before >= row[COST]:
                row, before, others = at(row, FIELDS), before - row[COST], others - 1
        cuts[i] = row[START]
