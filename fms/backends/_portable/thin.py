"""Drop each position that is near an earlier kept one.

The rule is sequential, so it is settled on the host, a block at a time, from a mask of near pairs.
"""

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._portable.cover import Coverage
from fms.backends._portable.ruler import Ruler, longest
from fms.backends._protocol import Array, Space
from fms.backends._shortcuts import gather
from fms.backends._thinning import thin_by_halves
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
    xp, place = ruler.xp, device(positions)

    def take(places: np.ndarray) -> Array:
        return gather(positions, xp.asarray(places, device=place))

    def uncovered(places: np.ndarray, kept: np.ndarray) -> np.ndarray:
        tiles = make_tiles(take(places), None, space._replace(cosine=False), None)
        limits_sq = xp.full(len(kept), limit_sq, dtype=ruler.dtype, device=place)
        return to_numpy(Coverage(tiles, ruler).cover(take(kept), limits_sq))  # synchronize

    def thin_block(places: np.ndarray) -> np.ndarray:
        return _thin_block(take(places), limit_sq, ruler)

    return thin_by_halves(positions.shape[0], BLOCK, thin_block, uncovered)
