"""Estimate a bandwidth from the distances between neighbours."""

import math
import numbers
from typing import Any

import numpy as np

from fms._backends.arrays import (
    check_finite,
    device,
    namespace,
    on_its_device,
    to_numpy,
    unit_rows,
    widest_float,
)
from fms._backends.chunks import slices, spans
from fms._backends.protocol import Array
from fms._core.checks import RandomState, check_choice, check_count, check_random_state
from fms._core.inputs import as_points
from fms._core.options import METRICS
from fms._core.space import magnitude

QUANTILE = 0.3
N_SAMPLES = 2000
FEW_COLUMNS = 32

GAP_SHARE = 0.4
"""Of the gap between repeated rows: under a half, so that even the Gaussian kernel stops short."""


def estimate_bandwidth(
    x: Any,
    *,
    metric: str = "cosine",
    quantile: float = QUANTILE,
    n_samples: int | None = N_SAMPLES,
    random_state: RandomState = 0,
) -> float:
    """Estimate a bandwidth: the mean distance at which a row has a share of the rows around it.

    Parameters
    ----------
    x : (n, d) array
        Anything that `meanshift` takes. Only the sample is copied to the host.
    metric : {"cosine", "euclidean"}
        The distance, and so the unit of the result. Under cosine, zero rows take no part.
    quantile : float, from 0 to 1
        That share. Keep it below the share of the rows in a typical cluster.
    n_samples : int or None
        The rows to draw, or None for all. Time grows with its square.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        Draws the sample. A number draws the rows that it does in scikit-learn.

    Returns
    -------
    float
        The mean distance to the k-th nearest row of the sample, counting the row itself, with
        k = quantile * rows, rounded down. It is 0 if k < 2, or if every row is there k times.

    Examples
    --------
    >>> estimate_bandwidth([[0], [1], [10], [11]], metric="euclidean", quantile=0.5)
    1.0
    """
    check_choice("metric", metric, METRICS)
    if isinstance(quantile, bool) or not isinstance(quantile, numbers.Real):
        raise TypeError(f"quantile must be a number from 0 to 1, not {quantile!r}")
    if not 0 <= quantile <= 1:
        raise ValueError(f"quantile must be from 0 to 1, not {quantile}")
    if n_samples is not None:
        check_count("n_samples", n_samples)
    check_random_state(random_state)
    points = as_points(x)
    if not points.shape[0]:
        raise ValueError("x has no rows to estimate a bandwidth from; pass at least one")
    with on_its_device(points):
        return _estimate(points, metric, quantile, n_samples, random_state)


def _estimate(
    points: Array, metric: str, quantile: float, n_samples: int, random_state: RandomState
) -> float:
    check_finite(points)
    if metric == "euclidean":
        return float(neighbor_distances(_draw(points, n_samples, random_state), quantile).mean())

    xp = namespace(points)
    n, d = points.shape
    nonzero = [xp.any(points[span, :] != 0, axis=1) for span in spans(n, d, points)]
    rows = xp.nonzero(xp.concat(nonzero))[0]  # synchronize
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
    # Each way imports something slow, and the second has to be compiled once.
    if len(sample) <= N_SAMPLES and sample.shape[1] <= FEW_COLUMNS:
        from scipy.spatial.distance import cdist

        scale = 2.0 ** min(1000, -math.frexp(np.abs(sample).max())[1])  # keeps squares in range
        sample = np.ascontiguousarray(sample) * scale
        blocks = (cdist(sample[some], sample, "sqeuclidean") for some in slices(len(sample), 64))
        return (
            np.sqrt(np.concatenate([np.partition(b, k - 1)[:, k - 1].copy() for b in blocks]))
            / scale
        )
    from fms._backends.cpu.threads import thread_count
    from fms._core.neighbors import kth_distances

    return kth_distances(sample, k, thread_count(n_jobs))


def _draw(
    x: Array, count: int | None, random_state: RandomState, rows: Array | None = None
) -> np.ndarray:
    """Return up to `count` of these rows, or of all rows, as float64 on the host."""
    xp, n = namespace(x), (x if rows is None else rows).shape[0]
    if count is not None and count < n:
        rng: Any = random_state
        if not isinstance(rng, np.random.Generator | np.random.RandomState):
            legacy = rng is not None and rng < 2**32  # the seeds that scikit-learn takes
            rng = np.random.RandomState(rng) if legacy else np.random.default_rng(rng)
        picks = xp.asarray(np.sort(rng.permutation(n)[:count]), device=device(x))
        rows = picks if rows is None else xp.take(rows, picks)
    if rows is not None:
        # NumPy's take would first copy the whole of a strided array.
        x = x[rows] if isinstance(x, np.ndarray) else xp.take(x, rows, axis=0)
    return to_numpy(x).astype(np.float64, copy=False)  # synchronize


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
