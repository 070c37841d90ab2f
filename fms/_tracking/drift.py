"""Register two frames by their centroids, so that a jolt of the stage moves no cell."""

from typing import Any

import numpy as np

from fms._tracking.cells import ball_volume, evenly

FEWEST_CELLS = 3
"""With fewer, a shift of the field cannot be told from the cells' own steps."""
CROWD = 8
"""From this many matches on, their median step is taken for drift."""
JOLT_ODDS = 6.0
"""Nats by which a jolt must beat standing still, besides the price of having searched for it."""

_VOTERS, _VOTES_EACH, _FINALISTS = 96, 192, 6
_TOLERANCES = np.array([0.04, 0.08, 0.16, 0.32])  # in spacings between neighbours
_UNMATCHED = 0.2  # the share of cells that may have no counterpart
_PLAINLY_STILL = 0.15  # a median miss, in spacings, under which no jolt is looked for


def register(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the field's shift, and the rows of the points that are then each other's nearest."""
    from scipy.spatial import KDTree

    shift, tree = np.zeros(before.shape[1]), KDTree(after)
    if min(len(before), len(after)) >= FEWEST_CELLS:
        shift = _jolt(before, tree)
    forward = tree.query(before + shift)[1]
    backward = KDTree(before).query(after - shift)[1]
    matched = np.flatnonzero(backward[forward] == np.arange(len(before)))
    if len(matched) >= CROWD:
        shift = np.median(after[forward[matched]] - before[matched], axis=0)
    return shift, matched, forward[matched]


def _jolt(before: np.ndarray, tree: Any) -> np.ndarray:
    """Let cells vote for their steps to all the cells around; a jolt is the step they share."""
    still = np.zeros(before.shape[1])
    voters = evenly(before, _VOTERS)
    spacing = float(np.median(tree.query(evenly(tree.data, _VOTERS), 2)[0][:, 1]))
    if not spacing or np.median(tree.query(voters)[0]) < _PLAINLY_STILL * spacing:
        return still
    near = tree.query(voters, min(_VOTES_EACH, tree.n))[1]
    votes = (tree.data[near] - voters[:, None]).reshape(-1, len(still))
    shifts = _fullest_boxes(votes, spacing / 2)
    for _ in range(3):
        moved = voters + shifts[:, None]
        shifts += np.median(tree.data[tree.query(moved)[1]] - moved, axis=1)
    shifts = np.vstack([shifts, still])
    fits = _log_likelihood(voters + shifts[:, None], tree, spacing)
    fits[:-1] -= JOLT_ODDS + np.log(len(votes))
    return shifts[fits.argmax()]


def _fullest_boxes(votes: np.ndarray, side: float) -> np.ndarray:
    """Return the mean votes of the fullest boxes of two staggered grids."""
    means = []
    for stagger in (0, 0.5):
        boxes = np.floor((votes - votes.min(axis=0)) / side + stagger).astype(np.int64)
        keys = np.ravel_multi_index(tuple(boxes.T), tuple(boxes.max(axis=0) + 1))
        keys, counts = np.unique(keys, return_inverse=True, return_counts=True)[1:]
        means += [votes[keys == key].mean(axis=0) for key in np.argsort(-counts)[:_FINALISTS]]
    return np.array(means)


def _log_likelihood(moved: np.ndarray, tree: Any, spacing: float) -> np.ndarray:
    """Say how much better than chance each set of points falls on the tree's."""
    ndim = moved.shape[-1]
    misses = tree.query(moved)[0][..., None] / spacing
    bell = np.exp(-0.5 * np.minimum(misses / _TOLERANCES, 30) ** 2)
    odds = bell * ball_volume(ndim) / 2 / (np.sqrt(2 * np.pi) * _TOLERANCES) ** ndim
    return np.log(_UNMATCHED + (1 - _UNMATCHED) * odds).sum(axis=1).max(axis=1)
