"""What all the tiles of an image must agree on: the bandwidth, and the largest cluster."""

import math
from dataclasses import replace

import numpy as np

from fms._backends.arrays import to_numpy
from fms._core.run import cluster
from fms._imaging.clustering import largest
from fms._imaging.frames import Block, Frame
from fms._imaging.settings import Settings
from fms._imaging.tiles import plan_tiles

SAMPLE = 2**14
"""Pixels sampled from the whole image."""

LAG = 3
"""Pixels between the two of a pair: far enough for noise to differ, near enough to share a cell."""

SPREADS = 2.5
"""The estimated bandwidth, in typical distances between the vectors of such a pair."""


def survey(frame: Frame, settings: Settings) -> Settings:
    """Settle what is still open, reading a tile at a time, and nothing if nothing is."""
    settings = settings.for_mask(frame.mask)
    tiles = plan_tiles(frame.shape, settings)
    shares_background = len(tiles) > 1 and settings.removes_largest
    if settings.options.bandwidth is not None and not shares_background:
        return settings
    pairs = np.concatenate([sample(frame.read(t.core), frame.shape, settings) for t in tiles])
    return settle(pairs, settings, shares_background)


def sample(block: Block, whole: tuple[int, ...], settings: Settings) -> np.ndarray:
    """Return (m, 2, channels): the block's share of pixels, each with one LAG along its row."""
    n, share = block.points.shape[0], SAMPLE / max(1, math.prod(whole))
    rng = np.random.default_rng(block.origin)
    pixels = np.arange(n) if share >= 1 else np.sort(rng.integers(n, size=math.ceil(share * n)))
    pairs = np.column_stack([pixels, np.minimum(pixels + LAG, n - 1)])
    if block.mask is not None:
        pairs = pairs[to_numpy(block.mask)[pairs].all(axis=1)]
    rows = block.host_rows(pairs.ravel(), settings.cosine)
    return rows.reshape(len(pairs), 2, rows.shape[1])


def settle(pairs: np.ndarray, settings: Settings, find_background: bool) -> Settings:
    """Fill in the settings from the samples of all the tiles."""
    if settings.options.bandwidth is None:
        settings = settings.with_options(bandwidth=_bandwidth(pairs, settings))
    if not find_background:
        return settings
    points = pairs[:, 0].astype(np.float32) if settings.cosine else pairs[:, 0]
    result = cluster(points, replace(settings.options, scheduler=None, progress=None))
    if (background := largest(result)) is None:
        return replace(settings, background=None)
    return replace(settings, background_mode=result.centers[background])


def _bandwidth(pairs: np.ndarray, settings: Settings) -> float:
    """Scale to the spread within a cell; a quantile of all distances would span many cells."""
    if settings.background is not None and len(pairs):
        constant_background = (pairs == np.median(pairs[:, 0], axis=0)).all(axis=2)
        pairs = pairs[~constant_background.any(axis=1)] if constant_background.any() else pairs
    distances = np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1)
    if len(distances) and (typical := float(np.median(distances))):
        return SPREADS * typical
    # With no noise at all, anything under the smallest difference between cells will do.
    steps = [np.diff(np.unique(channel)) for channel in pairs.reshape(-1, pairs.shape[2]).T]
    return max((float(step.min()) / 2 for step in steps if len(step)), default=0.5)
