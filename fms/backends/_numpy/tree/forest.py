"""Build a ball tree for each member of the caller's array."""

from typing import NamedTuple

import numpy as np

from fms.backends._numpy.runtime import scratch
from fms.backends._numpy.runtime.loader import address_of
from fms.backends._numpy.runtime.thread_pool import share, worth_using
from fms.backends._numpy.simd.registers import HELD
from fms.backends._numpy.simd.row_loader import FAULT, describe, load_rows
from fms.backends._numpy.simd.transpose import NARROW
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree import top_down
from fms.backends._numpy.tree.children import tally_size
from fms.backends._numpy.tree.nodes import FIELDS, SLOTS, Tree
from fms.backends._numpy.tree.partition import CHUNK
from fms.backends._numpy.tree.row_copies import NOT_STAGING
from fms.backends._numpy.tree.subtrees import DEEPEST, POINTS_PER_NODE, SUBTREE_FIELDS
from fms.backends._numpy.tree.top_down import STAGED, STATE_SIZE
from fms.backends._protocol import Space

SMALLEST_TRUNK = 8192
LARGEST_SUBTREE = 2**18
MOST_TRUNK_NODES = 2**13

STAGED_VALUES, CACHED_VALUES = 2**23, 2**18
"""The most values that are staged: of the root, or else by each thread of one node at a time."""

OVERREAD = 4 * LANES
"""Panels are loaded 16 wide and four columns at a time, so their arrays end with spare room."""

STRIPS, SMALLEST_STRIP = 48, 1024


class Forest(NamedTuple):
    """A tree for each member, whose root has the member's number."""

    tree: Tree
    sources: tuple[np.ndarray, np.ndarray | None]
    """Keeps alive the arrays that the tree's layout describes."""
    cuts: list[int]
    """Places in `order` between strips of about equal cost; in a batch, between the members."""
    n_members: int
    depth: int


def workspaces(tree: Tree, threads: int) -> np.ndarray:
    return scratch.empty(tree.points.dtype, threads, SLOTS * tree.slot + LANES)


def build(
    x: np.ndarray,
    weights: np.ndarray | None,
    space: Space,
    order: np.ndarray,
    starts: np.ndarray,
    threads: int,
) -> Forest | None:
    """Index the rows in `order`, cut into members at `starts`; None if a row has no direction."""
    n, d, n_members = len(order), x.shape[1], len(starts) - 1
    # Threads share the splitting of a large node. A batch has enough subtrees as it is.
    if n_members == 1:
        largest = min(n, max(SMALLEST_TRUNK, min(n // 48, LARGEST_SUBTREE)))
        trunk_room = min(MOST_TRUNK_NODES, 8 * LANES * (n // largest)) if n > largest else 0
    else:
        largest, trunk_room = int(np.diff(starts).max()), 0
    starts = np.array(starts, np.int64)
    weights = None if weights is None else np.require(weights, space.dtype, ["C", "A"])
    width, staged = d + (weights is not None), 0
    if trunk_room and d > NARROW and (x.strides[1] != x.itemsize or x.dtype != space.dtype):
        staged = min(n, STAGED_VALUES // width, 2**31 - len(x))
    copies = scratch.empty(space.dtype, staged, width)
    capacity = n_members + trunk_room + n // POINTS_PER_NODE
    tree = _allocate(x, weights, copies, space, order, capacity)

    cycles, tally = 4 * d + 40, tally_size(d)
    threads = worth_using(threads if trunk_room else min(threads, n_members), n * cycles)
    state = np.zeros(STATE_SIZE, np.int64)
    subtrees = np.zeros((n_members + trunk_room + 1, SUBTREE_FIELDS), np.int64)
    state[STAGED] = 0 if staged else NOT_STAGING
    strips = max(min(STRIPS, n // SMALLEST_STRIP), n // LARGEST_SUBTREE) if trunk_room else 1
    cuts = np.empty(strips + 1, np.int64)
    share(
        top_down.grow,
        threads,
        1,
        largest * cycles,
        tree,
        workspaces(tree, threads + 1),
        scratch.empty(np.float64, threads, (largest // CHUNK + 1) * tally + 2 * LANES),
        scratch.empty(np.int32, n),
        scratch.empty(np.float64, (n // CHUNK + 1) * tally + LANES if trunk_room else 0),
        state,
        starts,
        subtrees,
        largest,
        min(staged // threads, CACHED_VALUES // width),
        cuts,
    )
    if tree.layout[FAULT]:
        return None
    edges = (cuts if n_members == 1 else starts).tolist()
    return Forest(tree, (x, weights), edges, n_members, max(subtrees[:, DEEPEST].tolist()))


def _allocate(
    x: np.ndarray,
    weights: np.ndarray | None,
    copies: np.ndarray,
    space: Space,
    order: np.ndarray,
    capacity: int,
) -> Tree:
    d, dtype = x.shape[1], np.dtype(space.dtype)
    width = d + (weights is not None)
    nodes = scratch.empty(np.int32, capacity, FIELDS)
    bounds = scratch.empty(dtype, capacity * (d + 1) + OVERREAD)
    slack = (d + 16) * (2.0**-23 if dtype.itemsize == 4 else 2.0**-52)
    # Centres may have been rounded to float32, and so be that far from unit length.
    doubt = 4 * max(slack, 2.0**-21)
    by_products = space.cosine and d <= HELD and doubt < space.radius_sq / 256
    return Tree(
        layout=describe(x, weights, copies, space.cosine),
        reader=address_of(load_rows, dtype),
        d=d,
        width=width,
        cosine=bool(space.cosine),
        radius_sq=float(space.radius_sq),
        slack=slack,
        doubt=doubt if by_products else 0.0,
        slot=(d + LANES) * LANES,
        order=order,
        originals=scratch.empty(np.int32, len(copies)),
        points=scratch.empty(dtype, len(order) * width + OVERREAD),
        nodes=nodes,
        bounds=bounds,
        sums=scratch.empty(np.float64, capacity * (d + 1) + LANES),
    )
