"""What the linker knows of cells and tracks, and how a track differs from a cell."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.instances import Instances, measure
from fms._segmentation.runs import Runs, overlaps

CANDIDATES = 32
"""The nearest tracks that a cell may come from: three widths' reach in the tightest crowd."""
YOUTH = 2
"""Frames after its birth in which a cell grows quickly and does not divide."""


class Cells(NamedTuple):
    """The cells of a frame, or the open tracks as they were last seen; a row for each."""

    sizes: np.ndarray
    centroids: np.ndarray
    covariances: np.ndarray
    vectors: np.ndarray
    at_edge: np.ndarray
    """Near enough to the edge of the image to enter or leave. Depth does not count."""
    ids: np.ndarray
    velocities: np.ndarray
    ages: np.ndarray
    """Frames in which the track was segmented by itself."""
    missed: np.ndarray
    """Frames since it was last seen."""
    youth: np.ndarray
    """Counts down from YOUTH after a division."""

    def where(self, keep: np.ndarray) -> "Cells":
        return Cells(*(column[keep] for column in self))


class Pairs(NamedTuple):
    """Each cell (row) against its candidate tracks (columns). Lengths are in cell radii."""

    tracks: np.ndarray
    surprise: np.ndarray
    """From where the track was expected to the cell."""
    travel: np.ndarray
    """From where the track was to the cell."""
    embedding: np.ndarray
    """In radii of the mean-shift window."""
    size: np.ndarray
    shape: np.ndarray
    overlap: np.ndarray
    """Intersection over union."""


class Scene(NamedTuple):
    """The open tracks and the next frame's cells."""

    tracks: Cells
    cells: Cells
    pairs: Pairs
    expected: np.ndarray
    """Where each track should be now, in pixels."""
    radius: np.ndarray
    """Of a typical cell, in pixels along each axis; this also evens out coarse z steps."""
    drift: np.ndarray
    """A jolt of the whole field, in pixels."""


def describe(instances: Instances) -> Cells:
    sizes, centroids, covariances = measure(instances.runs)
    reach = 2.5 * np.sqrt(np.einsum("nii->ni", covariances)) + 1
    room = np.minimum(centroids, np.subtract(instances.runs.shape, 1) - centroids)
    at_edge = (room < reach)[:, -2:].any(axis=1)
    ids, ages, missed, youth = np.zeros((4, len(sizes)), np.int64)
    vectors = np.asarray(instances.vectors, np.float32)
    still = np.zeros_like(centroids)
    return Cells(sizes, centroids, covariances, vectors, at_edge, ids, still, ages, missed, youth)


def compare(tracks: Cells, cells: Cells, before: Runs, now: Runs, persistence: float) -> Scene:
    """Measure each cell against the tracks near it; the first tracks are the labels of `before`."""
    from scipy.spatial import KDTree

    radius = _typical_radius(tracks)
    expected = tracks.centroids + persistence * tracks.velocities * (tracks.missed[:, None] + 1)
    k = min(CANDIDATES, len(expected))
    near = KDTree(expected / radius).query(cells.centroids / radius, k)[1].reshape(-1, k)
    steps = (cells.centroids[:, None] - expected[near]) / radius
    drift = _drift(steps[:, :8].reshape(-1, len(radius)), min(len(near), len(expected)))
    # A large cell's centroid wanders further as its outline changes.
    bulk = np.maximum(tracks.sizes / np.median(tracks.sizes), 1) ** (0.5 / len(radius))
    pairs = Pairs(
        tracks=near,
        surprise=lengths(steps - drift) / bulk[near],
        travel=_distances(tracks.centroids / radius, cells.centroids / radius, near),
        embedding=_distances(tracks.vectors, cells.vectors, near),
        size=np.abs(np.log(cells.sizes)[:, None] - np.log(tracks.sizes)[near]),
        shape=_distances(_shapes(tracks, radius), _shapes(cells, radius), near),
        overlap=np.zeros(near.shape) if drift.any() else _overlap(tracks, cells, before, now, near),
    )
    return Scene(tracks, cells, pairs, expected + drift * radius, radius, drift * radius)


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _distances(of_tracks: np.ndarray, of_cells: np.ndarray, near: np.ndarray) -> np.ndarray:
    differences = of_tracks.take(near, axis=0)
    differences -= of_cells[:, None]
    return lengths(differences)


def _typical_radius(tracks: Cells) -> np.ndarray:
    variances = np.einsum("nii->ni", tracks.covariances).copy()
    variances[:, -2:] = np.sqrt(variances[:, -2:].prod(axis=1, keepdims=True))
    weights = np.sqrt(tracks.sizes)  # so that debris does not set the scale
    typical = np.exp(weights @ np.log(variances) / weights.sum())
    return np.maximum(np.sqrt((variances.shape[1] + 2) * typical), 1)


def _shapes(cells: Cells, radius: np.ndarray) -> np.ndarray:
    """Return elongation and direction, whatever the size."""
    scaled = cells.covariances / np.outer(radius, radius)
    return (scaled / np.einsum("nii->n", scaled)[:, None, None]).reshape(len(scaled), -1)


def _overlap(tracks: Cells, cells: Cells, before: Runs, now: Runs, near: np.ndarray) -> np.ndarray:
    cell, track, shared = overlaps(now, before)
    pair, column = np.nonzero(near[cell - 1] == track[:, None] - 1)
    cell, track, shared = cell[pair] - 1, track[pair] - 1, shared[pair]
    overlap = np.zeros(near.shape)
    overlap[cell, column] = shared / (tracks.sizes[track] + cells.sizes[cell] - shared)
    return overlap


def _drift(steps: np.ndarray, n_cells: int) -> np.ndarray:
    """Return the step that far more cells could have taken than none at all, or else zero."""
    still = np.zeros(steps.shape[1])
    unmoved = int(np.count_nonzero(lengths(steps) < 0.5))
    if n_cells < 6 or 2 * unmoved > n_cells:
        return still
    boxes = np.clip(np.rint(2 * steps), -32, 31).astype(np.int64) @ 64 ** np.arange(len(still))
    _, firsts, votes = np.unique(boxes, return_index=True, return_counts=True)
    drift = steps[firsts[votes.argmax()]]
    for _ in range(3):
        agreeing = steps[lengths(steps - drift) < 0.5]
        drift = agreeing.mean(axis=0)
    return drift if len(agreeing) > max(5, 0.4 * n_cells, 2 * unmoved) else still
