"""Estimate a bandwidth from the distances between neighbours."""

import math
from typing import Any

import numpy as np

from fms._core.charts import as_positions, bandwidth_of
from fms._core.checks import RandomState
from fms._core.neighbors import kth_distances_sq
from fms._core.sampling import take_rows
from fms._core.space import magnitude
from fms.backends._arrays import (
    check_finite,
    device,
    namespace,
    to_numpy,
    unit_rows,
    widest_float,
)
from fms.backends._chunks import spans
from fms.backends._protocol import Array

QUANTILE = 0.3
N_SAMPLES = 2000

GAP_SHARE = 0.4
"""Of the gap between repeated rows: under a half, so that even the Gaussian kernel stops short."""


def estimate(
    points: Array, metric: str, quantile: float, n_samples: int, random_state: RandomState
) -> float:
    check_finite(points)
    if metric == "euclidean":
        return float(neighbor_distances(_draw(points, n_samples, random_state), quantile).mean())

    if metric == "haversine":
        sample = as_positions(_draw(points, n_samples, random_state), metric)
        return float(bandwidth_of(neighbor_distances(sample, quantile), metric).mean())

    xp = namespace(points)
    n, d = points.shape
    nonzero = [xp.any(points[span, :] != 0, axis=1) for span in spans(n, d, points)]
    rows = np.flatnonzero(to_numpy(xp.concat(nonzero)))  # synchronize
    if not rows.shape[0]:
        raise ValueError('every row of x is zero and has no direction; use metric="euclidean"')
    sample = unit_rows(_draw(points, n_samples, random_state, rows))
    return float(np.mean(neighbor_distances(sample, quantile) ** 2) / 2)


def default_bandwidth(x: Array, random_state: RandomState, n_jobs: int | None) -> float:
    """Return a positive Euclidean bandwidth for (n >= 1, d) floats."""
    magnitude(x)  # refuses values that are not finite, or too large to square
    sample = _draw(x, N_SAMPLES, random_state)
    estimate = float(neighbor_distances(sample, QUANTILE, n_jobs).mean())
    return estimate or _without_neighbors(x, sample)


def neighbor_distances(
    sample: np.ndarray, quantile: float, n_jobs: int | None = None
) -> np.ndarray:
    """Return the distance at which each row has this share of the rows around it."""
    k = int(len(sample) * quantile)
    if k < 2:
        return np.zeros(len(sample))
    scale = 2.0 ** min(1000, -math.frexp(np.abs(sample).max())[1])  # keeps squares in range
    return np.sqrt(kth_distances_sq(np.ascontiguousarray(sample) * scale, k, n_jobs)) / scale


def _draw(
    x: Array, count: int | None, random_state: RandomState, rows: np.ndarray | None = None
) -> np.ndarray:
    """Return up to `count` of these rows, or of all rows, as float64 on the host."""
    n = x.shape[0] if rows is None else len(rows)
    if count is not None and count < n:
        rng: Any = random_state
        if not isinstance(rng, np.random.Generator | np.random.RandomState):
            legacy = rng is not None and rng < 2**32  # the seeds that scikit-learn takes
            rng = np.random.RandomState(rng) if legacy else np.random.default_rng(rng)
        picks = np.sort(rng.permutation(n)[:count])
        rows = picks if rows is None else rows[picks]
    if rows is None:
        return to_numpy(x).astype(np.float64, copy=False)  # synchronize
    return take_rows(x, rows)


def _without_neighbors(x: Array, sample: np.ndarray) -> float:
    """Choose a bandwidth where the estimate is zero: for a handful of rows, or of distinct rows."""
    distinct, spread = np.unique(sample, axis=0), 0.0
    if len(distinct) == x.shape[0]:
        spread = float(np.linalg.norm(distinct[:, None] - distinct, axis=2).max())
    return max(spread / 4, separating_bandwidth(x, distinct))


def separating_bandwidth(x: Array, distinct: np.ndarray) -> float:
    """Return a bandwidth at which the windows of these few rows of x hold only their repeats."""
    gap = min(_gap(x, row) for row in distinct)
    # The floor keeps a mean in its window when it is rounded.
    return max(GAP_SHARE * gap if gap < math.inf else 1.0, 1e-12 * float(np.abs(distinct).max()))


def _gap(x: Array, row: np.ndarray) -> float:
    """Return the distance to the nearest other row in the whole of x: a sample misses rare ones."""
    xp, wide, least = namespace(x), widest_float(x), math.inf
    origin = xp.asarray(row, dtype=wide, device=device(x))
    for span in spans(x.shape[0], x.shape[1], x):
        gaps_sq = xp.sum((xp.astype(x[span, :], wide) - origin) ** 2, axis=1)
        gaps_sq = xp.where(gaps_sq > 0, gaps_sq, xp.full_like(gaps_sq, math.inf))
        least = min(least, float(xp.min(gaps_sq)))  # synchronize
    return math.sqrt(least)
