"""The public estimate of a bandwidth."""

import numbers
from typing import Any

from fms._core.checks import RandomState, check_choice, check_count, check_random_state
from fms._core.inputs import as_points
from fms._core.options import METRICS, Options
from fms._core.quantile_bandwidth import N_SAMPLES, QUANTILE, estimate
from fms.backends._arrays import on_its_device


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
    metric : {"cosine", "euclidean", "haversine"}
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
    Options(metric=metric).check_columns(points.shape[1])
    with on_its_device(points):
        return estimate(points, metric, quantile, n_samples, random_state)
