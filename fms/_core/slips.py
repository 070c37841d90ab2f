"""Warnings of the usual slips, which the public functions and the command give.

They look at a result's shapes first, and at a small sample on the host only if in doubt.
"""

from typing import Any

import numpy as np

from fms._core.clusters import Clusters
from fms._core.options import Options
from fms._core.warning import warn
from fms.backends._arrays import on_its_device, to_numpy
from fms.backends._protocol import Array

LEAST_ROWS, LONELY_SHARE = 20, 0.9
"""Of at least so many rows, nearly all are alone if there are clusters for this share of them."""

GLANCE = 64
FEW_COLUMNS, MANY_COLUMNS = 3, 64
FEW_CLUSTERS = 8

STEADY_LENGTH = 0.1
"""Rows whose lengths vary by less than this share are taken for directions."""

OFF_CENTRE = 1.2
"""Standard deviations from zero at which the values of a column are taken for measurements."""

UNIT_ROUNDING = 0.01
VALLEY_ROWS = 2000


class _Unstated(str):
    """A default that can be told from the same word, passed on purpose."""


UNSTATED_METRIC: Any = _Unstated("cosine")


def warn_of_slips(
    x: Array, n_rows: int, result: Clusters, options: Options, metric_stated: bool
) -> None:
    """Warn at most once. `x` holds the `n_rows` rows that were clustered, or a sample of them."""
    k = result.centers.shape[0]
    if not k or not x.shape[0]:
        return
    if options.metric == "cosine" and x.shape[1] == 1:
        warn(
            "x has one column, of which the cosine metric sees only the sign; "
            'for values on a line, pass metric="euclidean"'
        )
    elif not metric_stated and _holds_positions(x, k, result._rule.columns):
        warn(
            "x looks like positions or measurements, but the default metric compares only "
            'directions; say metric="cosine" if you mean that, or else pass metric="euclidean"'
        )
    elif n_rows >= LEAST_ROWS and k >= LONELY_SHARE * n_rows:
        cause, cure = "the bandwidth", 'use a larger one, or bandwidth="auto"'
        if options.n_neighbors:
            cause, cure = f"n_neighbors={options.n_neighbors}", "use a larger one"
        warn(f"{cause} leaves nearly every row alone: {k:,} clusters in {n_rows:,} rows; {cure}")
    elif _has_default_length(options) and _hides_clusters(x, result):
        warn(
            f"the default bandwidth, {result.bandwidth:.4g}, looks too wide: it joins groups that "
            'have a gap between them; give a bandwidth, or pass bandwidth="auto"'
        )
    elif options.metric == "haversine" and _is_longitude_first(result._rule.columns):
        warn('metric="haversine" takes latitude first, but x starts with longitude; swap them')


def _has_default_length(options: Options) -> bool:
    return options.metric == "euclidean" and options.bandwidth is None and not options.n_neighbors


def _is_longitude_first(columns: tuple[str, ...] | None) -> bool:
    return columns is not None and columns[0].lower().startswith(("lon", "lng"))


def _spread_sample(x: Array, size: int) -> np.ndarray:
    with on_its_device(x):
        stride = (x.shape[0] // size) | 1  # odd, so as to follow no column of a typical image
        return to_numpy(x[::stride, :]).astype(np.float64, copy=False)  # synchronize


def _holds_positions(x: Array, k: int, columns: tuple[str, ...] | None) -> bool:
    """Tell positions and measurements from embeddings."""
    d = x.shape[1]
    # An embedding's columns are numbered; a table of measurements gives each its own name.
    named = columns is not None and 2 * len({name.rstrip("0123456789") for name in columns}) > d
    # Measurements lie to one side of the origin, in a cone that has room for few clusters.
    if d > FEW_COLUMNS and not named and k > (FEW_CLUSTERS if d < MANY_COLUMNS else 1):
        return False
    sample = _spread_sample(x, GLANCE)
    if d > FEW_COLUMNS and not named and 4 * np.count_nonzero(sample < 0) > sample.size:
        return False
    sample = sample[sample.any(axis=1)]
    if not (sample != sample[:1]).any():
        return False
    scale = np.abs(sample).max()  # keeps squares in range
    sample /= scale
    lengths = np.sqrt(np.einsum("ij,ij->i", sample, sample))
    if np.abs(lengths * scale - 1).max() < UNIT_ROUNDING:
        return False
    if named and d > FEW_COLUMNS:
        return True
    # Positions far from the origin have steady lengths too, but all fall into one cluster.
    is_steady = lengths.std() < STEADY_LENGTH * lengths.mean()
    if is_steady and (k > 1 or abs(lengths.mean() * scale - 1) < STEADY_LENGTH):
        return False
    off_centre = np.abs(sample.mean(axis=0)) > OFF_CENTRE * sample.std(axis=0)
    return d <= FEW_COLUMNS or 2 * np.count_nonzero(off_centre) > d


def _hides_clusters(x: Array, result: Clusters) -> bool:
    from fms._core.separation import has_inner_valley

    with on_its_device(result.centers):
        centers = to_numpy(result.centers)  # synchronize
    return has_inner_valley(_spread_sample(x, VALLEY_ROWS), centers)
