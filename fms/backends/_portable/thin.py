"""Drop each position that is near an earlier kept one.

The rule is sequential, so it is settled on the host, a block at a time, from a mask of near pairs.
"""

import math

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._portable.cover import Coverage
from fms.backends._portable.ruler import Ruler, longest
from fms.backends._protocol import Array, Space
from fms.backends._tiles import make_tiles

BLOCK = 512


def thin(positions: Array, limit_sq: float, owners: Array | None, space: Space) -> Array:
    """Do as `Cloud.thin` says."""
    xp, m = namespace(positions), positions.shape[0]
    if not m:
        return xp.zeros(0, dtype=xp.bool, device=device(positions))
    ruler = Ruler.within(longest(positions), limit_sq, positions)
    members = np.zeros(m, np.int64) if owners is None else to_numpy(owners)  # synchronize
    edges = np.concatenate([np.flatnonzero(np.diff(members)) + 1, [m]])
    kept, start = [], 0
    while start < m:
        # As many whole members as fit in a block, or else one.
        first, last = np.searchsorted(edges, [start, start + BLOCK], side="right")
        stop = int(edges[max(first, last - 1)])
        some = positions[start:stop, :]
        if stop - start > BLOCK:
            kept.append(_thin_many(some, limit_sq, ruler, space))
        else:
            kept.append(_thin_block(some, limit_sq, ruler, members[start:stop]))
        start = stop
    return xp.asarray(np.concatenate(kept), device=device(positions))


def _thin_block(
    positions: Array, limit_sq: float, ruler: Ruler, members: np.ndarray | None = None
) -> np.ndarray:
    near = to_numpy(ruler.distances_sq(positions, positions) <= limit_sq)  # synchronize
    if members is not None and members[0] != members[-1]:
        near = near & (members[:, None] == members)
    kept = np.ones(len(near), bool)
    for i in np.flatnonzero(np.count_nonzero(near, axis=1) > near.diagonal()).tolist():
        if kept[i]:
            kept[i + 1 :] &= ~near[i, i + 1 :]
    return kept


def _thin_many(positions: Array, limit_sq: float, ruler: Ruler, space: Space) -> np.ndarray:
    """Thin the first block of those that are left, cover the rest with its survivors, repeat."""
    xp, place = ruler.xp, device(positions)
    # A survivor is held against every tile, and then the points of a few: this evens the two.
    size = math.isqrt(positions.shape[0] // 2)
    tiles = make_tiles(positions, None, space._replace(cosine=False), None, size)
    coverage = Coverage(tiles, ruler)
    kept, left = np.zeros(positions.shape[0], bool), np.arange(positions.shape[0])
    while True:
        head = left[:BLOCK]
        block = xp.take(positions, xp.asarray(head, device=place), axis=0)
        survivors = head[_thin_block(block, limit_sq, ruler)]
        kept[survivors] = True
        if len(left) <= BLOCK:
            return kept
        block = xp.take(positions, xp.asarray(survivors, device=place), axis=0)
        limits_sq = xp.full(len(survivors), limit_sq, dtype=ruler.dtype, device=place)
        uncovered = np.zeros_like(kept)
        uncovered[to_numpy(coverage.cover(block, limits_sq))] = True  # synchronize
        left = left[BLOCK:][uncovered[left[BLOCK:]]]
        if not len(left):
            return kept
