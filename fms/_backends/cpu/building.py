"""Build the tree over the caller's array."""

import os
from typing import NamedTuple

import numpy as np

from fms._backends.cpu import growing, scratch
from fms._backends.cpu.crew import share, worth_using
from fms._backends.cpu.growing import DEEPEST, FREE, POINTS_PER_NODE
from fms._backends.cpu.reader import FAULT, FEWEST_TO_TRANSPOSE, compiled_reader, describe
from fms._backends.cpu.simd import LANES
from fms._backends.cpu.sorting import CHUNK, SUMS
from fms._backends.cpu.tree import COST, ELDEST, FIELDS, N_SIBLINGS, SLOTS, START, STOP, Tree
from fms._backends.protocol import Space

TUNE = np.array([96, 1200, 2.4, 0.4, 1.0, 0, 0, 0])

SMALLEST_TRUNK = 8192
LARGEST_BRANCH = 2**18
MOST_TRUNK_NODES = 2**13

STAGED_VALUES = 2**18
"""The most values that a thread copies side by side: about what its cache holds."""

STRIPS, SMALLEST_STRIP = 32, 1024

MOST_COLUMNS_FOR_PRODUCTS = 64
"""Past this, differences are faster: most end early, once the sum so far is out of reach."""


class Forest(NamedTuple):
    """A tree for each member, whose root has the member's number."""

    tree: Tree
    sources: tuple[np.ndarray, np.ndarray | None]
    """Keeps alive the arrays that the tree's layout describes."""
    cuts: np.ndarray
    """Places in `order` between the strips, which are the tasks of a pass over all the points."""
    roots: np.ndarray
    """Each strip's member; in a batch, each member is one strip."""
    longest_strip: int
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
    # Threads share the division of a large node. A batch has enough branches as it is.
    if n_members == 1:
        largest = min(n, max(SMALLEST_TRUNK, min(n // 48, LARGEST_BRANCH)))
        trunk_room = min(MOST_TRUNK_NODES, 8 * LANES * (n // largest)) if n > largest else 0
    else:
        largest, trunk_room = int(np.diff(starts).max()), 0
    weights = None if weights is None else np.require(weights, space.dtype, ["C", "A"])
    tree = _allocate(x, weights, space, order, starts, n_members + trunk_room + n // POINTS_PER_NODE)

    cycles, tally = 4 * d + 40, SUMS + LANES * (d + 1)
    threads = worth_using(threads if trunk_room else min(threads, n_members), n * cycles)
    is_plain = x.strides[1] == x.itemsize and x.dtype == space.dtype
    staged = 0 if is_plain or d < FEWEST_TO_TRANSPOSE else min(largest, STAGED_VALUES // d)
    state, branches = np.zeros(FREE + 1, np.int64), np.zeros((n_members + trunk_room + 1, 2), int)
    state[FREE] = n_members
    strips = max(min(STRIPS, n // SMALLEST_STRIP), n // LARGEST_BRANCH) if trunk_room else 1
    cuts = np.empty(strips + 1, np.int64)
    share(
        growing.grow,
        threads,
        1,
        largest * cycles,
        tree,
        workspaces(tree, threads + 1),
        scratch.empty(np.float64, threads, (largest // CHUNK + 1) * tally + 2 * LANES),
        scratch.empty(space.dtype, threads, staged * tree.width + LANES),
        scratch.empty(np.int32, threads, staged + LANES),
        scratch.empty(np.int32, n),
        scratch.empty(np.float64, (n // CHUNK + 1) * tally + LANES if trunk_room else 0),
        state,
        branches,
        largest,
        cuts,
    )
    if tree.layout[FAULT]:
        return None
    if n_members == 1:
        roots = np.zeros(strips, np.int64)
    else:
        cuts, roots = np.array(starts, np.int64), np.arange(n_members)
    longest = int((cuts[1:] - cuts[:-1]).max())
    return Forest(tree, (x, weights), cuts, roots, longest, int(branches[:, DEEPEST].max()))


def _allocate(
    x: np.ndarray,
    weights: np.ndarray | None,
    space: Space,
    order: np.ndarray,
    starts: np.ndarray,
    capacity: int,
) -> Tree:
    d, n_members, dtype = x.shape[1], len(starts) - 1, np.dtype(space.dtype)
    width = d + (weights is not None)
    nodes = scratch.empty(np.int32, capacity, FIELDS)
    roots = nodes[:n_members]
    roots[:] = 0
    roots[:, START], roots[:, STOP] = starts[:-1], starts[1:]
    roots[:, ELDEST], roots[:, N_SIBLINGS] = np.arange(n_members), 1
    # A narrow panel is loaded 16 wide, so both arrays of panels end with spare room.
    bounds = scratch.empty(dtype, capacity * (d + 1) + LANES)
    bounds[: n_members * (d + 1)] = np.inf
    slack = (d + 16) * (2.0**-23 if dtype.itemsize == 4 else 2.0**-52)
    # Centres may have been rounded to float32, and so be that far from unit length.
    doubt = 4 * max(slack, 2.0**-21)
    by_products = space.cosine and d <= MOST_COLUMNS_FOR_PRODUCTS and doubt < space.radius_sq / 256
    return Tree(
        layout=describe(x, weights, dtype, space.cosine),
        reader=compiled_reader(dtype).address,
        d=d,
        width=width,
        cosine=bool(space.cosine),
        radius_sq=float(space.radius_sq),
        slack=slack,
        doubt=doubt if by_products else 0.0,
        slot=(d + LANES) * LANES,
        order=order,
        points=scratch.empty(dtype, len(order) * width + LANES),
        nodes=nodes,
        bounds=bounds,
        sums=scratch.empty(np.float64, capacity * (d + 1) + LANES),
        tune=TUNE,
    )
