"""Split clusters into connected regions, and give smeared borders back to their cells."""

import numpy as np

from fms._segmentation.contacts import side_by_side, touching_runs
from fms._segmentation.runs import Runs, components, meeting, shared_lengths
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
        region = _connected(clusters, centers, settings.radius, settings.connectivity)
    else:
        _, firsts, which = np.unique(clusters.labels, return_index=True, return_inverse=True)
        region = np.argsort(np.argsort(firsts))[which]
    runs = clusters._replace(labels=region + 1)
    # That of the region's longest run, which is not a rim's.
    span, longest = len(centers) + 1, np.zeros(runs.count, np.int64)
    np.maximum.at(longest, runs.labels - 1, runs.lengths * span + clusters.labels)
    return runs, centers[longest % span - 1]


def _connected(runs: Runs, centers: np.ndarray, radius: float, connectivity: int) -> np.ndarray:
    """Number each run's region from 0, by first pixels: equal labels that touch.

    Networks blend vectors along a cell's border, and the blend can have a weak mode of its own.
    Such a rim joins the cell that it lines. Label i has the centre `centers[i - 1]`.
    """
    i, j, shared = _in_next_row(runs)
    same = runs.labels[i] == runs.labels[j]
    if len(runs.shape) == 2 and connectivity == 1:
        edges = i[same], j[same]
    else:
        a, b = touching_runs(runs, connectivity)
        connects = runs.labels[a] == runs.labels[b]
        edges = a[connects], b[connects]
    region, firsts = _ranked(components(len(runs.starts), *edges))
    n = len(firsts)

    # Measured within planes: with coarse z steps, a whole cell can be one plane thick.
    area = np.bincount(region, runs.lengths, n)
    outline = 2 * (area + np.bincount(region, None, n) - np.bincount(region[i], shared * same, n))
    planes = 1 if len(runs.shape) == 2 else _planes(runs, region, firsts)
    is_rim = (2 * area < RIM_WIDTH * outline) & (outline**2 > RIM_SLENDERNESS * area * planes)
    if not is_rim.any():
        return region
    left, differ = side_by_side(runs), np.flatnonzero(~same)
    a, b = region[np.append(i[differ], left)], region[np.append(j[differ], left + 1)]
    contact = np.append(shared[differ], np.ones(len(left)))
    rim, cell, contact = np.append(a, b), np.append(b, a), np.tile(contact, 2)
    lines = is_rim[rim] & ~is_rim[cell] & (area[cell] > area[rim] / 2)
    pairs, which = np.unique(rim[lines] * n + cell[lines], return_inverse=True)
    (rim, cell), contact = np.divmod(pairs, n), np.bincount(which, contact[lines])
    cluster = runs.labels[firsts] - 1
    apart = np.linalg.norm(centers[cluster[rim]] - centers[cluster[cell]], axis=1)
    joins = np.flatnonzero((contact > outline[rim] / 5) & (apart < RIM_REACH * radius))
    joins = joins[np.argsort(apart[joins], kind="stable")]
    joins = joins[np.unique(rim[joins], return_index=True)[1]]
    return _ranked(components(n, rim[joins], cell[joins]))[0][region]


def _ranked(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rank of each node's root among the roots, and the roots."""
    firsts = np.flatnonzero(roots == np.arange(len(roots)))
    ranks = np.empty_like(roots)
    ranks[firsts] = np.arange(len(firsts))
    return ranks[roots], firsts


def _in_next_row(runs: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of runs that share a side within a plane, and over how many pixels."""
    moved = runs._replace(starts=runs.starts + runs.shape[-1])
    i, j = meeting(moved, runs)
    if len(runs.shape) == 3:
        same_plane = (runs.starts // runs.shape[2] % runs.shape[1] != 0)[j]
        i, j = i[same_plane], j[same_plane]
    return i, j, shared_lengths(moved, runs, i, j)


def _planes(runs: Runs, region: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Count the planes that each region spans; its first run is in the first of them."""
    plane = runs.starts // (runs.shape[1] * runs.shape[2])
    last = plane[firsts]
    np.maximum.at(last, region, plane)
    return last - plane[firsts] + 1
