"""The two jobs of the tracker that need pixels: which regions touch, and sharing out a clump."""

import math

import numpy as np

from fms._segmentation.runs import Runs, meeting

SEAM = 1
"""Pixels of background that may lie between two pieces of a cell, as a watershed leaves."""
_ROUNDS = 8


def touching_pairs(runs: Runs) -> np.ndarray:
    """Return (n, 2) labels, the lower first, of the regions that touch or lie across a seam."""
    places = np.unravel_index(runs.starts, runs.shape)
    gaps = np.diff(runs.starts) - runs.lengths[:-1]
    beside = np.flatnonzero((gaps <= SEAM) & (np.diff(runs.starts - places[-1]) == 0))
    firsts, seconds = [runs.labels[beside]], [runs.labels[beside + 1]]
    for axis, size in enumerate(runs.shape[:-1]):
        for distance in range(1, SEAM + 2):
            moved = runs.where(np.flatnonzero(places[axis] + distance < size))
            stride = distance * math.prod(runs.shape[axis + 1 :])
            i, j = meeting(moved._replace(starts=moved.starts + stride), runs)
            firsts.append(moved.labels[i])
            seconds.append(runs.labels[j])
    a, b, span = np.concatenate(firsts), np.concatenate(seconds), runs.count + 1
    keys = np.unique((np.minimum(a, b).astype(np.int64) * span + np.maximum(a, b))[a != b])
    return np.column_stack(np.divmod(keys, span))


def share_out(
    places: np.ndarray, sizes: np.ndarray, centers: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    """Fit ellipsoids to a clump's pixels, keeping their shapes and shares; return the owners."""
    shares = sizes / sizes.sum()
    centers = centers - shares @ centers + places.mean(axis=0)
    precisions = np.linalg.inv(covariances)
    handicaps = np.zeros((len(sizes), 1))
    for _ in range(_ROUNDS):
        offsets = places - centers[:, None]
        owners = np.argmin(np.sum(offsets @ precisions * offsets, axis=2) + handicaps, axis=0)
        owned = owners == np.arange(len(sizes))[:, None]
        counts = owned.sum(axis=1, keepdims=True)
        centers = (owned @ places + centers) / (counts + 1)
        handicaps += 2 * np.log((counts + 1) / (shares[:, None] * len(places) + 1))
    return owners
