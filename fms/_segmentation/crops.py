"""Choose the crops of a large image that show its cells, however much of it is bare."""

from typing import Any, NamedTuple

import numpy as np

BLOCK = 4
"""Pixels a side over which noise averages out, and a cell's edge does not."""

DETAIL_OF_NOISE = 0.26
"""A little over what `detail` gives for noise alone."""


class Reading(NamedTuple):
    """What a model makes of the crops: how all the tiles of their frame are to be read."""

    margin: int
    """Pixels that a tile needs on each side."""
    shows_cells: bool
    is_blank: bool
    calibration: tuple[Any, ...]
    """The model's own numbers."""


def detail(image: np.ndarray) -> float:
    """Measure how much a (H, W) or (H, W, 3) image shows beyond noise and shading, from 0 up.

    The measure does not depend on the gain, and grows so slowly with contrast that a speck or the
    edge of a margin counts for little.
    """
    grey = np.atleast_3d(image).mean(axis=2, dtype=np.float64)
    height, width = (size // BLOCK for size in grey.shape)
    if width < 3 or not height:
        return 0.0
    whole = grey[: height * BLOCK, : width * BLOCK]
    means = whole.reshape(height, BLOCK, width, BLOCK).mean(axis=(1, 3))
    fine, coarse = (np.abs(np.diff(values, 2)) for values in (grey, means))
    if not fine.any():
        return 0.0
    # What is flat, as a margin or a clipped background is, tells nothing of the noise.
    excess = np.log1p(coarse[coarse > 0] / np.median(fine[fine > 0])) - DETAIL_OF_NOISE
    return max(float(excess.sum()) / coarse.size, 0.0)


def choose_crops(details: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` indices, spread evenly over those with half the most detail or more."""
    rich = np.flatnonzero(details >= details.max() / 2)
    return np.unique(rich[(2 * np.arange(count) + 1) * len(rich) // (2 * count)])
