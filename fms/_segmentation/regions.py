"""Split clusters into connected regions, and give smeared borders back to their cells."""

import numpy as np

from fms._segmentation.contacts import touching_runs
from fms._segmentation.runs import Runs, components, meeting, number, shared_lengths
from fms._segmentation.settings import Settings

RIM_WIDTH = 2.5
"""Pixels; a rim is thinner than this on average."""
RIM_SLENDERNESS = 28
"""Its perimeter squared, over its area, exceeds this: a disc has 20, a 2 x 10 bar has 29."""
RIM_REACH = 2.5
"""Radii from its cluster's centre within which its cell's centre lies."""


def label_regions(
    clusters: Runs, centers: np.ndarray, settings: Settings
) -> tuple[Runs, np.ndarray]:
    """Return the regions, numbered by their first pixel, and the mode of each."""
    if settings.split:
        firsts = regions(clusters, centers, settings.radius, settings.connectivity)
    else:
        _, firsts, which = np.unique(clusters.labels, return_index=True, return_inverse=True)
        firsts = firsts[which]
    runs = clusters._replace(labels=number(firsts, clusters.lengths, 0))
    # That of the region's longest run, which is not a rim's.
    span, longest = len(centers) + 1, np.zeros(runs.count, np.int64)
    np.maximum.at(longest, runs.labels - 1, runs.lengths * span + clusters.labels)
    return runs, centers[longest % span - 1]


def regions(runs: Runs, centers: np.ndarray, radius: float, connectivity: int = 1) -> np.ndarray:
    """Return, for each run, the first run of its region: equal labels that touch.

    Networks blend vectors along a cell's border, and the blend can have a weak mode of its own.
    Such a rim joins the cell that it lines. Label i has the centre `centers[i - 1]`.
    """
    n, width = len(runs.starts), runs.shape[-1]
    i, j, shared = _in_next_row(runs)
    same = runs.labels[i] == runs.labels[j]
    is_plain = len(runs.shape) == 2 and connectivity == 1
    a, b = (i, j) if is_plain else touching_runs(runs, connectivity)
    connects = runs.labels[a] == runs.labels[b]
    roots = components(n, a[connects], b[connects])

    # Measured within planes: with coarse z steps, a whole cell can be one plane thick.
    area = np.bincount(roots, runs.lengths, n)
    outline = 2 * (area + np.bincount(roots, None, n) - np.bincount(roots[i], shared * same, n))
    planes = 1 if len(runs.shape) == 2 else _planes(runs, roots)
    is_rim = (2 * area < RIM_WIDTH * outline) & (outline**2 > RIM_SLENDERNESS * area * planes)
    if not is_rim.any():
        return roots
    stops = runs.starts[:-1] + runs.lengths[:-1]
    left = np.flatnonzero((stops == runs.starts[1:]) & (stops % width != 0))
    a, b = roots[np.append(i[~same], left)], roots[np.append(j[~same], left + 1)]
    contact = np.append(shared[~same], np.ones(len(left)))
    rim, cell, contact = np.append(a, b), np.append(b, a), np.tile(contact, 2)
    lines = is_rim[rim] & ~is_rim[cell] & (area[cell] > area[rim] / 2)
    pairs, which = np.unique(rim[lines] * n + cell[lines], return_inverse=True)
    (rim, cell), contact = np.divmod(pairs, n), np.bincount(which, contact[lines])
    apart = np.linalg.norm(centers[runs.labels[rim] - 1] - centers[runs.labels[cell] - 1], axis=1)
    joins = np.flatnonzero((contact > outline[rim] / 5) & (apart < RIM_REACH * radius))
    joins = joins[np.argsort(apart[joins], kind="stable")]
    joins = joins[np.unique(rim[joins], return_index=True)[1]]
    return components(n, rim[joins], cell[joins])[roots]


def _in_next_row(runs: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of runs that share a side within a plane, and over how many pixels."""
    stride = runs.shape[-1]
    moved = runs._replace(starts=runs.starts + stride)
    i, j = meeting(moved, runs)
    inside = (runs.starts // stride % runs.shape[-2] != 0)[j]
    i, j = i[inside], j[inside]
    return i, j, shared_lengths(moved, runs, i, j)


def _planes(runs: Runs, roots: np.ndarray) -> np.ndarray:
    """Count the planes that each region spans; its first run is in the first of them."""
    plane = runs.starts // (runs.shape[1] * runs.shape[2])
    last = plane.copy()
    np.maximum.at(last, roots, plane)
    return last - plane + 1
