"""The cells of one frame, and the descriptors by which they are tracked."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.frames import Block
from fms._segmentation.runs import Runs
from fms._segmentation.settings import Settings

SAMPLES = 24
"""Pixels of a cell that its vector is averaged over."""


class Instances(NamedTuple):
    """What the linker takes for a frame."""

    runs: Runs
    """Labelled 1 to n."""
    vectors: np.ndarray
    """(n, channels): each cell's mean embedding, in radii of the mean-shift window."""


class Geometry(NamedTuple):
    sizes: np.ndarray
    centroids: np.ndarray
    covariances: np.ndarray


def mean_vectors(block: Block, runs: Runs, settings: Settings) -> np.ndarray:
    """Average each label's embedding over pixels spread evenly through it, in radii."""
    sizes = runs.sizes()
    runs = runs.where(np.argsort(runs.labels, kind="stable"))
    spread = sizes[:, None] * (2 * np.arange(SAMPLES) + 1) // (2 * SAMPLES)
    ranks = ((np.cumsum(sizes) - sizes)[:, None] + spread).ravel()
    ends = np.cumsum(runs.lengths)
    which = np.searchsorted(ends, ranks, side="right")
    pixels = (runs.starts + runs.lengths - ends)[which] + ranks
    rows = block.host_rows(pixels, settings.cosine)
    return rows.reshape(len(sizes), SAMPLES, rows.shape[1]).mean(axis=1) / settings.radius


def measure(runs: Runs) -> Geometry:
    """Return each label's moments, taking a pixel for a unit box."""
    index, weights, n, ndim = runs.labels - 1, runs.lengths, runs.count, len(runs.shape)
    middles = np.array(np.unravel_index(runs.starts, runs.shape), np.float64)
    middles[-1] += (weights - 1) / 2
    sizes = np.bincount(index, weights, n)
    centroids = np.stack([np.bincount(index, weights * axis, n) / sizes for axis in middles])
    middles -= centroids[:, index]
    covariances = np.empty((n, ndim, ndim))
    for i in range(ndim):
        for j in range(i + 1):
            products = middles[i] * middles[j]
            if i == j:
                products += (weights**2 if i == ndim - 1 else 1) / 12
            moment = np.bincount(index, weights * products, n) / sizes
            covariances[:, i, j] = covariances[:, j, i] = moment
    return Geometry(sizes, centroids.T, covariances)
