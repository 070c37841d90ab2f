"""Training labels, and measures of label images.

In training labels 0 is background and a positive number is an outlined cell. UNKNOWN is not
annotated. Lower numbers mark a spot inside a cell whose outline is not known.
"""

import numpy as np
from scipy import ndimage

from fms._segmentation.runs import encode, overlaps

UNKNOWN = -1


def as_markers(cells: np.ndarray) -> np.ndarray:
    return UNKNOWN - cells


def with_markers_as_cells(labels: np.ndarray) -> np.ndarray:
    return np.where(labels < UNKNOWN, UNKNOWN - labels, labels)


def with_markers(outlines: np.ndarray, markers: np.ndarray, diameter: float) -> np.ndarray:
    """Name outlines after their markers. Around a marker with no outline, nothing is known."""
    names = np.zeros(outlines.max() + 1, np.int64)
    for cell, box in enumerate(ndimage.find_objects(outlines), 1):
        if box:
            counts = np.bincount(markers[box][outlines[box] == cell], minlength=2)[1:]
            names[cell] = counts.argmax() + 1 if counts.any() else UNKNOWN
    labels = names[outlines]
    bare = (markers > 0) & ~np.isin(markers, names) & (labels == 0)
    if bare.any():
        labels[(ndimage.distance_transform_edt(~bare) <= diameter) & (labels == 0)] = UNKNOWN
        labels[bare] = as_markers(markers[bare])
    return labels.astype(np.int32)


def cell_areas(labels: np.ndarray) -> np.ndarray:
    areas = np.bincount(labels[labels > 0])
    return areas[areas > 0]


def typical_diameter(areas: np.ndarray) -> float:
    """Return the median diameter, weighted by area so that specks and cut cells count little."""
    return float(2 * np.sqrt(weighted_median(areas, areas) / np.pi))


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def matches(found: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels, in each image, of the pairs of cells whose IoU is over 0.5."""
    flat = [np.maximum(labels, 0).ravel() for labels in (found, truth)]
    i, j, shared = overlaps(*(encode(found.shape, labels) for labels in flat))
    matched = (i * j > 0) & (3 * shared > np.bincount(flat[0])[i] + np.bincount(flat[1])[j])
    return i[matched], j[matched]


def f1_score(found: np.ndarray, truth: np.ndarray) -> float:
    """F1 at an IoU over 0.5, leaving out what is found mostly where `truth` has no outlines."""
    areas = np.bincount(found.ravel())
    judged = 2 * np.bincount(found[truth >= 0], minlength=len(areas)) > areas
    total = np.count_nonzero(judged[1:]) + len(cell_areas(truth))
    return float(2 * len(matches(found, truth)[0]) / total) if total else 1.0
