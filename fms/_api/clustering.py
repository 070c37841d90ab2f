"""The public clustering functions."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from fms._api.result import ChunkedResult, MeanShiftResult
from fms._core.batch import cluster_batch, unstack
from fms._core.checks import RandomState
from fms._core.chunked import is_chunked
from fms._core.clusters import Clusters
from fms._core.columns import column_names
from fms._core.inputs import as_points
from fms._core.options import Options
from fms._core.run import cluster
from fms._core.scheduler import Scheduler
from fms._core.slips import UNSTATED_METRIC, warn_of_slips

Bandwidth: TypeAlias = float | Literal["auto"] | Sequence[float] | np.ndarray | None


def meanshift(
    x: Any,
    bandwidth: Bandwidth = None,
    *,
    n_neighbors: int | None = None,
    metric: Literal["cosine", "euclidean", "haversine"] = UNSTATED_METRIC,
    kernel: Literal["flat", "gaussian"] = "flat",
    backend: Literal["numpy", "cupy", "torch"] | None = None,
    seeds: Any = "auto",
    scheduler: Scheduler | None = None,
    sample_weight: Any = None,
    assign: Literal["nearest", "basin"] = "nearest",
    cluster_all: bool = True,
    max_iter: int = 300,
    max_clusters: int | None = 100_000,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
) -> MeanShiftResult:
    """Cluster points by mean shift.

    Parameters
    ----------
    x : (n, d) array
        A NumPy, CuPy, PyTorch or other array API array, a data frame, or nested lists. A Dask or
        Zarr array is clustered chunk by chunk, with the extra ``dask``.
    bandwidth : float, "auto" or (d,) array, optional
        The window's reach: ``1 - cos`` under cosine, a length under Euclidean, and an angle in
        radians under haversine. "auto" tries several on a sample, and takes the one whose clusters
        are best separated. Under Euclidean, each column may have its own. The default is 0.1 under
        cosine, `estimate_bandwidth` under Euclidean, which suits up to three clusters, and "auto"
        under haversine.
    n_neighbors : int, optional
        In place of a bandwidth: a window holds this many nearest rows, and so widens where the
        data is thin. It suits embeddings of text. Take about half the rows of a typical cluster.
    metric : {"cosine", "euclidean", "haversine"}
        Under cosine only a row's direction counts, and a zero row gets label -1. Haversine takes
        rows of (latitude, longitude) in radians.
    kernel : {"flat", "gaussian"}
        Flat weighs every point in the window alike. Gaussian has a standard deviation of half the
        window's radius, and ends at two radii.
    backend : {"numpy", "cupy", "torch"}, optional
        Where to compute. The default is the fastest for where `x` lives.
    seeds : {"auto", "osop", "all"} or (m, d) array
        "auto" adds seeds until every point is near one, so that no separate cluster is missed.
        "osop" is the paper's random policy. "all" starts from every row.
    scheduler : Scheduler, optional
        OSOP's settings. It carries the number of seeds from one call to the next.
    sample_weight : (n,) array, optional
        Not negative, and not all zero. A row of weight zero is labelled, but moves nothing.
    assign : {"nearest", "basin"}
        A row takes its nearest centre, or the one that it would climb to, so that a wide cluster
        keeps its tail beside a narrow one. "basin" follows every row, and the result keeps a copy
        of `x` for `predict`.
    cluster_all : bool
        If False, a row in no centre's window gets label -1.
    max_iter : int
        The most steps for one seed. Reaching it gives a warning, and the result as it stands.
    max_clusters : int or None
        More clusters than this are refused, since they point to a bandwidth that is too small.
    random_state : int, numpy.random.Generator or None
        Draws the seeds. The same number gives the same labels at any number of threads.
    n_jobs : int, optional
        CPU threads. The default, like -1, is the cores that this process may use.

    Returns
    -------
    MeanShiftResult
        With `labels`, `centers` and `sizes` of the kind and on the device of `x`, and
        `bandwidth`, `n_iter`, `n_seeds` and `predict`. For a Dask or Zarr array, `labels` is a
        Dask array, `centers` and `sizes` are NumPy's, and `n_passes` counts the reads of `x`.

    Warns
    -----
    UserWarning
        If `x` looks like positions but no metric is named, if it has one column under cosine, if
        the default Euclidean bandwidth looks too wide, or if nearly every row is left alone.

    Examples
    --------
    >>> import fms
    >>> result = fms.meanshift([[0, 0], [1, 0], [9, 9]], 2, metric="euclidean")
    >>> result.labels
    array([0, 0, 1])
    >>> result.centers
    array([[0.5, 0. ],
           [9. , 9. ]])
    """
    metric_stated = metric is not UNSTATED_METRIC
    options = Options(
        bandwidth, metric if metric_stated else "cosine", kernel, backend, seeds, scheduler,
        cluster_all, max_iter, max_clusters, random_state, n_jobs, n_neighbors, assign,
    )  # fmt: skip
    if is_chunked(x):
        from fms._dask.meanshift import cluster_rows
        from fms._dask.rows import Rows, check_points

        check_points(x, "x")
        rows = Rows(x, sample_weight, options.n_jobs)
        chunked = ChunkedResult(**vars(cluster_rows(rows, options)), n_passes=rows.n_passes)
        warn_of_slips(rows.sample, rows.n, chunked, options, metric_stated)
        return chunked
    points = as_points(x)
    result = _published(cluster(points, options, sample_weight), x)
    warn_of_slips(points, points.shape[0], result, options, metric_stated)
    return result


def meanshift_batch(
    xs: Any, bandwidth: Bandwidth = None, *, sample_weight: Any = None, **options: Any
) -> list[MeanShiftResult]:
    """Cluster many point clouds, each as `meanshift` would, and faster than a loop.

    Parameters
    ----------
    xs : (b, n, d) array, or a list of (n_i, d) arrays
        The members. They may differ in length, and may be empty.
    bandwidth : float, "auto" or (d,) array, optional
        As for `meanshift`. One that is chosen from the data is chosen for each member, which gives
        up the gain in speed, as do `n_neighbors` and ``assign="basin"``.
    sample_weight : (b, n) array, or a list of (n_i,) arrays, optional
    **options
        The other keywords of `meanshift`. Each member starts from a copy of `scheduler`.

    Returns
    -------
    list of MeanShiftResult

    Examples
    --------
    >>> import fms
    >>> results = fms.meanshift_batch([[[0], [1], [9]], [[4]]], 2, metric="euclidean")
    >>> [result.labels for result in results]
    [array([0, 0, 1]), array([0])]
    """
    checked = public_options("meanshift_batch", bandwidth, options)
    members = unstack(xs, "xs", 3)
    points = [as_points(member, f"xs[{i}]") for i, member in enumerate(members)]
    results = list(map(_published, cluster_batch(points, checked, sample_weight), members))
    if points:  # the members share their options, so the longest speaks for all
        x, result = max(zip(points, results, strict=True), key=lambda pair: pair[0].shape[0])
        warn_of_slips(x, x.shape[0], result, checked, "metric" in options)
    return results


def _published(found: Clusters, x: Any) -> MeanShiftResult:
    fields = vars(found)
    if (columns := column_names(x)) is not None:
        fields = fields | {"_rule": found._rule._replace(columns=columns)}
    return MeanShiftResult(**fields)


def public_options(function: str, bandwidth: Bandwidth, keywords: dict[str, Any]) -> Options:
    """Check keywords that a public function passes on to `meanshift`."""
    known = [name for name in meanshift.__kwdefaults__ or () if name != "sample_weight"]
    for name in keywords:
        if name not in known:
            raise TypeError(f"{function}() has no keyword {name!r}; choose from {', '.join(known)}")
    return Options(bandwidth, **keywords)
