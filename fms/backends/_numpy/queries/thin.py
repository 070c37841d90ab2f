"""Greedy thinning with no index: each position meets all those kept before it."""

import numpy as np

from fms.backends._numpy.buffers import plain
from fms.backends._numpy.runtime import thread_pool
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.signatures import Int64s, Reals, Reals2D, UInt8s
from fms.backends._numpy.simd.panels import distances_from
from fms.backends._numpy.simd.pointers import aligned_row, at, keep_small, pointer
from fms.backends._numpy.simd.vectors import LANES, splat, store

_NO_OWNERS = np.empty(0, np.int64)


def thin_directly(
    positions: np.ndarray, limit_sq: float, owners: np.ndarray | None, most_kept: int | None
) -> np.ndarray | None:
    """Do as `Cloud.thin` says; or give up, with None, on keeping more than `most_kept`."""
    m, d = positions.shape
    most = m if most_kept is None else min(m, most_kept)
    task = positions, _NO_OWNERS if owners is None else plain(owners, np.int64), float(limit_sq)
    kept, keep = np.empty((most + LANES) * d + LANES, positions.dtype), np.empty(m, np.uint8)
    done = n_kept = 0
    while done < m and n_kept <= most:
        done, n_kept = thin_some(*task, done, n_kept, most, thread_pool.BETWEEN_SIGNALS, kept, keep)
    return keep.view(bool) if done == m else None


@bare_kernel
def thin_some(
    positions: Reals2D,
    owners: Int64s,
    limit_sq: float,
    start: int,
    n_kept: int,
    most_kept: int,
    cycles: float,
    kept: Reals,
    keep: UInt8s,
) -> tuple[int, int]:
    """Go on from `start` for about `cycles`; return the next start, and the panels' fill."""
    keep_small()
    m, d = positions.shape
    panels = aligned_row(kept, 0)
    limits = splat(limit_sq, panels)
    i = start
    while i < m and cycles > 0 and n_kept <= most_kept:
        if i and owners.size and pointer(owners)[i] != pointer(owners)[i - 1]:
            n_kept = 0
        position, first = at(pointer(positions), i * d), 0
        while first < n_kept:
            panel = at(panels, first * d)
            if distances_from(0, splat(0.0, panels), panel, LANES, d, position, limits) <= limits:
                break
            first += LANES
        cycles -= (first // LANES + 1) * (d + 8)
        pointer(keep)[i] = first >= n_kept
        if first >= n_kept:
            lane = n_kept & (LANES - 1)
            panel = at(panels, (n_kept - lane) * d)
            for j in range(d):
                if lane == 0:
                    store(panel, j * LANES, splat(np.inf, panels))
                panel[j * LANES + lane] = position[j]
            n_kept += 1
        i += 1
    return i, n_kept
