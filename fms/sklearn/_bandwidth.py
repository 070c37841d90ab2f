"""scikit-learn's estimate of the bandwidth."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_random_state
from sklearn.utils._param_validation import Interval, validate_params

from fms._core.quantile_bandwidth import N_SAMPLES, QUANTILE, neighbor_distances
from fms.sklearn._base import on_host

MOST_REPEATS = 20_000
"""Rows that whole weights may be spelled out to, however few there were."""


@validate_params(
    {
        "X": ["array-like"],
        "quantile": [Interval(Real, 0, 1, closed="both")],
        "n_samples": [Interval(Integral, 1, None, closed="left"), None],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
    },
    prefer_skip_nested_validation=True,
)
def estimate_bandwidth(
    X: Any,
    *,
    quantile: float = QUANTILE,
    n_samples: int | None = None,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
) -> float:
    """Estimate a Euclidean bandwidth, as `sklearn.cluster.estimate_bandwidth` does.

    Parameters
    ----------
    X : (n, d) array
    quantile : float, from 0 to 1
        The share of the rows that a typical window should hold.
    n_samples : int or None
        The rows to draw, or None for all. Time grows with its square.
    random_state : int, numpy.random.RandomState or None
        Draws those rows.
    n_jobs : int or None
        CPU threads; None for the cores that this process may use.

    Returns
    -------
    float
        The mean distance to the k-th nearest row, counting the row itself, with
        k = quantile * rows, rounded down.

    Examples
    --------
    >>> float(estimate_bandwidth([[0], [1], [10], [11]], quantile=0.5))
    1.0
    """
    x = check_array(on_host(X))
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0; use None for all the cores")
    if n_samples is not None:
        x = x[check_random_state(random_state).permutation(len(x))[:n_samples]]
    return neighbor_distances(x.astype(np.float64, copy=False), quantile, n_jobs).mean()


def repeat_by_weight(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows that stand for the weighted ones: exactly, for whole weights of a modest sum."""
    n = int(np.count_nonzero(weights))
    if (weights % 1 == 0).all() and weights.sum() <= max(2 * n, MOST_REPEATS):
        return np.repeat(x, weights.astype(np.int64), axis=0)
    count, running = n * -(-N_SAMPLES // n), np.cumsum(weights / weights.max())
    return x[np.searchsorted(running, (np.arange(count) + 0.5) * (running[-1] / count))]
