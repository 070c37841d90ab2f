"""Propose other readings of a frame's regions: pieces as one cell, or a clump as several.

These are only candidates. The solver takes one where it makes the frames around it agree.
"""

from typing import NamedTuple

import numpy as np

from fms._segmentation.runs import components
from fms._tracking.cells import Cells, FrameIndex, concatenate, concavity, pooled, ranks

MOST_PIECES = 4
"""Of one cell; also the most cells in one clump."""
PATIENCE = 6
"""Frames for which a clump is followed while it is no more concave than its cells were."""

_WAIST = 0.03  # a difference in concavity that is no mere noise
_SMALLEST_MEMBER = 0.1  # of a clump
_SIZE_SLACK = 1.5  # between a clump and the sum of its cells
_LEAST_GROWTH = 1.2  # of a clump over its largest cell
_FURTHEST_MEMBER = 3.0  # standard deviations from a clump


class Repairs(NamedTuple):
    """Each repair replaces some regions by some cells."""

    cells: Cells
    region: np.ndarray
    """For each of those cells, the row of the largest region that it is made from."""
    repair: np.ndarray
    """For each of those cells."""
    replaced: np.ndarray
    """(n, 2): a repair, and the row of a region that it replaces."""
    splits: np.ndarray
    """For each repair: whether it splits a clump, or else merges pieces."""
    concavity: np.ndarray
    """For each repair: that of the clump, or of the pieces together."""


def propose(cells: Cells, touching: np.ndarray, first: int) -> Repairs:
    """Return the repairs of frames from `first` on; `touching` has pairs of rows."""
    index = FrameIndex(cells, np.arange(len(cells.size)))
    found = [_merges(cells, index, touching)]
    for direction in (1, -1):
        found += _splits(cells, index, first, direction)
    offsets = np.cumsum([0] + [len(part.splits) for part in found[:-1]])
    numbered = list(zip(found, offsets, strict=True))
    return Repairs(
        concatenate(*(part.cells for part in found)),
        np.concatenate([part.region for part in found]),
        np.concatenate([part.repair + at for part, at in numbered]),
        np.concatenate([np.add(part.replaced, [at, 0]) for part, at in numbered]),
        np.concatenate([part.splits for part in found]),
        np.concatenate([part.concavity for part in found]),
    )


def _merges(cells: Cells, index: FrameIndex, touching: np.ndarray) -> Repairs:
    """Merge regions that touch, if a frame nearby has one region of their joint size there."""
    pairs = touching[_seen_whole(cells, index, touching)]
    groups, rows = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
    roots = components(len(cells.size), *pairs.T)
    counts = np.bincount(roots)[roots]
    several = np.flatnonzero((counts > 2) & (counts <= MOST_PIECES))
    groups = np.append(groups, len(pairs) + np.unique(roots[several], return_inverse=True)[1])
    rows = np.append(rows, several)

    sizes, centroids, covariances = pooled(cells.take(rows), groups)
    largest = np.empty(len(sizes), np.intp)
    is_largest = ranks(groups, -cells.size[rows]) == 0
    largest[groups[is_largest]] = rows[is_largest]
    merged = cells.take(largest)._replace(size=sizes, position=centroids, covariance=covariances)
    merged.vector[:], merged.slip[:] = np.nan, 1
    replaced, n = np.column_stack([groups, rows]), len(sizes)
    return Repairs(
        merged, largest, np.arange(n), replaced, np.zeros(n, bool), concavity(sizes, covariances)
    )


def _seen_whole(cells: Cells, index: FrameIndex, pairs: np.ndarray) -> np.ndarray:
    sizes, centroids, _ = pooled(cells.take(pairs.ravel()), np.repeat(np.arange(len(pairs)), 2))
    halfway = np.sqrt(sizes * cells.size[pairs].max(axis=1))
    seen = np.zeros(len(pairs), bool)
    for offset in (-3, -2, -1, 1, 2, 3):
        near = index.nearest(cells.frame[pairs[:, 0]] + offset, centroids, 1)[1][:, 0]
        seen |= (near >= 0) & (cells.size[near] > halfway)
    return seen


def _splits(cells: Cells, index: FrameIndex, first: int, direction: int) -> list[Repairs]:
    """Split each region that several cells run into, and follow it on in one direction of time."""
    found: list[Repairs] = []
    concave = concavity(cells.size, cells.covariance)
    movers, own, doubt = cells, concave, np.zeros(len(cells.size))
    while len(movers.size):
        rows, hosts = _landings(cells, index, movers, direction)
        wanted = (cells.frame[hosts] >= first) & (doubt[rows] < PATIENCE)
        rows, hosts = rows[wanted], hosts[wanted]
        clumps, groups = np.unique(hosts, return_inverse=True)
        movers = _fitted(movers.take(rows), groups, cells.take(hosts))
        own = own[rows]
        waist = concave[hosts] - (np.bincount(groups, own) / np.bincount(groups))[groups]
        # What is rounder than its parts is most likely one cell, which was cut.
        doubt = doubt[rows] + np.select([waist < -_WAIST, waist < _WAIST], [PATIENCE / 2, 1], 0)
        replaced = np.column_stack([np.arange(len(clumps)), clumps])
        splits = np.ones(len(clumps), bool)
        found.append(Repairs(movers, hosts, groups, replaced, splits, concave[clumps]))
    return found


def _landings(
    cells: Cells, index: FrameIndex, movers: Cells, direction: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the movers that share a region of the adjacent frame and fill it, and that region."""
    near = index.nearest(movers.frame + direction, movers.position, 2)[1]
    rows, hosts = np.nonzero(near >= 0)[0], near[near >= 0]
    offsets = movers.position[rows] - cells.position[hosts]
    spreads = cells.covariance[hosts] + movers.covariance[rows]
    distances = np.sum(offsets * np.linalg.solve(spreads, offsets[..., None])[..., 0], axis=1)
    shares = movers.size[rows] / cells.size[hosts]
    kept = (ranks(rows, distances) == 0) & (distances < _FURTHEST_MEMBER**2)
    kept &= (shares > _SMALLEST_MEMBER) & (shares < 1 / _LEAST_GROWTH)
    rows, hosts, shares = rows[kept], hosts[kept], shares[kept]
    counts, filled = np.bincount(hosts)[hosts], np.bincount(hosts, shares)[hosts]
    kept = (counts > 1) & (counts <= MOST_PIECES) & (np.abs(np.log(filled)) < np.log(_SIZE_SLACK))
    return rows[kept], hosts[kept]


def _fitted(movers: Cells, groups: np.ndarray, hosts: Cells) -> Cells:
    """Move and stretch each group of cells until it has the moments of its host."""
    sizes, centroids, covariances = pooled(movers, groups)
    stretch = _power(hosts.covariance, 0.5) @ _power(covariances, -0.5)[groups]
    offsets = np.einsum("nij,nj->ni", stretch, movers.position - centroids[groups])
    return hosts._replace(
        size=hosts.size * movers.size / sizes[groups],
        position=hosts.position + offsets,
        covariance=stretch @ movers.covariance @ stretch.transpose(0, 2, 1),
        slip=np.bincount(groups)[groups],
    )


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values[:, None] ** exponent) @ vectors.transpose(0, 2, 1)
