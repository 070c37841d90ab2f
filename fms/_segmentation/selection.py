"""From regions to numbered cells: the rules for small regions and for the image's edge."""

import numpy as np

from fms._segmentation.runs import components, number
from fms._segmentation.settings import Settings


def select_cells(
    regions: np.ndarray,
    sizes: np.ndarray,
    modes: np.ndarray,
    touching: np.ndarray | None,
    at_border: np.ndarray | None,
    settings: Settings,
) -> np.ndarray:
    """Return the final label of each part, where a part is a region or a tile's share of one.

    `regions` numbers each part's region in the order of first pixels. `touching` holds pairs of
    parts, if small regions are merged, and `at_border` a flag for each, if those are excluded.
    """
    if touching is not None:
        unlikeness = np.linalg.norm(modes[touching[0]] - modes[touching[1]], axis=1)
        pixels = np.bincount(regions, sizes)
        regions = _merge_small(pixels, regions[touching], unlikeness, settings.min_size)[regions]
    if at_border is not None:
        sizes = np.where(np.isin(regions, regions[at_border]), 0, sizes)
    return number(regions, sizes, settings.min_size)


def _merge_small(
    sizes: np.ndarray, pairs: np.ndarray, unlikeness: np.ndarray, min_size: int
) -> np.ndarray:
    """Return the first region of the cell that each region ends in.

    As in Boruvka's algorithm, all the small cells cross their most alike border at once, round
    after round. A large cell crosses none, so two of them never join.
    """
    pairs = np.sort(pairs, axis=0)
    pairs = pairs[:, np.lexsort((pairs[1], pairs[0], unlikeness))]
    cells = np.arange(len(sizes))
    while True:
        is_small = np.bincount(cells, sizes) < min_size
        pairs = pairs[:, (pairs[0] != pairs[1]) & is_small[pairs].any(axis=0)]
        if not pairs.size:
            return cells
        ends, first_seen = np.unique(pairs.T, return_index=True)
        joined = components(len(sizes), *pairs[:, first_seen[is_small[ends]] // 2])
        cells, pairs = joined[cells], joined[pairs]
