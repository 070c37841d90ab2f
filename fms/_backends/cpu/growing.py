"""The kernel that grows a tree: its large nodes a chunk to a task, and then a branch to a task."""

import numpy as np

from fms._backends.cpu.atomics import observe
from fms._backends.cpu.dividing import add_children, tally_size
from fms._backends.cpu.jit import bare_kernel
from fms._backends.cpu.measuring import measure_leaf, measure_parent
from fms._backends.cpu.planning import AS_LEAF, AS_RUNS, RUN, plan
from fms._backends.cpu.pointers import (
    aligned_row,
    at,
    keep_small,
    larger,
    local,
    pointer,
    pointers,
    smaller,
)
from fms._backends.cpu.reader import FAULT, LAYOUT_SIZE, ROWS
from fms._backends.cpu.routines import routine
from fms._backends.cpu.simd import LANES
from fms._backends.cpu.sorting import CHUNK, sort_chunk
from fms._backends.cpu.staging import copy_rows, is_staged, unstage
from fms._backends.cpu.tasks import RUNNING, begin_phase, claim, ends_phase, enlist, entrance
from fms._backends.cpu.tree import (
    CHILD,
    COST,
    DEPTH,
    FIELDS,
    KIND,
    N_CHILDREN,
    OPEN,
    PIVOTS,
    STACK,
    START,
    STOP,
    Pointer,
    Tree,
)

POINTS_PER_NODE = 12
"""Room is made for one node to this many points; a branch that runs out has larger leaves."""

# The threads' shared state: what the tasks are, the large node in hand, how it is being divided,
# and the nodes so far in the trunk.
PHASE, NODE, HOW, PARTS, N_SUMMED, FREE, SHARING, STAGED = range(8)
NOT_STAGING = 2**62
BEGINNING, SORTING, BRANCHING = range(3)

# The columns of `branches`, which has a row for each node of the trunk, and one more.
FIRST_NUMBER, DEEPEST = range(2)


@bare_kernel
def grow(
    thread: int,
    queue_array: np.ndarray,
    arrays: Tree,
    workspaces: np.ndarray,
    tallies: np.ndarray,
    spare: np.ndarray,
    trunk_tallies: np.ndarray,
    state_array: np.ndarray,
    branches: np.ndarray,
    largest_branch: int,
    staging_share: int,
    cuts: np.ndarray,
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
        division, row = (
            (state[HOW], state[PARTS], state[N_SUMMED]),
            at(tree.nodes, state[NODE] * FIELDS),
        )
        if state[PHASE] == SORTING:
            start, tally = row[START] + task * CHUNK, at(counted, task * tally_size(tree.d))
            stop = smaller(start + CHUNK, row[STOP])
            sort_chunk(tree, start, stop, division, pivots, work, rows, tally, at(state, STAGED))
        elif state[PHASE] == BRANCHING and not tree.nodes[task * FIELDS + N_CHILDREN]:
            branch, own = at(pointer(branches), 2 * task), aligned_row(tallies, thread)
            room = thread * staging_share, staging_share * state[SHARING]
            _grow_branch(tree, queue, task, branch, largest_branch, work, rows, own, room)
        if not ends_phase(queue):
            continue

        n_tasks, node, free = 0, state[NODE], state[FREE]
        if tree.layout[FAULT]:
            pass
        elif state[PHASE] == BRANCHING:
            for node in range(free - 1, -1, -1):  # children come after their parent
                row = at(tree.nodes, node * FIELDS)
                if row[N_CHILDREN] and row[CHILD] < free:
                    measure_parent(tree, node, False, work)
            _cut(tree, pointer(cuts), cuts.size - 1)
        elif state[PHASE] == SORTING and staging_room < state[STAGED] < NOT_STAGING:
            # The root's rows are too many: sort it again, and let each thread stage small nodes.
            n_tasks, state[STAGED], state[SHARING] = (
                (row[STOP] + CHUNK - 1) // CHUNK,
                NOT_STAGING,
                1,
            )
        else:
            sorted_ = state[PHASE] == SORTING
            if sorted_:
                state[STAGED] = NOT_STAGING
            while node < free and not n_tasks:
                row = at(tree.nodes, node * FIELDS)
                size = row[STOP] - row[START]
                if size > largest_branch and free + LANES < branches.shape[0]:
                    if not sorted_:
                        division = plan(tree, node, planned_in)
                    if sorted_ or division[0] == AS_RUNS:
                        free += add_children(tree, node, division, pivots, rows, counted, free)
                    else:
                        n_tasks = (size + CHUNK - 1) // CHUNK
                node, sorted_ = node + (n_tasks == 0), False
            state[HOW], state[PARTS], state[N_SUMMED] = division
            state[PHASE], state[NODE], state[FREE] = SORTING, node, free
            if not n_tasks:
                _number_branches(tree, free, pointer(branches))
                state[PHASE], n_tasks = BRANCHING, free
        begin_phase(queue, n_tasks)


@routine
def _number_branches(tree: Tree, n_trunk: int, branches: Pointer) -> None:
    """Give each branch its own range of node numbers, so that threads cannot affect the tree."""
    keep_small()
    branches[FIRST_NUMBER] = n_trunk
    for node in range(n_trunk):
        row, room = at(tree.nodes, node * FIELDS), 0
        if not row[N_CHILDREN]:
            room = (row[STOP] - row[START]) // (POINTS_PER_NODE if row[KIND] == OPEN else RUN // 4)
        branches[2 * node + 2 + FIRST_NUMBER] = branches[2 * node + FIRST_NUMBER] + room


@routine
def _grow_branch(
    tree: Tree,
    queue: Pointer,
    root: int,
    branch: Pointer,
    most_to_sort: int,
    work: Pointer,
    spare: Pointer,
    tallies: Pointer,
    staging: tuple[int, int],
) -> None:
    """Grow and measure all that is under a node."""
    keep_small()
    stack, pivots = local(np.int64, STACK), at(work, PIVOTS * tree.slot)
    not_staging = local(np.int64, 1)
    not_staging[0] = NOT_STAGING
    stack[0], height, free = root, 1, branch[FIRST_NUMBER]
    while height and observe(queue, RUNNING):
        height -= 1
        node = stack[height]
        if node < 0:  # its children are done
            measure_parent(tree, ~node, True, work)
            continue
        row = at(tree.nodes, node * FIELDS)
        start, stop = np.int64(row[START]), np.int64(row[STOP])
        if row[KIND] == OPEN and RUN < stop - start <= staging[1] and not is_staged(tree, start):
            for i in range(stop - start):
                tree.originals[staging[0] + i] = tree.order[start + i]
                tree.order[start + i] = tree.layout[ROWS] + staging[0] + i
            copy_rows(tree, staging[0], stop - start, work)
        division = plan(tree, node, work)
        if stop - start > most_to_sort:  # the trunk ran out of room
            division = AS_RUNS, LANES, 0
        if division[0] == AS_LEAF or free + division[1] > branch[2 + FIRST_NUMBER]:
            measure_leaf(tree, node, work)
            unstage(tree, start, stop)
            branch[DEEPEST] = larger(row[DEPTH], branch[DEEPEST])
            continue
        tally = tallies
        for first in range(start, start if division[0] == AS_RUNS else stop, CHUNK):
            last = smaller(first + CHUNK, stop)
            sort_chunk(tree, first, last, division, pivots, work, spare, tally, not_staging)
            tally = at(tally, tally_size(tree.d))
        count = add_children(tree, node, division, pivots, spare, tallies, free)
        stack[height] = ~node
        for k in range(count):
            stack[height + count - k] = free + k
        height, free = height + count + 1, free + count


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
