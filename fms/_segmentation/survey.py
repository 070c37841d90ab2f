"""What all the tiles of an image must agree on: the bandwidth, and the largest cluster."""

import math
from dataclasses import replace

import numpy as np

from fms._core.run import cluster
from fms._segmentation.clustering import largest
from fms._segmentation.frames import Block, Frame
from fms._segmentation.settings import Settings
from fms._segmentation.tiles import plan_tiles
from fms.backends._arrays import move_like, namespace, to_numpy, widest_float
from fms.backends._protocol import Array

SAMPLE = 2**14
"""Pixels sampled from the whole image."""

LAG = 3
"""Pixels between the two of a pair: far enough for noise to differ, near enough to share a cell."""

SPREADS = 2.5
"""The estimated bandwidth, in typical distances between the vectors of such a pair."""

ROUNDING = 1e-5
"""The least estimate, as a share of the vectors' range: exact offsets plus coordinates round."""

NO_ESTIMATE = 0.5
"""The bandwidth where no two sampled vectors differ."""


def survey(frame: Frame, settings: Settings) -> Settings:
    """Settle what is still open, reading a tile at a time, and nothing if nothing is."""
    settings = settings.for_mask(frame.mask)
    tiles = plan_tiles(frame.shape, settings)
    shares_background = len(tiles) > 1 and settings.removes_largest
    if settings.options.bandwidth is not None and not shares_background:
        return settings
    samples = []
    for tile in tiles:
        block = frame.read(tile.core)
        samples.append(sample(block, frame.shape, settings))
    return settle(np.concatenate(samples), settings, shares_background, block.points)


def sample(block: Block, whole: tuple[int, ...], settings: Settings) -> np.ndarray:
    """Return (m, 2, channels): the block's share of pixels, each with one LAG along its row."""
    n, rng = block.points.shape[0], np.random.default_rng(block.origin)
    count = math.ceil(n * SAMPLE / max(1, math.prod(whole)))
    if block.mask is None:
        pixels = _drawn(n, count, rng)
    else:
        # Drawn from the whole block, the sample could miss a sparse mask.
        mask = to_numpy(block.mask)
        pool = np.flatnonzero(mask[:-LAG] & mask[LAG:])
        pixels = pool[_drawn(len(pool), count, rng)]
    pairs = np.column_stack([pixels, np.minimum(pixels + LAG, n - 1)])
    rows = block.host_rows(pairs.ravel(), settings.cosine)
    return rows.reshape(len(pairs), 2, rows.shape[1])


def settle(
    pairs: np.ndarray, settings: Settings, find_background: bool, like: Array | None = None
) -> Settings:
    """Fill in the settings from the samples of all the tiles, clustered where `like` lives."""
    if settings.options.bandwidth is None:
        settings = settings.with_options(bandwidth=_bandwidth(pairs))
    if not find_background:
        return settings
    points = pairs[:, 0].astype(np.float32) if settings.cosine else pairs[:, 0]
    if like is not None:
        has_float64 = widest_float(like) != namespace(like).float32
        points = move_like(points if has_float64 else points.astype(np.float32), like)
    result = cluster(points, replace(settings.options, scheduler=None, progress=None))
    if (background := largest(result)) is None:
        return replace(settings, background=None)
    return replace(settings, background_mode=to_numpy(result.centers)[background])


def _drawn(n: int, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.arange(n) if count >= n else np.sort(rng.integers(n, size=count))


def _bandwidth(pairs: np.ndarray) -> float:
    """Scale to the spread within a cell; a quantile of all distances would span many cells."""
    if not len(pairs):
        return NO_ESTIMATE
    in_constant_background = (pairs == np.median(pairs[:, 0], axis=0)).all(axis=2).any(axis=1)
    cells = pairs[~in_constant_background]
    if not len(cells):
        return _half_least_distance(pairs)
    typical = float(np.median(np.linalg.norm(cells[:, 0] - cells[:, 1], axis=1)))
    extent = float(np.ptp(np.percentile(cells[:, 0], [5, 95], axis=0), axis=0).max())
    return max(SPREADS * typical or _half_least_distance(pairs), ROUNDING * extent)


def _half_least_distance(pairs: np.ndarray) -> float:
    """With no noise at all, anything under the least distance between two vectors will do."""
    from scipy.spatial import KDTree

    vectors = np.unique(pairs.reshape(-1, pairs.shape[2]), axis=0)
    if len(vectors) == 1:
        return NO_ESTIMATE
    return float(KDTree(vectors).query(vectors, 2)[0][:, 1].min()) / 2
