"""Score what may have happened between two frames, and choose the likeliest story.

Gains are log odds, in nats, against the story in which each track ends and each cell is new.
"""

from typing import NamedTuple

import numpy as np

from fms._segmentation.runs import ranges
from fms._tracking.cells import Scene, lengths
from fms._tracking.packing import pack
from fms._tracking.trust import Evidence, Trust, log_density

APPEARING, VANISHING = 6.5, 4.5
"""How unlikely it is that a cell comes from nowhere, or goes there."""
AT_EDGE = 2.0
"""By how much less at the edge of the image."""
DIVIDING = 4.0
"""How unlikely it is that a cell divides."""

SURE = 9.0
"""A link with this gain, the best for both its ends, needs no division to explain its cell."""
CHILD_REACH = 8
"""Cell radii from a parent within which its children are sought."""
SHORTLIST = 8
"""Divisions that are considered for one child."""

# Mixtures of Gaussians of these widths, in cell radii: from a parent to the point between its
# children, and from there to each child.
_WIDTHS = np.array([0.25, 0.5, 1.0, 2.0, 3.0])
_MIDPOINT = np.array([0.2, 0.35, 0.3, 0.14, 0.01])
_HALF_SEPARATION = np.array([0.0, 0.0, 0.5, 0.4, 0.1])


class Story(NamedTuple):
    links: np.ndarray
    """Flat indices of the pairs in which the track goes on as the cell."""
    divisions: np.ndarray
    """(n, 3): a track and its two children."""
    evidence: Evidence


def explain(scene: Scene, trust: Trust) -> Story:
    """Return the likeliest set of links and divisions."""
    evidence, near = trust.weigh(scene), scene.pairs.tracks
    n_tracks, k = len(scene.tracks.sizes), near.shape[1]
    ending, starting = _costs(scene)
    gains = sum(evidence) + ending[near] + starting[:, None]
    links = np.flatnonzero(gains > 0)
    track_of, cell_of, gains = near.flat[links], links // k, gains.ravel()

    top_of_track, top_of_cell = np.zeros(n_tracks), np.zeros(len(near))
    np.maximum.at(top_of_track, track_of, gains[links])
    np.maximum.at(top_of_cell, cell_of, gains[links])
    best = np.flatnonzero(gains[links] == top_of_track[track_of])
    best = best[np.unique(track_of[best], return_index=True)[1]]
    sure = best[gains[links[best]] >= np.maximum(top_of_cell, SURE)[cell_of[best]]]
    loose = np.ones(len(near), bool)
    loose[cell_of[sure]] = False

    members, worth = np.stack([track_of, cell_of, np.full(len(links), -1)]), gains[links]
    if loose.any():
        a, b = _couples(scene, loose, links[best])
        triples = np.stack([near.flat[a], a // k, b // k])
        odds = _division_odds(scene, evidence, a, b) - DIVIDING
        odds += ending[triples[0]] + starting[triples[1]] + starting[triples[2]]
        kept = np.flatnonzero(odds > np.maximum(np.maximum(gains[a], gains[b]), 0))
        ends = _shortlist(triples[1:, kept].ravel(), np.tile(odds[kept], 2))
        kept = kept[ends.reshape(2, -1).all(axis=0)]
        members, worth = np.hstack([members, triples[:, kept]]), np.append(worth, odds[kept])
    nodes = np.where(members < 0, -1, members + np.array([[0], [n_tracks], [n_tracks]]))
    chosen = pack(nodes.T, worth)
    linked, divided = chosen[chosen < len(links)], chosen[chosen >= len(links)]
    return Story(links[linked], members[:, divided].T, evidence)


def _costs(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Return what it costs to leave each track, and each cell, unexplained."""
    tracks = scene.tracks
    ending = np.where(tracks.missed > 0, 1.0 - 0.5 * tracks.missed, VANISHING)
    return ending - AT_EDGE * tracks.at_edge, APPEARING - AT_EDGE * scene.cells.at_edge


def _couples(scene: Scene, loose: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each two pairs with one track: one has a loose cell, the other too or is `best`."""
    track_of, k = scene.pairs.tracks.ravel(), scene.pairs.tracks.shape[1]
    a = np.flatnonzero(loose[:, None] & (scene.pairs.surprise < CHILD_REACH))
    b = np.append(a, best[~loose[best // k]])
    b = b[np.argsort(track_of[b], kind="stable")]
    counts = np.bincount(track_of[b], minlength=len(scene.tracks.sizes))
    firsts, counts = (np.cumsum(counts) - counts)[track_of[a]], counts[track_of[a]]
    a, b = np.repeat(a, counts), b[ranges(firsts, counts)]
    once = (a < b) | ~loose[b // k]
    return a[once], b[once]


def _shortlist(groups: np.ndarray, gains: np.ndarray) -> np.ndarray:
    order = np.lexsort((-gains, groups))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks < SHORTLIST


def _division_odds(scene: Scene, evidence: Evidence, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Children lie on opposite sides of their parent, are alike, and are mostly half its size."""
    cells, ndim, k = scene.cells, len(scene.radius), scene.pairs.tracks.shape[1]
    parent, one, two = scene.pairs.tracks.flat[a], a // k, b // k
    places, log_sizes = cells.centroids / scene.radius, np.log(cells.sizes)
    midpoint = lengths((places[one] + places[two]) / 2 - (scene.expected / scene.radius)[parent])
    odds = log_density(midpoint, _WIDTHS, _MIDPOINT, ndim)
    odds += log_density(lengths(places[one] - places[two]) / 2, _WIDTHS, _HALF_SEPARATION, ndim)

    shrinkage = (log_sizes[one] + log_sizes[two]) / 2 - np.log(scene.tracks.sizes)[parent]
    odds += np.log(1.7 * _bell(shrinkage + 0.65, 0.45) + 0.03) - 1.5 * scene.tracks.youth[parent]
    imbalance = log_sizes[one] - log_sizes[two]
    odds += np.log(3.0 * _bell(imbalance, 0.15) + _bell(imbalance, 0.45) + 0.01)

    # Both children inherit the vector, or neither does; more rarely, one does.
    first, second = np.exp(evidence.embedding.flat[a]), np.exp(evidence.embedding.flat[b])
    return odds + np.log(0.48 * first * second + 0.48 + 0.02 * (first + second))


def _bell(x: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * np.minimum((x / width) ** 2, 100))
