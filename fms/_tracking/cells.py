"""The table of cells that the tracker works on, and the measures of their shapes."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.instances import Geometry
from fms._segmentation.runs import Runs

_FRAME_SPACING = 1e7
"""Sets frames so far apart that one k-d tree can hold them all."""


class Cells(NamedTuple):
    """A row for each cell of some frames. NaN stands for what is not known."""

    frame: np.ndarray
    size: np.ndarray
    position: np.ndarray
    """The centroid, less the drift of the whole field."""
    covariance: np.ndarray
    margin: np.ndarray
    """Along each axis, from the centroid to the edge of the image."""
    vector: np.ndarray
    brightness: np.ndarray
    """On a scale that is logarithmic for all but the faintest."""
    slip: np.ndarray
    """0 for a region as it came, 1 for merged pieces, and n for one of a clump of n."""
    # The rest comes from the links as they stand so far.
    step_in: np.ndarray
    step_out: np.ndarray
    usual_brightness: np.ndarray
    born: np.ndarray
    """The frame of the division that the cell came from."""
    track: np.ndarray
    """0 until the cell's frame is final."""

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(*(column[rows] for column in self))

    def in_units(self, unit: np.ndarray) -> "Cells":
        """Return a copy whose lengths are in `unit`, which has a length for each axis."""
        return self._replace(
            size=self.size / unit.prod(),
            position=self.position / unit,
            covariance=self.covariance / np.outer(unit, unit),
            margin=self.margin / unit,
            step_in=self.step_in / unit,
            step_out=self.step_out / unit,
        )


def new_cells(
    frame: int, runs: Runs, geometry: Geometry, vector: np.ndarray, brightness: np.ndarray
) -> Cells:
    """Return a frame's regions as cells with no past."""
    sizes, centroids, covariances = geometry
    n = len(sizes)
    return Cells(
        frame=np.full(n, frame),
        size=sizes.astype(np.float64),
        position=centroids.copy(),
        covariance=covariances,
        margin=np.minimum(centroids, np.subtract(runs.shape, 1) - centroids) + 0.5,
        vector=vector,
        brightness=brightness,
        slip=np.zeros(n, np.int64),
        step_in=np.full(centroids.shape, np.nan),
        step_out=np.full(centroids.shape, np.nan),
        usual_brightness=np.full(n, np.nan),
        born=np.full(n, np.nan),
        track=np.zeros(n, np.int64),
    )


def concatenate(*tables: Cells) -> Cells:
    return Cells(*map(np.concatenate, zip(*tables, strict=True)))


def pooled(cells: Cells, groups: np.ndarray) -> Geometry:
    """Return the moments of each group of cells, taken as one. Groups are numbered from 0."""
    sizes = np.bincount(groups, cells.size)
    shares = cells.size / sizes[groups]
    centroids = np.zeros((len(sizes), cells.position.shape[1]))
    np.add.at(centroids, groups, shares[:, None] * cells.position)
    offsets = cells.position - centroids[groups]
    spreads = cells.covariance + offsets[:, :, None] * offsets[:, None]
    covariances = np.zeros((len(sizes), *spreads.shape[1:]))
    np.add.at(covariances, groups, shares[:, None, None] * spreads)
    return Geometry(sizes, centroids, covariances)


def typical_radius(cells: Cells) -> np.ndarray:
    """Return a typical cell's radius along each axis; as a unit, it evens out coarse z steps."""
    variances = np.einsum("nii->ni", cells.covariance).copy()
    variances[:, -2:] = np.sqrt(np.linalg.det(cells.covariance[:, -2:, -2:]))[:, None]
    weights = np.sqrt(cells.size)  # so that debris does not set the scale
    typical = np.exp(weights @ np.log(variances) / weights.sum())
    return np.maximum(np.sqrt((variances.shape[1] + 2) * typical), 1)


def ball_volume(ndim: int) -> float:
    return np.pi if ndim == 2 else 4 * np.pi / 3


def concavity(sizes: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return 0 for an ellipsoid, 0.06 for half a disc, and 0.11 for two discs that just touch."""
    ndim = covariances.shape[-1]
    ellipsoid = ball_volume(ndim) * np.sqrt(np.linalg.det((ndim + 2) * covariances))
    return np.maximum(np.log(ellipsoid / sizes), 0)


def shapes(covariances: np.ndarray) -> np.ndarray:
    """Return a vector for each cell's elongation and direction, whatever its size."""
    scaled = covariances / np.einsum("nii->n", covariances)[:, None, None]
    return scaled.reshape(len(scaled), -1)


def elongation_along(covariances: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the log of each cell's variance along a direction, over its mean variance."""
    along = np.einsum("ni,nij,nj->n", directions, covariances, directions)
    mean = np.einsum("nii->n", covariances) / covariances.shape[-1] * lengths(directions) ** 2
    return np.log(np.divide(along, mean, out=np.ones_like(mean), where=mean > 0))


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


class FrameIndex:
    """Finds the cells of a given frame that are nearest to a place."""

    def __init__(self, cells: Cells, rows: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._rows = np.append(rows, -1)
        points = np.column_stack([cells.frame[rows] * _FRAME_SPACING, cells.position[rows]])
        self._tree = KDTree(points, balanced_tree=False)

    def nearest(
        self, frames: np.ndarray, places: np.ndarray, k: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, k) distances and rows; infinity and -1 where a frame has too few cells."""
        points = np.column_stack([frames * _FRAME_SPACING, places])
        distances, found = self._tree.query(points, k, distance_upper_bound=_FRAME_SPACING / 2)
        return distances.reshape(-1, k), self._rows[found].reshape(-1, k)


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many rows, at even steps."""
    return rows[:: -(-len(rows) // most)]


def ranks(groups: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Number the members of each group from 0, cheapest first."""
    order = np.lexsort((costs, groups))
    ranked = np.empty_like(order)
    ranked[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranked
